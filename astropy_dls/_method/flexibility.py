"""How flexible a smooth curve must be: a ladder of bases, and the choice of a rung."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .design import Array, Design
from .noise import CORE
from .problem import LinearProblem, solve_directly
from .published import Settings, choose
from .sample import Sample, spread_rows
from .splines import place_knots, spline_design

_POINTS = 1000  # the choice is made on this many
_KNOTS = 0, 1, 2, 3, 5, 7, 10, 14, 20, 28, 40
_POINTS_PER_PARAM = 5  # at least
_CHANCE = 3  # over the number of points: what a parameter gains on noise alone, by simulation
# Lines mostly lie on one side, and a curve that is too stiff leaves points on both. Each point
# on the rarer side costs about what an outlier does in a log-likelihood.
_CROSSED = 3
_HALF_VARIANCE = 0.143  # of the nearer half of Gaussian noise


class Basis(NamedTuple):
    """A Chebyshev series of some degree or, if there are knots, a spline."""

    degree: int
    knots: Array | None = None

    @property
    def size(self) -> int:
        return self.degree + 1 if self.knots is None else len(self.knots) - self.degree - 1

    def design(self, x: Array) -> Design:
        if self.knots is not None:
            return spline_design(x, self.knots, self.degree)
        mapped = 2 * (x - x[0]) / (x[-1] - x[0] or 1) - 1
        return Design.from_columns(np.polynomial.chebyshev.chebvander(mapped, self.degree).T)


def splines(x: Array, extent: tuple[float, float], degree: int) -> Iterator[Basis]:
    return (Basis(degree, place_knots(x, extent, count, degree)) for count in _KNOTS)


def choose_basis(
    ladder: Iterator[Basis], sample: Sample, price: float, floor: float = 0.0
) -> Basis:
    """The basis with the least scatter of the nearer half of the points, at a price.

    Each parameter must cut that scatter by the share ``price``. Following a broad line gains
    less, as the line's points are not among the nearer half; following the continuum gains more.
    Scatter below ``floor`` is not worth cutting.
    """
    few = sample.take(spread_rows(len(sample.values), _POINTS))
    n, best, least = len(few.values), None, np.inf
    weights = np.ones(n) if few.weights is None else few.weights
    floor = _HALF_VARIANCE * max(floor, 1e-9 * np.median(np.abs(few.values * weights))) ** 2
    for basis in ladder:
        if best is not None and _POINTS_PER_PARAM * basis.size > n:
            break
        if basis.size + 3 > n:
            return basis  # the fitter will say that there are too few points
        problem = LinearProblem(basis.design(few.inputs[0]), few.values, solve_directly)
        problem = problem.weighted(weights)
        with np.errstate(all="ignore"):
            choice = choose(problem, np.zeros(basis.size), few, Settings())
            residuals = problem.residuals(choice.params)
            variance = np.sort(residuals**2)[: (n + basis.size) // 2].mean() + floor
            limit = CORE * np.sqrt(variance / _HALF_VARIANCE)
            crossed = min(np.mean(residuals > limit), np.mean(residuals < -limit))
            cost = np.log(variance) / 2 + _CROSSED * crossed + (price + _CHANCE / n) * basis.size
        if best is None or cost < least:
            best, least = basis, cost
    assert best is not None
    return best
