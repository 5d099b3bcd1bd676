"""Opening a file of polygons, lines or points, or a table that may hold them."""

from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.inputs.formats.choice import POLYGONS
from geoterr.inputs.tables.load import load_table


def read_layer(
    path: Path,
    layer: str | None,
    encoding: str | None,
    id: str | None,
    notes: Notes,
    decimal: str | None = None,
    *,
    dimension: int = POLYGONS,
) -> pd.DataFrame:
    """A GeoDataFrame, or for a plain table a DataFrame in which column `id` is still text.

    Of several layers in a file, with none named, the only one of this `dimension` is taken.
    """
    table = load_table(
        path, sheet=layer, encoding=encoding, decimal=decimal, shapes=dimension, id=id
    )
    is_layer = isinstance(table.cells, gpd.GeoDataFrame)
    frame = table.cells if is_layer else table.typed([id] if id else [])
    notes.extend(table.notes)
    return frame
