"""How noisy the observed rates are: overdispersion of claim counts, and very large losses."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from geoterr.credibility.cells import Cells, ratio
from geoterr.credibility.variances import variance_components
from geoterr.models.field import leave_out
from geoterr.models.smoothing import Rates, Smoothed

# A cell's average cost is capped where chance would exceed it once in this many cells.
_CAP_ODDS = 2000
_FIRST_CAP_VARIANCE = 0.05
_CAP_ROUNDS = 25


def count_dispersion(cells: Cells) -> np.ndarray:
    """Each unit's variance of claim counts over their mean, from period to period.

    It is a constant (several claims from one accident) plus a term that grows with the unit
    (a bad year in a town), and never below Poisson's 1.
    """
    expected = cells.weight * cells.level
    claims = cells.by_unit(expected * cells.value)
    own = ratio(claims, cells.by_unit(expected), 0)[cells.unit]
    pearson = cells.by_unit(ratio(expected * (cells.value - own) ** 2, own, 0))
    per_period = claims / (cells.repeats + 1)
    used = (claims > 0) & (cells.repeats > 0)
    if not used.any():
        return np.ones(cells.size)
    terms = np.column_stack([np.ones(cells.size), per_period])
    components = variance_components(pearson[used] / cells.repeats[used], terms[used])
    return np.maximum(terms @ components, 1)


def dispersion_from_neighbors(rates: Rates, fit: Smoothed) -> tuple[float, float]:
    """With one period: how much larger the noise is than `rates` assumes, and its error.

    Each unit is compared with what the others predict for it. Sampling noise fades as a unit
    grows and real differences do not, which tells the two apart.
    """
    used = rates.weight > 0
    information = rates.information(fit.others_mean)[used]
    squares = information * (rates.values * np.exp(-fit.others_mean) - 1)[used] ** 2
    terms = np.column_stack([np.ones(len(squares)), information * fit.others_variance[used]])
    # Both factors start at 1, give or take; that decides where all units are the same size.
    belief, factors = np.array([0.1, 4.0]), np.ones(2)
    for _ in range(10):
        expected = terms @ np.maximum(factors, 0.05)
        weight = 1 / (expected**2 * (2 + expected / information))
        covariance = np.linalg.inv(terms.T @ (terms * weight[:, None]) + np.diag(belief))
        factors = covariance @ (terms.T @ (weight * squares) + belief)
    return float(factors[0]), float(np.sqrt(covariance[0, 0]))


def first_caps(cells: Cells) -> Cells:
    """Cap against the overall cost, rising from below so that a huge loss cannot hide itself."""
    medians = (
        pd.Series(cells.value).where(cells.value > 0).groupby(cells.period).transform("median")
    )
    level, variance = medians.to_numpy(), 1.0
    for _ in range(_CAP_ROUNDS):
        capped, level = _capped(
            cells, level * _ceiling(variance / cells.weight, _FIRST_CAP_VARIANCE)
        )
        variance = np.mean(cells.weight * (capped.value - 1) ** 2)
    return capped


def local_caps(cells: Cells, capped: Cells, fit: Smoothed, variance: float) -> Cells:
    """Cap each cell against what its neighbours and its unit's other periods predict for it."""
    mean, spread = fit.mean[cells.unit], fit.variance[cells.unit]
    working = mean + capped.value * np.exp(-mean) - 1
    mean, spread = leave_out(mean, spread, working, cells.weight / variance)
    ceiling = np.exp(mean) * _ceiling(variance / cells.weight, spread)
    return _capped(cells, ceiling * capped.level / cells.level)[0]


def _ceiling(noise: np.ndarray, uncertainty: np.ndarray | float) -> np.ndarray:
    """A high quantile of a gamma variable with mean 1 (Wilson and Hilferty's formula)."""
    ninth = np.minimum(noise + uncertainty * (1 + noise), 20) / 9
    return (1 - ninth + ndtri(1 - 1 / _CAP_ODDS) * np.sqrt(ninth)) ** 3


def _capped(cells: Cells, caps: np.ndarray) -> tuple[Cells, np.ndarray]:
    """The cells relative to their period's capped level, and that level on the old scale."""
    value = np.minimum(cells.value, caps)
    totals = (
        np.bincount(cells.period, amounts) for amounts in (cells.weight * value, cells.weight)
    )
    level = ratio(*totals)[cells.period]
    spread = (
        None
        if cells.spread is None
        else np.where(value < cells.value, np.nan, cells.spread / level**2)
    )
    return replace(cells, value=value / level, level=cells.level * level, spread=spread), level
