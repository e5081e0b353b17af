"""Features in a sequence of residuals: spikes, runs at every scale, and their wings."""

from math import log, log2, sqrt
from typing import NamedTuple

import numpy as np

from ..problems.design import Array
from . import _runs

# Thresholds for a run, in standard deviations of its sum. At _RARE, Gaussian noise gives about one
# false run in 10,000 points. The commoner features are on a side, the likelier a marginal run is
# one, so the threshold there is base + slope * sqrt(-2 ln(share of points in features)). Base and
# slope balance the bias of faint lines against that of cutting the noise, on simulated and
# stellar spectra. With the side known, fewer points need be kept as a check on the fit.
_RARE, _WRONG_SIDE = 4.0, 5.0
_INFERRED, _KNOWN = (1.3, 1.0, 0.15), (1.2, 1.25, 0.12)  # base, slope, share that wings must spare
_LONGEST = 1 / 24  # of the sequence: anything smoother is for the model to follow
# Wings to try, as shares of a run's length. Each is twice the one two places before it.
_WINGS = np.r_[0, 2 ** (np.arange(-8, 4) / 2)]
_FIRST_RING, _NEXT_RING = 3.0, 2.0  # the significance at which wings are seen, and seen to go on
_WIDEST_WING = 0.1  # of the points for each parameter: wider gaps would cost more than the wings
# Neighbours count as correlated above this. Below, faint lines and noise cannot be told apart.
_CORRELATED, _UNCORRELATED, _LAGS = 0.15, 0.03, 24


class Noise(NamedTuple):
    """What is known of a sequence, beyond its sigma."""

    cut: float  # a single point beyond this is a spike
    excess: float  # the share of the points in features above the curve, less that below
    correlation: Array  # between neighbours at lags 1, 2...


def correlation(z: Array, kept: Array) -> Array:
    """The correlation of the kept residuals, for as many lags as it lasts."""
    found: list[float] = []
    for lag in range(1, min(_LAGS, len(z) // 8)):
        value, pairs = _runs.lagged(z, kept.view(np.uint8), lag)
        if not value > (_UNCORRELATED if found else _CORRELATED + 2 / sqrt(pairs)):
            break
        found.append(min(value, 1))
    return np.array(found)


def clear_of_features(z: Array, noise: Noise, side: int, length: int, n_params: float) -> Array:
    """Which points are in no feature. ``z`` is in sigma, and is made of rows of some length.

    The wings of all runs are tested together. That finds wings far below the noise, costs
    nothing where there are none, and does not pick out the noise of either sign.
    """
    base, slope, spared = _KNOWN if side else _INFERRED
    limits = []
    for sign in (1, -1):
        rarity = sqrt(max(-2 * log(max(sign * noise.excess, 1e-9)), 0))
        limits.append(_WRONG_SIDE if sign == -side else min(base + slope * rarity, _RARE))
    variances = np.ones(1 + int(log2(max(length * _LONGEST / 3, 1))))
    if len(noise.correlation):
        lags, widths = np.arange(1, len(noise.correlation) + 1), 3 * 2 ** np.arange(len(variances))
        variances += 2 * np.maximum(1 - lags / widths[:, None], 0) @ noise.correlation
    flags = _runs.flag(z, noise.cut, limits[0], limits[1], variances)
    widest, spread = _WIDEST_WING * length / n_params, sqrt(variances[-1])
    rings = _FIRST_RING * spread, _NEXT_RING * spread
    return _runs.without_wings(z, flags, noise.cut, _WINGS, widest, spared * len(z), *rings)
