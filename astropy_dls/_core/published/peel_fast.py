"""The same collection as `peel_plain`, found by the kernel between a few anchor fits."""

from functools import partial

import numpy as np

from ..problems import (
    EPS,
    GRAM_RESOLUTION,
    Anchor,
    Array,
    LinearProblem,
    Problem,
    solve_directly,
    spread_rows,
)
from . import _kernel
from .collection import EXACT_ROUNDINGS, SPARE_POINTS, TIE, TIE_ROUNDINGS, Collection, exact_row

# A linearised model may be wrong by this share of the width. Only points that near to the edge
# of a subset can change places, and the error is far smaller by the time of the best subset.
_LINEARITY = 0.02
# Calls of the engine after the first. A fit that needs more has a parameter that runs away, such as
# the width of a line that is not there, and would cost the engine dear every time.
_PATIENCE = 2
# Of Gaussian noise, a subset of this many times the best density has 0.8 of that density. With many
# points the rest is judged on a sample, whose densities are good to 2%.
_EARLY, _MANY, _SAMPLE = 2.6, 20_000, 4000
_CONTENDER = 0.9  # of the best density: a sample that reaches this may hide a denser subset


def peel_fast(
    problem: Problem,
    params: Array,
    removal: float,
    lazy: bool = False,
    threshold: float = np.inf,
    to_beat: float = 0.0,
    sampled: bool = False,
) -> Collection:
    """Remove layer after layer of the farthest points.

    D_2 cannot exceed a subset's size. If ``lazy``, the subsets that are too small to be the
    densest, or to reach ``to_beat``, are left for `Collection.completed`, which finds them on the
    model as linearised at that point. ``threshold`` is that of a layer already under way.
    If ``sampled``, so are those of many points that a sample shows to be far from the densest.
    """
    smallest, densest = len(params) + SPARE_POINTS, to_beat if lazy else -1.0
    inside = np.arange(len(problem))
    layer = np.zeros(len(problem), dtype=np.intc)
    rows = [np.empty((0, 3))]
    guesses = {0: params}
    count, failure, tail, patience = 0, "", None, _PATIENCE
    early = _EARLY if sampled and lazy and len(problem) > _MANY and problem.linear else 1.0
    radius = np.inf  # moving the curve by an RMS of s puts the linearisation off by s^2 / radius
    anchor = problem.anchor(params, _LINEARITY / 4)
    at_first = np.empty(0) if problem.linear else problem.residuals(params)

    while anchor is not None:
        guesses[count] = anchor.params
        width = np.abs(anchor.residuals).max()
        rounding = problem.rounding(anchor.params, anchor.jacobian)
        if width <= EXACT_ROUNDINGS * rounding:
            layer[inside] = count
            rows.append(np.array([exact_row(len(inside))]))
            break

        basis, to_params = anchor.jacobian.conditioned()
        if basis.n_columns == 0:
            failure = "the model does not depend on its parameters there"
            break
        if not problem.linear and radius == np.inf:
            radius = width
        target = anchor.residuals / width  # so that squares neither overflow nor vanish
        root_n = np.sqrt(len(inside))
        left_at, found, next_threshold, shift, steps = _kernel.peel(
            basis.values,
            basis.first,
            basis.n_columns,
            target,
            threshold / width,
            removal * (1 - TIE),
            TIE_ROUNDINGS * rounding / width,
            EXACT_ROUNDINGS * rounding / width,
            0.0 if basis.first is None else GRAM_RESOLUTION,
            root_n * np.sqrt(_LINEARITY * radius / width / 3),
            smallest,
            densest,
            early,
        )
        kept = np.flatnonzero(left_at == -2)
        if len(kept) == len(inside):
            failure = "the normal equations could not be solved"
            break
        rest = problem.take(kept)
        start = anchor.params + width * (to_params @ shift)
        next_anchor = None
        densest_now = found[:, 2].max(initial=densest) if lazy else densest
        hopeless = len(kept) < densest_now
        if not hopeless and len(kept) < early * densest_now:
            early, few = 1.0, rest.take(spread_rows(len(kept), _SAMPLE))
            sample = peel_fast(few, start, removal, lazy)
            reached = sample.spread.max(initial=0) * len(kept) / len(few)
            hopeless = reached < _CONTENDER * densest_now
        if problem.linear and smallest <= len(kept) and hopeless:
            start = np.zeros(len(start))  # the tail makes its own fit, if it is ever asked for
            next_anchor = Anchor(start, rest.residuals(start), rest.jacobian(start))
        elif len(kept) >= smallest:
            if not problem.linear:
                # A step along a nearly flat direction can go anywhere, and so can a fit to a
                # huge outlier that has just gone.
                starts = [problem.clip(start), anchor.params, params]
                left = rest.residuals(starts[0]), anchor.residuals[kept], at_first[inside[kept]]
                misfits = np.fmin([each @ each for each in left], np.inf)
                start = starts[int(misfits.argmin())]
            next_anchor = rest.anchor(start, _LINEARITY / 4, patience > 0)
            patience -= next_anchor is not None and next_anchor.hard
            failure = "" if next_anchor else "the engine found no fit"

        if not problem.linear and next_anchor is not None:
            expected = (target - basis.dot(shift))[kept]
            error = np.abs(_converged_residuals(next_anchor) / width - expected).max()
            wrong = error > _LINEARITY * abs(next_threshold) and steps > 1
            seen = width * (shift @ shift) / len(inside) / error
            radius = min(seen, radius / 2) if wrong else np.clip(seen, radius / 2, 30 * radius)
            if wrong:
                continue

        found[:, 1] *= width
        rows.append(found)
        left_at[kept] = len(found) - 1
        layer[inside] = count + left_at
        count += len(found)
        threshold = next_threshold * width
        inside, problem, anchor, densest = inside[kept], rest, next_anchor, densest_now
        if anchor is not None and hopeless:
            tail = inside, partial(_tail, anchor, removal, threshold)
            break

    if count == 0 and len(rows) == 1:
        failure = failure or "the engine found no fit"
    return Collection.from_rows(layer, np.concatenate(rows), guesses, failure, tail)


def _tail(anchor: Anchor, removal: float, threshold: float) -> Collection:
    target = anchor.residuals + anchor.jacobian.dot(anchor.params)  # as large as the data were
    problem = LinearProblem(anchor.jacobian, target, solve_directly)
    return peel_fast(problem, anchor.params, removal, threshold=threshold)


def _converged_residuals(anchor: Anchor) -> Array:
    """The residuals after the small step that an anchor leaves untaken."""
    return anchor.residuals - anchor.jacobian.dot(anchor.jacobian.solve(anchor.residuals))


def peel_level(values: Array, removal: float) -> Collection:
    """The collection for a constant. The farthest point is then at an end of the sorted values."""
    order = values.argsort()
    rules = removal * (1 - TIE), TIE_ROUNDINGS * EPS, EXACT_ROUNDINGS * EPS, 1 + SPARE_POINTS
    ranked, rows = _kernel.peel_sorted(values[order], *rules)
    if rows[-1, 1] == 0:
        rows[-1] = exact_row(rows[-1, 0])
    layer = np.empty_like(ranked)
    layer[order] = ranked
    return Collection.from_rows(layer, rows, {})
