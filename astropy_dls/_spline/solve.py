"""The curve on the cells: the network's rounds, and the breaks."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._core.problems import Array
from ._kernel import solve_again, whittaker
from .cells import MEDIAN, Binned, Cells
from .enforce import between_anchors, enforce_anchors, enforce_points, enforce_scale, influence
from .filters import blur, median, runs
from .grid import CELL_STEP, CELLS, Controls
from .network import ROUNDS, Round, trained

_SIGMA = 1.8  # the stated error, over the mean absolute error that the network expects
# The share of the variance that distant cells have in common, and how far that reaches.
_BROAD, _BROAD_LENGTH = 0.25, CELLS / 8


class Curve(NamedTuple):
    """At each cell, on the scale of `Cells`."""

    values: Array
    error: Array
    weight: Array
    factor: Array  # of the solve's normal matrix
    breaks: Array  # in x
    edges: Array  # of the cells, at those breaks
    freedom: float  # the effective number of parameters

    def correlation(self, cells: Array) -> Array:
        """Between the errors at some cells: from the solve's own covariance, and a broad part."""
        covariance = np.empty((len(cells),) * 2)
        for part in (np.arange(i, min(i + 256, len(cells))) for i in range(0, len(cells), 256)):
            units = np.zeros((len(self.values), len(part)))
            units[cells[part], np.arange(len(part))] = 1
            solve_again(self.factor, units)
            covariance[:, part] = units[cells]
        sigma, apart = np.sqrt(np.diag(covariance)), np.abs(cells - cells[:, None])
        own = covariance / sigma / sigma[:, None]
        return (1 - _BROAD) * own + _BROAD * np.exp(-apart / _BROAD_LENGTH)


def solve_curve(x: Array, values: Array, binned: Binned, controls: Controls) -> Curve:
    """The network's curve, drawn towards any anchors and points as far as they reach."""
    cells = binned.cells
    unmarked = binned._replace(cells=cells._replace(known=0 * cells.known))
    plain = _run_network(x, values, unmarked, controls)
    if not cells.known.any():
        return plain
    if binned.scale is None:
        marked = _run_network(x, values, binned, controls._replace(breaks=plain.breaks))
    else:
        curve, share = between_anchors(plain.values, binned, plain.edges)
        marked = plain._replace(values=curve, error=_narrow_error(plain.error, share, cells))
    near = influence(plain.values, binned)
    curve, error, weight = (a + near * (b - a) for a, b in zip(plain[:3], marked[:3], strict=True))
    if controls.anchors is not None:
        curve += near * (enforce_anchors(curve, plain.edges, binned) - curve)
    if controls.points is not None:
        curve = enforce_points(
            curve, plain.values, plain.error, plain.edges, binned, controls.points
        )
    return plain._replace(values=curve, error=error, weight=weight)


def _run_network(x: Array, values: Array, binned: Binned, controls: Controls) -> Curve:
    network, size = trained(), binned.grid.size
    cells = Cells(*(field[None] for field in binned.cells))
    given = np.empty(0) if controls.breaks is None else controls.breaks
    breaks, edges = _snap_breaks(x, binned, given)
    state = network.begin(cells)
    for number in range(ROUNDS):
        if number == ROUNDS - 1 and controls.breaks is None:
            breaks, edges = _snap_breaks(x, binned, _find_breaks(x, values, binned, state))
        cuts = np.zeros((1, size + 1), np.float32)
        cuts[0, edges] = 1
        state = network.advance(number, cells, state, cuts)

    weight, second, third = (a.astype(float) for a in (state.weight, state.second, state.third))
    curve, factor = (cells.start + state.curve)[0], whittaker(weight, weight, second, third)[1]
    # Across a wide gap a stiff curve may swing far out.
    levels = (cells.start + state.level)[(cells.prior > 0) | (cells.known > 0)]
    margin = min(np.ptp(levels), 1)
    curve = curve.clip(levels.min() - margin, levels.max() + margin)
    error = _SIGMA * np.exp(blur(state.error[0].astype(float), 3.0).clip(-60, 3))
    freedom, weight = _count_parameters(weight, second, third), weight[0]
    if binned.scale is not None:
        curve, share = enforce_scale(curve, edges, binned, controls.narrow)
        error = _narrow_error(error, share, binned.cells)
        weight = weight + share * 20 * cells.prior[0]
        freedom = 2.0 if controls.narrow else max(freedom, 1.5 * np.sum(share / binned.scale))
    return Curve(curve, error, weight, factor[0], breaks, edges, freedom)


def _narrow_error(error: Array, share: Array, cells: Cells) -> Array:
    """Where a control has settled what is continuum, the error is no more than a level's."""
    return error * np.minimum(cells.error / error, 1) ** share


def _count_parameters(weight: Array, second: Array, third: Array) -> float:
    """About one for each three smoothing lengths (Silverman 1984), taken stretch by stretch."""
    starts = np.arange(0, weight.size, CELL_STEP)
    held = np.add.reduceat(weight[0].clip(0, 100), starts)
    slack = (np.add.reduceat((k[0] > 0) / (k[0] + 1e-3), starts) for k in (second, third))
    rates = [(held * s / CELL_STEP**2) ** (1 / n) for s, n in zip(slack, (4, 6), strict=True)]
    return 1.5 + CELL_STEP / 3 * float(np.minimum(*rates).sum())


def _snap_breaks(x: Array, binned: Binned, breaks: Array) -> tuple[Array, Array]:
    """The breaks that have data on both sides, and the nearest edge of a cell for each."""
    if not breaks.size:
        return breaks, np.empty(0, int)
    after = x.searchsorted(breaks)
    breaks = breaks[(np.diff(after, prepend=0) > 0) & (breaks < x[-1])]
    edges = binned.grid.t(breaks).round().clip(1, binned.grid.size - 1).astype(int)
    edges, first = np.unique(edges, return_index=True)
    return breaks[first], edges


def _find_breaks(x: Array, values: Array, binned: Binned, state: Round) -> Array:
    """Where the network expects one: in a gap, or where the pixels best change sides."""
    chance, cells, t, found = expit(state.jump[0]), binned.cells, binned.t, []
    levels = binned.softening * np.sinh(cells.start + cells.levels[:, MEDIAN])
    for start, stop in runs(chance > 0.1):
        first, last = t.searchsorted([start - 1, stop + 1]) + np.array([-1, 1])
        at_an_end = start < 3 or stop > len(levels) - 3 or first < 0 or last > len(t)
        if at_an_end or chance[start:stop].max() < 0.5:
            continue
        gaps, near = np.diff(t[first:last]), values[first : last - 1]
        left, right = median(levels[start - 3 : start]), median(levels[stop : stop + 3])
        split = gaps.argmax()
        if gaps[split] < max(1, 3 * median(np.diff(t))):
            split = (np.abs(near - left) - np.abs(near - right)).cumsum().argmin()
        found.append(x[first + split : first + split + 2].mean())
    return np.sort(found)
