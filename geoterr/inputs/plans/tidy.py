"""From a plan's cells to each unit's territory and rates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids, label_key
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.plans.columns import (
    holds_territories,
    id_column,
    is_older,
    plan_option,
    relativity_column,
    territory_column,
    with_ranges,
)
from geoterr.inputs.plans.factors import (
    add_factors,
    note_unused_numbers,
    rate_columns,
    transition_columns,
    transitions_in,
    varies_within,
    without_transitions,
)
from geoterr.inputs.plans.ids import units_of
from geoterr.inputs.tables.headers import find_id
from geoterr.inputs.tables.load import Table

# What spreadsheets, databases and people write where a lookup found no territory.
_NOTHING = re.compile(
    r"#[a-z/0]+[!?]?|-[0-9]+|[-–—?.]+|\\n|[(<\[]?(n[/.]a\.?|nan|null|nil|none|blank|empty|missing"
    r"|unknown|undefined|tbd|no (territory|match|data)|(un|not )(assigned|matched|found|rated))"
    r"[)>\]]?"
)


@dataclass(frozen=True, eq=False)
class Listed:
    """A plan as its source lists it.

    Attributes
    ----------
    rows : DataFrame
        ``territory`` and any rates, by unit; or a GeoDataFrame of territories.
    table : Table
        The source's cells for those rows.
    column : str or None
        Its column of territories, if it has one.
    labels : Index
        All of its territories, even those with no unit that is known.
    gone : tuple of str
        Its ids that mean no unit that is known.
    """

    rows: pd.DataFrame
    table: Table
    column: str | None
    labels: pd.Index
    gone: tuple[str, ...]


def tidy_plan(
    table: Table,
    *,
    id: str | None = None,
    territory: str | None = None,
    relativity: str | Literal[False] | None = None,
    factors: Mapping[str, str] | None = None,
    known: pd.Index | None = None,
    coverages: Sequence[str] | None = None,
) -> Listed:
    """With `known` units, only their rows are read, so a fault in another row does no harm.

    Until the `coverages` are known, any column that could hold a territory's factors is kept.
    """
    table = with_ranges(table) if id is None else table
    whole = table.cells
    priced_by = rate_columns(table, relativity, factors, coverages)
    label_column = territory_column(table, territory, priced_by)
    rate_column = relativity_column(table, relativity, label_column)
    others = [c for c in whole if c not in (label_column, rate_column, "geometry")]
    labels = None if label_column is None else as_ids(whole[label_column])
    units, gone = None, pd.Index([])
    if id is not None or labels is None or not holds_territories(table, labels, others, known):
        column = (
            find_id(whole, id, table.name, table.notes, plan_option("id"))
            if id
            else id_column(
                table, [c for c in others if labels is not None or c not in priced_by], known
            )
        )
        # With a factor for each unit, one column is both its id and its territory.
        others = [other for other in others if other != column]
        ids = as_ids(whole[column])
        units = pd.Series(np.arange(len(ids)), ids)
        if known is not None:
            units, gone = units_of(ids, known, table)
            # A row with no id is kept until it has been noted.
            used = np.union1d(units, np.flatnonzero(ids == ""))
            table, ids = replace(table, cells=whole.iloc[used]), ids[used]
            units = pd.Series(np.searchsorted(used, units), units.index)

    given = _alike(table, priced_by) if label_column is None else as_ids(table.cells[label_column])
    frame = pd.DataFrame({"territory": given}, index=table.cells.index)
    if rate_column is not None:
        frame["relativity"] = table.numbers([rate_column])[rate_column]
    blank = _is_nothing(frame) | (False if units is None else ids == "")
    _note_blanks(blank, frame["territory"], table)
    table, frame = replace(table, cells=table.cells[~blank]), frame[~blank].copy()

    rates = ["relativity"] * (rate_column is not None)
    # A revision's export holds factors for the new plan only.
    if (relativity is None or relativity) and not is_older(label_column, whole.columns):
        rates += add_factors(frame, table, others, factors, coverages, wanted=relativity is None)
        rates = without_transitions(frame, rates, table.name)
    if rate_column is None and relativity is None and len(rates) < (1 if coverages else 2):
        note_unused_numbers(table, [c for c in others if c not in transition_columns(others)])
    _note_near_twins(frame["territory"], table.notes)
    if not rates and units is not None:
        _note_stand_ins(frame["territory"], table.notes)
    for column in rates:
        frame = _with_one_each(frame, column, table)
    every = pd.Index(frame["territory"] if labels is None else labels).unique()
    every = every[every.isin(frame["territory"]) | ~_is_nothing(every.to_frame(name="territory"))]
    if units is None:
        frame = gpd.GeoDataFrame(frame, geometry=table.cells.geometry)
    else:
        units = units[~blank[units]]
        frame = frame.iloc[np.cumsum(~blank)[units] - 1].set_axis(units.index.rename("unit"))
        frame = _one_row_a_unit(frame, table.name, known is None)
    return Listed(frame, table, label_column, every, tuple(gone.sort_values()))


def _alike(table: Table, columns: Sequence[str]) -> pd.Index:
    """Territories for a table that has none: units with the same rates, numbered by their mean."""
    rates = pd.DataFrame(table.numbers([*columns, *transitions_in(table, list(table.cells))]))
    if len(lacking := rates.index[rates[columns].isna().any(axis=1) & rates.notna().any(axis=1)]):
        raise InputError(
            f"{table.name} has no column of territories, so each row needs all of its factors "
            f"({listing(columns, 12)}). Fill in row {listing(lacking)}."
        )
    keys = [rates[columns].mean(axis=1), *(rates[column].fillna(1) for column in rates)]
    number = rates.groupby(keys).ngroup() + 1
    table.notes.add(
        f"{table.name} has no column of territories, so units with the same factors "
        f"({listing(columns, 12)}) are taken as one territory. That makes {number.nunique():,}."
    )
    return as_ids(number)


def _is_nothing(frame: pd.DataFrame) -> np.ndarray:
    """A mask of the rows whose territory is blank, or is a mark for nothing."""
    labels = frame["territory"]
    marks = {label for label in labels.unique() if _NOTHING.fullmatch(label.casefold())}
    # R's mark is also a fair code among others like it, and so is -1 beside -2.
    if not labels[labels != "NA"].str.fullmatch("[A-Z]{2}").any():
        marks.add("NA")
    if "-2" in marks:
        marks = {mark for mark in marks if not mark.lstrip("-").isdigit()}
    if "relativity" in frame:
        # What the table prices is a territory, unless a spreadsheet's error stands in its place.
        marks -= {label for label in labels[frame["relativity"] > 0] if not label.startswith("#")}
    return labels.isin(["", *marks]).to_numpy()


def _note_blanks(blank: np.ndarray, labels: pd.Series, table: Table) -> None:
    if blank.all():
        raise InputError(f"{table.name} gives no unit a territory. Check its columns.")
    if blank.any():
        marks = sorted(set(labels[blank]) - set(labels[~blank]) - {""})
        meaning = f" {listing(map(repr, marks))} is taken to mean none." if marks else ""
        table.notes.add(
            f"{counted(blank.sum(), 'row')} with no id or no territory left out "
            f"(row {listing(table.cells.index[blank])}).{meaning}"
        )


def _one_row_a_unit(frame: pd.DataFrame, name: str, of_any_area: bool) -> pd.DataFrame:
    """Without repeated rows. A unit in two territories is an error."""
    frame = frame[~frame.set_index("territory", append=True).index.duplicated()]
    if len(split := frame.index[frame.index.duplicated()].unique()):
        unless = ", or read only your own units with read_plan(..., units=)" * of_any_area
        raise InputError(
            f"{name} puts {counted(len(split), 'unit')} in more than one territory: {split[0]} is "
            f"in {listing(frame['territory'][split[0]])}. Keep one row for each of "
            f"{listing(split)}{unless}."
        )
    return frame.sort_index()


def _note_stand_ins(labels: pd.Series, notes: Notes) -> None:
    """A lookup of a blank cell gives 0, and systems write 999, but either may be a territory."""
    sizes = labels.value_counts()
    doubtful = sizes.index.str.fullmatch("0+|99+")
    numbers = pd.to_numeric(sizes.index[~doubtful], errors="coerce")
    for label, size in sizes[doubtful].items():
        out_of_line = int(label) > 2 * np.nan_to_num(numbers.max())
        if len(numbers) and (out_of_line or (not int(label) and size < sizes[~doubtful].min())):
            notes.add(
                f"{label!r} is taken as a territory, of {counted(size, 'row')}. If it stands for "
                "none, leave those cells blank."
            )


def _note_near_twins(labels: pd.Series, notes: Notes) -> None:
    distinct = pd.Series(sorted(labels.unique()))
    # Marks between digits tell numbers apart.
    keys = distinct.map(label_key).str.replace(r"(?<![0-9])[\W_]|[\W_](?![0-9])", "", regex=True)
    if len(twins := distinct[keys.duplicated(keep=False)]):
        notes.add(
            f"The labels {listing(map(repr, twins))} differ only in case, spacing, punctuation or "
            "leading zeros, and are kept as different territories."
        )


def _with_one_each(frame: pd.DataFrame, column: str, table: Table) -> pd.DataFrame:
    """A territory's rate may be written on any of its rows, but must be the same on all."""
    if frame[column].isna().all():
        return frame.drop(columns=column)
    given = frame.groupby("territory")[column].agg(["min", "max"])
    noun = column if column == "relativity" else f"factor in {column!r}"
    faults = {
        f"no {noun}": given["min"].isna(),
        f"a {noun} that is not above 0": given["min"] <= 0,
        f"more than one {noun}": varies_within(frame[[column]], frame["territory"])[column],
    }
    for fault, found in faults.items():
        if found.any():
            raise InputError(
                f"{table.name} gives {fault} for territory {listing(given.index[found])}. Correct "
                "it, or derive them all from the new index by removing the column or with "
                "read_plan(..., relativity=False) (--current-relativity '')."
            )
    return frame.assign(**{column: given["max"][frame["territory"]].to_numpy()})
