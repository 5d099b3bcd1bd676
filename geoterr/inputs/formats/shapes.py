"""Shapes from lists of coordinates, for formats without GDAL and shapes that GEOS refuses.

A ring or line with too few points is padded and not refused. Its shape is then invalid, and is
mended with a note that names its unit.
"""

import struct
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from io import BytesIO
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


def from_wkb(cell: bytes | None) -> shapely.Geometry | None:
    """A shape, or None if it cannot be read. GEOS refuses a whole one for a collapsed ring."""
    shape = shapely.from_wkb(cell, on_invalid="fix")
    if shape is None and cell:
        with suppress(ValueError, TypeError, struct.error):
            return _wkb_polygons(BytesIO(cell))
    return shape


def _wkb_polygons(stream: BytesIO, kinds: tuple[int, ...] = (3, 6)) -> shapely.Geometry:
    """A polygon (3) or multipolygon (6). ISO marks Z and M by thousands, PostGIS by high bits."""
    order = "<" if stream.read(1) == b"\x01" else ">"

    def number() -> int:
        return struct.unpack(f"{order}I", stream.read(4))[0]

    def ring(points: int) -> np.ndarray:
        return np.frombuffer(stream.read(8 * width * points), f"{order}f8").reshape(points, width)

    code = number()
    iso, kind = divmod(code & 0xFFFF, 1000)
    if kind not in kinds:
        raise ValueError("not a polygon")
    width, srid = 2 + (iso | code >> 30).bit_count(), number() if code >> 29 & 1 else 0
    if kind == 6:
        shape = shapely.MultiPolygon([_wkb_polygons(stream, (3,)) for _ in range(number())])
    else:
        shape = polygon(ring(number()) for _ in range(number()))
    return shapely.set_srid(shape, srid)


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
