"""Conger's credibility, for the Massachusetts method.

A unit's frequency is weighed against a model (Exhibit A2). Its severity is weighed against its
county's and the state's, by Mahler's two-layer model (Exhibits A3 and A4).
"""

from dataclasses import dataclass

import numpy as np

from geoterr.core.arrays import ratio
from geoterr.credibility.cells import Cells, blend

# Conger holds each unit's own variance within this factor of the pooled one (Exhibit A3).
_OWN_VARIANCE_RANGE = 5


def model_variance(residuals: np.ndarray, precision: np.ndarray, design: np.ndarray) -> float:
    """σ², the variance of true frequencies about the model, floored at 0.

    `precision` is the first fit's weight H / τ², 0 for a unit with no exposure. `design` has no
    columns when the model's values were made without the unit's own claims.
    """
    used = precision > 0
    weight, rows = precision[used], design[used] / np.abs(design[used]).max(axis=0)
    excess = weight @ residuals[used] ** 2 - (len(rows) - rows.shape[1])
    weighted = rows * weight[:, None]
    spent = np.trace(np.linalg.solve(rows.T @ weighted, weighted.T @ weighted))
    left = weight.sum() - spent
    return float(max(excess / left, 0)) if left > 1e-9 * weight.sum() else 0.0


def frequency_credibility(
    exposure: np.ndarray, model: np.ndarray, tau_squared: float, sigma_squared: float
) -> np.ndarray:
    """``Z = H / (H + τ²/σ²)`` with ``H = exposure / model``."""
    size = sigma_squared * exposure / model
    return size / (size + tau_squared)


@dataclass(frozen=True, eq=False)
class Constants:
    """The fitted variances and credibility constants, in claims. Arrays are by county."""

    county_s_squared: np.ndarray
    county_k: np.ndarray
    between_counties: float
    k: float


@dataclass(frozen=True, eq=False)
class Layers:
    """The blend's steps. The paper's symbols are W, M, V, m̂ and m."""

    unit_credibility: np.ndarray
    county_mean: np.ndarray
    county_credibility: np.ndarray
    state_mean: float
    county_estimate: np.ndarray
    estimate: np.ndarray


def fit_constants(
    cells: Cells, county: np.ndarray, s_squared: float, limits: tuple[float, float]
) -> Constants:
    """Estimate k and each county's k from sums of squares.

    `county` numbers each unit's county from 0, and `s_squared` is the pooled variance of a claim.
    """
    count = county.max() + 1

    def by_county(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(county, amounts, count)

    def limited(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        # No visible difference between units reads as a very large k, not a negative one.
        return np.clip(ratio(top, bottom, np.inf), *limits)

    own = ratio(cells.scatter, cells.repeats, 0)
    own = np.clip(own, s_squared / _OWN_VARIANCE_RANGE, s_squared * _OWN_VARIANCE_RANGE)
    repeats = by_county(cells.repeats)
    units = by_county(cells.totals > 0)
    measured = repeats * (units > 1) * cells.has_repeats
    county_s_squared = ratio(by_county(own * cells.repeats), measured, s_squared)

    claims, total = by_county(cells.totals), cells.totals.sum()
    squared_claims = by_county(cells.totals**2)
    observations = repeats + units
    means = ratio(by_county(cells.by_unit(cells.weight * cells.value)), claims, 0)
    d2 = by_county(cells.by_unit(cells.weight * (cells.value - means[county[cells.unit]]) ** 2))
    county_k = limited(
        claims - ratio(squared_claims, claims, 0),
        ratio(d2, county_s_squared, 0) - np.maximum(observations - 1, 0),
    )
    county_k[(units < 2) | ((repeats == 0) & cells.has_repeats)] = limits[1]

    d3 = cells.weight @ (cells.value - means @ claims / total) ** 2
    noise = county_s_squared @ (observations - claims / total)
    within = (county_s_squared / county_k) @ (claims - squared_claims / total)
    spread = total - claims @ claims / total
    between = float((d3 - noise - within) / spread) if (claims > 0).sum() > 1 else 0.0
    k = float(limited(np.array(s_squared), np.array(between)))
    return Constants(county_s_squared, county_k, between, k)


def unit_credibility(claims: np.ndarray, county_k: np.ndarray) -> np.ndarray:
    return claims / (claims + county_k)


def blend_layers(
    claims: np.ndarray, observed: np.ndarray, county: np.ndarray, county_k: np.ndarray, k: float
) -> Layers:
    """Weigh each unit against its county, and each county against the state."""
    credibility = unit_credibility(claims, county_k[county])
    weight = np.bincount(county, credibility)
    county_mean = ratio(np.bincount(county, credibility * np.nan_to_num(observed)), weight)
    county_credibility = weight / (weight + k / county_k)
    state_mean = float(np.average(np.nan_to_num(county_mean), weights=county_credibility))
    county_estimate = blend(county_credibility, county_mean, np.array(state_mean))
    estimate = blend(credibility, observed, county_estimate[county])
    return Layers(
        credibility, county_mean, county_credibility, state_mean, county_estimate, estimate
    )
