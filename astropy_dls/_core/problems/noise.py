"""The noise, measured on the Gaussian core of the residuals."""

from functools import lru_cache
from math import erf, exp, pi, sqrt

import scipy

from . import _sums
from .design import Array
from .sample import SUBSAMPLE, spread_rows


def share_within(cut: float) -> float:
    """P(|z| < cut)."""
    return erf(cut / sqrt(2))


def squares_within(cut: float) -> float:
    """The integral of z^2 over |z| < cut.

    It is also the efficiency of least squares on the points within ``cut`` of the fit itself.
    """
    return float(scipy.special.gammainc(1.5, cut**2 / 2))


@lru_cache
def best_width(k: float) -> float:
    """The width of the densest subset, in units of sigma: the root of the paper's Eq. 6."""
    low, high = 0.0, 2.0
    while low < (z := (low + high) / 2) < high:  # bisection spares everyone importing an optimiser
        if sqrt(2 / pi) * z**3 * exp(-(z**2) / 2) > k * squares_within(z):
            low = z
        else:
            high = z
    return z


# The core ends here, in sigma. Least squares inside is 97% efficient, and 0.3% of noise is lost.
CORE = 3.0
CORE_VARIANCE = squares_within(CORE) / share_within(CORE)
QUARTILE, PEAK = 0.6745, 1 / sqrt(2 * pi)  # of a unit Gaussian
# No fit is claimed on less than this share of the points, so the core is at least that wide.
LEAST_SHARE = 0.2
_ROUNDS = 30  # of growing the core, at most


def noise_floor(resolution: float) -> float:
    """The least sigma: values on a grid cannot be denser than one a step, this Gaussian's peak."""
    return PEAK * resolution


def core_sigma(residuals: Array, width: float, n_params: int, floor: float) -> float:
    """The sigma of the points within CORE sigma, grown from those within a width."""
    width = max(width, CORE * floor)
    squares = (residuals / width) ** 2
    few = squares.take(spread_rows(len(squares), SUBSAMPLE))  # most rounds need no more
    few.sort()
    rules = LEAST_SHARE, CORE**2, CORE_VARIANCE, _ROUNDS
    return max(float(width) * sqrt(_sums.core_variance(few, squares, n_params, *rules)), floor)
