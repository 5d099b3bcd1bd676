"""Actual against expected, for any groups of units (Weibel and Walsh, section 3.5.1).

Expected is exposure × class mix × the factor charged, scaled to the total of each coverage and
year. So trend and development cancel, and a ratio of 1 means that a group paid its share.

An interval has two parts. *Chance* is the variance of a compound Poisson sum. It is measured on
the whole coverage, because a territory that has had no large claim yet would otherwise look the
most certain of all. *Swings* are what groups do from year to year beyond that, as in weather.
The two give the number of equal claims that would be as erratic, and the interval is the Poisson
one for that count, with ends from the gamma distribution (after Fay and Feuer, 1997). Losses of
120 against 100 expected, with a variance of 400, are like 30 claims against 25: 0.88 to 1.60.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from geoterr.core.arrays import CONFIDENCE, group_sums, ratio
from geoterr.indices.index import Index
from geoterr.indices.years import Years
from geoterr.study.study import with_counts
from geoterr.territories.factors.premium import Rated, by_coverage

# With nothing to measure it by, a claim's cost is taken to vary as an exponential one does.
_EXPONENTIAL = 2.0


@dataclass(frozen=True, eq=False)
class Actuals:
    """Losses, or claim counts without them, in arrays by unit, coverage and year."""

    claims: np.ndarray
    actual: np.ndarray
    expected: np.ndarray
    chance: np.ndarray
    coverages: pd.Index
    years: pd.Index
    has_claims: bool = True

    @classmethod
    def of(cls, plan: Rated) -> "Actuals":
        """Against the factors charged."""
        return cls.against(plan.index, plan.unit_factors)

    @classmethod
    def against(cls, index: Index, factors: pd.DataFrame) -> "Actuals":
        """Against any `factors` by unit and coverage."""
        study = index.study
        years, severity = Years.of(study), by_coverage(index, "severity_index")
        layers = []
        for coverage, rows in with_counts(study.experience, study).groupby("coverage"):
            unit = factors.index.get_indexer(rows["unit"])
            year = years.of_period.to_numpy()[years.of_period.index.get_indexer(rows["period"])]
            layers.append(
                _layer(
                    rows,
                    (unit, year),
                    (len(factors), len(years.labels)),
                    factors[coverage].to_numpy()[unit],
                    1.0 if severity is None else severity[coverage].to_numpy()[unit],
                    counted=study.has_claims,
                )
            )
        claims, actual, expected, chance = np.stack(layers, axis=2)
        coverages = pd.Index(study.coverages, name="coverage")
        labels = pd.Index(years.labels, name="year")
        return cls(claims, actual, expected, chance, coverages, labels, study.has_claims)

    def by(self, groups: pd.Series, *, coverage: bool = False, year: bool = False) -> pd.DataFrame:
        """A row for each of the units' `groups`, and for each coverage and year if asked.

        The columns are claims, actual, expected, ratio, low, high and variance. The last is that
        of `actual`, for comparing one group with another. Rows that expect nothing have no ratio.
        """
        code, labels = pd.factorize(groups, sort=True)
        claims, actual, expected, chance = (
            group_sums(values, code)
            for values in (self.claims, self.actual, self.expected, self.chance)
        )
        swing = _swings(actual, expected, chance)[:, None] * expected
        if not coverage:
            # One year's weather may reach every coverage, so their swings are added in full.
            swing = swing.sum(axis=1, keepdims=True)
        summed = tuple(axis for axis, kept in ((1, coverage), (2, year)) if not kept)

        def total(values: np.ndarray) -> np.ndarray:
            return values.sum(axis=summed).ravel()

        both = expected if coverage else expected.sum(axis=1, keepdims=True)
        net = total(_net_of_total(chance, expected, 0)) + total(_net_of_total(swing**2, both, 0))
        keys = [labels.rename(groups.name), *[self.coverages] * coverage, *[self.years] * year]
        table = pd.DataFrame(
            {"claims": total(claims), "actual": total(actual), "expected": total(expected)},
            pd.MultiIndex.from_product(keys) if len(keys) > 1 else keys[0],
        )
        if not self.has_claims:
            table["claims"] = np.nan
        table["ratio"] = ratio(total(actual), total(expected))
        table["low"], table["high"] = _interval(total(actual), total(expected), net)
        return table.assign(variance=total(chance) + total(swing**2))


def _layer(
    rows: pd.DataFrame,
    cells: tuple[np.ndarray, np.ndarray],
    shape: tuple[int, int],
    factor: np.ndarray,
    severity: np.ndarray | float,
    *,
    counted: bool,
) -> np.ndarray:
    """One coverage's claims, actual, expected and chance, each by unit and year."""
    cell, year = np.ravel_multi_index(cells, shape), cells[1]

    def grid(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    def column(name: str) -> np.ndarray:
        return rows[name].to_numpy(float) if name in rows else np.ones(len(rows))

    def level(weights: np.ndarray) -> np.ndarray:
        return ratio(np.bincount(year, actual), np.bincount(year, weights), 0.0)[year]

    claims, rated = column("claims"), column("exposure") * column("class_factor") * factor
    actual, size, dispersion = claims, np.ones(len(rows)), 1.0
    if "losses" in rows:
        actual, symbol = column("losses"), column("symbol_factor")
        rated, size = rated * symbol, severity * symbol
        size = size * level(claims * size)
        dispersion = _mean_square(rows, size) if counted else _EXPONENTIAL
    expected = rated * level(rated)
    seen, due, chance = grid(actual), grid(expected), grid(expected * size)
    # Claims may come in clusters, which shows in how each unit's years differ.
    excess, room = _residuals(seen, due) ** 2, _net_of_total(chance, due, -1)
    if room.any():
        scale = ratio(due.sum(axis=1), chance.sum(axis=1), 0.0)[:, None]
        measured = (excess * scale).sum() / (room * scale).sum()
        dispersion = max(dispersion, measured) if counted else measured
    return np.stack([grid(claims), seen, due, dispersion * chance])


def _mean_square(rows: pd.DataFrame, size: np.ndarray) -> float:
    """Of a claim's cost over the `size` expected of it, which is 1 + cv²."""
    used = (rows["claims"] > 0).to_numpy() & (size > 0)
    rows, size = rows[used], size[used]
    if len(rows) and "losses_squared" in rows and rows["losses_squared"].notna().all():
        return float((rows["losses_squared"] / size**2).sum() / rows["claims"].sum())
    if len(rows) < 2:
        return _EXPONENTIAL
    gaps = rows["losses"] / rows["claims"] / size - 1
    return float(1 + rows["claims"] @ gaps**2 / (len(rows) - 1))


def _shares(expected: np.ndarray, axis: int) -> np.ndarray:
    return ratio(expected, np.broadcast_to(expected.sum(axis, keepdims=True), expected.shape), 0.0)


def _residuals(actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each year's departure from its share of all years."""
    return actual - _shares(expected, -1) * actual.sum(axis=-1, keepdims=True)


def _net_of_total(variance: np.ndarray, expected: np.ndarray, axis: int) -> np.ndarray:
    """The variance of each amount less its expected share of their total along `axis`."""
    share, others = _shares(expected, axis), variance.sum(axis, keepdims=True) - variance
    return (1 - share) ** 2 * variance + share**2 * others


def _swings(actual: np.ndarray, expected: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """By coverage, the standard deviation of a group's yearly ratio beyond chance, by moments."""
    weight = ratio(np.ones(expected.shape), expected, 0.0)

    def left(variance: np.ndarray) -> np.ndarray:
        return _net_of_total(_net_of_total(variance, expected, 0), expected, -1)

    excess = (weight * (_residuals(actual, expected) ** 2 - left(chance))).sum(axis=(0, 2))
    room = (weight * left(expected**2)).sum(axis=(0, 2))
    return np.sqrt(ratio(np.maximum(excess, 0), room, 0.0))


def _interval(
    actual: np.ndarray, expected: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Half a claim is added, as in Jeffreys' interval, so that no claims still give one."""
    size, tail = ratio(variance, expected), (1 - CONFIDENCE) / 2
    count, seen = ratio(actual, size) + 0.5, ratio(actual, expected)
    low, high = (ratio(gammaincinv(count, p) * size, expected) for p in (tail, 1 - tail))
    return np.fmin(low, seen), np.fmax(high, seen)
