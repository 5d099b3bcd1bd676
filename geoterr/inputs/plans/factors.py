"""A plan's factors by coverage and its transition factors, as columns of a table."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.schema import RESULT_COLUMNS, TRANSITION, factor_column, transition_column
from geoterr.errors import InputError, listing
from geoterr.inputs.plans.columns import plan_option
from geoterr.inputs.tables.headers import (
    column_key,
    find_column,
    id_family,
    only_column,
    role_columns,
)
from geoterr.inputs.tables.load import Table

# A file may hold a rate in single precision.
_SAME_RATE = 1e-6
# What a shapefile leaves of transition_factor_BI.
_CUT_TRANSITION = re.compile(r"t(ra?)?_f(ac?)?_.+")
_WORDS = ("factor", "fac", "relativity", "rel")
_SHAPEFILE_FIELD = 10
_NUMBER = r"[-+$€£]?\s*[\d.,]*\d\s*%?"
_OUR_OTHER_COLUMNS = (
    "units",
    "lowest_index",
    "highest_index",
    "current_territory",
    "current_relativity",
)
_MOSTLY = 0.5  # A column of rates may have remarks in some of its cells.


def transition_columns(columns: Iterable[str]) -> list[str]:
    """Those of transition factors: any for all coverages, and any for each."""
    return [
        column
        for column in columns
        if re.fullmatch("transition(factor.*)?", column_key(column))
        or _CUT_TRANSITION.fullmatch(str(column))
    ]


def transitions_in(table: Table, columns: list[str]) -> list[str]:
    """The same, but for any such as ``transition_factor_note`` that holds text."""
    found = transition_columns(columns)
    return [column for column in found if _is_common(column) or _numeric(table, [column])]


def _is_common(transition: str) -> bool:
    return column_key(transition) in ("transitionfactor", "transition")


def transitions_by_coverage(
    rows: pd.DataFrame, coverages: Sequence[str], name: str
) -> pd.DataFrame:
    """Where coverages have their own, the common one is only their mean, and is not used."""
    own = [column for column in transition_columns(rows) if not _is_common(column)]
    table = pd.DataFrame(
        dict.fromkeys(coverages, 1.0 if own else rows.get(TRANSITION, 1.0)), rows.index
    )
    for column in own:
        meant = [coverage for coverage in coverages if _is_transition_of(column, coverage)]
        if len(meant) > 1 or (not meant and not column_key(column).startswith("transition")):
            raise InputError(
                f"{name} has headers cut short, as in a shapefile, and the coverage of {column!r} "
                "cannot be told. Give units.csv or plan.gpkg instead."
            )
        table[meant] = rows[[column] * len(meant)].to_numpy()
    return table.fillna(1.0)


def _is_transition_of(column: str, coverage: str) -> bool:
    header = transition_column(coverage)
    return column_key(column) == column_key(header) or _is_cut_from(column, header)


def rate_columns(
    table: Table,
    relativity: str | bool | None,
    named: Mapping[str, str] | None,
    coverages: Sequence[str] | None,
) -> list[str]:
    """The columns that would price each unit, in a table with no territories."""
    columns = table.cells.columns.drop("geometry", errors="ignore")
    if role_columns(columns, "territory"):
        return []
    given = [
        *(named.values() if isinstance(named, Mapping) else ()),
        *[relativity] * bool(relativity),
    ]
    if given:
        return list(dict.fromkeys(find_column(columns, header, table.name) for header in given))
    columns = columns.difference(transition_columns(columns), sort=False)
    numeric = _numeric(table, list(columns))
    meant = factor_like(columns, coverages or (), table.name)
    worded = re.compile(r"(?i)factor|relativit|(?<![a-z])(fac|rel)(?![a-z])")
    if found := [c for c in numeric if c in meant or worded.search(str(c))]:
        return found
    # Headers such as BI and PD say nothing until the coverages are known, but their figures do.
    fractions = (
        table.cells[c].astype(str).str.fullmatch(r" *\d{1,3}[.,]\d*[1-9]\d* *") for c in numeric
    )
    if len(numeric) == len(columns) - 1 > 1 and all(found.any() for found in fractions):
        return numeric
    return []


def coverage_columns(columns: Sequence[str], coverages: Sequence[str], name: str) -> dict[str, str]:
    """Each coverage's column, if it has one: ``factor_BI``, ``BI relativity`` or ``BI``."""
    found = {}
    for coverage in coverages:
        key = column_key(coverage)
        marked = {text for word in _WORDS for text in (word + key, key + word)}
        # As `without_transitions` renames them.
        marked |= {column_key(factor_column(text)) for text in marked}
        matches = [column for column in columns if column == factor_column(coverage)]
        # One factor may serve two coverages, as "BIPD factor" does.
        pairs = {column_key(a + b) for a, b in permutations(coverages, 2) if coverage in (a, b)}
        pairs |= {text for pair in pairs for word in _WORDS for text in (word + pair, pair + word)}
        for keys in (marked, {key}, pairs):
            matches = matches or [column for column in columns if column_key(column) in keys]
        if matches:
            only_column(matches, f"the {coverage} factor", name, "Remove the others.")
            found[coverage] = matches[0]
    rest = [coverage for coverage in coverages if coverage not in found]
    for column in (column for column in columns if column not in found.values()):
        meant = [coverage for coverage in rest if _is_cut_from(column, factor_column(coverage))]
        if len(meant) > 1 or (meant and meant[0] in found):
            raise InputError(
                f"{name} has headers cut short, as in a shapefile, and {column!r} cannot be told "
                f"from another factor for {listing(meant)}. Give units.csv or plan.gpkg instead, "
                "or name the columns with read_plan(..., factors=)."
            )
        found |= dict.fromkeys(meant, column)
    return found


def _is_cut_from(column: str, header: str) -> bool:
    """Whether a shapefile's field keeps the start of each word: ``facto_Coll`` for Collision."""
    plain = unicodedata.normalize("NFKD", header).encode("ascii", "ignore").decode()
    words, starts = re.findall("[a-z0-9]+", plain.lower()), str(column).lower().split("_")
    fits = len(str(column)) == _SHAPEFILE_FIELD and 1 < len(starts) <= len(words)
    return fits and all(map(str.startswith, words, starts))


def _is_marked(column: str) -> bool:
    """Whether a header says that it holds some coverage's factor."""
    words = "|".join(_WORDS)
    return bool(re.fullmatch(rf"({words}|facto?|fa)[_ ].+", str(column), re.IGNORECASE))


def factor_like(columns: pd.Index, coverages: Sequence[str], name: str) -> list[str]:
    """The columns that hold a relativity or any factor."""
    found = [*role_columns(columns, "relativity"), *transition_columns(columns)]
    found += coverage_columns(list(columns), coverages, name).values()
    return list(dict.fromkeys(found))


def varies_within(rates: pd.DataFrame, territory: pd.Series) -> pd.DataFrame:
    """By territory and column, whether its rows disagree."""
    groups = rates.groupby(territory.to_numpy())
    return groups.max() - groups.min() > _SAME_RATE * groups.max().abs()


def without_transitions(frame: pd.DataFrame, columns: Sequence[str], name: str) -> list[str]:
    """Leave the territories' own factors in the `columns` of `frame`, and return their names.

    A manual's factors include each unit's transition factor, and an export's do not. The one that
    makes a territory's rows agree is meant. If both do, a plain ``BI`` is taken for a manual's.
    It is then renamed as in an export, so that reading the result does not divide it again.
    """
    if not (transitions := transition_columns(frame)):
        return list(columns)
    frame[transitions] = frame[transitions].fillna(1.0)
    sound = (frame[transitions] > 0) & np.isfinite(frame[transitions])
    if len(bad := frame.index[~sound.all(axis=1)]):
        raise InputError(
            f"{name} gives a transition factor that is not above 0 in row {listing(bad)}. Correct "
            "it, or leave it blank for 1."
        )
    divided = _divided(frame[list(columns)], frame, name)
    as_given, once_divided = (
        ~varies_within(rates, frame["territory"]).any() for rates in (frame[list(columns)], divided)
    )
    names = []
    for column in columns:
        plain = column != "relativity" and not _is_marked(column)
        if once_divided[column] and (plain or not as_given[column]):
            frame[column] = divided[column]
        names.append(factor_column(column) if plain else column)
        frame[names[-1]] = frame.pop(column)
    return names


def _divided(rates: pd.DataFrame, frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Each column of `rates` over the transition factor that `frame` has for it."""
    coverages = [str(column).removeprefix(factor_column("")) for column in rates]
    whole = frame.filter(regex="^(?i:transition)")
    return rates / transitions_by_coverage(whole, coverages, name)[coverages].to_numpy()


def add_factors(
    frame: pd.DataFrame,
    table: Table,
    others: list[str],
    named: Mapping[str, str] | None,
    coverages: Sequence[str] | None,
    wanted: bool,
) -> list[str]:
    """Put any transition factors and factors by coverage in `frame`, and name the latter.

    Unless they are `named`, factors are looked for only if `wanted`.
    """
    for column, values in table.numbers(transitions := transitions_in(table, others)).items():
        frame[TRANSITION if _is_common(column) else column] = np.asarray(values)
    others = [column for column in others if column not in transitions]
    columns: dict[str, str] = {}
    if named is not None:
        if not isinstance(named, Mapping):
            raise InputError(f"factors is a dict such as {{'BI': 'Liability'}}, not {named!r:.60}.")
        columns = {factor_column(c): find_column(others, h, table.name) for c, h in named.items()}
    elif wanted and coverages is not None:
        for column in coverage_columns(others, coverages, table.name).values():
            # Beside a relativity, a plain "BI" may as well be a count or a premium.
            if (
                _is_marked(column)
                or "relativity" not in frame
                or _could_be_factors(frame, table, column)
            ):
                columns[column] = column
        if strays := [column for column in others if _is_marked(column) and column not in columns]:
            table.notes.add(f"Not used, as they name no coverage of the study: {listing(strays)}.")
    elif wanted:
        columns = {c: c for c in _numeric(table, others) if _could_be_factors(frame, table, c)}
    for name, column in columns.items():
        frame[name] = np.asarray(table.numbers([column])[column])
    return list(columns)


def _could_be_factors(frame: pd.DataFrame, table: Table, column: str) -> bool:
    if column in frame or column in RESULT_COLUMNS or column in _OUR_OTHER_COLUMNS:
        return False
    try:
        values = replace(table, notes=Notes()).numbers([column])[column]
    except InputError:
        return False
    values = pd.DataFrame({column: np.asarray(values)}, frame.index)
    divided = _divided(values, frame, table.name)
    agree = any(not varies_within(v, frame["territory"]).any(axis=None) for v in (values, divided))
    return agree and bool((values[column].groupby(frame["territory"]).min() > 0).all())


def _numeric(table: Table, others: list[str]) -> list[str]:
    numeric = []
    for column in table.cells.columns[table.cells.columns.isin(others)].drop_duplicates(keep=False):
        cells = table.cells[column].dropna().astype(str).str.strip()
        cells = cells[cells != ""]
        if id_family(column) is None and cells.str.fullmatch(_NUMBER).sum() > _MOSTLY * len(cells):
            numeric.append(column)
    return numeric


def note_unused_numbers(table: Table, others: list[str]) -> None:
    """Any column of numbers could be the relativity under a name that is not known."""
    numeric = _numeric(table, others)
    if numeric:
        table.notes.add(
            f"Columns of numbers not used: {listing(numeric, 12)}. If one is the relativity, say "
            f"so as in {plan_option('relativity', numeric[0])}."
        )
