"""Where orders overlap: their disagreement, and their mean."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.problems.design import Array

_PART = 1 / 40  # of an order: the length of the parts of an overlap, in which two are compared
_TAPER = 0.03  # of an order: its weight rises over this much at each end, so that no seam shows


class Order(NamedTuple):
    """Normalised, on an ascending axis. A pixel that is not usable has an infinite variance."""

    x: Array
    flux: Array
    variance: Array

    def at(self, x: Array) -> "Order":
        """On other pixels. That smooths the noise but adds nothing, so the variance stays."""
        usable = np.isfinite(self.variance)
        flux, variance, share = (
            np.interp(x, self.x, np.where(usable, values, 0), left=0, right=0)
            for values in (self.flux, self.variance, 1.0)
        )
        return Order(x, flux, np.where(share > 1 - 1e-9, variance, np.inf))


def disagreement(first: Order, second: Order) -> tuple[Array, Array, Array]:
    """The ranges of parts of the overlap, the log of the first over the second, and its variance.

    Both see the same lines, so this is the fault of their continua alone.
    """
    second = second.at(first.x)
    rows = np.flatnonzero(np.isfinite(first.variance + second.variance))
    found = []
    count = int(len(rows) / max(_PART * len(first.x), 10))
    for part in np.array_split(rows, count) if count else []:
        a, b = first.flux[part], second.flux[part]
        weights = 1 / (first.variance[part] + second.variance[part])
        pulls = np.abs(a - b - np.median(a - b)) * np.sqrt(weights)
        weights *= pulls <= 4 * np.median(pulls) / 0.6745
        weights /= weights.sum()
        levels = weights @ a, weights @ b
        if min(levels) > 0:
            variance = np.sum((weights * (a / levels[0] - b / levels[1])) ** 2) + 1e-12
            found.append((*first.x[part[[0, -1]]], np.log(levels[0] / levels[1]), variance))
    table = np.reshape(found, (-1, 4))
    return table[:, :2], table[:, 2], table[:, 3]


def merge(orders: Sequence[Order]) -> Order:
    """The mean by inverse variance.

    The pixels are the orders' own, changing over in the middle of each overlap.
    """
    parts, start = [], -np.inf
    ranked = sorted(orders, key=lambda order: order.x[0])
    for i, order in enumerate(ranked):
        later = [other.x[0] for other in ranked[i + 1 :] if other.x[-1] > order.x[-1]]
        stop = min((max(later[0], start) + order.x[-1]) / 2, order.x[-1]) if later else order.x[-1]
        parts.append(order.x[(order.x > start) & (order.x <= stop)])
        start = max(start, stop)
    x = np.unique(np.concatenate(parts))

    total, flux, variance = np.zeros((3, len(x)))
    for order in orders:
        inside = slice(x.searchsorted(order.x[0]), x.searchsorted(order.x[-1], "right"))
        there = order.at(x[inside])
        inward = np.minimum(there.x - order.x[0], order.x[-1] - there.x) / np.ptp(order.x)
        taper = np.clip(inward / _TAPER, 1e-3, 1)
        weights = taper / there.variance
        total[inside] += weights
        flux[inside] += weights * there.flux
        variance[inside] += weights * taper
    with np.errstate(all="ignore"):
        return Order(x, flux / total, np.where(total > 0, variance / total**2, np.inf))
