"""Esri JSON, as ArcGIS servers and the Features To JSON tool write it."""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoterr.core.geometry import make_valid
from geoterr.errors import InputError
from geoterr.inputs.formats.shapes import from_geojson, point, polygon, shape_of


def features(document: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """The features, laid out as in GeoJSON."""
    if document.get("transform"):
        raise InputError(
            f"{name} is Esri JSON with coordinates rounded for drawing. Download it again without "
            "quantizationParameters."
        )
    found = []
    for each in document["features"]:
        attributes, geometry = each.get("attributes"), each.get("geometry") or {}
        if "curveRings" in geometry or "curvePaths" in geometry:
            raise InputError(
                f"{name} is Esri JSON with true curves. Download it again with "
                "returnTrueCurves=false, or save it as a file geodatabase."
            )
        shape = shape_of(_shape, geometry, attributes, name)
        found.append({"properties": attributes, "geometry": shape})
    return found


def crs(document: dict[str, Any]) -> CRS | None:
    """That of the layer, or else of its first shape. Esri's numbers are EPSG's or its own."""
    shapes = (each["geometry"] for each in document["features"] if each.get("geometry"))
    first: dict[str, Any] = next(shapes, {})
    stated = document.get("spatialReference") or first.get("spatialReference") or {}
    numbers = [stated[key] for key in ("latestWkid", "wkid") if stated.get(key)]
    codes = [f"{authority}:{number}" for number in numbers for authority in ("EPSG", "ESRI")]
    for text in filter(None, [*codes, stated.get("wkt2"), stated.get("wkt")]):
        with suppress(CRSError):
            return CRS.from_user_input(text)
    return None


def _shape(geometry: dict[str, Any]) -> shapely.Geometry | None:
    if any(geometry.get("rings") or ()):
        return _polygon([polygon([ring]) for ring in geometry["rings"] if ring])
    for key, kind in (("paths", "MultiLineString"), ("points", "MultiPoint")):
        if geometry.get(key):
            return from_geojson({"type": kind, "coordinates": geometry[key]})
    return None if geometry.get("x") in (None, "NaN") else point([geometry["x"], geometry["y"]])


def _polygon(rings: list[shapely.Polygon]) -> shapely.Geometry:
    """Rings come in one list, in any order. One inside an odd number of others is a hole.

    A ring that runs the other way round from a larger one, as a hole should, need be only mostly
    inside it.
    """
    if len(rings) == 1:
        return rings[0]
    areas = make_valid(np.array(rings))
    size, turn = shapely.area(areas), shapely.is_ccw(shapely.get_exterior_ring(rings))
    inner, outer = shapely.STRtree(areas).query(areas, predicate="intersects")
    inner, outer = inner[size[outer] > size[inner]], outer[size[outer] > size[inner]]
    within = shapely.covers(areas[outer], areas[inner])
    crossing = np.flatnonzero(~within & (turn[inner] != turn[outer]))
    common = shapely.area(shapely.intersection(areas[inner[crossing]], areas[outer[crossing]]))
    within[crossing] = 2 * common > size[inner[crossing]]
    inner, outer = inner[within], outer[within]
    depth = np.bincount(inner, minlength=len(rings))
    parts = []
    for shell in np.flatnonzero(depth % 2 == 0):
        holes = inner[(outer == shell) & (depth[inner] == depth[shell] + 1)]
        parts.append(shapely.Polygon(rings[shell].exterior, [rings[n].exterior for n in holes]))
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
