"""Shapes from lists of coordinates, for every format that is read without GDAL.

A ring or line with too few points is padded and not refused. Its shape is then invalid, and is
mended with a note that names its unit.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import shapely

from geoterr.errors import InputError, listing


def from_geojson(geometry: Mapping[str, Any]) -> shapely.Geometry:
    """A flat shape from a GeoJSON geometry, whose points may have any number of further values."""
    kind = geometry["type"].lower()
    if kind == "geometrycollection":
        return shapely.GeometryCollection([from_geojson(g) for g in geometry["geometries"] if g])
    single, multiple = _KINDS[kind.removeprefix("multi")]
    coordinates = [] if geometry.get("coordinates") is None else geometry["coordinates"]
    if not kind.startswith("multi"):
        return single(coordinates)
    return multiple([part for part in map(single, coordinates) if not part.is_empty])


def point(coordinates: Any) -> shapely.Point:
    is_blank = np.isnan(np.array(coordinates[:2], dtype=float)).all()
    return shapely.Point() if is_blank else shapely.Point(_flat([coordinates]))


def line(points: Any) -> shapely.LineString:
    return shapely.LineString(_padded(_flat(points), 2) if len(points) else None)


def polygon(rings: Iterable[Any]) -> shapely.Polygon:
    """From a shell and its holes, which need not be closed."""
    filled = [_padded(_flat(ring), 4) for ring in rings if len(ring)]
    return shapely.Polygon(filled[0], filled[1:]) if filled else shapely.Polygon()


_KINDS: dict[str, tuple[Callable, Callable]] = {
    "point": (point, shapely.MultiPoint),
    "linestring": (line, shapely.MultiLineString),
    "polygon": (polygon, shapely.MultiPolygon),
}


def shape_of(
    make: Callable[[Any], Any], given: Any, attributes: Mapping[str, Any] | None, name: str
) -> shapely.Geometry | None:
    """What `make` gives. If it fails, the error names the feature by its `attributes`."""
    try:
        return None if given is None else make(given)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        known = listing(
            (f"{key} {str(value)[:40]!r}" for key, value in (attributes or {}).items()), 12
        )
        raise InputError(
            f"{name}: the shape with {known or 'no attributes'} could not be read ({error}). "
            "Correct its coordinates, or export the layer again."
        ) from None


def _flat(points: Any) -> np.ndarray:
    try:
        flat = np.asarray(points, dtype=float)[:, :2]
    except ValueError:  # Only some of the points have a height.
        flat = np.array([each[:2] for each in points], dtype=float)
    if flat.shape[1:] != (2,) or not np.isfinite(flat).all():
        raise ValueError("a point is not two numbers")
    return flat


def _padded(points: np.ndarray, least: int) -> np.ndarray:
    missing = least - len(points)
    return np.pad(points, ((0, missing), (0, 0)), "edge") if missing > 0 else points
