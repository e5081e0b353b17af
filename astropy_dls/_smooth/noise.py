"""What the values themselves say of their noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._method.problems.design import Array
from .._method.problems.noise import CORE_VARIANCE
from .summaries import quantile

# A low quantile of the second differences, which lines hardly reach, and its value for unit noise.
_QUANTILE, _UNIT_NOISE = 0.3, 0.3853 * np.sqrt(6)
_ENOUGH = 1000  # differences, for that quantile
_STRETCHES, _SHORTEST = 40, 60  # the noise is measured in stretches of at least this many points
# Second differences that grow by the first factor at twice the lag show correlated noise, and the
# lag is doubled for as long as they grow by the second. White noise has 1, and a smooth curve 4.
_CORRELATED, _SMOOTHED = 1.3, 2.0
_BENT = 4.0  # in sigma: smooth waves may bend by this much within a cell
_COUNTS = 20  # from this many on, the mode of a count is near enough to its mean
# A run of this many equal values is padding, if fewer than this share of the other neighbours are
# equal: it would then occur by chance less than once in ten million pixels.
_RUN, _CHANCE_TIES = 8, 0.1


class Noise(NamedTuple):
    sigma: Array  # of each point
    lag: int  # points this far apart are independent


def _bends(values: Array, lag: int = 1, step: int = 1) -> Array:
    middle = values[lag:-lag:step]
    return np.abs(values[2 * lag :: step] - 2 * middle + values[: -2 * lag : step])


def _quiet(bends: Array, stretches: int) -> Array:
    bends = bends[: len(bends) // stretches * stretches].reshape(stretches, -1)
    bends = bends[:, :: bends.shape[1] // _ENOUGH + 1].copy()
    bends.partition(rank := int(_QUANTILE * bends.shape[1]))
    return bends[:, rank] / _UNIT_NOISE


def pixel_noise(values: Array, lag: int = 1) -> float:
    """The noise, from the differences between points that are a lag apart."""
    bends = _bends(values, lag, (len(values) - 2 * lag) // _ENOUGH + 1)
    bends.partition(rank := int(_QUANTILE * len(bends)))
    return bends[rank] / _UNIT_NOISE


def noise_in_stretches(values: Array, stretches: int) -> Array:
    return _quiet(_bends(values), stretches)


def noise_lag(values: Array) -> int:
    """How far apart points must be for their noise to be independent.

    It is 0 for what never stops bending: a curve without noise.
    """
    if len(values) <= _SHORTEST:
        return 1
    near, far = pixel_noise(values), pixel_noise(values, 2)
    lag = 2 if far > _CORRELATED * near else 1
    while far > _SMOOTHED * near and lag < len(values) / 48:
        near, far, lag = far, pixel_noise(values, 2 * lag), 2 * lag
    return 0 if far >= 3.2 * near else lag


def padding(values: Array) -> Array:
    """Which values are in long runs of one number, unless they may be the data themselves."""
    same, none = values[1:] == values[:-1], np.zeros(len(values), dtype=bool)
    if np.count_nonzero(same) < _RUN - 1:
        return none
    lengths = np.diff(np.r_[0, np.flatnonzero(~same) + 1, len(values)])
    padded = np.repeat(lengths >= _RUN, lengths)
    rest = np.flatnonzero(~padded)
    if padded.mean() >= 0.5:  # then the rest must be one stretch of noisy data
        whole = len(rest) > _SHORTEST and rest[-1] - rest[0] < len(rest)
        if not (whole and noise_lag(values[rest])):
            return none
    return none if same[~padded[1:]].mean() > _CHANCE_TIES else padded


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
    if lag <= 3 or pixel_noise(values, 2) > _SMOOTHED * (noise := pixel_noise(values)):
        return lag  # what is smooth may be the noise itself
    bends = pixel_noise(values, lag)
    while lag > 3 and bends > _BENT * noise:
        bends, before = pixel_noise(values, lag // 2), bends
        if before < 1.25 * _SMOOTHED * bends:
            break
        lag //= 2
    return lag


def next_noise(residuals: Array, used: Array, given: Array, floor: Array, lag: int) -> Noise:
    """The same, from the residuals of the points in use."""
    rows: Array = used.nonzero()[0]
    count = max(min(_STRETCHES, len(rows) // (2 * _SHORTEST * lag)), 1)
    rows = rows[: len(rows) // count * count].reshape(count, -1)
    z, size = (residuals / given).take(rows), rows.shape[1]
    factors = np.sqrt(np.vecdot(z, z) / (size * CORE_VARIANCE))
    factor = _along(factors + 1e-30, rows.sum(axis=1) / size, lag / 2 / size, len(used))
    return Noise(np.maximum(given * factor, floor), lag)


def _along(factors: Array, places: Array, chance: float, n: int) -> Array | float:
    """Factors for every point; just one if their logarithms vary no more than by chance."""
    logs = np.log(factors)
    apart = logs - (mean := logs.sum() / len(logs))
    if len(logs) < 3 or apart @ apart < 1.5 * chance * len(logs):
        return float(np.exp(mean))
    logs[1:-1] = np.convolve(logs, [0.25, 0.5, 0.25], "valid")
    return np.interp(np.arange(n), places, np.exp(logs))


def counts_group(values: Array) -> int:
    """How many points to average if they are a few counts each; otherwise 1.

    Counts are white noise with a hard floor: Gaussian noise that large would often be negative.
    """
    count = min(_STRETCHES, len(values) // _SHORTEST)
    if not count:
        return 1
    rows = values[: len(values) // count * count].reshape(count, -1)[:, :1000]
    size = rows.shape[1]
    near, far = (np.sort(_bends(rows.T, lag).T)[:, : -size // 50] for lag in (1, 4))
    near, far = (bends.sum(axis=1) / bends.shape[1] for bends in (near, far))
    white = near > 0.7 * far
    if 2 * np.count_nonzero(white) <= count:
        return 1
    rows, sigma = np.sort(rows[white]), near[white] / 1.85  # the trimmed mean for unit noise
    # A background may have been subtracted.
    rows -= np.minimum(rows[:, (size - 1) // 2] + rows[:, size // 2], 0)[:, None] / 2
    level = np.maximum(rows.sum(axis=1) / size, 0) / sigma
    expected = size * ndtr(-level - 0.25).sum()
    if (
        expected < 10
        or quantile(level) ** 2 > _COUNTS
        or np.sum(rows < -sigma[:, None] / 4) > expected / 10
    ):
        return 1
    counts = np.median((rows.mean(axis=1) / rows.std(axis=1)) ** 2)
    return int(np.clip(_COUNTS / max(counts, 1e-9), 2, len(values) // 30))
