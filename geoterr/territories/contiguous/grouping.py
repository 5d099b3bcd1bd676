"""Contiguous territories: k connected groups of units, each as alike within as can be found."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd

from geoterr.core.graphs import Pairs, components, each_once
from geoterr.core.notes import Note, Notes, Origin
from geoterr.core.series import finite_amounts, finite_numbers
from geoterr.core.settings import require_amount, require_count, require_flag
from geoterr.errors import InputError, counted, listing, warn
from geoterr.indices.index import Index
from geoterr.territories.constraints import Connected, Constraint, SumLimit, Within, series_floors
from geoterr.territories.counts import AUTO, fewest_territories, require_k
from geoterr.territories.enclaves import NoEnclaves
from geoterr.territories.factors.tables import FAR
from geoterr.territories.grouping import BaseGrouping
from geoterr.territories.plan import Plan

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Searches from other seeds, when no corridor can free an enclave within the limits.
_FRESH_STARTS = 5
_K = "k, the number of territories,"


def regions(
    values: pd.Series,
    weights: pd.Series,
    graph: "Graph",
    k: int,
    *,
    min_weight: float = 0,
    max_weight: float | None = None,
    floors: Mapping[str, tuple[pd.Series, float]] | None = None,
    compactness: float = 1.0,
    effort: float = 1.0,
    seed: int = 0,
) -> pd.Series:
    """Divide units into k connected regions with little weighted variance within them.

    The search is that of `Contiguous`.

    Parameters
    ----------
    values, weights : pandas.Series
        What is grouped, and each unit's weight (0 or more), matched to `graph` by id.
    graph : libpysal.graph.Graph
        Which units adjoin. Any weight but 0, in either direction, makes two units neighbours.
    k : int
        The number of regions.
    min_weight, max_weight : float
        The least and the most weight in a region.
    floors : dict, optional
        Floors on other sums, as ``{"land": (square_miles, 20)}``.
    compactness, effort, seed
        As for `Contiguous`.

    Returns
    -------
    pandas.Series
        Each unit's region, from 1 to k in ascending order of weighted mean.

    Notes
    -----
    An island that the graph does not link is a region of its own. Units of the graph that have no
    value are left out, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> from libpysal.graph import Graph
    >>> road = Graph.from_dicts({"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]})
    >>> values = pd.Series({"a": 1.0, "b": 1.5, "c": 1.4, "d": 0.9})
    >>> regions(values, pd.Series(1.0, values.index), road, 3).to_dict()
    {'a': 2, 'b': 3, 'c': 3, 'd': 1}
    """
    # Imported here, so that numba is loaded only by runs that search.
    from geoterr.territories.contiguous.problem import Problem

    require_count(_K, k)
    check_search(compactness, effort, seed)
    require_amount("min_weight", min_weight)
    _check_ceiling("max_weight", max_weight, "min_weight", min_weight)
    given = _ids(values, graph)
    order = np.argsort(np.array([str(unit) for unit in given]), kind="stable")
    ids = given[order]
    numbers = finite_numbers(values, given, "values")[order]
    amounts = finite_amounts(weights, given, "weights")
    if not amounts.any():
        raise InputError("Every weight is 0. To count all units alike, give each a weight of 1.")
    limits = series_floors(amounts, min_weight, floors, given)
    if max_weight is not None:
        limits.append(SumLimit("max_weight", max_weight, is_floor=False, amounts=amounts))
    problem = Problem(
        ids,
        numbers,
        amounts[order],
        *each_once(*_graph_pairs(graph, ids)),
        [limit.among(order) for limit in limits],
        why_apart="the graph does not join them",
        how_to_join="join the pieces, as geoterr.neighbors does",
    )
    labels = problem.solve(k, compactness=compactness, effort=effort, seed=seed)
    return pd.Series(labels[np.argsort(order)], given, name="territory", dtype=np.int64)


@dataclass(frozen=True)
class Contiguous(BaseGrouping):
    """Exactly k connected territories, with little exposure-weighted variance within them.

    The search lowers the weighted sum of squares of the index plus a charge for each pair of
    neighbours split between territories. It joins neighbours by Ward's (1963) criterion, anneals
    the borders (Openshaw and Rao 1995) from large blocks down to single units, and then combines
    the best parts of a dozen such plans. The plan is checked, but is
    not proven to be the best. Territories are numbered in ascending order of index.

    Parameters
    ----------
    k : int or "auto"
        The number of territories, pinned ones included. ``"auto"`` chooses it as for `Bands`.
    min_exposure, min_claims, min_area : float
        The least exposure, claims and square miles of land in a territory.
    min_units : int
        The fewest units in a territory.
    floors : dict
        The least sum of any other column of the units, as ``{"population": 5000}``.
    max_exposure : float, optional
        The most exposure in a territory.
    pinned : sequence
        Units kept in territories of their own, numbered last in the order given. An item is an
        id, or a list of adjoining ids. Floors, the ceiling and `within` do not apply to them.
    within : str, optional
        A column of the units, such as the county, whose borders no territory crosses.
    enclaves : bool
        If false, no territory lies wholly inside another, so each borders two others, or one and
        the edge of the map.
    compactness : float
        The charge for borders. 0 heeds variance alone; more than 1 gives tidier shapes.
    effort : float
        How much searching to do. Time is roughly in proportion.
    seed : int
        The same seed gives the same plan, whatever the order of the rows.

    Notes
    -----
    Units adjoin as in the study, so an island belongs with the unit that it is linked to. With
    ``within``, every connected piece of a region needs a territory, as do units that a pin cuts
    off; the notes name such pieces. For ``enclaves``, a corner is not a border, and a lake or empty
    area is not the edge of the map.

    **Shape**

    The charge for borders is scaled to the map, and climbs when they grow longer than k plain
    shapes would need. At a ``compactness`` of 0, territories send out chains to reach units like
    their own; at 1 they may still narrow to a neck or wrap round a city; from 3 to 10 they are
    rounder.

    A small territory has a short border, so a high compactness or a noisy index favours a few large
    territories and several tiny ones. Set ``min_exposure`` to prevent that. In the search a unit
    with no exposure weighs 15% of the mean unit that has some, so that it goes with an index like
    its own. A note and ``plan.far_from_index`` list any unit charged over 25% away from its index.
    Every territory is given some exposure where that is possible. If the index is the same
    everywhere, territories are drawn by shape alone, with a note.

    **When there is no plan**

    The count, connectedness, floors and ceiling are checked before a plan is returned. Otherwise
    `InputError` says which of two things happened.

    - "cannot ...": the request is impossible, with too few units, more separate pieces than
      territories, or sums that do not stretch to the limits. The message gives the nearest k or
      limit that the sums allow; the shape of the map may ask for more slack.
    - "The search found no plan ..., though one may exist": the sums allow a plan, but none was
      found. The message shows how near the search came. Loosen a limit, raise ``effort`` or change
      ``seed``.

    **The search**

    1. Alike neighbours are joined into blocks, and those into larger blocks, level by level.
    2. The largest blocks are merged into k territories by Ward's criterion, weighted by exposure.
    3. Borders are moved by simulated annealing, first by large blocks and last by single units. No
       move may break a territory in two. A territory short of a floor presses ever harder on its
       neighbours.
    4. A few territories are merged, as many are split, and steps 1 to 3 are run again on up to 20
       territories around them. The result is kept if it is better.
    5. Twelve plans are made in this way. Some are then laid over one another, which cuts the map
       into blocks, and step 4 improves the best of them on those blocks. That is done eight times.
       ``effort`` multiplies the work of steps 4 and 5.
    6. With ``enclaves=False``, each enclave is given the cheapest corridor out through the
       territory around it. If none keeps the limits, the search starts again from the next seed, up
       to five times.

    The first search after an install spends about ten seconds compiling.
    """

    name: ClassVar[str] = "Contiguous"

    k: int | Literal["auto"] = 10
    _: KW_ONLY
    max_exposure: float | None = None
    enclaves: bool = True
    compactness: float = 1.0
    effort: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        require_k(_K, self.k)
        check_search(self.compactness, self.effort, self.seed)
        super().__post_init__()
        _check_ceiling("max_exposure", self.max_exposure, "min_exposure", self.min_exposure)
        require_flag("enclaves", self.enclaves)

    def own_constraints(self) -> list[Constraint]:
        rules: list[Constraint] = [Connected()]
        if self.max_exposure is not None:
            rules.append(SumLimit("max_exposure", self.max_exposure, "exposure", is_floor=False))
        if not self.enclaves:
            rules.append(NoEnclaves())
        return rules

    def assign(self, index: Index, free: np.ndarray, notes: Notes) -> np.ndarray:
        from geoterr.territories.contiguous.corridors import Corridors
        from geoterr.territories.contiguous.problem import Problem

        self._check_pins(index, free)
        if not free.any():
            return np.empty(0, dtype=np.intp)
        problem, k = Problem.of(index, self.constraints, notes), int(self.k) - len(self.pinned)
        for seed in range(self.seed, self.seed + _FRESH_STARTS):
            territory = problem.solve(
                k, compactness=self.compactness, effort=self.effort, seed=seed
            )
            if self.enclaves:
                break
            corridors = Corridors(index, self.constraints, problem.network())
            labels = corridors.cut(territory - 1)
            territory, enclosed = (
                problem.numbered(labels),
                index.units.index[corridors.enclosed(labels)],
            )
            if enclosed.empty:
                break
        else:
            raise InputError(
                f"The search found no plan without enclaves, though one may exist. In the last, "
                f"{listing(enclosed)} lay wholly inside another territory. Loosen the limits, "
                "change the number of territories or the pins, or try another seed."
            )
        areas = 1 if self.within is None else Within(self.within).regions(index, free).max() + 1
        if (count := problem.pieces.max() + 1) > areas:
            notes.add(
                f"The units fall into {count:,} separate pieces ({problem.why_apart}), so each "
                f"has territories of its own. The smallest hold {listing(problem.outliers(areas))}."
            )
        if np.ptp(problem.values) == 0 and k > 1:
            notes.add("The index is the same in every unit, so the territories reflect only shape.")
        return territory

    def assign_within(
        self, index: Index, free: np.ndarray, regions: np.ndarray, notes: Notes
    ) -> np.ndarray:
        # One search shares the k territories out among the regions.
        return self.assign(index, free, notes)

    def group(self, index: Index) -> Plan:
        """Divide the units of a fitted index into connected territories."""
        if self.k == AUTO:
            return fewest_territories(self, index)
        plan = super().group(index)
        if (far := plan.far_from_index).empty:
            return plan
        finding = f"charged over {FAR:.0%} away from their own index in some coverage"
        note = Note(Note.about(finding, far.index), origin=Origin.FACTORS)
        return replace(plan, notes=(*plan.notes, note))

    def describe_method(self) -> str:
        count = (
            "territories" if self.k == AUTO else counted(int(self.k), "territory", "territories")
        )
        text = (
            f"Adjoining units are grouped into {count} by a "
            "search for the least exposure-weighted variance of the index within territories"
        )
        if self.compactness:
            text += f", with a charge for long borders (compactness {self.compactness:g})"
        return f"{text}. The plan is repeatable (seed {self.seed}) but not proven the best."

    def _check_pins(self, index: Index, free: np.ndarray) -> None:
        ids, matrix = index.units.index, index.study.contiguity.joined
        pins, k = self.constraints.pins(ids), int(self.k)
        if k < len(pins) + free.any() or (k > len(pins) and not free.any()):
            rest = "the other units need at least one" if free.any() else "no unit is left over"
            raise InputError(
                f"k is {self.k:,} and counts pinned territories, of which there are "
                f"{len(pins):,}; {rest}. Change k or pin fewer units."
            )
        for group in pins:
            if components(len(group), *matrix[group][:, group].nonzero()).any():
                raise InputError(
                    f"The units pinned together ({listing(ids[group])}) do not adjoin. Pin them "
                    "separately, add the units between them, or join them with add_links in Study "
                    "(--add-link)."
                )


def check_search(compactness: object, effort: object, seed: object) -> None:
    require_amount("compactness", compactness)
    require_amount("effort", effort, above=0)
    require_count("seed", seed, least=0)


def _check_ceiling(name: str, ceiling: float | None, floor_name: str, floor: float) -> None:
    if ceiling is not None:
        require_amount(name, ceiling, above=0)
        if ceiling < floor:
            raise InputError(f"{name} ({ceiling:,.10g}) must be at least {floor_name}.")


def _ids(values: pd.Series, graph: "Graph") -> pd.Index:
    """The units to group: those of `values`, or of the graph for an array without labels."""
    if not hasattr(graph, "adjacency"):
        raise InputError(
            f"graph must be a libpysal Graph, not {type(graph).__name__}. Build one with "
            "geoterr.neighbors(units), or convert an older W with Graph.from_W."
        )
    ids = values.index if isinstance(values, pd.Series) else graph.unique_ids
    if ids.has_duplicates:
        repeated = listing(ids[ids.duplicated()].unique())
        raise InputError(f"The index of values repeats {repeated}. Give each unit one row.")
    if ids.empty:
        raise InputError("values is empty, so there is nothing to group.")
    return ids


def _graph_pairs(graph: "Graph", ids: pd.Index) -> Pairs:
    if len(absent := ids[~ids.isin(graph.unique_ids)]):
        raise InputError(
            f"The graph lacks {counted(len(absent), 'unit')} of values "
            f"({listing(map(repr, absent))}). Its ids are {listing(map(repr, graph.unique_ids))}. "
            "Build it from units with the same index, of the same type."
        )
    if len(extra := graph.unique_ids[~graph.unique_ids.isin(ids)]):
        warn(
            f"The graph has {counted(len(extra), 'unit')} with no value ({listing(extra)}). "
            "No region includes or passes through them."
        )
    pairs = graph.adjacency.index
    tail, head = (ids.get_indexer(pairs.levels[side])[pairs.codes[side]] for side in (0, 1))
    joined = (graph.adjacency.to_numpy() != 0) & (tail >= 0) & (head >= 0)
    return tail[joined], head[joined]
