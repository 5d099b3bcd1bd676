"""From chunks of policy rows, checked, placed in units and dealt into folds, to running totals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geoterr.core.ids import label_key
from geoterr.core.periods import year_or_label
from geoterr.core.schema import FACTORS, KEYS
from geoterr.errors import InputError, listing
from geoterr.inputs.experience import rules
from geoterr.inputs.experience.repeats import drop_repeats_by_other_columns
from geoterr.inputs.experience.roles import Roles, check_rivals, choose_roles
from geoterr.inputs.experience.rules import COORDINATES, REQUIRED, Rows
from geoterr.inputs.experience.sums import present
from geoterr.inputs.policies.losses import loss_terms
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.policies.tally import Tally, with_valuation
from geoterr.inputs.tables.headers import (
    column_key,
    column_option,
    find_id,
    role_columns,
    role_of,
)
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.numbers import TEXT

ROLES = [*rules.ROLES, *COORDINATES, "policy"]


@dataclass(frozen=True)
class PolicySettings:
    """The settings of one call of `aggregate`."""

    id: str | None
    named: Mapping[str, str | None]
    polygons: Polygons | None
    cap: float | Mapping[str, float] | None
    folds: int | None
    seed: int
    decimal: str | None


class PolicyReader:
    """Checks chunks of policy rows, in their order, and adds them to a tally.

    `position` is the number of rows that come before the first. With `several` sources, a row is
    cited with the name of its own.
    """

    def __init__(self, settings: PolicySettings, position: int = 0, several: bool = False) -> None:
        self.tally = Tally()
        self.headers: dict[str, str] = {}
        self.roles = Roles()
        #: Once all is read, the final keys of the tally's cells, without those left out.
        self.labels = pd.DataFrame(columns=KEYS)
        self.settings = settings
        self._position = position
        self._several = several

    def choose(self, columns: list[str], name: str) -> list[str]:
        """Find the roles of the next source's columns, and return those to be read."""
        settings, notes = self.settings, self.tally.log.notes
        needless = ["policy" if settings.folds is None else "period"]
        required, unit = REQUIRED + COORDINATES, None
        if settings.polygons is None:
            # In a policy file, a bare "id" is the policy's and not the unit's.
            possible = [column for column in columns if settings.id or column_key(column) != "id"]
            required, unit = REQUIRED, find_id(possible, settings.id, name, notes)
            needless += COORDINATES
        roles = ["unit", *(role for role in ROLES if role not in needless)]
        named = {**settings.named, "unit": unit} if settings.id else settings.named
        self.roles = choose_roles(columns, roles, named, unit, name, required, notes)
        headers = dict(self.roles.headers)
        if self.headers and (odd := sorted((headers.keys() ^ self.headers.keys()) & {*ROLES})):
            raise InputError(
                f"{name} and the files before it do not all have a {odd[0]} column. Add it, or "
                f"ignore it with {column_option(odd[0], None)}."
            )
        self.headers = headers
        # With no period or no coverage, any column that was not understood could be it.
        keys = [key for key in KEYS if key in roles and key not in [*headers, *named]]
        unused = [column for column in columns if column not in headers.values()]
        unknown = [c for c in unused if role_of(c) is None and not role_columns([c], "policy")]
        if keys and unknown:
            notes.add(
                f"No {' or '.join(keys)} column was found, so all rows were summed as one "
                f"{' and one '.join(keys)}. Columns not used: {listing(unknown, 25)}. Name one as "
                f"in {column_option(keys[0])}, or say there is none with "
                f"{column_option(keys[0], None)}."
            )
        return self.roles.needed

    def read(self, table: Table) -> Rows:
        """A chunk's valid rows, each with its unit, and with its year or fold as its period."""
        settings, log = self.settings, self.tally.log
        table.decimal = settings.decimal
        period = self.headers.get("period")
        if period and pd.api.types.is_datetime64_any_dtype(table.cells[period]):
            table.cells = table.cells.assign(**{period: table.cells[period].dt.normalize()})
        check_rivals(table, self.roles, log.notes)
        rows = rules.read_rows(table, self.headers, log, f" of {table.name}" * self._several)
        if table.complete:
            drop_repeats_by_other_columns(rows, table, settings.named)
        if settings.polygons is None:
            rows.leave_out(rows.values["unit"] == "", "no id")
        else:
            log.filled.update(COORDINATES)
            rows.leave_out(rows.values[COORDINATES].isna().any(axis=1), "no coordinates")
            rows.values["unit"] = settings.polygons.place(*rows.values[COORDINATES].to_numpy().T)
            rows.leave_out(rows.values["unit"].isna(), "outside the polygons")
        rules.check_amounts(rows)
        if settings.folds is not None:
            periods = deal(self._fold_keys(rows, table), settings.folds, settings.seed)
        else:
            periods = rules.relabeled(rows.values["period"], year_or_label)
            if not periods.categories.equals(rows.values["period"].cat.categories):
                log.notes.add("The periods are dates, and were grouped by calendar year.")
        rows.values["period"] = periods
        self._position += len(table.cells)
        return rows

    def add(self, table: Table) -> None:
        """Add a chunk's valid rows to the tally."""
        self.tally.log.notes.extend(table.notes)
        if table.cells.empty:
            return
        rows = self.read(table)
        values = rows.values
        if values.empty:
            return
        terms = {name: values[name].to_numpy() for name in REQUIRED}
        terms["rows"] = np.ones(len(values), dtype=np.int8)
        for name in present(FACTORS, values):
            blank, exposure = values[name].isna().to_numpy(), terms["exposure"]
            rows.note(blank & (exposure != 0), name, f"no {name}, given the mean of the others")
            terms[f"{name}_weight"] = np.where(blank, 0.0, exposure)
            terms[name] = np.where(blank, 0.0, values[name].to_numpy() * exposure)
        if "losses" in values:
            cap = self._caps(values["coverage"])
            terms |= loss_terms(values, cap)
            if cap is not None:
                case = "several claims and a total over the cap, capped by their mean"
                rows.note((values["claims"] > 1) & (values["losses"] > cap), "losses", case)
        keys = {key: values[key].array for key in KEYS}
        if "valuation" in values:
            keys["period"] = with_valuation(values["period"], values["valuation"])
        self.keep(values, terms, self.tally.add(keys, terms))

    def keep(self, values: pd.DataFrame, terms: dict[str, np.ndarray], cells: np.ndarray) -> None:
        """For a reader that needs the rows themselves: what each added, and to which cell."""

    def _fold_keys(self, rows: Rows, table: Table) -> np.ndarray:
        """What decides each row's fold: its policy id, or else its position in the input."""
        if "policy" not in self.headers:
            positions = self._position + table.cells.index.get_indexer(rows.values.index)
            return positions.astype(np.uint64)
        keys, blank = policy_keys(rows.values["policy"])
        rows.log.filled.add("policy")
        fault = f"is blank. Fill it in, or deal single rows with {column_option('policy', None)}."
        rows.refuse(blank, "policy", fault)
        return keys

    def _caps(self, coverage: pd.Series) -> np.ndarray | float | None:
        cap = self.settings.cap
        if not isinstance(cap, Mapping):
            return cap
        caps = {coverage_key(name): amount for name, amount in cap.items()}
        each = [caps.get(coverage_key(name), np.inf) for name in coverage.cat.categories]
        return np.array(each, dtype=float)[coverage.cat.codes]


def coverage_key(label: str) -> str:
    """The same for every spelling that `usual_spellings` will merge, once all rows are read."""
    return label_key(label.rstrip("."))


def policy_keys(ids: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A 64-bit key for each policy id, and a mask of the blank ones.

    ``123``, ``123.0`` and ``"00123"`` share a key, so that the file's format does not matter.
    """
    if pd.api.types.is_integer_dtype(ids) and not ids.hasnans and ids.between(0, 10**18 - 1).all():
        return ids.to_numpy(dtype=np.uint64), np.zeros(len(ids), dtype=bool)
    text = ids.astype(TEXT).fillna("").str.strip().str.removesuffix(".0")
    array = pa.array(text)
    short = pc.less_equal(pc.binary_length(array), 18)
    numeric = np.asarray(pc.and_(pc.ascii_is_decimal(array), short), dtype=bool)
    keys = np.empty(len(ids), dtype=np.uint64)
    keys[numeric] = np.asarray(pc.cast(array.filter(numeric), pa.uint64()))
    keys[~numeric] = pd.util.hash_array(text[~numeric].to_numpy(dtype=object), categorize=False)
    return keys, text.eq("").to_numpy(dtype=bool)


def deal(keys: np.ndarray, folds: int, seed: int) -> pd.Categorical:
    """The fold of each key, from ``fold1`` up, by a seeded hash that needs no other row."""
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    mixed = pd.util.hash_array(pd.util.hash_array(keys) ^ salt)
    names = [f"fold{number}" for number in range(1, folds + 1)]
    return pd.Categorical.from_codes((mixed % np.uint64(folds)).astype(np.int64), names)
