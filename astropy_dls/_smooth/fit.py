"""The smooth curve from end to end."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._method.dls import solve_dls
from .._method.problems.design import Array, Design
from .._method.problems.problem import LinearProblem, solve_directly
from .._method.problems.sample import Sample
from .._method.problems.splines import all_knots, place_knots
from .._method.published.choice import Settings
from .._method.published.collection import SPARE_POINTS
from .._method.stages import Staged
from .chain import CLOSED
from .doubt import Doubt, appraise, roughness
from .noise import counts_group, noise_lag, pixel_noise
from .outline import Outline, find_outline
from .points import Controls, Points, lay_out, longest_lag
from .polish import Polished, polish
from .spline import Spline, joined, piece
from .summaries import rises

_FEWEST = 12  # points: with fewer, a bend cannot be told from an outlier
_OVERHANG = 0.01  # of the range: farther than this from the data, the curve stays level


class Smooth(NamedTuple):
    spline: Spline
    used: Array
    sigma: Array  # the noise of each point
    freedom: float  # the effective number of parameters
    breaks: Array
    doubts: list[Doubt]

    def knots(self, x: Array) -> Array:
        """Knots on which an ordinary spline through the same points is about as free."""
        degree, (low, high) = self.spline.degree, self.spline.knots[[0, -1]]
        used, inner = x[self.used], [np.repeat(self.breaks, degree + 1)]
        for part in np.split(used, used.searchsorted(self.breaks)):
            count = min(1.3 * self.freedom * len(part) / len(used), len(part) / 4) - degree
            if count >= 1:
                inner.append(
                    place_knots(part, (low, high), int(count), degree)[degree + 1 : -degree - 1]
                )
        return all_knots(np.sort(np.concatenate(inner)), (low, high), degree)


def fit_smooth(
    sample: Sample, extent: tuple[float, float], controls: Controls, degree: int = 3
) -> Staged[Smooth]:
    """The curve under the features of some sorted points, as a spline over an extent."""
    x = sample.inputs[0]
    if x[0] == x[-1]:
        raise ValueError("x has too few distinct values for a spline; fit a Const1D")
    if len(x) < _FEWEST or controls.straight:
        return (yield from _straight(sample, extent, controls.side, degree))
    group = counts_group(sample.values)
    if group > 1:  # the mode of a few counts is not their mean
        smooth = yield from _of_groups(sample, extent, controls, degree, group)
        return smooth._replace(doubts=[Doubt("counts", x[0], x[-1], group)])
    # Of smoothed data, few points are independent.
    group = min(noise_lag(sample.values), longest_lag(x, controls), len(x) // 30) // 4
    if group > 3:
        smooth = yield from _of_groups(sample, extent, controls, degree, group)
    else:
        smooth = yield from _fit(sample, extent, controls, degree)
    rough = roughness(sample, smooth.spline(x))
    return smooth._replace(doubts=rough + smooth.doubts)


def _fit(
    sample: Sample, extent: tuple[float, float], controls: Controls, degree: int
) -> Staged[Smooth]:
    points = lay_out(sample, controls)
    yield
    outline = yield from find_outline(points)
    polished = yield from polish(points, outline)
    yield
    error, doubts = appraise(points, outline, polished)
    yield
    breaks = points.ruler.x(outline.posed.chain.cells.breaks[outline.breaks != CLOSED])
    if controls.breaks is not None and breaks.size:  # to the last digit
        breaks = controls.breaks[np.abs(controls.breaks - breaks[:, None]).argmin(axis=1)]
    bounds = np.concatenate([extent[:1], breaks, extent[1:]])
    pieces = map(partial(_piece, points, outline, polished, error, degree), bounds, bounds[1:])
    spline, sigma = joined(list(pieces), bounds), points.unit * polished.noise.sigma
    return Smooth(spline, polished.used, sigma, polished.freedom, breaks, doubts)


def _piece(
    points: Points,
    outline: Outline,
    polished: Polished,
    error: Array,
    degree: int,
    low: float,
    high: float,
) -> Spline:
    chain, ruler, nodes = outline.posed.chain, points.ruler, outline.posed.chain.cells.nodes
    first, last = points.x.searchsorted([low, high])
    ends = np.array(
        [points.x[first], points.x[last - (high < points.x[-1] or last == len(points.x))]]
    )
    near = np.abs(ruler.t(np.array([low, high])) - ruler.t(ends)) < _OVERHANG * points.n_cells
    ends = np.where(near | (ends[0] == ends[1]), [low, high], ends)
    start, stop = ruler.t(ends) + np.array([1e-7, -1e-7])  # on this side of a break

    def flux(x: Array) -> Array:
        curve = chain.interpolate(polished.curve, ruler.t(x).clip(start, stop))
        return points.unit * outline.link.flux(curve)

    t = np.unique(np.concatenate([[start], nodes[(nodes > start) & (nodes < stop)], [stop]]))
    t = np.interp(np.arange(2 * len(t) - 1) / 2, np.arange(len(t)), t)
    x = ruler.x(t)
    x[0], x[-1] = ends
    density = rises(t) / (1.5 * np.interp(t[1:], nodes, polished.length)).clip(
        1, points.n_cells / 8
    )
    error, relative = np.interp(t, nodes, error), outline.link.logarithmic
    size = 1 if relative else points.unit * outline.link.span
    return piece(x, density, flux, size * error, relative, degree)


def _straight(
    sample: Sample, extent: tuple[float, float], side: int, degree: int
) -> Staged[Smooth]:
    (x,), count = sample.inputs, min(len(sample.values) - SPARE_POINTS, 2)
    places = np.linspace(0, 1, degree + 1)  # a straight spline's coefficients are its values there
    t, to_spline = (x - extent[0]) / np.ptp(extent), np.vander(places, count)
    weights = np.ones(len(x)) if sample.weights is None else sample.weights
    design = Design.from_columns(np.vander(t, count).T)
    problem = LinearProblem(design, sample.values, solve_directly).weighted(weights)
    settings = Settings(refine=True, side=side)
    line, _ = yield from solve_dls(problem, np.zeros(count), sample, settings)
    root = to_spline @ line.jacobian.whitening * np.nan_to_num(line.error_scale)
    spline = Spline(all_knots(np.empty(0), extent, degree), to_spline @ line.params, degree, root)
    sigma = (line.sigma or sample.resolution(None, line.used)) / weights
    wavy = line.sigma > 1.5 * pixel_noise(line.residuals) > 0
    spanned = np.ptp(x[line.used]) / np.ptp(x)  # the rest lies to one side of all that was used
    filled = len(x) >= _FEWEST and (wavy or line.used.mean() < 0.5 or spanned < 0.85)
    doubts = [Doubt("band", x[0], x[-1], 0)] * bool(filled)
    return Smooth(spline, line.used, sigma, count, np.empty(0), doubts)


def _of_groups(
    sample: Sample, extent: tuple[float, float], controls: Controls, degree: int, group: int
) -> Staged[Smooth]:
    """The curve through the means of groups of points."""
    (x,), values = sample.inputs, sample.values
    starts = np.arange(len(x) // group) * len(x) // (len(x) // group)
    sizes = np.diff(starts, append=len(x))

    def means(array: Array) -> Array:
        return np.add.reduceat(array, starts, dtype=float) / sizes

    controls = controls._replace(
        scale=None if controls.scale is None else means(controls.scale),
        anchors=None if controls.anchors is None else means(controls.anchors) > 0,
    )
    smooth = yield from _fit(Sample((means(x),), means(values), None), extent, controls, degree)
    return smooth._replace(
        used=np.repeat(smooth.used, sizes),
        sigma=np.repeat(smooth.sigma * np.sqrt(sizes), sizes),
    )
