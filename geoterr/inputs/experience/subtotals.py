"""Finding subtotals by their sums, whatever they are called.

A subtotal is the sum of the other rows that share the rest of its keys, or of the rows just above
or below it. Honest rows are sometimes such sums too: 100 + 200 = 300. So the rows of one label are
judged together, by the number of digits in which they agree, and the less the label looks like the
others in its column, the fewer digits it needs.

For example, ``NULL`` among years with exposures of 210 and 170 (in a column of round tens) and 12
and 7 claims has log10(21 × 17 × 12 × 7) = 4.5 digits. That is ample for ``NULL``, and enough for
a name among names, such as ``Massachusetts`` among towns. The year 2023 would be kept.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import combinations

import numpy as np
import pandas as pd

from geoterr.core.arrays import group_sums
from geoterr.core.periods import moments
from geoterr.core.schema import AMOUNTS, ONE_POLICY
from geoterr.inputs.experience.sums import present
from geoterr.inputs.experience.totals import CENT, FIVE_FIGURES, LEAST_AGREEING, is_placeholder
from geoterr.inputs.tables.labels import split_labels

_REGION = re.compile(r"(?i)\b(county|region|state|territory|zone|district|area|group|province)\b")
_SEVERAL_COVERAGES = re.compile(r"(?i)liab(ility)?|csl|bipd|physical damage")
# In a longer table, totals are sought only in columns that hold unusual labels or names.
MOST_ROWS_SEARCHED = 20_000


class Look(IntEnum):
    """How much a label looks like a total."""

    CODE = 0  # a year among years, a ZIP among ZIPs, a known coverage
    NAME = 1
    ODD = 2  # a word among numbers, 99999, a county among towns
    PLACEHOLDER = 3  # blank, NULL, All


# By look, the digits that prove a total of several rows, and those that are worth a warning.
_PROOF = np.array([16.0, 5.0, 0.9, 0.0])
_SUSPICION = np.array([8.0, 3.0, 0.9, 0.0])
# A name needs fewer if it is the sum in several groups, and so do runs that cover the whole table.
_PROOF_OF_A_PATTERN = 3.5
# A row that equals a single other row needs more, and an ordinary label is never such a total.
_PROOF_OF_A_COPY = np.array([np.inf, np.inf, 6.0, 2.0])
# A run may be of any length and in any place, which gives chance many more tries.
_EXTRA_FOR_A_RUN = np.array([np.inf, 4.0, 0.6, 1.0])


@dataclass
class Subtotals:
    """The rows that are totals, and those that may be."""

    found: np.ndarray
    doubtful: np.ndarray


def find_subtotals(rows: pd.DataFrame, keys: list[str], among: list[str]) -> Subtotals:
    """The subtotals in `rows`, whose `keys` are categorical, over at least one key of `among`."""
    found, doubtful = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    keys = [key for key in keys if rows[key].nunique() > 1]
    subsets = [
        [over for over in combinations(keys, size) if set(over) & set(among)]
        for size in range(1, len(keys) + 1)
    ]
    book = _Book.of(rows, keys)
    # Finer totals go first, as a grand total is half of what is left only once they have gone.
    while len(book.place) > 1:
        for verdicts in [*(map(book.halves, overs) for overs in subsets), book.runs()]:
            totals = np.zeros(len(book.place), bool)
            for verdict in verdicts:
                totals |= verdict.found
                doubtful[book.place[verdict.doubtful]] = True
            if totals.any():
                break
        else:
            break
        found[book.place[totals]] = True
        book = book.without(totals)
    return Subtotals(found, doubtful & ~found)


def _looks(labels: list[str], key: str) -> np.ndarray:
    if key == "period":
        shapes = ["code" if moments([x], False) or moments([x], True) else "" for x in labels]
    elif key == "coverage":
        known = [split_labels(x).is_label and not _SEVERAL_COVERAGES.fullmatch(x) for x in labels]
        shapes = ["code" if is_known else "" for is_known in known]
    else:
        shapes = [_shape(label) for label in labels]
    counts = Counter(shapes)
    usual = "code" if 2 * counts["code"] >= len(labels) else ""
    if key == "coverage" and (counts[""] > 1 or counts["code"] < 2):
        usual = ""
    # 010 among 01001 and 01002 is their sectional center.
    longest = [label for label in labels if len(label) == 5] if key == "unit" else []
    prefixes = {label[:3] for label in longest} if 2 * len(longest) > len(labels) else set()
    usual = "region" if 2 * counts["region"] > len(labels) else usual

    odd_codes = {"0", "-1", *prefixes, *(digit * n for digit in "09" for n in range(2, 20))}
    looks = np.full(len(labels), Look.CODE, dtype=np.int8)
    for n, (label, shape) in enumerate(zip(labels, shapes, strict=True)):
        if shape != "code" and is_placeholder(label):
            looks[n] = Look.PLACEHOLDER
        elif shape != "code":
            looks[n] = Look.NAME if shape == usual else Look.ODD
        elif label in odd_codes:
            looks[n] = Look.ODD
    return looks


def _shape(label: str) -> str:
    if label.isdigit():
        return "code"
    if _REGION.search(label):
        return "region"
    is_code = re.search(r"\d", label) and not re.search(r"[^\W\d]{4}|\d[xX*]{2}", label)
    return "code" if is_code else ""


@dataclass
class _Book:
    """The rows that are left, as arrays: each key's code and look, and the amounts."""

    codes: dict[str, np.ndarray]
    looks: dict[str, np.ndarray]
    #: A column for exposure, claims and any losses, and the largest step that divides each.
    amounts: np.ndarray
    steps: np.ndarray
    place: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, keys: list[str]) -> "_Book":
        codes, looks = {}, {}
        for key in keys:
            labels = rows[key].cat
            codes[key] = labels.codes.to_numpy().astype(np.int64)
            used = np.bincount(codes[key], minlength=len(labels.categories)) > 0
            each = np.zeros(len(used), np.int8)
            each[used] = _looks(labels.categories[used].tolist(), key)
            looks[key] = each[codes[key]]
        amounts = rows[present(AMOUNTS, rows)].fillna(0.0).to_numpy(dtype=float)
        sample = amounts[:: 1 + len(amounts) // MOST_ROWS_SEARCHED]
        cents = np.rint(np.clip(abs(sample), 0, 1e15) / CENT).astype(np.int64)
        steps = np.gcd.reduce(cents, axis=0).clip(min=1) * CENT
        return cls(codes, looks, amounts, steps, np.arange(len(rows)))

    def without(self, rows: np.ndarray) -> "_Book":
        codes = {key: values[~rows] for key, values in self.codes.items()}
        looks = {key: values[~rows] for key, values in self.looks.items()}
        return _Book(codes, looks, self.amounts[~rows], self.steps, self.place[~rows])

    def _numbered(self, keys: list[str] | tuple[str, ...]) -> np.ndarray:
        """A number from 0 for each combination of these keys."""
        numbers = np.zeros(len(self.place), np.int64)
        for count, key in enumerate(keys):
            numbers = numbers * (self.codes[key].max() + 1) + self.codes[key]
            numbers = pd.factorize(numbers)[0] if count else numbers
        return numbers

    def _others(self, over: tuple[str, ...]) -> list[str]:
        return [key for key in self.codes if key not in over]

    def halves(self, over: tuple[str, ...]) -> Subtotals:
        """The rows that are half of their group, and so the sum of the rest of it."""
        looks = np.min([self.looks[key] for key in over], axis=0)
        if len(looks) > MOST_ROWS_SEARCHED and looks.max() == Look.CODE:
            return Subtotals(np.zeros(len(looks), bool), np.zeros(len(looks), bool))
        group, label = self._numbered(self._others(over)), self._numbered(over)
        # A total may itself come in parts, such as one row for each class.
        cell, distinct = pd.factorize(group * (label.max() + 1) + label)
        group_of, label_of = np.divmod(distinct, label.max() + 1)
        own = group_sums(self.amounts, cell)
        rest = group_sums(own, group_of)[group_of] - own
        filled = own.any(axis=1)
        parts = np.bincount(group_of, filled)[group_of] - filled
        look = np.zeros(len(own), np.int8)
        look[cell] = looks
        if "unit" not in over and "period" not in over:
            rest[:, 0] = _each_car_once(own[:, 0], rest[:, 0], group_of)
        verdict = self._judge(own, rest, parts, label_of, look, "unit" in over)
        # Of two equal rows, only one can be the total.
        alone = np.bincount(group_of, verdict.found)[group_of] == 1
        return Subtotals((verdict.found & alone)[cell], verdict.doubtful[cell])

    def runs(self) -> Iterator[Subtotals]:
        """The rows that are the sum of those just above them, or just below."""
        small = len(self.place) <= MOST_ROWS_SEARCHED
        if not self.codes or not (small or any(looks.any() for looks in self.looks.values())):
            return
        everything = tuple(self.codes)
        for over in dict.fromkeys([*((key,) for key in self.codes), everything]):
            look = np.max([self.looks[key] for key in over], axis=0)
            if not small and look.max() < (Look.NAME if len(over) == 1 else Look.ODD):
                continue
            group, label = self._numbered(self._others(over)), self._numbered(over)
            order = np.argsort(group, kind="stable")
            for rows in (order, order[::-1]):
                verdict = self._runs(rows, group[rows], label[rows], look[rows], over)
                back = np.argsort(rows)
                yield Subtotals(verdict.found[back], verdict.doubtful[back])
                if verdict.found.any():
                    return

    def _runs(
        self,
        rows: np.ndarray,
        group: np.ndarray,
        label: np.ndarray,
        look: np.ndarray,
        over: tuple[str, ...],
    ) -> Subtotals:
        own, here = self.amounts[rows], np.arange(len(rows))
        before = np.vstack([0 * own[:1], np.cumsum(own, axis=0)])
        top = np.maximum.accumulate(np.where(np.diff(group, prepend=-1) != 0, here, 0))
        unusual = look >= Look.ODD
        after_unusual = np.maximum.accumulate(np.where(np.roll(unusual, 1), here, 0))
        # An unusual row sums all since the last. Any other may sum the run that suits it best.
        by = -1 if over == ("coverage",) else 0
        rising = np.maximum.accumulate(before[:, by])
        target = before[:-1, by] - own[:, by]
        nearest = np.searchsorted((rising[1:] + rising[:-1]) / 2, target)
        start = np.where(unusual, after_unusual, nearest).clip(top, here)
        rest, parts = before[:-1] - before[start], here - start
        if over == ("coverage",):
            rest[np.isclose(own[:, 0], own[start, 0]) & (parts > 0), 0] = np.nan
        close = self._close(own, rest, parts).all(axis=1) & own.any(axis=1)
        if len(over) > 1:
            # In the order of the file, only an unusual label or a repeat of the keys is suspect.
            suspect = unusual | (label == np.roll(label, 1))
            look, label = np.where(unusual, look, Look.CODE), self._unusual_labels()[rows]
        else:
            suspect = (look > Look.CODE) | (over == ("unit",))
        # Runs that between them cover the whole table vouch for one another.
        sums = close & suspect & (parts > 1)
        tiles = sums | (close & (parts == 1) & (unusual | (suspect & (len(over) > 1))))
        if sums.sum() > 1 and np.allclose(2 * own[tiles, 1:].sum(0), own[:, 1:].sum(0)):
            digits = self._digits(own[sums], rest[sums], 0 * here[sums])[0]
            if digits >= (_PROOF[Look.ODD] if unusual[sums].all() else _PROOF_OF_A_PATTERN):
                return Subtotals(tiles, np.zeros(len(own), bool))
        # A match with one row, or with no claims, proves nothing. Any failure counts against.
        proves = (parts > 1) & own[:, 1:].any(axis=1)
        parts = np.where(close, parts * proves, np.where(unusual, parts, parts.clip(1)))
        return self._judge(own, rest, parts, label, look, True, _EXTRA_FOR_A_RUN)

    def _unusual_labels(self) -> np.ndarray:
        """A number for each row that depends only on those of its labels that are unusual."""
        codes = {k: np.where(self.looks[k] >= Look.ODD, c + 1, 0) for k, c in self.codes.items()}
        return replace(self, codes=codes)._numbered(list(codes))

    def _close(self, own: np.ndarray, rest: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Which amounts agree, allowing for each part's rounding where that is slight."""
        rounding = (0.5 + np.sqrt(parts / 2))[:, None] * np.minimum(self.steps, 1.0)
        rounding[:, 1] = 0.0
        allowed = CENT + FIVE_FIGURES * abs(own) + np.where(rounding < 0.02 * own, rounding, 0)
        return ~(abs(own - rest) > allowed)

    def _digits(self, own: np.ndarray, rest: np.ndarray, label: np.ndarray) -> np.ndarray:
        """For each label, the digits in which its rows agree. A value that recurs counts once."""
        roundness = np.where(2 * own % 1 == 0, np.where(own % 1 == 0, 1.0, 0.5), CENT)
        step = np.fmax(np.maximum(self.steps, roundness), 2 * abs(own - rest))
        digits = np.where(np.isnan(rest), 0.0, np.log10((abs(own) / step).clip(min=1)))
        for column in range(own.shape[1]):
            digits[pd.DataFrame({0: label, 1: own[:, column]}).duplicated(), column] = 0.0
        return np.bincount(label, digits.sum(axis=1))

    def _judge(
        self,
        own: np.ndarray,
        rest: np.ndarray,
        parts: np.ndarray,
        label: np.ndarray,
        look: np.ndarray,
        over_units: bool,
        extra: np.ndarray = 0 * _PROOF,
    ) -> Subtotals:
        """Which labels are totals, given each row's amounts and the sum that it would stand for."""
        compared = np.where(np.isnan(rest), 0.0, abs(own) + abs(rest))
        tested = (parts > 0) & compared.any(axis=1)
        agrees = tested & self._close(own, rest, parts).all(axis=1)
        if not agrees.any():
            return Subtotals(agrees, agrees)
        size = label.max() + 1

        def count(rows: np.ndarray) -> np.ndarray:
            return np.bincount(label[rows], minlength=size)[label]

        share = count(agrees) / count(tested).clip(min=1)
        agrees &= share >= 0.5
        digits = np.zeros(size)
        if agrees.any():
            each = self._digits(own[agrees], rest[agrees], label[agrees])
            digits[: len(each)] = each
        of_several = count(agrees & (parts > 1)) > 0
        of_copy = _PROOF_OF_A_COPY[look]
        if not over_units:  # With one year, its NULL is a copy of each row.
            of_copy = np.where(look == Look.PLACEHOLDER, 0.0, of_copy)
        is_pattern = (look == Look.NAME) & (count(agrees & (parts > 1)) > 1)
        of_sum = np.where(is_pattern, _PROOF_OF_A_PATTERN, _PROOF[look]) + extra[look]
        proof = np.where(of_several, of_sum, of_copy)
        # Single policies are often alike, and two of them often add up to a third.
        telling = count(agrees & ((abs(own[:, 0]) > ONE_POLICY) & (own[:, 1] != 0))) > 0
        found = (parts > 0) & telling & (share >= LEAST_AGREEING) & (digits[label] >= proof)
        least = np.where(share >= LEAST_AGREEING, _SUSPICION[look], _PROOF[np.minimum(look, 1)])
        doubtful = agrees & telling & of_several & (digits[label] >= least + extra[look])
        return Subtotals(found, doubtful)


def _each_car_once(own: np.ndarray, rest: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The exposure of the other rows, or NaN where a total could be counting each car once."""
    most = np.zeros(group.max() + 1)
    np.maximum.at(most, group, own)
    return np.where((own >= most[group]) & (own < 0.99 * rest), np.nan, rest)
