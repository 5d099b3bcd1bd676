"""Population and commuting by ZIP area, from the American Community Survey."""

import re
from collections.abc import Iterable

import pandas as pd

from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing
from geoterr.inputs.census.files import census_tables, figures, zip_codes
from geoterr.inputs.tables.load import TableSource

# The lines of the survey's tables that give each figure, the most preferred first. Commuters are
# the workers who did not work from home, and the minutes are theirs.
_LINES = {
    "population": ("b01003_001", "b01001_001", "dp05_0001", "s0101_c01_001"),
    "commuters": ("b08303_001", "b08012_001"),
    "total_minutes": ("b08013_001",),
    "commute_minutes": ("dp03_0025", "s0801_c01_046"),
}
# An estimate is B01003_001E in the API and at data.census.gov, and B01003_E001 in summary files.
# tidycensus and Census Reporter leave out the letter.
_HEADERS = {
    header: line
    for lines in _LINES.values()
    for line in lines
    for header in (f"{line}e", re.sub(r"_(\d+)$", r"_e\1", line), line, line.replace("_", ""))
}
_YEAR_IN_NAME = re.compile(r"acs[a-z]{2}5y(\d{4})", re.IGNORECASE)


def read_survey(files: Iterable[TableSource], ids: pd.Index, notes: Notes) -> pd.DataFrame:
    """Whichever of population, commuters and commute_minutes the files give, for these ids."""
    lines = _read_lines(files, ids, notes)
    found = {}
    for figure, preferred in _LINES.items():
        if line := next((line for line in preferred if line in lines), None):
            found[figure] = lines[line].reindex(ids)
    if "total_minutes" in found:
        if "commuters" not in found:
            raise InputError(
                "Table B08013 gives the minutes of all commuters together. For the mean, add "
                "their number, table B08303, to acs=."
            )
        commuters = found["commuters"]
        found["commute_minutes"] = found.pop("total_minutes") / commuters.where(commuters > 0)
    for figure, values in found.items():
        notes.flag(f"no {figure} in the survey, so left missing", ids[values.isna()])
    return pd.DataFrame(found, ids)


def _read_lines(files: Iterable[TableSource], ids: pd.Index, notes: Notes) -> dict[str, pd.Series]:
    lines: dict[str, pd.Series] = {}
    years = set()
    wanted = "|".join([*_HEADERS, "variable", "estimate"])
    for name, table in (each for file in files for each in census_tables(file, wanted)):
        if {"variable", "estimate"} <= set(table):  # A row for each place and line
            variable = table["variable"].str.lower()
            given = variable[variable.isin(list(_HEADERS))].unique()
            table = table.assign(**{v: table["estimate"].where(variable == v, "") for v in given})
        headers = [header for header in table if header in _HEADERS]
        if not headers:
            raise InputError(
                f"{name} has no estimate of population (table B01003), commuters (B08303) or "
                "their minutes (B08013) under the Bureau's own headers, such as B01003_001E. Join "
                "other tables with attributes=."
            )
        codes = zip_codes(table, name)
        rows = table[codes.isin(ids)]
        if rows.empty:
            raise InputError(f"{name} has none of these ZIP areas ({listing(ids, 3)}). Check it.")
        years |= set(_YEAR_IN_NAME.findall(name))
        for header in headers:
            line, values = _HEADERS[header], figures(rows[header], name).set_axis(codes[rows.index])
            lines[line] = _one_each(pd.concat([lines.get(line), values.dropna()]), line, name)
    if len(years) > 1:
        notes.add(f"The survey's tables are of different years ({listing(sorted(years))}).")
    return lines


def _one_each(values: pd.Series, line: str, name: str) -> pd.Series:
    by_zip = values.groupby(level=0)
    if len(differing := by_zip.nunique().loc[lambda count: count > 1].index):
        raise InputError(
            f"{name} gives {line.upper()} a second, different value for {listing(differing)}. "
            "Give one year of each table."
        )
    return by_zip.first()
