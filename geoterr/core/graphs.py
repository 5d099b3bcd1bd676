"""Graphs as two arrays of positions: edge i joins ``tail[i]`` to ``head[i]``."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

Pairs = tuple[np.ndarray, np.ndarray]


def each_once(tail: np.ndarray, head: np.ndarray) -> Pairs:
    """Each edge once and no loops, in an order that does not depend on the order given."""
    low, high = np.sort([tail, head], axis=0).astype(np.intp)
    size = high.max(initial=0) + 1
    return np.divmod(np.unique((low * size + high)[low != high]), size)


def pairs_within(labels: np.ndarray, tail: np.ndarray, head: np.ndarray) -> Pairs:
    """The edges whose two ends have the same label."""
    inside = labels[tail] == labels[head]
    return tail[inside], head[inside]


def components(count: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Labels 0, 1, 2, ... for the connected pieces of a graph with `count` nodes."""
    matrix = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(count, count))
    return connected_components(matrix, directed=False)[1].astype(np.intp)


def pieces(labels: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """`components` of the graph when it is cut wherever the label changes."""
    return components(len(labels), *pairs_within(labels, tail, head))


def heaviest_matching(left: np.ndarray, right: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A mask of the edges with most `weight` in all that use no `left` or `right` node twice.

    Each connected piece is solved by itself, so 30,000 nodes that pair off need no square table.
    """
    size = left.max(initial=0) + 1
    piece = components(size + right.max(initial=0) + 1, left, size + right)[left]
    chosen = np.bincount(piece)[piece] == 1
    shared = np.flatnonzero(~chosen)
    shared = shared[np.argsort(piece[shared], kind="stable")]
    for edges in filter(len, np.split(shared, np.flatnonzero(np.diff(piece[shared])) + 1)):
        row, column = (np.unique(side[edges], return_inverse=True)[1] for side in (left, right))
        table = sparse.coo_array((weight[edges], (row, column))).toarray()
        partner = np.full(len(table), -1)
        rows, partners = linear_sum_assignment(table, maximize=True)
        partner[rows] = partners
        chosen[edges] = partner[row] == column
    return chosen
