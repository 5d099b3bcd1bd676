"""Rating variables: each is numbers or categories, with a base and a rule for new values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoterr.core.ids import encode, match_ids, natural_key, usual_spellings
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.numbers import parse_numbers
from geoterr.models.formula import mostly_numbers

BLANK = "(blank)"
_FLAGS = {"true": "1", "false": "0"}
# A variable with this share of its variance between units says where a policy is.
_GEOGRAPHIC = 0.9
# Fewer repeats within units than this cannot show whether a variable varies there.
_LEAST_REPEATS = 30


def typed_column(cells: Table, name: str, *, as_category: bool) -> pd.Series:
    """Floats, or categories in one spelling. A file's cells are all text, so content decides."""
    given = cells.cells[name]
    if pd.api.types.is_datetime64_any_dtype(given):
        raise InputError(f"{name!r} holds dates. Make an age or a category of it first.")
    if as_category or given.dtype == "category":
        return _categories(given, cells.notes)
    if pd.api.types.is_numeric_dtype(given) or _is_flag(given):
        return numbers_in(cells, name)
    distinct = given.dropna().drop_duplicates()
    unreadable = parse_numbers(distinct, ".")[1] & parse_numbers(distinct, ",")[1]
    if not unreadable.any():
        return cells.numbers([name])[name]
    if mostly_numbers(distinct):
        odd = distinct[unreadable]
        raise InputError(
            f"{cells.name}, row {odd.index[0]}: {name!r} is mostly numbers, but holds "
            f"{odd.iloc[0]!r}. Correct it, or write C({name}) if the values are categories."
        )
    return _categories(given, cells.notes)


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


def _categories(given: pd.Series, notes: Notes) -> pd.Series:
    codes, labels = encode(given)
    # Of several files, one may write a flag as a word and another as a digit.
    if labels.str.isdigit().any() and _is_flag(labels.to_series()):
        merged_codes, labels = encode(pd.Series(_values(labels)).map({0: "False", 1: "True"}))
        codes = merged_codes[codes]
    usual = usual_spellings(dict(zip(labels, np.bincount(codes), strict=True)))
    if merged := [f"{text!r} as {usual[text]!r}" for text in labels if usual[text] != text]:
        notes.add(f"Spellings of {given.name!r} were merged: {listing(merged)}.")
    names = [usual[text] or BLANK for text in labels]
    levels = pd.Index(sorted(set(names), key=natural_key))
    values = pd.Categorical.from_codes(levels.get_indexer(names)[codes], levels)
    return pd.Series(values, given.index, name=given.name)


@dataclass(frozen=True, eq=False)
class Variable:
    """What one coverage's policies showed of a column.

    `values` are its categories or its distinct numbers, and `base` is the category with the most
    exposure, or the median number by exposure.
    """

    name: str
    values: pd.Index
    base: str | float
    is_category: bool

    @classmethod
    def learn(cls, given: pd.Series, exposure: np.ndarray) -> "Variable":
        totals = (
            pd.Series(exposure)
            .groupby(given.reset_index(drop=True), observed=True)
            .sum()
            .clip(lower=0)
        )
        name = str(given.name)
        if given.dtype == "category":
            return cls(name, totals.index.astype(str), str(totals.idxmax()), True)
        if totals.empty:
            return cls(name, pd.Index([0.0]), 0.0, False)
        middle = np.searchsorted(totals.cumsum(), totals.sum() / 2)
        return cls(name, totals.index, float(totals.index[middle]), False)

    def conform(self, given: pd.Series, notes: Notes) -> pd.Series:
        """Only values that the model knows, with a note of each rule that was needed."""
        if self.is_category:
            return self._known_categories(given, notes)
        if blank := int(given.isna().sum()):
            notes.add(
                f"{self.name!r} is blank in {counted(blank, 'row')} (row "
                f"{listing(given.index[given.isna()][:3])}), and was taken as its median, "
                f"{self.base:g}."
            )
        low, high = self.values[0], self.values[-1]
        if beyond := int(((given < low) | (given > high)).sum()):
            notes.add(
                f"{self.name!r} is outside the range fitted, {low:g} to {high:g}, in "
                f"{counted(beyond, 'row')}, and was taken as the nearer end."
            )
        return given.fillna(self.base).clip(low, high)

    def _known_categories(self, given: pd.Series, notes: Notes) -> pd.Series:
        given = given.cat.remove_unused_categories()
        labels = given.cat.categories
        found = match_ids(labels, self.values)
        # The same value may come as 2.5 or "2.50", as True or 1, and as a blank or "NULL".
        known = pd.Series(self.values, _values(self.values)).drop(np.inf, errors="ignore")
        alike = known[~known.index.duplicated(keep=False)].reindex(_values(labels))
        found = dict(alike.set_axis(labels).dropna()) | found
        if unseen := [label for label in labels if label not in found]:
            notes.add(
                f"{self.name!r} has categories that were not fitted ({listing(unseen)}) in "
                f"{counted(int(given.isin(unseen).sum()), 'row')}, rated as its commonest, "
                f"{self.base!r}."
            )
        codes = self.values.get_indexer([found.get(label, self.base) for label in labels])
        values = pd.Categorical.from_codes(codes[given.cat.codes], self.values)
        return pd.Series(values, given.index, name=self.name)

    def column(self, values: np.ndarray | list) -> np.ndarray | pd.Categorical:
        """Some of its values, in the type that a model takes."""
        return pd.Categorical(values, self.values) if self.is_category else np.array(values, float)


def is_geographic(values: pd.Series, unit: np.ndarray) -> bool:
    """Whether a variable differs between units, and hardly within them."""
    sizes = np.bincount(unit)
    repeats = len(unit) - np.count_nonzero(sizes)
    if repeats < _LEAST_REPEATS:
        return False
    if values.dtype == "category":
        # The variance of a category is the sum of those of its indicators.
        codes, levels = values.cat.codes.to_numpy(), len(values.cat.categories)
        pairs = pd.Series(unit.astype(np.int64) * levels + codes).value_counts(sort=False)
        within = len(unit) - np.sum(pairs.to_numpy() ** 2.0 / sizes[pairs.index // levels])
        total = len(unit) - np.sum(np.bincount(codes) ** 2.0) / len(unit)
    else:
        centered = values.to_numpy() - values.mean()
        total = centered @ centered
        within = total - np.sum(np.bincount(unit, centered) ** 2 / np.maximum(sizes, 1))
    varies = values.nunique() > 1
    return bool(varies and within / repeats < (1 - _GEOGRAPHIC) * total / (len(unit) - 1))
