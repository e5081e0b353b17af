"""Take back the good points that the method trims, fade out whole features, and refit.

This is iteratively reweighted least squares, from the best subset.
"""

from typing import NamedTuple

import numpy as np

from ..problems import CORE, Array, Problem, Sample
from ..published import SPARE_POINTS, Choice
from ..safeguard.lines import RAISED, bodies
from . import _runs
from .features import Ordering, quiet_variance

_ROUNDS, _UNDAMPED = 20, 8  # later rounds go only half way, so that they cannot oscillate
_SETTLED = 0.006  # in sigma: a round that moves the curve by less than this is the last
_FEW = 40  # points a parameter: with fewer, the fit's own error counts in a point's distance
_FADE = 0.7  # in sigma: the range over which a single point's weight falls to zero
_FAR = 1e3  # in sigma: farther points are all alike
_LEAST = 0.05  # this is taken off all the weights, so that the smallest become zero


class Refined(NamedTuple):
    params: Array
    weights: Array  # of the squared residuals; a typical one is 1
    sigma: float


def refine(
    problem: Problem, sample: Sample, choice: Choice, sigma: float, floor: float, side: int
) -> Refined:
    """Minimise sum(w r^2), where w falls to zero on far points, on runs and in their wings."""
    n, m = len(problem), len(choice.params)
    best = Refined(choice.params, 1.0 * choice.close, sigma)
    judged = np.ones(n)
    residuals, clear, last = problem.residuals(best.params), None, judged
    lines = np.zeros(n, bool) if choice.heights is None else bodies(choice.heights).any(axis=0)
    lines |= choice.spread > RAISED  # a line of the model is no feature, even if it misfits
    held = np.flatnonzero(lines & (choice.close | (np.abs(residuals) <= CORE * sigma)))
    judged[lines] = judged[[] if choice.padding is None else choice.padding] = 0
    count = max(judged.sum(), 1)
    orders = sample.neighbours
    orderings = [Ordering(*order, m ** (1 / len(orders)), side) for order in orders]

    for round_ in range(_ROUNDS):
        z = np.fmax(np.fmin(residuals / best.sigma, _FAR), -_FAR) * judged
        if count < _FEW * m:
            jacobian = problem.jacobian(best.params)
            leverage = jacobian.variance(jacobian.weighted(np.sqrt(best.weights)).whitening)
            z /= np.sqrt(1 + leverage * (best.weights == 0))
        freedom = max(int(np.count_nonzero(best.weights)) - len(held) - m, 1)
        cut = CORE * (1 + 2.5 / freedom)  # Student's t, to first order
        squares = z * np.abs(z)
        variance = quiet_variance(squares, judged, 1.0, 1) * (1 + m / freedom)
        sigma = max(best.sigma * np.sqrt(variance), floor) if count > m else best.sigma
        z *= best.sigma / sigma
        weights, signs = judged.copy(), np.sign(z)
        _runs.fade(weights, z * np.abs(z), cut, cut, _FADE)
        # Rows and columns share the odds of a feature. Given them in full, the two would cut so
        # much noise on one side that the curve sank, which would raise the odds again.
        excess = (1 - (weights if clear is None else clear)) @ signs / count / (len(orders) or 1)
        # The best subset may have lain in the lines, so its points let go when they are far off.
        close = choice.close * judged / (1 + np.abs(z * z * z) / (2 * CORE) ** 3)
        for ordering in orderings:
            weights = ordering.without_runs(z, weights, float(excess))
        clear, flagged = weights, (1 - weights) * signs
        for ordering in orderings:
            weights = weights * ordering.wings(z, weights, flagged)
        for ordering in orderings:
            weights = ordering.restore_stretches(weights, close)
        last = weights = weights if round_ < _UNDAMPED else (weights + last) / 2
        weights = np.maximum(weights - _LEAST, 0)
        weights /= _typical(weights)
        for ordering in orderings if side else ():
            weights = np.maximum(weights, ordering.on_the_wrong_side(z))
        weights[held] = 1

        if np.count_nonzero(weights) < m + SPARE_POINTS:
            break
        anchor = with_weights(problem, weights).anchor(best.params, _SETTLED / 6)
        if anchor is None:
            break
        before, best = best, Refined(anchor.params, weights, float(sigma))
        moved, residuals = residuals, problem.residuals(best.params)
        moved = np.where(weights > 0, moved - residuals, 0) / sigma
        if weights @ moved**2 / weights.sum() + (sigma / before.sigma - 1) ** 2 / 25 < _SETTLED**2:
            break
    return best


def with_weights(problem: Problem, weights: Array) -> Problem:
    """The problem on the points that have weight. The weights are of the squared residuals."""
    rows = np.flatnonzero(weights)
    return problem.take(rows).weighted(np.sqrt(weights[rows]))


def _typical(weights: Array) -> float:
    """With weights over this, the least-squares errors are those of the weighted fit."""
    return float(weights @ weights / (weights.sum() or 1)) or 1.0
