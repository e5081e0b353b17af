"""A smoothing spline, as a chain of states: the curve's level, slope and curvature at each node.

From one node to the next the curvature makes a random move, whose variance is the *freedom*
there. So the freedom can vary along the curve, a gap is a long step, and a break is a move in the
level itself. The fit, its variance and its evidence all take a time linear in the nodes.
"""

from math import log
from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from ._chain import Lanes
from .cells import SMOOTH, Cells
from .summaries import rises

CLOSED, STEP, APART = range(3)  # what a break frees: nothing, the level, or the shape as well
_JUMP = 0.2  # the typical size of a jump, as a share of the flux
_HEADROOM = 10  # no flux is this many times the highest level


class Link(NamedTuple):
    """The scale on which the curve is smooth: the logarithm of the flux, or the flux itself."""

    logarithmic: bool
    origin: float
    span: float

    def flux(self, curve: Array) -> Array:
        if self.logarithmic:  # a step on this scale can overshoot by any number of decades
            top = log(_HEADROOM * (1 + self.span / self.origin))
            return self.origin * np.exp(np.minimum(np.maximum(curve, -200), top))
        return self.origin + self.span * curve

    def gain(self, flux: Array) -> Array | float:
        """The derivative of the flux."""
        return flux if self.logarithmic else self.span

    def about(self, flux: Array, level: Array) -> Array:
        """Levels on this scale, to first order about a flux. So noise stays unbiased."""
        if self.logarithmic:
            return np.log(flux / self.origin) + level / flux - 1
        return (level - self.origin) / self.span


class Chain:
    def __init__(self, cells: Cells) -> None:
        self.cells, self.step = cells, rises(cells.nodes)
        self.smooth = cells.kind == SMOOTH
        self.push = np.array([self.step**2 / 6, self.step / 2, self.smooth]).T.copy()
        jumps = (~self.smooth).nonzero()[0]
        self.push[jumps, cells.kind[jumps]] = 1
        # All but flat, on the level, slope and curvature at the first node.
        self.prior = 1e-4, (cells.count / 100) ** 2, (cells.count / 30) ** 4
        self._lanes = Lanes(self.step, self.push)
        self._slack, self._firm = self.step + ~self.smooth, np.full(len(cells), 1e8)

    def freedom(self, roughness: Array, breaks: Array) -> Array:
        """The variance of each move, from that for a step of one and the state of each break."""
        freedom = roughness[..., :-1] * self.step
        if breaks.size:
            bend = (breaks == APART) * (8 / self.cells.count) ** 2
            jumps = np.array([bend**2, bend, breaks != CLOSED]).T
            freedom[..., ~self.smooth] = _JUMP**2 * jumps.ravel()
        return freedom

    def given(self, levels: Array, weights: Array) -> Lanes:
        """The fits to some levels. The chain holds one set of levels at a time."""
        return self._lanes.pose(self.prior, levels, weights)

    def interpolate(self, curve: Array, t: Array) -> Array:
        """The cubic spline through values at the nodes, at some sorted places."""
        lanes = self._lanes.pose((1e-6,) * 3, curve, self._firm)
        return lanes.evaluate(self._slack, self.cells.nodes, t)
