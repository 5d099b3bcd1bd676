"""One least-squares problem for all the rules, so that they hold together or fail together.

The distance is the sum of premium × (factor ÷ target − 1)², with premium at the target. So what
one territory is spared, the others make up in equal proportion.

Transition factors are not linear, but they reach the problem only through what they cost. The
problem is solved, the cost is added to the premium that the factors must bring in, and it is
solved again until the cost settles.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoterr.errors import InputError, listing
from geoterr.rating.pricing.least_squares import Impossible, Nearest
from geoterr.rating.pricing.rounding import rounded
from geoterr.rating.pricing.rules import Balance, Cap, FactorRule, Rounded, Rows, territory_codes
from geoterr.territories.constraints import TOLERANCE
from geoterr.territories.plan import Plan

# A factor with no premium behind it weighs this share of the largest: it gives way to any other.
_TRACE = 1e-9
# No rule is worth meeting by charging a territory under a hundredth of its target.
LEAST_SHARE = 0.01
_SETTLED = 1e-12
# The cost settles by the share of premium outside transitions each time: enough for 2%.
_MOST_ROUNDS = 1500
# Rounding changes what transitions cost, so each further try leaves more room for that.
_SLACK_SHARES = (1.0, 1.0, 0.8, 0.5, 0.2)


class Conflict(InputError):
    """No factors meet all of `rules`."""

    def __init__(self, message: str, rules: Sequence[FactorRule] = ()) -> None:
        super().__init__(message)
        self.rules = rules

    def adding(self, *remedies: str) -> "Conflict":
        return Conflict(" ".join(filter(None, [str(self), *remedies])), self.rules)


@dataclass(frozen=True, eq=False)
class Solution:
    """`bound` has a row for each territory that a rule binds: territory, rule and any unit."""

    factors: np.ndarray
    target: np.ndarray
    transition: np.ndarray
    bound: list[tuple[int, FactorRule, str | None]]


class Problem:
    """The factors of `plan` nearest `target` that meet `rules` and `balance`.

    `selected` holds the factors set by hand, and is missing elsewhere.
    """

    def __init__(
        self,
        plan: Plan,
        target: np.ndarray,
        selected: np.ndarray,
        rules: Sequence[FactorRule],
        balance: Balance,
    ) -> None:
        self._plan, self._rules, self._balance = plan, rules, balance
        self._code, self._labels = territory_codes(plan)
        self._target, self._selected = target, selected.ravel()
        self._fixed = ~np.isnan(self._selected)
        premium = plan.book.weights.groupby(self._code).sum().to_numpy()
        self._weights = (np.maximum(premium, _TRACE * (premium.max() or 1)) / target).ravel()
        self._caps = [(rule, rule.bound(plan)) for rule in rules if isinstance(rule, Cap)]

        averaging = balance.averaging(plan)
        # Where every factor with premium is selected, nothing is left to balance with.
        self._balanced = np.flatnonzero(averaging @ ~self._fixed > 0)
        averaging = averaging[self._balanced]
        lowest = np.where(self._fixed, 0, LEAST_SHARE * target.ravel())
        self._blocks: list[tuple[FactorRule | None, Rows]] = [
            (balance, Rows(sparse.vstack([averaging, -averaging]), self._goals(0.0, 0.0))),
            *((rule, rows) for rule in rules if (rows := rule.rows(plan)) is not None),
            (None, Rows(sparse.eye_array(target.size), lowest)),
        ]
        self._matrix = sparse.vstack([rows.matrix for _, rows in self._blocks], format="csr")
        self._matrix.eliminate_zeros()
        self._starts = np.cumsum([0, *(len(rows.least) for _, rows in self._blocks)])

    def solve(self) -> Solution:
        nearest = Nearest(self._target.ravel(), self._weights, self._matrix)
        cost = np.zeros(self._balance.means.size)
        for _ in range(_MOST_ROUNDS):
            try:
                factors = nearest.solve(self._least(cost))
            except Impossible as error:
                raise self._conflict(error.rows) from None
            factors = np.where(self._fixed, self._selected, factors)
            before, cost = cost, self._cost(factors)
            if np.abs(cost - before)[self._balanced].max(initial=0) < _SETTLED:
                break
        else:
            raise _conflict([*(cap for cap, _ in self._caps), self._balance], [])
        for rule in self._rules:
            if isinstance(rule, Rounded):
                factors = self._round(factors, rule)
        table = factors.reshape(self._target.shape)
        return Solution(table, self._target, self._transition(table), self._bound(nearest.binding))

    def _goals(self, cost: np.ndarray | float, slack: float) -> np.ndarray:
        means = (self._balance.means.ravel() + cost)[self._balanced]
        return np.concatenate([means - slack, -means - slack])

    def _least(self, cost: np.ndarray, slack: float = 0.0) -> np.ndarray:
        others = (rows.least for _, rows in self._blocks[1:])
        return np.concatenate([self._goals(cost, slack), *others])

    def _transition(self, factors: np.ndarray) -> np.ndarray:
        rate = (self._plan.book.shares.to_numpy() * factors[self._code]).sum(axis=1)
        transition = np.ones(len(rate))
        for cap, bound in self._caps:
            beyond = cap.sign * (rate / bound - 1) > TOLERANCE / 10
            transition[beyond] = bound[beyond] / rate[beyond]
        return transition

    def _cost(self, factors: np.ndarray) -> np.ndarray:
        """What the transition factors take off each mean factor."""
        table = factors.reshape(self._target.shape)
        spared = table[self._code] * (1 - self._transition(table))[:, None]
        return np.nan_to_num(self._balance.measure(spared)).ravel()

    def _round(self, exact: np.ndarray, rule: Rounded) -> np.ndarray:
        slack, cost = self._balance.slack, self._cost(exact)
        for share in _SLACK_SHARES:
            least = self._least(cost, share * slack)
            try:
                factors = rounded(
                    exact, self._weights, self._matrix, least, rule.decimals, self._fixed
                )
            except Impossible as error:
                raise self._conflict(error.rows, rule) from None
            cost = self._cost(factors)
            if (self._matrix @ factors >= self._least(cost, slack) - TOLERANCE / 10).all():
                return factors
        raise self._conflict(np.empty(0, dtype=np.intp), rule)

    def _source(self, row: int) -> tuple[FactorRule | None, list[int], str | None]:
        """A row's rule, the territories in it, and its unit if it has one."""
        block = int(np.searchsorted(self._starts, row, side="right")) - 1
        rule, rows = self._blocks[block]
        if rule is self._balance:
            return rule, [], None
        columns = self._matrix.indices[slice(*self._matrix.indptr[row : row + 2])]
        territories = self._labels[np.unique(columns // self._target.shape[1])].tolist()
        if rows.units is None:
            return rule, territories, None
        return rule, territories, self._plan.territory.index[rows.units[row - self._starts[block]]]

    def _bound(self, binding: np.ndarray) -> list[tuple[int, FactorRule, str | None]]:
        found: list[tuple[int, FactorRule, str | None]] = []
        for rule, territories, unit in map(self._source, np.sort(binding)):
            if rule is not None:
                found += [(territory, rule, unit) for territory in territories]
        return found

    def _conflict(self, rows: np.ndarray, rounding: Rounded | None = None) -> Conflict:
        sources = [self._source(row) for row in np.sort(rows)]
        rules = list({id(rule): rule for rule, _, _ in sources}.values())
        if rounding is not None:
            rules = [rounding, *rules, *([] if self._balance in rules else [self._balance])]
        territories = sorted({number for _, numbers, _ in sources for number in numbers})
        return _conflict(rules, territories)


def _conflict(rules: Sequence[FactorRule | None], territories: Sequence[int]) -> Conflict:
    known = sorted((rule for rule in rules if rule), key=lambda rule: isinstance(rule, Balance))
    labels = [rule.label for rule in known] + ["factors above 0"] * (None in rules)
    where = f" They meet in territory {listing(territories, 8)}." if territories else ""
    start, remedy = "No factors meet", "Loosen or drop one of them."
    if any(isinstance(rule, Rounded) for rule in known):
        start, remedy = "No rounded factors were found that meet", "Allow more decimals."
    return Conflict(f"{start} these rules together: {'; '.join(labels)}.{where} {remedy}", known)
