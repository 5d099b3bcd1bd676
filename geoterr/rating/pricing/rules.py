"""The rules on factors. Each can be measured on a plan, and most are rows for the solver.

The solver's unknowns are a plan's factors, row after row: territory t's factor for coverage c is
unknown ``t * coverages + c``.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geoterr.core.arrays import group_sums
from geoterr.core.graphs import Pairs, each_once, pairs_within
from geoterr.core.series import unit_regions
from geoterr.errors import InputError, counted, listing
from geoterr.territories.constraints import TOLERANCE, Check, Demands
from geoterr.territories.factors.pricing import Labeled
from geoterr.territories.plan import Plan

# Territories more alike than this show no weight through the noise of the arithmetic.
_LEAST_SPREAD = 1e-5
# Rounding that keeps the rules may move a factor by this many digits.
_DIGITS = 2


class Rows(NamedTuple):
    """``matrix @ factors >= least``. For a cap, `units` gives each row's unit by position."""

    matrix: sparse.csr_array
    least: np.ndarray
    units: np.ndarray | None = None


class FactorRule(Labeled[Plan]):
    def rows(self, plan: Plan) -> Rows | None:
        """The rule as inequalities on the factors of `plan`, if that is how it is met."""
        return None


def territory_codes(plan: Plan) -> tuple[np.ndarray, pd.Index]:
    return pd.factorize(plan.territory, sort=True)


def balance_regions(plan: Plan, column: str | None) -> np.ndarray:
    """A code from 0 up for the region in which each unit's premium is balanced."""
    if column is None:
        return np.zeros(len(plan.territory), dtype=np.intp)
    regions = unit_regions(plan.index.study.units, column)
    if len(missing := regions.index[regions.isna()]):
        raise InputError(
            f"{column} is missing for {counted(len(missing), 'unit')} ({listing(missing)}), so "
            f"premium cannot be balanced by {column}. Fill it in."
        )
    crossed = regions.groupby(plan.territory).nunique()
    if len(crossing := crossed.index[crossed > 1]):
        raise InputError(
            f"Premium cannot be balanced by {column}, because territory {listing(crossing)} lies "
            f"in more than one. Group with within={column!r}, and move no unit across a border."
        )
    return pd.factorize(regions, sort=True)[0]


def premium_scale(goal: np.ndarray, found: np.ndarray, region: np.ndarray) -> np.ndarray:
    """By region and coverage, what takes the units' premium from `found` to `goal`.

    Where there is no premium to go by, it is that of the whole book.
    """
    wanted, have = (group_sums(amounts, region) for amounts in (goal, found))
    scale = np.full(have.shape, wanted.sum() / have.sum() if have.any() else 1.0)
    return np.divide(wanted, have, out=scale, where=have > 0)


def sparse_rows(plan: Plan, columns: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """A matrix over the plan's factors, with `values` at `columns` in each row."""
    count, width = columns.shape
    unknowns = plan.territory.nunique() * len(plan.index.study.coverages)
    data = np.broadcast_to(values, columns.shape).astype(float).ravel()
    return sparse.csr_array(
        (data, columns.ravel(), np.arange(count + 1) * width), shape=(count, unknowns)
    )


@dataclass(frozen=True)
class _RatioLimit(FactorRule):
    """In each coverage, neither of two territories has a factor over `most` above the other's."""

    most: float

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def pairs(self, plan: Plan) -> Pairs:
        """The territories that are compared, by position, each pair once."""

    @property
    def label(self) -> str:
        return f"{self.name}={self.most:g}"

    def rows(self, plan: Plan) -> Rows:
        one, other = self.pairs(plan)
        width = len(plan.index.study.coverages)
        ends = np.column_stack([np.append(one, other), np.append(other, one)])
        columns = (ends[:, None, :] * width + np.arange(width)[:, None]).reshape(-1, 2)
        matrix = sparse_rows(plan, columns, np.array([1 + self.most, -1]))
        return Rows(matrix, np.zeros(len(columns)))

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        one, other = (plan.factors.to_numpy()[side] for side in self.pairs(plan))
        found = float(np.maximum(one / other, other / one).max(initial=1) - 1)
        return Check(self.name, self.most, found, found <= self.most + TOLERANCE)


@dataclass(frozen=True)
class MaxStep(_RatioLimit):
    """Regions that are balanced apart have base rates of their own, and so are not compared."""

    balance_by: str | None = None

    @property
    def name(self) -> str:
        return "max_step"

    def pairs(self, plan: Plan) -> Pairs:
        code, (tail, head) = territory_codes(plan)[0], self._units(plan)
        return each_once(code[tail], code[head])

    def demand(self, plan: Plan, free: np.ndarray, demands: Demands) -> None:
        demands.pairs.append((each_once(*self._units(plan)), 1 + self.most))

    def _units(self, plan: Plan) -> Pairs:
        adjoining = plan.index.study.contiguity.adjoining.nonzero()
        return pairs_within(balance_regions(plan, self.balance_by), *adjoining)

    def describe(self) -> str:
        where = f" in the same {self.balance_by}" if self.balance_by else ""
        return (
            f"No factor is more than {100 * self.most:.4g}% above that of an adjoining "
            f"territory{where}."
        )


@dataclass(frozen=True)
class MaxSpread(_RatioLimit):
    column: str

    @property
    def name(self) -> str:
        return f"max_spread[{self.column!r}]"

    def presence(self, plan: Plan) -> sparse.csr_array:
        """A row for each region, marking the territories that have a unit in it."""
        region = self._regions(plan)
        (code, labels), known = territory_codes(plan), region >= 0
        cells = np.ones(known.sum()), (region[known], code[known])
        return sparse.csr_array(cells, shape=(region.max() + 1, len(labels)))

    def pairs(self, plan: Plan) -> Pairs:
        presence = self.presence(plan)
        return each_once(*(presence.T @ presence).nonzero())

    def demand(self, plan: Plan, free: np.ndarray, demands: Demands) -> None:
        demands.groups.append((self._regions(plan), 1 + self.most))

    def _regions(self, plan: Plan) -> np.ndarray:
        return pd.factorize(unit_regions(plan.index.study.units, self.column))[0]

    def describe(self) -> str:
        return (
            f"Within a {self.column}, no factor is more than {100 * self.most:.4g}% above another."
        )


@dataclass(frozen=True)
class Selected(FactorRule):
    factors: Mapping[int, Mapping[str, float]]

    @property
    def label(self) -> str:
        return "the selected factors"

    def table(self, plan: Plan) -> np.ndarray:
        """By territory and coverage; missing where nothing is selected."""
        given = pd.DataFrame.from_dict(dict(self.factors), orient="index", dtype=float)
        coverages = list(plan.index.study.coverages)
        return given.reindex(index=territory_codes(plan)[1], columns=coverages).to_numpy(float)

    def rows(self, plan: Plan) -> Rows:
        values = self.table(plan).ravel()
        chosen = np.flatnonzero(~np.isnan(values))
        signs = np.repeat([1.0, -1.0], len(chosen))
        matrix = sparse_rows(plan, np.tile(chosen, 2)[:, None], signs[:, None])
        return Rows(matrix, signs * np.tile(values[chosen], 2))

    def demand(self, plan: Plan, free: np.ndarray, demands: Demands) -> None:
        demands.fixed += [(number, name) for number, each in self.factors.items() for name in each]

    def describe(self) -> str:
        count = sum(map(len, self.factors.values()))
        return f"{counted(count, 'factor is', 'factors are')} as selected by hand."

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        found = float(np.nan_to_num(np.abs(plan.factors.to_numpy() - self.table(plan))).max())
        return Check("selected factors (largest departure)", 0, found, found <= TOLERANCE)


@dataclass(frozen=True)
class Rounded(FactorRule):
    decimals: int
    selected: Selected

    @property
    def label(self) -> str:
        return f"decimals={self.decimals}"

    def describe(self) -> str:
        unless = ", unless selected" if self.selected.factors else ""
        return f"Factors are rounded to {counted(self.decimals, 'decimal')}{unless}."

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        factors = plan.factors.to_numpy()[np.isnan(self.selected.table(plan))]
        found = int((factors != factors.round(self.decimals)).sum())
        return Check(f"{self.label} (factors with more)", 0, found, found == 0)


def unit_rates(plan: Plan, factors: pd.DataFrame | np.ndarray) -> np.ndarray:
    """Each unit's factors as one number, by its own mix of coverages."""
    return (plan.book.shares.to_numpy() * np.asarray(factors)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Balance(FactorRule):
    """Each coverage brings in the premium that it did, in each region.

    Attributes
    ----------
    weights : numpy.ndarray
        Each unit's premium at a factor of 1, by coverage; 0 for units that are not counted.
    region : numpy.ndarray
    means : numpy.ndarray
        The mean factor to keep, by region and coverage; missing where there is no premium.
    slack : float
        How far rounding may move a mean factor.
    """

    weights: np.ndarray
    region: np.ndarray
    means: np.ndarray
    slack: float
    column: str | None

    @property
    def label(self) -> str:
        return "an unchanged premium" + (f" in each {self.column}" if self.column else "")

    def demand(self, plan: Plan, free: np.ndarray, demands: Demands) -> None:
        demands.zones.append(self.region)

    def measure(self, charged: np.ndarray) -> np.ndarray:
        """The mean of the units' factors, by region and coverage."""
        totals = group_sums(self.weights, self.region)
        premium = group_sums(self.weights * charged, self.region)
        return premium / np.where(totals > 0, totals, np.nan)

    def averaging(self, plan: Plan) -> sparse.csr_array:
        """What turns the factors into `measure`, flattened, with no transition factors."""
        (code, labels), width = territory_codes(plan), self.weights.shape[1]
        totals = group_sums(self.weights, self.region)[self.region]
        shares = self.weights / np.where(totals > 0, totals, 1)
        rows, columns = ((of[:, None] * width + np.arange(width)) for of in (self.region, code))
        shape = self.means.size, len(labels) * width
        return sparse.csr_array((shares.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def describe(self) -> str:
        where = f" in each {self.column}" if self.column else ""
        rounding = ", but for rounding" if self.slack else ""
        return f"Each coverage's total premium{where} is unchanged{rounding}."

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        errors = np.abs(self.measure(plan.unit_factors.to_numpy()) - self.means)
        found = float(np.nan_to_num(errors).max().round(12))
        name = "balance" + (f" by {self.column}" if self.column else "")
        holds = found <= self.slack + TOLERANCE
        return Check(f"{name} (change in the mean factor)", self.slack, found, holds)


@dataclass(frozen=True, eq=False)
class OwnWeight(FactorRule):
    """The factors aimed at are a blend of each territory's own and the mean of its region.

    Attributes
    ----------
    own : numpy.ndarray
        Each territory's own factors over that mean.
    region : numpy.ndarray
        By territory.
    digit : float
        The size of the last digit, if factors are rounded.
    """

    weight: float
    own: np.ndarray
    region: np.ndarray
    digit: float

    @property
    def label(self) -> str:
        return f"own_weight={self.weight:g}"

    def demand(self, plan: Plan, free: np.ndarray, demands: Demands) -> None:
        demands.own_weight = self.weight

    def describe(self) -> str:
        return (
            f"A territory's own cost is weighted {100 * self.weight:.4g}% to "
            f"{100 * (1 - self.weight):.4g}% with the average, before any other rule."
        )

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        """The weight that a line through the factors shows, at its largest in any coverage.

        It is drawn through the territories that no other rule binds, which show the weight itself.
        If there are none to compare, it is drawn through all, and may show less. Where caps hold
        those to the plan in force they say nothing of the weight, and none is found.
        """
        premium = plan.book.weights.groupby(plan.territory).sum().to_numpy()
        factors, found = plan.factors.to_numpy(), np.nan
        others = self.other_rules(plan)
        unbound = np.array([not rules for rules in others.values()])
        capped = any(rule.follows_past for rules in others.values() for rule in rules)
        for region, coverage in np.ndindex(self.region.max() + 1, factors.shape[1]):
            own, paying = (
                self.own[:, coverage],
                (premium[:, coverage] > 0) & (self.region == region),
            )
            for among in (paying & unbound, paying & (not capped)):
                if among.any() and own[among].std() > _LEAST_SPREAD:
                    columns = own[among], factors[among, coverage], premium[among, coverage]
                    found = float(np.fmax(found, self._shown(*columns)))
                    break
        return Check("own_weight", self.weight, found, not found > self.weight)

    def other_rules(self, plan: Plan) -> dict[int, list[Labeled]]:
        """For each territory in order, the rules besides the blend that bind it."""
        binding = {} if plan.pricing is None else plan.pricing.binding
        return {
            number: [rule for rule in binding.get(number, ()) if not isinstance(rule, OwnWeight)]
            for number in territory_codes(plan)[1].tolist()
        }

    def _shown(self, own: np.ndarray, charged: np.ndarray, premium: np.ndarray) -> float:
        share = premium / premium.sum()
        gap = own - share @ own
        pull = share * gap / (share @ gap**2)
        at_average = share @ charged + (pull @ charged) * (1 - share @ own)
        weight = float(pull @ charged / at_average)
        # A departure that rounding can explain is no evidence of another weight.
        allowance = _DIGITS * self.digit * (1 + np.abs(pull).sum()) / at_average
        return self.weight if abs(weight - self.weight) <= allowance + TOLERANCE else weight
