"""The rules on factors as the search sees them: ties between units.

A tie says that the factors of two units' territories may differ by at most some ratio. One that is
overstretched costs the square of the excess, so factors of 1 and 1.4, tied at 1.25, cost 0.15²
times the stiffness. A step limit ties every pair of neighbours. Charging pairs of units, and not
pairs of territories, makes a border cheaper as it shortens, which shows the search the way to
remove it. A limit on a region's spread ties each of its units to a level of the region's own.

The factors found here only guide the search. The solver in `rating` sets those that are charged.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoterr.territories.contiguous.annealing import Pull
from geoterr.territories.contiguous.compiled import compiled
from geoterr.territories.contiguous.network import Floats, Ints, Network, in_rows, totals

# A factor that was set by hand weighs this many times the whole book, and so does not move.
_IMMOVABLE = 1e4
_MOST_GRADIENTS = 40


@dataclass(frozen=True, eq=False)
class Ties:
    """Ties among the nodes of `network`, and to fixtures that are numbered after them.

    A fixture is a territory that takes no part in the search, such as a pinned one, or the level of
    a region. It has a row in `weight` and `moment`.
    """

    network: Network
    tail: Ints
    head: Ints
    ratios: Floats
    weight: Floats
    moment: Floats

    @cached_property
    def _rows(self) -> tuple[Ints, Ints, Floats]:
        return in_rows(len(self.network) + len(self.weight), self.tail, self.head, self.ratios)

    @cached_property
    def _typical(self) -> Floats:
        return self.network.weight.mean(axis=0)

    def fit(
        self,
        labels: Ints,
        stiffness: float,
        fixed: Floats | None = None,
        start: Floats | None = None,
        steps: int = 30,
    ) -> "Fit":
        """The factors of the territories and then the fixtures, by Newton's method from `start`.

        `stiffness` is in weights of a typical node. `fixed` holds any factors set by hand.
        """
        network = self.network
        own = np.vstack([totals(labels, network.weight), self.weight])
        own_moment = np.vstack([totals(labels, network.moment), self.moment])
        weight, mean = own, own_moment / own
        if fixed is not None:
            free = np.isnan(fixed)
            weight = np.where(free, own, _IMMOVABLE * own.sum(axis=0))
            mean = np.where(free, mean, fixed)
        ends = np.append(labels, labels.max() + 1 + np.arange(len(self.weight)))
        factors = (mean if start is None else start).copy()
        by_coverage = stiffness * self._typical
        curvature, strain = _newton(
            ends, self.tail, self.head, self.ratios, weight, mean, by_coverage, factors, steps
        )
        added = curvature - own, curvature * factors - own_moment
        for part, theirs in zip(added, (self.weight, self.moment), strict=True):
            part[len(own) - len(theirs) :] += theirs
        cost = strain + float((own * (factors - own_moment / own) ** 2).sum())
        return Fit(factors, cost, Pull(*self._rows, by_coverage, *added))


@dataclass(frozen=True, eq=False)
class Fit:
    """Factors, their cost beyond the sum of squares, and their pull on moves."""

    factors: Floats
    cost: float
    pull: Pull


@compiled
def _newton(
    labels: Ints,
    tail: Ints,
    head: Ints,
    ratios: Floats,
    weight: Floats,
    mean: Floats,
    stiffness: Floats,
    factors: Floats,
    steps: int,
) -> tuple[Floats, float]:
    """Lower Σ weight × (factor − mean)² + the strain, changing `factors` in place.

    Returns the curvature of that sum in each factor, and the strain. Each step is found by
    conjugate gradients on the overstretched ties, and is halved until it helps.
    """
    count, width = weight.shape
    one, other = np.zeros(len(tail), np.intp), np.zeros(len(tail), np.intp)
    ratio, crossing = np.zeros(len(tail)), 0
    for tie in range(len(tail)):
        if labels[tail[tie]] != labels[head[tie]]:
            one[crossing], other[crossing] = labels[tail[tie]], labels[head[tie]]
            ratio[crossing] = ratios[tie]
            crossing += 1
    high, low, tight = np.zeros(crossing, np.intp), np.zeros(crossing, np.intp), np.zeros(crossing)
    residual, step, direction, product = (
        np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    )  # fmt: skip
    curvature, strain = np.zeros((count, width)), 0.0
    for c in range(width):
        stiff, last, length, taken, stretched = stiffness[c], np.inf, 0.0, 0, 0.0
        while True:
            cost, stretched, active = 0.0, 0.0, 0
            for t in range(count):
                gap = mean[t, c] - factors[t, c]
                cost += weight[t, c] * gap * gap
                residual[t], curvature[t, c] = weight[t, c] * gap, weight[t, c]
            for tie in range(crossing):
                a, b, r = one[tie], other[tie], ratio[tie]
                if factors[a, c] < factors[b, c]:
                    a, b = b, a
                excess = factors[a, c] - r * factors[b, c]
                if excess > 0:
                    high[active], low[active], tight[active] = a, b, r
                    active += 1
                    stretched += stiff * excess * excess
                    residual[a] -= stiff * excess
                    residual[b] += stiff * excess * r
                    curvature[a, c] += stiff
                    curvature[b, c] += stiff * r * r
            if cost + stretched > last and length > 1e-3:
                length /= 2
                for t in range(count):
                    factors[t, c] -= length * step[t]
                continue
            if taken == steps or cost + stretched >= last * (1 - 1e-7):
                break
            last, length, taken = cost + stretched, 1.0, taken + 1

            size = 0.0
            for t in range(count):
                step[t], direction[t] = 0.0, residual[t] / curvature[t, c]
                size += residual[t] * direction[t]
            enough = 1e-6 * size
            for _ in range(_MOST_GRADIENTS):
                if size <= enough:
                    break
                for t in range(count):
                    product[t] = weight[t, c] * direction[t]
                for tie in range(active):
                    pull = stiff * (direction[high[tie]] - tight[tie] * direction[low[tie]])
                    product[high[tie]] += pull
                    product[low[tie]] -= pull * tight[tie]
                bend, before = 0.0, size
                for t in range(count):
                    bend += direction[t] * product[t]
                size = 0.0
                for t in range(count):
                    step[t] += before / bend * direction[t]
                    residual[t] -= before / bend * product[t]
                    size += residual[t] ** 2 / curvature[t, c]
                for t in range(count):
                    direction[t] = residual[t] / curvature[t, c] + size / before * direction[t]
            for t in range(count):
                factors[t, c] += step[t]
        strain += stretched
    return curvature, strain
