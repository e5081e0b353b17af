"""B-spline designs."""

import numpy as np
import scipy

from .design import Array, Design

_DECADES = 100  # the ratio of the last x to the first


def spline_design(x: Array, knots: Array, degree: int) -> Design:
    matrix = scipy.interpolate.BSpline.design_matrix(x, knots, degree, extrapolate=True)
    values = np.ascontiguousarray(matrix.data.reshape(-1, degree + 1).T)
    return Design(values, matrix.shape[1], matrix.indices[:: degree + 1].astype(np.intc))


def all_knots(interior: Array, extent: tuple[float, float], degree: int) -> Array:
    """The interior knots, with the repeated ones that end a spline."""
    return np.r_[[extent[0]] * (degree + 1), interior, [extent[1]] * (degree + 1)]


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
