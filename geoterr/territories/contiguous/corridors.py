"""Freeing enclaves, by cutting the cheapest corridor through the territory around each.

A corridor runs from the enclave to a third territory or to the edge of the map. It is given to
the enclave or to that third territory, along with any scraps of the host that it cuts off,
whichever keeps every rule at the least rise in variance.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from geoterr.core.graphs import Pairs, pieces
from geoterr.territories.contiguous.network import Floats, Ints, Mask
from geoterr.territories.enclaves import Borders
from geoterr.territories.measures import weighted_means

# Corridors to this many of the cheapest ends are tried.
_ENDS = 40
# Each unit of a corridor costs at least this share of a typical one, which keeps it short.
_TOLL = 0.1


def free_enclaves(
    labels: Ints,
    values: Floats,
    weights: Floats,
    borders: Borders,
    pairs: Pairs,
    allowed: Callable[[Ints], bool],
) -> Ints:
    """`labels` with as few enclaves as corridors can leave. `allowed` tests the other rules."""

    def variance(plan: Ints) -> float:
        return float(weights @ (values - weighted_means(values, weights, plan)[plan]) ** 2)

    while hosts := borders.hosts(labels):
        for enclave, host in hosts.items():
            inside = np.isin(labels, [number for number in hosts if hosts[number] == host])
            plans = _corridors(labels, enclave, host, inside, values, weights, borders, pairs)
            better = (
                plan
                for plan in sorted(plans, key=variance)
                if allowed(plan) and len(borders.hosts(plan)) < len(hosts)
            )
            if (found := next(better, None)) is not None:
                labels = found
                break
        else:
            break
    return labels


def _corridors(
    labels: Ints,
    enclave: int,
    host: int,
    inside: Mask,
    values: Floats,
    weights: Floats,
    borders: Borders,
    pairs: Pairs,
) -> Iterator[Ints]:
    means = weighted_means(values, weights, labels)
    cost = weights * np.maximum((values - means[enclave]) ** 2 - (values - means[host]) ** 2, 0)
    cost += _TOLL * (cost[labels == host].mean() or 1)
    tail, head = np.append(borders.tail, borders.head), np.append(borders.head, borders.tail)
    onward = np.isin(labels[tail], [enclave, host]) & (labels[head] == host)
    graph = sparse.csr_array((cost[head[onward]], (tail[onward], head[onward])), (len(cost),) * 2)
    starts = np.flatnonzero(labels == enclave)
    distance, previous, _ = dijkstra(graph, indices=starts, min_only=True, return_predecessors=True)

    out = (labels[tail] == host) & (labels[head] != host) & ~inside[head]
    ends = np.union1d(tail[out], np.flatnonzero(borders.outer & (labels == host)))
    ends = ends[np.isfinite(distance[ends])]
    for end in ends[np.argsort(distance[ends], kind="stable")[:_ENDS]]:
        path = [end]
        while labels[previous[path[-1]]] == host:
            path.append(previous[path[-1]])
        for taker in np.union1d(labels[head[out & (tail == end)]], [enclave]):
            plan = labels.copy()
            plan[path] = taker
            if (left := plan == host).any():
                piece = pieces(plan, *pairs)
                largest = np.bincount(piece[left], weights[left]).argmax()
                plan[left & (piece != largest)] = taker
                yield plan
