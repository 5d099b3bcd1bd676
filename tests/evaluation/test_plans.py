from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from plan_builders import hills, index_of

import geoterr as gt
from geoterr.evaluation.holdout import splits
from geoterr.evaluation.scores import frequency_deviance, predictions


def test_shape_and_rate_steps_by_hand():
    plan = gt.Bands(2).group(index_of([0.8, 0.8, 1.2, 1.2, 0.8]))
    current = pd.DataFrame(
        {"unit": plan.units.index[:4], "territory": list("aabc"), "relativity": [1, 1, 1.1, 2.2]}
    )
    with pytest.warns(gt.DataWarning, match="nearest unit|New since"):
        table = gt.compare_plans({"new": plan}, current)
    shown = ["territories", "smallest_exposure", "compactness", "pieces", "largest_step", "HM3"]
    assert table.loc["new", shown].tolist() == pytest.approx([2, 200, 0.5, 3, 0.5, 0])
    assert table.loc["Current", shown].tolist() == pytest.approx([3, 100, 0.5, 3, 1.0, 0.016])
    assert table.filter(like="HM").shape == (2, 9)
    assert "deviance" not in table


@pytest.fixture(scope="module")
def index():
    units = grid(6)
    rows = claims_for(units, hills(6, 0)[0], periods=2, cars=3000)
    return gt.Massachusetts("row").fit(gt.Study(units, rows))


def test_held_out_periods_have_no_part_in_the_borders(index):
    grouping = gt.Bands(4)
    plan = grouping.group(index)
    table = gt.compare_plans([gt.Bands(1).group(index), plan], current=plan)
    honest = 0
    for split in splits(index.study):
        fitted = index.method.fit(split.train)
        honest += frequency_deviance(predictions(split, grouping.group(fitted)))
    assert table.index.tolist() == ["Bands 1", "Bands 4", "Current"]
    assert table["deviance"]["Bands 4"] == pytest.approx(honest)
    # The same borders, drawn with the held-out claims in view, flatter themselves.
    assert table["deviance"]["Current"] < honest < table["deviance"]["Bands 1"]


def test_floors_shrink_with_the_training_data_and_revisions_are_redone(index):
    plan = gt.Bands(3, min_claims=index.units["claims"].sum() / 5).group(index)
    frozen = gt.revise(plan, plan.units["column"] // 2, max_increase=0)
    deviance = gt.compare_plans({"free": plan, "capped": frozen})["deviance"]
    assert np.isfinite(deviance).all()
    assert deviance["free"] < deviance["capped"]


def test_plans_on_other_units_are_refused(index):
    plans = [gt.Bands(2).group(index), gt.Bands(2).group(index_of([0.8, 1.2]))]
    with pytest.raises(gt.InputError, match="other units"):
        gt.compare_plans(plans)


def test_the_curve_shows_the_price_of_contiguity(index):
    quick = gt.Contiguous(effort=0.1)
    with pytest.warns(gt.DataWarning, match="no point for Bands 99, Contiguous 99"):
        curve = gt.homogeneity_curve(index, [5, 3, 99], groupings=[gt.Bands(), quick])
    shares = curve.pivot(index="territories", columns="grouping", values="within_share")
    assert shares.index.tolist() == [3, 5]
    assert (shares["Bands"] < shares["Contiguous"]).all()
    assert shares["Contiguous"][5] == replace(quick, k=5).group(index).statistics["within_share"]
    assert curve.query("grouping == 'Contiguous'")["pieces"].tolist() == [3, 5]
