"""Revising a plan in force: comparing with it, capping the changes and keeping its numbers."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes, Origin
from geoterr.core.progress import progress
from geoterr.core.schema import factor_column
from geoterr.core.settings import require_amount, require_flag, require_fraction
from geoterr.errors import counted, listing, warn
from geoterr.indices.index import Index
from geoterr.rating.pricing.remarks import territory_list
from geoterr.rating.pricing.reprice import reprice, terms_of, unpriced
from geoterr.rating.pricing.rules import balance_regions, unit_rates
from geoterr.rating.pricing.solve import Conflict
from geoterr.rating.revision.in_force import InForce, in_force
from geoterr.rating.revision.one_step import Places
from geoterr.rating.revision.read import Source, Unread
from geoterr.rating.revision.succession import Lineup, main_successors, matching_numbers, successors
from geoterr.rating.revision.unmapped import charged_to_others
from geoterr.rating.stepping import conclude
from geoterr.territories.changes import Revision
from geoterr.territories.factors.pricing import Against, Terms
from geoterr.territories.factors.tables import in_transition
from geoterr.territories.plan import Plan, Step, quietly, require_plan

# Relativities this close print alike, and so count as tied.
_TIE = 1e-4
# With fewer car-years a unit expects under one claim a year, and should set no one's rate.
_SMALL_EXPOSURE = 10
# A selected factor that keeps its value while the scale moves this far has changed its meaning.
_OTHER_SCALE = 0.05
_BASES = {
    "rung": "The current territories' numbers are taken as rungs of this ladder.",
    "order": "Current territories are lined up with new ones by the order of their relativities.",
    "overlap": "Current territories are lined up with the new ones that share most exposure.",
}
_CAPS = ("max_increase", "max_decrease")
# A unit this close to its indicated premium has arrived.
_ARRIVED = 0.01
_LONGEST_SCHEDULE = 100


@dataclass(frozen=True, eq=False)
class Revised(Step):
    """The plan was set against `current`. `arguments` are the others of `revise`, as plain data."""

    current: pd.DataFrame
    arguments: dict[str, Any]

    @property
    def capped(self) -> bool:
        return any(name in self.arguments for name in _CAPS) or self.arguments["one_step"]

    def describe(self, plan: Plan) -> str:
        caps = ", with caps on the changes" * self.capped
        return f"The plan was then set against the plan in force{caps}."

    def repeat(self, plan: Plan, index: Index) -> Plan:
        return revise(plan, self.current, **self.arguments)

    def again(self, plan: Plan, earlier: Revision) -> Plan:
        """This step once more, keeping the plan's numbers. `earlier` knows the other ids."""
        old = in_force(self.current, plan, earlier.gone_units)
        return _revised(plan, old, self._keeping_numbers, earlier.other_factors)

    @property
    def _keeping_numbers(self) -> dict[str, Any]:
        return {**self.arguments, "renumber": False}

    def schedule(self, plan: Plan) -> pd.DataFrame | None:
        if (against := terms_of(plan).against) is None:
            return None
        rows = []
        with progress("Working out the schedule") as bar:
            for _ in range(_LONGEST_SCHEDULE):
                bar.update()
                goal = _indicated(plan).unit_factors
                share = unit_rates(plan, plan.unit_factors) / unit_rates(plan, goal)
                gap = np.abs(share - 1).round(12)
                arrived = np.average(gap <= _ARRIVED, weights=plan.index.units["exposure"])
                rows.append({"arrived": arrived, "largest_gap": gap.max(), "lost": plan.lost})
                if np.allclose(plan.unit_factors, goal, rtol=1e-9, atol=0):
                    break
                with quietly():
                    old = InForce.of(plan, against.on_values)
                    before, plan = plan, _revised(plan, old, self._keeping_numbers)
                if plan.territory.equals(before.territory) and not _is_on_its_way(before, against):
                    break
            else:
                warn(f"The schedule stops at {len(rows)} revisions, short of the indicated plan.")
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="revision"))


@dataclass(frozen=True, eq=False)
class _Rescaled(Step):
    """What a held-out refit may take from a revision: the mean factor in force, by coverage."""

    means: pd.Series
    balance_by: str | None

    def describe(self, plan: Plan) -> str:
        return "The plan was then put on the scale of the plan in force."

    def current(self, plan: Plan) -> pd.DataFrame:
        """The plan's own indicated factors, by unit, on that scale."""
        own = plan.book.indicated(plan.territory).loc[plan.territory].set_axis(plan.territory.index)
        return plan.book.relative(own) * self.means[own.columns]

    def repeat(self, plan: Plan, index: Index) -> Plan:
        current = self.current(plan).rename(columns=factor_column).assign(territory=plan.territory)
        return revise(plan, current, balance_by=self.balance_by)


def revise(
    plan: Plan,
    current: Source,
    *,
    max_increase: float | None = None,
    max_decrease: float | None = None,
    each_coverage: bool = False,
    one_step: bool = False,
    renumber: bool = False,
    small_exposure: float | None = None,
    balance_by: str | None = None,
) -> Plan:
    """Set a new plan against the one in force, and cap the changes.

    In each coverage, the units in both plans pay in all what they pay now. Every unit goes to its
    new territory at once, unless ``one_step`` keeps it back. One whose premium would then change by
    more than a cap gets a ``transition_factor``, which later revisions run off;
    ``revision.schedule`` shows how many that takes. A plan that is already a revision starts again
    from its indicated territories.

    Parameters
    ----------
    plan : Plan
        The indicated plan. Its limits and selected factors still hold afterwards.
    current : path, DataFrame, Series or Plan
        The plan in force: anything that `read_plan` takes or returns.
    max_increase, max_decrease : float, optional
        The largest change in a unit's total premium, 0.1 for 10%.
    each_coverage : bool
        Cap every coverage of every unit, so that the caps hold for a policy with any mix of
        coverages. Each coverage then has a ``transition_factor_<coverage>``, and
        ``transition_factor`` is their mean by premium.
    one_step : bool
        Conger's (1987) rule: a move of one step is not made, and a longer one is cut to one step.
        Steps follow the order of the relativities. This rule comes before the caps.
    renumber : bool
        Give each territory the number of the current one it shares most with, as far as
        possible.
    small_exposure : float, optional
        A unit with less exposure than this, 10 by default, never holds its territory's factors.
        Set it above every unit's to meet the caps by transition factors alone.
    balance_by : str, optional
        A column of the units, such as the state, in each of which premium is kept.

    Returns
    -------
    Plan
        With the changes in its ``revision``.

    Notes
    -----
    **Scale**

    Relativities may be on any scale. The new ones are put on the same scale, so that in each
    coverage the units in both plans pay the premium that they pay now; with ``balance_by="state"``,
    in each state. A single relativity is taken to apply to every coverage; if the new plan bands
    one part of the index, it is set against that part. If none are given, each current territory
    takes its mean of the new index and a warning says so: rate changes then show the effect of the
    new borders alone. The warning lists any unused columns of numbers; name one with `read_plan`'s
    ``relativity``.

    **Steps and moves**

    Each current territory is given a *home* among the new ones. A unit's ``steps`` are the places
    from that home to its new territory, in the order of the new relativities. The home depends on
    the new plan.

    - A ladder, when the current numbers are its rungs: the same rung. Empty rungs count as steps.
    - Bands, or any other ladder: the same rank by relativity. If the two plans differ in size, a
      like percentile of exposure.
    - Contiguous, or assigned: the territory it shares most exposure with, paired one to one as far
      as possible. One left over shares the home of a neighbour.

    A unit has ``moved`` if it is not in its home. ``renumber=True`` gives each new territory the
    number of a current one so that the most exposure keeps its number, and ``moved`` then means a
    change of number. A label such as ``T07`` gives 7; labels without a number of their own give
    their place in alphabetical order. Territories with no predecessor take numbers not used before.
    A ladder whose rungs already match keeps them.

    **Caps**

    - A unit that pays 1.00 and joins a territory at 1.25 pays 1.10 under a cap of 10%, by a
      transition factor of 0.88. It is marked ``over_cap``. The manual applies the factor, and the
      next revision reads it back: the unit then pays 1.21, and after that 1.25.
    - Where most of a territory pays one rate now and must all rise too far, the territory's own
      factors are held at the cap, and a note gives the cost. That is not done if it would pull
      another of its units away from the indicated rate, break a limit or alter a selected factor.
      Falls are treated alike.
    - The units that no cap binds make up the difference, in equal proportion. So they may be a
      little off their indicated rates until the others arrive.
    - Steps and spreads bind the territories' factors, and ignore transition factors. If factors
      are rounded, transition factors are too, to six decimals or more and to the inside of the cap.
    - Caps can leave the relativities of bands or rungs tied or out of order. A warning and a note
      name each pair.
    - Caps bind only units. An id with no polygon that paid 0.70, and is crosswalked to a unit that
      goes from 1.00 to 1.10, rises 57%. Where the source says what such an id paid, that is kept in
      ``revision.other_factors``, and a warning and a note name those that pass a cap.

    **One step**

    A unit that is one step from its indicated territory stays there for good, so such revisions
    may never arrive. The rule breaks no contiguity, floor, ceiling, ``within``, ``enclaves=False``,
    pin or move by hand. A unit that it cannot hold back for that reason is marked ``over_cap``,
    with a warning. It can empty a territory or raise the factor weight above ``max_factor_weight``,
    and then warns too.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> revised = gt.revise(gt.Bands(10).group(index), gt.Bands(6).group(index), max_increase=0.05)
    >>> bool(revised.units["rate_change"].max() < 0.050001)
    True
    >>> float(revised.revision.schedule["arrived"].iloc[-1])
    1.0
    """
    require_plan(plan, "revise")
    require_fraction("max_increase", max_increase)
    require_fraction("max_decrease", max_decrease, most=1)
    if small_exposure is not None:
        require_amount("small_exposure", small_exposure)
    require_flag("each_coverage", each_coverage)
    require_flag("one_step", one_step)
    require_flag("renumber", renumber)
    given = {
        "max_increase": max_increase,
        "max_decrease": max_decrease,
        "each_coverage": each_coverage or None,
        "one_step": one_step,
        "renumber": renumber,
        "small_exposure": small_exposure,
        "balance_by": balance_by,
    }
    arguments = {name: value for name, value in given.items() if value is not None}
    unread = current if isinstance(current, Unread) else Unread(current)
    old = in_force(unread, plan)
    return _revised(plan, old, arguments, charged_to_others(unread, plan, old))


def uncapped(plan: Plan, terms: Terms) -> Plan:
    """The plan on its indicated territories, priced under `terms` with no plan in force.

    Selected factors are on that plan's scale, so with any of those the scale stays.
    """
    against = None
    if terms.selected and terms.against is not None:
        against = terms.against.uncapped()
    return reprice(_on_indicated(plan), replace(terms, against=against)).made_by(*plan.steps)


def without_caps(plan: Plan) -> Plan:
    """A revision cut loose from the plan in force, with steps that make it so; or else `plan`.

    Caps tie it to that plan, and so does keeping each region's premium.
    """
    terms, revisions = terms_of(plan), [s for s in plan.steps if isinstance(s, Revised)]
    against = terms.against
    if against is None or not revisions or not (revisions[-1].capped or terms.balance_by):
        return plan
    weights = plan.book.weights.where(against.factors.notna())
    means = ((weights * against.factors).sum() / weights.sum()).fillna(against.factors.mean())
    rescaled, bare = _Rescaled(means, terms.balance_by), _on_indicated(plan)
    against = replace(against.uncapped(), factors=rescaled.current(bare))
    steps = (rescaled if isinstance(step, Revised) else step for step in plan.steps)
    return reprice(bare, replace(terms, against=against)).made_by(*steps)


def _on_indicated(plan: Plan) -> Plan:
    revision = plan.revision
    return unpriced(plan, None if revision is None else revision.units["indicated_territory"])


def _indicated(plan: Plan) -> Plan:
    """What a revision would charge with no caps, on the scale of the plan in force."""
    terms = terms_of(plan)
    if terms.against is not None:
        terms = replace(terms, against=terms.against.uncapped())
    return reprice(_on_indicated(plan), terms)


def _is_on_its_way(plan: Plan, against: Against) -> bool:
    """Whether a cap binds it. With premium kept, a cap of 0 lets no unit's premium move at all."""
    binding = {} if plan.pricing is None else plan.pricing.binding
    held = any(rule.follows_past for rules in binding.values() for rule in rules)
    return (held or in_transition(plan).any()) and 0 not in (
        against.max_increase,
        against.max_decrease,
    )


def _revised(
    plan: Plan, old: InForce, arguments: dict[str, Any], others: pd.DataFrame | None = None
) -> Plan:
    terms, notes = terms_of(plan), Notes()
    terms = replace(terms, balance_by=arguments.get("balance_by", terms.balance_by))
    start, current = uncapped(plan, terms), old.units["territory"]
    places = Places(start, old.units, balance_regions(start, terms.balance_by))
    territory = places.one_step() if arguments["one_step"] else start.territory
    successor, numbers = _succession(start, old, places, territory, arguments["renumber"])
    units = pd.DataFrame({"current_territory": current})
    units["indicated_territory"] = start.territory.map(numbers)
    units["steps"] = places.steps(territory).where(current.notna())

    against = Against(
        old.charged,
        old.units["relativity"] * start.book.mean_transition(old.factors, old.transition),
        arguments.get("max_increase"),
        arguments.get("max_decrease"),
        arguments.get("each_coverage", False),
        float(arguments.get("small_exposure", _SMALL_EXPOSURE)),
        successor.map(numbers).dropna().astype(np.int64),
        old.on_values,
    )
    territory = territory.map(numbers)
    terms = replace(terms.renumbered(numbers, territory, notes), against=against)
    names = {numbers[number]: name for number, name in start.names.items()}
    on_scale = _other_scale(start, old) if terms.selected else ""
    try:
        priced = reprice(replace(unpriced(start, territory), names=names), terms)
    except Conflict as conflict:
        raise conflict.adding(on_scale) from None

    revision = Revision(
        units,
        pd.Series(),
        old.gone,
        old.derived,
        against.max_increase,
        arguments["one_step"],
        (),
        against.max_decrease,
        old.charged,
        against.each_coverage,
        others,
    )
    notes.explain(_BASES[places.lineup.basis])
    _remark(priced, revision, places, numbers, notes)
    if on_scale:
        notes.add(on_scale)
    step = Revised(old.given, arguments)
    return conclude(
        plan, priced, step, "revision", notes, revision, said=old.notes, origin=Origin.REVISION
    )


def _succession(
    plan: Plan, old: InForce, places: Places, territory: pd.Series, renumber: bool
) -> tuple[pd.Series, pd.Series]:
    """Each current territory's successor, and the number that each new territory will have."""
    lineup, current = places.lineup, old.units["territory"]
    successor = successors(plan, current, territory)
    every = pd.Index(np.union1d(plan.territory, territory))
    # A ladder's rungs already match, and would lose their meaning under other numbers.
    if renumber and lineup.basis != "rung":
        size = plan.index.units["exposure"].groupby(current).sum()
        heirs = main_successors(successor, size, territory)
        return successor, matching_numbers(heirs, old.labels, every)
    pinned = successor.isin(territory[~places.free]) & ~successor.index.isin(lineup.homes.index)
    return pd.concat([lineup.homes, successor[pinned]]).astype(np.int64), every.to_series()


def _remark(
    plan: Plan, revision: Revision, places: Places, numbers: pd.Series, notes: Notes
) -> None:
    caps = {"increases": revision.max_increase, "decreases": revision.max_decrease}
    where = " in every coverage" * revision.each_coverage
    rules = [
        f"rate {way} are limited to {100 * cap:.4g}%{where}"
        for way, cap in caps.items()
        if cap is not None
    ]
    if rules:
        only = " They do not bind ids with no polygon." * (revision.other_factors is not None)
        notes.explain(f"Caps: {', and '.join(rules)}.{only}")
    if revision.one_step:
        _remark_on_steps(plan, revision.units, places, notes)
    if rules or revision.one_step:
        notes.extend(_order_warnings(places.lineup, plan.table["relativity"], numbers))
    notes.explain(
        "The overall rate level is unchanged: in each coverage, the units in both plans pay "
        "the same premium in all, on this study's exposure, class mix and base rates."
    )


def _remark_on_steps(plan: Plan, units: pd.DataFrame, places: Places, notes: Notes) -> None:
    territory, exposure = plan.territory, plan.index.units["exposure"]
    kept = int((territory != units["indicated_territory"]).sum())
    notes.explain(
        "Moves of one step are not made, and longer ones are cut to one. That keeps "
        f"{counted(kept, 'unit')} out of the indicated territory, and the relativities are those "
        "of the territories as they then stand."
    )
    too_far = (units["steps"].fillna(0).abs() > 1).astype(bool)
    if len(over := exposure[too_far & ~places.by_hand]):
        promises = places.guard.promises()
        why = f", because moving them back would break {promises}" if promises else ""
        notes.add(
            f"The rule of one step is not met for {counted(len(over), 'unit')} "
            f"({listing(over.index)}), with {over.sum() / exposure.sum():.1%} of exposure{why}. "
            "The revision's units mark them with over_cap=True."
        )
    if len(by_hand := exposure.index[too_far & places.by_hand]):
        notes.add(f"The moves by hand stand, though over one step for {listing(by_hand)}.")
    if emptied := set(units["indicated_territory"]) - set(territory):
        notes.add(
            f"The caps leave no unit in {territory_list(emptied)}, so the plan has "
            f"{counted(territory.nunique(), 'territory', 'territories')}."
        )


def _other_scale(plan: Plan, old: InForce) -> str:
    """A warning, if the plan's selected factors are on another scale than the plan in force."""
    now, new = old.charged, plan.indicated.loc[plan.territory].to_numpy()
    weights = plan.book.weights.where(now.notna())
    paid, due = ((weights * factors).sum().sum() for factors in (now, new))
    if abs(paid - due) <= _OTHER_SCALE * due:
        return ""
    return (
        f"The plan in force is on about {paid / due:.2f} times the scale of this one, and the "
        "selected factors keep their values. Select them after revising if they were meant on "
        "this plan's scale."
    )


def _order_warnings(lineup: Lineup, relativity: pd.Series, numbers: pd.Series) -> list[str]:
    """Bands and rungs are meant to rise, and caps can undo that."""
    if lineup.basis == "overlap":
        return []
    fallen, tied = [], []
    for region in np.unique(lineup.regions):
        line = numbers.reindex(lineup.territories[lineup.regions == region]).dropna().astype(int)
        for (below, low), (above, high) in pairwise(relativity.reindex(line).dropna().items()):
            if math.isclose(low, high, rel_tol=_TIE):
                tied.append(f"{below} and {above} at {high:.3f}")
            elif high < low:
                fallen.append(f"{above} at {high:.3f} under {below} at {low:.3f}")
    faults = {"out of order": fallen, "tied": tied}
    return [
        f"After the caps, the relativities of territories a step apart are {fault}: "
        f"{listing(pairs, 12)}. Consider merging them, or looser caps."
        for fault, pairs in faults.items()
        if pairs
    ]
