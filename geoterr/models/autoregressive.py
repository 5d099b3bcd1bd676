"""Spatial error, spatial lag and conditional models of rates with known sampling variances.

Every trial of their few parameters costs a factorisation, so these are found by Newton's method.
SciPy's derivative-free methods need several times the trials, and their path can jump when
the inputs change in the last digit. These steps change smoothly with the inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from geoterr.core.notes import Kind, Note
from geoterr.models.field import (
    ConditionalField,
    Field,
    Posterior,
    Prior,
    SimultaneousField,
    leave_out,
)
from geoterr.models.regression import Regression, r_squared, weighted_least_squares

# At 1 the field's precision is singular.
_RHO_LIMIT = 0.999

# The parameters are logs and logits, so one scale suits all: the width of a finite difference,
# and the furthest that a quadratic is trusted.
_STEP = 0.01
_LONGEST_MOVE = 2.0
_MOST_MOVES = 40


@dataclass(frozen=True, eq=False)
class Autoregression:
    """One kind of model ("error", "lag" or "car") on one map."""

    kind: str
    field: Field

    @classmethod
    def on(cls, kind: str, adjacency: sparse.csr_array) -> "Autoregression":
        return cls(kind, (ConditionalField if kind == "car" else SimultaneousField)(adjacency))

    def trend(self, design: np.ndarray, rho: float) -> np.ndarray:
        if self.kind == "lag" and isinstance(self.field, SimultaneousField):
            return self.field.spread(rho, design)
        return design

    def fit(self, design: np.ndarray, values: np.ndarray, precision: np.ndarray) -> Regression:
        """Maximum likelihood. Each prediction leaves out the unit's own observation.

        `precision` is 1 / the observation's variance, and 0 for a unit with none.
        """
        used = precision > 0
        values = np.where(used, values, 0)
        scale = np.abs(design).max(axis=0)
        design = design / scale
        plain = weighted_least_squares(design, values, used.astype(float))
        spread = max(np.mean((values - plain.predicted)[used] ** 2), 1e-12)
        lowest = 0.0 if self.kind == "car" else -_RHO_LIMIT

        def posterior(point: np.ndarray) -> Posterior:
            rho = lowest + (_RHO_LIMIT - lowest) * (1 + np.tanh(point[0])) / 2
            prior = Prior(self.field, self.trend(design, rho), rho, spread * np.exp(point[1]))
            return Posterior(prior, precision)

        def deviance(point: np.ndarray) -> float:
            fitted = posterior(point)
            _, field, mean = fitted.mean(precision * values)
            return precision @ (values - mean) ** 2 + fitted.penalty(field) + fitted.log_complexity

        noise = np.mean(1 / precision[used]) / spread
        start = np.array([0.5, np.log(max(1 - noise, 0.05)) - 0.3])
        best = minimize(deviance, start, limit=np.array([6.0, 16.0]), tolerance=1e-4)
        fitted = posterior(best.point)
        coefficients, _, mean = fitted.mean(precision * values)
        predicted, _ = leave_out(mean, fitted.variance(), values, precision)
        failure = Note(f"The spatial {self.kind} model did not converge.", Kind.NOT_CONVERGED)
        return Regression(
            coefficients / scale,
            np.sqrt(np.diag(fitted.covariance)) / scale,
            predicted,
            r_squared(values, predicted, precision),
            {"rho": fitted.prior.rho, "field_variance": fitted.prior.variance},
            () if best.converged else (failure,),
        )

    def predict(
        self, trend: np.ndarray, values: np.ndarray, used: np.ndarray, rho: float
    ) -> np.ndarray:
        """Each unit's expectation given the others, taking the observed `values` as exact."""
        precision = 1e6 * used
        mean = self.trend(trend[:, None], rho)[:, 0]
        residuals = np.where(used, values - mean, 0)
        fitted = Posterior(Prior(self.field, np.empty((len(mean), 0)), rho, 1.0), precision)
        smoothed = fitted.mean(precision * residuals)[2]
        return mean + leave_out(smoothed, fitted.variance(), residuals, precision)[0]


@dataclass(frozen=True)
class Minimum:
    point: np.ndarray
    value: float
    converged: bool


def minimize(
    objective: Callable[[np.ndarray], float],
    start: np.ndarray,
    *,
    limit: np.ndarray,
    tolerance: float,
) -> Minimum:
    """Stay within ``±limit``, and stop once a move gains less than `tolerance`."""
    point = np.clip(start, -limit, limit)
    value = objective(point)
    for _ in range(_MOST_MOVES):
        gradient, curvature = _derivatives(objective, point, value)
        free = (np.abs(point) < limit) | (point * gradient > 0)
        move = np.zeros(len(point))
        strengths, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        slopes = axes.T @ gradient[free]
        move[free] = -axes @ (slopes / np.hypot(strengths, np.abs(slopes) / _LONGEST_MOVE + 1e-9))
        for shrink in 0.4 ** np.arange(6):
            trial = np.clip(point + shrink * move, -limit, limit)
            gain = value - objective(trial)
            if gain > 0:
                point, value = trial, value - gain
                break
        if not gain > tolerance:
            return Minimum(point, value, converged=bool(-gradient @ move < max(100 * tolerance, 1)))
    return Minimum(point, value, converged=False)


def _derivatives(
    objective: Callable[[np.ndarray], float], point: np.ndarray, value: float
) -> tuple[np.ndarray, np.ndarray]:
    steps = _STEP * np.eye(len(point))
    up = np.array([objective(point + step) for step in steps])
    down = np.array([objective(point - step) for step in steps])
    curvature = np.diag(up + down - 2 * value)
    for i, j in combinations(range(len(point)), 2):
        both = objective(point + steps[i] + steps[j])
        curvature[i, j] = curvature[j, i] = both - up[i] - up[j] + value
    return (up - down) / (2 * _STEP), curvature / _STEP**2
