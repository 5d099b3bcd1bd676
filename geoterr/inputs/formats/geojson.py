"""GeoJSON and its relatives, read without GDAL because GDAL would fetch a linked CRS."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

import geopandas as gpd
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.geometry import shape

from geoterr.errors import InputError
from geoterr.inputs.formats import esri_json
from geoterr.inputs.formats.choice import Request, layer_text
from geoterr.inputs.formats.topojson import topology_features

# What marks a feature in GeoJSON, in Esri JSON, and in TopoJSON of polygons.
_FEATURE_MARKS = (rb'"type"\s*:\s*"Feature"', rb'"attributes"\s*:', rb'Polygon"')
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def read_json(stream: IO[bytes], request: Request) -> pd.DataFrame:
    """GeoJSON, whole or a feature to a line, TopoJSON, Esri JSON, or a list of rows.

    A CRS that is linked to, and not named, is left unset.
    """
    documents = list(_documents(layer_text(stream, _FEATURE_MARKS, request)))
    first = documents[0]
    kinds = {each.get("type") if isinstance(each, dict) else None for each in documents}
    if isinstance(first, list) and len(documents) == 1:
        if isinstance(first[0], list):  # A header and then rows, as from the Census Bureau's API
            return pd.DataFrame(first[1:], columns=first[0])
        if first[0].get("type") != "Feature":
            return pd.DataFrame([_properties({"properties": row}) for row in first])
        first, kinds = {"features": first}, {"FeatureCollection"}
    if kinds == {"Feature"}:
        features, crs = documents, _crs(first)
    elif len(documents) > 1:
        raise InputError(f"{request.name} is several JSON files joined end to end. Give one.")
    elif kinds == {"FeatureCollection"} and "features" in first:
        features, crs = first["features"], _crs(first)
    elif kinds == {"Topology"}:
        features, crs = topology_features(first, request), _crs(first)
    elif kinds == {None} and "features" in first:
        features, crs = esri_json.features(first, request.name), esri_json.crs(first)
    else:
        raise InputError(
            f"{request.name} is JSON, but not a GeoJSON FeatureCollection, TopoJSON or Esri JSON"
            f"{': it holds an error from a server' if 'error' in first else ''}. "
            "Save the layer from your GIS as GeoJSON or GeoPackage."
        )
    if any(part.get("exceededTransferLimit") for part in (first, first.get("properties") or {})):
        raise InputError(
            f"{request.name} holds only the first {len(features):,} features: the server says "
            "that it has more (exceededTransferLimit). Download the whole layer."
        )
    table = pd.DataFrame([_properties(feature) for feature in features])
    shapes = [feature.get("geometry") for feature in features]
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes), crs=crs)


def _documents(text: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(object_hook=_with_shape), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _with_shape(member: dict[str, Any]) -> dict[str, Any]:
    """Turn coordinates into a shape as soon as they are parsed: as lists they fill the memory."""
    if member.get("type") == "Feature" and isinstance(member.get("geometry"), dict):
        member["geometry"] = shape(member["geometry"])
    return member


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
