import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from plan_builders import index_of

import geoterr as gt
from geoterr.evaluation.stability import movement, stability
from geoterr.territories.plan import Step


def test_movement_ignores_numbering_and_the_overall_level():
    index = index_of([0.8, 0.8, 1.0, 1.4], exposure=[10.0, 20, 30, 40])
    plan = gt.Plan(index, gt.Bands(2), [1, 1, 2, 2])
    doubled = 2 * plan.table["relativity"].set_axis([7, 3])
    same = movement(plan, gt.Plan(index, gt.Bands(2), [7, 7, 3, 3], relativities=doubled))
    assert same["moved"] == same["over_small"] == 0
    assert same["mean_change"] == pytest.approx(0, abs=1e-12)

    found = movement(plan, gt.Plan(index, gt.Bands(2), [2, 2, 2, 1]))
    changes = np.abs(np.array([0.9, 0.9, 0.9, 1.4]) / [0.8, 0.8, 8.6 / 7, 8.6 / 7] - 1)
    assert found["moved"] == pytest.approx(0.3)
    assert found["mean_change"] == pytest.approx(changes @ [0.1, 0.2, 0.3, 0.4])


def fitted(rows, units):
    return gt.Bands(2).group(gt.Mixed("1").fit(gt.Study(units, rows)))


def test_a_known_contrast_is_stable_and_is_found_on_held_out_years():
    units = grid(6)
    rows = claims_for(units, np.where(units["row"] < 3, 1, 2), cars=50_000)
    found = stability(fitted(rows, units))
    assert list(found.table.index) == ["2021", "2022", "2023"]
    assert (found.table[["moved", "over_small"]] == 0).all(axis=None)
    assert (found.lift, found.charged_lift) == pytest.approx((2, 2), rel=0.03)


def test_the_year_that_a_plan_rests_on_is_the_one_that_moves_it():
    units = grid(6)
    rows = claims_for(units, np.ones(36), cars=50_000)
    struck = (rows["period"] == "2022") & rows["unit"].isin(units.index[:18])
    rows.loc[struck, ["claims", "losses"]] *= 4
    found = stability(fitted(rows, units))
    assert found.table["moved"].idxmax() == found.table["mean_change"].idxmax() == "2022"
    assert found.lift < 1.2 < found.charged_lift


def test_with_one_period_the_want_of_losses_is_not_taken_for_instability():
    units = grid(6)
    rows = claims_for(units, np.where(units["row"] < 3, 1, 2), periods=1, cars=200_000)
    rows["losses"] *= pd.Series(np.where(units["column"] < 3, 1, 5))
    found = stability(fitted(rows, units))
    assert not found.by_period
    assert (found.table[["moved", "over_small"]] == 0).all(axis=None)


def test_factors_that_cannot_be_set_again_do_not_pass_for_stable():
    class Fails(Step):
        def describe(self, plan):
            return ""

        def repeat(self, plan, index):
            raise gt.InputError("The rules conflict.")

    units = grid(6)
    plan = gt.limit(fitted(claims_for(units), units), decimals=3)
    with pytest.warns(gt.DataWarning, match="indicated factors|rules conflict"):
        found = stability(plan.made_by(*plan.steps, Fails()))
    assert found.kept_borders
    assert (found.table["mean_change"] > 0.001).any()
