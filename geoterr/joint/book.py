"""Policies kept as single rows, after the rules by which `aggregate` sums them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods
from geoterr.core.schema import AMOUNTS, KEYS
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.experience.rules import COORDINATES, Rows
from geoterr.inputs.policies.columns import is_dated
from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.tables.headers import column_key, column_option, find_column, id_family, role_of
from geoterr.inputs.tables.load import Table
from geoterr.joint.evidence import Evidence
from geoterr.joint.variables import BLANK, Variable, is_geographic, typed_column

# Every row is held in memory, at about 0.6 GB a million with ten variables.
MOST_ROWS = 5_000_000
TOO_MANY = (
    f"fit_jointly holds every policy in memory, and takes up to {MOST_ROWS:,} rows. Fit the "
    "classes on a sample, and give each policy's relativity to aggregate as its class_factor."
)
_DECIMALS = 9  # Amounts that agree to this many differ only by the rounding of floats.


class OnlyPoints(Exception):
    """The policies have coordinates and no unit id, so they must be placed in the polygons."""


class KeepingReader(PolicyReader):
    """Reads as `aggregate` does, and keeps each row with its class variables."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._sources: dict[str, str] = {}
        self._amounts: list[pd.DataFrame] = []
        self._classes: list[pd.DataFrame] = []

    def choose(self, columns: list[str], name: str) -> list[str]:
        settings = self.settings
        self._sources = {v: find_column(columns, v, name) for v in settings.variables}
        others = [column for column in columns if column not in self._sources.values()]
        if settings.polygons is None and settings.id is None and self._has_only_points(columns):
            raise OnlyPoints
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
        if sum(map(len, self._amounts)) + len(table.cells) > MOST_ROWS:
            raise InputError(TOO_MANY)
        self._table = table
        return super().read(table)

    def keep(self, values: pd.DataFrame, terms: dict[str, np.ndarray], cells: np.ndarray) -> None:
        amounts = {"cell": cells, "exposure": terms["exposure"], "claims": terms["claims"]}
        if "losses" in terms:
            amounts["losses"] = terms.get("kept", terms["losses"])
        self._amounts.append(pd.DataFrame(amounts, values.index))
        classes = self._table.cells.loc[values.index, list(self._sources.values())]
        self._classes.append(classes.set_axis(list(self._sources), axis=1))

    def release(self) -> tuple[pd.DataFrame, Table]:
        """Each row's cell and amounts, and its class variables as they were written."""
        amounts, classes = pd.concat(self._amounts), pd.concat(self._classes)
        for name in classes:
            # Chunks with different categories are joined as plain values.
            if self._classes[0][name].dtype == "category":
                classes[name] = classes[name].astype("category")
        self._amounts, self._classes = [], []
        if self._several:
            self._table = replace(self._table, name="One of the policy files")
        self._table = replace(self._table, cells=pd.DataFrame(), notes=Notes())
        return amounts, replace(self._table, cells=classes.rename_axis("row"), notes=Notes())


@dataclass(frozen=True, eq=False)
class Policies:
    """One coverage's policies. `cell` is each one's position in `cells`.

    `cells` are the coverage's rows of the study's experience. `unit` and `period` are their
    positions in the study, and `losses` are capped.
    """

    cells: pd.DataFrame
    unit: np.ndarray
    period: np.ndarray
    cell: np.ndarray
    exposure: np.ndarray
    claims: np.ndarray
    losses: np.ndarray | None
    frame: pd.DataFrame
    variables: dict[str, Variable]
    geographic: tuple[str, ...]

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell, values, len(self.cells))

    def positions(self, experience: pd.DataFrame) -> np.ndarray:
        """Where each row of this coverage's `experience` is in `cells`."""
        return _keys(self.cells).get_indexer(_keys(experience))

    def evidence(self, part: str) -> Evidence | None:
        """The rows that bear on a part, or None if there is nothing to fit."""
        size = self.exposure if part == "frequency" else self.losses
        if size is None or not (self.claims.sum() > 0 and size.sum() > 0):
            return None
        period = self.period[self.cell]
        # A period with no claims, or with no costs, says nothing about relative rates.
        telling = (np.bincount(period, self.claims) > 0) & (np.bincount(period, size) > 0)
        rows = np.flatnonzero(telling[period] & ((size != 0) | (self.claims != 0)))
        if not len(rows):
            return None
        sign = 1 if part == "frequency" else -1
        period = np.cumsum(telling)[period[rows]] - 1
        return Evidence(
            rows, self.claims[rows], size[rows], sign, self.unit[self.cell[rows]], period
        )

    def share_in(self, experience: pd.DataFrame) -> "Policies":
        """With only the amounts that are in `experience`, some of this coverage's cells.

        Where a cell keeps only part of its exposure, its claims were dealt at random. Choosing
        that many of its policies' claims at random is the same as having dealt those.
        """
        where = self.positions(experience)
        exposure, claims = np.zeros((2, len(self.cells)))
        exposure[where], claims[where] = experience["exposure"], experience["claims"]
        share = exposure / self.cells["exposure"].to_numpy()
        kept = share[self.cell]
        if ((share > 0) & (share < 1)).any():
            kept = np.where((kept > 0) & (kept < 1), self._dealt(claims), kept)
        has_losses = self.losses is not None and "losses" in experience
        return replace(
            self,
            exposure=self.exposure * share[self.cell],
            claims=self.claims * kept,
            losses=self.losses * kept if has_losses else None,
        )

    def _dealt(self, wanted: np.ndarray) -> np.ndarray:
        """The share of each policy's claims to keep, so that each cell has about `wanted`."""
        whole = np.ceil(self.claims.clip(0)).astype(int)
        owner = np.random.default_rng(0).permutation(np.repeat(np.arange(len(whole)), whole))
        cell, size = self.cell[owner], self.claims[owner] / whole[owner]
        running = pd.Series(size).groupby(cell).cumsum().to_numpy()
        kept = np.bincount(owner, running - size / 2 < wanted[cell], len(whole))
        return kept / np.maximum(whole, 1)


def _keys(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[KEYS].astype(str))


def policies_by_coverage(
    reader: KeepingReader,
    experience: pd.DataFrame,
    ids: pd.Index,
    homes: Mapping[str, str],
    categories: Collection[str],
    notes: Notes,
) -> dict[str, Policies]:
    """The reader's rows, each tied to its row of a study's `experience`."""
    amounts, table = reader.release()
    labels = reader.labels.astype(str)
    periods = sorted(labels["period"].unique())
    names = dict(zip(periods, name_periods(periods)[0], strict=True))
    labels = labels.assign(unit=labels["unit"].map(homes), period=labels["period"].map(names))
    found = pd.Series(_keys(experience).get_indexer(_keys(labels)), labels.index)
    cell = found.reindex(amounts["cell"], fill_value=-1).to_numpy()
    unexposed = amounts["cell"].isin(labels.index[labels["unit"].notna() & (found < 0)])
    if lost := amounts["claims"][unexposed].sum():
        notes.add(
            f"The class model did not see {lost:,.0f} of the claims, whose unit has no exposure in "
            "their period."
        )
    amounts, table.cells, cell = amounts[cell >= 0], table.cells[cell >= 0], cell[cell >= 0]
    typed = {
        name: typed_column(table, name, as_category=name in categories) for name in table.cells
    }
    notes.extend(table.notes)
    frame = pd.DataFrame({name: values.array for name, values in typed.items()}, table.cells.index)
    del table, typed
    for name in frame.columns[frame.isna().all() | frame.eq(BLANK).all()]:
        raise InputError(f"The class column {name!r} is empty. Fill it in, or leave it out.")

    amounts, kept = _netted(amounts.drop(columns="cell"), cell, frame)
    amounts, frame, cell = amounts[kept], frame[kept], cell[kept]

    book = {}
    for coverage, positions in experience.groupby("coverage").indices.items():
        cells, local = experience.iloc[positions], np.full(len(experience), -1)
        local[positions] = np.arange(len(positions))
        rows = local[cell] >= 0
        own, unit = amounts[rows], ids.get_indexer(cells["unit"])
        exposure, said = own["exposure"].to_numpy(), Notes()
        variables = {name: Variable.learn(frame[name][rows], exposure) for name in frame}
        known = {name: v.conform(frame[name][rows], said) for name, v in variables.items()}
        geographic = [name for name in known if is_geographic(known[name], unit[local[cell[rows]]])]
        _review(known, geographic, said)
        several = len(cells) < len(experience)
        notes.extend(note.prefixed(f"{coverage}: " * several) for note in said)
        book[str(coverage)] = Policies(
            cells=cells,
            unit=unit,
            period=pd.factorize(cells["period"], sort=True)[0],
            cell=local[cell[rows]],
            exposure=exposure,
            claims=own["claims"].to_numpy(),
            losses=own["losses"].to_numpy() if "losses" in experience else None,
            frame=pd.DataFrame({n: v.array for n, v in known.items()}, frame.index[rows]),
            variables=variables,
            geographic=tuple(geographic),
        )
    return book


def _netted(
    amounts: pd.DataFrame, cell: np.ndarray, frame: pd.DataFrame
) -> tuple[pd.DataFrame, np.ndarray]:
    """The amounts net of reversals, which would pass for noise, and the rows that have any left.

    Within a cell and class, a reversal undoes a row with the very same amounts, or failing that the
    same claims. What is left of it comes off the others in proportion. Rows are never merged, since
    the spread between them is the measure of noise.
    """
    negative = (amounts < 0).any(axis=1).to_numpy()
    if not negative.any():
        return amounts, ~negative
    keys = [cell, *(pd.factorize(frame[name])[0] for name in frame)]
    group = amounts.groupby(keys, sort=False).ngroup().to_numpy()
    values = amounts.to_numpy(dtype=float, copy=True)
    rows = np.flatnonzero(np.isin(group, group[negative]))
    # Sorted, so that the order of the rows cannot decide which of two is undone.
    rows = rows[np.argsort(values[rows, 0])]
    own, group = values[rows], group[rows]
    for part in (own, own[:, 1:]):
        part[_opposed(part, group)] = 0.0
    for column in own.T:
        plus, minus = (np.bincount(group, side.clip(min=0))[group] for side in (column, -column))
        net = (plus - minus).round(_DECIMALS)
        column *= np.where(column > 0, ratio(net, plus, 0), ratio(-net, minus, 0)).clip(min=0)
    values[rows], kept = own, np.ones(len(values), dtype=bool)
    kept[rows] = own.any(axis=1)
    return pd.DataFrame(values, amounts.index, amounts.columns), kept


def _opposed(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The rows that pair off, one for one, with their exact negatives in the same group."""
    sign = np.where(values.sum(axis=1) < 0, -1, 1)
    sizes = pd.DataFrame((values * sign[:, None]).round(_DECIMALS) + 0.0).assign(group=group)
    kind = sizes.groupby(list(sizes.columns), sort=False).ngroup()
    turn = kind.groupby([kind, sign]).cumcount()
    return pd.concat([kind, turn], axis=1).duplicated(keep=False).to_numpy()


def _review(columns: dict[str, pd.Series], geographic: list[str], notes: Notes) -> None:
    for name, values in columns.items():
        if values.dtype == "category" and (blank := int((values == BLANK).sum())):
            notes.add(f"{name!r} is blank in {counted(blank, 'row')}, rated as a category.")
    if constant := [name for name, values in columns.items() if values.nunique() == 1]:
        notes.add(f"Every policy has the same {listing(map(repr, constant))}, which has no effect.")
    if geographic:
        notes.add(
            f"The policies of a unit hardly differ in {listing(map(repr, geographic))}. That is "
            "geography, and the map will lack whatever a class formula takes of it. Make it a "
            "column of the units, and name it in the method's formula instead."
        )
