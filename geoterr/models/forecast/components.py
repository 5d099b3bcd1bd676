"""Variances of a spatial field and of independent noise, by restricted maximum likelihood.

The search is Newton's method on the logs of the variances, with the average information of
Gilmour, Thompson and Cullis (1995) for the curvature: it needs only solves, so a step costs one
factorisation for each variance that a layer has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoterr.core.parallel import each
from geoterr.models.field import Field, Posterior, Prior
from geoterr.models.forecast.tiles import TiledField

# On a thin simulated book of 33,000 ZIPs, this leaves 37% of a flat rate's error, and 0.99 43%.
_REACH, _SMALL_MAP = 4, 400

_NUDGE = 1e-5
# The furthest that a log variance moves in one step, and its range.
_LONGEST_MOVE, _LIMIT = 2.5, 18.0
# A gain in deviance under this is a few hundredths of a standard error.
_TOLERANCE = 0.02
_MOST_MOVES = 60

#: From log variances to a deviance, its gradient and its curvature.
Belief = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


def rho_of(field: Field) -> float:
    """How alike adjoining units are: 0.99 on up to 400 units, and 0.9999 on 40,000.

    That keeps the field's reach at about half the map, so a thin book on a large map can still
    show its broad pattern. Each unit's own term supplies the roughness that a lower value would.
    """
    return 1 - _REACH / max(field.pattern.size, _SMALL_MAP)


@dataclass(frozen=True, eq=False)
class Layer:
    """Values on the map: ``design @ β`` + field + a unit's own term + noise.

    The three variances (field, own, noise) are ``known + loadings @ unknowns``. For each unit,
    the last two are multiplied by `own` and `noise`, and `extra` is added.
    """

    values: np.ndarray
    used: np.ndarray
    own: np.ndarray | float
    noise: np.ndarray
    known: np.ndarray
    loadings: np.ndarray
    design: np.ndarray
    ridge: np.ndarray
    extra: np.ndarray | float = 0.0

    def precision(self, variances: np.ndarray) -> np.ndarray:
        independent = variances[1] * self.own + variances[2] * self.noise + self.extra
        return self.used / np.where(self.used, independent, 1)

    def posterior(self, field: Field, variances: np.ndarray) -> Posterior:
        prior = Prior(field, self.design, rho_of(field), variances[0], self.ridge)
        return Posterior(prior, self.precision(variances))

    def among(self, units: np.ndarray) -> "Layer":
        by_unit = ("values", "used", "own", "noise", "design", "extra")
        arrays = {name: getattr(self, name) for name in by_unit if np.ndim(getattr(self, name))}
        return replace(self, **{name: array[units] for name, array in arrays.items()})

    def deviance(self, posterior: Posterior, *, restricted: bool = True) -> float:
        precision = posterior.precision
        coefficients, field, mean = posterior.mean(precision * self.values)
        misfit = precision @ (self.values - mean) ** 2 + posterior.penalty(field)
        spread = posterior.log_complexity - np.log(precision[self.used]).sum()
        if restricted:
            spread -= np.linalg.slogdet(posterior.covariance)[1]
        return float(misfit + self.ridge @ coefficients**2 + spread)


class _Trial:
    """A layer at one `point`, which holds the logs of the unknown variances."""

    def __init__(self, field: Field, layer: Layer, point: np.ndarray) -> None:
        self._field, self._layer = field, layer
        self._chain = layer.loadings * np.exp(point)
        self._variances = layer.known + self._chain.sum(axis=1)
        self._posterior = layer.posterior(field, self._variances)
        self.deviance = layer.deviance(self._posterior)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The deviance's gradient and average information, by the unknowns."""
        layer, posterior, variances = self._layer, self._posterior, self._variances
        precision = posterior.precision
        _, pattern, mean = posterior.mean(precision * layer.values)
        pull = precision * (layer.values - mean)
        effects = np.array([pattern / variances[0], layer.own * pull, layer.noise * pull])
        gradient, replies = np.zeros(3), np.zeros(effects.shape)
        unknown = np.flatnonzero(layer.loadings.any(axis=1))
        gradient[unknown] = each(self._slope, unknown.tolist(), units=len(precision))
        for which in unknown:
            effect = effects[which]
            replies[which] = precision * (effect - posterior.mean(precision * effect)[2])
        return gradient @ self._chain, self._chain.T @ (effects @ replies.T) @ self._chain

    def _slope(self, which: int) -> float:
        step = _NUDGE * self._variances[which] * (np.arange(3) == which)
        nudged = self._layer.deviance(self._layer.posterior(self._field, self._variances + step))
        return (nudged - self.deviance) / step[which]


@dataclass(frozen=True, eq=False)
class Components:
    variances: np.ndarray
    converged: bool


def fit_components(
    field: Field, layers: Sequence[Layer], start: np.ndarray, belief: Belief
) -> Components:
    """The most probable unknown variances, given independent `layers` and a prior `belief`."""
    if isinstance(field, TiledField):
        information = np.sum([a.precision(a.known + a.loadings @ start) for a in layers], axis=0)
        field, chosen = field.sample(information)
        layers = [layer.among(chosen) for layer in layers]
    size = field.pattern.size

    def tried(point: np.ndarray) -> tuple[float, list[_Trial]]:
        trials = each(lambda layer: _Trial(field, layer, point), layers, units=size)
        return belief(point)[0] + sum(trial.deviance for trial in trials), trials

    point = np.log(start)
    value, trials = tried(point)
    for _ in range(_MOST_MOVES):
        _, gradient, curvature = belief(point)
        for slope, information in each(_Trial.slopes, trials, units=size):
            gradient, curvature = gradient + slope, curvature + information
        # On the log scale, a variance that is on its way to 0 curves as much as it slopes.
        move = -np.linalg.solve(curvature + np.diag(np.abs(gradient)) / _LONGEST_MOVE, gradient)
        move /= max(np.abs(move).max() / _LONGEST_MOVE, 1)
        if -gradient @ move < _TOLERANCE:
            return Components(np.exp(point + move), converged=True)
        for tries in range(4):
            # Each trial holds a factor, whose memory the next can then use.
            trials.clear()
            moved = np.clip(point + move / 3**tries, -_LIMIT, _LIMIT)
            lower, trials = tried(moved)
            if lower < value:
                break
        else:
            return Components(np.exp(point), converged=True)
        point, value = moved, lower
    return Components(np.exp(point), converged=False)


def normal_belief(usual: np.ndarray, covariance: np.ndarray) -> Belief:
    """The log variances are jointly normal about the logs of `usual`."""
    precision = np.linalg.inv(covariance)

    def belief(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        pull = precision @ (point - np.log(usual))
        return float((point - np.log(usual)) @ pull), 2 * pull, 2 * precision

    return belief


@dataclass(frozen=True)
class Dispersion:
    """What is believed of the variance of chance, per claim: `least` plus a lognormal part.

    It is `measured` where the data gives the spread of single claims.
    """

    least: float
    usual: float
    log_sd: float
    measured: bool = False


# Counts are at least Poisson, and more when one accident makes several claims.
COUNT_DISPERSION = Dispersion(1.0, 0.15, 1.5)
# Losses over a claim size that is only a guess.
LOSS_DISPERSION = Dispersion(0.01, 3.0, 2.5)
# The squared coefficient of variation of one claim's cost. The floor keeps weights finite
# where every claim costs the same.
COST_DISPERSION = Dispersion(0.01, 2.0, 1.0)
