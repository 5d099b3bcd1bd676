"""Which new territory stands where each current one stood, and how new ones are numbered."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from geoterr.core.graphs import Pairs, heaviest_matching
from geoterr.core.ids import natural_key
from geoterr.territories.measures import territory_means
from geoterr.territories.plan import Plan

# Both indices average 1, so on one ladder the moves up and down about cancel. A mean move of
# half a rung or more is nearer to another numbering than to this one.
_MOST_MEAN_SHIFT = 0.5
# Rung numbers rise with the relativities, bar the few neighbours that caps have left out of
# order. Numbers given by place have a far lower correlation with rank.
_LEAST_CORRELATION = 0.9
# The weight shared among all units, empty or not: too little to outweigh any real exposure.
_TRACE = 1e-6


@dataclass(frozen=True)
class Lineup:
    """The territories that units may step between, and where each unit starts from.

    Attributes
    ----------
    territories : numpy.ndarray
        Their numbers, in ascending order of indicated relativity. Pinned ones are not in it.
    homes : pandas.Series
        For each current territory, the new one that its units are in if they take no step.
    basis : {"rung", "order", "overlap"}
        How the homes were found.
    regions : numpy.ndarray
        The region of each territory. Each region's territories stand together in the line.
    """

    territories: np.ndarray
    homes: pd.Series
    basis: str
    regions: np.ndarray

    def places(self, territory: pd.Series) -> np.ndarray:
        """Each territory's place in the lineup, from 0; -1 for one that is not in it."""
        return pd.Index(self.territories).get_indexer(territory)


def line_up(
    plan: Plan, current: pd.DataFrame, free: np.ndarray, pairs: Pairs | None, regions: np.ndarray
) -> Lineup:
    """Line the current territories up with the plan's.

    `free` marks the units not pinned, and `pairs` are the neighbours among them if the plan is
    contiguous. `regions` number the areas, one for each of them, that no territory may cross.
    """
    region = pd.Series(regions, plan.territory.index[free])
    table = plan.table.loc[np.unique(plan.territory[free])]
    table = table.assign(region=region.groupby(plan.territory[free]).first())
    table = table.sort_values(["region", "relativity"], kind="stable")
    order, areas = table.index.to_numpy(), table["region"].to_numpy()
    both = free & current["territory"].notna().to_numpy()
    if not both.any():
        return Lineup(order, pd.Series(dtype=np.int64), "overlap", areas)
    old, new, weight = current["territory"][both], plan.territory[both], _weights(plan)[both]
    if pairs is not None:
        homes = _by_overlap(_overlap(old, new, weight), current["territory"][free], pairs)
        return Lineup(order, homes, "overlap", areas)
    # Only ranges of one index can be paired by their rank.
    # A revision that is redrawn keeps the pairing that it had.
    redrawn = any(step.least_lost is not None and not step.revised for step in plan.steps)
    if plan.steps[0].keeps_borders or redrawn:
        return Lineup(order, _homes(_overlap(old, new, weight)), "overlap", areas)
    ranked = pd.DataFrame(
        {
            "relativity": current["relativity"][both].groupby(old).first(),
            "tie": territory_means(plan.values[both], weight, old),
        }
    ).sort_values(["relativity", "tie"])
    rungs = np.arange(plan.steps[0].rungs) + 1
    if len(rungs) and not areas.any() and np.isin(order, rungs).all():
        numbers = label_numbers(ranked.index)
        if numbers is not None:
            stays = _merged(plan, numbers)
            if _are_rungs(numbers, rungs, old.map(stays) - new, weight):
                # A rung that was merged into another is not filled again.
                rungs = np.union1d(np.intersect1d(rungs, _merged(plan, pd.Series(rungs))), order)
                return Lineup(rungs, stays, "rung", np.zeros(len(rungs), dtype=np.intp))
    before = weight.groupby(old).sum()[ranked.index]
    after = weight.groupby(new).sum().reindex(order, fill_value=0.0)
    main = _largest(_overlap(old, region[old.index], weight))[ranked.index]
    homes = [
        _by_order(before[main == area], after[areas == area])
        for area in np.intersect1d(main, areas)
    ]
    return Lineup(order, pd.concat(homes), "order", areas)


def _merged(plan: Plan, numbers: pd.Series) -> pd.Series:
    """Territories' `numbers`, as the plan's steps have merged them."""
    for step in plan.steps:
        numbers = step.merged(numbers)
    return numbers


def successors(plan: Plan, current: pd.Series, territory: pd.Series) -> pd.Series:
    """Pair current territories with new ones so that the most exposure stays where it is."""
    both = current.notna()
    return _best_pairs(_overlap(current[both], territory[both], _weights(plan)[both]))


def counterparts(plan: Plan, other: pd.Series) -> dict[int, int]:
    """For each of the `other` territories, the plan's that stands for it: one each, if possible."""
    return _homes(_overlap(other, plan.territory, _weights(plan))).to_dict()  # type: ignore[return-value]


def matching_numbers(successor: pd.Series, labels: pd.Index, territories: pd.Index) -> pd.Series:
    """For each new territory, its predecessor's number, or else one that was never in use.

    Text labels take the number in them ("T07") if each has its own, and otherwise their place
    in alphabetical order.
    """
    numbers = label_numbers(labels)
    if numbers is None:
        numbers = pd.Series(range(1, len(labels) + 1), index=sorted(labels, key=natural_key))
    inherited = pd.Series(numbers[successor.index].to_numpy(), index=successor.to_numpy())
    fresh = territories.difference(inherited.index)
    renamed = inherited.reindex(territories, fill_value=0)
    renamed.loc[fresh] = np.arange(1, len(fresh) + 1) + numbers.max()
    return renamed.astype(np.int64)


def _weights(plan: Plan) -> pd.Series:
    """Shares of exposure, with a trace for every unit so that empty ones settle ties."""
    exposure = plan.index.units["exposure"]
    return exposure / exposure.sum() + _TRACE / len(exposure)


def _overlap(old: pd.Series, new: pd.Series, weight: pd.Series) -> pd.Series:
    """The weight that each old territory shares with each new one, where there is any."""
    return weight.groupby([old.rename("old"), new.rename("new")]).sum()


def _partners(shared: pd.Series) -> pd.Series:
    return shared.index.to_frame().droplevel("new")["new"].rename(None)


def _best_pairs(shared: pd.Series) -> pd.Series:
    old, new = (np.asarray(codes, dtype=np.intp) for codes in shared.index.codes)
    return _partners(shared[heaviest_matching(old, new, shared.to_numpy())])


def _largest(shared: pd.Series) -> pd.Series:
    """For each old territory, the new one that has most of it."""
    partners = _partners(shared.sort_values(ascending=False, kind="stable"))
    return partners[~partners.index.duplicated()].sort_index()


def _homes(shared: pd.Series) -> pd.Series:
    return _best_pairs(shared).combine_first(_largest(shared)).astype(np.int64)


def _by_overlap(shared: pd.Series, labels: pd.Series, pairs: Pairs) -> pd.Series:
    """Pair territories one to one. Those left over share a neighbour's home, to stay whole."""
    homes = _best_pairs(shared)
    borders = pd.DataFrame(
        {"own": labels.to_numpy()[pairs[0]], "next": labels.to_numpy()[pairs[1]]}
    )
    borders = borders.dropna().drop_duplicates()
    while True:
        offers = borders[~borders["own"].isin(homes.index) & borders["next"].isin(homes.index)]
        offered = pd.MultiIndex.from_arrays([offers["own"], homes[offers["next"]]])
        # A home in which none of its units lie would have them all counted as moved.
        if (overlap := shared[shared.index.isin(offered)]).empty:
            return homes.combine_first(_largest(shared))
        homes = pd.concat([homes, _largest(overlap)])


def _by_order(before: pd.Series, after: pd.Series) -> pd.Series:
    """Pair two ordered lists of weights, keeping the order: rank to rank if equally long.

    Otherwise territories pair with those that stand at a like percentile of exposure.
    """
    old, new = ((weights.cumsum() - weights / 2).to_numpy() for weights in (before, after))
    distance = (old[:, None] - new) ** 2
    rows, columns = linear_sum_assignment(distance)
    home = distance.argmin(axis=1)
    home[rows] = np.sort(columns)
    return pd.Series(after.index[home], index=before.index)


def _are_rungs(numbers: pd.Series, rungs: np.ndarray, shift: pd.Series, weight: pd.Series) -> bool:
    """Whether the current numbers are rungs of this ladder, as in an earlier run of it."""
    centered = abs(np.average(shift, weights=weight)) < _MOST_MEAN_SHIFT
    ranks = np.arange(len(numbers))
    rising = len(ranks) < 2 or np.corrcoef(numbers, ranks)[0, 1] > _LEAST_CORRELATION
    return bool(numbers.isin(rungs).all() and centered and rising)


def label_numbers(labels: pd.Index) -> pd.Series | None:
    """The number in each label, if each has one of its own."""
    found = [re.fullmatch(r"[^0-9]*([0-9]{1,9})[^0-9]*", label) for label in labels]
    numbers = [int(match[1]) for match in found if match]
    return pd.Series(numbers, index=labels) if len(set(numbers)) == len(labels) else None


def main_successors(successors: pd.Series, size: pd.Series, territory: pd.Series) -> pd.Series:
    """Where several current territories have one successor, the largest is its predecessor."""
    largest_first = size[successors.index].sort_values(ascending=False, kind="stable").index
    ordered = successors[largest_first]
    return ordered[ordered.isin(territory)].drop_duplicates()
