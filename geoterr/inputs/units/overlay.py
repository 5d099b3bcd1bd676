"""Any layer of the user's, such as roads or offices, with no ids and nothing merged."""

from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted
from geoterr.inputs.formats.choice import POLYGONS
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.load import TableSource, load_table
from geoterr.inputs.units.crs import check_coordinates, settle_crs
from geoterr.inputs.units.geometry_columns import split_geometry


def open_layer(
    source: TableSource, notes: Notes, id: str | None = None, shapes: int = POLYGONS, **options: Any
) -> tuple[pd.DataFrame, str]:
    """A layer, or a table that may hold one, and its name. `options` are those of `load_table`."""
    if isinstance(source := as_frame(source), pd.DataFrame):
        return source, "The layer"
    table = load_table(source, shapes=shapes, id=id, **options)
    is_layer = isinstance(table.cells, gpd.GeoDataFrame)
    frame = table.cells if is_layer else table.typed([id] if id else [])
    notes.extend(table.notes)
    return frame, sources.local_path(source).name


def read_overlay(
    source: TableSource | gpd.GeoSeries,
    *,
    layer: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
) -> gpd.GeoDataFrame:
    """Flat points, lines and polygons with their columns, in their own CRS, which is checked."""
    notes = Notes()
    shapes, name = open_shapes(source, notes, layer=layer, crs=crs, encoding=encoding)
    notes.warn(name)
    return shapes


def open_shapes(
    source: TableSource | gpd.GeoSeries,
    notes: Notes,
    *,
    layer: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    dimension: int = POLYGONS,
) -> tuple[gpd.GeoDataFrame, str]:
    """What `read_overlay` gives, and its name for messages."""
    source = source.to_frame() if isinstance(source, gpd.GeoSeries) else source
    frame, name = open_layer(source, notes, sheet=layer, encoding=encoding, shapes=dimension)
    table, found = split_geometry(frame, name, notes)
    crs = settle_crs(found.crs, crs, name, notes)
    geometry = gpd.array.from_shapely(shapely.force_2d(found.to_numpy()), crs=crs)
    drawn = shapely.get_num_coordinates(geometry) > 0
    if not drawn.any():
        raise InputError(f"{name} has no shapes. Give a layer of points, lines or polygons.")
    if not drawn.all():
        notes.add(f"{counted(int((~drawn).sum()), 'row')} of {name} with no shape left out.")
    shapes = gpd.GeoDataFrame(table, geometry=geometry)[drawn]
    check_coordinates(shapes.geometry, name, notes)
    return shapes, name
