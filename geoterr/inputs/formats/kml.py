"""KML, read without GDAL so that no link in it is ever followed. Its folders are its layers."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element, ParseError, fromstring

import geopandas as gpd
import pandas as pd
import shapely

from geoterr.errors import InputError, counted
from geoterr.inputs.formats.choice import Request, highest_dimension, layer_text
from geoterr.inputs.formats.shapes import line, point, polygon, shape_of
from geoterr.inputs.tables.numbers import TEXT
from geoterr.inputs.tables.table import Table

_EVERY_FOLDER = "*"
_MULTIPLES = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)
# ArcGIS and others put the attributes in the description, as a table of names and values.
_CELL = r"<t[dh][^>]*>((?:(?!</?t[dhr]\b).)*)</t[dh]>\s*"
_TABLE_ROW = re.compile(rf"<tr[^>]*>\s*{_CELL}{_CELL}</tr>", re.IGNORECASE | re.DOTALL)


def read_kml(stream: IO[bytes], request: Request) -> gpd.GeoDataFrame:
    """The placemarks of one folder, with their names and data as columns."""
    text = layer_text(stream, [rb"<(?:\w+:)?Placemark\b"], request)
    if "<!ENTITY" in text:
        raise InputError(
            f"{request.name} defines XML entities, which can stand for other files. "
            "Save it again from Google Earth or your GIS."
        )
    root = _parsed(text.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    folders = defaultdict(list)
    for folder, placemark in _placemarks(root, Path(request.name).stem):
        attributes = _attributes(placemark)
        shape = shape_of(_shape_in, placemark, attributes, request.name)
        folders[folder].append((attributes, shape))
    if links := len(root.findall(".//NetworkLink")):
        said = f"{request.name} has {counted(links, 'link')} to other data, and none is followed."
        if not folders:
            raise InputError(f"{said} It has no shapes of its own: ask for a file that holds them.")
        request.notes.add(said)
    if request.layer != _EVERY_FOLDER:
        kinds = {name: highest_dimension(row[1] for row in rows) for name, rows in folders.items()}
        rows = folders[request.choose(kinds, f", or give {_EVERY_FOLDER!r} for them all")]
    else:
        rows = [row for folder in folders.values() for row in folder]
    cells = pd.DataFrame([row[0] for row in rows], dtype=TEXT).fillna("")
    # In KML every value is text, as in a CSV file.
    table = Table(cells, request.name, request.notes, decimal=request.decimal, separator=",")
    typed = table.typed([request.id] if request.id else [])
    return gpd.GeoDataFrame(typed, geometry=gpd.GeoSeries([row[1] for row in rows]), crs=4326)


def _parsed(text: str) -> Element:
    try:
        return fromstring(text)
    except ParseError:
        # Exports often use a prefix, such as xsi: or gx:, that they never declare.
        if (root := re.search(r"(<(?:\w+:)?(?:kml|Document)\b)([^>]*)", text)) is None:
            raise
        used = set(re.findall(r"[<\s]([A-Za-z_][\w.-]*):[\w.-]+[\s=/>]", text)) - {"xml", "xmlns"}
        lacking = "".join(f' xmlns:{p}="{p}"' for p in used if f"xmlns:{p}=" not in root[2])
        return fromstring(text[: root.end(1)] + lacking + text[root.end(1) :])


def _placemarks(parent: Element, folder: str) -> Iterator[tuple[str, Element]]:
    for child in parent:
        if child.tag == "Placemark":
            yield folder, child
        elif child.tag in ("Document", "Folder"):
            yield from _placemarks(child, child.findtext("name", "").strip() or folder)


def _attributes(placemark: Element) -> dict[str, str]:
    data = {each.get("name", ""): each.text or "" for each in placemark.iter("SimpleData")}
    data |= {each.get("name", ""): each.findtext("value", "") for each in placemark.iter("Data")}
    description = placemark.findtext("description", "")
    listed = {_plain(name): _plain(value) for name, value in _TABLE_ROW.findall(description)}
    data = data or {name: "" if value == "<Null>" else value for name, value in listed.items()}
    own = {"name": placemark.findtext("name", ""), "description": "" if listed else description}
    taken = {name.casefold() for name in data}
    data = {name: text for name, text in own.items() if text.strip() and name not in taken} | data
    return {name: text.strip() for name, text in data.items() if name}


def _plain(markup: str) -> str:
    return html.unescape(re.sub("<[^>]*>", "", markup)).strip()


def _shape_in(parent: Element) -> shapely.Geometry | None:
    parts = [part for part in _parts(parent) if not part.is_empty]
    if len(parts) < 2:
        return parts[0] if parts else None
    dimensions = set(shapely.get_dimensions(parts))
    if len(dimensions) > 1:
        return shapely.GeometryCollection(parts)
    return _MULTIPLES[dimensions.pop()](parts)


def _parts(parent: Element) -> Iterator[shapely.Geometry]:
    for child in parent:
        if child.tag.startswith("Multi"):
            yield from _parts(child)
        elif child.tag == "Polygon":
            holes = list(map(_points, child.iterfind("innerBoundaryIs//coordinates")))
            shells = child.findall("outerBoundaryIs//coordinates")
            for shell in shells or child.findall("LinearRing/coordinates"):
                yield polygon([_points(shell), *holes])
        elif child.tag in ("LineString", "LinearRing"):
            yield line(_points(child.find("coordinates")))
        elif child.tag == "Point":
            yield from map(point, _points(child.find("coordinates"))[:1])


def _points(coordinates: Element | None) -> list[list[str]]:
    """``longitude,latitude[,height]`` with spaces between points, and sometimes around commas."""
    text = "" if coordinates is None else re.sub(r"\s*,\s*", ",", coordinates.text or "")
    points = [each.strip(",").split(",") for each in text.split()]
    if any(len(each) > 3 for each in points):
        raise ValueError("its points are not parted by spaces")
    return points
