"""Two indices with no geography, which any method worth using should beat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoterr.core.arrays import ratio
from geoterr.credibility.cells import blend
from geoterr.credibility.conger import model_variance
from geoterr.credibility.variances import frequency_variance, severity_variance
from geoterr.indices.combining import combine, estimate_all
from geoterr.indices.coverage import Coverage, Estimate, coverages_of
from geoterr.indices.index import Index
from geoterr.study.study import Study


@dataclass(frozen=True)
class FlatRate:
    name: ClassVar[str] = "Flat rate"

    def describe(self) -> str:
        return "Every unit takes the overall rate."

    def fit(self, study: Study) -> Index:
        coverages = coverages_of(study)
        estimates = estimate_all(
            coverages, lambda coverage, part: Estimate.flat(coverage.cells(part))
        )
        return combine(self, coverages, estimates)


@dataclass(frozen=True)
class PlainCredibility:
    name: ClassVar[str] = "Plain credibility"

    def describe(self) -> str:
        return "Each unit is weighed against the overall rate, by Bühlmann-Straub credibility."

    def fit(self, study: Study) -> Index:
        coverages = coverages_of(study)
        return combine(self, coverages, estimate_all(coverages, _buhlmann_straub))


def _buhlmann_straub(coverage: Coverage, part: str) -> Estimate:
    cells = coverage.cells(part)
    variance = frequency_variance if part == "frequency" else severity_variance
    precision = cells.totals / max(variance(cells).value, 1e-9)
    between = model_variance(cells.means - 1, precision, np.ones((cells.size, 1)))
    credibility = between * precision / (1 + between * precision)
    overall = ratio(credibility @ np.nan_to_num(cells.means), credibility.sum(), 1)
    return Estimate(blend(credibility, cells.means, overall), {"credibility": credibility})
