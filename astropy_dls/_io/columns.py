"""Choosing a table's axis, flux, error and mask, and making a spectrum of them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from specutils import Spectrum

from .._method.design import Array
from .._warnings import DLSWarning
from . import labels

# The class for each kind of error column, and the power of the flux unit that it has.
_ERRORS: dict[str | None, tuple[Any, int]] = {
    "error": (StdDevUncertainty, 1),
    "ivar": (InverseVariance, -2),
    "variance": (VarianceUncertainty, 2),
}


@dataclass(eq=False)
class Column:
    """A column of a file. Numbers are floats, with NaN where they are missing."""

    label: str
    values: Any
    unit: Any = None

    @property
    def role(self) -> str | None:
        return labels.role(self.label) if self.label else None

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "f"


def is_counter(values: Array) -> bool:
    """Whether the values count up from 0 or 1."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _is_sorted(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _listing(table: list[Column]) -> str:
    return ", ".join(f"{i} {column.label}".strip() for i, column in enumerate(table[:20], 1))


def _unclear(cause: str, table: list[Column]) -> ValueError:
    return ValueError(f"{cause}; give columns as axis, flux[, error] from: {_listing(table)}")


def _find(table: list[Column], key: str | int) -> Column:
    name = str(key).strip()
    found = (
        []
        if not isinstance(key, str)
        else (
            [c for c in table if c.label == name]
            or [
                c
                for c in table
                if name.lower() in (c.label.lower(), labels.bare_name(c.label).lower())
            ]
        )
    )
    if not found and name.isdecimal() and 1 <= int(name) <= len(table):
        found = [table[int(name) - 1]]
    if len(found) != 1:
        raise _unclear(f"there is {'more than one' if found else 'no'} column {key!r}", table)
    if not found[0].is_numeric:
        raise _unclear(f"column {key!r} does not hold one number per point", table)
    return found[0]


def _guess_axis(table: list[Column]) -> Column:
    numeric = [column for column in table if column.is_numeric]
    if len(numeric) < 2:
        raise ValueError("a spectrum needs two columns of numbers, the axis and the flux")
    for role in "wavelength", "log", "axis":
        if named := [column for column in numeric if column.role == role]:
            return named[0]
    for column in numeric:
        if column.role is None and labels.axis_unit(column.label, column.unit) not in (None, u.pix):
            return column
    first, second = numeric[:2]
    numbers_rows = first.role == "index" or is_counter(first.values)
    if len(numeric) > 2 and second.role is None and _is_sorted(second.values):
        if numbers_rows:
            return second
        # Pixel numbers need not start at 0 or 1, but whole wavelengths look the same.
        in_pixels = first.role is None and np.median(np.abs(np.diff(first.values))) == 1
        if in_pixels and not (first.values % 1).any() and not _is_sorted(numeric[2].values):
            raise _unclear("either of the first two columns may be the spectral axis", table)
    first = next((column for column in numeric if column.role == "index"), first)
    if first.role not in (None, "index") or (
        not _is_sorted(first.values) and _is_sorted(second.values)
    ):
        raise _unclear("the first column does not look like a spectral axis", table)
    return first


def _guess_flux(table: list[Column], axis: Column) -> Column:
    others = [column for column in table if column is not axis]
    after = table[table.index(axis) + 1 :]
    if not any(column.label for column in others):
        candidates = after[:1]
    else:
        unknown = [c for c in others if c.role in (None, "axis") and c.is_numeric]
        candidates = (
            [c for c in others if labels.bare_name(c.label).lower() == "flux"]
            or [c for c in others if c.role == "flux"]
            or [c for c in unknown if c in after]
            or unknown
            or (others if len(others) == 1 and others[0].role in ("other", "index") else [])
        )
    if len(candidates) != 1:
        raise _unclear(f"{'several columns' if candidates else 'no column'} may be the flux", table)
    if not candidates[0].is_numeric:
        raise _unclear("the flux column does not hold numbers", table)
    return candidates[0]


def _guess_error(table: list[Column], flux: Column) -> Column | None:
    # "sky_err" is the error of something else.
    own = {"flux", "stat", *labels.words(flux.label)}
    errors = [c for c in table if c.role in _ERRORS and labels.subject(c.label) <= own]
    errors = [c for c in errors if c.is_numeric and np.isfinite(c.values).any()]
    # An error follows what it belongs to.
    return min(errors, key=lambda c: table.index(c) < table.index(flux), default=None)


def _flagged(table: list[Column]) -> Any:
    """The rows that a mask column marks as bad."""
    # In this package's own output, the mask says what the fit left out.
    if {"continuum", "normalized"} <= {column.label.lower() for column in table}:
        return False
    flagged: Any = False
    for column in (column for column in table if column.role == "mask"):
        if not column.is_numeric:
            flagged |= np.array([str(cell).lower() in ("true", "t") for cell in column.values])
        elif not (np.nan_to_num(column.values) % 1).any():  # Fractions are scores, not flags.
            flagged |= np.nan_to_num(column.values) != 0
        if np.all(flagged):
            raise _unclear(f"column {column.label!r} marks every row as bad", table)
    return flagged


def choose_unit(given: Any, stated: Any, default: Any) -> Any:
    """The user's unit, or else the file's, or else the default."""
    if given is None:
        return default if stated is None else stated
    if stated not in (None, default, given):
        message = f"the file's unit is {stated}; its values are taken as {given}, not converted"
        warnings.warn(message, DLSWarning, stacklevel=2)
    return given


def _uncertainty(error: Column, stated: Any, unit: Any) -> Any:
    """The errors in ``unit``, of a flux whose unit in the file is ``stated``."""
    cls, power = _ERRORS.get(error.role, _ERRORS["error"])
    own, scale = labels.flux_unit(error.label, error.unit), 1.0
    if own is not None:
        target = (unit if stated is None else stated) ** power
        if not own.is_equivalent(target) or (own == u.percent and target != own):
            raise ValueError(
                f"the unit of column {error.label!r}, {own}, does not suit the flux; give the "
                "flux unit, or give columns as axis, flux to leave the errors out"
            )
        scale = own.to(target)
    return cls(error.values * scale)


def _order(axis: Array, lines: Sequence[int] | None, ascending: bool) -> Any:
    """The rows that have an axis value, in the order that a spectrum needs."""
    rows = np.flatnonzero(np.isfinite(axis))
    if len(rows) < 2:
        raise ValueError("a spectrum needs two or more rows with an axis value")
    steps = np.diff(axis[rows])
    back = np.flatnonzero(steps * np.sign(np.median(steps)) < 0)
    if lines is not None and 0 < len(back) < len(rows) / 4:
        numbers = np.array(lines)
        skips = np.diff(numbers[rows])
        if (skips[back] > skips.min()).all():
            raise ValueError(
                f"line {numbers[rows[back[0] + 1]]} starts a second block of data, where the "
                "axis turns back; keep one spectrum in the file"
            )
    if (steps <= 0).all() and not ascending:
        return rows
    return rows[np.argsort(axis[rows], kind="stable")]


def to_spectrum(
    table: list[Column],
    lines: Sequence[int] | None,
    columns: Sequence[str | int] | None,
    spectral_unit: Any,
    flux_unit: Any,
) -> Spectrum:
    """The spectrum in a table, whose rows are on these lines if it was text."""
    if columns is None:
        axis = _guess_axis(table)
        flux = _guess_flux(table, axis)
        error, flagged = _guess_error(table, flux), _flagged(table)
    else:
        chosen = [_find(table, key) for key in columns]
        if len(set(chosen)) < len(chosen):
            raise _unclear("the same column is given twice", table)
        axis, flux = chosen[:2]
        error, flagged = chosen[2] if len(chosen) > 2 else None, False

    x = axis.values
    if axis.role == "log":
        with np.errstate(over="ignore"):
            x = 10**x
    x_unit = choose_unit(spectral_unit, labels.axis_unit(axis.label, axis.unit), u.pix)
    stated = labels.flux_unit(flux.label, flux.unit)
    unit = choose_unit(flux_unit, stated, u.one)
    # specutils refuses a descending axis in pixels.
    rows = _order(x, lines, ascending=x_unit == u.pix)
    if columns is None and len(np.unique(x[rows])) <= len(rows) / 2:
        raise _unclear("the axis repeats itself, as if it held several spectra", table)
    mask = ~np.isfinite(flux.values)
    if mask[rows].all():
        raise _unclear("the flux column has no values", table)
    mask |= flagged
    uncertainty = None
    if error is not None:
        mask |= np.isnan(error.values)
        uncertainty = _uncertainty(error, stated, unit)[rows]
    return Spectrum(
        spectral_axis=x[rows] * x_unit,
        flux=flux.values[rows] * unit,
        uncertainty=uncertainty,
        mask=mask[rows] if mask[rows].any() else None,
    )
