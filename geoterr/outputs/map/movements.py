"""Drift and events, for the methods that find them: their layers, and each event in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.display import format_number
from geoterr.core.schema import PARTS, working_column
from geoterr.errors import counted
from geoterr.indices.index import Index
from geoterr.outputs.drawing import palette
from geoterr.outputs.map import packing
from geoterr.outputs.map.layers import MOVEMENTS, Layer, coverage_rows, shader

# A multiplier that is everywhere this close to 1 would leave its map one colour.
_UNSEEN = 0.005
_MULTIPLIERS = {
    "drift": "The latest level against the mean of the periods. 1 is the same as elsewhere.",
    "event_load": "What events add to the index. 1 is the average, which every rate includes.",
}
_KIND_COLORS, _NO_EVENT = ("#e08214", "#8073ac", "#a50026"), palette.BLUE_RED[4]


def movement_layers(index: Index) -> Iterator[Layer]:
    tables = coverage_rows(index)
    costs = pd.DataFrame({name: rows["weight"] * rows["index"] for name, rows in tables.items()})
    for working, note in _MULTIPLIERS.items():
        columns = [working_column(part, working) for part in PARTS]
        each = pd.DataFrame(
            {name: rows.filter(columns).prod(axis=1) for name, rows in tables.items()}
        )
        found = each.columns[(each - 1).abs().max() > _UNSEEN]
        if found.empty:
            continue
        title, shade = (
            working.replace("_", " ").capitalize(),
            shader(palette.index_scale, each[found]),
        )
        # The combined index, over what it would be without this multiplier.
        yield shade(working, title, MOVEMENTS, note, costs.sum(axis=1) / (costs / each).sum(axis=1))
        for name in found if len(tables) > 1 else ():
            yield shade(f"{working}_{name}", f"{title}, {name}", MOVEMENTS, note, each[name])
    if len(index.events):
        yield _event_layer(index)


def _event_layer(index: Index) -> Layer:
    ids, hits = index.units.index, index.events.explode("units")
    hits = hits[["units", "kind", "period"]].astype(str).sort_values("period").groupby("units")
    kinds = hits["kind"].first().str.capitalize().where(hits["kind"].nunique() == 1, "Both kinds")
    labels = [*sorted(set(index.events["kind"].str.capitalize())), "Both kinds"]
    legend = [{"label": a, "color": b} for a, b in zip(labels, _KIND_COLORS, strict=False)]
    legend = [line for line in legend if line["label"] in set(kinds)]
    legend.append({"label": "None", "color": _NO_EVENT})
    classes = pd.Index([line["label"] for line in legend]).get_indexer(
        kinds.reindex(ids, fill_value="None")
    )
    periods = hits["period"].unique().map(", ".join).reindex(ids, fill_value="none")
    note = "Units with a burst of claims or very large losses, whose excess was taken out."
    return Layer("events", "Events", MOVEMENTS, note, packing.labels(periods), classes, legend)


def describe_events(index: Index) -> dict[str, Any] | None:
    """Each event's heading and sentence, the latest first, with the units that it struck."""
    if index.events.empty:
        return None
    events = index.events.sort_values("period", ascending=False, kind="stable")
    measure = "losses" if index.study.has_losses else "claims"
    treatment, treatments = pd.factorize(events["treatment"])
    return {
        "headings": [f"{e.period}, {e.coverage}: {e.kind}" for e in events.itertuples()],
        "sizes": [_size(event, measure) for event in events.itertuples()],
        "treatments": [f"The excess is {each}." for each in treatments],
        "treatment": packing.pack(treatment),
        "counts": packing.pack(events["units"].map(len)),
        "units": packing.pack(
            index.units.index.get_indexer(np.concatenate(events["units"].tolist()))
        ),
    }


def _size(event: Any, measure: str) -> str:
    where = f"Over {counted(len(event.units), 'unit')}, " if len(event.units) > 1 else ""
    claims = "heavy losses"
    if np.isfinite(event.claims):
        claims = f"{format_number(event.claims)} claim{'' if event.claims == 1 else 's'}"
    if event.claims > event.usual_claims:
        claims += f" against a usual {event.usual_claims:,.1f}"
    excess = f"{event.excess_losses:,.0f}, or " if np.isfinite(event.excess_losses) else ""
    share = f"{event.share:.2%}" if event.share >= 0.0001 else "under 0.01%"
    return f"{where}{claims}, with an excess of {excess}{share} of the coverage's {measure}."
