"""The curve as a B-spline in the flux, with a covariance for its coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import block_diag
from scipy.ndimage import maximum_filter1d

from .._method.problems.design import Array
from .._method.problems.splines import all_knots, spline_design

UNSURE = 0.25  # of the flux: the error of a curve that is only a guess
_FAITHFUL = 0.3  # of its error: how closely the spline holds the curve
_CORRELATED = 1.5  # in knots, which are about a smoothing length apart


class Spline(NamedTuple):
    knots: Array
    coefficients: Array
    degree: int
    root: Array  # root @ root.T is the covariance

    def __call__(self, x: Array) -> Array:
        return BSpline.construct_fast(self.knots, self.coefficients, self.degree)(x)

    def with_error(self, x: Array) -> tuple[Array, Array]:
        design = spline_design(x, self.knots, self.degree)
        return design.dot(self.coefficients), np.sqrt(np.abs(design.variance(self.root)))


def piece(
    x: Array, density: Array, flux: Callable[[Array], Array], error: Array, degree: int
) -> Spline:
    """The spline through a curve, with about ``density`` knots from each x to the next."""
    progress, wanted = np.r_[0, np.cumsum(density)], flux(x)
    for finer in 1, 2, 4, 8:
        count = max(int(finer * progress[-1]) + 2, degree + 1)
        places = np.interp(np.linspace(0, progress[-1], count), progress, x)
        spline = make_interp_spline(places, flux(places), degree, check_finite=False)
        if count > len(x) or (np.abs(spline(x) - wanted) <= _FAITHFUL * error).all():
            break
    # A doubt that is narrower than the knots are apart must not fall between them.
    errors = np.interp(places, x, maximum_filter1d(error, len(x) // count | 1))
    apart = np.arange(count) - np.arange(count)[:, None]
    root = np.exp(-0.5 * np.minimum((apart / _CORRELATED) ** 2, 200))
    return Spline(
        spline.t, spline.c, degree, root * (errors / np.linalg.norm(root, axis=1))[:, None]
    )


def joined(pieces: list[Spline], bounds: Array) -> Spline:
    """One spline from pieces between some bounds. Each stays level beyond its own ends."""
    parts, roots, degree = [], [], pieces[0].degree
    for one, low, high in zip(pieces, bounds, bounds[1:], strict=False):
        before, after = (
            int(more) * (degree + 1) for more in (low < one.knots[0], high > one.knots[-1])
        )
        rows = np.r_[[0] * before, np.arange(len(one.coefficients)), [-1] * after].astype(int)
        parts.append(
            (
                np.r_[[low] * before, one.knots[: len(one.coefficients) + after]],
                one.coefficients[rows],
            )
        )
        guesses = np.zeros(
            (len(rows), 2)
        )  # the curve may change out there as much as it does inside
        for side, (count, end, reach) in enumerate([(before, 0, low), (after, -1, high)]):
            inside = np.abs(one.knots - one.knots[end]) <= abs(reach - one.knots[end])
            change = min(np.ptp(one(one.knots[inside])), UNSURE * abs(one.coefficients[end]))
            guesses[:: -1 if side else 1][:count, side] = change * np.linspace(1, 0, count)
        roots.append(np.c_[one.root[rows], guesses])
    knots, coefficients = map(np.concatenate, zip(*parts, strict=True))
    root = roots[0] if len(roots) == 1 else block_diag(*roots)
    return Spline(
        all_knots(knots[degree + 1 :], (bounds[0], bounds[-1]), degree), coefficients, degree, root
    )
