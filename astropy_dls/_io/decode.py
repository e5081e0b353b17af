"""From a file's bytes to its text."""

import bz2
import codecs
import gzip
import lzma
import re
from pathlib import Path
from typing import Any

# Some two million rows: ten times a solar atlas from an echelle spectrograph.
MAX_TEXT_BYTES = 50_000_000

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def opener_of(path: Path) -> Any:
    """The function that opens the file if it is compressed, or None."""
    with path.open("rb") as file:
        head = file.read(8)
    return next((opener for magic, opener in _COMPRESSED.items() if head.startswith(magic)), None)


def read_bytes(path: Path, size: int) -> bytes:
    """At most ``size`` bytes of the file's content, decompressed."""
    with (opener_of(path) or open)(path, "rb") as file:
        return file.read(size)


def read_text(path: Path, encoding: str | None) -> str:
    """The file's text, with a line feed between lines."""
    if path.stat().st_size > MAX_TEXT_BYTES or (
        len(data := read_bytes(path, MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES
    ):
        raise ValueError(
            f"text input is limited to {MAX_TEXT_BYTES / 1e6:g} MB, after decompression; "
            "cut the file down or save it as FITS"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or a zip archive; save the spectrum as CSV")
    codec = encoding or _guess_encoding(data)
    try:
        text = data.decode(codec, "strict" if encoding else "replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError:
        raise ValueError(f"the text is not {encoding}; give another encoding, or none") from None
    # DOS programs end a file with Ctrl-Z, and some instruments pad it or its lines with zeros.
    text = re.sub(
        r"(?<=\n)\0++|(?<!\0)\0++(?=[\r\n])", "", text.replace("\ufeff", "").rstrip("\x1a\0")
    )
    if "\0" in text:
        raise ValueError("this is neither text nor a known binary format; export it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _guess_encoding(data: bytes) -> str:
    for marks, codec in _MARKS.items():
        if data.startswith(marks):
            return codec
    head = data[:4096]
    for codec, high in ("utf-16-le", 1), ("utf-16-be", 0):
        if head[high::2].count(0) - head[1 - high :: 2].count(0) > len(head) / 4:
            return codec
    try:
        data.decode("utf-8")
    except UnicodeError:
        # Code pages agree on digits and signs, so a wrong guess can spoil only the labels.
        return "cp1252"
    return "utf-8"
