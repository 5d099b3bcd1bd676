"""The search: draw several plans, and then put together the best parts of each.

A plan is improved by merging and splitting a few territories at a time, keeping what is better.
Plans are crossed by laying them over one another. That cuts the map into a few hundred blocks, on
which the same improvement is quick and can take any border from any parent.

All effort is counted in nodes and sweeps, never in seconds, so a seed always gives the same plan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoterr.core.parallel import each
from geoterr.core.progress import progress
from geoterr.territories.contiguous.annealing import Annealer
from geoterr.territories.contiguous.costs import Costs
from geoterr.territories.contiguous.merging import Level, coarsen, merge
from geoterr.territories.contiguous.network import Floats, Ints, Mask, Network, joined_up

_WINDOW = 20  # territories redrawn together
_PASSES = 50  # times that each territory of a small map is redrawn, in one stint
# With these, the seed changes rates on Belgium half as much as with one plan and the same time.
_PLANS, _CROSSINGS, _PARENTS = 12, 8, 5
_FIRST_STINTS, _CROSSING_STINTS = 0.06, 0.4  # on each new plan, and on each crossing
_SMALL_MAP = 2_000  # nodes; larger maps get fewer passes
_DETAIL = 200  # nodes to a territory that are worth searching over; the rest is only refined
_BLOCKS = 12  # nodes to a territory where merging takes over from coarsening
_FEW_NODES = 30  # a map of this size starts half its redrawings from nearly random merges
_FRESH = 0.1  # share of redrawings that start from nothing
_PERSISTENCE = 3  # times the usual effort that is added while a limit is unmet
_SWEEPS, _SMOOTHING_SWEEPS, _POLISHING_SWEEPS, _REPAIRING_SWEEPS = 5, 25, 100, 40
_HOT_BLOCKS = 0.08  # in territory costs, at the coarsest level
_HOT_UNITS = 4.0  # in heats, at the finest level
_COOLING = 3.0  # within one level
_JITTER, _SCRAMBLE = 0.2, 4.0  # log-normal spread of merging costs: a nudge, or nearly random
_OVERHEAD = 40  # nodes that take as long as the fixed cost of redrawing one territory
_FALLOFF = 0.85  # passes fall a little slower than a map grows, so large maps get more time


def divide(network: Network, k: int, compactness: float, effort: float, seed: int) -> Ints:
    """Labels 0 to k - 1 for connected territories: within the limits, or the nearest found."""
    if k in (len(network), network.pieces().max() + 1):
        return np.arange(k) if k == len(network) else network.pieces()
    search = _Search(Costs.measure(network, k, compactness), np.random.default_rng(seed))
    nodes = max(_DETAIL * k, 2 * _SMALL_MAP)
    levels = search.coarsen(network, np.zeros(len(network), np.intp), nodes)
    top = levels[-1].network
    count, crossings = (math.ceil(math.sqrt(effort) * n) for n in (_PLANS, _CROSSINGS))
    first, later = (
        _rounds(len(top), k, math.sqrt(effort) * n) for n in (_FIRST_STINTS, _CROSSING_STINTS)
    )
    with progress("Drawing territories", count * first + crossings * later) as bar:
        price = search.fair_price(top, k)

        def begin(rng: np.random.Generator) -> Ints:
            own = replace(search, rng=rng)
            labels = own.draw(top, k, np.zeros(len(top), np.intp), price)
            return own.smooth(top, own.improve(top, labels, first, bar.update))

        plans = each(begin, search.rng.spawn(count), units=len(top))
        for left in reversed(range(crossings)):
            plans.sort(key=lambda labels: search.costs.score(top, labels))
            best, *others = np.sort(search.rng.permutation(count)[: _PARENTS if left else count])
            plans[best] = search.cross(top, [plans[n] for n in (best, *others)], later, bar.update)
        labels = min(plans, key=lambda labels: search.costs.score(top, labels))
        if top is not network:
            labels = search.refine(levels, labels, search.price(top, labels), hottest=0)
        labels = search.polish(network, labels)
    if network.shortfalls(labels).any():
        rounds = _PERSISTENCE * max(_rounds(len(network), k, effort), _rounds(len(network), k, 1))
        with progress("Meeting the limits", rounds) as bar:
            labels = search.improve(network, labels, rounds, bar.update, until_met=True)
            labels = search.polish(network, labels)
    return labels


def _rounds(nodes: int, k: int, effort: float) -> int:
    """Redrawings to try. Each costs something however few its nodes, so many territories count."""
    size = max(nodes, _OVERHEAD * k)
    passes = _PASSES * min(1, _SMALL_MAP / size) ** _FALLOFF
    return math.ceil(effort * passes * max(1, k / _WINDOW))


@dataclass(frozen=True)
class _Search:
    costs: Costs
    rng: np.random.Generator

    def price(self, network: Network, labels: Ints) -> float:
        return self.costs.price(network.border(labels))

    def coarsen(self, network: Network, fences: Ints, nodes: int) -> list[Level]:
        return coarsen(network, fences, nodes, self.costs.heat, self.rng)

    def fair_price(self, network: Network, k: int) -> float:
        """About the price that a plan drawn at that price calls for."""
        price = self.costs.price(0)
        for _ in range(2):
            trial = self.draw(network, k, np.zeros(len(network), np.intp), price)
            price = math.sqrt(price * self.price(network, trial))
        return price

    def cross(
        self, network: Network, parents: list[Ints], rounds: int, tick: Callable[[], object]
    ) -> Ints:
        """The first parent, improved on the blocks that none of them divides."""
        if len(network) <= _BLOCKS * (parents[0].max() + 1):
            # So few nodes are as quick as blocks, and leave more choice.
            return self.improve(network, parents[0], rounds, tick)
        whole = np.all([plan[network.tail] == plan[network.head] for plan in parents], axis=0)
        block = joined_up(len(network), network.tail[whole], network.head[whole])
        labels = np.zeros(block.max() + 1, np.intp)
        labels[block] = parents[0]
        return self.smooth(
            network, self.improve(network.contract(block), labels, rounds, tick)[block]
        )

    def improve(
        self,
        network: Network,
        labels: Ints,
        rounds: int,
        tick: Callable[[], object],
        *,
        until_met: bool = False,
    ) -> Ints:
        for _ in range(rounds):
            labels = self._redraw(network, labels)
            tick()
            if until_met and not network.shortfalls(labels).any():
                break
        return labels

    def refine(self, levels: list[Level], labels: Ints, price: float, hottest: float) -> Ints:
        """Anneal the borders at every level from the coarsest down, cooler as the blocks shrink."""
        coolest = _HOT_UNITS * self.costs.heat
        heats = np.geomspace(max(hottest, coolest), coolest, len(levels))
        for level, heat in zip(reversed(levels), heats, strict=True):
            annealer = Annealer(level.network, labels, price, self.costs.territory_cost, self.rng)
            annealer.anneal(heat / _COOLING ** np.linspace(0, 1, _SWEEPS))
            annealer.settle(_REPAIRING_SWEEPS if level is levels[0] else 1)
            labels = annealer.labels[level.of_finer]
        return labels

    def smooth(
        self,
        network: Network,
        labels: Ints,
        hottest: float = _HOT_UNITS,
        sweeps: int = _SMOOTHING_SWEEPS,
    ) -> Ints:
        """One annealing of single nodes, if that leaves a better plan."""
        price = self.price(network, labels)
        annealer = Annealer(network, labels, price, self.costs.territory_cost, self.rng)
        annealer.anneal(self.costs.heat * np.geomspace(hottest, 0.1, sweeps))
        annealer.settle(_REPAIRING_SWEEPS)
        return min(labels, annealer.labels, key=lambda plan: self.costs.score(network, plan))

    def polish(self, network: Network, labels: Ints) -> Ints:
        return self.smooth(network, labels, _HOT_UNITS / 2, _POLISHING_SWEEPS)

    def draw(
        self, network: Network, k: int, fences: Ints, price: float, *, scrambled: bool = False
    ) -> Ints:
        """k new territories, which start inside the fences but may then grow across them."""
        levels = self.coarsen(network, fences, _BLOCKS * k)
        top, fences, _ = levels[-1]
        urgency = self.costs.territory_cost * self.rng.lognormal(1, 1)
        jitter = self.rng.lognormal(0, _SCRAMBLE if scrambled else _JITTER, len(top))
        labels = merge(top.fenced(fences), k, urgency, jitter)
        hottest = self.costs.territory_cost * (self.rng.uniform(0, 2) if scrambled else _HOT_BLOCKS)
        return self.refine(levels, labels, price, hottest)

    def _redraw(self, network: Network, labels: Ints) -> Ints:
        """Merge a few territories in a window, split as many anywhere in it, and anneal."""
        plan = network.contract(labels)
        window = self._window(plan, network.shortfalls(labels))
        names, inside = np.flatnonzero(window), window[labels]
        part = network if window.all() else network.subset(inside)
        old = np.searchsorted(names, labels[inside])
        border = plan.links.sum()
        # The largest territories adjoin most others, so a window can hold much of a large map.
        levels = self.coarsen(part, old, _DETAIL * _WINDOW)
        part, old, _ = levels[-1]
        # With few units, coarsening gives no variety and Ward's merging repeats its choices.
        scrambled = self.rng.random() < _FEW_NODES / (len(part) + _FEW_NODES)
        fresh = self.rng.random() < (0.5 if scrambled else _FRESH)
        fences = part.pieces() if fresh else self._merged(plan.subset(window))[old]
        new = self.draw(part, len(names), fences, self.costs.price(border), scrambled=scrambled)
        elsewhere = border - part.border(old)
        if self.costs.score(part, new, elsewhere) >= self.costs.score(part, old, elsewhere):
            return labels
        for level in reversed(levels):
            new = new[level.of_finer]
        labels = labels.copy()
        labels[inside] = names[new]
        return labels

    def _merged(self, plan: Network) -> Ints:
        """Labels that join up to three alike pairs of territories."""
        noise = self.rng.lognormal(0, 1, len(plan.links))
        cost = plan.merging_costs() * noise / np.sqrt(plan.links)
        closed = np.argsort(cost, kind="stable")[: self.rng.integers(1, 4)]
        return joined_up(len(plan), plan.tail[closed], plan.head[closed])

    def _window(self, plan: Network, shortfalls: Floats) -> Mask:
        """Adjoining territories around one that falls short, if any does.

        Half the windows grow from a second place too, so that a territory can be given up in one
        part of the map for a new one in another.
        """
        if len(plan) <= _WINDOW:
            return np.ones(len(plan), dtype=bool)
        rng, chosen = self.rng, np.zeros(len(plan), dtype=bool)
        chosen[np.argmax((shortfalls > 0) + rng.random(len(plan)))] = True
        chosen[rng.integers(len(plan))] |= rng.random() < 0.5
        while chosen.sum() < _WINDOW:
            rim = np.flatnonzero(chosen[plan.tail] != chosen[plan.head])
            if len(rim):
                edge = rng.choice(rim, p=plan.links[rim] / plan.links[rim].sum())
                chosen[[plan.tail[edge], plan.head[edge]]] = True
            else:
                chosen[rng.choice(np.flatnonzero(~chosen))] = True
        return chosen
