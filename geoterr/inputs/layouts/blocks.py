"""One titled block of rows, or one sheet, for each period or coverage."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids, id_text
from geoterr.errors import InputError, listing
from geoterr.inputs.layouts.columns import LABELS, ONE_ROW_EACH, Columns, placed, without_amounts
from geoterr.inputs.tables.headers import column_key
from geoterr.inputs.tables.labels import Labeled, split_labels
from geoterr.inputs.tables.table import Table, is_blank
from geoterr.inputs.tables.totals import says
from geoterr.inputs.tables.workbooks import several_sheets

VALUED = re.compile(r"(?i)valu|\beval|\bas (of|at)\b|@")
_MOST_CELLS_IN_A_TITLE = 2  # As in "Coverage:", "BI".
_MOST_TITLES = 2000  # More rows with no amounts are units with no business.


def label_blocks(table: Table, columns: Columns) -> Table:
    """The table with a column for what the titles of its blocks say, if they divide it."""
    cells, unit = table.cells, columns.unit(table)
    if unit is None or not (titles := _inner_titles(table, columns, unit)):
        return table
    starts = np.zeros(len(cells), dtype=bool)
    starts[list(titles)] = True
    block, data = np.cumsum(starts), ~starts
    headed = bool(_before_headers(table) & titles.keys())
    units = pd.Series(as_ids(cells[unit]))[data].groupby(block[data]).agg(set).tolist()
    if len(units) < 2 or not (headed or 2 * len(units[0] & units[1]) >= len(units[1])):
        return table

    added, texts = {}, list(titles.values())
    for n, key in enumerate(LABELS):
        top = next(filter(None, (split_labels(text)[n] for text in reversed(table.titles))), "")
        said = pd.Series([top, *(split_labels(text)[n] for text in texts)])
        labels = said.where(said != "").ffill().fillna("").to_numpy()[block]
        if len(set(labels[data])) < 2:
            continue
        if "" in labels[data]:
            # A lone 2019 or "Wind Gap" may be a unit with no amounts.
            plain = [text for text in texts if split_labels(text).is_label and not text.isdigit()]
            if (headed or plain) and not columns.key(table, key):
                _refuse(table, texts, f"the first has no title that names its {key}")
        elif key == "period" and any(VALUED.search(text) for text in texts):
            added["valuation"] = labels
        else:
            added["title" if columns.key(table, key) else key] = labels
    _refuse_unknown_titles(table, columns, titles, added, data, block, headed)
    if not added:
        return table
    for key, labels in added.items():
        table.notes.add(
            f"The {key} of each block of rows was taken from the line above it: "
            f"{listing(dict.fromkeys(labels[data]), 12)}."
        )
    return replace(table, cells=cells.assign(**added)[data])


def _before_headers(table: Table) -> set[int]:
    """The positions of the rows just above each repeat of the header."""
    return (
        set(np.searchsorted(table.cells.index, table.header_repeats) - 1) - {-1}
        if table.header_repeats
        else set()
    )


def _inner_titles(table: Table, columns: Columns, unit: str) -> dict[int, str]:
    """By position, the text of the rows that have a cell or two and no amounts."""
    cells, amounts = table.cells, columns.amounts(table)
    if not amounts:
        return {}
    blank = set(np.flatnonzero(without_amounts(cells, amounts)))
    before_header = _before_headers(table)
    # A year that is centered over its block may stand in a column of amounts.
    unnamed = set(np.flatnonzero(is_blank(cells[unit]))[:_MOST_TITLES]) - blank - before_header
    positions = sorted(blank | before_header | unnamed)
    if len(blank) > _MOST_TITLES:
        return {}
    titles = {}
    for position, row in zip(positions, cells.iloc[positions].to_numpy(object), strict=True):
        filled = list(filter(None, map(id_text, row)))
        if position in unnamed and not split_labels(" ".join(filled)).is_label:
            continue
        is_pair = len(filled) == _MOST_CELLS_IN_A_TITLE and position in blank
        if len(filled) == 1 or (is_pair and not any(map(str.isdigit, filled[0]))):
            titles[int(position)] = re.sub(
                r"(?i)^(coverage|peril) (?=\w)", r"\1: ", " ".join(filled)
            )
    return titles


def _refuse_unknown_titles(
    table: Table,
    columns: Columns,
    titles: dict[int, str],
    added: dict[str, np.ndarray],
    data: np.ndarray,
    block: np.ndarray,
    headed: bool,
) -> None:
    """Refuse blocks that repeat one another's keys under titles that were not understood."""
    texts = [table.titles[-1] if table.titles else "", *titles.values()]
    names = np.array([re.sub(r"(?i)page \d+.*|\W*cont(inued|'?d)?\W*$", "", t) for t in texts])[
        block
    ]
    # Without a header of its own, a block is known by a title on the very first row.
    is_titled = headed or (0 in titles and not any(text[:1].isdigit() for text in titles.values()))
    if not is_titled or len(set(names[data])) < 2:
        return
    own = [columns.unit(table), *(columns.key(table, key) for key in LABELS)]
    if all(header or key in columns.named for key, header in zip(LABELS, own[1:], strict=True)):
        return
    keys = pd.DataFrame({header: as_ids(table.cells[header]) for header in own if header} | added)
    distinct = keys.assign(name=names)[data].drop_duplicates()
    if distinct.drop(columns="name").duplicated().mean() > 0.25:
        _refuse(table, texts, "the titles do not plainly name a period or a coverage for each")


def _refuse(table: Table, titles: list[str], fault: str) -> None:
    raise InputError(
        f"{table.name} is in titled blocks ({listing(map(repr, filter(None, titles)), 3)}), but "
        f"{fault}. {ONE_ROW_EACH}"
    )


def join_sheets(tables: list[Table], columns: Columns) -> Table:
    """One table from sheets that are alike, and are each named for a period or a coverage."""
    refusal = InputError(several_sheets(tables[0].name, [repr(table.sheet) for table in tables]))
    summaries = list(filter(says, (table.sheet for table in tables)))
    tables = [table for table in tables if table.sheet not in summaries]
    if not (said := _labels_of_sheets(tables)):
        raise refusal
    keys = [key for n, key in enumerate(LABELS) if any(label[n] for label in said)]
    seen: set[tuple[str, ...]] = set()
    parts, own = [], [key for key in keys if columns.key(tables[0], key)]
    for table, label in zip(tables, said, strict=True):
        added = {key: getattr(label, key) for key in keys if not columns.key(table, key)}
        if "" in added.values() or len(added) + len(own) != len(keys):
            raise refusal
        # Sheets with their own periods must not repeat them, or they are valuations or versions.
        labels = [as_ids(table.cells[columns.key(table, key)]) for key in own]
        held = {(*row, *added.values()) for row in zip(*labels, strict=True) if all(row)}
        if held & seen:
            raise refusal
        seen |= held
        parts.append(placed(table.cells.assign(**added), f"of sheet {table.sheet!r}"))
    cells = stacked(parts)
    if cells is None:
        raise refusal
    tables[0].notes.add(
        f"Sheets {listing((repr(table.sheet) for table in tables), 12)} were read together, one "
        f"for each {' and '.join(keys)}."
        + (f" Sheet {listing(map(repr, summaries))} was not read." if summaries else "")
    )
    return replace(tables[0], cells=cells)


def _labels_of_sheets(tables: list[Table]) -> list[Labeled]:
    """What their names or else their titles say, if these differ in a period or coverage alone."""
    said = [split_labels(table.sheet) for table in tables]
    if not all(label.period or label.coverage for label in said):
        said = [split_labels(" ".join(table.titles[-1:])) for table in tables]
    rests = {label.rest.casefold() for label in said}
    if len(tables) < 2 or len(rests) > 1 or VALUED.search(min(rests)):
        return []
    return (
        said if len({(each.period, each.coverage.casefold()) for each in said}) == len(said) else []
    )


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame | None:
    """The parts end to end, or None unless they have the same columns."""
    names = {column_key(header): header for header in parts[0].columns}
    keys = [list(map(column_key, part.columns)) for part in parts]
    if any(sorted(each) != sorted(names) for each in keys):
        return None
    return pd.concat(
        part.set_axis([names[key] for key in each], axis=1)
        for part, each in zip(parts, keys, strict=True)
    )
