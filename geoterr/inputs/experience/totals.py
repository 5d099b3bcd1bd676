"""Finding the rows of experience that are totals of other rows: by their labels, or by their sums.

A total is the sum of the other rows that share the rest of its keys, or of the rows just above or
below it. Honest rows are sometimes such sums too: 100 + 200 = 300. So the rows of one label are
judged together, by the real digits in which they agree, and the less the label looks like the
others in its column, the fewer digits it needs.

For example, ``NULL`` among years with exposures of 210 and 170 (in a column of round tens) and 12
and 35 claims has log10(21 × 17 × 12 × 35) = 5.2 digits. That is ample for ``NULL``, and enough
for a name among names, such as ``Suffolk`` among towns. The year 2023 would be kept.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoterr.core.arrays import group_sums
from geoterr.core.periods import moments
from geoterr.core.places import US_STATES
from geoterr.core.schema import AMOUNTS, KEYS, ONE_POLICY
from geoterr.inputs.experience.sums import in_use, present
from geoterr.inputs.tables.labels import split_labels
from geoterr.inputs.tables.sources import SAMPLE_ROWS
from geoterr.inputs.tables.totals import CENT, Says, adds_up, says

_AVERAGE = re.compile(r"(?i)(.*\W)?(average|avg|mean)(\W.*)?")
_REGION = re.compile(r"(?i)\b(county|region|state|territory|zone|district|area|group|province)\b")
_LIABILITY, _DAMAGE = r"(.*\W)?(liab(ility)?|csl|bipd)", r"physical damage|apd"
_SEVERAL_COVERAGES = re.compile(f"(?i){_LIABILITY}|{_DAMAGE}")
# A group of coverages with those that it may sum, wherever they stand in the table.
_FAMILIES = (
    rf"{_LIABILITY}|bi|pd|bodily injury|property damage",
    rf"{_DAMAGE}|coll(ision)?|comp(rehensive)?|otc",
    rf"(?!{_DAMAGE}|coll|comp|otc).*",
)


class Look(IntEnum):
    """How much a label looks like a total."""

    CODE = 0  # a year among years, a ZIP among ZIPs, a known coverage
    NAME = 1
    ODD = 2  # a word among numbers, 99999, a county or a state among towns, Liability
    BLANK = 3  # or NULL
    ALL = 4


# By look, the digits that prove a total. Fewer are worth a warning, from `_SUSPECT` on.
_PROOF = np.array([12.0, 5.0, 1.0, 1.0, 0.0])
_SUSPECT = 3.0
# Among many rows of one label, a few totals may be stale.
_LEAST_AGREEING = 0.9
# Whole numbers under these, and round ones such as 300, add up by chance so often that each is
# worth only the toss of a coin.
_SMALL = {"exposure": 40, "claims": 10, "losses": 10}
_A_COIN = np.log10(2)
# Rows with no claims or losses have only their exposure to show, and lose this many digits.
_WITH_NO_CLAIMS = 2.0


class Verdict(NamedTuple):
    """The rows that are totals, and those that may be."""

    found: np.ndarray
    doubtful: np.ndarray


def labeled_totals(rows: pd.DataFrame) -> np.ndarray:
    """Rows that call themselves totals. A file in which all are for ``Total`` cover has none."""
    periods = rows["period"].cat.categories
    found = rows["period"].isin(periods[periods.str.fullmatch(_AVERAGE.pattern)]).to_numpy()
    found = found & (not found.all())
    if not any(rows[key].cat.categories.str.contains("total", case=False).any() for key in KEYS):
        return found
    said = {
        key: np.array([*map(says, rows[key].cat.categories)])[rows[key].cat.codes] for key in KEYS
    }
    found |= said["unit"] >= Says.SUBTOTAL
    incomplete = (rows[KEYS] == "").any(axis=1).to_numpy()
    for key in KEYS:
        found |= (said[key] >= Says.STARTS_WITH_TOTAL) & incomplete
    for key in ("period", "coverage"):
        if not said[key].all():  # As in "Total for 02108", "All".
            found |= (said[key] > Says.NOTHING) & (said["unit"] == Says.STARTS_WITH_TOTAL)
        if not (found | (said[key] == Says.TOTAL)).all():
            found |= said[key] == Says.TOTAL
    return found


def against_inner_periods(rows: pd.DataFrame, period: str, inner: list[str]) -> pd.Series:
    """Whether each row of `period` is the sum of its unit and coverage over the `inner` periods.

    Rows whose unit and coverage have nothing in those periods are left out.
    """
    keys, amounts = ["unit", "coverage"], present(AMOUNTS, rows)
    claimed = rows[rows["period"] == period]

    def sums_over(part: pd.DataFrame) -> pd.DataFrame:
        sums = part.groupby(keys, observed=True)[amounts].sum(min_count=1)
        return claimed[keys].join(sums, on=keys)[amounts]

    given, expected = sums_over(claimed), sums_over(rows[rows["period"].isin(inner)])
    rounded_to = np.array([name != "claims" for name in amounts], dtype=float)
    agrees = adds_up(given.to_numpy(), expected.fillna(0).to_numpy(), len(inner), rounded_to)
    return pd.Series(agrees, claimed.index)[expected.notna().any(axis=1)]


def find_totals(
    rows: pd.DataFrame, keys: list[str], among: list[str], policies: np.ndarray | bool = False
) -> Verdict:
    """The totals in `rows`, whose `keys` are categorical, over at least one key of `among`.

    Totals over the other keys are found too where they depend on the order of the rows.

    `policies` marks rows that are known to be policies; so is any of no more than a year's
    exposure. Those are totals only if they say ``All``. A column ``rows`` counts the rows that
    were summed into each.
    """
    found, doubtful = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    labels = {key: in_use(rows[key]).cat for key in keys}
    labels = {key: each for key, each in labels.items() if len(each.categories) > 1}
    looks = {key: _looks(each.categories.tolist(), key) for key, each in labels.items()}
    if len(rows) > SAMPLE_ROWS and not any(look.any() for look in looks.values()):
        return Verdict(found, doubtful)
    codes = {key: each.codes.to_numpy().astype(np.int64) for key, each in labels.items()}
    book = _Book.of(rows, codes, {key: looks[key][codes[key]] for key in codes}, policies)
    if book.policies.all() and not any((look == Look.ALL).any() for look in book.looks.values()):
        return Verdict(found, doubtful)
    # Finer totals go first, as a grand total is the sum of what is left only once they have gone.
    while len(book.place) > 1:
        for over, verdict in book.verdicts(among):
            doubtful[verdict.doubtful] |= set(over) <= set(among)
            if len(verdict.found):
                break
        else:
            break
        found[verdict.found] = True
        book = replace(book.only(~found[book.place]), has_totals=True)
    return Verdict(found, doubtful & ~found)


def _usual_shape(counts: Counter[str], key: str) -> str:
    if 2 * counts["region"] > counts.total() or counts["state"] > 1:
        return max(("region", "state"), key=counts.__getitem__)
    if key == "coverage" and (counts[""] > 1 or counts["code"] < 2):
        return ""
    return "code" if 2 * counts["code"] >= counts.total() else ""


def _odd_codes(labels: list[str], key: str) -> set[str]:
    """010 among 01001 and 01002 is their sectional center, and 1 may be their territory."""
    odd = {"0", "-1", *(digit * n for digit in "09" for n in range(2, 20))}
    zips = [label for label in labels if len(label) == 5]
    if key == "unit" and 2 * len(zips) > len(labels):
        odd |= {label[:3] for label in zips} | {label for label in labels if len(label) < 3}
    return odd


def _looks(labels: list[str], key: str) -> np.ndarray:
    shapes = [_shape(label, key) for label in labels]
    counts = Counter(shapes)
    usual, odd_codes = _usual_shape(counts, key), _odd_codes(labels, key)

    def look(label: str, shape: str) -> Look:
        if shape == "code":
            return Look.ODD if label in odd_codes else Look.CODE
        if said := says(label):
            return Look.BLANK if said in (Says.MAYBE, Says.STARTS_WITH_TOTAL) else Look.ALL
        is_usual = shape == usual or (shape in ("", "state") and counts["state"] > 1)
        return Look.NAME if is_usual else Look.ODD

    return np.array([*map(look, labels, shapes)], dtype=np.int8)


def _shape(label: str, key: str) -> str:
    if key == "period":
        return "code" if moments([label], False) or moments([label], True) else ""
    if key == "coverage":
        if _SEVERAL_COVERAGES.fullmatch(label):
            return "group"
        return "code" if split_labels(label).is_label else ""
    if label.isdigit():
        return "code"
    if label.casefold() in US_STATES:
        return "state"
    if _REGION.search(label):
        return "region"
    is_code = re.search(r"\d", label) and not re.search(r"[^\W\d]{4}|\d[xX*]{2}", label)
    return "code" if is_code else ""


@dataclass
class _Trial:
    """Rows, each beside the sum that it would stand for. Those of a `label` are judged together."""

    own: np.ndarray
    #: NaN where an amount is not to be compared.
    rest: np.ndarray
    parts: np.ndarray
    label: np.ndarray
    look: np.ndarray
    policies: np.ndarray
    #: The digits that chance alone would find, by trying so many rows and runs.
    tries: np.ndarray | float = 0.0


@dataclass
class _Book:
    """The rows that are left, as arrays. A verdict gives their places in the whole table."""

    codes: dict[str, np.ndarray]
    looks: dict[str, np.ndarray]
    amounts: np.ndarray
    counts: np.ndarray
    policies: np.ndarray
    place: np.ndarray
    #: The amounts' names, the largest step that divides each, and the names of the coverages.
    names: list[str]
    steps: np.ndarray
    coverages: pd.Index
    #: Whether totals were found already. An unusual label then needs only to add up.
    has_totals: bool = False

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        codes: dict[str, np.ndarray],
        looks: dict[str, np.ndarray],
        policies: np.ndarray | bool,
    ) -> "_Book":
        names = present(AMOUNTS, rows)
        amounts = rows[names].to_numpy(dtype=float)
        sample = np.nan_to_num(amounts[:: 1 + len(amounts) // SAMPLE_ROWS])
        cents = np.rint(np.clip(abs(sample), 0, 1e15) / CENT).astype(np.int64)
        steps = np.gcd.reduce(cents, axis=0).clip(min=1) * CENT
        counts = rows["rows"].to_numpy(float) if "rows" in rows else np.ones(len(rows))
        policies = policies | (abs(amounts[:, 0]) <= ONE_POLICY * counts)
        coverages = in_use(rows["coverage"]).cat.categories
        place = np.arange(len(rows))
        return cls(
            codes, looks, amounts, counts, np.asarray(policies), place, names, steps, coverages
        )

    def only(self, rows: np.ndarray) -> "_Book":
        """These rows, by a mask or in a new order."""
        return replace(
            self,
            codes={key: values[rows] for key, values in self.codes.items()},
            looks={key: values[rows] for key, values in self.looks.items()},
            amounts=self.amounts[rows],
            counts=self.counts[rows],
            policies=self.policies[rows],
            place=self.place[rows],
        )

    def verdicts(self, among: list[str]) -> Iterator[tuple[tuple[str, ...], Verdict]]:
        """One for each way in which a row could sum others, after the keys that it sums over."""
        # In a long table, totals are sought only in columns that hold unusual labels or names.
        keys, is_long = tuple(self.codes), len(self.place) > SAMPLE_ROWS
        for over in (each for n in range(len(keys)) for each in combinations(keys, n + 1)):
            look = np.min([self.looks[key] for key in over], axis=0)
            if set(over) & set(among) and (look.any() or not is_long):
                yield over, self._groups(over, look)
        for kin in self._families():
            yield ("coverage",), kin._groups(("coverage",), kin.looks["coverage"])
        for over in dict.fromkeys([*((key,) for key in keys), keys] if keys else []):
            least = Look.NAME if len(over) == 1 else Look.ODD
            if not is_long or max(self.looks[key].max() for key in over) >= least:
                order = np.argsort(self._numbered(self._others(over)), kind="stable")
                for rows in (order, order[::-1]):
                    yield from ((over, verdict) for verdict in self.only(rows)._runs(over))

    def _families(self) -> Iterator["_Book"]:
        """The rows of a group such as ``Liability``, with each set of coverages that it may sum."""
        if "coverage" in self.codes and any(map(_SEVERAL_COVERAGES.fullmatch, self.coverages)):
            for family in _FAMILIES:
                is_member = np.array([bool(re.fullmatch(family, c, re.I)) for c in self.coverages])
                if len((kin := self.only(is_member[self.codes["coverage"]])).place):
                    yield kin

    def _numbered(self, keys: list[str] | tuple[str, ...]) -> np.ndarray:
        """A number from 0 for each combination of these keys."""
        numbers = np.zeros(len(self.place), np.int64)
        for count, key in enumerate(keys):
            numbers = numbers * (self.codes[key].max() + 1) + self.codes[key]
            numbers = pd.factorize(numbers)[0] if count else numbers
        return numbers

    def _others(self, over: tuple[str, ...]) -> list[str]:
        return [key for key in self.codes if key not in over]

    def _groups(self, over: tuple[str, ...], looks: np.ndarray) -> Verdict:
        """The rows that are the sum of all the others with the same keys, but for those `over`."""
        group, label = self._numbered(self._others(over)), self._numbered(over)
        # A total may itself come in parts, such as one row for each class.
        cell, distinct = pd.factorize(group * (label.max() + 1) + label)
        group_of, label_of = np.divmod(distinct, label.max() + 1)

        def in_rest_of_group(values: np.ndarray) -> np.ndarray:
            return group_sums(values, group_of)[group_of] - values

        own, rows = group_sums(np.nan_to_num(self.amounts), cell), np.bincount(cell, self.counts)
        rest, parts = in_rest_of_group(own), in_rest_of_group(own.any(axis=1).astype(float))
        look = np.zeros(len(own), np.int8)
        look[cell] = looks
        left_blank = group_sums(~np.isnan(self.amounts), cell) == 0
        rest[left_blank & (look >= Look.ODD)[:, None]] = np.nan
        if "unit" not in over and "period" not in over:
            # Coverages and classes may share their cars, which a total may count once.
            most = pd.Series(own[:, 0]).groupby(group_of).transform("max").to_numpy()
            is_sum = (parts > 1) & self._adds_up(own, np.c_[rest[:, 0], own[:, 1:]], parts)
            rest[(own[:, 0] >= most) & (own[:, 0] <= rest[:, 0] + CENT) & ~is_sum, 0] = np.nan
        # Rows that are nearly as many as those they would sum are policies, and no total in parts.
        policies = 2 * np.bincount(cell, self.counts * self.policies) > rows
        policies |= (parts > 1) & (3 * rows > 2 * in_rest_of_group(rows))
        trial = _Trial(own, rest, parts, label_of, look, policies)
        found, doubtful = self._judge(trial, is_copy_plain="unit" not in over)
        # Of two equal rows, only one can be the total.
        found &= np.bincount(group_of, found)[group_of] == 1
        return Verdict(self.place[found[cell]], self.place[doubtful[cell]])

    def _runs(self, over: tuple[str, ...]) -> Iterator[Verdict]:
        """The rows that are the sum of those just before them."""
        group, label = self._numbered(self._others(over)), self._numbered(over)
        look = np.max([self.looks[key] for key in over], axis=0)
        own, here, unusual = np.nan_to_num(self.amounts), np.arange(len(look)), look >= Look.ODD
        before = np.vstack([0 * own[:1], np.cumsum(own, axis=0)])
        counted = np.append(0, np.cumsum(self.counts))
        top = np.maximum.accumulate(np.where(np.diff(group, prepend=-1) != 0, here, 0))

        def trial(start: np.ndarray, label: np.ndarray, look: np.ndarray) -> _Trial:
            start = start.clip(top, here)
            rest, parts = before[:-1] - before[start], here - start
            if over == ("coverage",):
                rest[np.isclose(own[:, 0], own[start, 0]), 0] = np.nan
            many = (parts > 1) & (3 * self.counts > 2 * (counted[:-1] - counted[start]))
            return _Trial(own, rest, parts, label, look, self.policies | many)

        if len(over) > 1:  # In the order of the file, only an unusual label or a repeat is suspect.
            repeats = label == np.roll(label, 1)
            look = np.where(unusual, look, np.where(repeats, Look.NAME, Look.CODE))
            codes = {k: (self.looks[k] >= Look.ODD) * (c + 1) for k, c in self.codes.items()}
            label = replace(self, codes=codes)._numbered(over)
        if unusual.any():  # Such a row may sum all since the last.
            since_last = np.maximum.accumulate(np.where(np.roll(unusual, 1), here, 0))
            runs = trial(since_last, label, np.where(unusual, look, Look.CODE))
            runs.parts = runs.parts * unusual
            yield from self._judge_runs(runs, 0.0)
        # Any row may sum the run that suits it best, and so chance has many more tries.
        by = -1 if over == ("coverage",) else 0
        rising = np.maximum.accumulate(before[:, by])
        nearest = np.searchsorted((rising[1:] + rising[:-1]) / 2, before[:-1, by] - own[:, by])
        runs = trial(nearest, label, look.clip(max=Look.NAME))
        runs.parts = np.where(self._agree(runs), runs.parts, runs.parts.clip(1))
        yield from self._judge_runs(runs, np.log10(label.max() + 1))

    def _judge_runs(self, runs: _Trial, labels_tried: float) -> Iterator[Verdict]:
        agrees = self._agree(runs) & ~runs.policies
        if not agrees.any():
            return
        # Runs that between them cover the whole table are judged as one.
        sums = agrees & (runs.parts > 1)
        tiles = sums | agrees & (runs.look > Look.CODE)
        whole = runs.own.sum(axis=0, keepdims=True)
        if sums.sum() > 1 and self._adds_up(whole, 2 * runs.own[tiles].sum(0), len(tiles)).all():
            look = np.full(len(sums), runs.look[sums].min())
            as_one = replace(runs, parts=runs.parts * sums, label=0 * runs.label, look=look)
            if self._judge(as_one).found.any():
                yield Verdict(self.place[tiles], self.place[:0])
        # A match with one row proves nothing here, while any failure counts against.
        parts = np.where(agrees & ~sums, 0, runs.parts)
        tries = labels_tried + np.log10(parts.clip(1))
        found, doubtful = self._judge(replace(runs, parts=parts, tries=tries))
        found |= tiles & np.isin(runs.label, runs.label[found])
        yield Verdict(self.place[found], self.place[doubtful])

    def _adds_up(self, own: np.ndarray, rest: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
        rounded_to = np.minimum(self.steps, 1.0) * [name != "claims" for name in self.names]
        return adds_up(own, rest, parts, rounded_to)

    def _agree(self, trial: _Trial) -> np.ndarray:
        return _is_tested(trial) & self._adds_up(trial.own, trial.rest, trial.parts)

    def _digits(self, own: np.ndarray, rest: np.ndarray, label: np.ndarray) -> np.ndarray:
        """The real digits in which each row agrees. A value that recurs in a label counts once."""
        is_whole = own % 1 == 0
        roundness = np.where(is_whole, 1.0, np.where(2 * own % 1 == 0, 0.5, CENT))
        size = np.rint(abs(own) / np.fmax(np.maximum(self.steps, roundness), 2 * abs(own - rest)))
        is_small = (size < 10) | is_whole & (abs(own) < [_SMALL[name] for name in self.names])
        digits = np.where(is_small, _A_COIN, np.log10(size.clip(min=1)))
        digits[(own == 0) | np.isnan(rest)] = 0.0
        pairs = pd.DataFrame({0: label.repeat(own.shape[1]), 1: (size * (digits > 0)).ravel()})
        digits[pairs.duplicated().to_numpy().reshape(own.shape)] = 0.0
        return digits.sum(axis=1)

    def _judge(self, trial: _Trial, is_copy_plain: bool = False) -> Verdict:
        """Masks of the rows whose labels are totals, and of those that may be.

        A row that equals a single other row is a weaker sign, unless it `is_copy_plain`: with one
        year, its ``NULL`` is a copy of each row.
        """
        label, look, agrees = trial.label, trial.look, self._agree(trial)
        telling = agrees & (~trial.policies | (look == Look.ALL) & (trial.parts > 1))
        if not telling.any():
            return Verdict(telling, telling)

        def count(rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            return np.bincount(label[rows], weights, label.max() + 1)[label]

        share = count(agrees) / count(_is_tested(trial)).clip(min=1)
        each = self._digits(trial.own[telling], trial.rest[telling], label[telling])
        has_claims = count(telling & trial.own[:, 1:].any(axis=1)) > 0
        digits = (count(telling, each) - trial.tries - _WITH_NO_CLAIMS * ~has_claims).clip(min=0)
        of_several = count(telling & (trial.parts > 1)) > 0
        of_copy = np.where(look >= Look.ODD, _PROOF[Look.NAME], np.inf)
        is_plain = (look == Look.ALL) | (look == Look.BLANK) & is_copy_plain
        proof = np.where(of_several | is_plain, _PROOF[look], of_copy)
        proof = np.where(self.has_totals & of_several & (look >= Look.ODD), 0.0, proof)
        is_sure = (count(telling) > 0) & (share >= _LEAST_AGREEING) & (digits >= proof)
        # A label that agrees only in some rows must be as sure as a name to be worth a word.
        least = np.where(share >= _LEAST_AGREEING, _SUSPECT * (look < Look.ODD), _PROOF[Look.NAME])
        is_suspect = (of_several | is_plain) & (2 * share >= 1) & (digits >= least)
        return Verdict(is_sure & (trial.parts > 0), is_suspect & telling)


def _is_tested(trial: _Trial) -> np.ndarray:
    """Zeros that add up prove nothing, and disprove nothing."""
    return (trial.parts > 0) & (np.nan_to_num(abs(trial.own) + abs(trial.rest)) > 0).any(axis=1)
