"""Whether a coverage's latest losses look undeveloped: reported or paid only in part.

Weather also makes a year cheap, but more in some regions than in others, and it makes other years
dear. Development lowers every region alike, and only the latest years. So the latest year's fall
from a usual earlier one is set against the scatter of that fall between regions, and against the
rises that the book has had.
"""

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.core.notes import Notes
from geoterr.core.periods import closing_months
from geoterr.geography.blocks import compact_blocks

# A smaller fall barely moves the weights between coverages, and a mild winter can cause it. With
# only two years the first may simply have been dear, so it takes more.
_LEAST_FALL, _LEAST_FALL_IN_TWO_YEARS = 0.2, 0.5
# Standard deviations. The noise is itself measured on a few regions, so this is set high.
_BEYOND_NOISE = 3.5
# Eight regions, and groups scattered over the map to show what chance does without weather.
_HALVINGS, _SCATTERED_GROUPS = 3, 31
_LEAST_CLAIMS = 30
_MEASURES = {"average cost": "claims", "loss cost": "exposure"}


def note_undeveloped(
    experience: pd.DataFrame, periods: tuple[str, ...], places: pd.DataFrame, notes: Notes
) -> None:
    """`periods` are dated and in order, and `places` are the units' coordinates."""
    months = pd.Series(closing_months(periods), periods)
    age = (months.iloc[-1] - months) // 12
    if age.value_counts()[age.max()] < age.value_counts().median():
        # A part of a year, left over at the start, has its own seasons.
        age = age[age < age.max()]
    rows = experience.assign(age=experience["period"].map(age)).dropna(subset="age")
    # Dearer cars or crops are a change in the book, and not in how far its claims have come.
    rows["losses"] = rows["losses"] / rows.get("symbol_factor", 1)
    latest = " to ".join(dict.fromkeys(age.index[age == 0][[0, -1]]))
    harm = "its base rate is too low"
    if experience["coverage"].nunique() > 1:
        harm = "it has too little weight against the other coverages"
    advice = (
        f"If so, {harm}, and places where claims settle more slowly, as cities may, are "
        "underpriced. Develop the losses region by region, or leave the period out. Ultimate costs "
        "given as Study(base_rates=) correct only the coverage's overall level."
    )
    for coverage, held in rows.groupby("coverage"):
        for measure, base in _MEASURES.items():
            if base in held and (fall := _unexplained_fall(held, base, places)):
                notes.add(
                    f"{coverage} losses look undeveloped: in {latest} the {measure} is {fall:.0%} "
                    f"below that of earlier years, across the map. {advice}"
                )
                break


def _unexplained_fall(rows: pd.DataFrame, base: str, places: pd.DataFrame) -> float:
    """The latest year's fall in losses per `base`, or 0 if chance and weather could explain it."""
    # Without counts, a row with any loss holds at least one claim.
    rows = rows.assign(claims=rows.get("claims", rows["losses"] > 0))
    years = rows.groupby("age")[["exposure", "claims", "losses"]].sum()
    years = years[(years["claims"] >= _LEAST_CLAIMS) & (years["losses"] > 0)]
    if len(years) < 2 or 0 not in years.index:
        return 0.0
    rates = years["losses"] / years[base]
    earlier = rates.iloc[1:].sort_values()
    usual = earlier.index[(len(earlier) - 1) // 2]
    highest = 1 - (_LEAST_FALL if len(years) > 2 else _LEAST_FALL_IN_TWO_YEARS)
    if rates[0] > highest * rates[usual]:
        return 0.0

    pair = rows[rows["age"].isin([0, usual])]
    unit, ids = pd.factorize(pair["unit"], sort=True)
    region = compact_blocks(places.loc[ids].to_numpy(), _HALVINGS)[unit]
    level, by_region, concentration = _change(pair, base, region)
    chance = _change(pair, base, unit % _SCATTERED_GROUPS)[1]
    # Weather may cover the whole map, so its variance is not divided among the regions.
    weather = max(by_region - chance, 0) / concentration
    rises = np.diff(np.log(rates.to_numpy()[::-1])).clip(min=0)
    noise = np.sqrt(chance + weather + np.mean(rises**2))
    return 1 - level if level < min(np.exp(-_BEYOND_NOISE * noise), highest) else 0.0


def _change(pair: pd.DataFrame, base: str, group: np.ndarray) -> tuple[float, float, float]:
    """The latest losses over those expected at each group's earlier rate.

    Also the variance of the log of that, were the groups independent, and the sum of the squares
    of their shares.
    """
    latest = (pair["age"] == 0).to_numpy()
    losses, bases, past_losses, past_bases = (
        np.bincount(group, pair[name] * when)
        for when in (latest, ~latest)
        for name in ("losses", base)
    )
    expected = bases * ratio(past_losses, past_bases, past_losses.sum() / past_bases.sum())
    share = ratio(expected, np.full(len(expected), expected.sum()), 0)
    concentration = share @ share
    if not 0 < concentration < 1:
        return 1.0, np.inf, 1.0
    moved = losses / losses.sum() - share
    return losses.sum() / expected.sum(), moved @ moved / (1 - concentration), concentration
