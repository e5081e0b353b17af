"""Errors in x as well as y: a point's residual is its Mahalanobis distance from the curve."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .design import EPS, Array, Design
from .nonlinear import CurveProblem

_SLOPE_STEP = 1e-4  # in units of the error in x
# The search for the nearest point ends on steps this small, in the same units. The distance is
# at a minimum there, so its own error is the square of this.
_NEAREST, _ROUNDS = 1e-7, 60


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

    def _nearest(self, params: Array) -> tuple[Array, Array, Array]:
        """The x of the nearest point of the curve, the signed distance, and the error in y there.

        Each round moves to the nearest point of the tangent, less far if that led no nearer.
        """
        x, y, x_err, y_err, rho = *self.inputs, self.values, self.x_err, self.y_err, self.correlation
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
            rise = np.nan_to_num(slope / (above - below)) * x_err
            variance = y_err**2 + rise**2 - 2 * rho * rise * y_err
            misfit = gap + rise * shift
            move = stride * ((rise - rho * y_err) * misfit / variance - shift)
            if not np.abs(move).max() > _NEAREST:
                break
            trial, trial_gap = squared(shift + move)
            nearer = trial <= least
            shift, least = shift + nearer * move, np.where(nearer, trial, least)
            gap, stride = np.where(nearer, trial_gap, gap), np.where(nearer, stride, stride / 4)
        return nearest, np.copysign(np.sqrt(least), misfit), np.sqrt(variance)
