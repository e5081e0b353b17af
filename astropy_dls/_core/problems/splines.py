"""B-spline designs."""

import numpy as np

from . import _bands
from .design import Array, Design

_DECADES = 100  # the ratio of the last x to the first


def spline_design(x: Array, knots: Array, degree: int) -> Design:
    x, knots = np.ascontiguousarray(x, float), np.ascontiguousarray(knots, float)
    values, first = _bands.basis(x, knots, degree)
    return Design(values, len(knots) - degree - 1, first)


def all_knots(interior: Array, extent: tuple[float, float], degree: int) -> Array:
    """The interior knots, with the repeated ones that end a spline."""
    return np.concatenate([[extent[0]] * (degree + 1), interior, [extent[1]] * (degree + 1)])


def place_knots(x: Array, extent: tuple[float, float], count: int, degree: int) -> Array:
    """All the knots of a spline whose interior ones share out the sorted points evenly.

    If x spans decades, they share out its logarithm as well.
    """
    progress = np.linspace(0, 1, len(x))
    if x[-1] > _DECADES * x[0] > 0 and x[0] > 10 * (x[1] - x[0]):
        progress = (progress + np.log(x / x[0]) / np.log(x[-1] / x[0])) / 2
    interior = np.unique(np.interp(np.linspace(0, 1, count + 2)[1:-1], progress, x))
    interior = interior[(interior > extent[0]) & (interior < extent[1])]
    return all_knots(interior, extent, degree)
