"""Factors of sparse positive-definite matrices that share one pattern."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


def _factor(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    # Without pivoting, SuperLU's factors of a symmetric matrix are L and D Lᵀ.
    return splu(
        matrix,
        permc_spec=ordering,
        diag_pivot_thresh=0,
        relax=1,
        panel_size=4,
        options={"SymmetricMode": True, "Equil": False},
    )


class Pattern:
    """Where a family of matrices is non-zero, in an order that keeps their factors sparse.

    The order is found once. A matrix of the family is then just its `entries`, so trying new
    parameters costs a weighted sum of arrays and one numeric factorisation.
    """

    def __init__(self, structure: sparse.sparray) -> None:
        self.size = structure.shape[0]
        links = sparse.csc_array(structure != 0).astype(float)
        # Nothing cancels or underflows in this matrix, so its factor shows all the fill.
        dominant = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1e-9) - links)
        self.order = np.argsort(_factor(dominant, "MMD_AT_PLUS_A").perm_c)
        self._template = self._reordered(dominant)
        self._keys = _keys(self._template)
        self.diagonal = np.empty(self.size, dtype=int)
        self.diagonal[self.order] = np.searchsorted(
            self._keys, np.arange(self.size) * (self.size + 1)
        )

    def _reordered(self, matrix: sparse.sparray) -> sparse.csc_array:
        return sparse.csc_array(
            sparse.csr_array(matrix)[self.order][:, self.order]
        ).sorted_indices()

    def entries(self, matrix: sparse.sparray) -> np.ndarray:
        """The matrix's values at this pattern's places."""
        reordered = self._reordered(matrix)
        reordered.eliminate_zeros()
        values = np.zeros(len(self._keys))
        values[np.searchsorted(self._keys, _keys(reordered))] = reordered.data
        return values

    def matrix(self, entries: np.ndarray) -> sparse.csc_array:
        template = self._template
        return sparse.csc_array((entries, template.indices, template.indptr), shape=template.shape)

    def multiply(self, entries: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        product = np.empty_like(vectors)
        product[self.order] = self.matrix(entries) @ vectors[self.order]
        return product

    @cached_property
    def fill(self) -> sparse.csc_array:
        """The places of the lower factor."""
        return _lower(_factor(self._template, "NATURAL"))


class Factor:
    """One factorised matrix of a `Pattern`."""

    def __init__(self, pattern: Pattern, entries: np.ndarray) -> None:
        self._pattern = pattern
        self._lu = _factor(pattern.matrix(entries), "NATURAL")

    @cached_property
    def _pivots(self) -> np.ndarray:
        return self._lu.U.diagonal()

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum())

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        order = self._pattern.order
        solution = np.empty_like(vectors)
        solution[order] = self._lu.solve(vectors[order])
        return solution

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of the inverse, exactly, by Takahashi's recurrence.

        Column j of the inverse is needed only where the factor is non-zero, and those places
        lie inside the dense block already worked out for j's parent in the elimination tree.
        """
        fill, lower = self._pattern.fill, _lower(self._lu)
        values = np.zeros(fill.nnz)
        values[np.searchsorted(_keys(fill), _keys(lower))] = lower.data
        starts, rows = fill.indptr.tolist(), fill.indices
        has_parent = np.diff(fill.indptr) > 1
        waiting = np.bincount(rows[fill.indptr[:-1][has_parent] + 1], minlength=len(has_parent))
        children, diagonal = waiting.tolist(), 1 / self._pivots
        blocks: dict[int, np.ndarray] = {}
        for j in range(len(diagonal) - 1, -1, -1):
            first, last = starts[j] + 1, starts[j + 1]
            block = np.empty((last - first + 1, last - first + 1))
            if first < last:
                below, parent = rows[first:last], int(rows[first])
                known = blocks[parent]
                if len(known) > len(below):
                    places = rows[starts[parent] : starts[parent + 1]].searchsorted(below)
                    known = known.take(places, 0).take(places, 1)
                column = known @ values[first:last]
                diagonal[j] += column @ values[first:last]
                block[1:, 1:] = known
                block[0, 1:] = block[1:, 0] = -column
                children[parent] -= 1
                if not children[parent]:
                    del blocks[parent]
            if children[j]:
                block[0, 0] = diagonal[j]
                blocks[j] = block
        result = np.empty_like(diagonal)
        result[self._pattern.order] = diagonal
        return result


def _lower(factors: SuperLU) -> sparse.csc_array:
    lower = sparse.csc_array(factors.L)
    lower.eliminate_zeros()
    return lower.sorted_indices()


def _keys(matrix: sparse.csc_array) -> np.ndarray:
    """One ascending integer for each stored place."""
    size = matrix.shape[0]
    return (
        np.repeat(np.arange(size, dtype=np.int64), np.diff(matrix.indptr)) * size + matrix.indices
    )
