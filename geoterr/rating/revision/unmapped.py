"""What the plan in force charged ids with no polygon, and how their rates change."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids, match_ids
from geoterr.core.notes import Notes
from geoterr.errors import InputError
from geoterr.inputs.plans.sources import open_plan
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.sources import local_path
from geoterr.rating.revision.in_force import InForce, charged_by
from geoterr.rating.revision.read import Unread
from geoterr.territories.changes import Revision
from geoterr.territories.factors import manual
from geoterr.territories.factors.other_ids import OtherIds
from geoterr.territories.plan import Plan

# A faulty row is found by halving. Ids still unread after this many tries count as not known.
_MOST_TRIES = 100
# A file may hold a rate in single precision.
_SLACK = 1e-6


def charged_to_others(unread: Unread, plan: Plan, old: InForce) -> pd.DataFrame | None:
    """By id and coverage, for those that `plan` rates by its crosswalk or its rule."""
    study, units = plan.index.study, plan.territory.index
    by_rule = OtherIds(plan, plan.territory).stand_ins([*study.unplaced, *old.gone])
    ids = sorted({*study.crosswalk.index, *(id for id, _ in by_rule.values())}.difference(units))
    if old.derived or not ids:
        return None
    table, rated_as = _listing(unread, plan, old, ids)
    parts, waiting = [], [pd.Index(rated_as.unique()).difference(units)]
    for _ in range(_MOST_TRIES):
        if not waiting:
            break
        some = waiting.pop(0)
        with suppress(InputError):
            listed = unread.tidy(replace(table, notes=Notes()), units.append(some), study.coverages)
            rates = charged_by(listed, study.coverages)
            # A faulty row may also change what a column is taken to mean.
            if not ((rates.reindex(units) / old.charged - 1).abs() > _SLACK).any(axis=None):
                parts.append(rates.reindex(some))
                continue
        waiting += [some[: len(some) // 2], some[len(some) // 2 :]] * (len(some) > 1)
    charged = pd.concat([old.charged, *parts]).reindex(rated_as).set_axis(rated_as.index).dropna()
    return charged if len(charged) else None


def _listing(unread: Unread, plan: Plan, old: InForce, ids: list[str]) -> tuple[Table, pd.Series]:
    """The source's cells, and the id under which it rates each of `ids`."""
    source, rated_as = unread.source, dict(zip(ids, ids, strict=True))
    if isinstance(source, Plan):
        table, listed = unread.open(), source.manual["territory"]
        by_rule = OtherIds(source, listed).stand_ins(ids)
        rated_as = {id: stand_in for id, (_, stand_in) in by_rule.items()}
        rated_as |= match_ids(ids, listed.index)
        rated_as = {id: source.index.study.crosswalk.get(to, to) for id, to in rated_as.items()}
    elif isinstance(source, str | PathLike) and (local_path(source) / "manual.csv").is_file():
        table = open_plan(local_path(source) / "manual.csv")
        if {"unit", "territory"} - set(table.cells):
            return unread.open(), pd.Series(rated_as, dtype="str")
        listed = pd.Series(as_ids(table.cells["territory"]), as_ids(table.cells["unit"]))
        rule = OtherIds(plan, listed, [*old.given.index, *old.gone])
        # A name's stand-in depends on that plan's exposure, which its manual does not give.
        by_rule = rule.stand_ins(ids) if rule.are_codes else {}
        rated_as = {id: to for id, (_, to) in by_rule.items()} | match_ids(ids, listed.index)
    else:
        table = unread.open()
    return table, pd.Series(rated_as, dtype="str")


def other_ratios(plan: Plan, revision: Revision) -> tuple[pd.DataFrame, pd.DataFrame]:
    """New factor over old for ids with no polygon: by coverage, and in all at the unit's mix."""
    old = revision.other_factors
    if old is None:
        return plan.unit_factors.iloc[:0], pd.DataFrame({"total": []})
    places = plan.territory.to_frame("territory").assign(place=np.arange(len(plan.territory)))
    places = manual.with_crosswalk(places, plan.index.study.crosswalk)
    at = manual.rate(plan, places, old.index.to_series(), None, 1.0, "default")["place"]
    new, mix = plan.unit_factors.to_numpy()[at], plan.book.shares.to_numpy()[at]
    return new / old, ((mix * new).sum(axis=1) / (mix * old).sum(axis=1)).to_frame("total")


def past_caps(plan: Plan, revision: Revision) -> pd.Series:
    """The change of each id with no polygon that passes a cap, largest first."""
    each, total = other_ratios(plan, revision)
    change = (each if revision.each_coverage else total).stack().droplevel(1) - 1
    up, down = (np.inf if c is None else c for c in (revision.max_increase, revision.max_decrease))
    change = change[(change > up + _SLACK) | (change < -down - _SLACK)]
    change = change.sort_values(key=abs, ascending=False, kind="stable")
    return change[~change.index.duplicated()]
