"""A table of claims, and the policy rows that each of its claims belongs to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.ids import encode
from geoterr.core.notes import Notes
from geoterr.core.periods import YEAR, year_or_label
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.policies import dates
from geoterr.inputs.policies.columns import CLAIM_ROLES, claim_roles
from geoterr.inputs.policies.earning import AFTER_AS_OF, NOT_IN_FORCE, Calendar, Terms
from geoterr.inputs.policies.keys import cell_keys, claim_keys, coverage_key, id_keys
from geoterr.inputs.tables.folders import list_files
from geoterr.inputs.tables.frames import as_frame, is_frame
from geoterr.inputs.tables.headers import column_option
from geoterr.inputs.tables.load import Table, drop_final_total, load_table
from geoterr.inputs.tables.table import plain_frame

NO_POLICY, NO_COVERAGE = "no policy", "no such coverage"
_WHY = {
    AFTER_AS_OF: "after as_of",
    NO_POLICY: "with a policy number that no policy has",
    NO_COVERAGE: "under a coverage that the policy does not have",
    NOT_IN_FORCE: "from a time when the policy was not in force",
}
_LOSS_YEAR = re.compile(r"(?i)acc|loss|^ay$")
_MOST_IN_A_ROW = 20  # claims, on one policy and one day
_CANCELED_OUT = 1e-9  # what floats leave where a reversal undoes a row's exposure


@dataclass(frozen=True)
class ClaimTable:
    """A row for each claim, indexed by where it stands, with its columns under their roles.

    Ids are keys, and the loss date is as it was written.
    """

    rows: pd.DataFrame
    name: str
    headers: Mapping[str, str]
    notes: Notes


@dataclass(frozen=True)
class Placed:
    """Where the claims went."""

    #: A claim's ``day`` and amounts, and the ``share`` of it that each row with this ``key`` takes.
    shares: pd.DataFrame
    #: The amounts that were read, and those that found no row, by line of the reconciliation.
    lines: Mapping[str, pd.Series]
    notes: Notes

    def of(self, keys: np.ndarray) -> pd.DataFrame:
        """The shares of the rows with these keys, each with its ``row``."""
        rows = pd.DataFrame({"key": keys, "row": np.arange(len(keys))})
        return rows.merge(self.shares, on="key")


def read_claims(
    source: Any,
    shared: Mapping[str, str | None],
    named: Mapping[str, str | None],
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> ClaimTable:
    """The claims, read whole. `shared` headers serve where the table has them."""
    notes = Notes()
    if is_frame(source):
        tables = [Table(plain_frame(as_frame(source)), "The claims table", decimal=decimal)]
    else:
        files = list_files(source, notes)
        tables = [
            load_table(file.path, sheet=sheet, encoding=encoding, decimal=decimal) for file in files
        ]
    parts, headers = [], {}
    for table in tables:
        headers = claim_roles(table, shared, named, notes)
        part = _claim_rows(table, headers)
        parts.append(
            part.rename(lambda row, of=table.name: f"{row} of {of}") if tables[1:] else part
        )
        notes.extend(table.notes)
        if not part.columns.equals(parts[0].columns):
            raise InputError(f"{table.name} and {tables[0].name} must have the same columns.")
    name = tables[0].name if len(tables) == 1 else "The claims table"
    taken = ", ".join(f"{role} from {header!r}" for role, header in headers.items())
    notes.explain(f"The claims were read from a table of their own ({name}), taking {taken}.")
    return ClaimTable(
        _one_row_a_claim(pd.concat(parts), headers, name, notes), name, headers, notes
    )


def _claim_rows(table: Table, headers: Mapping[str, str]) -> pd.DataFrame:
    if len(table.cells):
        drop_final_total(table)
    rows = pd.DataFrame(
        {role: table.cells[headers[role]] for role in CLAIM_ROLES if role in headers}
    )
    rows["number"] = rows["policy"].astype("string").fillna("")
    for role in rows.columns.intersection(["policy", "vehicle", "claim_number"]):
        rows[role] = (claim_keys if role == "claim_number" else id_keys)(rows[role])
    if "coverage" in rows:
        rows["coverage"] = coverage_keys(rows["coverage"])
    amounts = [role for role in ("claims", "losses") if role in headers]
    numbers = table.numbers(headers[role] for role in amounts)
    for role in amounts:
        values = numbers[headers[role]]
        if values.isna().any():
            where = _cited(values.index[values.isna()])
            table.notes.add(f"Blank {role} in {table.name} were read as 0 ({where}).")
        rows[role] = values.fillna(0.0)
    if "claims" in rows and rows["claims"].median() > _MOST_IN_A_ROW:
        raise InputError(
            f"{headers['claims']!r} in {table.name} is too large to be a count of claims. If it "
            f"holds their amounts, give {column_option('losses', headers['claims'])}."
        )
    return rows if "claims" in rows else rows.assign(claims=1.0)


def _one_row_a_claim(
    rows: pd.DataFrame, headers: Mapping[str, str], name: str, notes: Notes
) -> pd.DataFrame:
    """Rows with one claim number are the payments on one claim."""
    if "claim_number" not in rows:
        return rows
    keys = list(rows.columns.intersection(["policy", "claim_number", "coverage", "loss_date"]))
    again = rows.duplicated(keys) & (rows["claim_number"] != 0)
    if not again.any():
        return rows
    same = rows.groupby(keys, dropna=False, sort=False, observed=True)
    if "valuation" in rows and (same["valuation"].nunique() > 1).any():
        raise InputError(
            f"{name} lists the same claim at several valuations in {headers['valuation']!r} "
            f"({_cited(rows.index[again])}). Keep only the latest."
        )
    notes.add(
        f"{name} repeats a {headers['claim_number']!r} in {counted(int(again.sum()), 'row')} "
        f"({_cited(rows.index[again])}). The losses were added up, as payments on one claim."
    )
    # A column of counts already says how many claims the rows make.
    for role in rows.columns.intersection(["claims", "losses"]).intersection(list(headers)):
        rows[role] = same[role].transform("sum").where(rows["claim_number"] != 0, rows[role])
    return rows[~again]


def coverage_keys(labels: pd.Series) -> np.ndarray:
    return cell_keys(pd.Series(_relabeled(labels, coverage_key)))


def years_named(periods: pd.Series) -> np.ndarray:
    """The year that each period lies in, or NaN."""

    def year(label: str) -> float:
        found = re.findall(YEAR, year_or_label(label))
        return float(found[0]) if len(found) == 1 else np.nan

    return _relabeled(periods, year).astype(float)


def _relabeled(cells: pd.Series, change: Any) -> np.ndarray:
    codes, labels = encode(cells)
    return np.array([change(label) for label in labels], dtype=object)[codes]


def _cited(rows: pd.Index) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing(rows)}"


def place(table: ClaimTable, rows: pd.DataFrame, calendar: Calendar, earning: bool) -> Placed:
    """Give each claim to the rows of its policy and coverage that were in force on its day.

    `rows` are those of the claims' policies, each with its ``key``. Where several rows remain, as
    for two cars, they share the claim by their exposure. So a reversal takes back the share of the
    row that it reverses.
    """
    notes, claims = Notes(table.notes), table.rows.reset_index(drop=True)
    claims["day"] = _loss_days(table, calendar)
    dated = np.isfinite(claims["day"].to_numpy())
    claims["year"] = years_named(claims["period"]) if "period" in claims else np.nan
    # A policy year or a report year does not say when the loss was.
    if earning and not _LOSS_YEAR.search(table.headers.get("period", "")):
        claims["year"] = np.nan
    claims.loc[dated, "year"] = dates.year_of(claims["day"].to_numpy()[dated])

    copies = rows["key"].map(rows["key"].value_counts())
    rows = rows.assign(copies=copies).drop_duplicates("key")
    ours = (
        claims.filter(["policy", "coverage", "vehicle", "day", "year"])
        .assign(has_day=dated)
        .reset_index(names="claim")
    )
    pairs = rows.merge(ours, on="policy", suffixes=("", "_claimed"))
    fate = np.full(len(claims), NO_POLICY, dtype=object)
    fate[pairs["claim"]] = NO_COVERAGE
    if "coverage_claimed" in pairs:
        pairs = pairs[pairs["coverage"] == pairs["coverage_claimed"]]
    elif "coverage" in claims:
        notes.add("The policies have no coverage column, so claims of all coverages were summed.")
    fate[pairs["claim"]] = NOT_IN_FORCE
    pairs = _in_force(pairs, calendar, earning)
    if "vehicle_claimed" in pairs:
        pairs = _preferring(pairs, pairs["vehicle"] == pairs["vehicle_claimed"])
    total = (pairs["weight"] * pairs["copies"]).groupby(pairs["claim"]).transform("sum")
    pairs = pairs.assign(share=pairs["weight"] / total)[total > _CANCELED_OUT]
    fate[pairs["claim"]] = ""
    fate[dated & (claims["day"] > calendar.as_of)] = AFTER_AS_OF
    _review(pairs, table, notes)

    amounts = claims.filter(["claims", "losses"])
    lines = {"read": amounts.sum()}
    for line, why in _WHY.items():
        if (lost := fate == line).any():
            sums = amounts[lost].sum()
            lines[line] = 0.0 - sums
            cost = f" and {sums['losses']:,.0f} of losses" if "losses" in sums else ""
            notes.add(
                f"Left out {counted(int(lost.sum()), 'claim')} {why}, holding "
                f"{sums['claims'] / (lines['read']['claims'] or 1):.2%} of the count{cost} "
                f"({_cited(table.rows.index[lost])}; policy "
                f"{listing(claims['number'][lost].replace('', '(blank)').unique())})."
            )
    if len(claims) and np.isin(fate, [NO_POLICY, NO_COVERAGE]).all():
        raise InputError(
            f"No claim in {table.name} finds its policy and coverage, not even that of policy "
            f"{claims['number'].iloc[0]!r}. Check that both tables write them the same way."
        )
    if undated := int(np.sum(claims["year"].isna() & (fate == ""))):
        notes.add(
            f"With no loss date, {counted(undated, 'claim')} followed the exposure of the policy, "
            f"over all its terms. Name a column of dates with {column_option('loss_date')}."
        )
    return Placed(pairs[["key", "share", "day", "claim"]].join(amounts, on="claim"), lines, notes)


def _loss_days(table: ClaimTable, calendar: Calendar) -> np.ndarray:
    if "loss_date" not in table.rows:
        return np.full(len(table.rows), np.nan)
    cells = table.rows["loss_date"].rename(table.headers["loss_date"])
    # Another system may have written the claims, so their own dates have the first say.
    dayfirst = dates.is_dayfirst(dates.order_shown([cells]), table.name, calendar.dayfirst)
    days = dates.days_of(cells, bool(dayfirst))
    if (wrong := days == dates.UNREADABLE).any():
        raise InputError(
            f"{table.name}, {_cited(cells.index[wrong])}: {cells.name!r} holds "
            f"{str(cells[wrong].iloc[0])[:40]!r}, which is not a date. Write it as 2026-06-30."
        )
    return days


def _in_force(pairs: pd.DataFrame, calendar: Calendar, earning: bool) -> pd.DataFrame:
    """The pairs of a claim and a row that could go together, each with its ``weight``."""
    day, weight = pairs["day"].to_numpy(), pairs["exposure"].to_numpy()
    dated = np.isfinite(day)
    if "effective" in pairs:
        terms = Terms.of(pairs, calendar)
        if earning:
            cars = np.where(np.isnan(weight), 1.0, terms.cars(weight))
            time = np.where(dated, 1.0, terms.years_to(terms.end))
            # A claim with only its year goes by the time in force then, and takes a day of that.
            year = pairs["year"].to_numpy()
            by_year = np.flatnonzero(~dated & ~np.isnan(year))
            own, bounds = terms.take(by_year), year[by_year].astype(int) + np.array([[0], [1]])
            first, last = np.clip(dates.new_year(bounds), own.start, own.end)
            time[by_year] = own.years_to(last) - own.years_to(first)
            day, weight = day.copy(), cars * time
            day[by_year] = first
        weight = weight * (terms.covers(day) | ~dated)
    pairs = pairs.assign(weight=weight, day=day)[weight != 0]
    if earning:
        return pairs
    in_its_year = pairs["period_year"] == pairs["year"]
    if "effective" in pairs:  # The period may be a policy year, which runs into the next.
        return _preferring(pairs, in_its_year)
    return pairs[in_its_year | pairs["period_year"].isna() | pairs["year"].isna()]


def _preferring(pairs: pd.DataFrame, better: pd.Series) -> pd.DataFrame:
    return pairs[better | ~better.groupby(pairs["claim"]).transform("any")]


def _review(pairs: pd.DataFrame, table: ClaimTable, notes: Notes) -> None:
    each = pairs.groupby("claim")
    for role, remedy in (
        ("coverage", f"Name the claims' coverage with {column_option('coverage')}"),
        ("valuation", "Keep only the latest valuation of the policies"),
    ):
        several = each[role].nunique() > 1 if role in pairs else pd.Series([], dtype=bool)
        if several.any():
            where = _cited(table.rows.index[several.index[several]])
            raise InputError(
                f"{table.name}, {where}: the policy has rows for more than one {role}, and the "
                f"claim does not say which it belongs to. {remedy}."
            )
    dated = pairs[pairs["has_day"]]
    if shared := int((dated.groupby("claim")["copies"].sum() > 1).sum()):
        notes.add(
            f"For {counted(shared, 'claim')}, several rows of the policy were in force, and shared "
            "the claim by their exposure. If the rows are cars, name the car in both tables with "
            f"{column_option('vehicle')}."
        )
