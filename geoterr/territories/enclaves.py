"""The rule that no territory lies wholly inside another.

Take the territories as nodes, joined where they share a border, with one more node for all that
lies beyond the edge of the map. A territory is an enclave if every path from it to that node runs
through one other territory, its host. So two territories side by side inside a third both count.
A corner is not a border, and a lake or an empty area inside the map is not its edge.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.geometry import make_valid, to_mercator
from geoterr.core.graphs import components, each_once
from geoterr.geography.area import has_polygons
from geoterr.geography.contacts import RADIUS_METERS
from geoterr.geography.contiguity import Contiguity, contacts
from geoterr.geography.dissolve import dissolve
from geoterr.geography.sphere import in_degrees
from geoterr.study.study import Study
from geoterr.territories.constraints import Check, Constraint, Demands, Partition

# A crack between polygons narrower than twice this share of a typical unit is not the map's edge.
_CRACK = 0.002
# A unit that only points at the edge has about two cracks' width of it nearby; a border has more.
_LEAST_EDGE = 20
#: Each map's borders, found once. A study's held-out copies share their contiguity, and so these.
KNOWN_BORDERS: "WeakKeyDictionary[Contiguity, Borders]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Borders:
    """The pairs of units that share a border, each once, and a mask of those on the map's edge."""

    tail: np.ndarray
    head: np.ndarray
    outer: np.ndarray

    @classmethod
    def of(cls, study: Study) -> "Borders":
        if study.contiguity not in KNOWN_BORDERS:
            KNOWN_BORDERS[study.contiguity] = _find_borders(study)
        return KNOWN_BORDERS[study.contiguity]

    def hosts(self, labels: np.ndarray) -> dict[int, int]:
        """For each enclave among the units' `labels`, the nearest territory that surrounds it."""
        code, names = pd.factorize(labels, sort=True)
        outside, coast = len(names), np.unique(code[self.outer])
        tail = np.append(code[self.tail], coast)
        head = np.append(code[self.head], np.full(len(coast), outside))
        adjacent: list[list[int]] = [[] for _ in range(outside + 1)]
        for one, other in np.column_stack(each_once(tail, head)).tolist():
            adjacent[one].append(other)
            adjacent[other].append(one)
        return {int(names[t]): int(names[host]) for t, host in _cut_off(adjacent, outside).items()}

    def outlets(self, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A mask of a few units whose contacts are enough to keep any territory from enclosure.

        Contacts between the most unlike `values`, which are by label, are the first to be spared.
        """
        ends = np.sort([labels[self.tail], labels[self.head]], axis=0)
        first = np.unique(ends, axis=1, return_index=True)[1]
        first = first[ends[0, first] != ends[1, first]]
        first = first[np.argsort(np.abs(np.diff(values[ends[:, first]], axis=0))[0], kind="stable")]
        coast = np.flatnonzero(self.outer)[np.unique(labels[self.outer], return_index=True)[1]]
        kept, outer = np.ones(len(first), dtype=bool), np.isin(np.arange(len(labels)), coast)
        for contact in reversed(range(len(first))):
            kept[contact] = False
            fewer = Borders(self.tail[first[kept]], self.head[first[kept]], outer)
            joined = components(labels.max() + 1, *ends[:, first[kept]])
            adrift = not np.isin(joined[labels], joined[labels[coast]]).all()
            kept[contact] = adrift or bool(fewer.hosts(labels))
        outer[self.tail[first[kept]]] = outer[self.head[first[kept]]] = True
        return outer


@dataclass(frozen=True)
class NoEnclaves(Constraint[Partition]):
    """No territory lies wholly inside another."""

    def describe(self) -> str:
        return "No territory lies wholly inside another."

    def demand(self, plan: Partition, free: np.ndarray, demands: Demands) -> None:
        demands.enclaves = False

    def check(self, plan: Partition, free: np.ndarray) -> Check:
        found = len(Borders.of(plan.index.study).hosts(plan.territory.to_numpy()))
        return Check("enclaves (territories inside another)", 0, found, found == 0)


def _cut_off(adjacent: list[list[int]], root: int) -> dict[int, int]:
    """The nodes that one other parts from `root`, by Hopcroft and Tarjan's depth-first search."""
    depth, lowest = {root: 0}, {root: 0}
    parent: dict[int, int] = {}
    stack = [(root, iter(adjacent[root]))]
    while stack:
        node, others = stack[-1]
        other = next(others, None)
        if other is None:
            stack.pop()
            if stack:
                lowest[parent[node]] = min(lowest[parent[node]], lowest[node])
        elif other in depth:
            lowest[node] = min(lowest[node], depth[other])
        else:
            depth[other] = lowest[other] = depth[node] + 1
            parent[other] = node
            stack.append((other, iter(adjacent[other])))
    hosts: dict[int, int] = {}
    # Parents come before their children, and pass on their own host.
    for node, above in parent.items():
        if above != root and lowest[node] >= depth[above]:
            hosts[node] = above
        elif above in hosts:
            hosts[node] = hosts[above]
    return hosts


def _find_borders(study: Study) -> Borders:
    shapes = shapely.transform(in_degrees(study.units), lambda xy: to_mercator(xy, RADIUS_METERS))
    if polygons := has_polygons(study.units):
        shapes = make_valid(shapes, keep_collapsed=True)
        outer = _on_the_edge(shapes)
    else:
        outer = shapely.intersects(shapes, shapely.union_all(shapes).convex_hull.boundary)
    # A territory is no less surrounded for a barrier or a removed link, so those are ignored.
    pairs, edge = contacts(shapes, polygons)
    tail, head = pairs[edge].T
    # An island in a lake borders nothing, so it goes by the neighbors that the study gave it.
    piece = components(len(shapes), tail, head)
    adrift = ~np.isin(piece, piece[outer])
    one, other = study.contiguity.adjoining.nonzero()
    linked = adrift[one] & (piece[one] != piece[other])
    return Borders(*each_once(np.append(tail, one[linked]), np.append(head, other[linked])), outer)


def _on_the_edge(shapes: np.ndarray) -> np.ndarray:
    crack = _CRACK * np.median(np.sqrt(shapely.area(shapes)))
    whole = dissolve(gpd.GeoSeries(shapes), pd.Series(0, range(len(shapes)))).iloc[0]
    closed = shapely.buffer(whole, crack, join_style="mitre", mitre_limit=1.5)
    filled = shapely.union_all(
        shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(closed)))
    )
    points, ring = shapely.get_coordinates(
        shapely.segmentize(shapely.get_exterior_ring(shapely.get_parts(filled)), 100 * crack),
        return_index=True,
    )
    along = np.flatnonzero(ring[1:] == ring[:-1])
    ends = np.stack([points[along], points[along + 1]], axis=1)
    # Each stretch of the outline belongs to the unit nearest its middle.
    stretch, unit = shapely.STRtree(shapes).query_nearest(shapely.points(ends.mean(axis=1)))
    lengths = np.linalg.norm(ends[stretch, 0] - ends[stretch, 1], axis=1)
    return np.bincount(unit, lengths, len(shapes)) > _LEAST_EDGE * crack
