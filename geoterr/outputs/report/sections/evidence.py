"""The report's sections on the data, the diagnostics and any comparison of methods."""

import pandas as pd

from geoterr.core.schema import AMOUNTS
from geoterr.errors import counted, listing
from geoterr.evaluation.methods import Comparison
from geoterr.indices.index import Index
from geoterr.outputs.common.columns import Style
from geoterr.outputs.common.wording import for_readers
from geoterr.outputs.report.sections.exhibits import Exhibit, Looks, Section
from geoterr.outputs.report.sections.words import scope
from geoterr.study.study import Study

_NO_POLYGON = "no polygon, so left out unless a crosswalk assigned it"
_SCORES: Looks = {
    "method": ("Method", "text"),
    "behind_best": ("Behind the best", "tenths"),
    "standard_error": ("Standard error", "tenths"),
    "p_value": ("p-value", "p"),
    "slope": ("Slope", "hundredths"),
    "loss_deviance": ("Loss deviance", "tenths"),
    "deviance": ("Frequency deviance", "tenths"),
    "severity_deviance": ("Severity deviance", "tenths"),
    "mean_absolute_deviation": ("Mean absolute deviation", "percent"),
    "gini": ("Gini", "index"),
    "lift": ("Lift", "index"),
}
_TESTS: Looks = {
    "variable": ("Variable", "text"),
    "moran_i": ("Moran's I", "index"),
    "expected": ("Expected by chance", "index"),
    "z": ("z", "tenths"),
    "test": ("Test", "text"),
    "statistic": ("Statistic", "tenths"),
    "p_value": ("p-value", "p"),
}


def data_section(study: Study) -> Section:
    lines = study.reconciliation.rename_axis("fate").reset_index()
    fate = (
        "Every row was used as it was read."
        if len(lines) == 2
        else "The reconciliation accounts for each row that was left out, merged or changed."
    )
    matched = study.experience["unit"].nunique()
    reach = "all" if matched == len(study.units) else f"{matched:,} of the"
    paragraph = (
        f"The data holds {counted(int(lines['rows'].iloc[0]), 'row')} of experience{scope(study)}, "
        f"matched by id to {reach} {counted(len(study.units), 'unit')}. {fate}"
    )
    reconciliation = Exhibit.of(
        "Reconciliation",
        "From the data read to the data used",
        "Exposure is summed over all coverages and periods here, so a car may count many times.",
        lines.assign(fate=lines["fate"].str.capitalize()).filter(["fate", "rows", *AMOUNTS]),
        {"fate": ("Step", "text"), "rows": ("Rows", "whole")},
        ends_in_total=True,
    )
    exhibits = [reconciliation, _coverages(study)]
    if len(study.findings):
        exhibits.append(_findings(study))
    notes = [note for note in study.notes if not note.finding]
    return Section("data", "Data", [paragraph], exhibits, [*notes, *study.contiguity.notes])


def _coverages(study: Study) -> Exhibit:
    amounts = [name for name in AMOUNTS if name in study.experience]
    groups = study.experience.groupby("coverage")
    table = groups[amounts].sum()
    table.insert(0, "units", groups["unit"].nunique())
    caption = "Pure premium is losses for each unit of exposure."
    if study.has_claims:
        table["Frequency"] = table["claims"] / table["exposure"]
        caption = "Frequency is claims for each unit of exposure."
    if study.has_severity:
        table["Severity"] = table["losses"] / table["claims"].where(table["claims"] > 0)
        caption += " Severity is the mean cost of a claim, and pure premium the product of the two."
    if study.has_losses:
        table["Pure premium"] = table["losses"] / table["exposure"]
    rates = {
        name: (name, _style_for_rates(table[name])) for name in table.columns[len(amounts) + 1 :]
    }
    title = "The data used, by coverage"
    return Exhibit.of("Coverages", title, caption, table.reset_index(), rates)


def _style_for_rates(values: pd.Series) -> Style:
    """One number of decimals for a whole column, enough for about three figures of its least."""
    least = values[values > 0].min()
    if least >= 1:
        return "whole" if least >= 300 else "hundredths"
    return "fine" if least >= 0.001 else "general"


def _findings(study: Study) -> Exhibit:
    found = study.findings
    # What became of an id with no polygon differs from row to row, so those count as one kind.
    noted = found["finding"].isin([note.finding for note in study.notes])
    kinds = found["finding"].where(
        noted | (study.units.index.get_indexer(found["unit"]) >= 0), _NO_POLYGON
    )
    groups = found["unit"].groupby(kinds)
    table = pd.DataFrame({"units": groups.size(), "Examples": groups.agg(listing, 3)})
    table = table.sort_values("units", ascending=False, kind="stable")
    table.index = pd.Index(
        [kind[:1].upper() + kind[1:] for kind in map(for_readers, table.index)], name="Finding"
    )
    caption = "The workbook lists every unit behind these findings."
    return Exhibit.of("Findings", "What the checks found", caption, table.reset_index())


def diagnostics_section(index: Index) -> Section:
    diagnosis = index.diagnosis
    opening = (
        "These tests ask whether neighbouring units are more alike than chance would make them. "
        "A pattern in the claim rates shows that place matters. A residual is a unit's own rate "
        "less what a model expects there, and residuals that are alike in neighbours show "
        "geography that the model has missed."
    )
    moran = (
        "I is near 0 with no pattern, rises towards 1 as neighbours grow alike, and is negative "
        "where they are unlike. A p-value under 0.05 is the usual sign of more than chance, in "
        "either direction."
    )
    lagrange = (
        "Lag tests whether a unit's rate follows its neighbours' rates, and error whether "
        "neighbours share causes that the model lacks. A robust test allows for the other."
    )
    tests = [
        Exhibit.of("Moran", "Moran's I", moran, diagnosis.moran, _TESTS),
        Exhibit.of(
            "Lagrange",
            "Lagrange-multiplier tests",
            lagrange,
            diagnosis.lagrange,
            _TESTS,
            rank="detail",
        ),
    ]
    exhibits = [exhibit for exhibit in tests if len(exhibit.table)]
    return Section("diagnostics", "Diagnostics", [opening], exhibits, points=diagnosis.reading)


def comparison_section(comparison: Comparison) -> Section:
    table = comparison.table.reset_index().dropna(axis=1, how="all")
    measure = "frequency" if "deviance" in table else "loss cost"
    order = dict.fromkeys(["method", comparison.score, *_SCORES])
    scores = Exhibit.of(
        "Comparison",
        "Scores on held-out claims",
        f"Methods are ranked by {_SCORES[comparison.score][0].lower()}; the gap to the best, its "
        "standard error and its p-value are in that score. Lower is better for the deviances and "
        "the deviation, and higher for Gini and lift. The slope of actual on predicted should be "
        "1: below that, a method overstates the differences between places. Lift is the observed "
        f"{measure} in the tenth predicted worst, over that in the tenth predicted best.",
        table.filter(order),
        _SCORES,
    )
    opening = (
        "Each method was fitted to part of the data and scored on claims that it had not seen, "
        "which tests how well it predicts and not how closely it fits."
    )
    paragraphs = [opening, comparison.verdict]
    return Section("comparison", "Comparison of methods", paragraphs, [scores], comparison.notes)
