"""Premium is exposure × class mix × base rate × factor. This holds all of it but the factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.indices.index import Index
from geoterr.territories.changes import Revision
from geoterr.territories.constraints import Partition
from geoterr.territories.measures import weighted_means

#: An index whose highest and lowest values are this close holds only the noise of its fit.
FLAT = 1e-4


@dataclass(frozen=True, eq=False)
class Book:
    """The insured book, as tables with a row for each unit and a column for each coverage.

    Attributes
    ----------
    index : DataFrame
        Each coverage's own index.
    exposure : DataFrame
        Its current exposure.
    weights : DataFrame
        The premium at a factor of 1.
    """

    index: pd.DataFrame
    exposure: pd.DataFrame
    weights: pd.DataFrame

    @classmethod
    def of(cls, index: Index) -> "Book":
        study = index.study
        exposure = by_coverage(index, "current_exposure")
        if exposure is None:
            exposure = _table(index, [study.coverage_exposure(c) for c in study.coverages])
        values = by_coverage(index, "index")
        if values is None:
            values = _table(index, [index.units["index"]] * len(study.coverages))
        weights = exposure * study.base_rates.to_numpy()
        # The index is net of symbols only where it has a severity.
        for name in ("class_factor", "symbol_factor") if study.has_losses else ("class_factor",):
            if (mix := by_coverage(index, name)) is not None:
                weights = weights * mix.fillna(1.0)
        return cls(values, exposure, weights)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Each coverage's share of a unit's weight. A unit with none takes the book's mix."""
        return shares_of(self.weights)

    def indicated(self, territory: pd.Series) -> pd.DataFrame:
        """Each coverage's mean index by territory, for the units in `territory`."""
        code, labels = pd.factorize(territory, sort=True)
        rows = self.index.index.get_indexer(territory.index)
        pairs = zip(self.index.to_numpy()[rows].T, self.exposure.to_numpy()[rows].T, strict=True)
        means = np.column_stack([weighted_means(value, weight, code) for value, weight in pairs])
        return pd.DataFrame(means, labels.rename("territory"), self.index.columns)

    def mean_factor(self, factors: pd.DataFrame, territory: pd.Series) -> pd.Series:
        """Each territory's factors as one number: its premium over its premium at factors of 1."""
        shares = shares_of(self.weights.groupby(territory).sum())
        return (shares * factors).sum(axis=1).rename_axis("territory")

    def mean_transition(self, factors: pd.DataFrame, transition: pd.DataFrame) -> pd.Series:
        """By unit, what its transition factors do to the premium that `factors` would bring."""
        premium, first = self.shares * factors, transition.iloc[:, 0]
        mean = (premium * transition).sum(axis=1) / premium.sum(axis=1)
        return mean.where(transition.ne(first, axis=0).any(axis=1), first)

    def with_mean(self, values: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
        """Some `columns` of values by unit and coverage. One that is no coverage is their mean."""
        mean = (self.shares * values).sum(axis=1)
        return pd.DataFrame({name: values.get(name, mean) for name in columns})

    def relative(self, factors: pd.DataFrame) -> pd.DataFrame:
        """Factors by unit, put on a mean of 1 by premium in each coverage."""
        premium = (self.weights * factors).sum()
        return factors * (self.weights.sum() / premium.where(premium > 0)).fillna(1.0)

    @cached_property
    def _own(self) -> pd.DataFrame:
        return self.relative(self.index)

    @cached_property
    def signal(self) -> pd.Series:
        """By coverage, the squared error of a flat rate by premium; 0 if the index is flat."""
        own = self._own
        insured = own.where(self.weights > 0)
        return (self.weights * (1 - own) ** 2).sum().where(insured.max() - insured.min() >= FLAT, 0)

    def lost(self, charged: pd.DataFrame) -> "Lost":
        """The share of the `signal` that is lost when each unit is `charged` these factors.

        Take two equal units with indices of 0.8 and 1.2. Charged 0.9 and 1.1, they lose
        (0.1² + 0.1²) ÷ (0.2² + 0.2²) = 0.25.
        """
        error = (self.weights * (self.relative(charged) - self._own) ** 2).sum()
        shares = (error / self.signal.where(self.signal > 0)).fillna(0.0)
        total = float(error.sum() / self.signal.sum()) if self.signal.any() else 0.0
        return Lost(total, shares.rename("lost").rename_axis("coverage"))

    def lost_by_grouping(self, territory: pd.Series) -> "Lost":
        """What territories lose at their indicated factors, before any rule."""
        return self.lost(self.indicated(territory).loc[territory].set_axis(territory.index))


class Lost(NamedTuple):
    total: float
    by_coverage: pd.Series


class Rated(Partition, Protocol):
    """Territories with their factors: what the exhibits and the manual read of a `Plan`."""

    @property
    def names(self) -> Mapping[int, str]: ...

    @property
    def book(self) -> Book: ...

    @property
    def indicated(self) -> pd.DataFrame: ...

    @property
    def factors(self) -> pd.DataFrame: ...

    @property
    def transition(self) -> pd.Series: ...

    @property
    def transition_by_coverage(self) -> pd.DataFrame: ...

    @property
    def revision(self) -> Revision | None: ...

    @property
    def unit_factors(self) -> pd.DataFrame: ...

    @property
    def table(self) -> pd.DataFrame: ...


def shares_of(weights: pd.DataFrame) -> pd.DataFrame:
    """Each row over its sum, or the mix of all rows where that is 0."""
    amounts = weights.to_numpy(copy=True)
    amounts[amounts.sum(axis=1) == 0] = amounts.sum(axis=0) if amounts.any() else 1.0
    totals = np.broadcast_to(amounts.sum(axis=1, keepdims=True), amounts.shape)
    return pd.DataFrame(ratio(amounts, totals), weights.index, weights.columns)


def by_coverage(index: Index, column: str) -> pd.DataFrame | None:
    """A column of `Index.coverages` by unit and coverage; None if the method made no such."""
    rows, ids, names = index.coverages, index.units.index, pd.Index(index.study.coverages)
    if column not in rows:
        return None
    values = np.full((len(names), len(ids)), np.nan)
    values[names.get_indexer(rows["coverage"]), ids.get_indexer(rows["unit"])] = rows[column]
    return _table(index, list(values))


def _table(index: Index, columns: list) -> pd.DataFrame:
    values = np.column_stack(columns).astype(float)
    return pd.DataFrame(values, index.units.index, list(index.study.coverages))
