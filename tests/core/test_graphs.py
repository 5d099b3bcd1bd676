import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from geoterr.core.graphs import each_once, heaviest_matching, pieces


def test_edges_come_once_and_in_order():
    tail, head = each_once(np.array([3, 1, 2, 0, 0]), np.array([0, 0, 2, 1, 3]))
    assert (tail.tolist(), head.tolist()) == ([0, 0], [1, 3])
    assert each_once(tail[:0], head[:0])[0].size == 0


def test_pieces_agree_with_image_labeling():
    image = np.random.default_rng(0).integers(3, size=(9, 9))
    cell = np.arange(81).reshape(9, 9)
    tail = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    head = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()])
    expected = sum(ndimage.label(image == label)[1] for label in range(3))
    assert pieces(image.ravel(), tail, head).max() + 1 == expected


def test_a_matching_by_pieces_is_as_heavy_as_that_of_the_whole_table():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        table = rng.random((12, 9)) * (rng.random((12, 9)) < rng.choice([0, 0.08, 0.3]))
        left, right = np.nonzero(table)
        chosen = heaviest_matching(left, right, table[left, right])
        assert len(set(left[chosen])) == len(set(right[chosen])) == chosen.sum()
        best = table[linear_sum_assignment(table, maximize=True)].sum()
        assert table[left, right][chosen].sum() == pytest.approx(best)
