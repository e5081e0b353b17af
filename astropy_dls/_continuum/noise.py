"""What the flux itself says of its noise."""

import numpy as np

from .._method.problems.design import Array
from .._smooth.noise import noise_in_stretches, noise_lag

_STRETCHES, _SHORTEST = 16, 60  # the noise is measured in stretches of at least this many points
_UNEVEN = 2.5  # noise that varies less than this is taken as even: weights would gain under 20%
# Continua are not known to better than this share of the flux, whatever the noise.
_TOLERANCE = 0.005
# A run of this many equal values is padding, if fewer than this share of the other neighbours are
# equal: it would then occur by chance less than once in ten million pixels.
_RUN, _CHANCE_TIES = 8, 0.1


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


def estimated_weights(values: Array) -> Array | None:
    """1/sigma, if the noise varies much along the spectrum."""
    stretches = min(_STRETCHES, len(values) // _SHORTEST)
    if stretches < 3:
        return None
    noise = noise_in_stretches(values, stretches)
    known = np.flatnonzero(noise > 0)  # padding and coarse counts tell nothing
    if len(known) < 3 or noise.max() < _UNEVEN * noise[known].min():
        return None
    # Without this, data that have no noise would be weighted by their curvature.
    levels = np.abs(values[: len(values) // stretches * stretches]).reshape(stretches, -1)
    logs = np.log(np.hypot(noise, _TOLERANCE * np.median(levels, axis=1))[known])
    logs = np.r_[1.5 * logs[0] - logs[1] / 2, logs, 1.5 * logs[-1] - logs[-2] / 2]
    logs = np.convolve(logs, [0.25, 0.5, 0.25], "valid")
    if np.ptp(logs) < np.log(_UNEVEN):
        return None
    return np.exp(-np.interp(np.arange(len(values)), (known + 0.5) * len(values) / stretches, logs))
