"""The points, shared out into cells. The curve is fitted to one level for each cell."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._method.problems.design import Array

SMOOTH = 3  # the kind of an ordinary move; a break has moves in curvature (2), slope (1), level (0)
_LONGEST_STEP = 2.5  # in cells: a longer one gets empty nodes, so that the curve can bend there


class Cells:
    """Stretches of equally many points, and a node of the curve in the middle of each.

    ``t`` is the sorted coordinate, from 0 to about the number of cells. Some nodes have no
    points: one at each end, some in each gap, and four in one place at each break.
    """

    def __init__(self, t: Array, count: int, breaks: Array, cuts: Array) -> None:
        self.t, self.count, self.breaks = t, count, breaks
        gaps = np.flatnonzero(np.diff(t) > _LONGEST_STEP) + 1
        bounds = np.unique(np.r_[0, t.searchsorted(breaks), cuts, gaps, len(t)]).astype(np.intp)
        shares = np.maximum(np.rint(np.diff(bounds) * count / len(t)), 1).astype(int)
        starts = np.concatenate(
            [
                a + np.arange(m) * (b - a) // m
                for a, b, m in zip(bounds, bounds[1:], shares, strict=False)
            ]
        )
        sizes = np.diff(starts, append=len(t))
        middles = np.clip(np.add.reduceat(t, starts) / sizes, t[starts], t[starts + sizes - 1])

        placed = np.sort(np.r_[middles, breaks])
        steps = np.diff(placed)
        fill = [
            np.linspace(placed[i], placed[i + 1], int(steps[i]) + 1)[1:-1]
            for i in np.flatnonzero(steps > _LONGEST_STEP)
        ]
        nodes = np.concatenate([t[:1], np.repeat(breaks, 4), middles, *fill, t[-1:]])
        order = np.argsort(nodes, kind="stable")
        rest = len(nodes) - 1 - 4 * len(breaks)
        self.nodes = nodes[order]
        self.kind = np.r_[SMOOTH, np.tile([2, 1, 0, SMOOTH], len(breaks)), [SMOOTH] * rest][order][
            :-1
        ]
        self.size = np.r_[[0] * (len(nodes) - rest), sizes, [0] * (rest - len(sizes))][order]
        self.full = self.size > 0
        self.edges = np.r_[0, np.cumsum(self.size)].astype(np.intp)
        self._starts = starts

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def jumps(self) -> Array:
        """For each break, the last node before it."""
        return np.flatnonzero(self.kind == 0)

    def sum(self, values: Array) -> Array:
        total = np.zeros(len(self))
        total[self.full] = np.add.reduceat(values, self._starts, dtype=float)
        return total

    def spread(self, values: Array) -> Array:
        """Each cell's value, for each of its points."""
        return np.repeat(values, self.size)

    def glance(self, values: Array, count: int) -> Array:
        """Some of the values in each cell that has any, sorted, in a row."""
        offsets = (np.arange(count) + 0.5) / count * self.size[self.full, None]
        return np.sort(values[self._starts[:, None] + offsets.astype(int)], axis=1)


def running_mean(values: Array, weights: Array, width: float) -> Array:
    """Along the last axis, over a number of cells."""
    size = int(width) | 1
    total = uniform_filter1d(values * weights, size, output=float)
    return total / np.maximum(uniform_filter1d(weights, size, output=float), 1e-9)


def runs(flags: Array) -> Array:
    """The start and the end of each run of True, in a row."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
