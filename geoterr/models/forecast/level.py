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
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri, expit, gammaincc

from geoterr.core.parallel import each, together
from geoterr.models.field import ConditionalField, Posterior, Prior, leave_out
from geoterr.models.forecast.components import (
    Dispersion,
    Layer,
    fit_components,
    normal_belief,
    rho_of,
)
from geoterr.models.forecast.movement import Rates

# Geography gets half its weight when chance would show as much this often. In claim size it needs
# less proof where frequency varies much: half of this more, where its log has this variance.
# Without that, Wisconsin's loss cost scores 3 points worse, and a simulated faint map 8% worse.
_EVEN_ODDS, _GIVEN_FREQUENCY, _VARIED = 0.1, 0.8, 0.05
# On real books, the variance of claim size over the map is a fifth to a half of frequency's.
# Without that start, Wisconsin's loss cost scores 3 points worse. Larger books do not notice it.
_LIKE_FREQUENCY = 0.3
# Empirical: on crops and homeowners, later years repeat less of frequency's pattern than its
# weather implies, and more of severity's. So weather is multiplied by this in frequency and divided
# in severity. Without it, they score up to a point of a flat rate's deviance worse.
_WEATHER_WEIGHT = 1.6
# Rounds of fitting the variances to the rates as linearised about the last fit.
_ROUNDS = 3

# Before the data: the variances of the field and of the own terms, and the spread of their logs.
_USUAL, _LOG_SD = np.array([0.02, 0.001]), np.array([2.0, 2.0])
# A standardised covariate is unlikely to multiply a rate by much more than e.
_WEAK_RIDGE = 1.0
# Newton's method: its limit, and the moves in a log rate that call for new weights or end it.
_MOST_STEPS, _REFACTOR_AFTER, _SETTLED, _ROUGHLY = 200, 0.25, 1e-6, 1e-2
# A unit this unlikely under the common variance, even without its worst period, gets its own.
# Without that, homeowners' loss cost scores 0.4 of a point worse.
_OUTLYING = 1e-5
# While variances are measured, a unit's average cost counts as no more deviations than this. At 3,
# heavy tails make a thin region's claims look 5% smaller than a city's.
_MOST_SD = 2.0
# Stands for a variance of 0, which a precision matrix cannot hold.
_NO_FIELD = 1e-10


@dataclass(frozen=True, eq=False)
class Level:
    """A fit. `mean`, `others` (without the unit's own claims) and `variance` are of the log rate.

    `mean` is the sum of the two columns of `parts`: what units share, and each one's own term.
    `left_out` holds those two and the weather, from the fit without each period.
    `past` is the log rate with the periods' weather left in, and `past_variance` that of its field.
    `weather_around` is the log weather that the other units show the unit to have had.
    `signal` is the weight given to the field and the covariates, from 0 for pure noise to 1.
    `coefficients` and `covariance` are the design's, and `loadings` the guides'.
    """

    parts: np.ndarray
    left_out: np.ndarray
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

    @property
    def mean(self) -> np.ndarray:
        return self.parts.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Guide:
    """A log surface that the rates may follow, and what is believed of its coefficient.

    One that was fitted to the same periods, with a field of this `field_variance`, holds their
    `weather`, which is taken out again once the coefficient is known. `left_out` is as in `Level`.
    """

    values: np.ndarray
    usual: float
    sd: float
    lowest: float
    highest: float
    field_variance: float = 0.0
    weather: np.ndarray | float = 0.0
    left_out: np.ndarray | None = None

    def without(self, period: int) -> "Guide":
        if self.left_out is None:
            return self
        parts = self.left_out[:, period]
        return replace(self, values=parts.sum(axis=1), weather=parts[:, 2])


def fit_level(
    field: ConditionalField,
    rates: Rates,
    design: np.ndarray,
    guides: Sequence[Guide] = (),
    *,
    left_out: Sequence[Rates] = (),
    shrink: bool,
    exposure: np.ndarray,
    frequency: Level | None = None,
) -> Level:
    """Fit the model, and weigh it against one with no geography but the `guides`.

    `design` is standardised, with the intercept first. If `shrink`, its coefficients are drawn
    towards 0 as far as the data suggests. `exposure` weights the overall level that `variance`
    is measured from. `left_out` are the rates without each period in turn. Where `frequency`
    varies much, costs are expected to vary more.
    """
    full = LevelModel(field, rates, design, guides)
    bare = LevelModel(field, rates, design[:, :1], guides, geography=False)
    if frequency is not None:
        full.usual[:2] += _LIKE_FREQUENCY * np.array(
            [frequency.field_variance, frequency.own_variance]
        )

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
    gain = full.gain_over(bare)
    varies = 0.0 if frequency is None else frequency.mean.var()
    odds = _EVEN_ODDS + _GIVEN_FREQUENCY * varies / (varies + _VARIED)
    bar = chdtri(design.shape[1] + 1, odds)
    signal = float(expit((gain - bar) / 2))
    together(finish, lambda: settle(bare), units=len(design))

    def refit(period: int) -> np.ndarray:
        parts = full.without(period, left_out[period]).parts()
        if signal > 1 - _SETTLED:
            return parts
        return signal * parts + (1 - signal) * bare.without(period, left_out[period]).parts()

    refits = each(refit, range(len(left_out)), units=len(design))
    columns = design.shape[1]
    coefficients = signal * full.coefficients[:columns]
    coefficients[0] += (1 - signal) * bare.coefficients[0]
    credibility, others, weather_around, variance = full.uncertainty(exposure)
    plain = bare.lasting().sum(axis=1)
    gap = full.lasting().sum(axis=1) - plain
    # Weak evidence for geography is no evidence against it, so the interval allows for all of it.
    variance = variance + ((1 - signal) * (gap - np.average(gap, weights=exposure))) ** 2
    return Level(
        signal * full.lasting() + (1 - signal) * bare.lasting(),
        np.stack(refits, axis=1) if refits else np.empty((len(design), 0, 3)),
        signal * full.parts().sum(axis=1) + (1 - signal) * bare.parts().sum(axis=1),
        signal * full.variances[0] + rates.weather_field,
        plain + signal * (others - plain),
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
        self._weather_share = 1.0
        overall = np.average(rates.values, weights=rates.weight)
        self.log_mean = np.full(len(design), np.log(overall))
        self.converged = True

    def _independent(self, mean: np.ndarray) -> np.ndarray:
        own = self.variances[1] + self.outlying + self.rates.weather_own
        return np.where(self.used, own + self.variances[2] * self.rates.noise(mean), np.inf)

    def _posterior(self, precision: np.ndarray) -> Posterior:
        variance = self.variances[0] + self.weather_field
        return Posterior(
            Prior(self.field, self.design, rho_of(self.field), variance, self.ridge), precision
        )

    def without(self, period: int, rates: Rates) -> "LevelModel":
        """Fitted again to `rates`, which lack a period, with the same variances."""
        other = copy(self)
        other.rates, other.used = rates, rates.weight > 0
        other.guides = [guide.without(period) for guide in self.guides]
        other.design = np.column_stack(
            [self.design[:, : self.first_guide], *(g.values for g in other.guides)]
        )
        other.find_mode(_ROUGHLY)
        return other

    def find_mode(self, settled: float = _SETTLED) -> None:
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
            if np.abs(move).max() < settled:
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

    @property
    def weather_field(self) -> float:
        return self._weather_share * self.rates.weather_field

    def _share_weather(self) -> None:
        """Leave the field its own part of the weather: the guides hold the rest.

        Without this, four crops that borrow from each other score 1.5 points worse in loss cost.
        """
        whole = self.variances[0] + self.weather_field
        in_guides = self.loadings() ** 2 @ [guide.field_variance for guide in self.guides]
        self._weather_share = whole / (whole + in_guides)

    def _find_outliers(self) -> None:
        """A unit that is far dearer than its neighbours in every period keeps its own rate."""
        mean = np.exp(self.log_mean - self.pattern) * np.exp(self.field.around(self.pattern))
        self.outlying = np.zeros(len(mean))
        least, variance = self.rates.least / mean, 2 * self._independent(mean) + self.variances[0]
        found = self.used & (least > 1)
        found[found] = gammaincc(1 / variance[found], (least / variance)[found]) < _OUTLYING
        if not self.rates.counts:
            # While the variances are measured, a unit that one large claim could explain is held
            # within reach. Its losses count in full for the rates.
            # It differs from its neighbours' mean by the field's variance over their number.
            neighbors = np.maximum(self.field.adjacency.sum(axis=1), 1)
            usual = self._independent(mean) + (self.variances[0] + self.weather_field) / neighbors
            excess = np.maximum(self.rates.values / mean - 1, 0)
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
        weather = self.weather_field * _WEATHER_WEIGHT ** (1 if self.rates.counts else -1)
        field_share = self.variances[0] / (self.variances[0] + weather)
        own = self.variances[1] + self.outlying
        return field_share, own / self._independent(np.exp(self.log_mean))

    def parts(self) -> np.ndarray:
        """The log rate in three columns: what lasts and is shared, or is own, and weather."""
        field_share, own_share = self._shares()
        miss = self.rates.values * np.exp(-self.log_mean) - 1
        loadings = self.coefficients[self.first_guide :]
        weather = sum(b * guide.weather for b, guide in zip(loadings, self.guides, strict=True))
        weather = weather + (1 - field_share) * self.pattern
        own = np.log1p(own_share * miss)
        passing = self.rates.weather_own / self._independent(np.exp(self.log_mean))
        whole = np.log1p((own_share + passing) * miss)
        return np.column_stack([self.log_mean - weather, own, weather + whole - own])

    def lasting(self) -> np.ndarray:
        return self.parts()[:, :2]

    def _roughness(self) -> np.ndarray:
        """How many times the usual variance the field shows about each unit, as at a sharp edge."""
        field, pattern = self.field, self.pattern
        steps = field.around(pattern**2) - 2 * pattern * field.around(pattern) + pattern**2
        # A step between neighbours has twice the field's variance over their number.
        neighbors = max(field.adjacency.nnz / len(pattern), 1)
        usual = 2 * (self.variances[0] + self.weather_field) / neighbors
        return np.maximum(1 + (steps - steps.mean()) / usual, 0)

    def uncertainty(self, exposure: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each unit's credibility, log rate and weather without its own claims, and variance."""
        mean, (field_share, own_share) = np.exp(self.log_mean), self._shares()
        precision = 1 / self._independent(mean)
        posterior = self._posterior(precision)
        variance = posterior.variance()
        working = self.log_mean + self.rates.values / mean - 1
        around = leave_out(self.log_mean, variance, working, precision)[0]
        others = self.lasting()[:, 0] + field_share * (around - self.log_mean)
        leverage = np.clip(precision * variance, 0, 1)
        credibility = field_share * leverage + own_share * (1 - leverage)

        weights = exposure * mean / (exposure @ mean)
        with_level = posterior.covariance_with(weights)
        relative = np.maximum(variance - 2 * with_level + weights @ with_level, 0)
        relative *= leverage + (1 - leverage) * self._roughness()
        # What is missed in the field is partly made up by the own term.
        unsure = (field_share - own_share) ** 2 * relative
        unsure += (self.variances[1] + self.outlying) * (1 - own_share)
        unsure += field_share * self.weather_field * self.field.mean_variance(rho_of(self.field))
        # The shares of the pattern that last and that the claims reveal are themselves guesses,
        # with odds that may be out by a factor of e.
        pattern = self.pattern - weights @ self.pattern
        hidden = weights @ relative / (weights @ (relative + pattern**2) + _NO_FIELD)
        unsure += (field_share * pattern) ** 2 * ((1 - field_share) ** 2 + hidden**2)
        return credibility, others, around - others, unsure
