"""The plan in force, laid over the units of a new study."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoterr.core.ids import match_ids
from geoterr.core.notes import Note, Notes
from geoterr.core.projection import reproject
from geoterr.errors import InputError, counted, listing, warn
from geoterr.geography.sphere import unit_vectors
from geoterr.indices.index import Index
from geoterr.inputs.tables.load import Table
from geoterr.rating.pricing.reprice import reprice, unpriced
from geoterr.rating.revision.columns import plan_option
from geoterr.rating.revision.factor_columns import TRANSITION, coverage_columns
from geoterr.rating.revision.read import one_row_a_unit, tidy_plan
from geoterr.rating.revision.sources import Source, open_plan
from geoterr.territories.factors.pricing import Terms
from geoterr.territories.measures import territory_means
from geoterr.territories.plan import Given, Plan, Step

# About a metre: enough for the rounding of coordinates in an export.
_NEAR_DEGREES = 1e-5
# Units come and go between reviews, but not half of them: that is another area or column.
_LEAST_MATCHED = 0.5


@dataclass(frozen=True, eq=False)
class InForce:
    """The current plan by study unit. Everything is missing for a new unit.

    Attributes
    ----------
    units : DataFrame
        Its current territory, and that territory's relativity.
    factors : DataFrame
        That territory's factors, by coverage.
    given : DataFrame
        What the source itself gave, from which a refit derives the rest afresh.
    labels : Index
        All the current territories, even those with no unit left in the study.
    on_values : bool
        Whether the rates are for the part of the index that the new plan grouped.
    """

    units: pd.DataFrame
    factors: pd.DataFrame
    transition: pd.Series
    given: pd.DataFrame
    labels: pd.Index
    gone: tuple[str, ...]
    derived: bool
    on_values: bool
    notes: tuple[Note, ...]

    @property
    def charged(self) -> pd.DataFrame:
        return self.factors.mul(self.transition, axis=0)


@dataclass(frozen=True, eq=False)
class Kept(Step):
    """The factors, by territory and coverage, came with the territories."""

    factors: pd.DataFrame

    def describe(self, plan: Plan) -> str:
        return "Their factors were given with them."

    def repeat(self, plan: Plan, index: Index) -> Plan:
        priced = reprice(unpriced(plan), Terms(given=self.factors))
        return priced.made_by(*plan.steps, self)


def in_force(source: Source, plan: Plan) -> InForce:
    """Match a current plan to the units of `plan`, deriving its factors if it has none."""
    table = open_plan(source)
    given = tidy_plan(table, known=plan.territory.index, coverages=plan.index.study.coverages)
    old = _laid_over(given, table, plan)
    Notes(old.notes).warn(table.name, unless_in=Notes.carried_by(source))
    return old


def _laid_over(given: pd.DataFrame, table: Table, plan: Plan) -> InForce:
    units = plan.index.units
    current, gone = lay_over(given, units, table)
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
    transition = current.get(TRANSITION, pd.Series(1.0, units.index)).fillna(1.0)
    return InForce(
        pd.DataFrame({"territory": labels, "relativity": relativity}),
        factors,
        transition,
        current[known],
        pd.Index(given["territory"].unique()),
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
    if old.derived or one_rate:
        return current
    return Kept(old.factors.groupby(territory).first()).repeat(current, plan.index)


def lay_over(
    given: pd.DataFrame, units: gpd.GeoDataFrame, table: Table
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row of `given` for each unit, empty if it has none, and the ids that are not units."""
    if not isinstance(given, gpd.GeoDataFrame):
        return _by_id(given, units.index, table.name)
    table.notes.add(
        "Only the territories' shapes are given, so each unit is put in the one that holds a "
        "point well inside the unit. Units that have gone cannot be listed, and any transition "
        "factors are not known."
    )
    return _by_location(given, units, table.name), ()


def fill_from_nearest(rows: pd.DataFrame, index: Index) -> pd.DataFrame:
    """Give each unit with no territory the row of the nearest that has one."""
    known = rows["territory"].notna().to_numpy()
    points = unit_vectors(index.study.centers.to_numpy())
    nearest = np.arange(len(rows))
    nearest[~known] = np.flatnonzero(known)[KDTree(points[known]).query(points[~known])[1]]
    return rows.iloc[nearest].set_axis(rows.index)


def _by_id(given: pd.DataFrame, ids: pd.Index, name: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    matched = match_ids(given.index, ids)
    if len(set(matched.values())) < _LEAST_MATCHED * min(len(given), len(ids)):
        unmatched = given.index.difference(list(matched))
        raise InputError(
            f"Only {len(matched):,} of the {len(given):,} ids in {name} are units of the study. It "
            f"has {listing(unmatched, 3)}, and the study has {listing(ids, 3)}. Check that it is "
            f"for the same area, or name its id column with {plan_option('id')}."
        )
    found = given.index.isin(list(matched))
    current = one_row_a_unit(given[found].rename(index=matched), name)
    return current.reindex(ids), tuple(given.index[~found])


def _by_location(given: gpd.GeoDataFrame, units: gpd.GeoDataFrame, name: str) -> pd.DataFrame:
    if given.crs is None:
        raise InputError(
            f"{name} has no coordinate reference system, so units cannot be placed in its "
            "territories. Restore its .prj file, or give a table from unit to territory."
        )
    parts = reproject(given.reset_index(drop=True), 4326).explode(ignore_index=True)
    # Where territories overlap, the smaller is the more particular, and so comes first.
    parts = parts.iloc[np.lexsort((parts["territory"], shapely.area(parts.geometry.to_numpy())))]
    shapes, points = (
        parts.geometry.to_numpy(),
        reproject(units.representative_point(), 4326).to_numpy(),
    )
    part, unit = shapely.STRtree(points).query(shapes, predicate="intersects")
    found = np.full(len(units), len(parts))
    np.minimum.at(found, unit, part)
    missed = np.flatnonzero(found == len(parts))
    unit, part = shapely.STRtree(shapes).query_nearest(points[missed], max_distance=_NEAR_DEGREES)
    np.minimum.at(found, missed[unit], part)
    rows = pd.DataFrame(parts.drop(columns="geometry")).reset_index(drop=True)
    return rows.reindex(found).set_axis(units.index)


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
