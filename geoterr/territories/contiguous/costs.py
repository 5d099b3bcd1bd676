"""What a border costs, scaled to the map at hand so that one default suits every map.

The search lowers the sum of squares plus a charge for borders. To put the two on one scale, a
quick trial plan is drawn with no charge, and a split pair of neighbours is priced so that the
trial's borders would cost a quarter of the variance left within it. A trial with a variance of
0.2 and 500 split pairs thus gives 0.25 × 0.2 ÷ 500 = 0.0001 a pair.

On a noisy index the trial is ragged, and its long border would make pairs cheap just where they
should be dear. So the price is at least one that grows with the trial's border, against that of
k plain shapes.
"""

from dataclasses import dataclass

import numpy as np

from geoterr.territories.contiguous.merging import coarsen, merge
from geoterr.territories.contiguous.network import Ints, Network

# At compactness 1, the trial plan's borders cost this share of the variance within it.
_BORDER_SHARE = 0.25
# A map of about this many units has little room to straggle, and pays half the price.
_FEW_UNITS = 50
# k plain shapes split about this × mean neighbours × √(units × k) pairs.
_PLAIN_BORDER = 0.78
# The price of a split pair is flat up to this share of the plain border, and then climbs.
_KNEE = 0.85
# This × the variance ÷ all touching pairs is more than a tendril gains by chasing noise.
_NOISE_PRICE = 3.5
# Annealing needs some heat even when borders are free: that of this compactness.
_LEAST_HEAT = 0.3
# Trial plans are drawn on a coarse map, for speed, with enough nodes to shape each territory.
_TRIAL_NODES, _TRIAL_NODES_EACH = 2_000, 30
# Merging alone meets limits clumsily, and leaves about this many times the variance they force.
_CLUMSINESS = 3
# Stands in for a variance of 0, so that a flat index still has prices and temperatures.
_NO_VARIANCE = 1e-10


def _plain_border(network: Network, k: int) -> float:
    return max(_PLAIN_BORDER * 2 * len(network.links) * np.sqrt(k / len(network)), 1)


def tidy_border(network: Network, k: int) -> float:
    """The most split pairs at which k territories still count as plain shapes."""
    return _KNEE * _plain_border(network, k)


@dataclass(frozen=True)
class Costs:
    """The sum of squares plus a charge for borders, which climbs once they grow ragged.

    Attributes
    ----------
    base_price : float
        The price of one split pair in a plan whose border is `plain_border` long.
    heat : float
        The scale of the lowest temperatures: the base price, unless that is next to nothing.
    territory_cost : float
        The cost of a typical territory: the scale of the highest temperatures, and of the
        first penalty on a shortfall.
    plain_border : float
        The split pairs among k plain shapes. The price rises with the cube of the border's ratio
        to this, or a noisy index would be fitted by territories woven together like lace.
    """

    base_price: float
    heat: float
    territory_cost: float
    plain_border: float

    @classmethod
    def measure(cls, network: Network, k: int, compactness: float) -> "Costs":
        """Take the scales from quick trial plans, which are the same for every seed."""
        rng, count = np.random.default_rng(0), len(network)
        nodes = max(_TRIAL_NODES, _TRIAL_NODES_EACH * k)
        levels = coarsen(network, np.zeros(count, np.intp), nodes, _NO_VARIANCE / count, rng)
        top = levels[-1].network
        free = merge(top, k, 0.0, np.ones(len(top)))
        limited = merge(top, k, 1.0, np.ones(len(top))) if len(network.needs) else free
        for level in reversed(levels):
            free, limited = free[level.of_finer], limited[level.of_finer]
        forced = network.variance(limited) / _CLUMSINESS
        variance = max(network.variance(free), forced, _NO_VARIANCE)
        plain = _plain_border(network, k)
        border = max(network.border(free), 1)
        # A ragged trial plan betrays a noisy index, which needs a higher price to stay tidy.
        against_noise = min(
            _BORDER_SHARE * border / plain**2, _NOISE_PRICE / max(len(network.links), 1)
        )
        share_per_pair = max(_BORDER_SHARE / border, against_noise)
        price = variance * share_per_pair * count / (count + _FEW_UNITS)
        typical = max(variance, compactness * price * min(border, plain)) / k
        return cls(compactness * price, max(compactness, _LEAST_HEAT) * price, typical, plain)

    def price(self, border: float) -> float:
        """What one more split pair costs in a plan that has `border` of them."""
        return self.base_price * max(border / self.plain_border, _KNEE) ** 3

    def charge(self, border: float) -> float:
        """What a plan pays for `border` split pairs."""
        length = border / self.plain_border
        # The integral of `price`: a straight line up to the knee, and a fourth power beyond it.
        charged = length * _KNEE**3 if length <= _KNEE else (length**4 + 3 * _KNEE**4) / 4
        return self.base_price * self.plain_border * charged

    def score(self, network: Network, labels: Ints, other_border: float = 0) -> tuple[float, float]:
        """Shortfall, then cost: lower is better. `other_border` is that outside the network."""
        charge = self.charge(network.border(labels) + other_border)
        return float(network.shortfalls(labels).sum()), network.variance(labels) + charge
