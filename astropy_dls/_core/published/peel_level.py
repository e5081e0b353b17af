"""The same collection as `peel_plain`, for a constant: the farthest point is then at an end."""

import numpy as np

from ..problems.design import EPS, Array
from . import _kernel
from .collection import EXACT_ROUNDINGS, SPARE_POINTS, TIE, TIE_ROUNDINGS, Collection, exact_row


def peel_level(values: Array, removal: float) -> Collection:
    order = values.argsort()
    rules = removal * (1 - TIE), TIE_ROUNDINGS * EPS, EXACT_ROUNDINGS * EPS, 1 + SPARE_POINTS
    ranked, rows = _kernel.peel_sorted(values[order], *rules)
    if rows[-1, 1] == 0:
        rows[-1] = exact_row(rows[-1, 0])
    layer = np.empty_like(ranked)
    layer[order] = ranked
    return Collection.from_rows(layer, rows, {})
