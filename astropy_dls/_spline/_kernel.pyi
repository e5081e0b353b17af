from .._core.problems.design import Array

def cell_levels(
    t: Array, half: Array, values: Array, weights: Array, slope: Array, sigma: Array | None = None
) -> Array:
    """Thirteen rows, with a column for each cell: nine levels, three shares and the count.

    Cell ``c`` spans ``c`` to ``c + 1``. A pixel spans ``t - half`` to ``t + half``, and is shared
    between the cells that it overlaps, so nothing jumps as their edges move. The levels, with
    ``slope`` taken out, are the means of five bands of rank, the plain mean, and three DLS levels:
    peeled from both sides, mostly from below, and mostly from above. The shares are the parts of
    the cell on which these three rest. Without ``sigma``, the noise of a pixel, they are left out.
    """

def whittaker(levels: Array, weights: Array, second: Array, third: Array) -> tuple[Array, Array]:
    """For each row, the f that minimises sum w (level - f)² + sum k2 (Δ²f)² + sum k3 (Δ³f)².

    This is Whittaker's smoother. Normal equations would lose a stiff curve to rounding, so it is
    solved by Givens rotations without square roots (Gentleman 1973). The second result has, for
    each cell, D and the three subdiagonals of L, where L D L' is the normal matrix.
    """

def solve_again(factor: Array, right: Array) -> None:
    """Solve the normal equations of one `whittaker` for the columns of ``right``, in place."""

def silu(x: Array) -> Array:
    """x / (1 + exp(-x)), in single precision."""
