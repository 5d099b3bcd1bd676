"""The default method: its settings, and the order in which it fits.

Frequency comes first for every coverage, then severity given frequency, then the events' cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geoterr.core.notes import Kind, Note
from geoterr.core.parallel import each, single_threaded_algebra, together
from geoterr.core.progress import progress
from geoterr.core.schema import PARTS
from geoterr.core.settings import require_amount, require_flag
from geoterr.errors import InputError, counted, listing
from geoterr.geography.blocks import compact_blocks
from geoterr.indices.combining import COMBINING, combine, estimate_all
from geoterr.indices.covariates import (
    Covariates,
    Formulas,
    check_formulas,
    describe_formulas,
    formula_for,
)
from geoterr.indices.coverage import Coverage, coverages_of
from geoterr.indices.index import Index
from geoterr.indices.methods.spatial.events import (
    Events,
    check_places,
    describe_events,
    named_cells,
)
from geoterr.indices.methods.spatial.parts import Part, centered
from geoterr.indices.methods.spatial.places import Places
from geoterr.indices.methods.spatial.workings import Forecast, estimate_of, with_intervals
from geoterr.indices.outside import check_complements, describe_complement, outside_relativities
from geoterr.indices.years import PeriodWeights, check_weights, describe_weights
from geoterr.models.field import ConditionalField
from geoterr.models.forecast.components import (
    COST_DISPERSION,
    COUNT_DISPERSION,
    LOSS_DISPERSION,
    Dispersion,
)
from geoterr.models.forecast.events import Verdicts, screen
from geoterr.models.forecast.level import Guide
from geoterr.models.forecast.panel import Panel
from geoterr.models.forecast.tiles import MOST_UNITS_WHOLE, TiledField
from geoterr.study.study import Study

_SAMPLED = (
    "The map is so large that the model's variances were measured on a sample of its regions. "
    "Every unit's rate was then fitted on the whole map."
)

_ENTERING = (
    "The book has far less exposure in {count} ({ids}) than in other places like them, as if it "
    "were only entering. They are rated mostly by the kind of place, and their intervals are wider."
)

# The map is halved this often into regions, whose disagreement shows the error of a weight.
_HALVINGS = 4
# A factor on loss cost is taken to act on frequency, until the claims show a share on their size.
_SHARE_ON_SIZE: dict[str, Any] = {"usual": 0.0, "sd": 0.5, "lowest": 0.0, "highest": 1.0}
_FIXED = 1e-5
# Claim size against frequency. At -1, the extra claims of a place cost nothing.
_SIZE_AGAINST_FREQUENCY: dict[str, Any] = {"usual": 0.0, "sd": 0.3, "lowest": -1.2, "highest": 1.0}
# The spread of a measured variance of single claims, as a log. Heavy tails leave it rough.
_MEASURED_LOG_SD = 0.3


@dataclass(frozen=True)
class Spatial:
    """Next year's loss cost, from covariates, a spatial field and each unit's own claims.

    A unit's past is a lasting level, drift, regional weather, events and chance. The size of each
    is estimated, and the index is the level, with the drift so far and a load for events. The
    field is conditional autoregressive (Leroux, Lei and Breslow, 2000), and coverages borrow from
    each other as far as they prove alike. Periods that are left out in turn say how much of the
    pattern in frequency to keep. With no geographic signal the index is nearly 1, and a warning
    says so.

    Each unit gets a credibility and a 90% interval, ``index_low`` to ``index_high``. The
    events are listed in `Index.events`.

    Parameters
    ----------
    formula : str or dict, optional
        The covariates, or a dict of them by coverage. By default the log of exposure per square
        mile in the unit and within 3 and 10 miles, and of ``population`` (or without that column,
        of units) per square mile within 10. Where the book is only entering, the default takes
        the exposure density of like places. ``"1"`` asks for none.
    severity_formula : str or dict, optional
        The same for severity; by default `formula`.
    complement : str or dict, optional
        A column of outside loss costs or relativities, such as the industry's, or a dict of them
        by coverage. The index departs from it only as far as the claims give reason.
    severity_complement : str or dict, optional
        The same for severity alone, which makes `complement` that of frequency.
    period_weights : dict or list, optional
        Your own weight for each period, in place of the learned drift.
    class_on_size : float, optional
        The power of the class factor that acts on claim size and not on frequency, from 0 to 1.
        By default it is learned.
    find_events : bool
        Whether to look for storms, fires and very large losses.
    events, not_events : list of (unit, period) or (unit, period, coverage)
        Cells to treat as events whatever the screen finds; and events, each named by any one of
        its units, to treat as ordinary experience.

    Examples
    --------
    >>> import geoterr as gt
    >>> units = gt.Spatial().fit(gt.Study(*gt.example())).units
    >>> bool(units["index"].corr(units["true_index"]) > 0.95)
    True
    """

    name: ClassVar[str] = "Spatial"

    formula: Formulas = None
    _: KW_ONLY
    severity_formula: Formulas = None
    complement: Formulas = None
    severity_complement: Formulas = None
    period_weights: PeriodWeights = None
    class_on_size: float | None = None
    find_events: bool = True
    events: Sequence[Sequence[Any]] = ()
    not_events: Sequence[Sequence[Any]] = ()

    def __post_init__(self) -> None:
        check_formulas(self.formula)
        check_formulas(self.severity_formula)
        check_complements(self)
        if self.class_on_size is not None:
            require_amount("class_on_size", self.class_on_size)
            if self.class_on_size > 1:
                raise InputError(f"class_on_size is a share, 0 to 1, not {self.class_on_size!r}.")
        require_flag("find_events", self.find_events)
        object.__setattr__(self, "period_weights", check_weights(self.period_weights))
        for name in ("events", "not_events"):
            object.__setattr__(self, name, check_places(name, getattr(self, name)))

    def describe(self) -> str:
        """The method in plain words."""
        default = (
            "how built up the place is (by default, the density of exposure in the unit and within "
            "3 and 10 miles, and that of people or units within 10)"
        )
        terms = describe_formulas(self.formula, default, self.severity_formula)
        if self.complement or self.severity_complement:
            terms = f"outside relativities ({describe_complement(self)}), by {terms}"
        years = describe_weights(self.period_weights) or (
            " Where years show a lasting drift, the latest level is rated; no trend is projected."
        )
        events = (
            " A sudden large jump that no second period confirms may be an event. As far as that "
            "is likely, its cost is taken out and spread over the places prone to such events."
        )
        unless = ", unless an event was left in by choice" * bool(self.not_events)
        weighing = (
            " With several periods, each is left out in turn, and the pattern in frequency is "
            f"narrowed if it overstates what happened then{unless}."
        )
        return (
            f"The index estimates next year's cost. Claim frequency is explained by {terms}, by a "
            "smooth pattern in which adjoining units resemble each other, and by the other "
            "coverages as far as they prove alike. A unit with many claims keeps close to its own "
            "experience; one with few leans on its neighbours. What a region did in one period "
            f"and not in the others is discounted as weather.{years}"
            f"{(events + weighing) * self.find_events} Where there are losses, average claim "
            "cost has a model of the same kind, which allows for its link with frequency. The "
            "weights are estimated from this data, starting from fixed assumptions that were "
            f"chosen on other books and that count most where the data is thin. {COMBINING}"
        )

    def fit(self, study: Study) -> Index:
        """The index of every unit in `study`."""
        coverages = coverages_of(study, self.period_weights)
        with single_threaded_algebra:
            forecasts = _forecast_all(self, coverages)
        by_name = {forecast.coverage.name: forecast for forecast in forecasts}
        estimates = estimate_all(coverages, lambda c, part: estimate_of(by_name[c.name], part))
        tables = [forecast.events.table() for forecast in forecasts if forecast.events]
        tables = [table for table in tables if len(table)]
        notes = [Note(describe_events(table, len(coverages[0].years.labels))) for table in tables]
        if len(study.units) > MOST_UNITS_WHOLE:
            notes.append(Note(_SAMPLED, Kind.EXPLANATION))
        entering = np.any([forecast.entering > 0.5 for forecast in forecasts], axis=0)
        if entering.any():
            ids = study.units.index[entering]
            said = _ENTERING.format(count=counted(len(ids), "unit"), ids=listing(ids))
            notes.append(Note(said, Kind.EXPLANATION))
        index = combine(self, coverages, estimates, notes, on_common_base=True)
        if tables:
            index = replace(index, events=pd.concat(tables, ignore_index=True))
        return with_intervals(index, forecasts)


def _forecast_all(method: Spatial, coverages: list[Coverage]) -> list[Forecast]:
    study = coverages[0].study
    covariates = Covariates(study)
    forecasts = [Forecast(c, outside_relativities(c, method)) for c in coverages]
    names = PARTS if study.has_severity else PARTS[:1]
    with progress("Fitting the index", 2 * len(coverages) * len(names)) as bar:
        grid = _grid(study, covariates)
        places = cache(partial(Places.of, covariates, coverages[0]))
        regions = compact_blocks(covariates.points, _HALVINGS)
        for name in names:
            _prepare(forecasts, name, method, grid)
            bar.update(len(forecasts))
            having = [forecast for forecast in forecasts if name in forecast.parts]
            fits = [
                _level_fit(forecast, name, method, covariates, places, regions, having)
                for forecast in having
            ]
            together(*fits, units=len(study.units))
            bar.update(len(forecasts))
    for forecast in forecasts:
        if forecast.parts:
            lasting = {name: forecast.lasting(name) for name in forecast.parts}
            forecast.events = Events(forecast.coverage, forecast.parts, lasting, grid)
    return forecasts


def _grid(study: Study, covariates: Covariates) -> ConditionalField:
    if len(study.units) > MOST_UNITS_WHOLE:
        return TiledField(study.contiguity.matrix, covariates.points)
    return ConditionalField(study.contiguity.matrix)


def _prepare(forecasts: list[Forecast], name: str, method: Spatial, grid: ConditionalField) -> None:
    """Give each forecast that has any such experience its `Part`."""
    panels = {f: _panel(f, name) for f in forecasts if name == "frequency" or f.parts}
    panels = {forecast: panel for forecast, panel in panels.items() if panel.amount.any()}
    counts = COUNT_DISPERSION if forecasts[0].coverage.study.has_claims else LOSS_DISPERSION

    def prepare_one(forecast: Forecast) -> None:
        panel, coverage = panels[forecast], forecast.coverage
        belief = counts if name == "frequency" else _cost_belief(coverage)
        found = screen(panel, grid.adjacency, belief, _verdicts(coverage, name, method))
        emphasis = None if method.period_weights is None else coverage.year_weights
        forecast.parts[name] = Part(panel, grid, belief, found, emphasis)

    each(prepare_one, panels, units=grid.pattern.size)


def _verdicts(coverage: Coverage, part: str, method: Spatial) -> Verdicts:
    """A declared event leaves frequency, and so severity too."""
    declared = named_cells(coverage, method.events if part == "frequency" else ())
    return Verdicts(declared, named_cells(coverage, method.not_events), method.find_events)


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
    panel = panel.scaled(1 - frequency.screen.probability)
    if not panel.amount.any():
        return panel
    guide = _frequency_guide(forecast)
    slope = panel.slope_on(guide.values, guide.sd)
    return replace(panel, pattern=np.exp(slope * guide.values)[:, None])


def _frequency_guide(forecast: Forecast) -> Guide:
    """The geographic pattern of frequency, for claim size to follow."""
    part = forecast.parts["frequency"]
    pattern = part.level.past - part.on_size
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
    forecast: Forecast,
    name: str,
    method: Spatial,
    covariates: Covariates,
    places: Callable[[], Places],
    regions: np.ndarray,
    every: list[Forecast],
) -> Callable[[], None]:
    """The job of fitting one part's level, which needs no other coverage's to be done."""
    coverage, part = forecast.coverage, forecast.parts[name]
    own = method.severity_formula if name == "severity" else None
    formula = formula_for(coverage, own, method.formula)
    used = part.rates.weight > 0
    if formula is None:
        forecast.entering = places().entering
        design = places().design_for(used, coverage.study.units.index)
    else:
        design = covariates.filled_design(formula, coverage, used)
    guides = {}
    if name == "severity":
        guides["size_against_frequency"] = _frequency_guide(forecast)
    elif coverage.study.has_severity and coverage.amounts("severity").any():
        guides = _shares_on_size(forecast, method)
    others = [other.parts[name] for other in every if other is not forecast]
    return partial(
        part.fit,
        design,
        guides,
        others,
        coverage.exposure,
        regions,
        shrink=formula is None,
        frequency=forecast.parts["frequency"].level if name == "severity" else None,
    )


def _shares_on_size(forecast: Forecast, method: Spatial) -> dict[str, Guide]:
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
        share = float(method.class_on_size)
        guides["class_on_size"] = Guide(guides["class_on_size"].values, share, _FIXED, share, share)
    return guides
