"""Experience as a table of units by periods."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from geoterr.core.arrays import ratio
from geoterr.credibility.cells import Cells

# The variance by which a unit may differ from its neighbours, in the rough estimates below.
LOCAL_VARIANCE = 0.1
# Weather that any book may have, before its own is measured: a rate moves by about 14% a year.
# With none, homeowners' loss cost scores up to 0.4 of a point worse.
SOME_WEATHER = 0.02
_STEPS = 6


@dataclass(frozen=True, eq=False)
class Panel:
    """Claims on exposure (`counts`), or losses on claims. A `base` of 0 is a missing cell.

    `times` places the periods in years, and is None where they have no order. `pattern` is a
    column of what the units' rates are already expected to be.
    """

    amount: np.ndarray
    base: np.ndarray
    counts: bool
    times: np.ndarray | None = None
    pattern: np.ndarray | float = 1.0

    @cached_property
    def level(self) -> np.ndarray:
        """Each period's overall rate, which takes up trend and development; 0 if it has none."""
        unit, period = np.nonzero(self.base)
        amount, base = self.amount[unit, period], self.base[unit, period]
        claims = amount if self.counts else base
        cells = Cells.relative(len(self.base), unit, period, amount, base, claims=claims)
        level = np.zeros(self.base.shape[1])
        level[cells.period] = cells.level
        return level

    @cached_property
    def values(self) -> np.ndarray:
        """Rates relative to their period's."""
        return ratio(self.amount, self.base * self.level, 0)

    @cached_property
    def weight(self) -> np.ndarray:
        """The claims behind each value, at the overall rate."""
        return self.base * (self.level if self.counts else self.level > 0)

    def claims_at(self, mean: np.ndarray) -> np.ndarray:
        """The claims behind each value if its true rate is `mean`."""
        return self.weight * mean if self.counts else self.weight

    def scaled(self, share: np.ndarray) -> "Panel":
        """With only this share of each cell's experience."""
        if (share == 1).all():
            return self
        return replace(self, amount=self.amount * share, base=self.base * share)

    def slope_on(self, surface: np.ndarray, sd: float) -> float:
        """The slope of a gamma regression of these costs on a log `surface`, with prior `sd`."""
        claims, slope = self.weight.sum(axis=1), 0.0
        amount = (self.weight * self.values).sum(axis=1)
        surface = surface - np.average(surface, weights=claims)
        for _ in range(_STEPS):
            relative = amount * np.exp(-slope * surface)
            score = surface @ (relative * claims.sum() / max(relative.sum(), 1e-9) - claims)
            slope += (score - slope / sd**2) / (claims @ surface**2 + 1 / sd**2)
        return slope

    def rough_rate(
        self, adjacency: sparse.csr_array, dispersion: float, *, of_other_periods: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """A quick estimate for each unit, and the weight in it of the unit's own experience.

        The unit is weighed against its neighbours, and they against the whole book. Both results
        are columns; `of_other_periods` makes them tables, with each cell left out of its own.
        """
        amount = self.weight * self.values / self.pattern
        own, weight = amount.sum(axis=1, keepdims=True), self.weight.sum(axis=1, keepdims=True)
        prior = dispersion / LOCAL_VARIANCE
        around = (adjacency @ own + prior) / (adjacency @ weight + prior)
        if of_other_periods:
            own, weight = np.maximum(own - amount, 0), np.maximum(weight - self.weight, 0)
        elif not self.counts:
            # One large claim would raise its own yardstick, and so pass for a lasting level.
            return self.pattern * around, np.zeros(around.shape)
        if self.counts:
            prior = prior / around
        return self.pattern * (own + prior * around) / (weight + prior), weight / (weight + prior)
