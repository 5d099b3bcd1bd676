"""One plain table from a book, whatever its layout and however many sheets or files it is in.

Files may be named for their periods, or may repeat one another.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath

from geoterr.core.ids import as_ids
from geoterr.core.notes import Notes
from geoterr.core.schema import ONE_POLICY
from geoterr.errors import InputError, listing
from geoterr.inputs.layouts.across import rejoin_header, unstack
from geoterr.inputs.layouts.blocks import VALUED, join_sheets, label_blocks, stacked
from geoterr.inputs.layouts.columns import LABELS, Columns, placed
from geoterr.inputs.layouts.pivots import repeat_labels, unnest
from geoterr.inputs.tables.labels import split_labels
from geoterr.inputs.tables.numbers import parse_numbers
from geoterr.inputs.tables.sources import SAMPLE_ROWS
from geoterr.inputs.tables.table import Table


def flatten(tables: list[Table], id: str | None, named: Mapping[str, str | None]) -> Table:
    """One plain table from a source's table or sheets. A table that is plain is returned itself.

    `id` and `named` are what the user has said of the columns. What is done goes in the notes.
    """
    columns, flat = Columns(id, named), []
    for table in tables:
        table = rejoin_header(table)
        # Two columns of one name are refused once roles are sought, if either has a role.
        if len(table.cells) and table.cells.columns.is_unique:
            for step in (unnest, label_blocks, repeat_labels, unstack):
                table = step(table, columns)
        flat.append(table)
    return flat[0] if len(flat) == 1 else join_sheets(flat, columns)


def labels_in_names(names: list[str]) -> dict[str, list[str]]:
    """Each file's period and coverage, where their names differ in nothing else.

    Examples
    --------
    >>> labels_in_names(["claims_2022.csv", "claims_2023.csv"])
    {'period': ['2022', '2023']}
    """
    said = [split_labels(PurePosixPath(name).name.partition(".")[0]) for name in names]
    rests = {label.rest.casefold() for label in said}
    if len(rests) > 1 or VALUED.search(min(rests)):
        return {}
    found = {key: [label[n] for label in said] for n, key in enumerate(LABELS)}
    return {key: labels for key, labels in found.items() if all(labels) and len(set(labels)) > 1}


class Overlap:
    """Notes a file that gives the exposure of an earlier one again, as a newer version does."""

    def __init__(self, id: str | None, named: Mapping[str, str | None]) -> None:
        self._columns = Columns(id, named)
        self._first_in: dict[tuple, str] = {}

    def check(self, table: Table) -> None:
        columns, cells = self._columns, table.cells.iloc[:SAMPLE_ROWS]
        header = next((c for c in cells if columns.amount(c) == "exposure"), None)
        keys = [columns.unit(table), *(columns.key(table, key) for key in LABELS)]
        if header is None or keys[0] is None or not cells.columns.is_unique:
            return
        exposure = parse_numbers(cells[header], table.decimal or ".")[0]
        summed = (exposure > ONE_POLICY).to_numpy()  # Single policies are often alike.
        labels = [as_ids(cells[key][summed]) for key in keys if key]
        rows = set(zip(exposure[summed], *labels, strict=True))
        again = [row for row in rows if row in self._first_in]
        if 2 * len(again) > len(rows) and len({row[0] for row in again}) > 1:
            table.notes.add(
                f"{table.name} gives the same exposure for the same units as "
                f"{min(self._first_in[row] for row in again)}, and both were counted. Remove one "
                "if it is another version, or add a column that tells them apart."
            )
        self._first_in |= dict.fromkeys(rows.difference(again), table.name)


def join_files(tables: list[Table], id: str | None, named: Mapping[str, str | None]) -> Table:
    """One table from files that have the same columns."""
    columns, overlap, notes = Columns(id, named), Overlap(id, named), Notes()
    for key, labels in labels_in_names([table.name for table in tables]).items():
        if key not in named and not any(columns.key(table, key) for table in tables):
            notes.add(f"The {key} of each file was taken from its name: {listing(labels, 12)}.")
            for table, label in zip(tables, labels, strict=True):
                table.cells = table.cells.assign(**{key: label})
    cells = stacked([placed(table.cells, f"of {table.name}") for table in tables])
    if cells is None:
        raise InputError(
            f"{tables[0].name} and the files given with it do not all have the same columns. "
            "Make them alike, or sum them with aggregate."
        )
    for table in tables:
        overlap.check(table)
        notes.extend(table.notes)
    separators = {table.separator for table in tables}
    separator = separators.pop() if len(separators) == 1 else None
    return replace(tables[0], cells=cells, name="The experience", notes=notes, separator=separator)
