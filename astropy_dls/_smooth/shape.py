"""The best way through the readings: which levels are features, and how stiff the curve is.

The way may go over from one stiffness or reading to another at a toll, so the stiffness varies
along the curve where the data insist. The ways that are nearly as good give the doubt.
"""

from math import log
from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from . import _loops
from .charges import charges
from .readings import Posed, read_levels
from .summaries import box_mean, quantile, rises

# Smoothing lengths, in cells. A wave whose period is 2 pi lengths is half followed.
_LOOSEST, _RATIO, _STIFFEST = 0.45, 1.5, 0.15  # the last as a share of the range
SCALE_LENGTHS = 45  # the most in a scale: enough for waves that are far above the noise
_TOLL, _CROSSING = 11.0, 5.0  # in nats, for a change of stiffness by one degree, and of reading
_CREDIBLE = 7.0  # a way that costs this much more counts half in the doubt, and a dearer one not
_BLUR = np.exp(-(np.arange(-8, 9) ** 2) / 8)  # spreads a change of stiffness over a few cells


class Shape(NamedTuple):
    curve: Array
    rejected: Array
    roughness: Array
    length: Array  # of smoothing, in cells
    cost: Array  # of each cell
    doubt: Array  # how far other good readings lie from the curve, with their sign

    def doubting(self, curve: Array, dearer: Array) -> "Shape":
        """The same, with one more reading that is dearer by some nats."""
        doubt = (curve - self.curve) * _credit(dearer)
        return self._replace(doubt=np.where(np.abs(doubt) > np.abs(self.doubt), doubt, self.doubt))


def choose_shape(posed: Posed, breaks: Array) -> Shape:
    chain, known, count = posed.chain, posed.weights > 0, posed.chain.cells.count
    nearby = _usual_weights(posed.weights)
    usual: Array | float
    if posed.scale is None:
        loosest, usual = np.full(len(known), _LOOSEST), quantile(posed.weights[known])
    else:
        loosest, usual = posed.scale / SCALE_LENGTHS, nearby
    degrees = int(min(max(log(_STIFFEST * count / loosest.min(), _RATIO), 3), 16)) + 1
    roughness = loosest**-6 / usual * _RATIO ** (-6.0 * np.arange(degrees)[:, None])
    readings = read_levels(posed, chain.freedom(roughness, breaks))
    costs = readings.costs + charges(posed, readings)

    # The small irregular part breaks ties between places for a change of stiffness.
    toll = np.where(chain.smooth, _TOLL, _TOLL / 2) + 1e-6 * np.sin(np.arange(len(chain.step)))
    through, closed = np.full(costs.shape, np.inf), (readings.rejected | ~known).view(np.uint8)
    for side in set(readings.sides[1:].tolist()):
        rows = (readings.sides == side) | (np.arange(len(costs)) == 0)
        _loops.cheapest(costs, closed, rows.nonzero()[0], toll, _CROSSING, through)
    cell = np.arange(len(known))
    row, degree = np.divmod(through.reshape(-1, len(known)).argmin(axis=0), degrees)
    curve, cost = readings.curves[row, degree, cell], costs[row, degree, cell]
    cost[1:] += toll * np.abs(rises(degree)) + _CROSSING * (rises(row) != 0)

    others = (readings.curves - curve) * _credit(through - through[..., 0].min())
    rejected = readings.rejected[row, degree, cell]
    # Two bridges differ by their noise alone.
    np.multiply(others, 0.5, out=others, where=readings.rejected & rejected)
    others = others.reshape(-1, len(known))
    logs = np.log(roughness[degree, cell]).take(np.arange(-8, len(cell) + 8), mode="clip")
    smoothed = np.exp(np.convolve(logs, _BLUR / _BLUR.sum(), "valid"))
    length = (smoothed * nearby) ** (-1 / 6)
    doubt = others[np.abs(others).argmax(axis=0), cell]
    return Shape(curve, rejected, smoothed, length, cost, doubt)


def _credit(dearer: Array) -> Array:
    return 1 / (1 + np.square(np.square(np.square(dearer / _CREDIBLE))))


def _usual_weights(weights: Array) -> Array:
    known = weights.nonzero()[0]
    logs = box_mean(np.log(weights[known]), len(known) // 16 | 1)
    return np.exp(np.interp(np.arange(len(weights)), known, logs))
