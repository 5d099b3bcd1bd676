"""Policies kept as single rows, after the rules by which `aggregate` sums them.

The rows are stored as they are read. Whatever depends on the whole book, such as whether a column
is numbers or which category is the commonest, is then found by passes over the store.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods
from geoterr.core.schema import AMOUNTS, KEYS
from geoterr.errors import InputError, counted, held_warnings, listing
from geoterr.inputs.experience.rules import COORDINATES, Rows
from geoterr.inputs.policies.aggregate import aggregate_with
from geoterr.inputs.policies.columns import is_dated
from geoterr.inputs.policies.dask import is_dask_frame
from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.policies.tally import Tally
from geoterr.inputs.tables import load
from geoterr.inputs.tables.headers import column_key, column_option, find_column, id_family, role_of
from geoterr.inputs.tables.load import Table
from geoterr.joint.book import Chunk, Policies, keys_of
from geoterr.joint.spread import Columns, Spread, spreads
from geoterr.joint.store import Local, Store, Workspace
from geoterr.joint.variables import (
    BLANK,
    Labels,
    Remarks,
    Specimens,
    Variable,
    categories_in,
    is_geographic,
    numbers_in,
    sums_by_unit,
)

# An estimator is given every row at once, at about 0.6 GB a million with ten variables.
MOST_ESTIMATOR_ROWS = 5_000_000
# Where a row's unit is in the study, but has no exposure in its period; and where it is not.
_UNEXPOSED, _NOWHERE = -1, -2


class _OnlyPoints(Exception):
    """The policies have coordinates and no unit id, so they must be placed in the polygons."""


@dataclass(frozen=True, eq=False)
class _Written:
    """A chunk whose variables are as they were written, and whose cells are still labels."""

    keys: Mapping[str, pd.Categorical]
    order: np.ndarray
    amounts: np.ndarray
    table: Table
    cell: np.ndarray

    def __len__(self) -> int:
        return len(self.order)


class KeepingReader(PolicyReader):
    """Reads as `aggregate` does, and keeps each row with its class variables."""

    keeps_rows = True

    def __init__(self, *args: Any, workspace: Workspace, whole: bool, **options: Any) -> None:
        """`whole` says that the rows will be wanted all at once."""
        super().__init__(*args, **options)
        self._workspace, self._whole = workspace, whole
        self._local = Local(workspace)
        self._store: Store | None = Store(self._local)
        self._sources: dict[str, str] = {}
        self._kept = 0

    def __getstate__(self) -> dict[str, Any]:
        """A copy reads a partition, and leaves its rows with its tally."""
        return vars(self) | dict.fromkeys(["_workspace", "_local", "_store"])

    def choose(self, columns: list[str], name: str) -> list[str]:
        settings = self.settings
        self._sources = {v: find_column(columns, v, name) for v in settings.variables}
        others = [column for column in columns if column not in self._sources.values()]
        if settings.polygons is None and settings.id is None and self._has_only_points(columns):
            raise _OnlyPoints
        self._refuse_two_roles(others)
        return super().choose(columns, name)

    def _has_only_points(self, columns: list[str]) -> bool:
        roles = {*map(role_of, columns), *filter(self.settings.named.get, COORDINATES)}
        ids = [c for c in columns if id_family(c) is not None and column_key(c) != "id"]
        return (roles.issuperset(COORDINATES) or "geometry" in columns) and not ids

    def _refuse_two_roles(self, others: list[str]) -> None:
        named = {**self.settings.named, "unit": self.settings.id}
        given = {column_key(header): role for role, header in named.items() if header}
        roles = [*KEYS, *AMOUNTS, *(COORDINATES if self.settings.polygons else [])]
        vacant = set(roles) - set(named) - set(map(role_of, others))
        if self.settings.as_of is not None or is_dated(others, self.settings.named):
            vacant.discard("period")
        for header in self._sources.values():
            if role := given.get(column_key(header)):
                raise InputError(f"{header!r} is the {role}, so it cannot be a class too.")
            if (role := role_of(header)) and role in vacant:
                raise InputError(
                    f"{header!r} is given as a class, but looks like the {role}. Take it out of "
                    f"the classes, or say that it is not with {column_option(role, None)}."
                )

    def read(self, table: Table) -> Rows:
        self._table = table
        return super().read(table)

    def keep(self, rows: pd.Index, keys: dict[str, Any], terms: dict[str, np.ndarray]) -> None:
        amounts = [terms["exposure"], terms["claims"]]
        if "losses" in terms:
            amounts.append(terms.get("kept", terms["losses"]))
        read, self._table = self._table, Table(pd.DataFrame(), "")
        cells = read.cells[list(self._sources.values())]
        cells = cells if rows.equals(cells.index) else cells.loc[rows]
        cells = cells.set_axis(list(self._sources), axis=1).rename_axis("row")
        table = Table(cells, read.name, separator=read.separator)
        order = ((self.partition or 0) << 40) + np.arange(self._kept, self._kept + len(rows))
        self._kept += len(rows)
        if self._whole:
            _require_few(self._kept)
        chunk = _Written(keys, order, np.array(amounts, dtype=float), table, np.zeros(0, int))
        if self.partition is None:
            self._local.put(chunk)
        else:
            self.tally.gathered["kept"].append(chunk)

    def set_aside(self, tallies: list[Any]) -> list[Any]:
        self._store, tallies = self._workspace.receive(tallies, _without_rows)
        return tallies

    def release(self) -> Store:
        """The rows, which the reader then no longer holds."""
        store, self._store = self._store, None
        del self._local
        assert store is not None
        return store


def _without_rows(tally: Tally) -> tuple[list[_Written], Tally]:
    # Dask may run a task again, so its input must stay as it is.
    rest = copy(tally)
    rest.gathered = tally.gathered.copy()
    return rest.gathered.pop("kept", []), rest


def _require_few(rows: int) -> None:
    if rows > MOST_ESTIMATOR_ROWS:
        raise InputError(
            f"An estimator needs every policy in memory, and takes up to {MOST_ESTIMATOR_ROWS:,} "
            "rows. Give a formula, which takes any number, or fit the estimator on a sample."
        )


@dataclass(frozen=True, eq=False)
class Source:
    """The user's policies and how to read them. With `whole`, they become one chunk in memory."""

    policies: Any
    units: gpd.GeoDataFrame
    id: str | None
    points: bool
    variables: list[str]
    categories: Collection[str]
    options: Mapping[str, Any]
    whole: bool

    def workspace(self) -> Workspace:
        return Workspace(may_spill=not (self.whole or isinstance(self.policies, pd.DataFrame)))

    def read(self, workspace: Workspace) -> tuple[pd.DataFrame, KeepingReader]:
        """The experience as `aggregate` sums it, and the reader that kept its rows."""
        if self.whole and is_dask_frame(self.policies):
            _require_few(len(self.policies))
        new_reader = partial(KeepingReader, workspace=workspace, whole=self.whole)
        options = {"id": self.id, "units": self.units if self.points else None, **self.options}
        try:
            found = aggregate_with(new_reader, self.variables, self.policies, **options)
        except _OnlyPoints:
            return replace(self, id=None, points=True).read(workspace)
        assert isinstance(found[1], KeepingReader)
        return found[0], found[1]


class Book:
    """The policies behind a study's `experience`, for its fit and for held-out fits later.

    `ids` are the study's units, and `homes` says which of them each of the policies' ids is.
    """

    def __init__(
        self, source: Source, experience: pd.DataFrame, ids: pd.Index, homes: Mapping[str, str]
    ) -> None:
        self._source, self._experience, self._ids, self._homes = source, experience, ids, homes
        self.has_losses = "losses" in experience
        self._held: dict[str, tuple[list[Chunk], dict[str, Any]]] = {}
        self._digest: list[int] = []

    def remember(self, coverages: Mapping[str, Policies], workspace: Workspace) -> None:
        """Keep the rows if they are in memory, and otherwise enough to know them again."""
        if workspace.overflowed and not self._source.whole:
            self._digest = _digest(coverages)
            return
        self._source = replace(self._source, policies=None, options={})
        for name, policies in coverages.items():
            rest = dict(vars(policies))
            self._held[name] = rest.pop("chunks").gathered(), rest

    @contextmanager
    def opened(self) -> Iterator[tuple[dict[str, Policies], Workspace]]:
        """Each coverage's policies once more, for the length of a ``with`` block."""
        with Workspace() if self._held else self._source.workspace() as workspace:
            coverages = {
                name: Policies(chunks=workspace.hold(chunks), **rest)
                for name, (chunks, rest) in self._held.items()
            }
            yield coverages or self._read_again(workspace), workspace

    def _read_again(self, workspace: Workspace) -> dict[str, Policies]:
        why = "Held-out scores of a joint fit read a large book again"
        try:
            with held_warnings():
                coverages = self.prepare(self._source.read(workspace)[1], workspace, Notes())
        except InputError as error:
            raise InputError(f"{why}, and that failed. {error}") from error
        if _digest(coverages) != self._digest:
            raise InputError(f"{why}, and its policies have changed. Run fit_jointly again.")
        return coverages

    def prepare(
        self, reader: KeepingReader, workspace: Workspace, notes: Notes
    ) -> dict[str, Policies]:
        """The reader's rows by coverage, each tied to its row of the experience."""
        experience, book = self._experience, {}
        with workspace.stage("Preparing the policies"):
            chunks, levels = self._typed(reader, workspace, notes)
            for coverage, positions in experience.groupby("coverage").indices.items():
                local, said = np.full(len(experience), -1, np.int32), Notes()
                local[positions] = np.arange(len(positions))
                cells, own = experience.iloc[positions], chunks.map(_in_cells, local)
                unit = self._ids.get_indexer(cells["unit"])
                book[str(coverage)] = _policies(cells, unit, own, levels, said)
                several = len(cells) < len(experience)
                notes.extend(note.prefixed(f"{coverage}: " * several) for note in said)
        return book

    def _typed(
        self, reader: KeepingReader, workspace: Workspace, notes: Notes
    ) -> tuple[Store, dict[str, pd.Index]]:
        """The rows net of reversals, with variables as floats or categories; and the latter."""
        source, decimal = self._source, reader.settings.decimal
        written = reader.release().map(_Finder(reader.tally, self._cells_of(reader)).place)
        rows, negative, lost, specimens, names = written.total(_survey, source.categories)
        if source.whole:
            _require_few(rows)
        if round(lost, 6):
            notes.add(
                f"The class model did not see {lost:,.0f} of the claims, whose unit has no "
                "exposure in their period."
            )
        called = next(iter(names)) if len(names) == 1 else "One of the policy files"
        called = "The policy table" if is_dask_frame(source.policies) else called
        marks = {name: each.decimal_mark(called, decimal) for name, each in specimens.items()}
        written = written.map(_in_the_study)
        labels = written.total(_labels, [name for name, mark in marks.items() if mark is None])
        spellings = {name: each.levels(notes) for name, each in labels.items()}
        levels = {name: each.cat.categories for name, each in spellings.items()}
        for name, each in specimens.items():
            if list(levels[name]) == [BLANK] if name in levels else each.are_blank(marks[name]):
                raise InputError(
                    f"The class column {name!r} is empty. Fill it in, or leave it out."
                )
        chunks = written.map(_typed, marks, spellings)
        if source.whole:
            return workspace.hold([Chunk.joined(chunks.gathered()).netted()]), levels
        chunks = chunks.kept(Chunk.joined)
        if negative:
            del written
            # A reversal may be anywhere in the book, and must meet the rows that it undoes.
            chunks = chunks.dealt(Chunk.by_class, -(-rows // load.CHUNK_ROWS), _netted)
        return chunks, levels

    def _cells_of(self, reader: KeepingReader) -> pd.Series:
        """For each cell of the tally that was used, its row of the experience, or why not."""
        labels = reader.labels.astype(str)
        periods = sorted(labels["period"].unique())
        names = dict(zip(periods, name_periods(periods)[0], strict=True))
        unit = labels["unit"].map(self._homes)
        labels = labels.assign(unit=unit, period=labels["period"].map(names))
        found = keys_of(self._experience).get_indexer(keys_of(labels))
        return pd.Series(np.where(unit.isna(), _NOWHERE, found), labels.index)


class _Finder:
    """From the keys under which rows were tallied to their `cells`."""

    def __init__(self, tally: Tally, cells: pd.Series) -> None:
        keys = tally.keys()
        self._labels = {key: keys[key].categories for key in KEYS}
        codes = self._codes(keys)[cells.index]
        order = np.argsort(codes)
        self._known, self._cells = codes[order], cells.to_numpy(np.int32)[order]

    def _codes(self, keys: Mapping[str, pd.Categorical]) -> np.ndarray:
        codes = np.zeros(len(keys["unit"]), np.int64)
        for key, labels in self._labels.items():
            own = labels.get_indexer(keys[key].categories.astype(str))
            codes = codes * len(labels) + own[keys[key].codes]
        return codes

    def place(self, chunk: _Written) -> _Written:
        inverse, codes = pd.factorize(self._codes(chunk.keys))
        at = np.searchsorted(self._known, codes).clip(max=len(self._known) - 1)
        cells = np.where(self._known[at] == codes, self._cells[at], _NOWHERE)
        return replace(chunk, keys={}, cell=cells[inverse])


def _in_the_study(chunk: _Written) -> _Written:
    if (rows := chunk.cell >= 0).all():
        return chunk
    table = replace(chunk.table, cells=chunk.table.cells[rows])
    return _Written({}, chunk.order[rows], chunk.amounts[:, rows], table, chunk.cell[rows])


def _survey(chunk: _Written, categories: Collection[str]) -> tuple:
    """The rows used, the negative amounts, the claims lost, the variables and the source."""
    lost, chunk = chunk.amounts[1, chunk.cell == _UNEXPOSED].sum(), _in_the_study(chunk)
    table = chunk.table
    specimens = {name: Specimens.of(table, name, name in categories) for name in table.cells}
    return len(chunk), int((chunk.amounts < 0).sum()), lost, specimens, {table.name: 1}


def _labels(chunk: _Written, names: list[str]) -> dict[str, Labels]:
    return {name: Labels.of(chunk.table.cells[name]) for name in names}


def _typed(
    chunk: _Written, marks: Mapping[str, str | None], spellings: Mapping[str, pd.Series]
) -> Chunk:
    table, columns = chunk.table, {}
    for name, mark in marks.items():
        if mark is None:
            columns[name] = categories_in(table.cells[name], spellings[name]).array
        else:
            columns[name] = numbers_in(replace(table, decimal=mark), name).array
    return Chunk(chunk.order, chunk.cell, chunk.amounts, pd.DataFrame(columns, table.cells.index))


def _netted(pieces: list[Chunk]) -> Chunk:
    return Chunk.joined(pieces).netted()


def _in_cells(chunk: Chunk, local: np.ndarray) -> Chunk:
    chunk = replace(chunk, cell=local[chunk.cell])
    return chunk.take(chunk.cell >= 0)


def _policies(
    cells: pd.DataFrame,
    unit: np.ndarray,
    chunks: Store,
    levels: Mapping[str, pd.Index],
    notes: Notes,
) -> Policies:
    """One coverage's policies, with its own levels and bases, and with no blanks."""
    found, remarks = spreads(chunks.map(_as_numbers)), Remarks()
    variables = {name: Variable.learn(name, each, levels.get(name)) for name, each in found.items()}
    numbers: dict[str, Spread] = {}
    for name, variable in variables.items():
        if not variable.is_category:
            variable.remark_on_blanks(found[name].missing, found[name].missing_rows, remarks)
            numbers[name] = found[name].filled_with(float(variable.base))
    notes.extend(remarks.notes())
    brief = {name: variable.brief() for name, variable in variables.items()}
    chunks = chunks.map(_known, brief).kept(Chunk.joined)
    sizes, sums = chunks.total(_by_unit, unit, brief)
    geographic = [name for name, v in variables.items() if is_geographic(v, sums[name], sizes)]
    _review(variables, found, geographic, notes)
    period = pd.factorize(cells["period"], sort=True)[0]
    return Policies(cells, unit, period, chunks, variables, numbers, tuple(geographic))


def _as_numbers(chunk: Chunk) -> Columns:
    columns = {n: v.cat.codes if v.dtype == "category" else v for n, v in chunk.frame.items()}
    return Columns(columns, chunk.order, chunk.exposure)


def _known(chunk: Chunk, variables: Mapping[str, Variable]) -> Chunk:
    columns = {}
    for name, variable in variables.items():
        if variable.is_category:
            columns[name] = chunk.frame[name].array.set_categories(variable.values)
        else:
            columns[name] = chunk.frame[name].fillna(variable.base).array
    return replace(chunk, frame=pd.DataFrame(columns, chunk.frame.index))


def _by_unit(chunk: Chunk, unit: np.ndarray, variables: Mapping[str, Variable]) -> tuple:
    own, units = unit[chunk.cell], unit.max() + 1
    return np.bincount(own, minlength=units), sums_by_unit(chunk.frame, own, units, variables)


def _review(
    variables: Mapping[str, Variable],
    found: Mapping[str, Spread],
    geographic: list[str],
    notes: Notes,
) -> None:
    for name, variable in variables.items():
        if variable.is_category and BLANK in variable.values:
            blank = int(found[name].counts[variable.values.get_loc(BLANK)])
            notes.add(f"{name!r} is blank in {counted(blank, 'row')}, rated as a category.")
    if constant := [name for name, variable in variables.items() if len(variable.values) == 1]:
        notes.add(f"Every policy has the same {listing(map(repr, constant))}, which has no effect.")
    if geographic:
        notes.add(
            f"The policies of a unit hardly differ in {listing(map(repr, geographic))}. That is "
            "geography, and the map will lack whatever a class formula takes of it. Make it a "
            "column of the units, and name it in the method's formula instead."
        )


def _digest(coverages: Mapping[str, Policies]) -> list[int]:
    """For each coverage, a number that changes with any row, and not with their order."""
    return [policies.chunks.total(_hash) % 2**64 for policies in coverages.values()]


def _hash(chunk: Chunk) -> int:
    columns = [chunk.cell, *chunk.amounts, *(values.array for _, values in chunk.frame.items())]
    rows = pd.DataFrame(dict(enumerate(columns)))
    return int(pd.util.hash_pandas_object(rows, index=False).to_numpy().sum())
