"""Naming experience that is too far from the rest of the book to be true. Nothing is changed.

Distance alone proves little, since fire or hail can truly vary thirtyfold by place. But nature
fills the range between its extremes, and a slip of scale leaves a gap. Rates of 1, 3, 8, 20 and 60
times the book's are a wild peril; rates of 1, 2, 3 and 1,000 are a calm one with exposure in
thousands. So each limit is raised as far as the book itself climbs without a gap.

A rate is measured against its neighbours, where a lone slip stands out even if the book varies
widely, and against the whole book. So is the median of each period and each stretch of rows,
which varies less than they do, and so shows those that slipped together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import gammainc, gammaincc

from geoterr.core.arrays import ratio
from geoterr.core.notes import Notes
from geoterr.core.schema import FACTORS
from geoterr.errors import listing
from geoterr.inputs.experience.sums import present

# How many times its neighbours' rate is absurd. One period may hold a storm, so it has more room.
_UNIT_TIMES, _PERIOD_TIMES = 10, 30
# A whole region may be thirty times the rest, but the commonest slip, cents for dollars, is 100.
_REGION_TIMES = 50
# Sorted rates with a step of more than this between them belong to different populations.
_GAP = 4
# A rate must also be this unlikely in a unit whose true rate is the farthest that is credible:
# that which the book reaches, or a third of the limit for a unit or period.
_CHANCE = 1e-6
# Claim sizes with a coefficient of variation of 2, and one loss worth this many average claims.
_SIZE_SHAPE, _LARGE_LOSS = 0.25, 2000
# With fewer claims than this, chance alone scatters a frequency, or an average cost, over a gap.
_CLAIMS_TO_MEASURE = {"claims": 5, "losses": 20}
# Some claims close at no cost, but not this many in a row of the table, or most of a period's.
_FREE_IN_ROW, _FREE_IN_PERIOD = 10, 50
_NEIGHBORS = 8
# A stretch holds at least this many well-measured rows, and more where there would be too many.
_LEAST_STRETCH, _MOST_STRETCHES = 9, 40
_LEAST_GROUPS, _CLAIMING_ROWS_IN_GROUP = 9, 5
_RATES = {"claim frequency": ("exposure", "claims"), "average cost": ("claims", "losses")}


def flag_implausible(
    experience: pd.DataFrame, places: pd.DataFrame, recovered: pd.Index, notes: Notes
) -> None:
    """Add the findings.

    `places` are the units' coordinates, and `recovered` the units whose losses may be zero after
    netting.
    """
    neighbors = _Neighbors(places)
    found: list[pd.DataFrame] = []
    for coverage, rows in experience.groupby("coverage"):
        _flag_factors(rows, coverage, notes)
        if "claims" not in rows or not rows["claims"].any():
            continue
        found += _far_rates(rows, "claim frequency", neighbors)
        if "losses" in rows:
            unpaid = _unpaid(rows)
            named = rows[unpaid & ~rows["unit"].isin(recovered)] if unpaid.any() else rows[:0]
            notes.flag(
                f"many {coverage} claims but no losses, as if a join had failed "
                f"(period {listing(sorted(named['period'].unique()))})",
                named["unit"],
            )
            found += _far_rates(rows[~unpaid], "average cost", neighbors)
    if found:
        _flag_rates(pd.concat(found, ignore_index=True), experience["period"].nunique(), notes)


def _flag_factors(rows: pd.DataFrame, coverage: str, notes: Notes) -> None:
    for name in present(FACTORS, rows):
        times = (rows[name] / rows[name].median()).to_numpy()
        for far in (times, 1 / times):
            notes.flag(
                f"a {name} in {coverage} over {_UNIT_TIMES} times above or below the usual one",
                rows["unit"][far > max(_UNIT_TIMES, _GAP * _reach(far, _UNIT_TIMES))],
            )


def _flag_rates(far: pd.DataFrame, periods: int, notes: Notes) -> None:
    """Name the absurd rates, unless the same place is credibly as wild in another coverage."""
    credible = far["times"].mask(far["absurd"], 0)
    witness = credible.groupby([far[key] for key in ("unit", "period", "rate", "side")])
    absurd = far[far["absurd"] & (far["times"] > _GAP * witness.transform("max"))]
    for (coverage, rate, side), rows in absurd.groupby(["coverage", "rate", "side"], sort=False):
        named = sorted(set(rows["period"]) - {""})
        when = f" in period {listing(named)}" if 0 < len(named) < periods else ""
        base, amount = _RATES[rate]
        notes.flag(
            f"{coverage} {rate} implausibly far {side} the book's "
            f"(check the {base} and {amount}{when})",
            rows["unit"],
        )


def _unpaid(rows: pd.DataFrame) -> pd.Series:
    """Rows with claims and no losses, where there are too many such claims for chance."""
    free = rows["claims"].where(rows["losses"] == 0, 0.0)
    if not free.any():
        return free > 0
    periods = pd.DataFrame({"free": free, "all": rows["claims"]}).groupby(rows["period"])
    totals = periods.transform("sum")
    widespread = (totals["free"] >= _FREE_IN_PERIOD) & (totals["free"] > totals["all"] / 2)
    return (free >= _FREE_IN_ROW) | ((free > 0) & widespread)


@dataclass(frozen=True, eq=False)
class _Neighbors:
    """Each unit's nearest, found only if some rate is far enough out to need them."""

    places: pd.DataFrame

    @cached_property
    def _nearest(self) -> np.ndarray:
        points = self.places.to_numpy()
        return KDTree(points).query(points, min(_NEIGHBORS + 1, len(points)))[1][:, 1:]

    def second_highest(self, cells: pd.DataFrame, values: np.ndarray) -> np.ndarray:
        """Among each cell's neighbours in its period. The highest might be another slip."""
        unit = self.places.index.get_indexer(cells["unit"])
        period, periods = pd.factorize(cells["period"])
        table = np.ones((len(self.places), len(periods)))
        table[unit, period] = values
        around = np.sort(table[self._nearest[unit], period[:, None]], axis=1)
        return around[:, -2:][:, 0]


def _far_rates(rows: pd.DataFrame, rate: str, neighbors: _Neighbors) -> Iterator[pd.DataFrame]:
    """The units, and units' periods, that are `times` above or below the book, and if `absurd`."""
    base, amount = _RATES[rate]
    rows = rows[rows[base] > 0].sort_values(["period", "unit"])
    usual = _usual_rate(rows, base, amount)
    if not usual > 0:
        return
    totals = rows.groupby(["unit", "coverage"], as_index=False)[[base, amount]].sum()
    for cells, times in ((totals.assign(period=""), _UNIT_TIMES), (rows, _PERIOD_TIMES)):
        # Both in claims: for costs, the number of usual claims that the losses would pay.
        actual, expected = cells[amount].to_numpy() / usual, cells[base].to_numpy()
        if amount == "claims":
            actual, expected = actual * usual, expected * usual
        measured = cells["claims"].to_numpy() >= _CLAIMS_TO_MEASURE[amount]
        # One more usual claim keeps an empty cell from being infinitely far out.
        steadied = (actual + 1) / (expected + 1)
        for side, sign in (("above", 1), ("below", -1)):
            if not _beyond(actual, expected, amount, side, _GAP, 1).any():
                continue
            distance = (actual / expected if side == "above" else 1 / steadied).clip(1e-9)
            local = neighbors.second_highest(cells, steadied**sign)
            absurd = _slipped_together(distance, measured, _stretches(measured), _REGION_TIMES)
            absurd |= _slipped_together(distance, measured, cells["period"].to_numpy(), times)
            absurd &= _beyond(actual, expected, amount, side, times, times / 3)
            for yardstick, least in ((1.0, _REGION_TIMES), (local, times)):
                reach = _reach((distance / yardstick)[measured], least)
                limits = max(least, _GAP * reach), max(times / 3, reach)
                absurd |= _beyond(actual, expected * yardstick**sign, amount, side, *limits)
            found = cells[["unit", "period", "coverage"]].assign(
                rate=rate, side=side, times=distance, absurd=absurd
            )
            yield found[absurd | (distance > _GAP)]


def _usual_rate(rows: pd.DataFrame, base: str, amount: str) -> float:
    """The median rate of groups of rows, which a wild unit, block or period cannot move."""
    if rows.empty:
        return 0.0
    groups = max(_LEAST_GROUPS, (rows[amount] > 0).sum() // _CLAIMING_ROWS_IN_GROUP)
    group = np.arange(len(rows)) * groups // len(rows)
    rates = ratio(np.bincount(group, rows[amount]), np.bincount(group, rows[base]))
    return float(np.nanmedian(rates) or rows[amount].sum() / rows[base].sum())


def _stretches(measured: np.ndarray) -> np.ndarray:
    """Numbers for stretches of consecutive rows, each with as many `measured` as the next."""
    count = min(measured.sum() // _LEAST_STRETCH, _MOST_STRETCHES)
    return (measured.cumsum() - 1).clip(0) * count // max(measured.sum(), 1)


def _slipped_together(
    times: np.ndarray, measured: np.ndarray, group: np.ndarray, least: float
) -> np.ndarray:
    """Whether each row's group has a median beyond the reach of the other groups'."""
    medians = pd.Series(times[measured]).groupby(group[measured]).median()
    medians /= medians.quantile(0.5, interpolation="lower")
    slipped = medians.index[medians > _reach(medians.to_numpy(), least)]
    return pd.Index(group).isin(slipped)


def _reach(times: np.ndarray, least: float) -> float:
    """The end of the last unbroken run of `times` that starts at 1 or is mostly under `least`."""
    ordered = np.sort(np.append(times[times > 1], 1.0))
    runs = np.split(ordered, np.flatnonzero(ordered[1:] > _GAP * ordered[:-1]) + 1)
    return max(run[-1] for run in runs if run[0] == 1 or np.median(run) <= least)


def _beyond(
    actual: np.ndarray, expected: np.ndarray, amount: str, side: str, times: float, credible: float
) -> np.ndarray:
    """Whether each is over `times` above or below what was expected, and not by chance.

    Chance is reckoned from a true rate that is `credible` times as far out.
    """
    if side == "above" and amount == "losses":
        return actual > expected * times + _LARGE_LOSS
    if side == "above":
        found = actual > expected * times
        found[found] = gammainc(actual[found], expected[found] * credible) < _CHANCE
    elif amount == "losses":
        found = (actual < expected / times) & (expected >= _FREE_IN_ROW)
        shape, worth = _SIZE_SHAPE * expected[found], _SIZE_SHAPE * actual[found]
        found[found] = gammainc(shape, worth * credible) < _CHANCE
    else:
        found = actual < expected / times
        found[found] = gammaincc(actual[found] + 1, expected[found] / credible) < _CHANCE
    return found
