"""The level of each cell, by the density of least squares."""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from . import _loops
from .cells import Cells
from .chain import Link
from .noise import Noise
from .summaries import quantile, rises, running_median

# In sigma. The densest subset may be this wide, and its level is then averaged over the second.
_WIDEST, _AVERAGED = 2.0, 2.5
# Blends make the levels scatter by more than their noise. That counts as noise too, up to this
# share of the scatter on the quiet side within the cells, or the second of the flux.
_CLUTTER, _CLUTTER_SHARE = 0.5, 0.003
_FAR = 1e4  # in sigma: how much farther a point lies makes no difference


class Levels(NamedTuple):
    flux: Array
    error: Array  # infinite for an empty cell
    noise: Array  # of one point

    def link(self) -> Link:
        """Logarithmic if the levels are mostly above zero, and never long below."""
        known = np.isfinite(self.error)
        flux, error = self.flux[known], self.error[known]
        clear, level = running_median(flux / error, len(flux) // 16 | 1), float(quantile(flux))
        above = 2 * np.count_nonzero(clear > 2) > len(clear) and clear.min() > -2 and level > 0
        return Link(bool(above), level, float(flux.max() - flux.min() + quantile(error)))

    def posed(self, link: Link) -> tuple[Array, Array]:
        """The levels on the scale of a link, and their weights."""
        known = np.isfinite(self.error)
        flux, error = self.flux[known], self.error[known]
        levels, weights = np.zeros((2, len(known)))
        own = np.maximum(flux, error)
        # The mean of a cell's own gain and its neighbours' is fair to features of either sign.
        usual = np.maximum(running_median(flux, 9, level_ends=True), error)
        levels[known] = link.about(own, flux)
        weights[known] = link.gain(own) * link.gain(usual) / error**2
        return levels, weights


def local_levels(cells: Cells, values: Array, noise: Noise, guide: Array, held: Array) -> Levels:
    """``guide`` gives the slope within each cell. A ``held`` cell has no blends."""
    full, sigma = cells.full, noise.sigma
    middle, slope = np.zeros((2, len(cells)))
    middle[full] = running_median(cells.glance(guide, 15)[:, 7], 3, level_ends=True)
    slope[full] = _slopes(cells.nodes[full], middle[full])
    apart = cells.t - cells.spread(cells.nodes)
    rest = values - cells.spread(middle) - cells.spread(slope) * apart
    z = (rest / sigma).clip(-_FAR, _FAR)

    offsets = cells.spread(4 * _FAR * np.arange(len(cells)))  # so that one sort does every cell
    mode = _loops.peel_levels(np.sort(z + offsets) - offsets, cells.edges, False, _WIDEST)[0]
    close = np.abs(z - cells.spread(mode)) < _AVERAGED
    weights = close / sigma**2
    count, total = cells.sum(close), cells.sum(weights)
    known = total > 0
    flux, error, single = middle, np.full(len(cells), np.inf), np.ones(len(cells))
    flux[known] += cells.sum(weights * rest)[known] / total[known]
    single[known] = np.sqrt(count[known] / total[known])
    error[known] = np.sqrt(1.3 * np.minimum(noise.lag, count[known]) / total[known])

    if (size := int(np.count_nonzero(known))) > 5:
        window = max(size // 8, 5) | 1
        rough = np.abs(np.convolve(flux[known], [1, -4, 6, -4, 1], "same")) / single[known]
        rough[:2], rough[-2:] = rough[2], rough[-3]
        scatter = running_median(rough, window) / (0.6745 * np.sqrt(70))
        tails = np.abs(cells.glance(z, 15)[known[full]][:, [1, 13]] - mode[known, None])
        within = np.maximum(
            np.minimum(*(running_median(tail, window) for tail in tails.T)) / 1.28, 1
        )
        most = np.maximum(_CLUTTER * within * single[known], _CLUTTER_SHARE * np.abs(flux[known]))
        clutter = np.minimum(scatter * single[known], most) * ~held[known]
        error[known] = np.maximum(error[known], clutter)
    return Levels(flux, error, single)


def _slopes(t: Array, levels: Array) -> Array:
    """From both neighbours, but never much more than from either, as one may be over a step."""
    if len(t) < 2:
        return np.zeros(len(t))
    slopes = rises(levels) / np.maximum(rises(t), 1e-9)
    slopes = np.concatenate([slopes[:1], slopes, slopes[-1:]])
    left, right = slopes[:-1], slopes[1:]
    most = 3 * np.minimum(np.abs(left), np.abs(right))
    return ((left + right) / 2).clip(-most, most)


def densest_core(z: Array) -> float:
    """The sigma of the tightest group of residuals, however many lie outside it."""
    few = z[:: len(z) // 4000 + 1].clip(-_FAR, _FAR)
    low, middle, high = np.sort(few)[np.array([1, 5, 9]) * len(few) // 10]
    # Outliers that outnumber the rest lie to one side. In plain noise a tight group is chance.
    if max(high - middle, middle - low) < 1.45 * min(high - middle, middle - low):
        return np.inf
    count = min(len(few) // 125, 16) if len(few) > 1000 else 1
    few = np.sort(few[: len(few) // count * count].reshape(count, -1))
    edges = np.arange(count + 1, dtype=np.intp) * few.shape[1]
    widths = _loops.peel_levels(few.ravel(), edges, True, np.inf)[2]
    return float(quantile(widths)) / 0.9  # for k = 2.5, the best width is 0.9 sigma
