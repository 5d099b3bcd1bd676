"""Conger's ladder: territories between fixed breakpoints of the index."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.settings import require_amount, require_count
from geoterr.errors import InputError, counted, listing
from geoterr.indices.index import Index
from geoterr.territories.constraints import TOLERANCE, SumLimit
from geoterr.territories.grouping import DECIMALS, BaseGrouping, without_noise
from geoterr.territories.measures import territory_means
from geoterr.territories.plan import Plan

_PAPER_STEP, _PAPER_REACH = 1.06, 7
# More rungs than this come from a mistyped step, such as 1.00006.
_MOST_REACH = 5_000
# The top breakpoint must be a float, and those end at about e to the power 709.
_MOST_LOG = 700


@dataclass(frozen=True)
class Ladder(BaseGrouping):
    """Territories between breakpoints at the powers of `step` (Conger 1987, Exhibit 5).

    A territory's number is its rung, counted from the bottom, so it means the same range of
    the index in every study, and an empty rung leaves a gap in the numbering. A unit exactly on
    a breakpoint takes the rung above it.

    Parameters
    ----------
    step : float
        The ratio of one breakpoint to the last.
    reach : int, optional
        The breakpoints are ``step**-reach`` to ``step**reach``. By default 7, as in the paper,
        or for a finer step as many as span the paper's range of 0.665 to 1.504.
    breakpoints : sequence of float, optional
        Your own breakpoints, ascending, in place of `step` and `reach`.
    pinned : sequence
        Units kept in territories of their own, numbered after the top rung in the order given.
        An item is an id, or a list of ids that share a territory. Floors do not apply to them.
    min_exposure, min_claims, min_area : float
        The least exposure, claims and square miles of land in a territory. A rung that falls
        short joins the nearer of the occupied rungs beside it.
    min_units : int
        The fewest units in a territory.
    floors : dict
        The least sum of any other column of the units, as ``{"population": 5000}``.
    within : str, optional
        A column of the units, such as the state, each of whose regions has a ladder of its own.
        Territory 308 is then rung 8 in the third region by name.
    """

    name: ClassVar[str] = "Ladder"

    step: float = _PAPER_STEP
    _: KW_ONLY
    reach: int | None = None
    breakpoints: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.step, list | tuple | np.ndarray):
            raise InputError(
                "Give your own breakpoints as Ladder(breakpoints=[...]) (--breakpoints)."
            )
        require_amount("step (1.06 makes rungs 6% apart)", self.step, above=1)
        if self.reach is not None:
            require_count("reach", self.reach, least=0)
        if self.breakpoints is not None:
            object.__setattr__(self, "breakpoints", _tidy_breakpoints(self.breakpoints))
            if self.reach is not None or self.step != _PAPER_STEP:
                raise InputError("breakpoints replace step and reach. Give one or the other.")
        elif self._reach() > _MOST_REACH or self._reach() * math.log(self.step) > _MOST_LOG:
            raise InputError(
                f"A step of {self.step:g} that reaches {self._reach():,} rungs from 1 is more "
                "than a ladder can hold. Use a step such as 1.06, or a smaller reach."
            )
        super().__post_init__()

    @property
    def rungs(self) -> int:
        return len(self.cuts()) + 1

    def group(self, index: Index) -> Plan:
        """Put each unit on the rung of its index."""
        plan = super().group(index)
        free = self.constraints.free(plan.territory.index)
        # Gaps and merged rungs are what a ladder is expected to have: notes, but not warnings.
        if self.within is not None:
            return plan
        remarks = _numbering_notes(self._rung_of(index)[free], plan.territory[free])
        return replace(plan, notes=(*plan.notes, *remarks))

    def assign(self, index: Index, free: np.ndarray, notes: Notes) -> np.ndarray:
        rung, units = self._rung_of(index)[free], index.units[free]
        floors = self.constraints.limits(index, free, notes)
        if floors and free.any():
            rung = _join_thin_rungs(rung, units, floors)
        if rung.nunique() == 1 and len(rung) > 1:
            notes.add(
                f"The index runs only from {units['index'].min():.3f} to "
                f"{units['index'].max():.3f}, and the ladder puts all of it in one territory."
            )
        return rung.to_numpy()

    def assign_within(
        self, index: Index, free: np.ndarray, regions: np.ndarray, notes: Notes
    ) -> np.ndarray:
        rung, units = self._rung_of(index)[free], index.units[["index", "exposure"]][free]
        floors = self.constraints.limits(index, free, notes)

        def divide(among: np.ndarray) -> np.ndarray:
            if not floors:
                return rung[among].to_numpy()
            own = [floor.among(among) for floor in floors]
            joined = _join_thin_rungs(rung[among], units[among], own)
            if not joined.equals(rung[among]):
                notes.explain("Rungs that fell short of a floor were merged with one beside them.")
            return joined.to_numpy()

        return self.region_by_region(index, free, regions, divide)

    def describe_method(self) -> str:
        cuts = self.cuts()
        if self.breakpoints is None:
            where = f"the powers of {self.step:g} from {cuts[0]:.3f} to {cuts[-1]:.3f}"
        else:
            where = listing((f"{cut:g}" for cut in cuts), 30)
        each = "" if self.within is None else f" {self.within} and then by"
        return (
            f"Units are ranked by their index and divided at {where}, after Conger (1987). "
            f"Territories are numbered by{each} rung from the lowest, and need not be contiguous."
        )

    def _rung_of(self, index: Index) -> pd.Series:
        values = without_noise(index.units["index"])
        return pd.Series(np.searchsorted(self.cuts(), values, side="right") + 1, values.index)

    def _reach(self) -> int:
        if self.reach is not None:
            return self.reach
        return max(_PAPER_REACH, round(_PAPER_REACH * math.log(_PAPER_STEP, self.step)))

    def cuts(self) -> np.ndarray:
        """The breakpoints in use: rung 1 lies below the first, and rung 2 starts at it."""
        if self.breakpoints is not None:
            return np.round(self.breakpoints, DECIMALS)
        return np.round(float(self.step) ** np.arange(-self._reach(), self._reach() + 1), DECIMALS)


def _tidy_breakpoints(given: object) -> tuple[float, ...]:
    points = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not points:
        raise InputError(f"breakpoints must be a list such as [0.9, 1.0, 1.2], not {given!r}.")
    for point in points:
        require_amount("Each breakpoint", point, above=0)
    if (np.diff(points) <= 0).any():
        raise InputError(f"breakpoints must ascend, each given once: {listing(points, 20)}.")
    return tuple(float(point) for point in points)


def _numbering_notes(rung: pd.Series, territory: pd.Series) -> Notes:
    notes = Notes()
    if len(moves := territory[territory != rung].groupby(rung).first()):
        pairs = listing((f"{old} joined {new}" for old, new in moves.items()), 20)
        notes.add(f"Rungs that fell short of a floor were merged: {pairs}.")
    if empty := sorted(set(range(1, max(territory, default=0))) - set(territory)):
        notes.add(
            "Territories carry the numbers of their rungs, so the numbering skips "
            f"{counted(len(empty), 'empty rung')} ({listing(empty, 10)})."
        )
    return notes


def _join_thin_rungs(rung: pd.Series, units: pd.DataFrame, floors: list[SumLimit]) -> pd.Series:
    """Join the thinnest rung to the nearer one beside it, until every floor holds."""
    for floor in floors:
        if floor.excess(total := floor.amounts.sum()) > 0:
            raise InputError(
                f"{floor.name} is {floor.bound:,.10g}, but the units on the ladder have only "
                f"{total:,.6g} in all. Lower it."
            )
    filled = pd.DataFrame({floor.name: floor.amounts / floor.bound for floor in floors}, rung.index)
    filled = filled.groupby(rung).sum().rename(index=int)
    joined = rung.copy()
    while (fill := filled.min(axis=1)).min() < 1 - TOLERANCE:
        thin, place = fill.idxmin(), int(fill.argmin())
        means = territory_means(units["index"], units["exposure"], joined)
        beside = means.iloc[max(place - 1, 0) : place + 2].drop(thin)
        target = (beside - means[thin]).abs().idxmin()
        filled.loc[target] += filled.loc[thin]
        filled = filled.drop(thin)
        joined[joined == thin] = target
    return joined
