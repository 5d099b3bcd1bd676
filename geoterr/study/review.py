"""What a study allows, but its user should know. Nothing is changed."""

from typing import Protocol

import geopandas as gpd
import pandas as pd

from geoterr.core.ids import among
from geoterr.core.notes import Notes
from geoterr.core.periods import ends_in_part_year
from geoterr.errors import listing
from geoterr.study.development import note_undeveloped
from geoterr.study.implausible import flag_implausible

# A latest period with less than this share of the previous one's exposure looks unfinished.
_SHORT_PERIOD = 0.6
_HIGH_FREQUENCY = 5.0


class Reviewed(Protocol):
    """What a study has settled by the time that it is reviewed."""

    units: gpd.GeoDataFrame
    experience: pd.DataFrame
    exposure: pd.Series
    coverages: tuple[str, ...]
    periods: tuple[str, ...]
    base_coverage: str
    base_period: str | None
    dated: bool
    has_losses: bool


def review(study: Reviewed, notes: Notes, *, recovered: pd.Index, rates_given: bool) -> None:
    """Add to `notes`. `recovered` are the units that had negative losses before netting."""
    places = _rough_places(study.units)
    _review_totals(study, notes)
    _review_periods(study, notes)
    _review_latest(study, notes)
    flag_implausible(study.experience, places, recovered, notes)
    if study.has_losses and study.dated and not rates_given:
        note_undeveloped(study.experience, study.periods, places, notes)


def _rough_places(units: gpd.GeoDataFrame) -> pd.DataFrame:
    """The middle of each unit's bounds, which tells near from far at almost no cost."""
    bounds = units.bounds.to_numpy()
    return pd.DataFrame((bounds[:, :2] + bounds[:, 2:]) / 2, units.index)


def _review_totals(study: Reviewed, notes: Notes) -> None:
    rows, ids = study.experience, study.units.index
    experienced = among(ids, rows["unit"].unique())
    notes.flag("no experience, but still rated", ids[~experienced])
    when = " in the latest period" if study.dated and len(study.periods) > 1 else ""
    notes.flag(
        f"no {study.base_coverage} exposure{when}, so no weight in averages",
        ids[experienced & (study.exposure == 0)],
    )
    amount = "claims" if "claims" in rows else "losses"
    totals = rows.groupby("coverage")[amount].sum()
    if len(idle := totals.index[totals == 0]):
        notes.add(f"There are no {amount} in coverage {listing(idle)}.")
    frequency = totals.sum() / rows["exposure"].sum()
    if amount == "claims" and frequency > _HIGH_FREQUENCY:
        notes.add(
            f"There are {frequency:,.1f} claims for each unit of exposure. Check that the "
            "claims column holds counts and not amounts."
        )


def _review_periods(study: Reviewed, notes: Notes) -> None:
    rows = study.experience
    if len(study.periods) < 2:
        return
    if not study.dated:
        if not all(period.lower().startswith("fold") for period in study.periods):
            notes.add(
                f"The periods ({listing(study.periods)}) are not all years or dates, so a "
                "unit's exposure is its sum over them."
            )
        return
    base = rows[rows["coverage"] == study.base_coverage].groupby("period")["exposure"].sum()
    base = base.reindex(study.periods).dropna()
    if len(base) > 1 and (share := base.iloc[-1] / base.iloc[-2]) < _SHORT_PERIOD:
        notes.add(
            f"The latest period, {base.index[-1]}, has {share:.0%} of the exposure of the one "
            "before. Weights and exposure floors use it, so leave it out if it is unfinished."
        )


def _review_latest(study: Reviewed, notes: Notes) -> None:
    if study.base_period is None:
        return
    rows, latest = study.experience, study.periods[-1]
    current = set(rows["coverage"][rows["period"] == latest].unique())
    if ended := [coverage for coverage in study.coverages if coverage not in current]:
        notes.add(f"Coverage {listing(ended)} has no exposure in the latest period, {latest}.")
    if ends_in_part_year(study.periods[: study.periods.index(study.base_period) + 1]):
        notes.add(
            "The periods are shorter than a year, and base exposure is that of "
            f"{study.base_period} alone. Set exposure floors on that scale, or give years."
        )
