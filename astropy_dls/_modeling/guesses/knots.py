"""Knots for the splines that come without any."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.spline import Spline1D

from ..._core.problems import all_knots, place_knots
from ..._spline.fit import fit_smooth
from ..._spline.grid import Controls
from ..bind import copy_model
from ..compat import private
from ..data import Axes, Data, in_unit
from ..tree import inputs_of_parts
from ..units.attach import attach_units
from ..units.labels import labels_of


def set_knots(model: Model, data: Data, interior: Any = None, equivalencies: Any = None) -> None:
    """Complete each spline in a model. ``interior`` is the ``t`` of SplineExactKnotsFitter."""
    found = _splines(model)
    if not found:
        return
    for spline, seen in zip(found, _as_seen(model, data, equivalencies), strict=True):
        x, (low, high), degree = seen.axes.inputs[0], seen.axes.extents[0], spline.degree
        if _has_knots(spline):
            if x[0] > spline.t[-1] or x[-1] < spline.t[0]:
                raise ValueError(
                    f"the spline's knots span {spline.t[0]:g} to {spline.t[-1]:g}, but x spans "
                    f"{low:g} to {high:g} where it reaches the spline; give the knots and bounds "
                    "in the unit of x, and after any shift"
                )
            continue
        if interior is not None:
            inner = np.sort(in_unit(interior, "t", seen.axes.units[0]))
            knots = all_knots(inner, (low, high), degree)
        elif spline.param_names:  # only their number was given
            knots = place_knots(x, (low, high), len(spline.t_interior), degree)
            if len(knots) != len(spline.t):
                raise ValueError(
                    f"x has too few distinct values for {len(spline.t_interior)} knots"
                )
        else:
            knots = fit_smooth(seen.sample, (low, high), Controls(), degree).knots(x)
        spline.tck = knots, np.zeros(len(knots)), degree
        spline.user_knots = True
    private.relink(model)


def _splines(model: Model) -> list[Spline1D]:
    return [leaf for leaf in private.leaves(model) if isinstance(leaf, Spline1D)]


def _has_knots(spline: Spline1D) -> bool:
    return bool(spline.param_names and (spline.user_knots or spline.t_interior.any()))


def _as_seen(model: Model, data: Data, equivalencies: Any) -> list[Data]:
    """For each spline, the data on the x that reaches it, in order of that x."""
    if isinstance(model, Spline1D) and labels_of(model) is None:
        return [data]
    trial, axes = copy_model(model), data.axes
    for spline in _splines(trial):
        if not _has_knots(spline):  # any will do, so that the model can be evaluated
            inner = np.linspace(0, 1, len(spline.t_interior) + 2)[1:-1]
            knots = all_knots(inner, (0, 1), spline.degree)
            spline.tck = knots, np.ones(len(knots)), spline.degree
    private.relink(trial)
    ends = tuple(map(np.array, axes.extents))
    with np.errstate(all="ignore"):
        root = attach_units(trial, ends, axes.units, data.unit, equivalencies or u.spectral())
        reached = list(inputs_of_parts(root, tuple(map(np.append, axes.inputs, ends))))
    seen = {}
    for node, inputs in reached:
        if isinstance(node.model, Spline1D):
            x, labels = node.convert(inputs)[0], labels_of(node.model)
            if not np.isfinite(x[:-2]).all():
                raise ValueError("x is not finite where it reaches the spline; mask those points")
            unit = labels.inputs[0] if labels and labels.inputs else axes.units[0]
            order, finite = np.argsort(x[:-2], kind="stable"), x[np.isfinite(x)]
            own = Axes((x[order],), (unit,), ((finite.min(), finite.max()),))
            seen[id(node.model)] = replace(data.take(order), axes=own)
    return [seen.get(id(spline), data) for spline in _splines(trial)]
