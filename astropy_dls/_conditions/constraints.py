"""Functions of the parameters that are held at zero."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._core.problems import ACCURACY, EPS, Array, differentiate
from .._messages import listed
from .dual import Dual, split
from .inputs import Layout, Names, check_known

# Newton's method gets this many steps, each halved at most so often.
_STEPS, _HALVINGS = 50, 20
_ROUNDINGS = 64  # a constraint holds if it is within this many rounding errors of its terms


class Grouped(NDArrayOperatorsMixin):
    """A grouped parameter in a constraint: indexed by label, and otherwise its values."""

    def __init__(self, name: str, by_label: dict[Any, Any]) -> None:
        self._name, self._by_label = name, by_label
        self.keys, self.values, self.items = by_label.keys, by_label.values, by_label.items

    def __getitem__(self, label: Any) -> Any:
        check_known(label, self._by_label, f"group of {self._name!r},", "constraints")
        return self._by_label[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values())

    def __len__(self) -> int:
        return len(self._by_label)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.fromiter(self, dtype or (object if isinstance(next(iter(self)), Dual) else float))

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        arrays = [np.asarray(arg) if isinstance(arg, Grouped) else arg for arg in args]
        return getattr(ufunc, method)(*arrays, **kwargs)

    def sum(self, **_: Any) -> Any:
        return sum(self)

    def mean(self, **_: Any) -> Any:
        return sum(self) / len(self)


class Constraints:
    def __init__(self, functions: Any, layout: Layout) -> None:
        if not isinstance(functions, list | tuple) or not all(map(callable, functions)):
            raise TypeError("constraints must be a list of functions, as in [lambda p: p.a - 1]")
        self.functions, self.layout = functions, layout
        for i, function in enumerate(functions):
            value = np.asarray(self._call(function, layout.start))
            if value.ndim or value.dtype.kind != "f" or not np.isfinite(value):
                raise ValueError(
                    f"constraints[{i}] gives {value!r} at the start; it must give one finite "
                    "number that is zero where it holds, as in `p.a - 1`"
                )

    def values(self, params: Array) -> Array:
        return np.array([self._call(function, params) for function in self.functions], dtype=float)

    def jacobian(self, params: Array) -> Array:
        rows = [self._gradient(function, params) for function in self.functions]
        return np.reshape(rows, (len(rows), len(params)))

    def restored(self, params: Array, step_sizes: Array) -> tuple[Array, Array]:
        """The nearest parameters that obey, measured in ``step_sizes``; and what is unmet."""
        size, values = np.abs(params), self.values(params)
        unmet = values != 0
        for _ in range(_STEPS if unmet.any() else 0):
            jacobian, size = self.jacobian(params), np.maximum(size, np.abs(params))
            unmet = ~(np.abs(values) <= _ROUNDINGS * EPS * (np.abs(jacobian) @ size))
            if not np.isfinite(values).all():
                break
            rows, lengths = unit_rows(jacobian * step_sizes)
            step = step_sizes * np.linalg.lstsq(rows, -values / lengths, rcond=ACCURACY**2)[0]
            if not unmet.any():
                return params + step, np.flatnonzero(unmet)
            for _ in range(_HALVINGS):
                rest = self.values(params + step)
                if np.linalg.norm(rest / lengths) < np.linalg.norm(values / lengths):
                    params, values = params + step, rest
                    break
                step = step / 2
            else:  # the rounding of a large constant in a constraint may be all that is left
                unmet &= ~(np.abs(values) <= np.sqrt(EPS) / 100 * (np.abs(jacobian) @ size))
                break
        return params, np.flatnonzero(unmet)

    def first_point(self, params: Array, step_sizes: Array) -> Array:
        params, unmet = self.restored(params, step_sizes)
        if unmet.size:
            raise ValueError(
                f"{listed(f'constraints[{i}]' for i in unmet)} cannot be met: the constraints are "
                "contradictory, or the start is too far from them; drop one or start nearer"
            )
        return params

    def _call(self, function: Callable[..., Any], vector: Any) -> Any:
        def parameter(name: str) -> Any:
            check_known(name, self.layout.parameters, "parameter", "constraints")
            first, _, column, labels = self.layout.parameters[name]
            values = dict(zip(labels, vector[first : first + len(labels)], strict=True))
            return values[None] if column is None else Grouped(name, values)

        return function(Names(parameter))

    def _gradient(self, function: Callable[..., Any], params: Array) -> Array:
        try:  # a slot for each value would make a sum over the groups slow
            seeds = zip(params, _unit_vectors(len(params)), strict=True)
            value, slopes = split(self._call(function, [Dual(x, {0: one}) for x, one in seeds]))
            gradient = np.broadcast_to(slopes[0], len(params))
            if np.ndim(value) == 0 and np.isfinite(gradient).all():
                return gradient
        except Exception:  # a fault of the function's own shows again on plain numbers
            pass

        def difference(size: float) -> Array:
            return differentiate(lambda p: np.array([self._call(function, p) + size]), params)[:, 0]

        # A constraint is near zero. Adding the size of its terms shows its true rounding.
        return difference(4 * np.abs(difference(0.0)) @ np.abs(params))


def unit_rows(matrix: Array) -> tuple[Array, Array]:
    """Rows of length one, or zero, and what they were divided by."""
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1
    return matrix / lengths[:, None], lengths


def _unit_vectors(n: int) -> Array:
    """The identity matrix, in the memory of two rows."""
    return np.lib.stride_tricks.sliding_window_view(np.eye(1, 2 * n - 1, n - 1)[0], n)[::-1]
