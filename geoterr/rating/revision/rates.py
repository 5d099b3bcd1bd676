"""A quick forecast of what the solver will charge, by which the caps decide whom to move.

Each territory's factors are scaled together, as far as the caps of its units allow, and all
territories alike as far as they can be, to keep the total premium. With one coverage and no
transition factors that is the solver's own answer.

For example, three equal units now pay 0.9, 1.0 and 1.1, and are indicated at 0.6, 0.9 and 1.5,
each at home. A cap of 10% holds the third at 1.21. The other two must then bring in 1.79 in
place of 1.5, and pay 0.716 and 1.074.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.rating.pricing.reprice import priced_book
from geoterr.rating.pricing.rules import balance_regions, premium_scale, unit_rates
from geoterr.rating.pricing.solve import LEAST_SHARE
from geoterr.rating.revision.in_force import InForce
from geoterr.territories.constraints import TOLERANCE
from geoterr.territories.measures import weighted_means
from geoterr.territories.plan import Plan


@dataclass(frozen=True)
class Caps:
    """The largest rise and fall in a unit's premium. It is false if there is neither."""

    increase: float | None
    decrease: float | None

    def __bool__(self) -> bool:
        return bool(self._given)

    def __str__(self) -> str:
        return " and ".join(f"max_{way}={cap:g}" for way, cap in self._given.items())

    @property
    def _given(self) -> dict[str, float]:
        return {way: cap for way, cap in vars(self).items() if cap is not None}

    @property
    def flags(self) -> str:
        return ", ".join(f"--max-{way}" for way in self._given)

    @property
    def least(self) -> float:
        return min(self._given.values(), default=math.inf)

    @property
    def highest(self) -> float:
        """The most that a premium may be, as a multiple of the current one."""
        return math.inf if self.increase is None else 1 + self.increase

    @property
    def lowest(self) -> float:
        return 0.0 if self.decrease is None else 1 - self.decrease

    def looser(self) -> "Caps":
        """A tenth looser and one point more, in whole percents: 0%, 1%, 2%, ... 10%, 12%, 14%."""
        caps = {way: math.floor(round(110 * cap, 6) + 1) / 100 for way, cap in self._given.items()}
        decrease = caps.get("decrease")
        return Caps(caps.get("increase"), decrease if decrease and decrease < 1 else None)

    def in_words(self) -> list[str]:
        return [f"rate {way}s are limited to {100 * cap:.4g}%" for way, cap in self._given.items()]


@dataclass(frozen=True)
class Forecast:
    """By unit: the change in its territory's rate, and whether its caps bind that rate.

    `cannot_rise` marks the large units that no move home would make dearer.
    `shortfall` is the premium that its region lacks at the caps; negative if there is too much.
    """

    change: np.ndarray
    holds_down: np.ndarray
    holds_up: np.ndarray
    cannot_rise: np.ndarray
    shortfall: np.ndarray


class Forecaster:
    """`large` marks the units that may set a rate, and `premium` is what each pays now."""

    def __init__(self, plan: Plan, old: InForce, large: np.ndarray, balance_by: str | None) -> None:
        book = priced_book(plan, old.on_values)
        self._values, self._exposure = book.index.to_numpy().T, book.exposure.to_numpy().T
        self._shares, self._paid = plan.book.shares.to_numpy(), unit_rates(plan, old.charged)
        self._known = ~np.isnan(self._paid)
        self._weights = book.weights.to_numpy() * self._known[:, None]
        self._goal = self._weights * old.charged.fillna(0).to_numpy()
        self.premium = self._goal.sum(axis=1)
        self.large = self._known & large
        self.region = balance_regions(plan, balance_by)
        # What limits and selections have done to each territory, they will do again.
        self._tilt = None if plan.pricing is None else plan.factors / plan.indicated

    def forecast(
        self, territory: np.ndarray, beyond_home: np.ndarray, caps: Caps, on_average: bool
    ) -> Forecast:
        """`beyond_home` is positive for a unit that has moved up, and negative for one moved down.

        A unit that has not moved up cannot be helped by moving back, so the cap holds down its
        territory instead, and the other territories make up the difference. That takes none of
        their units over the cap, or further over it; or, with `on_average`, none of those
        territories as a whole. Falls are the same, the other way up.
        """
        numbers, code = np.unique(territory, return_inverse=True)
        rise = self._rises(numbers, code)
        weight = np.bincount(code, self.premium * np.nan_to_num(rise))
        large, unchanged = self.large, 1 / rise
        least, most = _lowest(unchanged, code, large), _highest(unchanged, code, large)
        if on_average:
            average = ratio(np.bincount(code, self.premium), weight)
            least, most = np.nan_to_num(average, nan=np.inf, posinf=np.inf), np.nan_to_num(average)
        at_most = caps.highest * _lowest(unchanged, code, large & (beyond_home <= 0))
        cannot_rise = large & (beyond_home >= 0)
        at_least = caps.lowest * _highest(unchanged, code, cannot_rise)
        # Making up for others stops at the cap, but never pushes a territory past its mean.
        ceiling = np.minimum(np.maximum(caps.highest * least, 1), at_most)
        floor = np.maximum(np.minimum(caps.lowest * most, 1), at_least)
        # Where one unit needs more than another may pay, the cap on increases comes first.
        floor = np.minimum(floor, ceiling)

        scale, region = np.ones(len(numbers)), self.region[np.unique(code, return_index=True)[1]]
        for number, goal in enumerate(np.bincount(self.region, self.premium)):
            part = region == number
            scale[part] = _level(weight[part], floor[part], ceiling[part], goal)
        rise = rise * scale[code]
        holds_down = large & (rise <= caps.highest + TOLERANCE)
        holds_up = large & (rise >= caps.lowest - TOLERANCE)
        dearest = rise * caps.highest * _lowest(1 / rise, code, holds_down)[code]
        cheapest = rise * caps.lowest * _highest(1 / rise, code, holds_up)[code]
        shortfall = np.maximum(self._lack(dearest, caps), 0)
        shortfall += np.minimum(self._lack(cheapest, caps), 0)
        return Forecast(rise - 1, holds_down, holds_up, cannot_rise, shortfall[self.region])

    def _rises(self, numbers: np.ndarray, code: np.ndarray) -> np.ndarray:
        """Each unit's premium with no caps, as a multiple of its current one."""
        pairs = zip(self._values, self._exposure, strict=True)
        factors = np.column_stack([weighted_means(value, weight, code) for value, weight in pairs])
        if self._tilt is not None:
            factors *= self._tilt.reindex(pd.Index(numbers), fill_value=1.0).to_numpy()
        charged = factors[code]
        charged *= premium_scale(self._goal, self._weights * charged, self.region)[self.region]
        return (self._shares * charged).sum(axis=1) / self._paid

    def _lack(self, rise: np.ndarray, caps: Caps) -> np.ndarray:
        """The premium that each region would lack, with transition factors."""
        paying = self.premium > 0
        lack = np.zeros(len(rise))
        lack[paying] = self.premium[paying] * (1 - rise[paying].clip(caps.lowest, caps.highest))
        total, lacking = np.bincount(self.region, self.premium), np.bincount(self.region, lack)
        return np.where(np.abs(lacking) > TOLERANCE * total, lacking, 0.0)


def _lowest(values: np.ndarray, code: np.ndarray, among: np.ndarray) -> np.ndarray:
    lowest = np.full(code.max() + 1, np.inf)
    np.minimum.at(lowest, code[among], values[among])
    return lowest


def _highest(values: np.ndarray, code: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.maximum(-_lowest(-values, code, among), 0)


def _level(weight: np.ndarray, floor: np.ndarray, ceiling: np.ndarray, goal: float) -> np.ndarray:
    """One scale for all, held to each floor and ceiling, at which the weights add up to `goal`."""
    bends = np.concatenate([[LEAST_SHARE, 1.0], floor[floor > 0], ceiling[np.isfinite(ceiling)]])
    if (unbounded := weight[np.isinf(ceiling)].sum()) > 0:
        bends = np.append(bends, bends.max() + goal / unbounded)
    bends = np.unique(bends)
    totals = np.clip(bends[:, None], floor, ceiling) @ weight
    goal = float(np.clip(goal, totals[0], totals[-1]))
    # Where the total is level over a range of scales, take the one nearest 1.
    if len(exact := bends[np.abs(totals - goal) <= TOLERANCE * goal / 1000]):
        return np.clip(np.clip(1.0, exact[0], exact[-1]), floor, ceiling)
    return np.clip(np.interp(goal, totals, bends), floor, ceiling)
