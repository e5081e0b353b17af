"""Weighted least squares on the conditions, by steps that all obey the constraints."""

from collections.abc import Iterator

import numpy as np

from .._core.problems import Array, Fit
from .._messages import listed
from .constraints import Constraints
from .equations import Equations
from .factor import Factor, column_norms
from .nearest import NEAR_ENOUGH, SETTLED, Nearest, at_observations, nearest

_STEPS = 200
_ROUGH_STEPS = 25  # enough for the start of a robust fit; outliers make the rest slow
_SAME_MINIMUM = 1e-6  # a relative difference in chi^2 that the end of the iteration explains
_STRIDES = 1.0, 0.5, 0.2  # of the Gauss-Newton step, tried before any damping
_DAMPINGS = 10.0 ** np.arange(-4, 5)


class Adjustment:
    def __init__(
        self, equations: Equations, constraints: Constraints, held: Nearest | None = None
    ) -> None:
        self.equations, self.constraints, self.layout = equations, constraints, equations.layout
        self._held = held
        self._last: Nearest | None = None
        self.reached = self.layout.start  # by the latest step

    def at(self, params: Array) -> Nearest:
        if self._last is None or not np.array_equal(params, self._last.params):
            at = self.equations, params.copy()
            self._last = nearest(*at) if self._held is None else at_observations(*at, self._held)
        return self._last

    def with_effective_errors(self, params: Array) -> "Adjustment":
        """The ordinary least-squares problem whose errors are those at ``params``."""
        return Adjustment(self.equations, self.constraints, self.at(params))

    def least_squares(self, rough: bool) -> Fit:
        """The better of the fits from the start and from the ordinary least-squares solution.

        Errors that depend on the parameters give even a straight line a false minimum.
        """
        start, weights = self.first_point(), np.ones(self.equations.shape)
        limit = _ROUGH_STEPS if rough else _STEPS
        ordinary = self.with_effective_errors(start).fit(start, weights, _ROUGH_STEPS)
        fits, chi2 = [], []
        for params in start, ordinary.params:
            fits.append(self.fit(params, weights, limit))
            point = self.at(fits[-1].params)
            chi2.append(np.sum(np.where(point.lost, np.inf, point.residuals**2)))
        margin = _SAME_MINIMUM if fits[0].failure else -_SAME_MINIMUM
        fit = fits[1] if chi2[1] < (1 + margin) * chi2[0] else fits[0]
        return fit if self.verify(fit.params) else self.fit(fit.params, weights, limit)

    def first_point(self) -> Array:
        """The start, moved onto the constraints."""
        params = self.layout.start
        slopes = np.nan_to_num(self.at(params).slopes, posinf=0, neginf=0)
        params = self.constraints.first_point(params, 1 / column_norms(self.layout, slopes))
        self.reached = params
        point, rows = self.at(params), np.flatnonzero(self.equations.columns.usable)
        bad = ~np.isfinite(self.equations.values(params, self.equations.observed)).all(axis=0)
        if bad.any():
            raise ValueError(
                f"conditions is not finite at the start, in row {listed(rows[bad], 3)}; "
                "change the starting values or mask those rows"
            )
        bad = ~np.isfinite(point.residuals + point.slopes).all(axis=(0, 1))
        if bad.any():
            raise ValueError(
                f"no correction can satisfy the conditions in row {listed(rows[bad], 3)}; at the "
                "starting values each equation must depend, in a way of its own, on a column "
                "whose error is above zero"
            )
        return params

    def verify(self, params: Array) -> bool:
        """Whether the derivatives in use hold here. If not, differences take over."""
        points = self.equations.observed + self.at(params).corrections
        carried = self.equations.carried
        if self.equations.verify(params, points) == carried:
            return True
        self._last = None
        return False

    def factor(self, point: Nearest, weights: Array, damping: Array | None = None) -> Factor:
        gradients = self.constraints.jacobian(point.params)
        return Factor(self.layout, weigh(point.slopes, weights), gradients, point.accuracy, damping)

    def fit(self, params: Array, weights: Array, limit: int = _STEPS) -> Fit:
        """``weights`` multiply the residuals, by equation and row."""
        point, largest = self.at(params), np.zeros(len(params))
        if not self._usable(point, weights):
            return Fit(params, "the conditions are not finite", True)
        uneven = np.ptp(weights, axis=0).any()
        for _ in range(limit):
            factor, residuals = self.factor(point, weights), weigh(point.residuals, weights)
            largest = np.maximum(largest, factor.norms)
            chi2, gain = np.sum(residuals**2), np.sum(factor.project(residuals) ** 2)
            variance = chi2 / max(np.count_nonzero(weights) - factor.rank, 1)
            blur = np.sum(weigh(4 * point.rounding, weights) ** 2)
            if gain <= max(SETTLED, 10 * point.accuracy) ** 2 * variance + blur:
                return Fit(point.params)
            near = gain <= NEAR_ENOUGH**2 * variance + 100 * blur
            for step in self._steps(point, weights, factor, None if near else largest):
                params, unmet = self.constraints.restored(point.params + step, 1 / factor.norms)
                if unmet.size or not self._usable(trial := self.at(params), weights):
                    continue
                rest = weigh(trial.residuals, weights)
                # Close to the answer chi^2 is too flat to judge a step, and it is not quite what
                # is minimised if the equations of a row differ in weight. The next step can judge.
                if near or (uneven and gain <= variance * factor.rank):
                    if np.sum(self.factor(trial, weights).project(rest) ** 2) < 0.9 * gain:
                        break
                elif np.sum(rest**2) < chi2:
                    break
            else:
                return Fit(point.params, "" if near else "no step lowers chi2; try another start")
            point, self.reached = trial, trial.params
        return Fit(point.params, f"it was still moving after {limit} steps; try another start")

    def _steps(
        self, point: Nearest, weights: Array, factor: Factor, scale: Array | None
    ) -> Iterator[Array]:
        residuals = weigh(point.residuals, weights)
        step = factor.step(residuals)
        yield from (stride * step for stride in _STRIDES)
        if scale is not None:
            for damping in _DAMPINGS:
                yield self.factor(point, weights, damping * scale / factor.norms).step(residuals)

    @staticmethod
    def _usable(point: Nearest, weights: Array) -> bool:
        return bool(np.isfinite(weigh(point.residuals + point.slopes, weights)).all())


def weigh(values: Array, weights: Array) -> Array:
    """An equation without weight does not count, even if it is not finite."""
    return np.where(weights > 0, values * weights, 0.0)
