"""Moving nodes across territory borders, by simulated annealing."""

import numpy as np

from geoterr.territories.search.network import Floats, Ints, Network, sums

Q = dict(reach=60, grow=1.3, repair=30, rest=3, ease=1.0)


class Borders:
    """Connected territories whose borders shift one node at a time.

    The cost is the sum of squares, plus `price` for each touching pair that is split, plus each
    territory's shortfall times its pressure. Pressure starts at `urgency` and builds while a
    territory stays short, so that it takes from neighbours, which then take from theirs.
    """

    def __init__(self, network: Network, labels: Ints, price: float, pressure: Floats) -> None:
        self.network, self.price, self.pressure = network, price, pressure
        self.labels = labels.copy()
        self._label_list: list[int] = labels.tolist()
        self._k = len(pressure)
        self._tail = np.concatenate([network.tail, network.head])
        self._head = np.concatenate([network.head, network.tail])
        self._links = np.concatenate([network.links, network.links])
        self._degree = np.bincount(self._tail, self._links, len(network))
        self._mean = network.moment / network.weight
        self._resting_until = np.zeros(len(network), dtype=np.intp)
        self._sweeps = 0

    def anneal(self, temperatures: Floats, rng: np.random.Generator) -> None:
        for temperature in temperatures:
            self._sweep(temperature, rng)
            self._press()

    def settle(self, sweeps: int, rng: np.random.Generator) -> None:
        """Make only moves that help, until there are none and every limit is met."""
        for _ in range(sweeps):
            moved = self._sweep(0.0, rng)
            if not self._press() and not moved:
                return

    def _press(self) -> bool:
        if not len(self.network.needs):
            return False
        short = self.network.shortfalls(self.labels) > 0
        self.pressure[short] *= Q["grow"]
        return bool(short.any())

    def _sweep(self, temperature: float, rng: np.random.Generator) -> int:
        """Screen every possible move at once, then make those that still pass in their turn."""
        self._sweeps += 1
        network, labels = self.network, self.labels
        node, target, longer = self._possible_moves()
        source = labels[node]
        weight, moment = sums(labels, network.weight), sums(labels, network.moment)
        mean, w, value = moment / weight, network.weight[node], self._mean[node]
        to, away = weight[target], weight[source]
        rise = w * to / (to + w) * (value - mean[target]) ** 2
        rise -= w * away / np.maximum(away - w, 1e-300) * (value - mean[source]) ** 2 * (away > w)
        totals = network.load_sums(labels)
        for load, total, need in zip(network.loads, totals, network.needs, strict=True):
            lack, moved = need - total, load[node]
            for territory, change in ((source, moved), (target, -moved)):
                before = lack[territory]
                after = np.maximum(before + change, 0)
                rise += self.pressure[territory] * (after - np.maximum(before, 0))
        allowance = temperature * rng.standard_exponential(len(node)) - self.price * longer - 1e-14
        chosen = np.flatnonzero((rise < allowance) & (self._resting_until[node] <= self._sweeps))
        if not len(chosen):
            return 0
        rng.shuffle(chosen)
        columns = (node, target, allowance, w, value)
        moves = zip(
            *(column[chosen].tolist() for column in columns),
            network.loads[:, node[chosen]].T.tolist(),
            strict=True,
        )
        return self._make(
            moves, weight.tolist(), moment.tolist(), (network.needs[:, None] - totals).tolist()
        )

    def _possible_moves(self) -> tuple[Ints, Ints, Floats]:
        """Each node with each other territory it touches, and how much longer the border gets."""
        across = self.labels[self._head]
        crossing = np.flatnonzero(self.labels[self._tail] != across)
        tail, links = self._tail[crossing], self._links[crossing]
        keys, move = np.unique(tail * self._k + across[crossing], return_inverse=True)
        node, target = np.divmod(keys, self._k)
        at_home = self._degree[node] - np.bincount(tail, links)[node]
        return node, target, at_home - sums(move, links)

    def _make(self, moves, weight, moment, lacks) -> int:
        labels, adjacent = self._label_list, self.network.adjacent
        pressure = self.pressure.tolist()
        disturbed: set[int] = set()
        made = 0
        for node, target, allowance, w, value, loads in moves:
            # Once a neighbour has moved, the border length screened for this node is out of date.
            if node in disturbed:
                continue
            source = labels[node]
            to, away = weight[target], weight[source]
            if away <= w:
                continue
            rise = w * to / (to + w) * (value - moment[target] / to) ** 2
            rise -= w * away / (away - w) * (value - moment[source] / away) ** 2
            for load, lack in zip(loads, lacks):
                rise += pressure[source] * (max(lack[source] + load, 0) - max(lack[source], 0))
                rise += pressure[target] * (max(lack[target] - load, 0) - max(lack[target], 0))
            if rise >= allowance:
                continue
            if not _can_leave(node, labels, adjacent):
                self._resting_until[node] = self._sweeps + Q["rest"]
                continue
            labels[node] = self.labels[node] = target
            weight[source] -= w
            weight[target] += w
            moment[source] -= w * value
            moment[target] += w * value
            for load, lack in zip(loads, lacks):
                lack[source] += load
                lack[target] -= load
            disturbed.add(node)
            disturbed.update(adjacent[node])
            made += 1
        return made


def _can_leave(node: int, labels: list[int], adjacent: list[list[int]]) -> bool:
    """Whether a short search shows that the node's territory stays in one piece without it."""
    home = labels[node]
    sought = {other for other in adjacent[node] if labels[other] == home}
    if len(sought) < 2:
        return bool(sought)
    near = [sought.pop()]
    seen = {node, near[0]}
    # The node's own neighbours nearly always hold together, so they are followed first.
    far: list[int] = []
    for visited in range(Q["reach"]):
        if near:
            current = near.pop()
        elif far:
            current = far.pop(0)
        else:
            return False
        for other in adjacent[current]:
            if labels[other] == home and other not in seen:
                seen.add(other)
                if other in sought:
                    sought.remove(other)
                    if not sought:
                        return True
                    near.append(other)
                else:
                    far.append(other)
    return False
