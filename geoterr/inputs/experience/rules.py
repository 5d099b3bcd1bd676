"""The rules for rows of exposure and claims, whether they are experience or single policies.

A reader takes each chunk of a table through `read_rows` and `check_amounts`. Some things show
only in the whole table, such as a column that is empty throughout or a row that is the sum of the
others. So a `RowLog` carries what the chunks have shown, and `drop_repeats` and `settle`
are applied once, to all the rows or to their sums.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from geoterr.core.ids import encode, usual_spellings
from geoterr.core.notes import Notes
from geoterr.core.periods import is_no_date, moments
from geoterr.core.schema import AMOUNTS, FACTORS, KEYS
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.experience.sums import in_use, present, squares_from_sd
from geoterr.inputs.experience.totals import labeled_totals
from geoterr.inputs.experience.valuations import MOST_VALUATIONS
from geoterr.inputs.tables.annotations import is_census_code
from geoterr.inputs.tables.headers import column_option, named_columns
from geoterr.inputs.tables.numbers import (
    CELL_ERROR,
    TEXT,
    detect_decimal,
    holds,
    require_computed,
    to_numbers,
)
from geoterr.inputs.tables.table import Table, is_cell_error
from geoterr.inputs.tables.totals import says

REQUIRED = ["exposure", "claims"]
SPREADS = ["losses_squared", "severity_sd"]
COORDINATES = ["longitude", "latitude"]
ROLES = ["period", "coverage", *AMOUNTS, *FACTORS, *SPREADS, "valuation"]
KEEP_TOTALS = column_option("total", None)
#: In the attrs of a frame whose totals are settled, so that a study does not look for them again.
NO_TOTALS = "geoterr_no_totals"
FILL_IN = "is blank. Fill it in. If a value is given only where it changes, repeat it on each row."

_NUMBERS = [*AMOUNTS, *FACTORS, *SPREADS, *COORDINATES]
_ROUNDED_ID = r"\d[.,]\d{1,5}E\+\d\d"
_ROWS_CITED = 5
# The lines of the reconciliation on which rows are left out, and the note for each.
LEFT_OUT = {
    "totals rows": "{count:,} totals row{s} not counted ({where}).",
    "earlier valuations": "Only the latest valuation of each unit, period and coverage was used, "
    "and {count:,} earlier row{s} left out ({where}).",
    "no amounts": "{count:,} row{s} with no amounts skipped ({where}).",
    "no id": "{count:,} row{s} with no id left out, {share} ({where}).",
    "no coordinates": "{count:,} row{s} with no coordinates left out, {share} ({where}).",
    "outside the polygons": "{count:,} row{s} outside the polygons left out, {share} ({where}).",
}

Mask: TypeAlias = pd.Series | np.ndarray


@dataclass
class RowLog:
    """What the chunks of a table have shown so far. Logs of separate chunks can be merged."""

    notes: Notes = field(default_factory=Notes)
    #: The rows and amounts that were read, and (negative) those left out for each reason.
    lines: dict[str, pd.Series] = field(default_factory=dict)
    #: By role and case: how many rows are worth a note, and where the first few are.
    cases: Counter[tuple[str, str]] = field(default_factory=Counter)
    examples: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    #: By role: the error that stands unless the column turns out to be empty throughout.
    faults: dict[str, str] = field(default_factory=dict)
    #: The roles whose columns have held a number.
    filled: set[str] = field(default_factory=set)
    decimal_marks: set[str] = field(default_factory=set)
    #: For each chunk, whether all of its rows have the id of a policy.
    identified: set[bool] = field(default_factory=set)

    def record(self, line: str, amounts: pd.Series) -> None:
        self.lines[line] = self.lines.get(line, 0.0) + amounts

    def count(self, case: tuple[str, str], rows: int, examples: list[str]) -> None:
        self.cases[case] += rows
        self.examples[case] = [*self.examples.get(case, []), *examples][:_ROWS_CITED]

    def merge(self, later: "RowLog") -> None:
        for line, amounts in later.lines.items():
            self.record(line, amounts)
        for case, rows in later.cases.items():
            self.count(case, rows, later.examples[case])
        self.faults = later.faults | self.faults
        self.filled |= later.filled
        self.decimal_marks |= later.decimal_marks
        self.identified |= later.identified
        self.notes.extend(later.notes)

    def exposure_share(self, line: str) -> float:
        """The share of the exposure read that is on a line of the reconciliation."""
        read = self.lines["read"]["exposure"]
        return abs(self.lines[line]["exposure"] / read) if read and line in self.lines else 0.0


@dataclass
class Rows:
    """A column for each role, indexed by row number, with the means to cite a row.

    Where `values` has a column ``rows``, each of its rows is the sum of that many in the input,
    and is cited by its labels. `place` follows a row's number in notes, to tell files apart.
    """

    values: pd.DataFrame
    name: str
    headers: Mapping[str, str]
    log: RowLog
    place: str = ""

    def cite(self, found: Mask) -> str:
        """``rows 3, 4``."""
        return _cited(self._examples(found), self._amounts(found)["rows"])

    def refuse(self, wrong: Mask, role: str, fault: str) -> None:
        """Raise an error for the `wrong` rows: now, or in `settle` if the column may be empty."""
        if wrong.any():
            message = f"{self.name}, {self.cite(wrong)}: {self.headers[role]!r} {fault}"
            first = self.log.faults.setdefault(role, message)
            if role in self.log.filled:
                raise InputError(first)

    def note(self, found: Mask, role: str, case: str) -> None:
        """Count rows toward a note: ``2 rows with <case> (rows 3, 4).``"""
        if found.any():
            examples = [example + self.place for example in self._examples(found)]
            self.log.count((role, case), int(self._amounts(found)["rows"]), examples)

    def leave_out(self, found: Mask, line: str) -> None:
        """Drop rows, for one of the reasons in `LEFT_OUT`."""
        if found.any():
            self.note(found, "", line)
            self.log.record(line, 0.0 - self._amounts(found))
            self.values = self.values[~found].copy()

    def _amounts(self, found: Mask) -> pd.Series:
        return amounts_of(self.values.loc[found, present(["rows", *AMOUNTS], self.values)])

    def _examples(self, found: Mask) -> list[str]:
        first = self.values.iloc[np.flatnonzero(found)[:_ROWS_CITED]]
        if "rows" in first:
            return [f"for {'/'.join(labels)}" for labels in first[KEYS].to_numpy()]
        return [str(row) for row in first.index]


def _cited(examples: list[str], count: float) -> str:
    return f"row{'s' * int(count > 1)} {', '.join(examples)}" + ", ..." * int(count > len(examples))


def amounts_of(values: pd.DataFrame) -> pd.Series:
    """A line of the reconciliation: the number of rows, and their amounts."""
    sums = {name: values[name].sum() for name in present(["rows", *AMOUNTS], values)}
    return pd.Series({"rows": len(values)} | sums)


def relabeled(labels: pd.Series, rename: Callable[[str], str]) -> pd.Categorical:
    """Renamed and sorted categories, merged where they get the same name."""
    names = pd.Index([rename(label) for label in labels.cat.categories.tolist()], dtype=str)
    codes, distinct = pd.factorize(names, sort=True)
    return pd.Categorical.from_codes(codes[labels.cat.codes], distinct)


def named_roles(
    columns: Mapping[str, str | None] | None, roles: list[str], id: str | None
) -> tuple[dict[str, str | None], str | None]:
    """As `named_columns`. ``total``, which takes only None, says that no row is a subtotal."""
    named, id = named_columns(columns, [*roles, "total"], id)
    if named.get("total"):
        raise InputError(
            f"No column marks totals. Remove their rows, or keep every row with {KEEP_TOTALS}."
        )
    return named, id


def expected_columns(named: Mapping[str, str | None], id: str | None) -> list[str]:
    """The columns by which a workbook's sheets of experience are known."""
    return [named.get(role) or role for role in REQUIRED] + ([id] if id else [])


def read_rows(table: Table, headers: Mapping[str, str], log: RowLog, place: str = "") -> Rows:
    """A chunk's keys as categories and its numbers as floats, without labeled totals or footnotes.

    A key with no column is ``all``. Any other role in `headers`, such as a policy's id or a
    rating variable, is carried along as it is.
    """
    cells = {role: table.cells[header] for role, header in headers.items()}
    for key in KEYS:
        if key in cells:
            cells[key] = pd.Categorical.from_codes(*encode(cells[key]))
            cells[key] = _checked_labels(cells[key], key, headers[key], table)
        else:
            cells[key] = pd.Categorical.from_codes(np.zeros(len(table.cells), np.int8), ["all"])
    if "valuation" in cells:
        cells["valuation"] = _valuations(cells["valuation"])
    is_total = labeled_totals(pd.DataFrame({key: cells[key] for key in KEYS}))
    numeric = [role for role in _NUMBERS if role in cells]
    cells |= _numbers({role: cells[role] for role in numeric}, table, is_total, log)
    values = pd.DataFrame(
        cells,
        table.cells.index,
        [*KEYS, *numeric, *sorted(set(cells) - {*KEYS, *numeric})],
        copy=False,
    )
    rows = Rows(values, table.name, headers, log, place)
    log.record("read", amounts_of(values))
    rows.leave_out(is_total, "totals rows")
    amounts = rows.values[present(AMOUNTS, values)]
    empty, unnamed = amounts.isna().all(axis=1), rows.values["unit"] == ""
    rows.leave_out(empty | unnamed & ~amounts.any(axis=1) if unnamed.any() else empty, "no amounts")
    return rows


def _numbers(
    cells: dict[str, pd.Series], table: Table, is_total: np.ndarray, log: RowLog
) -> dict[str, pd.Series]:
    # A totals row may hold anything, so it has no say in the decimal mark and raises no error.
    written = [cells[r] for r in cells if not pd.api.types.is_numeric_dtype(cells[r])]
    written = [column[~is_total] for column in written] if is_total.any() else written
    mark = table.decimal or detect_decimal(written, table.name, table.separator)
    if mark not in log.decimal_marks and any(
        holds(c.astype(TEXT), sign) for c in written for sign in ".,"
    ):
        log.decimal_marks.add(mark)
    for role in cells:
        if table.sheet and role in AMOUNTS:  # As text in other files, #N/A is a blank.
            _refuse_cell_errors(
                table, str(cells[role].name), is_cell_error(cells[role]) & ~is_total
            )
        dash = 0.0 if role in AMOUNTS + SPREADS else np.nan
        cells[role] = to_numbers(cells[role], table.name, mark, dash=dash, excused=is_total)
        if (coded := is_census_code(cells[role])).any():
            cells[role] = cells[role].mask(coded)
            log.notes.add(f"Census codes such as -666666666 in {cells[role].name!r} read as blank.")
    return cells


def _checked_labels(cells: pd.Categorical, key: str, header: str, table: Table) -> pd.Categorical:
    labels = cells.categories
    if table.sheet:
        require_computed(labels, header, table.name)
    if len(rounded := labels[labels.str.fullmatch(_ROUNDED_ID)]):
        raise InputError(
            f"{table.name}: {rounded[0]!r} in column {header!r} is a long id that a spreadsheet "
            "has rounded, so different ids may look the same. Export the column again as text."
        )
    if not len(failed := labels[labels.str.fullmatch(CELL_ERROR)]):
        return cells
    if key != "unit":
        _refuse_cell_errors(table, header, cells.isin(failed))
    # A lookup that failed gave no id.
    return relabeled(pd.Series(cells), lambda label: "" if label in failed else label)


def _refuse_cell_errors(table: Table, header: str, failed: np.ndarray) -> None:
    if failed.any():
        row, error = next(table.cells[header][failed].items())
        raise InputError(
            f"{table.name}, row {row}: {error!r} in column {header!r} is a formula's error. "
            "Correct it, or remove the row."
        )


def _valuations(cells: pd.Series) -> pd.Categorical:
    """The labels of a book's valuations, or all blank if there are too many to be those."""
    if cells.nunique() > MOST_VALUATIONS:
        return pd.Categorical.from_codes(np.zeros(len(cells), np.int8), [""])
    return pd.Categorical.from_codes(*encode(cells))


def check_amounts(rows: Rows) -> None:
    """Fill the blanks that can be filled, refuse the rest, and make any spread a sum of squares."""
    values = rows.values
    rows.log.filled |= {role for role in present(_NUMBERS, values) if values[role].notna().any()}
    for key in ("period", "coverage"):
        rows.refuse(values[key] == "", key, f"{FILL_IN} Or give {column_option(key, None)}.")
    # A blank amount is zero, unless the claims or losses beside it show that it cannot be.
    for role in present(AMOUNTS, values):
        blank = values[role].isna()
        if blank.any():
            others = [name for name in present(["claims", "losses"], values) if name != role]
            fault = f"is blank although there are {' or '.join(others)}. Fill it in (0 if zero)."
            rows.refuse(blank & values[others].fillna(0).any(axis=1), role, fault)
            rows.note(blank, role, f"blank {role}, read as 0")
            values[role] = values[role].fillna(0.0)
    for role in present(FACTORS, values):
        wrong = (values[role] <= 0) & (values["exposure"] != 0)
        rows.refuse(wrong, role, "is not above 0. Correct it, or leave it blank.")
        values[role] = values[role].where(values[role] > 0)
    spreads = present(SPREADS, values)
    if spreads and "losses" in values and "claims" in values:
        role = max(spreads, key=lambda role: values[role].notna().any())
        claims, given = values["claims"], values[role]
        fault = f"is negative or blank. Correct it, or give {column_option(role, None)}."
        rows.refuse((given < 0) | (given.isna() & (claims > 1)), role, fault)
        sd = given.fillna(0.0) if role == "severity_sd" else 0.0
        squares = squares_from_sd(claims, values["losses"], sd)
        values["losses_squared"] = squares if role == "severity_sd" else given.fillna(squares)


def settle(rows: Rows, named: Mapping[str, str | None]) -> None:
    """Once all is read: drop empty columns, raise the errors that waited, and write the notes."""
    log, headers = rows.log, rows.headers
    if len(log.decimal_marks) > 1:
        raise InputError(
            f"{rows.name} seems to have a decimal point in some rows and a decimal comma in "
            "others. Write every number the same way, or say which it is with decimal= (--decimal)."
        )
    empty = [role for role in _NUMBERS if role in headers and role not in log.filled]
    for role in _NUMBERS:
        if role in empty and role in REQUIRED:
            raise InputError(f"{rows.name}: column {headers[role]!r} is empty. Fill it in.")
        if role in empty:
            log.notes.add(f"The {role} column is empty and was not used.")
        elif role in log.faults:
            raise InputError(log.faults[role])
    unused = {*empty, "severity_sd"}
    if "severity_sd" in log.filled:
        unused.discard("losses_squared")
    elif "losses_squared" not in log.filled:
        unused.add("losses_squared")
    if "losses" not in log.filled:
        unused.add("losses_squared")
        for role in sorted(log.filled.intersection(SPREADS)):
            log.notes.add(f"Column {headers[role]!r} was not used, since there are no losses.")
    rows.values = rows.values.drop(columns=list(unused), errors="ignore")
    for (role, case), count in sorted(log.cases.items()):
        where = _cited(log.examples[role, case], count)
        if case in LEFT_OUT:
            share = f"holding {log.exposure_share(case):.2%} of exposure"
            text = LEFT_OUT[case].format(count=count, s="s" * (count > 1), share=share, where=where)
            log.notes.add(text)
        elif role not in empty:
            log.notes.add(f"{counted(count, 'row')} with {case} ({where}).")
    _date_the_undated(rows)
    _settle_labels(rows, named)


def _settle_labels(rows: Rows, named: Mapping[str, str | None]) -> None:
    log = rows.log
    for key in ("period", "coverage"):
        labels = rows.values[key] = in_use(rows.values[key])
        if list(labels.cat.categories) == [""]:
            log.notes.add(f"The {key} column is empty and was not used.")
            rows.values[key] = relabeled(labels, lambda _: "all")
        elif "" in labels.cat.categories:
            raise InputError(log.faults[key])
        elif "total" not in named and (vague := _stray_labels(list(labels.cat.categories), key)):
            log.notes.add(
                f"The {key} {vague[0]!r} is not the sum of the others in enough digits, so it was "
                f"kept as a {key} of its own. Remove its rows if it is a total, or give "
                f"{KEEP_TOTALS}."
            )


def _date_the_undated(rows: Rows) -> None:
    """Count rows dated 9999-12-31 in the latest period, or no period would have a place in time."""
    periods = in_use(rows.values["period"])
    undated = list(filter(is_no_date, periods.cat.categories))
    real = periods.cat.categories.drop(undated).tolist()
    if undated and (read := moments(real, False) or moments(real, True)):
        latest, found = max(zip(read, real, strict=True))[1], periods.isin(undated)
        share = rows.values["exposure"][found].sum() / (rows.values["exposure"].sum() or 1)
        rows.log.notes.add(
            f"The period {listing(map(repr, undated))} stands for no date, so {rows.cite(found)}, "
            f"with {share:.2%} of exposure, counted in the latest period, {latest}. Correct or "
            "remove them if that is wrong."
        )
        rows.values["period"] = relabeled(periods, lambda x: latest if x in undated else x)


def _stray_labels(labels: list[str], key: str) -> list[str]:
    """Those such as ``All`` among others, or the one period among dated ones that is not."""
    strays = list(filter(says, labels)) if len(labels) > 1 else []
    if key == "period" and len(labels) > 2 and not strays:
        undated = [x for x in labels if not (moments([x], False) or moments([x], True))]
        return undated if len(undated) == 1 else []
    return strays


def respell(rows: Rows, key: str) -> None:
    """Give each of a key's labels its usual spelling."""
    labels = in_use(rows.values[key])
    counts = np.bincount(labels.cat.codes, rows.values.get("rows"))
    usual = usual_spellings(dict(zip(labels.cat.categories, counts, strict=True)))
    rows.log.notes.extend(f"The {key} {a!r} was read as {b!r}." for a, b in usual.items() if a != b)
    rows.values[key] = relabeled(labels, usual.__getitem__)
