from typing import Self

from .._method.problems.design import Array

class Lanes:
    """Fits of a chain of states (level, slope, curvature) to levels with weights.

    Move ``i`` carries the state over ``step[i]`` and adds ``push[i]`` times a Gaussian number of
    variance ``freedom[i]``.
    """

    def __init__(self, step: Array, push: Array) -> None: ...
    def pose(self, prior: tuple[float, ...], y: Array, w: Array) -> Self:
        """Set the levels and weights, and the precisions of the first state about zero."""

    def costs(self, freedoms: Array) -> Array:
        """Minus the logarithm of the evidence, for each of up to four rows of freedoms."""

    def smooth(self, freedom: Array) -> tuple[Array, Array]:
        """The curve at the nodes, and its variance."""

    def evaluate(self, freedom: Array, places: Array, t: Array) -> Array:
        """The curve at sorted ``t``, if the nodes are at some places."""

    def stiffen(
        self,
        freedoms: Array,
        walks: list[tuple[int, int, int]],
        w: Array,
        rules: Array,
        significant: float,
        rounds: int,
    ) -> tuple[Array, Array, Array]:
        """Fit with each row of ``freedoms`` in turn, starting from what the last one rejected.

        ``rules`` has three rows: the root of each weight ``w``, an edge, and one over a width. A
        run of levels beyond their edges, in sigma and on one side, is rejected if its peak or its
        sum is ``significant``, and its area over its height is within the width. Each row of
        freedoms gets at most ``rounds`` fits.

        Each of up to four ``walks`` has the most levels in a run above the curve, the most below,
        and its number of readings: 1, or 2 to come back through the freedoms as well.

        Returns, for each reading, freedom and node: the curve, the node's share of the cost, and
        whether it is rejected.
        """
