"""Unpacking a compressed FITS file no further than its headers call for, and within a limit."""

import re
import shutil
from math import prod
from pathlib import Path
from typing import BinaryIO

from ..write import FITS_BLOCK

_MOST_BYTES = 50_000_000_000  # A mosaic of MUSE cubes has half of this.
MOST_BLOCKS = 10_000  # In a header, or after the last extension: 30 MB.
_CHUNK = 20 * FITS_BLOCK
_SIZE = re.compile(rb"(BITPIX|NAXIS\d*|PCOUNT|GCOUNT) *= *(-?\d+) *(/|$)")


def check_size(size: int) -> None:
    if size > _MOST_BYTES:
        raise ValueError(
            f"it would unpack to {size / 1e9:.3g} GB, and the limit is {_MOST_BYTES / 1e9:g} GB; "
            "if the file is sound, unpack it yourself"
        )


def unpack(packed: BinaryIO, path: Path) -> None:
    """Write the plain file. What is wrong with it is left for its reader to find."""
    with path.open("wb") as plain:
        starts = b"SIMPLE  =", b"XTENSION"
        while (block := packed.read(FITS_BLOCK)).startswith(starts):
            size = _copy_header(block, packed, plain)
            check_size(plain.tell() + size)
            if size > shutil.disk_usage(path.parent).free * 0.9:
                raise ValueError(
                    f"it needs {size / 1e9:.3g} GB in the temporary folder {path.parent.parent}; "
                    "make room, or set TMPDIR"
                )
            _copy(packed, plain, size)
        plain.write(block)
        _copy(packed, plain, MOST_BLOCKS * FITS_BLOCK)


def _copy(packed: BinaryIO, plain: BinaryIO, size: int) -> None:
    while size > 0 and (chunk := packed.read(min(size, _CHUNK))):
        size -= plain.write(chunk)


def _copy_header(block: bytes, packed: BinaryIO, plain: BinaryIO) -> int:
    """The number of bytes that follow it, padding included."""
    sizes: dict[bytes, int] = {}
    for _ in range(MOST_BLOCKS):
        plain.write(block)
        cards = [block[start : start + 80] for start in range(0, len(block), 80)]
        for found in filter(None, map(_SIZE.match, cards)):
            sizes.setdefault(found[1], int(found[2]))
        if not block or any(card[:8].rstrip(b" \0") == b"END" for card in cards):
            break
        block = packed.read(FITS_BLOCK)
    else:
        raise ValueError("the file is truncated or damaged (a header has no end); fetch it again")
    axes = [sizes.get(b"NAXIS%d" % (i + 1), 0) for i in range(min(sizes.get(b"NAXIS", 0), 999))]
    axes = axes[1:] if len(axes) > 1 and axes[0] == 0 and b"GCOUNT" in sizes else axes  # Groups.
    count = sizes.get(b"GCOUNT", 1) * (sizes.get(b"PCOUNT", 0) + prod(axes)) if axes else 0
    size = abs(sizes.get(b"BITPIX", 8)) // 8 * count
    return size + -size % FITS_BLOCK
