"""Joining alike neighbours: into blocks that move together, and then into territories."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from geoterr.territories.contiguous.compiled import compiled
from geoterr.territories.contiguous.network import Floats, Ints, Network, joined_up

# The charge for a block's size, in border prices: enough to stop one block swallowing a plain.
_ROUNDNESS = 0.1
# The log-normal spread of the costs, so that each coarsening offers the search other blocks.
_NOISE = 0.5


class Level(NamedTuple):
    """A network, its nodes' fences, and the node here of each node of the level below."""

    network: Network
    fences: Ints
    of_finer: Ints


def coarsen(
    network: Network, fences: Ints, nodes: int, price: float, rng: np.random.Generator
) -> list[Level]:
    """Levels from `network` itself up to one with about `nodes` nodes, never crossing a fence."""
    levels = [Level(network, fences, np.arange(len(network)))]
    while len(network) > nodes:
        block = _blocks(network, fences, price, rng)
        if block.max() + 1 == len(network):
            break
        network = network.contract(block)
        coarse = np.empty(len(network), dtype=np.intp)
        coarse[block] = fences
        fences = coarse
        levels.append(Level(network, fences, block))
    return levels


def _blocks(network: Network, fences: Ints, price: float, rng: np.random.Generator) -> Ints:
    """Labels that join alike neighbours, leaving at least half as many nodes.

    Every node names its cheapest edge, and the cheaper half of those edges are closed at once.
    Dividing by the shared border and charging for size keeps the blocks round and even.
    """
    tail, head = network.tail, network.head
    inside = np.flatnonzero(fences[tail] == fences[head])
    cost, noise = network.merging_costs(), rng.lognormal(0, _NOISE, len(inside))
    edges = inside, tail, head, network.links
    named = np.flatnonzero(_name_edges(*edges, network.size, float(price), noise, cost))
    closed = named[np.argsort(cost[named], kind="stable")[: len(named) // 2]]
    return joined_up(len(network), tail[closed], head[closed])


@compiled
def _name_edges(
    edges: Ints,
    tail: Ints,
    head: Ints,
    links: Floats,
    size: Floats,
    price: float,
    noise: Floats,
    cost: Floats,
) -> Ints:
    """1 for each of `edges` that is the cheapest at one of its ends. `cost` gains its charges."""
    cheapest, named = np.zeros(len(size)), np.zeros(len(tail), np.intp)
    for node in range(len(size)):
        cheapest[node] = np.inf
    for place in range(len(edges)):
        edge = edges[place]
        a, b = tail[edge], head[edge]
        cost[edge] += _ROUNDNESS * price * math.sqrt(size[a] * size[b])
        cost[edge] *= noise[place] / links[edge]
        cheapest[a], cheapest[b] = min(cheapest[a], cost[edge]), min(cheapest[b], cost[edge])
    for edge in edges:
        if cost[edge] == cheapest[tail[edge]] or cost[edge] == cheapest[head[edge]]:
            named[edge] = 1
    return named


def merge(network: Network, k: int, urgency: float, jitter: Floats) -> Ints:
    """Labels for k territories, made by joining the cheapest pair of neighbours again and again.

    The cost is the rise in the sum of squares (Ward 1963) times the `jitter` of both nodes, which
    lets runs differ, less `urgency` for each whole shortfall cured. No connected piece is left
    with more or fewer territories than its limits allow, unless k cannot be reached otherwise.
    """
    pieces = network.pieces()
    counts = np.bincount(pieces)
    fewest, most = network.room(pieces)
    fewest = np.minimum(fewest, counts)
    if fewest.sum() > k:
        fewest = np.ones_like(fewest)
    most = np.clip(most, fewest, counts)
    required = counts - most if most.sum() >= k else 0 * counts
    amounts = network.weight.copy(), network.moment.copy(), network.loads.copy(), network.needs
    quotas = pieces, required, counts - fewest, len(network) - k - int(required.sum())
    starts, others, _ = network.rows
    into = _join(starts, others, *amounts, urgency, jitter, *quotas, len(network) - k)
    return joined_up(len(network), np.arange(len(network)), into)


@compiled
def _join(
    starts: Ints,
    others: Ints,
    weight: Floats,
    moment: Floats,
    loads: Floats,
    needs: Floats,
    urgency: float,
    jitter: Floats,
    piece_of: Ints,
    required: Ints,
    allowed: Ints,
    optional: int,
    joins: int,
) -> Ints:
    """For each node, the one that it was joined to, or itself.

    Each piece must make its `required` joins and may make its `allowed` ones, and `optional` joins
    in all are beyond those required. A territory's nodes form a ring, by `following`.
    """
    count = len(weight)
    into, following = np.zeros(count, np.intp), np.zeros(count, np.intp)
    changed, seen = np.zeros(count, np.intp), np.zeros(count, np.intp)
    heap = [(np.inf, 0, 0, 0)]
    for node in range(count):
        into[node] = following[node] = node
    # Each node offers its joins in turn. After that, each new territory does.
    for now in range(1, count + joins + 1):
        a = now - 1
        while a >= count:
            _, costed, one, other = heapq.heappop(heap)
            piece = piece_of[one]
            if costed < changed[one] or costed < changed[other]:
                continue
            if required[piece]:
                required[piece] -= 1
            elif optional and allowed[piece]:
                optional -= 1
            else:
                continue
            allowed[piece] -= 1
            changed[one] = changed[other] = now
            for amounts in (weight, moment, loads):
                for column in range(amounts.shape[1]):
                    amounts[one, column] += amounts[other, column]
            node = other
            while into[node] != one:
                into[node], node = one, following[node]
            following[one], following[other] = following[other], following[one]
            a = one
        seen[a], node = now, a
        while True:
            for edge in range(starts[node], starts[node + 1]):
                b = into[others[edge]]
                if seen[b] == now or (now <= count and b < a):
                    continue
                seen[b], cost = now, 0.0
                for c in range(weight.shape[1]):
                    gap = moment[a, c] / weight[a, c] - moment[b, c] / weight[b, c]
                    cost += weight[a, c] * weight[b, c] / (weight[a, c] + weight[b, c]) * gap * gap
                cost *= jitter[a] * jitter[b]
                for i in range(len(needs)):
                    before = max(needs[i] - loads[a, i], 0.0) + max(needs[i] - loads[b, i], 0.0)
                    cost += urgency * (max(needs[i] - loads[a, i] - loads[b, i], 0.0) - before)
                heapq.heappush(heap, (cost, now, a, b))
            node = following[node]
            if node == a:
                break
    return into
