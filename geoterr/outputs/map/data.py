"""Everything that a map's page knows, as one JSON-able dictionary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoterr.core.places import name_column
from geoterr.core.series import unit_column
from geoterr.errors import InputError, counted
from geoterr.indices.index import Index
from geoterr.outputs.drawing.shading import MOST_TERRITORIES, without_experience
from geoterr.outputs.drawing.shapes import display_shapes, once_for_each, plan_labels
from geoterr.outputs.map import layers as map_layers
from geoterr.outputs.map.card import Card
from geoterr.outputs.map.layers import Layer
from geoterr.outputs.map.movements import movement_layers
from geoterr.outputs.map.packing import as_text, graph, pack, steps
from geoterr.study.study import Study
from geoterr.territories.plan import Plan


@dataclass(frozen=True)
class Side:
    """The result that one map shows, with the stages that led to it."""

    study: Study
    index: Index | None = None
    plan: Plan | None = None

    @classmethod
    def of(cls, result: object) -> "Side":
        if isinstance(result, Plan):
            return cls(result.index.study, result.index, result)
        if isinstance(result, Index):
            return cls(result.study, result)
        if isinstance(result, Study):
            return cls(result)
        raise InputError(
            f"explore maps a Study, an Index or a Plan, not a {type(result).__name__}. "
            "Pass the result itself, such as gt.explore(plan), or gt.Study(units, experience)."
        )

    @property
    def result(self) -> Study | Index | Plan:
        return self.plan or self.index or self.study

    def layers(self, columns: Sequence[str], *, editing: bool = False) -> list[Layer]:
        """For `editing`, without those that the page could not keep true."""
        study, index = self.study, self.index
        layers = list(map_layers.plan_layers(self.plan)) if self.plan else []
        if self.plan and not editing:
            if len(self.plan.table) <= MOST_TERRITORIES:
                layers.insert(2, map_layers.distinct_layer(self.plan))
            layers.append(map_layers.mispricing_layer(self.plan))
        if index is None:
            layers += map_layers.observed_layers(study)
        else:
            layers += map_layers.index_layers(index)
            layers.append(map_layers.hot_spot_layer(index))
            layers += movement_layers(index)
        layers += map_layers.volume_layers(study)
        return [*layers, *map_layers.feature_layers(study, columns, {each.key for each in layers})]

    def pictured(self, layer: str) -> str:
        """The column for the picture that stands in for the map: the first layer, if it can."""
        if layer in self.result.units.select_dtypes("number"):
            return layer
        if self.plan is not None:
            return layer if layer in ("distinct", "mispricing") else "territory"
        return "exposure" if self.index is None else "index"


def page_data(side: Side, layers: Sequence[Layer], names: str | None) -> dict[str, Any]:
    study, index, plan = side.study, side.index, side.plan
    ids, card, links = study.units.index, Card(study, layers), study.contiguity.links
    ends = links.loc[~links["reason"].isin(["removed", "barrier"]), ["unit", "neighbor"]].to_numpy()
    layout, bare = card.layout(index, plan), without_experience(study)
    return {
        **_headings(study, index, plan),
        "ids": ids.tolist(),
        "names": _names(study.units, names),
        "layers": [layer.pack(study.exposure) for layer in layers],
        "card": layout,
        "columns": card.columns,
        "territories": _territories(plan) if plan else None,
        "links": [[ids.get_loc(end) for end in pair] for pair in ends],
        "neighbors": graph(study.contiguity.matrix) if "neighbors" in layout else None,
        "bare": pack(bare) if bare.any() else None,
        "shapes": _shapes(study),
    }


def differences(data: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
    """A second map's data, without what the page holds already for the first."""

    def unlike(own: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
        return {name: entry for name, entry in own.items() if entry != other.get(name)}

    return unlike(data, known) | {"columns": unlike(data["columns"], known["columns"])}


def _headings(study: Study, index: Index | None, plan: Plan | None) -> dict[str, str]:
    units = counted(len(study.units), "unit")
    if index is None:
        return {"title": "Claims experience", "subtitle": units}
    method = f"{index.method.name} method"
    if plan is None:
        title = f"{map_layers.measure_name(study)} index"
        return {"title": title, "subtitle": f"{units} · {method}"}
    territories = counted(len(plan.table), "territory", "territories")
    return {"title": "Rating territories", "subtitle": f"{units} in {territories}\n{method}"}


def _names(units: pd.DataFrame, column: str | None) -> list[str] | None:
    table = units.drop(columns="geometry")
    column = name_column(table) if column is None else column
    if column is None:
        return None
    return ["" if pd.isna(name) else as_text(name) for name in unit_column(table, column)]


def _territories(plan: Plan) -> dict[str, Any]:
    pieces = plan_labels(plan)
    return {
        "numbers": plan.table.index.tolist(),
        "names": [plan.names.get(number, "") for number in plan.table.index],
        "codes": pack(plan.table.index.get_indexer(plan.territory)),
        "pieces": {
            "units": pack(pieces["position"]),
            "widths": pack(pieces["width"]),
            "main": int(pieces["main"].sum()),
        },
    }


@once_for_each
def _shapes(study: Study) -> dict[str, Any]:
    shapes = display_shapes(study)
    topology = shapes.topology
    return {
        "cell": shapes.cell,
        "points": steps(shapely.get_coordinates(topology.borders)),
        "borderLengths": pack(shapely.get_num_coordinates(topology.borders)),
        "left": pack(topology.left),
        "right": pack(topology.right),
        "path": pack(topology.path),
        "ringLengths": pack(topology.ring_lengths),
        "ringCounts": pack(np.bincount(topology.ring_units, minlength=len(shapes.ids))),
        "anchors": steps(shapes.anchors),
        "widths": pack(np.ceil(shapes.widths)),
        "main": shapes.main_extent().tolist(),
        "whole": shapes.extent().tolist(),
    }
