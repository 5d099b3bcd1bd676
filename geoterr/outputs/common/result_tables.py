"""The three tables of a result, in a form that every file format can hold, and CSV writing."""

import io
import sys
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TextIO

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import infer_dtype, is_numeric_dtype

from geoterr.core.parallel import stop_if_interrupted
from geoterr.core.schema import CHANGE_EDGES
from geoterr.errors import InputError, listing, warn
from geoterr.indices.index import Index, set_aside
from geoterr.outputs.common.columns import COLUMNS
from geoterr.outputs.common.printing import joined, number_texts, quoted, texts
from geoterr.territories.changes import Revision
from geoterr.territories.plan import Plan

_UNITS_START = (
    "unit", "territory", "index", "frequency_index", "severity_index", "credibility", "exposure",
)  # fmt: skip
_FORMULA_START = r"^([=+\-@\t\r])"
# So that the text of a national table is never all in memory.
_ROWS_AT_ONCE = 20_000
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def index_of(result: Index | Plan) -> Index:
    """The index behind a result. Anything else is refused."""
    if isinstance(result, Plan):
        result.require_intact()
        return result.index
    if isinstance(result, Index):
        return result
    raise InputError(
        f"Expected an Index or a Plan, not a {type(result).__name__}. Make one with, for example, "
        "index = gt.Spatial().fit(study) and plan = gt.Bands(10).group(index)."
    )


def unit_layer(result: Index | Plan) -> gpd.GeoDataFrame:
    """One row a unit, with the original geometry."""
    index = index_of(result)
    # Under one of our names, a column of the user's would be given our meaning.
    units = result.units
    # Only territories have a place of ours.
    if theirs := (set(index.units) - {*index.result_columns, "place"}) & set(COLUMNS):
        index = replace(index, units=set_aside(index.units, theirs))
        units = index.units
        if isinstance(result, Plan):
            units = replace(result, index=index).units.assign(**result.added_columns())
    shapes = units.geometry
    table = pd.DataFrame(units.drop(columns=shapes.name))
    table.insert(0, "unit", units.index, allow_duplicates=True)
    table = _plain_table(table)
    start = [name for name in _UNITS_START if name in table]
    table = table[start + [name for name in table if name not in start]]
    return gpd.GeoDataFrame(table, geometry=shapes).reset_index(drop=True)


def unit_table(result: Index | Plan) -> pd.DataFrame:
    return pd.DataFrame(unit_layer(result).drop(columns="geometry"))


def coverage_table(result: Index | Plan) -> pd.DataFrame:
    return _plain_table(index_of(result).coverages.reset_index(drop=True))


def change_table(revision: Revision) -> pd.DataFrame:
    """`Revision.summary`, under labels short enough for a chart."""
    sizes = [f"{100 * low:g}–{high:.0%}" for low, high in pairwise(CHANGE_EDGES)]
    sizes.append(f"over {CHANGE_EDGES[-1]:.0%}")
    falls, rises = [f"Down {size}" for size in sizes[::-1]], [f"Up {size}" for size in sizes]
    labels = [*falls, "No change", *rises, "New units"][: len(revision.summary)]
    return revision.summary.set_axis(pd.Index(labels, name="change"))


def write_csv(table: pd.DataFrame, path: Path | TextIO) -> None:
    """Write UTF-8 at full precision, with an apostrophe before text that could be a formula."""
    with ExitStack() as stack:
        file = path
        if isinstance(file, Path):
            file = stack.enter_context(file.open("w", encoding="utf-8", newline=""))
        file.write(",".join(_csv_cells(pd.Series(table.columns)).to_pylist()) + "\r\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            stop_if_interrupted()
            rows = table.iloc[start : start + _ROWS_AT_ONCE]
            lines = joined([_csv_cells(column) for _, column in rows.items()], ",").to_pylist()
            # An empty line would be skipped by whatever reads it.
            file.write("".join((line or '""') + "\r\n" for line in lines))


def _csv_cells(column: pd.Series) -> pa.Array:
    if is_numeric_dtype(column):
        return number_texts(column).fill_null("")
    text = texts(column.astype("string").fillna("").tolist())
    return quoted(pc.replace_substring_regex(text, _FORMULA_START, r"'\1"))


def _plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """Only numbers and text, under names that differ even where case is ignored."""
    names = _distinct_names([str(name) for name in table.columns])
    columns = (table.iloc[:, position] for position in range(table.shape[1]))
    return pd.DataFrame(dict(zip(names, map(_plain_column, columns), strict=True)))


def _plain_column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if is_numeric_dtype(column) or isinstance(column.dtype, pd.StringDtype):
        return column
    if column.dtype == object and infer_dtype(column) in _NUMBERS:
        return pd.to_numeric(column)
    if infer_dtype(column) == "boolean":
        return column.astype("boolean")
    text = [str(value) for value in column]
    return pd.Series(text, column.index, dtype=object).where(column.notna(), None)


def _distinct_names(names: list[str]) -> list[str]:
    """GIS formats ignore case, so a user's ``Exposure`` cannot stand beside ``exposure``."""
    taken, distinct = {"geometry"}, list(names)
    for position in sorted(range(len(names)), key=lambda position: names[position] not in COLUMNS):
        while distinct[position].casefold() in taken:
            distinct[position] = f"input_{distinct[position]}"
        taken.add(distinct[position].casefold())
    renamed = [f"{old} as {new}" for old, new in zip(names, distinct, strict=True) if old != new]
    if renamed:
        warn(f"Column names must differ by more than case, so the files have {listing(renamed)}.")
    return distinct


def print_csv(table: pd.DataFrame) -> None:
    """A table on standard output, byte for byte as it would be in a file.

    On Windows the text stream would double each line end, and use the machine's code page.
    """
    text = io.StringIO(newline="")
    write_csv(table, text)
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.getvalue().encode())
    else:
        sys.stdout.write(text.getvalue())
    sys.stdout.flush()
