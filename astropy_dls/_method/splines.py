"""B-spline designs."""

import numpy as np
import scipy

from .design import Array, Design


def spline_design(x: Array, knots: Array, degree: int) -> Design:
    matrix = scipy.interpolate.BSpline.design_matrix(x, knots, degree, extrapolate=True)
    values = np.ascontiguousarray(matrix.data.reshape(-1, degree + 1).T)
    return Design(values, matrix.shape[1], matrix.indices[:: degree + 1].astype(np.intc))


def place_knots(x: Array, extent: tuple[float, float], count: int, degree: int) -> Array:
    """All the knots of a spline whose interior ones share out the sorted points evenly."""
    places = np.linspace(0, len(x) - 1, count + 2)[1:-1]
    interior = np.unique(np.interp(places, np.arange(len(x)), x))
    interior = interior[(interior > extent[0]) & (interior < extent[1])]
    return np.r_[[extent[0]] * (degree + 1), interior, [extent[1]] * (degree + 1)]
