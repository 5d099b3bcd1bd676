"""When each policy was in force, and the exposure that it earned in each calendar year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoterr.inputs.experience.rules import Rows
from geoterr.inputs.policies import dates
from geoterr.inputs.tables.headers import column_option

TERM = ["effective", "expiration", "cancellation"]
DATES = [*TERM, "loss_date"]
# Lines of the reconciliation.
CANCELED, AFTER_AS_OF, NOT_IN_FORCE = "canceled", "after as_of", "not in force"

_LONGEST_TERM = 5  # years; beyond any that is written, so more likely a slip in a date
_DAYS_IN_A_MONTH = 365.25 / 12


@dataclass(frozen=True)
class Calendar:
    """How a book's dates are read. `as_of` is the last day that is earned."""

    as_of: float = np.inf
    dayfirst: bool | None = None
    #: Whether a term covers its expiration date, as one from January 1 to December 31 does.
    last_day_counts: bool = False

    def days(self, cells: pd.Series) -> np.ndarray:
        return dates.days_of(cells, bool(self.dayfirst))


@dataclass(frozen=True)
class Terms:
    """Each row's first day, and the days at the start of which things end.

    The term ends at `expiry`, the cover at `stop`, and the earning at `end`. A row whose dates
    make no term has no days at all.
    """

    start: np.ndarray
    expiry: np.ndarray
    stop: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, cells: Any, calendar: Calendar) -> "Terms":
        """`cells` has a column for each role of `TERM`, of which the last is optional."""
        start, expiry = calendar.days(cells["effective"]), calendar.days(cells["expiration"])
        expiry = np.where(np.isnan(expiry), np.inf, expiry + calendar.last_day_counts)
        stop = expiry
        if "cancellation" in cells:
            stop = np.fmin(expiry, calendar.days(cells["cancellation"]))
        sound = np.isfinite(start) & (expiry >= start)
        start, expiry, stop = (np.where(sound, days, 0.0) for days in (start, expiry, stop))
        stop = np.maximum(stop, start)
        return cls(start, expiry, stop, np.clip(calendar.as_of + 1, start, stop))

    def take(self, rows: np.ndarray) -> "Terms":
        return Terms(self.start[rows], self.expiry[rows], self.stop[rows], self.end[rows])

    def years_to(self, day: np.ndarray) -> np.ndarray:
        return dates.years_between(self.start, np.where(np.isfinite(day), day, self.start))

    def length(self) -> np.ndarray:
        """The whole term in years. One with no expiration lasts as long as it has earned."""
        return self.years_to(np.where(np.isfinite(self.expiry), self.expiry, self.end))

    def cars(self, exposure: np.ndarray) -> np.ndarray:
        """The exposure of a year in force, given that of the whole term."""
        length = self.length()
        return np.divide(exposure, length, out=np.zeros(len(length)), where=length > 0)

    def covers(self, day: np.ndarray) -> np.ndarray:
        return (self.start <= day) & (day < self.end)

    def by_year(self) -> pd.DataFrame:
        """A piece for each ``row`` and calendar ``year``, with the ``time`` in force, in years."""
        first = dates.year_of(self.start)
        counts = np.where(self.end > self.start, dates.year_of(self.end - 1) - first + 1, 0)
        row = np.repeat(np.arange(len(first)), counts)
        later = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        year, terms = first[row] + later, self.take(row)
        so_far = terms.years_to(np.minimum(dates.new_year(year + 1), terms.end))
        time = so_far - np.where(later > 0, np.roll(so_far, 1), 0.0)
        return pd.DataFrame({"row": row, "year": year, "time": time})


def terms_a_day_short(cells: Mapping[str, pd.Series], dayfirst: bool) -> np.ndarray:
    """How many terms end the day before a whole number of months, and how many have both dates."""
    start, end = (dates.days_of(cells[role], dayfirst) for role in TERM[:2])
    both = np.isfinite(start) & np.isfinite(end)
    start, end = start[both], end[both]
    months = np.rint((end - start) / _DAYS_IN_A_MONTH)
    short = (months > 0) & (dates.months_later(start, months) == end + 1)
    return np.array([short.sum(), len(short)])


def check_dates(rows: Rows, calendar: Calendar, has_exposure: bool) -> None:
    """Refuse dates that make no term. `has_exposure` says that a whole term's is to be earned."""
    values, days = rows.values, {}
    for role in values.columns.intersection(DATES):
        rows.log.filled.add(role)
        days[role] = calendar.days(values[role])
        if (wrong := days[role] == dates.UNREADABLE).any():
            remedy = "Write it as 2026-06-30"
            if role not in TERM[:2]:
                remedy += f", or ignore the column with {column_option(role, None)}"
            first = str(values[role].iloc[wrong.argmax()])[:40]
            rows.refuse(wrong, role, f"holds {first!r}, which is not a date. {remedy}.")
    start, expiry = days["effective"], days["expiration"]
    rows.refuse(~np.isfinite(start), "effective", "has no real date. Fill it in.")
    fault = f"is before {rows.headers['effective']!r}. Correct one of the two."
    rows.refuse(expiry + calendar.last_day_counts < start, "expiration", fault)

    terms = Terms.of(values, calendar)
    endless = np.isinf(terms.expiry)
    if has_exposure:
        fault = (
            "has no real date, so the term's exposure cannot be spread over it. Fill it in, or "
            f"count each row as one car with {column_option('exposure', None)}."
        )
        rows.refuse(endless, "expiration", fault)
    rows.note(endless & np.isinf(terms.stop), "", "no expiration date, taken as still in force")
    case = f"a term of over {_LONGEST_TERM} years, taken as written"
    rows.note(terms.years_to(terms.expiry) > _LONGEST_TERM, "", case)
    if "cancellation" in days:
        case = "a cancellation before the effective date, and so nothing earned"
        rows.note(days["cancellation"] < start, "", case)


def require_an_end(rows: Rows, terms: Terms) -> None:
    rows.log.filled.add("expiration")
    fault = "has no real date. Say up to when it is earned, with as_of= (--as-of)."
    rows.refuse(np.isinf(terms.end), "expiration", fault)


def own_claims(rows: Rows, calendar: Calendar) -> pd.DataFrame:
    """The claims that stand in the policies' own rows, as `earn` takes them."""
    values = rows.values
    claims = values.filter(["claims", "losses", "losses_squared"]).reset_index(drop=True)
    found = claims.filter(["claims", "losses"]).to_numpy().any(axis=1)
    day = np.full(len(values), np.nan)
    if "loss_date" in values:
        day = calendar.days(values["loss_date"])
    case = "claims and no loss date, whose claims follow the exposure over the years of the term"
    rows.note(found & ~np.isfinite(day), "", case)
    return claims.assign(row=claims.index, day=day, share=1.0)[found]


def earn(rows: Rows, claims: pd.DataFrame, calendar: Calendar) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows' pieces by year, and the `claims` that fall in them. The log is told of the rest.

    A piece has its ``row``, ``year``, ``exposure`` and ``part`` of the row. `claims` have a
    ``row``, a ``day`` that may be blank, and the ``share`` of their amounts that counts. They come
    back with their ``piece``, and one with no day is shared among those of its row.
    """
    terms, exposure = Terms.of(rows.values, calendar), rows.values["exposure"].to_numpy()
    require_an_end(rows, terms)
    cars, pieces = terms.cars(exposure), terms.by_year()
    row, time = pieces["row"].to_numpy(), pieces["time"].to_numpy()
    in_force = np.bincount(row, time, len(cars))
    pieces = pieces.assign(exposure=cars[row] * time, part=time / in_force[row])

    canceled = (terms.stop < terms.expiry) | (terms.expiry == terms.start)
    canceled &= np.isfinite(terms.expiry)
    returned = np.where(canceled, exposure - cars * terms.years_to(terms.stop), 0.0)
    waiting = (terms.end < terms.stop) & np.isfinite(terms.expiry)
    unearned = np.where(waiting, exposure - returned - cars * in_force, 0.0)
    never = terms.stop == terms.start
    count = rows.values.get("copies", pd.Series(1.0, rows.values.index)).to_numpy() ** -1.0
    record(rows, CANCELED, rows=count[never].sum(), exposure=returned.sum())
    record(rows, AFTER_AS_OF, rows=count[~never & (in_force == 0)].sum(), exposure=unearned.sum())

    owner, day = claims["row"].to_numpy(), claims["day"].to_numpy()
    undated, theirs = ~np.isfinite(day), terms.take(owner)
    kept = np.where(undated, in_force[owner] > 0, theirs.covers(day))
    late = ~undated & (day > calendar.as_of)
    for line, lost, case in (
        (AFTER_AS_OF, late, "claims after as_of, which were left out"),
        (NOT_IN_FORCE, ~kept & ~late, "claims while not in force, which were left out"),
    ):
        rows.note(np.isin(np.arange(len(cars)), owner[lost]), "", case)
        record(rows, line, **claims[lost].filter(["claims", "losses"]).sum())

    numbered = pieces[["row", "year", "part"]].reset_index(names="piece")
    dated = claims[kept & ~undated]
    dated = dated.assign(year=dates.year_of(dated["day"].to_numpy()))
    dated = dated.merge(numbered, on=["row", "year"])
    spread = claims[kept & undated].merge(numbered, on="row")
    return pieces, pd.concat([dated, spread.assign(share=spread["share"] * spread["part"])])


def record(source: Rows, line: str, /, **amounts: float) -> None:
    """Put amounts that were read, and do not count, on a line of the reconciliation."""
    if any(amounts.values()):
        names = source.log.lines["read"].index
        source.log.record(line, 0.0 - pd.Series(amounts).reindex(names, fill_value=0.0))
