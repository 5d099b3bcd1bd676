"""What the rules cost, and whom: the notes that go with a plan's factors."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from geoterr.core.notes import Kind, Note, Notes, Origin
from geoterr.core.series import unit_regions
from geoterr.errors import counted, listing
from geoterr.rating.pricing.caps import Cap
from geoterr.rating.pricing.rules import Balance, MaxSpread, MaxStep, OwnWeight
from geoterr.rating.pricing.solve import Solution
from geoterr.territories.constraints import Connected
from geoterr.territories.factors.pricing import Terms
from geoterr.territories.factors.tables import in_transition, premium
from geoterr.territories.plan import Plan

# With a third of the spread gone, over half of the variance that the plan explained is lost.
_MUCH_LOST = 1 / 3
# A change that prints as 0.0% is not worth naming.
_VISIBLE = 5e-4
_MOST_NAMED = 12
# A factor that is halved or doubled only to keep the total is seldom what was meant.
_DISTORTED = 2


def on_pricing(plan: Plan, terms: Terms, solution: Solution) -> tuple[Note, ...]:
    """Explanations of the factors, and remarks on whatever deserves a warning."""
    notes, subsidies = Notes(), plan.subsidies
    for cap in plan.constraints.of(Cap):
        _held(plan, cap, solution, subsidies, notes)
    _transitions(plan, notes)
    _distortions(plan, solution, notes)
    if terms.limited:
        _subsidies(plan, true_subsidies(plan), notes)
        _remedies(plan, terms, solution, notes)
        _on_a_part(plan, terms, notes)
    for blend in plan.constraints.of(OwnWeight):
        _off_the_blend(plan, blend, notes)
    for column in terms.max_spread:
        regions = unit_regions(plan.index.study.units, column)
        notes.flag(f"no {column}, so left out of its spread", regions.index[regions.isna()])
    for balance in plan.constraints.of(Balance):
        if terms.selected and not balance.check(plan, np.empty(0)).holds:
            change = subsidies["premium"].sum() / subsidies["indicated_premium"].sum() - 1
            notes.add(
                "Every factor of a coverage is selected, so none is left to balance it. Total "
                f"premium changes by {change:+.2%}."
            )
    return tuple(Note(note, origin=Origin.FACTORS) for note in notes)


def true_subsidies(plan: Plan) -> pd.DataFrame:
    """`Plan.subsidies`, with nothing for a territory whose factors were merely rounded."""
    table = plan.subsidies
    if plan.pricing is not None:
        table.loc[plan.pricing.only_rounded, ["subsidy", "change"]] = 0.0
    return table


def territory_list(territories: Collection[int]) -> str:
    noun = "territory" if len(territories) == 1 else "territories"
    return f"{noun} {listing(sorted(territories), _MOST_NAMED)}"


def _held(plan: Plan, cap: Cap, solution: Solution, subsidies: pd.DataFrame, notes: Notes) -> None:
    units: dict[int, list[str]] = {}
    for territory, rule, unit in solution.bound:
        if rule is cap and unit is not None and unit not in units.setdefault(territory, []):
            units[territory].append(unit)
    if not units:
        return
    way = "down" if cap.sign > 0 else "up"
    exposure, total = plan.index.units["exposure"], subsidies["premium"].sum()
    rows = subsidies.loc[list(units)].sort_values("subsidy", ascending=cap.sign < 0)
    # One at the cap only for its share in making up for others has lost nothing by it.
    rows = rows[cap.sign * rows["subsidy"] > 0]
    details = [
        f"{number} is {abs(change):.1%} {'below' if change < 0 else 'above'} its indicated "
        f"premium ({abs(subsidy) / total:.2%} of all premium), held by the current rate of "
        f"{listing(units[number], 2)} ({exposure[units[number]].sum():,.0f} of its "
        f"{exposure[plan.territory == number].sum():,.0f} exposures)"
        for number, change, subsidy in rows[["change", "subsidy"]].head(_MOST_NAMED).itertuples()
    ]
    if details:
        more = f"; and {len(rows) - len(details)} more" if len(rows) > len(details) else ""
        notes.explain(
            f"The cap holds {way} the relativity of {territory_list(rows.index)}, and the others "
            f"make up the difference: {'; '.join(details)}{more}."
        )


def _distortions(plan: Plan, solution: Solution, notes: Notes) -> None:
    """Territories that no rule binds make up for the others, however much that takes."""
    bound = list({territory for territory, _, _ in solution.bound})
    moved = (solution.factors / solution.target)[~plan.factors.index.isin(bound)]
    far = np.maximum(moved, 1 / moved) > _DISTORTED
    if far.any():
        numbers = plan.factors.index.drop(bound)[far.any(axis=1)]
        notes.add(
            f"To keep premium as it was, factors of {territory_list(numbers)} are under half or "
            "over twice what they would be. Check the selected factors, caps and limits."
        )


def _off_the_blend(plan: Plan, blend: OwnWeight, notes: Notes) -> None:
    if bound := [number for number, rules in blend.other_rules(plan).items() if rules]:
        notes.explain(
            f"Other rules move {territory_list(bound)} off the blend of own cost with the average."
        )
    if not (check := blend.check(plan, np.empty(0))).holds:
        notes.add(check.breach())


def _transitions(plan: Plan, notes: Notes) -> None:
    eased, exposure = in_transition(plan), plan.index.units["exposure"]
    if not eased.any():
        return
    transition = plan.transition_by_coverage.to_numpy()
    own = transition[transition != 1]
    ends = dict.fromkeys(f"{end:.3f}" for end in (own.min(), own.max()))
    paid = premium(plan).to_numpy()
    cost = (paid / transition - paid).sum() / paid.sum()
    notes.add(
        f"So that the caps hold for everyone, a transition factor of {' to '.join(ends)} applies "
        f"to {counted(int(eased.sum()), 'unit')} "
        f"({listing(eased.index[eased])}) with {exposure[eased].sum() / exposure.sum():.2%} "
        f"of exposure. The others pay {abs(cost):.2%} of all premium "
        f"{'more' if cost >= 0 else 'less'} for it. Territory factors alone would break the caps, "
        "so charge what the manual gives."
    )


def _subsidies(plan: Plan, subsidies: pd.DataFrame, notes: Notes) -> None:
    change, spared = subsidies["change"].dropna(), subsidies["subsidy"].clip(lower=0).sum()
    if not (change.abs() > _VISIBLE).any():
        return
    shares = [f"{name} {share:z.0%}" for name, share in plan.spread["lost"].items()]
    lost = listing(shares, _MOST_NAMED) if len(shares) > 1 else shares[0].rpartition(" ")[2]
    notes.explain(
        f"Against the indicated factors, {spared / subsidies['indicated_premium'].sum():.2%} of "
        f"premium is moved between territories. Territory {change.idxmin()} pays the least of its "
        f"indicated premium ({change.min():+.1%}) and territory {change.idxmax()} the most "
        f"({change.max():+.1%}). The spread of factors is narrowed by: {lost}."
    )


def _on_a_part(plan: Plan, terms: Terms, notes: Notes) -> None:
    if plan.groups_whole_index or terms.given is not None:
        return
    if terms.against is None or not terms.against.on_values:
        notes.add(
            "The plan groups one part of the index, but its factors are those of the whole, and "
            "each relativity is now their mean. Do not multiply it by that of another part's "
            "plan. For the part alone, use the relativities from before any limit or selection."
        )


def _remedies(plan: Plan, terms: Terms, solution: Solution, notes: Notes) -> None:
    # What own_weight takes from the spread was asked for.
    kept = 1 - plan.spread["lost"].max()
    if kept >= (1 - _MUCH_LOST) * (1 if terms.own_weight is None else terms.own_weight):
        return
    start = f"The spread of factors is narrowed by up to {1 - kept:.0%}"
    scattered = not plan.constraints.of(Connected) and not plan.territory.is_unique
    decimals = ", or more decimals," * (terms.decimals is not None and terms.decimals < 2)
    for rule in {id(rule): rule for _, rule, _ in solution.bound}.values():
        if isinstance(rule, MaxSpread) and ((rule.presence(plan) > 0).sum(axis=0) > 1).any():
            notes.add(
                f"{start}: territories that lie in more than one {rule.column} carry "
                f"{rule.label} from each to the next. Group with within={rule.column!r} to "
                "avoid that.",
                Kind.REMARK,
            )
        elif isinstance(rule, MaxStep) and scattered:
            notes.add(
                f"{start}: scattered territories adjoin many others, so {rule.label} binds "
                "distant ones. Contiguous territories, or a larger step, would keep more."
            )
        elif isinstance(rule, MaxStep | MaxSpread):
            notes.add(
                f"{start}, with {rule.label} binding. A looser limit{decimals} would keep more."
            )
