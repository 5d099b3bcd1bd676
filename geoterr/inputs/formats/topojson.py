"""TopoJSON, in which shapes are lists of the arcs that they share.

Arc number -1 is arc 0 backwards, -2 is arc 1 backwards, and so on. With a ``transform``, an arc is
whole-number steps: [[2, 0], [1, 0], [0, 3]] passes (2, 0), (3, 0) and (3, 3), which are then scaled
and moved.
"""

from typing import Any

import numpy as np
import shapely

from geoterr.inputs.formats.choice import POLYGONS, Request, dimension_named
from geoterr.inputs.formats.shapes import from_geojson, shape_of


def topology_features(topology: dict[str, Any], request: Request) -> list[dict[str, Any]]:
    """The members of the chosen object, each with its shape under ``geometry``."""
    objects = {
        name: each["geometries"] if each["type"] == "GeometryCollection" else [each]
        for name, each in topology["objects"].items()
    }
    dimensions = {
        name: max((dimension_named(m["type"]) for m in members if m.get("type")), default=POLYGONS)
        for name, members in objects.items()
    }
    members = objects[request.choose(dimensions)]
    shapes = _Shapes(topology)
    return [
        member | {"geometry": shape_of(shapes.of, member, _known_by(member), request.name)}
        for member in members
    ]


def _known_by(member: dict[str, Any]) -> dict[str, Any]:
    return ({"id": member["id"]} if "id" in member else {}) | (member.get("properties") or {})


class _Shapes:
    def __init__(self, topology: dict[str, Any]) -> None:
        transform = topology.get("transform")
        self._scale = np.array(transform["scale"] if transform else (1, 1))
        self._shift = np.array(transform["translate"] if transform else (0, 0))
        arcs = (
            np.array([p[:2] for p in arc], dtype=float).reshape(-1, 2) for arc in topology["arcs"]
        )
        self._arcs = [self._placed(arc.cumsum(axis=0) if transform else arc) for arc in arcs]

    def of(self, member: dict[str, Any]) -> shapely.Geometry | None:
        if (kind := member.get("type")) is None:
            return None
        if kind == "GeometryCollection":
            return shapely.GeometryCollection([self.of(each) for each in member["geometries"]])
        if "arcs" in member:
            return from_geojson({"type": kind, "coordinates": self._paths(member["arcs"])})
        return from_geojson({"type": kind, "coordinates": self._placed(member["coordinates"])})

    def _placed(self, points: Any) -> np.ndarray:
        return np.asarray(points)[..., :2] * self._scale + self._shift

    def _paths(self, numbers: list[Any]) -> Any:
        """The points of each list of arcs, however deeply the lists are nested."""
        if not numbers or isinstance(numbers[0], list):
            return [self._paths(each) for each in numbers]
        arcs = [self._arcs[n] if n >= 0 else self._arcs[~n][::-1] for n in numbers]
        return np.concatenate([arcs[0], *(arc[1:] for arc in arcs[1:])])
