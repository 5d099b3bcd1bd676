"""The plan in force, laid over the units of a new study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoterr.core.ids import match_ids
from geoterr.core.notes import Note, Notes
from geoterr.errors import InputError, counted, listing, warn
from geoterr.geography.sphere import unit_vectors
from geoterr.indices.index import Index
from geoterr.inputs.plans.columns import plan_option
from geoterr.inputs.plans.drawn import placed, shares_held
from geoterr.inputs.plans.factors import coverage_columns, transitions_by_coverage
from geoterr.inputs.plans.tidy import Listed
from geoterr.rating.pricing.reprice import reprice, unpriced
from geoterr.rating.revision.read import Source, Unread
from geoterr.territories.factors.pricing import Terms
from geoterr.territories.measures import territory_means
from geoterr.territories.plan import Given, Plan, Step


@dataclass(frozen=True, eq=False)
class InForce:
    """The current plan by study unit. Everything is missing for a new unit.

    Attributes
    ----------
    units : DataFrame
        Its current territory, and that territory's relativity.
    factors : DataFrame
        That territory's factors, by coverage.
    transition : DataFrame
        The unit's own multipliers, by coverage; 1 for a new unit.
    given : DataFrame
        What the source itself gave, from which a refit derives the rest afresh.
    labels : Index
        All the current territories, even those with no unit left in the study.
    on_values : bool
        Whether the rates are for the part of the index that the new plan grouped.
    """

    units: pd.DataFrame
    factors: pd.DataFrame
    transition: pd.DataFrame
    given: pd.DataFrame
    labels: pd.Index
    gone: tuple[str, ...]
    derived: bool
    on_values: bool
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, plan: Plan, on_values: bool) -> "InForce":
        """A plan of our own, once it is in force on the same units."""
        labels, factors = plan.territory.astype(str), plan.factors.loc[plan.territory]
        units = labels.to_frame().assign(relativity=plan.territory.map(plan.table["relativity"]))
        rates = factors.set_axis(units.index), plan.transition_by_coverage
        return cls(units, *rates, units, pd.Index(labels.unique()), (), False, on_values, ())

    @property
    def charged(self) -> pd.DataFrame:
        return self.factors * self.transition


@dataclass(frozen=True, eq=False)
class Kept(Step):
    """The factors, by territory and coverage, came with the territories."""

    factors: pd.DataFrame

    def describe(self, plan: Plan) -> str:
        return "Their factors were given with them."

    def repeat(self, plan: Plan, index: Index) -> Plan:
        priced = reprice(unpriced(plan), Terms(given=self.factors))
        return priced.made_by(*plan.steps, self)


@dataclass(frozen=True, eq=False)
class _Charged(Kept):
    """The same, with the transition factors of the plan in force."""

    transition: pd.DataFrame

    def repeat(self, plan: Plan, index: Index) -> Plan:
        kept = super().repeat(plan, index)
        assert kept.pricing is not None
        own = self.transition[kept.factors.columns]
        return replace(kept, pricing=replace(kept.pricing, transition=own)).made_by(*kept.steps)


def in_force(source: Source | Unread, plan: Plan, gone: Sequence[str] = ()) -> InForce:
    """Match a current plan to the units of `plan`, deriving its factors if it has none.

    `gone` are more units that it is known to have had.
    """
    unread = source if isinstance(source, Unread) else Unread(source)
    listed = unread.read(plan.territory.index, plan.index.study.coverages)
    old = _laid_over(listed, plan, (*listed.gone, *gone))
    Notes(old.notes).warn(listed.table.name, unless_in=Notes.carried_by(unread.source))
    return old


def _laid_over(listed: Listed, plan: Plan, gone: tuple[str, ...]) -> InForce:
    units, table = plan.index.units, listed.table
    current = lay_over(listed, units)
    # A manual lists crosswalked ids too, which are still rated.
    crosswalked = match_ids(gone, plan.index.study.crosswalk.index)
    gone = tuple(unit for unit in gone if unit not in crosswalked)
    notes, known = Notes(table.notes), current["territory"].notna()
    if not units["exposure"][known].any():
        raise InputError(
            f"{table.name} covers no unit that has exposure. Check that it is for the same area."
        )
    labels, coverages = current["territory"], plan.index.study.coverages
    columns = coverage_columns(list(current.columns.drop("territory")), coverages, table.name)
    for column in {c for c in columns.values() if list(columns.values()).count(c) > 1}:
        shared = [coverage for coverage in columns if columns[coverage] == column]
        notes.add(f"Column {column!r} was taken as the factor for {' and '.join(shared)}.")
    derived = "relativity" not in current and not columns
    on_values = not derived and not columns and not plan.groups_whole_index
    if derived:
        means = territory_means(plan.values[known], units["exposure"][known], labels[known])
        relativity = labels.map(means).astype(float)
        factors = plan.book.indicated(labels[known])
        factors = factors.reindex(labels).set_axis(units.index)
        notes.add(
            "No current relativities are given (in a column named 'relativity'), so they are "
            "derived from the new index, as each current territory's mean. Rate changes then show "
            "the effect of the new borders alone. Another column can be named with "
            f"{plan_option('relativity')}."
        )
    else:
        factors = _by_coverage(current, columns, coverages, table.name, notes)
        relativity = current.get("relativity")
        if relativity is None:
            means = plan.book.mean_factor(factors.groupby(labels).first(), labels)
            relativity = labels.map(means).astype(float)
    if on_values:
        notes.explain(
            "The plan groups one part of the index, and the current relativities are taken to be "
            "for that part. So the new factors are its relativities, in every coverage."
        )
    _note_turnover(units["exposure"], known, gone, notes)
    return InForce(
        pd.DataFrame({"territory": labels, "relativity": relativity}),
        factors,
        transitions_by_coverage(current, coverages, table.name),
        current[known],
        listed.labels,
        gone,
        derived,
        on_values,
        tuple(notes),
    )


def _by_coverage(
    current: pd.DataFrame,
    columns: dict[str, str],
    coverages: Sequence[str],
    name: str,
    notes: Notes,
) -> pd.DataFrame:
    if columns and (lacking := [coverage for coverage in coverages if coverage not in columns]):
        fault = f"{name} has factors for {listing(columns, 12)}, but none for {listing(lacking)}"
        if "relativity" not in current:
            raise InputError(
                f"{fault}. Add a column for each, or one named 'relativity' for the rest, or name "
                "them with read_plan(..., factors=)."
            )
        notes.add(f"{fault}, for which its relativity is used.")
    return pd.DataFrame({c: current[columns.get(c, "relativity")] for c in coverages}, dtype=float)


def charged_by(listed: Listed, coverages: Sequence[str]) -> pd.DataFrame:
    """Each listed id's factors, with its transition factors."""
    rows, name = listed.rows, listed.table.name
    columns = coverage_columns(list(rows.columns.drop("territory")), coverages, name)
    if isinstance(rows, gpd.GeoDataFrame) or not (columns or "relativity" in rows):
        raise InputError(f"{name} gives no factors by id.")
    factors = _by_coverage(rows, columns, coverages, name, Notes())
    return factors * transitions_by_coverage(rows, coverages, name)


def plan_in_force(source: Source, plan: Plan) -> Plan:
    """The current plan as a `Plan` on the index of `plan`, to be measured by its constraints."""
    old = in_force(source, plan)
    rows = old.units
    if rows["territory"].isna().any():
        rows = fill_from_nearest(rows, plan.index)
        warn("To measure the current plan, each new unit takes the territory of the nearest unit.")
    territory = pd.Series(pd.factorize(rows["territory"], sort=True)[0] + 1, rows.index)
    # Rates that were derived are left to the plan, so that a refit derives its own.
    one_rate = not old.derived and all(
        old.units["relativity"].equals(c) for _, c in old.factors.items()
    )
    relativities = rows["relativity"].groupby(territory).first() if one_rate else None
    current = Plan(
        plan.index, plan.grouping, territory, values=plan.values, relativities=relativities
    )
    step = Given(territory, relativities, "The territories are those of the plan in force.")
    current = current.made_by(step, notes=old.notes)
    if old.derived or (one_rate and (old.transition == 1).all(axis=None)):
        return current
    factors = old.factors.groupby(territory).first()
    return _Charged(factors, old.transition).repeat(current, plan.index)


def lay_over(listed: Listed, units: gpd.GeoDataFrame) -> pd.DataFrame:
    """A row of the plan for each unit, empty if it has none."""
    rows, table = listed.rows, listed.table
    if not isinstance(rows, gpd.GeoDataFrame):
        return rows.reindex(units.index)
    table.notes.add(
        "Only the territories' shapes are given, so each unit is put in the one that holds most of "
        "it. Units that have gone cannot be listed, and any transition factors are not known."
    )
    labels = placed(shares_held(rows, units, table.name), table.notes).reindex(units.index)
    rates = pd.DataFrame(rows.drop(columns=rows.geometry.name)).drop_duplicates("territory")
    return rates.set_index(rates["territory"].rename(None)).reindex(labels).set_axis(units.index)


def fill_from_nearest(rows: pd.DataFrame, index: Index) -> pd.DataFrame:
    """Give each unit with no territory the row of the nearest that has one."""
    known = rows["territory"].notna().to_numpy()
    points = unit_vectors(index.study.centers.to_numpy())
    nearest = np.arange(len(rows))
    nearest[~known] = np.flatnonzero(known)[KDTree(points[known]).query(points[~known])[1]]
    return rows.iloc[nearest].set_axis(rows.index)


def _note_turnover(
    exposure: pd.Series, known: pd.Series, gone: tuple[str, ...], notes: Notes
) -> None:
    if len(new := exposure[~known]):
        notes.add(
            f"New since the current plan, and so without a rate change: "
            f"{counted(len(new), 'unit')} with {new.sum() / exposure.sum():.1%} of exposure "
            f"({listing(new.index)})."
        )
    if gone:
        notes.add(
            f"In the current plan but not in the study: {counted(len(gone), 'unit')} "
            f"({listing(gone)})."
        )
