"""Conger's two caps on a revision, and the rebalancing that keeps the overall rate level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoterr.territories.floors import TOLERANCE
from geoterr.territories.guard import Guard
from geoterr.territories.measures import territory_means
from geoterr.territories.plan import Plan
from geoterr.territories.succession import Scale


@dataclass(frozen=True)
class Rates:
    """Relativities by territory, those that a cap holds down, and any premium still lacking."""

    relativity: pd.Series
    held: pd.Index
    shortfall: float


class Capper:
    """Moves units back towards where they stand today.

    The working arrays hold the *places* on the scale of the units that are not pinned. Every
    move is towards the unit's home, so the process always ends.
    """

    def __init__(self, plan: Plan, current: pd.DataFrame, scale: Scale, free: np.ndarray) -> None:
        self._plan, self._scale, self._free = plan, scale, free
        self._current = current["relativity"]
        self._exposure = plan.index.units["exposure"]
        self.guard = Guard(plan, free)
        self.indicated = scale.places(plan.territory[free])
        home = scale.places(current["territory"][free].map(scale.homes))
        # A new unit has nowhere to go back to.
        self.home = np.where(home < 0, self.indicated, home)

    def territory(self, place: np.ndarray) -> pd.Series:
        territory = self._plan.territory.copy()
        territory[self._free] = self._scale.territories[place]
        return territory

    def one_step(self, place: np.ndarray) -> np.ndarray:
        """The rule of 1986: a move of one step is not made, and a longer one is cut to one."""
        steps = place - self.home
        wanted = self.home + np.sign(steps) * (np.abs(steps) > 1)
        # By way of home, so that a unit which cannot take its one step takes none.
        return self.guard.move(self.guard.move(place, self.home), wanted)

    def limit_increases(self, place: np.ndarray, cap: float) -> np.ndarray:
        """The rule of 1982 and 1984: a unit whose rate would rise too far steps back."""
        while True:
            rates = self.rates(place, cap)
            change = (self.territory(place).map(rates.relativity) / self._current - 1).to_numpy()
            change = change[self._free]
            after = self._towards_home(place, (change > cap + TOLERANCE) & (place > self.home))
            if rates.shortfall and np.array_equal(after, place):
                after = self._recover(place, change, rates.shortfall)
            if np.array_equal(after, place):
                return place
            place = after

    def rates(self, place: np.ndarray, cap: float | None) -> Rates:
        """Each territory's mean, scaled so that the continuing units pay in all what they do now.

        A unit that has not moved up cannot be helped by moving back, so the cap holds down its
        territory's relativity instead, and the other territories make up the difference.
        """
        territory = self.territory(place)
        means = territory_means(self._plan.values, self._exposure, territory)
        weight = self._exposure.where(self._current.notna(), 0.0).groupby(territory).sum()
        level = float((self._exposure * self._current).sum())
        ceiling = pd.Series(np.inf, means.index)
        if cap is not None:
            current = self._current.copy()
            current.iloc[np.flatnonzero(self._free)[place > self.home]] = np.nan
            ceiling = (current.groupby(territory).min() * (1 + cap)).fillna(np.inf)
        held, factor = pd.Series(False, means.index), 1.0
        while (base := (weight * means)[~held].sum()) > 0:
            factor = (level - (weight[held] * ceiling[held]).sum()) / base
            if not (newly := ~held & (factor * means > ceiling * (1 + 1e-12))).any():
                break
            held |= newly
        relativity = (factor * means).where(~held, ceiling)
        shortfall = level - float(weight @ relativity)
        return Rates(relativity, means.index[held], shortfall * (shortfall > TOLERANCE * level))

    def _recover(self, place: np.ndarray, change: np.ndarray, shortfall: float) -> np.ndarray:
        """Where capped rises cannot pay for the cuts, the deepest cuts step back too."""
        fallers = np.flatnonzero((place < self.home) & (change < 0))
        fallers = fallers[np.argsort(change[fallers], kind="stable")]
        premium = (self._exposure * self._current).to_numpy()[self._free]
        lost = np.cumsum(-(premium * change)[fallers])
        for chosen in (fallers[: np.searchsorted(lost, shortfall) + 1], place < self.home):
            movers = np.zeros(len(place), dtype=bool)
            movers[chosen] = True
            if not np.array_equal(after := self._towards_home(place, movers), place):
                break
        return after

    def _towards_home(self, place: np.ndarray, movers: np.ndarray) -> np.ndarray:
        if self.guard.pairs is None:
            return self.guard.move(place, place + movers * np.sign(self.home - place))
        # The next territory in order is seldom next door: try home, then an adjoining one.
        after = self.guard.move(place, np.where(movers, self.home, place))
        if not np.array_equal(after, place):
            return after
        tail, head = self.guard.pairs
        start, offered, home = place[tail], place[head], self.home[tail]
        nearer = movers[tail] & (offered != start) & ((offered - start) * (offered - home) <= 0)
        unit, offered = tail[nearer], offered[nearer]
        order = np.lexsort((np.abs(offered - home[nearer]), unit))
        first = order[np.unique(unit[order], return_index=True)[1]]
        wanted = place.copy()
        wanted[unit[first]] = offered[first]
        return self.guard.move(place, wanted)
