"""Revising a plan in force: comparing with it, capping the changes and keeping its numbers."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes, Origin
from geoterr.core.settings import LARGEST_FRACTION, require_amount, require_flag, require_fraction
from geoterr.errors import counted, listing
from geoterr.indices.index import Index
from geoterr.rating.pricing.remarks import territory_list
from geoterr.rating.pricing.reprice import by_transitions, reprice, terms_of, unpriced
from geoterr.rating.pricing.rules import Balance, Cap
from geoterr.rating.pricing.solve import Conflict
from geoterr.rating.revision.caps import Capper
from geoterr.rating.revision.in_force import InForce, in_force
from geoterr.rating.revision.rates import Caps
from geoterr.rating.revision.sources import Source
from geoterr.rating.revision.succession import Lineup, main_successors, matching_numbers, successors
from geoterr.rating.stepping import conclude
from geoterr.territories.changes import Revision
from geoterr.territories.factors.pricing import Against, Terms
from geoterr.territories.plan import Plan, Step, moved_by_hand, require_plan

# Relativities this close print alike, and so count as tied.
_TIE = 1e-4
# With fewer car-years a unit expects under one claim a year, and should set no one's rate.
_SMALL_EXPOSURE = 10
# Units too small to set a rate should be the odd few. More suggests exposure in thousands.
_MANY_SMALL = 0.05
# A selected factor that keeps its value while the scale moves this far has changed its meaning.
_OTHER_SCALE = 0.05
_BASES = {
    "rung": "The current territories' numbers are taken as rungs of this ladder.",
    "order": "Current territories are lined up with new ones by the order of their relativities.",
    "overlap": "Current territories are lined up with the new ones that share most exposure.",
}


@dataclass(frozen=True, eq=False)
class Revised(Step):
    """The plan was set against `current`. `arguments` are the others of `revise`, as plain data."""

    current: pd.DataFrame
    arguments: dict[str, Any]

    def describe(self, plan: Plan) -> str:
        capped = any(name in self.arguments for name in ("max_increase", "max_decrease"))
        caps = ", with caps on the changes" if capped or self.arguments["one_step"] else ""
        return f"The plan was then set against the plan in force{caps}."

    def repeat(self, plan: Plan, index: Index) -> Plan:
        return revise(plan, self.current, **self.arguments)


def revise(
    plan: Plan,
    current: Source,
    *,
    max_increase: float | None = None,
    max_decrease: float | None = None,
    one_step: bool = False,
    renumber: bool = False,
    small_exposure: float | None = None,
    balance_by: str | None = None,
) -> Plan:
    """Set a new plan against the one in force, and cap the changes as in Conger (1987).

    Factors are worked out again after capping, so that in each coverage the units in both plans
    pay in all what they pay now. No move is made that would break the grouping's rules. A unit
    left beyond a cap for that reason gets a ``transition_factor``, so the cap holds for everyone.
    So does one moved by `edit`, which stays where it was put. A plan that is already a revision
    starts again from its indicated territories.

    Parameters
    ----------
    plan : Plan
        The indicated plan. Its limits and selected factors still hold afterwards.
    current : path, DataFrame, Series or Plan
        The plan in force: anything that `read_plan` takes or returns.
    max_increase, max_decrease : float, optional
        The largest change in a unit's total premium, 0.1 for 10%. A unit that would change by
        more goes to a territory nearer its current one. If it would do so even there, that
        territory's factors are held down, or up.
    one_step : bool
        A move of one step is not made, and a longer one is cut to one step. Steps follow the
        order of the relativities. This rule comes before the others.
    renumber : bool
        Give each territory the number of the current one it shares most with, as far as
        possible.
    small_exposure : float, optional
        A unit with less exposure than this, 10 by default, neither holds its territory's factors
        nor moves other units.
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

    - If a unit would rise too far even at home, its territory's factors are held down and the
      others make up the difference. A note names the territory, the unit and the cost. A fall holds
      them up likewise; where the two clash, the cap on increases sets the factors.
    - If capped rises cannot pay for the cuts, the deepest cuts step back too. If that is not
      enough, `InputError` names a cap that works.
    - No cap breaks contiguity, a floor, a ceiling, ``within``, ``enclaves=False`` or a pin. Where a
      unit cannot go home alone, others go with it. If that fails too, it stays, is marked
      ``over_cap``, and a warning gives its share of exposure. This happens when the plan in force
      itself breaks those rules.
    - Every unit whose territory's rate would break a cap is ``over_cap``, and has a
      ``transition_factor`` that brings it to the cap. So has one that `edit` puts there.
      The manual applies it, and the next revision reads it back.
    - A cap can empty a territory or raise the factor weight above ``max_factor_weight``. Either
      gives a warning.
    - Caps can leave the relativities of bands or rungs tied or out of order. A warning and a note
      name each pair.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> revised = gt.revise(gt.Bands(10).group(index), gt.Bands(6).group(index), max_increase=0.05)
    >>> bool(revised.units["rate_change"].max() < 0.050001)
    True
    """
    require_plan(plan, "revise")
    require_fraction("max_increase", max_increase)
    require_fraction("max_decrease", max_decrease, most=1)
    small = _SMALL_EXPOSURE if small_exposure is None else small_exposure
    require_amount("small_exposure", small)
    require_flag("one_step", one_step)
    require_flag("renumber", renumber)
    terms = terms_of(plan)
    terms = replace(terms, against=None, balance_by=balance_by or terms.balance_by)
    start = uncapped(plan, terms)
    old = in_force(current, start)
    attempt = _Attempt(start, terms, old, small, one_step, renumber)
    caps = Caps(max_increase, max_decrease)
    try:
        priced, revision, notes = attempt.under(caps)
    except Conflict as conflict:

        def again(small: float) -> object:
            return _Attempt(start, terms, old, small, one_step, renumber).under(caps)

        advised = attempt.advice(caps, conflict)
        raise advised.adding(attempt.on_scale(), by_transitions(conflict, plan, again)) from None

    given = {
        "max_increase": max_increase,
        "max_decrease": max_decrease,
        "one_step": one_step,
        "renumber": renumber,
        "small_exposure": small_exposure,
        "balance_by": balance_by,
    }
    step = Revised(old.given, {name: value for name, value in given.items() if value is not None})
    return conclude(
        plan, priced, step, "revision", notes, revision, said=old.notes, origin=Origin.REVISION
    )


def uncapped(plan: Plan, terms: Terms) -> Plan:
    """The plan on its indicated territories, priced under `terms` but for any caps in them."""
    indicated = None if plan.revision is None else plan.revision.units["indicated_territory"]
    return reprice(unpriced(plan, indicated), replace(terms, against=None)).made_by(*plan.steps)


class _Attempt:
    """One plan against one plan in force, to be tried under the caps asked for or looser ones."""

    def __init__(
        self, plan: Plan, terms: Terms, old: InForce, small: float, one_step: bool, renumber: bool
    ) -> None:
        self._plan, self._terms, self._old = plan, terms, old
        self._small, self._one_step = small, one_step
        ids = plan.territory.index
        self._by_hand = by_hand = moved_by_hand(plan)
        # A territory that was made by hand is kept whole, like a pinned one.
        self._free = plan.constraints.free(ids) & np.isin(plan.territory, plan.territory[~by_hand])
        self._capper = capper = Capper(plan, old, self._free, by_hand, small, terms.balance_by)
        self._start = capper.one_step(capper.indicated) if one_step else capper.indicated
        # A ladder's rungs already match, and would lose their meaning under other numbers.
        self._renumber = renumber and capper.lineup.basis != "rung"

    def under(self, caps: Caps) -> tuple[Plan, Revision, Notes]:
        plan, old, capper = self._plan, self._old, self._capper
        place = capper.limit_changes(self._start, caps) if caps else self._start
        rates, territory = capper.rates(place, caps), capper.territory(place)
        successor, numbers = self._succession(territory)
        ids, notes = territory.index, Notes()
        against = Against(
            old.charged,
            old.units["relativity"] * old.transition,
            caps.increase,
            caps.decrease,
            pd.Series(rates.holds_down, ids),
            pd.Series(rates.holds_up, ids),
            successor.map(numbers).dropna().astype(np.int64),
            old.on_values,
        )
        territory = territory.map(numbers)
        terms = self._terms.renumbered(numbers, territory, notes)
        names = {numbers[number]: name for number, name in plan.names.items()}
        bare = replace(unpriced(plan, territory), names=names)
        priced = _priced(bare, terms, against, pd.Series(rates.cannot_rise, ids))

        steps = pd.Series(0, ids, dtype="Int64")
        steps[self._free] = place - capper.origin
        units = old.units[["territory"]].rename(columns={"territory": "current_territory"})
        units["indicated_territory"] = plan.territory.map(numbers)
        units["steps"] = steps.where(units["current_territory"].notna())
        revision = Revision(
            units,
            pd.Series(),
            old.gone,
            old.derived,
            caps.increase,
            self._one_step,
            (),
            caps.decrease,
            old.charged,
        )
        notes.explain(_BASES[capper.lineup.basis])
        self._remark(priced, units, caps, numbers, notes)
        return priced, revision, notes

    def advice(self, asked: Caps, conflict: Conflict) -> Conflict:
        """An error that names caps at which the level can be kept, if the caps alone are why."""
        if not all(isinstance(rule, Cap | Balance) for rule in conflict.rules):
            return conflict
        caps = asked
        while (caps := caps.looser()).least <= LARGEST_FRACTION:
            try:
                self.under(caps)
            except Conflict:
                continue
            promises = self._capper.guard.promises()
            kept = f", and parting them would break {promises}" if promises else ""
            return Conflict(
                f"No way was found to meet {asked} at an unchanged overall rate level: the new "
                f"plan joins units whose current rates are too far apart{kept}. Ask for {caps} "
                f"({caps.flags}), or for a plan more like the current one."
            )
        return conflict

    def _succession(self, territory: pd.Series) -> tuple[pd.Series, pd.Series]:
        """Each current territory's successor, and the number that each new territory will have."""
        plan, lineup, current = self._plan, self._capper.lineup, self._old.units["territory"]
        successor = successors(plan, current, territory)
        every = pd.Index(np.union1d(plan.territory, territory))
        if self._renumber:
            size = plan.index.units["exposure"].groupby(current).sum()
            heirs = main_successors(successor, size, territory)
            return successor, matching_numbers(heirs, self._old.labels, every)
        pinned = successor.isin(territory[~self._free]) & ~successor.index.isin(lineup.homes.index)
        return pd.concat([lineup.homes, successor[pinned]]).astype(np.int64), every.to_series()

    def _remark(
        self, priced: Plan, units: pd.DataFrame, caps: Caps, numbers: pd.Series, notes: Notes
    ) -> None:
        territory, exposure = priced.territory, priced.index.units["exposure"]
        rules = caps.in_words()
        if self._one_step:
            rules.insert(0, "moves of one step are not made and longer ones are cut to one")
        if rules:
            capped = int((territory != units["indicated_territory"]).sum())
            notes.explain(
                f"Caps: {', and '.join(rules)}. They keep {counted(capped, 'unit')} out of the "
                "indicated territory, and the relativities are those of the territories as they "
                "then stand."
            )
            notes.extend(_order_warnings(self._capper.lineup, priced.table["relativity"], numbers))
        notes.explain(
            "The overall rate level is unchanged: in each coverage, the units in both plans pay "
            "the same premium in all, on this study's exposure, class mix and base rates."
        )
        stuck = (priced.transition != 1) & (exposure >= self._small)
        too_far = (units["steps"].fillna(0).abs() > 1).astype(bool) & self._one_step
        if len(over := exposure[(stuck | too_far) & ~self._by_hand]):
            promises = self._capper.guard.promises()
            why = f", because moving them back would break {promises}" if promises else ""
            eased = " A transition factor keeps their premium within the cap."
            eased *= bool(stuck[over.index].any())
            notes.add(
                f"By territory alone, the caps are not met for {counted(len(over), 'unit')} "
                f"({listing(over.index)}), with {over.sum() / exposure.sum():.1%} of exposure{why}."
                f"{eased} The revision's units mark them with over_cap=True."
            )
        if len(kept := exposure.index[(stuck | too_far) & self._by_hand]):
            notes.add(
                f"The moves by hand stand, though by territory alone the caps are then not met "
                f"for {listing(kept)}. A transition factor meets any cap on premium."
            )
        if emptied := set(units["indicated_territory"]) - set(territory):
            notes.add(
                f"The caps leave no unit in {territory_list(emptied)}, so the plan has "
                f"{counted(territory.nunique(), 'territory', 'territories')}."
            )
        if (
            caps
            and (share := exposure[exposure < self._small].sum() / exposure.sum()) > _MANY_SMALL
        ):
            notes.add(
                f"Units with {share:.0%} of exposure are under small_exposure={self._small:g}, "
                "and so set no rate. Lower it if exposure is counted in larger units than cars."
            )
        if remark := self.on_scale():
            notes.add(remark)

    def on_scale(self) -> str:
        """A warning, if factors were selected on another scale than that of the plan in force."""
        now, new = self._old.charged, self._plan.indicated.loc[self._plan.territory].to_numpy()
        weights = self._plan.book.weights.where(now.notna())
        paid, due = ((weights * factors).sum().sum() for factors in (now, new))
        if not self._terms.selected or abs(paid - due) <= _OTHER_SCALE * due:
            return ""
        return (
            f"The plan in force is on about {paid / due:.2f} times the scale of this one, and the "
            "selected factors keep their values. Select them after revising if they were meant on "
            "this plan's scale."
        )


def _priced(plan: Plan, terms: Terms, against: Against, cannot_rise: pd.Series) -> Plan:
    """With as few transition factors as will do.

    The forecast scales a territory's coverages together, and gives up on a floor that then clashes
    with a ceiling. The solver may still meet both, so it is asked to first.
    """
    if against.max_decrease is not None and (cannot_rise & ~against.holds_up).any():
        with suppress(Conflict):
            strict = replace(against, holds_up=against.holds_up | cannot_rise)
            return reprice(plan, replace(terms, against=strict))
    return reprice(plan, replace(terms, against=against))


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
