"""Geometry for display only: thinned, with borders still shared, and whole across 180° longitude.

It is worked out once for each study, however many maps and reports draw it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoterr.core import graphs
from geoterr.core.geometry import from_mercator, to_mercator
from geoterr.core.parallel import stop_if_interrupted
from geoterr.geography.sphere import in_degrees
from geoterr.outputs.drawing.topology import Floats, Geometries, Topology, build_topology
from geoterr.study.study import Study
from geoterr.territories.plan import Plan

# Web Mercator's sphere, in metres, and the latitude at which its square map ends.
_RADIUS, _MOST_LATITUDE = 6_378_137.0, 85.05
# The budget of points, which keeps a state's page to a few megabytes and the nation's to 20.
_BASE_POINTS, _POINTS_PER_UNIT = 60_000, 25
# About this many borders are enough to tell how many points a tolerance would leave.
_SAMPLE_BORDERS = 3000
# Cells across the median unit, and across nearly the smallest, so that snapping does not show.
_MEDIAN_CELLS, _SMALL_CELLS = 1000, 50
# Any finer, and the globe's coordinates would not fit the 32 bits that `build_topology` allows.
_FINEST_CELL_METERS = 0.05
# The first view spans all but the outermost units on each side, plus a margin. It is worth having
# if it still holds nearly all the units and is much smaller than the whole.
_OUTERMOST, _MARGIN, _NEARLY_ALL, _MUCH_SMALLER = 0.015, 0.12, 0.95, 0.6
# How far a border may move, as a share of the width of the smaller unit beside it.
_TOLERANCES = np.geomspace(1 / 1000, 1 / 40, 12)

_Owner = TypeVar("_Owner")
_Work = TypeVar("_Work")


def once_for_each(work: Callable[[_Owner], _Work]) -> Callable[[_Owner], _Work]:
    """Keep the result for as long as its study or plan lives. It must not refer back to that."""
    done: WeakKeyDictionary[_Owner, _Work] = WeakKeyDictionary()

    @wraps(work)
    def remembered(owner: _Owner) -> _Work:
        if owner not in done:
            done[owner] = work(owner)
        return done[owner]

    return remembered


@dataclass(frozen=True, eq=False)
class Lines:
    """Many lines or rings at once: their `points`, and the number of the `line` that each is on."""

    points: Floats
    line: NDArray[np.intp]

    @property
    def starts(self) -> NDArray[np.bool_]:
        return np.diff(self.line, prepend=-1) != 0

    def among(self, wanted: NDArray[np.bool_]) -> "Lines":
        """The lines that a mask, by line number, picks."""
        kept = np.flatnonzero(wanted[self.line])
        return Lines(self.points.take(kept, axis=0), self.line[kept])

    def divided(self, longest: float) -> "Lines":
        """With points added along long segments, so that a parallel curves when it is projected."""
        moves = np.diff(self.points, axis=0, prepend=0) * ~self.starts[:, None]
        parts = np.abs(moves).max(axis=1, initial=0) // longest + 1
        end = np.repeat(np.arange(len(parts)), parts.astype(int))
        short = (np.cumsum(parts)[end] - 1 - np.arange(len(end))) / parts[end]
        return Lines(self.points[end] - moves[end] * short[:, None], self.line[end])


@dataclass(frozen=True, eq=False)
class Shapes:
    """Units on a Web Mercator grid whose cells are `cell` metres wide.

    `anchors` holds a point inside each unit and `bounds` its box. `widths` is the side of a square
    of its area or, for a point, the distance to the nearest other unit. All are in cells.
    """

    ids: pd.Index
    cell: float
    topology: Topology
    anchors: Floats
    widths: Floats
    bounds: Floats

    def cells(self, degrees: Floats) -> Floats:
        """Where longitudes and latitudes fall on the grid."""
        return to_mercator(degrees, _RADIUS, _MOST_LATITUDE) / self.cell

    def degrees(self, points: Floats) -> Floats:
        """Longitudes and latitudes of points on the grid."""
        return from_mercator(points * self.cell, _RADIUS)

    def divides(self, codes: NDArray) -> NDArray[np.bool_]:
        """Which borders lie between units with different codes. A negative code is unknown."""
        left, right = codes[self.topology.left], codes[self.topology.right]
        return (self.topology.right >= 0) & (left != right) & (left >= 0) & (right >= 0)

    def extent(self) -> Floats:
        """The box around every unit."""
        return _box(self.bounds)

    def main_extent(self) -> Floats:
        """The box without a few far-off units, if they would shrink the rest to a patch."""
        low, high = np.quantile(self.anchors, [_OUTERMOST, 1 - _OUTERMOST], axis=0)
        margin = _MARGIN * (high - low).max()
        near = ((self.anchors >= low - margin) & (self.anchors <= high + margin)).all(axis=1)
        main, whole = _box(self.bounds[near]), self.extent()
        shrinks = 0 < (main[2:] - main[:2]).max() < _MUCH_SMALLER * (whole[2:] - whole[:2]).max()
        return main if shrinks and near.mean() > _NEARLY_ALL else whole


@once_for_each
def display_shapes(study: Study) -> Shapes:
    """The study's units, ready to draw. Longitudes run past ±180 to keep them in one piece."""
    return simplify(study.units.geometry)


def territory_labels(study: Study, territory: pd.Series) -> pd.DataFrame:
    """Where to label each connected piece of each territory, most deserving first.

    Returns
    -------
    DataFrame
        ``territory``; ``position`` of the unit deepest inside the piece, with its ``longitude``
        and ``latitude``; the piece's ``width`` in cells; ``main``, true for a territory's largest.
    """
    shapes = display_shapes(study)
    topology, labels = shapes.topology, territory.reindex(shapes.ids).to_numpy()
    piece = graphs.pieces(labels, *study.contiguity.touching.nonzero())
    rim = topology.borders[shapes.divides(labels) | (topology.right < 0)]
    if len(rim):
        depth = KDTree(shapely.get_coordinates(rim)).query(shapes.anchors)[0]
    else:  # points have no rim, so the one nearest the middle is taken
        middle = pd.DataFrame(shapes.anchors).groupby(piece).transform("mean").to_numpy()
        depth = -np.hypot(*(shapes.anchors - middle).T)
    position = pd.Series(depth).groupby(piece).idxmax().to_numpy()
    longitude, latitude = shapes.degrees(shapes.anchors[position]).T
    pieces = pd.DataFrame(
        {
            "territory": labels[position],
            "position": position,
            "longitude": longitude,
            "latitude": latitude,
            "width": np.sqrt(np.bincount(piece, shapes.widths**2)),
        }
    ).sort_values("width", ascending=False, kind="stable")
    pieces["main"] = ~pieces["territory"].duplicated()
    return pieces.sort_values("main", ascending=False, kind="stable", ignore_index=True)


@once_for_each
def plan_labels(plan: Plan) -> pd.DataFrame:
    """A plan's `territory_labels`, which its map and its pictures share."""
    return territory_labels(plan.index.study, plan.territory)


def simplify(geometry: gpd.GeoSeries) -> Shapes:
    """Project, snap and thin a layer of polygons or points."""
    shapes = in_degrees(geometry)
    projected = shapely.transform(shapes, lambda xy: to_mercator(xy, _RADIUS, _MOST_LATITUDE))
    stop_if_interrupted()
    anchors = _anchors(projected)
    stop_if_interrupted()
    widths = np.sqrt(shapely.area(projected))
    if not widths.all():
        spots = np.unique(anchors, axis=0)
        spacing = KDTree(spots).query(anchors, k=2)[0][:, 1] if len(spots) > 1 else 1000.0
        widths = np.where(widths > 0, widths, spacing)
    cell = min(np.median(widths) / _MEDIAN_CELLS, np.quantile(widths, 0.01) / _SMALL_CELLS)
    cell = float(max(cell, _FINEST_CELL_METERS))
    snapped = shapely.transform(projected, lambda points: np.rint(points / cell))
    anchors, widths = np.rint(anchors / cell), widths / cell
    topology = _thin(build_topology(snapped, widths), widths)
    return Shapes(geometry.index, cell, topology, anchors, widths, shapely.bounds(snapped))


def _anchors(shapes: Geometries) -> Floats:
    """The centroid, unless it is outside or hugs the edge, as in a crescent."""
    middle, inner = shapely.centroid(shapes), shapely.point_on_surface(shapes)
    edge = shapely.boundary(shapes)
    roomier = shapely.distance(edge, middle) > shapely.distance(edge, inner)
    return shapely.get_coordinates(
        np.where(roomier & shapely.covers(shapes, middle), middle, inner)
    )


def _thin(topology: Topology, widths: Floats) -> Topology:
    """Douglas-Peucker at the finest tolerance that fits a budget of points."""
    borders = topology.borders
    beside = np.where(topology.right < 0, topology.left, topology.right)
    width = np.minimum(widths[topology.left], widths[beside])

    def thin_by(tolerance: float, every: int = 1) -> Geometries:
        reach = np.maximum(tolerance * width[::every], 1)
        return shapely.simplify(borders[::every], reach, preserve_topology=False)

    every = len(borders) // _SAMPLE_BORDERS + 1
    budget = _BASE_POINTS + _POINTS_PER_UNIT * len(widths)
    for tolerance in _TOLERANCES:
        if every * shapely.get_num_coordinates(thin_by(tolerance, every)).sum() <= budget:
            break
    stop_if_interrupted()
    lines = thin_by(tolerance)
    return replace(topology, borders=np.where(shapely.is_empty(lines), borders, lines))


def _box(bounds: Floats) -> Floats:
    return np.concatenate([bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)])
