"""One least-squares problem for all the rules, so that they hold together or fail together.

The distance is the sum of premium × (factor ÷ target − 1)², with premium at the target. So what
one territory is spared, the others make up in equal proportion.

Transition factors are not linear, but they reach the problem only through what they cost, which is
added to the premium that the factors must bring in. Newton's method finds the cost at which what is
charged, transition factors included, keeps the premium.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoterr.core.arrays import group_sums
from geoterr.errors import InputError, listing
from geoterr.rating.pricing.caps import Cap, Transitions
from geoterr.rating.pricing.least_squares import Nearest
from geoterr.rating.pricing.penalties import Impossible
from geoterr.rating.pricing.rounding import rounded
from geoterr.rating.pricing.rules import Balance, FactorRule, Rounded, Rows, territory_codes
from geoterr.territories.constraints import TOLERANCE
from geoterr.territories.plan import Plan

# A factor with no premium behind it weighs this share of the largest: it gives way to any other.
_TRACE = 1e-9
# No rule is worth meeting by charging a territory under a hundredth of its target.
LEAST_SHARE = 0.01
# Premium is kept to this share. Where that cannot be reached, a hundred times as much will do.
_SETTLED = 1e-12
_MOST_ROUNDS, _MOST_HALVINGS = 100, 50
# The change in a mean factor by which its effect is measured, and the most that one round makes.
_NUDGE, _LONGEST_STEP = 1e-6, 0.5
# Where every unit is at a cap, a change has no effect. It is taken to have this little.
_LEAST_EFFECT = 1e-8
#: A rounded plan's transition factors have at least this many decimals.
TRANSITION_DECIMALS = 6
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


class _Trial(NamedTuple):
    """The factors that allow for `cost`, and the share of premium by which they fall `short`."""

    cost: np.ndarray
    factors: np.ndarray
    short: np.ndarray

    @property
    def error(self) -> float:
        return float(np.abs(self.short).max(initial=0))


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
        # New units are in no balance. To weigh them would tilt how the others share a subsidy.
        kept, every = (
            group_sums(w, self._code) for w in (balance.weights, plan.book.weights.to_numpy())
        )
        premium = np.where(kept > 0, kept, every)
        self._weights = (np.maximum(premium, _TRACE * (premium.max() or 1)) / target).ravel()
        self._caps = [rule for rule in rules if isinstance(rule, Cap)]
        self._transitions = Transitions(plan, self._caps)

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
        self._nearest = Nearest(target.ravel(), self._weights, self._matrix)

    def solve(self) -> Solution:
        try:
            start = self._try(np.zeros(len(self._balanced)))
        except Impossible as error:
            raise self._conflict(error.rows) from None
        try:
            factors, decimals = self._settled(start).factors, None
        except Impossible as error:
            # The other rules could be met, but for what the transition factors cost.
            raise self._conflict(error.rows, *self._caps) from None
        for rule in self._rules:
            if isinstance(rule, Rounded):
                decimals = max(rule.decimals + 2, TRANSITION_DECIMALS)
                factors = self._round(factors, rule, decimals)
        table = factors.reshape(self._target.shape)
        transition = self._transitions.of(table[self._code], decimals)
        return Solution(table, self._target, transition, self._bound(self._nearest.binding))

    def _try(self, cost: np.ndarray) -> _Trial:
        """`cost` is a share of each mean factor that is balanced."""
        means, added = self._balance.means.ravel(), np.zeros(self._balance.means.size)
        added[self._balanced] = cost * means[self._balanced]
        factors = np.where(self._fixed, self._selected, self._nearest.solve(self._least(added)))
        return _Trial(
            cost, factors, self._cost(factors)[self._balanced] / means[self._balanced] - cost
        )

    def _settled(self, trial: _Trial) -> _Trial:
        for _ in range(_MOST_ROUNDS):
            if trial.error < _SETTLED:
                return trial
            before, trial = trial, self._along(trial, self._step(trial))
            if before.error / 2 < trial.error < 100 * _SETTLED:
                return trial
        raise _conflict([*self._caps, self._balance], [])

    def _step(self, trial: _Trial) -> np.ndarray:
        """Newton's. Regions are nudged together, since each keeps its own premium."""
        region, coverage = np.divmod(self._balanced, self._target.shape[1])
        effect = _LEAST_EFFECT * np.eye(len(region))
        for nudged in (coverage == number for number in np.unique(coverage)):
            nudge = np.copysign(_NUDGE, trial.short[nudged].sum())
            gain = (trial.short - self._try(trial.cost + nudge * nudged).short) / nudge
            effect += gain[:, None] * (nudged & (region[:, None] == region))
        step = np.linalg.lstsq(effect, trial.short, rcond=None)[0]
        longest = np.zeros(region.max() + 1)
        np.maximum.at(longest, region, np.abs(step) / (1 + trial.cost))
        return step / np.maximum(longest / _LONGEST_STEP, 1)[region]

    def _along(self, start: _Trial, step: np.ndarray) -> _Trial:
        """The whole step, or by halving, as much of it as does not overshoot."""
        low, high, share = 0.0, 1.0, 1.0
        for _ in range(_MOST_HALVINGS):
            try:
                trial = self._try(start.cost + share * step)
            except Impossible:
                if share - low < _NUDGE:
                    raise
                high = share
            else:
                falls_short = trial.short @ step > 0
                if trial.error <= start.error / 2 or (falls_short and share == 1):
                    break
                low, high = (share, high) if falls_short else (low, share)
            share = (low + high) / 2
        return trial

    def _goals(self, cost: np.ndarray | float, slack: float) -> np.ndarray:
        means = (self._balance.means.ravel() + cost)[self._balanced]
        return np.concatenate([means - slack, -means - slack])

    def _least(self, cost: np.ndarray, slack: float = 0.0) -> np.ndarray:
        others = (rows.least for _, rows in self._blocks[1:])
        return np.concatenate([self._goals(cost, slack), *others])

    def _cost(self, factors: np.ndarray, decimals: int | None = None) -> np.ndarray:
        """What the transition factors take off each mean factor."""
        by_unit = factors.reshape(self._target.shape)[self._code]
        spared = by_unit * (1 - self._transitions.of(by_unit, decimals))
        return np.nan_to_num(self._balance.measure(spared)).ravel()

    def _round(self, exact: np.ndarray, rule: Rounded, decimals: int) -> np.ndarray:
        """`decimals` are those of the transition factors."""
        slack, cost = self._balance.slack, self._cost(exact)
        for share in _SLACK_SHARES:
            least = self._least(cost, share * slack)
            try:
                factors = rounded(
                    exact, self._weights, self._matrix, least, rule.decimals, self._fixed
                )
            except Impossible as error:
                raise self._conflict(error.rows, rule) from None
            cost = self._cost(factors, decimals)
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

    def _conflict(self, rows: np.ndarray, *also: FactorRule) -> Conflict:
        """Between the rules of these `rows`; or between those, `also` and the balance."""
        sources = [self._source(row) for row in np.sort(rows)]
        named = [*also, *(rule for rule, _, _ in sources), *[self._balance] * bool(also)]
        rules = list({id(rule): rule for rule in named}.values())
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
