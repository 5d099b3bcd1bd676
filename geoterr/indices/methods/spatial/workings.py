"""A coverage's forecast, and the columns, parameters, notes and interval that it gives an index."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoterr.core.arrays import REACH, ratio
from geoterr.core.notes import Kind
from geoterr.core.schema import PARTS
from geoterr.indices.coverage import Coverage, Estimate
from geoterr.indices.index import Index
from geoterr.indices.methods.spatial.events import Events
from geoterr.indices.methods.spatial.parts import Part
from geoterr.models.forecast.components import rho_of

# Under this weight, the evidence for geography is what pure noise often gives.
_LITTLE_EVIDENCE = 0.5
# With this share, the intervals of a simulated city that is being entered hold four times in five.
_UNSUPPORTED = 0.25
# An index whose logs spread less than this is flat to the eye.
_NEARLY_FLAT = 0.02


@dataclass(eq=False)
class Forecast:
    """One coverage. `outside` is the part of the user's complement that each part starts from."""

    coverage: Coverage
    outside: dict[str, np.ndarray]
    parts: dict[str, Part] = field(default_factory=dict)
    events: Events | None = None
    entering: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.entering = np.zeros(self.coverage.size)

    def variance(self, name: str) -> np.ndarray:
        """Of a part's next log rate, apart from any error that severity takes from frequency."""
        part = self.parts[name]
        assert self.events is not None
        # Where the book has no footing, its covariates may mislead by a share of their effect.
        unsupported = np.where(self.coverage.exposure > 0, self.entering, 1)
        effect = np.var(part.design.matrix @ part.coefficients[0])
        level = part.level.variance + part.borrowed_variance + _UNSUPPORTED * unsupported * effect
        return level + part.movement.variance + self.events.variance(name)

    @property
    def carried(self) -> tuple[float, np.ndarray | float]:
        """How far severity follows an error in frequency's level, and that error's variance."""
        if "severity" not in self.parts:
            return 0.0, 0.0
        frequency = self.parts["frequency"]
        slope = self.parts["severity"].loading("size_against_frequency")
        return slope, frequency.level.variance + frequency.borrowed_variance

    def lasting(self, name: str, *, own_claims: bool = True) -> np.ndarray:
        """A part's lasting rate, net of class mix."""
        part = self.parts[name]
        log_rate = part.level.mean if own_claims else part.level.others
        return np.exp(log_rate - part.effect("class_on_size")) * self.outside[name]


def estimate_of(forecast: Forecast, name: str) -> Estimate:
    """``estimate = lasting × drift × event_load``."""
    coverage, events = forecast.coverage, forecast.events
    if name not in forecast.parts or events is None:
        return Estimate.flat(coverage.cells(name), "No experience has any weight, so it is flat.")
    part, lasting = forecast.parts[name], forecast.lasting(name)
    level, movement = part.level, part.movement
    drift = part.drift(coverage.years.rated)
    net = lasting * drift * events.load[name]
    coefficients, errors = part.coefficients
    adjusted = part.rates.values * lasting * np.exp(-level.mean - level.weather_around)
    slope, carried = forecast.carried
    variance = forecast.variance(name) + (name == "severity") * slope**2 * carried
    workings = {
        "observed": coverage.cells(name).means,
        "adjusted": np.where(part.rates.weight > 0, adjusted, np.nan),
        "credibility": level.credibility,
        "spatial": forecast.lasting(name, own_claims=False),
        "spatial_weight": 1 - level.credibility,
        "lasting": lasting,
        "drift": drift,
        "event_load": events.load[name],
        "estimate": net,
        "field": np.log(net) - part.design.matrix @ coefficients,
        "log_sd": np.sqrt(variance),
    }
    excess = events.excess[name].sum(axis=1)
    total = coverage.amounts(name)
    workings["capped_share"] = ratio(excess, total, 0)
    if name == "frequency":
        workings["expected_claims"] = coverage.expected_claims
    estimate = Estimate(net, workings)
    if name == "frequency":
        whole = sum(map(forecast.variance, forecast.parts)) + ((1 + slope) ** 2 - 1) * carried
        drifting = sum(each.movement.variance for each in forecast.parts.values())
        estimate.shared = {"index_log_sd": np.sqrt(whole), "drift_log_sd": np.sqrt(drifting)}
    estimate.parameters = {
        "signal": level.signal,
        "rho": rho_of(part.field),
        **part.weights,
        "field_variance": level.field_variance,
        "own_variance": level.own_variance,
        "dispersion": level.dispersion,
        **movement.variances(),
        **{guide: part.loading(guide) for guide in part.guides},
        "capped_share": excess.sum() / total.sum(),
        "local_event_share": events.local_share[name],
    }
    estimate.record(part.design, coefficients, errors)
    if level.signal < _LITTLE_EVIDENCE:
        # Claim sizes often show none, and that alone leaves the index in no doubt.
        kind = Kind.EXPLANATION if name == "severity" else Kind.REMARK
        estimate.notes.add(_weak_evidence(coverage, net), kind)
    if not (level.converged and movement.converged):
        estimate.notes.add(
            "The fit did not converge. Try fewer covariates or another method.", Kind.NOT_CONVERGED
        )
    return estimate


def _weak_evidence(coverage: Coverage, net: np.ndarray) -> str:
    if np.sqrt(np.cov(np.log(net), aweights=coverage.exposure, ddof=0)) < _NEARLY_FLAT:
        return "The data holds no geographic signal beyond chance, so the index is nearly flat."
    return (
        "The data holds no geographic signal beyond chance, so the index mostly follows the other "
        "coverages, frequency or the complement."
    )


def with_intervals(index: Index, forecasts: list[Forecast]) -> Index:
    """Add ``index_low`` and ``index_high``, for the next period's level.

    What coverages borrow from each other is one error, and so is added before it is squared.
    """
    table = index.coverages

    def by_unit(column: str) -> np.ndarray:
        return np.nan_to_num(table[column].to_numpy()).reshape(len(index.units), -1)

    share = by_unit("weight") * by_unit("index")
    share /= share.sum(axis=1, keepdims=True)
    own, variance = by_unit("index_log_sd") ** 2, np.zeros(len(share))
    for name in PARTS:
        borrowed = np.zeros(share.shape)
        for number, forecast in enumerate(forecasts):
            if name in forecast.parts:
                reach = 1 + forecast.carried[0] if name == "frequency" else 1
                borrowed[:, number] = reach**2 * forecast.parts[name].borrowed_variance
        own -= borrowed
        variance += (share * np.sqrt(borrowed)).sum(axis=1) ** 2
    variance += (share**2 * np.maximum(own, 0)).sum(axis=1)

    margin, units = np.exp(REACH * np.sqrt(variance)), index.units.copy()
    after = units.columns.get_loc("observed_index") + 1
    units.insert(after, "index_low", units["index"] / margin)
    units.insert(after + 1, "index_high", units["index"] * margin)
    return replace(index, units=units)
