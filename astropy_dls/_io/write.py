"""Output files that appear whole or not at all."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import astropy.units as u
from astropy.io import fits
from astropy.table import Table

TABLE_FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".fits": "fits", ".fit": "fits"}


@contextmanager
def atomic_output(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, and move the file written there to ``path`` on success.

    Parameters
    ----------
    path : path-like
        The file to make. The temporary path has the same suffix, and does not exist yet.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    # Resolved, so that a link is written through and not replaced.
    target = Path(os.path.realpath(os.path.expanduser(path)))

    def check() -> None:
        if target.is_dir():
            raise IsADirectoryError(f"{path} is a folder; give the name of a file")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
        if target.exists() and not target.is_file():
            raise OSError(f"{path} is not a regular file; give another name")
        if target.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; use --overwrite to replace it")

    check()
    try:
        # A file made inside a temporary folder has the usual permissions, unlike mkstemp's.
        folder = tempfile.TemporaryDirectory(prefix=".dls-", dir=target.parent)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    with folder:
        temporary = Path(folder.name, "output" + Path(path).suffix)
        yield temporary
        check()  # Writing may have taken long enough for the file to appear.
        temporary.replace(target)


def write_table(table: Table, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a table in the format that the suffix names.

    Parameters
    ----------
    table : `~astropy.table.Table`
        Its ``meta`` holds text under keys of up to eight letters. CSV keeps neither that nor the
        units. FITS has backslash escapes for characters other than printable ASCII.
    path : path-like
        Ends in .ecsv, .csv, .fits or .fit, in any letter case.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    format = TABLE_FORMATS.get(Path(path).suffix.lower())
    if format is None:
        raise ValueError(f"cannot write {path}: end its name in one of {', '.join(TABLE_FORMATS)}")
    table = Table(table)
    for name in table.colnames:
        if isinstance(table[name], u.Quantity):
            table[name] = Table.Column(table[name].value, unit=table[name].unit)
    if format == "ascii.csv":
        table.meta = {}
    with atomic_output(path, overwrite) as temporary:
        if format == "fits":
            _write_fits(table, temporary)
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                table.write(file, format=format)


def _write_fits(table: Table, path: Path) -> None:
    units = [column.unit for column in table.itercols()]
    for column in table.itercols():
        column.unit = None
    meta, table.meta = table.meta, {}
    hdu = fits.table_to_hdu(table)
    for column, unit in zip(hdu.columns, units, strict=True):
        if unit is not None:
            try:
                column.unit = unit.to_string("fits")
            except ValueError:  # Such as percent: better in astropy's spelling than lost.
                column.unit = unit.to_string()
    for key, text in meta.items():
        hdu.header[key] = re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)
    hdu.writeto(path)
