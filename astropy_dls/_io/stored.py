"""An image that stays in its file."""

from collections.abc import Iterator
from math import prod
from typing import Any

from .._method.problems.design import Array

# Of flux. A fit and its output need some twenty times as much, and a smaller block costs as many
# reads, one for each plane.
BLOCK_BYTES = 8_000_000


def is_large_cube(hdu: Any) -> bool:
    dimensions = sum(size > 1 for size in hdu.shape)
    return dimensions > 2 and prod(hdu.shape) > block_size(hdu)


def block_size(hdu: Any) -> int:
    """The number of values in a block."""
    return BLOCK_BYTES // max(abs(hdu.header["BITPIX"]) // 8, 4)


class Stored:
    """An HDU's data less their dimensions of length 1. Indexing reads just that part.

    A map of the file would not do: the pages that it has touched count as the process's memory,
    and scaled or compressed data cannot be mapped.
    """

    def __init__(self, hdu: Any) -> None:
        self._hdu = hdu
        self.shape = tuple(size for size in hdu.shape if size > 1)
        self.ndim = len(self.shape)
        self.dtype = self[(0,) * (self.ndim - 1)].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Array:
        keys = iter(index if isinstance(index, tuple) else [index])
        full = [next(keys, slice(None)) if size > 1 else 0 for size in self._hdu.shape]
        return self._hdu.section[tuple(full)]
