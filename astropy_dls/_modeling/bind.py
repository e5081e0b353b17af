"""From a fitter's arguments to a model that is ready to fit."""

from typing import Any

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.spline import Spline1D

from .bases import is_linear, set_domains
from .compat import private
from .data import Axes, Unit
from .engines.curve import CurveForm
from .form import Form, LinearForm
from .grid import is_pointwise
from .tree import inputs_of_parts
from .units.attach import attach_units


def check_model(model: Any, n_coordinates: int) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be an astropy model instance, such as Chebyshev1D(3), not {model!r}"
        )
    if model.n_outputs != 1 or model.n_inputs > 2:
        raise ValueError(
            f"the model has {model.n_inputs} inputs and {model.n_outputs} outputs; "
            "only models with one or two inputs and one output can be fitted"
        )
    if model.n_inputs != n_coordinates:
        call = "fitter(model, x, y, z)" if model.n_inputs == 2 else "fitter(model, x, y, weights=w)"
        raise ValueError(f"the model has {model.n_inputs} input(s), so call {call}")
    if any(part.eqcons or part.ineqcons for part in (model, *private.leaves(model))):
        raise ValueError("eqcons and ineqcons are not supported; use tied parameters or bounds")


def copy_model(model: Model) -> Model:
    """A deep copy, with what astropy's loses of a spline put back."""
    copy = model.copy()
    pairs = zip(private.leaves(model), private.leaves(copy), strict=True)
    splines = [(old, new) for old, new in pairs if isinstance(old, Spline1D)]
    for old, new in splines:
        new.name, new.user_knots = old.name, old.user_knots
        for given, made in zip(private.parameters(old), private.parameters(new), strict=True):
            made.fixed, made.tied, made.bounds = given.fixed, given.tied, given.bounds
    if splines:
        private.relink(copy)
    return copy


@np.errstate(all="ignore")
def bind(
    model: Model, axes: Axes, unit: Unit, equivalencies: Any = None, *, linear: bool = True
) -> Form:
    """Give a model units and domains, in place, and return its form at these coordinates."""
    extents = tuple(np.array(extent) for extent in axes.extents)
    root = attach_units(model, extents, axes.units, unit, equivalencies)
    for leaf, seen in inputs_of_parts(root, extents):
        set_domains(leaf, seen)
    parameters = private.parameters(model)
    if not any(not (p.fixed or p.tied) for p in parameters):
        raise ValueError("the model has no free parameters; free at least one")
    constrained = any(p.tied or (p.bounds != (None, None) and not p.fixed) for p in parameters)
    linear = linear and not constrained and all(is_linear(node) for node, _ in root.terms("+-"))
    if linear and is_pointwise(model):
        return LinearForm(root, axes.inputs)
    form = CurveForm(root, axes)
    return LinearForm(root, axes.inputs) if linear and form.on_grid is None else form
