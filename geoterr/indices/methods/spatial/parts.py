"""One coverage's frequency or severity on its way through the steps of `models.forecast`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from geoterr.models.field import ConditionalField
from geoterr.models.forecast.components import Dispersion
from geoterr.models.forecast.events import Screen
from geoterr.models.forecast.level import Guide, Level, fit_level
from geoterr.models.forecast.movement import Rates, fit_movement
from geoterr.models.forecast.panel import Panel
from geoterr.models.forecast.weighing import weigh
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
        self.panel, self.field, self.screen = panel, field, screen
        self.ordinary = panel.scaled(1 - screen.probability)
        rough = self.ordinary.rough_rate(field.adjacency, screen.dispersion)[0]
        self.movement = fit_movement(self.ordinary, field, belief, rough)
        if emphasis is not None:
            # Drift is still measured, so that it is not discounted as weather.
            self.movement = replace(self.movement, path=np.ones(panel.base.shape))
        weights = np.ones(1) if emphasis is None else emphasis
        # Without repeated periods, the dispersion of counts is fitted along with the level.
        fallback = belief if panel.counts else screen.dispersion
        rates = partial(Rates.over_periods, self.ordinary, self.movement, fallback, rough)
        self.rates = rates(weights)
        # A period's large claims make its costs too noisy a judge, so only counts are weighed.
        self.left_out: list[Rates] = []
        if panel.counts and self.movement.dispersion:
            self.left_out = [rates(weights * kept) for kept in 1 - np.eye(panel.base.shape[1])]
        self.borrowed_variance = np.zeros(len(panel.base))
        self.weights: dict[str, float] = {}

    def fit(
        self,
        design: Design,
        guides: dict[str, Guide],
        others: Sequence["Part"],
        exposure: np.ndarray,
        regions: np.ndarray,
        *,
        shrink: bool,
        frequency: Level | None,
    ) -> None:
        """Fit the level, with the lasting pattern of the `others` as one more guide."""
        self.design, self.guides = design, dict(guides)
        self._standardize = _standardizer(design.matrix, self.rates.weight)
        self.matrix = design.matrix @ self._standardize
        if others:
            shared = self._level_of(others, exposure)
            self.guides["likeness"] = Guide(
                centered(shared.past, exposure),
                **_LIKENESS,
                field_variance=shared.past_variance,
                weather=shared.past - shared.mean,
                left_out=centered(shared.left_out, exposure),
            )
        self.level = fit_level(
            self.field,
            self.rates,
            self.matrix,
            [*self.guides.values()],
            left_out=self.left_out,
            shrink=shrink,
            exposure=exposure,
            frequency=frequency,
        )
        if others:
            self.borrowed_variance = self.loading("likeness") ** 2 * shared.variance
        # A storm that the user has left in never comes back, and would narrow the whole map.
        if self.left_out and not self.screen.overruled:
            self._weigh(exposure, regions)

    def _level_of(self, others: Sequence["Part"], exposure: np.ndarray) -> Level:
        """The other coverages as one, with each period left out as it is here."""
        dispersions = [part.movement.dispersion or part.screen.dispersion for part in others]
        left_out = [
            Rates.together([p.left_out[k] if p.left_out else p.rates for p in others], dispersions)
            for k in range(len(self.left_out))
        ]
        rates = Rates.together([part.rates for part in others], dispersions)
        return fit_level(
            self.field, rates, self.matrix, left_out=left_out, shrink=True, exposure=exposure
        )

    def _weigh(self, exposure: np.ndarray, regions: np.ndarray) -> None:
        """Keep as much of the shared pattern and the own terms as left-out periods bear out."""
        level = self.level
        # What was moved to claim size is no part of the pattern.
        moved = self.on_size + np.zeros(len(exposure))
        parts = level.left_out[:, :, :2] - np.outer(moved, [1, 0])[:, None]
        known = self.movement.path * np.exp(moved)[:, None]
        shared, own = weigh(self.ordinary, known, parts, regions)
        self.weights = {"shared_weight": shared, "own_weight": own}

        # Only what was put to the test is cut: a region that is new in one period never was.
        base = self.ordinary.base + 1e-9
        cut = (1 - shared) * centered(np.average(parts[:, :, 0], axis=1, weights=base), exposure)
        weighed = np.column_stack([level.parts[:, 0] - cut, own * level.parts[:, 1]])
        self.level = replace(level, parts=weighed, others=level.others - cut)

    @property
    def on_size(self) -> np.ndarray | float:
        """What the log rate gives back of the factors that act on claim size instead."""
        return self.effect("class_on_size") + self.effect("complement_on_size")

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

    def drift(self, time: float) -> np.ndarray:
        """The rate at `time` over the mean of the years. Beyond the last year it stays level."""
        times, path = self.panel.times, self.movement.path
        if times is None:
            return path[:, -1]
        return path @ [np.interp(time, times, year) for year in np.eye(len(times))]


def centered(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return values - np.average(values, axis=0, weights=weights)


def _standardizer(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The matrix that centres and scales each column but the intercept."""
    scale = design[weight > 0].std(axis=0)
    # Scaled by its spread, a rare category would escape its prior and keep its own raw rate.
    scale[np.isin(design[weight > 0], (0, 1)).all(axis=0)] = 2
    scale[0] = 1
    matrix = np.diag(1 / scale)
    matrix[0, 1:] = -(np.average(design, axis=0, weights=weight) / scale)[1:]
    return matrix
