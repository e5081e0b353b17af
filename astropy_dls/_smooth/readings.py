"""Many readings of the levels: which are broad features, for every stiffness of the curve.

The curve is stiffened by degrees, dropping the runs of levels that stand out on one side, and is
then loosened again. The first way finds the features that a stiff start would mistake for the
curve's own waves; the way back keeps those that a loose start would follow.
"""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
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
    anything = len(posed.levels)
    walks, sides = [(_NARROW, _NARROW, 1)], [0]
    for side in (posed.side,) if posed.side else (-1, 1):
        walks.append((anything, _NARROW, 2) if side > 0 else (_NARROW, anything, 2))
        sides += [side, side]
    if not posed.side:
        walks.append((anything, anything, 1))
        sides.append(0)
    rules = np.zeros((3, anything))
    rules[0], rules[1] = np.sqrt(posed.weights), np.where(posed.held, np.inf, _EDGE)
    if posed.scale is not None:
        rules[2] = 1 / (_WIDEST * posed.scale)
    lanes = posed.chain.given(posed.levels, posed.weights)
    found = lanes.stiffen(freedoms, walks, posed.weights, rules, SIGNIFICANT, _ROUNDS)
    return Readings(*found, np.array(sides))
