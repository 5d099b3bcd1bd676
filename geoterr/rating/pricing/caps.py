"""Caps on the change from the plan in force, and the two ways in which they are met.

Every unit is in its new territory at once, and only its price is late. Where a territory's units
can travel together, its factors are held at the cap. Any other unit whose premium would change too
far gets a transition factor, which brings it to the cap. The next revision starts from what was
charged, so prices close on the indicated ones and the transition factors run off.

For example, a unit that pays 1.00 joins a territory whose factor is 1.25, under a cap of 10%. It
pays 1.10 (a transition factor of 0.88), then 1.21 (0.968), and then 1.25.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoterr.rating.pricing.rules import FactorRule, Rows, sparse_rows, territory_codes, unit_rates
from geoterr.territories.constraints import TOLERANCE, Check
from geoterr.territories.factors.pricing import Terms
from geoterr.territories.plan import Plan

# A held factor is rounded back from its cap, so it keeps moving only if the cap spans a few digits.
_DIGITS_A_MOVE = 2
# Rates that agree to this many decimals in their logarithm are one rate, read back from a file.
_SAME_RATE = 7


@dataclass(frozen=True, eq=False)
class Cap(FactorRule):
    """No unit's premium rises (`sign` 1) or falls (-1) by more than `most`.

    That is its total premium, or its premium in `each_coverage`. The units in `binding` hold their
    territory's factors to it. The others are held to it by their transition factors.
    """

    most: float
    sign: int
    current: pd.DataFrame
    binding: pd.Series
    each_coverage: bool = False
    follows_past = True

    @property
    def name(self) -> str:
        return "max_increase" if self.sign > 0 else "max_decrease"

    @property
    def label(self) -> str:
        return f"{self.name}={self.most:g}"

    def rates(self, plan: Plan, factors: pd.DataFrame | np.ndarray) -> np.ndarray:
        """What is capped of the units' factors: a column for each coverage, or one for all."""
        return np.asarray(factors) if self.each_coverage else unit_rates(plan, factors)[:, None]

    def bound(self, plan: Plan) -> np.ndarray:
        """The furthest that those `rates` may go; missing for a new unit."""
        return (1 + self.sign * self.most) * self.rates(plan, self.current)

    def rows(self, plan: Plan) -> Rows:
        units, shares = np.flatnonzero(self.binding), plan.book.shares.to_numpy()
        width, least = shares.shape[1], -self.sign * self.bound(plan)[units].ravel()
        columns = territory_codes(plan)[0][units, None] * width + np.arange(width)
        if self.each_coverage:
            matrix = sparse_rows(plan, columns.reshape(-1, 1), np.array(-self.sign))
            return Rows(matrix, least, units.repeat(width))
        return Rows(sparse_rows(plan, columns, -self.sign * shares[units]), least, units)

    def describe(self) -> str:
        verb = "rises" if self.sign > 0 else "falls"
        where = " in any coverage" * self.each_coverage
        return f"No unit's premium{where} {verb} by more than {100 * self.most:.4g}%."

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        change = self.rates(plan, plan.unit_factors) / self.rates(plan, self.current) - 1
        found = float(np.nanmax(self.sign * change))
        return Check(self.name, self.most, found, found <= self.most + TOLERANCE)


class Holders(NamedTuple):
    """The units whose caps hold their territory's factors down, and up."""

    down: pd.Series
    up: pd.Series


def caps_of(terms: Terms, holders: Holders) -> list[Cap]:
    if (against := terms.against) is None:
        return []
    ways = (against.max_increase, 1, holders.down), (against.max_decrease, -1, holders.up)
    return [
        Cap(most, sign, against.factors, binding, against.each_coverage)
        for most, sign, binding in ways
        if most is not None
    ]


def holders_to_try(plan: Plan, terms: Terms) -> list[Holders]:
    """In order of preference. With the last, which has none, any caps can be met."""
    nobody = pd.Series(False, plan.territory.index)
    none, against = Holders(nobody, nobody), terms.against
    if against is None:
        return [none]
    if against.holders is not None:
        chosen = Holders(*against.holders)
    else:
        caps = {cap.sign: cap for cap in caps_of(terms, none)}
        small = against.small_exposure
        chosen = Holders(
            *(_holders(plan, terms, caps[s], small) if s in caps else nobody for s in (1, -1))
        )
    return [chosen, none] if chosen.down.any() or chosen.up.any() else [none]


def _holders(plan: Plan, terms: Terms, cap: Cap, small: float) -> pd.Series:
    """In each territory, the units that now pay one rate and have half of its exposure or more.

    They do not hold it if another of its units is already beyond their cap, since that one would
    then be pulled away from its indicated rate. Nor is a selected factor held.
    """
    exposure, territory = plan.index.units["exposure"], plan.territory
    known = cap.current.dropna()
    rate = known.groupby(
        [territory[known.index], *np.log(known).round(_SAME_RATE).to_numpy().T]
    ).ngroup()
    size = exposure[known.index].groupby(rate).transform("sum")
    typical = size.groupby(territory).idxmax()
    common = rate == territory[known.index].map(typical).map(rate)

    usual = known.loc[typical].set_axis(typical.index).reindex(territory)
    reach = (1 + cap.sign * cap.most) * cap.rates(plan, usual)
    beyond = cap.sign * (cap.rates(plan, cap.current) / reach - 1) > TOLERANCE
    barred = beyond.any(axis=1) | territory.isin(terms.selected)
    if terms.decimals is not None:
        barred |= cap.most * usual.min(axis=1).to_numpy() < _DIGITS_A_MOVE * 10.0**-terms.decimals
    free = ~barred.groupby(territory).transform("any")
    common &= 2 * size >= exposure[known.index].groupby(territory).transform("sum")
    return common.reindex(territory.index, fill_value=False) & free & (exposure >= small)


class Transitions:
    """The transition factors that a plan's caps call for, whatever its territories' factors."""

    def __init__(self, plan: Plan, caps: Sequence[Cap]) -> None:
        self._plan, self._caps = plan, caps
        self._bounds = [cap.bound(plan) for cap in caps]

    def of(self, factors: np.ndarray, decimals: int | None = None) -> np.ndarray:
        """For factors by unit and coverage. Rounding to `decimals` is to the inside of the cap."""
        if not self._caps:
            return np.ones(factors.shape)
        rates = self._caps[0].rates(self._plan, factors)
        exact, rounded = np.ones((2, *rates.shape))
        limits = [
            (c.sign, bound / rates) for c, bound in zip(self._caps, self._bounds, strict=True)
        ]
        for sign, limit in limits:
            beyond = sign * (1 / limit - 1) > TOLERANCE / 10
            exact[beyond] = rounded[beyond] = limit[beyond]
            if decimals is not None:
                digits = np.floor(sign * limit[beyond] * 10.0**decimals + 10.0 ** (decimals - 12))
                rounded[beyond] = sign * digits / 10.0**decimals
        # Two caps of 0 leave no room for rounding.
        for sign, limit in limits:
            rounded = np.where(sign * (rounded / limit - 1) > TOLERANCE / 10, exact, rounded)
        return np.broadcast_to(rounded, factors.shape).copy()
