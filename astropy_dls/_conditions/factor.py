"""Constrained linear least squares by orthogonal transformations, one group at a time.

The parameters of the largest grouping touch only their own rows, so each group is factorised
alone. The others are factorised together in what is left.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._core.problems import Array
from .._pickles import stored
from .constraints import unit_rows
from .inputs import Layout

# Below this, a product of unit vectors is what rounding or differences left of a zero.
NEGLIGIBLE = 1e-9
_INVOLVED = 1e-4  # a parameter's least share in a free direction for it to count as undetermined
_CANCELLED = 1e-4  # a variance that constraints cut to this share is summed term by term


@stored
class Root(NamedTuple):
    """A root of the covariance: ``sparse - left @ right``."""

    sparse: Any
    left: Array
    right: Array

    def variances(self) -> Array:
        plain = self.sparse.multiply(self.sparse).sum(axis=1)
        cross = self.left @ (self.right @ self.right.T) - 2 * (self.sparse @ self.right.T)
        variances = plain + np.vecdot(self.left, cross)
        rows = np.flatnonzero(variances < _CANCELLED * plain)
        exact = self.sparse[rows].toarray() - self.left[rows] @ self.right
        variances[rows] = np.vecdot(exact, exact)
        return variances

    def covariance(self) -> Array:
        root = self.sparse.toarray() - self.left @ self.right
        return root @ root.T


def column_norms(layout: Layout, slopes: Array) -> Array:
    squares = (slopes**2).sum(axis=1)
    norms = np.sqrt(np.bincount(layout.places.ravel(), squares.ravel(), len(layout.start)))
    return np.where(norms > 0, norms, 1.0)


class Factor:
    """A Jacobian by name, equation and row, and the gradients of constraints that a step keeps.

    ``damping`` is Levenberg's, for each parameter in units of its column's norm.
    """

    def __init__(
        self,
        layout: Layout,
        slopes: Array,
        constraints: Array,
        accuracy: float,
        damping: Array | None = None,
    ) -> None:
        self.norms = column_norms(layout, slopes)
        size, n_equations = len(self.norms), slopes.shape[1]
        places = np.tile(layout.places, n_equations)
        values = slopes.reshape(len(slopes), -1) / self.norms[places]
        rows = np.broadcast_to(np.arange(places.shape[1]), places.shape)
        matrix = _sparse(values, rows, places, (places.shape[1], size))
        own, group = _largest_grouping(layout)
        group = np.tile(group, n_equations)
        if damping is not None:
            matrix = scipy.sparse.vstack([matrix, scipy.sparse.diags_array(damping)], format="csr")
            owner = np.zeros(size, dtype=int)
            owner[own] = np.arange(len(own))[:, None]
            group = np.r_[group, owner]

        local, local_null = _by_group(matrix, own, group, accuracy)
        others = np.setdiff1d(np.arange(size), own)
        basis, rest = matrix @ local, matrix[:, others].toarray()
        back = np.zeros((size, len(others)))
        back[others] = np.eye(len(others))
        for _ in range(2):  # the second pass takes out what rounding left
            overlap = basis.T @ rest
            rest, back = rest - basis @ overlap, back - local @ overlap
        singular, vectors = _spectrum(rest)
        kept = singular > accuracy * np.maximum(np.linalg.norm(back @ vectors, axis=0), 1)
        shared = vectors[:, kept] / singular[kept]
        self._bases = basis, rest @ shared
        whitening = scipy.sparse.hstack([local, scipy.sparse.csr_array(back @ shared)], "csr")
        null = np.hstack([local_null.toarray(), back @ vectors[:, ~kept]])
        self._constrain(whitening, unit_rows(null.T)[0].T, constraints / self.norms, accuracy)

    def _constrain(self, whitening: Any, null: Array, constraints: Array, accuracy: float) -> None:
        """Constraints first fix directions that no row feels. The others restrict the fit."""
        negligible = max(NEGLIGIBLE, 10 * accuracy)
        _, singular, rows = np.linalg.svd(unit_rows(constraints)[0], full_matrices=False)
        rows = rows[singular > NEGLIGIBLE]
        left, singular, right = np.linalg.svd(rows @ null)
        n_fixed = np.count_nonzero(singular > negligible)
        felt = left.T @ rows @ whitening
        self._held = np.linalg.qr(felt[n_fixed:].T)[0].T
        fixing = felt[:n_fixed] - felt[:n_fixed] @ self._held.T @ self._held
        moves = np.hstack([null @ right[:n_fixed].T / singular[:n_fixed], whitening @ self._held.T])
        self.root = Root(
            scipy.sparse.diags_array(1 / self.norms).tocsr() @ whitening,
            moves / self.norms[:, None],
            np.vstack([fixing, self._held]),
        )
        self.rank = whitening.shape[1] - len(self._held)
        self.undetermined = (np.abs(null @ right[n_fixed:].T) > _INVOLVED).any(axis=1)

    def project(self, residuals: Array) -> Array:
        """The part of the residuals that a step can remove, in units of the step's own error."""
        target = np.zeros(self._bases[1].shape[0])
        target[: residuals.size] = residuals.ravel()
        part = np.concatenate([basis.T @ target for basis in self._bases])
        return part - (self._held @ part) @ self._held

    def step(self, residuals: Array) -> Array:
        part, (sparse, left, right) = self.project(residuals), self.root
        return sparse @ part - left @ (right @ part)


def _largest_grouping(layout: Layout) -> tuple[Array, Array]:
    """The places of each group's own parameters, and the group of each row."""
    best = np.zeros((1, 0), dtype=int), np.zeros(layout.places.shape[1], dtype=int)
    for column, (labels, index) in layout.groupings.items():
        firsts = [p.first for p in layout.parameters.values() if p.column == column]
        if len(labels) * len(firsts) > best[0].size:
            best = np.add.outer(np.arange(len(labels)), firsts), index
    return best


def _by_group(matrix: Any, own: Array, group: Array, accuracy: float) -> tuple[Any, Any]:
    """Columns that make the groups' own part of the matrix orthonormal, and its null space."""
    n_groups, width = own.shape
    singular, vectors = np.zeros(own.shape), np.zeros((n_groups, width, width))
    if width:
        values = np.column_stack([matrix[:, places].sum(axis=1) for places in own.T])
        order, counts = np.argsort(group, kind="stable"), np.bincount(group)
        firsts = np.cumsum(counts) - counts
        for count in np.unique(counts):  # groups of one size are factorised in one call
            same = counts == count
            rows = order[firsts[same, None] + np.arange(count)]
            singular[same], vectors[same] = _spectrum(values[rows])
    kept = singular > accuracy
    vectors = vectors / np.where(kept, singular, 1.0)[:, None]
    rows, columns = np.broadcast_arrays(
        own[:, :, None], np.arange(own.size).reshape(n_groups, 1, width)
    )
    both = _sparse(vectors, rows, columns, (matrix.shape[1], own.size))
    return both[:, np.flatnonzero(kept)], both[:, np.flatnonzero(~kept)]


def _spectrum(matrices: Array) -> tuple[Array, Array]:
    """All singular values and right vectors, even where there are fewer rows than columns."""
    *stack, height, width = matrices.shape
    triangle = np.zeros((*stack, width, width))
    triangle[..., :height, :] = np.linalg.qr(matrices, mode="r")
    _, singular, rotation = np.linalg.svd(triangle)
    return singular, np.swapaxes(rotation, -1, -2)


def _sparse(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
