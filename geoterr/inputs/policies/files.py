"""Whether a source of policies is streamed or read whole.

A layout made for reading, or a subtotal that shows only in a column with no role, can be dealt
with only when every row and column is at hand. So the top of a source is looked at first. A small
source has then been read already. A large one is read whole if its top shows such a thing, and is
otherwise streamed, as are all that follow it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from geoterr.core.notes import Notes
from geoterr.core.schema import ONE_POLICY
from geoterr.errors import InputError, listing
from geoterr.inputs.experience import rules
from geoterr.inputs.experience.repeats import drop_repeats_by_other_columns
from geoterr.inputs.experience.roles import check_for_money
from geoterr.inputs.layouts.flatten import Overlap, flatten, labels_in_names
from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.tables.folders import TableFile
from geoterr.inputs.tables.load import Table, frame_chunks, frame_preview, load_table

_CALLED = "The policy table"
# About one chunk, even if the file is compressed, so that reading it whole costs little more.
_MODEST_ROWS, _MODEST_BYTES = 500_000, 10_000_000


def frame_tables(frame: Any, reader: PolicyReader) -> Iterator[Table]:
    """The rows of a pandas frame or an Arrow table, in the pieces that `reader` is to add."""
    top = frame_preview(frame, _CALLED)
    if top.complete:
        yield _whole([top], reader)
    elif _needs_whole(top, reader, len(frame) <= _MODEST_ROWS):
        yield _whole([load_table(frame, called=_CALLED)], reader)
    else:
        yield from frame_chunks(frame, _CALLED, reader.choose)


def file_tables(
    files: list[TableFile], reader: PolicyReader, sheet: str | int | None, encoding: str | None
) -> Iterator[Table]:
    """The files' rows, in the pieces that `reader` is to add."""
    settings, streaming = reader.settings, False
    expected = rules.expected_columns(settings.named, settings.id)
    overlap = Overlap(settings.id, settings.named)
    for file in files:
        tops = [] if streaming else file.preview(sheet, encoding, expected)
        if tops and tops[0].complete:
            table = _whole(tops, reader)
            if len(files) > 1:
                overlap.check(table)
            yield table
        elif tops and _needs_whole(tops[0], reader, file.path.stat().st_size <= _MODEST_BYTES):
            yield _whole(file.load(sheet, encoding, settings.decimal, expected), reader)
        else:
            streaming = True
            yield from file.chunks(reader.choose, sheet, encoding, expected)
    settled = [*reader.headers, *settings.named, *(["period"] if settings.folds else [])]
    settled += ["period"] * reader.earning
    for key, labels in labels_in_names([file.name for file in files]).items():
        if key not in settled:
            reader.tally.log.notes.add(
                f"The files are named for {key}s ({listing(labels)}), but have no {key} column, "
                f"and were summed as one. Add the column, or put each in a folder such as "
                f"{key}={labels[0]}."
            )


def _whole(tables: list[Table], reader: PolicyReader) -> Table:
    for table in tables:
        table.decimal = reader.settings.decimal
    table = flatten(tables, reader.settings.id, reader.settings.named)
    reader.choose(list(table.cells.columns), table.name)
    return table


def _needs_whole(top: Table, reader: PolicyReader, is_modest: bool) -> bool:
    settings, log = reader.settings, rules.RowLog()
    top = replace(top, notes=Notes(), decimal=settings.decimal)
    if flatten([top], settings.id, settings.named) is not top:
        return True
    reader.choose(list(top.cells.columns), top.name)
    if settings.calendar is not None:  # Rows with dates or policy numbers are never sums.
        return False
    check_for_money(top, reader.roles)
    try:
        rows = rules.read_rows(top, reader.headers, log)
    except InputError:
        return False  # Streaming will raise it, unless the later rows clear it up.
    # Sums by class may have their subtotals at the very end.
    if is_modest and reader.roles.unused and rows.values["exposure"].median() > ONE_POLICY:
        return True
    count = len(rows.values)
    drop_repeats_by_other_columns(rows, top, settings.named)
    return len(rows.values) < count
