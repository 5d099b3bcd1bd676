"""A coverage's events: the user's verdicts, their names and sizes, and their load."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoterr.core.arrays import ratio
from geoterr.core.ids import find_label, id_text
from geoterr.errors import InputError, counted, listing
from geoterr.indices.coverage import Coverage
from geoterr.indices.index import EVENT_COLUMNS
from geoterr.indices.methods.spatial.parts import Part
from geoterr.models.field import ConditionalField
from geoterr.models.forecast.loading import spread_excess

# The chance that a jump which no later period has yet contradicted is a new level after all.
_MAY_LAST = 0.1
# However large the jump, no more than this much of it could last.
_MOST_LASTING = 10
# Events that are named in the note. The table has them all.
_NAMED = 3
# Each column of events costs a solve, so beyond this many they share columns.
_MOST_COLUMNS = 20


def check_places(name: str, places: Any) -> tuple[tuple[str, ...], ...]:
    """(unit, period) or (unit, period, coverage) entries, as text."""
    entries = list(places) if pd.api.types.is_list_like(places) else [places]
    if not all(pd.api.types.is_list_like(entry) and len(entry) in (2, 3) for entry in entries):
        raise InputError(
            f"{name} is a list of (unit, period) or (unit, period, coverage), such as "
            f"[('02135', 2023)], not {places!r:.60}."
        )
    return tuple(tuple(map(id_text, entry)) for entry in entries)


def named_cells(coverage: Coverage, places: Iterable[Any]) -> np.ndarray:
    study, years = coverage.study, coverage.years
    cells = np.zeros((coverage.size, len(years.labels)), dtype=bool)
    year_of = {label: year for year, label in enumerate(years.labels)} | years.of_period.to_dict()
    for unit, period, *only in places:
        row = study.units.index.get_loc(find_label(unit, study.units.index, "unit"))
        label = find_label(period, dict.fromkeys([*study.period_order, *year_of]), "period")
        applies = not only or find_label(only[0], study.coverages, "coverage") == coverage.name
        if applies and label in year_of:
            cells[row, year_of[label]] = True
    return cells


class Events:
    """The excess of a coverage's events, by unit and year, and where it is put back.

    `load` multiplies each part's rate and averages 1, so an excess that is spread over everyone
    changes no index.
    """

    def __init__(
        self,
        coverage: Coverage,
        parts: dict[str, Part],
        lasting: dict[str, np.ndarray],
        field: ConditionalField,
    ) -> None:
        self._coverage, self._parts = coverage, parts
        frequency = parts["frequency"]
        self._claims = frequency.panel.amount
        self._usual_claims = np.where(
            frequency.screen.events,
            np.minimum(frequency.panel.base * frequency.screen.rate, self._claims),
            self._claims,
        )
        self.cells = {name: part.screen.events for name, part in parts.items()}
        self._labels = {name: _label(cells, field.adjacency) for name, cells in self.cells.items()}
        self.excess = {"frequency": self._claims - self._usual_claims}
        ordinary = {"frequency": coverage.expected_claims * lasting["frequency"]}
        if "severity" in parts:
            self.excess["severity"] = self._excess_losses(parts["severity"])
            cost = lasting["severity"] * coverage.factor("symbol_factor")
            ordinary["severity"] = ordinary["frequency"] * cost

        # Storms and single large losses recur in different places, so each kind is spread alone.
        self.load: dict[str, np.ndarray] = {}
        self.local_share: dict[str, float] = {}
        for name, excess in self.excess.items():
            usual = (
                max(coverage.amounts(name).sum() - excess.sum(), 1e-9)
                * ordinary[name]
                / ordinary[name].sum()
            )
            load = np.ones(coverage.size)
            for kind in self.cells if name == "severity" else ["frequency"]:
                added, self.local_share[kind] = self._spread(kind, excess, usual, field)
                load += added
            self.load[name] = load / np.average(load, weights=usual)
        if "severity" in parts:
            self.load["severity"] /= self.load["frequency"]

    def _spread(
        self, kind: str, excess: np.ndarray, usual: np.ndarray, field: ConditionalField
    ) -> tuple[np.ndarray, float]:
        cells, labels = self.cells[kind], self._labels[kind]
        sizes, excess = np.bincount(labels[cells], excess[cells]), excess * cells
        if excess.shape[1] == 1:
            # With one period, separate events must vouch for each other.
            excess = excess * (labels % _MOST_COLUMNS == range(_MOST_COLUMNS))
        return spread_excess(excess, usual, sizes, field, self._parts[kind].matrix[:, 1:])

    def _excess_losses(self, severity: Part) -> np.ndarray:
        losses = self._coverage.by_year("losses")
        # The panel's losses are net of the symbol, class and complement factors.
        calm = ~self.cells["frequency"] & (severity.panel.base > 0)
        gross, net = ((each * calm).sum(axis=1) for each in (losses, severity.panel.amount))
        factor = np.where(net > 0, ratio(gross, net), self._coverage.factor("symbol_factor"))
        usual = self._usual_claims * severity.screen.rate * factor[:, None]
        return np.maximum(losses - usual, 0) * (self.cells["frequency"] | self.cells["severity"])

    def variance(self, name: str) -> np.ndarray:
        """What events add to the uncertainty of a part's log rate."""
        part, periods = self._parts[name], self.excess[name].any(axis=0).sum()
        latest = ratio(part.panel.amount, part.panel.base * part.screen.rate, 1)[:, -1]
        unsettled = self.cells[name][:, -1] & (latest > 1)
        jump = np.log(np.where(unsettled, np.minimum(latest, _MOST_LASTING), 1))
        # A few events show only roughly where the next will fall.
        placed = (
            self.local_share[name] * self.excess[name].sum() / self._coverage.amounts(name).sum()
        )
        return np.log(self.load[name]) ** 2 / max(periods, 1) + placed**2 + _MAY_LAST * jump**2

    def table(self) -> pd.DataFrame:
        rows = [row for kind in self.cells for row in self._rows(kind)]
        table = pd.DataFrame(rows, columns=EVENT_COLUMNS)
        return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)

    def _rows(self, kind: str) -> Iterator[tuple]:
        coverage, measure = self._coverage, list(self.excess)[-1]
        total = coverage.amounts(measure).sum()
        local = self.local_share[kind]
        treatment = "spread over all units"
        if local:
            treatment = f"spread, {local:.0%} where such events recur and the rest over all units"
        unit, year = np.nonzero(self.cells[kind])
        for members in pd.Series(unit).groupby(self._labels[kind][unit, year]).indices.values():
            cells = unit[members], year[members]
            excess = self.excess[measure][cells]
            ids = coverage.study.units.index[cells[0][np.argsort(-excess, kind="stable")]]
            claims, usual = self._claims[cells].sum(), self._usual_claims[cells].sum()
            losses = excess.sum() if measure == "severity" else np.nan
            if not coverage.study.has_claims:
                losses = coverage.by_year("losses")[cells] @ ratio(excess, self._claims[cells], 0)
                claims = usual = np.nan
            yield (
                coverage.name,
                coverage.years.labels[cells[1][0]],
                "many claims" if kind == "frequency" and claims > 0 else "large losses",
                ids[0],
                tuple(ids),
                claims,
                usual,
                losses,
                excess.sum() / total,
                treatment,
            )


def _label(cells: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """A number from 0 for each event: the adjoining cells of one period."""
    labels, count = np.zeros(cells.shape, dtype=int), 0
    for year in np.flatnonzero(cells.any(axis=0)):
        hit = cells[:, year]
        pieces, piece = connected_components(adjacency[hit][:, hit])
        labels[hit, year], count = count + piece, count + pieces
    return labels


def describe_events(table: pd.DataFrame, periods: int) -> str:
    """One coverage's events, the largest by name."""
    measure = "claims" if table["excess_losses"].isna().all() else "losses"
    named = [
        f"{event.kind} in {event.unit}"
        + (f" and {counted(len(event.units) - 1, 'unit')} near it" if len(event.units) > 1 else "")
        + f" in {event.period} ({event.share:.1%})"
        for event in table.itertuples()
    ]
    treatment = table["treatment"].iloc[0]
    if table["treatment"].nunique() > 1:
        treatment = "spread, in part where such events recur"
    doubt = " With one period, an event cannot be told from a lasting level." * (periods == 1)
    return (
        f"{counted(len(table), 'event')} with {table['share'].sum():.1%} of "
        f"{table['coverage'].iloc[0]} {measure} in excess: {listing(named, _NAMED)}. The excess is "
        f"taken out of those units and {treatment}.{doubt}"
    )
