"""The report's sections on the method, its fitted parameters, and the events that it found."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.places import place_kind
from geoterr.core.schema import COMPLEMENTS, PARTS, weight_of, working_column
from geoterr.errors import counted
from geoterr.indices.index import Index
from geoterr.outputs.common.columns import PARAMETERS, Style
from geoterr.outputs.report.sections.exhibits import Exhibit, Looks, Section
from geoterr.outputs.report.sections.words import with_unit_names
from geoterr.study.study import part_name

# Events that are printed. The workbook has them all.
_LARGEST_EVENTS = 10
# More would not fit across a printed page.
_MOST_COVERAGES_ACROSS = 6
# Half of the last digit printed.
_UNSEEN = 0.0005
_WORKINGS = {
    "Adjusted": "Adjusted is that record without events, and net of drift.",
    weight_of("own"): "The values that are blended are each followed by their weight.",
    COMPLEMENTS["spatial"].label: (
        "Adjoining units is what the covariates and the other units imply for this one. All "
        "units are fitted at once, and what neighbours share in one period alone is discounted as "
        "weather, so the weights give the blend only approximately."
    ),
    "Blend": "The blend is the lasting level, and is multiplied by what follows it.",
    "Drift": "Drift brings it to the latest period.",
    "Event load": "The event load is the unit's part in the cost of events.",
}
_BY_COUNTY = r"(?:k|s_squared)\["


def method_section(index: Index) -> Section:
    paragraph = f"The index is made by the {index.method.name} method. {index.method.describe()}"
    if not index.study.has_claims:
        paragraph += (
            " This study has losses and no claim counts, so loss cost takes the place of claim "
            "frequency throughout, and there is no separate claim cost."
        )
    parameters = index.parameters
    by_county = parameters["parameter"].str.match(_BY_COUNTY)
    balancing = parameters["parameter"].isin(["balance", "combined_balance"])
    balancing |= parameters["part"] == "index"
    exhibits = [_worked_example(index)]
    for part, rows in parameters[~by_county & ~balancing].groupby("part", sort=False):
        caption = "Standard errors are in brackets." if rows["standard_error"].notna().any() else ""
        if by_county[parameters["part"] == part].any():
            caption += " Each county's own constants are in the workbook."
        title = f"{part_name(index.study, str(part)).capitalize()} parameters"
        exhibits.append(_parameter_exhibit(title, rows, caption.strip()))
    factors = parameters[balancing]
    factors = factors.assign(parameter=factors["parameter"] + " (" + factors["part"] + ")")
    exhibits.append(_balance_exhibit(factors))
    return Section("method", "Method", [paragraph], exhibits, index.notes)


def _parameter_exhibit(title: str, rows: pd.DataFrame, caption: str) -> Exhibit:
    """Parameters down the page and coverages across it, if they are few enough to fit."""
    rows = rows.assign(Parameter=[PARAMETERS.get(name, name) for name in rows["parameter"]])
    coverages = list(rows["coverage"].unique())
    if not 1 < len(coverages) <= _MOST_COVERAGES_ACROSS:
        table = rows[["coverage", "Parameter", "value", "standard_error"]].dropna(axis=1, how="all")
        looks: Looks = {
            "value": ("Value", "general"),
            "standard_error": ("Standard error", "error"),
        }
        return Exhibit.of(title, title, caption, table, looks)
    lines = []
    styles: list[Style] = []
    for name, group in rows.groupby("Parameter", sort=False):
        across = group.set_index("coverage").reindex(coverages)
        lines.append([name, *across["value"]])
        styles.append("general")
        if across["standard_error"].notna().any():
            lines.append(["", *across["standard_error"]])
            styles.append("error")
    table = pd.DataFrame(lines, columns=["Parameter", *coverages])
    kinds: list[Style] = ["general" for _ in coverages]
    return Exhibit(title, title, caption, table, ["text", *kinds], row_styles=styles)


def _balance_exhibit(rows: pd.DataFrame) -> Exhibit:
    caption = "Estimates are divided by these factors so that each index averages 1 by exposure."
    table = rows[["coverage", "parameter", "value"]]
    looks: Looks = {"parameter": ("Factor", "text"), "value": ("Value", "general")}
    return Exhibit.of("Balancing", "Balancing factors", caption, table, looks, rank="workbook")


def _worked_example(index: Index) -> Exhibit:
    """The workings of a unit of middling size, which shows both its own record and the rest."""
    exposure = index.units["exposure"]
    ranked = exposure[exposure > 0].sort_values(kind="stable")
    unit = ranked.index[len(ranked) // 2]
    workings = index.coverages[index.coverages["unit"] == unit]
    lines = []
    for row in workings.to_dict("records"):
        for part in PARTS:
            if working_column(part, "estimate") in row:
                name = part_name(index.study, part).capitalize()
                lines.append({"coverage": row["coverage"], "Part": name, **_worked_line(row, part)})
    table = pd.DataFrame(lines)
    last = ["Blend", "Drift", "Event load", "Estimate", "Net"]
    table = table[[*table.columns.drop(last), *last]].dropna(axis=1, how="all")
    table = table.drop(columns=_idle_steps(table))
    looks: dict[str, tuple[str, Style]] = {name: (name, "index") for name in table.columns[2:]}
    looks |= {weight_of(name): ("Weight", "percent") for name in ("own", *COMPLEMENTS)}
    caption = [
        "Each value is relative to an overall rate of 1. Own is the unit's own record.",
        *(sentence for name, sentence in _WORKINGS.items() if name in table),
        "Net is the estimate net of class mix and balanced to average 1. Multiplied within each "
        "coverage, averaged over coverages and balanced, the net values give this unit an index of "
        f"{index.units['index'][unit]:.3f}.",
    ]
    title = f"The workings for unit {unit}, which has the median exposure"
    return Exhibit.of("Worked example", title, " ".join(caption), table, looks)


def _worked_line(row: Mapping[str, Any], part: str) -> dict[str, Any]:
    def working(name: str) -> Any:
        return row.get(working_column(part, name), np.nan)

    line = {"Own": working("observed"), "Adjusted": working("adjusted")}
    line[weight_of("own")] = working("credibility")
    for name, complement in COMPLEMENTS.items():
        if (weight := working(weight_of(name))) > 0:
            line |= {complement.label: working(name), weight_of(name): weight}
    line |= {"Blend": working("lasting"), "Drift": working("drift")}
    line["Event load"] = working("event_load")
    return line | {"Estimate": working("estimate"), "Net": working("index")}


def _idle_steps(table: pd.DataFrame) -> list[str]:
    """The steps that change no printed figure."""
    unchanged = {"Drift": 1, "Event load": 1, "Blend": table["Estimate"]}
    unchanged["Adjusted"] = table.get("Own", np.nan)
    return [
        name
        for name, value in unchanged.items()
        if name in table and not ((table[name] - value).abs() > _UNSEEN).any()
    ]


def events_section(index: Index) -> Section:
    events, study = index.events.sort_values("share", ascending=False, kind="stable"), index.study
    measure = "losses" if study.has_losses else "claims"
    paragraphs = [
        "An event is a jump in the claims of one place and period that is far beyond chance and "
        "is not treated as lasting, as after a storm, a fire or one very large loss. Left in, it "
        "would set that place's rate for years. Its excess over the usual level is taken out of "
        "the place and shared more widely, so no cost is dropped. Claims alone cannot tell its "
        "cause.",
        f"This study has {counted(len(events), 'event')}, in "
        f"{counted(events['units'].explode().nunique(), 'unit')}.",
    ]
    if events["coverage"].nunique() > 1:
        paragraphs[1] += " One that struck several coverages is counted in each."
    if len(study.periods) == 1:
        paragraphs[1] += " With one period, an event cannot be told from a lasting level."
    table = with_unit_names(study, events.set_index("unit"))
    counties = [name for name in study.units if place_kind(str(name)) == "county"]
    if counties and "name" not in table:
        table["county"] = study.units[counties[0]].astype("string")[table["unit"]].tolist()
    table = table.assign(count=table["units"].map(len), kind=table["kind"].str.capitalize())
    shown = ["unit", "name", "county", "count", "period", "coverage", "kind"]
    shown += ["claims", "usual_claims"] * study.has_claims
    shown += ["excess_losses"] * study.has_losses + ["share", "treatment"]
    looks: Looks = {
        "unit": ("Worst-hit unit", "text"),
        "name": ("Name", "text"),
        "county": ("County", "text"),
        "count": ("Units hit", "whole"),
        "period": ("Period", "text"),
        "kind": ("Kind", "text"),
        "usual_claims": ("Usual claims", "tenths"),
        "excess_losses": ("Excess losses", "whole"),
        "share": (f"Share of {measure}", "percent"),
        "treatment": ("The excess was", "text"),
        "units": ("Units", "text"),
    }
    caption = f"The share is the excess over all of that coverage's {measure} in the study."
    largest = table.filter(shown).head(_LARGEST_EVENTS)
    title = "The largest events" if len(largest) < len(table) else "The events"
    every = table.filter(shown).assign(units=table["units"].map(", ".join))
    exhibits = [
        Exhibit.of("Events", title, caption, largest, looks),
        Exhibit.of(
            "All events", "Every event, with its units", caption, every, looks, rank="detail"
        ),
    ]
    return Section("events", "Events", paragraphs, exhibits)
