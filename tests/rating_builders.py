"""A small book of two coverages with opposite geography, and premium worked out by hand."""

from functools import cache

import numpy as np
import pandas as pd
from builders import claims_for, grid
from plan_builders import hills

import geoterr as gt
from geoterr.territories.plan import quietly

SIDE = 8


@cache
def book(seed=0, *, small=False, years_ago=False):
    """An index on 8 × 8 squares, in four counties and two states, with uneven class mix."""
    rng, units = np.random.default_rng(seed), grid(SIDE)
    units["state"] = np.where(units["column"] < SIDE // 2, "West", "East")
    units["county"] = units["state"] + np.where(units["row"] < SIDE // 2, " South", " North")
    risk = hills(SIDE, seed)[0] * (hills(SIDE, seed + 50)[0] ** 0.7 if years_ago else 1)
    liability = claims_for(units, risk, coverages=["BI"], cars=4000, seed=seed)
    theft = claims_for(units, risk**-0.4, coverages=["COMP"], cars=2000, seed=seed + 1)
    rows = pd.concat([liability, theft.assign(losses=theft["losses"] / 3)], ignore_index=True)
    rows["class_factor"] = rows["unit"].map(
        pd.Series(rng.lognormal(0, 0.1, len(units)), units.index)
    )
    if small:
        rows.loc[rows["unit"].isin(units.index[::9]), ["exposure", "claims", "losses"]] = 2, 0, 0
        rows = rows[rows["unit"] != units.index[5]]
    with quietly():
        return gt.Massachusetts().fit(gt.Study(units, rows))


def premium_weights(index):
    """Exposure × class mix × base rate, from the study's own rows."""
    rows = index.study.experience
    net = rows.assign(losses=rows["losses"] / rows["class_factor"])
    totals = net.groupby("coverage")[["losses", "exposure"]].sum()
    latest = rows[rows["period"] == rows["period"].max()].set_index(["unit", "coverage"])
    rated = (latest["exposure"] * latest["class_factor"]).unstack().reindex(index.units.index)
    return (rated.fillna(0) * totals["losses"] / totals["exposure"]).rename_axis(columns=None)


def adjoining(plan):
    """Pairs of territories that touch, both ways round, by the polygons themselves."""
    shapes, territory = plan.index.units.geometry, plan.territory.to_numpy()
    one, other = territory[shapes.sindex.query(shapes, predicate="intersects")]
    return sorted({(a, b) for a, b in zip(one.tolist(), other.tolist(), strict=True) if a != b})
