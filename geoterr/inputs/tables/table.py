"""A table's cells under their headers, whatever file or frame they came from."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow.compute

from geoterr.core.ids import as_ids, id_text
from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing
from geoterr.inputs.tables.annotations import read_annotations
from geoterr.inputs.tables.headers import column_key, id_family
from geoterr.inputs.tables.numbers import (
    CELL_ERROR,
    TEXT,
    detect_decimal,
    may_hold,
    parse_numbers,
    require_computed,
    to_numbers,
)

_GUARDED = re.compile("^'([-=+@\t\r])")
_CODE = r"0\d|\d{16}"  # digits that a float would not keep


@dataclass
class Table:
    """A table's cells as they were saved, indexed by their row numbers in the file."""

    cells: pd.DataFrame
    name: str
    notes: Notes = field(default_factory=Notes)
    decimal: str | None = None
    separator: str | None = None
    #: The text of each row above the header, and the name of the sheet.
    titles: Sequence[str] = ()
    sheet: str = ""
    #: The rows on which the header stood again.
    header_repeats: Sequence[int] = ()
    #: Whether these are all the rows, and not a chunk or the first few.
    complete: bool = True
    #: Where asked for, the cells and headers with nothing trimmed or converted, to be written back.
    verbatim: pd.DataFrame | pyarrow.RecordBatch | None = None

    def numbers(self, columns: Iterable[str]) -> dict[str, pd.Series]:
        """The named columns as floats, NaN where blank. Other text is an error."""
        chosen = [self.cells[column] for column in columns]
        mark = self.decimal or detect_decimal(chosen, self.name, self.separator)
        return {c.name: to_numbers(c, self.name, mark) for c in chosen}

    def typed(self, text: Collection[str] = ()) -> pd.DataFrame:
        """The cells, as numbers where a whole column is numbers.

        Ids stay text: the columns named in `text`, those with a usual id header, and any with
        leading zeros. Only a blank cell is a missing text, so a town may be called ``NA``.
        """
        frame = self.cells.copy()
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"{self.name} has two columns called {repeated!r}. Rename one.")
        keys = set(map(column_key, text))
        ids = [c for c in frame if column_key(c) in keys or id_family(c) is not None]
        for column in frame:
            if _holds_text(frame[column]):
                require_computed(frame[column] if self.sheet else (), column, self.name)
                if (failed := is_cell_error(frame[column])).any():
                    self.notes.add(
                        f"Errors such as {frame[column][failed].iloc[0]} in column {column!r} of "
                        f"{self.name} were read as missing (row {listing(frame.index[failed])})."
                    )
                    frame[column] = frame[column].mask(failed, "")
        others = frame.drop(columns=ids)
        annotated = read_annotations(others, self.name, self.notes, self.decimal)
        if annotated is not others:
            frame[annotated.columns] = annotated
        written = [c for c in frame if c not in ids and _holds_text(frame[c])]
        numeric = replace(self, cells=frame).numbers(c for c in written if _holds_numbers(frame[c]))
        for column in ids:
            labels = as_ids(frame[column])
            frame[column] = labels.where(labels != "")
        for column in written:
            if column in numeric:
                frame[column] = _whole_if_possible(numeric[column])
            else:
                frame[column] = _of_one_type(frame[column])
        return frame


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with text headers, in which named index levels are columns."""
    cells = pd.DataFrame(frame).set_axis(_flat_headers(frame.columns), axis=1)
    cells.attrs = {}
    levels = [name for name in frame.index.names if name is not None and str(name) not in cells]
    for name in reversed(levels):
        cells.insert(0, str(name), frame.index.get_level_values(name))
    usable = cells.index.is_unique and cells.index.names == [None]
    return cells if usable else cells.reset_index(drop=True)


def _flat_headers(columns: pd.Index) -> list[str]:
    """Headers as text. The levels of a stacked header are joined, as in ``2022 Exposure``."""
    if columns.nlevels == 1:
        return [str(column) for column in columns]
    levels = columns.to_frame(index=False).map(id_text)
    levels = levels.mask(levels.map(lambda text: text.startswith("Unnamed: ")))
    levels.iloc[:, :-1] = levels.iloc[:, :-1].ffill()
    return [" ".join(filter(None, parts)) for parts in levels.fillna("").to_numpy()]


def _holds_text(cells: pd.Series) -> bool:
    if cells.dtype == object:
        return pd.api.types.infer_dtype(cells) != "bytes"
    return isinstance(cells.dtype, pd.StringDtype)


def is_blank(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "iufM":
        return cells.isna().to_numpy()
    return cells.astype(TEXT).fillna("").eq("").to_numpy(dtype=bool)


def is_cell_error(cells: pd.Series) -> np.ndarray:
    """Which cells hold a spreadsheet's error, such as ``#REF!``."""
    if cells.dtype.kind in "iufMb":
        return np.zeros(len(cells), dtype=bool)
    return cells.astype(TEXT).fillna("").str.fullmatch(CELL_ERROR).to_numpy(dtype=bool)


def _holds_numbers(cells: pd.Series) -> bool:
    for sample in (cells.iloc[:100], cells):
        values, unreadable = parse_numbers(sample, ".")
        if unreadable.any():
            with_comma, still_unreadable = parse_numbers(sample[unreadable], ",")
            if still_unreadable.any():
                return False
            values = pd.concat([values, with_comma])
    return values.notna().any() and not cells.astype(TEXT).str.match(_CODE).any()


def _of_one_type(cells: pd.Series) -> pd.Series:
    """Missing where blank, and all text where a sheet mixes text with numbers or dates."""
    cells = cells.astype(object).mask(is_blank(cells), np.nan)
    if pd.api.types.infer_dtype(cells).startswith("mixed"):
        cells = cells.map(str, na_action="ignore")
    return cells.infer_objects()


def _whole_if_possible(values: pd.Series) -> pd.Series:
    whole = values.abs().lt(2**53).all() and values.mod(1).eq(0).all()
    return values.astype("int64") if whole else values


def _trimmed(cells: pd.Series, guarded: bool) -> pd.Series:
    if cells.dtype == object:
        values = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        return pd.Series(values, index=cells.index, dtype=object)
    if cells.dtype != TEXT or not may_hold(cells, b" \t\n\v\f\r'"):
        return cells
    trimmed = pyarrow.compute.ascii_trim_whitespace(pyarrow.array(cells))
    cells = pd.Series(pd.array(trimmed, dtype=TEXT), index=cells.index)
    return cells.str.replace(_GUARDED.pattern, r"\1", regex=True) if guarded else cells


def under_header(
    header: Iterable[object], body: pd.DataFrame, name: str, notes: Notes, guarded: bool = False
) -> tuple[pd.DataFrame, list[int]]:
    """Trimmed cells under their headers, without empty rows, and the rows that repeat the header.

    `body` has positions in `header` for its columns. `guarded` removes the apostrophe that keeps
    a spreadsheet from running text as a formula.
    """
    written = [str(cell).strip() for cell in header]
    names = [header_text(cell) for cell in header]
    body = pd.DataFrame({column: _trimmed(body[column], guarded) for column in body}, copy=False)
    body = _without_rows(body, body.columns, is_blank)
    rows = body.index
    named = [n for n in body if names[n]]
    if named:
        body = _without_rows(body, named, lambda cells: _reads(cells, written[cells.name]))
    repeats = rows.difference(body.index).tolist() if len(body) < len(rows) else []
    if repeats:
        notes.add(f"Repeats of the header row were skipped in {name}.")
    unnamed = {n: ~is_blank(body[n]) for n in body if not names[n]}
    # A first column with no header is a saved row index.
    if strays := [n for n, filled in unnamed.items() if n and filled.any()]:
        lines = body.index[np.any([unnamed[n] for n in strays], axis=0)]
        notes.add(
            f"Column {listing(n + 1 for n in strays)} has values but no header (row "
            f"{listing(lines)}). Check that the cells have not slipped sideways."
        )
    body = body[[n for n in body if names[n] or unnamed[n].any()]]
    return body.set_axis([names[n] or f"column {n + 1}" for n in body], axis=1), repeats


def header_text(cell: object) -> str:
    return _GUARDED.sub(r"\1", id_text(cell))


def _reads(cells: pd.Series, header: str) -> np.ndarray:
    """Which cells repeat a header. Files joined end to end each bring their byte-order mark."""
    if cells.dtype.kind in "iuf" and not header[-1:].isdigit():
        return np.zeros(len(cells), dtype=bool)
    text = cells.astype(TEXT).fillna("")
    return (text.eq(header) | text.eq(f"\ufeff{header}")).to_numpy(dtype=bool)


def _without_rows(
    body: pd.DataFrame, columns: Iterable[int], test: Callable[[pd.Series], np.ndarray]
) -> pd.DataFrame:
    """Without the rows that pass the test in all of `columns`. Few get past the first."""
    found = body
    for column in columns:
        if len(found):
            found = found[test(found[column])]
    return body.drop(index=found.index) if len(found) else body
