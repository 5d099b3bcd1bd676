"""What all groupings share: the settings for floors and pins, and the way to a recorded plan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from geoterr.core.notes import Kind, Note, Notes, Origin
from geoterr.core.series import unit_regions
from geoterr.core.settings import require_amount, require_count
from geoterr.errors import InputError, listing
from geoterr.indices.index import Index
from geoterr.territories.constraints import (
    Constraint,
    Constraints,
    Pinned,
    Pins,
    SumLimit,
    Within,
    tidy_pins,
)
from geoterr.territories.factors.premium import FLAT, Book
from geoterr.territories.measures import within_share
from geoterr.territories.plan import Grouped, Plan, Step, require_index

# A share of the index. Less is hardly worth new borders.
_WORTH_REDRAWING = 0.05
# Values that agree to this many decimals differ only by the order of their arithmetic.
DECIMALS = 10


@dataclass(frozen=True, kw_only=True)
class BaseGrouping(ABC):
    """A `Grouping` that needs only a `name`, `assign` and `describe_method`.

    Parameters
    ----------
    min_exposure, min_claims, min_area : float
        The least exposure, claims and square miles of land in a territory.
    min_units : int
        The fewest units in a territory.
    floors : dict
        The least sum of any other column of the units, as ``{"population": 5000}``.
    pinned : sequence
        Units kept in territories of their own, numbered last in the order given. An item is an
        id, or a list of ids that share a territory. Floors do not apply to them.
    within : str, optional
        A column of the units, such as the county, whose borders no territory crosses.
    """

    name: ClassVar[str]

    min_exposure: float = 0
    min_claims: float = 0
    min_area: float = 0
    floors: Mapping[str, float] = field(default_factory=dict)
    pinned: Pins = ()
    min_units: int = 0
    within: str | None = None

    def __post_init__(self) -> None:
        if self.floors is not None and not isinstance(self.floors, Mapping):
            raise InputError(
                "floors must map columns to minimums, as in {'population': 5000}, not "
                f"{self.floors!r}."
            )
        require_count("min_units", self.min_units, least=0)
        if self.within is not None and not isinstance(self.within, str):
            raise InputError(f"within must be the name of a column, not {self.within!r}.")
        for floor in self._floors():
            require_amount(floor.name, floor.bound)
        object.__setattr__(self, "pinned", tidy_pins(self.pinned))

    @abstractmethod
    def assign(self, index: Index, free: np.ndarray, notes: Notes) -> np.ndarray:
        """Territories from 1 up for the units that `free` marks. `notes` become warnings."""

    @abstractmethod
    def describe_method(self) -> str:
        """How the territories are drawn, in plain words and without the constraints."""

    def assign_within(
        self, index: Index, free: np.ndarray, regions: np.ndarray, notes: Notes
    ) -> np.ndarray:
        """`assign`, where no territory may hold `free` units of two `regions`."""

        def divide(among: np.ndarray) -> np.ndarray:
            chosen = free.copy()
            chosen[free] = among
            return self.assign(index, chosen, notes)

        return self.region_by_region(index, free, regions, divide)

    def region_by_region(
        self,
        index: Index,
        free: np.ndarray,
        regions: np.ndarray,
        divide: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Divide each region by itself, given a mask over the `free` units.

        Numbers run on from one region to the next. Rungs keep their meaning in the last digits,
        so that 308 is the eighth rung in the third region.
        """
        territory = np.zeros(len(regions), dtype=np.int64)
        for region in np.unique(regions):
            among = regions == region
            start = (region + 1) * 10 ** len(str(self.rungs)) if self.rungs else territory.max()
            try:
                territory[among] = start + divide(among)
            except InputError as error:
                name = unit_regions(index.study.units[free], str(self.within))[among].iloc[0]
                raise InputError(f"In {self.within} {name}: {error}") from None
        return territory

    def own_constraints(self) -> list[Constraint]:
        """The constraints besides floors and pins."""
        return []

    def grouped_values(self, index: Index) -> pd.Series:
        """What is grouped, and so what the relativities are means of."""
        return index.units["index"]

    def scored_book(self, index: Index) -> Book:
        """The book on which `redraw` and the choice of k measure what is lost."""
        return Book.of(index)

    @property
    def rungs(self) -> int:
        """How many territory numbers stand for fixed ranges of the index, occupied or not."""
        return 0

    @property
    def constraints(self) -> Constraints:
        """Every rule that the settings ask a plan to meet."""
        floors = [floor for floor in self._floors() if floor.bound]
        pins = [Pinned(self.pinned)] if self.pinned else []
        within = [] if self.within is None else [Within(self.within)]
        return Constraints([*floors, *self.own_constraints(), *within, *pins])

    def describe(self) -> str:
        """The grouping in plain words. `Plan.describe` says what is true of a given plan."""
        return f"{self.describe_method()} {self.constraints.describe()}".strip()

    def group(self, index: Index) -> Plan:
        """Divide the units of a fitted index into territories."""
        require_index(index, f"{self.name}.group")
        ids, notes = index.units.index, Notes()
        free, territory = self.constraints.free(ids), pd.Series(0, ids)
        if self.within is None or not free.any():
            territory[free] = self.assign(index, free, notes)
        else:
            regions = Within(self.within).regions(index, free)
            territory[free] = self.assign_within(index, free, regions, notes)
        first_pinned = max(self.rungs, territory.max()) + 1
        for number, group in enumerate(self.constraints.pins(ids), start=first_pinned):
            territory.iloc[group] = number
        exposure = index.units["exposure"].groupby(territory).sum()
        if len(empty := exposure.index[exposure == 0]):
            notes.add(
                f"There is no exposure in territory {listing(empty)}, whose index is the plain "
                "mean of its units. Unless it is pinned, set min_exposure (--min-exposure) or ask "
                "for fewer territories to avoid this."
            )
        plan = Plan(index, self, territory, values=self.grouped_values(index))
        notes.extend(self.constraints.breaches(plan))
        notes.warn()
        step = Grouped(0 if self.within else self.rungs)
        return plan.made_by(step, notes=[*notes, *room_to_redraw(plan, [step])])

    def _floors(self) -> list[SumLimit]:
        return [
            SumLimit("min_exposure", self.min_exposure, "exposure"),
            SumLimit("min_claims", self.min_claims, "claims"),
            SumLimit("min_area", self.min_area),
            SumLimit("min_units", self.min_units),
            *(SumLimit("floors", least, column) for column, least in (self.floors or {}).items()),
        ]


def room_to_redraw(plan: Plan, steps: Sequence[Step]) -> list[Note]:
    """A note if the plan, made by `steps`, loses much for causes that `redraw` can remove.

    Those are coverages that the combined index hides, and limits that tie territories together.
    """
    if getattr(plan.grouping, "rungs", 0) or not plan.groups_whole_index:
        return []
    # With a factor for each unit there are no borders to move.
    if plan.territory.is_unique:
        return []
    # What caps cost cannot be told from the rest, and no redrawing wins it back.
    if plan.pricing is not None and plan.pricing.terms.against is not None:
        return []
    lost, causes = plan.book.lost_by_grouping(plan.territory).total, []
    least = within_share(plan.values, plan.index.units["exposure"], plan.territory)
    if lost - least >= _WORTH_REDRAWING / 2:
        causes.append("the coverages differ from place to place")
    binding = () if plan.pricing is None else plan.pricing.binding.values()
    rules = {id(rule): rule for each in binding for rule in each}
    demands = Constraints(rules.values()).demands(plan)
    if demands.pairs or demands.groups:
        causes.append("limits tie the territories' factors together")
        lost = plan.lost
        # What the blend with the average takes was asked for.
        least += (1 - least) * (1 - demands.own_weight) ** 2
    least = max([least, *[step.least_lost for step in steps if step.least_lost is not None][-1:]])
    if not causes or lost - least < _WORTH_REDRAWING:
        return []
    text = (
        f"Other borders could save much of the {plan.lost:.0%} of the index that the plan loses, "
        f"because {' and '.join(causes)}. Try gt.redraw(plan), or the command geoterr redraw."
    )
    return [Note(text, Kind.EXPLANATION, Origin.FACTORS)]


def without_noise(values: pd.Series) -> pd.Series:
    """`values` without rounding noise, so that units which are equal are grouped as equal."""
    if values.max() - values.min() < FLAT:
        return pd.Series(round(float(values.median()), 3), values.index)
    return values.round(DECIMALS)
