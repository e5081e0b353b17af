"""Weights for a sequence of residuals that fade out its runs, at every width, and their wings.

Every weight is a continuous function of the residuals, so that no one point can tip the fit.
"""

from math import log, log2, sqrt

import numpy as np

from ..problems import CORE, CORE_VARIANCE, Array
from . import _runs

# Limits for a run, in standard deviations of its sum. At _RARE, Gaussian noise gives about one
# false run in 10,000 points. The commoner features are on a side, the likelier a marginal run is
# one, so the limit there is _BASE + sqrt(-2 ln(share of points in features)). The base balances
# the bias of faint lines against that of cutting the noise, on simulated and stellar spectra.
_RARE, _WRONG_SIDE, _BASE = 4.0, 5.0, 1.35
_FADE = 1.3  # in standard deviations: the range over which a run's weight falls to zero
_LONGEST = 1 / 24  # of the sequence: anything smoother is for the model to follow
# In sigma: the curve is never taken to be surer than this. Among very many points its own small
# errors would pass for features, and it would drift away from the stretches that it had dropped.
_SLIGHT = 0.05
_HELD = 0.3  # of the weight that a stretch had in the best subset: it keeps no less
_SEEN = 2.5  # in standard errors: wings count only as far as they are stronger than this
_WING = 0.7  # in errors of the curve: a wing of this height halves a point's weight


def quiet_variance(squares: Array, weights: Array, variance: float, span: float) -> float:
    """The variance of the core of some signed squares, from its side that has fewer features.

    ``variance`` is the last estimate, which sets the edge of the core. Neighbours within ``span``
    are not independent.
    """
    sides = _runs.side_sums(squares, weights, CORE**2 * variance)
    quiet, count = min(((total + 1e-3 * variance) / (n + 1e-3), n / span) for total, n in sides)
    both = (sides[0][0] + sides[1][0] + 1e-3 * variance) / (sides[0][1] + sides[1][1] + 1e-3)
    return min(both, quiet * (1 + 1 / (count + 1) ** 0.5) + both / (count + 1)) / CORE_VARIANCE


class Ordering:
    """Points in an order in which they are neighbours, made of rows of some length."""

    def __init__(self, order: Array | slice, length: int, n_params: float, side: int) -> None:
        self.order, self.length, self.n_params, self.side = order, length, n_params, side
        self.stretch = int(length / n_params / 2)  # half the length that one parameter governs
        levels = 1 + int(log2(max(length * _LONGEST / 3, 1)))
        self.halves = [int(1.5 * 2**level) for level in range(levels)]
        # Of a window's sum, over that for white noise. Misfit and resampling raise it.
        self.variances = [1.0] * levels

    def without_runs(self, z: Array, weights: Array, excess: float) -> Array:
        """``excess`` is the share of the points in features above the curve, less that below."""
        z, weights = z[self.order], np.array(weights[self.order])
        above, below = (
            _WRONG_SIDE
            if sign == -self.side
            else min(_BASE + sqrt(max(-2 * log(max(sign * excess, 1e-9)), 0)), _RARE)
            for sign in (1, -1)
        )
        last = 1.0
        for level, half in enumerate(self.halves):
            squares = _runs.window_squares(z, weights, half)
            found = quiet_variance(squares, weights, self.variances[level], half)
            found /= 1 + abs(excess)  # where features crowd, their blends make up part of it
            found = max(found, last, 2 * half * _SLIGHT**2)
            last = self.variances[level] = min(found, last * (2 if level else 3))
            _runs.fade(weights, squares, above * sqrt(last), below * sqrt(last), _FADE * sqrt(last))
        return self._restored(weights)

    def wings(self, z: Array, weights: Array, flagged: Array) -> Array:
        """Factors on the weights, which fall where wings are expected.

        The residuals are regressed on a measure of nearness to the ``flagged`` points, which carry
        the sign of their feature. That finds wings far below the noise, costs nothing where there
        are none, and does not pick out the noise of either sign.
        """
        z, weights, variance = z[self.order], weights[self.order], self.variances[-1]
        nearness = _runs.sum_of_window_squares(flagged[self.order], self.length // 3)
        weighted = weights * (nearness - weights @ nearness / (weights.sum() + 1e-9))
        size = abs(weighted @ nearness) + 1e-9
        slope = weighted @ z / size - _SEEN * sqrt(variance / size)
        if not slope > 0:
            return np.ones(len(z))
        error = _WING**2 * variance * self.n_params / sqrt(len(z) * self.length)
        factors = 1 / (1 + slope**2 / (error + _SLIGHT**2) * nearness**2)
        # Each stretch keeps its total weight. Otherwise the curve would lose hold of a crowded one.
        return self._restored(factors * self._totals(weights) / self._totals(weights * factors))

    def restore_stretches(self, weights: Array, close: Array) -> Array:
        """With weight given back to the ``close`` points, in stretches that have lost nearly all.

        Otherwise the curve could rest on a few low spots, and sink out of the data between them.
        """
        kept, had = self._totals(weights[self.order]), self._totals(close[self.order])
        return weights + close * self._restored(np.maximum(_HELD - kept / had, 0))

    def on_the_wrong_side(self, z: Array) -> Array:
        """From 0 to 1: how far each point is in a long run on the side that has no features."""
        half = max(int(self.length * _LONGEST), 4)
        wrong = np.clip(-self.side * z[self.order] - CORE, 0, 1)
        share = _runs.moving_sum(wrong, half) / (2 * half + 1)
        return self._restored(wrong * np.clip(4 * share - 2, 0, 1))

    def _totals(self, weights: Array) -> Array:
        """Over the stretch about each point."""
        return _runs.moving_sum(weights, self.stretch) + 1e-6

    def _restored(self, values: Array) -> Array:
        if isinstance(self.order, slice):
            return values
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored
