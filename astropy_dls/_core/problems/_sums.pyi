from .design import Array

def whiten(values: Array) -> tuple[Array, Array, float]:
    """The normal matrix of a dense design, its inverse root, and the sum of variance inflations.

    The sum is NaN if the matrix is not positive definite.
    """

def solve(values: Array, whitening: Array, target: Array) -> Array:
    """Least squares by the normal equations, with one correction. ``whitening`` is square."""

def solve_each(values: Array, target: Array, weights: Array, ridge: float) -> Array:
    """The coefficients for each row of ``weights``, with ``ridge`` on the normal matrix."""

def core_variance(
    few: Array,
    squares: Array,
    n_params: float,
    least_share: float,
    limit: float,
    share: float,
    rounds: int,
) -> float:
    """The variance of which the squares up to ``limit`` variances have ``share`` as their mean.

    It is grown from the squares up to 1, on a sorted ``few`` of them, of which it takes at least
    ``least_share``. Two last rounds use them all.
    """
