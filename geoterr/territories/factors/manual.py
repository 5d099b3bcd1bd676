"""The rate manual, and finding a policy's row in it by id or by location."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import TypeGuard

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.ids import encode, match_ids
from geoterr.core.schema import factor_column
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, counted, listing, require_choice, warn
from geoterr.geography.area import has_polygons
from geoterr.geography.nearest import nearest_units
from geoterr.inputs.policies.blocks import places_of, policy_blocks
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import find_column
from geoterr.inputs.tables.sources import FilePath
from geoterr.territories.factors.other_ids import OtherIds
from geoterr.territories.factors.premium import Rated
from geoterr.territories.factors.tables import in_transition, transition_columns

_OWN_COLUMNS = ("unit", "territory", "name", "transition_factor", "nearest", "miles_away")
_MARKS = ("default", "rated_as")
FOR_UNKNOWN = ("error", "blank", "default")
# By whether the ids are codes.
_BEYOND_THE_RULE = {
    True: "Its rule for other ids covers only codes that begin as those of its own area do.",
    False: "Its rule for other ids covers only the names in the study's experience.",
}
_OR_BLANK = "or pass unknown='blank' to leave their rows empty"


def coverage_headings(factors: pd.DataFrame) -> pd.DataFrame:
    """A coverage that happens to be called "name" must not be taken for our column."""
    return factors.rename(columns={name: factor_column(name) for name in _OWN_COLUMNS})


def manual(plan: Rated) -> pd.DataFrame:
    table = coverage_headings(plan.unit_factors)
    table.insert(0, "territory", plan.territory)
    if plan.names:
        table["name"] = plan.territory.map(plan.table["name"])
    if in_transition(plan).any():
        table = table.join(transition_columns(plan))
    return with_crosswalk(table, plan.index.study.crosswalk)


def with_crosswalk(table: pd.DataFrame, crosswalk: pd.Series) -> pd.DataFrame:
    """A table by unit, with a copy of its unit's row for each id in the `crosswalk`."""
    if len(crosswalk):
        table = pd.concat([table, table.loc[crosswalk].set_axis(crosswalk.index)]).sort_index()
    return table.rename_axis("unit")


def rate(
    plan: Rated,
    table: pd.DataFrame,
    policies: object,
    id: str | None,
    max_miles: float,
    unknown: str,
) -> pd.DataFrame:
    """The rows for policies of `table`, which has the ids and territories of the plan's manual."""
    require_choice("choice for unknown", unknown, FOR_UNKNOWN)
    require_amount("max_miles", max_miles)
    if _is_path(policies, table.index, id):
        blocks = policy_blocks(
            policies,
            lambda block: rate(plan, table, places_of(block, id), None, max_miles, unknown),
        )
        return pd.concat(rated for _, rated in blocks).reset_index(drop=True)
    policies = as_frame(policies)
    if isinstance(policies, gpd.GeoDataFrame | gpd.GeoSeries) and id is None:
        found = _locate(policies, plan.index.study.units, max_miles, unknown)
        if unknown == "default":
            found = found.assign(default=False, rated_as=found["unit"].array)
        return _rows(table, found)
    if isinstance(policies, pd.DataFrame):
        if id is None:
            raise InputError(
                "Say which column of the policies holds their ids, as in rate(policies, id='zip'), "
                "or give a GeoDataFrame of points."
            )
        policies = policies[find_column(policies.columns, id, "The policies")]
    if isinstance(policies, pd.Series):
        return _rows(table, _match(plan, policies, table, unknown))
    if isinstance(policies, Mapping | set | shapely.Geometry):
        raise InputError(
            f"rate takes a list of ids or a GeoDataFrame of points, not {type(policies).__name__}."
        )
    several = isinstance(policies, Iterable) and not isinstance(policies, str | bytes)
    ids = pd.Series(list(policies) if several else [policies], dtype=object)  # type: ignore[call-overload]
    rows = _rows(table, _match(plan, ids, table, unknown))
    labels = pd.Index(rows.pop("unit").fillna(ids.astype(str)), name="unit")
    return rows.set_axis(labels)


def _is_path(given: object, ids: pd.Index, id: str | None) -> TypeGuard[FilePath]:
    """Text is one id if the manual has it, and otherwise a path if anything suggests a file."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    if match_ids([given], ids.tolist()):
        return False
    return id is not None or os.path.isfile(given) or bool(re.search(r"\.[a-z]{2,8}$", given))


def _rows(table: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """The row of each ``unit`` or its stand-in, followed by the columns of `found`."""
    units = found["unit"]
    if "rated_as" in found:
        units = found["rated_as"]
        table = table.rename(columns={name: factor_column(name) for name in _MARKS})
    if units.isna().any():
        table = table.astype({"territory": "Int64"})
    rows = table.reindex(units).set_axis(units.index)
    return rows.assign(**{name: found[name].array for name in found})


def _match(plan: Rated, ids: pd.Series, table: pd.DataFrame, unknown: str) -> pd.DataFrame:
    """Each id's ``unit``, and under the rule for other ids, its `_MARKS`."""
    codes, labels = encode(ids)
    texts = labels.tolist()
    matched = match_ids(texts, table.index.tolist())
    pairs = {text: (unit, unit) for text, unit in matched.items()}
    remedy = "Correct the ids, give the study a crosswalk for them"
    if len(matched) < len(texts) and unknown != "blank":
        rule = OtherIds(plan, table["territory"])
        others = rule.stand_ins([text for text in texts if text not in matched])
        if unknown == "default":
            pairs |= others
            remedy = f"{_BEYOND_THE_RULE[rule.are_codes]} {remedy}"
        elif others:
            remedy += ", pass unknown='default' for the manual's rule for other ids"
    rows = [pairs.get(text, (None, None)) for text in texts]
    found = pd.DataFrame(rows, columns=["unit", "rated_as"], dtype="str")
    found.insert(1, "default", np.array([text not in matched for text in texts], dtype=bool))
    missing = found["unit"].isna().to_numpy()
    if lost := int(missing[codes].sum()):
        strangers = listing(label or "(blank)" for label in labels[missing])
        fault = f"The manual has no row for {counted(lost, 'policy', 'policies')} ({strangers})."
        _refuse(fault, remedy, unknown)
    if unknown != "default":
        found = found[["unit"]]
    return found.take(codes).set_axis(ids.index)


def _refuse(fault: str, remedy: str, unknown: str) -> None:
    if unknown != "blank":
        raise InputError(f"{fault} {remedy}, {_OR_BLANK}.")
    warn(f"{fault} Their rows are empty.")


def _locate(
    policies: gpd.GeoDataFrame | gpd.GeoSeries,
    units: gpd.GeoDataFrame,
    max_miles: float,
    unknown: str,
) -> pd.DataFrame:
    """Each point's unit, whether that is only the nearest one, and how far off it is."""
    points = policies.geometry
    if points.crs is None:
        raise InputError(
            "The points have no coordinate reference system. For longitude and latitude, set it "
            "with points.set_crs(4326)."
        )
    present = ~(shapely.is_missing(points.to_numpy()) | shapely.is_empty(points.to_numpy()))
    if (other := present & (points.geom_type != "Point").to_numpy()).any():
        raise InputError(
            f"Only points can be rated by location, and row {listing(points.index[other])} holds "
            "another shape. Use representative_point(), or name a column of ids with id=."
        )
    x, y = np.full((2, len(points)), np.nan)
    x[present], y[present] = shapely.get_coordinates(points.to_numpy()[present]).T
    unit = np.full(len(points), None, dtype=object)
    if has_polygons(units):
        unit = np.asarray(Polygons(units, points.crs).place(x, y), dtype=object)
    outside = pd.isna(unit)
    miles = np.where(outside, np.nan, 0.0)
    if len(gaps := np.flatnonzero(outside & np.isfinite(x + y))):
        unit[gaps], miles[gaps] = nearest_units(points.iloc[gaps], units)
    if (lost := ~(miles <= max_miles)).any():
        unit[lost] = None
        fault = (
            f"No unit is within max_miles={max_miles:g} of {counted(int(lost.sum()), 'point')} "
            f"(row {listing(points.index[lost])})."
        )
        _refuse(fault, "Check the coordinates and their CRS, raise max_miles", unknown)
    if (near := outside & ~lost).any():
        warn(
            f"In no unit, and so rated in the nearest, up to {miles[near].max():.2g} miles away: "
            f"{counted(int(near.sum()), 'point')}, marked in the column 'nearest'."
        )
    columns = {"unit": pd.array(unit, dtype="str"), "nearest": near, "miles_away": miles}
    return pd.DataFrame(columns, points.index)
