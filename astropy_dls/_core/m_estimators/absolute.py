"""Least absolute deviations, by linear programming."""

import numpy as np
import scipy

from ..problems import Array, Design, Fit, Problem

_WARM_ROUNDS, _HALVINGS = 8, 30
_STALLED = 1e-12  # a relative fall in the sum of absolute residuals that ends the iteration


def least_absolute(problem: Problem, params: Array, maxiter: int) -> tuple[Fit, int]:
    """The fit, and the number of linear programs that it took."""
    residuals = problem.residuals(params)
    for iteration in range(1, maxiter + 1):
        step = _step(problem.linearise(params, residuals).jacobian, residuals)
        if step is None:
            return Fit(params, "the linear program failed"), iteration
        total, gain = np.minimum(np.abs(residuals), np.median(np.abs(residuals))).sum(), 0.0
        for _ in range(_HALVINGS):
            trial = problem.clip(params + step)
            rest = problem.residuals(trial)
            gain = np.sum(np.abs(residuals) - np.abs(rest))
            if gain > 0 or problem.linear:
                params, residuals = trial, rest
                break
            step = step / 2
        if not gain > _STALLED * total:
            return Fit(params), iteration
    return Fit(params, f"it was still moving after {maxiter} iterations"), maxiter


def _step(design: Design, target: Array) -> Array | None:
    """The exact solution of the linear problem.

    Only the signs of the far points matter. So after a rough fit by reweighting, the program is
    solved on the nearest points, and on more of them until the far ones keep their signs.
    """
    whitening, rough = design.whitening, design.solve_absolute(target, _WARM_ROUNDS, 0.1)
    rest = target - design.dot(rough)
    if not rest.any() or not whitening.size:
        return rough

    order, count = np.argsort(np.abs(rest)), int(10 * np.sqrt(whitening.shape[1] * len(rest)))
    count = min(count, (len(rest) + 1) // 2)
    while True:
        rows, signs = order[:count], np.sign(rest)
        signs[rows] = 0
        scale = np.median(np.abs(rest[rows])) or np.abs(rest[rows]).max() or 1.0
        stretch = np.sqrt(len(rest))
        result = scipy.optimize.linprog(  # the dual program: its multipliers are the coefficients
            -np.clip(rest[rows] / scale, -1e9, 1e9),
            A_eq=stretch * whitening.T @ design.take(rows).columns(),
            b_eq=-stretch * design.transpose_dot(signs) @ whitening,
            bounds=(-1, 1),
        )
        if result.success:
            step = whitening @ result.eqlin.marginals * (-scale * stretch)
            if (signs * (rest - design.dot(step)) >= 0).all():
                return rough + step
        if count >= len(rest):
            return None
        count *= 2
