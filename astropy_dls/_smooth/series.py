"""Short polynomials, which beat any spline where they fit."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._method.problems.design import Array
from .chain import CLOSED, Chain

_DEGREE = 7  # a higher one swings at the ends, where a spline does not
PRICE = 4.0  # in chi-squared, for a degree of freedom
_CHOSEN = 2.0  # more for each term of a polynomial, as its degree and its form are chosen too
_FREE = 10.0  # less for all of them: a spline's evidence has chosen its stiffness as well


class Candidate(NamedTuple):
    curve: Array
    variance: Array
    score: float
    freedom: float


class Series:
    """Polynomials for the flux and for its logarithm, the latter also in the logarithm of x."""

    def __init__(self, chain: Chain, breaks: Array, logarithmic: bool, x: Array) -> None:
        cells = chain.cells
        self._starts = cells.pieces(breaks != CLOSED)[:-1]
        stairs = np.arange(len(cells)) >= self._starts[1:, None]
        self._least = len(stairs) + 1

        def design(t: Array) -> Array:
            terms = np.ones((self._least + _DEGREE, len(t)))
            terms[: len(stairs)], terms[self._least :] = stairs, 2 * (t - t[0]) / (t[-1] - t[0]) - 1
            terms[self._least :].cumprod(axis=0, out=terms[self._least :])
            return terms

        self._forms = [(design(cells.nodes), False)]
        if logarithmic:
            self._forms.append((self._forms[0][0], True))
            # From near zero, much of the logarithm's range lies before the first level, unchecked.
            if x[-1] > 1.3 * x[0] > x[1] > 0:
                self._forms.append((design(np.log(x)), False))

    def fit(self, levels: Array, weights: Array, about: Array) -> Iterator[Candidate]:
        """The best degree of each form. ``about`` is the curve on which the levels are posed."""
        most = min(self._least + _DEGREE, int(np.count_nonzero(weights)) - 2)
        if most < self._least or not np.add.reduceat(weights, self._starts).all():
            return  # too few levels, or none to hold one of the pieces
        roots, rows = np.sqrt(weights), np.empty((most + 1, len(levels)))
        upper = np.arange(most) >= np.arange(most)[:, None]
        for design, in_flux in self._forms:
            gain = np.exp(about) if in_flux else 1.0
            np.multiply(design[:most], roots / gain, out=rows[:most])
            rows[most] = roots * (1 + levels - about if in_flux else levels)
            triangle = lapack.dgeqrf(rows.T, overwrite_a=True)[0][: most + 1]
            left = (triangle[::-1, -1] ** 2).cumsum()[::-1].tolist()
            score, size = min(
                (left[size] + (PRICE + _CHOSEN) * size - _FREE, size)
                for size in range(self._least, most + 1)
            )
            # The data could have hidden one more term, so the variance has it.
            more = min(size + 1, most)
            inverse, singular = lapack.dtrtri(triangle[:more, :more] * upper[:more, :more])
            basis = inverse.T @ design[:more]
            curve = triangle[:size, -1] @ basis[:size]
            curve = np.log(curve) if in_flux else curve
            if not singular and isfinite(curve @ curve):
                yield Candidate(curve, (basis * basis).sum(axis=0) / gain**2, score, size)
