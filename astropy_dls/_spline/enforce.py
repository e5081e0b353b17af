"""The user's controls. The network has learnt to heed them, and these steps make sure."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import distance_transform_edt, maximum_filter1d, median_filter

from .._core.problems import Array, all_knots, spline_design
from ._kernel import whittaker
from .cells import DENSE, Binned, Cells
from .filters import blur, median, runs

# Splines of this degree, with knots this share of a scale apart, hold a wave of two scales to 0.2%
# of its height, and little of one that is shorter than a scale.
_DEGREE, _APART = 9, 0.58
_REACH = 0.12  # of the range: anchors and points act in full this far, and not beyond twice this
_POOLED = 4.0  # cells: the sigma over which an anchor's levels are averaged


def enforce_scale(
    curve: Array, edges: Array, binned: Binned, straight: bool
) -> tuple[Array, Array]:
    """The nearest curve that has nothing narrower than the scale, and all that is wider.

    The second holds where such a curve describes most of the levels, and ``curve`` does not. The
    other result says where that is, from 0 to 1.
    """
    assert binned.scale is not None
    cells, ones = binned.cells, np.ones(len(curve))
    curve = _project(curve, ones, edges, binned.scale, straight)
    if straight:
        return curve, 0 * ones
    levels, loose, weights = cells.start + cells.levels[:, DENSE], curve, ones
    for _ in range(3):  # towards least absolute deviations
        filled = np.where(cells.prior > 0, levels, curve)
        loose = _project(filled, weights * (cells.prior + 1e-6), edges, binned.scale, False)
        weights = 1 / np.hypot(1, (levels - loose) / (2 * cells.error))
    scale = min(median(binned.scale), len(curve) / 6)
    left, missed = (
        median_filter(np.abs(levels - a) / cells.error * (cells.prior > 0), int(6 * scale) | 1)
        for a in (loose, curve)
    )
    odds = (missed / (3 * left + 0.5)) ** 4
    wanted = blur(maximum_filter1d(odds / (1 + odds), int(3 * scale) | 1), scale / 2)
    return _project(curve + wanted * (loose - curve), ones, edges, binned.scale, False), wanted


def _project(curve: Array, weights: Array, edges: Array, scale: Array, straight: bool) -> Array:
    """By least squares in the flux, on splines that suit the scale, between the breaks."""
    flux, places = np.sinh(curve), (1 / (_APART * scale)).cumsum()
    for start, stop in pairwise([0, *edges, len(curve)]):
        t, part = places[start:stop], np.s_[start:stop]
        count = 1 if straight else max(round(t[-1] - t[0]), 1)
        degree = 1 if straight else min(_DEGREE, count + 1)
        if len(t) > 1.5 * (count + degree):
            inner = np.linspace(t[0], t[-1], count + 1)[3:-3]  # the ends are free enough as it is
            design = spline_design(t, all_knots(inner, (t[0], t[-1]), degree), degree)
            roots = np.sqrt(weights[part]) / np.cosh(curve[part])
            flux[part] = design.dot(design.weighted(roots).solve(flux[part] * roots))
    return np.arcsinh(flux)


def _radius(binned: Binned) -> float:
    return min(_REACH * binned.grid.size, np.inf if binned.scale is None else median(binned.scale))


def _anchor_residuals(curve: Array, cells: Cells) -> tuple[Array, Array]:
    """How far each known level is from a curve; and its neighbourhood, in standard errors."""
    known = cells.known > 0
    off, share = (cells.start + cells.known_level - curve) * known, blur(known + 1e-9, _POOLED)
    return off, known * np.abs(blur(off, _POOLED)) / cells.error * np.sqrt(2.5 * _POOLED / share)


def influence(plain: Array, binned: Binned) -> Array:
    """From 0 to 1: where anchors and points have a say. One that the curve meets has none."""
    cells, index, radius = binned.cells, np.arange(len(plain)), _radius(binned)
    missed, say = _anchor_residuals(plain, cells)[1], np.zeros(len(plain))
    unseen = np.abs(cells.known_level - cells.levels[:, DENSE]) / (cells.scatter + cells.error) / 4
    for start, stop in runs(cells.known > 0):
        near = (2 - np.maximum(start - index, index - stop + 1) / radius).clip(0, 1)
        odds = (missed[start:stop].max() / 3.5) ** 6
        seen = 1 / (1 + unseen[start:stop].min() ** 4)  # or else the network has not learnt it
        say = np.maximum(say, near**2 * (3 - 2 * near) * seen * odds / (1 + odds))
    return say


def _smooth_pieces(
    values: Array, weights: Array, edges: Array, length: float, order: int = 2
) -> Array:
    stiffness = np.zeros((2, len(values) + 3))
    stiffness[order - 2] = length ** (2 * order)
    stiffness[order - 2, edges[:, None] - np.arange(1, order + 1)] = 0
    return whittaker(values[None], weights[None], stiffness[:1], stiffness[1:])[0][0]


def between_anchors(curve: Array, binned: Binned, edges: Array) -> tuple[Array, Array]:
    """Within half a scale of an anchor, the anchors alone draw the curve. Also, where that is."""
    assert binned.scale is not None
    cells, known = binned.cells, binned.cells.known > 0
    own = (distance_transform_edt(~known) / binned.scale).clip(0, 1) ** 12
    levels, weights = np.where(known, cells.start + cells.known_level, curve), known + own + 1e-9
    return _smooth_pieces(levels, weights, edges, 0.14 * median(binned.scale), 3), 1 - own


def enforce_anchors(curve: Array, edges: Array, binned: Binned) -> Array:
    """The curve drawn to the anchors: the harder, the farther they are beyond their noise."""
    off, missed = _anchor_residuals(curve, binned.cells)
    weight = (missed**4 / 30).clip(0, 1e6)
    pulls = off * weight / (weight + 1)
    return curve + _smooth_pieces(pulls, weight + 1, edges, _radius(binned) / 3)


def enforce_points(
    curve: Array, plain: Array, error: Array, edges: Array, binned: Binned, points: Array
) -> Array:
    """The curve taken through the points, by a change that does not overshoot between them.

    About a point that agrees neither with the data nor with the ``plain`` curve, their detail says
    nothing of the continuum, so the curve there is first redrawn from the points alone.
    """
    cells, nodes, radius = binned.cells, np.arange(len(curve)) + 0.5, 1.5 * _radius(binned)
    places, first = np.unique(binned.grid.t(points[0]), return_index=True)
    wanted = np.arcsinh(points[1, first] / binned.softening)
    apart = np.diff(places, prepend=-np.inf, append=np.inf) > 2.01 * radius
    knots = np.concatenate([places, places[apart[:-1]] - radius, places[apart[1:]] + radius])
    knots = np.concatenate([knots, [knots.min() - len(curve), knots.max() + len(curve)]])
    order = knots.argsort()

    def at(values: Array) -> Array:
        return np.interp(places, nodes, values)

    def spread(values: Array) -> Array:
        padded = np.append(values, np.zeros(len(knots) - len(values)))
        return PchipInterpolator(knots[order], padded[order])(nodes)

    from_data = np.abs(wanted - at(cells.start + cells.levels[:, DENSE])) / at(cells.error)
    off = (np.minimum(from_data, np.abs(wanted - at(plain)) / at(error)) / 4) ** 4
    redrawn, own = spread(off / (1 + off)), places.clip(0, len(curve) - 1).astype(int)
    levels, weights = curve.copy(), (1 - redrawn) ** 4 + 1e-6
    levels[own], weights[own] = wanted, 10
    curve = curve + redrawn * (_smooth_pieces(levels, weights, edges, radius / 6) - curve)
    return curve + spread(wanted - at(curve))
