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
from geoterr.indices.index import Index
from geoterr.territories.constraints import Constraints
from geoterr.territories.contiguous.network import Floats, Ints, Mask, Network
from geoterr.territories.enclaves import Borders
from geoterr.territories.measures import weighted_means

# Corridors to this many of the cheapest ends are tried.
_ENDS = 40
# Each unit of a corridor costs at least this share of a typical one, which keeps it short.
_TOLL = 0.1


class Corridors:
    """For the nodes of `network`, which are the units that `constraints` do not pin."""

    def __init__(self, index: Index, constraints: Constraints, network: Network) -> None:
        ids = index.units.index
        self._network, self._free = network, constraints.free(ids)
        self._borders, self._pairs = (
            Borders.of(index.study),
            index.study.contiguity.joined.nonzero(),
        )
        self._pins = np.zeros(len(ids), dtype=np.intp)
        for number, group in enumerate(constraints.pins(ids)):
            self._pins[group] = number
        self._values, self._weights = index.units["index"].to_numpy(float), np.ones(len(ids))
        self._weights[self._free] = network.weight.sum(axis=1)

    def enclosed(self, labels: Ints) -> Mask:
        """Which of all the units are in enclaves."""
        whole = self._whole(labels)
        return np.isin(whole, list(self._borders.hosts(whole)))

    def outlets(self, labels: Ints) -> Mask:
        """The nodes to hold, so that no later move can make an enclave."""
        whole = self._whole(labels)
        means = weighted_means(self._values, self._weights, whole)
        return self._borders.outlets(whole, means)[self._free]

    def cut(self, labels: Ints, held: Mask | None = None) -> Ints:
        """`labels` with as few enclaves as corridors can leave, and no `held` node moved."""
        start, free, network = self._whole(labels), self._free, self._network
        stays = ~free
        stays[free] = False if held is None else held

        def allowed(whole: Ints) -> bool:
            own = whole[free]
            return (
                np.array_equal(whole[stays], start[stays])
                and own.max() == labels.max() == network.fenced(own).pieces().max()
                and not network.shortfalls(own).any()
            )

        given = self._values, self._weights, self._borders, self._pairs
        return _free_enclaves(start, *given, allowed)[free]

    def _whole(self, labels: Ints) -> Ints:
        whole = self._pins + labels.max() + 1
        whole[self._free] = labels
        return whole


def _free_enclaves(
    labels: Ints,
    values: Floats,
    weights: Floats,
    borders: Borders,
    pairs: Pairs,
    allowed: Callable[[Ints], bool],
) -> Ints:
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
