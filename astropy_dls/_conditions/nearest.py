"""The least corrections that make each row obey the conditions (Britt & Luecke 1973)."""

from typing import NamedTuple

import numpy as np

from .._core.problems import EPS, Array
from .equations import Equations
from .inputs import LEAST_EIGENVALUE

_ROUNDS, _HALVINGS = 80, 12
# In units of a row's distance, or of a parameter's error: an iteration ends on a step below the
# first, and has converged if it can get no further with one below the second.
SETTLED, NEAR_ENOUGH = 1e-7, 1e-2


class Nearest(NamedTuple):
    """The problem linearised at the corrected observations. Rows are on the last axis."""

    params: Array
    residuals: Array  # of each equation, with unit variance; their squares sum to chi^2
    slopes: Array  # for each name, of minus the residuals
    corrections: Array
    rounding: Array  # of each row's residuals
    lost: Array  # rows whose nearest point was not found
    accuracy: float
    whitening: Array


def nearest(equations: Equations, params: Array) -> Nearest:
    """Move each row to the nearest point of the conditions' tangent until it stays there.

    Every search starts from the observations, so the result depends on the parameters alone.
    """
    observed, root = equations.observed, equations.root
    shift = np.zeros_like(observed)  # the corrections, with unit covariance
    step, before = np.zeros_like(shift), np.zeros(1)
    searching = np.ones(observed.shape[1], dtype=bool)
    terms = np.abs(params)[equations.layout.places]
    for _ in range(_ROUNDS):
        points = observed + _times(root, shift)
        slopes = equations.slopes(params, points)
        gradient = np.einsum("jen,jkn->ekn", slopes.by_column, root)
        whitening = _whitening(gradient)
        tangent = np.einsum("efn,fkn->ekn", whitening, gradient)
        misfit = _times(whitening, slopes.values)
        residuals = misfit - _times(tangent, shift)
        move = -_times_transposed(tangent, residuals) - shift

        size = np.einsum("jen,jn->en", np.abs(slopes.by_column), np.abs(points))
        size += np.einsum("jen,jn->en", np.abs(slopes.by_parameter), terms)
        rounding = EPS * _times(np.abs(whitening), size).max(axis=0)
        distance, length, off = np.sqrt(_dot(residuals)), _dot(move), _dot(misfit)
        blur = 32 * rounding * (distance + 32 * rounding)
        tolerance = max(SETTLED, 3 * slopes.accuracy)
        searching &= length > (tolerance * distance) ** 2 + blur

        # Beside a bend the tangent overshoots. How it turned in the last step gives the curvature.
        turn = _times_transposed(gradient - before, _times_transposed(whitening, residuals))
        bend = np.where(_dot(turn, step) > 0, turn / np.sqrt(_dot(turn, step)), 0.0)
        along = bend - _times_transposed(tangent, _times(tangent, bend))
        move = move - along * _dot(bend, move) / (1 + _dot(along))
        end, before = shift + move, gradient
        if not searching.any():
            break

        # A move must lower the augmented Lagrangian, or be mostly towards the conditions and
        # bring them nearer.
        multipliers = residuals - _times(tangent, bend) * _dot(bend, move)
        promise = _dot(move) + _dot(bend, move) ** 2 + off
        stride, pending = np.ones(len(length)), searching.copy()
        for _ in range(_HALVINGS):
            step = np.where(searching, stride * move, 0.0)
            trial = equations.values(params, observed + _times(root, shift + step))
            trial = _times(whitening, trial)
            rise = _dot(shift + step / 2, step)
            rise += _dot(multipliers + (trial + misfit) / 2, trial - misfit)
            pending &= ~(rise <= -0.3 * stride * promise)
            pending &= ~((2 * off > length) & (_dot(trial) <= (1 - stride / 2) ** 2 * off))
            if not pending.any():
                break
            stride[pending] /= 2
        searching &= ~pending
        shift = np.where(searching, shift + step, shift)

    lost = ~(length <= (NEAR_ENOUGH * distance) ** 2 + blur)
    jacobian = -np.einsum("efn,jfn->jen", whitening, slopes.by_parameter)
    return Nearest(
        params, residuals, jacobian, _times(root, end), rounding, lost, slopes.accuracy, whitening
    )


def at_observations(equations: Equations, params: Array, model: Nearest) -> Nearest:
    """The conditions at the observations themselves, with their errors held at those of a model."""
    slopes = equations.slopes(params, equations.observed)
    return model._replace(
        params=params,
        residuals=_times(model.whitening, slopes.values),
        slopes=-np.einsum("efn,jfn->jen", model.whitening, slopes.by_parameter),
        accuracy=slopes.accuracy,
    )


def _whitening(tangent: Array) -> Array:
    """For each row, a matrix that makes its equations independent and of unit variance.

    The symmetric root of their correlation keeps each as like itself as can be, in any units.
    """
    spread = np.sqrt(np.einsum("ekn,ekn->en", tangent, tangent))
    spread[spread == 0] = np.nan
    if len(tangent) == 1:
        return 1 / spread[None]
    unit = np.nan_to_num(tangent / spread[:, None])
    squares, vectors = np.linalg.eigh(np.einsum("ekn,fkn->nef", unit, unit))
    roots = np.where(squares > LEAST_EIGENVALUE, squares, np.nan) ** -0.5
    return np.einsum("nei,ni,nfi->efn", vectors, roots, vectors) / spread


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijn,jn->in", matrices, vectors)


def _times_transposed(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijn,in->jn", matrices, vectors)


def _dot(left: Array, right: Array | None = None) -> Array:
    return np.einsum("in,in->n", left, left if right is None else right)
