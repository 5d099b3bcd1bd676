"""Reading a file of polygons, lines or points, in the format that it was found to have."""

import pandas as pd

from geoterr.inputs.formats import gdal
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.containers import Found
from geoterr.inputs.formats.geojson import read_json
from geoterr.inputs.formats.identify import Format
from geoterr.inputs.formats.kml import read_kml
from geoterr.inputs.formats.shapefile import read_shapefile


def read_found_layer(found: Found, request: Request) -> pd.DataFrame:
    """A GeoDataFrame, or a plain frame if a database or JSON holds a table with no shapes."""
    if found.format is Format.JSON:
        return read_json(found.stream, request)
    if found.format is Format.KML:
        return read_kml(found.stream, request)
    with gdal.gdal_folder() as scratch:
        copy = found.copy_to(scratch)
        if found.format is Format.SHAPEFILE:
            return read_shapefile(copy, request)
        if found.format is Format.FLATGEOBUF:
            return gdal.read_features(copy, request)
        if found.format is Format.GEOPACKAGE:
            gdal.require_plain_geopackage(copy, request.name)
        return gdal.read_dataset(copy, request)
