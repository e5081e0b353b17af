"""The outline of the curve, from the levels alone: its breaks, broad features and stiffness."""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from .._method.stages import Staged
from .breaks import gaps, steps
from .cells import Cells
from .chain import APART, CLOSED, STEP, Chain, Link
from .levels import Levels, densest_core, local_levels
from .noise import Noise, first_noise
from .points import Points
from .readings import Posed
from .shape import Shape, choose_shape
from .summaries import box_mean, quantile, runs

_STEP_PRICE = 8.0  # in nats, for a break where there is no gap
_FLANKED = 15.0  # more if it lies in a feature, as the head of a band does
ANCHOR_WEIGHT = 4.0  # so that an anchor prevails over its neighbours
_FAINT, _REGULAR = 3.0, 0.15  # the height of faint waves in sigma, and their least correlation
_TIGHTER = 0.42  # a core this much tighter than the noise between neighbours is the true noise


class Outline(NamedTuple):
    levels: Levels
    link: Link
    posed: Posed
    shape: Shape
    breaks: Array  # the state of each of the cells' breaks
    noise: Noise


def find_outline(points: Points) -> Staged[Outline]:
    """Where outliers are most of the points, the first noise is theirs, and it takes more tries."""
    noise, guide = first_noise(points.values, points.given, points.floor, points.lag), points.values
    for tries_left in (2, 1, 0):
        outline = yield from _outline(points, noise, guide)
        if len(guide) < 200 or not tries_left:
            break
        curve = outline.link.flux(outline.posed.chain.interpolate(outline.shape.curve, points.t))
        width = densest_core((points.values - curve) / noise.sigma)
        tighter = np.maximum(noise.sigma * width, points.floor)
        if width > _TIGHTER or quantile(tighter / noise.sigma) > _TIGHTER:
            break
        guide, noise = curve, noise._replace(sigma=1.2 * tighter)
    if outline.posed.scale is None and (period := _faint_waves(outline)):
        scale = np.full(len(points.t), period / 2)
        points = points._replace(controls=points.controls._replace(scale=scale))
        outline = yield from _outline(points, noise, guide)
    return outline


def _faint_waves(outline: Outline) -> int:
    """The period, in cells, of waves below the noise of a point that were left out, or else 0.

    One by one their troughs pass for features. Only their regularity gives them away.
    """
    levels = outline.levels
    z = (levels.flux - outline.link.flux(outline.shape.curve)) / levels.noise
    z = z[outline.posed.weights > 0]
    low, middle, high = np.sort(z)[np.array([1, 5, 9]) * len(z) // 10]
    z = z.clip(low, high) - middle
    z -= box_mean(z, len(z) // 8 | 1)
    lags = np.correlate(z, z[: len(z) * 7 // 8])[1:] / (z @ z * 7 / 8)
    if len(lags) < 8 or high - low > _FAINT:
        return 0
    half = int(np.argmin(lags[: len(lags) // 2])) + 1
    period = half + int(np.argmax(lags[half : 3 * half])) + 1
    regular = min(-lags[half - 1], lags[period - 1]) > max(_REGULAR, 3.5 / np.sqrt(len(z)))
    return period if regular and 5 < period < len(z) / 12 else 0


def _pose(points: Points, noise: Noise, guide: Array, places: Array) -> tuple[Levels, Link, Posed]:
    """The levels of cells that are cut at some breaks, and at the edges of the anchors."""
    side, scale, _, anchors, _ = points.controls
    anchors = np.zeros(len(points.t), dtype=bool) if anchors is None else anchors
    cells = Cells(points.t, points.n_cells, places, runs(anchors).ravel())
    held = cells.sum(anchors) > 0
    levels = local_levels(cells, points.values, noise, guide, held)
    link = levels.link()
    curve, weights = levels.posed(link)
    weights[held] *= ANCHOR_WEIGHT
    scale = None if scale is None else np.interp(cells.nodes, points.t, scale)
    return levels, link, Posed(Chain(cells), curve, weights, link.logarithmic, held, side, scale)


def _weigh_steps(posed: Posed, unsure: Array) -> tuple[Shape, Array]:
    """The shape, and the state of each break. A step must beat its reading as a feature's edge."""
    breaks = np.full(len(unsure), APART)
    shape = stepped = choose_shape(posed, breaks)
    if not unsure.any():
        return shape, breaks
    without = choose_shape(posed, np.where(unsure, CLOSED, APART))
    at = posed.chain.cells.jumps[unsure]
    starts = np.r_[0, (at[1:] + at[:-1]) // 2]
    flanked = [
        shape.rejected[i - 5 : i - 2].all() or shape.rejected[i + 2 : i + 5].all() for i in at
    ]
    gains = np.add.reduceat(without.cost - shape.cost, starts)
    gains -= _STEP_PRICE + _FLANKED * np.array(flanked)
    breaks[unsure] = np.where(gains > 0, APART, CLOSED)
    if (gains <= 0).any():
        shape = choose_shape(posed, breaks) if (gains > 0).any() else without
    margin = np.repeat(gains, np.diff(starts, append=len(shape.curve)))
    return shape.doubting(
        np.where(margin > 0, without.curve, stepped.curve), np.abs(margin)
    ), breaks


def _outline(points: Points, noise: Noise, guide: Array) -> Staged[Outline]:
    places = sure = gaps(points.t) if points.controls.breaks is None else points.controls.breaks
    levels, link, posed = _pose(points, noise, guide, places)
    yield
    if points.controls.breaks is None:
        found = steps(posed.chain.cells, points.values, levels, posed.levels, posed.weights)
        if found.size:
            places = np.sort(np.r_[places, found])
            levels, link, posed = _pose(points, noise, guide, places)
    yield
    shape, breaks = _weigh_steps(posed, (places[:, None] != sure).all(axis=1))
    yield
    for i in breaks.nonzero()[0]:
        states = (CLOSED, STEP, APART)[points.controls.breaks is not None :]
        trials = [np.where(np.arange(len(breaks)) == i, state, breaks) for state in states]
        breaks = min(trials, key=lambda trial: _cost(posed, shape, trial))
    return Outline(levels, link, posed, shape, breaks, noise)


def _cost(posed: Posed, shape: Shape, breaks: Array) -> float:
    """With fewer breaks than the shape had, the curve may have to be looser."""
    chain, weights = posed.chain, posed.weights * ~shape.rejected
    freedoms = chain.freedom(shape.roughness * np.array([[1], [20], [400]]), breaks)
    return chain.given(posed.levels, weights).costs(freedoms).min()
