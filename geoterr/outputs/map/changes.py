"""What differs between two results that are mapped side by side."""

from typing import Any

import numpy as np
import pandas as pd

from geoterr.outputs.drawing import palette
from geoterr.outputs.map import packing
from geoterr.outputs.map.data import Side
from geoterr.outputs.map.layers import Layer, shader

# Where no unit moves, those are marked whose price changes by more than one of these: the least
# that leaves most units unmarked.
_MARKED_CHANGES = (0.01, 0.05, 0.10, 0.25)


def changes(left: Side, right: Side) -> list[tuple[Layer, dict[str, Any]]]:
    """For each side, a layer of the change in price, and the units to mark on every layer.

    There is nothing for a study, which has no prices, or for results that share no unit.
    """
    change = _price_change(left, right)
    if change.empty:
        return []
    marked, label = _moved(left, right), "In another territory"
    if not marked.any():
        few = (size for size in _MARKED_CHANGES if (change.abs() > size).mean() <= 0.5)
        size = next(few, _MARKED_CHANGES[-1])
        marked, label = change.abs() > size, f"Changed by over {size:.0%}"
    note = "The factor or index on the right, against that on the left."
    found = []
    for side in (left, right):
        ids = side.study.units.index
        own, mask = change.reindex(ids), marked.reindex(ids, fill_value=False)
        column = packing.percentages(own, signed=True)
        shade = shader(palette.change_scale, change)
        layer = shade("difference", "Change, left to right", "Both maps", note, own, column)
        found.append((layer, {"label": f"{label} ({marked.sum():,})", "units": packing.pack(mask)}))
    return found


def _price_change(left: Side, right: Side) -> pd.Series:
    """By unit. Between plans of the same coverages, it is the change in the unit's premium."""
    if left.index is None or right.index is None:
        return pd.Series(dtype=float)
    if left.plan and right.plan and left.study.coverages == right.study.coverages:
        shares = left.plan.book.shares
        before, after = (
            (shares * plan.unit_factors).sum(axis=1, skipna=False)
            for plan in (left.plan, right.plan)
        )
    else:
        before, after = (
            side.plan.units["relativity"] * side.plan.transition
            if side.plan
            else side.result.units["index"]
            for side in (left, right)
        )
    return (after / before.where(before > 0) - 1).dropna()


def _moved(left: Side, right: Side) -> pd.Series:
    """Whether each unit changes territory, once territories are paired by the units they share."""
    if left.plan is None or right.plan is None:
        return pd.Series(dtype=bool)
    both = pd.DataFrame({"left": left.plan.territory, "right": right.plan.territory}).dropna()
    shared = both.groupby(["left", "right"]).size().rename("units").reset_index()
    # Of two pairs that share as many, the one that kept its number wins.
    order = np.lexsort((shared["left"] != shared["right"], -shared["units"]))
    pairs: dict[float, float] = {}
    taken = set()
    for before, after in shared[["left", "right"]].to_numpy()[order].tolist():
        if before not in pairs and after not in taken:
            pairs[before] = after
            taken.add(after)
    return both["left"].map(pairs) != both["right"]
