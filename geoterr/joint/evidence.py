"""One coverage's claims, as frequency and severity both see them.

With a log link, the Poisson likelihood of claims on exposure is ``claims × η − exposure × exp(η)``,
and the gamma likelihood of losses on claims is the same with losses for exposure and −η for η. So
one solver fits both. Both are sums over rows, so a cancellation nets against its policy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.joint.design import Block
from geoterr.joint.spread import Columns, spreads
from geoterr.joint.store import Store, Workspace

# Counts that vary less than this times a Poisson's are taken as Poisson.
_OVERDISPERSED = 1.2
# The squared coefficient of variation of claim sizes, where there are too few to measure it.
_USUAL_SIZE_DISPERSION, _LEAST_DISPERSION = 2.0, 1e-4
# One loss worth this many usual claims, and this share of them all, sets its class's relativity.
_FREAK_CLAIMS, _FREAK_SHARE = 30, 0.02


@dataclass(frozen=True, eq=False)
class Evidence:
    """A chunk of policies. `size` is exposure if `sign` is 1, and losses if it is −1.

    `rows` are their positions in the chunk that they came from, and `blocks` their design.
    """

    rows: np.ndarray
    claims: np.ndarray
    size: np.ndarray
    sign: int
    unit: np.ndarray
    period: np.ndarray
    blocks: Sequence[Block] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def part(self) -> str:
        return "frequency" if self.sign > 0 else "severity"

    def net_of(self, relativities: np.ndarray | float) -> "Evidence":
        """With these relativities, one for each row, taken as known."""
        return replace(self, size=self.size * relativities**self.sign)

    def net_of_units(self, geography: np.ndarray) -> "Evidence":
        return self.net_of(geography[self.unit])

    def information(self, expected: np.ndarray) -> np.ndarray:
        """Each row's Fisher weight."""
        return expected if self.sign > 0 else self.claims

    def noise(self, expected: np.ndarray) -> np.ndarray:
        """The two sums that `Sample.dispersion` needs."""
        squares = (self.claims - expected) ** 2
        if self.sign > 0:
            # Pearson's own statistic would be ruled by a few claims on a day's exposure.
            return np.array([squares.sum(), np.abs(expected).sum()])
        claimed = self.claims > 0
        return np.array([np.sum(squares[claimed] / self.claims[claimed]), claimed.sum()])


@dataclass(frozen=True, eq=False)
class Sample:
    """All the chunks of one part's `Evidence`, and how many units and periods they may name."""

    chunks: Store
    sign: int
    units: int
    periods: int

    def map(self, function: Callable[..., Evidence], *arguments: Any) -> "Sample":
        return replace(self, chunks=self.chunks.map(function, *arguments))

    def with_only(self, evidence: Evidence) -> "Sample":
        """Of the same units and periods, from one chunk in memory."""
        return replace(self, chunks=Workspace().hold([evidence]))

    def by_period(self) -> tuple[np.ndarray, np.ndarray]:
        """Each period's claims and size."""
        return self.chunks.total(_by_period, self.periods)

    def levels(self) -> np.ndarray:
        """Each period's claims for a size of 1."""
        return ratio(*self.by_period(), 0)

    def without_freaks(self) -> tuple["Sample", int]:
        """With any loss that would rule the severity classes limited; and how many there were."""
        if self.sign > 0:
            return self, 0
        costs = spreads(self.chunks.map(_costs))["cost"]
        if not len(costs.values):
            return self, 0
        usual = np.average(
            costs.values.clip(max=costs.quantile(0.99, np.floor)), None, costs.counts
        )
        least = max(_FREAK_SHARE * self.by_period()[0].sum(), _FREAK_CLAIMS)
        return self.map(_limited, usual, least), self.chunks.total(_freaks, usual, least)

    def dispersion(self, noise: np.ndarray, parameters: float = 1) -> float:
        squares, count = noise
        if self.sign > 0:
            return float(squares / count) if squares / count > _OVERDISPERSED else 1.0
        if count - parameters < 1:
            return _USUAL_SIZE_DISPERSION
        return max(float(squares / (count - parameters)), _LEAST_DISPERSION)

    def doubt_about(self, geography: np.ndarray) -> float:
        """The variance to allow the units' log rates about `geography`, while classes are fitted.

        Every method shrinks, and the classes would take what it leaves. So each unit may depart
        from the map by as much as the map's units differ, and by what the map clearly misses.
        Classes are then measured mostly within units, whatever the method.
        """
        net = self.map(Evidence.net_of_units, geography)
        rows, weight, gaps, noise = net.chunks.total(_by_unit, net.levels(), self.units)
        logs = np.log(geography[: self.units])
        of_map = np.average((logs - np.average(logs, weights=rows)) ** 2, weights=rows)
        seen = weight > 0
        chance = self.dispersion(noise) * (seen.sum() + 2 * np.sqrt(2 * seen.sum()))
        missed = (np.sum(gaps[seen] ** 2 / weight[seen]) - chance) / weight[seen].sum()
        return float(of_map) + max(float(missed), 0.0)

    def misfit(self) -> float:
        """Half the deviance if nothing mattered but the period, less a constant."""
        return self.chunks.total(_misfit, self.levels())


def _by_period(evidence: Evidence, periods: int) -> tuple[np.ndarray, ...]:
    return tuple(np.bincount(evidence.period, a, periods) for a in (evidence.claims, evidence.size))


def _by_unit(evidence: Evidence, levels: np.ndarray, units: int) -> tuple[np.ndarray, ...]:
    expected = evidence.size * levels[evidence.period]
    amounts = None, evidence.information(expected), evidence.claims - expected
    return *(np.bincount(evidence.unit, each, units) for each in amounts), evidence.noise(expected)


def _misfit(evidence: Evidence, levels: np.ndarray) -> float:
    expected = evidence.size * levels[evidence.period]
    usable = expected > 0
    return float(-evidence.claims[usable] @ np.log(expected[usable]))


def _costs(evidence: Evidence) -> Columns:
    costed = (evidence.claims > 0) & (evidence.size > 0)
    return Columns({"cost": pd.Series(evidence.size[costed] / evidence.claims[costed])})


def _limited(evidence: Evidence, usual: float, least: float) -> Evidence:
    limit = usual * np.maximum(_FREAK_CLAIMS * np.abs(evidence.claims), least)
    return replace(evidence, size=evidence.size.clip(-limit, limit))


def _freaks(evidence: Evidence, usual: float, least: float) -> int:
    return int(np.sum(_limited(evidence, usual, least).size != evidence.size))
