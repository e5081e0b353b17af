"""Knots for the splines that come without any."""

from typing import Any

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.spline import Spline1D

from .._method.flexibility import choose_basis, splines
from .._method.splines import all_knots, place_knots
from . import astropy_private as private
from .data import Data, as_floats
from .labels import labels_of

_PRICE = 0.01  # a knot must cut the scatter of the close points by this share


def set_knots(model: Model, data: Data, interior: Any = None) -> None:
    """Complete each spline in a model. ``interior`` is the ``t`` of SplineExactKnotsFitter."""
    found = [leaf for leaf in private.leaves(model) if isinstance(leaf, Spline1D)]
    x, (low, high) = data.axes.inputs[0], data.axes.extents[0]
    for spline in found:
        degree, inner = spline.degree, spline.t_interior
        if spline.param_names and (spline.user_knots or inner.any()):
            if labels_of(spline) is None and (x[0] > spline.t[-1] or x[-1] < spline.t[0]):
                raise ValueError(
                    f"the spline's knots span {spline.t[0]:g} to {spline.t[-1]:g}, but x spans "
                    f"{low:g} to {high:g}; give the knots and bounds in the unit of x"
                )
            continue
        if interior is not None:
            inner, unit = as_floats(interior, "t")
            inner = np.sort(inner if unit is None else unit.to(data.axes.units[0], inner))
            knots = all_knots(inner, (low, high), degree)
        elif spline.param_names:  # only their number was given
            knots = place_knots(x, (low, high), len(inner), degree)
            if len(knots) != len(spline.t):
                raise ValueError(f"x has too few distinct values for {len(inner)} knots")
        else:
            ladder = splines(x, (low, high), degree)
            chosen = choose_basis(ladder, data.sample, _PRICE).knots
            assert chosen is not None  # every rung of this ladder is a spline
            knots = chosen
        spline.tck = knots, np.zeros(len(knots)), degree
        spline.user_knots = True
    if found:
        private.relink(model)
