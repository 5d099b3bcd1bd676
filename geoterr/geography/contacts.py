"""Which shapes touch, allowing for T-junctions, slight overlaps and hairline gaps.

Shapes are compared in the Mercator plane: it keeps angles, so one local scale turns metres
into map units, and every CRS gives the same answer.
"""

import numpy as np
import shapely
from scipy.spatial import Delaunay, QhullError

from geoterr.core.geometry import make_valid
from geoterr.core.parallel import each, together
from geoterr.geography.sphere import EARTH_RADIUS

RADIUS_METERS = EARTH_RADIUS["km"] * 1000
# By default a gap is a flaw of drawing if it is tiny beside the units, and narrower than a river.
_GAP_SHARE_OF_WIDTH = 0.002
_WIDEST_GAP_METERS = 10.0
# Perimeter squared over area: 16 for a square patch, 30 for a strip about five times its width.
_STRIP_SHAPE = 30
# An overlap of this share of the smaller unit is more than a corner, whatever its shape.
_LARGE_OVERLAP = 0.01
# With twice the gap, the strip in a wedge is twice as long, and one along a border at most a
# third longer.
_WEDGE_GROWTH = 1.6
# In gaps. The sides of a wedge stay within a gap for this long only if it is sharper than 2°.
_LONG_RUN = 30
# Thiessen cells with a border under this share of the distance between their points have only a
# corner: a change of projection opens one that wide between the diagonals of a regular grid.
_SHORTEST_CELL_BORDER = 0.01
_LOTS = 8


def touching_pairs(
    shapes: np.ndarray, rule: str, tolerance: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (i, j), i < j, for polygons that meet at a point (queen) or along a line (rook).

    Then a mask of those that have more than a corner in common. That is stricter than the rook
    rule, which takes for a border the tip of a sharp wedge, the corner of a tiny unit, and a third
    unit that is thinner than the gap.
    """
    (sharers, loose), (pairs, gap) = together(
        lambda: _match_segments(shapes), lambda: _nearby_pairs(shapes, tolerance), units=len(shapes)
    )
    edge = np.isin(pairs @ [len(shapes), 1], sharers)
    meet = edge.copy()

    def measure(rows: np.ndarray) -> None:
        first, second = shapes[pairs[rows].T]
        shapely.prepare(first)
        meet[rows] = shapely.dwithin(first, second, gap[rows])
        shapely.destroy_prepared(first)

    # A prepared shape serves one thread at a time, so all of a shape's pairs go in one lot.
    lots = [np.flatnonzero(~meet & (pairs[:, 0] % _LOTS == lot)) for lot in range(_LOTS)]
    each(measure, lots, units=len(shapes))
    if rule == "rook":
        first, second = shapes[pairs[meet].T]
        meet[np.flatnonzero(meet)] = _share_a_border(first, second, gap[meet])
    pairs, gap, edge = pairs[meet], gap[meet], edge[meet]
    # The slower tests take only the pairs still in doubt: one in fifty, in a cleanly drawn layer.
    edge[~edge] = _run_side_by_side(shapes, pairs[~edge], gap[~edge], loose)

    def compare(rows: np.ndarray) -> None:
        edge[rows] = _overlap_or_just_miss(shapes, pairs[rows], gap[rows], loose)

    each(compare, np.array_split(np.flatnonzero(~edge), _LOTS), units=len(shapes))
    return pairs, edge


def _reach(shapes: np.ndarray, tolerance: float | None) -> np.ndarray:
    """The widest gap that counts as touching at each shape, in map units."""
    bounds = shapely.bounds(shapes)
    stretch = np.cosh((bounds[:, 1] + bounds[:, 3]) / 2 / RADIUS_METERS)
    if tolerance is None:
        width = np.median(np.sqrt(shapely.area(shapes)) / stretch)
        tolerance = min(_GAP_SHARE_OF_WIDTH * width, _WIDEST_GAP_METERS)
    return tolerance * stretch


def _nearby_pairs(shapes: np.ndarray, tolerance: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The pairs whose boxes nearly meet, and the gap that each is allowed, in map units."""
    bounds, reach = shapely.bounds(shapes), _reach(shapes, tolerance)
    boxes = shapely.box(*(bounds + np.outer(reach, [-1, -1, 1, 1])).T)
    pairs = shapely.STRtree(boxes).query(boxes).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    return pairs, reach[pairs].mean(axis=1)


def _match_segments(shapes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Keys i × n + j, i < j, of pairs with a straight piece of outline in common.

    Then for each shape its loose pieces, which no other shares, as rows of two complex points.
    """
    rings, owner = shapely.get_parts(shapely.boundary(shapes), return_index=True)
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    points = coordinates.view(complex).ravel()
    start = np.flatnonzero((ring[1:] == ring[:-1]) & (points[1:] != points[:-1]))
    # A segment's middle is the same whichever way it is drawn. Sorting along a slant brings
    # equal ones together, even on a grid.
    middle, unit = (points[start] + points[start + 1]) / 2, owner[ring[start]]
    order = np.argsort(middle.real + np.pi * middle.imag)
    middle = middle[order]
    same = np.flatnonzero(middle[1:] == middle[:-1])
    one, other = order[same], order[same + 1]
    keys = np.minimum(unit[one], unit[other]) * len(shapes) + np.maximum(unit[one], unit[other])
    loose = np.ones(len(start), dtype=bool)
    loose[one] = loose[other] = False
    ends = points[start[loose, None] + [0, 1]]
    return keys, np.split(ends, np.searchsorted(unit[loose], np.arange(1, len(shapes))))


def _run_side_by_side(
    shapes: np.ndarray, pairs: np.ndarray, gap: np.ndarray, loose: list[np.ndarray]
) -> np.ndarray:
    """True where a long run of the first shape's `loose` segments has the second on one side.

    This spares a layer with hairline gaps all over from having each of its borders measured.
    """
    found = np.zeros(len(pairs), dtype=bool)
    shapely.prepare(shapes[pairs[:, 1]])
    for row, (one, other) in enumerate(pairs.tolist()):
        start, end = loose[one].T
        length = np.abs(end - start)
        across = 1j * (end - start) / length
        probes = (start + end) / 2 + across * [[gap[row]], [-gap[row]]]
        left, right = shapely.contains_xy(shapes[other], probes.real, probes.imag)
        # A corner may touch the middle of one long segment, so none counts for much.
        run = np.minimum(length[left != right], _LONG_RUN / 3 * gap[row]).sum()
        found[row] = run > _LONG_RUN * gap[row]
    shapely.destroy_prepared(shapes[pairs[:, 1]])
    return found


def _overlap_or_just_miss(
    shapes: np.ndarray, pairs: np.ndarray, gap: np.ndarray, loose: list[np.ndarray]
) -> np.ndarray:
    """True where two shapes overlap widely, or come within the gap along a strip."""
    measured, place = np.unique(pairs, return_inverse=True)
    first, second = make_valid(shapes[measured], keep_collapsed=True)[place.reshape(-1, 2).T]
    common = shapely.intersection(first, second)
    overlap = shapely.area(common)
    found = overlap > _LARGE_OVERLAP * np.minimum(shapely.area(first), shapely.area(second))
    found |= (overlap == 0) & (shapely.length(common) > 0)
    zones = _near_both(first, second, gap)
    patches, pair = shapely.get_parts(zones, return_index=True)
    strips = shapely.length(patches) ** 2 > _STRIP_SHAPE * shapely.area(patches)
    for patch, row in zip(patches[strips], pair[strips], strict=True):
        ends = np.vstack([loose[unit] for unit in pairs[row]])
        if found[row] or not len(ends):
            continue
        # Outline that is shared with a third unit is that unit's border, however near the other.
        sides = shapely.multilinestrings(shapely.linestrings(ends.real, ends.imag))
        if sides.intersection(patch).length > patch.length / 4:
            wider = _near_both(first[row], second[row], 2 * gap[row])
            found[row] = shapely.length(wider) < _WEDGE_GROWTH * zones[row].length
    return found


def _share_a_border(first: np.ndarray, second: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """True where two shapes meet along a line, and not just at a corner."""
    # The insides are apart, and the edges meet in a line.
    border = shapely.relate_pattern(first, second, "F***1****")
    unsure = np.flatnonzero(~border)
    first, second, gap = first[unsure], second[unsure], gap[unsure]
    patches, pair = shapely.get_parts(_near_both(first, second, gap), return_index=True)
    area = shapely.area(patches)
    smaller = np.minimum(shapely.area(first), shapely.area(second))[pair]
    strip = shapely.length(patches) ** 2 > _STRIP_SHAPE * area
    border[unsure[pair[strip | (area > _LARGE_OVERLAP * smaller)]]] = True
    return border


def _near_both(first: np.ndarray, second: np.ndarray, gap: np.ndarray) -> np.ndarray:
    return shapely.intersection(
        shapely.buffer(first, gap, quad_segs=2), shapely.buffer(second, gap, quad_segs=2)
    )


def delaunay_pairs(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (i, j) for points whose Thiessen cells touch, and a mask of those with an edge.

    Coincident points are paired too.
    """
    # Centimetre rounding keeps a regular grid's diagonals the same in every CRS.
    plane = np.round(points - points.mean(axis=0), 2)
    spots, first, spot = np.unique(plane, axis=0, return_index=True, return_inverse=True)
    try:
        mesh = Delaunay(spots)
        start, others = mesh.vertex_neighbor_vertices
        pairs = np.column_stack([np.repeat(np.arange(len(spots)), np.diff(start)), others])
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        edge = ~np.isin(pairs @ [len(spots), 1], _cells_at_a_corner(mesh))
    except (QhullError, ValueError):  # Fewer than three spots, or all on one line.
        pairs = np.column_stack([np.arange(len(spots) - 1), np.arange(1, len(spots))])
        edge = np.ones(len(pairs), dtype=bool)
    twins = np.column_stack([np.arange(len(points)), first[spot.ravel()]])
    twins = twins[twins[:, 0] != twins[:, 1]]
    return np.vstack([first[pairs], twins]), np.append(edge, np.ones(len(twins), dtype=bool))


def _cells_at_a_corner(mesh: Delaunay) -> np.ndarray:
    """Keys i × n + j, i < j, of the triangles' sides whose two cells have next to no border.

    The border's length, over the side's, is the mean cotangent of the two angles facing the side.
    """
    apex, one, other = (np.roll(mesh.simplices, turn, axis=1).ravel() for turn in range(3))
    points = mesh.points @ [1, 1j]
    turn = (points[one] - points[apex]) * np.conj(points[other] - points[apex])
    with np.errstate(divide="ignore"):
        cotangent = turn.real / np.abs(turn.imag)
    keys = np.sort(np.column_stack([one, other])) @ [len(points), 1]
    sides, side, facing = np.unique(keys, return_inverse=True, return_counts=True)
    # A side with one triangle is on the hull, and its border runs out of the map.
    return sides[(facing == 2) & (np.bincount(side, cotangent) / 2 < _SHORTEST_CELL_BORDER)]
