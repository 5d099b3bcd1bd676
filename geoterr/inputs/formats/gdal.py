"""Reading through GDAL, and the conditions under which it is ever called.

GDAL picks a driver by content, and some of its formats point at other hosts. So it is handed
only files whose first bytes show them to be of a format that holds its own data.
"""

import os
import re
import sqlite3
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import geopandas as gpd
import pyogrio

from geoterr.errors import InputError
from geoterr.inputs.formats.choice import NO_SHAPES, Request, dimension_named
from geoterr.inputs.formats.shapes import from_wkb
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.headers import column_key, id_family

# pyogrio parses every path as a URL, in which these have meanings.
_URL_MARKS = re.compile("[!?#;]|^//")
# GDAL's remote file systems then open no other address, whatever the environment points them at.
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}
_ROW_NUMBERS = ("", "fid", "ogcfid", "objectid", "oid")
# GDAL's options belong to the whole process.
_OPTIONS_LOCK = threading.RLock()


@contextmanager
def gdal_folder() -> Iterator[Path]:
    """An empty temporary folder whose path reaches GDAL unchanged."""
    usual = tempfile.gettempdir()
    for parent in (usual, "/tmp", os.path.expanduser("~")):
        if not _URL_MARKS.search(parent) and os.access(parent, os.W_OK):
            with tempfile.TemporaryDirectory(prefix="geoterr-", dir=parent) as folder:
                yield Path(folder)
            return
    raise InputError(
        f"GDAL cannot work in the temporary folder {usual}. Set TMPDIR to a folder whose path "
        "has none of ! ? # and ;."
    )


@contextmanager
def gdal_options(**options: str) -> Iterator[None]:
    """GDAL kept offline and given `options`, and afterwards as the user had it."""
    options |= _OFFLINE
    with _OPTIONS_LOCK:
        own = {}
        for name in options:
            seen = pyogrio.get_gdal_config_option(name)
            pyogrio.set_gdal_config_options({name: None})
            # What is still seen comes from the environment, and must go on following it.
            own[name] = None if seen == pyogrio.get_gdal_config_option(name) else seen
        pyogrio.set_gdal_config_options(options)
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options(own)


def require_plain_geopackage(copy: Path, name: str) -> None:
    """Other SQLite files, and virtual tables beyond a spatial index, can refer to other sources.

    Opening the copy also takes in its journals.
    """
    with closing(sqlite3.connect(copy)) as database:
        schema = dict(database.execute("SELECT lower(name), lower(sql) FROM sqlite_master"))
    linked = any("virtualogr" in sql or "ogr_geocode" in sql for sql in schema.values() if sql)
    if "gpkg_contents" not in schema or linked:
        raise InputError(
            f"{name} is an SQLite database, but not a GeoPackage that holds its own data. "
            "Export the layer from your GIS to a new GeoPackage."
        )


def read_dataset(file: Path, request: Request) -> gpd.GeoDataFrame:
    """The chosen layer of a GeoPackage or file geodatabase."""
    with gdal_options(), warnings.catch_warnings():
        # Reading the layer brings the same remarks again.
        warnings.simplefilter("ignore")
        layers = pyogrio.list_layers(file)
    kinds = {name: dimension_named(kind) if kind else NO_SHAPES for name, kind in layers}
    kinds.pop("layer_styles", None)  # QGIS keeps its colors there.
    layer = request.choose(kinds)
    return read_features(file, request, layer)


def read_features(
    file: Path, request: Request, layer: str | None = None, encoding: str | None = None
) -> gpd.GeoDataFrame:
    with gdal_options(), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        info = pyogrio.read_info(file, layer=layer, encoding=encoding, force_feature_count=True)
        sources.require_at_most(info["features"], sources.MAX_UNITS, "features", request.name)
        sources.require_at_most(len(info["fields"]), sources.MAX_COLUMNS, "columns", request.name)
        frame = pyogrio.read_dataframe(
            file, layer=layer, encoding=encoding, on_invalid="fix", fid_as_index=True
        )
        if isinstance(frame, gpd.GeoDataFrame) and frame.geometry.isna().any():
            stored = pyogrio.raw.read(file, layer=layer, encoding=encoding, columns=[])[2]
            shapes = frame.geometry.to_numpy().copy()
            for row in frame.geometry.isna().to_numpy().nonzero()[0]:
                shapes[row] = from_wkb(stored[row])
            frame = frame.set_geometry(shapes, crs=frame.crs)
    if said := [str(r.message) for r in remarks if r.category is RuntimeWarning]:
        request.notes.add(f"GDAL reported: {said[0].replace(str(file), request.name).rstrip('.')}.")
    key = info["fid_column"]
    if key not in frame and _could_be_the_id(key, list(frame.columns), request.id):
        frame.insert(0, key, frame.index)
    return frame.reset_index(drop=True)


def _could_be_the_id(key: str, columns: list[str], id: str | None) -> bool:
    """Whether a primary key, which GDAL keeps apart from the columns, should join them."""
    if key and id is not None and column_key(key) == column_key(id):
        return True
    if column_key(key) in _ROW_NUMBERS:
        return False
    return id_family(key) is None or all(id_family(column) is None for column in columns)
