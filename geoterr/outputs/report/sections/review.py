"""The report's sections on a yearly review: which units move, and what policyholders will see."""

import pandas as pd

from geoterr.errors import counted
from geoterr.outputs.report.sections.exhibits import Exhibit, Looks, Section, with_total
from geoterr.outputs.report.sections.words import (
    LOOKS,
    share_in_words,
    with_territory_names,
    with_unit_names,
)
from geoterr.rating.impact import Impact
from geoterr.territories.plan import Plan

_PREMIUMS: Looks = {
    **LOOKS,
    "policies": ("Policies", "whole"),
    "current": ("Current premium", "whole"),
    "proposed": ("Proposed premium", "whole"),
    "amount": ("Change in premium", "whole"),
    "mean": ("Mean change", "change"),
    "lowest": ("Lowest change", "change"),
    "highest": ("Highest change", "change"),
}
_FIRST_MOVES = 20


def moves_section(plan: Plan) -> Section | None:
    if (moves := plan.moves).empty:
        return None
    exposure, fits = plan.index.units["exposure"], moves["worth"] > 0
    paragraph = (
        f"The review moves {counted(len(moves), 'unit')}, with "
        f"{share_in_words(moves['exposure'].sum() / exposure.sum())} of the exposure. For "
        f"{fits.sum():,} of them the new territory's factors are nearer the unit's own index."
    )
    if not fits.all():
        paragraph += " The others move to meet a rule, to keep a shape, or with their neighbors."
    caption = (
        "Worth is how much more of the index's variance the plan would lose if that unit alone "
        "went back, with the factors as they are. So the figures need not add up to the whole "
        "gain. Indices and factors are on an average of 1."
    )
    looks: Looks = {
        **LOOKS,
        "from": ("From", "label"),
        "to": ("To", "label"),
        "worth": ("Worth, in %", "index"),
        "reason": ("Reason", "text"),
    }
    table = with_unit_names(plan.index.study, moves.assign(worth=100 * moves["worth"]))
    exhibits = [Exhibit.of("Moves", "Every move, with its reason and worth", caption, table, looks)]
    if not exhibits[0].is_printed:
        title = f"The {_FIRST_MOVES} moves that are worth most"
        exhibits.insert(0, Exhibit.of("Best moves", title, caption, table[:_FIRST_MOVES], looks))
    return Section("moves", "Moves between territories", [paragraph], exhibits)


def impact_section(plan: Plan, impact: Impact) -> Section:
    method = (
        "Each policy's premium for each coverage is scaled by its unit's new factor over its old. "
        "Each row of the policy file counts as one policy."
    )
    if plan.revision is not None and plan.revision.other_factors is not None:
        method += (
            " A policy whose id has no polygon is shown under the unit that it is rated as. It "
            "changes from its own old factor, where that is known, and so may pass the caps."
        )
    bands, units = impact.bands, impact.units
    shares = bands[["policies", "current"]] / bands[["policies", "current"]].sum()
    table = bands.join(shares.add_prefix("share_"))[
        ["policies", "share_policies", "current", "share_current", "proposed"]
    ]
    by_band = Exhibit.of(
        "Impact",
        "Policies and premium by size of change",
        "A change exactly on a boundary counts with the smaller ones.",
        with_total(table.reset_index(), {"change": "All", **table.sum()}),
        {
            **_PREMIUMS,
            "change": ("Change", "text"),
            "share_policies": ("Share of policies", "percent"),
            "share_current": ("Share of premium", "percent"),
        },
        ends_in_total=True,
        rank="essential",
    )
    rows = impact.largest.set_index("unit")
    rows = rows[["current", "proposed", "amount", "change"]]
    rows.insert(0, "territory", plan.territory[rows.index].to_numpy())
    largest = Exhibit.of(
        "Largest impacts",
        "The policies with the largest rises and falls",
        "Among policies with the same change, those with the most premium are shown.",
        with_unit_names(plan.index.study, rows),
        {**_PREMIUMS, "change": ("Change", "change")},
    )
    everywhere = _totals(units, pd.Series("All", units.index)).reset_index(names="territory")
    table = _totals(units, plan.territory[units.index].rename("territory"))
    by_territory = Exhibit.of(
        "Impact by territory",
        "Changes for the policies in each new territory",
        "The mean change is that in their total premium.",
        with_total(with_territory_names(plan, table), everywhere.iloc[0].to_dict()),
        _PREMIUMS,
        ends_in_total=True,
    )
    by_unit = Exhibit.of(
        "Impact by unit",
        "Changes for the policies in each unit",
        "The mean change is that in their total premium.",
        with_unit_names(plan.index.study, _totals(units, units.index.to_series())),
        _PREMIUMS,
        rank="workbook",
    )
    exhibits = [by_band, largest, by_territory, by_unit]
    return Section("impact", "Impact on policies", [impact.headline(), method], exhibits)


def _totals(units: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    groups = units.groupby(by)
    table = groups[["policies", "current", "proposed"]].sum()
    table["mean"] = table["proposed"] / table["current"] - 1
    return table.assign(lowest=groups["lowest"].min(), highest=groups["highest"].max())
