"""A FITS file whose images are written a block at a time, which astropy cannot do."""

import errno
import os
from collections.abc import Sequence
from math import prod
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from ..._core.problems import Array
from ..stored import runs_of
from ..write import FITS_BLOCK

_TYPES = {8: "u1", -32: ">f4", -64: ">f8"}
_ONES = 0xFFFFFFFF


class ImageFile:
    """Images with these headers. Put every pixel, then finish."""

    def __init__(self, file: BinaryIO, headers: Sequence[fits.Header]) -> None:
        self._file, self._headers, self._spans = file, headers, []
        end = 0
        for header in headers:
            header["CHECKSUM"], header["DATASUM"] = "0" * 16, "0"
            start = end + len(header.tostring())
            size = prod(_shape(header)) * abs(header["BITPIX"]) // 8
            end = start + size + -size % FITS_BLOCK
            self._spans.append((start, end))
        file.truncate(end)
        if hasattr(os, "posix_fallocate"):  # A full disk shows now, and not after an hour's fit.
            try:
                os.posix_fallocate(file.fileno(), 0, end)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise

    def put(self, number: int, values: Array, corner: Sequence[int] | None = None) -> None:
        """Write a box of an image, less its dimensions of length 1, from this corner on."""
        header = self._headers[number]
        shape = tuple(size for size in _shape(header) if size > 1)
        values = np.ascontiguousarray(values, _TYPES[header["BITPIX"]])
        for start, run in runs_of(values, shape, corner):
            self._file.seek(self._spans[number][0] + start)
            self._file.write(run.data)

    def finish(self, more: bytes) -> None:
        """Write the headers with their checksums, and further HDUs at the end."""
        for header, (start, end) in zip(self._headers, self._spans, strict=True):
            self._file.seek(start)
            total, step = 0, 1000 * FITS_BLOCK
            for place in range(start, end, step):
                total = _add(total, self._file.read(min(step, end - place)))
            header["DATASUM"] = str(total)
            header["CHECKSUM"] = _encoded(_ONES - _add(total, header.tostring().encode()))
            text = header.tostring().encode()
            self._file.seek(start - len(text))
            self._file.write(text)
        self._file.seek(0, os.SEEK_END)
        self._file.write(more)


def _shape(header: fits.Header) -> tuple[int, ...]:
    return tuple(header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1))


def _add(total: int, data: bytes) -> int:
    """The ones' complement sum of 32-bit words (FITS 4.0, Appendix J)."""
    total += int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % _ONES + 1


def _encoded(value: int) -> str:
    """Sixteen letters and digits that add this to the sum, in place of sixteen zeros."""
    columns = []
    for byte in value.to_bytes(4):
        codes = [ord("0") + byte // 4 + extra for extra in (byte % 4, 0, 0, 0)]
        for first in 0, 2:
            while not (chr(codes[first]) + chr(codes[first + 1])).isalnum():
                codes[first] += 1
                codes[first + 1] -= 1
        columns.append(codes)
    text = bytes(code for word in zip(*columns, strict=True) for code in word).decode()
    return text[-1] + text[:-1]  # The value starts one byte before a word of the header does.
