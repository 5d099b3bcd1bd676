"""Joining neighbours: into small blocks in bulk, then into k territories one pair at a time."""

import heapq

import numpy as np

from geoterr.territories.search.network import Ints, Network, components

P = dict(round_=0.1, noise=0.5, share=0.5, mnoise=0.2, mprice=1.0, top=6)


def blocks(network: Network, fences: Ints, price: float, rng: np.random.Generator) -> Ints:
    """Labels that join alike neighbours, never across a fence, and shrink the network by a third.

    Every node names its cheapest edge and the cheaper half of those edges are closed at once.
    Dividing by the shared border and charging for size keeps the blocks round and even.
    """
    inside = np.flatnonzero(fences[network.tail] == fences[network.head])
    tail, head = network.tail[inside], network.head[inside]
    bulk = network.size[tail] * network.size[head]
    cost = network.merging_costs()[inside] + P["round_"] * price * np.sqrt(bulk)
    cost *= rng.lognormal(0, P["noise"], len(cost)) / network.links[inside]
    cheapest = np.full(len(network), np.inf)
    np.minimum.at(cheapest, tail, cost)
    np.minimum.at(cheapest, head, cost)
    named = np.flatnonzero((cost == cheapest[tail]) | (cost == cheapest[head]))
    closed = named[np.argsort(cost[named], kind="stable")[: int(P["share"] * len(named))]]
    return components(len(network), tail[closed], head[closed])


def merge(network: Network, k: int, price: float, urgency: float, rng: np.random.Generator) -> Ints:
    """Ward's merging of neighbours until k territories remain.

    A merge is credited `price` for each touching pair it unites and `urgency` for each whole
    shortfall it cures. No connected piece is left with more or fewer territories than its limits
    allow, unless k cannot be reached otherwise.
    """
    forest = _Forest(network, price * P["mprice"], urgency, rng)
    pieces = network.pieces()
    piece_of = pieces.tolist()
    counts = np.bincount(pieces)
    fewest, most = network.room(pieces)
    fewest = np.minimum(fewest, counts)
    if fewest.sum() > k:
        fewest = np.ones_like(fewest)
    most = np.clip(most, fewest, counts)
    required = (counts - most if most.sum() >= k else 0 * counts).tolist()
    allowed = (counts - fewest).tolist()
    left = len(network) - k
    optional = left - sum(required)
    while left:
        a, b = forest.cheapest()
        piece = piece_of[a]
        if required[piece]:
            required[piece] -= 1
        elif optional and allowed[piece]:
            optional -= 1
        else:
            continue
        allowed[piece] -= 1
        left -= 1
        forest.join(a, b)
    return forest.labels()


class _Forest:
    """Growing territories, with a heap of the costs of joining each adjoining pair."""

    def __init__(
        self, network: Network, price: float, urgency: float, rng: np.random.Generator
    ) -> None:
        self.price, self.urgency = price, urgency
        self.weight, self.moment = network.weight.tolist(), network.moment.tolist()
        self.loads, self.needs = network.loads.tolist(), network.needs.tolist()
        self.noise = rng.lognormal(0, P["mnoise"], len(network)).tolist()
        self.joined: list[tuple[int, int]] = []
        self.changed = [0] * len(network)
        self.around: list[dict[int, float]] = [{} for _ in range(len(network))]
        edges = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
        for (a, b), links in zip(edges, network.links.tolist(), strict=True):
            self.around[a][b] = self.around[b][a] = links
        self.heap = [(self._cost(a, b), 0, a, b) for a, b in edges]
        heapq.heapify(self.heap)

    def _cost(self, a: int, b: int) -> float:
        wa, wb = self.weight[a], self.weight[b]
        gap = self.moment[a] / wa - self.moment[b] / wb
        cost = wa * wb / (wa + wb) * gap * gap * self.noise[a] * self.noise[b]
        for load, need in zip(self.loads, self.needs, strict=True):
            before = max(need - load[a], 0) + max(need - load[b], 0)
            cost += self.urgency * (max(need - load[a] - load[b], 0) - before)
        return cost - self.price * self.around[a][b]

    def cheapest(self) -> tuple[int, int]:
        while True:
            _, costed, a, b = heapq.heappop(self.heap)
            if costed >= self.changed[a] and costed >= self.changed[b]:
                return a, b

    def join(self, a: int, b: int) -> None:
        self.joined.append((a, b))
        now = len(self.joined)
        self.changed[a] = self.changed[b] = now
        for totals in (self.weight, self.moment, *self.loads):
            totals[a] += totals[b]
        around = self.around[a]
        del around[b], self.around[b][a]
        for other, links in self.around[b].items():
            del self.around[other][b]
            around[other] = self.around[other][a] = around.get(other, 0) + links
        for other in around:
            heapq.heappush(self.heap, (self._cost(a, other), now, a, other))

    def labels(self) -> Ints:
        tail, head = np.array(self.joined, dtype=np.intp).reshape(-1, 2).T
        return components(len(self.weight), tail, head)
