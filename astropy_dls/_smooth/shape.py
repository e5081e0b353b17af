"""The best way through the readings: which levels are features, and how stiff the curve is.

The way may go over from one stiffness or reading to another at a toll, so the stiffness varies
along the curve where the data insist. The ways that are nearly as good give the doubt.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from .._method.problems.design import Array
from . import _loops
from .charges import charges
from .readings import Posed, read_levels

# Smoothing lengths, in cells. A wave whose period is 2 pi lengths is half followed.
_LOOSEST, _RATIO, _STIFFEST = 0.45, 1.5, 0.15  # the last as a share of the range
SCALE_LENGTHS = 45  # the most in a scale: enough for waves that are far above the noise
_TOLL, _CROSSING = 11.0, 5.0  # in nats, for a change of stiffness by one degree, and of reading
_CREDIBLE = 7.0  # a way that costs this much more counts half in the doubt, and a dearer one not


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
    if posed.scale is None:
        loosest = np.full(len(known), _LOOSEST)
        usual: Array = np.median(posed.weights[known])
    else:
        loosest = posed.scale / SCALE_LENGTHS
        usual = _usual_weights(posed.weights)
    degrees = int(np.clip(np.log(_STIFFEST * count / loosest.min()) / np.log(_RATIO), 3, 16)) + 1
    lengths = loosest * _RATIO ** np.arange(degrees)[:, None]
    roughness = lengths**-6 / usual
    readings = read_levels(posed, chain.freedom(roughness, breaks))
    costs = readings.costs + charges(posed, readings)

    # The small irregular part breaks ties between places for a change of stiffness.
    toll = np.where(chain.smooth, _TOLL, _TOLL / 2) + 1e-6 * np.sin(np.arange(len(chain.step)))
    through = np.full(costs.shape, np.inf)
    for side in np.unique(readings.sides[1:]):
        rows = np.r_[0, 1 + np.flatnonzero(readings.sides[1:] == side)]
        best = _loops.cheapest(
            _by_cell(costs[rows]),
            _by_cell(readings.rejected[rows] | ~known).view(np.uint8),
            toll,
            _CROSSING,
        )
        through[rows] = np.minimum(through[rows], best.transpose(1, 2, 0))
    cell = np.arange(len(known))
    row, degree = np.divmod(through.reshape(-1, len(known)).argmin(axis=0), degrees)
    curve, cost = readings.curves[row, degree, cell], costs[row, degree, cell]
    cost[1:] += toll * np.abs(np.diff(degree)) + _CROSSING * (np.diff(row) != 0)

    others = (readings.curves - curve) * _credit(through - through[..., 0].min())
    rejected = readings.rejected[row, degree, cell]
    others[readings.rejected & rejected] /= 2  # two bridges differ by their noise alone
    others = others.reshape(-1, len(known))
    smoothed = np.exp(gaussian_filter1d(np.log(roughness[degree, cell]), 2))
    length = (smoothed * _usual_weights(posed.weights)) ** (-1 / 6)
    doubt = others[np.abs(others).argmax(axis=0), cell]
    return Shape(curve, rejected, smoothed, length, cost, doubt)


def _credit(dearer: Array) -> Array:
    return 1 / (1 + np.square(np.square(np.square(dearer / _CREDIBLE))))


def _usual_weights(weights: Array) -> Array:
    known = np.flatnonzero(weights)
    logs = uniform_filter1d(np.log(weights[known]), len(known) // 16 | 1)
    return np.exp(np.interp(np.arange(len(weights)), known, logs))


def _by_cell(array: Array) -> Array:
    return np.ascontiguousarray(array.transpose(2, 0, 1))
