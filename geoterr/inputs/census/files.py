"""The Bureau's tables as text: delimited files, the zips they come in, and its API's JSON."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO

import pandas as pd

from geoterr.core.ids import as_ids
from geoterr.errors import InputError, listing
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.containers import find_file
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.annotations import is_census_code
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.load import CHUNK_ROWS, TableSource
from geoterr.inputs.tables.numbers import TEXT, to_numbers

_DATA = re.compile(r"\.(csv|txt|dat|json)$", re.IGNORECASE)
# What data.census.gov packs beside the data.
_ABOUT_DATA = re.compile(r"metadata|table.(notes|title)|readme", re.IGNORECASE)
_ZIP_HEADERS = ("zip code tabulation area", "zip code", "zipcode", "zip", "zcta", "zcta5")
_GEO_ID = r"^86\w{5}US(\d{5})$"
# What stands for no figure: the marks of the ACS, and the flags of the business patterns.
_NO_FIGURE = r"[NDSX]|\(X\)|\*+|-"

RowFilter = Callable[[pd.DataFrame], pd.DataFrame]


def census_tables(
    source: TableSource, wanted: str, keep: RowFilter = lambda rows: rows
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table of a file, zip or folder by name, as text under lower-case headers.

    Only the ids and the columns that match `wanted` are read, and `keep` thins out the rows as
    they come, since the national files hold millions.
    """
    needed = re.compile("|".join([wanted, "geo_id", *_ZIP_HEADERS]), re.IGNORECASE)
    if isinstance(source := as_frame(source), pd.DataFrame):
        yield "The table", keep(_as_text(source, needed))
        return
    path = sources.local_path(source)
    if path.is_dir():
        held = [file for file in sorted(path.iterdir()) if file.is_file()]
        zips = [file.name for file in held if file.suffix.lower() == ".zip"]
        for name in zips or _data_files([file.name for file in held], path.name):
            yield from census_tables(path / name, wanted, keep)
        return
    with sources.reading(path.name, "a Census table"), ExitStack() as stack:
        if path.suffix.lower() == ".zip":
            archive = stack.enter_context(sources.open_archive(path, path.name))
            files = sources.archived_files(archive)
            for name in _data_files(list(files), path.name):
                yield (
                    name,
                    _read(stack.enter_context(archive.open(files[name])), name, needed, keep),
                )
        else:
            found = stack.enter_context(find_file(path, Request(path.name)))
            yield path.name, _read(found.stream, path.name, needed, keep)


def zip_codes(table: pd.DataFrame, name: str) -> pd.Series:
    """Each row's five digits. A row of labels, or for another kind of place, has none."""
    if column := next((header for header in _ZIP_HEADERS if header in table), None):
        codes = table[column].str.extract(r"^(\d{3,5})$")[0].str.zfill(5)
    else:
        codes = table.get("geo_id", pd.Series(dtype=TEXT)).str.extract(_GEO_ID)[0]
    if codes.isna().all():
        raise InputError(
            f"{name} has no row for a ZIP code. Download the table with ZIP Code Tabulation Areas, "
            "or ZIP codes, as its geography. At data.census.gov, choose the ZIP download."
        )
    return codes


def figures(cells: pd.Series, name: str) -> pd.Series:
    """Numbers, NaN where the Bureau gives none."""
    values = to_numbers(cells.mask(cells.str.fullmatch(_NO_FIGURE), ""), name)
    return values.mask(is_census_code(values))


def _data_files(names: list[str], container: str) -> list[str]:
    found = [name for name in names if _DATA.search(name) and not _ABOUT_DATA.search(name)]
    if not found:
        raise InputError(
            f"{container} holds no table of data, only: {listing(names) or 'nothing'}. "
            "Give the file as it was downloaded."
        )
    return found


def _read(stream: IO[bytes], name: str, needed: re.Pattern, keep: RowFilter) -> pd.DataFrame:
    start = stream.readline(10_000).lstrip(b"\xef\xbb\xbf \r\n")
    stream.seek(0)
    if start.startswith(b"<"):
        raise InputError(
            f"{name} is a web page, such as the API sends when its key is missing. "
            "Download the table again."
        )
    if start.startswith(b"["):
        header, *rows = json.loads(sources.read_whole(stream, name))
        return keep(_as_text(pd.DataFrame(rows, range(2, len(rows) + 2), header), needed))
    chunks = pd.read_csv(
        stream,
        sep=max(",|\t", key=lambda mark: start.count(mark.encode())),
        usecols=lambda header: bool(needed.fullmatch(header.strip(" #"))),
        index_col=False,
        dtype=TEXT,
        na_filter=False,
        encoding="utf-8-sig",
        # Only place names that are not needed are ever in another encoding.
        encoding_errors="replace",
        chunksize=CHUNK_ROWS,
    )
    table = pd.concat([pd.DataFrame(), *(keep(_as_text(chunk, needed)) for chunk in chunks)])
    return table.set_axis(table.index + 2)


def _as_text(table: pd.DataFrame, needed: re.Pattern) -> pd.DataFrame:
    """The API repeats a column that was also used as a filter; one copy is kept."""
    columns = {}
    for position, header in enumerate(table.columns):
        if needed.fullmatch(key := str(header).strip(" #").lower()):
            columns[key] = pd.array(as_ids(table.iloc[:, position]), dtype=TEXT)
    return pd.DataFrame(columns, table.index)
