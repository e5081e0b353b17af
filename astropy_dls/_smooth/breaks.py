"""Where the curve might jump: gaps, and steps in the levels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d

from .._method.problems.design import Array
from .cells import Cells
from .levels import Levels

_PLAIN = 6  # a step is this many times what is usual between neighbouring levels
_LASTING = 1 / 24  # of the range: the levels keep the step for this long on either side
_MOST = 24  # gaps or steps; the largest are taken


def gaps(t: Array) -> Array:
    """The middle of each gap that is about a cell wide, and many points."""
    steps = np.diff(t)
    wide = np.flatnonzero(steps[8:-8] > 0.7) + 8
    wide = np.array([i for i in wide if steps[i] > 5 * np.median(steps[i - 8 : i + 9]) > 0], int)
    found: list[int] = []
    for i in wide[np.argsort(-steps[wide])][:_MOST]:
        if all(abs(i - other) > 8 for other in found):
            found.append(i)
    return np.sort(t[found] + steps[found] / 2)


def steps(cells: Cells, values: Array, levels: Levels, curve: Array, weights: Array) -> Array:
    """The places of sharp, lasting steps in the levels, away from the present breaks."""
    known = np.flatnonzero(weights)
    y, t, reach = curve[known], cells.nodes[known], max(int(_LASTING * len(known)), 4)
    if len(known) < 4 * reach:
        return np.empty(0)
    lag = reach // 3
    slopes = median_filter(
        (y[lag:] - y[:-lag]) / np.maximum(t[lag:] - t[:-lag], 1e-9), 2 * reach + 1
    )
    slopes = uniform_filter1d(np.pad(slopes, ((lag - 1) // 2, lag // 2), "edge"), reach)
    y = y - np.r_[0, np.cumsum(slopes * np.diff(t))]
    i = np.arange(reach, len(y) - reach)

    def rise(width: int) -> Array:
        medians = np.sort(sliding_window_view(y, width), axis=1)[:, [(width - 1) // 2, width // 2]]
        return (medians[i + 1] - medians[i - width]).mean(axis=1)

    far, near, nearest = rise(reach), rise(3), y[i + 1] - y[i - 1]
    usual = np.maximum(
        median_filter(np.abs(near), 6 * reach + 1) / 0.6745, weights[known[i]] ** -0.5
    )
    plain = (np.abs(np.log(far / near)) < np.log(2)) & (nearest / near > 0.6)
    flanks = np.maximum(np.abs(y[i - 1] - y[i - 3]), np.abs(y[i + 3] - y[i + 1]))
    plain &= flanks < np.abs(near) / 2  # the side of a line is not flat
    strength = np.where(plain, np.minimum(np.abs(far), np.abs(near)) / usual, 0)
    for place in cells.breaks:
        strength[np.abs(t[i] - place) < 3] = 0
    found: list[float] = []
    while strength.max() > _PLAIN and len(found) < _MOST:
        best = int(strength.argmax())
        strength[max(best - reach, 0) : best + reach] = 0
        found.append(_place(cells, values, levels, known[i[best] - 1], known[i[best] + 1]))
    return np.array(found)


def _place(cells: Cells, values: Array, levels: Levels, before: int, after: int) -> float:
    """Between which two points the values go over from one cell's level to the other's."""
    inside = slice(cells.edges[before], cells.edges[after + 1])
    y, t = values[inside], cells.t[inside]
    last = int(
        np.cumsum(np.abs(y - levels.flux[before]) - np.abs(y - levels.flux[after]))[:-1].argmin()
    )
    return float(t[last : last + 2].mean())
