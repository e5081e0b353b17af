"""What the values themselves say of their noise."""

import numpy as np

from .._core.problems import Array
from .filters import blur

_WINDOWS, _SHORTEST = 64, 48  # the noise is measured in windows of at least this many points
_CHANCE = 1.5  # over half a window's size: what the variance of log noise stays under by chance
_HALF_MEAN = 0.3247  # the mean of the lower half of |z|, for a unit Gaussian
# A low quantile of the second differences, which lines hardly reach, and its value for unit noise.
_QUANTILE, _UNIT_NOISE = 0.3, 0.3853
_ENOUGH = 1000  # differences, for that quantile
UNEVEN = 2.5  # noise that varies less than this is taken as even: weights would gain under 20%
# A run of this many equal values is padding, if fewer than this share of the other neighbours are
# equal: it would then occur by chance less than once in ten million pixels.
_RUN, _CHANCE_TIES = 8, 0.1


def second_differences(values: Array, lag: int = 1) -> Array:
    """The sizes of the second differences, scaled to the noise of one value."""
    return np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]) / np.sqrt(6)


def noise_in_stretches(values: Array, stretches: int, lag: int = 1) -> Array:
    sizes = second_differences(values, lag)
    sizes = sizes[: len(sizes) // stretches * stretches].reshape(stretches, -1)
    sizes = sizes[:, :: sizes.shape[1] // _ENOUGH + 1].copy()
    sizes.partition(rank := int(_QUANTILE * sizes.shape[1]))
    return sizes[:, rank] / _UNIT_NOISE


def pixel_noise(values: Array, lag: int = 1) -> float:
    """One noise for all points, from the differences between those that are a lag apart."""
    return float(noise_in_stretches(values, 1, lag)[0])


def in_windows(values: Array) -> tuple[Array, Array]:
    """Half-overlapping windows, the same from either end: their centres and sorted values."""
    size = min(max(len(values) // _WINDOWS, _SHORTEST), len(values))
    pairs, last = len(values) // size, len(values) - size
    starts = np.arange(pairs) * last // (2 * pairs - 1)
    starts = np.concatenate([starts, last - starts[::-1]])
    values = np.ascontiguousarray(values)
    windows = np.ndarray((last + 1, size), values.dtype, values, 0, 2 * values.strides)[starts]
    windows.sort()
    return starts + (size - 1) / 2, windows


def noise_estimates(values: Array) -> tuple[Array, Array]:
    """At some indices, the noise three ways: their ratios tell of smoothing, spikes and counts.

    The first is from the smaller second differences of every other pixel, which neither lines nor
    resampling affect much. The second is from fourth differences of neighbours, the third from all
    of the second differences.
    """
    centres, wide = in_windows(second_differences(values, 2))
    fine = in_windows(np.abs(np.diff(values, 4)) / np.sqrt(70))[1]
    usual, finest = (a[:, : a.shape[1] // 2].mean(axis=1) / _HALF_MEAN for a in (wide, fine))
    gross = 1.25 * wide.mean(axis=1)
    ties = np.mean(wide <= 1e-9 * wide[:, [-len(wide.T) // 20]], axis=1)  # of coarse counts
    usual = np.maximum(usual, 2 * ties**2 * np.minimum(gross, 1e3 * wide[:, -len(wide.T) // 10]))
    return centres + 2, blur(np.sqrt(np.sqrt([usual, finest, gross])), 1.0) ** 4


def local_noise(values: Array, measured: tuple[Array, Array] | None = None) -> Array:
    """At each point, from `noise_estimates`. It is above zero even for noiseless values."""
    least = 1e-7 * np.abs(values) + 1e-30 * np.abs(values).max() + 1e-150
    if len(values) < _RUN:
        return np.maximum(pixel_noise(values), least)
    centres, rows = measured or noise_estimates(values)
    # It varies only as far as the windows differ by more than chance (James and Stein).
    logs, chance = np.log(rows[0] + least.min()), _CHANCE * len(centres) / len(values)
    logs += (logs.mean() - logs) * min(chance / (logs.var() + 1e-30), 1)
    return np.maximum(np.interp(np.arange(len(values)), centres, np.exp(logs)), least)


def counts_per_pixel(values: Array) -> float:
    """The mean, if the values are scattered photons, so few that some pixels have none; or inf.

    Empty pixels are at the least value, or below zero if a background was subtracted.
    """
    floor = max(values.min(), 0.0 if values.mean() > values.min() / 20 else -np.inf)
    hit = values > floor
    empty = 1 - hit.mean()
    if not 0.03 < empty < 1 - _RUN / len(values):
        return np.inf
    mean, heights = -np.log(empty), values[hit] - floor
    photon = np.quantile(heights, 0.1)
    clear = photon * np.sum(~hit) > 10 * np.abs(np.diff(values[~hit])).sum()
    # Dead pixels leave too many at one height for Poisson's law, and lines too many side by side.
    single = np.sum(heights < 1.5 * photon) / len(values)
    near, far = (np.mean(hit[lag:] != hit[:-lag]) for lag in (1, _RUN))
    return mean if clear and single < mean * empty + 0.1 and near > 0.7 * far else np.inf


def padding(values: Array) -> Array:
    """Which values are in long runs of one number, unless they may be the data themselves."""
    same, none = values[1:] == values[:-1], np.zeros(len(values), dtype=bool)
    if np.count_nonzero(same) < _RUN - 1:
        return none
    lengths = np.diff(np.r_[0, np.flatnonzero(~same) + 1, len(values)])
    padded = np.repeat(lengths >= _RUN, lengths)
    rest = np.flatnonzero(~padded)
    if padded.mean() >= 0.5:  # then the rest must be one stretch of noise, not of a smooth curve
        whole = len(rest) > _SHORTEST and rest[-1] - rest[0] < len(rest)
        if not (whole and pixel_noise(values[rest], 2) < 3.2 * pixel_noise(values[rest])):
            return none
    return none if same[~padded[1:]].mean() > _CHANCE_TIES else padded
