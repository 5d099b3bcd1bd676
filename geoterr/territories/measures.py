"""How well a grouping fits the units in it: Conger's measures and a few plain statistics."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoterr.core.graphs import pieces
from geoterr.core.ids import find_label
from geoterr.errors import InputError
from geoterr.indices.index import Index
from geoterr.study.study import Study

# Conger measures pure premium over three years, and bins errors in the index by hundredths.
_YEARS = 3
_ENTROPY_BIN = 0.01
# A variance this small is the rounding of equal values, and has no share to speak of.
_NO_VARIANCE = 1e-20


def weighted_means(values: np.ndarray, weights: np.ndarray, code: np.ndarray) -> np.ndarray:
    """The weighted mean for each code from 0 up; the plain mean for one with no weight."""
    weights = np.where(np.bincount(code, weights)[code] > 0, weights, 1.0)
    return np.bincount(code, values * weights) / np.bincount(code, weights)


def territory_means(values: pd.Series, weights: pd.Series, territory: pd.Series) -> pd.Series:
    """`weighted_means` by territory, for the units in `territory`."""
    code, names = pd.factorize(territory, sort=True)
    value, weight = (data.reindex(territory.index).to_numpy(float) for data in (values, weights))
    return pd.Series(weighted_means(value, weight, code), names.rename(territory.name))


def within_share(values: pd.Series, weights: pd.Series, territory: pd.Series) -> float:
    """The share of the weighted variance left within territories; 0 if there is no variance."""
    error = values - territory.map(territory_means(values, weights, territory))
    total = np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
    within = np.average(error**2, weights=weights)
    return float(min(within / total, 1.0)) if total > _NO_VARIANCE else 0.0


def count_pieces(index: Index, territory: pd.Series) -> int:
    """How many connected pieces the territories are in, all told. A corner does not connect."""
    return int(pieces(territory.to_numpy(), *index.study.contiguity.joined.nonzero()).max()) + 1


def homogeneity(
    index: Index, territory: pd.Series, coverages: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """The nine measures of Conger (1987), Appendix B, Exhibit B1. Lower is more homogeneous."""
    units, study = index.units, index.study
    share = units["exposure"] / units["exposure"].sum()
    territory_share = share.groupby(territory).sum()
    own, pooled = _pure_premiums(study, territory, _chosen(study, coverages))
    credibility = index.coverages.groupby("unit")["frequency_credibility"].max()
    credibility = credibility.reindex(units.index)

    def squared(error: pd.Series, weight: pd.Series | float = 1.0) -> float:
        return float((share * weight * error**2).sum())

    def largest(error: pd.Series) -> float:
        return float((territory_share * error.abs().groupby(territory).max()).sum())

    gap = own - pooled
    relative = gap / own.where(own > 0)
    error = units["index"] - territory.map(territory_means(units["index"], share, territory))
    rate = "Pure premium" if study.has_losses else "Claim frequency"
    weighted = f"{rate}, credibility-weighted"
    # Each measure's description, its value, and the differences that it rests on.
    measures = {
        "1": (f"{rate}, squared difference", squared(gap), gap),
        "2": (f"{weighted} squared relative difference", squared(relative, credibility), relative),
        "2A": (f"{rate}, squared relative difference", squared(relative), relative),
        "3": ("Index, squared difference", squared(error), error),
        "4": (f"{rate}, largest difference", largest(gap), gap),
        "5": (f"{weighted} largest relative difference", largest(credibility * relative), relative),
        "5A": (f"{rate}, largest relative difference", largest(relative), relative),
        "6": ("Index, largest difference", largest(error), error),
        "7": ("Error entropy", _entropy(error, share), error),
    }
    rows = [(words, value, int(used.isna().sum())) for words, value, used in measures.values()]
    columns = ["description", "value", "units_left_out"]
    return pd.DataFrame(rows, pd.Index(list(measures), name="measure"), columns)


def _chosen(study: Study, coverages: str | Sequence[str] | None) -> list[str]:
    if coverages is None:
        return list(study.coverages)
    chosen = [coverages] if isinstance(coverages, str) else list(coverages)
    if not chosen:
        raise InputError("coverages is empty. Name at least one, or leave it out to use them all.")
    return [find_label(coverage, study.coverages, "coverage") for coverage in chosen]


def _pure_premiums(
    study: Study, territory: pd.Series, coverages: list[str]
) -> tuple[pd.Series, pd.Series]:
    """Each unit's observed pure premium, summed over coverages, and its territory's."""
    rows = study.experience
    rows = rows[rows["period"].isin(_recent_periods(study)) & rows["coverage"].isin(coverages)]
    amount = "losses" if study.has_losses else "claims"
    sums = rows.groupby(["unit", "coverage"], observed=True)[[amount, "exposure"]].sum()
    if sums.empty:
        nothing = pd.Series(np.nan, territory.index)
        return nothing, nothing
    losses = sums[amount].unstack().reindex(territory.index)
    exposure = sums["exposure"].unstack().reindex(territory.index)
    pooled_exposure = exposure.groupby(territory).transform("sum")
    pooled = losses.groupby(territory).transform("sum") / pooled_exposure.where(pooled_exposure > 0)
    # A coverage that nobody in a unit bought says nothing about it, so it adds no difference.
    own = (losses / exposure).fillna(pooled)
    return own.sum(axis=1).where(exposure.notna().any(axis=1)), pooled.sum(axis=1)


def _recent_periods(study: Study) -> list[str]:
    periods = pd.Series(study.periods, dtype=str)
    if not study.dated:
        return list(periods)
    years = pd.to_numeric(periods.str.extract(r"(\d{4})", expand=False))
    if years.isna().any():
        return list(periods.iloc[-_YEARS:])
    return list(periods[years.isin(years.drop_duplicates().nlargest(_YEARS))])


def _entropy(error: pd.Series, share: pd.Series) -> float:
    # Rounded first, so that an error of -1e-17 falls in the same bin as one of 0.
    bins = np.floor((error / _ENTROPY_BIN).round(8)) + 0.0
    shares = share.groupby(bins).sum()
    shares = shares[shares > 0]
    return max(0.0, float(-(shares * np.log(shares)).sum()))
