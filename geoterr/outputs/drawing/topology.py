"""Polygons as shared borders: each stretch between two units is stored, and thinned, once.

GEOS can simplify a coverage too, but it returns polygons. A page needs the borders themselves, with
the unit on each side, to be small and to outline territories without a second set of shapes.

Every ring is walked with its unit on the left, so a segment that two units share is walked once
in each direction: the two edges are *twins*. A *run* is a stretch of edges in one ring with the
same unit, or nothing, across it. Of two runs that mirror each other the first becomes a border,
and the second walks that border backwards. A run with no twins is a border of its own.

    d---c---f      Unit 0 is the ring a b c d, and unit 1 the ring b e f c. The twins are b-c and
    | 0 | 1 |      c-b. The runs are a-b, b-c and c-d-a (a ring's start always begins a run), then
    a---b---e      b-e-f-c and c-b. That makes four borders, and the paths 0, 1, 2 and 3, ~1.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from geoterr.core.parallel import stop_if_interrupted

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Geometries = NDArray[np.object_]

# A gap narrower than this share of a unit's width is a flaw in the layer, not a coast.
_GAP = 0.01
# An edge with no twin that is longer than this share of its unit's width may pass several units.
# It is cut into so many pieces for each width, which places a T-junction to a fortieth of one.
_LONG_EDGE, _PIECES_PER_WIDTH = 0.15, 40
# These keep the edges of a sliver from being cut into thousands.
_LEAST_WIDTH_CELLS, _MOST_WIDTHS = 100, 5


@dataclass(frozen=True)
class Topology:
    """Borders, and the rings that they form.

    Attributes
    ----------
    borders : LineStrings with whole-number coordinates.
    left, right : the unit on each side of each border; `right` is -1 on the layer's edge.
    path : the borders of all rings in order, with ``~i`` for border ``i`` walked backwards.
    ring_lengths, ring_units : each ring's number of borders, and its unit.
    ring_parts : the polygon that each ring belongs to. Its first ring is the outer one.
    """

    borders: Geometries
    left: Integers
    right: Integers
    path: Integers
    ring_lengths: Integers
    ring_units: Integers
    ring_parts: Integers

    def walk(self) -> tuple[Integers, Integers]:
        """Every ring's corners in turn, as positions among the borders' points, and rings."""
        sizes = shapely.get_num_coordinates(self.borders).astype(np.int64)
        backwards = self.path < 0
        walked = np.where(backwards, ~self.path, self.path)
        # Each step of the path gives all its border's points but the last, where the next begins.
        step, along = _expand(sizes[walked] - 1)
        along = np.where(backwards[step], sizes[walked][step] - 1 - along, along)
        return (np.cumsum(sizes) - sizes)[walked][step] + along, _expand(self.ring_lengths)[0][step]


@dataclass(frozen=True)
class _Edges:
    """Every ring's segments in order, each starting at its `origin`."""

    origin: Integers
    ring: Integers
    following: Integers
    twin: Integers  # the same segment in the adjoining unit, or -1


def build_topology(polygons: Geometries, widths: Floats) -> Topology:
    """Cut polygons on a whole-number grid into borders. Anything but a polygon is passed over."""
    parts, part_units = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, ring_parts = shapely.get_rings(parts, return_index=True)
    ring_units = part_units[ring_parts]
    stop_if_interrupted()
    edges = _split_long_loose_edges(_edges(rings), widths[ring_units])
    unit = ring_units[edges.ring]
    stop_if_interrupted()
    across = _units_across(edges, unit, polygons, widths)
    stop_if_interrupted()
    starts = _border_starts(edges, across)

    # `run` is each edge's run. `first`, `last`, `mirror`, `kept` and `border` go by run.
    run = np.cumsum(starts) - 1
    first, last = np.flatnonzero(starts), np.flatnonzero(np.roll(starts, -1))
    mirror = np.where(edges.twin[first] < 0, run[first], run[edges.twin[first]])
    kept = run[first] <= mirror
    border = np.cumsum(kept) - 1

    # A run's points are the origins of its edges, and then the end of its last one.
    points = np.insert(edges.origin, last + 1, edges.origin[edges.following[last]], axis=0)
    point_run = np.insert(run, last + 1, run[last])
    used = kept[point_run]
    borders = np.empty(kept.sum(), dtype=object)
    if len(borders):
        shapely.linestrings(
            points.compress(used, axis=0), indices=border[point_run[used]], out=borders
        )
    # A ring that snapped to a single point has no edges, and drops out here.
    drawn, ring_lengths = np.unique(edges.ring[first], return_counts=True)
    return Topology(
        borders=borders,
        left=unit[first[kept]],
        right=across[first[kept]],
        path=np.where(kept, border, ~border[mirror]),
        ring_lengths=ring_lengths,
        ring_units=ring_units[drawn],
        ring_parts=ring_parts[drawn],
    )


def _edges(rings: Geometries) -> _Edges:
    """The segments of any length, each paired with its twin by sorting on their two ends."""
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    points = coordinates.astype(np.int64)
    # A point's two coordinates as one number.
    place = points[:, 0] * 2**32 + points[:, 1]
    moves = np.flatnonzero((ring[:-1] == ring[1:]) & (place[:-1] != place[1:]))
    points, ring = points.take(moves, axis=0), ring[moves]
    following = _following(ring)
    # Number the distinct points, and give each segment a key that ignores its direction.
    _, start = np.unique(place[moves], return_inverse=True)
    end = start[following]
    key = np.minimum(start, end) * len(points) + np.maximum(start, end)
    # Sorting by direction as well puts one edge of each direction side by side.
    order = np.argsort(2 * key + (start > end), kind="stable")
    one, other = order[:-1], order[1:]
    key, start = key[order], start[order]
    paired = (key[:-1] == key[1:]) & (start[:-1] != start[1:])
    one, other = one[paired], other[paired]
    twin = np.full(len(points), -1)
    twin[one], twin[other] = other, one
    return _Edges(points, ring, following, twin)


def _split_long_loose_edges(edges: _Edges, ring_widths: Floats) -> _Edges:
    """A long edge with no twin may run past several units, as at a T-junction."""
    loose = np.flatnonzero(edges.twin < 0)
    vector = edges.origin[edges.following[loose]] - edges.origin[loose]
    share = np.hypot(*vector.T) / np.maximum(ring_widths[edges.ring[loose]], _LEAST_WIDTH_CELLS)
    long, vector, share = (each[share > _LONG_EDGE] for each in (loose, vector, share))
    pieces = np.ones(len(edges.twin), dtype=np.int64)
    pieces[long] = np.ceil(_PIECES_PER_WIDTH * np.minimum(share, _MOST_WIDTHS))
    first, origin = np.cumsum(pieces) - pieces, edges.origin.repeat(pieces, axis=0)
    cut, along = _expand(pieces[long])
    offset = np.rint(vector[cut] * (along / pieces[long][cut])[:, None]).astype(np.int64)
    origin[first[long][cut] + along] += offset
    twin, ring = np.where(edges.twin < 0, -1, first[edges.twin]), edges.ring.repeat(pieces)
    return _Edges(origin, ring, _following(ring), twin.repeat(pieces))


def _units_across(edges: _Edges, unit: Integers, polygons: Geometries, widths: Floats) -> Integers:
    """The unit on the far side of each edge, found by a step outwards where there is no twin."""
    across = np.where(edges.twin < 0, -1, unit[edges.twin])
    loose = np.flatnonzero(edges.twin < 0)
    start, end = edges.origin[loose], edges.origin[edges.following[loose]]
    # A quarter turn to the right. The step is at least two cells, to clear the snapping.
    outwards = (end - start)[:, ::-1] * [1, -1]
    stride = np.maximum(_GAP * widths[unit[loose]], 2) / np.maximum(np.hypot(*outwards.T), 1)
    probes = (start + end) / 2 + outwards * stride[:, None]
    probe, found = shapely.STRtree(polygons).query(shapely.points(probes))
    other = found != unit[loose[probe]]
    probe, found = probe[other], found[other]
    shapely.prepare(polygons)
    inside = shapely.intersects_xy(polygons[found], probes[probe, 0], probes[probe, 1])
    shapely.destroy_prepared(polygons)
    np.maximum.at(across, loose[probe[inside]], found[inside])
    return across


def _border_starts(edges: _Edges, across: Integers) -> NDArray[np.bool_]:
    """Whether a border begins with each edge. Both sides of a border agree on its ends."""
    previous = np.empty_like(edges.following)
    previous[edges.following] = np.arange(len(previous))
    twin, previous_twin = edges.twin, edges.twin[previous]
    # A loose edge continues a run of loose edges that face the same unit. A twinned one does if
    # the ring across also takes the two edges one after the other.
    continues = np.where(
        twin < 0,
        (previous_twin < 0) & (across == across[previous]),
        edges.following[twin] == previous_twin,
    )
    opens_ring = np.diff(edges.ring, prepend=-1) > 0
    starts = ~continues | opens_ring
    # Where a ring opens in the middle of a shared stretch, the other side must be cut there too.
    starts[previous_twin[opens_ring & continues & (twin >= 0)]] = True
    return starts


def _following(ring: Integers) -> Integers:
    """The next edge around each ring. For rings (0, 0, 0, 1, 1): (1, 2, 0, 4, 3)."""
    following = np.arange(1, len(ring) + 1)
    opens = np.diff(ring, prepend=-1) > 0
    following[np.roll(opens, -1)] = np.flatnonzero(opens)
    return following


def _expand(counts: Integers) -> tuple[Integers, Integers]:
    """For counts (2, 1): the owners (0, 0, 1) and the positions within them (0, 1, 0)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
