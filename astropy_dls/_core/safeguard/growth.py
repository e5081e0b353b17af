"""Noise that grows with the model's height H, as sigma^2 = s^2 + a H + (b H)^2 + c H^0.4.

The term in a is photon noise. That in b is a profile, or a calibration, that is wrong by a share.
That in c, which each line has in proportion to its peak squared, is a profile with wrong wings.
"""

from typing import NamedTuple

import numpy as np

from ..problems import CORE, CORE_VARIANCE, QUARTILE, Array, spread_rows

_WINGS = 0.4  # the power of H in that term. A skewed Gaussian is off by as wide a profile
_EDGE = 4.0  # in sigma: beyond this an outlier is the likelier, if one point in 200 is one
_STEPS = 10  # of the variance at the greatest height, for each mixture of the terms
_MIXTURES = np.array([[0, 0, 1], [0, 0.1, 0.9], [0, 1, 0], [1, 0, 0]])
# In log likelihood. Even Gaussian noise gains this much by growing less than once in 500.
_CLEAR = 5.0
_POINTS = 160  # of the high points, and as many low ones, are enough to judge by
# Between the lowest and the highest third of a continuum. With less, weights would gain under 20%.
_UNEVEN = 2.0
_WIDEST_RANGE = 1e5  # of sigma along a continuum


class Growth(NamedTuple):
    sigma: float  # s
    spread: Array  # each point's sigma over s
    clear: bool  # it explains the residuals clearly better than even noise


def loss(residuals: Array, sigma: Array | float) -> Array:
    """Minus the log likelihood, if the core is Gaussian and outliers have no scale of their own."""
    squares = (residuals / sigma) ** 2
    return np.log(sigma) + (np.fmin(squares, _EDGE**2) + np.log(np.fmax(squares / _EDGE**2, 1))) / 2


def fit_growth(
    residuals: Array, heights: Array, n_params: int, floor: float, most: float
) -> Growth:
    """By maximum likelihood on a grid. At the greatest height, sigma is at most ``most``.

    ``heights`` has a row for each line.
    """
    heights = heights / (heights.sum(axis=0).max() or 1)
    peaks, total = heights.max(axis=1), heights.sum(axis=0)
    shapes = np.array([peaks ** (2 - _WINGS) @ heights**_WINGS, total, total**2])
    rows = np.arange(len(total))
    if len(rows) > 2 * _POINTS:
        parts = (np.flatnonzero(part) for part in (total > 0.01, total <= 0.01))
        rows = np.concatenate([p[spread_rows(len(p), _POINTS)] for p in parts if len(p)])
    sizes = np.abs(residuals[rows])
    middle = min((len(rows) + n_params) // 2, len(rows) - 1)  # a fit can make n_params of them zero
    usual = max(np.partition(sizes, middle)[middle] / QUARTILE, floor)
    tops = np.expm1(np.linspace(0, np.log1p(min(most / usual, _WIDEST_RANGE) ** 2), _STEPS + 1))
    terms = np.vstack([[0, 0, 0], (tops[1:, None, None] * _MIXTURES).reshape(-1, 3)])
    spreads = np.sqrt(1 + terms @ shapes[:, rows])
    z = sizes / spreads
    sigmas = np.maximum(np.partition(z, middle, axis=1)[:, middle, None] / QUARTILE, floor)
    z = np.fmin(z / sigmas, 2 * CORE)
    core = z < CORE
    variances = np.vecdot(z * core, z) / np.maximum(core.sum(axis=1) - n_params, 1) / CORE_VARIANCE
    sigmas = np.maximum(sigmas * np.sqrt(variances)[:, None], floor)
    costs = loss(sizes, sigmas * spreads).sum(axis=1)
    best = int(costs.argmin())
    spread = np.sqrt(1 + terms[best] @ shapes)
    return Growth(float(sigmas[best, 0]), spread, bool(costs[best] < costs[0] - _CLEAR))


def along_the_curve(
    residuals: Array, curve: Array, close: Array, n_params: int, floor: float
) -> Array | None:
    """Each point's sigma over the typical one, if that clearly grows with a continuum's height."""
    rows = spread_rows(len(curve) - 1, 3 * _POINTS)
    reached = curve[rows][close[rows]]
    rows = rows[curve[rows] <= reached.max(initial=-np.inf)]  # higher, the curve is only a guess
    if (third := len(rows) // 3) < 4 * n_params:
        return None
    # Differences of neighbours show the noise, and little of any features. Where misfit is the
    # greater part of the scatter, the noise is no guide to the weights.
    steps = np.abs(residuals[rows + 1] - residuals[rows])[curve[rows].argsort()]
    low, high = np.sort([steps[:third], steps[-third:]])[:, third // 2]
    if not high > _UNEVEN * max(low, floor, np.median(np.abs(residuals[rows][close[rows]]))):
        return None
    seen = curve <= curve[close].max()
    growth = fit_growth(residuals[seen], curve[None, seen] - curve.min(), n_params, floor, np.inf)
    if not growth.clear:
        return None
    spread = np.full(len(curve), growth.spread.max())
    spread[seen] = growth.spread
    return spread / np.median(spread)
