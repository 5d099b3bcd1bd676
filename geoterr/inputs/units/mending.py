"""Mending geometry, and settling rows with one id: a unit in parts, or places with one name."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely import GeometryType

from geoterr.core.geometry import (
    crosses_antimeridian,
    cut_at_antimeridian,
    make_valid,
    overlapping,
    polygons_in,
)
from geoterr.core.notes import Kind, Notes
from geoterr.core.parallel import each, worker_count
from geoterr.core.places import (
    FAR_APART_MILES,
    place_kind,
    qualified,
    scattered,
    shared_names,
    wider_places,
)
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.tables.headers import column_key

# Files often overshoot 180 by a rounding error, which is not worth a cut and a finding.
_GRACE_DEGREES = 0.001
# Columns of counts and areas, which add up over the parts of a unit.
_ADDITIVE = re.compile(
    r"(total)?(pop(ulation)?|households|housingunits|commuters|vehicles|legalstaff|lawoffices"
    r"|lawyers|roadmiles|landsqmi|sqmi|(shape|land)?area|aland|awater|exposure|claims|losses)\d*"
)

# A study tidies again what a reader has tidied, so the last layer's overlaps are remembered.
_last_overlaps: dict[int, np.ndarray] = {}

_REMEDY = "If they are different places, use a column of codes as the id."


def mend_shapes(units: gpd.GeoDataFrame, name: str, notes: Notes) -> gpd.GeoDataFrame:
    """Valid flat polygons, or else points, without the rows that have neither."""
    shapes = units.geometry.to_numpy().copy()
    raised = shapely.has_z(shapes) | np.asarray(shapely.get_coordinate_dimension(shapes) > 2)
    shapes[raised] = shapely.force_2d(shapes[raised])
    dimensions = shapely.get_dimensions(shapes)
    if (dimensions == 2).any():
        shapes[dimensions != 2] = None
        _mend_polygons(shapes, units, notes)
    elif (dimensions == 1).any():
        raise InputError(f"{name} holds lines. Give a layer of polygons, or of points.")
    else:
        shapes = shapely.centroid(shapes)
    usable = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not usable.any():
        raise InputError(f"{name} has no polygon with any area. Give a layer of polygons.")
    if len(lost := units.index[~usable].difference(units.index[usable])):
        notes.flag("left out, with empty geometry or no area", lost, Kind.LEFT_OUT)
    units = units.assign(geometry=gpd.array.from_shapely(shapes, crs=units.crs))
    return units if usable.all() else units[usable]


def _mend_polygons(shapes: np.ndarray, units: gpd.GeoDataFrame, notes: Notes) -> None:
    mixed = shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION
    for position in np.flatnonzero(mixed):
        shapes[position] = shapely.union_all(make_valid(np.array(polygons_in(shapes[position]))))
    notes.flag("only the polygons of a geometry collection kept", units.index[mixed])
    if units.crs.is_geographic:
        wrapped = crosses_antimeridian(shapes, _GRACE_DEGREES)
        shapes[wrapped] = [cut_at_antimeridian(shape) for shape in shapes[wrapped]]
        notes.flag("redrawn within longitudes -180 to 180", units.index[wrapped])
    valid = each(shapely.is_valid, np.array_split(shapes, 2 * worker_count()), units=len(shapes))
    invalid = ~np.concatenate(valid) & ~shapely.is_missing(shapes)
    shapes[invalid] = make_valid(shapes[invalid])
    notes.flag("invalid geometry repaired", units.index[invalid & ~shapely.is_empty(shapes)])


def note_overlaps(units: gpd.GeoDataFrame, notes: Notes) -> None:
    shapes = units.geometry.to_numpy()
    measures = np.c_[shapely.bounds(shapes), shapely.bounds(shapely.centroid(shapes))]
    key = hash(measures.tobytes() + shapely.area(shapes).tobytes())
    if (pairs := _last_overlaps.get(key)) is None:
        _last_overlaps.clear()
        pairs = _last_overlaps[key] = overlapping(shapes)
    notes.flag("overlaps a larger unit, and takes the points in both", units.index[pairs[:, 0]])
    notes.flag("overlapped by a smaller unit", units.index[pairs[:, 1]])


def merge_parts(units: gpd.GeoDataFrame, notes: Notes) -> gpd.GeoDataFrame:
    """One row for each id.

    A value repeated on a unit's rows counts once. Where its rows differ, counts and areas are
    summed and any other column takes the value of the largest part.
    """
    repeated = units.index.duplicated(keep=False)
    if not repeated.any():
        return units
    parts = _largest_first(units[repeated])
    shapes = parts.geometry.to_numpy()
    values = pd.DataFrame(parts.drop(columns="geometry"))
    groups = values.groupby(level=0, sort=False)
    merged = groups.first()
    # Compared as text, since a cell may hold a list.
    differs = values.astype(str).where(values.notna()).groupby(level=0, sort=False).nunique() > 1
    varying = [column for column in merged if differs[column].any()]
    added = [
        column
        for column in varying
        if _ADDITIVE.fullmatch(column_key(column)) and pd.api.types.is_numeric_dtype(parts[column])
    ]
    for column in added:
        merged[column] = merged[column].mask(differs[column], groups[column].sum())
    unions = np.array([shapely.union_all(shapes[groups.indices[unit]]) for unit in merged.index])
    if shapely.get_dimensions(unions[0]) == 0:
        unions = shapely.centroid(unions)
    notes.flag("several rows merged, counting repeated values once", units.index[repeated])
    if added:
        notes.add(f"Where the rows of one unit differ in {listing(added)}, they were summed.")
    if picked := [column for column in varying if column not in added]:
        notes.add(
            f"The rows of {counted(int(differs[picked].any(axis=1).sum()), 'unit')} differ in "
            f"{listing(picked)}; the largest part's value was kept. If these are counts, "
            "dissolve the layer first."
        )
    whole = pd.concat([units[~repeated], gpd.GeoDataFrame(merged, geometry=unions, crs=units.crs)])
    return whole.loc[units.index.unique(), units.columns]


def _largest_first(parts: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Without exact copies, in an order that does not depend on the order given."""
    shapes = parts.geometry.to_numpy()
    content = pd.DataFrame(parts.drop(columns="geometry")).astype(str)
    content["geometry"] = shapely.to_wkb(shapes, hex=True)
    digest = pd.util.hash_pandas_object(content).to_numpy()
    order = np.lexsort((digest, -shapely.area(shapes)))
    return parts.iloc[order[~pd.Index(digest[order]).duplicated()]]


def separate_namesakes(units: gpd.GeoDataFrame, header: object, notes: Notes) -> gpd.GeoDataFrame:
    """With ids such as ``Washington, RI`` for namesakes in other states that do not touch.

    A town may cross a border, so those that touch are only pointed out. So are all namesakes
    unless the ids' `header` says that they are counties, towns or names: a sales area may well be
    in pieces. An id with a digit is a code, and is taken at its word.
    """
    if units.index.is_unique:
        return units
    names = units.index.to_series()
    named = ~names.str.contains(r"\d").to_numpy(dtype=bool)
    kind = place_kind(header)
    are_places = kind in ("county", "town") or column_key(header).startswith("name")
    for wider in wider_places(units, than=kind or "county"):
        shared = shared_names(names, wider) & named
        groups = units.geometry[shared].groupby(names[shared].to_numpy())
        places = wider[shared].groupby(names[shared].to_numpy())
        joined = [
            name
            for name, shapes in groups
            if not are_places or _touch(shapes, places.get_group(name))
        ]
        apart = shared & ~names.isin(joined).to_numpy()
        names = qualified(names, wider, apart)
        if apart.any():
            notes.add(
                f"Places that share a name were told apart by {wider.name!r}, as "
                f"{listing(map(repr, sorted(set(names[apart]))), 4)}. Other files must use these "
                "ids, or use a column of codes as the id."
            )
        if joined:
            notes.add(
                f"Rows with the same name but another {wider.name!r} were taken as one "
                f"unit: {listing(joined)}. {_REMEDY}"
            )
    repeated = named & names.duplicated(keep=False).to_numpy()
    if repeated.any() and (far := scattered(names[repeated], units.geometry[repeated])):
        notes.add(
            f"Rows with the same name that lie over {FAR_APART_MILES} miles apart were taken as "
            f"one unit: {listing(far)}. {_REMEDY}"
        )
    return units.set_axis(pd.Index(names, name="unit"))


def _touch(shapes: gpd.GeoSeries, places: pd.Series) -> bool:
    """Whether the rows in each of the wider places meet those in another."""
    parts, (codes, _) = shapes.to_numpy(), pd.factorize(places)
    one, other = shapely.STRtree(parts).query(parts, predicate="intersects")
    return set(codes[one[codes[one] != codes[other]]]) >= set(codes)
