"""How numbers are spread over a book's rows, in bounded memory and alike for any chunks.

A first pass finds the distinct values, and a second counts the rows at each. Where there are over
100,000, only the lowest, the highest and the 100,000 with the smallest hashes are kept, and a row
counts toward the next of those. A quantile is then off by about one distinct value in 100,000.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoterr.inputs.policies.tally import exact_parts
from geoterr.joint.store import Store

MOST_VALUES = 100_000
_ROWS_CITED = 3


@dataclass(frozen=True, eq=False)
class Spread:
    """Sorted `values`, with the rows and the weight at each. `missing` rows have no finite one."""

    values: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    missing: int
    missing_rows: list[Any]

    def quantile(self, shares: Any, rounding: Callable[..., Any] = np.around) -> Any:
        """The value of the row that is this far along, as NumPy's ``nearest`` or ``lower``."""
        rank = rounding((self.counts.sum() - 1) * np.asarray(shares))
        return self.values[np.searchsorted(self.counts.cumsum(), rank, side="right")]

    def filled_with(self, value: float) -> "Spread":
        """Once the missing rows have `value`, which is one of the values if there are any."""
        if not len(self.values):
            return Spread(np.array([value]), np.array([self.missing]), np.zeros(1), 0, [])
        counts = self.counts + self.missing * (self.values == value)
        return Spread(self.values, counts, self.weights, 0, [])

    def median(self) -> float:
        return float(self.quantile(0.5, np.floor) + self.quantile(0.5, np.ceil)) / 2


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers for a chunk's rows. `order` is that in which rows are cited, if not as they come."""

    named: Mapping[str, pd.Series]
    order: np.ndarray | None = None
    weights: np.ndarray | None = None


def spreads(store: Store) -> dict[str, Spread]:
    """The spread of each column, in a store of `Columns`."""
    found = store.total(_distinct)
    grids = {name: np.sort(distinct.values) for name, distinct in found.items()}
    sums, result = store.total(_counted, grids), {}
    for name, each in found.items():
        counts, weights, rows = sums[name][0], sums[name][1:], [row for _, row in each.cited]
        result[name] = Spread(grids[name], counts, weights.sum(axis=0), each.missing, rows)
    return result


class _Distinct:
    def __init__(self, values: np.ndarray, missing: int, cited: list[tuple[Any, Any]]) -> None:
        # Adding 0 makes one value of 0 and -0.
        values = pd.unique(values + 0.0)
        if len(values) > MOST_VALUES:
            chosen = np.argpartition(pd.util.hash_array(values), MOST_VALUES)[:MOST_VALUES]
            values = values[np.union1d(chosen, [values.argmin(), values.argmax()])]
        self.values, self.missing = values, missing
        self.cited = sorted(cited, key=lambda pair: pair[0])[:_ROWS_CITED]

    def __add__(self, other: "_Distinct") -> "_Distinct":
        values = np.concatenate([self.values, other.values])
        return _Distinct(values, self.missing + other.missing, self.cited + other.cited)


def _distinct(columns: Columns) -> dict[str, _Distinct]:
    found = {}
    for name, column in columns.named.items():
        values = column.to_numpy(dtype=float)
        finite = np.isfinite(values)
        first = np.flatnonzero(~finite)[:_ROWS_CITED]
        order = np.zeros(len(first)) if columns.order is None else columns.order[first]
        cited = list(zip(order, column.index[first], strict=True))
        found[name] = _Distinct(values[finite], int(np.sum(~finite)), cited)
    return found


def _counted(columns: Columns, grids: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The rows at each value, and then their weight in parts that add up without rounding."""
    parts = [] if columns.weights is None else exact_parts(columns.weights, "exposure")
    sums = {}
    for name, grid in grids.items():
        values = columns.named[name].to_numpy(dtype=float)
        # Rows with no value go to a last place, which is then cut off.
        place = np.where(np.isfinite(values), np.searchsorted(grid, values), len(grid))
        each = [np.bincount(place, part, len(grid) + 1)[:-1] for part in (None, *parts)]
        sums[name] = np.array(each, dtype=float)
    return sums
