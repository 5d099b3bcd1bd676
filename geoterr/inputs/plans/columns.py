"""Which columns of a plan's table hold its ids, its territories and its relativities."""

import re
from collections.abc import Sequence
from dataclasses import replace

import geopandas as gpd
import pandas as pd

from geoterr.core.ids import as_ids, match_ids
from geoterr.errors import InputError, suggestion
from geoterr.inputs.tables.headers import (
    column_key,
    find_column,
    find_id,
    id_family,
    only_column,
    role_columns,
)
from geoterr.inputs.tables.load import Table

_ID = "zip(code)?|zcta|post(al)?code"
_ENDS = ("from|start|begin(ning)?|first|low|min", "to|end(ing)?|last|high|max|thru|through")


def plan_option(argument: str, column: str | None = None) -> str:
    """How to name one of a plan's columns, in Python and on the command line."""
    return f"read_plan(..., {argument}={repr(column) if column else ''}) (--current-{argument})"


def _one_of(found: list[str], argument: str, table: Table) -> str:
    remedy = f"Remove the others, or say which with {plan_option(argument, found[0])}."
    only_column(found, f"the {argument}", table.name, remedy)
    if argument != "id" and column_key(found[0]) != argument:
        table.notes.add(f"Column {found[0]!r} was taken as the {argument}.")
    return found[0]


def with_ranges(table: Table) -> Table:
    """With a pair of columns such as ``zip_from`` and ``zip_to`` made into one of ranges."""
    cells = table.cells
    first, last = (
        [c for c in cells if re.fullmatch(f"({_ID})?({words})({_ID})?", column_key(c))]
        for words in _ENDS
    )
    if len(first) != 1 or len(last) != 1:
        return table
    # A bare "From" and "To" beside a column of ids are more likely dates.
    if not re.search(_ID, column_key(first[0])) and any(id_family(c) is not None for c in cells):
        return table
    low, high = (as_ids(cells[column]) for column in (*first, *last))
    ranges = low.where((high == "") | (high == low), low + " to " + high)
    return replace(table, cells=cells.drop(columns=[*first, *last]).assign(unit=ranges))


def territory_column(table: Table, wanted: str | None, rates: Sequence[str]) -> str | None:
    """None if there is none, and the table gives each unit its `rates` instead."""
    columns = table.cells.columns.drop("geometry", errors="ignore")
    if wanted is not None:
        return find_column(columns, wanted, table.name)
    if found := role_columns(columns, "territory"):
        return _one_of(found, "territory", table)
    if rates:
        return None
    rest = [c for c in columns if id_family(c) is None]
    if len(columns) == 2 and len(rest) == 1 and table.cells[rest[0]].duplicated().any():
        return _one_of(rest, "territory", table)
    raise InputError(
        f"{table.name} has no column of territories. Name it 'territory', or say which it is "
        f"with {plan_option('territory')}. If it gives each unit's factors instead, name them with "
        f"{plan_option('factors')}. {suggestion('territory', columns)}"
    )


def relativity_column(table: Table, wanted: str | bool | None, labels: str | None) -> str | None:
    columns = table.cells.columns
    if wanted is not None:
        return find_column(columns, wanted, table.name) if wanted else None
    # A revision's export holds two plans, and each territory column goes with its own rates.
    roles = ["current_relativity"] if column_key(labels).startswith(("cur", "old")) else []
    if not is_older(labels, columns):
        roles.append("relativity")
    if not role_columns(columns.drop(labels, errors="ignore"), "territory"):
        roles.append("current_relativity")
    for role in roles:
        if found := role_columns(columns, role):
            return _one_of(found, "relativity", table)
    return None


def is_older(labels: str | None, columns: pd.Index) -> bool:
    """Whether `labels` are those of the older of two plans in one table."""
    two_plans = len({labels, *role_columns(columns, "territory")}) > 1
    return two_plans and column_key(labels).startswith(("cur", "old"))


def holds_territories(
    table: Table, labels: pd.Index, others: list[str], known: pd.Index | None
) -> bool:
    """Whether the rows are territories, to be matched by location, and not units."""
    keys = {column_key(column) for column in others}
    if "unit" in keys:
        return False
    if not isinstance(table.cells, gpd.GeoDataFrame):
        if labels.is_unique and ("units" in keys or table.name == "factors.csv"):
            raise InputError(
                f"{table.name} lists territories, but not which units are in them. Give units.csv, "
                "plan.gpkg or territories.geojson from the same run."
            )
        return False
    ids = [column for column in others if id_family(column) is not None]
    if labels.is_unique or not ids:
        return True
    return known is not None and not any(_matches(table, column, known) for column in ids)


def _matches(table: Table, column: str, known: pd.Index) -> int:
    """How many known ids the column holds; 0 if that is under half of the shorter list."""
    given = as_ids(table.cells[column]).unique()
    count = len(set(match_ids(given, known).values()))
    return count if 2 * count >= min(len(table.cells), len(known)) else 0


def id_column(table: Table, others: list[str], known: pd.Index | None) -> str:
    if len(others) == 1:
        return others[0]
    if known is not None and "unit" not in others:
        for candidates in ([c for c in others if id_family(c) is not None], others):
            counts = {column: _matches(table, column, known) for column in candidates}
            if most := max(counts.values(), default=0):
                best = {tuple(as_ids(table.cells[c])): c for c in counts if counts[c] == most}
                return _one_of(list(best.values()), "id", table)
    try:
        return find_id(others, None, table.name, table.notes)
    except InputError:
        raise InputError(
            f"Cannot tell which column of {table.name} holds the units' ids. Name it 'unit', or "
            f"say which it is with {plan_option('id')}. {suggestion('unit', others)}"
        ) from None
