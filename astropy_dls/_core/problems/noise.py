"""The noise, measured on the Gaussian core of the residuals."""

from math import pi, sqrt

from . import _sums
from .design import Array
from .gaussian import share_within, squares_within
from .sample import spread_rows

# The core ends here, in sigma. Least squares inside is 97% efficient, and 0.3% of noise is lost.
CORE = 3.0
CORE_VARIANCE = squares_within(CORE) / share_within(CORE)
QUARTILE = 0.6745  # of a unit Gaussian
# No fit is claimed on less than this share of the points, so the core is at least that wide.
LEAST_SHARE = 0.2
# Values on a grid cannot be likelier than one a step: a Gaussian this wide peaks at that density.
_GRID_SIGMA = 1 / sqrt(2 * pi)
_SUBSAMPLE, _ROUNDS = 512, 30


def noise_floor(resolution: float) -> float:
    return _GRID_SIGMA * resolution


def core_sigma(residuals: Array, width: float, n_params: int, floor: float) -> float:
    """The sigma of the points within CORE sigma, grown from those within a width."""
    width = max(width, CORE * floor)
    squares = (residuals / width) ** 2
    few = squares.take(spread_rows(len(squares), _SUBSAMPLE))  # most rounds need no more
    few.sort()
    rules = LEAST_SHARE, CORE**2, CORE_VARIANCE, _ROUNDS
    return max(float(width) * sqrt(_sums.core_variance(few, squares, n_params, *rules)), floor)
