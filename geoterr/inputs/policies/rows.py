"""From chunks of policy rows, checked, placed in units and dealt into folds, to running totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.periods import year_or_label
from geoterr.core.schema import FACTORS, KEYS
from geoterr.errors import InputError, listing
from geoterr.inputs.experience import rules
from geoterr.inputs.experience.repeats import drop_repeats_by_other_columns
from geoterr.inputs.experience.roles import Roles, check_rivals, choose_roles
from geoterr.inputs.experience.rules import COORDINATES, REQUIRED, Rows
from geoterr.inputs.experience.sums import present
from geoterr.inputs.policies import joined
from geoterr.inputs.policies.claims import ClaimTable, Placed
from geoterr.inputs.policies.columns import (
    DERIVED,
    IDS,
    counting_roles,
    dated_roles,
    is_dated,
    joining_roles,
    note_unused_dates,
    spare_ids,
    without_claims,
)
from geoterr.inputs.policies.earning import TERM, Calendar, Terms, check_dates, earn, own_claims
from geoterr.inputs.policies.keys import (
    cell_keys,
    claim_keys,
    combined,
    coverage_key,
    deal,
    id_keys,
    policy_keys,
)
from geoterr.inputs.policies.losses import loss_terms
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.policies.tally import Tally, with_valuation
from geoterr.inputs.tables.headers import (
    column_key,
    column_option,
    find_column,
    find_id,
    role_columns,
    role_of,
)
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.table import is_blank

ROLES = [*rules.ROLES, *COORDINATES, *TERM, *IDS]
# With the policy, the car and the exposure, these say which cover a row is for.
_OF_A_ROW = [*KEYS, "valuation", *TERM]


class Unsurveyed(Exception):
    """The book has dates to earn or claims to join, so it must be surveyed before it is summed."""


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
    as_of: float | None
    dayfirst: bool | None
    claims: ClaimTable | None
    #: Columns that are rating variables, and so can play no role.
    variables: Sequence[str]
    #: What a survey of the whole book has found.
    calendar: Calendar | None = None
    placed: Placed | None = None
    repeats: joined.Repeats | None = None


class PolicyReader:
    """Checks chunks of policy rows, in their order, and adds them to a tally.

    With `several` sources, a row is cited with the name of its own.
    """

    #: Whether `set_aside` keeps rows in this process, unless there is a cluster to keep them.
    keeps_rows = False

    def __init__(self, settings: PolicySettings, several: bool = False) -> None:
        self.tally = Tally()
        self.headers: dict[str, str] = {}
        self.roles = Roles()
        #: Once all is read, the final keys of the tally's cells, without those left out.
        self.labels = pd.DataFrame(columns=KEYS)
        self.settings = settings
        #: Whether exposure is earned from dates.
        self.earning = False
        #: The number of rows that come before the next chunk.
        self.position = 0
        #: Which of a Dask frame's partitions is being read.
        self.partition: int | None = None
        self._several = several

    def choose(self, columns: list[str], name: str) -> list[str]:
        """Find the roles of the next source's columns, and return those to be read."""
        settings, notes = self.settings, self.tally.log.notes
        variables = [find_column(columns, variable, name) for variable in settings.variables]
        stored, columns = columns, [column for column in columns if column not in variables]
        named = self._with_dates_and_claims(columns, name)
        # An id that is neither named nor needed for folds is taken from the columns left over.
        optional = IDS if settings.folds is None else IDS[1:]
        needless = [role for role in optional if not named.get(role)]
        if settings.folds is not None:
            needless.append("period")
        if settings.calendar is None or not named.get("effective"):
            needless += TERM
        required, unit = REQUIRED + COORDINATES, None
        if settings.polygons is None:
            # In a policy file, a bare "id" is the policy's and not the unit's.
            possible = [column for column in columns if settings.id or column_key(column) != "id"]
            required, unit = REQUIRED, find_id(possible, settings.id, name, notes)
            needless += COORDINATES
        roles = ["unit", *(role for role in ROLES if role not in needless)]
        named = {**named, "unit": unit} if settings.id else named
        derived = [header for header in DERIVED.values() if header in named.values()]
        self.roles = choose_roles(
            [*columns, *derived], roles, named, unit, name, required, notes, variables
        )
        unused = self.roles.unused
        headers = self.roles.headers | spare_ids(unused, set(optional).difference(named), name)
        needed = set(roles) - {"unit", *optional}
        if self.headers and (odd := sorted((headers.keys() ^ self.headers.keys()) & needed)):
            raise InputError(
                f"{name} and the files before it do not all have a {odd[0]} column. Add it, or "
                f"ignore it with {column_option(odd[0], None)}."
            )
        self.headers = headers
        # With no period or no coverage, any column that was not understood could be it.
        keys = [key for key in KEYS if key in roles and key not in [*headers, *named]]
        unknown = [c for c in unused if role_of(c) is None and not role_columns([c], "policy")]
        if keys and unknown:
            notes.add(
                f"No {' or '.join(keys)} column was found, so all rows were summed as one "
                f"{' and one '.join(keys)}. Columns not used: {listing(unknown, 25)}. Name one as "
                f"in {column_option(keys[0])}, or say there is none with "
                f"{column_option(keys[0], None)}."
            )
        telling = [] if settings.repeats is None else settings.repeats.columns
        wanted = [*self.roles.needed, *headers.values(), *variables, *telling]
        return [column for column in dict.fromkeys(wanted) if column in stored]

    def _with_dates_and_claims(self, columns: list[str], name: str) -> Mapping[str, str | None]:
        """The user's ``columns=``, and those that earning and a table of claims call for."""
        settings, notes = self.settings, self.tally.log.notes
        named = dict(settings.named) if settings.claims is None else without_claims(settings.named)
        earning = settings.as_of is not None or is_dated(columns, named)
        if self.headers and earning != self.earning:
            raise InputError(
                f"{name} and the files before it do not all have an exposure column. Add it, or "
                f"go by their dates with {column_option('exposure', None)}."
            )
        self.earning = earning
        if settings.calendar is None and (earning or settings.claims is not None):
            raise Unsurveyed
        if earning:
            named = dated_roles(columns, named, name, notes)
        elif settings.folds is None:
            note_unused_dates(columns, named, notes)
        if settings.claims is not None:
            named = joining_roles(columns, named, "losses" in settings.claims.rows, name, notes)
        elif earning:
            named = counting_roles(columns, named, name)
        return named

    def rows_of(self, table: Table) -> Rows:
        """A chunk's rows under their roles, with nothing yet placed, earned or joined."""
        settings, log = self.settings, self.tally.log
        table.decimal = settings.decimal
        period = self.headers.get("period")
        if period and pd.api.types.is_datetime64_any_dtype(table.cells[period]):
            table.cells = table.cells.assign(**{period: table.cells[period].dt.normalize()})
        if settings.calendar is not None:
            table = replace(
                table, cells=table.cells.assign(**self._derived(table, settings.calendar))
            )
        check_rivals(table, self.roles, log.notes)
        rows = rules.read_rows(table, self.headers, log, f" of {table.name}" * self._several)
        if table.complete and settings.calendar is None:
            drop_repeats_by_other_columns(rows, table, settings.named)
        return rows

    def _derived(self, table: Table, calendar: Calendar) -> dict[str, np.ndarray]:
        """The amounts that have no column. All are blank in a footnote, which has no dates."""
        cells = {role: table.cells[h] for role, h in self.headers.items() if h in table.cells}
        zero = np.zeros(len(table.cells))
        if "exposure" in cells:
            zero[is_blank(cells["exposure"])] = np.nan
        else:
            zero[is_blank(cells["effective"]) & is_blank(cells["expiration"])] = np.nan
        amounts = {role: zero for role in DERIVED if role in self.headers and role not in cells}
        if "exposure" in amounts:
            amounts["exposure"] = zero + Terms.of(cells, calendar).length()
        if "claims" in amounts and self.settings.claims is None:
            found = np.zeros(len(zero), dtype=bool)
            if "loss_date" in cells:
                found |= ~np.isnan(calendar.days(cells["loss_date"]))
            if "claim_number" in cells:
                found |= claim_keys(cells["claim_number"]) != 0
            if "losses" in cells:
                found |= cells["losses"].astype(str).str.contains("[1-9]", na=False).to_numpy()
            amounts["claims"] = np.where(found, 1.0, zero)
        return {DERIVED[role]: values for role, values in amounts.items()}

    def keys_of(self, values: pd.DataFrame) -> np.ndarray:
        """A key that rows share if their roles, apart from their claims, say the same."""
        keys = [id_keys(values[role]) for role in present(["policy", "vehicle"], values)]
        keys += [cell_keys(values[role]) for role in present(_OF_A_ROW, values)]
        if self.headers["exposure"] != DERIVED["exposure"]:
            keys.append(values["exposure"].fillna(0.0).to_numpy())
        return combined(*keys)

    def _join(self, rows: Rows, table: Table) -> None:
        """Give the rows their claims from another table, or watch for a join made beforehand."""
        values, placed, repeats = rows.values, self.settings.placed, self.settings.repeats
        if placed is not None:
            values["key"] = self.keys_of(values)
            claims = placed.of(values["key"].to_numpy())
            self.tally.gathered["shares"].append(claims["share"].sum())
            for role in present(["claims", "losses"], claims):
                taken = claims["share"] * claims[role]
                values[role] = np.bincount(claims["row"], taken, len(values)).astype(float)
        elif "policy" in values:
            claimed = joined.has_claim(values)
            keys = self.keys_of(values[claimed])
            if repeats is None:
                marks = joined.marks(values[claimed], keys)
                self.tally.gathered["traces"].append(joined.traces(marks))
            else:
                repeats.count_once(rows, table.cells, claimed, keys)
        elif "policy" not in self.settings.named and present(["claim_number", "loss_date"], values):
            keys = self.keys_of(values[joined.has_claim(values)])
            if pd.Index(keys).has_duplicates:
                rows.log.notes.add(
                    "The rows describe single claims, but no column of policy numbers was found, "
                    "so a policy that a join has repeated was counted each time. Name that column "
                    f"with {column_option('policy')}, or give {column_option('policy', None)}."
                )

    def read(self, table: Table) -> Rows:
        """A chunk's valid rows, each with its unit, and with its year or fold as its period."""
        settings, log = self.settings, self.tally.log
        rows = self.rows_of(table)
        self._join(rows, table)
        if settings.polygons is None:
            rows.leave_out(rows.values["unit"] == "", "no id")
        else:
            log.filled.update(COORDINATES)
            rows.leave_out(rows.values[COORDINATES].isna().any(axis=1), "no coordinates")
            rows.values["unit"] = settings.polygons.place(*rows.values[COORDINATES].to_numpy().T)
            rows.leave_out(rows.values["unit"].isna(), "outside the polygons")
        if settings.calendar is not None and "effective" in self.headers:
            spread = self.earning and self.headers["exposure"] != DERIVED["exposure"]
            check_dates(rows, settings.calendar, has_exposure=spread)
        rules.check_amounts(rows)
        if settings.folds is not None:
            periods = deal(self._fold_keys(rows, table), settings.folds, settings.seed)
        else:
            periods = rules.relabeled(rows.values["period"], year_or_label)
            if not periods.categories.equals(rows.values["period"].cat.categories):
                log.notes.add("The periods are dates, and were grouped by calendar year.")
        rows.values["period"] = periods
        self.position += len(table.cells)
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
        for name in present(FACTORS, values):
            blank = values[name].isna() & (values["exposure"] != 0)
            rows.note(blank, name, f"no {name}, given the mean of the others")
        if self.earning or self.settings.placed is not None:
            values, terms = self._in_pieces(rows)
        else:
            self._note_caps(rows)
            terms = self._claim_terms(values, values["coverage"])
            terms["rows"] = _counts(values)
        exposure = terms["exposure"] = values["exposure"].to_numpy()
        for name in present(FACTORS, values):
            blank = values[name].isna().to_numpy()
            terms[f"{name}_weight"] = np.where(blank, 0.0, exposure)
            terms[name] = np.where(blank, 0.0, values[name].to_numpy() * exposure)
        keys = {key: values[key].array for key in KEYS}
        if "valuation" in values:
            keys["period"] = with_valuation(values["period"], values["valuation"])
        self.tally.add(keys, terms)
        self.keep(values.index, keys, terms)

    def _claim_terms(self, claims: pd.DataFrame, coverage: pd.Series) -> dict[str, np.ndarray]:
        terms = {"claims": claims["claims"].to_numpy()}
        return terms | loss_terms(claims, self._caps(coverage)) if "losses" in claims else terms

    def _note_caps(self, rows: Rows) -> None:
        values, cap = rows.values, self._caps(rows.values["coverage"])
        if cap is not None and "losses" in values:
            case = "several claims and a total over the cap, capped by their mean"
            rows.note((values["claims"] > 1) & (values["losses"] > cap), "losses", case)

    def _in_pieces(self, rows: Rows) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        """A row for each year in which a row earns exposure, and the terms of its claims there.

        A claim is capped and squared whole, and only then shared among rows or years.
        """
        values, settings = rows.values, self.settings
        assert settings.calendar is not None
        if settings.placed is not None:
            claims = settings.placed.of(values["key"].to_numpy())
        else:
            self._note_caps(rows)
            claims = own_claims(rows, settings.calendar)
        counts, coverage = _counts(values), values["coverage"]
        if self.earning:
            pieces, claims = earn(rows, claims, settings.calendar)
            counts = counts[pieces["row"]] * pieces["part"].to_numpy()
            values = values.iloc[pieces["row"]].assign(exposure=pieces["exposure"].to_numpy())
            if settings.folds is None and "period" not in settings.named:
                codes, years = pd.factorize(pieces["year"], sort=True)
                values["period"] = pd.Categorical.from_codes(codes, years.astype(str))
        piece, share = claims["piece" if self.earning else "row"], claims["share"].to_numpy()
        terms = {
            name: np.bincount(piece, share * each, len(values)).astype(float)
            for name, each in self._claim_terms(claims, coverage.iloc[claims["row"]]).items()
        }
        return values, terms | {"rows": counts}

    def keep(self, rows: pd.Index, keys: dict[str, Any], terms: dict[str, np.ndarray]) -> None:
        """For a reader that needs the rows themselves: each one's cell, and what it added there."""

    def set_aside(self, tallies: list[Any]) -> list[Any]:
        """The delayed tallies of a Dask frame's partitions, less anything that is not to travel."""
        return tallies

    def _fold_keys(self, rows: Rows, table: Table) -> np.ndarray:
        """What decides each row's fold: its policy id, or else its position in the input."""
        if "policy" not in self.headers:
            positions = self.position + table.cells.index.get_indexer(rows.values.index)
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


def _counts(values: pd.DataFrame) -> np.ndarray:
    """What each row counts for, among the rows that were used."""
    if "copies" in values:
        return 1 / values["copies"].to_numpy()
    return np.ones(len(values), dtype=np.int8)
