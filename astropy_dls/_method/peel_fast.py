"""The same collection as `peel_plain`, found by the kernel between a few anchor fits."""

from functools import partial

import numpy as np

from . import _kernel
from .collection import EXACT_ROUNDINGS, SPARE_POINTS, TIE, TIE_ROUNDINGS, Collection, exact_row
from .design import GRAM_RESOLUTION, Array, Design
from .problem import Anchor, Fit, LinearProblem, Problem

# A linearised model may be wrong by this share of the width. Only points that near to the edge
# of a subset can change places, and the error is far smaller by the time of the best subset.
_LINEARITY = 0.02


def peel_fast(
    problem: Problem, params: Array, removal: float, lazy: bool = False, threshold: float = np.inf
) -> Collection:
    """Remove layer after layer of the farthest points.

    D_2 cannot exceed a subset's size. If ``lazy``, the subsets of a linear problem that are too
    small to be the densest are left for `Collection.completed`. ``threshold`` is that of a layer
    already under way.
    """
    smallest, densest = len(params) + SPARE_POINTS, 0.0 if lazy and problem.linear else -1.0
    inside = np.arange(len(problem))
    layer = np.zeros(len(problem), dtype=np.intc)
    rows = [np.empty((0, 3))]
    guesses = {0: params}
    count, failure, tail = 0, "", None
    reach = np.inf  # the RMS movement of the curve over which the linearisation is trusted
    anchor = problem.anchor(params, _LINEARITY / 4)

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
        if not problem.linear and count == 0 and reach == np.inf:
            reach = width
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
            reach * root_n / width,
            smallest,
            densest,
        )
        kept = np.flatnonzero(left_at == -2)
        rest = problem.take(kept)
        start = anchor.params + width * (to_params @ shift)
        next_anchor = None
        densest = found[:, 2].max(initial=densest) if densest >= 0 else densest
        if smallest <= len(kept) < densest:
            assert isinstance(rest, LinearProblem)
            tail = inside[kept], partial(_tail, rest.design, rest.target, removal, next_threshold * width)
        elif len(kept) >= smallest:
            next_anchor = rest.anchor(start, _LINEARITY / 4)
            failure = "" if next_anchor else "the engine found no fit"

        if not problem.linear and next_anchor is not None:
            expected = (target - basis.dot(shift))[kept]
            error = np.abs(_settled(next_anchor) / width - expected).max()
            excess = error / (_LINEARITY * abs(next_threshold))
            moved = min(reach, width * float(np.linalg.norm(shift)) / root_n)
            if excess > 1 and steps > 1:
                reach = moved * min(0.5, 0.7 / np.sqrt(excess))  # the error is of second order
                continue
            reach = max(moved, _LINEARITY * width * abs(next_threshold) / 4)
            reach *= np.clip(0.7 / np.sqrt(excess), 0.5, 8)

        found[:, 1] *= width
        rows.append(found)
        left_at[kept] = len(found) - 1
        layer[inside] = count + left_at
        count += len(found)
        threshold = next_threshold * width
        inside, problem, anchor = inside[kept], rest, next_anchor

    if count == 0 and len(rows) == 1:
        failure = failure or "the engine found no fit"
    return Collection.from_rows(layer, np.concatenate(rows), guesses, failure, tail)


def _tail(design: Design, target: Array, removal: float, threshold: float) -> Collection:
    problem = LinearProblem(design, target, lambda _, start: Fit(start))  # anchors need no engine
    return peel_fast(problem, np.zeros(design.n_columns), removal, threshold=threshold)


def _settled(anchor: Anchor) -> Array:
    """The residuals after the small step that an anchor leaves untaken."""
    return anchor.residuals - anchor.jacobian.dot(anchor.jacobian.solve(anchor.residuals))
