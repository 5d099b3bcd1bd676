"""The result in plain words, for a reader who will go no further than the first page."""

import numpy as np
import pandas as pd

from geoterr.core.schema import CHANGE_EDGES, FACTORS
from geoterr.errors import counted
from geoterr.evaluation.hot_spots import plan_spots
from geoterr.evaluation.methods import Comparison
from geoterr.evaluation.stability import Stability
from geoterr.outputs.report.sections.change import arrival_in_words, premium_change
from geoterr.outputs.report.sections.exhibits import ROUNDING, Exhibit, Looks, Section, format_cell
from geoterr.outputs.report.sections.lost import lost_in_words
from geoterr.outputs.report.sections.rules import rules_in_words, shift_in_words
from geoterr.outputs.report.sections.stability import held_out_in_words
from geoterr.outputs.report.sections.words import (
    LOOKS,
    against,
    joined,
    scope,
    share_in_words,
    territory_called,
)
from geoterr.rating.impact import Impact
from geoterr.rating.pricing.rules import unit_rates
from geoterr.rating.revision.unmapped import past_caps
from geoterr.territories.changes import Revision
from geoterr.territories.factors.tables import in_transition
from geoterr.territories.plan import Plan

# No more fit across the page.
_KEY_FIGURES = 4
# Territories listed beside the map, from the top and from the bottom.
_AT_EACH_END = 3
# The first of the sizes by which the report counts rate changes.
_SMALL_CHANGE = CHANGE_EDGES[1]
_BASES = {
    "index": "They reflect both how often claims occur and how much they cost.",
    "frequency_index": "The relativities reflect how often claims occur, and not their cost.",
    "severity_index": "The relativities reflect how much claims cost, not how often they occur.",
}


def summary_section(
    plan: Plan,
    checks: pd.DataFrame,
    comparison: Comparison | None,
    refits: Stability | None,
    impact: Impact | None,
) -> Section:
    passages = {
        "Where prices are high and low": [_result(plan), _in_the_meantime(plan)],
        "What changes": [_change(plan), impact.headline() if impact else ""],
        "What the rules cost": [
            rules_in_words(checks),
            _cost(plan),
            lost_in_words(plan, plain=True),
        ],
        "How far to rely on it": [
            _evidence(plan),
            _reliability(plan),
            _mispriced(plan),
            held_out_in_words(refits) if refits else "",
            _compared(plan, comparison) if comparison is not None else "",
        ],
    }
    figures = [*_held_out_figure(plan, comparison, refits), *_key_figures(plan, checks)]
    return Section(
        "summary",
        "Summary",
        [" ".join(filter(None, sentences)) for sentences in passages.values()],
        [_ends(plan)] if _varies(plan) else [],
        figures=figures[:_KEY_FIGURES],
        headings=list(passages),
    )


def _compared(plan: Plan, comparison: Comparison) -> str:
    return (
        f"This plan uses the {plan.index.method.name} method. Methods were compared on claims "
        f"held back from them. {comparison.verdict}"
    )


def _ranked(plan: Plan) -> pd.DataFrame:
    """The territories where anything is insured, from the highest price to the lowest."""
    table = plan.table[plan.table["exposure"] > 0]
    average = np.average(table["relativity"], weights=table["exposure"])
    table = table.assign(gap=table["relativity"] / average - 1)
    return table.sort_values("relativity", ascending=False, kind="stable")


def _ends(plan: Plan) -> Exhibit:
    table = _ranked(plan)
    if len(table) > 2 * _AT_EACH_END:
        table = pd.concat([table.head(_AT_EACH_END), table.tail(_AT_EACH_END)])
    where = [plan.names.get(number) or place for number, place in table["place"].items()]
    shown = pd.DataFrame({"where": where, "gap": table["gap"]}).reset_index()
    against_average = "Against average" + ", before transition" * bool(in_transition(plan).any())
    looks: Looks = {**LOOKS, "where": ("Where", "text"), "gap": (against_average, "change")}
    caption = "The average is by exposure. Territories with none are left out."
    return Exhibit.of("Highest and lowest", "The highest and lowest prices", caption, shown, looks)


def _held_out_figure(
    plan: Plan, comparison: Comparison | None, refits: Stability | None
) -> list[tuple[str, str]]:
    if refits is not None and refits.uncapped:
        refits = None
    if refits is not None and not (refits.score.beyond_noise and refits.score.gain > 0):
        return [("Unproven", "held-out gain over a flat rate")]
    if refits is not None and np.isfinite(refits.lift):
        what = "claim rate" if refits.score.loss_deviance is None else "cost"
        return [(f"{refits.lift:.2f}×", f"held-out {what}, highest-rated fifth over lowest")]
    if comparison is not None:
        lift = comparison.table["lift"].get(plan.index.method.name, np.nan)
        if np.isfinite(lift):
            return [(f"{lift:.2f}×", "held-out claim rate, method's top tenth over bottom")]
    return []


def _key_figures(plan: Plan, checks: pd.DataFrame) -> list[tuple[str, str]]:
    """Figures for the head of the report, the most needed first."""
    relativity, holds, count = _ranked(plan)["relativity"], checks["holds"], len(plan.table)
    figures = [
        (f"{count:,}", "territory" if count == 1 else "territories"),
        (f"{relativity.min():.2f} to {relativity.max():.2f}", "range of relativities"),
    ]
    if not holds.all():
        figures.append((f"{(~holds).sum()} of {len(holds)}", "rules not met"))
    if plan.revision is not None:
        largest = max(plan.revision.units["rate_change"].max(), 0, *past_caps(plan, plan.revision))
        figures.append((format_cell(largest, "change"), "largest rate increase"))
    if plan.index.study.has_claims:
        figures.append((f"{plan.index.study.claims.sum():,.0f}", "claims analysed"))
    return [*figures, (share_in_words(_credibility(plan)), "weight on units' own claims")]


def _credibility(plan: Plan) -> float:
    return float(np.average(plan.index.units["credibility"], weights=plan.index.units["exposure"]))


def _varies(plan: Plan) -> bool:
    return bool(np.ptp(_ranked(plan)["relativity"].round(3)) > 0)


def _result(plan: Plan) -> str:
    table, units = plan.table, counted(len(plan.territory), "geographic unit")
    if len(table) == 1:
        return (
            f"This plan puts all {units} in one rating territory, so that where a car is kept "
            "makes no difference to its rate."
        )
    opening = (
        f"This plan groups {units} into {len(table):,} rating territories. A territory's "
        "relativity multiplies the base rate there"
        + ", and sums up its factors by coverage"
        * (len(plan.index.study.coverages) > 1)
    )
    ranked = _ranked(plan)
    relativity, (high, low) = ranked["relativity"], ranked.index[[0, -1]]
    if not _varies(plan):
        insured = " that have exposure" * (len(ranked) < len(table))
        return f"{opening}. Here all{insured} are {relativity[high]:.3f}: no territory pays more."

    def end(number: int) -> str:
        return (
            f"{relativity[number]:.3f}, in {territory_called(plan, number)}, which is "
            f"{against(1 + ranked['gap'][number])}: {ranked['place'][number]}"
        )

    insured = "Where there is exposure, the" if len(ranked) < len(table) else "The"
    return (
        f"{opening}. {insured} highest is {end(high)}. The lowest is {end(low)}. Other things "
        f"being equal, the highest pays {relativity[high] / relativity[low]:.2f} times the lowest."
    )


def _in_the_meantime(plan: Plan) -> str:
    if not in_transition(plan).any():
        return ""
    paid = unit_rates(plan, plan.unit_factors)[plan.index.units["exposure"] > 0]
    return (
        "Those figures leave out the transition factors. With them, units now pay from "
        f"{paid.min():.3f} to {paid.max():.3f}."
    )


def _change(plan: Plan) -> str:
    if (revision := plan.revision) is None:
        unmeasured = "No rates in force were set against this plan, so it shows no rate changes."
        if (moves := plan.moves).empty:
            return unmeasured
        share = share_in_words(moves["exposure"].sum() / plan.table["exposure"].sum())
        moved = counted(len(moves), "unit")
        return f"The territory changes for {moved}, with {share} of the exposure. {unmeasured}"
    units = revision.units
    share, change = units["exposure"] / units["exposure"].sum(), units["rate_change"].round(8)
    moved = units["moved"]
    overall = premium_change(plan, revision, pd.Series(0, units.index)).iloc[0]
    level = f"changes by {format_cell(overall, 'change')}" if round(overall, 3) else "is unchanged"
    opening = (
        f"the territory changes for {counted(int(moved.sum()), 'unit')}, with "
        f"{share_in_words(share[moved].sum())} of the exposure. Rate"
    )
    if plan.territory.is_unique:
        opening = "rate"
    sentences = [
        f"Compared with the plan in force, {opening} changes run from "
        f"{format_cell(change.min(), 'change')} to {format_cell(change.max(), 'change')}, and for "
        f"{share_in_words(share[change.abs() <= _SMALL_CHANGE].sum())} of the exposure they are "
        f"within {_SMALL_CHANGE:.0%} either way."
    ]
    if len(beyond := past_caps(plan, revision)):
        sentences.append(
            f"That leaves out {counted(len(beyond), 'location')} with no polygon and a change "
            f"beyond the caps, at most {format_cell(beyond.iloc[0], 'change')}."
        )
    sentences.append(_where_it_changes(plan, revision))
    if np.isfinite(overall):
        whose = " for the units in both plans" * bool(revision.new_units)
        sentences.append(f"Total premium{whose} {level}.")
    if share[own := in_transition(plan)].any():
        sentences.append(
            f"To meet the caps, {share_in_words(share[own].sum())} of the exposure has a "
            "transition factor as well as its territory's."
        )
    sentences.append(arrival_in_words(revision))
    if revision.derived:
        sentences.append(
            "The current relativities were not supplied and were estimated from the new index, "
            "so these are not the changes from the rates now charged."
        )
    return " ".join(filter(None, sentences))


def _where_it_changes(plan: Plan, revision: Revision) -> str:
    """The territories whose premium rises and falls most. Among equals, the largest is named."""
    change = premium_change(plan, revision, plan.territory).dropna().round(3)
    change = change[plan.table["exposure"][change.index].sort_values(ascending=False).index]
    phrases = []
    for sign, verb in ((1, "rises"), (-1, "falls")):
        if len(plan.table) > 1 and (sign * change > 0).any():
            number = (sign * change).idxmax()
            where = plan.names.get(number) or plan.table["place"][number]
            phrases.append(
                f"{verb} most in territory {number} ({where}), by {abs(change[number]):.1%}"
            )
    return f"Premium {', and '.join(phrases)}." if phrases else ""


def _cost(plan: Plan) -> str:
    if shift := shift_in_words(plan):
        return shift
    if len(plan.table) > 1 and np.allclose(plan.unit_factors, plan.indicated.loc[plan.territory]):
        return "No rule holds a territory's price away from what its units' risk indicates."
    return ""


def _mispriced(plan: Plan) -> str:
    kind, exposure = plan_spots(plan)["hot_spot"], plan.index.study.exposure
    found = [
        f"{word} for {share_in_words(exposure[kind == spot].sum() / exposure.sum())} of exposure"
        for spot, word in (("hot", "too low"), ("cold", "too high"))
        if (kind == spot).any()
    ]
    if not found:
        return ""
    return f"Clusters that stand out beyond chance suggest a price {joined(found)}."


def _basis(plan: Plan) -> str:
    if not plan.index.study.has_losses:
        return "No losses were supplied, so they reflect how often claims occur and not their cost."
    if plan.pricing is not None:
        return _BASES["index"]
    for column, sentence in _BASES.items():
        if np.allclose(plan.values, plan.index.units[column], rtol=0, atol=ROUNDING):
            return sentence
    return "The territories were formed on the measure named in the settings."


def _evidence(plan: Plan) -> str:
    study = plan.index.study
    read, used = (study.reconciliation.loc[fate, "exposure"] for fate in ("read", "used"))
    if study.has_claims:
        sentences = [f"The figures rest on {study.claims.sum():,.0f} claims{scope(study)}."]
        sentences.append(_basis(plan))
    else:
        losses = study.experience["losses"].sum()
        sentences = [f"The figures rest on losses of {losses:,.0f}{scope(study)}."]
        sentences.append("No claim counts were supplied, so loss cost was estimated directly.")
    sentences.append(
        "Differences in the mix of insured drivers and cars have been removed, as far as the "
        "rating factors supplied measure them."
        if set(FACTORS) & set(study.experience.columns)
        else "No class factors were supplied, so any differences in who is insured in each place "
        "remain in them."
    )
    if events := len(plan.index.events):
        sentences.append(
            f"The excess cost of {counted(events, 'exceptional event')} is shared beyond the "
            "places that were struck."
        )
    if used < read * (1 - ROUNDING):
        left_out = share_in_words(1 - used / read)
        sentences.append(f"Of the exposure supplied, {left_out} could not be used.")
    return " ".join(sentences)


def _reliability(plan: Plan) -> str:
    units = plan.index.units
    sentences = [
        f"On average a unit's own claims carry {share_in_words(_credibility(plan))} of the weight "
        "in its estimate, and wider evidence the rest."
    ]
    if empty := len(units) - plan.index.study.experience["unit"].nunique():
        have = "has no record and is" if empty == 1 else "have no record and are"
        sentences.append(f"Of the units, {empty:,} {have} rated on the wider evidence alone.")
    return " ".join(sentences)
