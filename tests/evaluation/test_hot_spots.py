"""A plan's hot spots, on simulated books whose true prices are known."""

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.indices.diagnosis import spots_against
from geoterr.outputs.report.sections.order import sections

UNITS = grid(15).drop(["u0208", "u0209", "u0223"])
ISLAND, EMPTY = "u0224", "u0016"
UNDER = (UNITS["row"] < 4) & (UNITS["column"] < 4)
OVER = UNITS["row"].between(9, 12) & UNITS["column"].between(1, 4)
# The east really costs twice as much, and the plan knows it.
EAST = (UNITS["column"] > 7).astype(int) + 1


def plan_in_force(rows):
    size = None if "claims" in rows else 3000
    study = gt.Study(UNITS, rows[rows["unit"] != EMPTY], link_islands=False, claim_size=size)
    plan = gt.Assigned(EAST).group(gt.Massachusetts().fit(study))
    return gt.edit(plan, factors={1: 1.0, 2: 2.0})


@pytest.fixture(scope="module")
def rows():
    error = np.select([UNDER | (UNITS.index == ISLAND), OVER], [1.8, 0.5], 1)
    return claims_for(UNITS, EAST * error, periods=2)


@pytest.fixture(scope="module")
def plan(rows):
    return plan_in_force(rows)


@pytest.mark.parametrize("dropped", [[], ["losses"], ["claims"]])
def test_wrong_prices_are_found_with_their_sign_and_right_ones_are_not(rows, dropped):
    spots = gt.diagnose(plan_in_force(rows.drop(columns=dropped))).hot_spots
    assert list(spots) == ["z", "p_value", "kind"]
    assert spots.index.equals(UNITS.index)
    kind = spots["kind"]
    assert (kind[UNDER] == "hot").mean() > 0.7
    assert (kind[OVER] == "cold").mean() > 0.5
    assert (kind[~UNDER] == "hot").sum() + (kind[~OVER] == "cold").sum() <= 4
    assert (spots["z"][kind == "hot"] > 0).all()
    assert (spots["z"][kind == "cold"] < 0).all()
    assert kind[[ISLAND, EMPTY]].tolist() == ["none", "none"]
    assert spots.loc[ISLAND, "z"] > 0
    assert spots.loc[[ISLAND, EMPTY], "p_value"].isna().all()


def test_losses_decide_where_there_are_any():
    rows = claims_for(UNITS, EAST, periods=2)
    rows.loc[rows["unit"].map(UNDER), "losses"] *= 2
    assert (gt.diagnose(plan_in_force(rows)).hot_spots["kind"][UNDER] == "hot").mean() > 0.7


def test_a_transition_factor_counts_as_charged(plan):
    territories = EAST.mask(UNDER, 3).mask(OVER, 4)
    right = gt.Assigned(territories).group(plan.index)
    capped = gt.revise(right, plan, max_increase=0.02)
    assert (gt.diagnose(right).hot_spots["kind"][UNDER] == "none").all()
    # One factor cannot hold down the east's share of this territory, so transitions do.
    merged = gt.Assigned(EAST.mask(UNDER, 2)).group(plan.index)
    eased = gt.revise(merged, plan, max_increase=0.02)
    assert (eased.transition[UNDER] < 0.7).all()
    for held_back in (capped, eased):
        assert (gt.diagnose(held_back).hot_spots["kind"][UNDER] == "hot").mean() > 0.7


def test_a_right_plan_has_few_spots_however_uneven_its_exposure_and_wild_its_losses(plan):
    city, found = (UNITS["row"] < 6) & (UNITS["column"] < 6), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        usual = np.where(city, 300, [0.3, 3][seed % 2]) * rng.lognormal(0, 0.7, len(UNITS))
        owner = np.repeat(np.arange(len(UNITS)), rng.poisson(usual))
        losses = np.bincount(owner, rng.lognormal(0, 1.8, len(owner)), len(UNITS))
        spots = spots_against(plan.index.study, losses, usual * losses.sum() / usual.sum(), seed)
        found.append((spots["hot_spot"] != "none").sum())
    assert np.count_nonzero(found) <= 2
    assert sum(found) <= 4


def test_the_report_and_the_map_show_the_same_spots(plan, rows):
    kind = gt.diagnose(plan).hot_spots["kind"]
    [section] = [part for part in sections(plan) if part.key == "hot-spots"]
    spots, units = (exhibit.table for exhibit in section.exhibits)
    listed = units.set_index("Unit")["Kind"].str.lower()
    assert listed.to_dict() == kind[kind != "none"].to_dict()
    first = units.loc[units["Spot"] == 1, "Unit"]
    losses = rows.loc[rows["unit"].isin(first), "losses"].sum()
    assert spots.loc[0, ["Kind", "Actual losses"]].tolist() == ["Hot", pytest.approx(losses)]
    assert spots.loc[0, "Actual over expected"] == pytest.approx(1.8, abs=0.25)
    exposure = plan.index.study.exposure
    share = exposure[kind == "hot"].sum() / exposure.sum()
    legend = gt.charts.static_map(plan, "mispricing", backdrop=False).get_legend()
    assert legend.get_texts()[0].get_text() == f"Hot: charged too little  ({share:.1%})"


def test_anything_else_is_refused():
    with pytest.raises(gt.InputError, match="a Study, an Index or a Plan, not DataFrame"):
        gt.diagnose(pd.DataFrame())
