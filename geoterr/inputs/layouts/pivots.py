"""Pivot tables: labels nested in one column, or written only where they change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids, encode
from geoterr.errors import InputError, listing
from geoterr.inputs.layouts.columns import LABELS, Columns, without_amounts
from geoterr.inputs.tables.headers import column_key
from geoterr.inputs.tables.labels import split_labels
from geoterr.inputs.tables.numbers import detect_decimal, parse_numbers
from geoterr.inputs.tables.table import Table, is_blank
from geoterr.inputs.tables.totals import Says, adds_up, says

_LEAST_BLANK = 0.2  # With labels only where they change, at least this share of rows have none.
_TOP_ROWS = 200  # Nesting shows within so many rows.


def unnest(table: Table, columns: Columns) -> Table:
    """The innermost rows of a compact pivot table, each with the labels that it lies under.

    Labels are sorted into periods, coverages and units by their look, and the result is trusted
    only if each outer row is blank or is the sum of the rows under it::

        01001   210      ->    01001  2022  100
        2022    100            01001  2023  110
        2023    110
    """
    unit, amounts = columns.unit(table), columns.amounts(table)
    lacking = [key for key in LABELS if not columns.key(table, key)]
    if unit is None or not amounts or not _may_be_nested(table.cells[unit], lacking):
        return table
    is_pivot = column_key(unit) == "rowlabels"
    codes, distinct = encode(table.cells[unit])
    kept = np.array([bool(label) and says(label) < Says.SUBTOTAL for label in distinct])[codes]
    cells, labels = table.cells[kept], pd.Series(distinct[codes[kept]])
    kinds = np.array([_kind(label) for label in distinct])[codes[kept]]
    levels, recurs = list(dict.fromkeys(kinds)), labels.duplicated().any()
    if not (is_pivot or recurs or len(levels) > 1):
        return table
    mark = table.decimal or detect_decimal([cells[c] for c in amounts], table.name, table.separator)
    values = pd.DataFrame({c: parse_numbers(cells[c], mark)[0].to_numpy() for c in amounts})
    summed = _outer_rows_add_up(values, kinds, levels) if len(levels) > 1 else np.array([False])
    repeats = recurs and len(summed) > 1
    # A single outer row proves itself only as the sum of several.
    is_marked = is_pivot or _first_is_a_sum(values)
    if summed.all() and {"unit"} <= {*levels} <= {"unit", *lacking}:
        if is_marked or repeats:
            return _innermost(replace(table, cells=cells), unit, labels, kinds)
    elif recurs and (is_marked or repeats and summed.mean() >= 0.5):
        raise InputError(
            f"{table.name} looks like a pivot table with several fields nested in column {unit!r} "
            f"({listing(labels, 4)}), and they cannot be told apart. In Excel, choose Report "
            "Layout, then Show in Tabular Form, or give the rows that it was made from."
        )
    return table


def _may_be_nested(cells: pd.Series, lacking: list[str]) -> bool:
    if lacking and column_key(cells.name) == "rowlabels":
        return True
    return bool(lacking) and any(_kind(x) in lacking for x in as_ids(cells.iloc[:_TOP_ROWS]))


def _innermost(table: Table, unit: str, labels: pd.Series, kinds: np.ndarray) -> Table:
    levels = list(dict.fromkeys(kinds))
    said = {text: "".join(split_labels(text)[:2]) for text in labels[kinds != "unit"]}
    labels = labels.map(said).fillna(labels)
    nested = {
        unit if kind == "unit" else kind: labels.where(kinds == kind).ffill().to_numpy()
        for kind in levels
    }
    table.notes.add(
        f"{table.name} was read as a pivot table with {' within '.join(levels[::-1])} in "
        f"column {unit!r}. Its outer rows and totals were not counted."
    )
    return replace(table, cells=table.cells.assign(**nested)[kinds == levels[-1]])


def _kind(label: str) -> str:
    said = split_labels(label)
    return "unit" if not said.is_label else "period" if said.period else "coverage"


def _first_is_a_sum(values: pd.DataFrame) -> bool:
    running = values.iloc[1:_TOP_ROWS].fillna(0).cumsum().to_numpy()[1:]
    first = values.iloc[:1].fillna(0).to_numpy()
    return bool(first.all() and adds_up(first, running, 0, 0.0).any())


def _outer_rows_add_up(values: pd.DataFrame, kinds: np.ndarray, levels: list[str]) -> np.ndarray:
    """For each row but the innermost, whether it has rows under it, and is blank or their sum."""
    depth = pd.Index(levels).get_indexer(kinds)
    inner = values.where(pd.Series(depth == len(levels) - 1), axis=0)
    has_rows = np.append(np.diff(depth) == 1, False)
    results = []
    for level in range(len(levels) - 1):
        groups = inner.groupby(np.cumsum(depth <= level))
        sums, parts = groups.transform("sum").to_numpy(), groups.transform("size").to_numpy()
        agrees = adds_up(values.to_numpy(), sums, parts, 1.0)
        results.append((has_rows & agrees)[depth == level])
    return np.concatenate(results)


def repeat_labels(table: Table, columns: Columns) -> Table:
    """The table with each outer label on all of its rows, if it stood only on the first of them.

    That is plain only if no label is written twice, and the rows then all have different keys.
    """
    cells = table.cells
    found = [columns.unit(table), *(columns.key(table, key) for key in LABELS)]
    keys = [header for header in cells if header in found]
    sparse = [header for header in keys[:-1] if is_blank(cells[header]).mean() >= _LEAST_BLANK]
    if not sparse:
        return table
    labels = pd.DataFrame({header: as_ids(cells[header]) for header in keys}, cells.index)
    for header in sparse:
        outer, given = keys[: keys.index(header)], labels[header] != ""
        if labels.loc[given, [*outer, header]].duplicated().any() or given.sum() < 2:
            return table
        own = labels[header].where(given)
        filled = own.groupby([labels[key] for key in outer]).ffill() if outer else own.ffill()
        # A row with no inner label either is a total, and not one of the group's rows.
        labels[header] = filled.where(given | (labels[keys[-1]] != "")).fillna("")
    rows = labels[~without_amounts(cells, columns.amounts(table)) & (labels[keys[-1]] != "")]
    if rows.duplicated().any() or (rows[sparse] == "").any(axis=None):
        return table
    table.notes.add(
        f"{listing(map(repr, sparse))} is written only where it changes, and was repeated on the "
        "rows below."
    )
    return replace(table, cells=cells.assign(**{header: labels[header] for header in sparse}))
