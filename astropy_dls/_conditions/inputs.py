"""The user's table and parameters, checked and reduced to bare arrays."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.problems import Array
from .._messages import listed
from .._modeling.data import Unit, as_floats, difference_unit, in_unit

LEAST_EIGENVALUE = 1e-12  # of a correlation matrix: less cannot be told from zero


class Names:
    """The ``p`` or ``o`` of the user's functions."""

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        self.__look_up = look_up

    def __getitem__(self, name: str) -> Any:
        return self.__look_up(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self.__look_up(name)


class MissingValues(BaseException):
    """A column was read that has gaps. The table has dropped those rows, so start again.

    It is no error, and must pass any handler of errors around the user's function.
    """


def check_known(name: Any, known: Iterable[Any], kind: str, where: str) -> None:
    if name not in known:
        raise ValueError(f"unknown {kind} {name!r} in {where}; use one of {listed(known)}")


def _is_label(item: Any) -> bool:
    """Whether it is a word, a date or the like; not a number, None or a missing date."""
    if isinstance(item, str) or item is None or hasattr(item, "__float__"):
        return isinstance(item, str)
    return str(item) not in ("NaT", "<NA>")  # the gaps of pandas


class Columns:
    """A table whose columns are read when they are asked for, so that only their gaps count."""

    def __init__(self, table: Any, errors: Any, correlations: Any) -> None:
        names = getattr(getattr(table, "dtype", None), "names", None)
        if names is None and not hasattr(table, "keys"):
            raise TypeError(
                f"table must be an astropy table or a dict of arrays, not {type(table)}"
            )
        if not errors:
            raise ValueError("errors is empty; give the sigma of a column, as in {'y': 0.1}")
        self.table, self.names, self.noisy = table, list(names or table.keys()), list(errors)
        for name in self.noisy:
            check_known(name, self.names, "column", "errors")
        self.length = int(np.size(table[self.noisy[0]]))
        self.units: dict[str, Unit] = {}
        self._read: dict[str, Array] = {}
        self._observed = np.array([self._column(name)[0] for name in self.noisy], dtype=float)
        self._sigma = np.array([self._sigma_of(name, errors[name]) for name in self.noisy])
        self._correlations = self._pairs(correlations or {})
        needed = [*self._observed, *self._sigma, *self._correlations.values()]
        self.usable: Array = np.asarray(np.isfinite(needed).all(axis=0))

    def measurements(self) -> Array:
        """The columns with errors, rows last."""
        if not self.usable.any():
            raise ValueError("the table has no usable row; check it for masks and NaN")
        return self._observed.compress(self.usable, axis=-1)

    def errors(self) -> tuple[Array, Array]:
        """Their sigmas and a root of their covariance.

        Rows that are left out may hold any placeholder, so ask once all the gaps are known.
        """
        sigma = self._sigma.compress(self.usable, axis=-1)
        for name, row in zip(self.noisy, sigma, strict=True):
            self._refuse(row < 0, f"the error of {name!r} is negative; it must be a sigma")
        matrix: Array = np.tile(np.eye(len(sigma)), (sigma.shape[1], 1, 1))
        for pair, rho in self._correlations.items():
            i, j = map(self.noisy.index, pair)
            matrix[:, i, j] = matrix[:, j, i] = rho[self.usable]
            self._refuse(
                np.abs(matrix[:, i, j]) >= 1,
                f"the correlation of {pair} is impossible; it must lie between -1 and 1",
            )
        if self._correlations:
            self._refuse(
                np.linalg.eigvalsh(matrix)[:, 0] < LEAST_EIGENVALUE,
                f"the correlations of {listed(self._correlations)} are impossible together; "
                "their matrix must be positive definite",
            )
            matrix = np.linalg.cholesky(matrix)
        return sigma, np.ascontiguousarray(matrix.transpose(1, 2, 0) * sigma[:, None])

    def get(self, name: str, where: str) -> Array:
        """The usable rows of a column."""
        check_known(name, self.names, "column", where)
        if name not in self._read:
            self._read[name], missing = self._column(name)
            if (missing & self.usable).any():
                self.usable = self.usable & ~missing
                raise MissingValues
        return self._read[name][self.usable]

    def labels(self, name: str) -> tuple[list[Any], Array]:
        """The distinct values of a column, and which of them each usable row has."""
        self.get(name, "groups")  # floats would merge long catalogue numbers
        labels, index = np.unique(self._bare(name)[self.usable], return_inverse=True)
        if labels.dtype.kind in "Mm" and any(isinstance(item, int) for item in labels.tolist()):
            coarse = labels.astype(f"{labels.dtype.kind}8[us]")  # where Python's dates end
            return (coarse.tolist() if (coarse == labels).all() else list(labels)), index
        return labels.tolist(), index

    def _bare(self, name: str) -> Array:
        array = np.asarray(getattr(self.table[name], "unmasked", self.table[name]))
        return array.astype(str) if array.dtype.kind == "S" else array

    def _column(self, name: str) -> tuple[Array, Array]:
        column, array = self.table[name], self._bare(name)
        if array.shape != (self.length,):
            raise ValueError(
                f"column {name!r} has shape {array.shape}; each must have one dimension, of the "
                f"same length ({self.length})"
            )
        things = array.dtype.kind == "O" and any(map(_is_label, array))
        if (things or array.dtype.kind in "UTbMm") and name not in self.noisy:
            missing = np.isnat(array) if array.dtype.kind in "Mm" else np.zeros(self.length, bool)
            if things:
                missing = np.array([not _is_label(item) for item in array])
            mask = getattr(column, "mask", False)
            return array, missing if callable(mask) else missing | mask
        array, self.units[name] = as_floats(column, f"column {name!r}")
        return array, ~np.isfinite(array)

    def _per_row(self, given: Any, what: str, unit: Unit) -> Array:
        if isinstance(given, str):
            check_known(given, self.names, "column", what)
            given = self.table[given]
        array = in_unit(given, what, unit)
        if array.shape not in ((), (self.length,)):
            raise ValueError(
                f"{what} has shape {array.shape}; give one number, or one for each of the "
                f"{self.length} rows"
            )
        return np.broadcast_to(array, self.length)

    def _sigma_of(self, name: str, given: Any) -> Array:
        return self._per_row(given, f"the error of {name!r}", difference_unit(self.units[name]))

    def _pairs(self, correlations: Mapping[Any, Any]) -> dict[tuple[str, str], Array]:
        found = {}
        for pair, given in correlations.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[::-1] in correlations:
                raise ValueError(
                    f"correlations has the key {pair!r}; give each pair of two different columns "
                    "once, as in {('x', 'y'): 0.3}"
                )
            for name in pair:
                check_known(name, self.names, "column", "correlations")
                if name not in self.noisy:
                    raise ValueError(f"{name!r} has a correlation but no error; add it to errors")
            found[pair] = self._per_row(given, f"the correlation of {pair}", None)
        return found

    def _refuse(self, bad: Array, problem: str) -> None:
        if bad.any():
            raise ValueError(f"{problem} (see row {listed(np.flatnonzero(self.usable)[bad], 3)})")


class Parameter(NamedTuple):
    first: int  # its place in the vector of all values
    unit: Unit
    column: str | None  # by which it is grouped
    labels: list[Any]


class Layout:
    """Where each parameter lies in the vector of all their values."""

    def __init__(self, parameters: Mapping[str, Any], groups: Any, columns: Columns) -> None:
        if not parameters:
            raise ValueError("parameters is empty; give starting values, as in {'slope': 1.0}")
        for name in groups:
            check_known(name, parameters, "parameter", "groups")
        self.groupings = {column: columns.labels(column) for column in groups.values()}
        self.parameters: dict[str, Parameter] = {}
        self.names: list[str] = []
        starts: list[Array] = []
        places, nowhere = [], np.zeros(columns.usable.sum(), dtype=int)
        for name, given in parameters.items():
            column = groups.get(name)
            labels, index = self.groupings.get(column, ([None], nowhere))
            values = [given] * len(labels)
            if isinstance(given, Mapping) and column is not None:
                if absent := [label for label in labels if label not in given]:
                    raise ValueError(f"{name!r} has no start for {column} {listed(absent)}; add it")
                values = [given[label] for label in labels]
            unit = getattr(values[0], "unit", None)
            self.parameters[name] = Parameter(len(starts), unit, column, labels)
            places.append(len(starts) + index)
            self.names += [name if column is None else f"{name}[{label}]" for label in labels]
            for value in values:
                starts.append(in_unit(value, f"the start of {name!r}", unit))
                if starts[-1].ndim or not np.isfinite(starts[-1]):
                    raise ValueError(
                        f"the start of {name!r} is {value!r}; give one finite number, or a dict "
                        "by label if it is in groups"
                    )
        self.start = np.array(starts)
        self.places = np.array(places)  # for each name and row
        self.grouped = [p.column is not None for p in self.parameters.values()]

    def by_name(self, vector: Any, wrap: Callable[[Any, Unit], Any]) -> dict[str, Any]:
        """A value for each parameter, or a dict by label if it is grouped."""
        result = {}
        for name, (first, unit, column, labels) in self.parameters.items():
            values = {label: wrap(vector[first + i], unit) for i, label in enumerate(labels)}
            result[name] = values[None] if column is None else values
        return result
