"""Moving nodes across territory borders, by simulated annealing.

A move's cost is the sum of five changes:

- in the sum of squares;
- in the border, at a price for each touching pair that is split;
- in each territory's shortfall against its limits, times a pressure. That builds while a territory
  stays short, so that it takes from its neighbours, which then take from theirs;
- in the strain on the node's ties, which stand for the rules on factors (see `ties.py`);
- in the exposure that is away from its home territory, at a toll.

A first drawing has only the first three.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoterr.core.parallel import stop_if_interrupted
from geoterr.territories.contiguous.compiled import compiled
from geoterr.territories.contiguous.network import Floats, Ints, Mask, Network

# Nodes visited in looking for a way round a node, and sweeps before one with none is tried again.
_REACH, _REST = 60, 3
# How fast the pressure on a short territory grows each sweep: while annealing, and at the end.
_GENTLY, _FIRMLY = 1.3, 2.0
# Gains under this share of the urgency are rounding, and would let a node go to and fro for ever.
_ROUNDING = 1e-12
# The most territories that a node is offered, where it need not adjoin them: in one of many warm
# sweeps, and at the end.
_FEW_OFFERS, _OFFERS = 3, 50
# Ctrl-C is heard only between calls of compiled code, so each call visits about this many nodes.
_VISITS = 2_000_000

_NO_INTS, _NO_FLOATS, _NO_TABLE = np.empty(0, np.intp), np.empty(0), np.empty((0, 0))


class Pull(NamedTuple):
    """What the rules on factors do to moves. See `Ties.pull`."""

    starts: Ints = _NO_INTS
    others: Ints = _NO_INTS
    ratios: Floats = _NO_FLOATS
    #: By coverage, the cost of a squared excess.
    stiffness: Floats = _NO_FLOATS
    #: Added to each territory's own, which draws its mean to its factor and holds it there.
    weight: Floats = _NO_TABLE
    moment: Floats = _NO_TABLE


class Leash(NamedTuple):
    """Limits on which nodes move, and where to. An empty array sets no limit."""

    #: Nodes that stay where they are.
    held: Mask = np.empty(0, np.bool_)
    #: Where territories may be scattered, the region whose territories each node may join.
    zones: Ints = _NO_INTS
    #: Each node's own territory, its exposure, the most exposure that may be away, and its price.
    home: Ints = _NO_INTS
    stake: Floats = _NO_FLOATS
    budget: float = np.inf
    toll: float = 0.0


@dataclass(eq=False)
class Annealer:
    """Territories whose `labels` change in place. Connected ones stay so, and none is emptied."""

    network: Network
    labels: Ints
    price: float
    urgency: float
    rng: np.random.Generator
    pull: Pull = Pull()
    leash: Leash = Leash()

    def __post_init__(self) -> None:
        self.labels = self.labels.copy()
        self.pressure = np.full(self.labels.max() + 1, self.urgency)

    def anneal(self, temperatures: Floats) -> None:
        """One sweep at each temperature."""
        self._sweep(temperatures, _GENTLY)

    def settle(self, most_sweeps: int) -> bool:
        """Make only moves that help, until there are none and every limit is met.

        Returns whether any was made.
        """
        return self._sweep(np.zeros(most_sweeps), _FIRMLY)

    def _sweep(self, temperatures: Floats, growth: float) -> bool:
        network, moved = self.network, False
        batch = max(1, _VISITS // len(network))
        for start in range(0, len(temperatures), batch):
            stop_if_interrupted()
            moved |= _sweeps(
                *network.rows,
                network.weight,
                network.value,
                network.loads,
                network.needs,
                self.labels,
                self.pressure,
                growth,
                float(self.price),
                _ROUNDING * self.urgency,
                temperatures[start : start + batch],
                self.rng.integers(2**63, 2**64, dtype=np.uint64),
                *self.pull,
                *self.leash,
            )
        return moved


@compiled
def _sweeps(
    starts: Ints,
    others: Ints,
    links: Floats,
    weight: Floats,
    value: Floats,
    loads: Floats,
    needs: Floats,
    labels: Ints,
    pressure: Floats,
    growth: float,
    price: float,
    least_gain: float,
    temperatures: Floats,
    seed: np.uint64,
    tie_starts: Ints,
    tied: Ints,
    ratios: Floats,
    stiffness: Floats,
    added_weight: Floats,
    added_moment: Floats,
    held: Mask,
    zones: Ints,
    home: Ints,
    stake: Floats,
    budget: float,
    toll: float,
) -> bool:
    """Offer each node a move, once at each temperature. True if any was made.

    This is one function with plain arrays, because numba counts references at every call, and here
    that would cost more than the arithmetic.
    """
    count, width = weight.shape
    k = len(pressure)
    # Ties may end at territories that hold no node. They are numbered after the nodes, and after k.
    rows = max(k, len(added_weight))
    total, mean = np.zeros((rows, width)), np.zeros((rows, width))
    lack, members, zone_of = np.zeros((k, len(needs))), np.zeros(k, np.intp), np.zeros(k, np.intp)
    away = 0.0
    for node in range(count):
        members[labels[node]] += 1
        for c in range(width):
            total[labels[node], c] += weight[node, c]
            mean[labels[node], c] += weight[node, c] * value[node, c]
        for i in range(len(needs)):
            lack[labels[node], i] -= loads[node, i]
        if len(zones):
            zone_of[labels[node]] = zones[node]
        if len(home) and labels[node] != home[node]:
            away += stake[node]
    for t in range(rows):
        for c in range(width):
            if len(added_weight):
                total[t, c] += added_weight[t, c]
                mean[t, c] += added_moment[t, c]
            mean[t, c] /= total[t, c]
        for i in range(len(needs) if t < k else 0):
            lack[t, i] += needs[i]

    shared, offers = np.zeros(k), np.zeros(k, np.intp)
    resting, marks = np.zeros(count, np.intp), np.zeros(count, np.intp)
    queue, mark, any_moved = np.zeros(2 * count + 1, np.intp), 0, False
    for sweep in range(len(temperatures)):
        temperature, moved = temperatures[sweep], False
        seed, chance = _draw(seed)
        node, stride = int(chance * count), 1 if sweep % 2 else count - 1
        for _ in range(count):
            node += stride
            if node >= count:
                node -= count
            source = labels[node]
            if not len(zones):
                inland = True
                for edge in range(starts[node], starts[node + 1]):
                    if labels[others[edge]] != source:
                        inland = False
                        break
                if inland:
                    continue
            if resting[node] > sweep or members[source] == 1 or (len(held) and held[node]):
                continue

            # The territories on offer, and the links that the node shares with each.
            offered = 0
            for edge in range(starts[node], starts[node + 1]):
                t = labels[others[edge]]
                if shared[t] == 0 and t != source:
                    offers[offered] = t
                    offered += 1
                shared[t] += links[edge]
            if len(zones):
                seed, chance = _draw(seed)
                t, most = int(chance * k), offered + (_FEW_OFFERS if temperature else _OFFERS)
                for _ in range(k):
                    t = t + 1 if t + 1 < k else 0
                    if zone_of[t] == zones[node] and shared[t] == 0 and t != source:
                        offers[offered] = t
                        offered += 1
                        if offered == most:
                            break

            leaving = price * shared[source] + least_gain
            for c in range(width):
                w, gap = weight[node, c], value[node, c] - mean[source, c]
                leaving -= w * total[source, c] / (total[source, c] - w) * gap * gap
            for i in range(len(needs)):
                before = lack[source, i]
                leaving += pressure[source] * (max(before + loads[node, i], 0.0) - max(before, 0.0))

            # Its ties' strain where it is comes first, as offer -1, and is saved by any move.
            best, target, parting = 0.0, source, 0.0
            for offer in range(-1 if len(tied) else 0, offered):
                t, rise, change = source, 0.0, 0.0
                if offer >= 0:
                    t = offers[offer]
                    rise = leaving - price * shared[t]
                    for c in range(width):
                        w, gap = weight[node, c], value[node, c] - mean[t, c]
                        rise += w * total[t, c] / (total[t, c] + w) * gap * gap
                    for i in range(len(needs)):
                        after = max(lack[t, i] - loads[node, i], 0.0)
                        rise += pressure[t] * (after - max(lack[t, i], 0.0))
                    if len(home):
                        change = stake[node] * ((t != home[node]) - (source != home[node]))
                        if change > 0 and away + change > budget:
                            continue
                        rise += toll * change
                    # Metropolis's rule. One draw in ten million would allow more than 16.
                    if rise - best >= 16 * temperature:
                        continue
                    if temperature > 0:
                        seed, chance = _draw(seed)
                        rise += temperature * np.log(1 - chance)
                    if rise >= best:
                        continue
                if len(tied):
                    for tie in range(tie_starts[node], tie_starts[node + 1]):
                        end = labels[tied[tie]] if tied[tie] < count else k + tied[tie] - count
                        for c in range(width if end != t else 0):
                            one, other = mean[t, c], mean[end, c]
                            excess = max(one, other) - ratios[tie] * min(one, other)
                            if excess > 0:
                                rise += stiffness[c] * excess * excess
                if offer < 0:
                    leaving -= rise
                elif rise < best:
                    best, target, parting = rise, t, change
            shared[source] = 0.0
            for offer in range(offered):
                shared[offers[offer]] = 0.0
            if target == source:
                continue

            mark += 2
            if not len(zones) and not _can_leave(node, labels, starts, others, marks, mark, queue):
                resting[node] = sweep + _REST
                continue
            labels[node], moved = target, True
            away += parting
            for t, sign in ((source, -1), (target, 1)):
                members[t] += sign
                for c in range(width):
                    total[t, c] += sign * weight[node, c]
                    gap = value[node, c] - mean[t, c]
                    mean[t, c] += sign * weight[node, c] * gap / total[t, c]
                for i in range(len(needs)):
                    lack[t, i] -= sign * loads[node, i]

        any_moved, short = any_moved or moved, False
        for t in range(k):
            for i in range(len(needs)):
                if lack[t, i] > 0:
                    pressure[t], short = min(pressure[t] * growth, 1e100), True
                    break
        if temperature == 0 and not moved and not short:
            break
    return any_moved


@compiled
def _draw(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state of Knuth's 64-bit linear generator, and its top bits as a share."""
    state = np.uint64(state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407))
    return state, float(state >> np.uint64(11)) / 2.0**53


@compiled
def _can_leave(
    node: int, labels: Ints, starts: Ints, others: Ints, marks: Ints, sought: int, queue: Ints
) -> bool:
    """Whether a short search shows that the node's territory stays in one piece without it.

    It marks the node's neighbours as `sought`, and those that it has reached with the next number.
    """
    home, reached, missing = labels[node], sought + 1, -1
    front = back = len(labels)
    for edge in range(starts[node], starts[node + 1]):
        if labels[others[edge]] == home:
            marks[others[edge]], queue[front] = sought, others[edge]
            missing += 1
    if missing < 1:
        return missing == 0
    marks[node] = marks[queue[front]] = reached
    for _ in range(_REACH):
        if front > back:
            break
        current = queue[front]
        front += 1
        for edge in range(starts[current], starts[current + 1]):
            other = others[edge]
            if labels[other] != home or marks[other] == reached:
                continue
            if marks[other] == sought:
                missing -= 1
                if not missing:
                    return True
                # The node's own neighbours nearly always hold together, so they go first.
                front -= 1
                queue[front] = other
            else:
                back += 1
                queue[back] = other
            marks[other] = reached
    return False
