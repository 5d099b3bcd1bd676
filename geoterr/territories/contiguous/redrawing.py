"""Redrawing the borders of a plan, by annealing from many starts under all of its rules.

The start matters most. Under a step limit the best plans have rings of middling territories round
each city, and small moves from the present borders seldom find those. So most starts are drawn
afresh on a smoothed index: every unit's own factor under the whole limit, half of it or a quarter.
Each is annealed while the ties stiffen, and the best few are annealed again.

Labels run from 0 to k − 1, and stand for the territories that are not pinned.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from geoterr.core.graphs import heaviest_matching
from geoterr.core.parallel import each
from geoterr.core.progress import progress
from geoterr.territories.contiguous.annealing import Annealer, Leash
from geoterr.territories.contiguous.corridors import Corridors
from geoterr.territories.contiguous.costs import Costs
from geoterr.territories.contiguous.network import Floats, Ints, Mask, Network, sums
from geoterr.territories.contiguous.solver import divide
from geoterr.territories.contiguous.ties import Ties

# Starts on a map of so many nodes. A smaller map gets more and a larger fewer. Scattered
# territories get half as many: each takes longer, and they end more alike.
_STARTS, _USUAL_NODES, _MOST_STARTS = 32, 2_000, 48
# Many quick starts do better than a few careful ones. One in eight is from the present borders,
# and the best eighth go on for four times as long.
_FRESH_EFFORT, _FEW, _LONGER = 0.005, 8, 4
_SHARES_OF_LIMIT = (0.5, 0.25, 1.0)
# No one setting suits every rule, so each start draws its first temperature (in the mean loss of a
# node) and stiffness (in its mean weight) from a range. Scattered territories melt sooner.
_CONNECTED, _SCATTERED = ((2.0, 12.0), (0.5, 15.0)), ((1.0, 5.0), (0.1, 2.0))
_COOLING, _STIFFEST, _SMOOTHING = 50, 1000.0, 30.0
_STAGES, _SWEEPS, _SETTLINGS = 40, 5, 15
# How fast a price or a toll follows the border or the exposure that it is to hold down.
_STEERING = 1.2
# Until the end they hold it to this share of its limit, so that better moves can oust others.
_IN_HAND = 0.98


class Candidate(NamedTuple):
    """`excess` is how far it is from the limits, and `shape` the part of `cost` that is borders."""

    excess: float
    cost: float
    shape: float
    labels: Ints


@dataclass(frozen=True, eq=False)
class Redrawing:
    """A search on the network of `ties`.

    Attributes
    ----------
    home : array
        Each node's present label, or -1 if its territory is not among the k.
    held : array
        The nodes that stay at home.
    zones : array or None
        The regions that territories keep within, or None if they must be connected.
    stake, budget
        Each node's exposure, and the most that may leave home.
    fixed : array or None
        The factors that stay as they are, for the k territories and then the fixtures.
    compactness, longest
        The charge for borders, and the most pairs that may be split.
    corridors : Corridors or None
        Given if there may be no enclaves.
    """

    ties: Ties
    k: int
    home: Ints
    held: Mask
    zones: Ints | None
    stake: Floats
    budget: float
    fixed: Floats | None
    compactness: float
    longest: float
    corridors: Corridors | None

    @property
    def _network(self) -> Network:
        return self.ties.network

    @cached_property
    def _costs(self) -> Costs:
        k = max(self.k, self._network.pieces().max() + 1)
        return Costs.measure(self._network, k, self.compactness)

    @cached_property
    def _surfaces(self) -> list[Network]:
        network, alone = self._network, np.arange(len(self._network))
        if not len(self.ties.ratios):
            return [network]
        tighter = (replace(self.ties, ratios=self.ties.ratios**s) for s in _SHARES_OF_LIMIT)
        factors = (ties.fit(alone, _SMOOTHING).factors[alone] for ties in tighter)
        return [replace(network, moment=network.weight * each) for each in factors]

    def shape(self, labels: Ints) -> float:
        """The charge for the borders."""
        return self._costs.charge(self._network.border(labels))

    def search(self, effort: float, seed: int) -> list[Candidate]:
        """The different plans found, best first."""
        nodes, rng = len(self._network), np.random.default_rng(seed)
        starts = _STARTS * math.sqrt(_USUAL_NODES / nodes) / (1 if self.zones is None else 2)
        count = math.ceil(effort * min(starts, _MOST_STARTS))
        again, present = math.ceil(count / _FEW), self._mended(self.home)
        # Worked out once, before the threads each ask for them.
        _ = self._costs, self._surfaces

        def begin(turn: tuple[int, np.random.Generator]) -> Candidate | None:
            number, rng = turn
            every = _FEW if math.isinf(self.budget) else 1 + (number >= count // 2)
            start = self._fresh(number, rng) if number % every or present is None else None
            if start is None or (self._away(start) > 2 * self.budget and present is not None):
                start = present
            found = None if start is None else self._improved(start, rng)
            bar.update()
            return found

        def go_on(turn: tuple[Candidate, np.random.Generator]) -> Candidate:
            found = self._improved(turn[0].labels, turn[1], _LONGER)
            bar.update(_LONGER)
            return found

        # The jobs spend their time in compiled code, so even a small map gains from threads.
        with progress("Redrawing territories", count + _LONGER * again) as bar:
            found = _ranked(each(begin, enumerate(rng.spawn(count)), units=10 * nodes))
            turns = zip(found[:again], rng.spawn(again), strict=False)
            return _ranked([*found, *each(go_on, turns, units=10 * nodes)])

    def _improved(self, start: Ints, rng: np.random.Generator, longer: int = 1) -> Candidate:
        ranges = _CONNECTED if self.zones is None else _SCATTERED
        hottest, softest = (np.exp(rng.uniform(*np.log(ends))) for ends in ranges)
        held, labels, stages = self.held, start, longer * _STAGES
        if (corridors := self.corridors) is not None:
            # Half the searches keep the outlets that the start has, and half find their own.
            if rng.random() < 0.5 or corridors.enclosed(labels).any():
                labels = self._annealed(labels, held, hottest, softest, stages, rng)
                labels = corridors.cut(labels, held)
            held = held | corridors.outlets(labels)
        labels = self._annealed(labels, held, hottest, softest, stages, rng)

        network, shape = self._network, self.shape(labels)
        excess = network.shortfalls(labels).sum() + max(self._away(labels) - self.budget, 0)
        excess += 0 if corridors is None else corridors.enclosed(labels).any()
        excess += max(network.border(labels) / self.longest - 1, 0)
        if self.fixed is not None:
            # Factors follow the numbers, which go by overlap. They must reach the places meant.
            swapped = heirs(labels, self.home, self.stake, self.held) != np.arange(self.k)
            excess += (swapped & ~np.isnan(self.fixed[: self.k]).all(axis=1)).any()
        cost = network.variance(labels) + self.ties.fit(labels, _STIFFEST, self.fixed).cost
        return Candidate(float(excess), cost + shape, shape, labels)

    def _annealed(
        self,
        start: Ints,
        held: Mask,
        hottest: float,
        softest: float,
        stages: int,
        rng: np.random.Generator,
    ) -> Ints:
        network, costs = self._network, self._costs
        fit = self.ties.fit(start, softest, self.fixed)
        loss = network.variance(start) + fit.cost + costs.territory_cost / len(network)
        leash = Leash(held) if self.zones is None else Leash(held, self.zones)
        if math.isfinite(self.budget):
            leash = leash._replace(home=self.home, stake=self.stake, budget=self.budget, toll=loss)
        annealer = Annealer(network, start, 0.0, loss / self.k, rng, leash=leash)
        heats = np.geomspace(hottest, hottest / _COOLING, stages) * loss / len(network)
        stiffnesses = np.geomspace(softest, _STIFFEST, stages)
        for stage in range(stages + _SETTLINGS):
            labels, stiffness = annealer.labels, stiffnesses[min(stage, stages - 1)]
            fit = self.ties.fit(labels, stiffness, self.fixed, fit.factors, steps=2)
            annealer.pull, border, away = fit.pull, network.border(labels), self._away(labels)
            room = _IN_HAND if stage < stages else 1.0
            too_long, spent = border > room * self.longest, away > room * self.budget
            # Once settling, a price only rises, and quickly.
            up, down = (1, -1) if stage < stages else (3, 0)
            steered = annealer.price * _STEERING ** (up if too_long else down)
            annealer.price = max(steered, costs.price(border), too_long * heats[0] / 10)
            toll = annealer.leash.toll * _STEERING ** (1 if spent else -1)
            annealer.leash = annealer.leash._replace(toll=toll)
            if stage < stages:
                annealer.anneal(np.full(_SWEEPS, heats[stage]))
            elif not annealer.settle(2 * _SWEEPS) and not too_long and not spent:
                break
        return annealer.labels

    def _away(self, labels: Ints) -> float:
        return float(self.stake @ (labels != self.home))

    def _fresh(self, number: int, rng: np.random.Generator) -> Ints | None:
        """Territories drawn on one of the surfaces, with the labels of those they overlap most."""
        surface = self._surfaces[number % len(self._surfaces)]
        if self.zones is None:
            seed = int(rng.integers(2**31))
            labels = divide(surface, self.k, self.compactness, _FRESH_EFFORT, seed)
        else:
            annealer = Annealer(
                surface, _seeded(surface, self.zones, self.k, rng), 0.0, 1 / self.k, rng
            )
            annealer.leash = Leash(zones=self.zones)
            annealer.settle(_SETTLINGS)
            labels = annealer.labels
        labels = heirs(labels, self.home, self.stake, self.held)[labels]
        return self._mended(np.where(self.held, self.home, labels))

    def _mended(self, labels: Ints) -> Ints | None:
        """`labels` with each territory in one piece, or in one zone; None if no way is found.

        Each keeps its main piece. Others go to a neighbour, unless they hold a node that must stay.
        """
        network, labels, held = self._network, labels.copy(), self.held.copy()
        for _ in range(held.sum() + 1):
            if self.zones is None:
                piece = network.fenced(labels).pieces()
            else:
                piece = np.unique(self.zones * (self.k + 1) + labels, return_inverse=True)[1]
            size = sums(piece, self.stake + 1 / len(piece) + 3 * held)
            order = np.argsort(-size[piece], kind="stable")
            found, first = np.unique(labels[order], return_index=True)
            if (found >= 0).sum() < self.k:
                return None
            settled = np.isin(piece, piece[order[first[found >= 0]]])
            if not (strays := np.flatnonzero(held & ~settled)).size:
                return self._filled(labels, settled)
            own = labels == labels[strays[0]]
            path = _path(network, strays[0], own & settled, held & ~own)
            if path is None or self.zones is not None:
                return None
            labels[path], held[path] = labels[strays[0]], True
        return None

    def _filled(self, labels: Ints, settled: Mask) -> Ints | None:
        """Each other node takes the label of the nearest `settled` one that it may join."""
        if self.zones is None:
            graph = sparse.csr_array(self._network.rows[::-1], (len(labels),) * 2)
            starts = np.flatnonzero(settled)
            nearest = dijkstra(graph, indices=starts, min_only=True, return_predecessors=True)[2]
        else:
            of_zone = np.full(self.zones.max() + 1, -1)
            of_zone[self.zones[settled]] = np.flatnonzero(settled)
            nearest = np.where(settled, np.arange(len(labels)), of_zone[self.zones])
        return None if (nearest < 0).any() else labels[nearest]


def heirs(new: Ints, old: Ints, exposure: Floats, held: Mask) -> Ints:
    """For each `new` label an `old` one of its own, so that the most exposure keeps its label.

    `held` nodes count for more than all the others, and an old label of -1 for nothing.
    """
    count, known = new.max() + 1, old >= 0
    weight = exposure / (exposure.sum() or 1) + 1e-9 / len(new) + 2 * held
    shared = sparse.coo_array((weight[known], (new[known], old[known])), (count, count))
    shared.sum_duplicates()
    paired, heir = heaviest_matching(shared.row, shared.col, shared.data), np.full(count, -1)
    heir[shared.row[paired]] = shared.col[paired]
    heir[heir < 0] = np.setdiff1d(np.arange(count), heir)
    return heir


def _ranked(candidates: list[Candidate | None]) -> list[Candidate]:
    distinct = {each.labels.tobytes(): each for each in candidates if each is not None}
    return sorted(distinct.values(), key=lambda each: (each.excess, each.cost))


def _seeded(network: Network, zones: Ints, k: int, rng: np.random.Generator) -> Ints:
    """k scattered territories round unlike nodes, at least one in each zone (k-means++)."""
    labels, distance = np.zeros(len(network), np.intp), np.full(len(network), np.inf)
    for label in range(k):
        chance = np.isinf(distance) * 1.0 if np.isinf(distance).any() else distance.clip(0)
        chance = chance if chance.any() else (distance == 0) * 1.0
        seed = rng.choice(len(network), p=chance / chance.sum())
        gap = (network.weight * (network.value - network.value[seed]) ** 2).sum(axis=1)
        nearer = (gap < distance) & (zones == zones[seed])
        labels[nearer], distance[nearer] = label, gap[nearer]
        labels[seed], distance[seed] = label, -1
    return labels


def _path(network: Network, start: int, goal: Mask, barred: Mask) -> list[int] | None:
    """The nodes of a shortest way from `start` to the `goal`, through none that is `barred`."""
    open_to = ~(barred[network.tail] | barred[network.head])
    edges = network.tail[open_to], network.head[open_to]
    graph = sparse.csr_array((np.ones(open_to.sum()), edges), (len(network),) * 2)
    distance, previous = dijkstra(graph, False, start, return_predecessors=True)
    distance[~goal] = np.inf
    if np.isinf(distance.min()):
        return None
    path = [int(distance.argmin())]
    while path[-1] != start:
        path.append(int(previous[path[-1]]))
    return path
