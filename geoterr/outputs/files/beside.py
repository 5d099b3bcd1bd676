"""A user's file written back as it came, with our columns beside its own."""

import json
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from geoterr.errors import InputError, listing, warn
from geoterr.indices.index import set_aside
from geoterr.inputs.tables.numbers import UNCOMPUTED
from geoterr.inputs.tables.table import Table
from geoterr.outputs.common.printing import joined, number_texts, quoted, texts
from geoterr.outputs.common.staging import staged_file

_FORMULA_START = r"^([\t\r]|\s*[=+\-@])"
# A spreadsheet takes these for numbers, or for a dash that means none, and never runs them.
_SIGNED_NUMBER = r"^ *([-+] ?\p{Sc}? ?[.,]?\d[\d.,'’ \x{a0}]*([eE][-+]?\d+|%|\p{Sc})?|-+) *$"
_ROWS_AT_ONCE = 50_000


def write_beside(blocks: Iterable[tuple[Table, pd.DataFrame]], path: Path | None) -> int:
    """Write what `policy_blocks` gives as Parquet or CSV, and return the number of rows.

    With no `path`, CSV is printed. Nothing is written or printed unless every block succeeds.
    """
    tables = (_side_by_side(block, added) for block, added in blocks)
    if path is not None:
        write = _write_parquet if path.suffix.lower() == ".parquet" else _write_csv
        with staged_file(path) as stage, stage.open("wb") as file:
            return write(tables, file)
    with TemporaryFile() as spool:
        rows = _write_csv(tables, spool)
        spool.seek(0)
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            shutil.copyfileobj(spool, sys.stdout.buffer)
        else:
            sys.stdout.writelines(line.decode() for line in spool)
    return rows


def _side_by_side(block: Table, added: pd.DataFrame) -> pa.Table:
    own, ours = _own_columns(block), pa.Table.from_pandas(added, preserve_index=False)
    names = list(set_aside(pd.DataFrame(columns=own.column_names), added.columns).columns)
    renamed = dict(zip(own.column_names, names, strict=True))
    # With this, pandas reads each column back in the type that it had, such as Int64.
    types = ours.schema.pandas_metadata
    for column in (own.schema.pandas_metadata or {}).get("columns", []):
        if name := renamed.get(column.get("field_name")):
            types["columns"].append(column | {"name": name, "field_name": name})
    return pa.Table.from_arrays(
        [*own.columns, *ours.columns],
        [*names, *ours.column_names],
        metadata={"pandas": json.dumps(types)},
    )


def _own_columns(block: Table) -> pa.Table:
    written = block.cells if block.verbatim is None else block.verbatim
    if isinstance(written, pa.RecordBatch):
        return pa.table(written).slice(0, len(block.cells))
    written = pd.DataFrame(written).select_dtypes(exclude="geometry").loc[block.cells.index]
    columns = {str(n): _of_one_type(cells, block) for n, (_, cells) in enumerate(written.items())}
    table = pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)
    names, types = [str(name) for name in written.columns], table.schema.pandas_metadata
    for column in types["columns"]:
        column["field_name"] = names[int(column["field_name"])]
    return table.rename_columns(names).replace_schema_metadata({"pandas": json.dumps(types)})


def _of_one_type(cells: pd.Series, block: Table) -> pd.Series:
    """A sheet's column may mix types, and a blank turns any reader's whole numbers into floats."""
    if block.sheet and cells.dtype.kind == "O":
        uncomputed = cells.astype(str).str.startswith(UNCOMPUTED)
        if uncomputed.any():
            where = listing(cells[uncomputed].str.removeprefix(UNCOMPUTED))
            warn(f"{block.name}: a formula that was never computed is left blank (cell {where}).")
            cells = cells.mask(uncomputed, "")
    if cells.dtype == object:
        cells = cells.mask(cells.map(lambda cell: isinstance(cell, str) and not cell))
        if pd.api.types.infer_dtype(cells) in ("mixed", "mixed-integer", "mixed-integer-float"):
            as_text = cells.map(str, na_action="ignore")
            return as_text.str.replace(r"^([\d-]{10}) 00:00:00$", r"\1", regex=True)
        cells = cells.infer_objects()
    if cells.dtype.kind == "f" and cells.hasnans:
        filled = cells.dropna()
        if (filled.abs() < 2**53).all() and (filled % 1 == 0).all():
            return cells.astype("Int64")
    return cells


def _write_parquet(tables: Iterator[pa.Table], file: IO[bytes]) -> int:
    rows, writer = 0, None
    with ExitStack() as stack:
        for table in tables:
            names = pd.Index(
                [name or f"column {n}" for n, name in enumerate(table.column_names, 1)]
            )
            if names.has_duplicates:
                raise InputError(
                    f"The policies have two columns called {names[names.duplicated()][0]!r}, which "
                    "Parquet cannot hold. Rename one, or write a CSV file."
                )
            table = pa.table(table.columns, list(names), metadata=table.schema.metadata)
            if writer is None:
                writer = stack.enter_context(pyarrow.parquet.ParquetWriter(file, table.schema))
            writer.write_table(table.cast(writer.schema))
            rows += len(table)
    return rows


def _write_csv(tables: Iterator[pa.Table], file: IO[bytes]) -> int:
    rows = 0
    for table in tables:
        if not rows:
            file.write(",".join(_cells(texts(table.column_names)).to_pylist()).encode() + b"\r\n")
        for part in table.to_batches(_ROWS_AT_ONCE):
            lines = joined([_cells(column) for column in part.columns], ",").to_pylist()
            file.write("".join(line + "\r\n" for line in lines).encode())
        rows += len(table)
    return rows


def _cells(column: pa.Array) -> pa.Array:
    """A column as CSV cells, with an apostrophe before text that could be a formula."""
    if pa.types.is_dictionary(column.type):
        return _cells(column.dictionary).take(column.indices).fill_null("")
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_timestamp(kind):
        return number_texts(column.to_pandas()).fill_null("")
    if pa.types.is_integer(kind) or pa.types.is_date(kind):
        return column.cast(pa.string()).fill_null("")
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        text = column.cast(pa.string()).fill_null("")
    else:
        text = texts([_printed(value) for value in column.to_pylist()])
    risky = pc.match_substring_regex(text, _FORMULA_START)
    if pc.any(risky).as_py():
        risky = pc.and_not(risky, pc.match_substring_regex(text, _SIGNED_NUMBER))
        text = pc.if_else(risky, joined(["'", text]), text)
    return quoted(text)


def _printed(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.hex() if isinstance(value, bytes) else str(value)
