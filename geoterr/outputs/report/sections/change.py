"""The report's section on the change from the plan in force."""

import numpy as np
import pandas as pd

from geoterr.errors import InputError, counted, listing
from geoterr.outputs.common.result_tables import change_table
from geoterr.outputs.report.sections.exhibits import ROUNDING, Exhibit, Section, with_total
from geoterr.outputs.report.sections.plan import both_ends
from geoterr.outputs.report.sections.words import (
    LOOKS,
    share_in_words,
    with_territory_names,
    with_unit_names,
)
from geoterr.territories.changes import Revision
from geoterr.territories.factors.tables import in_transition, premium_in_both
from geoterr.territories.plan import Plan

_NO_PATH = "The path of later revisions could not be worked out under the plan's rules."


def change_section(plan: Plan, revision: Revision) -> Section:
    paragraphs = [
        "A unit's rate change is the change in its premium over all coverages, for the same "
        "insured risks. A rate can change because the unit moves to another territory, or because "
        "its territory's factors do."
    ]
    for ids, fate in (
        (revision.new_units, "New since the plan in force, and so with no rate change"),
        (revision.gone_units, "In the plan in force but not in this study"),
    ):
        if ids:
            paragraphs.append(f"{fate}: {counted(len(ids), 'unit')} ({listing(ids, 20)}).")
    summary = change_table(revision).reset_index()
    sizes = Exhibit.of(
        "Changes",
        "Exposure by size of rate change",
        "A change exactly on a boundary counts with the smaller ones.",
        with_total(summary, {"change": "All", **summary.drop(columns="change").sum()}),
        {"change": ("Rate change", "text"), **LOOKS},
        ends_in_total=True,
    )
    columns = ["exposure", "current_territory", "territory", "current_relativity", "relativity"]
    units = plan.units[columns]
    if in_transition(plan).any():
        units = units.assign(transition_factor=plan.transition)
    units = with_unit_names(plan.index.study, units.assign(rate_change=plan.units["rate_change"]))
    largest = Exhibit.of(
        "Largest changes",
        "The units with the largest rises and falls",
        "Among units with the same change, those with the most exposure are shown. The change "
        "follows the unit's own mix of coverages, so it may differ from that in the relativity.",
        _largest_changes(units),
        {**LOOKS, "current_territory": ("Current territory", "label")},
    )
    exhibits = [sizes, _changes_by_territory(plan, revision), largest]
    if len(plan.index.study.coverages) > 1:
        exhibits.append(_changes_by_coverage(plan, revision))
    if arrival := arrival_in_words(revision):
        paragraphs.append(arrival)
        exhibits += [] if arrival == _NO_PATH else [_schedule(revision)]
    return Section("change", "Change from the plan in force", paragraphs, exhibits, revision.notes)


def arrival_in_words(revision: Revision) -> str:
    """Nothing for a revision that is at the indicated plan already."""
    if revision.max_increase is None and revision.max_decrease is None and not revision.one_step:
        return ""
    try:
        schedule = revision.schedule
    except InputError:
        return _NO_PATH
    later, last = len(schedule) - 1, schedule.iloc[-1]
    if last["arrived"] < 1 - ROUNDING:
        return (
            "Revisions under the same caps would stop short of the indicated plan, with "
            f"{share_in_words(last['arrived'])} of the exposure within 1% of its indicated premium."
        )
    if not later:
        return ""
    return (
        f"If the indicated plan stood still, {counted(later, 'more revision')} under the same caps "
        "would reach it."
    )


def _schedule(revision: Revision) -> Exhibit:
    return Exhibit.of(
        "Schedule",
        "The path to the indicated plan",
        "Revision 1 is this one. A unit has arrived when it is within 1% of its indicated premium. "
        "The units that no cap binds pay for the others, so they may arrive only with them.",
        revision.schedule.reset_index(),
        {
            "revision": ("Revision", "label"),
            "arrived": ("Exposure arrived", "percent"),
            "largest_gap": ("Largest gap left", "percent"),
            "lost": ("Index lost", "percent"),
        },
    )


def _changes_by_coverage(plan: Plan, revision: Revision) -> Exhibit:
    # Among equal changes, the unit with the most exposure comes first.
    order = plan.index.units["exposure"].sort_values(ascending=False, kind="stable").index
    change = (plan.unit_factors / revision.current_factors - 1).round(5).loc[order]
    columns = {
        "least": change.min(),
        "least_at": change.idxmin(),
        "most": change.max(),
        "most_at": change.idxmax(),
    }
    caption = "A policy with one coverage alone may change this much."
    if not revision.each_coverage and {revision.max_increase, revision.max_decrease} != {None}:
        caption += " The caps bind only each unit's total premium, at its own mix of coverages."
    return Exhibit.of(
        "Changes by coverage",
        "The largest changes in each coverage's factor",
        caption,
        pd.DataFrame(columns).rename_axis("coverage").reset_index(),
        {
            "least": ("Lowest change", "change"),
            "least_at": ("Lowest in", "text"),
            "most": ("Highest change", "change"),
            "most_at": ("Highest in", "text"),
        },
    )


def _largest_changes(units: pd.DataFrame) -> pd.DataFrame:
    # The most exposure comes first among equal rises, and last among equal falls.
    order = (units["exposure"] * np.sign(units["rate_change"])).sort_values(ascending=False).index
    return both_ends(units.loc[order], "rate_change")


def premium_change(plan: Plan, revision: Revision, groups: pd.Series) -> pd.Series:
    """The change in each group's total premium, among the units that are in the plan in force."""
    before, after = (paid.groupby(groups).sum() for paid in premium_in_both(plan, revision))
    return after / before.where(before > 0) - 1


def _changes_by_territory(plan: Plan, revision: Revision) -> Exhibit:
    def changes(by: pd.Series) -> pd.DataFrame:
        groups = revision.units.groupby(by)
        columns = {
            "units": groups.size(),
            "moved": groups["moved"].sum(),
            "mean": premium_change(plan, revision, by),
            "least": groups["rate_change"].min(),
            "most": groups["rate_change"].max(),
        }
        return with_territory_names(plan, pd.DataFrame(columns).rename_axis("territory"))

    everywhere = changes(pd.Series("All", revision.units.index)).iloc[0]
    return Exhibit.of(
        "Changes by territory",
        "Rate changes in each new territory",
        "The mean change is that in the territory's total premium, on this study's exposure.",
        with_total(changes(plan.territory), everywhere.to_dict()),
        {
            **LOOKS,
            "moved": ("Units moved in", "whole"),
            "mean": ("Mean change", "change"),
            "least": ("Lowest change", "change"),
            "most": ("Highest change", "change"),
        },
        ends_in_total=True,
    )
