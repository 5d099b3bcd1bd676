"""The land, borders and place names around a study, from a file that comes with the package.

Each point of a coast or border carries a level: thinning to within ``FINEST_DEGREES * 2**n``
keeps those above level ``n``. A study takes a point if its level suits its distance from the
units. So the coast beside them has every bend and a far continent has a few dozen, in one outline
with no seam, and zooming out never reaches the backdrop's edge.

The file holds `steps` from point to point with their `levels`, each line's `sizes` and `kinds`,
and the places that `geoterr.geography.gazetteer` describes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoterr.core.geometry import wrap_longitude
from geoterr.geography.gazetteer import STEPS_A_DEGREE, bundled, world_places
from geoterr.geography.sphere import unit_vectors
from geoterr.outputs.drawing.shapes import Lines, Shapes, display_shapes, once_for_each
from geoterr.outputs.drawing.topology import Floats, Geometries
from geoterr.study.study import Study, places_in

KINDS = ("land", "water", "countries", "states")
FINEST_DEGREES = 0.002
CREDIT = "Natural Earth, US Census Bureau; places © GeoNames (CC BY 4.0)"

# How far a line may stray: a share of the study's size, or of the line's distance from the units.
# A view that holds both a line and the units then shows an error of a pixel or two.
_STRAY_NEARBY, _STRAY_AFAR = 1 / 12_000, 1 / 350
# Enough for every town of a state, and for the nation's down to about 5,000 people.
_MOST_PLACES_INSIDE, _MOST_PLACES_AROUND = 7000, 150
# A place's point may miss the units, as in a harbour. It is still the study's if it is within this
# share of the study's size, in a state or country that has this share of the study's places.
_VERGE, _OWN_REGION = 0.005, 0.05
# So many of the study's own places come before any other, however large.
_OWN_FIRST = 12
# A place outside the study counts for this share of its people, and for half as many again at
# this share of the study's size away.
_OUTSIDE_WEIGHT, _HALVING_DISTANCE = 0.3, 0.1
# A place is not even weighed without this many people for each length of the study that it is away.
_PEOPLE_FOR_A_SIZE = 100_000
# A study of a few blocks counts as this many degrees across.
_LEAST_SIZE = 0.1
# The units cover at least this share of a state or country that is theirs. The backdrop's borders
# are rough, so it shows gaps only if they are at least this share of it.
_COVERED, _SEEN_GAPS = 0.25, 0.03
# Degrees by which borders are widened to cut the land, since thinning leaves their ends short.
_CUT = 0.02
# Holes that are less than this share of the units' area are slivers.
_SLIVERS = 0.002
# Beside the states, which the gazetteer knows by two letters.
_US_TERRITORIES = (
    "Puerto Rico", "Guam", "U.S. Virgin Islands", "American Samoa", "Northern Mariana Islands",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Backdrop:
    """`lines` by kind, and `places` (name, region, longitude, latitude), the weightiest first.

    Beside `KINDS` are ``gaps``: rings within which any land that the units leave bare is a gap.
    """

    lines: dict[str, Lines]
    places: pd.DataFrame


class _Vicinity:
    """Rough distances from a study's units, in degrees of latitude."""

    def __init__(self, study: Study) -> None:
        shapes = display_shapes(study)
        anchors, whole = (
            shapes.degrees(shapes.anchors),
            shapes.degrees(shapes.extent().reshape(2, 2)),
        )
        main = shapes.degrees(shapes.main_extent().reshape(2, 2))
        self._squeeze = np.array([np.cos(np.radians(main[:, 1].mean())), 1])
        self._half, self._tree = np.ptp(whole, axis=0) / 2, KDTree(anchors * self._squeeze)
        self._reach = shapes.degrees(shapes.anchors + shapes.widths[:, None])[:, 1] - anchors[:, 1]
        self.center = whole.mean(axis=0)
        self.size = max((np.ptp(main, axis=0) * self._squeeze).max(), _LEAST_SIZE)

    def to_box(self, points: Floats) -> Floats:
        """A quick lower bound: to the box around the units, the short way round the globe."""
        across = np.abs(wrap_longitude(points[:, 0] - self.center[0])) - self._half[0]
        up = np.abs(points[:, 1] - self.center[1]) - self._half[1]
        return np.maximum(across * self._squeeze[0], up).clip(0)

    def to_units(self, points: Floats, among: int = 1) -> Floats:
        """To the nearest edge `among` the units with the nearest middles."""
        nearest = range(1, min(among, self._tree.n) + 1)
        distance, unit = self._tree.query(points * self._squeeze, list(nearest), eps=0.2)
        return (distance - self._reach[unit]).min(axis=1).clip(0)


@once_for_each
def backdrop_of(study: Study) -> Backdrop:
    """In the longitudes of `display_shapes`, which may run past ±180."""
    vicinity = _Vicinity(study)
    lines = _lines(vicinity)
    lines["gaps"] = _gaps(display_shapes(study), lines)
    return Backdrop(lines, _places(vicinity, places_in(study).inside))


@once_for_each
def uses_miles(study: Study) -> bool:
    """Whether most of the study is in the United States, to judge by the nearest places."""
    shapes, world = display_shapes(study), world_places()
    sample = shapes.degrees(shapes.anchors[:: len(shapes.anchors) // 15 + 1])
    nearest = (unit_vectors(sample) @ unit_vectors(world["spots"].T / STEPS_A_DEGREE).T).argmax(1)
    regions = world["region_names"][world["region"][nearest]]
    return bool(np.mean([len(name) == 2 or name in _US_TERRITORIES for name in regions]) >= 0.5)


def _lines(vicinity: _Vicinity) -> dict[str, Lines]:
    world = _world()
    points, line, detail = world["points"], world["line"], world["detail"]

    def stray(distance: Floats) -> Floats:
        return np.maximum(distance * _STRAY_AFAR, vicinity.size * _STRAY_NEARBY)

    likely = detail >= stray(vicinity.to_box(points))
    points, line, detail = points[likely], line[likely], detail[likely]
    # The world repeats to the east and west, and is taken from half a turn each way.
    points = np.vstack([points + [turn, 0] for turn in (-360, 0, 360)])
    line = np.concatenate([line + copy * len(world["kinds"]) for copy in range(3)])
    kept = np.isin(line, line[np.abs(points[:, 0] - vicinity.center[0]) < 180])
    kept[kept] = np.tile(detail, 3)[kept] >= stray(vicinity.to_units(points[kept]))
    kind = np.tile(world["kinds"], 3)[line]
    kept &= np.bincount(line, kept)[line] >= np.where(kind < KINDS.index("countries"), 3, 2)
    return {
        name: Lines(points[kept & (kind == number)], line[kept & (kind == number)])
        for number, name in enumerate(KINDS)
    }


def _gaps(shapes: Shapes, lines: dict[str, Lines]) -> Lines:
    """The states or countries that the units mostly cover, or else the holes among the units."""
    areas, anchors = shapes.widths**2, shapely.points(shapes.anchors)
    rings = np.empty(0, dtype=object)
    if len(shapes.topology.borders):
        regions = _regions(shapes, lines)
        region, unit = shapely.STRtree(anchors).query(regions, "contains")
        covered, whole = np.bincount(region, areas[unit], len(regions)), shapely.area(regions)
        own = covered > _COVERED * whole
        if covered[own].sum() < (1 - _SEEN_GAPS) * whole[own].sum():
            widened = shapely.buffer(regions[own], _cut(shapes), join_style="mitre", mitre_limit=1)
            rings = shapely.get_parts(shapely.simplify(widened, _cut(shapes) / 8))
        else:
            rim = shapes.topology.borders[shapes.topology.right < 0]
            faces = shapely.get_parts(shapely.polygonize(rim))
            holes = np.delete(faces, shapely.STRtree(anchors).query(faces, "contains")[0])
            rings = holes if shapely.area(holes).sum() > _SLIVERS * areas.sum() else rings
    outlines = shapely.get_rings(shapely.orient_polygons(rings))
    cells, ring = shapely.get_coordinates(outlines, return_index=True)
    return Lines(shapes.degrees(cells), ring)


def _cut(shapes: Shapes) -> float:
    """`_CUT`, in cells."""
    return float(shapes.cells(np.array([[_CUT, 0]]))[0, 0])


def _regions(shapes: Shapes, lines: dict[str, Lines]) -> Geometries:
    """The land around the units, in cells, cut at the borders of states and countries."""

    def near(kind: str, make: Callable[..., Geometries]) -> Geometries:
        own = lines[kind]
        made = make(shapes.cells(own.points), indices=np.cumsum(own.starts) - 1)
        return made[shapely.intersects(shapely.envelope(made), shapely.box(*box))]

    # A region that this box cuts short is too large to count as covered.
    extent = shapes.extent()
    box = extent + 2 * np.ptp(extent.reshape(2, 2), axis=0).max() * np.array([-1, -1, 1, 1])
    borders = [near(kind, shapely.linestrings) for kind in ("countries", "states")]
    land = shapely.polygons(near("land", shapely.linearrings))
    anchors = shapely.STRtree(shapely.points(shapes.anchors))
    land = land[np.unique(anchors.query(land, "contains")[0])]
    # Thinning can make a coast cross itself.
    land = shapely.make_valid(land, method="structure", keep_collapsed=False)
    land = shapely.intersection(land, shapely.box(*box))
    cuts = shapely.clip_by_rect(np.concatenate(borders), *box)
    cuts = shapely.union_all(shapely.buffer(cuts, _cut(shapes), quad_segs=1))
    return shapely.get_parts(shapely.difference(land, cuts))


def _places(vicinity: _Vicinity, within_units: NDArray) -> pd.DataFrame:
    world = _world()
    spots = world["spots"].T / STEPS_A_DEGREE
    beyond = vicinity.to_box(spots) / vicinity.size
    near = np.flatnonzero(beyond * _PEOPLE_FOR_A_SIZE < world["population"])
    spots = np.column_stack([wrap_longitude(spots[near, 0], vicinity.center[0]), spots[near, 1]])
    away = vicinity.to_units(spots, among=6) / vicinity.size
    inside, region = np.isin(near, within_units), world["region"][near]
    known = region[inside] if inside.any() else region[away <= _VERGE]
    own = np.bincount(known, minlength=len(world["region_names"])) >= _OWN_REGION * len(known)
    inside |= (away <= _VERGE) & own[region]
    weight = np.where(inside, 1, _OUTSIDE_WEIGHT / (1 + away / _HALVING_DISTANCE))
    order = np.argsort(-weight * world["population"][near], kind="stable")
    first = inside[order] & (inside[order].cumsum() <= _OWN_FIRST)
    order = np.concatenate([order[first], order[~first]])
    inside = inside[order]
    wanted = np.where(
        inside, inside.cumsum() <= _MOST_PLACES_INSIDE, (~inside).cumsum() <= _MOST_PLACES_AROUND
    )
    order = order[wanted]
    return pd.DataFrame(
        {
            "name": world["names"][near[order]],
            "region": world["region_names"][world["region"][near[order]]],
            "longitude": spots[order, 0],
            "latitude": spots[order, 1],
        }
    )


@cache
def _world() -> dict[str, NDArray]:
    world = bundled("steps", "levels", "sizes", "kinds") | world_places()
    world["points"] = np.cumsum(world.pop("steps").T, axis=0) / STEPS_A_DEGREE
    world["line"] = np.repeat(np.arange(len(world["sizes"])), world["sizes"])
    # The least error that leaving a point out would bring, to within a factor of two.
    world["detail"] = FINEST_DEGREES * 2.0 ** world.pop("levels") / np.sqrt(2)
    return world
