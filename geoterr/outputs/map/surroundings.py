"""What helps a reader find their way: the backdrop, counties and users' own layers, packed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.backdrop import CREDIT, backdrop_of, uses_miles
from geoterr.outputs.drawing.counties import counties_of
from geoterr.outputs.drawing.overlays import Overlay, with_barriers
from geoterr.outputs.drawing.shapes import Lines, Shapes, display_shapes, once_for_each
from geoterr.outputs.map.packing import pack, steps
from geoterr.study.study import Study

# The backdrop is no more exact than this, and coarser coordinates are shorter to write.
_BACKDROP_METERS = 150


def surroundings(study: Study, overlays: Sequence[Overlay], backdrop: bool) -> dict[str, Any]:
    overlays = with_barriers(study, overlays)
    return {
        "backdrop": _backdrop(study) if backdrop else None,
        "miles": uses_miles(study),
        "counties": _counties(study),
        "overlays": [_overlay(overlay, display_shapes(study)) for overlay in overlays],
    }


@once_for_each
def _backdrop(study: Study) -> dict[str, Any]:
    backdrop, shapes = backdrop_of(study), display_shapes(study)
    step = _BACKDROP_METERS / shapes.cell
    region, regions = pd.factorize(backdrop.places["region"])
    return {
        "credit": CREDIT,
        "colors": {
            "sea": palette.SEA,
            "land": palette.LAND,
            "gap": palette.GAP,
            "border": palette.BORDER,
        },
        "lines": {kind: _lines(lines, shapes, step) for kind, lines in backdrop.lines.items()},
        "places": _names(backdrop.places, "name", shapes, step),
        "region": pack(region),
        "regions": regions.tolist(),
    }


def _counties(study: Study) -> dict[str, Any] | None:
    counties = counties_of(study)
    if counties is None:
        return None
    return {
        "codes": pack(counties.codes),
        "names": counties.table["name"].tolist(),
        "states": counties.table["state"].tolist(),
        "units": pack(counties.table["position"]),
        "widths": pack(counties.table["width"]),
    }


def _overlay(overlay: Overlay, shapes: Shapes) -> dict[str, Any]:
    drawing = overlay.beside(shapes)
    return {
        "name": overlay.name,
        "color": overlay.color,
        "rings": _lines(drawing.rings, shapes),
        "lines": _lines(drawing.lines, shapes),
        "dots": steps(shapes.cells(drawing.dots)),
        "labels": _names(drawing.labels, "text", shapes),
    }


def _lines(lines: Lines, shapes: Shapes, step: float = 1) -> dict[str, Any]:
    sizes = np.unique(lines.line, return_counts=True)[1]
    return {"step": step, "points": steps(shapes.cells(lines.points) / step), "sizes": pack(sizes)}


def _names(table: pd.DataFrame, text: str, shapes: Shapes, step: float = 1) -> dict[str, Any]:
    spots = shapes.cells(table[["longitude", "latitude"]].to_numpy(dtype=float))
    return {"step": step, "points": steps(spots / step), "texts": table[text].tolist()}
