"""One banding problem: its constraints, its answer, and what to change when it has none."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from geoterr.errors import InputError, counted
from geoterr.territories.bands.optimal_cuts import (
    MOST_EXACT_CUTS,
    Runs,
    best_partition,
    latest_starts,
    most_bands,
    running_sum,
)
from geoterr.territories.constraints import TOLERANCE, SumLimit, nearest_that_works

UNPROVEN = (
    "These bands are not proven optimal: with the absolute loss and more than "
    f"{MOST_EXACT_CUTS:,} distinct values, a sample of the breakpoints is searched and then "
    "refined. The squared loss is exact at any size."
)
_CAP = "max_factor_weight"
# A running sum that should end at 0 ends near it, and a cap of 0 must still allow one band.
_CAP_ROUNDING = 1e-12


class BandProblem:
    """Units pooled by value, with the floors and the cap that their bands must meet.

    Parameters
    ----------
    values, weights : numpy.ndarray
    floors : sequence of SumLimit
        With each unit's amount.
    cap : float, optional
        The greatest factor weight.
    outside : (numpy.ndarray, numpy.ndarray), optional
        The means and weights of territories fixed beforehand, which add to the factor weight.
    """

    def __init__(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        floors: Sequence[SumLimit],
        cap: float | None = None,
        outside: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._values, self._place = np.unique(values, return_inverse=True)
        self._weights = self._pool(weights)
        self._weighted = running_sum(self._weights > 0)
        self._sums = {floor.name: running_sum(self._pool(floor.amounts)) for floor in floors}
        self._limits = {floor.name: float(floor.bound) for floor in floors}
        self._outside = outside or (np.empty(0), np.empty(0))
        self.distinct = int(self._weighted[-1])
        if cap is not None:
            self._limits[_CAP] = cap
            self._factor_weights = self._factor_weight_of_cuts()

    def solve(self, k: int, loss: str) -> tuple[np.ndarray, bool]:
        """Each unit's band from 1 to k, and whether the bands are proven optimal."""
        if self._most(self._limits) < k:
            raise InputError(self._refusal(k))
        runs, latest = Runs(self._values, self._weights), self._latest(self._limits)
        cuts, proven = best_partition(runs, self._cuts(self._limits), latest, k, loss)
        self._place_weightless(cuts, runs, latest)
        return np.searchsorted(cuts, self._place, side="right"), proven

    @property
    def most_bands(self) -> int:
        """How many bands the values and the limits leave room for."""
        return self._most(self._limits)

    def _pool(self, amounts: np.ndarray) -> np.ndarray:
        # Added in order of size, so that the order of the rows cannot change the last digit.
        order = np.argsort(amounts)
        return np.bincount(self._place[order], amounts[order])

    def _factor_weight_of_cuts(self) -> np.ndarray:
        """For each cut, the factor weight (equation 3.8) of two bands that meet there.

        The running sum of weight × (1 − relativity) rises to the overall mean and then falls,
        and a band adds to the factor weight the distance that this sum moves across it. So a
        plan's factor weight is that of its highest cut alone, and a cap only rules out cuts.
        """
        means, weights = self._outside
        total = self._weights.sum() + weights.sum()
        mean = (self._weights @ self._values + weights @ means) / total
        if mean <= 0:
            raise InputError(f"{_CAP} needs values with a positive mean, such as an index.")
        deficit = running_sum(self._weights * (1 - self._values / mean))
        highest = np.maximum(deficit, max(0.0, deficit[-1]))
        return (2 * highest - deficit[-1] + weights @ np.abs(means / mean - 1)) / total

    def _latest(self, limits: Mapping[str, float]) -> np.ndarray:
        floors = [(sums, limits[name] * (1 - TOLERANCE)) for name, sums in self._sums.items()]
        return latest_starts([(self._weighted, 1), *floors])

    def _cuts(self, limits: Mapping[str, float]) -> np.ndarray:
        if _CAP not in limits:
            return np.arange(len(self._values) + 1)
        return np.flatnonzero(self._factor_weights <= limits[_CAP] + _CAP_ROUNDING)

    def _most(self, limits: Mapping[str, float]) -> int:
        cuts = self._cuts(limits)
        return most_bands(cuts, self._latest(limits)) if len(cuts) else 0

    def _place_weightless(self, cuts: np.ndarray, runs: Runs, latest: np.ndarray) -> None:
        """Give weightless values between two bands to the nearer mean, as floors allow."""
        means = runs.mean(cuts[:-1], cuts[1:])
        wanted = np.searchsorted(runs.values, (means[:-1] + means[1:]) / 2, side="right")
        inner = range(1, len(cuts) - 1)
        # Moving one cut can free its neighbour on either side, hence the sweep back.
        for i in [*inner, *reversed(inner)]:
            level = self._weighted[cuts[i]]
            low = max(np.searchsorted(self._weighted, level), np.searchsorted(latest, cuts[i - 1]))
            high = min(np.searchsorted(self._weighted, level, "right") - 1, latest[cuts[i + 1]])
            cuts[i] = min(max(wanted[i - 1], low), high)

    def _refusal(self, k: int) -> str:
        most, limits = self._most(self._limits), self._limits
        remedies = [f"at most {counted(most, 'band')}"] if most else []
        if k > self.distinct:
            cause = (
                f"the units with weight have only {counted(self.distinct, 'distinct value')}, "
                "and equal values share a band"
            )
        else:
            nearest = {name: self._nearest(name, k) for name in limits}
            slack = {name: math.inf if name == _CAP else 0.0 for name in limits}
            alone = [name for name in limits if self._most({**slack, name: limits[name]}) < k]
            failing = alone or [name for name in limits if nearest[name] is not None] or limits
            cause = " and ".join(f"{name}={limits[name]:,.10g}" for name in failing)
            cause += " cannot be met" + ("" if alone else " together")
            remedies += [f"{n}={value:.12g}" for n, value in nearest.items() if value is not None]
        advice = " or ".join(remedies) or "lower floors, none above its total over all units"
        return f"Cannot make {counted(k, 'band')}: {cause}. Ask for {advice}."

    def _nearest(self, name: str, k: int) -> float | None:
        """The nearest value of one setting, to four digits, at which k bands fit."""

        def works(value: float) -> bool:
            return self._most({**self._limits, name: value}) >= k

        loosest, failing = 0.0, self._limits[name]
        if name == _CAP:
            loosest = float(self._factor_weights.max())
        else:
            # Any floor above the total fails, and a huge one would use up the halvings.
            failing = min(failing, 2 * self._sums[name][-1])
        return nearest_that_works(works, loosest, failing) if works(loosest) else None
