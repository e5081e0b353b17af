"""Reading a spectrum from a file of any supported kind."""

import os
import re
import warnings
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits, registry
from astropy.table import Table
from specutils import Spectrum, SpectrumList

from .._warnings import DLSWarning
from . import labels
from .columns import Column, choose_unit, to_spectrum
from .decode import read_bytes, read_text
from .text import parse_text

_BINARY = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"PAR1": "parquet", b"#ASDF": "asdf"}
# Text that declares its own structure, which astropy's readers know best.
_DECLARED = {
    r"\A\s*# %ECSV": "ascii.ecsv",
    r"<VOTABLE": "votable",
    r"<table[\s>]": "ascii.html",
    r"^\\begin\{tabular\}": "ascii.latex",
    r"^\\begin\{deluxetable\}": "ascii.aastex",
    r"^Byte-by-byte Description": "ascii.mrt",
    r"\A(\\.*\n|\n)*\|.*\|[ ]*\n(\|.*\|[ ]*\n)*[ ]*[^|\s]": "ascii.ipac",
}
# The first takes any column in the flux's unit for its error; the rest do not look at the content.
_CATCH_ALL = "tabular-fits", "JWST x1d MIRI MRS", "ASCII", "ECSV", "IPAC"


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    spectral_unit: Any = None,
    flux_unit: Any = None,
    format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Spectrum | SpectrumList:
    """Read a spectrum from FITS, from a table, or from text as instruments save it.

    Parameters
    ----------
    path : path-like
        A local file, which may be compressed. Text is limited to 50 MB.
    columns : sequence of str or int, optional
        The axis, the flux and optionally the error, by name in any letter case or by number from
        1. No other column is then used. By default they are found by their names, or are the
        first two.
    spectral_unit, flux_unit : str or `~astropy.units.Unit`, optional
        The units that the file's numbers are in; nothing is converted. By default, those that the
        file states, or else ``pix`` and dimensionless.
    format : str, optional
        A format of ``Spectrum.read``, ``SpectrumList.read`` or ``Table.read``.
    decimal : {".", ","}, optional
        The decimal mark, for text in which a number such as 1,234 is ambiguous.
    encoding : str, optional
        The encoding of text. By default UTF-8, UTF-16 or UTF-32, or failing those cp1252.

    Returns
    -------
    `~specutils.Spectrum` or `~specutils.SpectrumList`
        A list only where specutils reads the file as several spectra.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, ambiguous or too large, or an argument is wrong.

    Warns
    -----
    DLSWarning
        If a unit that is given differs from the one that the file states.
    """
    if isinstance(columns, str):
        columns = columns.split(",")
    if columns is not None and len(columns) not in (2, 3):
        raise ValueError(f"columns must be axis, flux or axis, flux, error; not {columns!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    # An absolute path is one that no reader takes for a URL or for the table itself.
    file = Path(os.path.expanduser(path)).absolute()
    if not file.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not file.is_file():
        raise OSError(f"{path} is a {'folder' if file.is_dir() else 'pipe or device'}, not a file")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", u.UnitsWarning)
        warnings.filterwarnings("error", "File may have been truncated")
        units = _given_unit(spectral_unit, "nm"), _given_unit(flux_unit, "Jy")
        if units[0] is not None and not labels.is_spectral(units[0]):
            raise ValueError(
                f"the spectral unit must be a wavelength, wavenumber, frequency, energy, velocity "
                f"or pix, not {spectral_unit!r}"
            )
        try:
            found = _load(file, format, columns is not None, decimal, encoding)
            if isinstance(found, tuple):
                return to_spectrum(found[0], found[1], columns, *units)
            if isinstance(found, SpectrumList):
                return SpectrumList([_with_units(spectrum, *units) for spectrum in found])
            return _with_units(found, *units)
        except (PermissionError, DLSWarning):
            raise
        except Exception as error:  # Other packages' readers fail in every way on a bad file.
            cause = str(error).strip().partition("\n")[0]
            if not isinstance(error, ValueError):
                cause = f"cannot be read ({type(error).__name__}: {cause})"
            raise ValueError(f"{path}: {cause}") from error


def _given_unit(given: Any, example: str) -> Any:
    if given is None:
        return None
    unit = labels.parse_unit(given)
    try:
        return u.Unit(given) if unit is None else unit
    except (TypeError, ValueError):
        raise ValueError(f"{given!r} is not a unit; give one such as {example!r}") from None


def _load(
    file: Path, format: str | None, by_column: bool, decimal: str | None, encoding: str | None
) -> Any:
    """What specutils reads, or else a table's columns and the line numbers of its rows."""
    head = read_bytes(file, 16)
    binary = next((name for magic, name in _BINARY.items() if head.startswith(magic)), None)
    text = "" if binary else read_text(file, encoding)
    if format is not None and format not in _formats(Table):
        cls = next((cls for cls in (Spectrum, SpectrumList) if format in _formats(cls)), None)
        if cls is None:
            raise ValueError(
                f"unknown format {format!r}; leave it out, or give one that Spectrum.read or "
                "Table.read lists, such as 'wcs1d-fits' or 'ascii.ipac'"
            )
        if by_column:
            raise ValueError(f"the format {format!r} chooses its own columns; give only one")
        return cls.read(str(file), format=format)
    if binary == "fits" and format in (None, "fits"):
        return _load_fits(file, as_table=by_column or format is not None)
    if binary:
        return _columns(Table.read(str(file), format=format or binary)), None
    declared = (name for mark, name in _DECLARED.items() if re.search(mark, text[:65536], re.M))
    format = format or next(declared, None)
    if format is None:
        return parse_text(text, decimal)
    source = BytesIO(text.encode()) if format == "votable" else text.split("\n")
    return _columns(Table.read(source, format=format)), None


def _formats(cls: type) -> list[str]:
    return list(registry.get_formats(cls, "Read")["Format"])


def _load_fits(file: Path, as_table: bool) -> Any:
    name = str(file)
    with fits.open(name, memmap=False) as hdus:
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        image = hdus[0].header
        if not as_table and image["NAXIS"] == 1 and not {"CRVAL1", "CTYPE1"} & set(image):
            # specutils would call the pixel numbers Angstroms.
            flux = Column("flux", hdus[0].data.astype(float), image.get("BUNIT"))
            return [Column("pixel", np.arange(float(image["NAXIS1"]))), flux], None
        failure = None
        for cls in () if as_table else (Spectrum, SpectrumList):
            formats = registry.identify_format("read", cls, name, None, [name], {})
            formats = [format for format in formats if format not in _CATCH_ALL]
            if formats:
                try:
                    several = cls is Spectrum and len(formats) > 1
                    found = cls.read(name, format=None if several else formats[0])
                    return _undo_logarithm(found) if image.get("DC-FLAG") == 1 else found
                except Exception as error:  # A file of several spectra reads only as a list.
                    failure = failure or error
        if failure is not None:
            raise ValueError(f"specutils cannot read it ({failure}); give its format or columns")
        if not tables:
            raise ValueError(
                "this FITS file has no table"
                + (" to take columns from" if as_table else ", and no image with a spectral axis")
            )
        if any(hdu.columns.names == tables[0].columns.names for hdu in tables[1:]):
            raise ValueError("several extensions hold the same columns; save one to its own file")
        table = Table.read(tables[0], unit_parse_strict="silent")
    columns = _columns(table)
    fluxes = [name for name in table.colnames if labels.role(name) == "flux"]
    stacked = len(table) > 1 and any(table[name].ndim > 1 for name in fluxes)
    if not as_table and (stacked or len(table.columns) == 1):
        return Spectrum.read(name, format="tabular-fits")
    return columns, None


def _undo_logarithm(found: Any) -> Any:
    """Wavelengths for IRAF's logarithmic axis, which not all of specutils' loaders convert."""
    # No logarithm of a wavelength reaches 10, and no optical wavelength in Angstroms is below it.
    if not isinstance(found, Spectrum) or found.spectral_axis.value.max() > 10:
        return found
    return Spectrum(
        spectral_axis=10**found.spectral_axis.value * found.spectral_axis.unit,
        flux=found.flux,
        uncertainty=found.uncertainty,
        mask=found.mask,
        meta=found.meta,
    )


def _columns(table: Table) -> list[Column]:
    if len(table) == 0:
        raise ValueError("the table has no rows")
    # Observatories often store a spectrum as one row, with an array in each cell.
    size = max(column.size for column in table.itercols()) if len(table) == 1 else len(table)
    columns = []
    for name, column in table.columns.items():
        values = np.asarray(column).ravel()
        if values.size != size:
            values = np.full(size, "")
        elif values.dtype.kind in "biuf":
            values = np.where(
                np.ravel(getattr(column, "mask", False)), np.nan, values.astype(float)
            )
        label = "" if re.fullmatch(r"col\d+", name) else name
        columns.append(Column(label, values, getattr(column, "unit", None)))
    return columns


def _with_units(spectrum: Spectrum, spectral_unit: Any, flux_unit: Any) -> Spectrum:
    """The spectrum with the same numbers in the user's units."""
    if spectral_unit is None and flux_unit is None:
        return spectrum
    axis, errors = spectrum.spectral_axis, spectrum.uncertainty
    return Spectrum(
        spectral_axis=axis.value * choose_unit(spectral_unit, axis.unit, u.pix),
        flux=spectrum.flux.value * choose_unit(flux_unit, spectrum.flux.unit, u.one),
        uncertainty=None if errors is None else type(errors)(errors.array),
        mask=spectrum.mask,
        meta=spectrum.meta,
    )
