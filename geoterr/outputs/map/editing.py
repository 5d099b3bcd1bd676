"""What a page needs to rework a plan's factors and rules by itself. See ``assets/draft.js``."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoterr.core.notes import Notes
from geoterr.errors import counted
from geoterr.outputs.drawing import palette
from geoterr.outputs.map import packing
from geoterr.territories.constraints import TOLERANCE, Connected, Pinned, SumLimit, Within
from geoterr.territories.factors.tables import in_transition
from geoterr.territories.measures import count_pieces
from geoterr.territories.plan import Plan


def as_indicated(plan: Plan) -> Plan:
    """The same territories, names and rules on borders, at the factors that `Assigned` gives."""
    selected = plan.pricing is not None or plan.relativities is not None
    if not selected and np.array_equal(plan.values, plan.index.units["index"]):
        return plan
    return Plan(plan.index, plan.grouping, plan.territory, names=plan.names)


def editing_data(plan: Plan, *, live: bool = False) -> dict[str, Any]:
    """A `live` page is given its factors and verdicts, and only finds where a rule is broken."""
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
            if not live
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
        or (not live and count_pieces(index, plan.territory) == len(plan.table)),
        "regions": [
            {"name": rule.column, "codes": packing.pack(_regions(rule, plan, free))}
            for rule in rules.of(Within)
        ],
        "pins": [group.tolist() for group in rules.pins(ids)],
        "unchecked": _unchecked(plan),
        "colors": palette.PRICES,
        "figures": list(figures),
    }
    return {"editing": editing, "joined": packing.graph(index.study.contiguity.joined)}


def _unchecked(plan: Plan) -> list[str]:
    """All that the plan is held to or charges, and that a page cannot work out by itself."""
    checked = SumLimit | Connected | Within | Pinned
    sentences = [
        f"{check.rule.partition(' (')[0]}: {rule.describe()}"
        for rule, check in zip(plan.constraints, plan.constraints.check(plan), strict=True)
        if not isinstance(rule, checked)
    ]
    given = plan.relativities if plan.pricing is None else plan.pricing.terms.given
    if given is not None:
        sentences.append("The plan charges factors that were given with it.")
    if plan.revision is not None:
        sentences.append("Factors are on the scale of the plan in force.")
    if eased := in_transition(plan).sum():
        sentences.append(f"Transition factors apply to {counted(eased, 'unit')}.")
    return sentences


def _regions(rule: Within, plan: Plan, free: np.ndarray) -> pd.Series:
    """Pinned units are in no region, which is -1."""
    codes = pd.Series(-1, plan.territory.index)
    codes[free] = rule.regions(plan.index, free)
    return codes
