"""The points, shared out into cells. The curve is fitted to one level for each cell."""

from itertools import pairwise

import numpy as np

from .._method.problems.design import Array
from .summaries import rises

SMOOTH = 3  # the kind of an ordinary move; a break has moves in curvature (2), slope (1), level (0)
_LONGEST_STEP = 2.5  # in cells: a longer one gets empty nodes, so that the curve can bend there


class Cells:
    """Stretches of equally many points, and a node of the curve in the middle of each.

    ``t`` is the sorted coordinate, from 0 to about the number of cells. Some nodes have no
    points: one at each end, some in each gap, and four in one place at each break.
    """

    def __init__(self, t: Array, count: int, breaks: Array, cuts: Array) -> None:
        self.t, self.count, self.breaks = t, count, breaks
        gaps = (rises(t) > _LONGEST_STEP).nonzero()[0] + 1
        bounds = sorted({0, len(t), *np.concatenate([t.searchsorted(breaks), cuts, gaps]).tolist()})
        parts = []
        for low, high in pairwise(bounds):
            share = max(round((high - low) * count / len(t)), 1)
            parts.append(low + np.arange(share) * (high - low) // share)
        edges = np.concatenate([*parts, [len(t)]])
        starts, sizes = edges[:-1], rises(edges)
        middles = (np.add.reduceat(t, starts) / sizes).clip(t[starts], t[edges[1:] - 1])

        placed = np.sort(np.concatenate([middles, breaks]))
        steps = rises(placed)
        fill = [
            np.linspace(placed[i], placed[i + 1], int(steps[i]) + 1)[1:-1]
            for i in (steps > _LONGEST_STEP).nonzero()[0]
        ]
        nodes = np.concatenate([t[:1], breaks.repeat(4), middles, *fill, t[-1:]])
        order, first = nodes.argsort(kind="stable"), 1 + 4 * len(breaks)
        kind, size = np.full(len(nodes), SMOOTH), np.zeros(len(nodes), dtype=np.intp)
        kind[1:first], size[first : first + len(sizes)] = [2, 1, 0, SMOOTH] * len(breaks), sizes
        self.nodes, self.kind, self.size = nodes[order], kind[order[:-1]], size[order]
        self.full = self.size > 0
        self.edges = np.concatenate([[0], self.size.cumsum()])
        self._starts = starts

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def jumps(self) -> Array:
        """For each break, the last node before it."""
        return (self.kind == 0).nonzero()[0]

    def pieces(self, jumping: Array) -> Array:
        """The first node of each piece between some of the breaks, and the end of the last."""
        return np.concatenate([[0], self.jumps[jumping] + 1, [len(self)]])

    def sum(self, values: Array) -> Array:
        total = np.zeros(len(self))
        total[self.full] = np.add.reduceat(values, self._starts, dtype=float)
        return total

    def spread(self, values: Array) -> Array:
        """Each cell's value, for each of its points."""
        return values.repeat(self.size)

    def glance(self, values: Array, count: int) -> Array:
        """Some of the values in each cell that has any, sorted, in a row."""
        offsets = (np.arange(count) + 0.5) / count * self.size[self.full, None]
        return np.sort(values[self._starts[:, None] + offsets.astype(int)], axis=1)
