"""Lines that the model has, but that peeling lost."""

from typing import NamedTuple

import numpy as np

from .design import Array
from .noise import CORE
from .nonlinear import CurveProblem

_BODY = 0.1  # a line's body is where it is above this share of its peak
_LOCAL = 1 / 3  # and it is a line, not a continuum, if the body has under this share of the points
_DESCRIBED = 0.6  # a fit has kept a line if this share of the body lies in the noise around it
# A slightly wrong profile misses by less than this share of the peak. A Gaussian on a Lorentzian,
# as wrong as is usual, misses by an eighth.
_MISS = 0.25
_DIFFERENT = 0.15  # of the peak: two fits nearer than this are the same line
_SHAPE_PARAMS, _ROUNDS = 3, 6


class Lines(NamedTuple):
    params: Array
    used: Array
    body: Array  # of the lines that were lost


def lost_lines(
    problem: CurveProblem, params: Array, start: Array, whole: Array, sigma: float
) -> Lines | None:
    """A fit that keeps a line which ``params`` lost, if it lost one.

    ``start`` is the first guess and ``whole`` the fit to all points: two witnesses to the line.
    """
    amplitudes = problem.amplitudes(start)
    if not amplitudes.any():
        return None
    residuals = problem.residuals(params)
    near = np.abs(residuals) <= CORE * sigma
    for witness, judged in ((start, start), (whole, params)):
        bodies = _peaks(problem, judged, amplitudes) > 0
        size = bodies.sum(axis=1)
        doubtful = (size > 0) & (
            bodies @ (1 * near) - _SHAPE_PARAMS < _DESCRIBED * (size - _SHAPE_PARAMS)
        )
        doubtful |= (size > 0) & (size <= _SHAPE_PARAMS)
        if not doubtful.any():
            continue
        found = _fit_loosely(problem, witness, amplitudes, doubtful, sigma, max(near.mean(), 0.5))
        if found is None:
            continue
        trial, used = found
        peaks, rest = _peaks(problem, trial, amplitudes), problem.residuals(trial)
        body, miss = peaks > 0, _MISS * peaks
        lost = (
            doubtful
            & (body.sum(axis=1) > _SHAPE_PARAMS)
            & (miss.max(axis=1) > CORE * sigma)
            & (body & (np.abs(rest - residuals) > _DIFFERENT * peaks)).any(axis=1)
            & ((np.abs(rest) < miss).sum(axis=1) >= (np.abs(residuals) < miss).sum(axis=1))
            & ((np.abs(rest) < miss).sum(axis=1) >= _DESCRIBED * body.sum(axis=1))
        )
        if lost.any():
            return Lines(trial, used, body[doubtful].any(axis=0))
    return None


def line_bodies(problem: CurveProblem, params: Array) -> Array:
    """The points in the body of any of the model's lines."""
    amplitudes = problem.amplitudes(params)
    return _peaks(problem, params, amplitudes).sum(axis=0) > 0


def _peaks(problem: CurveProblem, params: Array, amplitudes: Array) -> Array:
    """For each amplitude a row: the line's peak, weighted, over its body; zeros if no line."""
    heights = np.abs(problem.components(params, amplitudes) * params[amplitudes, None])
    heights /= problem.weights
    peak = heights.max(axis=1, keepdims=True)
    body = heights > _BODY * peak
    at_an_end = (heights[:, [0, -1]] == peak).any(axis=1, keepdims=True)  # a steep continuum
    local = (body.mean(axis=1, keepdims=True) < _LOCAL) & ~at_an_end
    return np.where(body & local, peak * problem.weights, 0.0)


def _fit_loosely(
    problem: CurveProblem,
    params: Array,
    amplitudes: Array,
    which: Array,
    sigma: float,
    share: float,
) -> tuple[Array, Array] | None:
    """Fit the points that are in the noise, or in a line's body and not far from it."""
    used = np.zeros(len(problem), dtype=bool)
    for round_ in range(_ROUNDS):
        distances = np.abs(problem.residuals(params))
        peaks = _peaks(problem, params, amplitudes)[which].max(axis=0)
        if round_ == 0:  # the first guess may be well off
            allowed = np.maximum(2 * peaks, np.median(distances))
        else:  # wrong wings can lift most of the points out of the noise, so keep a share
            allowed = np.maximum(_MISS * peaks, max(CORE * sigma, np.quantile(distances, share)))
        used, before = distances <= allowed, used
        if np.array_equal(used, before):
            break
        anchor = problem.take(np.flatnonzero(used)).anchor(params)
        if anchor is None:
            return None
        params = anchor.params
    return params, used
