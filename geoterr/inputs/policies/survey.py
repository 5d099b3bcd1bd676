"""What can be known only by going through a whole book before it is summed.

That is how its dates are written, which rows take each claim of another table, and which rows a
join has repeated. Only the rows of some policies are held, so the book may still exceed memory.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoterr.errors import InputError
from geoterr.inputs.policies import claims, dates, joined
from geoterr.inputs.policies.columns import DERIVED
from geoterr.inputs.policies.earning import DATES, TERM, Calendar, terms_a_day_short
from geoterr.inputs.policies.keys import cell_keys, id_keys
from geoterr.inputs.policies.rows import PolicyReader, PolicySettings, Unsurveyed
from geoterr.inputs.tables.load import Table

NewReader = Callable[..., PolicyReader]
#: Takes the whole book through a new reader with these settings, and returns the reader.
GoThrough = Callable[[PolicySettings, NewReader], PolicyReader]

_ROWS_SAMPLED = 100_000  # Ample to show whether like rows without claims are usual in a book.


def read_book(go: GoThrough, settings: PolicySettings, new_reader: NewReader) -> PolicyReader:
    """A reader that has summed the book. A plain book is gone through only once."""
    try:
        reader = go(settings, new_reader)
    except Unsurveyed:
        settings = _surveyed(go, settings)
        reader = go(settings, new_reader)
    gathered, log = reader.tally.gathered, reader.tally.log
    if settings.placed is not None:
        expected = settings.placed.shares["claim"].nunique()
        if not np.isclose(sum(gathered["shares"]), expected):
            raise InputError("The policies changed while they were being read. Read them again.")
    suspects = joined.suspects(gathered["traces"]) if gathered["traces"] else np.zeros(0)
    if not len(suspects):
        return reader
    every = 1 + int(log.lines["read"]["rows"]) // _ROWS_SAMPLED
    found = go(settings, partial(_Suspects, policies=suspects, every=every)).tally.gathered
    rows = pd.concat(found["rows"], ignore_index=True)
    columns = list(dict.fromkeys(name for part in found["others"] for name in part))
    others = [part.reindex(columns=columns, fill_value=np.uint64(0)) for part in found["others"]]
    headers = {role: header for each in found["headers"] for role, header in each.items()}
    repeats, notes = joined.judge(rows, pd.concat(others, ignore_index=True), headers)
    if repeats is not None:
        del reader, gathered
        reader = go(replace(settings, repeats=repeats), new_reader)
    reader.tally.log.notes.extend(notes)
    return reader


def _surveyed(go: GoThrough, settings: PolicySettings) -> PolicySettings:
    """The settings, with the book's calendar and the place of each claim."""
    calendar = Calendar(np.inf if settings.as_of is None else settings.as_of, settings.dayfirst)
    survey = go(replace(settings, calendar=calendar), _Survey)
    found = survey.tally.gathered
    if settings.dayfirst is None:
        shown = {kind: text for each in reversed(found["order"]) for kind, text in each.items()}
        calendar = replace(calendar, dayfirst=dates.is_dayfirst(shown, "The policy table"))
    short, terms = sum(found["short"], np.zeros((2, 2)))[int(bool(calendar.dayfirst))]
    calendar = replace(calendar, last_day_counts=bool(2 * short > terms))
    if settings.claims is None or not found["rows"]:
        return replace(settings, calendar=calendar)
    rows = pd.concat(found["rows"], ignore_index=True)
    placed = claims.place(settings.claims, rows, calendar, survey.earning)
    return replace(settings, calendar=calendar, placed=placed)


class _Survey(PolicyReader):
    """Gathers what the dates show, and the rows of the policies that have claims elsewhere."""

    def add(self, table: Table) -> None:
        if table.cells.empty:
            return
        gathered = self.tally.gathered
        cells = {role: table.cells[self.headers[role]] for role in DATES if role in self.headers}
        if "effective" in cells:
            gathered["order"].append(dates.order_shown(cells.values()))
            gathered["short"].append([terms_a_day_short(cells, way) for way in (False, True)])
        if self.settings.claims is None:
            return
        values = self.rows_of(table).values
        policies = id_keys(values["policy"])
        wanted = pd.Index(policies).isin(self.settings.claims.rows["policy"]) & (policies != 0)
        values = values[wanted]
        rows = values.filter([*TERM, "exposure"]).assign(
            policy=policies[wanted],
            key=self.keys_of(values),
            period_year=claims.years_named(values["period"]),
        )
        if self.headers["exposure"] == DERIVED["exposure"]:
            rows["exposure"] = np.nan  # It depends on the calendar, which is not yet known.
        for role, keys in (
            ("coverage", claims.coverage_keys),
            ("vehicle", id_keys),
            ("valuation", cell_keys),
        ):
            if role in self.headers:
                rows[role] = keys(values[role])
        gathered["rows"].append(rows)


class _Suspects(PolicyReader):
    """Gathers every column of these `policies`, and of one in `every` of the others."""

    def __init__(self, *args: Any, policies: np.ndarray, every: int, **options: Any) -> None:
        super().__init__(*args, **options)
        self._policies, self._every = policies, np.uint64(every)

    def choose(self, columns: list[str], name: str) -> list[str]:
        return list(dict.fromkeys([*super().choose(columns, name), *filter(None, columns)]))

    def add(self, table: Table) -> None:
        if table.cells.empty or "policy" not in self.headers:
            return
        values = self.rows_of(table).values
        policies = id_keys(values["policy"])
        sampled = pd.util.hash_array(policies) % self._every == 0
        wanted = (pd.Index(policies).isin(self._policies) | sampled) & (policies != 0)
        values, gathered = values[wanted], self.tally.gathered
        rows = joined.marks(values, self.keys_of(values)).assign(
            claimed=joined.has_claim(values),
            number=values["policy"].astype("string").array,
        )
        gathered["rows"].append(rows)
        gathered["others"].append(joined.other_cells(table.cells.loc[values.index], self.headers))
        gathered["headers"].append(self.headers)
