"""Rounding that keeps the rules.

Plain rounding can break a rule that was met exactly: 0.9524 and 1.0476 are 10% apart, but 0.95
and 1.05 are 10.5% apart. Then a small integer program moves a few factors by a digit or more, at
the least weighted squared distance that it finds, here to 0.95 and 1.04 or to 0.96 and 1.05.

That program's time is unbounded. Bands nearly all adjoin, so its rules grow with the square of
their number, and where one digit is not enough it must start again with more. So among many
factors, each broken rule simply pushes its own factors, in passes that take only a few rounds.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from geoterr.rating.pricing.least_squares import independent_parts
from geoterr.rating.pricing.penalties import Impossible

# Up to this many factors, the integer program takes a few hundredths of a second.
_FEW = 60
_MOST_PUSHES = 500
# Pushing starts from plain rounding, and from rounding that leans by these shares of a digit.
_LEANS = (0, -0.3, 0.3, -0.6, 0.6)
# How many digits a factor may move from its plain rounding, in each attempt.
_REACHES = (1, 3, 12)
_BROKEN = 1e-11
# The integer solver lets a row be broken by 1e-6, so a row that it breaks is tightened by more.
_MARGIN = 1e-5
# Nearly all of the distance is the same in every answer, so a proof of the best is not worth
# its time. The search is limited by nodes and not seconds, so that it can be repeated.
_OPTIONS = {"mip_rel_gap": 0.25, "node_limit": 500}


def rounded(
    x: np.ndarray,
    weights: np.ndarray,
    matrix: sparse.csr_array,
    least: np.ndarray,
    decimals: int,
    fixed: np.ndarray,
) -> np.ndarray:
    """`x` to `decimals`, but for those `fixed`, with ``matrix @ x >= least`` still true."""
    scale = 10.0**decimals
    digits = np.where(fixed, x * scale, np.round(x * scale))
    for rows, columns in independent_parts(matrix):
        part = matrix[rows][:, columns]
        lack = least[rows] * scale - part @ digits[columns]
        if (lack > _BROKEN * scale).any():
            off = digits[columns] - x[columns] * scale
            task = part, lack, off, weights[columns], fixed[columns], _BROKEN * scale
            moves = _sweep(*task) if len(columns) > _FEW else None
            if moves is None:
                moves = _mend(*task)
            if moves is None:
                raise Impossible(rows[lack > _BROKEN * scale])
            digits[columns] += moves
    return np.where(fixed, x, digits / scale)


def _sweep(
    matrix: sparse.csr_array,
    lack: np.ndarray,
    off: np.ndarray,
    weights: np.ndarray,
    fixed: np.ndarray,
    tolerance: float,
) -> np.ndarray | None:
    """As `_mend`, by pushing.

    A step limit can be met by lowering the higher factor or by raising the lower. Starting halfway
    between the two shares the moves out, and leaves the premium nearly as it was.
    """
    push, found = partial(_pushed, matrix, lack - tolerance, fixed), []
    for lean in _LEANS:
        start = np.round(lean - off) * ~fixed
        moves = np.trunc((push(start, -1) + push(start, 1)) / 2)
        for way in (-1, 1, -1, 1):
            moves = push(moves, way)
        if (matrix @ moves >= lack - tolerance).all():
            found.append(moves)
    return min(found, key=lambda moves: weights @ (off + moves) ** 2, default=None)


def _pushed(
    matrix: sparse.csr_array, needed: np.ndarray, fixed: np.ndarray, moves: np.ndarray, way: int
) -> np.ndarray:
    """`moves`, taken further one `way` until no rule that this could mend is broken."""
    helps = sparse.csr_array((way * matrix).maximum(0) * ~fixed)
    helps.eliminate_zeros()
    effect = helps.sum(axis=1)
    for _ in range(_MOST_PUSHES):
        lack = needed - matrix @ moves
        rows = np.flatnonzero((lack > 0) & (effect > 0))
        if not len(rows):
            break
        pushing, digits = helps[rows].tocoo(), np.zeros(len(moves))
        np.maximum.at(digits, pushing.col, np.ceil(lack[rows] / effect[rows])[pushing.row])
        moves = moves + way * digits
    return moves


def _mend(
    matrix: sparse.csr_array,
    lack: np.ndarray,
    off: np.ndarray,
    weights: np.ndarray,
    fixed: np.ndarray,
    tolerance: float,
) -> np.ndarray | None:
    """Whole `moves` with ``matrix @ moves >= lack``, or None if none are found."""
    needed = lack - tolerance
    for reach in _REACHES:
        near = needed > -reach * (abs(matrix) @ ~fixed)
        for _ in range(2):
            moves = _search(matrix[near], needed[near], off, weights, np.where(fixed, 0, reach))
            if moves is None:
                break
            if not (broken := matrix @ moves < lack - 2 * tolerance).any():
                return moves
            needed = needed + _MARGIN * broken
    return None


def _search(
    matrix: sparse.csr_array,
    needed: np.ndarray,
    off: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
) -> np.ndarray | None:
    """A move is a sum of single steps, each dearer than the last, which makes its square."""
    count, steps = len(off), np.arange(1, reach.max() + 1)
    if not len(steps):
        return None
    share = weights / weights.mean()
    costs = [share * (2 * step - 1 + 2 * sign * off) for sign in (1, -1) for step in steps]
    one = sparse.eye_array(count)
    sums = sparse.hstack([one, *[-one] * len(steps), *[one] * len(steps)])
    singles = len(costs) * count
    rules = sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], singles))])
    result = milp(
        np.concatenate([np.zeros(count), *costs]),
        constraints=[LinearConstraint(rules, needed), LinearConstraint(sums, 0, 0)],
        integrality=np.arange(count + singles) < count,
        bounds=Bounds(np.append(-reach, np.zeros(singles)), np.append(reach, np.ones(singles))),
        options=dict(_OPTIONS),
    )
    return None if result.x is None else np.round(result.x[:count])
