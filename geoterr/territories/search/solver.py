"""The search: build k territories, then redraw a few at a time and keep what is better."""

import numpy as np

from geoterr.territories.search.annealing import Borders, Q
from geoterr.territories.search.merging import P, blocks, merge
from geoterr.territories.search.network import Floats, Ints, Mask, Network

S = dict(
    alpha=0.25,
    hot=6.0,
    cold=0.15,
    sweeps=10,
    window=20,
    tries=40,
    starts=3,
    urg=1.0,
    stride=2,
    tpow=1.0,
    two=0.5,
    fresh=0.15,
    final=100,
    fhot=0.8,
    mnz=0.7,
)


def divide(network: Network, k: int, compactness: float, effort: float, seed: int) -> Ints:
    if k == len(network):
        return np.arange(k)
    search = _Search(network, k, compactness, seed)
    whole = np.zeros(len(network), dtype=np.intp)
    labels = min(
        (search.draw(network, k, whole) for _ in range(S["starts"])),
        key=lambda l: search.score(network, l),
    )
    for _ in range(int(S["tries"] * effort)):
        labels = search.redraw(labels)
    return search.polish(labels)


class _Search:
    def __init__(self, network: Network, k: int, compactness: float, seed: int) -> None:
        self.network, self.k = network, k
        self.rng = np.random.default_rng(0)
        self.price, self.heat = 0.0, 1e-3 / len(network)
        self.urgency = 0.0
        levels, _ = self._coarsen(network, k, np.zeros(len(network), dtype=np.intp), 50)
        labels = merge(levels[-1][0], k, 0.0, 0.0, self.rng)
        for _, parent in reversed(levels[1:]):
            labels = labels[parent]
        variance = max(network.variance(labels), 1e-9)
        self.heat = S["alpha"] * variance / max(network.border(labels), 1)
        self.price = compactness * self.heat
        self.urgency = S["urg"] * variance / k
        self.rng = np.random.default_rng(seed)
        self.won = 0

    def score(self, network: Network, labels: Ints) -> tuple[float, float]:
        cost = network.variance(labels) + self.price * network.border(labels)
        return float(network.shortfalls(labels).sum()), cost

    def _coarsen(self, network, k, fences, top):
        levels = [(network, None)]
        while len(network) > top * k:
            parent = np.arange(len(network))
            for _ in range(S["stride"]):
                step = blocks(network, fences, self.heat, self.rng)
                if not k <= step.max() + 1 < len(network):
                    break
                network = network.contract(step)
                coarse = np.empty(len(network), dtype=np.intp)
                coarse[step] = fences
                fences, parent = coarse, step[parent]
            if network is levels[-1][0]:
                break
            levels.append((network, parent))
        return levels, fences

    def draw(self, network: Network, k: int, fences: Ints) -> Ints:
        levels, fences = self._coarsen(network, k, fences, P["top"])
        urgency = self.urgency * self.rng.lognormal(1, 1)
        labels = merge(levels[-1][0].fenced(fences), k, self.price, urgency, self.rng)
        pressure = np.full(k, self.urgency)
        for level, parent in reversed(levels):
            borders = Borders(level, labels, self.price, pressure)
            scale = self.heat * (level.links.mean() if len(level.links) else 1) ** S["tpow"]
            borders.anneal(scale * np.geomspace(S["hot"], S["cold"], S["sweeps"]), self.rng)
            borders.settle(Q["repair"] if parent is None else 2, self.rng)
            labels = borders.labels if parent is None else borders.labels[parent]
        return labels

    def polish(self, labels):
        borders = Borders(self.network, labels, self.price, np.full(self.k, 4 * self.urgency))
        borders.anneal(self.heat * np.geomspace(S["fhot"], S["cold"], S["final"]), self.rng)
        borders.settle(Q["repair"], self.rng)
        return min(labels, borders.labels, key=lambda l: self.score(self.network, l))

    def redraw(self, labels: Ints) -> Ints:
        rng = self.rng
        plan = self.network.contract(labels)
        chosen = self._window(plan, self.network.shortfalls(labels))
        keep = chosen[labels]
        part, names = self.network.subset(keep), np.flatnonzero(chosen)
        old = np.searchsorted(names, labels[keep])
        small = plan.subset(chosen)
        if rng.random() < S["fresh"]:
            fences = small.pieces()
        else:
            from geoterr.territories.search.network import components

            cost = (
                small.merging_costs()
                * rng.lognormal(0, S["mnz"], len(small.links))
                / small.links**0.5
            )
            closed = np.argsort(cost)[: rng.integers(1, 4)]
            fences = components(len(small), small.tail[closed], small.head[closed])
        new = self.draw(part, len(names), fences[old])
        if self.score(part, new) < self.score(part, old):
            labels = labels.copy()
            labels[keep] = names[new]
        return labels

    def _window(self, plan: Network, shortfalls: Floats) -> Mask:
        rng = self.rng
        chosen = np.zeros(len(plan), dtype=bool)
        chosen[np.argmax((shortfalls > 0) + rng.random(len(plan)))] = True
        if rng.random() < S["two"]:
            chosen[rng.integers(len(plan))] = True
        while chosen.sum() < min(S["window"], len(plan)):
            edge = np.flatnonzero(chosen[plan.tail] != chosen[plan.head])
            if len(edge):
                pick = edge[np.argmax(plan.links[edge] / rng.standard_exponential(len(edge)))]
                chosen[[plan.tail[pick], plan.head[pick]]] = True
            else:
                chosen[rng.choice(np.flatnonzero(~chosen))] = True
        return chosen
