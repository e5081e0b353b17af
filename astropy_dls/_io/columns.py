"""Choosing a table's axis, flux, error and masks."""

import re
from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._messages import listed
from . import labels, units
from .layout import Column, Layout, is_counter, is_sorted
from .pairing import axis_of, best_fluxes, error_of, masks_of

_EDGES = ("lo", "hi"), ("low", "high"), ("lower", "upper"), ("min", "max"), ("start", "end")


def column_error(cause: str, table: Sequence[Column]) -> ValueError:
    usable = (f"{i} {c.label}".strip() for i, c in enumerate(table, 1) if c.is_numeric)
    return ValueError(f"{cause}; give columns as axis, flux[, error] from: {listed(usable, 30)}")


def from_table(table: Table) -> list[Column]:
    """The columns of an astropy table. A spectrum in a cell runs along the last dimension."""
    if len(table) == 0:
        raise ValueError("the table has no rows")
    columns = []
    for number, (name, column) in enumerate(table.columns.items(), 1):
        values = np.asarray(column)
        if values.dtype.kind == "O" and isinstance(values[0], np.ndarray):
            values = _padded(values)
        elif values.dtype.kind in "biuf" and np.any(getattr(column, "mask", False)):
            values = np.where(column.mask, np.nan, values)
        label = "" if re.fullmatch(r"col\d+", name) else name
        unit, source = getattr(column, "unit", None), f"column {label or number}"
        columns.append(Column(label, np.squeeze(values), unit, source=source))
    if len(table) == 1:  # Observatories often store a spectrum as one row, with an array a cell.
        arrays = [c for c in columns if c.is_numeric]
        fluxes = best_fluxes([c for c in arrays if c.role in labels.FLUXES]) or arrays
        size = max((c.values.shape[-1] for c in fluxes), default=0)
        for column in arrays:
            column.is_numeric = column.values.shape[-1] == size
    return columns


def _padded(cells: np.ndarray) -> np.ndarray:
    if cells[0].dtype.kind not in "biuf":
        return np.full(len(cells), "")
    values = np.full((len(cells), max(cell.size for cell in cells)), np.nan)
    for row, cell in zip(values, cells, strict=True):
        row[: cell.size] = cell.ravel()
    return values


def table_layouts(table: list[Column], keys: Sequence[str | int] | None) -> list[Layout]:
    """The spectra in a table: in the columns that ``keys`` gives, or else in the likely ones."""
    if keys is not None:
        chosen = [find(table, key) for key in keys]
        if len(set(chosen)) < len(chosen):
            raise column_error("the same column is given twice", table)
        error = chosen[2] if len(chosen) > 2 else None
        numbers = (
            c for c in table if c.label == "spectrum" and c not in chosen and is_result(table)
        )
        return [_orient(Layout(chosen[0], chosen[1], error, groups=next(numbers, None)), table)]
    fluxes = _named_fluxes(table)
    axes = [axis_of(flux, table) for flux in fluxes]
    pairs = [(axis, flux) for axis, flux in zip(axes, fluxes, strict=True) if axis]
    if not fluxes or len({axis for axis, _ in pairs}) < len(fluxes):
        axis = _guess_axis(table)
        pairs = [(axis, _guess_flux(table, axis))]
    if is_result(table):  # Its mask says what the fit left out, and its noise is the result's.
        table = [column for column in table if column.label.lower() not in ("mask", "noise")]
    layouts = []
    for axis, flux in pairs:
        alike = [c for c in table if c.values.shape == flux.values.shape]
        groups = next((c for c in alike if c is not flux and _numbers_spectra(c)), None)
        masks = masks_of(flux, alike)
        axis = _centres(axis, table)
        layout = Layout(axis, flux, error_of(flux, alike), masks, groups=groups, table=table)
        layouts.append(_orient(layout, table))
    return layouts


def is_result(table: list[Column]) -> bool:
    """Whether this package wrote it."""
    names = {column.label.lower() for column in table}
    return "continuum" in names and not names.isdisjoint({"normalized", "subtracted"})


def _centres(axis: Column, table: list[Column]) -> Column:
    """Midway between the edges of the bins, if the axis is one edge and the table has the other."""
    words = labels.words(axis.label)
    for edges in _EDGES:
        for own, other in (edges, edges[::-1]) if len(words) > 1 else ():
            name = tuple(other if word == own else word for word in words)
            for column in (c for c in table if name == labels.words(c.label) != words):
                if column.is_numeric and column.values.shape == axis.values.shape:
                    source = f"{axis.source} and {column.label}, midway"
                    return replace(axis, values=axis.values / 2 + column.values / 2, source=source)
    return axis


def _named_fluxes(table: list[Column]) -> list[Column]:
    fluxes = [c for c in table if c.role in labels.FLUXES and not _numbers_spectra(c)]
    filled = [c for c in fluxes if c.is_numeric and np.isfinite(c.values).any()]
    # An empty flux gives way only to the surface brightness, as of JWST's extended sources.
    if [labels.words(c.name) for c in filled] == [("surf", "bright")]:
        return filled
    return best_fluxes([c for c in fluxes if c.is_numeric] or fluxes)


def _numbers_spectra(column: Column) -> bool:
    if labels.words(column.name) not in [("order",), ("spectrum",)] or column.values.ndim != 1:
        return False
    values = column.values
    return column.is_numeric and not (values % 1).any() and len(set(values)) <= len(values) / 3


def _orient(layout: Layout, table: list[Column]) -> Layout:
    """The layout with its spectra along the last dimension."""
    axis, flux = layout.axis.values, layout.flux.values
    if not layout.flux.is_numeric:
        raise column_error("the flux column does not hold numbers", table)
    if layout.error and layout.error.values.shape != flux.shape:
        raise column_error("the flux and the error differ in shape", table)
    # A row for each pixel, with a flux for each spectrum in its cell.
    if axis.ndim == 1 < flux.ndim and len(axis) == len(flux):
        for column in filter(None, [layout.flux, layout.error, *layout.masks]):
            column.values = column.values.T
    elif axis.shape not in (flux.shape, flux.shape[-1:]):
        raise column_error("the axis and the flux differ in length", table)
    return layout


def find(table: list[Column], key: str | int) -> Column:
    """The column with this name, or this number from 1."""
    name, found = str(key).strip(), []
    if isinstance(key, str):
        found = [c for c in table if c.label == name] or [
            c for c in table if name.lower() in (c.label.lower(), labels.bare_name(c.label).lower())
        ]
    if not found and name.isdecimal() and 1 <= int(name) <= len(table):
        found = [table[int(name) - 1]]
    if len(found) != 1:
        raise column_error(f"there is {'more than one' if found else 'no'} column {key!r}", table)
    if not found[0].is_numeric:
        raise column_error(f"column {key!r} does not hold one number per point", table)
    return found[0]


def _guess_axis(table: list[Column]) -> Column:
    numeric = [column for column in table if column.is_numeric]
    if len(numeric) < 2:
        raise ValueError("a spectrum needs two columns of numbers, the axis and the flux")
    nameless = Column("", np.empty(0))
    if named := axis_of(nameless, [nameless, *numeric]):
        return named
    for column in numeric:
        if column.role is None and units.axis_unit(column.label, column.unit) not in (None, u.pix):
            return column
    first, second = numeric[:2]
    numbers_rows = first.role == "index" or is_counter(first.values)
    if len(numeric) > 2 and second.role is None and is_sorted(second.values):
        if numbers_rows:
            return second
        # Pixel numbers need not start at 0 or 1, but whole wavelengths look the same.
        in_pixels = first.role is None and np.median(np.abs(np.diff(first.values))) == 1
        if in_pixels and not (first.values % 1).any() and not is_sorted(numeric[2].values):
            raise column_error("either of the first two columns may be the spectral axis", table)
    first = next((column for column in numeric if column.role == "index"), first)
    if first.role not in (None, "index") or (
        not is_sorted(first.values) and is_sorted(second.values)
    ):
        raise column_error("the first column does not look like a spectral axis", table)
    return first


def _guess_flux(table: list[Column], axis: Column) -> Column:
    others = [column for column in table if column is not axis]
    after = table[table.index(axis) + 1 :]
    if not any(column.label for column in others) and axis.meaning != "index":
        candidates = after[:1]
    elif not (candidates := _named_fluxes(others)):
        unknown = [c for c in others if c.role in (None, "axis") and c.is_numeric]
        candidates = (
            [c for c in unknown if c in after]
            or unknown
            or (others if len(others) == 1 and others[0].role in ("other", "index", "good") else [])
        )
        # A name that says nothing is no match for "model flux", nor for "sig" that comes first.
        if len(candidates) == 1 and len(others) > 1:
            before = after[: after.index(candidates[0])] if candidates[0] in after else []
            candidates += filter(_may_be_flux, before)
    if len(candidates) != 1:
        raise column_error(
            f"{'several columns' if candidates else 'no column'} may be the flux", table
        )
    return candidates[0]


def _may_be_flux(column: Column) -> bool:
    qualified = column.role == "other" and labels.mentions(column.name, "flux")
    return qualified or labels.words(column.name) == ("sig",)
