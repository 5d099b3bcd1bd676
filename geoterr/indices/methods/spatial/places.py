"""The default covariates: how built up a place is, from the map and from the book's exposure.

The density of an insurer's own policies tells town from country only where it has its usual share
of the market. So that density is first explained by the place: the size and spacing of the units,
and their population if it is given. Where what is left falls far below the rest of the book's, the
insurer is probably just entering, and the density that the place implies is used instead.

Suppose that the book's log share varies by 0.4 between neighbourhoods. One with 2% of the usual
share is ten deviations low, and is taken to be new. One with half of it is under two, and is not.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from geoterr.indices.covariates import Covariates
from geoterr.indices.coverage import Coverage
from geoterr.models.formula import Design

_OF_BOOK = ("exposure_density", "exposure_density_3", "exposure_density_10")
_OF_UNITS = ("unit_density", "unit_density_10")
_OF_PEOPLE = ("population_density", "population_density_10")
# A share this many deviations below the usual one is as likely new as not.
_EVEN_ODDS = 4.0
# On a grid, or in a made-up book, a log density or share may vary only by rounding.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True, eq=False)
class Places:
    """The default `design`, and the probability that the book is only `entering` each unit."""

    design: Design
    entering: np.ndarray

    @classmethod
    def of(cls, covariates: Covariates, coverage: Coverage) -> "Places":
        study = coverage.study
        ids, exposure = study.units.index, study.exposure.to_numpy(dtype=float)

        def logs(names: tuple[str, ...]) -> Design:
            formula = " + ".join(f"log({name})" for name in names)
            return covariates.design(formula, coverage, exposure > 0)

        book = logs(_OF_BOOK)
        place = logs(_OF_UNITS + _OF_PEOPLE * _has_population(study.units))
        place = place.filled(covariates.points, ids)
        place = replace(place, matrix=_without_rounding(place.matrix))
        insured = book.complete
        root = np.sqrt(exposure[insured])[:, None]
        slopes = np.linalg.lstsq(place.matrix[insured] * root, book.matrix[insured] * root, 1e-8)[0]
        implied = place.matrix @ slopes
        share = book.matrix - implied

        adjacency, own = study.contiguity.matrix, np.where(insured, share[:, 1], 0)
        local = (own + adjacency @ own) / np.maximum(insured + adjacency @ (1.0 * insured), 1)
        local -= np.median(local[insured])
        spread = max(np.median(np.abs(local[insured])) / ndtri(0.75), _LEAST_SPREAD)
        entering = expit(((local / spread) ** 2 - _EVEN_ODDS**2) / 2) * (insured & (local < 0))

        kept = replace(book, matrix=share * (1 - entering)[:, None]).filled(covariates.points, ids)
        # One term for the place is enough. More of them cost a thin book more than they tell it.
        columns = [np.ones(len(ids)), (implied + kept.matrix)[:, 1:], place.matrix[:, -1]]
        return cls(Design(np.column_stack(columns), (*book.names, place.names[-1])), entering)

    def design_for(self, used: np.ndarray, ids: pd.Index) -> Design:
        """How a default formula treats empty units is part of the method, and needs no note."""
        return replace(self.design.estimable(used).held_to_range(used, ids), notes=())


def _without_rounding(matrix: np.ndarray) -> np.ndarray:
    """With any column that barely varies made constant."""
    return np.where(matrix.std(axis=0) < _LEAST_SPREAD, matrix.mean(axis=0), matrix)


def _has_population(units: pd.DataFrame) -> bool:
    """Whether the layer counts the people of most units."""
    if "population" not in units or not pd.api.types.is_numeric_dtype(units["population"]):
        return False
    people = units["population"].to_numpy(dtype=float, na_value=np.nan)
    return bool(np.mean(people > 0) > 0.5 and not (np.isinf(people) | (people < 0)).any())
