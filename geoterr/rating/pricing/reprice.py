"""From a plan's territories and its standing terms to the factors that it charges.

Where the rules conflict, the error offers ways out. Each is tried before it is offered.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.core.settings import LARGEST_FRACTION
from geoterr.errors import InputError, listing
from geoterr.rating.pricing import remarks
from geoterr.rating.pricing.caps import Holders, caps_of, holders_to_try
from geoterr.rating.pricing.rules import (
    Balance,
    FactorRule,
    MaxSpread,
    MaxStep,
    OwnWeight,
    Rounded,
    Selected,
    balance_regions,
    premium_scale,
    territory_codes,
)
from geoterr.rating.pricing.solve import Conflict, Problem, Solution
from geoterr.territories.constraints import TOLERANCE
from geoterr.territories.factors.premium import Book
from geoterr.territories.factors.pricing import Pricing, Terms
from geoterr.territories.measures import territory_means
from geoterr.territories.plan import Plan


def terms_of(plan: Plan) -> Terms:
    """What has been asked of the plan's factors so far."""
    if plan.pricing is not None:
        return plan.pricing.terms
    return Terms(given=None if plan.relativities is None else plan.factors)


def priced_book(plan: Plan, on_values: bool) -> Book:
    """The plan's book, with what was grouped in place of every coverage's index if need be."""
    book = plan.book
    if not on_values:
        return book
    values = pd.DataFrame(dict.fromkeys(book.index, plan.values))
    exposure = pd.DataFrame(dict.fromkeys(book.index, plan.index.units["exposure"]))
    return Book(values, exposure, book.weights)


def unpriced(plan: Plan, territory: pd.Series | None = None) -> Plan:
    """The plan at its indicated factors, with other territories if they are given."""
    territory = plan.territory if territory is None else territory
    return replace(plan, territory=territory, relativities=None, pricing=None, revision=None)


def reprice(plan: Plan, terms: Terms) -> Plan:
    """An `unpriced` plan with the factors that `terms` call for."""
    against = terms.against
    if against is None and not terms.limited and terms.balance_by is None:
        return plan
    code = territory_codes(plan)[0]
    region = balance_regions(plan, terms.balance_by)
    territory_region = region[np.unique(code, return_index=True)[1]]
    indicated = priced_book(plan, against is not None and against.on_values).indicated(
        plan.territory
    )
    _refuse_free_cover(indicated)
    start = indicated if terms.given is None else terms.given.reindex_like(indicated)
    start = start.fillna(indicated * np.nan_to_num((start / indicated).stack().median(), nan=1))

    # The premium to keep is that of the plan in force, or else of the factors we start from.
    before = start.to_numpy()[code] if against is None else against.factors.to_numpy()
    weights = plan.book.weights.to_numpy() * ~np.isnan(before)
    premium = weights * np.nan_to_num(before)

    def on_scale(factors: pd.DataFrame) -> pd.DataFrame:
        found = weights * factors.to_numpy()[code]
        return factors * premium_scale(premium, found, region)[territory_region]

    indicated, target = on_scale(indicated), on_scale(start).to_numpy()
    digit = 0.0 if terms.decimals is None else 10.0**-terms.decimals
    means = premium_scale(premium, weights, region)
    balance = Balance(weights, region, means, digit / 2, terms.balance_by)
    blend: list[FactorRule] = []
    if terms.own_weight is not None:
        level = means[territory_region]
        blend = [OwnWeight(terms.own_weight, target / level, territory_region, digit)]
        target = terms.own_weight * target + (1 - terms.own_weight) * level

    selected, choices = Selected(terms.selected).table(plan), holders_to_try(plan, terms)
    for holders in choices:
        rules = [*blend, *_rules(terms, holders)]
        try:
            solution = Problem(plan, target, selected, rules, balance).solve()
            break
        except Conflict:
            if holders is choices[-1]:
                raise
    for rule in rules:
        if isinstance(rule, Selected):
            solution.bound.extend((n, rule, None) for n in rule.factors if n in indicated.index)
    factors = pd.DataFrame(solution.factors, indicated.index, indicated.columns)
    relativities = _relativities(plan, terms, factors, indicated, region)
    pricing = Pricing(
        plan.territory.copy(),
        relativities.copy(),
        factors,
        indicated,
        pd.DataFrame(solution.transition, plan.territory.index, factors.columns),
        (*rules, balance),
        _binding(solution, factors.index, rules),
        terms,
    )
    priced = replace(plan, relativities=relativities, pricing=pricing)
    notes = remarks.on_pricing(priced, terms, solution)
    return replace(priced, pricing=replace(pricing, notes=notes))


def _rules(terms: Terms, holders: Holders) -> list[FactorRule]:
    selected = Selected(terms.selected)
    rules: list[FactorRule] = [selected] if terms.selected else []
    rules += caps_of(terms, holders)
    if terms.max_step is not None:
        rules.append(MaxStep(terms.max_step, terms.balance_by))
    rules += [MaxSpread(most, column) for column, most in terms.max_spread.items()]
    if terms.decimals is not None:
        rules.append(Rounded(terms.decimals, selected))
    return rules


def _binding(
    solution: Solution, numbers: pd.Index, rules: list[FactorRule]
) -> dict[int, tuple[FactorRule, ...]]:
    """The blend of own cost moves every territory, and the other rules only some."""
    everywhere: list[FactorRule] = [rule for rule in rules if isinstance(rule, OwnWeight)]
    found = {number: list(everywhere) for number in numbers.tolist()}
    for number, rule, _ in solution.bound:
        if rule not in found[number]:
            found[number].append(rule)
    return {number: tuple(binding) for number, binding in found.items()}


def _refuse_free_cover(indicated: pd.DataFrame) -> None:
    if len(free := indicated.index[~(indicated > 0).all(axis=1)]):
        raise InputError(
            f"The indicated factor of territory {listing(free)} is not above 0, so it cannot be "
            "compared with others. Merge it with another, or use a method that gives credibility."
        )


def _relativities(
    plan: Plan, terms: Terms, factors: pd.DataFrame, indicated: pd.DataFrame, region: np.ndarray
) -> pd.Series:
    """The factors' mean by premium, once they are selected or limited.

    Until then they stay the means of what was grouped, on the scale of any plan in force.
    """
    book, territory, against = plan.book, plan.territory, terms.against
    by_premium = book.mean_factor(factors, territory)
    capped = (np.abs(factors / indicated - 1) > TOLERANCE).any(axis=None)
    if terms.limited or (capped and plan.groups_whole_index):
        return by_premium
    means = territory_means(plan.values, plan.index.units["exposure"], territory)
    if against is not None:
        size = (book.weights.sum(axis=1) * against.relativity.notna()).to_numpy()[:, None]
        now, new = against.relativity.fillna(0).to_numpy(), means[territory].to_numpy()
        scale = premium_scale(size * now[:, None], size * new[:, None], region)[region, 0]
        means *= pd.Series(scale, territory.index).groupby(territory).first()
    return means * by_premium / book.mean_factor(indicated, territory) if capped else means


def reprice_or_advise(plan: Plan, terms: Terms) -> Plan:
    """`reprice`, whose refusal goes on to say what would work."""
    try:
        return reprice(plan, terms)
    except Conflict as conflict:
        raise conflict.adding(_wider(conflict, plan, terms)) from None


def _wider(conflict: Conflict, plan: Plan, terms: Terms) -> str:
    """The least whole percentage to which the steps and spreads would have to be raised."""

    def attempt(percent: float) -> None:
        step = None if terms.max_step is None else max(terms.max_step, percent / 100)
        spreads = {name: max(most, percent / 100) for name, most in terms.max_spread.items()}
        reprice(plan, replace(terms, max_step=step, max_spread=spreads))

    percents = range(1, 100 * LARGEST_FRACTION + 1)
    at_fault = any(isinstance(rule, MaxStep | MaxSpread) for rule in conflict.rules)
    if not at_fault or not _works(attempt, percents[-1]):
        return ""
    good = percents[bisect_left(percents, True, key=lambda percent: _works(attempt, percent))]
    most, limits = good / 100, []
    if terms.max_step is not None and terms.max_step < most:
        limits.append(f"max_step={most:g}")
    if spreads := {name: most for name, given in terms.max_spread.items() if given < most}:
        limits.append(f"max_spread={spreads}")
    return f"The rest can be met with {', '.join(limits)}."


def _works(attempt: Callable[[float], object], setting: float) -> bool:
    try:
        attempt(setting)
    except Conflict:
        return False
    return True
