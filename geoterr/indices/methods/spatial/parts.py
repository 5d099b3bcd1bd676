"""One coverage's frequency or severity on its way through the steps of `models.forecast`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoterr.models.field import ConditionalField
from geoterr.models.forecast.components import Dispersion
from geoterr.models.forecast.events import Screen
from geoterr.models.forecast.level import Guide, Level, Rates, fit_level
from geoterr.models.forecast.movement import fit_movement
from geoterr.models.forecast.panel import Panel
from geoterr.models.formula import Design

# Before the data, a coverage follows about half of the pattern in the others.
_LIKENESS = {"usual": 0.5, "sd": 0.5, "lowest": 0.0, "highest": 1.5}


class Part:
    """Screened for events, with its drift and weather measured. `fit` then finds its level.

    `emphasis` holds the user's weights for the years, which take the place of drift.
    """

    level: Level
    design: Design
    guides: dict[str, Guide]

    def __init__(
        self,
        panel: Panel,
        field: ConditionalField,
        belief: Dispersion,
        screen: Screen,
        emphasis: np.ndarray | None,
    ) -> None:
        self.panel, self._field = panel, field
        self.screen = screen
        self.ordinary = screen.ordinary
        rough = self.ordinary.rough_rate(field.adjacency, self.screen.dispersion)[0]
        self.movement = fit_movement(self.ordinary, field, belief, rough)
        if emphasis is not None:
            # Drift is still measured, so that it is not discounted as weather.
            self.movement = replace(self.movement, path=np.ones(panel.base.shape))
        weights = np.ones(1) if emphasis is None else emphasis
        # Without repeated periods, the dispersion of counts is fitted along with the level.
        fallback = belief if panel.counts else self.screen.dispersion
        self.rates = Rates.over_periods(self.ordinary, self.movement, fallback, rough, weights)
        self.borrowed_variance = np.zeros(len(panel.base))

    def fit(
        self,
        design: Design,
        guides: dict[str, Guide],
        others: Sequence["Part"],
        exposure: np.ndarray,
        *,
        shrink: bool,
    ) -> None:
        """Fit the level, with the lasting pattern of the `others` as one more guide."""
        self.design, self.guides = design, dict(guides)
        self._standardize = _standardizer(design.matrix, self.rates.weight)
        self.matrix = matrix = design.matrix @ self._standardize
        if others:
            dispersions = [part.movement.dispersion or part.screen.dispersion for part in others]
            rates = Rates.together([part.rates for part in others], dispersions)
            shared = fit_level(self._field, rates, matrix, shrink=True, exposure=exposure)
            self.guides["likeness"] = Guide(
                centered(shared.past, exposure),
                **_LIKENESS,
                field_variance=shared.past_variance,
                weather=shared.past - shared.mean,
            )
        self.level = fit_level(
            self._field,
            self.rates,
            matrix,
            [*self.guides.values()],
            shrink=shrink,
            exposure=exposure,
        )
        if others:
            self.borrowed_variance = self.loading("likeness") ** 2 * shared.variance

    def loading(self, guide: str) -> float:
        """A guide's coefficient, and 0 if there is no such guide."""
        return float(dict(zip(self.guides, self.level.loadings, strict=True)).get(guide, 0))

    def effect(self, guide: str) -> np.ndarray | float:
        """What a guide adds to the log rate."""
        return self.loading(guide) * self.guides[guide].values if guide in self.guides else 0.0

    @property
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariates' coefficients on their own scales, and the standard errors."""
        covariance = self._standardize @ self.level.covariance @ self._standardize.T
        return self._standardize @ self.level.coefficients, np.sqrt(np.diag(covariance))

    @property
    def usual_rate(self) -> np.ndarray:
        """How much of an event's cell the level has kept. The rest is the event's excess.

        The cell was left in as a bad period, of which the level discounts a share as weather.
        """
        lasting = self.level.field_variance
        kept = self.level.signal * lasting / (lasting + self.rates.weather_field)
        return self.screen.rate + kept * (self.screen.bad - self.screen.rate)

    def drift(self, time: float) -> np.ndarray:
        """The rate at `time` over the mean of the years. Beyond the last year it stays level."""
        times, path = self.panel.times, self.movement.path
        if times is None:
            return path[:, -1]
        return path @ [np.interp(time, times, year) for year in np.eye(len(times))]


def centered(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return values - np.average(values, weights=weights)


def _standardizer(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The matrix that centres and scales each column but the intercept."""
    scale = design[weight > 0].std(axis=0)
    # Scaled by its spread, a rare category would escape its prior and keep its own raw rate.
    scale[np.isin(design[weight > 0], (0, 1)).all(axis=0)] = 2
    scale[0] = 1
    matrix = np.diag(1 / scale)
    matrix[0, 1:] = -(np.average(design, axis=0, weights=weight) / scale)[1:]
    return matrix
