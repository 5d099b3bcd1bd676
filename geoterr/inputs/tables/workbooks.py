"""Workbooks (xlsx, xls, xlsb and ods): choosing the sheets and reading their cells.

Errors, uncomputed formulas and hidden rows show only in a sheet's own XML or records, so those are
read too.
"""

import html
import io
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing, suggestion
from geoterr.inputs.formats import cell_errors
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.delimited import HEAD_ROWS, header_position, is_filled
from geoterr.inputs.tables.headers import column_key, familiar_headers, id_family, role_of
from geoterr.inputs.tables.labels import split_labels, stacked_header
from geoterr.inputs.tables.numbers import TEXT, UNCOMPUTED
from geoterr.inputs.tables.wording import measure_of

LAST_ROW, LAST_ROW_OF_XLS = 1_048_576, 65_536
# A sheet is held as a full rectangle, at 32 bytes a cell and more.
_MOST_CELLS = 100_000_000

_TAG = rb"<(?:\w+:)?"
_CELL = re.compile(_TAG + rb"c( [^>]*[^/])>(.*?)</(?:\w+:)?c>", re.DOTALL)
_FORMULA = re.compile(rb"<f[ >/]|:f[ >/]")
_VALUE = re.compile(_TAG + rb"v(?: [^>]*)?>([^<]*)<")
_PLACE = re.compile(rb""" r=["']([A-Z]+)(\d+)""")
_SIZE = re.compile(_TAG + rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_HIDDEN_ROW = re.compile(_TAG + rb'row [^>]*hidden="(?:1|true)"')


@dataclass
class Sheet:
    """A sheet's header, the rows above it, and its cells below, indexed by row number."""

    title: str
    above: list[list[Any]]
    header: list[str]
    body: pd.DataFrame


def column_number(letters: bytes) -> int:
    """0 for ``A``, 26 for ``AA``."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


class SheetXml:
    """One sheet of an xlsx archive, as text to be searched."""

    def __init__(self, archive: ZipFile, title: str) -> None:
        parts = {name.lower(): part for name, part in sources.archived_files(archive).items()}
        book = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
        links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(each.get("Target", "") for each in links if each.get("Id") == link)
        target = posixpath.normpath(posixpath.join("/xl", target.replace("\\", "/")))
        self._xml = archive.read(parts[target[1:].lower()])
        # Programs that write formulas and cannot compute them ask Excel to do so on opening.
        self._never_computed = any(
            each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
        )

    def area(self, enough: int) -> int:
        """The cells in a rectangle around every value. A stated size under `enough` is taken."""
        size = _SIZE.search(self._xml, 0, 2000)
        if size and (stated := (column_number(size[1]) + 1) * int(size[2])) <= enough:
            return stated
        places = re.findall(rb' r="([A-Z]+)(\d+)"[^>/]*><(?:\w+:)?(?:v|f|is)\b', self._xml)
        width = max(map(column_number, {letters for letters, _ in places}), default=0) + 1
        return width * int(places[-1][1]) if places else 0

    def hidden_rows(self) -> int:
        return len(_HIDDEN_ROW.findall(self._xml)) if b'hidden="' in self._xml else 0

    def faults(self) -> dict[tuple[int, int], str]:
        """By row and column from 0, the text of each error and a mark for each uncomputed formula.

        Such a formula has no value, or else the 0 that its writer gave all those of its column.
        """
        xml = self._xml
        if not any(sign in xml for sign in (b"</f>", b":f>", b't="e"', b"t='e'")):
            return {}
        faults, computed = {}, set()
        zeros: dict[int, dict[tuple[int, int], str]] = defaultdict(dict)
        for attributes, content in _CELL.findall(xml):
            is_error = b't="e"' in attributes or b"t='e'" in attributes
            if not (is_error or _FORMULA.search(content)):
                continue
            if not (place := _PLACE.search(attributes)):
                continue
            cell = int(place[2]) - 1, column_number(place[1])
            value = found[1] if (found := _VALUE.search(content)) else b""
            mark = f"{UNCOMPUTED}{(place[1] + place[2]).decode()}"
            if is_error:
                faults[cell] = html.unescape(value.decode())
            elif not value and b't="str"' not in attributes and b"is>" not in content:
                faults[cell] = mark
            elif value == b"0" and self._never_computed:
                zeros[cell[1]][cell] = mark
            else:
                computed.add(cell[1])
        for column in zeros.keys() - computed:
            faults |= zeros[column]
        return faults


def read_sheets(
    data: bytes,
    sheet: str | int | None,
    expected: Collection[str],
    name: str,
    notes: Notes,
    several: bool = False,
) -> Iterator[Sheet]:
    """The `sheet` given, or else the only visible one with cells, or with the `expected` columns.

    With `several`, every visible sheet that has those columns.
    """
    import python_calamine as calamine

    with ExitStack() as stack:
        archive = None
        if data.startswith(b"PK"):
            archive = stack.enter_context(sources.open_archive(io.BytesIO(data), name))
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        except calamine.CalamineError as error:
            if archive is not None:
                raise
            raise InputError(
                f"{name} has a password, is damaged, or is an Office file other than a workbook "
                f"({error}). Save it as plain xlsx or CSV."
            ) from None
        visible = calamine.SheetVisibleEnum.Visible
        sheets = [
            _Grid(book, data, archive, each.name, each.visible != visible, name)
            for each in book.sheets_metadata
            if each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        if sheet is None:
            chosen = _obvious_sheets(sheets, expected, name, notes, several)
        else:
            chosen = [_sheet_called(sheets, sheet, name)]
        for each in chosen:
            yield each.read(notes, LAST_ROW if archive else LAST_ROW_OF_XLS)


@dataclass
class _Grid:
    """A sheet that is parsed only if it is looked at."""

    book: Any
    data: bytes
    archive: ZipFile | None
    title: str
    hidden: bool
    name: str

    @cached_property
    def xml(self) -> SheetXml | None:
        if self.archive and "xl/workbook.xml" in map(
            str.lower, sources.archived_files(self.archive)
        ):
            return SheetXml(self.archive, self.title)
        return None

    @cached_property
    def parsed(self) -> Any:
        if self.xml is not None:
            where = f"Sheet {self.title!r} of {self.name}"
            sources.require_at_most(self.xml.area(_MOST_CELLS), _MOST_CELLS, "cells", where)
        return self.book.get_sheet_by_name(self.title)

    @cached_property
    def head(self) -> list[list[Any]]:
        return self.parsed.to_python(skip_empty_area=False, nrows=HEAD_ROWS)

    @property
    def width(self) -> int:
        return max((n for r in self.head for n, c in enumerate(r, 1) if is_filled(c)), default=0)

    @property
    def header(self) -> list[str]:
        return stacked_header(self.head, header_position(self.head))[0]

    def has(self, expected: Collection[str]) -> bool:
        names = [text for cell in self.header for text in (cell, split_labels(cell).rest)]
        found = {*map(column_key, names), *map(role_of, names)}
        found |= {measure.role for measure in map(measure_of, names) if measure and measure.usable}
        return all(column_key(column) in found for column in expected)

    def _faults(self) -> dict[tuple[int, int], str]:
        position = self.book.sheet_names.index(self.title)
        if self.xml is not None:
            return self.xml.faults()
        if self.archive is None:
            return cell_errors.in_xls(self.data, position)
        if "content.xml" in self.archive.namelist():
            return cell_errors.in_ods(self.archive, position)
        return cell_errors.in_xlsb(self.archive, position)

    def read(self, notes: Notes, last_row: int) -> Sheet:
        if not (width := self.width):
            return Sheet(self.title, [], [], pd.DataFrame())
        sources.require_at_most(width, sources.MAX_COLUMNS, "columns", self.name)
        where = f"Sheet {self.title!r} of {self.name}"
        rows = self.parsed.to_python(skip_empty_area=False)
        if len(rows) in (last_row, LAST_ROW_OF_XLS) and any(map(is_filled, rows[-2])):
            cut = f"{where} ends at row {len(rows):,}, the last of a sheet in"
            remedy = "Export the data again as CSV or Parquet."
            if len(rows) == last_row:
                raise InputError(f"{cut} Excel, so it was almost surely cut off. {remedy}")
            notes.add(f"{cut} old versions of Excel, so it may have been cut off. {remedy}")
        for (row, column), text in self._faults().items():
            if column < width:
                rows.extend([""] * width for _ in range(row + 1 - len(rows)))
                rows[row][column] = text
        if self.xml is not None and (hidden := self.xml.hidden_rows()):
            notes.add(
                f"{where} has {counted(hidden, 'row')} hidden or filtered out, read like any "
                "other. Delete rows that should not count."
            )
        head = [row[:width] for row in rows[:HEAD_ROWS]]
        header, taken = stacked_header(head, header_position(head))
        _repeat_merged_labels(rows, self.parsed.merged_cell_ranges or [], header, taken.stop)
        numbers = pd.RangeIndex(taken.stop + 1, len(rows) + 1)
        body = rows[taken.stop :]
        columns = {n: _column([row[n] for row in body], numbers) for n in range(width)}
        return Sheet(self.title, head[: taken.start], header, pd.DataFrame(columns, copy=False))


def _column(cells: list[Any], index: pd.Index) -> pd.Series:
    """Numbers or text where the cells are all of one kind, which is many times quicker to use."""
    kinds = set(map(type, cells))
    if kinds <= {str}:
        return pd.Series(cells, index, dtype=TEXT)
    if kinds <= {float, int, str} and not any(cell for cell in cells if type(cell) is str):
        values = np.array([np.nan if cell == "" else cell for cell in cells], dtype=float)
        whole = (abs(values) < 2**53).all() and not (values % 1).any()
        return pd.Series(values.astype(np.int64) if whole else values, index)
    return pd.Series([_as_typed(cell) for cell in cells], index, dtype=object)


def _as_typed(cell: Any) -> Any:
    if type(cell) is float and cell.is_integer():
        return int(cell)
    return datetime(cell.year, cell.month, cell.day) if type(cell) is date else cell


def _repeat_merged_labels(
    rows: list[list[Any]], merges: list[Any], header: list[str], first_row: int
) -> None:
    """Give a label that is merged down a column to each of its rows. Amounts count once."""
    for (top, column), (bottom, right) in merges:
        if column != right or not first_row <= top < len(rows) or column >= len(header):
            continue
        value, role = rows[top][column], role_of(header[column])
        is_key = id_family(header[column]) is not None or role in ("period", "coverage")
        if is_key or (role is None and isinstance(value, str)):
            for row in rows[top : bottom + 1]:
                row[column] = value


def _sheet_called(sheets: list[_Grid], sheet: str | int, name: str) -> _Grid:
    titles = [each.title for each in sheets]
    if isinstance(sheet, int) and str(sheet) not in titles and 0 <= sheet < len(titles):
        return sheets[sheet]
    for each in sheets:
        if each.title.strip().casefold() == str(sheet).strip().casefold():
            return each
    raise InputError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, titles)}")


def _obvious_sheets(
    sheets: list[_Grid], expected: Collection[str], name: str, notes: Notes, several: bool
) -> list[_Grid]:
    filled = [each for each in sheets if each.width]
    visible = [each for each in filled if not each.hidden]
    if len(filled) <= 1 and filled == visible:
        return filled or sheets[:1]
    suitable = [each for each in visible if each.has(expected)]
    hidden = [each for each in filled if each.hidden and each.has(expected)]
    # A hidden sheet is often an old copy, so it is read only if no visible one could be meant.
    if not suitable and not any(familiar_headers(each.header) > 1 for each in visible):
        suitable, hidden = hidden, []
    # A year must not go missing from the others because its sheet has other headers.
    odd = [each for each in visible if each not in suitable and split_labels(each.title).is_label]
    if not suitable or (len(suitable) > 1 and (not several or suitable[0].hidden or odd)):
        named = suitable + odd if suitable else filled
        titles = [repr(each.title) + " (hidden)" * each.hidden for each in named]
        raise InputError(several_sheets(name, titles))
    _note_unread(suitable, visible, hidden, notes)
    return suitable


def _note_unread(
    suitable: list[_Grid], visible: list[_Grid], hidden: list[_Grid], notes: Notes
) -> None:
    if hidden:
        notes.add(f"The hidden sheet {listing(repr(each.title) for each in hidden)} was not read.")
    if suitable[0].hidden:
        notes.add(f"Sheet {suitable[0].title!r} is hidden, but was read. Check that it is current.")
    if others := [repr(each.title) for each in visible if each not in suitable]:
        read = listing(repr(each.title) for each in suitable)
        notes.add(f"Sheet {read} was read; the columns needed are not in {listing(others)}.")


def several_sheets(name: str, titles: list[str]) -> str:
    """The error for a workbook in which the sheet to read is not plain."""
    return (
        f"{name} has several sheets: {listing(titles, 25)}. "
        "Say which to read with sheet= (--sheet), or save it as a file of its own."
    )
