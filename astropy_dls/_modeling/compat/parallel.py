"""Fits for astropy's parallel_fit_dask, which keeps nothing of a model but its parameters.

A series without a domain is fitted on that of the data, as always, and is then restated on the
raw x, which is what the returned model will see.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.polynomial import (
    Chebyshev1D,
    Chebyshev2D,
    Hermite1D,
    Hermite2D,
    Legendre1D,
    Legendre2D,
)
from numpy.polynomial import Chebyshev, Hermite, Legendre

from ..._core.problems import Array
from ..bind import copy_model
from ..data import as_floats
from ..report import reproduces
from . import private

_KINDS = {
    Chebyshev: (Chebyshev1D, Chebyshev2D),
    Legendre: (Legendre1D, Legendre2D),
    Hermite: (Hermite1D, Hermite2D),
}


class ParallelFit:
    """A copy of a model to fit, whose parameters must then stand on their own."""

    def __init__(self, model: Model) -> None:
        self.model = copy_model(model)
        tied = any(parameter.tied for parameter in private.parameters(model))
        self._open = _open_domains(self.model)
        for series, _, _, prefix in self._open:
            parameters = private.parameters(series)
            if tied or any(p.fixed or p.bounds != (None, None) for p in parameters):
                # Constraints mean the coefficients on the raw x, so those must be fitted.
                setattr(series, f"{prefix}domain", getattr(series, f"{prefix}window"))

    @classmethod
    def of(cls, model: Model, inplace: bool) -> Self | None:
        if inplace and private.in_parallel_fit():
            return cls(model) if _open_domains(model) else None
        return None

    def remove_domains(self, info: Any, arrays: tuple[Any, ...]) -> Any:
        """Take the domains off the fitted model, and give the ``fit_info`` that then suits it."""
        model, used = self.model, ~info.mask
        *inputs, measured = (
            np.broadcast_to(as_floats(a, "x")[0], used.shape)[used] for a in arrays
        )
        curve = np.asarray(model(*inputs))
        root, covariance = info._root.copy(), info.param_cov.copy()
        free = [id(p) for p in private.parameters(model) if not (p.fixed or p.tied)]
        for series, kind, axis, prefix in self._open:
            domain, window = (tuple(getattr(series, prefix + key)) for key in ("domain", "window"))
            setattr(series, f"{prefix}domain", None)
            if domain != window:
                matrix = _to_raw(kind, series.param_names, axis, domain, window)
                series.parameters = matrix @ series.parameters
                rows = [free.index(id(p)) for p in private.parameters(series)]
                root[rows], covariance[rows] = matrix @ root[rows], matrix @ covariance[rows]
                covariance[:, rows] = covariance[:, rows] @ matrix.T
        if not reproduces(measured, measured - curve, np.asarray(model(*inputs))):
            raise ValueError(
                "parallel_fit_dask keeps no domain, and without one float64 coefficients cannot "
                "hold the fitted curve; give the series a domain that spans x"
            )
        return replace(info, param_cov=covariance, _root=root)


def _open_domains(model: Model) -> list[tuple[Model, type, int, str]]:
    """Each axis of a series that has no domain: the series, its kind, the axis and its prefix."""
    return [
        (leaf, kind, axis, prefix)
        for leaf in private.leaves(model)
        for kind, classes in _KINDS.items()
        if isinstance(leaf, classes)
        for axis, prefix in enumerate([""] if leaf.n_inputs == 1 else ["x_", "y_"])
        if getattr(leaf, f"{prefix}domain") is None
    ]


@lru_cache(maxsize=16)
def _to_raw(kind: Any, names: tuple[str, ...], axis: int, domain: Any, window: Any) -> Array:
    """The map from coefficients on a domain to those on the raw coordinate, along one axis."""
    orders = np.array([[int(order) for order in name[1:].split("_")] for name in names])
    own, others = orders[:, axis], np.delete(orders, axis, axis=1)
    single = np.zeros((own.max() + 1,) * 2)
    for order in range(len(single)):
        single[: order + 1, order] = kind.basis(order, domain, window).convert().coef
    return single[np.ix_(own, own)] * (others[:, None] == others).all(axis=2)
