"""Expected claims and losses for policy rows that may be new."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import encode, find_label, match_ids
from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods, year_or_label
from geoterr.core.schema import PARTS, working_column
from geoterr.errors import InputError, counted, listing
from geoterr.indices.index import Index
from geoterr.inputs.experience.rules import COORDINATES, RowLog, Rows
from geoterr.inputs.policies import dates
from geoterr.inputs.policies.columns import DERIVED
from geoterr.inputs.policies.earning import TERM, Terms, check_dates, require_an_end
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.policies.rows import PolicySettings
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import find_column, find_id, find_roles
from geoterr.inputs.tables.load import Table, load_table
from geoterr.joint.classes import CoverageClasses
from geoterr.joint.variables import numbers_in, typed_column


@dataclass(frozen=True, eq=False)
class Predictor:
    """`headers` and `settings` say how policies were read, and `homes` where each id went."""

    index: Index
    classes: Mapping[str, CoverageClasses]
    headers: Mapping[str, str]
    settings: PolicySettings
    homes: Mapping[str, str]
    #: Whether exposure was earned from dates.
    earning: bool
    _known_levels: dict[tuple, pd.Series] = field(default_factory=dict)

    def predict(self, policies: Any, parts: tuple[str, ...], as_of: object) -> pd.Series:
        policies = as_frame(policies)
        table = load_table(policies, decimal=self.settings.decimal, called="The policy table")
        table.cells = table.cells.rename_axis("row")
        notes, found = table.notes, self._roles(table)
        unit = self._units(policies, table, found)
        coverage, pieces = self._coverages(table, found), self._pieces(table, found, as_of)
        expected = np.zeros(len(coverage))
        for name in pd.unique(coverage):
            rows, classes = coverage == name, self.classes[name]
            frame = _variables(replace(table, cells=table.cells[rows]), classes, parts)
            if (name, parts) not in self._known_levels:
                self._known_levels[name, parts] = self._levels(name, parts)
            levels = self._known_levels[name, parts]
            level = levels.reindex(pieces["period"]).fillna(levels[""]).to_numpy()
            expected[rows] = np.bincount(pieces["row"], pieces["exposure"] * level, len(rows))[rows]
            for part in parts:
                geography = np.append(self._geography(name, part), 1.0)
                expected[rows] *= classes.relativities(part, frame) * geography[unit[rows]]
        notes.warn("The predictions")
        index = policies.index if isinstance(policies, pd.DataFrame) else table.cells.index
        return pd.Series(expected, index, name="losses" if "severity" in parts else "claims")

    def _roles(self, table: Table) -> dict[str, str]:
        """Each role's column: the one that was fitted, or else one with a usual name."""
        variables = next(iter(self.classes.values())).policies.variables
        taken = {c for c in table.cells if c in variables}
        columns = [column for column in table.cells if column not in taken]
        wanted = ["exposure", "coverage", "period", *COORDINATES, *(TERM if self.earning else [])]
        roles = [role for role in wanted if role in self.headers]
        roles += ["period"] * (self.earning and "period" not in roles)
        named = {role: self.headers[role] for role in roles if self.headers.get(role) in columns}
        return find_roles(columns, roles, named, table.name)

    def _units(self, policies: Any, table: Table, found: Mapping[str, str]) -> np.ndarray:
        """Each row's position among the study's units, or −1."""
        study, polygons = self.index.study, self.settings.polygons
        if polygons is None:
            header = find_id(table.cells.columns, self.headers["unit"], table.name, table.notes)
            codes, labels = encode(table.cells[header])
        else:
            if isinstance(policies, gpd.GeoDataFrame) and policies.crs is not None:
                polygons = Polygons(study.units, policies.crs)
            placed = polygons.place(*_coordinates(policies, table, found))
            codes, labels = encode(pd.Series(placed))
        homes = {**study.crosswalk, **{unit: unit for unit in study.units.index}, **self.homes}
        matched = match_ids(labels, study.units.index) | match_ids(labels, homes)
        positions = study.units.index.get_indexer([homes.get(matched.get(x)) for x in labels])
        if strays := int(np.sum(positions[codes] < 0)):
            unknown = [label or "none" for label in labels[positions < 0]]
            table.notes.add(
                f"The average index, 1, was used for {counted(strays, 'row')} in no unit of the "
                f"study ({listing(unknown) if polygons is None else 'outside the polygons'})."
            )
        return positions[codes]

    def _coverages(self, table: Table, found: Mapping[str, str]) -> np.ndarray:
        coverages = self.index.study.coverages
        if "coverage" in found and coverages != ("all",):
            codes, labels = encode(table.cells[found["coverage"]])
            return np.array([find_label(x, coverages, "coverage") for x in labels], object)[codes]
        if len(coverages) > 1:
            raise InputError(
                f"{table.name} needs the column {self.headers['coverage']!r}, to choose among "
                f"{listing(coverages)}."
            )
        return np.full(len(table.cells), coverages[0], dtype=object)

    def _pieces(self, table: Table, found: Mapping[str, str], as_of: object) -> pd.DataFrame:
        """Each ``row``'s ``exposure`` in each ``period`` that it covers."""
        given = table.cells[found["period"]] if "period" in found else None
        if not found.keys() >= set(TERM[:2]):
            if as_of is not None:
                raise InputError("as_of needs dates of terms, both in the fit and in the policies.")
            rows = np.arange(len(table.cells))
            periods = "" if given is None else self._periods(given, table.notes)
            exposure = self._exposure(table, found)
            return pd.DataFrame({"row": rows, "period": periods, "exposure": exposure})
        has_exposure = "exposure" in found and self.headers["exposure"] != DERIVED["exposure"]
        terms = self._terms(table, found, as_of, has_exposure)
        pieces = terms.by_year()
        cars = terms.cars(self._exposure(table, found) if has_exposure else terms.length())
        pieces["exposure"] = cars[pieces["row"]] * pieces["time"]
        if self.settings.folds is None and "period" not in self.settings.named:
            return pieces.assign(period=self._periods(pieces["year"], table.notes))
        periods = "" if given is None else self._periods(given, table.notes)[pieces["row"]]
        return pieces.assign(period=periods)

    def _terms(
        self, table: Table, found: Mapping[str, str], as_of: object, has_exposure: bool
    ) -> Terms:
        fitted, headers = self.settings.calendar, {r: found[r] for r in TERM if r in found}
        assert fitted is not None
        values = table.cells[list(headers.values())].set_axis(list(headers), axis=1)
        shown = dates.order_shown(table.cells[header] for header in headers.values())
        dayfirst = dates.is_dayfirst(shown, table.name, fitted.dayfirst)
        last_day = np.inf if as_of is None else dates.day_of_setting(as_of, dayfirst)
        calendar = replace(fitted, as_of=last_day, dayfirst=dayfirst)
        rows, terms = Rows(values, table.name, headers, RowLog()), Terms.of(values, calendar)
        check_dates(rows, calendar, has_exposure)
        require_an_end(rows, terms)
        if as_of is None and (terms.end > fitted.as_of + 1).any():
            table.notes.add(
                "Each term was predicted to its end. For the part that was fitted, give "
                f"as_of={dates.written(fitted.as_of)!r}."
            )
        return terms

    def _periods(self, given: pd.Series, notes: Notes) -> np.ndarray:
        """Each period's name, or ``""`` if it is not one of the study's."""
        study = self.index.study
        codes, labels = encode(given)
        names = name_periods([year_or_label(label) for label in labels])[0]
        matched = match_ids(names, study.periods)
        if len(study.periods) > 1 and (new := [n or "blank" for n in names if n not in matched]):
            level = "latest period's level, with no trend" if study.dated else "average level"
            notes.add(f"Period {listing(sorted(set(new)))} was not fitted, and has the {level}.")
        return np.array([matched.get(name, "") for name in names], dtype=object)[codes]

    def _exposure(self, table: Table, found: Mapping[str, str]) -> np.ndarray:
        if "exposure" not in found:
            table.notes.add(
                "There is no exposure column, so each row was taken as an exposure of 1."
            )
            return np.ones(len(table.cells))
        exposure = table.numbers([found["exposure"]])[found["exposure"]]
        if blank := int(exposure.isna().sum()):
            table.notes.add(f"There is no prediction for {counted(blank, 'row')} with no exposure.")
        return exposure.to_numpy()

    def _geography(self, coverage: str, part: str) -> np.ndarray:
        rows = self.index.coverages
        return rows[working_column(part, "index")][rows["coverage"] == coverage].to_numpy()

    def _levels(self, coverage: str, parts: tuple[str, ...]) -> pd.Series:
        """The rate that balances each period, and under ``""`` the one for any other."""
        study, classes = self.index.study, self.classes[coverage]
        policies = classes.policies
        rated = policies.exposure
        for part in parts:
            geography = self._geography(coverage, part)[policies.unit[policies.cell]]
            rated = rated * classes.relativities(part, policies.frame) * geography
        actual = policies.cells["losses" if parts == PARTS else "claims"]
        sums = pd.DataFrame({"actual": actual, "rated": policies.by_cell(rated)})
        sums = sums.groupby(policies.cells["period"]).sum()
        latest = [period for period in study.periods if period in sums.index][-1]
        sums.loc[""] = sums.loc[latest] if study.dated else sums.sum()
        return sums["actual"] / sums["rated"]


def _coordinates(policies: Any, table: Table, found: Mapping[str, str]) -> list[np.ndarray]:
    if isinstance(policies, gpd.GeoDataFrame) and policies.crs is not None:
        points = policies.geometry.representative_point()
        return [points.x.to_numpy(), points.y.to_numpy()]
    if not all(role in found for role in COORDINATES):
        raise InputError(f"{table.name} needs longitude and latitude, as the fitted policies had.")
    return [
        values.to_numpy() for values in table.numbers(map(found.__getitem__, COORDINATES)).values()
    ]


def _variables(table: Table, classes: CoverageClasses, parts: tuple[str, ...]) -> pd.DataFrame:
    columns = {}
    for name in classes.columns(parts):
        variable, header = (
            classes.policies.variables[name],
            find_column(table.cells, name, table.name),
        )
        if variable.is_category:
            given = typed_column(table, header, as_category=True)
        else:
            given = numbers_in(table, header)
        columns[name] = variable.conform(given, table.notes).array
    return pd.DataFrame(columns, table.cells.index)
