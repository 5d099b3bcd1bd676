"""GeoJSON and its relatives, read without GDAL because GDAL would fetch a linked CRS."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

import geopandas as gpd
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoterr.errors import InputError
from geoterr.inputs.formats import esri_json
from geoterr.inputs.formats.choice import Request, layer_text
from geoterr.inputs.formats.shapes import from_geojson, shape_of
from geoterr.inputs.formats.topojson import topology_features

# What marks a feature in GeoJSON, in Esri JSON, and in TopoJSON of polygons.
_FEATURE_MARKS = (rb'"type"\s*:\s*"Feature"', rb'"attributes"\s*:', rb'Polygon"')
# A comma after the last item, which GDAL allows. Strings are matched so as to be kept.
_LAST_COMMA = re.compile(r'("(?:[^"\\]++|\\.)*+")|,\s*(?=[\]}])')
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def read_json(stream: IO[bytes], request: Request) -> pd.DataFrame:
    """GeoJSON, whole or a feature to a line, TopoJSON, Esri JSON, or a list of rows.

    A CRS that is linked to, and not named, is left unset.
    """
    text = layer_text(stream, _FEATURE_MARKS, request)
    try:
        documents = list(_documents(text, request.name))
    except json.JSONDecodeError:
        documents = list(_documents(_LAST_COMMA.sub(r"\1", text), request.name))
    first = documents[0]
    if len(documents) > 1 or isinstance(first, list):
        members = documents if len(documents) > 1 else first
        if not all(map(_is_feature, members)):
            return _table(members, request.name)
        first = {"features": members, "crs": members[0].get("crs")}
    if _is_feature(first):
        features, crs = [first], _crs(first)
    elif first.get("type") == "Topology":
        features, crs = topology_features(first, request), _crs(first)
    elif "features" not in first:
        raise InputError(
            f"{request.name} is JSON, but not a GeoJSON FeatureCollection, TopoJSON or Esri JSON"
            f"{': it holds an error from a server' if 'error' in first else ''}. "
            "Save the layer from your GIS as GeoJSON or GeoPackage."
        )
    elif "type" in first or any(map(_is_feature, first["features"])):
        features, crs = list(filter(None, first["features"])), _crs(first)
    else:
        features, crs = esri_json.features(first, request.name), esri_json.crs(first)
    if any(part.get("exceededTransferLimit") for part in (first, first.get("properties") or {})):
        raise InputError(
            f"{request.name} holds only the first {len(features):,} features: the server says "
            "that it has more (exceededTransferLimit). Download the whole layer."
        )
    table = pd.DataFrame([_properties(feature) for feature in features])
    shapes = [feature.get("geometry") for feature in features]
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes), crs=crs)


def _documents(text: str, name: str) -> Iterator[Any]:
    def with_shape(member: dict[str, Any]) -> dict[str, Any]:
        """Make each shape as soon as it is parsed: as lists, coordinates fill the memory."""
        if _is_feature(member) and isinstance(given := member.get("geometry"), dict):
            member["geometry"] = shape_of(from_geojson, given or None, _properties(member), name)
        return member

    decoder, position = json.JSONDecoder(object_hook=with_shape, strict=False), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _is_feature(member: Any) -> bool:
    if not isinstance(member, dict):
        return False
    return str(member.get("type")).lower() == "feature" or {"geometry", "properties"} <= set(member)


def _table(rows: list[Any], name: str) -> pd.DataFrame:
    """From records, or from a header and then rows, as the Census Bureau's API gives them."""
    if isinstance(rows[0], dict):
        if "features" in rows[0] or "arcs" in rows[0]:
            raise InputError(f"{name} is several JSON files joined end to end. Give one.")
        return pd.DataFrame([_properties({"properties": row}) for row in rows])
    table = pd.DataFrame(rows[1:], columns=rows[0])
    # The API repeats a column that was also a filter, and gives a place's code in pieces.
    table = table.loc[:, ~table.columns.duplicated()]
    if {"state", "county"} <= set(table) and "GEO_ID" not in table:
        pieces = [each for each in ("state", "county", "tract", "block group") if each in table]
        level = {2: "050", 3: "140", 4: "150"}[len(pieces)]
        table.insert(0, "GEO_ID", f"{level}0000US" + table[pieces].astype(str).agg("".join, axis=1))
    return table


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    found = ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
    return {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in found.items()}


def _crs(document: dict[str, Any]) -> CRS | None:
    if not document.get("crs"):
        return CRS.from_epsg(4326)
    try:
        stated = document["crs"]["properties"]
        crs = CRS.from_user_input(stated.get("name") or f"EPSG:{stated['code']}")
    except (AttributeError, CRSError, KeyError, TypeError):
        return None
    return CRS.from_epsg(4326) if crs.equals("EPSG:4326", ignore_axis_order=True) else crs
