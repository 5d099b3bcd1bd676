"""Rules on territories: floors and ceilings, contiguity, regions and pins.

A rule holds only its settings. It can describe itself, shrink with the data, and be checked
against any partition of the units, whether or not that was drawn under it.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from numbers import Integral
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from geoterr.core.graphs import Pairs, each_once, pairs_within, pieces
from geoterr.core.ids import match_ids
from geoterr.core.notes import Note, Notes, Origin
from geoterr.core.series import finite_amounts, unit_regions
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, counted, listing, suggestion
from geoterr.geography.area import land_area
from geoterr.indices.index import Index
from geoterr.territories.measures import count_pieces

# Sums taken in different orders differ in their last digits; a limit met exactly still holds.
TOLERANCE = 1e-9
_NOUNS = {"min_claims": "claims", "min_area": "square miles", "min_units": "units"}
# Enough to find four digits of a bound that is 10**19 times too tight.
_HALVINGS = 80

Pins = Sequence[str | Sequence[str]]


class Partition(Protocol):
    """An index whose units are divided into territories. A `Plan` is one."""

    @property
    def index(self) -> Index: ...

    @property
    def territory(self) -> pd.Series: ...


#: What a rule is measured on: any partition or, for a rule on factors, a whole plan.
Subject = TypeVar("Subject", bound=Partition)


class Check(NamedTuple):
    """A rule, its limit, the worst figure that a plan has, and whether that is within it."""

    rule: str
    limit: float
    found: float
    holds: bool

    def breach(self) -> str:
        """The sentence for a rule that does not hold."""
        return (
            f"The plan does not meet {self.rule}: it has {self.found:,.6g} against a limit of "
            f"{self.limit:,.10g}."
        )


@dataclass
class Demands:
    """A plan's rules in the few forms that the search for borders knows. Arrays are by unit.

    Floors, ceilings and pins are read through `Constraints`, as they are in a first drawing.
    """

    connected: bool = False
    enclaves: bool = True
    #: Codes of regions whose borders no territory crosses.
    zones: list[np.ndarray] = field(default_factory=list)
    #: Pairs of units, and the most that the ratio of their factors may be.
    pairs: list[tuple[Pairs, float]] = field(default_factory=list)
    #: The same for every two units with one code. A code of -1 is in no group.
    groups: list[tuple[np.ndarray, float]] = field(default_factory=list)
    #: Territories and coverages whose factors stay as they are.
    fixed: list[tuple[int, str]] = field(default_factory=list)
    #: The share of its distance from the average that a factor keeps.
    own_weight: float = 1.0


class Constraint(ABC, Generic[Subject]):
    """A rule on territories. It holds settings alone, so it applies to any index or plan."""

    @abstractmethod
    def describe(self) -> str:
        """A sentence that is true of a plan in which the rule holds."""

    @abstractmethod
    def check(self, plan: Subject, free: np.ndarray) -> Check:
        """Measure any plan against the rule. `free` marks the units that are not pinned."""

    def demand(self, plan: Subject, free: np.ndarray, demands: Demands) -> None:
        """Tell the search how to meet the rule. One that says nothing is still checked after it."""

    def cause(self, plan: Partition) -> str:
        """Any sentences to follow the one that says `plan` breaks the rule."""
        return ""

    def scaled(self, whole: Index, part: Index) -> Self:
        """The rule that is as strict on `part` of the experience as this is on the `whole`."""
        return self


@dataclass(frozen=True)
class SumLimit(Constraint[Partition]):
    """A floor or a ceiling on a sum over each territory that is not pinned.

    Attributes
    ----------
    setting : str
        The argument that set it: ``min_exposure``, ``max_exposure``, ``floors`` and so on.
    bound : float
    column : str
        The column of the units that is summed. ``min_area`` and ``min_units`` need none.
    amounts : numpy.ndarray
        What each unit adds to the sum, which solvers read. Empty until `measured`.
    """

    setting: str
    bound: float
    column: str = ""
    is_floor: bool = True
    amounts: np.ndarray = field(default_factory=lambda: np.empty(0), compare=False, repr=False)

    @property
    def name(self) -> str:
        """The setting as the user wrote it."""
        return f"floors[{self.column!r}]" if self.setting == "floors" else self.setting

    def __str__(self) -> str:
        return f"{self.name} = {self.bound:,.10g}"

    def measured(self, index: Index, notes: Notes) -> Self:
        """With the amounts of every unit of `index`."""
        if self.setting == "min_units":
            return replace(self, amounts=np.ones(len(index.units)))
        if self.setting == "min_area":
            return replace(self, amounts=land_area(index.study.units).to_numpy())
        if self.column == "claims" and not index.study.has_claims:
            raise InputError(
                f"{self.name} needs claim counts, and the experience has none. Set a floor on "
                "exposure or losses instead."
            )
        return replace(self, amounts=_column_amounts(index.units, self.column, notes))

    def among(self, units: np.ndarray) -> Self:
        """With the amounts of some units alone, chosen by mask or by position."""
        return replace(self, amounts=self.amounts[units])

    def excess(self, sums: np.ndarray) -> np.ndarray:
        """How far each sum is on the wrong side of the bound; 0 or less where it holds."""
        if self.is_floor:
            return self.bound * (1 - TOLERANCE) - sums
        return sums - self.bound * (1 + TOLERANCE)

    def describe(self) -> str:
        if not self.is_floor:
            return f"No territory has {self.column} above {self.bound:,.10g}."
        noun = _NOUNS.get(self.setting, f"of {self.column}")
        return f"Each territory has at least {self.bound:,.10g} {noun}."

    def check(self, plan: Partition, free: np.ndarray) -> Check:
        code = pd.factorize(plan.territory)[0]
        sums = np.bincount(code, self.measured(plan.index, Notes()).amounts)[np.unique(code[free])]
        worst = (min if self.is_floor else max)(sums, default=np.nan)
        return Check(self.name, self.bound, float(worst), not (self.excess(sums) > 0).any())

    def scaled(self, whole: Index, part: Index) -> Self:
        if self.setting in ("min_units", "min_area"):
            return self
        before, after = (self.measured(index, Notes()).amounts.sum() for index in (whole, part))
        return replace(self, bound=float(self.bound * after / before)) if before else self


def _column_amounts(units: pd.DataFrame, column: str, notes: Notes) -> np.ndarray:
    numeric = units.select_dtypes(["number", "bool"])
    if column not in numeric:
        raise InputError(
            f"floors names {column!r}, which is not a numeric column of the units. "
            + suggestion(column, numeric.columns)
        )
    amounts = numeric[column].astype(float)
    if len(missing := amounts.index[amounts.isna()]):
        notes.add(
            f"{column} is missing for {counted(len(missing), 'unit')} ({listing(missing)}), "
            "which add nothing towards its floor."
        )
    return finite_amounts(amounts.fillna(0), amounts.index, column)


def series_floors(
    weights: np.ndarray,
    min_weight: float,
    floors: Mapping[str, tuple[pd.Series, float]] | None,
    ids: pd.Index,
) -> list[SumLimit]:
    """The floors above 0 among the arguments of `bands` or `regions`, in the order of `ids`."""
    floors = {} if floors is None else floors
    if not isinstance(floors, Mapping) or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in floors.values()
    ):
        raise InputError("floors maps a name to a Series and its minimum: {'land': (area, 20)}.")
    limits = [SumLimit("min_weight", min_weight, amounts=weights)]
    for column, (amounts, minimum) in floors.items():
        floor = SumLimit("floors", minimum, column)
        require_amount(f"The minimum of {floor.name}", minimum)
        limits.append(replace(floor, amounts=finite_amounts(amounts, ids, floor.name)))
    return [limit for limit in limits if limit.bound]


def nearest_that_works(works: Callable[[float], bool], good: float, bad: float) -> float:
    """The bound nearest `bad` that still works, to four digits, for an error to suggest."""
    rounding = ROUND_FLOOR if good < bad else ROUND_CEILING
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return float(Context(prec=4, rounding=rounding).create_decimal(good))


@dataclass(frozen=True)
class Connected(Constraint[Partition]):
    """Every territory is in one piece, joined by shared edges or by the study's links."""

    def describe(self) -> str:
        return "Each territory is in one connected piece."

    def check(self, plan: Partition, free: np.ndarray) -> Check:
        limit, found = plan.territory.nunique(), count_pieces(plan.index, plan.territory)
        return Check("contiguity (pieces)", limit, found, found == limit)

    def demand(self, plan: Partition, free: np.ndarray, demands: Demands) -> None:
        demands.connected = True

    def cause(self, plan: Partition) -> str:
        """Pieces that touch look like one on a map, so the reason is spelled out."""
        contiguity, labels = plan.index.study.contiguity, plan.territory.to_numpy()
        piece, text = pieces(labels, *contiguity.joined.nonzero()), ""
        for where, matrix in (
            ("only at a corner", contiguity.matrix),
            ("across a barrier", contiguity.adjoining - contiguity.matrix),
        ):
            tail, head = each_once(*pairs_within(labels, *matrix.nonzero()))
            apart, ids = piece[tail] != piece[head], contiguity.ids
            if apart.any():
                pairs = listing(map("{} and {}".format, ids[tail[apart]], ids[head[apart]]), 3)
                text += f" Some pieces meet {where}, which does not connect them: {pairs}."
        return text


@dataclass(frozen=True)
class Within(Constraint[Partition]):
    """No territory but a pinned one crosses a border between the regions in `column`."""

    column: str

    def regions(self, index: Index, free: np.ndarray) -> np.ndarray:
        """The region of each unit that is not pinned, from 0 up in the order of their names."""
        regions = unit_regions(index.study.units[free], self.column)
        if len(missing := regions.index[regions.isna()]):
            raise InputError(
                f"{self.column} is missing for {counted(len(missing), 'unit')} "
                f"({listing(missing)}), so territories cannot be kept within one {self.column}. "
                "Fill it in, or pin those units."
            )
        return pd.factorize(regions, sort=True)[0]

    def describe(self) -> str:
        return f"Each territory lies within one {self.column}."

    def demand(self, plan: Partition, free: np.ndarray, demands: Demands) -> None:
        demands.zones.append(np.zeros(len(free), np.intp))
        demands.zones[-1][free] = self.regions(plan.index, free)

    def check(self, plan: Partition, free: np.ndarray) -> Check:
        regions = pd.Series(self.regions(plan.index, free))
        found = int((regions.groupby(plan.territory.to_numpy()[free]).nunique() > 1).sum())
        return Check(f"within {self.column} (territories that cross)", 0, found, found == 0)


def tidy_pins(pinned: object) -> tuple[str | tuple[str, ...], ...]:
    """The `pinned` setting as a tuple whose items are an id or a tuple of ids."""
    if isinstance(pinned, str | Integral):
        pinned = [pinned]
    return tuple(
        _id(item) if isinstance(item, str | Integral) else tuple(_id(i) for i in _items(item, 1))
        for item in _items(pinned, 0)
    )


@dataclass(frozen=True)
class Pinned(Constraint[Partition]):
    """Each item of `pinned`, an id or a tuple of ids, is a territory with no other unit in it."""

    pinned: Pins

    def positions(self, ids: pd.Index) -> list[np.ndarray]:
        """For each pinned territory, in the order given, the positions of its units in `ids`."""
        groups = self._groups()
        given = [unit for group in groups for unit in group]
        matched = match_ids(given, ids)
        if unknown := [unit for unit in given if unit not in matched]:
            raise InputError(
                f"pinned names units that are not in the study: {listing(unknown)}. "
                + suggestion(unknown[0], ids)
            )
        counts = Counter(matched[unit] for unit in given)
        if twice := [unit for unit, count in counts.items() if count > 1]:
            raise InputError(f"pinned names {listing(twice)} more than once. Name each unit once.")
        return [np.sort(ids.get_indexer([matched[unit] for unit in group])) for group in groups]

    def describe(self) -> str:
        names = (" with ".join(group) for group in self._groups())
        return f"Kept in territories of their own: {listing(names, 12)}."

    def check(self, plan: Partition, free: np.ndarray) -> Check:
        labels = plan.territory.to_numpy()
        changed = sum(
            not np.array_equal(np.flatnonzero(labels == labels[group[0]]), group)
            for group in self.positions(plan.territory.index)
        )
        return Check("pinned (territories changed)", 0, changed, changed == 0)

    def _groups(self) -> list[Sequence[str]]:
        return [[item] if isinstance(item, str) else item for item in self.pinned]


def _items(value: object, least: int) -> list[object]:
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, dict) else None
    if items is None or len(items) < least:
        raise _refusal(value)
    # A set has no order, and the order decides the territories' numbers.
    return sorted(items, key=str) if isinstance(value, set | frozenset) else items


def _id(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise _refusal(value)
    return str(value)


def _refusal(value: object) -> InputError:
    return InputError(
        "pinned takes unit ids, and lists of ids that share a territory, as in "
        f"['02108', ['02134', '02135']], not {value!r}."
    )


_Rule = TypeVar("_Rule", bound=Constraint)


class Constraints(tuple[Constraint, ...]):
    """Constraints, in the order in which they are described."""

    def of(self, kind: type[_Rule]) -> list[_Rule]:
        """Those of one kind."""
        return [rule for rule in self if isinstance(rule, kind)]

    def describe(self) -> str:
        """What is asked for, whether or not any plan meets it."""
        return " ".join(rule.describe() for rule in self)

    def check(self, plan: Partition) -> list[Check]:
        """Each constraint measured on `plan`, which need not have been made under them."""
        free = self.free(plan.territory.index)
        return [rule.check(plan, free) for rule in self]

    def demands(self, plan: Partition) -> Demands:
        """What the constraints ask of a search for new borders for `plan`."""
        demands, free = Demands(), self.free(plan.territory.index)
        for rule in self:
            rule.demand(plan, free, demands)
        return demands

    def breaches(self, plan: Partition) -> list[Note]:
        """A note for each constraint that `plan` breaks."""
        return [
            Note(check.breach() + rule.cause(plan), origin=Origin.BORDERS)
            for rule, check in zip(self, self.check(plan), strict=True)
            if not check.holds
        ]

    def scaled(self, whole: Index, part: Index) -> "Constraints":
        """Each constraint, as strict on `part` of the experience as it is on the `whole`."""
        return Constraints(rule.scaled(whole, part) for rule in self)

    def pins(self, ids: pd.Index) -> list[np.ndarray]:
        """For each pinned territory, in the order given, the positions of its units."""
        return [group for rule in self.of(Pinned) for group in rule.positions(ids)]

    def free(self, ids: pd.Index) -> np.ndarray:
        """A mask of the units that belong to no pinned territory."""
        free = np.ones(len(ids), dtype=bool)
        for group in self.pins(ids):
            free[group] = False
        return free

    def limits(self, index: Index, free: np.ndarray, notes: Notes) -> list[SumLimit]:
        """The floors and ceilings, with the amounts of the `free` units."""
        return [limit.measured(index, notes).among(free) for limit in self.of(SumLimit)]

    def neighbors(self, index: Index, free: np.ndarray) -> Pairs:
        """The adjoining `free` units that may share a territory, both ways round."""
        pairs = index.study.contiguity.joined[free][:, free].nonzero()
        for within in self.of(Within):
            pairs = pairs_within(within.regions(index, free), *pairs)
        return pairs
