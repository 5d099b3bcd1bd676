"""The default method: covariates and a spatial field, fitted to the claims themselves."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from geoterr.credibility.cells import Cells, ratio
from geoterr.credibility.variances import severity_variance
from geoterr.errors import counted
from geoterr.indices import noise
from geoterr.indices.combining import combine, estimate_all
from geoterr.indices.covariates import (
    Covariates,
    Formulas,
    check_formulas,
    describe_formulas,
    formula_for,
)
from geoterr.indices.coverage import Coverage, Estimate, coverages_of
from geoterr.indices.result import Index
from geoterr.models.field import ConditionalField
from geoterr.models.formula import Design
from geoterr.models.smoothing import Rates, Smoothed, smooth
from geoterr.study import Study

import os
_DEFAULT_FORMULA = os.environ.get("F", "log(exposure_density) + log(exposure_density_3) + log(exposure_density_10)")
_LEAST_SEVERITY_VARIANCE = 0.01


@dataclass(frozen=True)
class Spatial:
    name: ClassVar[str] = "Spatial"

    formula: Formulas = None
    _: KW_ONLY
    severity_formula: Formulas = None

    def __post_init__(self) -> None:
        check_formulas(self.formula)
        check_formulas(self.severity_formula)

    def describe(self) -> str:
        """The method in plain words."""
        default = "the log of exposure density in the unit and within 3 and 10 miles"
        terms = describe_formulas(self.formula, default)
        if self.severity_formula is not None:
            terms += f" (for severity, {describe_formulas(self.severity_formula, '')})"
        return (
            f"Claim frequency and average claim cost are each explained by {terms}, and by a "
            "smooth pattern in which adjoining units resemble each other. A unit with many claims "
            "keeps close to its own experience; one with few leans on its neighbours. The data "
            "sets the strength of the smoothing. Class mix is removed, very large losses are "
            "capped and spread over all units, and the coverages are combined by their share of "
            "expected cost."
        )

    def fit(self, study: Study) -> Index:
        """The index of every unit in `study`."""
        coverages = coverages_of(study)
        return combine(self, coverages, estimate_all(coverages, _Fit(self, study).estimate))


class _Fit:
    """What the coverages of one fit share."""

    def __init__(self, method: Spatial, study: Study) -> None:
        self.method = method
        self.covariates = Covariates(study)
        self.field = ConditionalField(study.contiguity.matrix)

    def estimate(self, coverage: Coverage, part: str) -> Estimate:
        cells = coverage.cells(part)
        design, by_default = self._design(coverage, part)
        used = cells.totals > 0
        center = np.average(design.matrix[used], axis=0, weights=cells.totals[used])
        scale = design.matrix[used].std(axis=0)
        center[0], scale[0] = 0, 1
        standardized = (design.matrix - center) / scale
        shrink = by_default & (np.arange(len(scale)) > 0) & (os.environ.get("SHRINK", "1") == "1")

        def smoother(rates: Rates, start: Smoothed | None) -> Smoothed:
            return smooth(self.field, standardized, rates, coverage.exposure, shrink=shrink, start=start)

        fit, rates, dispersion, notes = (_frequency if part == "frequency" else _severity)(cells, smoother)
        net = np.exp(fit.mean + float(os.environ.get("HALF", 0)) * fit.variance)
        if not fit.has_signal and os.environ.get("FLAT", "1") == "1":
            net = net * 0 + 1
        if os.environ.get("V"): print(coverage.name, part, fit.point.round(2), fit.coefficients.round(3), np.mean(dispersion), fit.has_signal, fit.converged, notes)
        return Estimate(net, {"credibility": fit.credibility}, log_variance=fit.relative_variance)

    def _design(self, coverage: Coverage, part: str) -> tuple[Design, bool]:
        own = self.method.severity_formula if part == "severity" else None
        formula = formula_for(coverage, own, self.method.formula)
        used = coverage.cells(part).totals > 0
        design = self.covariates.filled_design(formula or _DEFAULT_FORMULA, coverage, used)
        if formula is None:
            seen = design.matrix[used]
            design = Design(np.clip(design.matrix, seen.min(axis=0), seen.max(axis=0)), design.names)
        return design, formula is None


def _frequency(cells, smoother):
    expected = cells.by_unit(cells.weight * cells.level)
    observed = ratio(cells.by_unit(cells.weight * cells.level * cells.value), expected, 0)
    dispersion = noise.count_dispersion(cells)
    rates = Rates(observed, expected / dispersion, 1)
    fit = smoother(rates, None)
    if not cells.repeats.any():
        factor, error = noise.dispersion_from_neighbors(rates, fit)
        if os.environ.get("V"): print("factor", factor, error)
        if factor > 1 + 2 * error:
            dispersion = dispersion * factor
            rates = replace(rates, weight=expected / dispersion)
            fit = smoother(rates, fit)
    return fit, rates, dispersion, []


def _severity(cells, smoother):
    def rates_of(capped, variance):
        return Rates(np.nan_to_num(capped.means), capped.totals / variance, 2)

    capped = noise.first_caps(cells)
    variance = max(severity_variance(capped).value, _LEAST_SEVERITY_VARIANCE)
    fit = smoother(rates_of(capped, variance), None)
    capped = noise.local_caps(cells, capped, fit, variance)
    found = severity_variance(capped)
    if found.note:
        factor, error = noise.dispersion_from_neighbors(rates_of(capped, variance), fit)
        if os.environ.get("V"): print("factor", factor, error, variance)
        variance *= max(factor, 0.25)
    else:
        variance = found.value
    variance = max(variance, _LEAST_SEVERITY_VARIANCE)
    rates = rates_of(capped, variance)
    lost = 1 - (capped.weight * capped.value) @ capped.level / ((cells.weight * cells.value) @ cells.level)
    return smoother(rates, fit), rates, variance, [lost]
