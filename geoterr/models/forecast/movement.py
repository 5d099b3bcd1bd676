"""How rates move from period to period: drift, which stays, and weather and chance, which pass.

Drift is a random walk and weather is new each period. In the eigenvectors of the walk (cosines,
for evenly spaced years) the periods become independent *modes*, each a map whose variance is

    drift variance / the mode's eigenvalue + weather variance

so slow modes that are larger than quick ones are evidence of drift, and modes of one size are
weather. Of a mode's fitted pattern, the drift's share of that variance is kept. With three
years the eigenvalues are 1 and 3: variances of 0.04 and 0.02 mean drift of 0.03 and weather of
0.01, and three quarters of the slow mode and half of the quick one are expected to stay.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from geoterr.core.arrays import ratio
from geoterr.core.parallel import each
from geoterr.credibility.variances import variance_components
from geoterr.models.factorization import Factor
from geoterr.models.field import ConditionalField
from geoterr.models.forecast.components import (
    Dispersion,
    Layer,
    fit_components,
    normal_belief,
    rho_of,
)
from geoterr.models.forecast.panel import SOME_WEATHER, Panel

# Before the data, drift and weather move a rate by about 1% a year, give or take a factor of
# five. The four variances rise and fall together, which settles what two years cannot.
_USUAL_VARIANCE, _COMMON_LOG_SD, _OWN_LOG_SD = 1e-4, 2.5, 2.0
# Differences between periods that can show their variance to within about a quarter.
_ENOUGH_REPEATS = 30
# A cell counts as no more deviations than this. With no cap, Florida's floods score 2 points worse.
_MOST_SD = 3.0
# Where a year moves a rate with this variance, half of what looks like drift is a run of bad years.
# Believing all of it makes frequency on homeowners and crops score a point worse.
_WILD = 0.3
# A straight line through falling rates must not reach 0.
_LOWEST_DRIFT = 0.2
# The likelihood of costs has no maximum at a cost of 0.
_LEAST_COST = 0.02


@dataclass(frozen=True, eq=False)
class Movement:
    """Variances of one period's step or weather, and each unit's drift.

    `path` is by unit and period, and averages about 1 over the periods. `variance` is the
    uncertainty of the next period's drift. `dispersion` is None if it could not be measured.
    `weather` is the whole variance of one unit's weather.
    """

    path: np.ndarray
    variance: np.ndarray | float = 0.0
    dispersion: float | None = None
    drift_field: float = 0.0
    drift_own: float = 0.0
    weather_field: float = 0.0
    weather_own: float = 0.0
    weather: float = 0.0
    converged: bool = True

    def variances(self) -> dict[str, float]:
        """Those that were measured, by name."""
        names = ("drift_field", "drift_own", "weather_field", "weather_own", "weather")
        drifts = self.drift_field > 0
        return {n: getattr(self, n) for n in names if self.weather and (drifts or "drift" not in n)}


@dataclass(frozen=True, eq=False)
class Rates:
    """Each unit's mean relative rate over the periods, and the claims behind it at a rate of 1.

    `weather_field` and `weather_own` are the variances of the weather left in that mean. `least`
    is the mean without the unit's highest period.
    """

    values: np.ndarray
    weight: np.ndarray
    counts: bool
    dispersion: float | Dispersion
    weather_field: float = 0.0
    weather_own: np.ndarray | float = 0.0
    least: np.ndarray | float = 0.0

    @classmethod
    def over_periods(
        cls,
        panel: Panel,
        movement: Movement,
        dispersion: Dispersion | float,
        rough: np.ndarray,
        emphasis: np.ndarray,
    ) -> "Rates":
        """Net of drift. Periods count by their precision, times the user's `emphasis`.

        `dispersion` serves where the `movement` could not measure one.
        """
        values = panel.values / movement.path
        weight = panel.claims_at(movement.path)
        claims = panel.claims_at(rough * movement.path)
        # A unit has most claims in its worst weather, so counting costs by claims alone would
        # favour that weather. Counts are weighted by the whole book's claims, which do not.
        weather = movement.weather_own if panel.counts else movement.weather
        share = emphasis * claims / ((movement.dispersion or 1) + weather * claims)
        share = ratio(share, share.sum(axis=1, keepdims=True), 0)
        noise, left = ratio(share**2, weight, 0).sum(axis=1), (share**2).sum(axis=1)
        pooled = ratio(np.ones(len(noise)), noise, 0)
        rest = share * (np.arange(values.shape[1]) != (share * values).argmax(axis=1)[:, None])
        return cls(
            np.maximum((share * values).sum(axis=1), 0 if panel.counts else _LEAST_COST),
            pooled,
            panel.counts,
            movement.dispersion or dispersion,
            movement.weather_field * np.average(left, weights=pooled),
            movement.weather_own * left,
            ratio((rest * values).sum(axis=1), rest.sum(axis=1), 0),
        )

    @classmethod
    def together(cls, each: Sequence["Rates"], dispersions: Sequence[float]) -> "Rates":
        """Several coverages as one, taking their weather to be the same."""
        weights = np.array([r.weight / d for r, d in zip(each, dispersions, strict=True)])
        total = weights.sum(axis=0)
        shares = ratio(weights, np.broadcast_to(total, weights.shape), 0)
        return cls(
            (shares * [rates.values for rates in each]).sum(axis=0),
            total,
            each[0].counts,
            1.0,
            np.average([rates.weather_field for rates in each], weights=weights.sum(axis=1)),
            sum(share * rates.weather_own for share, rates in zip(shares, each, strict=True)),
        )

    def noise(self, mean: np.ndarray) -> np.ndarray:
        """The variance of ``values / mean`` from chance, for a dispersion of 1."""
        return ratio(np.ones(len(mean)), self.weight * mean if self.counts else self.weight, 0)


def fit_movement(
    panel: Panel, field: ConditionalField, dispersion: Dispersion, rough: np.ndarray
) -> Movement:
    """`rough` is each unit's approximate rate, as a column."""
    claims = panel.claims_at(rough)
    seen = (claims > 0).sum(axis=1)
    if np.maximum(seen - 1, 0).sum() < np.clip((seen > 0).sum() / 2, 1, _ENOUGH_REPEATS):
        return Movement(np.ones(claims.shape))
    changes, cut_off = _capped(panel.values / rough - 1, claims)
    shapes, walk = _modes(panel.times, claims.shape[1])
    guess = dispersion.least + dispersion.usual
    layers = [
        _layer(changes, claims, shape, size, dispersion.least, guess)
        for shape, size in zip(shapes.T, walk, strict=True)
    ]
    covariance = np.diag([*[_OWN_LOG_SD**2] * 4, dispersion.log_sd**2])
    covariance[:4, :4] += _COMMON_LOG_SD**2
    usual = np.array([*[_USUAL_VARIANCE] * 4, dispersion.usual])
    start = np.array([*[0.003] * 4, dispersion.usual])
    found = fit_components(field, layers, start, normal_belief(usual, covariance))
    # Drift and weather are each a pair of variances: the field's, and a unit's own.
    drift, weather, noise = found.variances[:2], found.variances[2:4], found.variances[4]
    if not panel.counts:
        # Most small cells happen to miss the large claims, which then pass for the own weather and
        # drift of the large cells. So in costs those are counted as chance. They
        # are partly the same claims that were capped, so the two are not added in full.
        cut_off = np.hypot(cut_off, weather[1] * claims[claims > 0].mean())
        drift, weather = drift * [1, 0], weather * [1, 0]
    noise += dispersion.least + cut_off
    in_a_unit = np.array([field.mean_variance(rho_of(field)), 1])
    passing = drift * (1 - _WILD / (_WILD + (drift + weather) @ in_a_unit))
    drift, weather = drift - passing, weather + passing * walk.mean()

    in_field, own = np.outer(drift, walk) + weather[:, None]
    modes = _Modes(field, changes, claims / noise, shapes, in_field, own)
    field_kept, own_kept = walk * drift[0] / in_field, ratio(walk * drift[1], own, 0)
    path = 1 + (field_kept * modes.field + own_kept * modes.own) @ shapes.T

    unsure = field_kept**2 * modes.field_variance + own_kept**2 * modes.own_variance
    unsure += field_kept * weather[0] * in_a_unit[0] + own_kept * weather[1]
    drift = drift * (panel.times is not None)
    return Movement(
        path=np.maximum(path, _LOWEST_DRIFT),
        variance=unsure @ shapes[-1] ** 2 + drift @ in_a_unit,
        dispersion=noise,
        drift_field=drift[0],
        drift_own=drift[1],
        weather_field=weather[0],
        weather_own=weather[1],
        weather=weather @ in_a_unit,
        converged=found.converged,
    )


def _capped(changes: np.ndarray, claims: np.ndarray) -> tuple[np.ndarray, float]:
    """`changes` with no cell far above its usual rate, and the dispersion that this takes out.

    One large claim would otherwise pass for weather in its unit, or for drift if it came last.
    """
    used = (claims > 0) & ((claims > 0).sum(axis=1, keepdims=True) > 1)
    noise = ratio(np.ones(claims.shape), claims, 0)
    terms = np.column_stack([noise[used], np.ones(used.sum())])
    chance, real = variance_components(changes[used] ** 2, terms)
    capped = np.minimum(changes, _MOST_SD * np.sqrt(chance * noise + real))
    return capped, (claims * (changes**2 - capped**2))[used].mean()


def _modes(times: np.ndarray | None, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal shapes in time that sum to 0, and a unit random walk's variance in each."""
    gaps = np.ones(periods - 1) if times is None else np.diff(times)
    steps = np.diff(np.eye(periods), axis=0)
    eigenvalues, shapes = np.linalg.eigh(steps.T @ (steps / gaps[:, None]))
    return shapes[:, 1:], (times is not None) / eigenvalues[1:]


def _layer(
    changes: np.ndarray,
    claims: np.ndarray,
    shape: np.ndarray,
    walk: float,
    least: float,
    dispersion: float,
) -> Layer:
    """Each unit's regression on one shape, which allows for its thin and missing periods."""
    weight = claims / (dispersion + SOME_WEATHER * claims)
    centered = shape - ratio(weight @ shape, weight.sum(axis=1), 0)[:, None]
    size = (weight * centered**2).sum(axis=1)
    # Periods at which the shape has nearly one value say nothing about it.
    used = size > 0.05 * weight.max(axis=1)
    slopes = weight * centered / np.where(used, size, np.inf)[:, None]
    return Layer(
        values=(slopes * changes).sum(axis=1),
        used=used,
        own=(slopes**2).sum(axis=1),
        noise=ratio(slopes**2, claims, 0).sum(axis=1),
        known=np.array([0, 0, least]),
        loadings=np.array([[walk, 0, 1, 0, 0], [0, walk, 0, 1, 0], [0, 0, 0, 0, 1]]),
        design=np.empty((len(claims), 0)),
        ridge=np.empty(0),
    )


class _Modes:
    """The posterior of every mode's field and own terms, by unit and mode.

    Unequal exposure in a unit's periods ties the modes together, so they are solved as one
    system, by conjugate gradients with the separate modes as the preconditioner.
    """

    def __init__(
        self,
        field: ConditionalField,
        changes: np.ndarray,
        precision: np.ndarray,
        shapes: np.ndarray,
        in_field: np.ndarray,
        own: np.ndarray,
    ) -> None:
        size, count = len(changes), len(own)
        mean_shape = ratio(precision @ shapes, precision.sum(axis=1, keepdims=True), 0)
        centered = shapes - mean_shape[:, None, :]
        weighted = np.swapaxes(centered * precision[:, :, None], 1, 2)
        # Summing over the unit's own terms leaves what the data says of the field.
        seen = weighted @ centered
        damping = np.linalg.inv(np.eye(count) + seen * own)
        information, score = damping @ seen, (damping @ weighted @ changes[:, :, None])[:, :, 0]
        alone = np.maximum(np.diagonal(information, axis1=1, axis2=2), 0)
        factors = each(
            lambda mode: field.factor(rho_of(field), in_field[mode], alone[:, mode]),
            range(count),
            units=size,
        )

        def explained(patterns: np.ndarray) -> np.ndarray:
            return np.einsum("ikl,il->ik", information, patterns)

        def system(flat: np.ndarray) -> np.ndarray:
            patterns = flat.reshape(size, count)
            pulled = field.multiply(rho_of(field), patterns) / in_field
            return (pulled + explained(patterns)).ravel()

        def separately(flat: np.ndarray) -> np.ndarray:
            columns = np.ascontiguousarray(flat.reshape(size, count).T)
            return np.column_stack(list(map(Factor.solve, factors, columns))).ravel()

        whole, rough = (
            LinearOperator((score.size,) * 2, f, dtype=float) for f in (system, separately)
        )
        self.field = cg(whole, score.ravel(), M=rough, rtol=1e-8)[0].reshape(size, count)
        self.own = own * (score - explained(self.field))
        self.field_variance = np.array(each(Factor.mean_variance, factors, units=size))
        self.own_variance = own * (1 - own * alone)
