"""Moving borders to suit the rates that will be charged, in every coverage and under every rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.settings import require_fraction
from geoterr.errors import InputError
from geoterr.indices.index import Index
from geoterr.rating.pricing.reprice import terms_of
from geoterr.rating.pricing.solve import Conflict
from geoterr.rating.revision.revise import Revised, uncapped
from geoterr.rating.stepping import conclude
from geoterr.territories.constraints import Connected
from geoterr.territories.contiguous.grouping import check_search
from geoterr.territories.plan import Plan, Step, quietly, require_plan


@dataclass(frozen=True, eq=False)
class Redrawn(Step):
    """The borders were redrawn. `arguments` are those given to `redraw`, as plain data.

    `before` and `after` are what the plan lost, and `moved` a share of exposure. If it was
    `revised`, they are those of its indicated territories. A review keeps its `changes`, which are
    the rows of `Plan.moves`, and the `territory` whose numbers they use.
    """

    arguments: Mapping[str, Any]
    before: float
    after: float
    moved: float
    revised: bool
    changes: pd.DataFrame | None = None
    territory: pd.Series | None = None

    @property
    def least_lost(self) -> float:
        return self.after

    def describe(self, plan: Plan) -> str:
        if self.before == self.after and not self.moved:
            return "A search for better borders under the plan's rules then changed none."
        subject = (
            "every coverage's index" if plan.groups_whole_index else "the index that was banded"
        )
        text = (
            f"The borders were then redrawn by a search, so that the factors charged follow "
            f"{subject} more closely under the rules. That moved {self.moved:.1%} of exposure, and "
            f"took the share lost from {self.before:.1%} to {self.after:.1%}."
        )
        if self.revised:
            text += " Those figures are of the indicated territories, which were then capped again."
        if plan.steps[0].keeps_borders or plan.constraints.of(Connected):
            return text
        return (
            f"{text} The territories are therefore no longer ranges of one index. Each is a set of "
            "units, not always adjoining, that its factors suit best under the rules."
        )

    def reviewed(self, plan: Plan) -> pd.DataFrame | None:
        if self.changes is None or self.territory is None:
            return None
        now = (
            plan.territory if plan.revision is None else plan.revision.units["indicated_territory"]
        )
        # Later steps may have merged or renumbered the territories, or moved a unit again.
        numbers = now.groupby(self.territory).agg(lambda found: found.mode()[0])
        table = self.changes.assign(
            **{end: self.changes[end].map(numbers) for end in ("from", "to")}
        )
        return table[(table["to"] == now[table.index]) & (table["from"] != table["to"])]

    def repeat(self, plan: Plan, index: Index) -> Plan:
        return redraw(plan, **self.arguments)


def redraw(
    plan: Plan,
    *,
    max_moved: float | None = None,
    compactness: float | None = None,
    effort: float | None = None,
    seed: int | None = None,
) -> Plan:
    """Move borders so that the plan loses less of the index, in all coverages and under all rules.

    A grouping draws borders on one combined index, before any rule on factors is known. A step
    limit then pulls a city's factor down and the countryside's up, where a ring of middling
    territories round the city would have met it at little cost. Redrawing looks for the borders
    with the least ``plan.lost``, so use it after `limit`.

    Contiguity, floors, the ceiling, ``within``, pins, ``enclaves=False``, steps, spreads and
    selected factors all hold afterwards. Units moved by `edit` stay where they are. ``lost`` never
    rises, unless to mend a rule that the plan broke.

    Parameters
    ----------
    plan : Plan
        Bands, or contiguous or assigned territories. A ladder is refused, since its rungs would
        lose their meaning.
    max_moved : float, optional
        The most exposure that may change territory, 0.1 for 10%.
    compactness : float, optional
        The charge for borders, as in `Contiguous`; 0 heeds ``lost`` alone. By default shapes stay
        as tidy as they are: the grouping's charge applies, and borders grow by about 3% at most.
        Assigned ones may grow to the length that plain shapes need. Bands have no shape to keep.
    effort, seed : optional
        As in `Contiguous`. By default they are the grouping's, or else 1 and 0.

    Returns
    -------
    Plan
        With the same territory numbers. Each goes, with its name and selected factors, to the new
        territory that shares most exposure with the old, so they may no longer rise with price.
        After a review, which has ``max_moved`` or starts from assigned territories, its ``moves``
        give each move's reason and worth.

    Raises
    ------
    InputError
        If the plan breaks a rule and no borders are found that mend it, or if a revised plan's new
        borders cannot be capped again. It names the rules.

    Notes
    -----
    - Redrawn bands are no longer ranges of one index. Two units with the same combined index may
      part, because their coverages differ or because one adjoins a city.
    - Bands of one part or coverage are redrawn for that alone, so the ``lost`` of all coverages may
      rise.
    - A revised plan is redrawn from its indicated territories, and then capped again. ``max_moved``
      and the promise about ``lost`` apply to the indicated territories.
    - Factors that came with an assignment keep their ratios to one another. All are scaled so that
      premium stays as it was.
    - An assigned plan is kept connected only with ``contiguous=True``. A unit that was moved by
      hand, away from the rest of a connected territory, is joined to it by a corridor.
    - The search anneals borders from many starts, with a growing charge for each pair of units
      whose factors are too far apart. The solver of `limit` then prices the best few exactly. The
      result is repeatable, but not proven the best.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> plan = gt.limit(gt.Bands(6).group(index), max_step=0.2)
    >>> gt.redraw(plan, effort=0.2).lost < plan.lost / 2
    True
    """
    # Imported here, so that numba is loaded only by runs that search.
    from geoterr.rating.borders import Search

    require_plan(plan, "redraw")
    require_fraction("max_moved", max_moved, most=1)
    given = {"max_moved": max_moved, "compactness": compactness, "effort": effort, "seed": seed}
    effort = getattr(plan.grouping, "effort", 1.0) if effort is None else effort
    seed = getattr(plan.grouping, "seed", 0) if seed is None else seed
    check_search(0 if compactness is None else compactness, effort, seed)
    if getattr(plan.grouping, "rungs", 0):
        raise InputError(
            "A ladder cannot be redrawn, since each of its rungs stands for a fixed range of the "
            "index. Group with Bands, or give its territories to Assigned, and redraw that."
        )
    revised = _last_revision(plan)
    start = plan if revised is None else uncapped(plan, terms_of(plan))
    search = Search(start, max_moved, compactness)
    priced = search.best(effort, seed)
    arguments = {name: value for name, value in given.items() if value is not None}
    figures = search.lost(start), search.lost(priced), search.moved(priced.territory)
    step = Redrawn(arguments, *figures, revised is not None)
    notes = Notes()
    if step.after > step.before:
        notes.add(
            f"To mend the rules that it broke, the plan now loses {step.after:.1%} of the index, "
            f"where it lost {step.before:.1%}."
        )
    if priced.territory.equals(start.territory):
        return conclude(plan, plan, step, "redrawing", revision=plan.revision)
    if max_moved is not None or plan.steps[0].keeps_borders:
        step = replace(step, changes=search.moves(priced), territory=priced.territory.copy())
    if terms_of(priced).given is not None:
        notes.explain("The given factors were scaled together, so that premium stays as it was.")
    if revised is None:
        return conclude(plan, priced, step, "redrawing", notes)
    with quietly():
        redrawn = conclude(plan, priced, step, "redrawing", notes)
    notes.warn()
    return _capped_again(redrawn, revised, plan)


def _capped_again(redrawn: Plan, revised: Revised, before: Plan) -> Plan:
    assert before.revision is not None
    try:
        capped = revised.again(redrawn, before.revision)
    except Conflict as conflict:
        raise InputError(
            f"The redrawn territories cannot be capped again. {conflict} A max_moved would keep "
            "them nearer to those that could."
        ) from None
    # Redrawing a revised plan includes capping it, so a refit must not take that as a step too.
    result = capped.made_by(*redrawn.steps)
    for name, column in capped.added_columns().items():
        result.units[name] = column
    return result


def _last_revision(plan: Plan) -> Revised | None:
    if plan.revision is None:
        return None
    for step in reversed(plan.steps):
        if isinstance(step, Revised):
            return step
    raise InputError(
        "The plan was changed with dataclasses.replace after it was revised, so it cannot be "
        "capped again. Redraw it first, and then revise it."
    )
