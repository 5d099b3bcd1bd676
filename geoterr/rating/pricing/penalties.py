"""The problem of `least_squares` with thousands of unknowns, as with a factor for each ZIP.

Taking one broken rule at a time would need thousands of rounds and a dense matrix. Here every
broken rule is met at once, by the method of multipliers (Hestenes, 1969; Powell, 1969). Breaking a
rule costs a penalty on the square of the gap, and Newton's method finds the least total cost. That
point still breaks the rules a little, so each rule is then aimed at from that much further in, and
the penalty of any that is still missed is raised.

For example, take a target of 1 under x ≥ 2, with a penalty of 9. The least cost is at 1.9. Aiming
at 2.1 gives 1.99, and aiming at 2.11 gives 1.999.
"""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse
from scipy.optimize import linprog

from geoterr.core.parallel import stop_if_interrupted
from geoterr.core.progress import progress

# A penalty starts near the weight of the lightest factor in its rule, and grows by this much.
_GROWTH = 10.0
# Beyond this multiple of the heaviest weight, a penalty would drown the weights in rounding.
_HIGHEST = 1e6
_MOST_ROUNDS, _MOST_STEPS = 200, 100
# Rules are searched for a conflict whenever this many rounds have not halved the worst gap.
_PATIENCE = 4
#: Well inside the 1e-9 to which rules are checked, and well above the error of the arithmetic.
BROKEN = 1e-12
#: A rule that the tight ones imply may seem broken by this much, from rounding alone.
NOISE = 2e-10


class Impossible(Exception):
    """The `rows` cannot all hold."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows


class LargePart:
    """Each solution starts from the last answer and its multipliers."""

    def __init__(self, target: np.ndarray, weights: np.ndarray, matrix: sparse.csr_array) -> None:
        self._target, self._weights, self._matrix = target, weights / weights.max(), matrix
        squares = matrix.power(2)
        self._lowest = _GROWTH / (squares @ (1 / self._weights))
        self._highest = _HIGHEST / squares.sum(axis=1)
        # A rule on many factors, such as the balance, would fill Newton's matrix if multiplied out.
        self._wide = np.diff(matrix.indptr) ** 2 > len(target)
        self._x, self._multipliers = target, np.zeros(matrix.shape[0])

    @property
    def binding(self) -> np.ndarray:
        return np.flatnonzero(self._multipliers > BROKEN * self._lowest)

    def solve(self, least: np.ndarray) -> np.ndarray:
        with progress("Setting factors") as bar:
            return self._solve(least, bar.update)

    def _solve(self, least: np.ndarray, tick: Callable[[], object]) -> np.ndarray:
        x, multipliers, penalties = self._x, self._multipliers, self._lowest
        earlier = np.inf
        for turn in range(_MOST_ROUNDS):
            tick()
            x = self._cheapest(x, least + multipliers / penalties, penalties)
            lack = least - self._matrix @ x
            # A rule that has a multiplier is also missed if it has room to spare.
            missed = np.abs(np.maximum(lack, -multipliers / penalties))
            multipliers = np.maximum(multipliers + penalties * lack, 0)
            worst, stalled = missed.max(), False
            if turn % _PATIENCE == 0:
                stalled, earlier = worst > earlier / 2, worst
            if worst < (NOISE if stalled else BROKEN / 10):
                self._x, self._multipliers = x, multipliers
                return x
            if stalled:
                self._refuse_if_opposed(np.flatnonzero(multipliers), lack)
            growth = np.where(missed < BROKEN / 10, 1, _GROWTH)
            penalties = np.minimum(penalties * growth, self._highest)
        raise RuntimeError("The search for factors did not finish. Please report this fault.")

    def _refuse_if_opposed(self, rows: np.ndarray, lack: np.ndarray) -> None:
        """Look for shares of `rows` that add up to ``0 >= gap``, which no factors can meet."""
        scale = np.abs(lack[rows]).max()
        found = linprog(
            -lack[rows] / scale,
            A_ub=np.ones((1, len(rows))),
            b_ub=[1],
            A_eq=self._matrix[rows].T,
            b_eq=np.zeros(len(self._target)),
        )
        if not found.success:
            return
        # The linear program ignores very small numbers, so its sum may not quite be 0.
        error = np.abs(found.x @ self._matrix[rows]).sum() * np.abs(self._target).max()
        if found.x @ lack[rows] > BROKEN + error:
            raise Impossible(rows[found.x > 0])

    def _cheapest(self, x: np.ndarray, aim: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """Newton's method. The cost is quadratic for as long as the same rules are short."""
        short = aim - self._matrix @ x
        for _ in range(_MOST_STEPS):
            stop_if_interrupted()
            rows = np.flatnonzero(short > 0)
            move = self._newton(x, rows, short[rows], penalties[rows])
            gain = self._matrix @ move
            x = x + self._length(x, move, short, gain, penalties) * move
            before, short = short, aim - self._matrix @ x
            if np.abs(move).max() < BROKEN / 10 or ((before > 0) == (short > 0)).all():
                break
        return x

    def _newton(
        self, x: np.ndarray, rows: np.ndarray, short: np.ndarray, penalties: np.ndarray
    ) -> np.ndarray:
        matrix, wide = self._matrix[rows], self._wide[rows]
        pull = self._weights * (self._target - x) + (penalties * short) @ matrix
        narrow, border = matrix[~wide], matrix[wide]
        curvature = narrow.T @ (narrow * penalties[~wide, None]) + sparse.diags_array(self._weights)
        system = sparse.block_array(
            [[curvature, border.T], [border, sparse.diags_array(-1 / penalties[wide])]]
        )
        solver = qdldl.Solver(sparse.csc_matrix(system))
        return solver.solve(np.append(pull, np.zeros(wide.sum())))[: len(x)]

    def _length(
        self,
        x: np.ndarray,
        move: np.ndarray,
        short: np.ndarray,
        gain: np.ndarray,
        penalties: np.ndarray,
    ) -> float:
        """The share of `move` at which the cost is least. Its slope bends where a rule is met."""
        turning = (short > 0) != (short > gain)
        if not turning.any():
            return 1.0
        pull, stiffness = penalties * gain * short, penalties * gain**2
        slope = (self._weights * move) @ (x - self._target) - pull[short > 0].sum()
        curve = self._weights @ move**2 + stiffness[short > 0].sum()
        turns = np.flatnonzero(turning)
        turns = turns[np.argsort(short[turns] / gain[turns])]
        joins = np.where(short[turns] > 0, -1, 1)
        slopes = slope - np.append(0, np.cumsum(joins * pull[turns]))
        curves = curve + np.append(0, np.cumsum(joins * stiffness[turns]))
        ends = np.append(short[turns] / gain[turns], 1)
        piece = np.argmax(np.append(slopes + curves * ends >= 0, True)[: len(ends)])
        if slopes[piece] + curves[piece] * ends[piece] < 0:
            return 1.0
        return float(np.clip(-slopes[piece] / curves[piece], 0, 1))
