"""Frequency for every coverage, then severity given frequency, then the events' cost."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from geoterr.core.arrays import ratio
from geoterr.core.parallel import each, together
from geoterr.core.progress import progress
from geoterr.core.schema import PARTS
from geoterr.indices.covariates import Covariates, formula_for
from geoterr.indices.coverage import Coverage
from geoterr.indices.methods.spatial.events import Events, verdicts_for
from geoterr.indices.methods.spatial.parts import Part, centered
from geoterr.indices.outside import outside_relativities
from geoterr.models.field import ConditionalField
from geoterr.models.forecast.components import COST_DISPERSION, COUNT_DISPERSION, Dispersion
from geoterr.models.forecast.events import Screen, screen
from geoterr.models.forecast.level import Guide
from geoterr.models.forecast.panel import Panel
from geoterr.models.forecast.tiles import MOST_UNITS_WHOLE, TiledField

if TYPE_CHECKING:
    from geoterr.indices.methods.spatial.method import Spatial

_DENSITIES = ("exposure_density", "exposure_density_3", "exposure_density_10")
DEFAULT_FORMULA = " + ".join(f"log({name})" for name in _DENSITIES)
# A factor on loss cost is taken to act on frequency, until the claims show a share on their size.
_SHARE_ON_SIZE = {"usual": 0.0, "sd": 0.5, "lowest": 0.0, "highest": 1.0}
_FIXED = 1e-5
# Claim size against frequency. At -1, the extra claims of a place cost nothing.
_SIZE_AGAINST_FREQUENCY = {"usual": 0.0, "sd": 0.3, "lowest": -1.2, "highest": 1.0}
# The spread of a measured variance of single claims, as a log. Heavy tails leave it rough.
_MEASURED_LOG_SD = 0.3


@dataclass(eq=False)
class Forecast:
    """One coverage. `outside` is the part of the user's complement that each part starts from."""

    coverage: Coverage
    outside: dict[str, np.ndarray]
    parts: dict[str, Part] = field(default_factory=dict)
    events: Events | None = None

    def lasting(self, name: str, *, own_claims: bool = True) -> np.ndarray:
        """A part's lasting rate, net of class mix."""
        part = self.parts[name]
        log_rate = part.level.mean if own_claims else part.level.others
        return np.exp(log_rate - part.effect("class_on_size")) * self.outside[name]


def forecast_all(method: "Spatial", coverages: list[Coverage]) -> list[Forecast]:
    study = coverages[0].study
    covariates = Covariates(study)
    forecasts = [Forecast(c, outside_relativities(c, method)) for c in coverages]
    names = PARTS if study.has_losses else PARTS[:1]
    with progress("Fitting the index", 2 * len(coverages) * len(names)) as bar:
        grid = _grid(coverages[0], method, covariates)
        for name in names:
            _prepare(forecasts, name, method, grid)
            bar.update(len(forecasts))
            having = [forecast for forecast in forecasts if name in forecast.parts]
            fits = [_level_fit(forecast, name, method, covariates, having) for forecast in having]
            together(*fits, units=len(study.units))
            bar.update(len(forecasts))
    for forecast in forecasts:
        if forecast.parts:
            lasting = {name: forecast.lasting(name) for name in forecast.parts}
            forecast.events = Events(forecast.coverage, forecast.parts, lasting, grid)
    return forecasts


def _grid(coverage: Coverage, method: "Spatial", covariates: Covariates) -> ConditionalField:
    """The map's field. The default covariates are worked out while its neighbours are found."""
    study = coverage.study

    def derive() -> None:
        if method.formula is None:
            covariates.derive(_DENSITIES, coverage)

    adjacency, _ = together(lambda: study.contiguity.matrix, derive, units=coverage.size)
    if coverage.size > MOST_UNITS_WHOLE:
        return TiledField(adjacency, covariates.points)
    return ConditionalField(adjacency)


def _prepare(
    forecasts: list[Forecast], name: str, method: "Spatial", grid: ConditionalField
) -> None:
    """Give each forecast that has any such experience its `Part`."""
    panels = {f: _panel(f, name) for f in forecasts if name == "frequency" or f.parts}
    panels = {forecast: panel for forecast, panel in panels.items() if panel.amount.any()}
    beliefs = {
        f: COUNT_DISPERSION if name == "frequency" else _cost_belief(f.coverage) for f in panels
    }

    def screen_one(forecast: Forecast, suspects: np.ndarray | bool = False) -> Screen:
        verdicts = replace(verdicts_for(forecast.coverage, name, method), suspects=suspects)
        return screen(panels[forecast], grid.adjacency, beliefs[forecast], verdicts)

    size = grid.pattern.size
    screens = dict(zip(panels, each(screen_one, panels, units=size), strict=True))
    # A fire that is plain in one coverage may be only a few claims in the others.
    anywhere = np.any([found.events for found in screens.values()], axis=0)

    def prepare_one(forecast: Forecast) -> None:
        found = screens[forecast]
        if name == "frequency" and (anywhere & ~found.events).any():
            found = screen_one(forecast, anywhere)
        emphasis = None if method.period_weights is None else forecast.coverage.year_weights
        forecast.parts[name] = Part(panels[forecast], grid, beliefs[forecast], found, emphasis)

    each(prepare_one, panels, units=size)


def _panel(forecast: Forecast, name: str) -> Panel:
    if name == "severity":
        return _cost_panel(forecast)
    coverage = forecast.coverage
    rated = coverage.by_year("exposure", "class_factor") * forecast.outside[name][:, None]
    return Panel(coverage.by_year("claims"), rated, True, coverage.years.times)


def _cost_panel(forecast: Forecast) -> Panel:
    """Losses on claims, less the shares of class mix and complement that frequency disowned."""
    coverage, frequency = forecast.coverage, forecast.parts["frequency"]
    forecast.outside["severity"] = forecast.outside["severity"] * np.exp(
        -frequency.effect("complement_on_size")
    )
    known = forecast.outside["severity"] * np.exp(-frequency.effect("class_on_size"))
    claims = coverage.by_year("costed_claims")
    losses = coverage.by_year("net_losses") / known[:, None] * (claims > 0)
    panel = Panel(losses, claims, False, coverage.years.times)
    panel = panel.scaled(ratio(frequency.ordinary.amount, frequency.panel.amount, 1))
    if not panel.amount.any():
        return panel
    guide = _frequency_guide(forecast)
    slope = panel.slope_on(guide.values, guide.sd)
    # As far as extra claims cost nothing, their number says nothing of cost, so losses are set
    # against the claims expected (given that there were some). Otherwise a unit whose claims
    # happened to be few would keep its usual frequency and gain a high severity too.
    rate = np.exp(frequency.level.past)[:, None] * frequency.movement.path
    expected = frequency.ordinary.weight * rate
    expected = ratio(expected, -np.expm1(-expected), 1) * (panel.base > 0)
    base = panel.base + np.clip(-slope, 0, 1) * (expected - panel.base)
    return replace(panel, base=base, pattern=np.exp(slope * guide.values)[:, None])


def _frequency_guide(forecast: Forecast) -> Guide:
    """The geographic pattern of frequency, for claim size to follow."""
    part = forecast.parts["frequency"]
    pattern = part.level.past - part.effect("class_on_size") - part.effect("complement_on_size")
    return Guide(
        centered(pattern, forecast.coverage.exposure),
        **_SIZE_AGAINST_FREQUENCY,
        field_variance=part.level.past_variance,
        weather=part.level.past - part.level.mean,
    )


def _cost_belief(coverage: Coverage) -> Dispersion:
    spread = coverage.severity.mean_spread
    if spread is None:
        return COST_DISPERSION
    return replace(
        COST_DISPERSION,
        usual=max(spread, COST_DISPERSION.least),
        log_sd=_MEASURED_LOG_SD,
        measured=True,
    )


def _level_fit(
    forecast: Forecast, name: str, method: "Spatial", covariates: Covariates, every: list[Forecast]
) -> Callable[[], None]:
    """The job of fitting one part's level, which needs no other coverage's to be done."""
    coverage, part = forecast.coverage, forecast.parts[name]
    own = method.severity_formula if name == "severity" else None
    formula = formula_for(coverage, own, method.formula)
    design = covariates.filled_design(
        formula or DEFAULT_FORMULA, coverage, part.rates.weight > 0, by_default=formula is None
    )
    guides = {}
    if name == "severity":
        guides["size_against_frequency"] = _frequency_guide(forecast)
    elif coverage.losses is not None and coverage.losses.any():
        guides = _shares_on_size(forecast, method)
    others = [other.parts[name] for other in every if other is not forecast]
    return partial(part.fit, design, guides, others, coverage.exposure, shrink=formula is None)


def _shares_on_size(forecast: Forecast, method: "Spatial") -> dict[str, Guide]:
    """Guides that take a share of a factor on loss cost back out of frequency."""
    coverage = forecast.coverage
    factors = {"class_on_size": coverage.factor("class_factor")}
    if method.severity_complement is None:
        factors["complement_on_size"] = forecast.outside["frequency"]
    guides = {
        name: Guide(centered(-np.log(values), coverage.exposure), **_SHARE_ON_SIZE)
        for name, values in factors.items()
        if np.ptp(values) > 1e-9
    }
    if method.class_on_size is not None and "class_on_size" in guides:
        fixed = dict.fromkeys(("usual", "lowest", "highest"), float(method.class_on_size))
        guides["class_on_size"] = Guide(guides["class_on_size"].values, sd=_FIXED, **fixed)
    return guides
