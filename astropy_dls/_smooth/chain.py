"""A smoothing spline, as a chain of states: the curve's level, slope and curvature at each node.

From one node to the next the curvature makes a random move, whose variance is the *freedom*
there. So the freedom can vary along the curve, a gap is a long step, and a break is a move in the
level itself. The fit, its variance and its evidence all take a time linear in the nodes.
"""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from . import _loops
from .cells import SMOOTH, Cells

CLOSED, STEP, APART = range(3)  # what a break frees: nothing, the level, or the shape as well
_JUMP = 0.2  # the typical size of a jump, as a share of the flux


class Link(NamedTuple):
    """The scale on which the curve is smooth: the logarithm of the flux, or the flux itself."""

    logarithmic: bool
    origin: float
    span: float

    def flux(self, curve: Array) -> Array:
        if self.logarithmic:
            return self.origin * np.exp(np.clip(curve, -200, 200))
        return self.origin + self.span * curve

    def gain(self, flux: Array) -> Array | float:
        """The derivative of the flux."""
        return flux if self.logarithmic else self.span

    def about(self, flux: Array, level: Array) -> Array:
        """Levels on this scale, to first order about a flux. So noise stays unbiased."""
        if self.logarithmic:
            return np.log(flux / self.origin) + level / flux - 1
        return (level - self.origin) / self.span


class Fitted(NamedTuple):
    curve: Array
    variance: Array
    cost: float  # minus the logarithm of the evidence


class Chain:
    def __init__(self, cells: Cells) -> None:
        self.cells, self.step = cells, np.diff(cells.nodes)
        self.smooth = cells.kind == SMOOTH
        self.push = np.column_stack([self.step**2 / 6, self.step / 2, np.ones(len(self.step))])
        self.push[~self.smooth] = np.eye(3)[cells.kind[~self.smooth]]
        # All but flat, on the level, slope and curvature at the first node.
        self.prior = np.array([1e-4, (cells.count / 100) ** 2, (cells.count / 30) ** 4])

    def freedom(self, roughness: Array, breaks: Array) -> Array:
        """The variance of each move, from that for a step of one and the state of each break."""
        freedom = roughness[..., :-1] * self.step
        if breaks.size:
            bend = (breaks == APART) * (8 / self.cells.count) ** 2
            jumps = np.column_stack([bend**2, bend, breaks != CLOSED])
            freedom[..., ~self.smooth] = _JUMP**2 * jumps.ravel()
        return freedom

    def fit(self, freedom: Array, levels: Array, weights: Array) -> Fitted:
        state, variance, cost = _loops.smooth(
            self.step, self.push, freedom, self.prior, levels, weights
        )
        return Fitted(state[:, 0], np.abs(variance[:, 0]), float(cost.sum()))

    def interpolate(self, curve: Array, t: Array) -> Array:
        """The cubic spline through values at the nodes, at some sorted places."""
        freedom, weights = np.where(self.smooth, self.step, 1.0), np.full(len(curve), 1e8)
        state = _loops.smooth(self.step, self.push, freedom, np.full(3, 1e-6), curve, weights)[0]
        return _loops.evaluate(t, self.cells.nodes, state)
