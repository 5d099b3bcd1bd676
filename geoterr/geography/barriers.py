"""Rivers, state lines and lakes that part neighbours: reading them, and what crosses them."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.geometry import to_mercator, wrap_longitude
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted
from geoterr.geography.contacts import RADIUS_METERS
from geoterr.geography.sphere import in_degrees
from geoterr.inputs.formats.choice import LINES, POINTS, POLYGONS
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.load import TableSource
from geoterr.inputs.tables.sources import each_source
from geoterr.inputs.units.overlay import open_shapes

_Source: TypeAlias = TableSource | gpd.GeoSeries | shapely.Geometry
Barriers: TypeAlias = _Source | Sequence[_Source]

# A line that is straight in its own CRS is curved in another. In steps this short, of about a
# kilometer, it strays by a few centimeters.
_STEP_DEGREES, _STEP_METERS = 0.01, 1000.0
# Centers move by a millimeter, so that one exactly on a barrier is on one side and not on both.
_NUDGE_METERS = (0.00084, 0.00054)


def read_barriers(
    given: Barriers | None, units: gpd.GeoDataFrame, notes: Notes
) -> gpd.GeoDataFrame | None:
    """The barriers as lines in longitude and latitude. A polygon gives its outline."""
    lines = [_lines(_layer(source, units, notes), notes) for source in each_source(given)]
    return gpd.GeoDataFrame(geometry=np.concatenate(lines), crs=4326) if lines else None


def _layer(source: _Source, units: gpd.GeoDataFrame, notes: Notes) -> gpd.GeoSeries:
    if isinstance(source, shapely.Geometry):
        in_degrees(units)  # Refuses units that have no CRS to lend.
        if not shapely.intersects(source.envelope, shapely.box(*units.total_bounds)):
            raise InputError(
                "A barrier given as a bare shape must be in the units' CRS, and this one lies "
                "nowhere near them. State its CRS, as in geopandas.GeoSeries([shape], crs=4326)."
            )
        return gpd.GeoSeries([source], crs=units.crs)
    if not isinstance(as_frame(source), str | os.PathLike | pd.DataFrame | gpd.GeoSeries):
        raise InputError(
            f"barriers cannot be {source!r:.60}. Give lines or polygons, as a file's path or a "
            "GeoDataFrame. To part two units by their ids, use remove_links (--remove-link)."
        )
    try:
        return open_shapes(source, notes, dimension=LINES)[0].geometry
    except InputError as error:
        raise InputError(
            f"The barriers cannot be read. {error} Barriers take no crs= or layer= of their own: "
            "give a file of one layer that states its CRS, or a GeoDataFrame that has one."
        ) from None


def _lines(layer: gpd.GeoSeries, notes: Notes) -> np.ndarray:
    # This comes first because it refuses coordinates that cannot be in their CRS.
    degrees = in_degrees(layer)
    if layer.crs.is_geographic:
        return shapely.segmentize(_outlines(degrees, notes), _STEP_DEGREES)
    step = _STEP_METERS / layer.crs.axis_info[0].unit_conversion_factor
    parts = shapely.segmentize(_outlines(layer.to_numpy(), notes), step)
    return in_degrees(gpd.GeoSeries(parts, crs=layer.crs))


def _outlines(parts: np.ndarray, notes: Notes) -> np.ndarray:
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    # A line of no length is a point in all but name.
    dimension = np.where(shapely.length(parts) > 0, shapely.get_dimensions(parts), POINTS)
    points = dimension == POINTS
    if points.all():
        raise InputError("The barriers are points, which part nothing. Give lines or polygons.")
    if points.any():
        notes.add(f"{counted(int(points.sum()), 'point')} among the barriers left out.")
    rings = shapely.get_parts(shapely.boundary(parts[dimension == POLYGONS]))
    lines = np.concatenate([parts[dimension == LINES], rings])
    return lines[shapely.length(lines) > 0]


class Crossings:
    """Tells which pairs of units have a barrier between their centers."""

    def __init__(self, barriers: gpd.GeoDataFrame, centers: np.ndarray) -> None:
        """`centers` are in degrees, with longitudes that run past ±180 if the map does."""
        self.centers = to_mercator(centers, RADIUS_METERS) + _NUDGE_METERS
        points, line = shapely.get_coordinates(barriers.geometry.to_numpy(), return_index=True)
        along = line[1:] == line[:-1]
        start, end = points[:-1][along], points[1:][along]
        # Each short piece goes to the map's side of the antimeridian.
        middle = (centers[:, 0].min() + centers[:, 0].max()) / 2
        start[:, 0] = wrap_longitude(start[:, 0], middle)
        end[:, 0] = wrap_longitude(end[:, 0], start[:, 0])
        ends = np.stack([to_mercator(each, RADIUS_METERS) for each in (start, end)], axis=1)
        self._tree = shapely.STRtree(shapely.linestrings(ends))

    def parts(self, pairs: np.ndarray) -> np.ndarray:
        """A mask of the rows (i, j) whose segment meets a barrier."""
        segments = shapely.linestrings(self.centers[pairs])
        parted = np.zeros(len(pairs), dtype=bool)
        parted[self._tree.query(segments, predicate="intersects")[0]] = True
        return parted
