"""Moving units between territories without breaking what the grouping promised."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoterr.territories.contiguous import Contiguous
from geoterr.territories.floors import TOLERANCE, floors_for
from geoterr.territories.plan import Plan


def neighbor_pairs(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The positions of every pair of neighbours, both ways round."""
    tail, head = matrix.nonzero()
    return tail, head


def pieces(labels: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """For each unit, the number of the connected piece of its territory that it lies in."""
    inside = labels[tail] == labels[head]
    links = (np.ones(inside.sum(), dtype=np.int8), (tail[inside], head[inside]))
    graph = sparse.csr_array(links, shape=(len(labels), len(labels)))
    return connected_components(graph, directed=False)[1]


class Guard:
    """A plan's floors, ceiling and contiguity, over the units that are not pinned."""

    def __init__(self, plan: Plan, free: np.ndarray) -> None:
        grouping, units = plan.grouping, plan.index.units
        self._exposure = units["exposure"].to_numpy(float)[free]
        self._floors = [
            (floor.amounts.to_numpy(float)[free], floor.minimum * (1 - TOLERANCE))
            for floor in floors_for(grouping, plan.index, []).values()
        ]
        self._ceiling = getattr(grouping, "max_exposure", None)
        self.pairs: tuple[np.ndarray, np.ndarray] | None = None
        if isinstance(grouping, Contiguous):
            tail, head = neighbor_pairs(plan.index.study.contiguity.matrix[free][:, free])
            if grouping.within is not None:
                area = pd.factorize(units[grouping.within][free])[0]
                inside = area[tail] == area[head]
                tail, head = tail[inside], head[inside]
            self.pairs = tail, head

    def promises(self) -> str:
        """What is being kept, in words."""
        kept = {
            "contiguity": self.pairs is not None,
            "a floor": bool(self._floors),
            "the ceiling on exposure": self._ceiling is not None,
        }
        return " or ".join(name for name, applies in kept.items() if applies)

    def move(self, before: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Make all the wanted moves at once, then take back those that break something.

        Moves that are only possible together are thus made. A territory may be emptied.
        """
        after = wanted.copy()
        while len(undo := self._culprits(before, after)):
            after[undo] = before[undo]
        return after

    def _culprits(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        moved = after != before
        if self.pairs is not None and len(strays := self._strays(before, after, *self.pairs)):
            return strays
        undo = [np.empty(0, dtype=np.intp)]
        for amounts, minimum in self._floors:
            lack = (minimum - np.bincount(after, amounts)) * (np.bincount(after) > 0)
            for short in np.flatnonzero(lack > 0):
                left = _enough(moved & (before == short), amounts, lack[short])
                undo.append(left if len(left) else np.flatnonzero(moved & (after == short)))
        if self._ceiling is not None:
            excess = np.bincount(after, self._exposure) - self._ceiling * (1 + TOLERANCE)
            for full in np.flatnonzero(excess > 0):
                undo.append(_enough(moved & (after == full), self._exposure, excess[full]))
        return np.concatenate(undo)

    def _strays(
        self, before: np.ndarray, after: np.ndarray, tail: np.ndarray, head: np.ndarray
    ) -> np.ndarray:
        """The moves to blame for the pieces that lie apart from the body of their territory."""
        moved, piece = after != before, pieces(after, tail, head)
        size = np.bincount(piece, np.where(moved, 1e-9, 1.0))
        owner = np.zeros(len(size), dtype=after.dtype)
        owner[piece] = after
        order = np.lexsort((-size, owner))
        apart = np.ones(len(size), dtype=bool)
        apart[order[np.unique(owner[order], return_index=True)[1]]] = False
        stray = apart[piece]
        # Arrivals that adjoin nothing go back first, which often rejoins what they cut off.
        if len(arrivals := np.flatnonzero(stray & (size[piece] < 1))):
            return arrivals
        left_beside = stray[tail] & moved[head] & (before[head] == after[tail])
        return np.unique(head[left_beside])


def _enough(candidates: np.ndarray, amounts: np.ndarray, needed: float) -> np.ndarray:
    """The fewest candidates whose amounts make up what is needed, or all that help."""
    among = np.flatnonzero(candidates & (amounts > 0))
    among = among[np.argsort(-amounts[among], kind="stable")]
    return among[: np.searchsorted(np.cumsum(amounts[among]), needed) + 1]
