"""Users' own layers, such as roads, offices or a flood zone, ready to draw over the units."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.geometry import wrap_longitude
from geoterr.core.ids import id_text
from geoterr.core.places import name_column
from geoterr.core.series import unit_column
from geoterr.errors import InputError, require_choice
from geoterr.geography.sphere import in_degrees
from geoterr.inputs.units.overlay import read_overlay
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.shapes import Lines, Shapes
from geoterr.outputs.drawing.topology import Floats, Geometries
from geoterr.study.study import Study

#: A path or frame, a list of them, or a dict of them by name. Any of them may instead be a dict
#: of `_SETTINGS`.
OverlaySources = Any

_SETTINGS = ("source", "label", "color", "layer", "crs")
# Lines are thinned to this share of the median unit's width, and further if they would have more
# points than add a third of a megabyte to a page.
_TOLERANCE, _MOST_POINTS = 1 / 200, 80_000


@dataclass(frozen=True, eq=False)
class Drawing:
    """An overlay in a study's longitudes. `labels` has text, longitude and latitude."""

    rings: Lines
    lines: Lines
    dots: Floats
    labels: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Overlay:
    """Shapes in longitude and latitude, each with a text that may be blank."""

    name: str
    color: str
    shapes: Geometries
    texts: list[str]

    def beside(self, units: Shapes) -> Drawing:
        """Thinned to suit the units, and on their side of the antimeridian."""
        center = units.degrees(units.extent().reshape(2, 2)).mean(axis=0)[0]
        parts, owner = self.shapes, np.arange(len(self.shapes))
        while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            parts, within = shapely.get_parts(parts, return_index=True)
            owner = owner[within]
        points, part = shapely.get_coordinates(parts, return_index=True)
        west = shapely.bounds(parts)[:, 0]
        points[:, 0] += (wrap_longitude(west, center) - west)[part]
        parts = shapely.set_coordinates(parts.copy(), points)
        parts = _thinned(parts, units.degrees(np.array([[np.median(units.widths), 0]]))[0, 0])
        dimensions = shapely.get_dimensions(parts)
        # A shape of several parts is labelled on the largest.
        largest = pd.Series(shapely.length(parts)).groupby(owner).idxmax()
        spots = shapely.get_coordinates(shapely.point_on_surface(parts[largest]))
        labels = pd.DataFrame(spots, columns=["longitude", "latitude"])
        labels["text"] = np.array(self.texts, dtype=object)[largest.index]
        rings = shapely.get_rings(shapely.orient_polygons(parts[dimensions == 2]))
        return Drawing(
            Lines(*shapely.get_coordinates(rings, return_index=True)),
            Lines(*shapely.get_coordinates(parts[dimensions == 1], return_index=True)),
            shapely.get_coordinates(parts[dimensions == 0]),
            labels[labels["text"] != ""],
        )


def read_overlays(sources: OverlaySources) -> tuple[Overlay, ...]:
    """The `overlays` argument of a map, read and checked. What this returns may be given again."""
    if sources is None:
        return ()
    if isinstance(sources, Mapping) and "source" not in sources:
        named = [(str(name), source) for name, source in sources.items()]
    else:
        named = [
            ("", each) for each in (sources if isinstance(sources, list | tuple) else [sources])
        ]
    return tuple(_overlay(name, source, number) for number, (name, source) in enumerate(named))


def with_barriers(study: Study, overlays: Sequence[Overlay]) -> list[Overlay]:
    """The overlays that a map of `study` draws: the user's, and over them its barriers."""
    barriers = study.contiguity.barriers
    if barriers is None:
        return list(overlays)
    lines = barriers.geometry.to_numpy()
    return [*overlays, Overlay("Barrier", palette.BARRIER, lines, [""] * len(lines))]


def _overlay(name: str, given: Any, number: int) -> Overlay:
    if isinstance(given, Overlay):
        return given
    settings = dict(given) if isinstance(given, Mapping) else {"source": given}
    for key in settings:
        require_choice("overlay setting", key, _SETTINGS)
    source = settings.get("source")
    is_path = isinstance(source, str | os.PathLike)
    name = name or (Path(str(source)).stem if is_path else f"Layer {number + 1}")
    if not is_path and not isinstance(source, pd.DataFrame | gpd.GeoSeries):
        raise InputError(
            f"The overlay {name!r} is {source!r:.60}. Give a file's path or a GeoDataFrame, as in "
            "overlays={'Roads': 'roads.gpkg'}."
        )
    color = settings.get("color", palette.OVERLAYS[number % len(palette.OVERLAYS)])
    if not re.fullmatch(r"#[0-9a-fA-F]{6}", str(color)):
        raise InputError(f"The colour of {name!r} is {color!r}. Give one such as '#117733'.")
    frame = read_overlay(source, layer=settings.get("layer"), crs=settings.get("crs"))
    table = frame.drop(columns=frame.geometry.name)
    label, texts = settings.get("label", name_column(table)), [""] * len(frame)
    if label:
        texts = ["" if pd.isna(text) else id_text(text) for text in unit_column(table, label)]
    return Overlay(name, color, in_degrees(frame), texts)


def _thinned(parts: Geometries, unit_width: float) -> Geometries:
    tolerance = _TOLERANCE * unit_width
    parts = shapely.simplify(parts, tolerance)
    while shapely.get_num_coordinates(parts).sum() > _MOST_POINTS and tolerance < unit_width / 10:
        tolerance *= 2
        parts = shapely.simplify(parts, tolerance)
    return parts
