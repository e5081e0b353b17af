"""What is known of spectra beforehand, as charges on each reading of the levels.

A charge is in nats, like the evidence to which it is added. One for a cell is stated for 256
cells. The values were balanced on simulated spectra, light curves and real spectra together.
"""

import numpy as np

from .._method.problems.design import Array
from .chain import Chain
from .readings import SIGNIFICANT, Posed, Readings
from .summaries import box_mean, quantile, rises, running_mean

_RUN = 3.0  # for each feature
_FEATURE = 0.06  # for a cell in one, over the share of the cells around it that are in none
_SHALLOW = 0.4  # more for a cell in a shallow one, if a scale says that there may be waves
_CRESTS = 20.0  # and for keeping only their crests, which leaves out most of six scales
_FALLING, _DEEP = 1.5, 20.0  # for a cell of an end that falls away, as responses do, and its depth
_RISING = 10.0  # for one that rises, times its distance from the end beyond a tenth of the range
_BUMP = 0.5  # for a cell in which the curve itself looks like a feature
_BUMP_WIDTH, _BUMP_HEIGHT = 0.18, 0.03  # of the range, and of the flux or a baseline's span


def charges(posed: Posed, readings: Readings) -> Array:
    distances = np.abs(posed.levels - readings.curves) * np.sqrt(posed.weights)
    cells, per_cell = posed.chain.cells, 256 / posed.chain.cells.count
    rejected, unused = readings.rejected, readings.rejected | (posed.weights == 0)
    place = np.arange(len(cells), dtype=np.intc)
    first, last = (
        u.argmin(axis=-1).astype(np.intc)[..., None] for u in (unused, unused[..., ::-1])
    )
    end = (place < first) | (place[::-1] < last) | unused.all(axis=-1, keepdims=True)
    total, at = _bumps(posed, readings, distances), (end & rejected).ravel().nonzero()[0]
    cell = at % len(cells)
    fall = np.minimum(readings.curves.take(at) - posed.levels[cell], 1)
    rising = _RISING * np.maximum(0.4 - np.abs(cells.nodes[cell] / cells.count - 0.5), 0)
    total.ravel()[at] += np.where(fall > 0, _FALLING + _DEEP * fall, rising)
    total *= per_cell
    # A line that an end cuts off is half a feature, but a smooth end is none at all.
    jagged = running_mean(rejected[0, 2], posed.weights > 0, 9) > 0.01
    first = rejected[..., 1:] > (rejected[..., :-1] | (end & jagged)[..., 1:])
    total[..., 1:] += _RUN * min(per_cell, 1) * first
    return total + _features(posed, readings, distances, per_cell)


def _features(posed: Posed, readings: Readings, distances: Array, per_cell: float) -> Array:
    (_, costs, rejected, sides), known = readings, posed.weights > 0
    # A level in a feature must still be described: by a looser curve, or as an outlier. The best
    # of many curves, taken place by place, looks a little better than any one is.
    outlier = 0.5 + np.log1p(distances)
    followed = running_mean(np.where(rejected[0], outlier[0], costs[0]), known, 9).min(axis=0)
    described = 0.05 + np.minimum(np.where(rejected[0, 0], np.inf, 1.1 * followed), outlier)

    # Features on both sides have more chances, and a scale says that many troughs are waves.
    price = _FEATURE * per_cell * np.where(sides, 1, 1.5) * (1 if posed.scale is None else 2)
    clear = 1.03 - running_mean(rejected, known, 0.6 * posed.chain.cells.count)
    total = rejected * (described + price[:, None, None] / clear)
    if posed.scale is not None:
        total += _SHALLOW * (rejected & (distances < 2 * SIGNIFICANT))
        around = running_mean(rejected, known, min(6 * quantile(posed.scale), len(known)))
        total += _CRESTS * rejected * np.maximum(around - 0.6, 0)
    return total


def _bumps(posed: Posed, readings: Readings, distances: Array) -> Array:
    """A bump is charged beyond thrice the usual height, so that waves everywhere cost little."""
    count, known, curves = posed.chain.cells.count, posed.weights > 0, readings.curves
    width = _BUMP_WIDTH * count if posed.scale is None else 2 * quantile(posed.scale)
    heights = bumps(posed.chain, curves, min(width, count / 2))
    inward = np.minimum(posed.chain.cells.nodes, count - posed.chain.cells.nodes)
    heights *= (inward / width * 1.5).clip(0.3, 1)  # near an end, any bend is taken for a bump
    reach = len(known) // 6
    local = running_mean(np.abs(heights), known, count / 5)
    for outer, inner, near in (0, reach, slice(reach)), (-1, -reach, slice(-reach, None)):
        if posed.logarithmic and curves[0, 3, outer] < curves[0, 3, inner] - 0.5:
            heights[..., near] = 0  # the knee of a response that falls away is no feature

    # What is usual is seen where a curve is smoothest over a fifth of the range that it does fit.
    fitting = running_mean(distances > SIGNIFICANT, known, count / 5) < 0.15
    middle = (..., slice(len(known) // 10, -len(known) // 10))
    usual = 3 * min(local[middle][fitting[middle]].min(initial=np.inf), quantile(local[0, 1]))
    noise = quantile(posed.weights[known]) ** -0.5
    # Under a scale, no bump that can be seen is too low to be a feature.
    usual = max(usual, noise, _BUMP_HEIGHT if posed.scale is None else SIGNIFICANT * noise)
    return _BUMP * np.log1p(np.square(np.square(heights / usual)))


def bumps(chain: Chain, curves: Array, width: float) -> Array:
    """What is left of curves without their jumps, and without all that is wider than a width."""
    steps, size = rises(curves) * chain.smooth, int(width) | 1
    steps -= box_mean(steps, size) * (chain.step / np.maximum(box_mean(chain.step, size), 1e-9))
    heights = np.zeros(curves.shape)
    steps.cumsum(axis=-1, out=heights[..., 1:])
    heights -= box_mean(heights, size)
    return heights
