"""The rate manual, and finding a policy's row in it by id or by location."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import TypeGuard

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.geometry import from_mercator, to_mercator
from geoterr.core.ids import encode, match_ids
from geoterr.core.projection import reproject
from geoterr.core.schema import factor_column
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, counted, listing, require_choice, warn
from geoterr.geography.area import has_polygons
from geoterr.geography.contacts import RADIUS_METERS
from geoterr.geography.sphere import in_degrees, miles_of, unit_vectors
from geoterr.inputs.policies.blocks import places_of, policy_blocks
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import find_column
from geoterr.inputs.tables.sources import FilePath
from geoterr.territories.factors.premium import Rated
from geoterr.territories.factors.tables import in_transition, transition_columns

_OWN_COLUMNS = ("unit", "territory", "name", "transition_factor", "nearest", "miles_away")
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
    table: pd.DataFrame,
    units: gpd.GeoDataFrame,
    policies: object,
    id: str | None,
    max_miles: float,
    unknown: str,
) -> pd.DataFrame:
    """The rows of the manual `table` for policies, placing any points among the `units`."""
    require_choice("choice for unknown", unknown, ("error", "blank"))
    require_amount("max_miles", max_miles)
    if _is_path(policies, table.index, id):
        blocks = policy_blocks(
            policies,
            lambda block: rate(table, units, places_of(block, id), None, max_miles, unknown),
        )
        return pd.concat(rated for _, rated in blocks).reset_index(drop=True)
    policies = as_frame(policies)
    if isinstance(policies, gpd.GeoDataFrame | gpd.GeoSeries) and id is None:
        found = _locate(policies, units, max_miles, unknown)
        return _rows(table, found["unit"]).assign(**{c: found[c].array for c in found})
    if isinstance(policies, pd.DataFrame):
        if id is None:
            raise InputError(
                "Say which column of the policies holds their ids, as in rate(policies, id='zip'), "
                "or give a GeoDataFrame of points."
            )
        policies = policies[find_column(policies.columns, id, "The policies")]
    if isinstance(policies, pd.Series):
        matched = _match(policies, table.index, unknown)
        return _rows(table, matched).assign(unit=matched.array)
    if isinstance(policies, Mapping | set | shapely.Geometry):
        raise InputError(
            f"rate takes a list of ids or a GeoDataFrame of points, not {type(policies).__name__}."
        )
    several = isinstance(policies, Iterable) and not isinstance(policies, str | bytes)
    ids = pd.Series(list(policies) if several else [policies], dtype=object)  # type: ignore[call-overload]
    matched = _match(ids, table.index, unknown)
    return _rows(table, matched).set_axis(pd.Index(matched.fillna(ids.astype(str)), name="unit"))


def _is_path(given: object, ids: pd.Index, id: str | None) -> TypeGuard[FilePath]:
    """Text is one id if the manual has it, and otherwise a path if anything suggests a file."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    if match_ids([given], ids.tolist()):
        return False
    return id is not None or os.path.isfile(given) or bool(re.search(r"\.[a-z]{2,8}$", given))


def _rows(table: pd.DataFrame, units: pd.Series) -> pd.DataFrame:
    if units.isna().any():
        table = table.astype({"territory": "Int64"})
    return table.reindex(units).set_axis(units.index)


def _match(ids: pd.Series, known: pd.Index, unknown: str) -> pd.Series:
    codes, labels = encode(ids)
    matched = match_ids(labels.tolist(), known.tolist())
    found = pd.Index([matched.get(label) for label in labels.tolist()], dtype=str)
    units = pd.Series(found.take(codes), ids.index)
    if lost := int(units.isna().sum()):
        strangers = listing(label or "(blank)" for label in labels[found.isna()])
        fault = f"The manual has no row for {counted(lost, 'policy', 'policies')} ({strangers})."
        _refuse(fault, "Correct the ids, give the study a crosswalk for them", unknown)
    return units


def _refuse(fault: str, remedy: str, unknown: str) -> None:
    if unknown == "error":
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
        unit[gaps], miles[gaps] = _nearest(points.iloc[gaps], units)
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


def _nearest(points: gpd.GeoSeries, units: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Found on the Mercator projection, which is true to shape nearby, and measured in miles."""
    degrees = shapely.get_coordinates(reproject(points, 4326).to_numpy())
    real = np.flatnonzero(np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) < 90))
    spots = shapely.points(to_mercator(degrees[real], RADIUS_METERS))
    shapes = shapely.transform(
        in_degrees(units, unbroken=False), lambda xy: to_mercator(xy, RADIUS_METERS)
    )
    spot, shape = shapely.STRtree(shapes).query_nearest(spots)
    first = np.full(len(spots), len(shapes))
    np.minimum.at(first, spot, shape)
    ends = shapely.get_coordinates(shapely.shortest_line(spots, shapes[first]))
    vectors = unit_vectors(from_mercator(ends, RADIUS_METERS))
    unit, miles = np.full(len(points), None, dtype=object), np.full(len(points), np.nan)
    unit[real] = units.index[first]
    miles[real] = miles_of(np.linalg.norm(vectors[::2] - vectors[1::2], axis=1))
    return unit, miles
