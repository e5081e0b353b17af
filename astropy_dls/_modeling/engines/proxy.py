"""The model that an engine is given: any function of the points' indices."""

from collections.abc import Callable
from functools import cache

import numpy as np
from astropy.modeling.core import Fittable1DModel
from astropy.modeling.parameters import Parameter

from ..._core.problems.design import Array

Function = Callable[[Array], Array]


class ProxyModel(Fittable1DModel):
    input_units = return_units = None  # astropy would take the type annotations for units
    # These are closures, which a copy of the model shares.
    curve: Function
    slopes: Function
    index: Callable[[], Array]

    def _at(self, x: Array, values: Array) -> Array:
        return values if x is self.index() else values[..., np.asarray(x).astype(int)]

    def evaluate(self, x: Array, *params: Array) -> Array:
        return self._at(x, self.curve(np.ravel(params)))

    def fit_deriv(self, x: Array, *params: Array) -> Array:
        return self._at(x, self.slopes(np.ravel(params)))


@cache
def _sized(size: int, linear: bool) -> type:
    members = {f"p{i}": Parameter(default=1.0) for i in range(size)}
    if linear:  # astropy's overhead is for each Parameter, and only bounds need separate ones
        members = {"p": Parameter(default=np.ones(size))}
    return type("Proxy", (ProxyModel,), members | {"__module__": __name__, "linear": linear})


def make_proxy(size: int, n: int, curve: Function, slopes: Function, linear: bool) -> ProxyModel:
    """A model of n points with all its parameters at 1."""
    model, index = _sized(size, linear)(), np.arange(n, dtype=float)
    model.__dict__.update(curve=curve, slopes=slopes, index=lambda: index)
    return model
