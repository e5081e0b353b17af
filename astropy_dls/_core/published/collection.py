"""The ordered collection of subsets, and their densities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._pickles import stored
from ..problems import Array

# Distances count as equal within this share of their size plus a few rounding errors, so that
# the order of the points, or of the arithmetic, never breaks a tie.
TIE, TIE_ROUNDINGS = 1e-10, 2
# Points within this many rounding errors lie on the curve: the paper's indefinite case.
EXACT_ROUNDINGS = 32
# The paper's collection ends below this many points more than there are parameters.
SPARE_POINTS = 3

# The points that are still to be peeled, and the call that peels them.
Tail = tuple[Array, Callable[[], "Collection"]]


def exact_row(size: int) -> tuple[float, float, float]:
    """Size, width and D_2 of a subset that lies on the curve (the paper's Eq. 13)."""
    return size, 0.0, 1 + (size - 1) / 3


@stored
@dataclass(frozen=True)
class Collection:
    """Nested subsets, from the largest down."""

    layer: Array  # for each point, the last subset that holds it
    size: Array
    width: Array
    spread: Array  # the density for k = 2
    guesses: dict[int, Array]  # parameters at or near the fits of some subsets
    failure: str = ""  # why the collection ends early, if it does
    tail: Tail | None = None

    @classmethod
    def from_rows(
        cls,
        layer: Array,
        rows: Array,
        guesses: dict[int, Array],
        failure: str = "",
        tail: Tail | None = None,
    ) -> "Collection":
        size, width, spread = rows.reshape(-1, 3).T
        return cls(layer, size.astype(int), width.copy(), spread.copy(), guesses, failure, tail)

    @classmethod
    def of_all(cls, distances: Array, params: Array, failure: str = "") -> "Collection":
        """The one subset that holds every point."""
        row = len(distances), distances.max(), np.sum((distances / distances.max()) ** 2)
        return cls.from_rows(np.zeros(len(distances), np.intc), np.array(row), {0: params}, failure)

    @property
    def rows(self) -> Array:
        return np.column_stack([self.size, self.width, self.spread])

    def completed(self) -> "Collection":
        """The collection with the small subsets that were left until they were asked for."""
        if self.tail is None:
            return self
        points, rest = self.tail[0], self.tail[1]()
        layer = self.layer.copy()
        layer[points] = len(self.size) + rest.layer
        return self.from_rows(layer, np.vstack([self.rows, rest.rows]), self.guesses)

    def __getstate__(self) -> dict[str, object]:
        return vars(self.completed())  # plain arrays, without the call in `tail`

    @property
    def indefinite(self) -> bool:
        """Whether the last subset lies on its curve."""
        return bool(self.width[-1] == 0)

    def members(self, index: int) -> Array:
        return self.layer >= index

    def guess(self, index: int) -> Array:
        """A start for the fit of a subset."""
        return self.guesses[max(known for known in self.guesses if known <= index)]

    def density(self, k: float, resolution: float) -> Array:
        """D_k of each subset. ``resolution`` stands in for a width of zero."""
        if k == 2:
            return self.spread
        return self.spread * np.where(self.width > 0, self.width, resolution) ** (2 - k)


def densest(density: Array) -> int:
    """The subset of greatest density, the first on a tie."""
    return int(np.argmax(density >= density.max() * (1 - 10 * TIE)))
