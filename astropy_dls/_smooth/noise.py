"""What the values themselves say of their noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._method.problems.design import Array
from .._method.problems.noise import CORE_VARIANCE

# A low quantile of the second differences, which lines hardly reach, and its value for unit noise.
_QUANTILE, _UNIT_NOISE = 0.3, 0.3853 * np.sqrt(6)
_STRETCHES, _SHORTEST = 40, 60  # the noise is measured in stretches of at least this many points
# Second differences that grow by the first factor at twice the lag show correlated noise, and the
# lag is doubled for as long as they grow by the second. White noise has 1, and a smooth curve 4.
_CORRELATED, _SMOOTHED = 1.3, 2.0
_BENT = 4.0  # in sigma: smooth waves may bend by this much within a cell
_COUNTS = 20  # from this many on, the mode of a count is near enough to its mean


class Noise(NamedTuple):
    sigma: Array  # of each point
    lag: int  # points this far apart are independent


def _bends(values: Array, lag: int = 1) -> Array:
    return np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])


def _quiet(bends: Array, stretches: int = 1) -> Array:
    bends = bends[: len(bends) // stretches * stretches].reshape(stretches, -1)
    bends = bends[:, :: bends.shape[1] // 1000 + 1]
    rank = int(_QUANTILE * bends.shape[1])
    return np.partition(bends, rank, axis=1)[:, rank] / _UNIT_NOISE


def pixel_noise(values: Array, stretches: int = 1) -> Array:
    """The noise in each of some stretches, from the differences between neighbours."""
    return _quiet(_bends(values), stretches)


def noise_lag(values: Array) -> int:
    """How far apart points must be for their noise to be independent.

    It is 0 for what never stops bending: a curve without noise.
    """
    if len(values) <= _SHORTEST:
        return 1
    near, far = _quiet(_bends(values))[0], _quiet(_bends(values, 2))[0]
    lag = 2 if far > _CORRELATED * near else 1
    while far > _SMOOTHED * near and lag < len(values) / 48:
        near, far, lag = far, _quiet(_bends(values, 2 * lag))[0], 2 * lag
    return 0 if far >= 3.2 * near else lag


def first_noise(values: Array, given: Array, floor: Array, lag: int = 1) -> Noise:
    """The given errors, times a factor that may vary, before any curve is known."""
    n = len(values)
    count = max(min(_STRETCHES, n // (_SHORTEST * lag)), 1)
    factors, places = (
        _quiet(_bends(values, lag) / given[lag:-lag], count),
        (np.arange(count) + 0.5) * n / count,
    )
    known = factors > 0  # padding and coarse counts tell nothing
    if not known.any():
        return Noise(floor, lag)
    factor = _along(factors[known], places[known], 2.5 * lag * count / n, n)
    return Noise(np.maximum(given * factor, floor), lag)


def resolving_lag(values: Array, lag: int) -> int:
    """A lag, shortened for as long as smooth waves bend far more than the noise within it."""
    if lag <= 3 or _quiet(_bends(values, 2)) > _SMOOTHED * pixel_noise(values):
        return lag  # what is smooth may be the noise itself
    noise, bends = pixel_noise(values)[0], _quiet(_bends(values, lag))[0]
    while lag > 3 and bends > _BENT * noise:
        bends, before = _quiet(_bends(values, lag // 2))[0], bends
        if before < 1.25 * _SMOOTHED * bends:
            break
        lag //= 2
    return lag


def next_noise(residuals: Array, used: Array, given: Array, floor: Array, lag: int) -> Noise:
    """The same, from the residuals of the points in use."""
    rows: Array = np.flatnonzero(used)
    count = max(min(_STRETCHES, len(rows) // (2 * _SHORTEST * lag)), 1)
    rows = rows[: len(rows) // count * count].reshape(count, -1)
    factors = np.sqrt(np.mean((residuals[rows] / given[rows]) ** 2, axis=1) / CORE_VARIANCE)
    factor = _along(factors + 1e-30, rows.mean(axis=1), lag / 2 / rows.shape[1], len(used))
    return Noise(np.maximum(given * factor, floor), lag)


def _along(factors: Array, places: Array, chance: float, n: int) -> Array | float:
    """Factors for every point; just one if their logarithms vary no more than by chance."""
    logs = np.log(factors)
    if len(logs) < 3 or logs.var() < 1.5 * chance:
        return float(np.exp(logs.mean()))
    logs[1:-1] = np.convolve(logs, [0.25, 0.5, 0.25], "valid")
    return np.interp(np.arange(n), places, np.exp(logs))


def counts_group(values: Array) -> int:
    """How many points to average if they are a few counts each; otherwise 1.

    Counts are white noise with a hard floor: Gaussian noise that large would often be negative.
    """
    count = min(_STRETCHES, len(values) // _SHORTEST)
    if not count:
        return 1
    rows = values[: len(values) // count * count].reshape(count, -1)[:, :1000].T
    near, far = (
        np.sort(_bends(rows, lag), axis=0)[: -len(rows) // 50].mean(axis=0) for lag in (1, 4)
    )
    white = near > 0.7 * far
    if 2 * white.sum() <= count:
        return 1
    rows, sigma = rows[:, white], near[white] / 1.85  # the trimmed mean for unit noise
    rows = rows - np.minimum(np.median(rows, axis=0), 0)  # a background may have been subtracted
    level = np.maximum(rows.mean(axis=0), 0) / sigma
    expected = len(rows) * ndtr(-level - 0.25).sum()
    if (
        expected < 10
        or np.median(level) ** 2 > _COUNTS
        or np.sum(rows < -sigma / 4) > expected / 10
    ):
        return 1
    counts = np.median((rows.mean(axis=0) / rows.std(axis=0)) ** 2)
    return int(np.clip(_COUNTS / max(counts, 1e-9), 2, len(values) // 30))
