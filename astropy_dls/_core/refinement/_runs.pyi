"""Windows hold the points within ``half`` of a point. A signed square is ``t * abs(t)``."""

from ..problems.design import Array

def moving_sum(values: Array, half: int) -> Array:
    """The sum over each point's window."""

def window_squares(values: Array, weights: Array, half: int) -> Array:
    """The signed square of each window's weighted sum, over its sum of weights."""

def sum_of_window_squares(values: Array, longest: int) -> Array:
    """The signed squares of the windows' means, summed over ``half`` = 1, 2, 4... ``longest``."""

def side_sums(
    squares: Array, weights: Array, limit: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The weighted sum of sizes, and of weights, for the positive and the negative squares.

    They fade out between 2/3 and 4/3 of ``limit``.
    """

def fade(weights: Array, squares: Array, above: float, below: float, width: float) -> None:
    """Lower weights to 0 as t passes ``above`` or minus ``below``, over about ``width``."""
