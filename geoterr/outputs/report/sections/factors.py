"""The report's section on the factors: indicated, selected and current."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.errors import counted
from geoterr.outputs.common.columns import Style
from geoterr.outputs.report.sections.exhibits import (
    MOST_ACROSS,
    ROUNDING,
    Chart,
    Exhibit,
    Looks,
    Section,
)
from geoterr.outputs.report.sections.words import (
    LOOKS,
    joined,
    share_in_words,
    territory_called,
    titled,
    with_territory_names,
    with_unit_names,
)
from geoterr.territories.factors.tables import FAR, find_territory, gaps_from_index, in_transition
from geoterr.territories.plan import Plan

_LISTED_UNITS = 10
_FACTORS: Looks = {
    **LOOKS,
    "value": ("Indicated", "index"),
    "factor": ("Selected", "index"),
    "current": ("Current", "index"),
    "change": ("Selected over current", "change"),
}


def factor_section(plan: Plan, wanted: int | str | None) -> Section:
    base = None if wanted is None else find_territory(wanted, plan.table.index, plan.names)
    table = _factor_table(plan, base)
    differs = not np.allclose(table["factor"], table["value"], rtol=0, atol=ROUNDING)
    opening = (
        "The indicated factor is the mean index of a territory's units for a coverage, by "
        "exposure. The selected factor is the one charged"
    )
    opening += "." if differs else ", and in this plan the two are the same."
    caption = (
        "Low and high bound an approximate 90% interval for the indicated factor, which takes the "
        "borders as given."
    )
    marks = {"value": "Indicated, with 90% interval"} | ({"factor": "Selected"} if differs else {})
    if "current" in table:
        marks["current"] = "Current"
        caption += " Current is the mean factor in force, by premium, for the territory's units. "
        each = plan.revision is not None and plan.revision.each_coverage
        caption += "Caps on change bind a unit's total premium, and not each factor." * (not each)
    if in_transition(plan).any():
        caption += " Selected factors are before any unit's transition factor."
    shown = ""
    if base is not None:
        called = territory_called(plan, base)
        shown = f"Factors in this section are divided by those of {called}, the base."
    by_coverage = table.reset_index("coverage").sort_values("coverage", kind="stable")
    detail = Exhibit.of(
        "Factor detail",
        "Indicated, selected and current factors"
        if "current" in table
        else "Indicated and selected factors",
        f"{caption} {shown}".strip(),
        with_territory_names(plan, by_coverage),
        _FACTORS,
    )
    panels = {titled("Factors", str(name)): rows for name, rows in by_coverage.groupby("coverage")}
    chart = Chart(panels, marks, "Territory", "A factor multiplies the coverage's base rate.")
    far, selected = plan.far_from_index, table["factor"].unstack()
    exhibits = [_selected(plan, selected, shown, detail), detail, *_far_units(plan, far)]
    paragraphs = [f"{opening} {shown}".strip(), _far_in_words(plan, far)]
    return Section("factors", "Factors", paragraphs, exhibits, charts=[chart])


def _factor_table(plan: Plan, base: int | None) -> pd.DataFrame:
    names = {"indicated": "value", "indicated_low": "low", "indicated_high": "high"}
    table = plan.factor_table(base).rename(columns=names)
    table = table[["exposure", *names.values(), "factor"]]
    if plan.revision is None or plan.revision.derived or plan.revision.current_factors is None:
        return table
    given = plan.revision.current_factors
    # A territory with no premium takes the plain mean.
    weights = (plan.book.weights + ROUNDING).where(given.notna())
    current = (weights * given).groupby(plan.territory).sum() / weights.groupby(
        plan.territory
    ).sum()
    if base is not None:
        return table.assign(current=(current / current.loc[base]).stack())
    table = table.assign(current=current.stack())
    return table.assign(change=table["factor"] / table["current"] - 1)


def _selected(plan: Plan, factors: pd.DataFrame, caption: str, detail: Exhibit) -> Exhibit:
    """The factors alone, with coverages across the page, printed if the detail is too long."""
    first = with_territory_names(plan, factors[[]])
    table = pd.concat([first, factors.reset_index(drop=True)], axis=1)
    headings = [LOOKS[name][0] for name in first]
    headings += ["Factor" if name == "all" else name for name in factors]
    styles: list[Style] = [LOOKS[name][1] for name in first]
    styles += ["index" for _ in factors]
    needed = not detail.is_printed and factors.shape[1] <= MOST_ACROSS
    table = table.set_axis(headings, axis=1)
    exhibit = Exhibit("Factors", "Selected factors", caption, table, styles)
    return replace(exhibit, rank="essential" if needed else "workbook")


def _far_in_words(plan: Plan, far: pd.DataFrame) -> str:
    several = len(plan.index.study.coverages) > 1
    if far.empty:
        where = " in any coverage" * several
        return f"No unit is charged more than {FAR:.0%} above or below its own index{where}."
    beyond, exposure = gaps_from_index(plan).abs() > FAR, plan.book.exposure
    shares = ((exposure * beyond).sum() / exposure.sum())[beyond.columns[beyond.any()]].fillna(0.0)
    held = [
        f"{share_in_words(share)} of the exposure{f' in {name}' * several}"
        for name, share in shares.sort_values(ascending=False, kind="stable").items()
    ]
    above = int((far["difference"] > 0).sum())
    sides = {"above": above, "below": len(far) - above}
    counts = " and ".join(f"{counted(n, 'unit')} charged {side}" for side, n in sides.items() if n)
    gap = (
        f"A unit may be charged far from its own index. The gap is more than {FAR:.0%} for "
        f"{joined(held)}"
    )
    if several:
        return f"{gap}. Taking each unit in the coverage furthest off, that is {counts} it."
    return f"{gap}: {counts} it."


def _far_units(plan: Plan, far: pd.DataFrame) -> list[Exhibit]:
    if far.empty:
        return []
    caption = "The last column is the unit's premium over what its own index calls for, less 1."
    if len(plan.index.study.coverages) > 1:
        cells = pd.MultiIndex.from_arrays([far.index, far["coverage"]])
        own = {"exposure": plan.book.exposure, "index": plan.book.index}
        table = far[["territory", "coverage"]].assign(
            **{name: values.stack().reindex(cells).to_numpy() for name, values in own.items()}
        )
        caption += " Each row is for the coverage in which the unit is furthest off."
    else:
        table = far[["territory", "exposure"]].join(plan.units[["credibility", "index"]])
    table = with_unit_names(plan.index.study, table.assign(difference=far["difference"]))
    looks: Looks = {**LOOKS, "difference": ("Charged over index", "change")}
    title = f"Units charged more than {FAR:.0%} from their own index"
    if len(table) <= _LISTED_UNITS:
        return [Exhibit.of("Far from index", title, caption, table, looks)]
    furthest = table.head(_LISTED_UNITS)
    return [
        Exhibit.of(
            "Furthest", "The units charged furthest from their index", caption, furthest, looks
        ),
        Exhibit.of("Far from index", title, caption, table, looks, rank="detail"),
    ]
