"""The curve as a B-spline in the flux, with a covariance for its coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack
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
        design = spline_design(np.ravel(x), self.knots, self.degree)
        return design.dot(self.coefficients).reshape(np.shape(x))

    def with_error(self, x: Array) -> tuple[Array, Array]:
        design = spline_design(x, self.knots, self.degree)
        return design.dot(self.coefficients), np.sqrt(np.abs(design.variance(self.root)))


def piece(
    x: Array,
    density: Array,
    flux: Callable[[Array], Array],
    error: Array,
    relative: bool,
    degree: int,
) -> Spline:
    """The spline through a curve, with about ``density`` knots from each x to the next.

    If ``relative``, the error at each x is a share of the flux.
    """
    progress, wanted = np.concatenate([[0], density.cumsum()]), flux(x)
    slack = _FAITHFUL * error * (wanted if relative else 1)
    for finer in 1, 2, 4, 8:
        count = max(int(finer * progress[-1]) + 2, degree + 1)
        places = np.interp(np.arange(count) / (count - 1) * progress[-1], progress, x)
        spline = _through(places, flux(places), degree)
        if count > len(x) or (np.abs(spline(x) - wanted) <= slack).all():
            break
    # A doubt that is narrower than the knots are apart must not fall between them.
    errors = np.interp(places, x, maximum_filter1d(error, len(x) // count | 1))
    errors *= np.abs(spline.coefficients) if relative else 1
    apart = np.arange(count) - np.arange(count)[:, None]
    root = np.exp(-0.5 * np.minimum((apart / _CORRELATED) ** 2, 200))
    return spline._replace(root=root * (errors / np.sqrt((root * root).sum(axis=1)))[:, None])


def _through(x: Array, values: Array, degree: int) -> Spline:
    """The "not-a-knot" spline through some points, as yet without errors."""
    if not (x[1:] > x[:-1]).all():
        raise ValueError("x has too few distinct values for a spline; subtract an offset from it")
    inner = x if degree % 2 else (x[1:] + x[:-1]) / 2
    ends = (degree + 1) // 2
    knots = all_knots(inner[ends : len(inner) - ends], (x[0], x[-1]), degree)
    design = spline_design(x, knots, degree)
    assert design.first is not None
    columns, band = (
        design.first + np.arange(degree + 1)[:, None],
        np.zeros((3 * degree + 1, len(x))),
    )
    band[2 * degree + np.arange(len(x)) - columns, columns] = design.values
    coefficients = lapack.dgbsv(degree, degree, band, values)[2]
    return Spline(knots, coefficients, degree, np.empty((len(x), 0)))


def joined(pieces: list[Spline], bounds: Array) -> Spline:
    """One spline from pieces between some bounds. Each stays level beyond its own ends."""
    parts, degree = [], pieces[0].degree
    for one, low, high in zip(pieces, bounds, bounds[1:], strict=False):
        size = len(one.coefficients)
        before, after = (
            int(more) * (degree + 1) for more in (low < one.knots[0], high > one.knots[-1])
        )
        rows = np.arange(-before, size + after)
        root = np.zeros((len(rows), one.root.shape[1] + 2))
        root[:, :-2] = one.root.take(rows, axis=0, mode="clip")
        for side, (count, end, reach) in enumerate([(before, 0, low), (after, -1, high)]):
            if count:  # the curve may change out there as much as it does inside
                inside = np.abs(one.knots - one.knots[end]) <= abs(reach - one.knots[end])
                change = min(np.ptp(one(one.knots[inside])), UNSURE * abs(one.coefficients[end]))
                root[:: -1 if side else 1][:count, side - 2] = change * np.linspace(1, 0, count)
        knots = np.concatenate([[low] * before, one.knots[: size + after]])
        parts.append((knots, one.coefficients.take(rows, mode="clip"), root))
    every, values, roots = zip(*parts, strict=True)
    knots = all_knots(np.concatenate(every)[degree + 1 :], (bounds[0], bounds[-1]), degree)
    root = roots[0] if len(roots) == 1 else block_diag(*roots)
    return Spline(knots, np.concatenate(values), degree, root)
