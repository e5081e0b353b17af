"""What --measure gives: lines of the summary, one table for all the files, or maps of a cube."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable, vstack
from astropy.wcs import WCS

from .._continuum.measure import COLUMNS
from .._io.write import fits_text, fits_unit


class Measured(NamedTuple):
    """The table of `ContinuumResult.measure`, and for a cube the cards of its spatial WCS."""

    table: QTable
    sky: fits.Header | None = None

    @classmethod
    def of(cls, table: QTable, wcs: Any) -> "Measured":
        if table["flux"].ndim != 3:
            return cls(table)
        if not isinstance(wcs, WCS):
            return cls(table, fits.Header())
        spatial = [axis + 1 for axis in range(wcs.naxis) if axis != wcs.wcs.spec]
        return cls(table, wcs.sub(spatial).to_header())

    def describe(self) -> list[str]:
        lines = []
        for row in self.table:
            if np.ndim(row["flux"]):
                found = f"in {np.isfinite(row['flux']).sum()} of {row['flux'].size} spectra"
            else:
                found = "; ".join(
                    f"{name.replace('_', ' ')} {row[name].value:.6g} +/- {row[name + '_error']:.2g}"
                    for name in COLUMNS
                )
            lines.append(f"  measured   {row['low'].value:g} to {row['high']:g}: {found}")
        return lines

    def rows(self, name: str) -> QTable:
        """A row for each spectrum and region. Spectra are counted as in a table of pixels."""
        regions, count = len(self.table), self.table["flux"][0].size
        table = QTable(
            {"file": [name] * regions * count, "spectrum": np.arange(count).repeat(regions)}
        )
        for key, column in self.table.items():
            values = column.reshape(regions, -1)
            table[key] = np.broadcast_to(values, (regions, count), subok=True).T.ravel()
        return table


def joined(tables: Sequence[QTable], has_units: bool) -> QTable:
    """In the units of the first file, if the others convert and the format can say so.

    Otherwise each row keeps its own, in a column beside the measurement.
    """
    tables = [table.copy() for table in tables]
    for name in tables[0].colnames:
        units = [getattr(table[name], "unit", None) for table in tables]
        if len(set(units)) == 1:
            continue
        converts = has_units and all(unit.is_equivalent(units[0]) for unit in map(u.Unit, units))
        for table, unit in zip(tables, units, strict=True):
            table[name] = table[name].to(units[0]) if converts else table[name].value
            if not (converts or name.endswith("_error")):
                table[f"{name}_unit"] = str(unit)
    return vstack(tables)


def write_maps(measured: Measured, source: str, path: Path) -> None:
    """An image for each column and region. EXTVER counts the regions."""
    hdus = fits.HDUList([fits.PrimaryHDU()])
    hdus[0].header["SOURCE"] = fits_text(source)
    for version, row in enumerate(measured.table, 1):
        for name in row.colnames[2:]:
            hdu = fits.ImageHDU(np.asarray(row[name]), measured.sky, name=name.upper(), ver=version)
            hdu.header["BUNIT"] = fits_unit(getattr(row[name], "unit", u.one))
            for end in "low", "high":
                hdu.header[end] = row[end].value, f"[{fits_unit(row[end].unit)}] of the region"
            hdus.append(hdu)
    hdus.writeto(path)
