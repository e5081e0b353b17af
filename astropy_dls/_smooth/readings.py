"""Many readings of the levels: which are broad features, for every stiffness of the curve.

The curve is stiffened by degrees, dropping the runs of levels that stand out on one side, and is
then loosened again. The first way finds the features that a stiff start would mistake for the
curve's own waves; the way back keeps those that a loose start would follow.
"""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from . import _loops
from .chain import Chain

# In sigma: a run lasts while its levels are this far off, and goes if it is this significant.
_EDGE, SIGNIFICANT = 0.5, 3.0
_NARROW = 2  # in cells: a longer run on the quiet side means that the curve is wrong
_WIDEST = 1.1  # of a scale, as a feature's area over its height; a Gaussian's is 1.06 FWHM
_ROUNDS = 6


class Posed(NamedTuple):
    """The levels on the scale of the link, and what the caller knows of them."""

    chain: Chain
    levels: Array
    weights: Array
    logarithmic: bool
    held: Array  # the cells that are known to be continuum
    side: int
    scale: Array | None  # in cells


class Readings(NamedTuple):
    """By side and direction, by stiffness, and by cell."""

    curves: Array
    costs: Array  # minus the logarithm of the evidence, shared out among the cells in use
    rejected: Array
    sides: Array


def read_levels(posed: Posed, freedoms: Array) -> Readings:
    """The first reading has no broad features. The others have them on one side, or on both."""
    chain, count, anything = posed.chain, len(freedoms), len(posed.levels)
    widest = np.full(anything, np.inf) if posed.scale is None else _WIDEST * posed.scale

    def walk(freedoms: Array, above: int, below: int) -> list[Array]:
        rules = posed.held.view(np.uint8), _EDGE, SIGNIFICANT, above, below, widest, _ROUNDS
        results = _loops.stiffen(
            chain.step, chain.push, freedoms, chain.prior, posed.levels, posed.weights, *rules
        )
        return [array.reshape(-1, count, anything) for array in results]

    found, sides = [walk(freedoms, _NARROW, _NARROW)], [0]
    for side in (posed.side,) if posed.side else (-1, 1):
        there_and_back = walk(np.r_[freedoms, freedoms[::-1]], *(anything, _NARROW)[::side])
        found += [[a[:1] for a in there_and_back], [a[1:, ::-1] for a in there_and_back]]
        sides += [side, side]
    if not posed.side:
        found.append(walk(freedoms, anything, anything))
        sides.append(0)
    curves, costs, rejected = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return Readings(curves, costs, rejected, np.array(sides))
