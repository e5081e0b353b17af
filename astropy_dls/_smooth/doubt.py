"""The error of the curve, and the stretches in which it is in doubt."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_closing, maximum_filter1d

from .._method.problems.design import Array
from .._method.problems.sample import Sample
from .chain import CLOSED
from .charges import bumps
from .noise import pixel_noise
from .outline import Outline
from .points import Points
from .polish import Polished
from .spline import UNSURE
from .summaries import quantile, rises, running_mean, runs

# The three parts of the error, with factors that make it cover on simulated spectra.
_NOISE = 1.8  # on the fit's own error, as the fit also chose its points and its stiffness
_LIFT = 0.28  # of the noise of a point: what unresolved lines do where all points are in lines
_SHAPE = 0.4  # on the distance to other good readings
# A doubt is worth a warning if it is over the noise of a point, over this share of the flux, over
# this many times the error of the fit, and if it lasts for this share of the range.
_WORTH, _SIGNIFICANT, _LASTING = 0.03, 4.0, 0.02
_BUMP = 0.1  # of the flux: a lone bump of the curve that is this high may well be a feature
_UNSEEN = 0.2  # of the points: a feature this wide could hide any shape of the curve


class Doubt(NamedTuple):
    cause: str
    low: float
    high: float
    size: float  # how much higher the curve may be, or the data are
    relative: bool = True  # the size is a share of the flux, and not in sigma


def appraise(points: Points, outline: Outline, polished: Polished) -> tuple[Array, list[Doubt]]:
    """The error at the nodes, on the scale of the link, and the doubts, the gravest first."""
    link, cells = outline.link, outline.posed.chain.cells
    curve = link.flux(polished.curve)
    gain = link.gain(curve)
    single = running_mean(np.minimum(polished.single / gain, 1e3), cells.full, cells.count / 12)
    noise = np.sqrt(polished.variance)
    # Where the noise hides them, lines are as crowded as where they show.
    crowding = polished.crowding
    crowding = np.copysign(
        np.maximum(np.abs(crowding), quantile(np.abs(crowding), 0.9)), crowding.sum()
    )
    lift = -_LIFT * single * crowding * ~outline.posed.held
    shape = outline.shape.doubt
    if link.logarithmic and points.controls.scale is None:
        heights = bumps(outline.posed.chain, polished.curve, cells.count / 4)
        usual = quantile(np.abs(heights), 0.25)
        inside = np.abs(cells.nodes / cells.count - 0.5) < 0.4
        lone = inside & (np.abs(heights) > max(_BUMP, 6 * usual))
        if lone.any():
            lone = maximum_filter1d(lone, cells.count // 4) & ~outline.posed.held  # with its flanks
            shape = np.where(lone & (np.abs(heights) > np.abs(shape)), -heights, shape)

    error = np.sqrt((_NOISE * noise) ** 2 + lift**2 + (_SHAPE * shape) ** 2)
    if link.logarithmic:  # however unsure its shape, a curve through clear flux is not near zero
        flux, errors, _ = outline.levels
        clear = running_mean(flux > 3 * errors, np.isfinite(errors), cells.count / 12) > 0.5
        error = np.minimum(error, np.where(clear, UNSURE, np.hypot(_NOISE * noise, UNSURE)))

    least = np.maximum(np.maximum(_WORTH * link.logarithmic, single), _SIGNIFICANT * noise)
    every = [
        doubt
        for cause, offset in (("shape", shape), ("crowded", lift))
        for doubt in _stretches(points, outline, cause, offset, least, single)
    ]
    for start, end in _unseen(points, outline, polished):
        low, high = points.x[cells.edges[start]], points.x[cells.edges[end] - 1]
        part = start + cells.full[start:end].nonzero()[0]
        scale = curve[part] if link.logarithmic else polished.single[part]
        size = float(quantile((outline.levels.flux[part] - curve[part]) / scale))
        # Another doubt says as much only if it points to the data.
        if not any(d.low < high and d.high > low and d.size * size > 0 for d in every):
            every.append(Doubt("unseen", low, high, size, link.logarithmic))
    return error, sorted(every, key=lambda doubt: -abs(doubt.size) * (doubt.high - doubt.low))


def _unseen(points: Points, outline: Outline, polished: Polished) -> Iterator[Array]:
    """Stretches of nodes with no point in use: whole pieces and, without a scale, long ones."""
    cells = outline.posed.chain.cells
    unused, edges = cells.sum(polished.used) == 0, cells.pieces(outline.breaks != CLOSED)
    for start, end in pairwise(edges):
        if unused[start:end].all() and cells.full[start:end].any():
            yield np.array([start, end])
    bare = [(outline.shape.rejected, _UNSEEN), (unused, 1.5 * _UNSEEN)]  # the second with wings
    for flags, share in bare if points.controls.scale is None else []:
        found = runs(flags)
        yield from found[rises(cells.edges[found])[:, 0] > share * len(points.x)]


def roughness(sample: Sample, curve: Array) -> list[Doubt]:
    """Lines or waves that leave no clear pixel pass for noise, but neighbours share them."""
    if not curve.min() > 0:
        return []
    x, few = sample.inputs[0], slice(None, None, len(curve) // 4000 + 1)
    ratio = sample.values / curve - 1
    stray = min(-quantile(ratio[few], 0.16), quantile(ratio[few], 0.84))
    if not stray > _WORTH:
        return []
    given = 0 if sample.weights is None else quantile(1 / (sample.weights * curve)[few])
    rough = stray > 2.5 * max(pixel_noise(ratio), given)
    return [Doubt("rough", x[0], x[-1], stray)] if rough else []


def _stretches(
    points: Points, outline: Outline, cause: str, offset: Array, least: Array, single: Array
) -> Iterator[Doubt]:
    """Where there are data and the curve may be off by more than the least worth a warning."""
    cells, shape, relative = outline.posed.chain.cells, outline.shape, outline.link.logarithmic
    over = np.abs(offset) * (cells.full & (np.abs(offset) > least))
    if not over.any():
        return
    for start, end in runs(grey_closing(np.abs(offset) > least / 3, len(cells) // 16 | 1)):
        if np.count_nonzero(over[start:end]) <= _LASTING * len(cells):
            continue
        t, peak = cells.nodes[[start, end - 1]], start + over[start:end].argmax()
        at_end = (
            cause == "shape" and (start == 0 or end == len(cells)) and np.ptp(t) < cells.count / 6
        )
        easy = shape.roughness[start:end].max() < 3 * np.median(shape.roughness)
        if at_end and easy and not shape.rejected[start:end].any():
            continue  # any end could be a feature, but the curve follows this one like the rest
        size = np.expm1(offset[peak]) if relative else offset[peak] / single[peak]
        low, high = points.ruler.x(t)
        yield Doubt("end" if at_end else cause, low, high, size, relative)
