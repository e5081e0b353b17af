"""Spectra in FITS tables: down the columns, or one in each row."""

from collections import ChainMap
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from .. import labels, units
from ..columns import from_table, table_layouts
from ..layout import Column, Layout
from .extensions import Extension
from .header_axis import header_axis, stated_unit

_WCS_KEYS = "CRVAL1", "CRPIX1", "CDELT1", "CD1_1", "CTYPE1", "CUNIT1", "RESTFREQ", "RESTFRQ"


def names_a_spectrum(extension: Extension) -> bool:
    """Whether the table has a column that is named as a flux, and a sign of an axis."""
    names = [extension.convention.names.get(name.upper(), name) for name in extension.column_names]
    roles = {labels.role(name) for name in names}
    has_wcs = "CRVAL1" in extension.cards or "CRVAL1" in map(str.upper, names)
    has_axis = has_wcs or bool(roles & set(labels.AXES))
    return bool(extension.own.get("NAXIS2") and roles & set(labels.FLUXES) and has_axis)


def fits_table_layouts(extension: Extension, keys: Sequence[str | int] | None) -> list[Layout]:
    """The spectra in a table, in the columns that ``keys`` gives or in the likely ones."""
    if not extension.column_names:
        raise ValueError("the table has no columns")
    rows = Table.read(extension.hdu, unit_parse_strict="silent", mask_invalid=False)
    table = from_table(rows)
    cells = {name.upper(): np.asarray(rows[name]) for name in rows.colnames}
    spelled = {c.name: (i, c.unit) for i, c in enumerate(extension.hdu.columns, 1)}
    for name, column in zip(rows.colnames, table, strict=True):
        number, unit = spelled.get(name, (0, None))
        # SDFITS may hold any keyword as a column.
        unit = _text(cells[f"TUNIT{number}"][0]) if f"TUNIT{number}" in cells else unit
        column.unit = unit or column.unit
        column.hdu, column.source = extension.number, f"{extension.title}, {column.source}"
        column.meaning = extension.convention.names.get(name.upper())

    keywords: dict[str, Any] = {}
    fluxes = [c for c in table if c.is_numeric and c.role in labels.FLUXES] or table[:1]
    flux = max(fluxes, key=lambda column: column.values.size)
    axes = [c for c in table if c.is_numeric and c.role in labels.AXES]
    in_rows = "CRVAL1" in cells or "DELTAW" in cells or any(c.values.ndim > 1 for c in axes)
    if len(rows) > 1 and flux.values.ndim > 1 and (in_rows or not axes):
        for column in table:  # These describe a row's spectrum, and are no part of it.
            column.is_numeric &= column.values.ndim > 1
    alone = len(table) == 1 and flux.values.dtype.kind == "f"
    named = flux.role in labels.FLUXES or alone
    if keys is None and named and flux.is_numeric and not any(c.is_numeric for c in axes):
        unnamed = [c for c in table if c.is_numeric and c.role is None and c is not flux]
        if all(units.axis_unit(c.label, c.unit) in (None, u.pix) for c in unnamed):
            axis, keywords = _keyword_axis(extension, cells, flux.values.shape, alone)
            table += [axis] if axis else []

    layouts = table_layouts(table, keys)
    for layout in layouts:
        layout.keywords = dict(keywords)
        axis = layout.axis
        if axis.role in ("wavelength", "log", "ln") and not units.axis_unit(axis.label, axis.unit):
            axis.unit = stated_unit(extension.cards)
        if not layout.flux.unit and " ".join(labels.words(layout.flux.name)) in ("flux", "data"):
            layout.flux.unit = units.flux_unit(layout.flux.label) or extension.cards.get("BUNIT")
    return layouts


def _text(cell: Any) -> Any:
    return cell.decode("ascii", "replace").strip() if isinstance(cell, bytes) else cell


def _keyword_axis(
    extension: Extension, cells: dict[str, Any], shape: tuple[int, ...], needed: bool
) -> tuple[Column | None, dict[str, Any]]:
    """The axis that WCS keywords give, in the header or as columns, and Spectrum's arguments."""
    columns = {key: cells[key] for key in _WCS_KEYS if key in cells}
    if "DELTAW" in cells and "WAVELENGTH" in cells:  # IUE.
        first = cells.get("STARTPIX", np.ones(len(cells["DELTAW"])))
        columns = {"CRVAL1": cells["WAVELENGTH"], "CDELT1": cells["DELTAW"], "CRPIX1": first}
    cards = {key: value for key, value in extension.cards.items() if "DRS" not in key}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True) if columns else [()]
    settings = [tuple(map(_text, row)) for row in rows]
    found = {
        row: header_axis(
            ChainMap(dict(zip(columns, row, strict=True)), cards), shape[-1:], extension.file
        )
        for row in set(settings)
    }
    axes = [axis for row in settings if (axis := found[row])]
    if len(axes) < len(settings) or (axes[0].unit == u.pix and not needed):
        pixels = Column("", np.arange(shape[-1]), meaning="x", source="pixel numbers")
        return pixels if needed else None, {}
    values = np.array(
        [axis.values.ravel() for axis in axes[: len(axes) if found.keys() - settings[:1] else 1]]
    )
    values = values.reshape(len(values), *[1] * (len(shape) - 2), -1)
    if "NPOINTS" in cells and len(values) == len(cells["NPOINTS"]):
        places = np.arange(1, shape[-1] + 1) - np.reshape(cells.get("STARTPIX", 1), (-1, 1))
        values = np.where((places >= 0) & (places < cells["NPOINTS"][:, None]), values, np.nan)
    source = f"{extension.title}, columns {', '.join(columns)}" if columns else axes[0].source
    # Rows that differ in their rest frequency have none in common.
    keywords = axes[0].keywords if all(a.keywords == axes[0].keywords for a in axes) else {}
    values = np.broadcast_to(values if len(shape) > 1 else values[0], shape)
    return Column("", values, axes[0].unit, "spectral axis", source), keywords
