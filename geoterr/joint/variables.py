"""Rating variables: each is numbers or categories, with a base and a rule for new values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.ids import encode, label_key, match_ids, natural_key, usual_spellings
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.numbers import TEXT, detect_decimal, holds, parse_numbers
from geoterr.joint.spread import MOST_VALUES, Spread
from geoterr.models.formula import mostly_numbers

BLANK = "(blank)"
_FLAGS = {"true": "1", "false": "0"}
# A variable with this share of its variance between units says where a policy is.
_GEOGRAPHIC = 0.9
# Fewer repeats within units than this cannot show whether a variable varies there.
_LEAST_REPEATS = 30
# So many distinct cells of each kind show what a column is.
_SPECIMENS = 1000
_ROWS_CITED = 3


@dataclass
class Remarks:
    """Notes about rows, which add up over chunks. ``{rows}`` and ``{which}`` are filled in last."""

    #: By sentence: how many rows it is true of, and which rows or labels to cite.
    _found: dict[tuple[str, str, bool], tuple[int, list]] = field(default_factory=dict)

    def add(
        self, subject: str, text: str, rows: int, which: Iterable = (), *, by_row: bool = False
    ) -> None:
        """`subject` comes before `text`, as it stands. `which` are labels, unless `by_row`."""
        if rows:
            count, cited = self._found.get((subject, text, by_row), (0, []))
            cited = [*cited, *which]
            cited = cited[:_ROWS_CITED] if by_row else list(set(cited))
            self._found[subject, text, by_row] = count + int(rows), cited

    def __add__(self, other: "Remarks") -> "Remarks":
        both = Remarks(dict(self._found))
        for (subject, text, by_row), (rows, cited) in other._found.items():
            both.add(subject, text, rows, cited, by_row=by_row)
        return both

    def notes(self) -> Notes:
        notes = Notes()
        for (subject, text, by_row), (rows, cited) in self._found.items():
            which = listing(cited if by_row else sorted(cited, key=natural_key))
            text = text.replace("{rows}", counted(rows, "row"), 1)
            notes.add(subject + text.replace("{which}", which, 1))
        return notes


def require_no_dates(given: pd.Series) -> None:
    if pd.api.types.is_datetime64_any_dtype(given):
        raise InputError(f"{given.name!r} holds dates. Make an age or a category of it first.")


class Specimens:
    """Enough of a column's cells, from any number of chunks, to say what the whole column is."""

    def __init__(self, cells: pd.Series, is_category: bool, separator: str | None) -> None:
        self.is_category, self._separator = is_category, separator
        self.cells = cells.dropna().drop_duplicates()
        if len(self.cells) > _SPECIMENS:
            self.cells = self.cells.groupby(self._kinds(), sort=False).head(_SPECIMENS)

    @classmethod
    def of(cls, table: Table, name: str, as_category: bool) -> "Specimens":
        given = table.cells[name]
        require_no_dates(given)
        if as_category or given.dtype == "category":
            return cls(given.iloc[:0].astype(object), True, table.separator)
        if pd.api.types.is_numeric_dtype(given):
            # Whether they are all 0 or 1 is all that numbers can show.
            given = given.dropna()
            given = pd.concat([given.head(_SPECIMENS), given[(given != 0) & (given != 1)].head(1)])
        return cls(given, False, table.separator)

    def _kinds(self) -> np.ndarray:
        """A number for each way in which a cell can bear on the type and the decimal mark."""
        text = self.cells.astype(TEXT)
        kinds = parse_numbers(self.cells, ".")[1].astype(int)
        if self._separator == ";" or holds(text, ","):
            kinds += 2 * parse_numbers(self.cells, ",")[1]
        for value, pattern in ((4, "[.,]"), (8, "[$£]")):
            kinds += value * text.str.contains(pattern).to_numpy(dtype=bool)
        return kinds

    def __add__(self, other: "Specimens") -> "Specimens":
        filled = [cells for cells in (self.cells, other.cells) if len(cells)] or [self.cells]
        separator = ";" if ";" in (self._separator, other._separator) else self._separator
        is_category = self.is_category or other.is_category
        return Specimens(pd.concat(filled), is_category, separator or other._separator)

    def are_blank(self, mark: str | None) -> bool:
        """Whether a column of numbers has none."""
        cells = Table(self.cells.to_frame(), "The policy table", decimal=mark)
        return bool(numbers_in(cells, str(self.cells.name)).isna().all())

    def decimal_mark(self, source: str, decimal: str | None) -> str | None:
        """That of its numbers, or None for categories. In a file, only the content can say."""
        cells, name = self.cells, self.cells.name
        if self.is_category:
            return None
        if pd.api.types.is_numeric_dtype(cells) or _is_flag(cells):
            return "."
        unreadable = parse_numbers(cells, ".")[1] & parse_numbers(cells, ",")[1]
        if not unreadable.any():
            return decimal or detect_decimal([cells], source, self._separator)
        if mostly_numbers(cells):
            odd = cells[unreadable]
            raise InputError(
                f"{source}, row {odd.index[0]}: {name!r} is mostly numbers, but holds "
                f"{odd.iloc[0]!r}. Correct it, or write C({name}) if the values are categories."
            )
        return None


@dataclass(frozen=True, eq=False)
class Labels:
    """How many rows of a column of categories have each label."""

    name: str
    counts: pd.Series

    @classmethod
    def of(cls, given: pd.Series) -> "Labels":
        codes, labels = encode(given)
        return cls(str(given.name), pd.Series(np.bincount(codes, minlength=len(labels)), labels))

    def __post_init__(self) -> None:
        if len(self.counts) > MOST_VALUES:
            raise InputError(
                f"{self.name!r} has over {MOST_VALUES:,} categories. Group them, or leave it out."
            )

    def __add__(self, other: "Labels") -> "Labels":
        return replace(self, counts=self.counts.add(other.counts, fill_value=0).sort_index())

    def levels(self, notes: Notes) -> pd.Series:
        """Each label's category, in one spelling."""
        counts, written = self.counts, self.counts.index
        labels = written
        # Of several files, one may write a flag as a word and another as a digit.
        if labels.str.isdigit().any() and _is_flag(labels.to_series()):
            labels = pd.Index(pd.Series(_values(labels)).map({0: "False", 1: "True"}).fillna(""))
            counts = counts.groupby(labels).sum()
        usual = usual_spellings(counts.to_dict())
        if merged := [f"{t!r} as {usual[t]!r}" for t in counts.index if usual[t] != t]:
            notes.add(f"Spellings of {self.name!r} were merged: {listing(merged)}.")
        names = [usual[text] or BLANK for text in labels]
        return pd.Series(pd.Categorical(names, sorted(set(names), key=natural_key)), written)


def categories_in(given: pd.Series, levels: pd.Series) -> pd.Series:
    """A column as the categories that `Labels.levels` gives its labels."""
    codes, labels = encode(given)
    return pd.Series(levels.reindex(labels).array.take(codes), given.index, name=given.name)


def numbers_in(cells: Table, name: str) -> pd.Series:
    """A column as floats. True and false are 1 and 0, whether stored as such or as text."""
    given = cells.cells[name]
    if pd.api.types.is_numeric_dtype(given) or not _is_flag(given):
        return cells.numbers([name])[name]
    codes, labels = encode(given)
    return pd.Series(_values(labels)[codes], given.index, name=name)


def _is_flag(given: pd.Series) -> bool:
    """Whether a column says true or false, and otherwise only 1, 0 or nothing."""
    text = given.drop_duplicates().astype("string").str.strip().str.lower()
    words = text.isin(list(_FLAGS))
    if not words.any():
        return False
    values, unreadable = parse_numbers(text[~words])
    return not unreadable.any() and bool(values.dropna().isin([0, 1]).all())


def _values(labels: pd.Index) -> np.ndarray:
    """The number that each label stands for: NaN for a blank, and infinity for a word."""
    text = labels.to_series().str.lower().replace(_FLAGS | {"yes": "1", "no": "0", BLANK: ""})
    # Beside other letters, N may be north and F female.
    if set(text) <= {"y", "n", ""} or set(text) - {""} == {"t", "f"}:
        text = text.replace({"y": "1", "n": "0", "t": "1", "f": "0"})
    values, unreadable = parse_numbers(text)
    return np.where(unreadable, np.inf, values)


@dataclass(frozen=True, eq=False)
class Variable:
    """What one coverage's policies showed of a column.

    `values` are its categories or the values of its `Spread`, and `base` is the category with the
    most exposure, or the median number by exposure.
    """

    name: str
    values: pd.Index
    base: str | float
    is_category: bool

    @classmethod
    def learn(cls, name: str, spread: Spread, levels: pd.Index | None) -> "Variable":
        """From the spread of its numbers, or of its positions among `levels`, by exposure."""
        totals = spread.weights.clip(min=0)
        if levels is not None:
            values = levels[spread.values.astype(int)].astype(str)
            return cls(name, values, str(values[totals.argmax()]), True)
        if not len(totals):
            return cls(name, pd.Index([0.0]), 0.0, False)
        middle = np.searchsorted(totals.cumsum(), totals.sum() / 2)
        return cls(name, pd.Index(spread.values), float(spread.values[middle]), False)

    def brief(self) -> "Variable":
        """With only the ends of a number's values, which are all that `conform` needs."""
        return self if self.is_category else replace(self, values=self.values[[0, -1]])

    def remark_on_blanks(self, count: int, rows: Iterable, remarks: Remarks) -> None:
        text = f" is blank in {{rows}} (row {{which}}), and was taken as its median, {self.base:g}."
        remarks.add(repr(self.name), text, count, rows, by_row=True)

    def conform(self, given: pd.Series, remarks: Remarks) -> pd.Series:
        """Only values that the model knows, with a remark on each rule that was needed."""
        if self.is_category:
            return self._known_categories(given, remarks)
        blank = given.index[given.isna()]
        self.remark_on_blanks(len(blank), blank[:_ROWS_CITED], remarks)
        low, high = self.values[0], self.values[-1]
        remarks.add(
            repr(self.name),
            f" is outside the range fitted, {low:g} to {high:g}, in {{rows}}, and was taken as "
            "the nearer end.",
            ((given < low) | (given > high)).sum(),
        )
        return given.fillna(self.base).clip(low, high)

    def _known_categories(self, given: pd.Series, remarks: Remarks) -> pd.Series:
        codes, labels = encode(given)
        labels = labels.where(labels != "", BLANK)
        found = self._matched(labels)
        unseen = ~labels.isin(list(found))
        remarks.add(
            repr(self.name),
            " has categories that were not fitted ({which}) in {rows}, rated as its commonest, "
            f"{self.base!r}.",
            unseen[codes].sum(),
            labels[unseen],
        )
        known_codes = self.values.get_indexer([found.get(label, self.base) for label in labels])
        values = pd.Categorical.from_codes(known_codes[codes], self.values)
        return pd.Series(values, given.index, name=self.name)

    def _matched(self, labels: pd.Index) -> dict[str, str]:
        """The category that each label means, where it means one."""
        if labels.isin(self.values).all():
            return {label: label for label in labels}
        spelled = {_spelling(value): value for value in self.values}
        respelled = {x: spelled[_spelling(x)] for x in labels if _spelling(x) in spelled}
        # The same value may come as 2.5 or "2.50", as True or 1, and as a blank or "NULL".
        known = pd.Series(self.values, _values(self.values)).drop(np.inf, errors="ignore")
        alike = known[~known.index.duplicated(keep=False)].reindex(_values(labels))
        return respelled | dict(alike.set_axis(labels).dropna()) | match_ids(labels, self.values)

    def column(self, values: np.ndarray | list) -> np.ndarray | pd.Categorical:
        """Some of its values, in the type that a model takes."""
        return pd.Categorical(values, self.values) if self.is_category else np.array(values, float)


def _spelling(label: str) -> str:
    return label_key(label.rstrip("."))


class _Counts:
    """How many rows have each of a great many possible keys."""

    def __init__(self, counts: pd.Series) -> None:
        self.counts = counts

    def __add__(self, other: "_Counts") -> "_Counts":
        return _Counts(self.counts.add(other.counts, fill_value=0))


def sums_by_unit(
    frame: pd.DataFrame, unit: np.ndarray, units: int, variables: Mapping[str, Variable]
) -> dict[str, object]:
    """What `is_geographic` needs of one chunk."""
    sums: dict[str, object] = {}
    for name, variable in variables.items():
        if variable.is_category:
            pairs = unit * np.int64(len(variable.values)) + frame[name].cat.codes.to_numpy()
            sums[name] = _Counts(pd.Series(pairs).value_counts(sort=False))
        else:
            centered = frame[name].to_numpy() - float(variable.base)
            sums[name] = np.bincount(unit, centered, units), centered @ centered
    return sums


def is_geographic(variable: Variable, sums: Any, sizes: np.ndarray) -> bool:
    """Whether a variable differs between units, and hardly within them. `sizes` are their rows."""
    rows = sizes.sum()
    repeats = rows - np.count_nonzero(sizes)
    if repeats < _LEAST_REPEATS or len(variable.values) < 2:
        return False
    if variable.is_category:
        # The variance of a category is the sum of those of its indicators.
        unit, level = np.divmod(sums.counts.index.to_numpy(), len(variable.values))
        counts = sums.counts.to_numpy(dtype=float)
        within = rows - np.sum(counts**2 / sizes[unit])
        total = rows - np.sum(np.bincount(level, counts) ** 2) / rows
    else:
        by_unit, squares = sums
        within = squares - np.sum(by_unit**2 / np.maximum(sizes, 1))
        total = squares - by_unit.sum() ** 2 / rows
    return bool(within / repeats < (1 - _GEOGRAPHIC) * total / (rows - 1))
