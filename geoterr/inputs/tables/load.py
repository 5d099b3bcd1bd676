"""The one place that opens a table or a layer, from a file or a frame, whole or in chunks."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, TypeAlias

import geopandas as gpd
import pandas as pd
import pyarrow.parquet
from shapely.errors import GEOSException

from geoterr.core.ids import id_text
from geoterr.core.notes import Notes
from geoterr.core.projection import reproject
from geoterr.errors import InputError, require_choice
from geoterr.inputs.formats import gdal
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.containers import Found, find_file
from geoterr.inputs.formats.geojson import read_json
from geoterr.inputs.formats.identify import LAYERS, Format
from geoterr.inputs.formats.kml import read_kml
from geoterr.inputs.formats.shapefile import read_shapefile
from geoterr.inputs.formats.shapes import from_wkb
from geoterr.inputs.tables import delimited, formats, sources, workbooks
from geoterr.inputs.tables.frames import arrow_reader_of, as_frame, from_arrow, is_frame
from geoterr.inputs.tables.headers import id_family, role_columns
from geoterr.inputs.tables.numbers import require_computed
from geoterr.inputs.tables.table import Table as Table
from geoterr.inputs.tables.table import header_text, plain_frame, under_header
from geoterr.inputs.tables.totals import Says, says

TableSource: TypeAlias = sources.FilePath | pd.DataFrame

# Given a table's headers and its name, says which columns are needed.
Chooser: TypeAlias = Callable[[list[str], str], list[str]]

CHUNK_ROWS = 500_000  # Enough that the work done once a chunk costs little.
# Enough of the top of a large table to show its layout, at a small part of the cost of a chunk.
_PREVIEW_BYTES = 1_000_000


def load_table(
    source: TableSource,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    expected: Collection[str] = (),
    called: str = "The table",
    shapes: int | None = None,
    id: str | None = None,
) -> Table:
    """A whole table or layer as one chunk. Nothing is converted or warned of.

    `sheet` names a sheet, a layer, or a file in an archive or folder; failing that, the `expected`
    columns pick a workbook's sheet. `called` names a frame in messages.

    With `shapes` (points, lines or polygons), a layer's cells are a GeoDataFrame, and of several
    layers that kind is preferred. Without it, only points are kept, as longitude and latitude.
    `id` is a column that a layer must keep as text, even if it is the primary key.
    """
    if is_frame(source):
        frame = as_frame(source)
        tables = [Table(plain_frame(frame) if shapes is None else _with_shapes(frame), called)]
    else:
        path = sources.local_path(source)
        tables = whole_file(
            path, Request(path.name, sheet, encoding, id, decimal, shapes), expected
        )
    (table,) = with_rows(tables, decimal)
    # Columns of numbers are checked as they are converted, and those of labels here.
    if table.sheet:
        for header, cells in table.cells.iloc[:-1].items():
            if id_family(header) is not None or role_columns([str(header)], "territory"):
                require_computed(cells, header, table.name)
    return table


def whole_file(
    path: Path, request: Request, expected: Collection[str], several: bool = False
) -> list[Table]:
    """A file's table; with `several`, one for each sheet that has the columns expected."""
    sources.require_at_most(path.stat().st_size, sources.MAX_BYTES, "bytes", request.name)
    return list(file_chunks(path, request, None, expected, several))


def with_rows(tables: list[Table], decimal: str | None) -> list[Table]:
    """Those of a source's tables that have rows, set to read numbers with the `decimal` mark."""
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    name = tables[0].name
    tables = [table for table in tables if not table.cells.empty]
    if not tables:
        raise InputError(f"{name} has no rows of data. Export it again, with its header and rows.")
    for table in tables:
        sources.require_at_most(len(table.cells), sources.MAX_ROWS, "rows", name)
        table.decimal = decimal
    return tables


def drop_final_total(table: Table) -> None:
    """Leave out a last row that begins with a word for a total, unless other rows do so too."""
    last = [id_text(cell) for cell in table.cells.iloc[-1]]
    first = next((position for position, cell in enumerate(last) if cell), 0)
    # "Total Wreck" may be a place, but not with its other cells blank.
    least = Says.SUBTOTAL if all(last) else Says.STARTS_WITH_TOTAL
    if says(last[first]) >= least and table.cells.iloc[:, first].isin([last[first]]).sum() == 1:
        table.notes.add(f"The totals row (row {table.cells.index[-1]}) was not counted.")
        table.cells = table.cells.iloc[:-1]


def frame_chunks(frame: Any, name: str, choose: Chooser) -> Iterator[Table]:
    """The chosen columns of a frame of any library, a chunk of rows at a time."""
    if opener := arrow_reader_of(frame):
        whole = opener().read_all()
        whole = whole.select([*map(whole.schema.names.index, choose(whole.schema.names, name))])
        parts = (whole.slice(row, CHUNK_ROWS) for row in range(0, len(whole), CHUNK_ROWS))
        yield from _numbered(map(from_arrow, parts), name, Notes(), first=0)
        return
    for start in range(0, len(frame), CHUNK_ROWS):
        cells = plain_frame(frame.iloc[start : start + CHUNK_ROWS])
        if not frame.index.is_unique or frame.index.names != [None]:
            cells.index = pd.RangeIndex(start, start + len(cells))
        yield Table(as_frame(cells[choose(list(cells.columns), name)]), name, complete=False)


def frame_preview(frame: Any, name: str) -> Table:
    """Every column of the first rows of a pandas frame or an Arrow table."""
    rows = min(sources.SAMPLE_ROWS, CHUNK_ROWS)
    top = frame.iloc[:rows] if isinstance(frame, pd.DataFrame) else frame.slice(0, rows)
    return Table(plain_frame(as_frame(top)), name, complete=len(frame) <= rows)


def file_chunks(
    path: Path,
    request: Request,
    choose: Chooser | None,
    expected: Collection[str] = (),
    several: bool = False,
    preview: bool = False,
    verbatim: bool = False,
) -> Iterator[Table]:
    """The chosen columns of a file, a chunk of rows at a time. With no `choose`, all in one chunk.

    `several` allows a chunk for each of a workbook's sheets. A `preview` may stop early. `verbatim`
    gives every column, in chunks if the file is text or holds Arrow's types, and as it was written.
    """
    kind = "a table" if request.dimension is None else "a table or map layer"
    with sources.reading(request.name, kind), find_file(path, request) as found:
        request = replace(request, name=found.name, layer=found.layer)
        name, notes = request.name, request.notes
        if found.format is Format.WORKBOOK:
            data = sources.read_whole(found.stream, name)
            for each in workbooks.read_sheets(data, found.layer, expected, name, notes, several):
                cells, repeats = under_header(each.header, each.body, name, notes)
                cells = cells[choose(list(cells), name)] if choose else cells
                titles = _titles(each.above)
                table = Table(cells, name, notes, None, None, titles, each.title, repeats)
                table.verbatim = each.body.set_axis(each.header, axis=1) if verbatim else None
                yield table
        elif (layer := _layer(found, request)) is not None:
            cells = _without_shapes(layer) if request.dimension is None else layer
            yield Table(cells[choose(list(cells), name)] if choose else cells, name, notes)
        elif found.layer is not None:
            raise InputError(
                f"{name} is not a workbook, so it has no sheet {found.layer!r}. Omit that."
            )
        elif found.format is Format.TEXT:
            yield from _text_chunks(found.stream, request, choose, preview, verbatim)
        elif found.format is Format.PARQUET and choose is None and not (preview or verbatim):
            formats.check_parquet(found.stream, sources.MAX_ROWS, name)
            frame = pyarrow.parquet.ParquetFile(found.stream).read(use_threads=False).to_pandas()
            yield from _numbered([plain_frame(as_frame(frame))], name, notes, complete=True)
        else:
            stored = formats.open_stored(found, request.encoding, notes)
            if verbatim and stored.batches is not None:
                yield from _verbatim_batches(stored.batches(stored.columns, CHUNK_ROWS), name)
            else:
                yield from _stored_chunks(stored, name, choose, notes, preview)


def _layer(found: Found, request: Request) -> pd.DataFrame | None:
    """None for a table. So is GeoParquet where its shapes are not wanted, and can be streamed."""
    if found.format in (Format.JSON, Format.KML):
        return (read_json if found.format is Format.JSON else read_kml)(found.stream, request)
    if found.format in LAYERS:
        with gdal.gdal_folder() as scratch:
            copy = found.copy_to(scratch)
            if found.format is Format.GEOPACKAGE:
                gdal.require_plain_geopackage(copy, found.name)
            if found.format in (Format.GEOPACKAGE, Format.GEODATABASE):
                return gdal.read_dataset(copy, request)
            is_shapefile = found.format is Format.SHAPEFILE
            return (read_shapefile if is_shapefile else gdal.read_features)(copy, request)
    if found.format is not Format.PARQUET or request.dimension is None:
        return None
    if b"geo" not in (pyarrow.parquet.read_schema(found.stream).metadata or {}):
        return None
    formats.check_parquet(found.stream, sources.MAX_UNITS, found.name)
    try:
        return gpd.read_parquet(found.stream)
    except GEOSException:  # One bad ring
        table = pyarrow.parquet.read_table(found.stream)
        geo, frame = json.loads(table.schema.metadata[b"geo"]), table.to_pandas()
        column = geo["primary_column"]
        crs = geo["columns"][column].get("crs", "OGC:CRS84")
        shapes = [from_wkb(cell) for cell in table[column].to_pylist()]
        return gpd.GeoDataFrame(frame.drop(columns=list(geo["columns"])), geometry=shapes, crs=crs)


def _with_shapes(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        cells = plain_frame(frame).drop(columns=str(frame.active_geometry_name))
        return gpd.GeoDataFrame(cells, geometry=frame.geometry.array)
    return plain_frame(frame)


def _without_shapes(layer: pd.DataFrame) -> pd.DataFrame:
    cells = plain_frame(layer).select_dtypes(exclude="geometry")
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    if not isinstance(layer, gpd.GeoDataFrame) or role_columns(cells.columns, "longitude"):
        return cells
    if layer.crs is None or set(layer.geom_type.dropna()) != {"Point"}:
        return cells
    points = reproject(layer.geometry, 4326)
    return cells.assign(longitude=points.x.to_numpy(), latitude=points.y.to_numpy())


def _titles(rows: Sequence[Sequence[object]]) -> list[str]:
    return list(filter(None, (" ".join(filter(None, map(id_text, row))) for row in rows)))


def _numbered(
    chunks: Iterable[pd.DataFrame], name: str, notes: Notes, first: int = 1, complete: bool = False
) -> Iterator[Table]:
    for cells in chunks:
        index = pd.RangeIndex(first, first + len(cells))
        yield Table(cells.set_axis(index), name, notes, complete=complete)
        first = index.stop


def _verbatim_batches(batches: Iterable[pyarrow.RecordBatch], name: str) -> Iterator[Table]:
    first = 1
    for batch in batches:
        cells = from_arrow(batch).set_axis(pd.RangeIndex(first, first + len(batch)))
        yield Table(cells, name, complete=False, verbatim=batch)
        first += len(batch)


def _stored_chunks(
    stored: formats.Stored, name: str, choose: Chooser | None, notes: Notes, preview: bool
) -> Iterator[Table]:
    if choose is not None:
        return _numbered(stored.chunks(choose(stored.columns, name), CHUNK_ROWS), name, notes)
    rows = min(sources.SAMPLE_ROWS, CHUNK_ROWS) if preview else sources.MAX_ROWS
    if not preview:
        sources.require_at_most(stored.rows, rows, "rows", name)
    complete = stored.rows <= rows
    chunks = stored.chunks(stored.columns, min(rows, CHUNK_ROWS))
    parts = list(chunks if complete else islice(chunks, 1))
    cells = pd.concat(parts) if parts else pd.DataFrame(columns=stored.columns)
    return _numbered([cells], name, notes, complete=complete)


def _text_chunks(
    stream: IO[bytes], request: Request, choose: Chooser | None, preview: bool, verbatim: bool
) -> Iterator[Table]:
    name, encoding, notes = request.name, request.encoding, request.notes
    complete, size = choose is None, delimited.BLOCK_CHARACTERS
    blocks: Iterator[str]
    if preview:
        blocks = delimited.text_blocks(stream, encoding, name, notes, min(_PREVIEW_BYTES, size))
        first = next(blocks, "")
        complete, blocks = not next(blocks, ""), iter([first])
    elif choose is None and not verbatim:
        blocks = iter([delimited.decode(sources.read_whole(stream, name), encoding, name, notes)])
    else:
        blocks = delimited.text_blocks(stream, encoding, name, notes, size)
    text = next(blocks, "")
    separator = delimited.detect_separator(text)
    above, header, line, text = delimited.split_header(text, separator)
    if not header:
        raise InputError(f"{name} is empty: it has no rows. It needs a header and rows below it.")
    sources.require_at_most(len(header), sources.MAX_COLUMNS, "columns", name)
    names = [header_text(cell) for cell in header]
    wanted = [*map(names.index, choose(names, name))] if choose else [*range(len(names))]
    waiting: list[pd.DataFrame] = []
    for block in chain([text], blocks):
        if sum(map(len, waiting)) >= CHUNK_ROWS:
            yield Table(pd.concat(waiting), name, notes, separator=separator, complete=False)
            waiting.clear()
        lines = range(line, line + delimited.count_lines(block))
        sources.require_at_most(len(lines), sources.MAX_ROWS, "rows", name)
        body = delimited.split(block, separator, len(header), wanted, lines, name)
        cells, repeats = under_header(header, body, name, notes, guarded="'" in block)
        line = lines.stop
        if verbatim:
            written = body.set_axis(header, axis=1)
            yield Table(cells, name, notes, separator=separator, complete=False, verbatim=written)
            cells = cells.iloc[:0]
        waiting.append(cells)
    if line - 1 == workbooks.LAST_ROW:
        notes.add(
            f"{name} ends at row {line - 1:,}, the last of a sheet in Excel. If it was saved from "
            "there, it was cut off: export the data again."
        )
    yield Table(
        pd.concat(waiting), name, notes, None, separator, _titles(above), "", repeats, complete
    )
