"""The lasting level: covariates, a field that adjoining units share, and each unit's own term.

A unit's mean over the periods still holds the mean of their weather, whose variance is known
from `movement`. So the field and the own terms are fitted whole, and only the share of each that
weather cannot explain is kept. Rates have a log link and a quasi-likelihood with variance

    mean² × (variance of the own term) + dispersion × mean (counts) or mean² (costs) / claims

which makes the own term a Bühlmann credibility blend of the unit with the field.

The log mean is ``design @ coefficients + pattern``, where the design holds the covariates and
then the guides, and the pattern is the field with the mean of the periods' weather still in it.
Finding the mode and fitting the variances alternate, as in penalised quasi-likelihood (Breslow
and Clayton, 1993). Then `lasting` takes the weather out and blends in each unit's own miss: with
a lasting field variance of 0.03 and 0.01 left by weather, three quarters of the pattern is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri, expit, gammaincc

from geoterr.core.arrays import ratio
from geoterr.core.parallel import each, together
from geoterr.models.field import ConditionalField, Posterior, Prior, leave_out
from geoterr.models.forecast.components import RHO, Dispersion, Layer, fit_components, normal_belief
from geoterr.models.forecast.movement import Movement
from geoterr.models.forecast.panel import Panel

# The likelihood of costs has no maximum at a cost of 0.
_LEAST_COST = 0.02

# Geography gets half its weight when chance would show as much one time in ten.
_EVEN_ODDS = 0.1
# Rounds of fitting the variances to the rates as linearised about the last fit.
_ROUNDS = 3

# Before the data: the variances of the field and of the own terms, and the spread of their logs.
_USUAL, _LOG_SD = np.array([0.02, 0.001]), np.array([2.0, 2.0])
# A standardised covariate is unlikely to multiply a rate by much more than e.
_WEAK_RIDGE = 1.0
# Newton's method: its limit, and the moves in a log rate that call for new weights or end it.
_MOST_STEPS, _REFACTOR_AFTER, _SETTLED = 200, 0.25, 1e-6
# A unit this unlikely under the common variance, even without its worst period, gets its own.
_OUTLYING = 1e-5
# One claim may cost this many times the mean, and counts as this many standard deviations.
_LARGEST_CLAIM, _MOST_SD = 300.0, 2.0
# The usual number of neighbours.
_NEIGHBORS = 6
# Stands for a variance of 0, which a precision matrix cannot hold.
_NO_FIELD = 1e-10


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
    doubt: float = 1.0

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
            movement.doubt,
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


@dataclass(frozen=True, eq=False)
class Level:
    """A fit. `mean`, `others` (without the unit's own claims) and `variance` are of the log rate.

    `past` is `mean` with the periods' weather left in, and `past_variance` that of its field.
    `weather_around` is the log weather that the other units show the unit to have had.
    `signal` is the weight given to the field and the covariates, from 0 for pure noise to 1.
    `coefficients` and `covariance` are the design's, and `loadings` the guides'.
    """

    mean: np.ndarray
    past: np.ndarray
    past_variance: float
    others: np.ndarray
    weather_around: np.ndarray
    variance: np.ndarray
    credibility: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    loadings: np.ndarray
    field_variance: float
    own_variance: float
    dispersion: float
    signal: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Guide:
    """A log surface that the rates may follow, and what is believed of its coefficient.

    One that was fitted to the same periods, with a field of this `field_variance`, holds their
    `weather`, which is taken out again once the coefficient is known.
    """

    values: np.ndarray
    usual: float
    sd: float
    lowest: float
    highest: float
    field_variance: float = 0.0
    weather: np.ndarray | float = 0.0


def fit_level(
    field: ConditionalField,
    rates: Rates,
    design: np.ndarray,
    guides: Sequence[Guide] = (),
    *,
    shrink: bool,
    exposure: np.ndarray,
) -> Level:
    """Fit the model, and weigh it against one with no geography but the `guides`.

    `design` is standardised, with the intercept first. If `shrink`, its coefficients are drawn
    towards 0 as far as the data suggests. `exposure` weights the overall level that `variance`
    is measured from.
    """
    full = LevelModel(field, rates, design, guides)
    bare = LevelModel(field, rates, design[:, :1], guides, geography=False)

    def settle(model: LevelModel) -> None:
        model.find_mode()
        model.hold_guides_in_range()

    def take_turns() -> None:
        for turn in range(_ROUNDS):
            full.find_mode()
            if turn == _ROUNDS - 1:
                full.hold_guides_in_range()
            full.fit_variances()

    def finish() -> None:
        full.find_mode()
        if shrink and design.shape[1] > 1:
            full.fit_ridge()
        settle(full)

    together(take_turns, lambda: settle(bare), units=len(design))
    gain = full.gain_over(bare) / rates.doubt
    signal = float(expit((gain - chdtri(design.shape[1] + 1, _EVEN_ODDS)) / 2))
    together(finish, lambda: settle(bare), units=len(design))

    mean = bare.lasting() + signal * (full.lasting() - bare.lasting())
    columns = design.shape[1]
    coefficients = signal * full.coefficients[:columns]
    coefficients[0] += (1 - signal) * bare.coefficients[0]
    credibility, others, weather_around, variance = full.uncertainty(exposure)
    # The truth may be either model, whichever is the likelier.
    gap = full.lasting() - bare.lasting()
    variance = np.sqrt(signal) * variance + signal * (1 - signal) * (gap - gap.mean()) ** 2
    return Level(
        mean,
        bare.past() + signal * (full.past() - bare.past()),
        signal * full.variances[0] + rates.weather_field,
        bare.lasting() + signal * (others - bare.lasting()),
        weather_around,
        variance,
        signal * credibility,
        coefficients,
        full.posterior.covariance[:columns, :columns],
        signal * full.loadings() + (1 - signal) * bare.loadings(),
        full.variances[0],
        full.variances[1],
        signal * full.variances[2] + (1 - signal) * bare.variances[2],
        signal,
        full.converged and bare.converged,
    )


class LevelModel:
    """A fit in progress. `variances` are the lasting field's, the own terms' and the dispersion."""

    def __init__(
        self,
        field: ConditionalField,
        rates: Rates,
        design: np.ndarray,
        guides: Sequence[Guide],
        *,
        geography: bool = True,
    ) -> None:
        self.field, self.rates, self.guides = field, rates, guides
        self.used = rates.weight > 0
        self.design = np.column_stack([design, *(guide.values for guide in guides)])
        self.ridge = np.array(
            [0, *[_WEAK_RIDGE] * (design.shape[1] - 1), *(g.sd**-2 for g in guides)]
        )
        self.first_guide = design.shape[1]
        self.prior_mean = np.array([*[0.0] * design.shape[1], *(guide.usual for guide in guides)])
        belief = rates.dispersion
        if isinstance(belief, Dispersion):
            self.least = np.array([_NO_FIELD, 0, belief.least])
            self.usual = np.append(_USUAL, belief.usual)
            self.log_sd = np.append(_LOG_SD, belief.log_sd)
        else:
            self.least = np.array([_NO_FIELD, 0, belief])
            self.usual, self.log_sd = np.append(_USUAL, 0), np.append(_LOG_SD, 0)
        self.unknown = np.array([geography, geography, isinstance(belief, Dispersion)])
        self.variances = self.least + self.usual * self.unknown
        self.outlying = self.large_claims = np.zeros(len(design))
        self.weather_field = rates.weather_field
        self._guide_variances = np.array([guide.field_variance for guide in guides])
        overall = np.average(rates.values, weights=rates.weight)
        self.log_mean = np.full(len(design), np.log(overall))
        self.converged = True

    def _independent(self, mean: np.ndarray) -> np.ndarray:
        own = self.variances[1] + self.outlying + self.rates.weather_own
        return np.where(self.used, own + self.variances[2] * self.rates.noise(mean), np.inf)

    def _posterior(self, precision: np.ndarray) -> Posterior:
        variance = self.variances[0] + self.weather_field
        return Posterior(Prior(self.field, self.design, RHO, variance, self.ridge), precision)

    def find_mode(self) -> None:
        """Newton's method, reusing a factorisation while the weights have barely moved."""
        offset, factored_at = self.design @ self.prior_mean, None
        for _ in range(_MOST_STEPS):
            mean = np.exp(self.log_mean)
            relative, independent = self.rates.values / mean, self._independent(mean)
            if factored_at is None or np.abs(self.log_mean - factored_at).max() > _REFACTOR_AFTER:
                # The likelihood curves more where the observed rate is above the mean.
                chance = self.variances[2] * self.rates.noise(mean)
                share = 1 - chance / independent if self.rates.counts else 1
                curvature = np.maximum(1 + share * (relative - 1), 0.5) / independent
                factored_at, self.posterior = self.log_mean, self._posterior(curvature)
            score = (relative - 1) / independent
            working = self.posterior.precision * (self.log_mean - offset) + score
            coefficients, self.pattern, target = self.posterior.mean(working)
            self.coefficients = coefficients + self.prior_mean
            move = target + offset - self.log_mean
            self.log_mean = self.log_mean + move / max(np.abs(move).max(), 1)
            if np.abs(move).max() < _SETTLED:
                return
        self.converged = False

    def _layer(self, about: "LevelModel") -> Layer:
        """The rates, linearised about the mode of `about`."""
        mean, rates = np.exp(about.log_mean), self.rates
        return Layer(
            values=about.log_mean + rates.values / mean - 1 - self.design @ self.prior_mean,
            used=self.used,
            own=1.0,
            noise=rates.noise(mean),
            known=self.least + np.array([self.weather_field, 0, 0]),
            loadings=np.eye(3)[:, self.unknown],
            design=self.design,
            ridge=self.ridge,
            extra=self.outlying + rates.weather_own + about.large_claims,
        )

    def fit_variances(self, about: "LevelModel | None" = None) -> None:
        if self.unknown[1]:
            self._find_outliers()
            self._share_weather()
        if self.unknown.any():
            belief = normal_belief(
                self.usual[self.unknown], np.diag(self.log_sd[self.unknown] ** 2)
            )
            start = (self.variances - self.least)[self.unknown]
            found = fit_components(self.field, [self._layer(about or self)], start, belief)
            self.variances[self.unknown] = self.least[self.unknown] + found.variances
            self.converged &= found.converged

    def _share_weather(self) -> None:
        """Leave the field its own part of the weather: the guides hold the rest."""
        whole = self.variances[0] + self.weather_field
        in_guides = self.loadings() ** 2 @ self._guide_variances
        self.weather_field = self.rates.weather_field * whole / (whole + in_guides)

    def _find_outliers(self) -> None:
        """A unit that is far dearer than its neighbours in every period keeps its own rate."""
        mean = np.exp(self.log_mean - self.pattern) * np.exp(self.field.around(self.pattern))
        self.outlying = np.zeros(len(mean))
        least, variance = self.rates.least / mean, 2 * self._independent(mean) + self.variances[0]
        found = self.used & (least > 1)
        found[found] = gammaincc(1 / variance[found], (least / variance)[found]) < _OUTLYING
        if not self.rates.counts:
            # While the variances are measured, a unit that one large claim could explain is
            # counted as no further out than `_MOST_SD`. Its losses count in full for the rates.
            largest = _LARGEST_CLAIM * self.rates.noise(mean)
            excess = np.clip(self.rates.values / mean - 1, 0, largest)
            # A unit differs from its neighbours' mean by the field's variance over their number.
            in_field = (self.variances[0] + self.weather_field) / _NEIGHBORS
            usual = self._independent(mean) + in_field
            self.large_claims = np.maximum((excess / _MOST_SD) ** 2 - usual, 0) * ~found
        self.outlying = found * (least - 1) ** 2

    def gain_over(self, other: "LevelModel") -> float:
        """How much lower this model's deviance is, on the same linearised rates."""
        other.fit_variances(about=self)

        def deviance(model: LevelModel) -> float:
            layer = model._layer(self)
            posterior = layer.posterior(self.field, model.variances - model.least + layer.known)
            value = layer.deviance(posterior, restricted=False)
            if model.unknown[2]:
                strain = np.log((model.variances[2] - model.least[2]) / model.usual[2])
                value += (strain / model.log_sd[2]) ** 2
            return value

        theirs, ours = each(deviance, (other, self), units=len(self.used))
        return theirs - ours

    def fit_ridge(self) -> None:
        """Give the covariates the common prior precision that the data makes most likely."""
        position = np.arange(len(self.ridge))
        shrunk = (position > 0) & (position < self.first_guide)
        score = np.linalg.solve(self.posterior.covariance, self.coefficients - self.prior_mean)

        def deviance(log_precision: float) -> float:
            ridge = np.where(shrunk, np.exp(log_precision), self.ridge)
            precision = self.posterior.information + np.diag(ridge)
            fit = score @ np.linalg.solve(precision, score)
            # One power of the precision is held back, to keep it finite where there is no effect.
            return np.linalg.slogdet(precision)[1] - fit - (shrunk.sum() - 1) * log_precision

        best = minimize_scalar(deviance, bounds=(0, 16), options={"xatol": 1e-7}).x
        self.ridge = np.where(shrunk, np.exp(best), self.ridge)

    def loadings(self) -> np.ndarray:
        ranges = np.reshape([(guide.lowest, guide.highest) for guide in self.guides], (-1, 2))
        return np.clip(self.coefficients[self.first_guide :], *ranges.T)

    def hold_guides_in_range(self) -> None:
        """Fix a guide's coefficient at the end of its range if it has left it, and fit again."""
        held = self.loadings()
        beyond = np.flatnonzero(held != self.coefficients[self.first_guide :])
        if len(beyond):
            self.prior_mean[self.first_guide + beyond] = held[beyond]
            self.ridge[self.first_guide + beyond] = 1 / _NO_FIELD
            self.find_mode()

    def _shares(self) -> tuple[float, np.ndarray]:
        """How much of the fitted field, and of each unit's miss from it, will last."""
        field_share = self.variances[0] / (self.variances[0] + self.weather_field)
        own = self.variances[1] + self.outlying
        return field_share, own / self._independent(np.exp(self.log_mean))

    def lasting(self) -> np.ndarray:
        field_share, own_share = self._shares()
        loadings = self.coefficients[self.first_guide :]
        weather = sum(b * guide.weather for b, guide in zip(loadings, self.guides, strict=True))
        weather = weather + (1 - field_share) * self.pattern
        miss = self.rates.values * np.exp(-self.log_mean) - 1
        return self.log_mean - weather + np.log1p(own_share * miss)

    def past(self) -> np.ndarray:
        mean = np.exp(self.log_mean)
        own = self.variances[1] + self.outlying + self.rates.weather_own
        return self.log_mean + np.log1p(
            own / self._independent(mean) * (self.rates.values / mean - 1)
        )

    def uncertainty(self, exposure: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each unit's credibility, log rate and weather without its own claims, and variance."""
        mean, (field_share, own_share) = np.exp(self.log_mean), self._shares()
        precision = 1 / self._independent(mean)
        posterior = self._posterior(precision)
        variance = posterior.variance()
        working = self.log_mean + self.rates.values / mean - 1
        around = leave_out(self.log_mean, variance, working, precision)[0]
        others = (
            self.lasting()
            - np.log1p(own_share * (working - self.log_mean))
            + field_share * (around - self.log_mean)
        )
        leverage = np.clip(precision * variance, 0, 1)
        credibility = field_share * leverage + own_share * (1 - leverage)

        weights = exposure * mean / (exposure @ mean)
        with_level = posterior.covariance_with(weights)
        relative = np.maximum(variance - 2 * with_level + weights @ with_level, 0)
        # What is missed in the field is partly made up by the own term.
        unsure = (field_share - own_share) ** 2 * relative
        unsure += (self.variances[1] + self.outlying) * (1 - own_share)
        unsure += field_share * self.rates.weather_field * self.field.mean_variance(RHO)
        return credibility, others, around - others, unsure
