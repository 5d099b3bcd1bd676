"""Placing policies in polygons by their coordinates."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoterr.core.geometry import holders
from geoterr.core.projection import transform
from geoterr.errors import InputError

_POINTS_AT_ONCE = 100_000  # Shapely points take far more memory than their coordinates.


class Polygons:
    """Finds the smallest unit that holds each point. On a border, the first id has it."""

    def __init__(self, units: gpd.GeoDataFrame, points_crs: CRS) -> None:
        shapes = units.geometry.sort_index()
        if (shapely.get_dimensions(shapes.to_numpy()) < 2).any():
            raise InputError(
                "Policies can be placed only in polygons, and some of these units are points. "
                "Give polygons as units= (--units), or sum by a column of ids with id= (--id)."
            )
        self._ids = shapes.index
        self._crs = points_crs, shapes.crs
        self._saved = shapely.to_wkb(shapes.to_numpy())
        self._tree: shapely.STRtree | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Every copy builds a tree of its own, since threads may not share prepared geometries.
        return {**self.__dict__, "_tree": None}

    def place(self, x: np.ndarray, y: np.ndarray) -> pd.Categorical:
        """Each point's unit, missing where it has none."""
        if self._tree is None:
            self._tree = shapely.STRtree(shapely.from_wkb(self._saved))
            shapely.prepare(self._tree.geometries)
        x, y = transform(x, y, *self._crs)
        found = np.full(len(x), len(self._ids))
        usable = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        for start in range(0, len(usable), _POINTS_AT_ONCE):
            rows = usable[start : start + _POINTS_AT_ONCE]
            point, unit = holders(self._tree, x[rows], y[rows])
            np.minimum.at(found, rows[point], unit)
        return pd.Categorical.from_codes(np.where(found < len(self._ids), found, -1), self._ids)
