"""Conger's two caps on a revision: which units go back towards where they stand today.

The new territories are lined up by relativity, and a unit's *place* is its territory's position
in that line. Its *home* is the place that succeeds its current territory. A cap on increases has
two tools. A unit that has moved up and would rise too far steps back towards home. A unit that
would rise too far even at home cannot be helped so, and its territory's factors are held down
instead. A cap on decreases is the same, the other way up. Each move changes the means, so
forecasts of the rates and moves alternate until nothing moves.
"""

import numpy as np
import pandas as pd

from geoterr.core.graphs import pieces
from geoterr.rating.revision.guard import Guard, least_of_each, made_whole
from geoterr.rating.revision.in_force import InForce
from geoterr.rating.revision.rates import Caps, Forecast, Forecaster
from geoterr.rating.revision.succession import line_up
from geoterr.territories.constraints import TOLERANCE
from geoterr.territories.plan import Plan

# A plan in force with this many pieces to a territory was not drawn to be contiguous.
_FRAGMENTED = 2


class Capper:
    """Moves units back towards where they stand today.

    The working arrays hold the places of the units that are not pinned. Steps are counted from
    a unit's `origin`. Its `home` is the same, unless contiguity forbids it or the unit was
    moved `by_hand`, and so stays. Every move is towards home, so the process always ends.
    """

    def __init__(
        self,
        plan: Plan,
        old: InForce,
        free: np.ndarray,
        by_hand: np.ndarray,
        small: float,
        balance_by: str | None,
    ) -> None:
        large = (plan.index.units["exposure"].to_numpy() >= small) & ~by_hand
        self._forecaster = Forecaster(plan, old, large, balance_by)
        self.guard = Guard(plan, free, self._forecaster.region[free])
        pairs, regions = self.guard.pairs, self.guard.regions
        self.lineup = lineup = line_up(plan, old.units, free, pairs, regions)
        self._plan, self._free = plan, free
        self._large = self._forecaster.large[free]
        self.indicated = lineup.places(plan.territory[free])
        home = lineup.places(old.units["territory"][free].map(lineup.homes))
        if len(home):
            # A current territory may cross a border that the new ones keep to.
            home[lineup.regions[home] != regions] = -1
        self._stuck_groups: set[tuple[int, int]] = set()
        if pairs is not None:
            home = _spread(home, *pairs)
        self.origin = self.home = np.where(home < 0, self.indicated, home)
        # Sending others home cannot mend contiguity if the plan in force has none to speak of.
        self._homes_fragmented = pairs is not None and (
            pieces(self.home, *pairs).max(initial=0) >= _FRAGMENTED * len(lineup.territories)
        )
        if pairs is not None and not self._homes_fragmented:
            # A unit that has gone, or is now pinned, may have cut a current territory in two.
            self.home = made_whole(self.origin, *pairs)
        self._by_hand = by_hand[free]
        self.home = np.where(self._by_hand, self.indicated, self.home)

    def territory(self, place: np.ndarray) -> pd.Series:
        return pd.Series(self._numbers(place), self._plan.territory.index)

    def one_step(self, place: np.ndarray) -> np.ndarray:
        """The rule of 1986: a move of one step is not made, and a longer one is cut to one."""
        steps = place - self.origin
        wanted = np.where(self._by_hand, place, self.origin + np.sign(steps) * (np.abs(steps) > 1))
        # By way of home, so that a unit which cannot take its one step takes none.
        return self.guard.move(self.guard.move(place, self.home), wanted)

    def limit_changes(self, place: np.ndarray, caps: Caps) -> np.ndarray:
        """The rule of 1982 and 1984: a unit whose rate would change too far steps back.

        In the rates that are charged, making up for territories that are held down takes no
        unit over the cap. With those rates alone, one newcomer with a low current rate would
        seem within the cap, and would hold down its whole territory instead of stepping back.
        So a first pass lets each territory rise by the cap on average, which shows up such units
        and sends them back. The second pass uses the rates that are charged.
        """
        self._stuck_groups.clear()
        for on_average in (True, False):
            while not np.array_equal(after := self._round(place, caps, on_average), place):
                place = after
        return place

    def rates(self, place: np.ndarray, caps: Caps, on_average: bool = False) -> Forecast:
        beyond_home = np.zeros(len(self._free), dtype=np.int64)
        beyond_home[self._free] = place - self.home
        return self._forecaster.forecast(self._numbers(place), beyond_home, caps, on_average)

    def _numbers(self, place: np.ndarray) -> np.ndarray:
        numbers = self._plan.territory.to_numpy(copy=True)
        numbers[self._free] = self.lineup.territories[place]
        return numbers

    def _round(self, place: np.ndarray, caps: Caps, on_average: bool) -> np.ndarray:
        rates = self.rates(place, caps, on_average)
        change = rates.change[self._free]
        over = (1 + change > caps.highest + TOLERANCE) & (place > self.home)
        over |= (1 + change < caps.lowest - TOLERANCE) & (place < self.home)
        after = self._towards_home(place, over)
        if np.array_equal(after, place):
            after = self._home_with_others(place, over)
        shortfall, region = rates.shortfall[self._free], self._forecaster.region[self._free]
        for number in np.unique(region[shortfall != 0]):
            if np.array_equal(after, place):
                among = region == number
                after = self._recover(place, change, among, shortfall[among][0])
        return after

    def _home_with_others(self, place: np.ndarray, movers: np.ndarray) -> np.ndarray:
        """The last resort, tried once for each group of movers with one place and one home."""
        if self._homes_fragmented:
            return place
        movers = movers & self._large
        groups = set(zip(place[movers].tolist(), self.home[movers].tolist(), strict=True))
        for start, home in sorted(groups - self._stuck_groups):
            group = movers & (place == start) & (self.home == home)
            after = self.guard.move_with_others(place, group, self.home)
            if group.any() and np.array_equal(after, place):
                self._stuck_groups.add((start, home))
            place = after
        return place

    def _recover(
        self, place: np.ndarray, change: np.ndarray, among: np.ndarray, shortfall: float
    ) -> np.ndarray:
        """Where capped rises cannot pay for the cuts, the deepest cuts step back too.

        Where capped cuts cannot give back the rises, `shortfall` is negative and the rises do.
        """
        sign = np.sign(shortfall)
        away, cut = among & (sign * (self.home - place) > 0), -sign * change
        fallers = np.flatnonzero(away & (cut > 0))
        fallers = fallers[np.argsort(-cut[fallers], kind="stable")]
        lost = np.cumsum((self._forecaster.premium[self._free] * cut)[fallers])
        deepest = np.zeros(len(place), dtype=bool)
        deepest[fallers[: np.searchsorted(lost, abs(shortfall)) + 1]] = True
        for move in (self._towards_home, self._home_with_others):
            for movers in (deepest, away):
                if not np.array_equal(after := move(place, movers), place):
                    return after
        return place

    def _towards_home(self, place: np.ndarray, movers: np.ndarray) -> np.ndarray:
        if self.guard.pairs is None and self.lineup.basis != "overlap":
            return self.guard.move(place, place + movers * np.sign(self.home - place))
        # The next territory in order is seldom next door: try home, then an adjoining one.
        after = self.guard.move(place, np.where(movers, self.home, place))
        if self.guard.pairs is None or not np.array_equal(after, place):
            return after
        tail, head = self.guard.pairs
        start, offered, home = place[tail], place[head], self.home[tail]
        # The place offered lies between the unit's own and its home, or is its home.
        nearer = movers[tail] & (offered != start) & ((offered - start) * (offered - home) <= 0)
        unit, offered = tail[nearer], offered[nearer]
        first = least_of_each(unit, np.abs(offered - home[nearer]))
        wanted = place.copy()
        wanted[unit[first]] = offered[first]
        return self.guard.move(place, wanted)


def _spread(home: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Give new units a neighbour's home, so that they can follow it and keep a territory whole."""
    home = home.copy()
    while (beside := (home[tail] < 0) & (home[head] >= 0)).any():
        np.maximum.at(home, tail[beside], home[head[beside]])
    return home
