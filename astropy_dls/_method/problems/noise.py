"""The noise, measured on the Gaussian core of the residuals."""

import numpy as np

from .design import Array
from .gaussian import share_within, squares_within
from .sample import spread_rows

# The core ends here, in sigma. Least squares inside is 97% efficient, and 0.3% of noise is lost.
CORE = 3.0
CORE_VARIANCE = squares_within(CORE) / share_within(CORE)
# No fit is claimed on less than this share of the points, so the core is at least that wide.
LEAST_SHARE = 0.2
# Values on a grid cannot be likelier than one a step: a Gaussian this wide peaks at that density.
_GRID_SIGMA = 1 / np.sqrt(2 * np.pi)
_GLANCE, _ROUNDS = 512, 30


def noise_floor(resolution: float) -> float:
    return _GRID_SIGMA * resolution


def core_sigma(residuals: Array, width: float, n_params: int, floor: float) -> float:
    """The sigma of the points within CORE sigma, grown from those within a width."""
    width = max(width, CORE * floor)
    squares = (residuals / width) ** 2
    few = np.sort(squares[spread_rows(len(squares), _GLANCE)])  # most rounds need no more
    totals, fitted = np.cumsum(few), n_params * len(few) / len(squares)
    least = min(int(LEAST_SHARE * len(few) + fitted) + 3, len(few))
    count, variance = max(int(few.searchsorted(1, "right")), least), 0.0
    for _ in range(_ROUNDS):
        variance = totals[count - 1] / max(count - fitted, 1) / CORE_VARIANCE
        count, before = max(int(few.searchsorted(CORE**2 * variance, "right")), least), count
        if count == before:
            break
    for _ in range(2 if len(few) < len(squares) else 0):
        limit = CORE**2 * variance
        inside = int(np.count_nonzero(squares <= limit))
        total = np.fmin(squares, limit).sum() - limit * (len(squares) - inside)
        variance = max(total, 0) / max(inside - n_params, 1) / CORE_VARIANCE
    return max(float(width * np.sqrt(variance)), floor)
