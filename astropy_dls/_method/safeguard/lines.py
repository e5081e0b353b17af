"""Lines that the model has, but that peeling lost."""

from typing import NamedTuple

import numpy as np

from ..problems.design import Array
from ..problems.noise import CORE
from ..problems.nonlinear import CurveProblem

_BODY = 0.1  # a line's body is where it is above this share of its peak
_LOCAL = 1 / 3  # and it is a line, not a continuum, if the body has under this share of the points
_DESCRIBED = 0.6  # a fit has kept a line if this share of the body lies in the noise around it
# A slightly wrong profile misses by less than this share of the peak. A Gaussian on a Lorentzian,
# as wrong as is usual, misses by an eighth.
_MISS = 0.25
_DIFFERENT = 0.15  # of the peak: two fits nearer than this are the same line
# A core is the points above this share of the highest. It was cut off, as by saturation, if a
# profile with a ceiling fits so many times more closely. Two horns or round shoulders gain less.
_TOP, _CLOSER = 0.85, 6
_SHAPE_PARAMS, _ROUNDS = 3, 6


class Lines(NamedTuple):
    params: Array
    used: Array
    body: Array  # of the lines that were lost


def lost_lines(
    problem: CurveProblem, amplitudes: Array, params: Array, start: Array, sigma: float
) -> Lines | None:
    """A fit from the first guess that keeps a line which ``params`` lost, if it lost one."""
    near = np.abs(problem.residuals(params)) <= CORE * sigma
    guessed, fitted = (_doubtful(_peaks(problem, p, amplitudes) > 0, near) for p in (start, params))
    search = _Search(amplitudes, guessed | fitted, sigma, max(near.mean(), 0.5))
    found = search.fit(problem, start) if search.doubtful.any() else None
    if found is None:
        return None
    rows, part = np.arange(len(problem)), problem
    for line in np.flatnonzero(search.doubtful).tolist():
        if flanks := search.without_core(part, found, line):
            kept, found = flanks
            rows, part = rows[kept], part.take(kept)
    if not search.lost(part, params, found.params).any():
        return None
    used, body = np.zeros((2, len(problem)), dtype=bool)
    used[rows], body[rows] = found.used, found.body
    return Lines(found.params, used, body)


def has_collapsed(problem: CurveProblem, amplitudes: Array, params: Array, start: Array) -> bool:
    """Whether a line that was guessed to be resolved has fewer points than parameters."""
    fitted, guessed = ((_peaks(problem, p, amplitudes) > 0).sum(axis=1) for p in (params, start))
    return bool(((fitted > 0) & (fitted < _SHAPE_PARAMS) & (guessed > _SHAPE_PARAMS)).any())


def line_bodies(problem: CurveProblem, params: Array) -> Array:
    """The points in the body of any of the model's lines."""
    amplitudes = problem.amplitudes(params)
    return _peaks(problem, params, amplitudes).sum(axis=0) > 0


def _heights(problem: CurveProblem, params: Array, amplitudes: Array) -> Array:
    """For each amplitude a row: what it adds to the model."""
    return problem.components(params, amplitudes) * params[amplitudes, None] / problem.weights


def _peaks(problem: CurveProblem, params: Array, amplitudes: Array) -> Array:
    """For each amplitude a row: the line's peak, weighted, over its body; zeros if no line."""
    heights = np.abs(_heights(problem, params, amplitudes))
    peak = heights.max(axis=1, keepdims=True)
    body = heights > _BODY * peak
    at_an_end = (heights[:, [0, -1]] == peak).any(axis=1, keepdims=True)  # a steep continuum
    local = (body.mean(axis=1, keepdims=True) < _LOCAL) & ~at_an_end
    return np.where(body & local, peak * problem.weights, 0.0)


def _doubtful(bodies: Array, near: Array) -> Array:
    """The lines that lie mostly outside the noise, or are narrow enough to fit any spike."""
    spare = bodies.sum(axis=1) - _SHAPE_PARAMS
    few = bodies @ (1 * near) - _SHAPE_PARAMS < _DESCRIBED * spare
    return bodies.any(axis=1) & (few | (spare <= 0))


class _Search(NamedTuple):
    amplitudes: Array
    doubtful: Array  # among the amplitudes
    sigma: float
    share: float  # of the points, to be kept in any case

    def fit(self, problem: CurveProblem, params: Array) -> Lines | None:
        """Fit the points that are in the noise, or in a line's body and not far from it."""
        used = np.zeros(len(problem), dtype=bool)
        peaks = _peaks(problem, params, self.amplitudes).max(axis=0)
        for round_ in range(_ROUNDS):
            distances = np.abs(problem.residuals(params))
            if round_ == 0:  # the first guess may be well off, in the sound lines too
                allowed = np.maximum(2 * peaks, np.median(distances))
            else:  # wrong wings can lift most of the points out of the noise, so keep a share
                noise = max(CORE * self.sigma, np.quantile(distances, self.share))
                allowed = np.maximum(_MISS * peaks, noise)
            used, before = distances <= allowed, used
            if round_ > 1 and np.array_equal(used, before):
                break
            anchor = problem.take(np.flatnonzero(used)).anchor(params)
            if anchor is None:
                return None
            params = anchor.params
            loose = self.doubtful | (round_ == 0)
            peaks = _peaks(problem, params, self.amplitudes)[loose].max(axis=0)
        return Lines(params, used, peaks > 0)

    def lost(self, problem: CurveProblem, params: Array, trial: Array) -> Array:
        """Which lines ``trial`` describes and ``params`` does not."""
        peaks = _peaks(problem, trial, self.amplitudes)
        before, rest = problem.residuals(params), problem.residuals(trial)
        body, miss, cut = peaks > 0, _MISS * peaks, CORE * self.sigma
        kept = (np.abs(rest) < miss).sum(axis=1)
        bright = (kept >= (np.abs(before) < miss).sum(axis=1)) & (
            kept >= _DESCRIBED * body.sum(axis=1)
        )
        # A faint line's misfit is hidden in the noise, so it is judged as noise is.
        gain = body @ (np.fmin((before / cut) ** 2, 1) - np.fmin((rest / cut) ** 2, 1))
        faint = (gain > 1) & ~_doubtful(body, np.abs(rest) <= cut)
        return (
            self.doubtful
            & (body.sum(axis=1) > _SHAPE_PARAMS)
            & (body & (np.abs(rest - before) > _DIFFERENT * peaks)).any(axis=1)
            & np.where(miss.max(axis=1) > cut, bright, faint)
        )

    def without_core(
        self, problem: CurveProblem, found: Lines, line: int
    ) -> tuple[Array, Lines] | None:
        """The rows outside a line's core and the fit to them, if that core was cut off."""
        heights = _heights(problem, found.params, self.amplitudes)[line]
        sign = np.sign(heights[np.abs(heights).argmax()])
        heights, rest = sign * heights, sign * problem.residuals(found.params) / problem.weights
        body, seen = heights > _BODY * heights.max(), heights + rest
        core = body & (np.maximum(seen, heights) > _TOP * seen[body & found.used].max(initial=0))
        if (body & ~core).sum() < 2 * _SHAPE_PARAMS or core.sum() < 2:
            return None
        ceiling = np.median(seen[core])
        kept = np.flatnonzero(~core)
        other = self.fit(problem.take(kept), found.params)
        if other is None:
            return None
        after = sign * problem.residuals(other.params) / problem.weights
        after = np.maximum(after, seen - ceiling)  # of the profile, cut off at the ceiling
        with_cut, without = np.quantile(np.abs([after[body], rest[body]]), 0.9, axis=1)
        return (kept, other) if _CLOSER * with_cut < without else None
