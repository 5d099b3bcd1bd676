"""Writing through GDAL, with its failures turned into ordinary file errors.

Every path given here must be in a `gdal_folder`, since pyogrio takes some others for URLs.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geoterr.errors import InputError, listing
from geoterr.inputs.formats.gdal import gdal_options
from geoterr.inputs.tables.sources import NoRoom

# The fields by which a layer of each name is known to be an earlier result.
_RESULT_FIELDS = {
    "units": {"unit", "index", "credibility"},
    "territories": {"territory", "index", "units"},
    "coverages": {"unit", "index", "coverage"},
}


def write_layer(frame: pd.DataFrame, path: Path, driver: str, **options: object) -> list[str]:
    """Write one layer, and return its fields' names as the format has them."""
    if isinstance(frame, gpd.GeoDataFrame):
        # GIS programs want one geometry type in a layer.
        options["promote_to_multi"] = bool(frame.geom_type.str.startswith("Multi").any())
    try:
        with gdal_options():
            pyogrio.write_dataframe(frame, path, driver=driver, **options)
            written = pyogrio.read_info(path, layer=options.get("layer"))
    except (DataLayerError, DataSourceError) as error:
        cause = f"GDAL failed with {str(error).replace(str(path), 'the file')}"
        raise NoRoom(cause, path) from error
    # On a full disk, GDAL can garble a table's header and report nothing.
    fields = [name for name, kind in frame.dtypes.items() if kind != "geometry"]
    found = list(written["fields"])
    renames = driver == "OpenFileGDB" and len(found) == len(fields)
    if (found != fields and not renames) or written["features"] != len(frame):
        raise NoRoom("the file was cut short", path)
    return found


def own_columns(frame: pd.DataFrame, key: str, geometry: str) -> dict[str, str]:
    """Layer options for names that GDAL cannot take for those of the user's columns."""
    return {"FID": _free_name(key, frame), "GEOMETRY_NAME": _free_name(geometry, frame)}


def layer_names(path: Path) -> list[str]:
    with gdal_options(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return [name for name, _ in pyogrio.list_layers(path)]
        except DataSourceError:
            # As for a GeoPackage with only rasters.
            return []


def earlier_results(
    copy: Path, name: str, writing: Mapping[str, object], *, named: bool
) -> list[str]:
    """The layers of an earlier whole result that `writing` does not replace.

    Unless the user `named` the layer to write, one of theirs in its way is refused.
    """
    if named:
        return []
    ours: list[str] = []
    theirs: list[str] = []
    for layer in layer_names(copy):
        if fields := _RESULT_FIELDS.get(layer.casefold()):
            with gdal_options():
                found = set(pyogrio.read_info(copy, layer=layer)["fields"])
            (ours if fields <= found else theirs).append(layer)
    if in_the_way := [layer for layer in theirs if layer.casefold() in writing]:
        raise InputError(
            f"{name} has a layer of your own called {listing(map(repr, in_the_way))}. Rename it, "
            "write to another file, or ask for it to be replaced with layer=."
        )
    return [layer for layer in ours if layer.casefold() not in writing]


def _free_name(name: str, layer: pd.DataFrame) -> str:
    while name.casefold() in layer.columns.str.casefold():
        name += "_"
    return name
