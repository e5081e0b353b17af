"""Means, quantiles and runs of a few hundred values, for which NumPy's own are mostly overhead."""

import numpy as np

from .._method.problems.design import Array
from . import _windows

running_median = _windows.medians


def box_mean(values: Array, size: int) -> Array:
    """Along the last axis."""
    rows = np.ascontiguousarray(values, dtype=float).reshape(-1, values.shape[-1])
    return _windows.means(rows, size).reshape(values.shape)


def running_mean(values: Array, weights: Array, width: float) -> Array:
    """Along the last axis, over a number of cells."""
    size = int(width) | 1
    total = box_mean(values * weights, size)
    total /= np.maximum(box_mean(weights, size), 1e-9)
    return total


def quantile(values: Array, share: float = 0.5) -> float:
    """Between the two nearest values, as NumPy has it."""
    place = share * (len(values) - 1)
    ranked, low = np.sort(values), int(place)
    if place == low:
        return ranked[low]
    return (low + 1 - place) * ranked[low] + (place - low) * ranked[low + 1]


def runs(flags: Array) -> Array:
    """The start and the end of each run of True, in a row."""
    padded = np.zeros(len(flags) + 2, dtype=bool)
    padded[1:-1] = flags
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def rises(values: Array) -> Array:
    """From each value to the next, along the last axis."""
    return values[..., 1:] - values[..., :-1]
