"""Models that are not linear: constraints, well-behaved parameters, and derivatives."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.functional_models import Exponential1D, Voigt1D

from ..._core.problems import (
    ACCURACY,
    EPS,
    Array,
    CurveProblem,
    Design,
    Engine,
    OrthogonalProblem,
    Problem,
    differentiate,
)
from ..._messages import UnfittableError
from ..compat import private
from ..data import Axes, Data
from ..form import Form
from ..grid import GridProblem, OnGrid, on_grid
from ..guesses.amplitudes import first_guess, of_lines
from ..guesses.continua import KINDS, POWER_LAWS
from ..tree import ARITHMETIC, Inputs, Node
from .slopes import Terms

# Of its first guess: the least width of the Lorentzian in a Voigt profile, and the least squared
# width of the Gaussian. Nearer to zero, the derivatives are lost in rounding.
_NARROWEST = 1e-5
_PROBE = 0.25  # of each parameter: the step over which ties are found to be linear


class CurveForm(Form):
    """Any model.

    The amplitude of a power law or a Planck curve swings by orders of magnitude with its shape.
    Its height in the middle of the data does not, so that is what the method varies.
    """

    def __init__(self, root: Node, axes: Axes, by_height: bool = True, ties: bool = True) -> None:
        super().__init__(root)
        self.axes = axes
        self._ties = [(i, p) for i, p in enumerate(self.parameters) if p.tied and ties]
        self._middle = tuple(array[[len(array) // 2]] for array in axes.inputs)
        self._heights: list[tuple[int, Node, slice]] = []
        self._least = np.full(len(self.values), -np.inf)
        for node, where in root.terms(ARITHMETIC) if by_height else ():
            if isinstance(node.model, (*KINDS, Exponential1D)):
                self._vary_height(node, where)
            elif type(node.model) is Voigt1D:
                self._vary_voigt_area(node, where)
        bounds = [self.parameters[i].bounds for i in np.flatnonzero(self.varied)]
        lower = np.array([-np.inf if low is None else low for low, _ in bounds])
        lower = np.maximum(lower, self._least[self.varied])
        upper = np.array([np.inf if high is None else high for _, high in bounds])
        self.bounds = (lower, upper) if np.isfinite([lower, upper]).any() else None
        moving = self.varied | [bool(p.tied) for p in self.parameters]
        self._terms = Terms(root, moving, self._to_amplitudes)
        self._tied = [index for index, _ in self._ties]
        self._linear_ties: tuple[Array, Array, Array] | None = None
        self._sizes = np.abs(np.where(self.values == 0, 1, self.values))[self.varied]
        if self._ties and by_height:
            self._linearise_ties()

    def _vary_height(self, node: Node, where: slice) -> None:
        names = node.model.param_names
        height = where.start + names.index("scale" if "scale" in names else "amplitude")
        if not self.varied[height]:
            return
        if isinstance(node.model, POWER_LAWS) and self.varied[x_0 := height + 1]:
            self.varied[x_0] = False
            name = self.names[int(self.free[:x_0].sum())]
            self.notes.append(f"{name} was held, as it cannot be told from the amplitude")
        if not any(self.parameters[height].bounds) and not self._ties:
            self._heights.append((height, node, where))

    def _vary_voigt_area(self, node: Node, where: slice) -> None:
        """As its Lorentzian part narrows to nothing, its amplitude grows without end."""
        height, width, gaussian = range(where.start + 1, where.stop)
        self._least[gaussian] = _NARROWEST**0.5 * self.values[gaussian]
        if self.varied[[height, width]].all() and self.values[width] > 0:
            self._least[width] = _NARROWEST * self.values[width]
            if not any(self.parameters[height].bounds) and not self._ties:
                self._heights.append((height, node, where))

    def _unit_height(self, values: Array, height: int, node: Node, where: slice) -> float:
        own = values[where].copy()
        if type(node.model) is Voigt1D:
            return own[2]  # the area is varied
        own[height - where.start] = 1
        return abs(node(self._middle, own)[0])

    def reduce(self, values: Array) -> Array:
        """The inverse of `expand`."""
        values = values.copy()
        for height, node, where in self._heights:
            values[height] *= self._unit_height(values, height, node, where)
        return values[self.varied]

    def expand(self, params: Array) -> Array:
        return self._to_amplitudes(self._fill_in(params))

    def _to_amplitudes(self, values: Array) -> Array:
        """Turn the heights into amplitudes."""
        values = values.copy() if self._heights else values
        for height, node, where in self._heights:
            values[height] /= self._unit_height(values, height, node, where)
        return values

    def _fill_in(self, params: Array) -> Array:
        """Put the varied values among the fixed and tied ones."""
        values = self.values.copy()
        values[self.varied] = params
        if self._linear_ties is not None:
            origin, tied, slopes = self._linear_ties
            values[self._tied] = tied + (params - origin) @ slopes
        elif self._ties:
            self._call_ties(values)
        return values

    def _call_ties(self, values: Array) -> None:
        model = self.root.model
        model.parameters = values
        for _ in self._ties:  # a tie may hang on a later one
            before = values.copy()
            for index, parameter in self._ties:
                try:
                    value = parameter.tied(model)
                except u.UnitsError:  # written for astropy's fitters, which take the units off
                    self._unitless.parameters = values
                    value = parameter.tied(self._unitless)
                if getattr(value, "unit", None) is not None and parameter.unit is not None:
                    value = value.unit.to(parameter.unit, value.value)
                parameter.value = values[index] = getattr(value, "value", value)
            if len(self._ties) == 1 or np.array_equal(before, values):
                break

    def _linearise_ties(self) -> None:
        """Ties are nearly always linear. A matrix then saves calling them at every step."""
        origin = self.values[self.varied]
        steps = np.copysign(_PROBE * self._sizes, origin)
        probes = np.random.default_rng(0).uniform(-1, 1, len(origin)) * steps
        try:
            tied, *moved = (
                self._fill_in(p)[self._tied] for p in [origin, *(origin + np.diag(steps))]
            )
            self._linear_ties = origin, tied, (moved - tied) / steps[:, None]
            self.recheck(origin + probes)
        except (ArithmeticError, ValueError):  # a probe was outside a parameter's range
            self._linear_ties = None
        self.root.model.parameters = self.values

    def recheck(self, params: Array) -> bool:
        if self._linear_ties is None:
            return False
        values = self._fill_in(params)
        called, (_, tied, slopes) = values.copy(), self._linear_ties
        self._call_ties(called)
        sizes = np.abs(params) @ np.abs(slopes) + np.abs(tied)
        if (np.abs(called - values)[self._tied] <= 1e-12 * sizes).all():
            return False
        self._linear_ties = None
        return True

    @cached_property
    def _unitless(self) -> Model:
        model = self.root.model.copy()
        for parameter in private.parameters(model):
            private.set_unit(parameter, None)
        return model

    def evaluate(self, inputs: Inputs, params: Array) -> Array:
        result = np.asarray(self.root(inputs, self.expand(params)), dtype=float)
        shape = inputs[0].shape
        return result if result.shape == shape else np.broadcast_to(result, shape)

    def _derivatives(self, inputs: Inputs, params: Array, steps: Array) -> Array:
        rows = self._terms.derivatives(inputs, self._fill_in(params), steps)
        if not self._ties:
            return rows[self.varied]
        slopes = self._tie_slopes(params) if self._linear_ties is None else self._linear_ties[2]
        return rows[self.varied] + slopes @ rows[self._tied]

    def _tie_slopes(self, params: Array) -> Array:
        """By central differences. The first guess sets a step where a parameter passes zero."""
        sizes = np.cbrt(EPS) * np.maximum(np.abs(params), self._sizes)
        changes = [self._fill_in(params + d) - self._fill_in(params - d) for d in np.diag(sizes)]
        return np.nan_to_num(changes)[:, self._tied] / (2 * sizes[:, None])

    @cached_property
    def on_grid(self) -> OnGrid | None:
        """The model at its coordinates, if it mixes neighbouring points."""
        return on_grid(self.root.model, self.evaluate, self.axes, self.reduce(self.values))

    def problem(
        self, data: Data, engine: Engine, rows: Array | None = None
    ) -> tuple[Problem, Array]:
        weights = np.ones(len(data.values)) if data.weights is None else data.weights
        steps = np.zeros(len(self.values))
        parts = data.axes.inputs, data.values, weights, self.bounds, steps, engine
        if self.on_grid is None:
            problem = CurveProblem(self.evaluate, *parts, derivatives=self._derivatives)
        elif data.x_err is None:
            problem = GridProblem(self.on_grid if rows is None else self.on_grid.take(rows), *parts)
        else:
            raise ValueError(
                "the model mixes neighbouring points, as a convolution does, so one point cannot "
                "be moved in x; leave out x_err"
            )
        given = problem.clip(self.reduce(self.values))
        start = first_guess(problem, given, self.root, self.varied, data.axes)
        # A power of a negative x is finite only for a whole exponent, so look to both sides too.
        at, above, below = (
            np.isfinite(problem.residuals(start * f)) for f in (1, 1 + 1e-9, 1 - 1e-9)
        )
        if (bad := ~(at & (above | below))).any():
            raise UnfittableError(
                f"the model is not finite at {bad.sum()} points, the first at x = "
                f"{data.axes.inputs[0][bad][0]:g}; mask them or change the model's first guess"
            )
        guesses = (start,) if np.array_equal(start, given) else (start, given)
        if data.x_err is not None and data.xy_corr is not None:
            errors = data.x_err, data.xy_corr, 1 / weights
            problem = OrthogonalProblem(
                self.evaluate, *parts, *errors, derivatives=self._derivatives
            )
        return replace(problem, guesses=guesses, of_lines=of_lines(self.root)[self.varied]), start

    def tangent(self, params: Array) -> Array:
        tangent = np.eye(len(self.values))[:, self.varied]
        for height, _, _ in self._heights:
            rows = differentiate(lambda p: self.expand(p)[[height]], params)  # noqa: B023
            tangent[height] = rows[:, 0]
        return tangent[self.free]

    def curve(self, params: Array) -> Array:
        return (self.on_grid or self.evaluate)(self.axes.inputs, params)

    def slopes(self, params: Array) -> Design:
        return Design.from_columns(differentiate(self.curve, params), ACCURACY)
