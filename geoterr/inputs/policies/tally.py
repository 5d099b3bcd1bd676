"""Running totals by unit, period and coverage, in memory that does not grow with the rows."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.schema import KEYS
from geoterr.inputs.experience.rules import RowLog, relabeled

_AT = "\x1f"  # No label holds this, since `id_text` takes it for a space.


class Tally:
    """What some policy rows add up to. Tallies of separate rows can be merged."""

    def __init__(self) -> None:
        self.log = RowLog()
        #: By name, whatever a reader has set aside from each chunk.
        self.gathered: dict[str, list[Any]] = defaultdict(list)
        self._labels = {key: pd.Index([], dtype=str) for key in KEYS}
        self._positions = {key: np.zeros(0, dtype=np.int32) for key in KEYS}
        self._pairs = _Numbering()
        self._cells = _Numbering()
        self._sums: dict[tuple[str, int], np.ndarray] = {}

    def add(self, keys: Mapping[str, pd.Categorical], terms: Mapping[str, np.ndarray]) -> None:
        """Add each row's terms to its cell."""
        cells = self._locate(keys)
        for name, values in terms.items():
            rows = slice(None) if values.all() else np.flatnonzero(values)
            for part, addends in enumerate(exact_parts(values[rows], name)):
                self._increase((name, part), cells[rows], addends)

    def merge(self, *others: "Tally") -> "Tally":
        for other in others:
            cells = self._locate(other.keys())
            for name, sums in other._sums.items():
                self._increase(name, cells, sums)
            self.log.merge(other.log)
            for topic, parts in other.gathered.items():
                self.gathered[topic] += parts
        return self

    def cells(self) -> pd.DataFrame:
        """One row for each cell, with categorical keys."""
        names = [name for name, part in self._sums if part == 0]
        sums = {name: self._sums[name, 0] + self._sums.get((name, 1), 0.0) for name in names}
        cells = pd.DataFrame({**self.keys(), **sums}, copy=False)
        if any(_AT in label for label in self._labels["period"]):
            cells["valuation"] = relabeled(cells["period"], lambda text: text.partition(_AT)[2])
            cells["period"] = relabeled(cells["period"], lambda text: text.partition(_AT)[0])
        return cells

    def keys(self) -> dict[str, pd.Categorical]:
        """Each cell's keys, as they were given to `add`."""
        return {k: pd.Categorical.from_codes(self._positions[k], self._labels[k]) for k in KEYS}

    def _locate(self, keys: Mapping[str, pd.Categorical]) -> np.ndarray:
        """Each row's cell, making room for those not met before."""
        positions = {}
        for key in KEYS:
            given = keys[key].categories.astype(str)
            self._labels[key] = self._labels[key].append(given).unique()
            positions[key] = self._labels[key].get_indexer(given)[keys[key].codes]
        pairs = self._pairs.of(positions["period"], positions["coverage"])
        cells = self._cells.of(positions["unit"], pairs)
        for key in KEYS:
            self._positions[key] = _lengthened(self._positions[key], len(self._cells))
            self._positions[key][cells] = positions[key]
        return cells

    def _increase(self, name: tuple[str, int], cells: np.ndarray, values: np.ndarray) -> None:
        self._sums[name] = _lengthened(self._sums.get(name, np.zeros(0)), len(self._cells))
        np.add.at(self._sums[name], cells, values)


def with_valuation(periods: pd.Series, valuations: pd.Series) -> pd.Categorical:
    """Periods that keep each valuation in cells of its own, until `Tally.cells` parts them."""
    first, second = periods.cat.categories, valuations.cat.categories
    pairs = periods.cat.codes.to_numpy(np.int64) * len(second) + valuations.cat.codes.to_numpy()
    codes, distinct = pd.factorize(pairs)
    labels = [f"{first[n // len(second)]}{_AT}{second[n % len(second)]}" for n in distinct]
    return pd.Categorical.from_codes(codes, labels)


class _Numbering:
    """Numbers pairs of positions from 0, in the order in which they are first met."""

    def __init__(self) -> None:
        self._known = pd.Index([], dtype=np.int64)

    def __len__(self) -> int:
        return len(self._known)

    def of(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # An odd multiplier keeps the keys distinct and halves the time of hashing them.
        pairs = (first.astype(np.int64) << 32 | second) * 0x2545F4914F6CDD1D
        numbers = self._known.get_indexer(pairs)
        if (new := numbers < 0).any():
            codes, fresh = pd.factorize(pairs[new])
            numbers[new] = len(self._known) + codes
            self._known = self._known.append(pd.Index(fresh))
        return numbers


def _lengthened(values: np.ndarray, length: int) -> np.ndarray:
    return values if len(values) == length else np.pad(values, (0, length - len(values)))


def exact_parts(values: np.ndarray, name: str) -> list[np.ndarray]:
    """A coarse and a fine part, each on a grid on which floats add without rounding.

    That makes a sum the same to the last bit for any order or partition of the rows. A float
    holds 53 bits, so the coarse parts add exactly up to 2**41 (2**61 for squares), and the fine
    parts keep the next 38 bits.
    """
    if np.issubdtype(values.dtype, np.integer):
        return [values.astype(float)]
    step = 2.0**8 if name in ("losses_squared", "row_squares") else 2.0**-12
    coarse = np.rint(values / step) * step
    fine_step = step * 2.0**-38
    return [coarse, np.rint((values - coarse) / fine_step) * fine_step]
