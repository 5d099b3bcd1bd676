"""A plan: which territory each unit is in, what each is charged, and the steps that made it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.display import Amounts, Summarized, Summary
from geoterr.core.mapped import Mapped
from geoterr.core.notes import Note
from geoterr.core.schema import factor_column
from geoterr.core.series import finite_numbers
from geoterr.errors import InputError, held_warnings, listing, warn
from geoterr.geography.dissolve import dissolve
from geoterr.indices.index import Index, set_aside
from geoterr.territories.changes import Revision
from geoterr.territories.constraints import Check, Constraint, Constraints, SumLimit
from geoterr.territories.descriptions import describe_places
from geoterr.territories.display import plan_summary
from geoterr.territories.factors import manual, tables
from geoterr.territories.factors.premium import Book
from geoterr.territories.factors.pricing import Pricing
from geoterr.territories.measures import homogeneity, territory_means, within_share

_REVISION_COLUMNS = ("current_territory", "current_relativity", "rate_change", "transition_factor")
_PLAN_COLUMNS = ("territory", "relativity", "grouped_index", "territory_name", *_REVISION_COLUMNS)
_STALE = (
    "The plan's territories or relativities were replaced, so its revision and any selected or "
    "limited factors no longer apply and were dropped. Use edit, which keeps them."
)


class Grouping(Protocol):
    """Settings that turn an index into a plan. `BaseGrouping` supplies most of this.

    One with floors or ceilings is a dataclass with a field for the `setting` of each, so that a
    refit can scale them.
    """

    @property
    def name(self) -> str: ...

    @property
    def constraints(self) -> Sequence[Constraint]: ...

    def describe(self) -> str: ...

    def group(self, index: Index) -> "Plan": ...


class Step(ABC):
    """One thing done to make a plan. The first step draws the borders; later ones alter a plan."""

    #: Whether `repeat` copies borders that may have been drawn with any of the claims in view.
    keeps_borders: bool = False
    #: Whether `repeat` copies smaller choices that may have been made so.
    by_hand: bool = False
    #: Where territories are numbered by fixed ranges of the index, how many ranges there are.
    rungs: int = 0
    #: Whether it redrew a revision, and then capped it again.
    revised: bool = False

    @abstractmethod
    def describe(self, plan: "Plan") -> str:
        """What was done. It promises nothing of the result, which later steps may have changed."""

    @abstractmethod
    def repeat(self, plan: "Plan", index: Index) -> "Plan":
        """Take this step again on another fit, `index`, of the same units.

        `plan` is the result of repeating the step before. For a first step it is the plan that
        is being made again.
        """

    @property
    def moves(self) -> Mapping[str, int]:
        """The units that it moved by hand, each with its new territory."""
        return {}

    @property
    def least_lost(self) -> float | None:
        """If it searched for the borders that lose least under the plan's rules, what they lost."""
        return None

    def reviewed(self, plan: "Plan") -> pd.DataFrame | None:
        """If it reviewed the borders, those of its moves that still stand in `plan`."""
        return None

    def schedule(self, plan: "Plan") -> pd.DataFrame | None:
        """If it revised `plan`, the path of that revision and those that would follow."""
        return None

    def merged(self, territory: pd.Series) -> pd.Series:
        """Any Series of territories' numbers, as its merges leave them."""
        return territory


@dataclass(frozen=True)
class Grouped(Step):
    """The plan's grouping divided the index."""

    rungs: int = 0

    def describe(self, plan: "Plan") -> str:
        # The plan describes its constraints itself, as it finds them.
        return plan.grouping.describe().removesuffix(plan.border_constraints.describe()).strip()

    def repeat(self, plan: "Plan", index: Index) -> "Plan":
        return _scaled_grouping(plan, index).group(index)


@dataclass(frozen=True, eq=False)
class Given(Step):
    """The territories were handed over as they are, with no rule that could draw them again."""

    territory: pd.Series
    relativities: pd.Series | None = None
    description: str = "The territories were assigned by hand."
    names: Mapping[int, str] = field(default_factory=dict)
    keeps_borders = True

    def describe(self, plan: "Plan") -> str:
        return self.description

    def repeat(self, plan: "Plan", index: Index) -> "Plan":
        again = Plan(index, _scaled_grouping(plan, index), self.territory, names=self.names)
        return replace(again, relativities=self.relativities).made_by(self)


def _scaled_grouping(plan: "Plan", index: Index) -> Any:
    """The plan's grouping, with its floors and ceilings in step with the experience of `index`."""
    settings: dict[str, Any] = {}
    for limit in plan.border_constraints.scaled(plan.index, index).of(SumLimit):
        if limit.setting == "floors":
            settings.setdefault("floors", {})[limit.column] = limit.bound
        else:
            settings[limit.setting] = limit.bound
    grouping: Any = plan.grouping
    settings = {name: value for name, value in settings.items() if hasattr(grouping, name)}
    return replace(grouping, **settings) if settings else grouping


@dataclass(frozen=True, eq=False)
class History:
    """Steps, with what they began from and what they gave, so that a later change shows."""

    steps: tuple[Step, ...]
    index: Index
    grouping: Grouping
    outcome: tuple[object, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarized, Mapped):
    """Units grouped into territories, as returned by a grouping's ``group``.

    `edit`, `revise` and `limit` each make a new plan from one.

    Attributes
    ----------
    index : Index
        The index that was grouped.
    grouping : Ladder, Bands, Contiguous or Assigned
        The settings that the plan began from, whose constraints it is held to.
    territory : pandas.Series
        Each unit's territory, a whole number from 1 up. The numbering may have gaps.
    notes : tuple of str
        Whatever was assumed, mended or left unproven.
    values : pandas.Series
        What was grouped: the combined index, unless the grouping chose a part of it.
    relativities : pandas.Series or None
        By territory, where a revision has set them. By default a territory's relativity is the
        exposure-weighted mean of `values`.
    revision : Revision or None
        The changes from the plan in force, for a plan made by `revise`.
    names : dict
        The names of those territories that have one, by number.
    pricing : Pricing or None
        The factors, where a step has set them. Read them through `factors`.
    history : History or None
        Set by `made_by`, and read through `steps`.
    filing : dict
        For a plan from `load`, the details that it was saved with. `save` prints them again.

    Notes
    -----
    A territory's index is the mean of its units' by exposure, or the plain mean if it has none. Its
    ``relativity`` is the mean of what was grouped, until factors are selected, limited or capped;
    then it is their mean by premium. Premium is exposure × class mix × base rate × factor, where
    class mix is the unit's class factor times its symbol factor, over all periods.

    A plan whose result columns were changed in place is refused, because its factors would not
    follow; columns that you add to ``units`` are kept. One made with `Plan` or
    ``dataclasses.replace`` is checked against its grouping's constraints, described as assigned by
    hand, and never regrouped.

    The variance behind a factor's interval is that of the territory's own losses, with the
    dispersion, the spread of claim sizes and the swings between periods that the data show; or, if
    smaller, that of its units' estimates taken as perfectly correlated.

    **Conger's nine measures**

    Lower is more homogeneous, and a measure can be compared only with itself. Measures 1 and 4 are
    on a unit's pure premium less its territory's; 2 and 5 on that over the unit's pure premium,
    weighted by credibility; 2A and 5A on the same without credibility; 3 and 6 on the index less
    the territory's. The first of each pair is a mean square, and the second the mean over
    territories of the largest. Measure 7 is the entropy of the differences in index, in bins of
    0.01.

    - Weights are base exposure. Credibility is the unit's largest frequency credibility over the
      coverages.
    - Pure premium is observed over the latest three years (all periods, if they are not dated) and
      summed over coverages. ``plan.homogeneity_for(["BI", "PIP"])`` chooses the coverages. Without
      losses, claim frequency stands in.
    - Where a unit has no exposure in one coverage, it takes its territory's pure premium for that
      coverage.
    - ``units_left_out`` counts units with no exposure, and for 2, 2A, 5 and 5A also those with no
      losses.
    """

    index: Index
    grouping: Grouping
    territory: pd.Series
    notes: Sequence[str] = ()
    _: KW_ONLY
    values: pd.Series = None
    relativities: pd.Series | None = None
    revision: Revision | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    pricing: Pricing | None = None
    history: History | None = None
    filing: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        ids = self.index.units.index
        numbers = finite_numbers(self.territory, ids, "territory")
        if (numbers < 0).any() or (numbers != np.round(numbers)).any():
            raise InputError("Territories must be whole numbers. Use read_plan for text labels.")
        values = self.index.units["index"] if self.values is None else self.values
        territory = pd.Series(numbers.astype(np.int64), ids, name="territory")
        object.__setattr__(self, "territory", territory)
        object.__setattr__(self, "values", pd.Series(finite_numbers(values, ids, "values"), ids))
        object.__setattr__(self, "notes", tuple(map(Note, self.notes)))
        self._issued["territory"] = territory.to_frame().copy()
        held = set(np.unique(territory).tolist())
        names = {int(number): name for number, name in self.names.items() if number in held}
        object.__setattr__(self, "names", dict(sorted(names.items())))
        self._issued["names"] = pd.Series(names, dtype=object).to_frame("name")
        if self.pricing is not None:
            self._drop_if_stale(self.pricing)
        if self.revision is not None:
            object.__setattr__(self, "revision", self.revision.scheduled_by(self._schedule))

    def _schedule(self) -> pd.DataFrame | None:
        schedules = (step.schedule(self) for step in reversed(self.steps))
        return next((found for found in schedules if found is not None), None)

    def _drop_if_stale(self, pricing: Pricing) -> None:
        """After `dataclasses.replace`, prices set for other territories must not stay on."""
        same_rates = pricing.relativities.equals(self.relativities)
        if same_rates and pricing.territory.equals(self.territory):
            return
        warn(_STALE)
        for name in ("pricing", "revision", *(["relativities"] if same_rates else [])):
            object.__setattr__(self, name, None)
        object.__setattr__(self, "notes", (*self.notes, Note(_STALE)))

    @property
    def border_constraints(self) -> Constraints:
        """The rules of the grouping, which bear on the territories and not on their factors."""
        # A grouping written for release 0.1.0 has none.
        return Constraints(getattr(self.grouping, "constraints", ()))

    @property
    def constraints(self) -> Constraints:
        """The rules that the plan is held to: its grouping's, and then those on its factors."""
        rules = () if self.pricing is None else self.pricing.rules
        return Constraints([*self.border_constraints, *rules])

    @property
    def checks(self) -> pd.DataFrame:
        """Each rule measured on the plan: rule, limit, found (the worst figure) and holds."""
        table = pd.DataFrame(self.constraints.check(self), columns=list(Check._fields))
        return table.astype({"rule": str, "limit": float, "found": float, "holds": bool})

    @property
    def groups_whole_index(self) -> bool:
        """Whether `values` are the index, and not one coverage or part of it."""
        return np.array_equal(self.values, self.index.units["index"])

    @cached_property
    def book(self) -> Book:
        """Each unit's index, exposure and premium at a factor of 1, by coverage."""
        return Book.of(self.index)

    @property
    def steps(self) -> tuple[Step, ...]:
        """What made this plan, in order.

        Recorded steps count only while the plan is as they left it: after a change by
        `dataclasses.replace`, its territories are `Given`. Where its grouping recorded nothing,
        that is run once to see whether it gives this plan.
        """
        history, steps = self.history, None
        if history is None or history.grouping is not self.grouping:
            steps = self._steps_by_trial
        elif history.index is self.index and history.outcome == self._outcome():
            steps = history.steps
        return steps or (Given(self.territory, self.relativities, names=self.names),)

    def made_by(self, *steps: Step, notes: Iterable[str] = ()) -> "Plan":
        """This plan with more `notes`, on record as the result of `steps`."""
        history = History(steps, self.index, self.grouping, self._outcome())
        return replace(self, notes=(*self.notes, *notes), history=history)

    def repeat(self, index: Index) -> "Plan":
        """Take the plan's steps again on another fit of the same units."""
        plan = self
        for step in self.steps:
            plan = step.repeat(plan, index)
        return plan

    def describe(self) -> str:
        """How the plan was made, and which of its constraints it is found to meet or break."""
        sentences = [step.describe(self) for step in self.steps]
        for rule, check in zip(self.constraints, self.constraints.check(self), strict=True):
            sentences.append(rule.describe() if check.holds else check.breach())
        return " ".join(sentences)

    def _outcome(self) -> tuple[object, ...]:
        rates = None if self.relativities is None else dict(self.relativities)
        return self.territory.to_numpy().tobytes(), self.values.to_numpy().tobytes(), rates

    @cached_property
    def _steps_by_trial(self) -> tuple[Step, ...]:
        # Release 0.1.0 asked a grouping only for a name and a description.
        if not hasattr(self.grouping, "group"):
            return ()
        try:
            with quietly():
                trial = self.grouping.group(self.index)
        except InputError:
            return ()
        if trial._outcome() != self._outcome():
            return ()
        if trial.history is not None and trial.history.grouping is self.grouping:
            return trial.history.steps
        return (Grouped(),)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a territory: units, exposure, claims, index, relativity and more.

        ``place`` says where each is, in words that no other territory has: ``Fresno, Visalia and
        Merced area``, or ``Scattered: Fresno, Oakland, Indio and elsewhere``. Only places inside
        it are named. They come from the layer's ``name`` (or ``town`` or ``city``), ``county`` and
        ``state`` columns, or from ids that are names, or else from the built-in list of places
        with 1,000 people or more (© GeoNames, CC BY 4.0). It is a guide, and defines no border.
        """
        units = self.index.units
        groups = units.groupby(self.territory)

        def mean(values: pd.Series) -> pd.Series:
            return territory_means(values, units["exposure"], self.territory)

        columns = {
            "units": groups.size(),
            "exposure": groups["exposure"].sum(),
            "claims": groups["claims"].sum(min_count=1),
            "index": mean(units["index"]),
            "relativity": mean(self.values) if self.relativities is None else self.relativities,
            "frequency_index": mean(units["frequency_index"]),
            "severity_index": mean(units["severity_index"]),
            "lowest_index": groups["index"].min(),
            "highest_index": groups["index"].max(),
        }
        if self.names:
            names = columns["units"].index.to_series().map(lambda t: self.names.get(t, ""))
            columns = {"name": names} | columns
        if self.index.study.has_losses:
            columns["losses"] = groups["losses"].sum()
        if self.revision is not None:
            columns["current_territory"] = self.revision.predecessors.reindex(groups.size().index)
        columns |= self._factor_columns()
        columns["place"] = describe_places(self.index.study, self.territory)
        table = pd.DataFrame(columns).rename_axis("territory")
        self._issued["table"] = table.copy()
        return table

    def _factor_columns(self) -> dict[str, pd.Series]:
        """With one coverage the relativity is its factor, unless only a part of it was grouped."""
        if len(self.index.study.coverages) == 1 and self.groups_whole_index:
            return {}
        return {factor_column(name): column for name, column in self.factors.items()}

    @cached_property
    def units(self) -> gpd.GeoDataFrame:
        """One row a unit: its territory, the columns of the index and its territory's relativity.

        A column of the user's with a name that any plan may use is kept as ``input_<name>``.
        """
        added = {
            "territory": self.territory,
            "relativity": self.territory.map(self.table["relativity"]),
        }
        if self.names:
            added["territory_name"] = self.territory.map(self.table["name"])
        if not self.groups_whole_index:
            added["grouped_index"] = self.values
        if self.revision is not None:
            for name in _REVISION_COLUMNS:
                added[name] = self.revision.units[name]
            added |= dict(tables.transition_columns(self).items())
        for name in map(factor_column, self.index.study.coverages):
            if name in self.table:
                added[name] = self.territory.map(self.table[name])
        units = set_aside(self.index.units, [*_PLAN_COLUMNS, *added]).copy()
        units.insert(0, "territory", added.pop("territory"))
        # Beside the results, and so ahead of the user's own columns and the geometry.
        for place, (name, column) in enumerate(added.items(), 1 + len(self.index.result_columns)):
            units.insert(place, name, column)
        results = ["territory", *self.index.result_columns, *added]
        self._issued["units"] = pd.DataFrame(units[results], copy=True)
        self._issued["columns"] = units.iloc[:0]
        return units

    @cached_property
    def _issued(self) -> dict[str, pd.DataFrame]:
        """The results in each table as they were handed out, to tell if they change."""
        return {}

    def added_columns(self) -> dict[str, pd.Series]:
        """The columns that the user has since put in `units`."""
        if "units" not in self._issued:
            return {}
        return {c: self.units[c] for c in self.units if c not in self._issued["columns"]}

    def require_intact(self) -> None:
        """Refuse a plan whose results were changed in place, since the rest would not follow."""
        changed = []
        for part in ("units", "table", "territories"):
            if (issued := self._issued.get(part)) is not None:
                columns = _changed_columns(issued, getattr(self, part))
                changed += [f"plan.{part}[{name!r}]" for name in columns]
        if not self.territory.equals(self._issued["territory"]["territory"]):
            changed.append("plan.territory")
        if self.names != self._issued["names"]["name"].to_dict():
            changed.append("plan.names")
        if changed:
            raise InputError(
                f"{listing(changed)} was changed in place, so the plan's territories and factors "
                "no longer agree. Make the plan again, and change it with gt.edit(plan, move=..., "
                "names=..., factors=...), where move may be a changed copy of plan.units."
            )

    @cached_property
    def territories(self) -> gpd.GeoDataFrame:
        """`table`, with each territory's units dissolved into one valid shape."""
        shapes = dissolve(self.index.units.geometry, self.territory)
        self._issued["territories"] = self.table.copy()
        return gpd.GeoDataFrame(self.table.copy(), geometry=shapes)

    @cached_property
    def homogeneity(self) -> pd.DataFrame:
        """Conger's nine measures over all coverages: description, value and units_left_out."""
        return self.homogeneity_for(None)

    def homogeneity_for(self, coverages: str | Sequence[str] | None) -> pd.DataFrame:
        """Conger's (1987, Appendix B) measures on the pure premium of the chosen coverages."""
        return homogeneity(self.index, self.territory, coverages)

    @cached_property
    def statistics(self) -> pd.Series:
        """The plan in a few figures, weighted by exposure.

        ``within_share`` is the share of the variance of `values` left within territories. It sees
        neither single coverages nor rules on factors; `lost` sees both.
        ``mean_absolute_deviation`` and ``factor_weight`` are equations 2.6 (per unit of
        exposure) and 3.8 of Weibel and Walsh.
        """
        exposure, table = self.index.units["exposure"], self.table
        means = territory_means(self.values, exposure, self.territory)
        error = self.values - self.territory.map(means)
        level = np.average(table["relativity"], weights=table["exposure"])
        spread = (table["relativity"] / level - 1).abs()
        return pd.Series(
            {
                "territories": len(table),
                "within_share": within_share(self.values, exposure, self.territory),
                "mean_absolute_deviation": np.average(error.abs(), weights=exposure),
                "factor_weight": np.average(spread, weights=table["exposure"]),
                "smallest_exposure": table["exposure"].min(),
            }
        )

    @property
    def indicated(self) -> pd.DataFrame:
        """`factors` before any selection, limit or cap: the mean index by current exposure.

        After a revision they are on the scale of the plan in force.
        """
        if self.pricing is not None:
            return self.pricing.indicated.copy()
        return self.book.indicated(self.territory)

    @property
    def factors(self) -> pd.DataFrame:
        """The factors charged: a row for each territory and a column for each coverage."""
        if self.pricing is not None:
            return self.pricing.factors.copy()
        indicated = self.indicated
        if self.relativities is None:
            return indicated
        # Relativities that were handed over are charged as they are, in every coverage.
        given = pd.Series(self.relativities, dtype=float).reindex(indicated.index)
        return pd.DataFrame(dict.fromkeys(indicated, given))

    @property
    def transition(self) -> pd.Series:
        """Each unit's ``transition_factor``, which is 1 unless a cap needs it.

        Where each coverage is capped, it is the mean of `transition_by_coverage` by premium.
        """
        mean = self.book.mean_transition(self._territory_factors, self.transition_by_coverage)
        return mean.rename("transition_factor")

    @property
    def transition_by_coverage(self) -> pd.DataFrame:
        """The same by unit and coverage. Its columns differ only if each coverage is capped."""
        if self.pricing is not None:
            return self.pricing.transition.copy()
        return pd.DataFrame(1.0, self.territory.index, list(self.index.study.coverages))

    @property
    def _territory_factors(self) -> pd.DataFrame:
        return self.factors.loc[self.territory].set_axis(self.territory.index)

    @property
    def unit_factors(self) -> pd.DataFrame:
        """What each unit is charged, by coverage: its territory's factors times any transition."""
        return self._territory_factors * self.transition_by_coverage

    @property
    def manual(self) -> pd.DataFrame:
        """A row for every id that a policy may carry: its territory, then the factors charged.

        ``name`` follows if territories are named, and ``transition_factor`` if any unit has one.
        The factors already include it. Where each coverage is capped, they include its own
        ``transition_factor_<coverage>`` instead.
        """
        self.require_intact()
        return manual.manual(self)

    @property
    def lost(self) -> float:
        """How much of the index is lost in what is charged: 0 is a price for each unit, and 1 a
        flat rate.

        It is Σ premium × (charged − index)² ÷ Σ premium × (1 − index)², over units and coverages.
        Premium is at a factor of 1, and the charge includes any transition factor. The charge and
        the index are each put on a mean of 1 by that premium, in each coverage. Where the index is
        itself flat, nothing is lost. Two equal units with indices of 0.8 and 1.2 that are charged
        0.9 and 1.1 lose (0.1² + 0.1²) ÷ (0.2² + 0.2²) = 0.25. Factors that are further from the
        index than a flat rate lose more than 1.

        The plan's display, the report and `compare_plans` split it in two. *Grouping* is what the
        territories would lose at their indicated factors. *Rules* are the rest: selected or given
        factors, limits, caps, transition factors and rounding. If a plan loses 0.09 before a step
        limit and 0.27 after it, 0.18 is lost to rules. That part is negative where the rules happen
        to bring charges nearer to the index.
        """
        return self.book.lost(self.unit_factors).total

    @property
    def lost_by_coverage(self) -> pd.Series:
        """`lost`, for each coverage by itself.

        `lost` leans toward the coverages with the most premium and the widest differences, so a
        plan can lose 0.1 in all and 0.8 in a small coverage.
        """
        return self.book.lost(self.unit_factors).by_coverage

    @property
    def moves(self) -> pd.DataFrame:
        """The units that the last review moved, the best move first; empty if there was none.

        A review is a `redraw` with ``max_moved``, or of assigned territories. The columns are
        ``from``, ``to``, ``exposure``, ``worth`` and ``reason``. ``worth`` is how much `lost` would
        rise if that unit alone went back, with the factors as they are. It is negative for a unit
        that moved to meet a rule or to keep a shape, and the reason then says which.
        """
        tables = (step.reviewed(self) for step in reversed(self.steps))
        none = pd.DataFrame(columns=["from", "to", "exposure", "worth", "reason"])
        return next((table for table in tables if table is not None), none.rename_axis("unit"))

    @property
    def subsidies(self) -> pd.DataFrame:
        """By territory: indicated_premium, premium, subsidy, change and cause.

        ``subsidy`` is what the territory is spared, and negative where it pays for others.
        ``cause`` names the rules that bind it. A difference that comes from rounding alone is
        shown here, but the notes and the report do not count it as a subsidy.
        """
        return Amounts(tables.subsidies(self, "" if self.pricing is None else self.pricing.causes))

    @property
    def spread(self) -> pd.DataFrame:
        """By coverage: how far rules narrow the differences between territories' factors.

        ``indicated_spread`` and ``spread`` are the standard deviations of the indicated and the
        charged factors over their mean, weighted by premium. The column ``lost`` is the share by
        which the spread narrows: 0.25 if it falls from 0.20 to 0.15. It is not the plan's `lost`,
        which compares each unit's charge with its own index, and counts grouping too.
        """
        return tables.spread(self)

    @property
    def far_from_index(self) -> pd.DataFrame:
        """The units charged over 25% more or less than their own index in any coverage.

        One row a unit, furthest first: territory, exposure, ``difference`` and ``coverage``. The
        last names the coverage in which the unit is furthest off, and ``difference`` is the factor
        charged over the index there, less 1, with both on one scale. A unit charged 1.0 in both of
        two coverages, with indices of 1.1 and 0.7, is listed for the second at +0.43.

        A coverage counts even where the unit has no exposure in it, since the manual would charge
        that factor to its first policy. Bands of one part or coverage are also judged on every
        coverage's whole index, since they set the factors for all.
        """
        return tables.far_from_index(self)

    def factor_table(self, base: int | str | None = None) -> pd.DataFrame:
        """Conger's Exhibit 1, with a row for each territory and coverage.

        Parameters
        ----------
        base : int or str, optional
            A territory, by number or name, whose factors are shown as 1.

        Returns
        -------
        pandas.DataFrame
            exposure, premium, indicated, indicated_low, indicated_high and factor. The interval
            is an approximate 90% one, and takes the borders and the base's level as given.
        """
        return Amounts(tables.factor_table(self, base))

    def rate(
        self,
        policies: object,
        *,
        id: str | None = None,
        max_miles: float = 1.0,
        unknown: str = "error",
    ) -> pd.DataFrame:
        """The manual's rows for ids or for points, in the order given.

        Parameters
        ----------
        policies : list, Series, DataFrame, GeoDataFrame or path
            Ids in any usual spelling, a table with `id`, points, or a file of either.
        id : str, optional
            The column of ids in a table.
        max_miles : float
            A point in no unit takes the nearest within this distance.
        unknown : {"error", "blank", "default"}
            Whether an unknown id, or a point further off, is refused or gets an empty row.
            ``"default"`` applies the manual's rule for all other ids, and refuses what is left.

        Returns
        -------
        pandas.DataFrame
            Indexed by id for a list. A Series or table keeps its own index, a file's rows count
            from 0, and the id is in ``unit``. Points also get ``nearest``, true for those in a gap,
            and ``miles_away``. With ``unknown="default"``, ``default`` is true where the rule was
            used, and ``rated_as`` is the listed id whose row was given.

        Notes
        -----
        **The rule for all other ids**

        A code takes the territory of most of the listed codes that share its longest prefix. A tie
        goes to the territory that is listed first among them. It is rated as the first of them in
        that territory, with any transition factor. If 94010 is in territory 3, and 94014 and 94015
        are in 7, then 94018 is rated as 94014.

        A code from another area is refused. It must have the form of a unit's id, and differ from
        it only in the last two characters: 940 for a ZIP, or 10 for a Belgian postcode. So
        California's manual refuses Hawaii's 96701. A prefix with no unit also counts if the two on
        each side do, as 942 does. A lone stray, such as New York's 06390, lets in only 0639#. The
        manual prints every such pattern. States that share a prefix cannot be told apart, nor can
        another country's code that looks like one of the study's.

        A name says nothing of where it is. One that is in ``study.unplaced`` is rated as the
        largest unit of the territory nearest the average factor, and any other is refused.
        """
        return manual.rate(self, self.manual, policies, id, max_miles, unknown)

    def _summary(self) -> Summary:
        name = "Given" if self.steps[0].keeps_borders else self.grouping.name
        return plan_summary(self, name, tuple(self.notes))


def _changed_columns(issued: pd.DataFrame, now: pd.DataFrame) -> list[str]:
    if not now.index.equals(issued.index):
        if not now.index.sort_values().equals(issued.index.sort_values()):
            return list(issued)
        now = now.loc[issued.index]
    return [name for name in issued if name not in now or not issued[name].equals(now[name])]


def moved_by_hand(plan: Plan) -> np.ndarray:
    """A mask of the units that any step moved by hand. Later steps leave them where they are."""
    return plan.territory.index.isin([unit for step in plan.steps for unit in step.moves])


def quietly() -> AbstractContextManager[object]:
    """Without data warnings, for work done again: the user had them the first time."""
    return held_warnings()


def require_plan(result: object, purpose: str) -> Plan:
    """Refuse anything that is not a plan."""
    if not isinstance(result, Plan):
        raise InputError(
            f"{purpose} needs a Plan, and was given {type(result).__name__}. Group an index into "
            "territories first, for example with gt.Bands(10).group(index)."
        )
    result.require_intact()
    return result


def require_index(result: object, purpose: str) -> None:
    """Refuse anything that is not a fitted index."""
    if not isinstance(result, Index):
        remedy = (
            "Give the plan's index, plan.index."
            if isinstance(result, Plan)
            else "Fit one first, for example with gt.Spatial().fit(study)."
        )
        raise InputError(f"{purpose} needs a fitted Index, not {type(result).__name__}. {remedy}")
