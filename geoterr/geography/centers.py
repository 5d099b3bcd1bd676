"""The point that stands for each unit when distances are measured."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.geometry import holders, wrap_longitude
from geoterr.core.projection import reproject
from geoterr.core.series import unit_numbers
from geoterr.errors import InputError, counted, listing, warn
from geoterr.geography.area import unit_amounts
from geoterr.geography.sphere import in_degrees, unit_vectors

CENTER_COLUMNS = ("center_longitude", "center_latitude")


def centers(
    units: gpd.GeoDataFrame,
    *,
    columns: tuple[str, str] | None = None,
    blocks: gpd.GeoDataFrame | None = None,
    weight: str = "population",
) -> pd.DataFrame:
    """Each unit's centre in degrees.

    Every distance in geoterr is measured between these centres. To choose them, store the
    result in the units' ``center_longitude`` and ``center_latitude`` columns; without those
    columns the geometric centre is used.

    Parameters
    ----------
    units : GeoDataFrame
        Polygons or points in any CRS.
    columns : (str, str), optional
        Columns that already hold longitude and latitude.
    blocks : GeoDataFrame, optional
        A finer layer of polygons or points. Each unit's centre is then the mean position of
        the blocks inside it (Weibel and Walsh, section 3.1.2).
    weight : str
        The column of `blocks` that weights the mean.

    Returns
    -------
    DataFrame
        ``longitude`` and ``latitude`` on the units' index. A unit with no given value or no
        populated block takes its geometric centre, with a warning.

    Notes
    -----
    Distances are Haversine distances on a sphere of radius 6,371.0088 km. A block belongs to the
    unit that holds its interior point.
    """
    if blocks is not None and columns is not None:
        raise InputError("Give centres either as columns or from blocks, not both.")
    if blocks is not None:
        points = _block_centers(units, blocks, weight)
    elif columns or all(name in getattr(units, "columns", ()) for name in CENTER_COLUMNS):
        points = _column_centers(units, columns or CENTER_COLUMNS)
    else:
        points = _geometric_centers(units)
    unknown = np.isnan(points).any(axis=1)
    if unknown.any():
        warn(
            f"No {'given centre' if blocks is None else 'populated block'} for "
            f"{counted(unknown.sum(), 'unit')} ({listing(units.index[unknown])}): "
            "the geometric centre is used."
        )
        points[unknown] = _geometric_centers(units[unknown])
    points[:, 0] = wrap_longitude(points[:, 0])
    return pd.DataFrame(points, index=units.index, columns=["longitude", "latitude"])


def center_vectors(units: gpd.GeoDataFrame) -> np.ndarray:
    """The centres as points on the unit sphere."""
    return unit_vectors(centers(units).to_numpy())


def _geometric_centers(units: gpd.GeoDataFrame) -> np.ndarray:
    if isinstance(units, gpd.GeoDataFrame) and not shapely.get_type_id(units.geometry).any():
        return shapely.get_coordinates(in_degrees(units, unbroken=False))
    return shapely.get_coordinates(shapely.centroid(in_degrees(units)))


def _column_centers(units: gpd.GeoDataFrame, columns: tuple[str, str]) -> np.ndarray:
    points = np.column_stack([unit_numbers(units, name) for name in columns])
    impossible = (np.abs(points) > [360, 90]).any(axis=1)
    if impossible.any():
        raise InputError(
            f"{columns[0]!r} and {columns[1]!r} are not longitude and latitude in degrees for "
            f"{listing(units.index[impossible])}. Check their order and their units."
        )
    return points


def _block_centers(units: gpd.GeoDataFrame, blocks: gpd.GeoDataFrame, weight: str) -> np.ndarray:
    people = np.nan_to_num(unit_amounts(blocks, weight, "Correct these blocks or leave it blank."))
    positions = unit_vectors(_geometric_centers(blocks))
    inside = reproject(blocks.representative_point(), units.crs)
    shapes = shapely.force_2d(units.geometry.to_numpy())  # Copies, to be prepared.
    shapely.prepare(shapes)
    block, unit = holders(shapely.STRtree(shapes), inside.x.to_numpy(), inside.y.to_numpy())
    if outside := np.delete(people, block).sum():
        warn(f"Blocks with {outside / people.sum():.1%} of {weight!r} lie in no unit: left out.")
    # A block on a border is shared between the units that meet there.
    share = people[block] / np.bincount(block)[block]
    x, y, z = (np.bincount(unit, share * axis[block], len(units)) for axis in positions.T)
    points = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    points[np.bincount(unit, share, len(units)) == 0] = np.nan
    return points
