"""Checks on the numbers and small tables that users hand to this package."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoterr.core.ids import encode, one_spelling
from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods
from geoterr.core.series import align
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, listing, require_choice
from geoterr.inputs.tables.headers import find_roles, role_columns
from geoterr.inputs.tables.numbers import detect_decimal, parse_numbers

# The forms in which a user may give a list of numbers, or a small table.
Data: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | Sequence[Any] | np.ndarray


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    """`value` as a float above zero."""
    if not (infinite and isinstance(value, float) and value == np.inf):
        require_amount(name, value, above=0)
    return float(value)


def probability(name: str, value: object) -> float:
    """`value` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def refuse_rows(values: pd.Series, bad: pd.Series | np.ndarray, problem: str) -> None:
    """Name the rows of `values` that are marked in `bad`, if there are any."""
    if np.any(bad):
        wrong = values[np.asarray(bad)]
        shown = listing(f"{label} ({value})" for label, value in wrong.items())
        raise InputError(f"{problem} Correct or remove: {shown}.")


def checked_numbers(
    values: Data,
    name: str,
    index: pd.Index | None = None,
    *,
    zero: bool = True,
    integer: bool = False,
    infinite: bool = False,
) -> pd.Series:
    """Floats, written as in any input, that are present and not negative.

    With an `index`, there is one for each of its labels. The options say what else is allowed.
    """
    values = as_series(values, name) if index is None else aligned(values, index, name)
    result, _ = parse_numbers(values, detect_decimal([values], name))
    absent = result.isna() if infinite else ~np.isfinite(result)
    refuse_rows(values, absent, f"Every value of {name} must be a number.")
    least = "0 or more" if zero else "above 0"
    refuse_rows(values, result < 0 if zero else result <= 0, f"{name} must be {least}.")
    if integer:
        refuse_rows(values, result % 1 != 0, f"{name} must be whole numbers.")
    return result


def refuse_path(source: object) -> None:
    """Refuse a file name given in place of a table."""
    if isinstance(source, str | PathLike):
        raise InputError(f"Give a table, not the name {str(source)!r}. Read the file with pandas.")


def as_series(values: Data, name: str) -> pd.Series:
    """A list, array, mapping, Series or one-column table as a Series."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, np.ndarray) and values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    elif not isinstance(values, pd.Series):
        if np.asarray(values, dtype=object).ndim != 1:
            raise InputError(f"{name} must be a flat list, not this {type(values).__name__}.")
        values = pd.Series(values)
    if values.empty:
        raise InputError(f"{name} is empty. Give at least one value.")
    return values


def aligned(values: Data, index: pd.Index, name: str) -> pd.Series:
    """One value for each label: a Series or mapping by label, anything else by position."""
    series = as_series(values, name)
    labelled = isinstance(values, pd.Series | pd.DataFrame | Mapping)
    return align(series if labelled else series.array, index, name)


def as_frame(source: Data, name: str) -> pd.DataFrame:
    """A DataFrame, a mapping of columns or a list of records as a DataFrame."""
    refuse_path(source)
    try:
        if isinstance(source, Mapping) and all(np.isscalar(value) for value in source.values()):
            source = [source]
        frame = source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a table (a DataFrame, a dict of columns or a list of records), "
            f"not this {type(source).__name__}: {error}"
        ) from error
    if frame.empty:
        raise InputError(f"{name} has no rows.")
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise InputError(f"{name} has more than one column named {repeated}. Rename them.")
    return frame


def columns_by_role(
    frame: pd.DataFrame,
    roles: Collection[str],
    columns: Mapping[str, str] | None = None,
    required: Collection[str] = (),
) -> pd.DataFrame:
    """The columns that play one of `roles`, renamed; `columns` names any of them outright."""
    for role in columns or ():
        require_choice("key of columns", role, roles)
    found = find_roles(frame.columns, roles, columns or {}, "The table", required)
    return pd.DataFrame(frame[list(found.values())]).set_axis(list(found), axis=1)


def check_one_coverage(frame: pd.DataFrame, apart: Collection[str], notes: Notes) -> None:
    """Warn where rows of several coverages would be mixed; `apart` names the columns kept apart."""
    for name in frame.columns:
        if role_columns([name], "coverage") and name not in apart:
            coverages = sorted(set(one_spelling(frame[name])) - {""})
            if len(coverages) > 1:
                notes.add(
                    f"Rows of different {name!r} ({listing(coverages)}) are taken together. If "
                    "one car has a row in each, give one coverage at a time."
                )


def period_positions(labels: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each label's place in time, by a study's rule, and the periods in that order as written."""
    refuse_rows(labels, labels.isna(), "Every row needs a period.")
    codes, texts = encode(labels)
    names, order, _ = name_periods(texts.tolist())
    position = pd.Index(order).get_indexer(names)[codes]
    first = np.unique(position, return_index=True)[1]
    return position, pd.Index(labels.iloc[first].tolist(), name="period")
