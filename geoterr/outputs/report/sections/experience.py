"""The report's sections that hold the plan against the claims: by territory, place and who pays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoterr.core.arrays import CONFIDENCE
from geoterr.core.schema import PARTS, working_column
from geoterr.errors import counted, listing
from geoterr.evaluation.hot_spots import clusters, plan_spots
from geoterr.evaluation.who_pays import NOT_KNOWN, Incidence
from geoterr.indices.diagnosis import spots_in_words
from geoterr.outputs.common.columns import Style, style_of
from geoterr.outputs.report.sections.exhibits import (
    MOST_ACROSS,
    Chart,
    Exhibit,
    Looks,
    Section,
    format_cell,
)
from geoterr.outputs.report.sections.words import (
    LOOKS,
    against,
    share_in_words,
    territory_called,
    titled,
    with_territory_names,
    with_unit_names,
)
from geoterr.territories.descriptions import describe_places
from geoterr.territories.factors.actuals import Actuals
from geoterr.territories.plan import Plan

# A smaller drift would not show in a ratio printed to two decimals.
_SEEN_DRIFT = 0.01
# Hot and cold spots that are printed. The workbook has every unit of them all.
_LARGEST_SPOTS = 15
_SHOWN = ["factor", "claims", "actual", "expected", "ratio", "low", "high"]
_RATIO: Looks = {**LOOKS, "ratio": ("Actual over expected", "index")}
_INTERVAL = f"Low and high bound a {CONFIDENCE:.0%} interval for the ratio."
_DOTS = {"value": f"Actual over expected, with {CONFIDENCE:.0%} interval"}


def actuals_section(plan: Plan, actuals: Actuals) -> Section:
    study = plan.index.study
    amount, yearly = _amount(plan), study.dated and len(actuals.years) > 1
    opening = (
        f"Expected {amount} are what the selected factors imply, given each unit's exposure and "
        "class mix, scaled to the total of each coverage and period (after Weibel and Walsh). A "
        f"ratio above 1 means that a territory had more {amount} than it is charged for. The "
        "intervals allow for chance in claims"
        + (", and for the swings seen from period to period." if len(actuals.years) > 1 else ".")
    )
    caution = (
        "The plan was made from these same claims, so this shows how it fits and not how it "
        "predicts. Blending tempers each unit's own record, so ratios tend to lie above 1 in the "
        "most expensive territories and below 1 in the cheapest. Actual figures include any events."
    )
    if not np.allclose(plan.factors, plan.indicated):
        caution += (
            " Where a rule or a selection holds a factor from the indicated one, it shows here."
        )
    by_coverage = actuals.by(plan.territory, coverage=True)
    rows = by_coverage.assign(factor=plan.factors.stack()).sort_index(level="coverage")
    if len(study.coverages) > 1:
        exhibits = [
            _ratios(plan, "Actual", "territory", actuals.by(plan.territory)),
            _ratios(plan, "Actual by coverage", "territory and coverage", rows),
        ]
    else:
        exhibits = [_ratios(plan, "Actual", "territory", rows)]
    latest = ""
    if yearly:
        by_year = actuals.by(plan.territory, year=True)
        exhibits.append(_across_years(plan, by_year["ratio"].unstack()[actuals.years]))
        cells = actuals.by(plan.territory, coverage=True, year=True)
        latest = _latest_year(plan, cells.xs(actuals.years[-1], level="year"), actuals.years[-1])
        keys = "territory, coverage and year" if len(study.coverages) > 1 else "territory and year"
        exhibits.append(_ratios(plan, "Actual in detail", keys, cells, "detail"))
    panels = {
        titled("Actual over expected", str(name)): rows.droplevel("coverage")
        for name, rows in by_coverage.rename(columns={"ratio": "value"}).groupby("coverage")
    }
    caption = f"An interval that crosses the line at 1 is consistent with the {amount} expected."
    paragraphs = [opening, _misses(plan, by_coverage), latest, caution]
    chart = Chart(panels, _DOTS, "Territory", caption)
    return Section("actual", "Actual against expected", paragraphs, exhibits, charts=[chart])


def _amount(plan: Plan) -> str:
    return "losses" if plan.index.study.has_losses else "claims"


def _misses(plan: Plan, table: pd.DataFrame) -> str:
    table = table.dropna(subset=["low", "high"])
    if len(plan.table) == 1 or table.empty:
        return ""
    # Where a territory holds all of a coverage, its ratio is 1 but for rounding.
    beyond = np.maximum(table["low"], 1 / table["high"]).round(9)
    missed, several = int((beyond > 1).sum()), len(plan.index.study.coverages) > 1
    sentence = (
        f"Of the {len(table):,} intervals by territory{' and coverage' * several}, "
        f"{missed or 'none'} {'excludes' if missed < 2 else 'exclude'} 1. If every factor were "
        f"right, chance alone would put about one in {1 / (1 - CONFIDENCE):.0f} outside."
    )
    if not missed:
        return sentence
    territory, coverage = table.index[beyond.argmax()]
    row = table.iloc[beyond.argmax()]
    return (
        f"{sentence} The clearest is {f'{coverage} in ' * several}"
        f"{territory_called(plan, territory)}, at {row['ratio']:.2f} ({row['low']:.2f} to "
        f"{row['high']:.2f})."
    )


def _latest_year(plan: Plan, table: pd.DataFrame, year: str) -> str:
    """Factors that follow a drift are not meant to match the earlier years."""
    drift = plan.index.coverages.filter([working_column(part, "drift") for part in PARTS])
    if len(plan.table) == 1 or not ((drift - 1).abs() > _SEEN_DRIFT).any(axis=None):
        return ""
    table = table.dropna(subset=["low", "high"]).round(9)
    missed = ((table["low"] > 1) | (table["high"] < 1)).sum()
    return (
        "The factors rate the latest level, so where a place has drifted they are not meant to "
        f"match its earlier years. For {year} alone, {missed or 'none'} of the {len(table):,} "
        f"intervals {'excludes' if missed < 2 else 'exclude'} 1."
    )


def _ratios(plan: Plan, sheet: str, keys: str, table: pd.DataFrame, rank: str = "usual") -> Exhibit:
    amount, style = _amount(plan), style_of(table["expected"].rename("losses"))
    shown = table.filter(_SHOWN)
    if not plan.index.study.has_severity:
        shown = shown.drop(columns="claims")
    looks: Looks = {
        **_RATIO,
        "factor": ("Selected factor", "index"),
        "year": ("Year", "text"),
        "actual": (f"Actual {amount}", style),
        "expected": (f"Expected {amount}", style),
    }
    title, rows = f"Actual against expected, by {keys}", with_territory_names(plan, shown)
    return Exhibit.of(sheet, title, _INTERVAL, rows, looks, rank=rank)


def _across_years(plan: Plan, ratios: pd.DataFrame) -> Exhibit:
    latest = ratios.iloc[:, -MOST_ACROSS:]
    caption = (
        "Every year is held against the same factors, so a steady rise or fall along a row shows "
        "drift. The next table has the intervals."
    )
    if latest.shape != ratios.shape:
        caption += " It also has the earlier years."
    looks: dict[str, tuple[str, Style]] = {year: (year, "hundredths") for year in latest}
    table = with_territory_names(plan, latest)
    title = "Actual over expected in each year"
    return Exhibit.of("Actual by year", title, caption, table, {**LOOKS, **looks})


def hot_spot_section(plan: Plan, actuals: Actuals) -> Section:
    study, units, amount = plan.index.study, plan_spots(plan, actuals), _amount(plan)
    paragraphs = [
        f"A territory can pay its way as a whole and still be wrong in parts. Each unit's {amount} "
        "are held against what the plan charges it, with any transition factor, and allowing for "
        "its size. A unit is hot or cold if its neighbours are off the same way, by more than "
        "chance would explain (Anselin's local Moran test).",
        spots_in_words(units, study),
    ]
    if (cluster := clusters(plan)).empty:
        return Section("hot-spots", "Hot spots", paragraphs)
    if len(plan.index.events):
        paragraphs[1] += " Exceptional events are left in, and one can make a hot spot."
    found = units.loc[cluster.index].assign(territory=plan.territory)
    found["kind"] = found["hot_spot"].str.capitalize()
    size = (found["actual"] - found["expected"]).groupby(cluster).sum().abs()
    found["spot"] = cluster.map(size.rank(method="first", ascending=False).astype(int))
    groups = found.groupby("spot")
    table = groups.agg(
        kind=("kind", "first"),
        units=("kind", "size"),
        actual=("actual", "sum"),
        expected=("expected", "sum"),
    ).head(_LARGEST_SPOTS)
    others = found["spot"].reindex(units.index, fill_value=0)
    table.insert(1, "where", describe_places(study, others.where(others <= len(table), 0)))
    table.insert(2, "within", groups["territory"].agg(lambda own: listing(sorted(set(own)), 3)))
    style = style_of(found["expected"].rename("losses"))
    looks: Looks = {
        **_RATIO,
        "spot": ("Spot", "label"),
        "kind": ("Kind", "text"),
        "where": ("Where", "text"),
        "within": ("Territories", "text"),
        "actual": (f"Actual {amount}", style),
        "expected": (f"Expected {amount}", style),
        "z": ("z", "tenths"),
        "p_value": ("Neighbours' p-value", "p"),
    }
    caption = (
        "Adjoining units of one kind make one spot, and those with the largest gap come first. "
        "They were picked for standing out, so their ratios overstate the change that is needed."
    )
    title = "Hot and cold spots"
    if groups.ngroups > len(table):
        title = f"The {len(table)} largest of {groups.ngroups:,} hot and cold spots"
    table["ratio"] = table["actual"] / table["expected"]
    shown = ["spot", "kind", "territory", "actual", "expected", "z", "p_value"]
    every = with_unit_names(study, found.sort_values("spot", kind="stable")[shown])
    exhibits = [
        Exhibit.of("Hot spots", title, caption, table.reset_index(), looks),
        Exhibit.of("Hot spot units", "The units in each spot", "", every, looks, rank="detail"),
    ]
    return Section("hot-spots", "Hot spots", paragraphs, exhibits)


def who_pays_section(plan: Plan, found: Sequence[Incidence]) -> Section:
    paragraphs = [
        "Units are sorted by each measure below and put in groups of about equal exposure, or in "
        "their own categories. The mean factor shows what a group is charged for where it is, "
        f"against an average of 1. Actual over expected shows whether its {_amount(plan)} bear "
        f"that out: below 1, it pays more for the same {_amount(plan)} than the book as a whole.",
        "The measures describe places, and not the people insured in them. The factors were "
        "fitted to these same claims. The figures show association and not cause, and no legal "
        "conclusion is drawn from them.",
    ]
    exhibits = [_incidence(number, each) for number, each in enumerate(found, 1)]
    points = [_incidence_in_words(plan, each) for each in found]
    return Section("who-pays", "Who pays", paragraphs, exhibits, points=points)


def _incidence(number: int, found: Incidence) -> Exhibit:
    table = found.table.rename_axis("group").reset_index()
    if found.ranked:
        last = len(found.known) - 1
        table.loc[[0, last], "group"] += pd.Series({0: ", lowest", last: ", highest"})
    value = _style_for(found.known.filter(["lowest", "highest"]).to_numpy(float))
    looks: Looks = {
        "group": ("Group", "text"),
        "lowest": ("From", value),
        "highest": ("To", value),
        "units": ("Units", "whole"),
        "share": LOOKS["share"],
        "factor": ("Mean factor", "index"),
        "factor_error": ("Standard error", "index"),
        "rate_change": ("Rate change", "change"),
        "rate_change_error": ("Standard error", "percent"),
        **{name: _RATIO[name] for name in ("ratio", "low", "high")},
    }
    caption = (
        "Means are by premium, and are exact for this book. Their standard errors show how far "
        f"they depend on a few parts of the map, and are blank for a group in one part. "
        f"{_INTERVAL}"
    )
    title = f"Who pays, by {found.name}"
    return Exhibit.of(f"Who pays {number}", title, caption, table.filter(looks), looks)


def _style_for(values: np.ndarray) -> Style:
    if not (values % 1).any() or np.median(np.abs(values)) >= 100:
        return "whole"
    return "general"


def _incidence_in_words(plan: Plan, found: Incidence) -> str:
    known = found.known.dropna(subset="factor")
    if len(known) < 2:
        return f"By {found.name}: too few groups have any premium to compare."
    if found.ranked:
        low, high = known.index[0], known.index[-1]
        bottom, top = "the lowest group", "the highest group"
    else:
        low, high = known["factor"].idxmin(), known["factor"].idxmax()
        bottom, top = f"“{low}”", f"“{high}”"
    gap = against(known["factor"][high] / known["factor"][low], f"that of {bottom}")
    sentences = [f"By {found.name}: the mean factor of {top} is {gap}."]
    if "rate_change" in known and known["rate_change"][[low, high]].notna().all():
        first, second = (format_cell(known["rate_change"][end], "change") for end in (high, low))
        sentences.append(f"Its rates change by {first}, against {second}.")
    if contrast := found.contrast:
        reading = "which chance alone could explain"
        if not contrast.low <= 1 <= contrast.high:
            paid = "less" if contrast.ratio > 1 else "more"
            reading = f"so it pays {paid} than that group does for the same {_amount(plan)}"
        sentences.append(
            f"Its {_amount(plan)} for each unit of premium are {contrast.ratio:.2f} times those of "
            f"{bottom} ({CONFIDENCE:.0%} interval {contrast.low:.2f} to {contrast.high:.2f}), "
            f"{reading}."
        )
    missed = int(((known["low"] > 1) | (known["high"] < 1)).sum())
    sentences.append(
        f"The interval for actual over expected excludes 1 in {missed} of the {len(known)} groups."
        if missed
        else "Every group's interval for actual over expected includes 1."
    )
    if NOT_KNOWN in found.table.index:
        units, share = found.table["units"][NOT_KNOWN], found.table["share"][NOT_KNOWN]
        sentences.append(
            f"The measure is not known for {counted(int(units), 'unit')}, with "
            f"{share_in_words(share)} of the exposure."
        )
    return " ".join(sentences)
