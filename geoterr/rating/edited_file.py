"""Reading an edited assignment as the moves and names that turn a plan into it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoterr.core.ids import match_ids, natural_key
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.plans.factors import factor_like
from geoterr.inputs.plans.tidy import Listed
from geoterr.inputs.tables.load import Table
from geoterr.rating.assigned import is_number, written_names
from geoterr.rating.revision.in_force import lay_over
from geoterr.rating.revision.read import Source, Unread
from geoterr.rating.revision.succession import successors
from geoterr.territories.plan import Plan, require_plan

MOST_LISTED = 20
# A spreadsheet may save a factor with only the decimals that it shows.
_SAME_FACTOR = 5e-4


class Changes(NamedTuple):
    """The arguments for `edit`. Only what differs from the plan is in them."""

    moves: dict[str, int]
    names: dict[int, str]


def changes_in(
    source: Source, plan: Plan, called: Mapping[int, str], options: Mapping[str, Any], notes: Notes
) -> Changes:
    """`called` has the names by which the source may give territories."""
    if isinstance(source, Plan):
        theirs = require_plan(source, "edit").territory
        source = theirs.to_frame().assign(territory_name=theirs.map(source.names))
    options = {**options, "relativity": False, "called": "The assignment"}
    listed = Unread(source, options).read(plan.territory.index, plan.index.study.coverages)
    labels, table = lay_over(listed, plan.index.units)["territory"], listed.table
    if labels.isna().all():
        raise InputError(
            f"{table.name} gives a territory to no unit of the plan. Check that it is for the "
            "same area, or name its column of ids with id=."
        )
    notes.extend(table.notes)
    _note_unread(listed, labels, plan, notes)
    numbers, names = _numbers(labels, plan, called)
    after = labels.map(numbers).fillna(plan.territory).astype("int64")
    if listed.column:
        names |= _new_names(listed, labels, numbers, plan)
    moved = after.index[after != plan.territory]
    notes.add(f"{table.name} moves {_in_words(plan, after)}.")
    if names:
        renamed = (f"{n} to {name!r}" if name else f"{n} to none" for n, name in names.items())
        notes.add(f"{table.name} changes the name of territory {listing(renamed, MOST_LISTED)}.")
    return Changes(after[moved].to_dict(), names)


def _in_words(plan: Plan, after: pd.Series) -> str:
    """``2 units, with 0.4% of exposure: 01810 from 2 to 3, 01844 from 2 to 3``."""
    before, exposure = plan.territory, plan.index.units["exposure"]
    moved = after != before
    if not moved.any():
        return "no unit"
    each = map("{} from {} to {}".format, after.index[moved], before[moved], after[moved])
    return (
        f"{counted(moved.sum(), 'unit')}, with {exposure[moved].sum() / exposure.sum():.2%} of "
        f"exposure: {listing(each, MOST_LISTED)}"
    )


def _note_unread(listed: Listed, labels: pd.Series, plan: Plan, notes: Notes) -> None:
    table = listed.table
    if len(absent := labels.index[labels.isna()]):
        notes.add(
            f"{table.name} gives no territory to {counted(len(absent), 'unit')} "
            f"({listing(absent)}), so each stays where it is."
        )
    if listed.gone:
        notes.add(
            f"In {table.name} but not units of the plan, and so not moved: "
            f"{counted(len(listed.gone), 'id')} ({listing(listed.gone)}). An id with no polygon "
            "goes with its unit."
        )
    if changed := _other_factors(table, plan):
        notes.add(
            f"The factors in {table.name} ({listing(changed)}) are not the plan's, and were not "
            "used. To select a factor, give factors= (--factor)."
        )


def _other_factors(table: Table, plan: Plan) -> list[str]:
    """The columns of factors that hold a figure on more rows than the plan has units with it."""
    prices = plan.table["relativity"][plan.territory], plan.factors.loc[plan.territory]
    eased = plan.unit_factors, plan.transition, plan.transition_by_coverage
    own = np.sort(np.column_stack([*prices, *eased]), axis=0).T
    changed = []
    for column in factor_like(table.cells.columns, plan.index.study.coverages, table.name):
        try:
            figures = table.numbers([column])[column].dropna().to_numpy()
        except InputError:
            changed.append(column)
            continue
        figures, rows = np.unique(figures, return_counts=True)
        units = (
            np.searchsorted(each, figures + _SAME_FACTOR, "right")
            - np.searchsorted(each, figures - _SAME_FACTOR)
            for each in own
        )
        if not any((rows <= count).all() for count in units):
            changed.append(column)
    return changed


def _numbers(
    labels: pd.Series, plan: Plan, called: Mapping[int, str]
) -> tuple[dict[str, int], dict[int, str]]:
    """The territory that each label means, and the labels that become names.

    Text that is no territory's name takes the number of one that it has replaced, or a new one.
    """
    distinct = sorted(labels.dropna().unique(), key=natural_key)
    numbers = {label: int(label) for label in distinct if is_number(label)}
    by_name = {name: number for number, name in called.items() if name}
    known = match_ids([label for label in distinct if label not in numbers], by_name)
    numbers |= {label: by_name[name] for label, name in known.items()}
    if not (new := [label for label in distinct if label not in numbers]):
        return numbers, {}
    in_use = {*numbers.values(), *plan.territory[labels.isna()]}
    replaced = labels.where(labels.isin(new) & ~plan.territory.isin(in_use))
    if replaced.notna().any():
        numbers |= successors(plan, replaced, plan.territory).to_dict()
    for label in new:
        numbers.setdefault(label, max(*numbers.values(), 0, int(plan.territory.max())) + 1)
    return numbers, {numbers[label]: label for label in new}


def _new_names(
    listed: Listed, labels: pd.Series, numbers: Mapping[str, int], plan: Plan
) -> dict[int, str]:
    """A row that was moved in a spreadsheet still has its old name, which is no new one."""
    # In a few rows, a column called "name" cannot be told from the names of their places.
    plain = bool(labels.notna().all())
    rows = written_names(listed.table, str(listed.column), plan.index.study.units, plain=plain)
    names = {}
    for label, written in rows[rows["label"].isin(numbers)].groupby("label")["name"]:
        number, origins = numbers[label], set(plan.territory[labels == label])
        stale = {"", *(plan.names.get(each, "") for each in {number, *origins})}
        if len(new := written[~written.isin(stale)]):
            names[number] = new.mode()[0]
        elif plain and number in origins and written.nunique() == 1:
            names[number] = written.iloc[0]
    return {number: name for number, name in names.items() if name != plan.names.get(number, "")}
