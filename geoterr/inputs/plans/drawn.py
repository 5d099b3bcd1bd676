"""Placing units in territories that are given only as shapes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.notes import Notes
from geoterr.core.projection import reproject
from geoterr.errors import InputError

# About a meter: enough for the rounding of coordinates in an export.
_NEAR_DEGREES = 1e-5
# Two layers seldom trace one line alike, so a share as small as this is no cut.
_SLIVER = 0.01


def shares_held(drawn: gpd.GeoDataFrame, units: gpd.GeoDataFrame, name: str) -> pd.DataFrame:
    """``unit``, ``territory`` and the ``share`` of the one that the other holds, largest first.

    A unit that is mostly outside them all has no row, unless one holds a point well inside it.
    """
    if drawn.crs is None:
        raise InputError(
            f"{name} has no coordinate reference system, so units cannot be placed in its "
            "territories. Restore its .prj file, or give a table from unit to territory."
        )
    parts = reproject(drawn[["territory", drawn.geometry.name]], 4326).explode(ignore_index=True)
    parts = parts[~(parts.is_empty | parts.geometry.isna())]
    shapes = shapely.make_valid(parts.geometry.to_numpy())
    own = reproject(units.geometry, 4326).to_numpy()
    points, area = shapely.point_on_surface(own), shapely.area(own)
    shapely.prepare(shapes)
    part, unit = shapely.STRtree(own).query(shapes, "dwithin", _NEAR_DEGREES)
    central = shapely.dwithin(shapes[part], points[unit], _NEAR_DEGREES)
    share = central.astype(float)
    # Areas are slow to find, and matter only for a unit on a border.
    rivals = np.bincount(unit, minlength=len(own))[unit] > 1
    at = np.flatnonzero((rivals | ~central) & (area[unit] > 0))
    inside = shapely.covers(shapes[part[at]], own[unit[at]])
    share[at[inside]], at = 1.0, at[~inside]
    common = shapely.intersection(shapes[part[at]], shapely.make_valid(own[unit[at]]))
    share[at] = shapely.area(common) / area[unit[at]]
    pairs = pd.DataFrame({"unit": units.index[unit], "share": share, "central": central})
    pairs["territory"] = parts["territory"].to_numpy()[part]
    pairs["size"] = shapely.area(shapes)[part]
    placed = pairs.groupby("unit").agg({"share": "sum", "central": "any"})
    pairs = pairs[pairs["unit"].map(placed["central"] | (placed["share"] >= 0.5))]
    held = pairs.groupby(["unit", "territory"], as_index=False).agg({"share": "sum", "size": "min"})
    # Where territories overlap, the smaller is the more particular, and so comes first.
    held["order"] = -(held["share"].clip(upper=1) / _SLIVER).round()
    return held.sort_values(["unit", "order", "size"], kind="stable")[
        ["unit", "territory", "share"]
    ]


def placed(held: pd.DataFrame, notes: Notes) -> pd.Series:
    """Each unit's territory, from `shares_held`."""
    first = ~held["unit"].duplicated()
    cut = held["unit"][~first & (held["share"] >= _SLIVER)]
    notes.flag("cut by a drawn border, and put in the territory that holds most of each", cut)
    return held[first].set_index("unit")["territory"]
