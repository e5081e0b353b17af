"""Errors in x as well as y: a point's residual is its Mahalanobis distance from the curve."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from .collection import SPARE_POINTS
from .design import EPS, Array, Design
from .noise import CORE, core_sigma, noise_floor
from .nonlinear import CurveProblem
from .problem import Problem
from .published import Settings, choose
from .sample import Sample

_SLOPE_STEP = 1e-4  # in units of the error in x
# The search for the nearest point ends when it could gain only this share of the squared
# distance, which is a little above rounding.
_NEAREST, _ROUNDS = 1e-14, 60
_REFITS = 3  # of a core: its members hardly change after the second


@dataclass(frozen=True)
class OrthogonalProblem(CurveProblem):
    x_err: Array
    correlation: Array
    y_err: Array  # `weights` is 1/y_err times any further weights

    def take(self, rows: Array) -> Self:
        errors = {name: getattr(self, name)[rows] for name in ("x_err", "correlation", "y_err")}
        return replace(super().take(rows), **errors)

    def residuals(self, params: Array) -> Array:
        return self._nearest(params)[1] * self.weights * self.y_err

    def jacobian(self, params: Array) -> Design:
        # The nearest point moves with the parameters, but to first order the distance does not
        # notice.
        nearest, _, spread = self._nearest(params)
        return self._jacobian((nearest,), params, self.weights * self.y_err / spread)

    def upright(self, params: Array) -> CurveProblem:
        """The problem with no errors in x, and those in y widened to match at ``params``."""
        parts = {field.name: getattr(self, field.name) for field in fields(CurveProblem)}
        weights = self.weights * self.y_err / self._nearest(params)[2]
        return replace(CurveProblem(**parts), weights=weights)

    def _nearest(self, params: Array) -> tuple[Array, Array, Array]:
        """The x of the nearest point of the curve, the signed distance, and the error in y there.

        Each round moves to the nearest point of the tangent, less far if that led no nearer.
        """
        x, y, x_err, y_err, rho = (
            *self.inputs,
            self.values,
            self.x_err,
            self.y_err,
            self.correlation,
        )
        step = np.maximum(_SLOPE_STEP * x_err, 1e3 * EPS * np.abs(x) + 1e-300)

        def squared(shift: Array) -> tuple[Array, Array]:
            gap = y - self.function((x + shift * x_err,), params)
            return shift**2 + (gap / y_err + rho * shift) ** 2 / (1 - rho**2), gap

        shift, stride = np.zeros(len(x)), np.ones(len(x))  # in units of x_err
        least, gap = squared(shift)
        for _ in range(_ROUNDS):
            nearest = x + shift * x_err
            above, below = nearest + step, nearest - step
            slope = self.function((above,), params) - self.function((below,), params)
            slope = np.nan_to_num(slope / (above - below))
            rise = slope * x_err
            variance = y_err**2 + rise**2 - 2 * rho * rise * y_err
            misfit = gap + rise * shift
            move = (rise - rho * y_err) * misfit / variance - shift
            promise = stride * move**2 * variance / (y_err**2 * (1 - rho**2))
            rounding = EPS * (np.abs(y) + np.abs(slope * x)) / y_err
            searching = promise > _NEAREST * least + 4 * rounding * (np.sqrt(least) + rounding)
            if not searching.any():
                break
            move = np.where(searching, stride * move, 0.0)
            trial, trial_gap = squared(shift + move)
            # A parabola through what was found gives the stride that suits the curve's bend.
            best = promise / np.maximum(trial - least + 2 * promise, promise / 4)
            stride = np.where(searching, np.minimum(stride * np.fmax(best, 0.1), 1), stride)
            nearer = trial <= least
            shift, least = shift + nearer * move, np.where(nearer, trial, least)
            gap = np.where(nearer, trial_gap, gap)
        return nearest, np.copysign(np.sqrt(least), misfit), np.sqrt(variance)


class Untipped(NamedTuple):
    params: Array
    close: Array
    sigma: float


def untipped(
    problem: Problem, upright: Problem, start: Array, sample: Sample, params: Array, sigma: float
) -> Untipped | None:
    """A clearly tighter fit than ``params``, if outliers have tipped that one over.

    Steepening a curve widens every point's error, until outliers in y pass for noise in x and
    peeling cannot find them. ``upright`` has its errors held fixed, so there they stand out.
    """
    m, choice = len(start), choose(upright, start, sample, Settings())
    floor = noise_floor(sample.resolution(None, choice.close))
    residuals, found = upright.residuals(choice.params), choice.params
    noise = core_sigma(residuals, choice.width, m, floor)
    for _ in range(_REFITS):
        close = np.abs(residuals) <= CORE * noise
        if 2 * (close.sum() - m) < len(close) - m + 2 * SPARE_POINTS:
            return None  # a minority can be tight by chance
        anchor = problem.take(np.flatnonzero(close)).anchor(found, 1e-3)
        if anchor is None:
            return None
        found, jacobian = anchor.params, anchor.jacobian
        residuals = problem.residuals(found)
        noise = core_sigma(residuals, float(np.std(anchor.residuals)) * CORE, m, floor)
    # A tipped fit takes in the outliers, and differs by more than the errors of the other.
    taken_in = np.abs(problem.residuals(params)[~close]) <= CORE * sigma
    apart = np.linalg.norm(jacobian.dot(params - found)) > (np.sqrt(m) + CORE) * noise
    return Untipped(found, close, noise) if taken_in.any() and apart and noise < sigma else None
