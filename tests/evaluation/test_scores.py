from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.evaluation.holdout import splits
from geoterr.evaluation.scores import predictions
from geoterr.indices.methods.baselines import FlatRate
from geoterr.rating.edit import edit
from geoterr.rating.limit import limit

UNITS = grid(8)


def tweedie(y, mu, p=1.5):
    """The textbook form, for any power between 1 and 2."""
    return 2 * (
        y ** (2 - p) / (1 - p) / (2 - p) - y * mu ** (1 - p) / (1 - p) + mu ** (2 - p) / (2 - p)
    )


def by_hand(test, factors):
    """The deviance of one coverage in one year, and the relativities, actual and charged."""
    flat = test["exposure"] * test.get("class_factor", 1) * test.get("symbol_factor", 1)
    charged, total = flat * test["unit"].map(factors), test["exposure"].sum()
    y, mu = (cost / cost.sum() * total / test["exposure"] for cost in (test["losses"], charged))
    relative = (cost / cost.sum() / flat * flat.sum() for cost in (test["losses"], charged))
    return test["exposure"] @ tweedie(y, mu), *relative, flat


@pytest.fixture(scope="module")
def rows():
    rows, rng = claims_for(UNITS, coverages=("BI", "PD")), np.random.default_rng(0)
    factors = {name: rng.uniform(0.8, 1.2, len(rows)) for name in ("class_factor", "symbol_factor")}
    return rows.assign(**factors)


@pytest.mark.parametrize(("rates", "weights"), [((5, 5), (1, 1)), ((300, 100), (1.5, 0.5))])
def test_loss_deviance_by_hand_with_coverages_weighed_by_base_rate(rows, rates, weights):
    study = gt.Study(UNITS, rows, base_rates=dict(zip(("BI", "PD"), rates, strict=True)))
    comparison = gt.compare(study, [gt.Mixed()], scheme="forward")
    total = 0
    for year in ("2022", "2023"):
        fitted = gt.Mixed().fit(gt.Study(UNITS, rows[rows["period"] < year])).coverages
        for coverage, weight in zip(("BI", "PD"), weights, strict=True):
            factors = fitted[fitted["coverage"] == coverage].set_index("unit")["index"]
            test = rows[(rows["period"] == year) & (rows["coverage"] == coverage)]
            total += weight * by_hand(test, factors)[0]
    assert comparison.table.loc["Mixed", "loss_deviance"] == pytest.approx(total)
    assert "last 2 periods" in comparison.notes[0]


def test_a_plan_is_scored_on_what_it_would_charge(rows):
    rows = rows[rows["coverage"] == "PD"]
    plan = gt.Bands(3).group(gt.Mixed().fit(gt.Study(UNITS, rows)))
    found = gt.compare_plans([plan], scheme="latest").iloc[0]
    earlier = gt.Bands(3).group(gt.Mixed().fit(gt.Study(UNITS, rows[rows["period"] < "2023"])))
    deviance, actual, charged, flat = by_hand(rows[rows["period"] == "2023"], earlier.manual["PD"])
    assert found["loss_deviance"] == pytest.approx(deviance)
    assert found["slope"] == pytest.approx(np.polyfit(charged, actual, 1, w=np.sqrt(flat))[0])


@pytest.mark.parametrize("score", ["loss_deviance", "deviance"])
def test_inverted_and_stretched_relativities_score_badly(score):
    rows = claims_for(UNITS, cars=5000)
    rows = rows if score == "loss_deviance" else rows.drop(columns="losses")
    plan = gt.Bands(4).group(gt.Mixed().fit(gt.Study(UNITS, rows)))
    stretch = {"inverted": -1, "flat": 0, "right": 1, "stretched": 2}
    risk = pd.Series(np.linspace(0.7, 1.4, len(UNITS)), UNITS.index)
    excess = (risk / np.average(risk, weights=plan.units["exposure"])).groupby(
        plan.territory
    ).mean() - 1
    plans = {name: replace(plan, relativities=1 + k * excess) for name, k in stretch.items()}
    table = gt.compare_plans(plans)
    assert table.index.tolist() == list(stretch)
    assert table[score].idxmin() == "right"
    assert table[score]["inverted"] > 2 * table[score]["flat"]
    assert table["slope"].tolist() == pytest.approx([-1, 0, 1, 0.5], abs=0.12)


def test_loss_cost_sets_the_order_where_there_are_losses():
    @dataclass(frozen=True)
    class CountsOnly(gt.Mixed):
        def fit(self, study):
            index = super().fit(study)
            frequency = index.coverages["frequency_index"]
            return replace(index, coverages=index.coverages.assign(index=frequency))

    rows = claims_for(UNITS, cars=5000)
    rows["losses"] *= rows["unit"].map(1 + UNITS["column"] / 4)
    methods = {"counts": CountsOnly(), "cost": gt.Mixed()}
    comparison = gt.compare(gt.Study(UNITS, rows), methods)
    table = comparison.table
    assert comparison.score == "loss_deviance"
    assert table["deviance"]["counts"] == table["deviance"]["cost"]
    assert table["behind_best"]["counts"] > 5 * table["standard_error"]["counts"] > 0
    assert table["loss_deviance"].is_monotonic_increasing
    assert "loss cost best" in comparison.verdict
    index = gt.Mixed().fit(gt.Study(UNITS, rows))
    plans = {on: gt.Bands(6, on=on).group(index) for on in ("frequency", "index")}
    chosen = gt.compare_plans(plans)[["deviance", "loss_deviance"]].idxmin()
    assert chosen.tolist() == ["frequency", "index"]


def test_the_class_factor_is_divided_between_frequency_and_size():
    mix = np.tile(np.linspace(0.5, 2, len(UNITS)), 3)
    rows = claims_for(UNITS).assign(class_factor=mix)
    rows["claims"] = 0.05 * rows["exposure"] * mix**0.25
    rows["losses"] = 900 * rows["claims"] * mix**0.75
    [split] = splits(gt.Study(UNITS, rows), scheme="latest")
    index = FlatRate().fit(split.train)
    power = {"coverage": "PD", "part": "frequency", "parameter": "class_on_size", "value": 0.75}
    found = predictions(split, replace(index, parameters=pd.DataFrame([power])))
    np.testing.assert_allclose(found["expected_claims"], found["claims"])
    np.testing.assert_allclose(found["expected_severity"], found["losses"] / found["claims"])
    np.testing.assert_allclose(found["expected_losses"] * 45, found["losses"])


def test_a_year_with_no_claims_in_a_coverage_adds_nothing(rows):
    idle = (rows["coverage"] == "BI") & (rows["period"] == "2023")
    rows = rows.assign(claims=rows["claims"].mask(idle, 0), losses=rows["losses"].mask(idle, 0))
    both, alone = (
        gt.compare(gt.Study(UNITS, kept, base_rates={"BI": 1, "PD": 1}), [], scheme="latest").table
        for kept in (rows, rows[~idle])
    )
    pd.testing.assert_series_equal(both["loss_deviance"], alone["loss_deviance"])


def test_one_period_has_no_loss_deviance_and_says_why():
    study = gt.Study(UNITS, claims_for(UNITS, periods=1))
    comparison = gt.compare(study, [])
    assert comparison.score == "deviance"
    assert "losses cannot be dealt" in comparison.notes[0]
    plan = gt.Bands(2).group(gt.Mixed().fit(study))
    with pytest.warns(gt.DataWarning, match="losses cannot be dealt"):
        assert "loss_deviance" not in gt.compare_plans([plan])
    with pytest.raises(gt.InputError, match="two periods"):
        gt.compare_plans([plan], scheme="forward")


def test_plans_on_different_experience_are_not_passed_off_as_comparable():
    studies = (gt.Study(UNITS, claims_for(UNITS, seed=seed)) for seed in (0, 1))
    with pytest.warns(gt.DataWarning, match="cannot be compared"):
        gt.compare_plans([gt.Bands(1).group(FlatRate().fit(study)) for study in studies])


def test_selected_factors_and_limits_are_scored(rows):
    plan = gt.Bands(4).group(gt.Mixed().fit(gt.Study(UNITS, rows)))
    plans = {
        "indicated": plan,
        "selected": edit(plan, factors={1: {"BI": 2.0}}),
        "limited": limit(plan, max_step=0.01),
    }
    table = gt.compare_plans(plans, scheme="latest")
    assert table["loss_deviance"].idxmin() == "indicated"
    assert table["slope"]["selected"] < 0.5 < table["slope"]["indicated"]
    assert table["slope"]["limited"] > 5
    assert table["deviance"]["limited"] == pytest.approx(table["deviance"]["indicated"])
