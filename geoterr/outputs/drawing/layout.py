"""Where each part of a study goes on a printed map: the mainland, insets and close-ups."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from string import ascii_uppercase

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Proj
from scipy import sparse
from scipy.spatial import KDTree

from geoterr.core.graphs import components
from geoterr.geography.sphere import METERS_PER_MILE, unit_vectors
from geoterr.outputs.drawing.shapes import Lines, Shapes, display_shapes, once_for_each
from geoterr.outputs.drawing.topology import Floats
from geoterr.study.study import Study

# Groups of units further apart than this, as Hawaii is from California, are drawn apart.
_FAR_DEGREES = 6.0
# Beyond this width, plain longitude and latitude distort a map visibly.
_CONTINENTAL_DEGREES = 20.0
# Insets need a clear mainland, with this share of the units, and must fit in one row.
_MAINLAND_SHARE, _MOST_INSETS = 0.6, 8
# An inset fills most of its frame, but a speck of an island is not blown up to do so.
_INSET_FILL, _MOST_ENLARGEMENT = 0.85, 4
# The main map's least and greatest width for its height. The backdrop fills what is added.
_NARROWEST, _WIDEST = 1.1, 2.4
# Shares of the map's width: its margins together, the gap between frames, the width of a
# territory that can hold its number, and how far a close-up of those that cannot may reach.
_MARGIN, _GAP, _NUMBER_ROOM, _CLUSTER_REACH = 0.06, 0.01, 0.03, 0.04
# So many such territories within a third of that reach get a closer view to themselves.
_DENSE_CORE = 4
# A second row of close-ups fits on a page under a map that is this high for its width. A taller
# map has one longer row.
_IN_A_ROW, _IN_ONE_ROW, _ROOM_FOR_TWO_ROWS = 3, 4, 0.8
# A crowd of units is sought this share of the map's width each way. It gets a close-up on a map
# of many units, if it is large, and has several times a quiet place's units and exposure.
_CROWD_REACH, _MANY_UNITS, _CROWD, _TIMES_QUIET, _QUIET_QUANTILE = 0.04, 100, 25, 2.5, 0.25
_MILES_A_DEGREE = 69.093


@dataclass(frozen=True, eq=False)
class Panel:
    """The `window` onto one region that is shown in a `frame`. Only a close-up has a `letter`."""

    region: int
    window: Floats
    frame: Floats
    letter: str = ""

    @property
    def zoom(self) -> float:
        return float(np.ptp(self.frame[:, 0]) / np.ptp(self.window[:, 0]))

    def move(self, points: Floats) -> Floats:
        return self.frame[0] + (points - self.window[0]) * self.zoom if self.letter else points

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        (west, south), (east, north), (x, y) = *self.window, points.T
        return (x > west) & (x < east) & (y > south) & (y < north)


@dataclass(frozen=True, eq=False)
class Layout:
    """Moves longitudes and latitudes to the page.

    A study the size of a state stays in degrees. A wider one is projected to equal area, and its
    far-off parts go in a row of `frames` underneath, each to a scale of its own.
    """

    shapes: Shapes
    region: NDArray[np.intp]
    projections: tuple[Proj, ...]
    scales: Floats
    shifts: Floats
    aspect: float
    window: Floats
    frames: tuple[Floats, ...] = ()

    @property
    def miles_across(self) -> float:
        """The miles in one unit of the horizontal axis, in the middle of the main map."""
        return 1 / METERS_PER_MILE if self.projections else _MILES_A_DEGREE / self.aspect

    @property
    def panels(self) -> list[Panel]:
        """The main map, and then the insets."""
        return [Panel(n, box, box) for n, box in enumerate([self.window, *self.frames])]

    def place(self, degrees: Floats, region: int) -> Floats:
        """Points on the page, as the map of one region shows them."""
        if not self.projections:
            return degrees
        flat = np.column_stack(self.projections[region](*degrees.T))
        return flat * self.scales[region] + self.shifts[region]

    def place_cells(self, cells: Floats, units: NDArray[np.intp]) -> Floats:
        """Points of the shapes' grid on the page, given the unit that each belongs to."""
        points, regions = self.shapes.degrees(cells), self.region[units]
        for region in range(len(self.projections)):
            points[regions == region] = self.place(points[regions == region], region)
        return points

    @cached_property
    def anchors(self) -> Floats:
        return self.place_cells(self.shapes.anchors, np.arange(len(self.region)))

    @cached_property
    def widths(self) -> Floats:
        """Each unit's width on the page, along the horizontal axis."""
        beside = self.shapes.anchors + self.shapes.widths[:, None] * [1, 0]
        return np.hypot(*(self.place_cells(beside, np.arange(len(beside))) - self.anchors).T)

    @cached_property
    def borders(self) -> Lines:
        """The topology's borders on the page."""
        topology = self.shapes.topology
        cells, border = shapely.get_coordinates(topology.borders, return_index=True)
        return Lines(self.place_cells(cells, topology.left[border]), border)

    @cached_property
    def rings(self) -> Lines:
        """The topology's rings on the page."""
        corners, ring = self.shapes.topology.walk()
        return Lines(self.borders.points[corners], ring)


@once_for_each
def lay_out(study: Study) -> Layout:
    shapes = display_shapes(study)
    anchors = shapes.degrees(shapes.anchors)
    region = _regions(anchors, study.contiguity.touching)
    count = region.max() + 1
    projections, aspect = tuple(_equal_area(anchors[region == n]) for n in range(count)), 1.0
    if count == 1 and np.ptp(anchors[:, 0]) < _CONTINENTAL_DEGREES:
        projections, aspect = (), float(1 / np.cos(np.radians(np.median(anchors[:, 1]))))
    scales, shifts = np.ones(count), np.zeros((count, 2))
    flat = Layout(shapes, region, projections, scales, shifts, aspect, np.empty(0))
    corners = shapes.bounds[:, [0, 1, 0, 3, 2, 1, 2, 3]].reshape(-1, 2)
    owners = np.repeat(np.arange(len(region)), 4)
    corners = flat.place_cells(corners, owners)
    boxes = [box_around(corners[region[owners] == number]) for number in range(count)]
    size = np.maximum(np.ptp(boxes[0], axis=0) * [1, aspect], flat.widths.min())
    size = size + _MARGIN * size.max()
    size = np.maximum(size, size[::-1] * [_NARROWEST, 1 / _WIDEST])
    window = _box_at(boxes[0].mean(axis=0), size / [1, aspect])
    frames = _frames_under(window, count - 1)
    for number, (box, frame) in enumerate(zip(boxes[1:], frames, strict=True), start=1):
        room = _INSET_FILL * (frame[1] - frame[0]) / np.maximum(box[1] - box[0], 1)
        scales[number] = min(room.min(), _MOST_ENLARGEMENT)
        shifts[number] = frame.mean(axis=0) - scales[number] * box.mean(axis=0)
    return Layout(shapes, region, projections, scales, shifts, aspect, window, frames)


def box_around(points: Floats) -> Floats:
    """The lower left and upper right corners."""
    return np.array([points.min(axis=0), points.max(axis=0)])


def close_ups(layout: Layout, spots: Floats, widths: Floats, exposure: Floats) -> list[Panel]:
    """Enlargements, in rows under the map, of the places where it is too small to read.

    Those are the clusters of territories that have no room for their numbers, given each one's
    spot and width, and then each other place where units and their `exposure` crowd.
    """
    stretch, page = np.array([1, layout.aspect]), np.ptp(layout.window[:, 0])
    used = box_around(np.concatenate([layout.window, *layout.frames]))
    two_rows = np.ptp(used[:, 1]) * layout.aspect < _ROOM_FOR_TWO_ROWS * page
    in_a_row, most = (_IN_A_ROW, 2 * _IN_A_ROW) if two_rows else (_IN_ONE_ROW, _IN_ONE_ROW)
    cramped = (widths < _NUMBER_ROOM * page) & layout.panels[0].holds(spots)
    boxes = _clusters(spots[cramped] * stretch, widths[cramped], page, most)
    main = layout.region == 0
    crowds = _crowds(layout.anchors[main] * stretch, exposure[main], page, boxes)
    boxes += islice(crowds, most - len(boxes))
    panels: list[Panel] = []
    top, gap = used[0, 1] * layout.aspect, _GAP * page
    for row in np.array_split(boxes, -(-len(boxes) // in_a_row)) if boxes else []:
        size = np.array([(page + gap) / len(row) - gap, page / (2 + len(row) / _IN_A_ROW)])
        top -= gap + size[1]
        for column, box in enumerate(row):
            corner = np.array([used[0, 0] + column * (size[0] + gap), top])
            window = _box_at(box.mean(axis=0), size * (np.ptp(box, axis=0) / size).max())
            frame, letter = np.array([corner, corner + size]), ascii_uppercase[len(panels)]
            panels.append(Panel(0, window / stretch, frame / stretch, letter))
    return panels


def _clusters(spots: Floats, widths: Floats, page: float, most: int) -> list[Floats]:
    """Boxes around the largest groups of spots, taken greedily."""
    boxes: list[Floats] = []
    while len(spots) and len(boxes) < most:
        near, core = (
            max(KDTree(spots).query_ball_point(spots, share * page, p=np.inf), key=len)
            for share in (_CLUSTER_REACH, _CLUSTER_REACH / 3)
        )
        if len(core) >= _DENSE_CORE:
            near = core
        if len(near) < 2:
            break
        reach = 1.2 * widths[near, None]
        box = box_around(np.concatenate([spots[near] - reach, spots[near] + reach]))
        boxes.append(_box_at(box.mean(axis=0), 1.3 * np.ptp(box, axis=0)))
        left = ((spots < boxes[-1][0]) | (spots > boxes[-1][1])).any(axis=1)
        spots, widths = spots[left], widths[left]
    return boxes


def _crowds(points: Floats, exposure: Floats, page: float, shown: list[Floats]) -> Iterator[Floats]:
    """Boxes in which units are crowded, the most exposure first, apart from those `shown`."""
    if len(points) < _MANY_UNITS:
        return
    # A sample finds the crowds as well as every unit would.
    reach, candidates = page * _CROWD_REACH, points[:: len(points) // 500 + 1]
    tree = KDTree(points)
    members = tree.query_ball_point(candidates, reach, p=np.inf)
    sizes = np.array([(len(own), exposure[own].sum()) for own in members])
    crowded = (sizes > _TIMES_QUIET * np.quantile(sizes, _QUIET_QUANTILE, axis=0)).all(axis=1)
    crowded &= sizes[:, 0] >= _CROWD
    seen = np.zeros(len(points), dtype=bool)
    for low, high in shown:
        seen |= ((points >= low) & (points <= high)).all(axis=1)
    while crowded.any():
        peak = np.where(crowded, sizes[:, 1], -np.inf).argmax()
        # The flank of a crowd is not another.
        crowded &= (np.abs(candidates - candidates[peak]) > 2 * reach).any(axis=1)
        if seen[own := members[peak]].mean() < 0.5:
            # The fullest box may hold two towns at its edges, so it is moved toward the larger.
            for _ in range(2):
                middle = np.median(points[own], axis=0)
                own = tree.query_ball_point(middle, reach, p=np.inf)
            yield _box_at(middle, np.full(2, 2.2 * reach))


def _box_at(center: Floats, size: Floats) -> Floats:
    return np.array([center - size / 2, center + size / 2])


def _regions(anchors: Floats, touching: sparse.csr_array) -> NDArray[np.intp]:
    """Number the groups of units that lie far from each other, the largest first."""
    cells, cell = np.unique(np.round(anchors), axis=0, return_inverse=True)
    cell = cell.ravel()  # NumPy 2.0.0 gives a column
    near = KDTree(unit_vectors(cells)).query_pairs(np.radians(_FAR_DEGREES), output_type="ndarray")
    adjoining = cell[np.column_stack(touching.nonzero())]
    group = components(len(cells), *np.vstack([near, adjoining]).T)[cell]
    sizes = np.bincount(group)
    if sizes.max() < _MAINLAND_SHARE * len(group) or len(sizes) > _MOST_INSETS + 1:
        return np.zeros_like(group)
    return np.argsort(np.argsort(-sizes, kind="stable"))[group]


def _equal_area(anchors: Floats) -> Proj:
    longitude, latitude = box_around(anchors).mean(axis=0)
    return Proj(proj="laea", lon_0=longitude, lat_0=latitude, ellps="WGS84")


def _frames_under(box: Floats, count: int) -> tuple[Floats, ...]:
    (left, bottom), width = box[0], box[1, 0] - box[0, 0]
    gap = _GAP * width
    step = (width + gap) / max(count, 5)
    return tuple(
        np.array([[x, bottom - gap - 0.65 * step], [x + step - gap, bottom - gap]])
        for x in left + step * np.arange(count)
    )
