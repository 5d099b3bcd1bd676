"""Reading the formats that store typed columns: Parquet, Arrow, dBase, SAS and Stata."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow.ipc
import pyarrow.parquet
from pandas.io.sas import sas_constants

from geoterr.core.notes import Notes
from geoterr.errors import InputError
from geoterr.inputs.formats.containers import Found
from geoterr.inputs.formats.identify import Format
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.code_pages import stated_encoding
from geoterr.inputs.tables.delimited import decode
from geoterr.inputs.tables.frames import from_arrow
from geoterr.inputs.tables.numbers import TEXT

# FoxPro's binary fields, as a type and a divisor.
_DBASE_BINARY = {("I", 4): ("<i4", 1), ("B", 8): ("<f8", 1), ("Y", 8): ("<i8", 10_000)}
_SAS_CARD = 80
# By format, the seconds in each step from 1960.
_SAS_TIMES = dict.fromkeys(sas_constants.sas_date_formats, 86_400) | dict.fromkeys(
    sas_constants.sas_datetime_formats, 1
)
_SAS_ZERO = 1e-78  # pandas reads a transport file's 0 as the least IBM float, 5.4e-79.


@dataclass
class Stored:
    """A file of typed columns, whose headers and size are known before its rows are read."""

    columns: list[str]
    rows: int
    #: Given the columns wanted and a number of rows, gives those columns that many rows at a time.
    chunks: Callable[[list[str], int], Iterator[pd.DataFrame]]
    #: The same in the file's own types, where those are Arrow's.
    batches: Callable[[list[str], int], Iterator[pyarrow.RecordBatch]] | None = None


def open_stored(found: Found, encoding: str | None, notes: Notes) -> Stored:
    """A Parquet, Arrow, dBase, SAS or Stata file."""
    stream, name = found.stream, found.name
    start = stream.read(32)
    stream.seek(0)
    match found.format:
        case Format.PARQUET:
            return _parquet(stream)
        case Format.ARROW:
            return _arrow(stream, start)
        case Format.SAS:
            return _sas(stream, start, name, encoding, notes)
        case Format.STATA:
            return _stata(stream)
    encoding = stated_encoding(found.beside(".cpg"), start) or encoding
    return _dbase(stream, start, name, encoding, notes)


def check_parquet(file: object, most_rows: int, name: str) -> None:
    """Refuse an oversized Parquet file from its footer alone."""
    footer = pyarrow.parquet.read_metadata(file)
    unpacked = sum(footer.row_group(n).total_byte_size for n in range(footer.num_row_groups))
    sources.require_at_most(footer.num_rows, most_rows, "rows", name)
    sources.require_at_most(unpacked, sources.MAX_BYTES, "bytes unpacked", name)


def _parquet(stream: IO[bytes]) -> Stored:
    # A small buffer keeps even a file of one huge row group out of memory.
    file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    return _in_batches(
        names,
        file.metadata.num_rows,
        lambda wanted, rows: file.iter_batches(rows, columns=wanted, use_threads=False),
    )


def _in_batches(names: list[str], count: int, batches: Callable[..., Iterator[Any]]) -> Stored:
    return Stored(names, count, lambda *asked: map(from_arrow, batches(*asked)), batches)


def _arrow(stream: IO[bytes], start: bytes) -> Stored:
    def batches() -> Iterator[Any]:
        stream.seek(0)
        if not start.startswith(b"ARROW1"):
            return iter(pyarrow.ipc.open_stream(stream))
        file = pyarrow.ipc.open_file(stream)
        return map(file.get_batch, range(file.num_record_batches))

    first = next(batches(), None)
    return _in_batches(
        [] if first is None else first.schema.names,
        sum(map(len, batches())),
        lambda wanted, rows: (
            batch.select(wanted).slice(row, rows)
            for batch in batches()
            for row in range(0, len(batch), rows)
        ),
    )


def _stata(stream: IO[bytes]) -> Stored:
    with pd.read_stata(stream, iterator=True) as reader:
        names, count = list(reader.variable_labels()), reader._nobs  # type: ignore[attr-defined]
        # pandas would make categories of them, and refuse two codes with one label.
        sets, used = reader.value_labels(), reader._lbllist  # type: ignore[attr-defined]
        labels = {name: sets[each] for name, each in zip(names, used, strict=True) if each in sets}

    def chunks(wanted: list[str], rows: int) -> Iterator[pd.DataFrame]:
        stream.seek(0)
        with pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader:
            for _ in range(0, count, rows):
                cells = reader.read(rows, columns=wanted)
                # Labels are what the user sees: after `encode`, the numbers beneath mean nothing.
                for column in set(wanted) & set(labels):
                    named = cells[column].map(labels[column])
                    cells[column] = named.astype(object).where(named.notna(), cells[column])
                yield cells

    return Stored(names, count, chunks)


def _sas(stream: IO[bytes], start: bytes, name: str, encoding: str | None, notes: Notes) -> Stored:
    reader: Any
    times: dict[str, Any] = {}
    if start.startswith(b"HEADER"):
        reader = pd.read_sas(stream, format="xport", iterator=True, encoding=None)
        names = list(reader.columns)
        count = reader.nobs = _transport_rows(stream, reader.record_start, reader.record_length)
        # pandas converts the dates of a sas7bdat file, and not these.
        formats = (field["nform"].decode("ascii", "replace").upper() for field in reader.fields)
        times = {name: _SAS_TIMES.get(form) for name, form in zip(names, formats, strict=True)}
    else:
        reader = pd.read_sas(stream, format="sas7bdat", iterator=True, encoding=None)
        names, count = list(reader.column_names), reader.row_count
        if reader.inferred_encoding == "utf-8" or reader.inferred_encoding.startswith("cp"):
            encoding = reader.inferred_encoding

    def chunks(wanted: list[str], rows: int) -> Iterator[pd.DataFrame]:
        for _ in range(0, count, rows):
            cells = reader.read(rows)[wanted].copy()
            for column in wanted:
                values = cells[column]
                if values.dtype == object:
                    cells[column] = _decoded(values.fillna(b"").tolist(), encoding, name, notes)
                elif values.dtype.kind == "f":
                    cells[column] = values.mask(values.abs() < _SAS_ZERO, 0.0)
                    if seconds := times.get(column):
                        since = (cells[column] * seconds).round().to_numpy().astype("m8[s]")
                        cells[column] = np.datetime64("1960-01-01") + since
            yield cells

    return Stored(names, count, chunks)


def _transport_rows(stream: IO[bytes], start: int, length: int) -> int:
    """The rows before the blanks that fill the last card. pandas can miss the last short row."""
    end = stream.seek(0, 2)
    last = stream.seek(max(end - _SAS_CARD, start))
    filled = last + len(stream.read().rstrip(b" ")) - start
    stream.seek(start)
    return -(-filled // length)


def _decoded(cells: list[bytes], encoding: str | None, name: str, notes: Notes) -> Any:
    joined = b"\x1e".join(cells).replace(b"\x00", b" ")
    texts = decode(joined, encoding, name, notes).split("\x1e") if cells else []
    return pd.array([text.strip() for text in texts], dtype=TEXT)


def _dbase(
    stream: IO[bytes], start: bytes, name: str, encoding: str | None, notes: Notes
) -> Stored:
    count, top, length = np.frombuffer(start, "<u4,<u2,<u2", 1, 4)[0].tolist()
    header, offset = stream.read(top), 1  # A row's first byte marks it as deleted or not.
    fields = {}
    for place in range(32, top - 31, 32):
        if header[place] == ord("\r"):
            break
        column = decode(header[place : place + 11].split(b"\x00")[0], encoding, name, notes)
        fields[column] = chr(header[place + 11]), slice(offset, offset + header[place + 16])
        offset += header[place + 16]

    def cells(block: np.ndarray, kind: str) -> Any:
        if binary := _DBASE_BINARY.get((kind, block.shape[1])):
            return np.ascontiguousarray(block).view(binary[0]).ravel() / binary[1]
        raw = np.ascontiguousarray(block).view(f"S{block.shape[1]}").ravel().tolist()
        text = pd.Series(_decoded(raw, encoding, name, notes))
        if kind in "NF":  # Asterisks stand for a missing number.
            numbers = pd.to_numeric(text.str.strip("*").astype(object), errors="coerce")
            whole = numbers.notna().all() and not (numbers % 1).any()
            readable = (numbers.notna() | text.str.strip("*").eq("")).all()
            return (numbers.astype("int64") if whole else numbers) if readable else text
        return pd.to_datetime(text, format="%Y%m%d", errors="coerce") if kind == "D" else text

    def chunks(wanted: list[str], rows: int) -> Iterator[pd.DataFrame]:
        for done in range(0, count, rows):
            size = min(rows, count - done) * length
            if len(data := stream.read(size)) < size:
                raise InputError(f"{name} is cut short of its {count:,} rows. Copy it again.")
            block = np.frombuffer(data, np.uint8).reshape(-1, length)
            block = block[block[:, 0] != ord("*")]
            yield pd.DataFrame({c: cells(block[:, fields[c][1]], fields[c][0]) for c in wanted})

    return Stored([column for column, (kind, _) in fields.items() if kind != "0"], count, chunks)
