"""The graph that the search works on, and the cost of dividing it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from geoterr.territories.contiguous.compiled import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, each a unit or a connected block of units, and the edges between them.

    Attributes
    ----------
    weight, moment
        Each node's positive weight, and its sum of weight × value, with a column for each coverage.
    size
        Units in each node.
    loads, needs
        A column for each limit: a territory's sum of column i must reach ``needs[i]``. A floor
        is scaled to a need of 1 and a ceiling, with negative loads, to -1.
    tail, head, links
        Each edge once, and the number of touching pairs of units that it stands for.
    """

    weight: Floats
    moment: Floats
    size: Floats
    loads: Floats
    needs: Floats
    tail: Ints
    head: Ints
    links: Floats

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def value(self) -> Floats:
        return self.moment / self.weight

    @cached_property
    def rows(self) -> tuple[Ints, Ints, Floats]:
        return in_rows(len(self), self.tail, self.head, self.links)

    def contract(self, labels: Ints) -> "Network":
        """The network with one node for each of the labels 0, 1, 2, ..."""
        return Network(
            totals(labels, self.weight),
            totals(labels, self.moment),
            sums(labels, self.size),
            totals(labels, self.loads),
            self.needs,
            *_edges_between(labels, self.tail, self.head, self.links),
        )

    def subset(self, keep: Mask) -> "Network":
        """The nodes in `keep` and the edges among them."""
        position = np.cumsum(keep) - 1
        inside = keep[self.tail] & keep[self.head]
        return Network(
            self.weight[keep],
            self.moment[keep],
            self.size[keep],
            self.loads[keep],
            self.needs,
            position[self.tail[inside]],
            position[self.head[inside]],
            self.links[inside],
        )

    def fenced(self, labels: Ints) -> "Network":
        """The same nodes, without the edges between different labels."""
        inside = labels[self.tail] == labels[self.head]
        edges = self.tail[inside], self.head[inside], self.links[inside]
        return Network(self.weight, self.moment, self.size, self.loads, self.needs, *edges)

    def pieces(self) -> Ints:
        """The connected piece that each node is in."""
        return joined_up(len(self), self.tail, self.head)

    def shortfalls(self, labels: Ints) -> Floats:
        """How far each territory is from its limits, as shares of them added up."""
        return np.maximum(self.needs - totals(labels, self.loads), 0).sum(axis=1)

    def variance(self, labels: Ints) -> float:
        """The weighted sum of squares of the nodes about their territories' means."""
        means = totals(labels, self.moment) / totals(labels, self.weight)
        return float(np.sum(self.weight * (self.value - means[labels]) ** 2))

    def border(self, labels: Ints) -> float:
        """Touching pairs of units that are in different territories."""
        return float(self.links[labels[self.tail] != labels[self.head]].sum())

    def merging_costs(self) -> Floats:
        """The rise in the sum of squares from joining the two ends of each edge (Ward)."""
        return _merging_costs(self.weight, self.value, self.tail, self.head)

    def room(self, pieces: Ints) -> tuple[Ints, Ints]:
        """Bounds on the number of territories in each piece: the fewest and the most."""
        # A node far above a floor can still carry only one territory over it.
        ratios = np.minimum(self.loads / self.needs, 1).T
        fewest, most = np.ones(pieces.max() + 1), sums(pieces, self.size)
        for ratio, need in zip(ratios, self.needs, strict=True):
            if need > 0:
                most = np.minimum(most, np.floor(sums(pieces, ratio)))
            else:
                fewest = np.maximum(fewest, np.ceil(sums(pieces, ratio)))
        return fewest.astype(np.intp), most.astype(np.intp)


def sums(labels: Ints, values: Floats) -> Floats:
    return np.bincount(labels, values).astype(np.float64, copy=False)


@compiled
def totals(labels: Ints, values: Floats) -> Floats:
    """`sums` of each column."""
    found = np.zeros((_count(labels), values.shape[1]))
    for node in range(len(labels)):
        for column in range(values.shape[1]):
            found[labels[node], column] += values[node, column]
    return found


@compiled
def in_rows(count: int, tail: Ints, head: Ints, links: Floats) -> tuple[Ints, Ints, Floats]:
    """Edges both ways round, as `starts`, `others` and `links`.

    Those of node i are from ``starts[i]`` to ``starts[i + 1]`` in the other two.
    """
    starts = np.zeros(count + 2, np.intp)
    for edge in range(len(tail)):
        starts[tail[edge] + 2] += 1
        starts[head[edge] + 2] += 1
    for node in range(count):
        starts[node + 2] += starts[node + 1]
    others, amounts = np.zeros(2 * len(tail), np.intp), np.zeros(2 * len(tail))
    for edge in range(len(tail)):
        for one, other in ((tail[edge], head[edge]), (head[edge], tail[edge])):
            others[starts[one + 1]], amounts[starts[one + 1]] = other, links[edge]
            starts[one + 1] += 1
    return starts[:-1], others, amounts


@compiled
def joined_up(count: int, tail: Ints, head: Ints) -> Ints:
    """`core.graphs.components`, without a fixed cost that would be most of the search's time."""
    lower = np.zeros(count, np.intp)
    for node in range(count):
        lower[node] = node
    for edge in range(len(tail)):
        a, b = tail[edge], head[edge]
        while lower[a] != a:
            lower[a] = lower[lower[a]]
            a = lower[a]
        while lower[b] != b:
            lower[b] = lower[lower[b]]
            b = lower[b]
        lower[max(a, b)] = min(a, b)
    labels, found = np.zeros(count, np.intp), 0
    for node in range(count):
        if lower[node] == node:
            labels[node] = found
            found += 1
        else:
            labels[node] = labels[lower[node]]
    return labels


@compiled
def _count(labels: Ints) -> int:
    highest = -1
    for label in labels:
        highest = max(highest, label)
    return highest + 1


@compiled
def _edges_between(
    labels: Ints, tail: Ints, head: Ints, links: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each pair of adjoining labels once, with the sum of the links between them."""
    count = _count(labels)
    low, high = np.zeros(len(tail), np.intp), np.zeros(len(tail), np.intp)
    for edge in range(len(tail)):
        low[edge], high[edge] = labels[tail[edge]], labels[head[edge]]
    starts, others, amounts = in_rows(count, low, high, links)
    total, place, found = np.zeros(len(tail)), np.zeros(count, np.intp), 0
    for one in range(count):
        first = found
        for edge in range(starts[one], starts[one + 1]):
            other = others[edge]
            if other > one:
                # Places count from 1, so that any left from an earlier label are at most `first`.
                if place[other] <= first:
                    low[found], high[found] = one, other
                    found += 1
                    place[other] = found
                total[place[other] - 1] += amounts[edge]
    return low[:found], high[:found], total[:found]


@compiled
def _merging_costs(weight: Floats, value: Floats, tail: Ints, head: Ints) -> Floats:
    costs = np.zeros(len(tail))
    for edge in range(len(tail)):
        a, b = tail[edge], head[edge]
        for c in range(weight.shape[1]):
            gap = value[a, c] - value[b, c]
            costs[edge] += weight[a, c] * weight[b, c] / (weight[a, c] + weight[b, c]) * gap * gap
    return costs
