from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from builders import claims_for, grid
from plan_builders import hills, index_of

import geoterr as gt
from geoterr.evaluation.holdout import splits
from geoterr.evaluation.scores import frequency_deviance, predictions
from geoterr.indices.methods.baselines import PlainCredibility

DIFFERENCE = ["behind_best", "standard_error", "p_value"]


def test_shape_and_rate_steps_by_hand():
    plan = gt.Bands(2).group(index_of([0.8, 0.8, 1.2, 1.2, 0.8]))
    current = pd.DataFrame(
        {"unit": plan.units.index[:4], "territory": list("aabc"), "relativity": [1, 1, 1.1, 2.2]}
    )
    with pytest.warns(gt.DataWarning, match="nearest unit|New since"):
        table = gt.compare_plans({"new": plan}, current, holdout=False)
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
        honest += frequency_deviance(predictions(split, grouping.group(fitted)), index.study)
    assert table.index.tolist() == ["Bands 1", "Bands 4", "Current"]
    assert table["deviance"]["Bands 4"] == pytest.approx(honest)
    # The same borders, drawn with the held-out claims in view, flatter themselves.
    assert table["deviance"]["Current"] < honest < table["deviance"]["Bands 1"]


def test_floors_shrink_with_the_training_data_and_revisions_are_redone(index):
    plan = gt.Bands(3, min_claims=index.units["claims"].sum() / 5).group(index)
    frozen = gt.revise(plan, plan.units["column"] // 2, one_step=True)
    deviance = gt.compare_plans({"free": plan, "capped": frozen}, in_force_through=1999)["deviance"]
    assert np.isfinite(deviance).all()
    assert deviance["free"] < deviance["capped"]


def test_two_plans_differ_by_what_compare_finds_for_their_indices(index):
    """A territory for each unit charges the index itself, and one territory a flat rate."""
    apart = gt.Assigned(pd.Series(np.arange(36) + 1, index.units.index)).group(index)
    with pytest.warns(gt.DataWarning, match="own borders"):
        table = gt.compare_plans({"flat": gt.Bands(1).group(index), "apart": apart})
    methods = gt.compare(index.study, [index.method]).table
    assert table.loc["apart", DIFFERENCE].tolist() == [0, 0, 1]
    assert table["behind_best"]["flat"] == pytest.approx(-table["loss_deviance"].diff()["apart"])
    assert methods.index[0] == index.method.name
    expected = methods.loc["Flat rate", DIFFERENCE]
    np.testing.assert_allclose(table.loc["flat", DIFFERENCE], expected, rtol=1e-6)


def test_the_same_book_in_another_order_is_compared_and_another_book_is_not():
    units = grid(4)
    rows = claims_for(units, periods=2, coverages=("BI", "PD"), cars=3000)
    # The totals stay as they were.
    swapped = rows.assign(
        unit=rows["unit"].map(dict(zip(units.index, units.index[::-1], strict=True)))
    )
    books = {"first": rows, "shuffled": rows.sample(frac=1, random_state=0), "swapped": swapped}
    plans = {n: gt.Bands(2).group(gt.Mixed("1").fit(gt.Study(units, r))) for n, r in books.items()}
    with pytest.warns(gt.DataWarning, match="^swapped has other experience"):
        table = gt.compare_plans(plans)
    assert table.loc["shuffled", DIFFERENCE].tolist() == pytest.approx([0, 0, 1])
    assert table.loc["swapped", DIFFERENCE].isna().all()


def test_one_period_is_scored_on_folds_that_the_seed_deals():
    units = grid(6)
    rows = claims_for(units, np.linspace(0.5, 2, 36), periods=1, cars=3000)
    index = gt.Massachusetts("row").fit(gt.Study(units, rows))
    plans = [gt.Bands(1).group(index), gt.Bands(4).group(index)]
    with pytest.warns(gt.DataWarning, match="into 4 folds. That scores frequency only"):
        table, again, other = (gt.compare_plans(plans, seed=seed) for seed in (1, 1, 2))
    flat = 0
    for split in splits(index.study, seed=1):
        train, test = split.train.experience, split.test
        expected = test["exposure"] * train["claims"].sum() / train["exposure"].sum()
        flat += sm.families.Poisson().deviance(test["claims"], expected)
    assert table["deviance"]["Bands 1"] == pytest.approx(flat)
    assert table["p_value"]["Bands 1"] < 0.05
    assert table.equals(again)
    assert (table["deviance"] != other["deviance"]).all()
    with pytest.raises(gt.InputError, match="seed"):
        gt.compare_plans(plans, seed=-1, holdout=False)


@pytest.mark.filterwarnings("ignore::geoterr.DataWarning")
def test_the_standard_error_is_about_the_scatter_between_books_of_one_truth():
    units = grid(8)
    risk = np.exp(0.04 * (units["row"] + units["column"] - 7)).to_numpy()
    leads, errors = [], []
    for seed in range(20):
        claims = np.random.default_rng(seed).poisson(100 * risk, (2, 64)).ravel()
        rows = {"unit": [*units.index] * 2, "period": np.repeat([2021, 2022], 64)}
        rows = pd.DataFrame(rows).assign(exposure=1000.0, claims=claims)
        index = PlainCredibility().fit(gt.Study(units, rows))
        # By symmetry neither way of halving the map is better.
        plans = [gt.Assigned(units[side] // 4).group(index) for side in ("row", "column")]
        table = gt.compare_plans(plans)
        leads.append(table["deviance"].diff().iloc[1])
        errors.append(table["standard_error"].max())
    assert 0.8 < np.mean(errors) / np.std(leads) < 2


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
    # With one coverage and no class mix, the two measures agree.
    np.testing.assert_allclose(curve["lost"], curve["within_share"])
    assert curve.query("grouping == 'Contiguous'")["pieces"].tolist() == [3, 5]
