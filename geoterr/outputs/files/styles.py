"""QGIS styles, in its QML format, with the map's own colours."""

import hashlib
import math
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import geopandas as gpd

from geoterr.errors import warn
from geoterr.outputs.common.staging import destination
from geoterr.outputs.drawing import palette
from geoterr.territories.plan import Plan

# The oldest version that reads symbols' options as they are written here.
_QGIS_VERSION = "3.22.0"
# QGIS drops this comment when it saves a style, and an edit by hand no longer fits its digest.
_SIGNATURE = re.compile(r"<!-- geoterr (\w+) -->\n(.*)", re.DOTALL)
# In QGIS's own numbering.
_POINT_LAYER, _POLYGON_LAYER = "0", "2"
_AROUND_A_POINT, _HORIZONTAL = "0", "4"
_NEW_TERRITORY = "#ff00ff"


def territory_style(plan: Plan, layer: gpd.GeoDataFrame, fields: Mapping[str, str]) -> str:
    """Each territory in the colour of its price, outlined and numbered."""
    field = fields.get("territory", "territory")
    colors = palette.territory_colors(plan)
    renderer = _by_territory(plan, field, colors, layer, palette.INK, millimeters=0.4)
    return _document(renderer, _labels(field, layer, points=11, only_if_fits=False), layer)


def assignment_style(plan: Plan, layer: gpd.GeoDataFrame, fields: Mapping[str, str]) -> str:
    """Units by territory. Neighbors get unlike colors whatever their prices, so an edit shows."""
    unit, field = (fields.get(name, name) for name in ("unit", "territory"))
    colors = palette.contrasting_colors(plan.territory, plan.index.study.contiguity.adjoining)
    renderer = _by_territory(plan, field, colors, layer, palette.MUTED, millimeters=0.1)
    return _document(renderer, _labels(unit, layer, points=8, only_if_fits=True), layer)


def _by_territory(
    plan: Plan,
    field: str,
    colors: Mapping[int, str],
    layer: gpd.GeoDataFrame,
    outline: str,
    millimeters: float,
) -> Element:
    renderer = Element("renderer-v2", type="categorizedSymbol", attr=field)
    categories, relativity = SubElement(renderer, "categories"), plan.table["relativity"]
    labels = {str(territory): f"{territory}: {relativity[territory]:.3f}" for territory in colors}
    # QGIS hides a feature that is in no category. An empty value stands for all others.
    labels[""] = "New or no territory"
    for number, (value, label) in enumerate(labels.items()):
        attributes = {"value": value, "symbol": str(number), "label": label}
        SubElement(categories, "category", attributes, render="true")
    _add_symbols(renderer, [*colors.values(), _NEW_TERRITORY], layer, outline, millimeters)
    return renderer


def graded_style(layer: gpd.GeoDataFrame, fields: Mapping[str, str], column: str) -> str:
    """Shapes in the classes of an index or relativity, with their ids where there is room."""
    label = "unit" if "unit" in layer else "territory"
    unit, index = (fields.get(name, name) for name in (label, column))
    renderer = Element("renderer-v2", type="graduatedSymbol", attr=index)
    renderer.set("graduatedMethod", "GraduatedColor")
    ranges, scale = SubElement(renderer, "ranges"), palette.index_scale(layer[column])
    lowers = [min(0.0, float(layer[column].min())), *scale.breaks]
    # A class in QGIS includes its upper edge, and ours does not.
    uppers = [math.nextafter(edge, 0) for edge in scale.breaks]
    uppers.append(math.ceil(max(layer[column].max(), lowers[-1])) + 1)
    for number, (lower, upper, words) in enumerate(zip(lowers, uppers, scale.labels, strict=True)):
        edges = {"lower": repr(float(lower)), "upper": repr(float(upper))}
        SubElement(ranges, "range", edges, symbol=str(number), label=words, render="true")
    _add_symbols(renderer, list(scale.colors), layer, palette.MUTED, millimeters=0.1)
    return _document(renderer, _labels(unit, layer, points=8, only_if_fits=True), layer)


def is_ours(style: str) -> bool:
    """Whether a style is just as geoterr wrote it, so that replacing it loses nobody's work."""
    found = _SIGNATURE.fullmatch(style.replace("\r\n", "\n"))
    return found is not None and found[1] == _digest(found[2])


def write_style(style: str, path: Path) -> None:
    """Write a staged .qml file, unless the user's own stands where it would go."""
    earlier = destination(path)
    if earlier.exists() and not (earlier.is_file() and is_ours(earlier.read_text("latin-1"))):
        warn(
            f"{path.name} is your own style, so it was kept; its classes may not fit the new "
            "results. Remove it to get geoterr's style next time."
        )
        return
    path.write_text(style, encoding="ascii", newline="\n")


def _add_symbols(
    renderer: Element, colors: list[str], layer: gpd.GeoDataFrame, outline: str, millimeters: float
) -> None:
    symbols = SubElement(renderer, "symbols")
    points = _has_points(layer)
    kind, drawn_by = ("marker", "SimpleMarker") if points else ("fill", "SimpleFill")
    for number, color in enumerate(colors):
        symbol = SubElement(symbols, "symbol", type=kind, name=str(number), alpha="1")
        drawing = SubElement(symbol, "layer", {"class": drawn_by, "enabled": "1", "pass": "0"})
        options = SubElement(drawing, "Option", type="Map")
        settings = {
            "color": _rgba(color),
            "outline_color": _rgba(outline),
            "outline_style": "solid",
            "outline_width": str(millimeters),
            "outline_width_unit": "MM",
        } | ({"name": "circle", "size": "2.5"} if points else {"style": "solid"})
        for name, value in settings.items():
            SubElement(options, "Option", type="QString", name=name, value=value)


def _labels(field: str, layer: gpd.GeoDataFrame, points: int, only_if_fits: bool) -> Element:
    labeling = Element("labeling", type="simple")
    settings = SubElement(labeling, "settings")
    font = {"fontSize": str(points), "fontSizeUnit": "Point", "textColor": _rgba(palette.INK)}
    text = SubElement(settings, "text-style", font, fieldName=field, isExpression="0")
    text.set("textOpacity", "1")
    halo = {"bufferSize": "0.8", "bufferSizeUnits": "MM", "bufferColor": _rgba("#ffffff")}
    SubElement(text, "text-buffer", halo, bufferDraw="1", bufferOpacity="1")
    SubElement(settings, "text-format")
    placement = _AROUND_A_POINT if _has_points(layer) else _HORIZONTAL
    fit = str(int(only_if_fits))
    SubElement(settings, "placement", placement=placement, fitInPolygonOnly=fit, priority="5")
    # A band is in many pieces, and each needs its number.
    every_part = str(int(not only_if_fits))
    SubElement(settings, "rendering", drawLabels="1", labelPerPart=every_part, obstacle="0")
    return labeling


def _document(renderer: Element, labeling: Element, layer: gpd.GeoDataFrame) -> str:
    root = Element("qgis", version=_QGIS_VERSION, styleCategories="Symbology|Labeling")
    root.set("labelsEnabled", "1")
    root.extend([renderer, labeling])
    kind = SubElement(root, "layerGeometryType")
    kind.text = _POINT_LAYER if _has_points(layer) else _POLYGON_LAYER
    indent(root)
    body = tostring(root).decode("ascii") + "\n"
    return f"<!-- geoterr {_digest(body)} -->\n{body}"


def _has_points(layer: gpd.GeoDataFrame) -> bool:
    return "Point" in layer.geometry.iloc[0].geom_type


def _rgba(color: str) -> str:
    return ",".join(map(str, [*bytes.fromhex(color[1:]), 255]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
