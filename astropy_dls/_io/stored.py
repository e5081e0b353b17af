"""An image that stays in its file."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
from astropy.io import fits

from .._core.problems import Array

# Of flux. A fit and its output need some twenty times as much, and a smaller block costs as many
# reads, one for each plane.
BLOCK_BYTES = 8_000_000


def is_large_cube(hdu: Any) -> bool:
    """Or a large stack of spectra."""
    dimensions = sum(size > 1 for size in hdu.shape)
    return dimensions > 1 and prod(hdu.shape) > block_size(hdu)


def block_size(hdu: Any) -> int:
    """The number of values in a block."""
    return BLOCK_BYTES // max(abs(hdu.header["BITPIX"]) // 8, 4)


def runs_of(
    box: Array, shape: Sequence[int], corner: Sequence[int] | None
) -> Iterator[tuple[int, Array]]:
    """The stretches in which a contiguous box of an image is stored, each with its first byte."""
    cut = max((i for i, size in enumerate(shape) if box.shape[i] < size), default=0)
    count = prod(box.shape[:cut])
    places = np.indices(box.shape[:cut] + (1,) * (len(shape) - cut)).reshape(-1, count)
    places += np.reshape(corner or 0, (-1, 1))
    starts = np.ravel_multi_index(tuple(places), shape) * box.itemsize
    return zip(np.ravel(starts).tolist(), box.reshape(count, -1), strict=True)


class Stored:
    """An HDU's data less their dimensions of length 1. Indexing reads just that part.

    A map of the file would not do: the pages that it has touched count as the process's memory,
    and scaled or compressed data cannot be mapped.
    """

    def __init__(self, hdu: Any) -> None:
        self._hdu = hdu
        self.shape = tuple(size for size in hdu.shape if size > 1)
        self.ndim = len(self.shape)
        # astropy takes twenty times as long over each plane, so it reads only what it must decode.
        scaled = any(key in hdu.header for key in ("BSCALE", "BZERO", "BLANK"))
        self._plain = not (scaled or isinstance(hdu, fits.CompImageHDU))
        self.dtype = self[(0,) * (self.ndim - 1)].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Array:
        parts = index if isinstance(index, tuple) else (index,)
        if self._plain and len(parts) == self.ndim and all(_is_stretch(part) for part in parts):
            return self._box(
                [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
            )
        keys = iter(parts)
        full = [next(keys, slice(None)) if size > 1 else 0 for size in self._hdu.shape]
        return self._hdu.section[tuple(full)]

    def _box(self, spans: list[range]) -> Array:
        box, place = np.empty(list(map(len, spans)), self.dtype), self._hdu.fileinfo()
        for start, run in runs_of(box, self.shape, [span.start for span in spans]):
            place["file"].seek(place["datLoc"] + start)
            run[:] = np.frombuffer(place["file"].read(run.nbytes), self.dtype, len(run))
        return box


def _is_stretch(part: Any) -> bool:
    return isinstance(part, slice) and part.step is None
