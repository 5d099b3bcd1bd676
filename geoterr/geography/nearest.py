"""The unit nearest to a point that lies in none."""

import geopandas as gpd
import numpy as np
import shapely

from geoterr.core.geometry import from_mercator, to_mercator
from geoterr.core.projection import reproject
from geoterr.geography.contacts import RADIUS_METERS
from geoterr.geography.sphere import METERS_PER_MILE, in_degrees, miles_of, unit_vectors


def nearest_units(
    points: gpd.GeoSeries, units: gpd.GeoDataFrame, within: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's unit and its distance in miles. Points well beyond `within` miles get none.

    It is found on the Mercator projection, which is true to shape nearby.
    """
    degrees = shapely.get_coordinates(reproject(points, 4326).to_numpy())
    real = np.flatnonzero(np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) < 90))
    spots = shapely.points(to_mercator(degrees[real], RADIUS_METERS))
    shapes = shapely.transform(
        in_degrees(units, unbroken=False), lambda xy: to_mercator(xy, RADIUS_METERS)
    )
    tree = shapely.STRtree(shapes)
    if within is not None:
        reach = 2 * within * METERS_PER_MILE / np.cos(np.radians(degrees[real, 1]))
        close = np.unique(tree.query(spots, "dwithin", reach)[0])
        real, spots = real[close], spots[close]
    spot, shape = tree.query_nearest(spots)
    first = np.full(len(spots), len(shapes))
    np.minimum.at(first, spot, shape)
    ends = shapely.get_coordinates(shapely.shortest_line(spots, shapes[first]))
    vectors = unit_vectors(from_mercator(ends, RADIUS_METERS))
    unit, miles = np.full(len(points), None, dtype=object), np.full(len(points), np.nan)
    unit[real] = units.index[first]
    miles[real] = miles_of(np.linalg.norm(vectors[::2] - vectors[1::2], axis=1))
    return unit, miles
