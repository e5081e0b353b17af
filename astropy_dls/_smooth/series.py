"""Short polynomials, which beat any spline where they fit."""

from collections.abc import Iterator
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
        stairs = np.arange(len(cells))[:, None] > cells.jumps[breaks != CLOSED]
        self._least = stairs.shape[1] + 1

        def design(t: Array) -> Array:
            mapped = 2 * (t - t[0]) / (t[-1] - t[0]) - 1
            return np.c_[stairs, np.polynomial.chebyshev.chebvander(mapped, _DEGREE)]

        self._forms = [(design(cells.nodes), False)]
        if logarithmic:
            self._forms.append((self._forms[0][0], True))
            if x[-1] > 1.3 * x[0] > 0:
                self._forms.append((design(np.log(x)), False))

    def fit(self, levels: Array, weights: Array, about: Array) -> Iterator[Candidate]:
        """The best degree of each form. ``about`` is the curve on which the levels are posed."""
        for design, in_flux in self._forms:
            gain = np.exp(about) if in_flux else np.ones(len(about))
            target = gain * (1 + levels - about) if in_flux else levels
            most = min(design.shape[1], np.count_nonzero(weights) - 2)
            if most < self._least:
                return
            rows = np.c_[design[:, :most], target] * (np.sqrt(weights) / gain)[:, None]
            triangle = np.triu(lapack.dgeqrf(rows)[0][: most + 1])
            sizes = np.arange(self._least, most + 1)
            scores = (
                np.cumsum(triangle[::-1, -1] ** 2)[::-1][sizes] + (PRICE + _CHOSEN) * sizes - _FREE
            )
            size = sizes[scores.argmin()]
            # The data could have hidden one more term, so the variance has it.
            more = min(size + 1, most)
            inverse, singular = lapack.dtrtri(triangle[:more, :more])
            basis = design[:, :more] @ inverse
            curve = basis[:, :size] @ triangle[:size, -1]
            if not singular and np.isfinite(curve).all() and not (in_flux and curve.min() <= 0):
                variance = np.sum(basis**2, axis=1) / gain**2
                yield Candidate(np.log(curve) if in_flux else curve, variance, scores.min(), size)
