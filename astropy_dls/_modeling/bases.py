"""The basis functions of linear models: domains, knots and design matrices."""

from math import comb

import numpy as np
import scipy
from astropy.modeling.core import Model
from astropy.modeling.polynomial import Polynomial1D, Polynomial2D
from astropy.modeling.spline import Spline1D
from astropy.modeling.utils import poly_map_domain

from .._core.problems import Array, Design, spline_design
from .flat_ends import spline_input
from .tree import Inputs, Node

_AXES = {1: ("",), 2: ("x_", "y_")}


def set_domains(node: Node, extents: Inputs) -> None:
    """Give a polynomial that has no domain that of all the data."""
    model = node.model
    for prefix, extent in zip(_AXES.get(len(extents), ()), node.convert(extents), strict=False):
        if getattr(model, f"{prefix}domain", ()) is None:
            low, high = float(extent.min()), float(extent.max())
            setattr(model, f"{prefix}domain", (low, high) if high > low else (low - 1, low + 1))


def is_linear(node: Node) -> bool:
    if not node.plain or node.children:
        return False
    return isinstance(node.model, Spline1D) or (node.model.linear and node.model.fit_deriv)


def _mapped(model: Model, inputs: Inputs) -> Inputs:
    """The inputs as a polynomial's terms see them."""
    mapped = list(inputs)
    for i, prefix in enumerate(_AXES[len(inputs)]):
        domain = getattr(model, f"{prefix}domain", None)
        window = getattr(model, f"{prefix}window", None)
        if domain is not None and window is not None and tuple(domain) != tuple(window):
            mapped[i] = poly_map_domain(inputs[i], domain, window)
    return tuple(mapped)


def design_of(node: Node, inputs: Inputs, values: Array, free: Array) -> tuple[Design, Array]:
    """A linear model's design for its free parameters, and the map to them from its columns."""
    model, inputs = node.model, node.convert(inputs)
    if isinstance(model, Spline1D):
        design = spline_design(spline_input(model, inputs[0]), model.t, model.degree)
        wanted = free[len(model.t) :][: design.n_columns]
        if not wanted.all():
            design = Design.from_columns(design.columns()[wanted])
        return design, np.eye(design.n_columns) / node.gain

    inputs, to_free = _mapped(model, inputs), np.eye(int(free.sum()))
    if isinstance(model, (Polynomial1D, Polynomial2D)) and free.all():
        inputs, to_free = _centred(model, inputs)
    columns = np.asarray(model.fit_deriv(*inputs, *values), dtype=float)
    columns = columns if model.col_fit_deriv else columns.T
    if len(columns) != len(free):  # Polynomial2D drops its mixed terms where all are zero
        columns = np.array([node.function(inputs, row) for row in np.eye(len(free))])
    return Design.from_columns(columns if free.all() else columns[free]), to_free / node.gain


def _centred(model: Model, inputs: Inputs) -> tuple[Inputs, Array]:
    """Inputs moved to [-1, 1], where powers differ, and the map back to the given powers."""
    powers = [[int(p) for p in name[1:].split("_")] for name in model.param_names]
    moved, to_given = [], np.ones((len(powers), len(powers)))
    for axis, array in enumerate(inputs):
        low, high = array.min(), array.max()
        centre, half = (low + high) / 2, (high - low) / 2 or 1.0
        moved.append((array - centre) / half)
        to_given *= [
            [
                comb(new[axis], old[axis])
                * (-centre / half) ** max(new[axis] - old[axis], 0)
                / half ** old[axis]
                for new in powers
            ]
            for old in powers
        ]
    return tuple(moved), to_given


def unused_values(node: Node) -> Array:
    """Which of a model's parameter values have no effect: a spline's padding."""
    if node.children:
        return np.concatenate([unused_values(child) for child in node.children])
    idle = np.zeros(node.size, dtype=bool)
    if isinstance(node.model, Spline1D):
        idle[2 * len(node.model.t) - node.model.degree - 1 :] = True
    return idle


def bridge(design: Design, params: Array) -> Array:
    """Carry a spline straight across the stretches in which no point holds it."""
    if design.first is None or design.whitening.shape[1] == design.n_columns:
        return params
    loose = design.null_space
    bend = np.diff(np.eye(len(params)), 2, axis=0)
    return params - loose @ scipy.linalg.lstsq(bend @ loose, bend @ params)[0]
