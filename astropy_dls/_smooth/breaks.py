"""Where the curve might jump: gaps, and steps in the levels."""

import numpy as np

from .._method.problems.design import Array
from .cells import Cells
from .levels import Levels
from .summaries import box_mean, quantile, rises, running_median

_PLAIN = 6  # a step is this many times what is usual between neighbouring levels
_LASTING = 1 / 24  # of the range: the levels keep the step for this long on either side
_MOST = 24  # gaps or steps; the largest are taken


def gaps(t: Array) -> Array:
    """The middle of each gap that is about a cell wide, and many points."""
    steps = rises(t)
    wide = (steps[8:-8] > 0.7).nonzero()[0] + 8
    if not wide.size:
        return np.empty(0)
    wide = np.array([i for i in wide if steps[i] > 5 * quantile(steps[i - 8 : i + 9]) > 0], int)
    found: list[int] = []
    for i in wide[np.argsort(-steps[wide])][:_MOST]:
        if all(abs(i - other) > 8 for other in found):
            found.append(i)
    return np.sort(t[found] + steps[found] / 2)


def steps(cells: Cells, values: Array, levels: Levels, curve: Array, weights: Array) -> Array:
    """The places of sharp, lasting steps in the levels, away from the present breaks."""
    known = weights.nonzero()[0]
    y, t, reach = curve[known], cells.nodes[known], max(int(_LASTING * len(known)), 4)
    if len(known) < 4 * reach:
        return np.empty(0)
    lag = reach // 3
    slopes = (y[lag:] - y[:-lag]) / np.maximum(t[lag:] - t[:-lag], 1e-9)
    slopes = running_median(slopes, 2 * reach + 1)
    slopes = box_mean(slopes.take(np.arange(len(y) - 1) - (lag - 1) // 2, mode="clip"), reach)
    y[1:] -= (slopes * rises(t)).cumsum()
    i = np.arange(reach, len(y) - reach)

    def rise(width: int) -> Array:
        medians = running_median(y, width)[width // 2 :]  # by their first levels
        return medians[i + 1] - medians[i - width]

    far, near, nearest = rise(reach), rise(3), y[i + 1] - y[i - 1]
    usual = np.maximum(
        running_median(np.abs(near), 6 * reach + 1) / 0.6745, weights[known[i]] ** -0.5
    )
    plain = (np.abs(np.log(far / near)) < np.log(2)) & (nearest / near > 0.6)
    flanks = np.maximum(np.abs(y[i - 1] - y[i - 3]), np.abs(y[i + 3] - y[i + 1]))
    plain &= flanks < np.abs(near) / 2  # the side of a line is not flat
    strength = np.where(plain, np.minimum(np.abs(far), np.abs(near)) / usual, 0)
    for place in cells.breaks:
        strength[(np.abs(t[i] - place) < 3) | ((t[i - 1] < place) & (place < t[i + 1]))] = 0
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
