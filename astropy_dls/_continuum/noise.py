"""What the flux itself says of its noise."""

import numpy as np

from .._core.problems import Array
from .._spline.noise import UNEVEN, noise_in_stretches
from .rows import Fits, Rows, residuals

_STRETCHES, _SHORTEST = 16, 60  # the noise is measured in stretches of at least this many points
# Continua are not known to better than this share of the flux, whatever the noise.
_TOLERANCE = 0.005


def estimated_weights(values: Array) -> Array | None:
    """1/sigma, if the noise varies much along the spectrum."""
    stretches = min(_STRETCHES, len(values) // _SHORTEST)
    if stretches < 3:
        return None
    noise = noise_in_stretches(values, stretches)
    known = np.flatnonzero(noise > 0)  # padding and coarse counts tell nothing
    if len(known) < 3:
        return None
    # Without this, data that have no noise would be weighted by their curvature.
    levels = np.abs(values[: len(values) // stretches * stretches]).reshape(stretches, -1)
    logs = np.log(np.hypot(noise, _TOLERANCE * np.median(levels, axis=1))[known])
    logs = np.r_[1.5 * logs[0] - logs[1] / 2, logs, 1.5 * logs[-1] - logs[-2] / 2]
    logs = np.convolve(logs, [0.25, 0.5, 0.25], "valid")
    if np.ptp(logs) < np.log(UNEVEN):
        return None
    return np.exp(-np.interp(np.arange(len(values)), (known + 0.5) * len(values) / stretches, logs))


def pixel_errors(rows: Rows, fits: Fits, row: int) -> Array:
    """A spectrum's errors; or if it has none, its scatter about the fit."""
    if (given := rows.sigma(row)) is not None:
        return given
    profile = np.ones(len(rows.axis))
    if fits.infos[row] is None:
        return profile * np.nan
    places = np.flatnonzero(~fits.infos[row].mask)
    rest = residuals(rows, fits, row)[places]
    if (weights := estimated_weights(fits.continuum[row, places] + rest)) is not None:
        profile = np.interp(np.arange(len(profile)), places, 1 / weights)
    return profile * np.sqrt(np.mean((rest / profile[places]) ** 2))
