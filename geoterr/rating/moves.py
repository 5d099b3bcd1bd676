"""Why a review moved each unit, and what each move is worth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from geoterr.core.graphs import components
from geoterr.core.notes import Notes
from geoterr.territories.constraints import TOLERANCE, Demands
from geoterr.territories.factors.premium import Book
from geoterr.territories.factors.pricing import Labeled
from geoterr.territories.plan import Plan

_OTHERWISE = "It is part of a change that pays only as a whole."


def explained_moves(
    before: pd.Series, plan: Plan, book: Book, charged: pd.DataFrame
) -> pd.DataFrame:
    """The rows of `Plan.moves`. `book` is what was scored, and `charged` is in its columns.

    Each move is judged by sending that unit back alone, with the factors left as they are.
    """
    after, own = plan.territory, book.relative(book.index)
    factors = book.relative(charged).groupby(after).first()
    old, new = (factors.reindex(side).set_axis(side.index) for side in (before, after))
    gains = book.weights * ((old - own) ** 2 - (new - own) ** 2) / (book.signal.sum() or np.inf)
    moved = (before != after).to_numpy()
    table = pd.DataFrame({"from": before, "to": after, "exposure": plan.index.units["exposure"]})
    table = table.assign(worth=gains.sum(axis=1), reason=_OTHERWISE)

    fits = moved & (table["worth"] > 0).to_numpy()
    for unit, column in gains[fits].idxmax(axis=1).items():
        named = f"{column} " * (len(gains.columns) > 1)
        table.loc[unit, "reason"] = (
            f"Its {named}index of {own.at[unit, column]:.2f} is nearer its new territory's "
            f"{new.at[unit, column]:.2f} than its old one's {old.at[unit, column]:.2f}."
        )
    rest = moved & ~fits
    for reason, applies in _other_reasons(before.to_numpy(), plan, rest):
        table.loc[rest & applies, "reason"] = reason
        rest &= ~applies
    return table[moved].sort_values(["worth", "exposure"], ascending=False, kind="stable")


def _other_reasons(
    before: np.ndarray, plan: Plan, rest: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """What going back would break, with a mask of the units of which that is so."""
    after, everyone = plan.territory.to_numpy(), np.ones(len(before), dtype=bool)
    factors = np.log(plan.factors)
    old, new = factors.reindex(before).to_numpy(), factors.loc[after].to_numpy()
    for rule in plan.constraints:
        if isinstance(rule, Labeled):
            rule.demand(plan, everyone, demands := Demands())
            yield (
                f"Its old territory's factors would break {rule.label}.",
                _too_far(demands, old, new),
            )

    for limit in plan.constraints.limits(plan.index, everyone, Notes()):
        sums = pd.Series(limit.amounts).groupby(after).sum()
        if limit.is_floor:
            left = sums[after].to_numpy() - limit.amounts
            yield f"Its new territory needs it to meet {limit}.", limit.excess(left) > 0
        else:
            grown = sums.reindex(before, fill_value=0).to_numpy() + limit.amounts
            yield f"Its old territory would break {limit}.", limit.excess(grown) > 0

    if not plan.constraints.demands(plan).connected:
        return
    tail, head = plan.constraints.neighbors(plan.index, everyone)
    beside_old, beside_new = (
        np.bincount(tail, side[tail] == after[head], len(after)) for side in (before, after)
    )
    yield "Its old territory no longer adjoins it.", beside_old == 0
    links = np.zeros(len(after), dtype=bool)
    for unit in np.flatnonzero(rest):
        members = np.flatnonzero(after == after[unit])
        kept = (
            (after[tail] == after[unit])
            & (after[head] == after[unit])
            & (tail != unit)
            & (head != unit)
        )
        ends = (np.searchsorted(members, end[kept]) for end in (tail, head))
        # The unit itself is one piece.
        links[unit] = components(len(members), *ends).max() > 1
    yield "It keeps its new territory in one piece.", links
    yield "It shortens the border.", beside_new > beside_old


def _too_far(demands: Demands, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where a unit's `old` log factors would be too far from the `new` ones of those tied to it."""
    found = np.zeros(len(old), dtype=bool)
    for (tail, head), ratio in demands.pairs:
        for one, other in ((tail, head), (head, tail)):
            found[one[np.abs(old[one] - new[other]).max(axis=1) > np.log(ratio) + TOLERANCE]] = True
    for region, ratio in demands.groups:
        groups = pd.DataFrame(new).groupby(region)
        gap = np.maximum(groups.transform("max") - old, old - groups.transform("min")).max(axis=1)
        found |= (region >= 0) & (gap.to_numpy() > np.log(ratio) + TOLERANCE)
    return found
