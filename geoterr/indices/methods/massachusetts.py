"""The Massachusetts town index (Conger, 1987, Appendix A)."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.series import unit_regions
from geoterr.core.settings import require_amount
from geoterr.credibility.cells import blend
from geoterr.credibility.conger import (
    blend_layers,
    fit_constants,
    frequency_credibility,
    model_variance,
)
from geoterr.credibility.variances import frequency_variance, severity_variance
from geoterr.errors import InputError, counted, listing, require_choice
from geoterr.indices.combining import COMBINING, balance, combine, estimate_all
from geoterr.indices.covariates import (
    Covariates,
    Formulas,
    check_formulas,
    describe_formulas,
    formula_for,
)
from geoterr.indices.coverage import LOWEST_INDEX, Coverage, Estimate, coverages_of
from geoterr.indices.index import Index
from geoterr.indices.methods.linear import (
    MODELS,
    SpatialModel,
    describe_model,
    raise_to_floor,
    record_regression,
)
from geoterr.indices.outside import (
    check_complements,
    describe_replacement,
    has_complement,
    outside_relativities,
)
from geoterr.indices.years import PeriodWeights, check_weights, describe_weights
from geoterr.models.regression import weighted_least_squares
from geoterr.study.study import Study

_DEFAULT_FORMULA = "sqrt(exposure_density)"
# The paper's weights favour units that happened to be low, which ruins σ² in a thin book.
_THIN_SHARE = 0.05
_CLAIMS_TO_SET_A_WEIGHT = 30


@dataclass(frozen=True)
class Massachusetts:
    """Conger's town index: empirical Bayes frequency and two-layer severity (Appendix A).

    Frequency is weighed against a regression by Exhibit A2, severity against the county and the
    state by Exhibits A3 and A4, and the coverages are combined by section A4.

    Parameters
    ----------
    formula : str or dict, optional
        The frequency regression's terms, or a dict of them by coverage. By default the square
        root of exposure per square mile. Where the experience has a ``class_factor``, it is
        always a term. The paper's is ``"I(exposure_per_road_mile * (1 - boston)) + boston"``.
    county : str, optional
        The column that groups units for severity. Without it there is one layer.
    model : str
        ``"wls"``, the paper's regression; ``"lag"``, ``"error"`` or ``"car"``, exposure-aware
        spatial models; or spreg's ``"ML_Lag"``, ``"ML_Error"``, ``"GM_Lag"`` or ``"GM_Error"``.
        ``"spreg_lag"`` and ``"spreg_error"`` take ML while memory allows and GMM beyond.
    k_limits : (float, float)
        The least and greatest severity credibility constants, in claims.
    complement, severity_complement : str or dict, optional
        A column of outside relativities, or a dict of them by coverage, that takes the place of
        the regression and the county.
        One for loss cost is the complement of frequency, and leaves severity's at 1.
    period_weights : dict or list, optional
        What each period's experience is multiplied by. The highest weight counts as 1.

    Notes
    -----
    Where the paper is silent:

    - A class factor, if given, is always a term, since the estimate is divided by it.
    - In a unit with no claims, a first model value stands for Y in its H, and it adds nothing to
      τ².
    - If over 5% of units have no claims, a first model value stands for Y in every unit with fewer
      than 30 claims: the paper's weights favour units that happened to be low.
    - With one period, τ² is the Poisson value, 1 / overall frequency. The variance of a claim comes
      from the spread of single claims if given, or else from how units' deviations grow as their
      claims get fewer.
    - A model value below 0.1 is raised to 0.1, with a warning.
    - A unit with a blank county is a county of its own.
    - A county with one unit, or none seen twice, takes the pooled variance and the largest k.

    Y is a unit's relative frequency, H its exposure over Y, and τ² the variance of Y between
    periods for each unit of H.

    **Spatial models in place of the regression**

    A spatial model's value for a unit is its prediction from the other units, so the unit's claims
    are not counted twice; they reach it only through the few parameters that all units share.
    `Mixed` takes its R², and `Massachusetts` its σ², from those predictions.

    - ``"wls"``: weighted least squares, as in the papers.
    - ``"error"``, ``"lag"``, ``"car"``: maximum likelihood on the sparse engine, with each unit's
      own sampling variance. With those variances near 0, the first two give spreg's estimates.
    - ``"ML_Error"``, ``"ML_Lag"``: spreg's, up to 6,000 units, as they need about 50 n² bytes.
    - ``"GM_Error"``, ``"GM_Lag"``: spreg's, at any size.
    - ``"spreg_error"``, ``"spreg_lag"``: ML up to that limit, and GMM beyond.

    spreg takes no weights and needs a covariate. A spatial coefficient beyond ±0.99 is refused;
    ``GM_Lag`` often gives one when the covariates are weak.

    Examples
    --------
    >>> import geoterr as gt
    >>> study = gt.Study(*gt.example())
    >>> index = gt.Massachusetts("exposure_per_road_mile + boston", county="county").fit(study)
    >>> len(index.units)
    539
    """

    name: ClassVar[str] = "Massachusetts"

    formula: Formulas = None
    _: KW_ONLY
    county: str | None = None
    model: str = "wls"
    k_limits: tuple[float, float] = (100, 2500)
    complement: Formulas = None
    severity_complement: Formulas = None
    period_weights: PeriodWeights = None

    def __post_init__(self) -> None:
        check_complements(self)
        object.__setattr__(self, "period_weights", check_weights(self.period_weights))
        check_formulas(self.formula)
        require_choice("model", self.model, MODELS)
        if not isinstance(self.county, str | None):
            raise InputError(f"county is the name of a column, not {self.county!r:.60}.")
        if not isinstance(self.k_limits, tuple | list) or len(self.k_limits) != 2:
            raise InputError(f"k_limits is a pair such as (100, 2500), not {self.k_limits!r}.")
        require_amount("The lower of k_limits", self.k_limits[0], above=0)
        require_amount("The upper of k_limits", self.k_limits[1], above=self.k_limits[0] - 1e-9)
        object.__setattr__(self, "k_limits", tuple(self.k_limits))

    def describe(self) -> str:
        """The method in plain words."""
        terms = describe_formulas(self.formula, "the square root of exposure per square mile")
        layers = f"its {self.county}'s, and that against " if self.county else ""
        return (
            f"Each unit's claim frequency is weighed against a {describe_model(self.model)} on "
            f"{terms}. Where there are losses, its average claim cost is weighed against "
            f"{layers}the overall average. The data itself sets how much weight each gets "
            f"(empirical Bayes credibility), following Conger (1987), Appendix A. "
            f"{describe_replacement(self)}{COMBINING}{describe_weights(self.period_weights)}"
        )

    def fit(self, study: Study) -> Index:
        """The index of every unit in `study`."""
        coverages = coverages_of(study, self.period_weights)
        covariates, spatial = Covariates(study), SpatialModel(study, self.model)
        counties = self._counties(study)

        def estimator(coverage: Coverage, part: str) -> Estimate:
            if has_complement(coverage, self, part):
                return _against_outside(coverage, part, outside_relativities(coverage, self)[part])
            if part == "frequency":
                return self._frequency(coverage, covariates, spatial)
            return self._severity(coverage, counties)

        return combine(self, coverages, estimate_all(coverages, estimator))

    def _counties(self, study: Study) -> pd.Series:
        if self.county is None:
            return pd.Series("all", study.units.index)
        return unit_regions(study.units, self.county)

    def _frequency(
        self, coverage: Coverage, covariates: Covariates, spatial: SpatialModel
    ) -> Estimate:
        cells = coverage.gross_frequency
        observed, exposure = cells.means, cells.totals
        given = formula_for(coverage, self.formula)
        formula = given or _DEFAULT_FORMULA
        if "class_factor" in coverage.study.experience.columns:
            formula = f"{formula} + class_factor"
        design = covariates.filled_design(formula, coverage, exposure > 0, by_default=given is None)
        tau = frequency_variance(cells)
        notes = Notes(tau.notes)

        # A unit with no claims would have infinite weight, so a model value sets its variance.
        rough = weighted_least_squares(design.matrix, observed, exposure).predicted
        rough = np.maximum(rough, LOWEST_INDEX)
        if self.model == "wls":
            trusted = observed > 0
            if np.mean(observed[exposure > 0] == 0) > _THIN_SHARE:
                trusted = coverage.weighted_claims >= _CLAIMS_TO_SET_A_WEIGHT
                notes.add(
                    "Many units have no claims, so the regression weights of all with fewer than "
                    f"{_CLAIMS_TO_SET_A_WEIGHT} come from the model and not from their own rate."
                )
            precision = exposure / np.where(trusted, observed, rough) / tau.value
            first = weighted_least_squares(design.matrix, observed, precision)
            sigma_squared = model_variance(observed - first.predicted, precision, design.matrix)
            weight = precision / (1 + precision * sigma_squared)
            regression = weighted_least_squares(design.matrix, observed, weight)
        else:
            weight = exposure / rough / tau.value
            regression = spatial.fit(design, observed, weight)
            sigma_squared = model_variance(
                observed - regression.predicted, weight, design.matrix[:, :0]
            )

        unbalanced = raise_to_floor(regression.predicted, "model value", coverage.study, notes)
        model = unbalanced / balance(unbalanced, exposure)
        credibility = frequency_credibility(exposure, model, tau.value, sigma_squared)
        blended = blend(credibility, observed, model)
        if sigma_squared == 0:
            notes.add(
                "Units differ from the model by no more than chance, so all credibility is 0."
            )
        estimate = Estimate(
            blended / coverage.factor("class_factor"),
            {
                "observed": observed,
                "regression_precision": weight,
                "model": model,
                "credibility": credibility,
                "model_weight": 1 - credibility,
                "estimate": blended,
            },
            notes=notes,
        )
        record_regression(estimate, design, regression, coverage.study)
        estimate.parameters |= {
            "model_balance": balance(unbalanced, exposure),
            "tau_squared": tau.value,
            "sigma_squared": sigma_squared,
        }
        return estimate

    def _severity(self, coverage: Coverage, counties: pd.Series) -> Estimate:
        cells = coverage.severity
        variance = severity_variance(cells)
        notes = Notes(variance.notes)
        if len(blank := counties.index[counties.isna()]):
            notes.add(
                f"No {self.county!r} for {counted(len(blank), 'unit')} ({listing(blank)}): each "
                "is treated as a county of its own."
            )
        county, names = pd.factorize(counties, sort=True)
        county[county < 0] = len(names) + np.arange(len(blank))
        constants = fit_constants(cells, county, variance.value, self.k_limits)
        layers = blend_layers(cells.totals, cells.means, county, constants.county_k, constants.k)

        rest = 1 - layers.unit_credibility
        workings = {
            "observed": cells.means,
            "k": constants.county_k[county],
            "credibility": layers.unit_credibility,
        }
        parameters = {"s_squared": variance.value, "state_mean": layers.state_mean}
        if self.county is None:
            parameters["k"] = constants.county_k[0]
        else:
            county_credibility = layers.county_credibility[county]
            workings |= {
                "county": layers.county_mean[county],
                "county_credibility": county_credibility,
                "county_estimate": layers.county_estimate[county],
                "county_weight": rest * county_credibility,
            }
            rest = rest * (1 - county_credibility)
            parameters |= {"between_counties": constants.between_counties, "k": constants.k}
            for number, name in enumerate(names):
                parameters[f"s_squared[{name}]"] = constants.county_s_squared[number]
                parameters[f"k[{name}]"] = constants.county_k[number]
        workings |= {
            "state": np.full(cells.size, layers.state_mean),
            "state_weight": rest,
            "estimate": layers.estimate,
        }
        return Estimate(layers.estimate, workings, parameters=parameters, notes=notes)


def _against_outside(coverage: Coverage, part: str, outside: np.ndarray) -> Estimate:
    """Exhibit A2's credibility, with given relativities where its regression stands."""
    cells = coverage.cells(part)
    noise = frequency_variance(cells) if part == "frequency" else severity_variance(cells)
    precision = cells.totals / outside ** (1 if part == "frequency" else 2) / max(noise.value, 1e-9)
    sigma_squared = model_variance(cells.means - outside, precision, np.empty((cells.size, 0)))
    credibility = sigma_squared * precision / (1 + sigma_squared * precision)
    estimate = Estimate.blended(cells.means, credibility, "outside", outside)
    estimate.parameters = {"tau_squared": noise.value, "sigma_squared": sigma_squared}
    estimate.notes.extend(noise.notes)
    return estimate
