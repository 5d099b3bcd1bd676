"""The Bureau's tables as text, whichever of its services or of R's packages they came from."""

import re
from collections.abc import Callable, Iterator

import pandas as pd

from geoterr.core.ids import as_ids
from geoterr.errors import InputError
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.containers import tables_in
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.annotations import is_census_code
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.load import TableSource, file_chunks
from geoterr.inputs.tables.numbers import TEXT, to_numbers
from geoterr.inputs.tables.table import plain_frame

# The headers of a place's code, the plainest first.
_PLACES = (
    r"zip[ _]code[ _]tabulation[ _]area|zip[ _]?(code)?|zcta(5(ce)?)?(\d\d)?",
    r"geo_id|affgeoid(\d\d)?|geoidfq(\d\d)?",
    r"geoid(\d\d)?",
    r"name",
)
_ZIP_CODE = r"^(?:86\w{3,5}US|ZCTA5? )?(\d{3,5})$"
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
    needed = re.compile("|".join([wanted, *_PLACES]), re.IGNORECASE)
    if isinstance(source := as_frame(source), pd.DataFrame):
        yield "The table", keep(_as_text(plain_frame(source), needed))
        return

    def choose(columns: list[str], _: str) -> list[str]:
        return list(dict.fromkeys(c for c in columns if needed.fullmatch(c.strip(" #")))) or columns

    for path, member in tables_in(sources.local_path(source)):
        name, parts = path.name, []
        for chunk in file_chunks(path, Request(name, member), choose):
            name = chunk.name
            parts.append(keep(_as_text(chunk.cells, needed)))
        yield name, pd.concat([pd.DataFrame(), *parts])


def zip_codes(table: pd.DataFrame, name: str) -> pd.Series:
    """Each row's five digits. A row of labels, or for another kind of place, has none."""
    found = (header for place in _PLACES for header in table if re.fullmatch(place, header))
    column = next(found, "")
    codes = table.get(column, pd.Series(dtype=TEXT)).str.extract(_ZIP_CODE)[0].str.zfill(5)
    if column.startswith("geoid") and "name" in table:  # A county has five digits too.
        codes = codes.where(table["name"].str.contains(r"\d{5}"))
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


def _as_text(table: pd.DataFrame, needed: re.Pattern) -> pd.DataFrame:
    """The API repeats a column that was also used as a filter; one copy is kept."""
    columns = {}
    for position, header in enumerate(table.columns):
        if needed.fullmatch(key := str(header).strip(" #").lower()):
            columns[key] = pd.array(as_ids(table.iloc[:, position]), dtype=TEXT)
    return pd.DataFrame(columns, table.index)
