"""Mending polygons, placing points in them, the antimeridian, and the Mercator projection."""

from collections.abc import Callable

import numpy as np
import shapely
from shapely.affinity import translate

# Corners are all that is seen of a layer, so a narrower gap may be the inside of a polygon.
_NARROWEST_GAP_DEGREES = 30
# Less of the smaller polygon than this is a border that was drawn twice, not quite alike.
_LEAST_OVERLAP = 0.05
# Where two boxes meet, these places across and up are tried for lying in both polygons.
_PROBES = ((0.5, 0.5), (0.25, 0.2), (0.8, 0.25), (0.75, 0.8), (0.2, 0.75))


def make_valid(shapes: np.ndarray, *, keep_collapsed: bool = False) -> np.ndarray:
    """One shape or an array of them, with the invalid ones repaired and the rest untouched.

    A polygon with no area becomes empty or, with `keep_collapsed`, a line or a point.
    """
    valid = np.array(shapes, dtype=object)
    broken = ~shapely.is_valid(valid)
    # Unlike the default method, this keeps the land on which two parts of a unit overlap.
    repair = {"method": "structure", "keep_collapsed": keep_collapsed}
    valid[broken] = shapely.make_valid(valid[broken], **repair)
    return valid[()]


def moved(shapes: np.ndarray, move: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`shapely.transform`, except that a flat shape which stays where it is, is not copied."""
    before, owner = shapely.get_coordinates(shapes, return_index=True)
    after, changed = move(before), shapely.has_z(shapes) | shapely.has_m(shapes)
    changed[owner[(after[:, 0] != before[:, 0]) | (after[:, 1] != before[:, 1])]] = True
    result = np.array(shapes, dtype=object)
    points = after if changed.all() else after[changed[owner]]
    result[changed] = shapely.set_coordinates(result[changed], points)
    return result


def polygons_in(shape: shapely.Geometry) -> list[shapely.Polygon]:
    """The polygons of a shape, however deeply nested, without its lines and points."""
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in polygons_in(part)]
    return [shape] if isinstance(shape, shapely.Polygon) and not shape.is_empty else []


def holders(tree: shapely.STRtree, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of points, and of the polygons in `tree` that they belong to.

    Where polygons overlap, the smallest has the point. A point comes twice only if it is on a
    border, or in polygons of one size.
    """
    shapes = tree.geometries
    point, shape = tree.query(shapely.points(x, y))
    inside = shapely.intersects_xy(shapes[shape], x[point], y[point])
    point, shape = point[inside], shape[inside]
    shared = np.flatnonzero(np.bincount(point)[point] > 1)
    which, rivals = point[shared], shapes[shape[shared]]
    area, least = shapely.area(rivals), np.full(len(x), np.inf)
    np.minimum.at(least, which, area)
    overlapped = np.bincount(which, shapely.contains_xy(rivals, x[which], y[which]))[which] > 0
    losers = shared[overlapped & (area > least[which])]
    return np.delete(point, losers), np.delete(shape, losers)


def overlapping(shapes: np.ndarray) -> np.ndarray:
    """Pairs of positions: a polygon, and a larger one that covers a twentieth of it or more.

    Only pairs that share one of a few points are measured, which is many times quicker. A polygon
    within another is always found, but a narrow overlap may be missed.
    """
    area, bounds = shapely.area(shapes), shapely.bounds(shapes)
    small, large = shapely.STRtree(shapes).query(shapes)
    low = np.maximum(bounds[small, :2], bounds[large, :2])
    size = np.minimum(bounds[small, 2:], bounds[large, 2:]) - low
    is_smaller = (area[small] < area[large]) | (area[small] == area[large]) & (small < large)
    possible = is_smaller & (size.prod(axis=1) > _LEAST_OVERLAP * area[small])
    small, large, low, size = small[possible], large[possible], low[possible], size[possible]
    shapes = shapely.force_2d(shapes)  # Copies, since threads may not share prepared shapes.
    shapely.prepare(shapes)
    inner = shapely.get_coordinates(shapely.point_on_surface(shapes))[small]
    found = np.zeros(len(small), dtype=bool)
    for probes in (inner, *(low + size * place for place in _PROBES)):
        hit = np.flatnonzero(shapely.contains_xy(shapes[large], *probes.T))
        found[hit] |= shapely.contains_xy(shapes[small[hit]], *probes[hit].T)
    small, large = small[found], large[found]
    common = shapely.area(shapely.intersection(shapes[small], shapes[large]))
    return np.column_stack([small, large])[common >= _LEAST_OVERLAP * area[small]]


def wrap_longitude(longitude: np.ndarray, near: np.ndarray | float = 0) -> np.ndarray:
    """The same meridians, within 180 degrees of `near`. Those already there are not changed."""
    return longitude - 360 * np.round((longitude - near) / 360)


def join_at_antimeridian(degrees: np.ndarray) -> np.ndarray:
    """A layer's coordinates, with longitudes past ±180 where that keeps it in one piece.

    The globe is opened at the widest stretch of longitude that the layer leaves empty, and the
    side with fewer points moves across: 179, -179 and -178 become -181, -179 and -178.
    """
    if np.ptp(degrees[:, 0]) <= 180:
        return degrees
    longitude = wrap_longitude(degrees[:, 0])
    occupied = np.unique(np.floor(longitude))
    # The last gap is the one that holds the antimeridian.
    gaps = np.diff(occupied, append=occupied[0] + 360)
    if gaps.max() > gaps[-1] and gaps.max() >= _NARROWEST_GAP_DEGREES:
        east = longitude >= occupied[gaps.argmax() + 1]
        longitude = longitude - 360 * east if east.mean() < 0.5 else longitude + 360 * ~east
    return np.column_stack([longitude, degrees[:, 1]])


def crosses_antimeridian(shapes: np.ndarray, grace: float = 0) -> np.ndarray:
    """Which shapes run over `grace` degrees past ±180, or have an edge as from 179 to -179.

    A unit with separate islands on the two sides does neither.
    """
    west, _, east, _ = shapely.bounds(shapes).T
    crosses = np.maximum(-west, east) > 180 + grace
    for position in np.flatnonzero(east - west > 180):
        rings = (polygon.exterior.xy[0] for polygon in polygons_in(shapes[position]))
        crosses[position] |= any(abs(np.diff(longitude)).max() > 180 for longitude in rings)
    return crosses


def cut_at_antimeridian(shape: shapely.Geometry) -> shapely.Geometry:
    """The shape within longitudes -180 to 180, with each piece on its own side."""
    if shapely.get_dimensions(shape) < 2:
        return shapely.transform(shape, lambda x, y: (wrap_longitude(x), y), interleaved=False)
    pieces = []
    for polygon in polygons_in(shape):
        shell = _without_jumps(polygon.exterior, near=0)
        holes = [_without_jumps(hole, shell[:, 0].mean()) for hole in polygon.interiors]
        whole = make_valid(shapely.Polygon(shell, holes))
        for turn in (-360, 0, 360):
            window = shapely.box(turn - 180, -90, turn + 180, 90)
            pieces += polygons_in(translate(shapely.intersection(whole, window), -turn))
    return shapely.union_all(pieces)


def _without_jumps(ring: shapely.LinearRing, near: float) -> np.ndarray:
    """The ring's coordinates, starting near a longitude and always going the short way round."""
    points = shapely.get_coordinates(ring)
    points[:, 0] -= 360 * np.cumsum(np.round(np.diff(points[:, 0], prepend=near) / 360))
    return points


def to_mercator(degrees: np.ndarray, radius: float, most_latitude: float = 89.95) -> np.ndarray:
    """Rows of (longitude, latitude) on the plane. A pole, infinitely far off, is brought in."""
    latitude = np.radians(np.clip(degrees[:, 1], -most_latitude, most_latitude))
    return radius * np.column_stack([np.radians(degrees[:, 0]), np.arcsinh(np.tan(latitude))])


def from_mercator(plane: np.ndarray, radius: float) -> np.ndarray:
    """The inverse of `to_mercator`."""
    x, y = plane.T / radius
    return np.degrees(np.column_stack([x, np.arctan(np.sinh(y))]))
