"""What a formula can name: the units' columns, and densities worked out from the study."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoterr.core.arrays import ratio
from geoterr.core.ids import find_label
from geoterr.core.schema import DENSITY_COLUMN, FACTORS
from geoterr.core.series import unit_numbers
from geoterr.errors import InputError, suggestion
from geoterr.geography.area import AREA_COLUMN, has_polygons, land_area
from geoterr.geography.features import Ring
from geoterr.geography.sphere import miles_of, unit_vectors
from geoterr.indices.coverage import Coverage
from geoterr.indices.presets import PRESETS, expand_preset
from geoterr.models.formula import Design, design_matrix, parse
from geoterr.study.study import Study

Formulas = str | Mapping[str, str] | None

_DERIVED = (
    "exposure", "exposure_density", "exposure_density_10", "exposure_per_road_mile", "unit_density",
    "unit_density_10", "population_density", "population_density_10",
)  # fmt: skip


def check_formulas(formulas: Formulas) -> None:
    """Refuse a formula that cannot be read, before any data is."""
    for formula in formulas.values() if isinstance(formulas, Mapping) else [formulas]:
        if formula is not None:
            parse(expand_preset(formula))


def formula_for(coverage: Coverage, *candidates: Formulas) -> str | None:
    formula = for_coverage(coverage, *candidates)
    return None if formula is None else expand_preset(formula)


def for_coverage(coverage: Coverage, *candidates: Formulas) -> str | None:
    """The first of `candidates` that applies to the coverage."""
    for formulas in candidates:
        if isinstance(formulas, Mapping):
            by_coverage = {
                find_label(name, coverage.study.coverages, "coverage"): text
                for name, text in formulas.items()
            }
            formulas = by_coverage.get(coverage.name)
        if formulas is not None:
            return formulas
    return None


def describe_formulas(formulas: Formulas, default: str, for_severity: Formulas = None) -> str:
    if for_severity is not None:
        severity = describe_formulas(for_severity, "the same")
        return f"{describe_formulas(formulas, default)} (for severity, {severity})"
    if isinstance(formulas, Mapping):
        return "; ".join(
            [*(f"{text} for {name}" for name, text in formulas.items()), f"otherwise {default}"]
        )
    if formulas is None:
        return default
    return "a constant" if formulas.strip() == "1" else formulas


class Covariates:
    """Builds a study's design matrices, working out each density once."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._derived: dict[str, np.ndarray] = {}

    @cached_property
    def points(self) -> np.ndarray:
        return unit_vectors(self._study.centers.to_numpy())

    def design(self, formula: str, coverage: Coverage, used: np.ndarray) -> Design:
        """With NaN where a covariate is missing."""
        return design_matrix(formula, lambda name: self._column(name, coverage), used)

    def filled_design(
        self, formula: str, coverage: Coverage, used: np.ndarray, *, by_default: bool = False
    ) -> Design:
        """With a usable value for every unit, and only the columns that `used` can estimate.

        How a method's default formula treats empty units is part of the method, and needs no note.
        """
        ids = self._study.units.index
        design = self.design(formula, coverage, used)
        if not design.complete.all():
            design = design.filled(self.points, ids)
        design = design.estimable(used).held_to_range(used, ids)
        return replace(design, notes=()) if by_default else design

    def _column(self, name: str, coverage: Coverage) -> pd.Series:
        units = self._study.units
        factors = [factor for factor in FACTORS if factor in self._study.experience.columns]
        if name in factors:
            return pd.Series(coverage.factor(name), units.index, name=name)
        if name in units.columns and name != units.geometry.name:
            return units[name]
        if name not in self._derived:
            self._derived[name] = self._derive(name, [*units.columns.drop("geometry"), *factors])
        return pd.Series(self._derived[name], units.index, name=name)

    def _derive(self, name: str, columns: list[str]) -> np.ndarray:
        exposure = self._study.exposure.to_numpy(dtype=float)
        if name == "exposure":
            return exposure
        if name == "exposure_per_road_mile":
            density = ratio(exposure, unit_numbers(self._study.units, "road_miles"))
        elif ring := re.fullmatch(r"exposure_density(?:_(\d{1,4}))?", name):
            density = Ring(int(ring[1] or 0)).ratio(self.points, exposure, self._area)
        elif ring := re.fullmatch(r"(unit|population)_density(?:_(\d{1,4}))?", name):
            amounts = np.ones(len(exposure))
            if ring[1] == "population":
                amounts = unit_numbers(self._study.units, "population")
            density = Ring(int(ring[2] or 0)).ratio(self.points, amounts, self._area)
        else:
            raise self._unknown(name, columns)
        # Where the book has no cars, that says nothing about how busy the roads are.
        return np.where(density > 0, density, np.nan)

    @staticmethod
    def _unknown(name: str, columns: list[str]) -> InputError:
        from_features = DENSITY_COLUMN.fullmatch(name) or name in " ".join(PRESETS.values())
        hint = " density_features (--features) adds the ring densities." if from_features else ""
        return InputError(
            f"The formula names {name!r}, which is not a column of the units. "
            f"{suggestion(name, [*columns, *_DERIVED])}{hint}"
        )

    @cached_property
    def _area(self) -> np.ndarray:
        units = self._study.units
        if has_polygons(units) or AREA_COLUMN in units.columns:
            return land_area(units).to_numpy()
        # A bare point stands for a square as wide as the mean gap to its nearest few.
        spots = np.unique(self.points, axis=0)
        if len(spots) == 1:
            return np.ones(len(units))
        chords, _ = KDTree(spots).query(self.points, range(1, min(5, len(spots)) + 1))
        return (miles_of(chords).sum(axis=1) / (chords.shape[1] - 1)) ** 2
