"""Merging units into one valid shape for each territory."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely


def dissolve(geometry: gpd.GeoSeries, labels: pd.Series) -> gpd.GeoSeries:
    """One valid shape for each label, indexed by the labels in order.

    Polygons give a polygon or multipolygon, and points give a multipoint.
    """
    shapes = geometry.to_numpy()
    members = labels.reindex(geometry.index).groupby(labels).indices
    names = sorted(members)
    merged = [_merge(shapes[members[name]]) for name in names]
    return gpd.GeoSeries(merged, index=pd.Index(names, name=labels.name), crs=geometry.crs)


def _merge(shapes: np.ndarray) -> shapely.Geometry:
    return shapely.union_all(shapes)
