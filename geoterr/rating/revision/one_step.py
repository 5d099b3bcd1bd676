"""How many steps each unit moves in a revision, and Conger's rule of 1986, which allows one.

The new territories are lined up by relativity, and a unit's *place* is its territory's position in
that line. Its *origin* is the place that succeeds its current territory.
"""

import numpy as np
import pandas as pd

from geoterr.core.graphs import Pairs, pairs_within, pieces
from geoterr.core.notes import Notes
from geoterr.rating.revision.succession import line_up
from geoterr.territories.constraints import Connected, Within
from geoterr.territories.enclaves import Borders, NoEnclaves
from geoterr.territories.measures import count_pieces
from geoterr.territories.plan import Plan, moved_by_hand

# In sizing a territory's pieces, a unit that has just moved in counts for so little that any
# piece with a unit of long standing is the larger.
_NEWCOMER = 1e-9
# A plan in force with this many pieces to a territory was not drawn to be contiguous.
_FRAGMENTED = 2


class Places:
    """A plan's units against their `current` territories. Arrays hold those that are `free`.

    `balanced` numbers the regions that keep their own premium, which no unit may leave.
    """

    def __init__(self, plan: Plan, current: pd.DataFrame, balanced: np.ndarray) -> None:
        self._plan, self.by_hand = plan, moved_by_hand(plan)
        territory = plan.territory
        # A territory that was made by hand is kept whole, like a pinned one.
        free = plan.constraints.free(territory.index) & np.isin(territory, territory[~self.by_hand])
        self.free, self.guard = free, Guard(plan, free, balanced[free])
        pairs, regions = self.guard.pairs, self.guard.regions
        self.lineup = lineup = line_up(plan, current, free, pairs, regions)
        self._indicated = lineup.places(territory[free])
        origin = lineup.places(current["territory"][free].map(lineup.homes))
        if len(origin):
            # A current territory may cross a border that the new ones keep to.
            origin[lineup.regions[origin] != regions] = -1
        if pairs is not None:
            origin = _spread(origin, *pairs)
        self._origin = np.where(origin < 0, self._indicated, origin)

    def steps(self, territory: pd.Series) -> pd.Series:
        """How many places each unit is above its origin, when it is in `territory`."""
        steps = pd.Series(0, territory.index, dtype="Int64")
        steps[self.free] = self.lineup.places(territory[self.free]) - self._origin
        return steps

    def one_step(self) -> pd.Series:
        """The territories if a move of one step is not made, and a longer one is cut to one."""
        place, origin, pairs = self._indicated, self._origin, self.guard.pairs
        steps, home = place - origin, origin
        most_pieces = _FRAGMENTED * len(self.lineup.territories)
        if pairs is not None and pieces(origin, *pairs).max(initial=0) < most_pieces:
            # A unit that has gone, or is now pinned, may have cut a current territory in two.
            home = _made_whole(origin, *pairs)
        wanted = origin + np.sign(steps) * (np.abs(steps) > 1)
        # By way of home, so that a unit which cannot take its one step takes none.
        for goal in (home, wanted):
            place = self.guard.move(place, np.where(self.by_hand[self.free], self._indicated, goal))
        territory = self._plan.territory.copy()
        territory[self.free] = self.lineup.territories[place]
        return territory


class Guard:
    """A plan's floors, ceiling and contiguity, over the units that are not pinned.

    `pairs` are the neighbours that may share a territory, or None if contiguity is not asked for.
    `regions` number the areas that no territory may cross, those `balanced` apart among them.
    """

    def __init__(self, plan: Plan, free: np.ndarray, balanced: np.ndarray) -> None:
        rules = plan.constraints
        self._limits = rules.limits(plan.index, free, Notes())
        borders = [balanced, *(rule.regions(plan.index, free) for rule in rules.of(Within))]
        self.regions = np.unique(np.column_stack(borders), axis=0, return_inverse=True)[1].ravel()
        self._free, self._pinned = free, -1 - plan.territory.to_numpy()
        self._borders = Borders.of(plan.index.study) if rules.of(NoEnclaves) else None
        # An edit may have made some already.
        self._enclaves = 0 if self._borders is None else len(self._borders.hosts(self._pinned))
        self.pairs: Pairs | None = None
        # Territories that were handed over in one piece each are taken to be meant so.
        if rules.of(Connected) or (
            plan.steps[0].keeps_borders
            and count_pieces(plan.index, plan.territory) == plan.territory.nunique()
        ):
            self.pairs = pairs_within(self.regions, *rules.neighbors(plan.index, free))

    def promises(self) -> str:
        """What is being kept, in words."""
        kept = [] if self.pairs is None else ["contiguity"]
        for limit in self._limits:
            kept.append("a floor" if limit.is_floor else f"the ceiling on {limit.column}")
        if self._borders is not None:
            kept.append("the rule against enclaves")
        return " or ".join(dict.fromkeys(kept))

    def move(self, before: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Make all the wanted moves at once, then take back those that break something.

        Moves that are only possible together are thus made. A territory may be emptied.
        """
        after = wanted.copy()
        while (undo := self._units_to_return(after, before)) is not None and len(undo):
            after[undo] = before[undo]
        return after

    def _units_to_return(self, after: np.ndarray, base: np.ndarray) -> np.ndarray | None:
        """Units whose return to `base` would help to mend `after`; None if nothing is broken."""
        away = after != base
        found = None if self.pairs is None else _rejoin(after, base, *self.pairs)
        if found is not None and len(found):
            return found
        # An edit may have left a territory in pieces. That must not hide a broken floor.
        returns = [] if found is None else [found]
        for limit in self._limits:
            excess = limit.excess(np.bincount(after, limit.amounts)) * (np.bincount(after) > 0)
            for broken in np.flatnonzero(excess > 0):
                left, arrived = away & (base == broken), away & (after == broken)
                units = _enough(left if limit.is_floor else arrived, limit.amounts, excess[broken])
                if limit.is_floor and not len(units):
                    # No unit that left can fill it, so those that came go back and empty it.
                    units = np.flatnonzero(arrived)
                returns.append(units)
        if not any(map(len, returns)) and self._borders is not None:
            returns += self._enclosing(after, base, self._borders)
        return np.concatenate(returns) if returns else None

    def _enclosing(self, after: np.ndarray, base: np.ndarray, borders: Borders) -> list[np.ndarray]:
        """If the moves make an enclave, those in or beside it, or else all of its host's."""
        now, before = self._pinned.copy(), self._pinned.copy()
        now[self._free], before[self._free] = after, base
        hosts = borders.hosts(now)
        if len(hosts) <= self._enclaves:
            return []
        if not (new := list(hosts.keys() - borders.hosts(before).keys())):
            # They are in `base` too, so no return can help.
            return [np.empty(0, dtype=np.intp)]
        inside = np.isin(now, new)
        near = inside | np.isin(before, new)
        near[borders.tail[inside[borders.head]]] = near[borders.head[inside[borders.tail]]] = True
        around = [hosts[enclave] for enclave in new]
        suspects = near, np.isin(now, around) | np.isin(before, around), now != before
        found = (np.flatnonzero((mask & (now != before))[self._free]) for mask in suspects)
        return [next(units for units in found if len(units))]


def _spread(home: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Give new units a neighbour's home, so that they can follow it and keep a territory whole."""
    home = home.copy()
    while (beside := (home[tail] < 0) & (home[head] >= 0)).any():
        np.maximum.at(home, tail[beside], home[head[beside]])
    return home


def _made_whole(places: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Give each piece that lies apart from its territory the nearest place beside it."""
    while True:
        piece = pieces(places, tail, head)
        stray = _apart(places, piece, np.bincount(piece))
        if not (border := stray[tail] & ~stray[head]).any():
            return places
        unit, offered = tail[border], places[head[border]]
        chosen = _least_of_each(piece[unit], np.abs(offered - places[unit]))
        taken = np.full(piece.max() + 1, -1)
        taken[piece[unit[chosen]]] = offered[chosen]
        places = np.where(taken[piece] < 0, places, taken[piece])


def _least_of_each(groups: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The position of the lowest score in each group."""
    order = np.lexsort((scores, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def _apart(labels: np.ndarray, piece: np.ndarray, size: np.ndarray) -> np.ndarray:
    """A mask of the units outside the largest piece of their territory."""
    owner = np.zeros(len(size), dtype=labels.dtype)
    owner[piece] = labels
    apart = np.ones(len(size), dtype=bool)
    apart[_least_of_each(owner, -size)] = False
    return apart[piece]


def _rejoin(
    after: np.ndarray, base: np.ndarray, tail: np.ndarray, head: np.ndarray
) -> np.ndarray | None:
    """Units whose return would remove or reconnect pieces that lie apart from their territory."""
    away, piece = after != base, pieces(after, tail, head)
    size = np.bincount(piece, np.where(away, _NEWCOMER, 1.0))
    if not (stray := _apart(after, piece, size)).any():
        return None
    # Pieces made only of newcomers go back first, which often rejoins what they cut off.
    if len(newcomers := np.flatnonzero(stray & (size[piece] < 1))):
        return newcomers
    return np.unique(head[stray[tail] & away[head] & (base[head] == after[tail])])


def _enough(candidates: np.ndarray, amounts: np.ndarray, needed: float) -> np.ndarray:
    """The fewest candidates whose amounts make up what is needed, or all that help."""
    among = np.flatnonzero(candidates & (amounts > 0))
    among = among[np.argsort(-amounts[among], kind="stable")]
    return among[: np.searchsorted(np.cumsum(amounts[among]), needed) + 1]
