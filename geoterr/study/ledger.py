"""From the rows that were read to the rows that are used, accounting for every amount."""

from collections.abc import Iterable

import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.schema import AMOUNTS, FACTORS
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.experience.sums import exposed_period, net_negatives, present, sum_repeats


class Ledger:
    """Experience on its way into a study. The lines add up to what is left in `rows`.

    In `rows`, the unit is a position in `units` (-1 for none) and the period a position in time.
    """

    def __init__(self, rows: pd.DataFrame, units: pd.Index, notes: Notes) -> None:
        self.rows = rows
        self._units = units
        self._notes = notes
        self._amounts = present(AMOUNTS, rows)
        self._lines = {"read": self._totals(rows)}

    def settle(self) -> None:
        """Leave one row for each unit, period and coverage, with exposure and nothing negative."""
        self._become("no polygon", self.rows[self.rows["unit"] >= 0])
        self._become("summed into other rows", sum_repeats(self.rows))
        self._net("exposure")
        self._drop_unexposed()
        if self.rows.empty:
            raise InputError("No unit with a polygon has any exposure. Check the exposure column.")
        for name in self._amounts[1:]:
            self._net(name)
        for name in present(FACTORS, self.rows):
            self._fill(name)
        if "losses" in self.rows and "claims" in self.rows:
            totals = self.rows.groupby(["unit", "coverage"], as_index=False)[self._amounts].sum()
            odd = (totals["claims"] == 0) & (totals["losses"] > 0)
            self._flag("losses but no claims in a coverage", totals["unit"][odd])

    def table(self) -> pd.DataFrame:
        lines = pd.DataFrame({**self._lines, "used": self._totals(self.rows)}).T
        return lines.astype({"rows": "int64"}).rename_axis("fate")

    def _totals(self, rows: pd.DataFrame) -> pd.Series:
        return pd.Series({"rows": len(rows), **{name: rows[name].sum() for name in self._amounts}})

    def _become(self, fate: str, rows: pd.DataFrame) -> None:
        before = self._totals(self.rows)
        change = self._totals(rows) - before
        change = change.where(change.abs() > 1e-12 * before.abs(), 0.0)
        if change.any():
            self._lines[fate] = self._lines.get(fate, 0.0) + change
        self.rows = rows

    def _flag(self, finding: str, positions: Iterable[int]) -> None:
        self._notes.flag(finding, self._units.take(pd.unique(pd.Series(positions))))

    def _net(self, name: str) -> None:
        rows = self.rows
        negative = rows[name] < 0
        if not negative.any():
            return
        netted = rows.assign(**{name: net_negatives(rows, name)})
        if "losses_squared" in rows and name != "exposure":
            # No set of claims has a sum of squares outside these bounds.
            claims, squared = netted["claims"], netted["losses"] ** 2
            least = (squared / claims.where(claims > 0)).fillna(0.0)
            bounded = rows["losses_squared"].clip(least, squared.clip(lower=least))
            netted["losses_squared"] = bounded.where(
                netted[name] != rows[name], rows["losses_squared"]
            )
        self._become("negative totals raised to zero", netted)
        totals = rows.groupby(["unit", "coverage"])[name].transform("sum")
        self._flag(
            f"negative {name} netted against the unit's other periods",
            rows["unit"][negative & (totals >= 0)],
        )
        self._flag(f"negative total {name} in a coverage raised to zero", rows["unit"][totals < 0])

    def _drop_unexposed(self) -> None:
        rows = self.rows
        unexposed = rows["exposure"] <= 0
        if not unexposed.any():
            return
        period = exposed_period(rows)
        claimed = unexposed & rows[self._amounts[1:]].ne(0).any(axis=1)
        moved = claimed & period.notna()
        self._become("zero exposure", rows[~unexposed | moved])
        if moved.any():
            rehomed = self.rows.assign(period=period[self.rows.index].astype("int64"))
            self._become("summed into other rows", sum_repeats(rehomed))
        if empty := int((unexposed & ~claimed).sum()):
            self._notes.add(f"{counted(empty, 'row')} with zero exposure and no claims left out.")
        self._flag(
            "claims on zero exposure moved to the unit's nearest period with exposure",
            rows["unit"][moved],
        )
        self._flag("claims on zero exposure left out", rows["unit"][claimed & ~moved])

    def _fill(self, name: str) -> None:
        """A missing factor is its coverage's mean for the period, which adjusts for nothing."""
        rows = self.rows
        missing = rows[name].isna()
        if not missing.any():
            return
        filled = rows[name]
        weights = pd.DataFrame({"sum": filled * rows["exposure"], "of": rows["exposure"][~missing]})
        for keys in (["coverage", "period"], ["coverage"]):
            sums = weights.groupby([rows[key] for key in keys]).transform("sum")
            filled = filled.fillna(sums["sum"] / sums["of"].where(sums["of"] > 0))
        self._flag(f"missing {name} set to the average", rows["unit"][missing & filled.notna()])
        if filled.isna().any():
            coverages = listing(sorted(rows["coverage"][filled.isna()].unique()))
            self._notes.add(f"No {name} is given for {coverages}, so it is 1 there.")
        self.rows = rows.assign(**{name: filled.fillna(1.0)})
