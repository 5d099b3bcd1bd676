"""Sudden jumps in a place's claims or costs: a storm, a fire, one very large loss.

This is Conger's (1987) catastrophe screen, with a probability in place of a verdict. Each cell is
compared with what its unit's other periods and its neighbours predict. The log of that ratio is
either ordinary, from chance and weather, or an event's, which may be of any size. Bayes' rule
weighs the two, and a cell that is an event with probability 0.7 keeps 0.3 of its weight.

Events are rare, except beside other events. The predictions, the size of ordinary weather and the
neighbours' probabilities all depend on the result, so the screen is repeated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoterr.core.arrays import ratio
from geoterr.credibility.variances import variance_components
from geoterr.models.field import row_standardized
from geoterr.models.forecast.components import Dispersion
from geoterr.models.forecast.panel import LOCAL_VARIANCE, SOME_WEATHER, Panel

# Before its claims are seen, about one book in ten has an event.
_RARITY = 0.1
# The variance of the log of an event's jump: fourfold is usual.
_EVENT_VARIANCE = 2.0
# Claim sizes with a coefficient of variation of 5 are about as wild as they come. With none of
# their spread counted as hidden, the error on one simulated year of heavy tails is 70% larger.
_MOST_HIDDEN = 25.0
# Of the screen, and of passing the evidence from neighbour to neighbour.
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The user's say: cells that are events, cells whose event is none, and whether to look."""

    declared: np.ndarray
    cleared: np.ndarray
    search: bool = True


@dataclass(frozen=True, eq=False)
class Screen:
    """Each cell's `probability` of being an event, and its predicted `rate` if it is none.

    It is `overruled` if the user had it leave jumps in.
    """

    probability: np.ndarray
    rate: np.ndarray
    dispersion: float
    overruled: bool = False

    @property
    def events(self) -> np.ndarray:
        """The cells that are more likely events than not."""
        return self.probability > 0.5


def screen(
    panel: Panel, adjacency: sparse.csr_array, belief: Dispersion, verdicts: Verdicts
) -> Screen:
    declared, around = verdicts.declared & (panel.base > 0), row_standardized(adjacency)
    probability = declared.astype(float)
    rare = _RARITY / np.count_nonzero(panel.base)
    chance, weather = belief.least + belief.usual, 0.0
    for turn in range(_ROUNDS):
        jumps, before = _Jumps(panel, probability, adjacency, chance), probability
        if verdicts.search:
            # Each round starts afresh, or a region's bad year would go on vouching for itself.
            probability = declared.astype(float)
            alone = rare * jumps.likelihood_ratio(chance, weather + SOME_WEATHER)
            # Costs have little weather, so beside an event any rise beyond it will do.
            beside = jumps.likelihood_ratio(chance, weather + SOME_WEATHER * panel.counts)
            for _ in range(_ROUNDS):
                odds = alone + beside * (around @ probability)
                probability = np.maximum(odds / (1 + odds), declared)
        # A storm's edge is no sample of ordinary weather either.
        ordinary = probability + around @ probability < 0.5
        chance, weather = jumps.ordinary_variances(ordinary, belief)
        if turn and np.abs(probability - before).max() < 0.01:
            break
    likely = probability > 0.5
    cleared = _grow(verdicts.cleared & likely, likely, adjacency)
    cleared |= verdicts.cleared | (adjacency @ cleared > 0) & ~likely
    dispersion = chance if panel.counts else jumps.cost_dispersion(~likely, belief)
    overruled = not verdicts.search or bool((cleared & likely).any())
    return Screen(np.maximum(probability * ~cleared, declared), jumps.rate, dispersion, overruled)


def _grow(cells: np.ndarray, within: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """`cells`, and all of `within` that is joined to them in their period."""
    while (reached := within & ~cells & (adjacency @ cells > 0)).any():
        cells = cells | reached
    return cells


class _Jumps:
    """Each cell over its prediction."""

    def __init__(
        self, panel: Panel, probability: np.ndarray, adjacency: sparse.csr_array, dispersion: float
    ) -> None:
        self._panel = panel
        ordinary = panel.scaled(1 - probability)
        rate, own = ordinary.rough_rate(adjacency, dispersion, of_other_periods=True)
        self.rate = ordinary.level * rate
        expected = panel.base * self.rate
        self._seen = expected > 0
        self._claims = expected if panel.counts else panel.base * self._seen
        self._jumps = ratio(panel.amount, expected, 0)
        claims = ordinary.claims_at(rate)
        # The prediction has its own errors, from the other periods' chance and from the neighbours.
        self._others = ratio(own**2, claims.sum(axis=1, keepdims=True) - claims, 0)
        self._borrowed = (1 - own) ** 2

    def likelihood_ratio(self, chance: float, weather: float) -> np.ndarray:
        """How much likelier each cell's jump is in an event than without; 0 if it has not risen."""
        claims, jump = self._claims, self._jumps / self._confirmed(chance)
        if not self._panel.counts and claims.any():
            # A large claim is judged as if it fell in a cell of at least the typical size.
            # Otherwise only small units would lose theirs, and thin regions would look cheap.
            claims = np.maximum(claims, np.average(claims, weights=claims))
            jump = 1 + (jump - 1) * self._claims / claims
        risen = jump > 1 + 1e-4
        claims, jump = claims[risen], jump[risen]
        size = np.log(jump)
        misfit = jump * size + 1 - jump if self._panel.counts else jump - 1 - size
        # Chance is skewed. This is the normal variance that would make the jump as unlikely.
        variance = chance * (size**2 / (2 * claims * misfit) + self._others[risen])
        variance += weather + LOCAL_VARIANCE * self._borrowed[risen]
        wider = variance + _EVENT_VARIANCE
        log_ratio = (size**2 * (1 / variance - 1 / wider) + np.log(variance / wider)) / 2
        likelier = np.zeros(risen.shape)
        likelier[risen] = np.exp(np.minimum(log_ratio, 50))
        return likelier

    def _confirmed(self, prior: float) -> np.ndarray:
        """How much of a jump another period shows too: the next or last, if they have an order."""
        shown = (self._claims * self._jumps + prior) / (self._claims + prior)
        periods = range(shown.shape[1])
        apart = np.abs(np.subtract.outer(periods, periods))
        witnesses = apart > 0 if self._panel.times is None else apart == 1
        return np.column_stack([shown[:, row].max(axis=1, initial=1) for row in witnesses])

    def ordinary_variances(self, ordinary: np.ndarray, belief: Dispersion) -> tuple[float, float]:
        """Those of chance, for one claim, and of weather."""
        used = self._seen & ordinary
        terms = np.column_stack([1 / self._claims[used] + self._others[used], np.ones(used.sum())])
        chance, weather = variance_components((self._jumps[used] - 1) ** 2, terms)
        # Taking out the largest claims must not make the next largest look rare.
        return max(chance, belief.least if self._panel.counts else belief.usual), weather

    def cost_dispersion(self, ordinary: np.ndarray, belief: Dispersion) -> float:
        """The variance of one claim's cost, for where periods cannot show it.

        Most small cells happen to lack the large claims, which then pass for real differences
        between the large cells. The heavier the tail, the more of those is counted as chance.
        """
        used = self._seen & ordinary
        squares = (self._jumps[used] - 1) ** 2
        if belief.measured or not squares.any():
            return belief.usual
        chance, real = self.ordinary_variances(ordinary, belief)
        # This is 1 for normal misses.
        tail = max(np.var(squares / (chance / self._claims[used] + real)) / 2, 1)
        return chance + min(real * (1 - 1 / tail) * self._claims[used].mean(), _MOST_HIDDEN)
