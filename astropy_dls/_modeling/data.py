"""Users' arrays, checked and reduced to the usable points as sorted float64."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from astropy import units as u
from astropy.time import TimeBase

from .._core.problems import Array, Sample

Unit: TypeAlias = u.UnitBase | None


class Grid(NamedTuple):
    """All the coordinates in the shape and order given, whether their points are usable or not."""

    inputs: tuple[Array, ...]
    places: Array  # of the points that are wanted, when they are flattened


@dataclass(frozen=True)
class Axes:
    """Where a model is wanted: coordinates with their units."""

    inputs: tuple[Array, ...]
    units: tuple[Unit, ...]
    extents: tuple[tuple[float, float], ...]  # of all given coordinates, usable or not
    grid: Grid | None = None


@dataclass(frozen=True)
class Data:
    """The usable points in order of their coordinates, so that the given order cannot matter."""

    axes: Axes
    values: Array
    unit: Unit
    weights: Array | None
    index: Array  # of each point in the flattened original
    shape: tuple[int, ...]
    x_err: Array | None = None
    xy_corr: Array | None = None

    def scatter(self, values: Array, fill: Any) -> Array:
        """An array with an entry for each usable point, laid out like the original."""
        full = np.full(self.shape, fill, dtype=values.dtype)
        full.reshape(-1)[self.index] = values
        return full

    def take(self, rows: Array) -> "Data":
        """Some of the points of 1-D data that have no errors in x."""
        rest = self.sample.take(rows)
        axes, index = replace(self.axes, inputs=rest.inputs), self.index[rows]
        return replace(self, axes=axes, values=rest.values, weights=rest.weights, index=index)

    @property
    def sample(self) -> Sample:
        return Sample(self.axes.inputs, self.values, self.weights)

    @property
    def distance_unit(self) -> Unit:
        """The unit of a residual: none once it is divided by an error."""
        return difference_unit(self.unit) if self.weights is None else None


def difference_unit(unit: Unit) -> Any:
    """The unit of a difference of two values: mag for ABmag."""
    return getattr(unit, "function_unit", unit)


def with_unit(value: Any, unit: Unit) -> Any:
    return value if unit is None else u.Quantity(value, unit, subok=True)


def as_floats(values: Any, name: str) -> tuple[Array, Unit]:
    """Any kind of array as float64, with NaN where it is masked, and its unit."""
    if values is None:
        raise TypeError(f"{name} is None; pass an array of numbers")
    if isinstance(values, TimeBase):  # a model has no place for an epoch
        raise TypeError(f'{name} is a time; give numbers, as (x - x[0]).to("d") does')
    if isinstance(values, list | tuple) and any(hasattr(v, "unit") for v in values[:1]):
        values = u.Quantity(values)
    unit, mask = getattr(values, "unit", None), getattr(values, "mask", None)
    if isinstance(unit, u.UnrecognizedUnit):
        unit = None
    try:
        array = np.asarray(getattr(values, "unmasked", values))
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers; convert it ({error})") from None
    if mask is not None and not callable(mask) and np.any(mask):
        array = np.where(mask, np.nan, array)
    return array, unit


def in_unit(values: Any, name: str, unit: Unit) -> Array:
    """As float64 in a unit. Plain numbers are taken to be in it already."""
    (array, given), wanted = as_floats(values, name), u.one if unit is None else unit
    if given is not None and not given.is_equivalent(wanted):
        raise u.UnitsError(
            f"{name} is in '{given}'; to match the data, give it in a unit convertible to "
            f"'{wanted}'" + ("; weights are 1/sigma" if name == "weights" else "")
        )
    return array if given is None else np.asarray(given.to(wanted, array))


def _companion(values: Any, name: str, shape: tuple[int, ...], unit: Unit) -> Array:
    """An array that goes with the data, flattened."""
    array = in_unit(values, name, unit)
    try:
        return np.broadcast_to(array, shape).reshape(-1)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape} but the data have shape {shape}; "
            "give one value for each point"
        ) from None


def read_data(
    coordinates: tuple[Any, ...],
    measured: Any,
    weights: Any = None,
    x_err: Any = None,
    xy_corr: Any = None,
) -> Data:
    """Check the arguments of a fitter, and keep the points that can be used."""
    name = "xyz"[len(coordinates)]
    values, unit = as_floats(measured, name)
    shape, values = values.shape, values.reshape(-1)
    inputs, units, whole = [], [], []
    for label, given in zip("xy", coordinates, strict=False):
        array, input_unit = as_floats(given, label)
        if len(coordinates) == 1 and array.shape != shape:
            raise ValueError(
                f"x has shape {array.shape} but y has shape {shape}; give one x for each y"
            )
        inputs.append(_companion(array, label, shape, None))
        units.append(input_unit)
        if np.isnan(array).any():  # a mask hides a point, but it still has its place in the grid
            array = np.asarray(getattr(given, "unmasked", given), dtype=float)
        whole.append(np.broadcast_to(array, shape))
    placed = np.logical_and.reduce([np.isfinite(array) for array in inputs])
    usable = placed & np.isfinite(values)

    if weights is not None:
        inverse = None if unit is None else difference_unit(unit) ** -1
        weights = _companion(weights, "weights", shape, inverse)
        usable &= np.isfinite(weights) & (weights != 0)
        _refuse(usable & (weights < 0), "weights are negative; weights are 1/sigma")
    if x_err is not None or xy_corr is not None:
        if x_err is None or weights is None or len(inputs) > 1:
            raise ValueError(
                "errors in x need a 1-D model, x_err, and the errors in y as weights=1/y_err"
            )
        x_err = _companion(x_err, "x_err", shape, difference_unit(units[0]))
        xy_corr = _companion(0.0 if xy_corr is None else xy_corr, "xy_corr", shape, None)
        usable &= np.isfinite(x_err) & np.isfinite(xy_corr)
        _refuse(usable & (x_err < 0), "values of x_err are negative; x_err is a sigma")
        _refuse(usable & (np.abs(xy_corr) >= 1), "values of xy_corr are not between -1 and 1")

    index = np.flatnonzero(usable)
    index = index[_order([array[index] for array in inputs], values[index])]
    extents = tuple(_extent(array[placed]) for array in inputs)
    weights, x_err, xy_corr = (a if a is None else a[index] for a in (weights, x_err, xy_corr))
    grid = Grid(tuple(whole), index)
    axes = Axes(tuple(array[index] for array in inputs), tuple(units), extents, grid)
    return Data(axes, values[index], unit, weights, index, shape, x_err, xy_corr)


def _refuse(bad: Array, problem: str) -> None:
    if bad.any():
        raise ValueError(f"{bad.sum()} {problem} (the first is at index {bad.argmax()})")


def _extent(array: Array) -> tuple[float, float]:
    return (float(array.min()), float(array.max())) if array.size else (np.nan, np.nan)


def _order(inputs: list[Array], values: Array) -> Array | slice:
    """Sort by the last coordinate first, as an image is stored."""
    steps = [np.diff(array) for array in inputs]
    rising = steps[0] > 0
    for step in steps[1:]:
        rising = (step > 0) | ((step == 0) & rising)
    if rising.all():
        return slice(None)
    if len(inputs) == 1 and (steps[0] < 0).all():
        return slice(None, None, -1)
    order = np.lexsort([values, *inputs])
    if np.logical_and.reduce([np.diff(array[order]) == 0 for array in inputs]).any():
        # Repeated measurements in order of value would look like a feature. Shuffle them.
        shuffle = np.random.default_rng(0).random(len(order))
        order = order[np.lexsort([shuffle, *(array[order] for array in inputs)])]
    return order
