"""The points themselves, for the steps that need more than residuals."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .design import EPS, Array

SUBSAMPLE = 512  # points enough to show the noise, a grid, or a value that one in fifty share
_SHORTEST_ROW = 8  # of an image


@lru_cache(maxsize=16)
def spread_rows(n: int, count: int) -> Array:
    """At most ``count`` of ``n`` rows, one at random from each stretch, so no period can alias."""
    edges = np.arange(min(count, n) + 1) * n // min(count, n)
    rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    rows.flags.writeable = False
    return rows


@dataclass(frozen=True)
class Sample:
    inputs: tuple[Array, ...]  # sorted, by the last first; empty if the points have no order
    values: Array
    weights: Array | None

    def take(self, rows: Array) -> "Sample":
        weights = None if self.weights is None else self.weights[rows]
        return Sample(tuple(array[rows] for array in self.inputs), self.values[rows], weights)

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The distinct values, and how often each occurs, in a part of the points."""
        return np.unique(self.values[spread_rows(len(self.values), SUBSAMPLE)], return_counts=True)

    @cached_property
    def quantum(self) -> float:
        """The step of the grid on which the values lie, or 0 if they show none."""
        levels, counts = self.levels
        if np.count_nonzero(counts > 1) < 2:
            return 0.0
        steps = np.diff(levels)
        step = np.quantile(steps, 0.25, method="lower")
        on_grid = np.abs(steps / step - np.rint(steps / step)) < 0.01
        return float(step) if on_grid.mean() > 0.5 else 0.0

    @cached_property
    def neighbours(self) -> list[tuple[Array | slice, int]]:
        """The orders in which points are neighbours, each with the length of its rows."""
        if len(self.inputs) < 2:
            return [(slice(None), len(self.values))] * len(self.inputs)
        x, y = self.inputs
        by_column = np.argsort(x, kind="stable")
        lengths = [len(x) // len(np.unique(line)) for line in (y, x[by_column])]
        if min(lengths) < _SHORTEST_ROW:
            return []  # scattered points
        return [(slice(None), lengths[0]), (by_column, lengths[1])]

    def resolution(self, given: float | None, rows: Array) -> float:
        """The resolution in units of the smallest error of some points (the paper's Eq. 14)."""
        step = given or self.quantum or EPS * np.abs(self.values * rows).max() or EPS
        return float(step if self.weights is None else step * (self.weights * rows).max())
