"""Errors in x as well as y: a point's residual is its Mahalanobis distance from the curve."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from .design import EPS, Array, Design
from .nonlinear import CurveProblem

_SLOPE_STEP = 1e-4  # in units of the error in x
# The search for the nearest point ends when it could gain only this share of the squared
# distance, which is a little above rounding.
_NEAREST, _ROUNDS = 1e-14, 60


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

    def with_effective_errors(self, params: Array) -> CurveProblem:
        """With no errors in x, and those in y widened to match at ``params`` (Orear 1982)."""
        parts = {field.name: getattr(self, field.name) for field in fields(CurveProblem)}
        weights = self.weights * self.y_err / self._nearest(params)[2]
        return replace(CurveProblem(**parts), weights=weights)

    def _nearest(self, params: Array) -> tuple[Array, Array, Array]:
        """The x of the nearest point of the curve, the signed distance, and the error in y there.

        Each round moves to the nearest point of the tangent, less far if that led no nearer.
        """
        (x,), y = self.inputs, self.values
        x_err, y_err, rho = self.x_err, self.y_err, self.correlation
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
