"""Problems given by any function of the coordinates and the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .derivatives import ACCURACY, differentiate
from .design import EPS, Array, Design
from .problem import Engine, Fit, Problem


@dataclass(frozen=True)
class CurveProblem(Problem):
    function: Callable[[tuple[Array, ...], Array], Array]
    inputs: tuple[Array, ...]
    values: Array
    weights: Array
    limits: tuple[Array, Array] | None
    steps: Array  # of the numerical derivatives; shared with the subsets
    engine: Engine
    guesses: tuple[Array, ...] = field(default=(), kw_only=True)  # to fall back on
    # False for the parameters of what is known to be a continuum.
    of_lines: Array | bool = field(default=True, kw_only=True)
    # A quicker way than differences of the function. It is also given the steps.
    derivatives: Callable[[tuple[Array, ...], Array, Array], Array] | None = field(
        default=None, kw_only=True
    )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        return self.limits

    def take(self, rows: Array) -> Self:
        inputs = tuple(array[rows] for array in self.inputs)
        return replace(self, inputs=inputs, values=self.values[rows], weights=self.weights[rows])

    def weighted(self, weights: Array) -> Self:
        return replace(self, weights=self.weights * weights)

    def shifted(self, offsets: Array) -> Self:
        return replace(self, values=self.values + offsets / self.weights)

    def fit(self, start: Array) -> Fit:
        """If the engine fails or ends in a degenerate corner, it also tries the first guesses."""
        fits = [self.engine(self, start)]
        if fits[0].failure or not self.jacobian(fits[0].params).well_conditioned:
            fits += [self.engine(self, other) for other in self.guesses if (other != start).any()]
        misfits = np.array([np.linalg.norm(self.residuals(fit.params)) for fit in fits])
        return fits[np.argmax(misfits <= np.nan_to_num(misfits, nan=np.inf).min() * (1 + 1e-9))]

    def residuals(self, params: Array) -> Array:
        return (self.values - self.function(self.inputs, params)) * self.weights

    def jacobian(self, params: Array) -> Design:
        return self._jacobian(self.inputs, params, self.weights)

    def _jacobian(self, inputs: tuple[Array, ...], params: Array, weights: Array) -> Design:
        if self.derivatives is None:
            columns = differentiate(lambda p: self.function(inputs, p), params, self.steps)
        else:
            columns = self.derivatives(inputs, params, self.steps)
        columns *= weights
        return Design.from_columns(columns, ACCURACY)

    def magnitude(self) -> float:
        return float(np.abs(self.values * self.weights).max())

    def amplitudes(self, params: Array) -> Array:
        """Which parameters the model is linear in, all at the same time."""
        params, found = params.copy(), np.zeros(len(params), dtype=bool)
        for j in [*range(len(params))] * 2:  # a faint term shows once the bright ones are out
            if not found[j]:
                unit = params[j] or 1.0
                trials = np.tile(params, (3, 1))
                trials[:, j] = 0, unit, 3 * unit
                try:
                    none, once, thrice = (self.function(self.inputs, p) for p in trials)
                except (ArithmeticError, ValueError):  # zero is not in this parameter's range
                    continue
                change = np.abs(once - none).max()
                if np.abs(thrice - 3 * once + 2 * none).max() < 1e-6 * change:
                    found[j], params[j] = True, 0.0
        return found

    def components(self, params: Array, amplitudes: Array) -> Array:
        """What a unit of each amplitude adds to the model, a row each."""
        params = np.where(amplitudes, 0.0, params)
        rest = self.function(self.inputs, params)
        rows = []
        for unit in np.eye(len(params))[amplitudes]:
            row = self.function(self.inputs, params + unit) - rest
            size = np.abs(rest).max() / max(np.abs(row).max(), EPS * np.abs(rest).max(), 1e-300)
            if size > 1e6:  # a unit is lost beside the fixed part of the model
                row = (self.function(self.inputs, params + size * unit) - rest) / size
            rows.append(row * self.weights)
        return np.reshape(rows, (-1, len(self)))
