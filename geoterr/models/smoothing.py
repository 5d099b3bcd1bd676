"""Rates smoothed on the log scale: covariates plus a conditional field, by Laplace's method.

One computation serves claim counts (variance in proportion to the mean) and claim costs
(variance in proportion to its square).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri, expit

from geoterr.models.field import Field, Posterior, Prior, leave_out
from geoterr.models.minimize import Minimum, minimize

# A point is (log σ², logit ρ).
_START = np.array([np.log(0.05), 3.5])
_LIMIT = np.array([14.0, 10.0])
_WEAK_RIDGE = 1.0
_SIGNAL_LEVEL = 0.02
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Rates:
    """Observed relative rates with variance ``mean ** power / weight``; weight 0 means none."""

    values: np.ndarray
    weight: np.ndarray
    power: int

    def log_likelihood(self, log_mean: np.ndarray) -> float:
        if self.power == 1:
            return float(self.weight @ (self.values * log_mean - np.exp(log_mean)))
        return float(-self.weight @ (self.values * np.exp(-log_mean) + log_mean))

    def slope(self, log_mean: np.ndarray) -> np.ndarray:
        mean = np.exp(log_mean)
        return self.weight * (self.values - mean) / mean ** (self.power - 1)

    def curvature(self, log_mean: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return self.weight * np.exp(log_mean)
        return self.weight * self.values * np.exp(-log_mean)

    def information(self, log_mean: np.ndarray) -> np.ndarray:
        """The curvature's expectation."""
        return self.weight * np.exp((2 - self.power) * log_mean)

    @property
    def overall(self) -> float:
        return float(np.average(self.values, weights=self.weight))


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A fit. Means and variances are of the log rate; `others` leaves out the unit's own data.

    `evidence` is the gain in deviance over a flat rate, as a multiple of what chance allows.
    """

    prior: Prior
    best: Minimum
    coefficients: np.ndarray
    covariance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    relative_variance: np.ndarray
    credibility: np.ndarray
    others_mean: np.ndarray
    others_variance: np.ndarray
    evidence: float
    converged: bool


@dataclass(frozen=True, eq=False)
class _Mode:
    posterior: Posterior
    coefficients: np.ndarray
    log_mean: np.ndarray
    deviance: float
    converged: bool


def smooth(
    field: Field,
    design: np.ndarray,
    rates: Rates,
    exposure: np.ndarray,
    *,
    shrink: np.ndarray,
    start: Smoothed | None = None,
) -> Smoothed:
    """Choose the strength of smoothing by marginal likelihood, and fit with it.

    `design` is standardised, with the intercept first. The coefficients marked in `shrink` are
    drawn towards 0 as far as the data suggests. `exposure` weights the overall level that
    `relative_variance` is measured from. Given a `start`, its smoothing is kept.
    """
    ridge = _WEAK_RIDGE * (np.arange(design.shape[1]) > 0)
    log_mean = start.mean if start else np.full(len(design), np.log(rates.overall))

    def mode_at(point: np.ndarray) -> _Mode:
        nonlocal log_mean
        mode = _mode(
            Prior(field, design, expit(point[1]), np.exp(point[0]), ridge), rates, log_mean
        )
        log_mean = mode.log_mean
        return mode

    def objective(point: np.ndarray) -> float:
        mode = mode_at(point)
        return mode.deviance - np.linalg.slogdet(mode.posterior.covariance)[1] + _hyperprior(point)

    best = start.best if start else minimize(objective, _START, limit=_LIMIT, tolerance=0.3)
    mode = mode_at(best.point)
    flat = -2 * rates.log_likelihood(np.full(len(design), np.log(rates.overall)))
    evidence = (flat - mode.deviance) / chdtri(design.shape[1], _SIGNAL_LEVEL)
    if shrink.any():
        ridge = _fitted_ridge(mode, shrink)
        mode = mode_at(best.point)

    log_mean, prior = mode.log_mean, mode.posterior.prior
    information = rates.information(log_mean)
    posterior = Posterior(prior, information)
    variance = posterior.variance()
    working = log_mean + rates.values * np.exp(-log_mean) - 1
    share = exposure * np.exp(log_mean) / (exposure @ np.exp(log_mean))
    with_level = posterior.covariance_with(share)
    return Smoothed(
        prior,
        best,
        mode.coefficients,
        posterior.covariance,
        log_mean,
        variance,
        np.maximum(variance - 2 * with_level + share @ with_level, 0),
        np.clip(information * variance, 0, 1),
        *leave_out(log_mean, variance, working, information),
        evidence,
        best.converged and mode.converged,
    )


def _hyperprior(point: np.ndarray) -> float:
    """Weak beliefs, as a deviance, that settle the parameters where the data cannot.

    σ is exponential with mean 0.5, and logit ρ is normal.
    """
    log_variance, logit_rho = point
    return float(4 * np.exp(log_variance / 2) - log_variance + ((logit_rho - 3) / 2.5) ** 2)


def _mode(prior: Prior, rates: Rates, log_mean: np.ndarray) -> _Mode:
    """Newton's method, reusing a factorisation while the weights have barely moved."""
    factored_at, posterior = log_mean, Posterior(prior, rates.curvature(log_mean))
    for _ in range(_MOST_STEPS):
        coefficients, field, target = posterior.mean(
            posterior.precision * log_mean + rates.slope(log_mean)
        )
        longest = np.abs(target - log_mean).max()
        log_mean = log_mean + (target - log_mean) / max(longest, 1)
        converged = longest < 1e-7
        if converged or np.abs(log_mean - factored_at).max() > 0.25:
            factored_at, posterior = log_mean, Posterior(prior, rates.curvature(log_mean))
        if converged:
            break
    penalty = posterior.penalty(field) + np.sum(prior.ridge * coefficients**2)
    deviance = -2 * rates.log_likelihood(log_mean) + penalty + posterior.log_complexity
    return _Mode(posterior, coefficients, log_mean, deviance, bool(converged))


def _fitted_ridge(mode: _Mode, shrink: np.ndarray) -> np.ndarray:
    """The common prior precision of the marked coefficients that the data makes most likely."""
    posterior = mode.posterior
    score = np.linalg.solve(posterior.covariance, mode.coefficients)

    def ridge(log_precision: float) -> np.ndarray:
        return np.where(shrink, np.exp(log_precision), posterior.prior.ridge)

    def deviance(log_precision: float) -> float:
        precision = posterior.information + np.diag(ridge(log_precision))
        fit = score @ np.linalg.solve(precision, score)
        # One power of the precision is held back, which keeps it finite where there is no effect.
        return np.linalg.slogdet(precision)[1] - fit - (shrink.sum() - 1) * log_precision

    return ridge(minimize_scalar(deviance, bounds=(0, 16), options={"xatol": 1e-7}).x)
