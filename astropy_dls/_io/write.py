"""Output files that appear whole or not at all."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO, StringIO
from pathlib import Path
from typing import TextIO

import astropy.units as u
from astropy.io import fits
from astropy.table import Table

TABLE_FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".fits": "fits", ".fit": "fits"}
TABLE_FORMATS |= {".txt": "text", ".dat": "text"}
FITS_BLOCK = 2880  # Bytes.
_ROWS = 50_000  # At a time: astropy makes a string of every cell.
_HEAD = re.compile(r"\A(#.*\n)*.*\n")  # The comments and the names of the columns.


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


def write_table(parts: Iterable[Table], path: Path) -> None:
    """Write a table, part by part, in the format that the suffix names.

    Parameters
    ----------
    parts : iterable of `~astropy.table.Table`
        With the same columns. The first one's ``meta`` holds text under keys of up to eight
        letters. CSV keeps neither that nor the units. FITS has backslash escapes for characters
        other than printable ASCII.
    path : `~pathlib.Path`
        Ends in one of ``TABLE_FORMATS``, in any letter case.
    """
    format = TABLE_FORMATS[path.suffix.lower()]
    tables = (Table(part[i : i + _ROWS]) for part in parts for i in range(0, len(part), _ROWS))
    if format == "fits":
        _write_fits(tables, path)
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(tables):
            if format == "text":
                _write_text(table, file, with_head=not number)
                continue
            if format == "ascii.csv":
                table.meta = {}
            table.write(text := StringIO(newline=""), format=format)
            file.write(_HEAD.sub("", text.getvalue()) if number else text.getvalue())


def _write_text(table: Table, file: TextIO, with_head: bool) -> None:
    """Numbers between spaces, under comments: the meta, the names and the units."""
    for column in list(table.itercols()):
        if column.dtype == bool:
            table[column.name] = column.astype(int)
    if with_head:
        units = (str(column.unit or "") or "-" for column in table.itercols())
        words = [unit.replace(" / ", "/").replace(" ", "*") for unit in units]
        notes = [f"{key}: {fits_text(text)}" for key, text in table.meta.items()]
        # astropy looks for the names first, and people next to the data.
        names = " ".join(table.colnames)
        file.writelines(f"# {line}\n" for line in [names, *notes, names, " ".join(words)])
    table.meta = {}
    table.write(text := StringIO(newline=""), format="ascii.no_header")
    file.write(text.getvalue())


def _write_fits(tables: Iterable[Table], path: Path) -> None:
    header, rows = None, 0
    with path.open("wb") as file:
        for table in tables:
            hdu = _table_hdu(table)
            hdu.writeto(whole := BytesIO())
            start = whole.tell() - hdu.size - -hdu.size % FITS_BLOCK
            file.write(whole.getbuffer()[start if rows else 0 : start + hdu.size])
            header, rows = header or hdu.header, rows + len(table)
        assert header is not None
        file.write(bytes(-file.tell() % FITS_BLOCK))
        header["NAXIS2"] = rows
        file.seek(FITS_BLOCK)
        file.write(header.tostring().encode())


def _table_hdu(table: Table) -> fits.BinTableHDU:
    units = [column.unit for column in table.itercols()]
    for column in list(table.itercols()):
        if column.dtype.kind == "U":
            table[column.name] = list(map(fits_text, column))
        table[column.name].unit = None
    meta, table.meta = table.meta, {}
    hdu = fits.table_to_hdu(table)
    for column, unit in zip(hdu.columns, units, strict=True):
        if unit is not None:
            column.unit = fits_unit(unit)
    for key, text in meta.items():
        hdu.header[key] = fits_text(text)
    return hdu


def fits_unit(unit: u.UnitBase) -> str:
    try:
        return unit.to_string("fits")
    except ValueError:  # Such as percent: better in astropy's spelling than lost.
        return unit.to_string()


def fits_text(text: str) -> str:
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)
