"""A request for connected territories: what rules it out, and the check of its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoterr.core.graphs import components, each_once
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.indices.index import Index
from geoterr.territories.constraints import (
    TOLERANCE,
    Constraints,
    SumLimit,
    Within,
    nearest_that_works,
)
from geoterr.territories.contiguous.compiled import interruptible
from geoterr.territories.contiguous.network import Floats, Ints, Network, sums
from geoterr.territories.contiguous.solver import divide
from geoterr.territories.grouping import without_noise
from geoterr.territories.measures import weighted_means

# A unit with no weight gets this share of the mean of those with some. With much less, a shorter
# border outweighs its value, and it is charged a rate that is not its own.
_EMPTY_WEIGHT = 0.15
# No unit weighs less than this share of the mean, so that sums can be taken apart again.
_TRACE = 1e-6
# On a flat index, the part of an equal share that each territory should have. Nearer 1, the
# search would give up tidy borders to meet it.
_FAIR_SHARE = 0.7


def search_weights(weights: Floats) -> Floats:
    """Above 0, and adding up to about 1."""
    weight = weights / weights.max() if weights.any() else np.ones(len(weights))
    weight = np.where(weight > 0, weight, _EMPTY_WEIGHT * weight[weight > 0].mean())
    return np.maximum(weight / weight.sum(), _TRACE / len(weight))


def _loads(limit: SumLimit) -> Floats:
    """Each unit's amount as a share of the bound, negative for a ceiling: see `Network`."""
    return limit.amounts / limit.bound * (1 if limit.is_floor else -1)


def _need(limit: SumLimit) -> float:
    # Half the tolerance, so that what passes here also passes a check summed another way.
    return (1 if limit.is_floor else -1) - TOLERANCE / 2


@dataclass(frozen=True, eq=False)
class Problem:
    """Units in the order of their ids, the pairs that may share a territory, and the limits.

    `pinned` counts the territories already set aside, so that messages speak of the user's k.
    `why_apart` and `how_to_join` explain a map that is in several pieces.
    """

    ids: pd.Index
    values: Floats
    weights: Floats
    tail: Ints
    head: Ints
    limits: Sequence[SumLimit]
    why_apart: str
    how_to_join: str
    pinned: int = 0

    @cached_property
    def pieces(self) -> Ints:
        return components(len(self.ids), self.tail, self.head)

    @classmethod
    def of(cls, index: Index, constraints: Constraints, notes: Notes) -> "Problem":
        """For the units of `index` that are not pinned."""
        ids = index.units.index
        pins, free = constraints.pins(ids), constraints.free(ids)
        causes = ["pinned units"] * bool(pins)
        causes += [f"{within.column} borders" for within in constraints.of(Within)]
        causes += ["barriers"] * (index.study.contiguity.barriers is not None)
        return cls(
            ids[free],
            without_noise(index.units["index"]).to_numpy(dtype=float)[free],
            index.units["exposure"].to_numpy(dtype=float)[free],
            *each_once(*constraints.neighbors(index, free)),
            constraints.limits(index, free, notes),
            why_apart=f"parted by {' or '.join([*causes, 'gaps in the map'])}",
            how_to_join="join the pieces with add_links in Study (--add-link)",
            pinned=len(pins),
        )

    def outliers(self, largest: int) -> pd.Index:
        """One unit from each piece but the `largest` few, smallest piece first."""
        firsts = np.unique(self.pieces, return_index=True)[1]
        return self.ids[firsts[np.argsort(np.bincount(self.pieces), kind="stable")[:-largest]]]

    @interruptible()
    def solve(self, k: int, *, compactness: float, effort: float, seed: int) -> Ints:
        """Territories 1 to k in ascending order of mean, checked against every requirement."""
        self.refuse_impossible(k)
        network, wanted = self.network(), self.network(k)
        labels = divide(wanted, k, compactness, effort, seed)
        if len(wanted.needs) > len(network.needs) and network.shortfalls(labels).any():
            labels = divide(network, k, compactness, effort, seed)
        if len(np.unique(labels)) != k or network.fenced(labels).pieces().max() + 1 != k:
            raise RuntimeError("The search broke a territory in two. Please report this fault.")
        self._refuse_shortfall(labels, k)
        return self.numbered(labels)

    def refuse_impossible(self, k: int) -> None:
        """Raise an error if the pieces of the map or the sums rule out k connected territories."""
        self._refuse_count(k)
        for limit in self.limits:
            self._refuse_limit(limit, k)
        self._refuse_combination(self.network(), k)

    def network(self, k: int | None = None) -> Network:
        """With the limits and, if `k` is given, any floor that so many territories should meet."""
        return self._network([*self.limits, *([] if k is None else self._soft_floors(k))])

    def _network(self, limits: Sequence[SumLimit]) -> Network:
        """Weights that add up to 1 and values with variance 1, so that scale changes nothing."""
        count, weight = len(self.ids), search_weights(self.weights)
        value = self.values - np.median(self.values)
        if value.any():
            value = value / np.abs(value).max()
            value -= np.average(value, weights=weight)
            value /= np.sqrt(np.average(value**2, weights=weight))
        loads = np.array([_loads(limit) for limit in limits]).reshape(len(limits), count).T.copy()
        needs = np.array([_need(limit) for limit in limits])
        edges = self.tail, self.head, np.ones(len(self.tail))
        return Network(
            weight[:, None].copy(),
            (weight * value)[:, None].copy(),
            np.ones(count),
            loads,
            needs,
            *edges,
        )

    def _soft_floors(self, k: int) -> list[SumLimit]:
        """Floors that nobody asked for, which give way to those that somebody did.

        Every territory should have some weight. With nothing to tell units apart, the shortest
        borders would cut off crumbs, so each territory should then have a fair share. Only
        the first of these floors that there is room for is used.
        """
        empty, soft = self.weights == 0, []
        if not empty.all() and np.ptp(self.values[~empty]) == 0:
            for amounts in (self.weights, np.ones(len(empty))):
                soft.append(SumLimit("share", _FAIR_SHARE * amounts.sum() / k, amounts=amounts))
        implied = any(lim.is_floor and not lim.amounts[empty].any() for lim in self.limits)
        if empty.any() and not implied:
            counts = ~empty | (sums(self.pieces, self.weights) == 0)[self.pieces]
            soft.append(SumLimit("weight", 1, amounts=counts.astype(float)))
        rooms = ((floor, self._room(floor)[1]) for floor in soft)
        return [floor for floor, most in rooms if most.all() and most.sum() >= k][:1]

    def _refuse_count(self, k: int) -> None:
        if k > len(self.ids):
            most = len(self.ids) + self.pinned
            raise InputError(
                f"{self._asked(k)} cannot be made from {counted(len(self.ids), 'unit')}"
                f"{' that are not pinned' if self.pinned else ''}. Ask for at most {most:,}."
            )
        if k < (count := self.pieces.max() + 1):
            raise InputError(
                f"{self._asked(k)} cannot each be connected: the units fall into {count:,} "
                f"separate pieces ({self.why_apart}), the smaller of which hold "
                f"{listing(self.outliers(1))}. Ask for at least {count + self.pinned:,}, or "
                f"{self.how_to_join}."
            )

    def _refuse_limit(self, limit: SumLimit, k: int) -> None:
        if not limit.is_floor and (over := _loads(limit) < _need(limit)).any():
            raise InputError(
                f"{limit} is exceeded by single units ({listing(self.ids[over])}). "
                f"Raise it to at least {limit.amounts.max():,.10g}."
            )
        fewest, most = self._room(limit)
        if len(most) > 1 and most.min() == 0:
            totals = sums(self.pieces, limit.amounts)
            raise InputError(
                f"{limit} cannot be met in the separate piece ({self.why_apart}) made of "
                f"{listing(self.ids[self.pieces == totals.argmin()])}, which has "
                f"{totals.min():,.10g} in all. Lower it to that, or {self.how_to_join}."
            )
        if most.sum() < k:
            fewer = f", or ask for at most {most.sum() + self.pinned:,}" if most.sum() else ""
            raise InputError(
                f"{self._asked(k)} cannot each meet {limit}: the units have "
                f"{limit.amounts.sum():,.10g} in all, which as it is spread is enough for at most "
                f"{most.sum():,}. Lower it to {self._loosened(limit, k):,.6g} or less{fewer}."
            )
        if fewest.sum() > k:
            raise InputError(
                f"{self._asked(k)} cannot each keep to {limit}: the units have "
                f"{limit.amounts.sum():,.10g} in all. Raise it to {self._loosened(limit, k):,.6g} "
                f"or more, or ask for at least {fewest.sum() + self.pinned:,}."
            )

    def _refuse_combination(self, network: Network, k: int) -> None:
        fewest, most = network.room(self.pieces)
        if (fewest > most).any() or most.sum() < k:
            raise InputError(
                f"{self._asked(k)} cannot meet {' and '.join(map(str, self.limits))} together, "
                f"with the units in {counted(len(most), 'piece')}. Loosen one of these limits."
            )

    def _refuse_shortfall(self, labels: Ints, k: int) -> None:
        missed = []
        for limit in self.limits:
            worst = sums(labels, _loads(limit)).min()
            if worst < _need(limit):
                missed.append(f"{abs(worst) * limit.bound:,.6g} against {limit}")
        if missed:
            raise InputError(
                f"The search found no plan of {self._asked(k)} within the limits, though one may "
                f"exist. The nearest had a territory with {' and one with '.join(missed)}. "
                "Loosen the limits, change the number of territories, or try more effort or "
                "another seed."
            )

    def _room(self, limit: SumLimit) -> tuple[Ints, Ints]:
        return self._network([limit]).room(self.pieces)

    def _loosened(self, limit: SumLimit, k: int) -> float:
        """The tightest bound that the sums do not rule out, rounded to its loose side."""

        def works(bound: float) -> bool:
            fewest, most = self._room(replace(limit, bound=bound))
            return bool(fewest.sum() <= k <= most.sum())

        loosest = 0.0 if limit.is_floor else float(limit.amounts.sum())
        return nearest_that_works(works, loosest, limit.bound)

    def _asked(self, k: int) -> str:
        text = counted(k, "territory", "territories")
        return f"{text} (besides {self.pinned:,} pinned)" if self.pinned else text

    def numbered(self, labels: Ints) -> Ints:
        """Labels from 0 up, as numbers from 1 up in ascending order of mean."""
        means = weighted_means(self.values - np.median(self.values), self.weights, labels)
        order = np.lexsort((np.unique(labels, return_index=True)[1], means))
        return np.argsort(order)[labels] + 1
