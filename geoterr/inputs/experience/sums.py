"""Summing experience rows, and netting the amounts that cannot stand as they are."""

import numpy as np
import pandas as pd

from geoterr.core.schema import FACTORS, KEYS

_ROUNDING = 1e-12  # A sum this small beside its terms is what floats leave of an exact 0.


def present(names: list[str], rows: pd.DataFrame) -> list[str]:
    return [name for name in names if name in rows]


def squares_from_sd(claims: pd.Series, losses: pd.Series, sd: pd.Series | float) -> pd.Series:
    """The sum of squared claim sizes, which unlike their standard deviation can be added up."""
    if_equal = (losses**2 / claims.where(claims > 0)).fillna(0.0)
    return if_equal + (claims - 1).clip(lower=0) * sd**2


def key_codes(rows: pd.DataFrame) -> np.ndarray:
    """One integer for each (unit, period, coverage), rising in their sorted order."""
    key = np.zeros(len(rows), dtype=np.int64)
    for name in KEYS:
        if rows[name].dtype == "category":
            codes, labels = rows[name].cat.codes.to_numpy(), rows[name].cat.categories
        else:
            codes, labels = pd.factorize(rows[name], sort=True)
        key = key * len(labels) + codes
    return key


def in_use(labels: pd.Series) -> pd.Series:
    """Without unused categories. pandas sorts every row even to find that there are none."""
    if np.bincount(labels.cat.codes, minlength=len(labels.cat.categories)).all():
        return labels
    return labels.cat.remove_unused_categories()


def has_repeats(key: np.ndarray) -> bool:
    """Whether two of the `key_codes` are the same, as they must be if they outnumber the keys."""
    return len(key) > key.max(initial=0) + 1 or not pd.Index(key).is_unique


def by_content(key: np.ndarray, values: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """An order of the rows by key and then by a hash of their values, and the rows that tie."""
    bits = int(key.max()).bit_length() + 1
    content = pd.util.hash_pandas_object(values, index=False).to_numpy()
    prints = key.astype(np.uint64) << np.uint64(64 - bits) | content >> np.uint64(bits)
    order, alike = np.argsort(prints), np.zeros(len(key), dtype=bool)
    ties = np.flatnonzero(np.diff(prints[order]) == 0)
    alike[order[ties]] = alike[order[ties + 1]] = True
    return order, alike


def sum_repeats(rows: pd.DataFrame, order: np.ndarray | None = None) -> pd.DataFrame:
    """One sorted row for each (unit, period, coverage). Factors are averaged by exposure.

    `order` is that of `by_content`, if it is known already.
    """
    key = key_codes(rows)
    if not has_repeats(key):
        return rows.take(np.argsort(key)).reset_index(drop=True)
    values = rows.drop(columns=KEYS)
    # Ordering by content makes the sums the same, to the last bit, for any order of the rows.
    order = by_content(key, values)[0] if order is None else order
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))

    def total(column: pd.Series) -> np.ndarray:
        terms = column.fillna(0).to_numpy()[order]
        sums = np.add.reduceat(terms, starts)
        return np.where(abs(sums) > _ROUNDING * np.add.reduceat(abs(terms), starts), sums, 0.0)

    summed = rows[KEYS].take(order[starts]).reset_index(drop=True)
    for name in values:
        if name in FACTORS:
            weight = pd.Series(total(rows["exposure"].where(rows[name].notna())))
            mean = total(rows[name] * rows["exposure"]) / weight.where(weight != 0)
            summed[name] = mean.where(mean > 0)
        else:
            summed[name] = total(rows[name])
    return summed


def net_negatives(rows: pd.DataFrame, name: str) -> pd.Series:
    """A column in which negative amounts are taken off the same unit and coverage.

    Each comes off the nearest earlier periods first and then the later ones. What cannot be
    taken off is dropped. Rows must be in time order within a unit and coverage.
    """
    netted = rows[name].copy()
    if netted.min() >= 0:
        return netted
    series = rows.groupby(["unit", "coverage"]).ngroup()
    series = series[series.isin(series[netted < 0])]
    amounts = netted[series.index]
    running = amounts.groupby(series).cumsum()
    kept = running[::-1].groupby(series).cummin()[::-1].clip(lower=0)
    steps = kept - kept.groupby(series).shift(fill_value=0.0)
    noise = _ROUNDING * amounts.abs().groupby(series).transform("sum")
    netted[series.index] = steps.mask((steps - amounts).abs() < noise, amounts).where(
        steps > noise, 0.0
    )
    return netted


def exposed_period(rows: pd.DataFrame) -> pd.Series:
    """Each row's own period if it has exposure, else the nearest in which its unit has some.

    Earlier periods come first. The result is NaN where the unit has none for the coverage, or
    where no unit has any in the row's period: those claims belong to exposure that is not given.
    """
    period = rows["period"].where(rows["exposure"] > 0)
    if period.notna().all():
        return period
    series = [rows["unit"], rows["coverage"]]
    nearest = period.groupby(series).ffill().fillna(period.groupby(series).bfill())
    observed = period.notna().groupby([rows["period"], rows["coverage"]]).transform("any")
    return nearest.where(observed)
