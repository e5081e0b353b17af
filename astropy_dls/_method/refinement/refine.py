"""Take back the good points that the method trims, drop whole features, and refit."""

from typing import NamedTuple

import numpy as np

from ..problems.design import Array
from ..problems.noise import CORE, CORE_VARIANCE
from ..problems.nonlinear import CurveProblem
from ..problems.problem import Problem
from ..problems.sample import Sample
from ..published.choice import Choice
from ..published.collection import SPARE_POINTS
from ..safeguard.lines import line_bodies
from .features import Noise, clear_of_features, correlation

_ROUNDS = 12
_SETTLED = 0.03  # in sigma: a round that moves the curve by less than this is the last
_FEW = 40  # points a parameter: with fewer, the fit's own error counts in a point's distance
_SHORTEST_ROW = 8  # of an image


class Refined(NamedTuple):
    params: Array
    used: Array
    subset: Problem
    sigma: float


def refine(
    problem: Problem, sample: Sample, choice: Choice, sigma: float, floor: float, side: int
) -> Refined:
    n, m = len(problem), len(choice.params)
    best = Refined(choice.params, choice.close, choice.subset, sigma)
    residuals = problem.residuals(best.params)
    measured = np.ones(n, dtype=bool) if choice.padding is None else ~choice.padding
    n_measured = int(np.count_nonzero(measured))
    used = (np.abs(residuals) <= CORE * sigma) & measured
    held = np.zeros(n, dtype=bool) if choice.held is None else choice.held
    if isinstance(problem, CurveProblem):  # a line of the model is no feature, even if it misfits
        held = held | (used & line_bodies(problem, best.params))
    holding, silent = held.any(), np.flatnonzero(held | ~measured)
    sequences = _sequences(sample)
    correlations = [np.empty(0) for _ in sequences]
    z = residuals / sigma

    for _ in range(_ROUNDS):
        z[silent] = 0
        if n_measured < _FEW * m:
            jacobian = problem.jacobian(best.params)
            leverage = jacobian.variance(jacobian.weighted(best.used).whitening)
            z /= np.sqrt(1 + leverage * ~best.used)
        n_used = int(np.count_nonzero(used))
        cut = CORE * (1 + 2.5 / max(n_used - m, 1))  # Student's t, to first order
        excess = (2 * int(np.count_nonzero((z > 0) > used)) - (n_measured - n_used)) / n_measured
        used = (np.abs(z) <= cut) & measured
        for (order, length), known in zip(sequences, correlations, strict=True):
            # Rows and columns share the odds of a feature. Given them in full, the two would cut so
            # much noise on one side that the curve sank, which would raise the odds again.
            noise, per_axis = Noise(cut, excess / len(sequences), known), m ** (1 / len(sequences))
            used[order] &= clear_of_features(z[order], noise, side, length, per_axis)
        used |= held
        if len(rows := used.nonzero()[0]) < m + SPARE_POINTS:
            break
        subset = problem.take(rows)
        anchor = subset.anchor(best.params, _SETTLED / 30)
        if anchor is None:
            break

        rest = anchor.residuals[~held[used]] if holding else anchor.residuals
        peak = np.abs(rest).max(initial=floor)
        rest = rest / peak  # so that its squares neither overflow nor vanish
        spread = np.sqrt(rest @ rest / max(len(rest) - m, 1) / CORE_VARIANCE)
        before, best = best, Refined(anchor.params, used, subset, max(float(peak * spread), floor))
        moved, residuals = residuals, problem.residuals(best.params)
        moved = (moved - residuals).take(rows) / best.sigma
        z, lags = residuals / best.sigma, [len(known) for known in correlations]
        correlations = [correlation(z[order], (used > held)[order]) for order, _ in sequences]
        if (
            moved @ moved < _SETTLED**2 * len(rest)
            and abs(best.sigma / before.sigma - 1) < _SETTLED
            and all(len(new) <= 2 * old for new, old in zip(correlations, lags, strict=True))
        ):
            break
    return best


def _sequences(sample: Sample) -> list[tuple[Array | slice, int]]:
    """The orders in which points are neighbours, each with the length of its rows."""
    if len(sample.inputs) == 1:
        return [(slice(None), len(sample.values))]
    if not sample.inputs:
        return []
    x, y = sample.inputs
    by_column = np.argsort(x, kind="stable")
    lengths = [len(x) // len(np.unique(line)) for line in (y, x[by_column])]
    if min(lengths) < _SHORTEST_ROW:
        return []  # scattered points
    return [(slice(None), lengths[0]), (by_column, lengths[1])]
