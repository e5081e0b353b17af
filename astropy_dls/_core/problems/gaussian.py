"""What the method does to Gaussian noise."""

from functools import lru_cache
from math import erf, exp, pi, sqrt


def share_within(cut: float) -> float:
    """P(|z| < cut)."""
    return erf(cut / sqrt(2))


def squares_within(cut: float) -> float:
    """The integral of z^2 over |z| < cut.

    It is also the efficiency of least squares on the points within ``cut`` of the fit itself.
    """
    if cut < 0.01:  # the closed form cancels
        return sqrt(2 / pi) * cut**3 * (1 / 3 - cut**2 / 10)
    return share_within(cut) - sqrt(2 / pi) * cut * exp(-(cut**2) / 2)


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
