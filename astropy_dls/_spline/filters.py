"""Small filters on rows of cells. SciPy's and NumPy's own cost more to call than to run."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d

from .._core.problems import Array
from ._kernel import whittaker


def median(values: Array) -> float:
    ranks = [(len(values) - 1) // 2, len(values) // 2]
    return float(np.partition(values, ranks)[ranks].sum() / 2)


@lru_cache(16)
def _bell(sigma: float) -> Array:
    radius = int(4 * sigma + 0.5)
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return bell / bell.sum()


def blur(values: Array, sigma: float) -> Array:
    """A Gaussian filter along the last axis."""
    return correlate1d(values, _bell(sigma), output=np.empty(values.shape))


def extended(values: Array, before: int, after: int) -> Array:
    """With the first and the last value repeated."""
    return values.take(np.arange(-before, len(values) + after), mode="clip")


def runs(flags: Array) -> Array:
    """The start and the stop of each run of True, as rows."""
    padded = np.concatenate([[False], flags, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def smooth(levels: Array, weights: Array, second: float, third: float) -> Array:
    """Whittaker's smoother with an even stiffness."""
    stiffness = (np.full((1, len(levels)), k) for k in (second, third))
    return whittaker(levels[None], weights[None], *stiffness)[0][0]
