"""The point nearest a target that meets linear inequalities: Goldfarb and Idnani (1983).

Start at the target, and take the rule that is most broken. Move towards it along the rules
already held tight, and let go of any of those whose multiplier falls to 0 on the way. Each round
ends at the exact answer for the rules seen so far, and the distance only grows, so it finishes.
If a broken rule can be neither approached nor made room for, it is a combination of tight ones
that points the other way, and those rules cannot all hold.

For example, take the target (0.8, 1.2) with equal weights, under y ≤ 1.1 x and x + y ≥ 2. The
first is broken, and the nearest point on it is (0.959, 1.055). That meets the second, so it is the
answer. Under x + y ≥ 2.1 we would go on along y = 1.1 x, to (1, 1.1).
"""

import numpy as np
from scipy import sparse
from scipy.linalg import qr_delete, solve_triangular

from geoterr.core.graphs import components
from geoterr.rating.pricing.penalties import BROKEN, NOISE, Impossible, LargePart

# A direction of length 1 with less than this left, off the tight rules, lies among them.
_DEPENDENT = 1e-10
_ROUNDS_A_ROW = 50
# With more unknowns than this, `penalties` finds the same answer sooner.
_MOST_DENSE = 400


def independent_parts(matrix: sparse.csr_array) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each group of unknowns that no row ties to another group."""
    height, width = matrix.shape
    # Rows and unknowns are the nodes of one graph. A row on every unknown then costs no more links.
    entries = matrix.tocoo()
    part = components(height + width, entries.row, entries.col + height)
    nodes = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    return [(n[n < height], n[n >= height] - height) for n in nodes if n[-1] >= height]


class Nearest:
    """Minimizes ``sum(weights * (x - target) ** 2)`` subject to ``matrix @ x >= least``.

    It can be solved for one `least` after another, and starts each time from the last answer.
    """

    def __init__(self, target: np.ndarray, weights: np.ndarray, matrix: sparse.csr_array) -> None:
        self._size = len(target)
        self._parts = [
            (rows, columns, _part(target[columns], weights[columns], matrix[rows][:, columns]))
            for rows, columns in independent_parts(matrix)
        ]

    def solve(self, least: np.ndarray) -> np.ndarray:
        answer = np.empty(self._size)
        for rows, columns, part in self._parts:
            try:
                answer[columns] = part.solve(least[rows])
            except Impossible as error:
                raise Impossible(rows[error.rows]) from None
        return answer

    @property
    def binding(self) -> np.ndarray:
        """The rows that kept the last answer from being nearer."""
        return np.concatenate([rows[part.binding] for rows, _, part in self._parts])


def _part(target: np.ndarray, weights: np.ndarray, matrix: sparse.csr_array) -> "_Part | LargePart":
    if len(target) > _MOST_DENSE:
        return LargePart(target, weights, matrix)
    return _Part(target, weights, matrix)


class _Part:
    """Works on z = √weights × (x − target), in which the task is to make z short.

    The tight rules' normals, each of length 1, are the columns of Q R.
    """

    def __init__(self, target: np.ndarray, weights: np.ndarray, matrix: sparse.csr_array) -> None:
        self._target, self._stretch = target, np.sqrt(weights.max() / weights)
        self._matrix = matrix
        self._lengths = np.sqrt(matrix.power(2) @ self._stretch**2)
        self._tight: list[int] = []
        self._multipliers = np.empty(0)
        # Room for columns, so that adding one copies nothing.
        self._basis = np.empty((len(target), min(len(target), matrix.shape[0])), order="F")
        self._triangle = np.empty((0, 0), order="F")

    @property
    def binding(self) -> np.ndarray:
        return np.array(self._tight, dtype=np.intp)[self._multipliers > BROKEN]

    @property
    def _q(self) -> np.ndarray:
        return self._basis[:, : len(self._tight)]

    def solve(self, least: np.ndarray) -> np.ndarray:
        if not len(least):
            return self._target
        x = self._restart(least)
        excused = np.zeros(len(least), dtype=bool)
        for _ in range(_ROUNDS_A_ROW * (len(x) + len(least))):
            lack = least - self._matrix @ x
            lack[self._tight] = 0
            lack[excused & (lack < NOISE)] = 0
            row = int(np.argmax(np.where(lack > BROKEN, lack / self._lengths, -1)))
            if lack[row] <= BROKEN:
                return x
            x = self._polished(self._meet(row, x, lack[row], excused), least)
        raise RuntimeError("The search for factors did not finish. Please report this fault.")

    def _restart(self, least: np.ndarray) -> np.ndarray:
        """The answer for those of the tight rules that still bind."""
        needs = (least - self._matrix @ self._target) / self._lengths
        while self._tight:
            along = solve_triangular(self._triangle, needs[self._tight], trans="T")
            self._multipliers = solve_triangular(self._triangle, along)
            if self._multipliers.min() >= 0:
                return self._polished(self._target + self._stretch * (self._q @ along), least)
            self._release(int(self._multipliers.argmin()))
        return self._target

    def _polished(self, x: np.ndarray, least: np.ndarray) -> np.ndarray:
        """Back on the tight rules, from which very unequal weights let rounding carry it."""
        lack = (least - self._matrix @ x)[self._tight]
        if np.abs(lack).max(initial=0) < BROKEN / 10:
            return x
        along = solve_triangular(self._triangle, lack / self._lengths[self._tight], trans="T")
        return x + self._stretch * (self._q @ along)

    def _meet(self, row: int, x: np.ndarray, lack: float, excused: np.ndarray) -> np.ndarray:
        """Move until `row` holds, and make it tight."""
        cells = slice(*self._matrix.indptr[row : row + 2])
        normal = np.zeros(len(x))
        normal[self._matrix.indices[cells]] = self._matrix.data[cells]
        normal *= self._stretch / self._lengths[row]
        distance, gained = lack / self._lengths[row], 0.0
        while True:
            along, across = self._split(normal)
            length = float(np.linalg.norm(across))
            pull = solve_triangular(self._triangle, along, check_finite=False)
            to_meet = distance / length**2 if length > _DEPENDENT else np.inf
            if np.isinf(to_meet) and not gained and lack < NOISE:
                excused[row] = True
                return x
            giving = np.flatnonzero(pull > _DEPENDENT)
            room = self._multipliers[giving] / pull[giving]
            step = min(to_meet, room.min(initial=np.inf))
            if np.isinf(step):
                opposed = np.array(self._tight, dtype=np.intp)[pull < -_DEPENDENT]
                raise Impossible(np.append(opposed, row))
            if np.isfinite(to_meet):
                x = x + step * self._stretch * across
                distance -= step * length**2
            self._multipliers = np.maximum(self._multipliers - step * pull, 0)
            gained += step
            if step == to_meet:
                self._hold(row, along, across / length, length, gained)
                return x
            self._release(int(giving[room.argmin()]))

    def _split(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its parts among the tight rules and off them; taken twice, to stay at right angles."""
        q = self._q
        along = q.T @ normal
        across = normal - q @ along
        again = q.T @ across
        return along + again, across - q @ again

    def _hold(
        self, row: int, along: np.ndarray, direction: np.ndarray, length: float, multiplier: float
    ) -> None:
        count = len(self._tight)
        triangle = np.zeros((count + 1, count + 1), order="F")
        triangle[:count, :count], triangle[:, count] = self._triangle, [*along, length]
        self._triangle, self._basis[:, count] = triangle, direction
        self._tight.append(row)
        self._multipliers = np.append(self._multipliers, multiplier)

    def _release(self, place: int) -> None:
        q, r = qr_delete(self._q, self._triangle, place, which="col", check_finite=False)
        del self._tight[place]
        count = len(self._tight)
        self._basis[:, :count], self._triangle = q[:, :count], np.asfortranarray(r[:count])
        self._multipliers = np.delete(self._multipliers, place)
