"""What the card says of a unit when it is clicked. ``assets/card.js`` lays it out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.geometry import wrap_longitude
from geoterr.core.schema import COMPLEMENTS, FACTORS, PARTS, weight_of, working_column
from geoterr.indices.index import Index
from geoterr.outputs.common.columns import heading
from geoterr.outputs.common.wording import for_readers
from geoterr.outputs.drawing.shapes import display_shapes
from geoterr.outputs.map import layers as map_layers
from geoterr.outputs.map import packing
from geoterr.outputs.map.layers import Layer
from geoterr.outputs.map.movements import describe_events
from geoterr.outputs.map.packing import PackedColumn
from geoterr.study.study import Study, part_name
from geoterr.territories.plan import Plan

_SPATIAL_REMARK = (
    "“Adjoining units” is what the spatial model expects here without this unit's own claims; "
    "its blend is approximate."
)
_FORECAST_REMARK = (
    "Own experience is first cleared of events, such as storms and very large losses, and of "
    "drift, and set against an average cleared likewise. It is then blended with “Adjoining "
    "units”: what the model expects here without this unit's own claims. The blend is made in "
    "logarithms, so the weights give the lasting level only roughly. Drift carries that level to "
    "the latest period, and the event load puts back this unit's share of the cost of all events."
)
_INDICATED = "“Indicated” is the mean index of the territory's units, weighted by exposure."
_RESCALED = "It is put on the scale of the plan in force."
_SELECTED = "“Selected” is what the plan charges the territory, after any choices, limits and caps."


class Card:
    """Collects the card's layout, and in `columns` the figures that it refers to by name."""

    def __init__(self, study: Study, layers: Sequence[Layer]) -> None:
        self.study = study
        self.layers = {layer.key: layer for layer in layers}
        self.columns: dict[str, PackedColumn] = {layer.key: layer.column for layer in layers}

    def layout(self, index: Index | None, plan: Plan | None) -> dict[str, Any]:
        headlines = ["index", "credibility"] if index else ["exposure", "claims"]
        headlines = [key for key in headlines if key in self.layers]
        if plan:
            headlines = ["index", "territory", "relativity"]
        layout = {
            "headlines": [self._fact(key) for key in headlines],
            "county": self._county(),
            "findings": self._findings(),
            "coverages": [],
            "sections": self._sections([*headlines, "distinct"], plan),
            "rate": self._rate(plan) if plan else None,
            "move": self._moves(plan) if plan and "moves" in self.layers else None,
        }
        if index is None:
            return {**layout, "neighbors": {"title": "Neighbours", "column": None}}
        return {**layout, **self._explanation(index)}

    def _keep(self, column: PackedColumn) -> str:
        """The name of the column, which is stored once however often it is shown."""
        same = (name for name, kept in self.columns.items() if kept == column)
        name = next(same, f"#{len(self.columns)}")
        self.columns[name] = column
        return name

    def _fact(self, key: str) -> dict[str, str]:
        return {"label": self.layers[key].title, "column": key}

    def _sections(self, shown: Sequence[str], plan: Plan | None) -> list[dict[str, Any]]:
        groups: dict[str, list[dict[str, str]]] = {}
        if plan is not None and plan.revision is not None:
            territory = packing.labels(plan.units["current_territory"])
            relativity = packing.indices(plan.units["current_relativity"])
            groups[map_layers.PLAN] = [
                {"label": "Current territory", "column": self._keep(territory)},
                {"label": "Current relativity", "column": self._keep(relativity)},
            ]
        for key, layer in self.layers.items():
            if key not in shown and layer.group not in (map_layers.COVERAGES, map_layers.MOVEMENTS):
                groups.setdefault(layer.group, []).append(self._fact(key))
        return [{"title": title, "facts": facts} for title, facts in groups.items()]

    def _rate(self, plan: Plan) -> dict[str, Any]:
        """The factors go by territory and coverage, and only the transition by unit."""
        indicated, factors, transition = plan.indicated, plan.factors, plan.transition_by_coverage
        selected = not np.allclose(indicated, factors, rtol=0, atol=1e-9)
        remarks = [_INDICATED]
        if plan.revision is not None:
            remarks.append(_RESCALED)
        if selected:
            remarks.append(_SELECTED)
        return {
            "coverages": [self._coverage_name(name) for name in factors],
            "indicated": indicated.round(8).to_numpy().tolist(),
            "selected": factors.round(8).to_numpy().tolist() if selected else None,
            "causes": plan.subsidies["cause"].fillna("").tolist() if selected else None,
            "transition": [self._keep(packing.numbers(own, 6)) for _, own in transition.items()]
            if (transition != 1).any(axis=None)
            else None,
            "remark": " ".join(remarks),
        }

    def _moves(self, plan: Plan) -> str:
        texts = {
            unit: f"Moved from territory {move['from']} to {move['to']}. {move['reason']} It is "
            f"worth {100 * move['worth']:z.3f}% of the index's variance."
            for unit, move in plan.moves.iterrows()
        }
        return self._keep(packing.labels(pd.Series(texts).reindex(plan.territory.index)))

    def _coverage_name(self, name: str) -> str:
        return "All coverages" if name == "all" and len(self.study.coverages) == 1 else name

    def _county(self) -> str | None:
        units = self.study.units
        return self._keep(packing.labels(units["county"])) if "county" in units else None

    def _findings(self) -> str:
        """What was mended or is odd. Gaps in columns show as "no data" where they are mapped."""
        findings = [(for_readers(n.finding), n.units) for n in self.study.notes if n.units]
        pairs = sorted((unit, finding) for finding, units in findings for unit in units)
        found = pd.DataFrame(pairs, columns=["unit", "finding"], dtype=str)
        text = found.groupby("unit")["finding"].agg(lambda each: f"Data note: {'; '.join(each)}.")
        return self._keep(packing.labels(text.reindex(self.study.units.index)))

    def _explanation(self, index: Index) -> dict[str, Any]:
        workings = index.coverages.columns
        spatial = any(working_column(part, "spatial") in workings for part in PARTS)
        remark = "Each index is the estimate net of class mix, rebalanced so that the average is 1."
        if any(working_column(part, "lasting") in workings for part in PARTS):
            remark = f"{_FORECAST_REMARK} {remark}"
        elif spatial:
            remark = f"{_SPATIAL_REMARK} {remark}"
        explanation: dict[str, Any] = {
            "reading": f"Expected {map_layers.measure_name(self.study).lower()}",
            "coverages": [
                self._coverage(name, rows) for name, rows in map_layers.coverage_rows(index).items()
            ],
            "remark": remark,
            "events": describe_events(index),
        }
        if map_layers.has_interval(index):
            ends = ("index_low", "index_high")
            explanation["interval"] = [
                self._keep(packing.indices(index.units[end])) for end in ends
            ]
        if spatial:
            title = "Units it borrows from (index)"
            explanation["neighbors"] = {"title": title, "column": "index"}
        if workings.str.endswith("proximity_radius").any():
            explanation["centers"] = self._centers()
        return explanation

    def _coverage(self, name: str, rows: pd.DataFrame) -> dict[str, Any]:
        parts = [part for part in PARTS if working_column(part, "credibility") in rows]

        def line(label: str, value: str, weight: str = "", total: bool = False) -> dict[str, Any]:
            columns = []
            for part in parts:
                values, weights = (rows.get(working_column(part, name)) for name in (value, weight))
                columns += [
                    None if values is None else self._keep(packing.indices(values)),
                    None if weights is None else self._keep(packing.percentages(weights)),
                ]
            return {"label": label, "columns": columns, "total": total}

        complements = [
            line(complement.label, source, weight_of(source))
            for source, complement in COMPLEMENTS.items()
            if any(working_column(part, source) in rows for part in parts)
        ]
        blend = [line("Own experience", "observed", "credibility"), *complements]
        if any(working_column(part, "lasting") in rows for part in parts):
            blend = [
                line("Own experience", "observed"),
                line("Less events, drift", "adjusted", "credibility"),
                *complements,
                line("Lasting level", "lasting", total=True),
                line("× Drift", "drift"),
                line("× Event load", "event_load"),
            ]
        return {
            "name": self._coverage_name(name),
            "index": self._keep(packing.indices(rows["index"])),
            "weight": self._keep(packing.percentages(rows["weight"])),
            "parts": [part_name(self.study, part).capitalize() for part in parts],
            "rows": [
                *blend,
                line("Estimate", "estimate", total=True),
                line("Index", "index", total=True),
            ],
            "facts": self._volumes(rows),
            "proximity": self._proximities(rows),
        }

    def _volumes(self, rows: pd.DataFrame) -> list[dict[str, str]]:
        amount = "claims" if self.study.has_claims else "losses"
        facts = {
            "Exposure, all periods": packing.volumes(rows["exposure"]),
            amount.capitalize(): packing.volumes(rows[amount]),
        } | {heading(name): packing.indices(rows[name]) for name in FACTORS if name in rows}
        return [{"label": label, "column": self._keep(column)} for label, column in facts.items()]

    def _proximities(self, rows: pd.DataFrame) -> list[dict[str, str]]:
        """Where the coverage borrows from, with severity apart if it has its own complement."""
        found = {}
        for part in PARTS:
            prefix = "proximity" if part == "frequency" else working_column(part, "proximity")
            table = rows.reindex(columns=[f"{prefix}_{n}" for n in ("units", "claims", "radius")])
            if table.notna().any(axis=None):
                found[f"Nearby, for {part}"] = table.to_numpy(dtype=float).T
        tables = list(found.values())
        if len(tables) == 1 or (tables and np.array_equal(tables[0], tables[1], equal_nan=True)):
            found = {"Nearby": tables[0]}
        return [
            {
                "label": label,
                "units": self._keep(packing.volumes(units)),
                "claims": self._keep(packing.volumes(claims)),
                # Rounded up, so that every unit borrowed from lies within the radius shown.
                "radius": self._keep(packing.numbers(np.ceil(10 * radius - 1e-9) / 10, 1)),
            }
            for label, (units, claims, radius) in found.items()
        ]

    def _centers(self) -> dict[str, PackedColumn]:
        shapes, centers = display_shapes(self.study), self.study.centers
        drawn = shapes.degrees(shapes.anchors)[:, 0]
        centers = centers.assign(longitude=wrap_longitude(centers["longitude"], near=drawn))
        # Four decimals of a degree are about ten metres.
        return {name: packing.numbers(centers[name], 4) for name in centers}
