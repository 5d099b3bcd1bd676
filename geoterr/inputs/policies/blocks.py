"""Going through a file of policies block by block, with every column, to rate them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa

from geoterr.core.notes import Notes
from geoterr.errors import InputError, held_warnings, require_choice, warn
from geoterr.inputs.formats.choice import POINTS, Request
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.folders import TableFile, list_files
from geoterr.inputs.tables.headers import find_column, find_id, id_family
from geoterr.inputs.tables.load import Table, drop_final_total, file_chunks
from geoterr.inputs.tables.numbers import require_computed
from geoterr.inputs.units.crs import settle_crs
from geoterr.inputs.units.geometry_columns import split_geometry


def policy_blocks(
    source: sources.FilePath | TableFile,
    compute: Callable[[Table], pd.DataFrame],
    *,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    shapes: int | None = POINTS,
) -> Iterator[tuple[Table, pd.DataFrame]]:
    """Each block of a table or a layer, with the columns that `compute` makes of it.

    CSV, Parquet and Arrow files may be of any size; other formats come as one block. In a file of
    several blocks, the warnings and errors of `compute` say which rows they are about. One of
    the files that `list_files` gives has the columns of its folders too, and may be empty. `shapes`
    is as in `load_table`.
    """
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    path = source.path if isinstance(source, TableFile) else sources.local_path(source)
    request = Request(path.name, layer, encoding, None, decimal, shapes)
    chunks = (
        _completed(source, request) if isinstance(source, TableFile) else _chunks(path, request)
    )
    blocks = (block for block in chunks if len(block.cells))
    said = Notes()
    number = -1
    for number, (block, following) in enumerate(pairwise(chain(blocks, [None]))):
        assert block is not None
        if following is None and not isinstance(block.cells, gpd.GeoDataFrame):
            drop_final_total(block)
        if block.cells.empty:
            block.notes.warn(path.name, unless_in=said)
            break
        block.decimal = decimal
        rows, place = block.cells.index, ""
        if number > 0 or following is not None:
            place = f"In rows {rows[0]:,} to {rows[-1]:,} of {block.name}: "
        try:
            with held_warnings() as messages:
                columns = compute(block)
        except InputError as error:
            raise InputError(f"{place}{error}") from None
        finally:
            block.notes.warn(path.name, unless_in=said)
            said.extend(block.notes)
        for message in messages:
            warn(place + message)
        yield block, columns
    if number < 0 and not isinstance(source, TableFile):
        raise InputError(f"{path.name} has no rows of data. It needs a header and rows below it.")


def _chunks(path: Path, request: Request) -> Iterator[Table]:
    """Those of a file, or of all the parts of a Parquet table, with what their folders say."""
    notes = Notes()
    files = list_files(str(path), notes) if path.is_dir() and request.layer is None else []
    if {file.path.suffix for file in files} != {".parquet"}:
        yield from file_chunks(path, request, None, verbatim=True)
        return
    notes.warn(path.name)
    columns = None
    for file in files:
        for block in _completed(file, request):
            if (columns := columns or list(block.cells)) != list(block.cells):
                raise InputError(f"{file.name} and {files[0].name} must have the same columns.")
            yield block


def _completed(file: TableFile, request: Request) -> Iterator[Table]:
    part = replace(request, name=file.name, notes=Notes())
    for block in file_chunks(file.path, part, None, verbatim=True):
        stored = len(block.cells.columns)
        for name, cells in file.completed(block).cells.iloc[:, stored:].items():
            if isinstance(block.verbatim, pd.DataFrame):
                block.verbatim = block.verbatim.assign(**{str(name): cells})
            elif block.verbatim is not None:
                block.verbatim = block.verbatim.append_column(name, pa.array(cells))
        yield block


def places_of(
    block: Table,
    id: str | None = None,
    *,
    points: bool = False,
    coordinates: Sequence[str] | None = None,
    crs: str | None = None,
) -> pd.Series:
    """Where a block's policies are: their unit ids, or their points as a GeoSeries."""
    rows, name = block.cells, block.name
    if id is not None and (points or coordinates):
        raise InputError("Give --id to rate by a column, or --points to rate by place, not both.")
    if points or coordinates or (id is None and isinstance(rows, gpd.GeoDataFrame)):
        if coordinates is not None:
            columns = [find_column(rows.columns, header, name) for header in coordinates]
            rows = pd.DataFrame(rows[columns]).set_axis(["longitude", "latitude"], axis=1)
            rows = pd.DataFrame(Table(rows, name, decimal=block.decimal).numbers(rows.columns))
        found = split_geometry(rows.loc[:, ~rows.columns.duplicated()], name, block.notes)[1]
        return found.set_crs(settle_crs(found.crs, crs, name, block.notes), allow_override=True)
    if id is None and "unit" not in rows and all(id_family(column) is None for column in rows):
        raise InputError(
            f"{name} has no obvious column of ids. Name it with id= (--id), or give points "
            "(--points) to rate by longitude and latitude."
        )
    column = find_id(rows.columns, id, name, block.notes)
    if id is None and len(rows.columns) > 1:
        block.notes.add(f"The policies were rated by their ids in {column!r}.")
    if block.sheet:
        require_computed(rows[column], column, name)
    return rows[column]
