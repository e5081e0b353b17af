"""The user's conditions as arrays, with their derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from .._core.problems import ACCURACY, EPS, Array, differentiate
from .._modeling.data import with_unit
from .dual import Dual, split
from .inputs import Columns, Layout, Names, check_known
from .tracked import Tracked, bare

_EXACT = 1e-12  # the relative error of carried derivatives, with room for long expressions
_AGREED = 1e-4  # carried derivatives are trusted if differences agree this well
_MIXED = 1e-3  # of a row's response to its own values: a loop's tolerance explains no more
# A solution may evaluate or linearise the conditions this often, plus so often for each equation.
# Most take under 1,000; a robust fit of a sine to 20 rows with outliers has taken 33,000.
_EFFORT, _EFFORT_PER_EQUATION = 50_000, 20


class Exhausted(BaseException):
    """The conditions were evaluated too often. No handler of errors may swallow this."""


class Slopes(NamedTuple):
    """The last two axes are the equation and the row."""

    values: Array
    by_parameter: Array  # for each name
    by_column: Array  # for each column with errors
    accuracy: float


class Equations:
    """The conditions on all usable rows. A grouped parameter has a value for each row."""

    def __init__(self, conditions: Callable[..., Any], columns: Columns, layout: Layout) -> None:
        self.conditions, self.columns, self.layout = conditions, columns, layout
        self.observed = columns.measurements()
        self._steps = np.zeros(len(layout.parameters))
        self.carried = True
        values = self._plain(self._inputs(layout.start, self.observed))
        self.sigma, self.root = columns.errors()
        self.shape = values.shape
        self.effort_left: float = _EFFORT + _EFFORT_PER_EQUATION * values.size
        if np.isfinite(values).all():  # otherwise the solver reports where they are not
            # A start of zero would hide a term, and so would two that are equal.
            nudge = np.random.default_rng(0).uniform(0.05, 0.1, len(layout.start))
            general = np.where(layout.start == 0, nudge, layout.start * (1 + nudge / 10))
            self._check_units(general)
            if not self.verify(layout.start, self.observed):
                self._check_rows_apart(general)

    def _spend(self) -> None:
        """Every loop of the solution ends, but they are nested four deep."""
        self.effort_left -= 1
        if self.effort_left < 0:
            raise Exhausted

    def values(self, params: Array, points: Array) -> Array:
        self._spend()
        return self._plain(self._inputs(params, points))

    def slopes(self, params: Array, points: Array) -> Slopes:
        self._spend()
        inputs = self._inputs(params, points)
        return (self.carried and self._carry(inputs)) or self._differences(inputs)

    def verify(self, params: Array, points: Array) -> bool:
        """Give up carried derivatives if they are wrong, as when a loop ends before they settle.

        Only differences can work on conditions that mix rows, so then those are looked for.
        """
        inputs = self._inputs(params, points)
        carried = self._carry(inputs) if self.carried else None
        self.carried = carried is not None
        if carried is not None:
            rough = self._differences(inputs)
            pairs = [
                (carried.values, rough.values),
                *zip(carried.by_parameter, rough.by_parameter, strict=True),
                (carried.by_column * self.sigma[:, None], rough.by_column * self.sigma[:, None]),
            ]
            for ours, theirs in pairs:
                gap, size = np.nan_to_num(np.abs(ours - theirs)), np.nan_to_num(np.abs(theirs))
                self.carried &= bool(gap.sum() <= _AGREED * size.sum())
        if not self.carried:
            self._check_rows_apart(params)
        return self.carried

    def _inputs(self, params: Array, points: Array) -> list[Any]:
        layout = self.layout
        pairs = zip(layout.places, layout.grouped, strict=True)
        return [*(params[places if grouped else places[0]] for places, grouped in pairs), *points]

    def _call(self, inputs: list[Any], wrap: Callable[..., Any] = lambda v, _: v) -> list[Any]:
        """``wrap`` is given each input that the conditions ask for, and its unit."""
        parameters, columns = self.layout.parameters, self.columns
        given = dict(zip(parameters, inputs, strict=False))
        noisy = dict(zip(columns.noisy, inputs[len(given) :], strict=True))

        # Both hand out copies, so that arithmetic in place cannot reach the originals.
        def parameter(name: str) -> Any:
            check_known(name, given, "parameter", "conditions")
            return wrap(given[name].copy(), parameters[name].unit)

        def column(name: str) -> Any:
            values = noisy[name].copy() if name in noisy else columns.get(name, "conditions")
            return wrap(values, columns.units[name]) if name in columns.units else values

        result = self.conditions(Names(parameter), Names(column))
        several = isinstance(result, tuple | list) or np.ndim(result) == 2
        return list(result) if several else [result]

    def _plain(self, inputs: list[Any]) -> Array:
        parts, n = self._call(inputs), self.observed.shape[1]
        if any(getattr(part, "unit", None) not in (None, u.one) for part in parts):
            raise u.UnitsError("conditions gets plain numbers; take the units off its constants")
        if not parts or any(np.shape(a) != (n,) or np.asarray(a).dtype.kind != "f" for a in parts):
            raise ValueError(
                f"conditions must return a real array with a value for each of the {n} usable "
                "rows, or a tuple of them, as in `o.y - p.a * o.x`"
            )
        return np.array(parts, dtype=float)

    def _carry(self, inputs: list[Any]) -> Slopes | None:
        values, slopes = np.empty(self.shape), np.zeros((len(inputs), *self.shape))
        try:
            parts = self._call([Dual(value, {slot: 1.0}) for slot, value in enumerate(inputs)])
            for i, part in zip(range(len(values)), parts, strict=True):
                values[i], found = split(part)
                for slot, slope in found.items():
                    slopes[slot, i] = slope
        except Exception:  # a fault of the function's own shows again on plain numbers
            return None
        if not (np.isfinite(slopes).all(axis=0) | ~np.isfinite(values)).all():
            return None
        count = len(self._steps)
        return Slopes(values, slopes[:count], slopes[count:], _EXACT)

    def _differences(self, inputs: list[Any]) -> Slopes:
        """Rows are independent, so one step serves all the rows, or all the groups."""
        values, count = self._plain(inputs), len(self._steps)
        by_column = np.zeros((len(self.sigma), *self.shape))
        for j, (x, sigma) in enumerate(zip(inputs[count:], self.sigma, strict=True)):
            # This balances rounding against curvature on a scale of ten sigma.
            step = np.cbrt(300 * EPS * (np.abs(x) / sigma + 1)) * sigma
            above, below = x + np.nan_to_num(step), x - np.nan_to_num(step)
            up, down = (
                self._plain([*inputs[: count + j], moved, *inputs[count + j + 1 :]])
                for moved in (above, below)
            )
            by_column[j] = np.where(above > below, (up - down) / (above - below), 0.0)

        spread = np.linalg.norm(by_column * self.sigma[:, None], axis=0)
        good = np.isfinite(values + spread) & (spread > 0)
        # The conditions are near zero. Adding the size of their terms shows their true rounding.
        size = spread + np.abs(by_column * np.array(inputs[count:])[:, None]).sum(axis=0)
        base = np.array([np.abs(value).max() for value in inputs[:count]])

        def shifted(trial: Array) -> Array:
            moved = [value + shift for value, shift in zip(inputs, trial - base, strict=False)]
            change = self._plain(moved + inputs[count:]) - values
            return np.where(good, (change + size) / spread, 0.0)

        by_parameter = differentiate(shifted, base, self._steps) * spread
        return Slopes(values, by_parameter, by_column, ACCURACY)

    def _check_rows_apart(self, params: Array) -> None:
        inputs = self._inputs(params, self.observed)
        try:
            values = self._plain(inputs)
        except (ArithmeticError, ValueError):  # the start was at the edge of their domain
            return
        names = [*self.layout.parameters, *self.columns.noisy]
        sigmas = dict(enumerate(self.sigma, len(self._steps)))
        half = np.random.default_rng(0).permutation(self.shape[1]) % 2 == 0
        for slot in np.flatnonzero([np.ndim(value) for value in inputs]).tolist():
            step = sigmas.get(slot, 1e-2 * (np.abs(inputs[slot]).max() or 1.0))
            for rows in (half, ~half):
                moved = [*inputs[:slot], inputs[slot] + step * rows, *inputs[slot + 1 :]]
                change = np.nan_to_num(np.abs(self._plain(moved) - values))
                own = (change * rows).max(axis=1, keepdims=True)
                if ((change * ~rows > _MIXED * own) & (own > 0)).any():
                    raise ValueError(
                        f"conditions mixes the rows of {names[slot]!r}, as a mean, a sum or an "
                        "index does; each row must stand alone, so compute that beforehand"
                    )

    def _check_units(self, params: Array) -> None:
        """Refuse conditions that make sense with units and mean something else without."""
        units = [*self.columns.units.values(), *(p.unit for p in self.layout.parameters.values())]
        if all(unit is None for unit in units):
            return
        inputs = self._inputs(params, self.observed)
        for wrap in (with_unit, Tracked):
            try:
                parts = [u.Quantity(bare(part)).value for part in self._call(inputs, wrap)]
                plain = self._plain(inputs)
            except Exception:  # it was written for plain numbers
                continue
            size = np.abs(plain[np.isfinite(plain)]).max(initial=0)
            if not np.allclose(parts, plain, 1e-9, 1e-9 * size, equal_nan=True):
                raise u.UnitsError(
                    "conditions gets plain numbers, and would give another result with their "
                    "units; convert the columns and parameters to matching units, and angles to "
                    "radians"
                )
            return
