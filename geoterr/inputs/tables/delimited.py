"""CSV and its relatives: the encoding, the separator, the header row, and the cells by blocks."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from geoterr.core.notes import Notes
from geoterr.errors import InputError
from geoterr.inputs.tables.headers import familiar_headers
from geoterr.inputs.tables.labels import stacked_header
from geoterr.inputs.tables.numbers import TEXT

# The separator and the header are looked for in this much of the top of a file.
HEAD_ROWS = 100
_HEAD_CHARACTERS = 500_000
# Large enough for Arrow to be quick, and small beside the memory of a laptop.
BLOCK_CHARACTERS = 8_000_000
# A quote that is open for longer is a stray one, and must not draw the whole file into a block.
_MOST_LINES_IN_A_CELL = 1000
# In UTF-16, every other byte of Latin text is zero. This share leaves room for other letters.
_UTF16_ZEROS = 0.6
_UNDECODED = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        half = data[offset:400:2]
        if half.count(0) > _UTF16_ZEROS * len(half):
            return encoding
    return None


def _unless_utf8(encoding: str | None, data: bytes, name: str, notes: Notes) -> str | None:
    """The encoding given, which may be meant for another file, unless the bytes are plainly UTF-8.

    Accented text in a code page of single bytes is almost never valid UTF-8 by chance.
    """
    if encoding is None or data.isascii():
        return encoding
    with suppress(UnicodeDecodeError, LookupError):
        if re.match("cp125|iso8859|cp[48]|mac|koi", codecs.lookup(encoding).name):
            data.decode("utf-8")
            notes.add(f"{name} is UTF-8, and was read as that and not as {encoding}.")
            return "utf-8"
    return encoding


def decode(data: bytes, encoding: str | None, name: str, notes: Notes) -> str:
    """Text in the marked or stated encoding, else UTF-8, else Windows-1252 with a note."""
    stated = marked_encoding(data) or _unless_utf8(encoding, data, name, notes)
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {stated!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if stated or not _looks_western(data):
            raise InputError(
                f"{name} is not {stated or 'UTF-8'} text (line {line}). Give its encoding with "
                "encoding= (--encoding), or save it as CSV UTF-8."
            ) from None
        text = data.decode("cp1252")
        sample = text[max(error.start - 10, 0) : error.start + 10]
        notes.add(
            f"{name} is not UTF-8 and was read as Windows-1252, giving {sample!r} on line {line}. "
            "If that is wrong, give encoding= (--encoding)."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{name} is not plain text: line {line} has a NUL character. "
            "Save the table as CSV, xlsx or Parquet."
        )
    return text


def text_blocks(
    stream: IO[bytes], encoding: str | None, name: str, notes: Notes, characters: int
) -> Iterator[str]:
    """What `decode` gives, in blocks of about so many `characters` that end at the end of a row."""
    start = stream.read(_HEAD_CHARACTERS)
    encoding = marked_encoding(start) or _unless_utf8(
        encoding, start.rpartition(b"\n")[0], name, notes
    )
    stream.seek(0)
    errors = "strict" if encoding else "surrogateescape"
    lines, noted = 0, False
    with io.TextIOWrapper(stream, encoding or "utf-8", errors, newline="") as text:
        while block := _whole_rows(text, characters):
            if "\x00" in block or not block.isascii() and _UNDECODED.search(block):
                # Blank lines stand in for those already read, so that the note cites the right one.
                before = 0 if noted else lines
                data = b"\n" * before + block.encode(errors=errors)
                block = decode(data, None, name, Notes() if noted else notes)[before:]
                noted = True
            lines += count_lines(block)
            yield block.lstrip("\ufeff").rstrip("\x1a")


def _whole_rows(text: IO[str], characters: int) -> str:
    """A block that ends at the end of a line, and not inside a quoted cell."""
    lines = [text.read(characters), text.readline()]
    quotes = sum(line.count('"') for line in lines if '"' in line)
    while quotes % 2 and lines[-1] and len(lines) < _MOST_LINES_IN_A_CELL:
        lines.append(text.readline())
        quotes += lines[-1].count('"')
    return "".join(lines)


def _looks_western(data: bytes) -> bool:
    """Western text has accents only here and there. Other scripts, and stray UTF-8, have runs."""
    return not re.search(rb"[\x00\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|\xc3[\xa0-\xbf]", data)


def is_filled(cell: object) -> bool:
    return cell is not None and bool(str(cell).strip())


def header_position(rows: Sequence[Sequence[object]]) -> int:
    """Which of a table's first rows is its header, below any titles."""
    familiar = [familiar_headers(row) for row in rows]
    if max(familiar, default=0) >= 2:
        return familiar.index(max(familiar))
    counts = [sum(map(is_filled, row)) for row in rows]
    widths = Counter(count for count in counts if count > 1)
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    for position, (row, count) in enumerate(zip(rows, counts, strict=True)):
        # A saved row index has no header.
        if count and count + (not is_filled(row[0])) >= usual:
            return position
    return 0


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    # A polygon written as text runs far beyond Python's usual limit on a cell.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text, newline="")
    # Spaces are part of a cell, unless they stand before the quote that opens it.
    padded = ' "' in text and bool(re.search(rf'(^|[{separator}\r\n]) +"', text))
    return csv.reader(lines, delimiter=separator, skipinitialspace=padded, strict=strict)


def _head(text: str, separator: str) -> list[list[str]]:
    try:
        return list(islice(_reader(text[:_HEAD_CHARACTERS], separator), HEAD_ROWS))
    except csv.Error:
        return []


def detect_separator(text: str) -> str:
    """The separator that Excel's ``sep=`` line declares, or that gives the most regular table."""
    if declared := re.match(r'"?sep=([,;\t|])"?\s', text, re.IGNORECASE):
        return declared[1]

    def merit(separator: str) -> tuple[int, int, int]:
        rows = _head(text, separator)
        header = rows[header_position(rows)] if rows else []
        if len(header) < 2:
            return 0, 0, 0
        return familiar_headers(header), sum(len(r) == len(header) for r in rows), len(header)

    return max(",;\t|", key=merit)


def split_header(text: str, separator: str) -> tuple[list[list[str]], list[str], int, str]:
    """The rows above the header, its cells, then the line number and the text of what follows."""
    if not (head := _head(text, separator)):
        return [], [], 1, ""
    position = header_position(head)
    header, taken = stacked_header(head, position)
    if len(taken) == 1:
        header = head[position]
    reader = _reader(text[:_HEAD_CHARACTERS], separator)
    above = list(islice(reader, taken.stop))[: taken.start]
    lines = islice(io.StringIO(text[:_HEAD_CHARACTERS], newline=""), reader.line_num)
    return above, header, reader.line_num + 1, text[sum(map(len, lines)) :]


def count_lines(text: str) -> int:
    """With any kind of line end, and none needed on the last line."""
    ends = max(text.count("\n"), text.count("\r") if "\r" in text else 0)
    return ends + (text[-1:] not in "\r\n")


def split(
    block: str, separator: str, width: int, wanted: list[int], lines: range, name: str
) -> pd.DataFrame:
    """The cells at the `wanted` positions as text, indexed by the block's line numbers.

    Arrow is many times quicker than Python's reader, but serves only where each line is one row
    of the full width with orderly quotes.
    """
    if '"' not in block or not (block.count('"') % 2 or f'{separator} "' in block):
        names = [str(position) for position in range(width)]
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()),
                    include_columns=[names[position] for position in wanted],
                ),
            )
            if len(table) == len(lines):
                cells = table.to_pandas(types_mapper=lambda _: TEXT)
                return cells.set_axis(pd.RangeIndex.from_range(lines)).set_axis(wanted, axis=1)
    return _split_ragged(block, separator, width, lines.start, name)[wanted]


def _split_ragged(
    body: str, separator: str, width: int, first_line: int, name: str
) -> pd.DataFrame:
    # Spaces after a closing quote would otherwise count as a quoting fault.
    body = re.sub(rf'" +(?=[{separator}\r\n]|$)', '"', body)
    reader = _reader(body, separator, strict=True)
    rows: dict[int, tuple[str, ...]] = {}
    line = first_line
    try:
        for row in reader:
            if any(map(is_filled, row[width:])):
                raise InputError(
                    f"{name}, row {line}: {len(row)} cells under a header of {width}. A value "
                    f"that contains {separator!r} must be in double quotes."
                )
            rows[line] = (*row[:width], *[""] * (width - len(row)))
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}, row {line}: a double quote is out of place or never closed ({error}). "
            "Correct it, or save the file again as CSV."
        ) from None
    return pd.DataFrame(list(rows.values()), list(rows), range(width), dtype=TEXT)
