"""Expected claims and losses for policy rows that may be new."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import encode, find_label, match_ids
from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods, year_or_label
from geoterr.core.progress import progress
from geoterr.core.schema import PARTS, working_column
from geoterr.errors import InputError, listing
from geoterr.indices.index import Index
from geoterr.inputs.experience.rules import COORDINATES, RowLog, Rows
from geoterr.inputs.policies import dates
from geoterr.inputs.policies.blocks import policy_blocks
from geoterr.inputs.policies.columns import DERIVED
from geoterr.inputs.policies.dask import cluster_client, computed, is_dask_frame, merged
from geoterr.inputs.policies.earning import TERM, Terms, check_dates, require_an_end
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.tables import load
from geoterr.inputs.tables.folders import TableFile, list_files
from geoterr.inputs.tables.frames import as_frame, is_frame
from geoterr.inputs.tables.headers import find_column, find_id, find_roles
from geoterr.inputs.tables.table import Table, plain_frame
from geoterr.joint.classes import ClassPlan, CoverageClasses
from geoterr.joint.store import add_all
from geoterr.joint.variables import Remarks, numbers_in, require_no_dates
from geoterr.outputs.common.staging import check_destination
from geoterr.outputs.files.beside import write_beside

_CALLED = "The policy table"


@dataclass(frozen=True)
class Asked:
    """The `parts` to multiply, the last day, and the order of day and month in the whole table."""

    parts: tuple[str, ...]
    as_of: object
    dayfirst: bool | None = None

    @property
    def name(self) -> str:
        return "losses" if "severity" in self.parts else "claims"


@dataclass
class _Said:
    """What blocks of policies gave cause to say."""

    remarks: Remarks = field(default_factory=Remarks)
    notes: Notes = field(default_factory=Notes)

    def __add__(self, other: "_Said") -> "_Said":
        return _Said(self.remarks + other.remarks, Notes([*self.notes, *other.notes]))

    def warn(self) -> None:
        Notes([*self.notes, *self.remarks.notes()]).warn("The predictions")


def predict(predictor: "Predictor", policies: Any, asked: Asked, out: Path | None) -> Any:
    """A Series, lazy for a Dask frame; or with `out`, the number of rows written there."""
    if is_dask_frame(policies):
        if out is not None:
            raise InputError(
                "out= is for files and pandas frames. Assign the predictions to the Dask frame, "
                "and write it with to_parquet."
            )
        return _of_partitions(predictor, policies, asked)
    said, files = _Said(), []
    if is_frame(policies):
        policies = as_frame(policies)
        blocks = partial(_frame_blocks, policies, predictor.settings.decimal)
    else:
        files = list_files(policies, said.notes)
        blocks = partial(_file_blocks, files, predictor.settings.decimal)
    if out is not None:
        if out.suffix.lower() not in (".csv", ".parquet"):
            raise InputError(f"out must end in .csv or .parquet, and {out.name} does not.")
        check_destination(out.parent, [out.name], [file.path for file in files])

    with progress("Predicting") as bar:
        if predictor.earning:
            shown: list[dict[str, str]] = []
            for _ in blocks(lambda block: shown.append(predictor.order_shown(block))):
                bar.update(0)
            asked = predictor.with_order(asked, shown)

        def expected(block: Table) -> pd.DataFrame:
            bar.update(len(block.cells))
            return predictor.of_block(block, asked, said).to_frame()

        if out is not None:
            result = write_beside(_of_one_table(blocks(expected)), out)
        else:
            result = pd.concat([rows[asked.name] for _, rows in blocks(expected)])
            if isinstance(policies, pd.DataFrame):
                result.index = policies.index
            elif len(files) > 1:
                result.index = pd.RangeIndex(len(result))
    said.warn()
    return result


def _frame_blocks(
    frame: pd.DataFrame, decimal: str | None, compute: Callable[[Table], Any]
) -> Iterator[tuple[Table, Any]]:
    if frame.empty:
        raise InputError(
            f"{_CALLED} has no rows of data. Export it again, with its header and rows."
        )
    whole = plain_frame(frame)
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        whole = gpd.GeoDataFrame(whole, geometry=str(frame.active_geometry_name), crs=frame.crs)
    for start in range(0, len(whole), load.CHUNK_ROWS):
        block = Table(whole.iloc[start : start + load.CHUNK_ROWS], _CALLED, decimal=decimal)
        yield block, compute(block)


def _file_blocks(
    files: list[TableFile], decimal: str | None, compute: Callable[[Table], Any]
) -> Iterator[tuple[Table, Any]]:
    empty = True
    for file in files:
        for pair in policy_blocks(file, compute, decimal=decimal, shapes=None):
            empty = False
            yield pair
    if empty:
        raise InputError(
            f"{files[0].name} has no rows of data. It needs a header and rows below it."
        )


def _of_one_table(blocks: Iterable[tuple[Table, Any]]) -> Iterator[tuple[Table, Any]]:
    headers = None
    for block, rows in blocks:
        if (headers := headers or list(block.cells)) != list(block.cells):
            raise InputError(
                f"{block.name} has other columns than the first file, so they cannot be written as "
                "one table. Predict each by itself, or leave out out=."
            )
        yield block, rows


def _of_partitions(predictor: "Predictor", frame: Any, asked: Asked) -> Any:
    """The workers go through the rows once now, so that errors and warnings come here."""
    import dask

    shared, client = dask.delayed([predictor], traverse=False), cluster_client()
    with progress("Predicting") as bar:

        def total(function: Callable[..., Any], *arguments: Any) -> Any:
            tasks = [dask.delayed(function)(p, shared, *arguments) for p in frame.to_delayed()]
            return computed(merged(tasks, add_all), client, lambda: bar.update(0))

        if predictor.earning:
            asked = predictor.with_order(asked, total(_order_in_partition))
        total(_said_of_partition, dask.delayed(asked, traverse=False)).warn()
    of_partition = partial(_of_partition, predictor, asked)
    return frame.map_partitions(of_partition, meta=(asked.name, float))


def _partition_blocks(
    part: pd.DataFrame, predictor: "Predictor", compute: Callable[[Table], Any]
) -> list[Any]:
    if part.empty:
        return []
    return [each for _, each in _frame_blocks(as_frame(part), predictor.settings.decimal, compute)]


def _order_in_partition(part: pd.DataFrame, shared: list["Predictor"]) -> list[dict[str, str]]:
    return _partition_blocks(part, shared[0], shared[0].order_shown)


def _said_of_partition(part: pd.DataFrame, shared: list["Predictor"], asked: Asked) -> _Said:
    said = _Said()
    _of_partition(shared[0], asked, part, said)
    return said


def _of_partition(
    predictor: "Predictor", asked: Asked, part: pd.DataFrame, said: _Said | None = None
) -> pd.Series:
    compute = partial(predictor.of_block, asked=asked, said=said or _Said())
    values = np.concatenate([np.zeros(0), *_partition_blocks(part, predictor, compute)])
    return pd.Series(values, part.index, name=asked.name)


class Predictor:
    """Rates one block of policies at a time. It holds nothing of the book that was fitted.

    The `reader` says how that book was read, and `homes` where each of its ids went.
    """

    def __init__(
        self,
        index: Index,
        classes: Mapping[str, CoverageClasses],
        reader: PolicyReader,
        homes: Mapping[str, str],
    ) -> None:
        study = index.study
        self.headers = reader.headers
        self.settings = replace(reader.settings, claims=None, placed=None, repeats=None)
        #: Whether exposure was earned from dates.
        self.earning = reader.earning
        self._ids, self._coverage_names = study.units.index, study.coverages
        self._shapes = None if self.settings.polygons is None else study.units[["geometry"]]
        self._homes = {**study.crosswalk, **{unit: unit for unit in self._ids}, **homes}
        self._period_names, self._dated = study.periods, study.dated
        self._plans = {name: models.plan() for name, models in classes.items()}
        self._geography: dict[tuple[str, str], np.ndarray] = {}
        self._levels: dict[tuple[str, str], pd.Series] = {}
        for name, models in classes.items():
            rows, geography = index.coverages[index.coverages["coverage"] == name], np.ones(1)
            parts = PARTS if study.has_losses else PARTS[:1]
            for part, rated in zip(parts, models.rated_exposure(), strict=False):
                own = self._geography[name, part] = rows[working_column(part, "index")].to_numpy()
                geography = geography * own[models.policies.unit]
                actual = "claims" if part == "frequency" else "losses"
                cells = models.policies.cells.assign(rated=rated * geography)
                self._levels[name, part] = self._balancing(cells, actual)

    def _balancing(self, cells: pd.DataFrame, actual: str) -> pd.Series:
        """The rate that balances each period, and under ``""`` the one for any other."""
        sums = cells.groupby("period")[[actual, "rated"]].sum()
        latest = [period for period in self._period_names if period in sums.index][-1]
        sums.loc[""] = sums.loc[latest] if self._dated else sums.sum()
        return sums[actual] / sums["rated"]

    def order_shown(self, block: Table) -> dict[str, str]:
        """What a block's dates show of the order of day and month."""
        found = self._roles(block)
        if not found.keys() >= set(TERM[:2]):
            return {}
        return dates.order_shown(block.cells[found[role]] for role in TERM if role in found)

    def with_order(self, asked: Asked, shown: list[dict[str, str]]) -> Asked:
        assert self.settings.calendar is not None
        first = {kind: text for each in reversed(shown) for kind, text in each.items()}
        dayfirst = dates.is_dayfirst(first, _CALLED, self.settings.calendar.dayfirst)
        return replace(asked, dayfirst=dayfirst)

    def of_block(self, block: Table, asked: Asked, said: _Said) -> pd.Series:
        cells = pd.DataFrame(block.cells).rename_axis("row")
        table, remarks = replace(block, cells=cells, notes=said.notes), said.remarks
        found = self._roles(table)
        unit = self._units(block.cells, table, found, remarks)
        coverage, pieces = self._coverages(table, found), self._pieces(table, found, asked, remarks)
        expected = np.zeros(len(coverage))
        for name in pd.unique(coverage):
            rows, plan = coverage == name, self._plans[name]
            frame = _variables(replace(table, cells=table.cells[rows]), plan, asked.parts, remarks)
            levels = self._levels[name, asked.parts[-1]]
            level = levels.reindex(pieces["period"]).fillna(levels[""]).to_numpy()
            expected[rows] = np.bincount(pieces["row"], pieces["exposure"] * level, len(rows))[rows]
            for part in asked.parts:
                geography = np.append(self._geography[name, part], 1.0)
                expected[rows] *= plan.relativities(part, frame) * geography[unit[rows]]
        return pd.Series(expected, cells.index, name=asked.name)

    def _roles(self, table: Table) -> dict[str, str]:
        """Each role's column: the one that was fitted, or else one with a usual name."""
        variables = next(iter(self._plans.values())).variables
        taken = {c for c in table.cells if c in variables}
        columns = [column for column in table.cells if column not in taken]
        wanted = ["exposure", "coverage", "period", *COORDINATES, *(TERM if self.earning else [])]
        roles = [role for role in wanted if role in self.headers]
        roles += ["period"] * (self.earning and "period" not in roles)
        named = {role: self.headers[role] for role in roles if self.headers.get(role) in columns}
        return find_roles(columns, roles, named, table.name)

    def _units(
        self, policies: Any, table: Table, found: Mapping[str, str], remarks: Remarks
    ) -> np.ndarray:
        """Each row's position among the study's units, or −1."""
        polygons, homes = self.settings.polygons, self._homes
        if polygons is None:
            header = find_id(table.cells.columns, self.headers["unit"], table.name, table.notes)
            codes, labels = encode(table.cells[header])
        else:
            if isinstance(policies, gpd.GeoDataFrame) and policies.crs is not None:
                polygons = Polygons(self._shapes, policies.crs)
            placed = polygons.place(*_coordinates(policies, table, found))
            codes, labels = encode(pd.Series(placed))
        matched = {label: label for label in labels if label in homes}
        if len(matched) < len(labels):
            matched = match_ids(labels, self._ids) | match_ids(labels, homes)
        positions = self._ids.get_indexer([homes.get(matched.get(x, "")) for x in labels])
        where = "{which}" if polygons is None else "outside the polygons"
        remarks.add(
            "",
            f"The average index, 1, was used for {{rows}} in no unit of the study ({where}).",
            np.sum(positions[codes] < 0),
            [label or "none" for label in labels[positions < 0]],
        )
        return positions[codes]

    def _coverages(self, table: Table, found: Mapping[str, str]) -> np.ndarray:
        coverages = self._coverage_names
        if "coverage" in found and coverages != ("all",):
            codes, labels = encode(table.cells[found["coverage"]])
            return np.array([find_label(x, coverages, "coverage") for x in labels], object)[codes]
        if len(coverages) > 1:
            raise InputError(
                f"{table.name} needs the column {self.headers['coverage']!r}, to choose among "
                f"{listing(coverages)}."
            )
        return np.full(len(table.cells), coverages[0], dtype=object)

    def _pieces(
        self, table: Table, found: Mapping[str, str], asked: Asked, remarks: Remarks
    ) -> pd.DataFrame:
        """Each ``row``'s ``exposure`` in each ``period`` that it covers."""
        given = table.cells[found["period"]] if "period" in found else None
        if not found.keys() >= set(TERM[:2]):
            if asked.as_of is not None:
                raise InputError("as_of needs dates of terms, both in the fit and in the policies.")
            rows = np.arange(len(table.cells))
            periods = "" if given is None else self._periods(given, remarks)
            exposure = self._exposure(table, found, remarks)
            return pd.DataFrame({"row": rows, "period": periods, "exposure": exposure})
        has_exposure = "exposure" in found and self.headers["exposure"] != DERIVED["exposure"]
        terms = self._terms(table, found, asked, has_exposure)
        pieces = terms.by_year()
        cars = terms.cars(self._exposure(table, found, remarks) if has_exposure else terms.length())
        pieces["exposure"] = cars[pieces["row"]] * pieces["time"]
        if self.settings.folds is None and "period" not in self.settings.named:
            return pieces.assign(period=self._periods(pieces["year"], remarks))
        periods = "" if given is None else self._periods(given, remarks)[pieces["row"]]
        return pieces.assign(period=periods)

    def _terms(
        self, table: Table, found: Mapping[str, str], asked: Asked, has_exposure: bool
    ) -> Terms:
        fitted, headers = self.settings.calendar, {r: found[r] for r in TERM if r in found}
        assert fitted is not None
        values = table.cells[list(headers.values())].set_axis(list(headers), axis=1)
        as_of, dayfirst = asked.as_of, asked.dayfirst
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

    def _periods(self, given: pd.Series, remarks: Remarks) -> np.ndarray:
        """Each period's name, or ``""`` if it is not one of the study's."""
        codes, labels = encode(given)
        # One at a time, so that the other rows of a block have no say.
        plain = [year_or_label(label) for label in labels]
        named = {label: name_periods([label])[0][0] for label in set(plain)}
        names = [label if label in self._period_names else named[label] for label in plain]
        matched = match_ids(names, self._period_names)
        if len(self._period_names) > 1:
            new = [name or "blank" for name in names if name not in matched]
            level = "latest period's level, with no trend" if self._dated else "average level"
            remarks.add("", f"Period {{which}} was not fitted, and has the {level}.", len(new), new)
        return np.array([matched.get(name, "") for name in names], dtype=object)[codes]

    def _exposure(self, table: Table, found: Mapping[str, str], remarks: Remarks) -> np.ndarray:
        if "exposure" not in found:
            table.notes.add(
                "There is no exposure column, so each row was taken as an exposure of 1."
            )
            return np.ones(len(table.cells))
        exposure = table.numbers([found["exposure"]])[found["exposure"]]
        remarks.add(
            "", "There is no prediction for {rows} with no exposure.", exposure.isna().sum()
        )
        return exposure.to_numpy()


def _coordinates(policies: Any, table: Table, found: Mapping[str, str]) -> list[np.ndarray]:
    if isinstance(policies, gpd.GeoDataFrame) and policies.crs is not None:
        points = policies.geometry.representative_point()
        return [points.x.to_numpy(), points.y.to_numpy()]
    if not all(role in found for role in COORDINATES):
        raise InputError(f"{table.name} needs longitude and latitude, as the fitted policies had.")
    return [
        values.to_numpy() for values in table.numbers(map(found.__getitem__, COORDINATES)).values()
    ]


def _variables(
    table: Table, plan: ClassPlan, parts: tuple[str, ...], remarks: Remarks
) -> pd.DataFrame:
    columns = {}
    for name in plan.columns(parts):
        variable, header = plan.variables[name], find_column(table.cells, name, table.name)
        require_no_dates(table.cells[header])
        given = table.cells[header] if variable.is_category else numbers_in(table, header)
        columns[name] = variable.conform(given, remarks).array
    return pd.DataFrame(columns, table.cells.index)
