"""The shapes in a table: geometry, cells of WKT, WKB or GeoJSON, or longitude and latitude."""

import json
import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing
from geoterr.inputs.formats.shapes import from_geojson, from_wkb
from geoterr.inputs.tables.headers import column_key, find_roles, role_columns
from geoterr.inputs.tables.load import Table

_GEOMETRY_NAMES = ("geometry", "geom", "thegeom", "wkt", "wkb", "shape")
_SRID_NAMES = ("srid", "epsg")
_WKT = re.compile(
    r"(?:SRID=(\d+)\s*;\s*)?((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*(?:Z?M?\s*\(|EMPTY).*)",
    re.IGNORECASE | re.DOTALL,
)
# Databases print bytes after \x or 0x. The first byte is 0 or 1, and a point takes 21.
_HEX_WKB = re.compile(r"(?:\\x|0x)?(0[01][0-9a-f]{40,})", re.IGNORECASE)
_GEOJSON = re.compile(r'\{.*"coordinates"', re.DOTALL)
_EXCEL_CELL = 32_767


def split_geometry(
    frame: pd.DataFrame, name: str, notes: Notes
) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    """The other columns, and the geometry wherever it is kept."""
    table = pd.DataFrame(frame).copy()
    spatial = [column for column in table if table[column].dtype.name == "geometry"]
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in spatial:
        return table.drop(columns=spatial), frame.geometry
    if spatial:
        return table.drop(columns=spatial), gpd.GeoSeries(table[spatial[0]])
    if written := [column for column in table if _holds_shapes(table[column])]:
        return table.drop(columns=written), _chosen_shapes(table, written, name, notes)
    axes = find_roles(table.columns, ("longitude", "latitude"), {}, name)
    if len(axes) < 2:
        raise InputError(
            f"{name} has no geometry: no column of WKT or WKB, and no longitude and latitude, "
            f"among {listing(table.columns, 12)}. Give a layer of polygons or points."
            + f" Its shapes would be in {name[:-4]}.shp, which is missing."
            * (name[-4:] == ".dbf")
        )
    x, y = Table(table, name).numbers(axes.values()).values()
    points = gpd.GeoSeries.from_xy(x, y, crs=4326)
    return table, points.where(x.notna() & y.notna())


def has_geometry(table: pd.DataFrame) -> bool:
    """Whether a plain table has a column of shapes, or longitude and latitude."""
    axes = all(role_columns(table.columns, axis) for axis in ("longitude", "latitude"))
    return axes or any(_holds_shapes(table[column]) for column in table)


def _holds_shapes(cells: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(cells):
        return False
    filled = (cell for cell in cells if not _is_blank(cell))
    if column_key(cells.name) in _GEOMETRY_NAMES:
        return any(_parse(cell)[0] is not None or _looks_written(cell) for cell in filled)
    first = next(filled, None)
    return _parse(first)[0] is not None or isinstance(first, str) and bool(_WKT.match(first))


def _looks_written(cell: Any) -> bool:
    return isinstance(cell, bytes) or any(form.match(str(cell)) for form in (_WKT, _HEX_WKB))


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in ("", "null", "none")
    return pd.isna(cell) is True


def _chosen_shapes(table: pd.DataFrame, found: list[str], name: str, notes: Notes) -> gpd.GeoSeries:
    """Of several columns, that of polygons before that of their centres, and then by name."""
    stated = [column for column in table if column_key(column) in _SRID_NAMES]
    srids = {srid for column in stated for srid in table[column].dropna()}
    shapes = {column: _shapes(table[column], srids, name) for column in found}

    def merit(column: str) -> tuple[int, bool]:
        dimension = shapely.get_dimensions(shapes[column].to_numpy()).max()
        return dimension, column_key(column) in _GEOMETRY_NAMES

    chosen = max(found, key=merit)
    if others := [column for column in found if column != chosen]:
        notes.add(f"The shapes are those of {chosen!r}, and not of {listing(map(repr, others))}.")
    return shapes[chosen]


def _shapes(cells: pd.Series, beside: set[Any], name: str) -> gpd.GeoSeries:
    """With the CRS that the cells' SRID gives, or else that of an SRID column `beside` them."""
    shapes, srids = [], set()
    for row, cell in cells.items():
        shape, srid = _parse(cell)
        if shape is None and not _is_blank(cell):
            cut = len(str(cell)) == _EXCEL_CELL
            raise InputError(
                f"{name}, row {row}: {str(cell)[:40]!r} in column {cells.name!r} could not be read "
                "as geometry. "
                + (
                    f"Excel cut it off at {_EXCEL_CELL:,} characters: use the original file."
                    if cut
                    else "Correct it, or export the shapes again as WKT or WKB."
                )
            )
        shapes.append(shape)
        srids.add(srid)
    codes = sorted({str(srid).removesuffix(".0") for srid in (srids - {0} or beside)} - {"0"})
    if len(codes) > 1:
        raise InputError(
            f"Column {cells.name!r} of {name} mixes coordinate systems (SRID {listing(codes)}). "
            "Export every shape in the same one."
        )
    plain = shapely.set_srid(np.array(shapes, dtype=object), 0)
    return gpd.GeoSeries(plain, cells.index, crs=_crs(codes[0]) if codes else None)


def _parse(cell: Any) -> tuple[shapely.Geometry | None, int]:
    """A cell's shape, or None, and its SRID, or 0."""
    shape = cell if isinstance(cell, shapely.Geometry) else None
    if isinstance(cell, bytes | bytearray | memoryview):
        shape = from_wkb(bytes(cell))
    elif isinstance(cell, str):
        if found := _WKT.match(cell := cell.strip()):
            shape = shapely.from_wkt(found[2], on_invalid="fix")
            shape = _leniently(_wkt_as_json(found[2])) if shape is None else shape
            return shape, int(found[1] or 0)
        if found := _HEX_WKB.fullmatch(cell):
            shape = None if len(found[1]) % 2 else from_wkb(bytes.fromhex(found[1]))
        elif _GEOJSON.match(cell):
            shape = shapely.from_geojson(cell, on_invalid="ignore")
            return _leniently(cell) if shape is None else shape, 0
    return shape, max(int(shapely.get_srid(shape)), 0)


def _wkt_as_json(text: str) -> str:
    kind, _, body = text.partition("(")
    points = re.sub(r"([^\s(),]+)\s+([^\s(),]+)[^(),]*", r"[\1,\2]", f"({body}")
    lists = points.replace("(", "[").replace(")", "]")
    return f'{{"type": "{kind.split()[0]}", "coordinates": {lists}}}'


def _leniently(text: str) -> shapely.Geometry | None:
    """A shape in GeoJSON that GEOS refuses, as for a collapsed ring."""
    try:
        return from_geojson(json.loads(text))
    except (ValueError, TypeError, LookupError):
        return None


def _crs(code: str) -> CRS | None:
    """A database's own numbers, which neither authority knows, leave the CRS for the user."""
    for text in (f"EPSG:{code}", f"ESRI:{code}", code):
        try:
            return CRS.from_user_input(text)
        except CRSError:
            continue
    return None
