"""GeoPackages. Layers are written into a copy of any earlier file, so that its others are kept."""

import shutil
import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd

from geoterr.errors import warn
from geoterr.inputs.formats.containers import JOURNALS, copy_geopackage, is_sqlite
from geoterr.inputs.formats.gdal import gdal_folder, require_plain_geopackage
from geoterr.inputs.tables.sources import NoRoom, reading
from geoterr.outputs.common.staging import destination
from geoterr.outputs.files.gdal import earlier_results, own_columns, write_layer
from geoterr.outputs.files.styles import is_ours

# The table in which QGIS looks for a layer's style.
_STYLE_COLUMNS = {
    "id": "INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL",
    **dict.fromkeys(
        ("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column"), "TEXT(256)"
    ),
    "styleName": "TEXT(30)",
    "styleQML": "TEXT",
    "styleSLD": "TEXT",
    "useAsDefault": "BOOLEAN",
    "description": "TEXT",
    "owner": "TEXT(30)",
    "ui": "TEXT(30)",
    "update_time": "DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now'))",
}


def geopackage_names(name: str) -> list[str]:
    """The file and SQLite's journals, which would corrupt a new file if left from the old."""
    return [name + ending for ending in ("", "-shm", *JOURNALS)]


def write_geopackage(
    layers: Mapping[str, pd.DataFrame], styles: Mapping[str, str], path: Path, *, named: bool
) -> None:
    """Write to the staged `path`. `named` says that the user asked for just these layers."""
    earlier = destination(path)
    with gdal_folder() as scratch:
        draft, stale, before = scratch / "layer.gpkg", [], set()
        if is_sqlite(earlier):
            copy_geopackage(earlier, scratch)
            with reading(path.name, "a GeoPackage to add to"):
                require_plain_geopackage(draft, path.name)
                stale, before = earlier_results(draft, path.name, layers, named=named), _held(draft)
        for name, layer in layers.items():
            options = own_columns(layer, "fid", "geom") | {"OVERWRITE": "YES"}
            # Version 1.2 opens without a warning in older QGIS and ArcGIS.
            version = {"VERSION": "1.2"}
            write_layer(
                layer, draft, "GPKG", layer=name, layer_options=options, dataset_options=version
            )
        try:
            # pyogrio starts afresh, without a word, on a file that it cannot open.
            if not before <= _held(draft):
                raise OSError(f"the other layers of {path.name} could not be carried over")
            _finish(draft, styles, stale, path.name)
        except sqlite3.Error as error:
            raise NoRoom(f"{path.name} failed with {error}", draft) from error
        shutil.copyfile(draft, path)
    if stale:
        warn(f"The layer {stale[0]!r} of an earlier result was removed from {path.name}.")
    if Path(f"{earlier}-shm").exists():
        warn(f"{path.name} seems to be open in a GIS. Open it again there before you edit it.")


def _held(file: Path) -> set[str]:
    with closing(sqlite3.connect(file)) as database:
        return {name for (name,) in database.execute("SELECT lower(table_name) FROM gpkg_contents")}


def _finish(file: Path, styles: Mapping[str, str], stale: list[str], name: str) -> None:
    with closing(sqlite3.connect(file)) as database:
        # So that the one file is whole without a log beside it.
        database.execute("PRAGMA journal_mode = DELETE")
        with database:
            for layer in stale:
                _drop_layer(database, layer)
            for layer, style in styles.items():
                _store_style(database, layer, style, name)
        if database.execute("PRAGMA freelist_count").fetchone()[0]:
            # Replaced rows would stay in the file's free pages. An index on one of a GIS's own
            # functions prevents this step, and the file is then only larger.
            with suppress(sqlite3.OperationalError):
                database.execute("VACUUM")


def _drop_layer(database: sqlite3.Connection, layer: str) -> None:
    """Remove one of our own layers, whose name needs no quoting, with all that refers to it."""
    tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master")]
    if geometry := _geometry_column(database, layer):
        database.execute(f'DROP TABLE IF EXISTS "rtree_{layer}_{geometry}"')
    database.execute(f"DROP TABLE {layer}")
    for part in ("geometry_columns", "extensions", "ogr_contents", "data_columns", "contents"):
        if f"gpkg_{part}" in tables:
            database.execute(f"DELETE FROM gpkg_{part} WHERE table_name = ?", [layer])
    if "layer_styles" in tables:
        _remove_our_styles(database, layer)


def _geometry_column(database: sqlite3.Connection, layer: str) -> str | None:
    query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
    return next((column for (column,) in database.execute(query, [layer])), None)


def _store_style(database: sqlite3.Connection, layer: str, style: str, name: str) -> None:
    columns = ", ".join(f"{column} {kind}" for column, kind in _STYLE_COLUMNS.items())
    database.execute(f"CREATE TABLE IF NOT EXISTS layer_styles ({columns})")
    database.execute(
        "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
        "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
    )
    _remove_our_styles(database, layer)
    query = "SELECT 1 FROM layer_styles WHERE f_table_name = ? AND useAsDefault"
    theirs = database.execute(query, [layer]).fetchone() is not None
    if theirs:
        warn(
            f"Your own style for {layer!r} in {name} is still the default; its classes may not fit "
            "the new results. QGIS can load ours, which is stored beside it as 'geoterr'."
        )
    database.execute(
        "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
        "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description, owner) "
        "VALUES ('', '', ?, ?, 'geoterr', ?, '', ?, 'Coloured by price', '')",
        [layer, _geometry_column(database, layer), style, not theirs],
    )


def _remove_our_styles(database: sqlite3.Connection, layer: str) -> None:
    query = "SELECT rowid, styleQML FROM layer_styles WHERE f_table_name = ?"
    for row, style in database.execute(query, [layer]).fetchall():
        if isinstance(style, str) and is_ours(style):
            database.execute("DELETE FROM layer_styles WHERE rowid = ?", [row])
