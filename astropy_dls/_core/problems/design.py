"""Design matrices, dense or banded, and least squares on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from . import _bands, _sums

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
# Below this sum of variance inflation factors, normal equations and one correction are good to
# rounding.
_WELL_CONDITIONED = 1e7
# The smallest ratio of eigenvalues that can be told from zero in a normal matrix.
GRAM_RESOLUTION = 1e-13
_FEW = 12  # columns: with more, BLAS and LAPACK are worth the cost of calling them


@dataclass(frozen=True)
class Design:
    """A matrix with a row for each point, stored transposed.

    Row ``i`` is ``values[:, i]``. If ``first`` is given the matrix is banded: the row starts in
    column ``first[i]`` and is zero elsewhere. ``accuracy`` is the relative error of the values;
    directions weaker than that count as not determined.
    """

    values: Array
    n_columns: int
    first: Array | None = None
    accuracy: float = 1e-13

    @classmethod
    def from_columns(cls, columns: Array, accuracy: float = 1e-13) -> "Design":
        return cls(np.ascontiguousarray(columns), len(columns), None, accuracy)

    def take(self, rows: Array) -> "Design":
        first = None if self.first is None else self.first[rows]
        return Design(self.values.take(rows, axis=1), self.n_columns, first, self.accuracy)

    def weighted(self, weights: Array) -> "Design":
        return Design(self.values * weights, self.n_columns, self.first, self.accuracy)

    @cached_property
    def _sparse(self) -> Any:
        assert self.first is not None
        band, n = self.values.shape
        indices = self.first[:, None] + np.arange(band, dtype=np.intc)
        parts = self.values.T.ravel(), indices.ravel(), band * np.arange(n + 1, dtype=np.intc)
        return scipy.sparse.csr_array(parts, shape=(n, self.n_columns))

    def columns(self) -> Array:
        """The transposed matrix in full."""
        return self.values if self.first is None else self._sparse.toarray().T

    def dot(self, coefficients: Array) -> Array:
        if self.first is None:
            return coefficients @ self.values
        return _bands.dot(self.values, self.first, coefficients)

    def transpose_dot(self, vector: Array) -> Array:
        return self.values @ vector if self.first is None else vector @ self._sparse

    def largest_term(self, coefficients: Array) -> float:
        """A bound on the terms summed in `dot`, and so the scale of its rounding errors."""
        if self.first is None:
            peaks = np.maximum(self.values.max(axis=1), -self.values.min(axis=1))
            return float(np.abs(coefficients) @ peaks)
        return float(self.dot(np.abs(coefficients)).max())  # B-splines are not negative

    @property
    def _small(self) -> bool:
        return self.first is None and self.n_columns <= _FEW

    @cached_property
    def _normal(self) -> tuple[Array, Array | None]:
        """The normal matrix, and the whitening by Cholesky where that is accurate."""
        if self._small:
            gram, inverse, inflation = _sums.whiten(self.values)
        else:
            gram = self.values @ self.values.T if self.first is None else self._banded_gram()
            root, failed = scipy.linalg.lapack.dpotrf(gram)
            if failed:
                return gram, None
            inverse = scipy.linalg.lapack.dtrtri(root)[0]
            inflation = (gram.diagonal() @ (inverse * inverse)).sum()
        return gram, inverse if inflation < _WELL_CONDITIONED else None

    @property
    def gram(self) -> Array:
        return self._normal[0]

    def _banded_gram(self) -> Array:
        assert self.first is not None
        gram = np.zeros((self.n_columns, self.n_columns))
        starts = np.arange(self.n_columns - len(self.values) + 1)
        for i, j in zip(*np.triu_indices(len(self.values)), strict=True):
            products = self.values[i] * self.values[j]
            gram[starts + i, starts + j] += np.bincount(self.first, products, len(starts))
        return gram + np.triu(gram, 1).T

    @cached_property
    def norms(self) -> Array:
        """The length of each column, or 1 where it is empty."""
        norms = np.sqrt(self.gram.diagonal())
        return np.where(norms > 0, norms, 1.0)

    @property
    def well_conditioned(self) -> bool:
        return self._normal[1] is not None

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """Singular values and right vectors of the determined directions, for unit columns."""
        if self.first is not None:
            squares, vectors = np.linalg.eigh(self.gram / self.norms / self.norms[:, None])
            determined = squares > GRAM_RESOLUTION * squares[-1]
            return np.sqrt(squares[determined]), vectors[:, determined]
        triangle = np.linalg.qr(self.values.T / self.norms, mode="r")
        _, singular, rotation = np.linalg.svd(triangle, full_matrices=False)
        determined = singular > self.accuracy * singular.max(initial=0)
        return singular[determined], rotation[determined].T

    @property
    def whitening(self) -> Array:
        """The matrix W, a column for each determined direction, that makes A W orthonormal."""
        if (inverse := self._normal[1]) is not None:
            return inverse
        singular, vectors = self._spectrum
        return vectors / singular / self.norms[:, None]

    @property
    def null_space(self) -> Array:
        """Columns that span the changes of the coefficients which no row feels."""
        return scipy.linalg.null_space(self._spectrum[1].T) / self.norms[:, None]

    def conditioned(self) -> tuple["Design", Array]:
        """A well-conditioned design of the same span, and the map back from its coefficients."""
        if self.first is None:
            return Design.from_columns(self.whitening.T @ self.values), self.whitening
        scale = self.norms[self.first + np.arange(len(self.values))[:, None]]
        return replace(self, values=self.values / scale), np.diag(1 / self.norms)

    def solve(self, target: Array) -> Array:
        """The least-squares coefficients; the smallest ones, if there is a choice."""
        whitening = self.whitening
        if self.first is None and not self.well_conditioned:
            basis = whitening.T @ self.values
            return whitening @ np.linalg.solve(basis @ basis.T, basis @ target)
        if self._small:
            return _sums.solve(self.values, whitening, np.ascontiguousarray(target))
        coefficients = whitening @ (self.transpose_dot(target) @ whitening)
        rest = target - self.dot(coefficients)
        return coefficients + whitening @ (self.transpose_dot(rest) @ whitening)

    def solve_absolute(self, target: Array, rounds: int, share: float) -> Array:
        """Roughly the least absolute deviations. The nearest ``share`` keeps its full weight."""
        coefficients = self.solve(target)
        for _ in range(rounds):
            distances = np.abs(rest := target - self.dot(coefficients))
            if (near := np.quantile(distances, share)) == 0:
                break
            weights = np.sqrt(near / np.maximum(distances, near))
            coefficients = coefficients + self.weighted(weights).solve(rest * weights)
        return coefficients

    def reduced(self, target: Array) -> tuple["Design", Array]:
        """The triangular system with the same least-squares solution, if well conditioned."""
        triangle = scipy.linalg.lapack.dtrtri(self.whitening)[0]
        return Design.from_columns(triangle.T), self.transpose_dot(target) @ self.whitening

    def variance(self, root: Array) -> Array:
        """The variance of each row's value, if the coefficients have covariance root @ root.T."""
        if self.first is None:
            spread = root.T @ self.values
            return np.einsum("ij,ij->j", spread, spread)
        return _bands.variance(self.values, self.first, root @ root.T)
