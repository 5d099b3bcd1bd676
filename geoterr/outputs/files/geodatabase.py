"""Esri file geodatabases. As for a GeoPackage, an earlier one keeps its other layers."""

import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from geoterr.errors import InputError, listing, warn
from geoterr.inputs.formats.containers import copy_geodatabase_files, is_geodatabase
from geoterr.inputs.formats.gdal import gdal_folder
from geoterr.inputs.tables.sources import writing_draft
from geoterr.outputs.common.staging import destination
from geoterr.outputs.files.gdal import earlier_results, layer_names, own_columns, write_layer


def write_geodatabase(layers: Mapping[str, pd.DataFrame], path: Path, *, named: bool) -> None:
    """Write to the staged `path`. `named` says that the user asked for just these layers."""
    earlier = destination(path)
    with gdal_folder() as scratch:
        draft, stale, before = scratch / "layer.gdb", [], []
        if is_geodatabase(earlier):
            if any(earlier.glob("*.lock")):
                raise InputError(
                    f"{path.name} is locked by ArcGIS. Close it there or, if ArcGIS is not "
                    "running, delete the .lock files in it."
                )
            with writing_draft(draft):
                copy_geodatabase_files(earlier, draft, own=True)
            stale, before = (
                earlier_results(draft, path.name, layers, named=named),
                layer_names(draft),
            )
        for name, layer in layers.items():
            _write(layer, draft, next((n for n in before if n.casefold() == name), name), path.name)
        # pyogrio starts afresh, without a word, on a file that it cannot open.
        if not set(before) <= set(layer_names(draft)):
            raise OSError(f"the other layers of {path.name} could not be carried over")
        shutil.copytree(draft, path)
    if is_geodatabase(earlier):
        copy_geodatabase_files(earlier, path, own=False)
    if stale:
        warn(f"{path.name} still has the layer {stale[0]!r} of an earlier result.")


def _write(layer: pd.DataFrame, draft: Path, name: str, called: str) -> None:
    layer = layer.astype(
        {column: _type_for(layer[column]) for column in layer.select_dtypes("integer")}
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Normalized/laundered field name", RuntimeWarning)
        options = own_columns(layer, "OBJECTID", "SHAPE")
        fields = write_layer(layer, draft, "OpenFileGDB", layer=name, layer_options=options)
    columns = [column for column, kind in layer.dtypes.items() if kind != "geometry"]
    pairs = zip(columns, fields, strict=True)
    if renamed := [f"{column} as {field}" for column, field in pairs if column != field]:
        warn(f"A geodatabase allows only some field names, so {called} has {listing(renamed)}.")


def _type_for(whole: pd.Series) -> str:
    """Only ArcGIS Pro 3.2 and later reads whole numbers of 64 bits."""
    return "Int32" if (whole.dropna().abs() <= np.iinfo(np.int32).max).all() else "float64"
