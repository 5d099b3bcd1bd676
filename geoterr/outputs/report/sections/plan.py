"""The report's sections on the plan: its territories and their homogeneity."""

import numpy as np
import pandas as pd

from geoterr.errors import counted
from geoterr.outputs.report.sections.exhibits import (
    ROUNDING,
    Exhibit,
    Looks,
    Section,
    format_cell,
    with_total,
)
from geoterr.outputs.report.sections.lost import lost_exhibits, lost_in_words
from geoterr.outputs.report.sections.words import LOOKS, with_territory_names, with_unit_names
from geoterr.territories.counts import Chosen
from geoterr.territories.measures import count_pieces
from geoterr.territories.plan import Plan

# Units listed at each end of a ranking.
_EXTREMES = 5
_STATISTICS: Looks = {
    "within_share": ("Share of the {}'s variance left within territories", "percent"),
    "mean_absolute_deviation": ("Mean distance of a unit's {} from its territory's", "general"),
    "factor_weight": ("Factor weight: mean distance of the relativities from 1", "general"),
    "smallest_exposure": ("Exposure of the smallest territory", "general"),
}


def territory_section(plan: Plan) -> Section:
    notes = plan.notes
    if plan.revision is not None:
        notes = [note for note in notes if note not in plan.revision.notes]
    exhibits = [_territories(plan), *lost_exhibits(plan), *_curve(plan), _extreme_units(plan)]
    outcome = f"{_outcome(plan)} {lost_in_words(plan)}"
    if not plan.groups_whole_index:
        outcome += " The territories were drawn on part of the index, and are judged on all of it."
    return Section("territories", "Territories", [outcome], exhibits, notes)


def _outcome(plan: Plan) -> str:
    """What the plan is, whatever its steps asked for."""
    count, pieces = len(plan.table), count_pieces(plan.index, plan.territory)
    shape = f"which lie in {pieces:,} separate pieces"
    if count == 1 == pieces:
        shape = "in one piece"
    elif count == pieces:
        shape = "each in one piece"
    contiguity = plan.index.study.contiguity
    if contiguity.links["reason"].isin(["island", "corner", "added"]).any():
        shape += " if units that are linked across a gap count as adjoining"
    return f"As it stands, the plan has {counted(count, 'territory', 'territories')}, {shape}."


def _curve(plan: Plan) -> list[Exhibit]:
    if not isinstance(step := plan.steps[0], Chosen):
        return []
    table = step.curve.reset_index()
    table["within"] = table["lost"].le(step.allowed).map({True: "Yes", False: "No"})
    table.loc[table["territories"] == step.k, "within"] += " (chosen)"
    looks: Looks = {
        "territories": ("Territories", "label"),
        "lost": ("Index lost to grouping", "percent"),
        "within": (f"Within the {step.allowed:.1%} allowed", "text"),
    }
    title, caption = "How the number of territories was chosen", "Each number that was tried."
    return [Exhibit.of("Number of territories", title, caption, table, looks)]


def _territories(plan: Plan) -> Exhibit:
    table, study = with_territory_names(plan, plan.table), plan.index.study
    table["share"] = table["exposure"] / table["exposure"].sum()
    counts = ["units", "exposure", "share"] + ["claims"] * study.has_claims
    means = ["frequency_index", "severity_index"] if study.has_severity else []
    differs = not np.allclose(table["index"], table["relativity"], rtol=0, atol=ROUNDING)
    means += ["index", "relativity"] if differs else ["relativity"]
    totals = {name: table[name].sum() for name in counts}
    totals |= {name: np.average(table[name], weights=table["exposure"]) for name in means}
    totals |= {"lowest_index": table["lowest_index"].min(), "territory": "All"}
    totals |= {"highest_index": table["highest_index"].max()}
    shown = table.filter(["territory", "name", *counts, "lowest_index", "highest_index", *means])
    which = f" in {study.base_coverage}" if len(study.coverages) > 1 else ""
    when = study.base_period or "all the data"
    by_premium, relativity = plan.book.mean_factor(plan.factors, plan.territory), ""
    if not differs:
        relativity = " A relativity is the territory's mean index."
    elif np.allclose(table["relativity"], by_premium, rtol=0, atol=ROUNDING):
        relativity = " A relativity is the mean, by premium, of the factors charged there."
    combined = ", over all coverages" * (len(study.coverages) > 1)
    overlap = " These ranges overlap, so an index alone does not place a unit." * _overlap(table)
    claims = "; claims are those of the whole study" * study.has_claims
    caption = (
        f"Exposure is that{which} for {when}{claims}. Lowest and "
        f"highest are the indices of single units{combined}.{overlap} Means are weighted by "
        f"exposure.{relativity}"
    )
    return Exhibit.of(
        "Territories",
        "Territories and their relativities",
        caption,
        with_total(shown, totals),
        LOOKS,
        ends_in_total=True,
        rank="essential",
    )


def _overlap(table: pd.DataFrame) -> bool:
    """Whether any two territories' ranges of the index overlap, whatever their numbers."""
    lowest, highest = table.sort_values("lowest_index")[["lowest_index", "highest_index"]].T.values
    return bool((lowest[1:] < highest[:-1] - ROUNDING).any())


def both_ends(table: pd.DataFrame, by: str) -> pd.DataFrame:
    ranked = table.dropna(subset=by).sort_values(by, ascending=False, kind="stable")
    if len(ranked) <= 2 * _EXTREMES:
        return ranked
    return pd.concat([ranked.head(_EXTREMES), ranked.tail(_EXTREMES)])


def _extreme_units(plan: Plan) -> Exhibit:
    amount = "claims" if plan.index.study.has_claims else "losses"
    columns = ["territory", "exposure", amount, "observed_index", "credibility", "index"]
    interval = [name for name in ("index_low", "index_high") if name in plan.units]
    caption = (
        "The observed index is the unit's own record, and credibility the weight given to it. "
        "An index of 1 is the average."
    )
    if interval:
        caption += " Low and high bound a 90% interval."
    units = with_unit_names(plan.index.study, plan.units[columns + interval])
    table = both_ends(units[units["exposure"] > 0], "index")
    title = "The insured units with the highest and lowest indices"
    return Exhibit.of("Extreme units", title, caption, table, LOOKS)


def homogeneity_section(plan: Plan) -> Section:
    within = format_cell(plan.statistics["within_share"], "percent")
    several = len(plan.index.study.coverages) > 1
    subject = "combined index" if several else "index"
    if not plan.groups_whole_index:
        subject = "grouped index"
    paragraph = (
        "The units in a territory share its factors, so they should be alike. Of the variance of "
        f"the {subject} between units, {within} is left within territories. That figure is "
        f"weighted by exposure and ignores rules{' and the gaps in each coverage' * several}; the "
        "section on territories gives what is lost in the factors charged. Conger's measures "
        "judge likeness in nine ways. Lower is better for each; they serve to compare plans on "
        "the same data, and have no pass mark."
    )
    rows = [(words.format(subject), plan.statistics[k]) for k, (words, _) in _STATISTICS.items()]
    statistics = Exhibit.of(
        "Statistics",
        "The plan in figures",
        "Means are weighted by exposure.",
        pd.DataFrame(rows, columns=["Statistic", "Value"]),
        row_styles=[style for _, style in _STATISTICS.values()],
    )
    measures = Exhibit.of(
        "Homogeneity",
        "Conger's measures of homogeneity",
        "Differences are between a unit and its territory, weighted by exposure (Conger 1987, "
        "Appendix B). A unit with no experience is left out of the measures on it, and one with "
        "no losses out of the relative ones.",
        plan.homogeneity.reset_index(),
        {
            "measure": ("Measure", "text"),
            "description": ("Description", "text"),
            "value": ("Value", "general"),
            "units_left_out": ("Units left out", "whole"),
        },
    )
    return Section("homogeneity", "Homogeneity", [paragraph], [statistics, measures])
