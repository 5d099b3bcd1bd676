"""What a page needs to rework a plan's factors and rules by itself. See ``assets/draft.js``."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoterr.core.notes import Notes
from geoterr.outputs.drawing import palette
from geoterr.outputs.map import packing
from geoterr.territories.constraints import TOLERANCE, Connected, Pinned, SumLimit, Within
from geoterr.territories.measures import count_pieces
from geoterr.territories.plan import Plan


def as_indicated(plan: Plan) -> Plan:
    """The same territories, names and rules on borders, at the factors that `Assigned` gives."""
    selected = plan.pricing is not None or plan.relativities is not None
    if not selected and np.array_equal(plan.values, plan.index.units["index"]):
        return plan
    return Plan(plan.index, plan.grouping, plan.territory, names=plan.names)


def editing_data(plan: Plan) -> dict[str, Any]:
    index, rules, book = plan.index, plan.border_constraints, plan.book
    ids = index.units.index
    figures: dict[str, int] = {}

    def kept(values: ArrayLike) -> int:
        """The position of these figures in the page's list, which holds each set once."""
        return figures.setdefault(packing.exact(values), len(figures))

    free = rules.free(ids)
    editing = {
        "exposure": kept(index.units["exposure"]),
        "index": kept(index.units["index"]),
        "coverages": [
            {"name": name, "index": kept(book.index[name]), "weights": kept(book.exposure[name])}
            for name in book.index
        ],
        "limits": [
            {
                "name": rule.name,
                "bound": float(rule.bound),
                "isFloor": rule.is_floor,
                "amounts": kept(rule.measured(index, Notes()).amounts),
            }
            for rule in rules.of(SumLimit)
        ],
        "tolerance": TOLERANCE,
        # Territories that came in one piece each are presumably meant to stay so.
        "connected": bool(rules.of(Connected))
        or count_pieces(index, plan.territory) == len(plan.table),
        "regions": [
            {"name": rule.column, "codes": packing.pack(_regions(rule, plan, free))}
            for rule in rules.of(Within)
        ],
        "pins": [group.tolist() for group in rules.pins(ids)],
        "unchecked": [
            rule.describe()
            for rule in rules
            if not isinstance(rule, SumLimit | Connected | Within | Pinned)
        ],
        "colors": palette.PRICES,
        "figures": list(figures),
    }
    return {"editing": editing, "joined": packing.graph(index.study.contiguity.joined)}


def _regions(rule: Within, plan: Plan, free: np.ndarray) -> pd.Series:
    """Pinned units are in no region, which is -1."""
    codes = pd.Series(-1, plan.territory.index)
    codes[free] = rule.regions(plan.index, free)
    return codes
