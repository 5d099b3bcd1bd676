"""Leaving out the rows that repeat other rows: totals, and valuations that have been superseded."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from geoterr.core.ids import encode
from geoterr.core.periods import inner_periods
from geoterr.core.schema import AMOUNTS, KEYS, ONE_POLICY
from geoterr.errors import InputError, listing
from geoterr.inputs.experience.rules import KEEP_TOTALS, Rows, relabeled, respell
from geoterr.inputs.experience.sums import has_repeats, key_codes, present
from geoterr.inputs.experience.totals import against_inner_periods, find_totals
from geoterr.inputs.experience.valuations import (
    MOST_VALUATIONS,
    Pattern,
    Valuations,
    in_order,
)
from geoterr.inputs.tables.headers import column_option, role_columns
from geoterr.inputs.tables.numbers import TEXT
from geoterr.inputs.tables.sources import SAMPLE_ROWS
from geoterr.inputs.tables.table import Table, is_blank
from geoterr.inputs.tables.totals import Says, says
from geoterr.inputs.tables.wording import measure_of, words_of

# Each further column doubles the search for subtotals.
_MOST_OTHER_KEYS = 3
_VERSION = re.compile(r"(?i)version|revision")
_TIMELIKE = re.compile(r"(?i)date|month|year|yr|age|period|title")
# Rows under each word of a pair state the same business twice.
_BASES = ({"earned", "written"}, {"incurred", "paid"}, {"gross", "net"}, {"actual", "expected"})


def drop_repeats_by_other_columns(
    rows: Rows, table: Table, named: Mapping[str, str | None]
) -> None:
    """Deal with the repeats that show only in columns with no role, or in the order of the rows.

    `table` is the whole of what `rows` were read from. A class called ``All`` is such a repeat, and
    so is a valuation under a header that we do not know.
    """
    values = rows.values
    if not (values["exposure"].abs() > ONE_POLICY).any():
        return
    rows.leave_out(_totals_by_another_label(rows, table), "totals rows")
    policies = _have_policy_ids(rows, table)
    if has_repeats(key_codes(rows.values)):
        _drop_by_other_keys(rows, table, named, policies)
    rows.log.identified.add(bool(policies[rows.values.index].all()))


def _have_policy_ids(rows: Rows, table: Table) -> pd.Series:
    """Which rows name a policy. A column of policy forms, found in every unit, names none."""
    index = rows.values.index
    named = [rows.headers["policy"]] if "policy" in rows.headers else []
    for header in named or role_columns(table.cells.columns, "policy"):
        ids = table.cells.loc[index, [header]].iloc[:, 0]
        if (ids.groupby([ids, rows.values["unit"]], observed=True).ngroups) < 2 * ids.nunique():
            return pd.Series(~_without_an_id(ids), index)
    return pd.Series(False, index)


def _drop_by_other_keys(
    rows: Rows, table: Table, named: Mapping[str, str | None], policies: pd.Series
) -> None:
    values = rows.values
    others = _other_keys(rows, table)
    book = values[[*KEYS, *present(["valuation", *AMOUNTS], values)]]
    likely = [h for h in others if any(map(says, others[h].categories))]
    # In a long table, another column is searched only if it has a label such as All or NULL.
    searched = likely + [h for h in others if h not in likely and len(book) <= SAMPLE_ROWS]
    extra = {f"other {n}": others[header] for n, header in enumerate(searched[:_MOST_OTHER_KEYS])}
    keys = [*KEYS, *present(["valuation"], book), *extra]
    if "total" not in named:
        _drop_summed(rows, book.assign(**extra), keys, list(extra), policies.to_numpy())
    if "valuation" not in named and "valuation" not in values:
        kept = values.index.isin(rows.values.index)
        for header, labels in others.items():
            _check_restatements(rows, header, labels[kept].remove_unused_categories())
        if not others:
            _check_unlabeled_restatements(rows)


def _totals_by_another_label(rows: Rows, table: Table) -> np.ndarray:
    """The rows with no id that say ``Total`` elsewhere, as in a column of counties."""
    found = (rows.values["unit"] == "").to_numpy().copy()
    if 0 < found.sum() <= SAMPLE_ROWS and "longitude" not in rows.values:
        cells = table.cells.loc[rows.values.index[found]].to_numpy(object)
        found[found] = [max(map(says, row)) >= Says.SUBTOTAL for row in cells]
        return found
    return np.zeros(len(found), dtype=bool)


def _other_keys(rows: Rows, table: Table) -> dict[str, pd.Categorical]:
    """The columns with no role that could be labels, those with the fewest first."""
    read = {header for role, header in rows.headers.items() if role in [*KEYS, "valuation"]}
    read |= {rows.headers[role] for role in present(AMOUNTS, rows.values)}
    found = {}
    for header, cells in table.cells.items():
        if header in read or measure_of(str(header)) or cells.dtype.name == "geometry":
            continue
        if cells.dtype == object and not cells.iloc[:100].map(pd.api.types.is_scalar).all():
            continue
        cells = cells.loc[rows.values.index]
        # Labels recur. A column with a value for nearly every row is an amount or an id.
        count = cells.nunique(dropna=False)
        if 1 < count <= min(MOST_VALUATIONS, max(4, 0.6 * len(cells))):
            found[str(header)] = pd.Categorical.from_codes(*encode(cells))
        elif count > 1 and (marked := _without_an_id(cells)).any():
            found[str(header)] = pd.Categorical.from_codes(marked.astype(np.int8), ["1", ""])
    return dict(sorted(found.items(), key=lambda item: len(item[1].categories)))


def _without_an_id(cells: pd.Series) -> np.ndarray:
    """The rows that could be subtotals among policies: their id is blank, or says so."""
    if pd.api.types.is_numeric_dtype(cells):
        return is_blank(cells)
    text = cells.astype(TEXT).fillna("")
    # Few ids are without a digit, and only those need a closer look.
    words = text[~text.str.contains(r"\d") | text.str.contains("total", case=False)].unique()
    return text.isin(list(filter(says, words))).to_numpy(dtype=bool)


def _some_units(rows: Rows) -> np.ndarray:
    """In a long table, the rows of some of the units show a pattern of valuations."""
    every = 1 + len(rows.values) // SAMPLE_ROWS
    return rows.values["unit"].cat.codes.to_numpy() % every == 0


def _check_unlabeled_restatements(rows: Rows) -> None:
    values = rows.values[_some_units(rows)]
    if values.empty:
        return
    steps = Valuations(values, values.groupby(key_codes(values)).cumcount().to_numpy())
    if len(steps.repeated_exposures) > 1:
        rows.log.notes.add(
            "Rows for the same unit, period and coverage give the same exposure again, and were "
            "added up. If they are valuations of the same claims, keep only the latest."
        )


def _check_restatements(rows: Rows, header: str, labels: pd.Categorical) -> None:
    """Refuse a column under whose labels the same business is stated again."""
    names = labels.categories.tolist()
    order = in_order(names)
    some = _some_units(rows)
    if not some.any():
        return
    rank = pd.factorize(labels.codes)[0] if order is None else order[labels.codes]
    steps = Valuations(rows.values[some], rank[some])
    said = {word for name in names for word in words_of(name)}
    if steps.earlier.any() and len(names) <= 4 and any(pair <= said for pair in _BASES):
        raise InputError(
            f"{rows.name} has rows on several bases in {header!r} ({listing(names)}), which would "
            "count the same business twice. Keep the rows of one, or add them up with "
            f"{column_option('valuation', None)}."
        )
    exposures = len(steps.repeated_exposures)
    ages = all(name.isdigit() and int(name) % 3 == 0 for name in names)
    dates = all(len(name) > 3 and re.search(r"\d{4}|\d/\d", name) for name in names)
    worded = _VERSION.search(header) or (exposures > 1 and _TIMELIKE.search(header))
    is_time = order is not None and (ages or dates or worded)
    if exposures and (is_time or (exposures > 1 and steps.is_triangle)) and steps.grows:
        raise InputError(
            f"{rows.name} gives the same exposure again for each {header!r}, as if it listed "
            f"several valuations of the same claims. Keep the latest with "
            f"{column_option('valuation', header)}, name it as the period, or add the rows up "
            f"with {column_option('valuation', None)}."
        )
    if exposures > 1:
        rows.log.notes.add(
            f"The exposure is the same for each {header!r}, and was added up. If these are the "
            f"same cars, give {column_option('coverage', header)} or keep the exposure on one row."
        )


def drop_repeats(rows: Rows, named: Mapping[str, str | None], *, by_period: bool = True) -> None:
    """Leave out earlier valuations, and the rows that the sums show to be totals.

    Each period and coverage is first given one spelling, or the sums would not agree. `named` is
    the user's ``columns=``: a valuation there restates the one before. Without `by_period`, the
    periods are folds, and a total may be in any of them.
    """
    for key in ("period", "coverage"):
        respell(rows, key)
    if "valuation" in rows.values:
        _drop_earlier_valuations(rows, "valuation" in named, by_period)
        rows.values = rows.values.drop(columns="valuation")
    if "total" not in named:
        _drop_totals(rows, by_period)
    if rows.values.empty:
        raise InputError(f"{rows.name} has no rows with exposure or claims, other than totals.")


def _drop_totals(rows: Rows, by_period: bool) -> None:
    _drop_spanning_periods(rows)
    book = rows.values
    if not by_period:
        book = book.assign(period=relabeled(book["period"], lambda _: "all"))
    if len(book):
        _drop_summed(rows, book, KEYS, KEYS, rows.log.identified == {True})


def _drop_summed(
    rows: Rows, book: pd.DataFrame, keys: list[str], among: list[str], policies: np.ndarray | bool
) -> None:
    found, doubtful = find_totals(book, keys, among, policies)
    if doubtful.any():
        labels = book.loc[doubtful, keys].astype(str).replace("", "blank").to_numpy()
        named = ["/".join(label for label in row if label != "all") for row in labels]
        cited = rows.cite(doubtful) + (f" ({listing(named)})" if "rows" not in book else "")
        rows.log.notes.add(
            f"The amounts of {cited} are the sum of other rows, but in too few digits to be sure, "
            f"and were counted. Remove any total, or give {KEEP_TOTALS} if there is none."
        )
    if found.any():
        rows.log.notes.add(f"Totals were found by their sums. To keep them, give {KEEP_TOTALS}.")
    rows.leave_out(found, "totals rows")


def _drop_earlier_valuations(rows: Rows, latest_only: bool, by_period: bool) -> None:
    labels = rows.values["valuation"].cat.remove_unused_categories().cat
    names, header = labels.categories.tolist(), rows.headers["valuation"]
    if len(names) < 2:
        return
    order = in_order(names)
    steps = Valuations(
        rows.values, (np.arange(len(names)) if order is None else order)[labels.codes]
    )
    if not steps.earlier.any() and by_period:
        return
    pattern = Pattern.RESTATED if latest_only else steps.pattern("period" in rows.headers)
    add_up = f"add the rows up with {column_option('valuation', None)}"
    has_several = f"{rows.name} has several valuations in {header!r} ({listing(names, 3)})"
    if not latest_only and order is None and all(name.isdigit() for name in names if name):
        return  # These are the values of what is insured.
    if not by_period:
        raise InputError(f"{has_several}. For folds, keep only the latest, or {add_up}.")
    if pattern is Pattern.SEPARATE:
        rows.log.notes.add(
            f"Rows with different {header!r} do not repeat one another's exposure, and were added "
            f"up. To keep only the latest, give {column_option('valuation', header)}."
        )
    elif order is None:
        raise InputError(
            f"{has_several}, and their order is not plain. Write them as 2023-12-31 or as ages in "
            f"months, or {add_up}."
        )
    elif pattern is Pattern.UNCLEAR:
        raise InputError(
            f"{has_several}, and the amounts do not show whether each restates the one before. "
            f"Keep the latest with {column_option('valuation', header)}, or {add_up}."
        )
    else:
        rows.leave_out(steps.earlier, "earlier valuations")


def _drop_spanning_periods(rows: Rows) -> None:
    """Leave out totals such as ``2021-2023``. Any other overlap would count claims twice."""
    for period, inner in inner_periods(rows.values["period"].unique().tolist()).items():
        is_total = against_inner_periods(rows.values, period, inner)
        if is_total.all():
            rows.leave_out(rows.values.index.isin(is_total.index), "totals rows")
            continue
        overlap = f"period {period!r} overlaps {listing(sorted(inner))}, but is not the sum"
        remedy = "Remove one or the other, or rename periods that do not really overlap."
        # A change from calendar to fiscal years leaves one such pair.
        if len(inner) > 1:
            where = rows.cite(rows.values.index.isin(is_total.index[~is_total]))
            raise InputError(
                f"{rows.name}, {where}: the {overlap}, so claims would count twice. {remedy}"
            )
        rows.log.notes.add(f"The {overlap}, so both were counted. {remedy}")
