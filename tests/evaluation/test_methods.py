import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from scipy.special import xlogy
from scipy.stats import spearmanr

import geoterr as gt
from geoterr.evaluation.holdout import splits
from geoterr.evaluation.scores import predictions

UNITS = grid(10)


def deviance_by_hand(units, rows, method, periods):
    total = 0
    for period in periods:
        train, test = (
            rows[rows["period"] != period],
            rows[(rows["period"] == period) & (rows["exposure"] > 0)],
        )
        frequency = method.fit(gt.Study(units, train)).units["frequency_index"]
        past, ahead = (
            r["unit"].map(frequency) * r["exposure"] * r.get("class_factor", 1)
            for r in (train, test)
        )
        expected, actual = ahead * train["claims"].sum() / past.sum(), test["claims"]
        total += 2 * (xlogy(actual, actual / expected) - actual + expected).sum()
    return total


@pytest.mark.parametrize(
    ("scheme", "periods"), [("each", ["2021", "2022", "2023"]), ("latest", ["2023"])]
)
def test_deviance_by_hand_with_class_mix_multiplied_back(scheme, periods):
    rows = claims_for(UNITS).assign(class_factor=np.random.default_rng(0).uniform(0.8, 1.2, 300))
    table = gt.compare(gt.Study(UNITS, rows), [gt.Mixed()], scheme=scheme).table
    assert table.loc["Mixed", "deviance"] == pytest.approx(
        deviance_by_hand(UNITS, rows, gt.Mixed(), periods)
    )
    assert table.index[-1] == "Flat rate"
    assert table.loc["Flat rate", ["gini", "lift"]].tolist() == pytest.approx([0, 1])
    assert table.loc["Mixed", "lift"] > 1.4
    assert table.notna().all(axis=None)


def test_gini_is_the_mean_difference_of_a_perfect_prediction():
    risk = np.linspace(0.5, 1.5, 100)
    rows = (
        claims_for(UNITS).assign(exposure=1e5, claims=np.tile(risk * 1e4, 3)).drop(columns="losses")
    )
    row = gt.compare(gt.Study(UNITS, rows), [gt.Mixed()]).table.loc["Mixed"]
    assert row["gini"] == pytest.approx(np.abs(risk[:, None] - risk).mean() / 2)
    assert row["lift"] == pytest.approx(risk[-10:].mean() / risk[:10].mean())
    assert row["mean_absolute_deviation"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "method", [gt.Massachusetts(), gt.Mixed(), gt.Spatial()], ids=lambda m: m.name
)
def test_nothing_held_out_reaches_the_fit(method):
    rows, rates = claims_for(UNITS), []
    scramble = np.where(rows["period"] == "2023", np.random.default_rng(0).uniform(0.2, 9, 300), 1)
    for given in (
        rows,
        rows.assign(
            **{
                name: rows[name] * scramble**power
                for power, name in enumerate(("exposure", "claims", "losses"), 1)
            }
        ),
    ):
        [split] = splits(gt.Study(UNITS, given), scheme="latest")
        predicted = predictions(split, method.fit(split.train))
        rates.append(
            [predicted["expected_claims"] / predicted["exposure"], predicted["expected_severity"]]
        )
    np.testing.assert_allclose(*rates, rtol=1e-12)


def test_one_period_is_dealt_at_random_and_scores_frequency_only():
    study = gt.Study(UNITS, claims_for(UNITS, periods=1))
    dealt = splits(study, seed=1)
    assert sum(split.test["claims"] for split in dealt).equals(study.experience["claims"])
    for name in ("claims", "exposure"):
        np.testing.assert_allclose(
            dealt[0].train.experience[name] + dealt[0].test[name], study.experience[name]
        )
    first, again = (gt.compare(study, [gt.Mixed()], seed=1) for _ in range(2))
    assert first.table["deviance"].equals(again.table["deviance"])
    assert "severity_deviance" not in first.table
    assert "frequency only" in first.notes[0]
    with pytest.raises(gt.InputError, match="two periods"):
        gt.compare(study, scheme="latest")


def test_an_undeveloped_latest_year_does_not_drown_the_lead():
    rows = claims_for(UNITS, cars=6000).drop(columns="losses")
    halved = rows["claims"].mask(
        rows["period"] == "2023", np.random.default_rng(0).binomial(rows["claims"], 0.5)
    )
    table = gt.compare(
        gt.Study(UNITS, rows.assign(claims=halved)), [gt.Spatial()], scheme="latest"
    ).table
    assert table.loc["Flat rate", "behind_best"] > 4 * table.loc["Flat rate", "standard_error"]
    assert table.loc["Spatial", "mean_absolute_deviation"] < 0.1


def test_the_verdict_tells_a_real_lead_from_noise():
    study = gt.Study(UNITS, claims_for(UNITS, cars=300).drop(columns="losses"))
    assert "beyond noise" in gt.compare(study, [gt.Spatial()]).verdict
    # Loss costs are noisier than counts, so the same lead needs more years to show.
    costed = gt.Study(UNITS, claims_for(UNITS, cars=150, periods=6))
    assert "beyond noise" in gt.compare(costed, [gt.Spatial()]).verdict
    close = gt.compare(study, [gt.Mixed(), gt.Mixed(proximity=gt.Proximity(miles=10.001))])
    assert "within noise" in close.verdict
    assert close.table.index.is_unique
    assert len(close.table) == 4


@pytest.mark.parametrize(
    ("method", "most"),
    [(gt.Massachusetts(), 2960), (gt.Mixed(), 2920), (gt.Spatial(), 2785)],
    ids=lambda m: getattr(m, "name", m),
)
def test_belgian_held_out_deviance(real_data, method, most):
    units = gt.read_units(real_data / "belgium" / "postcodes.parquet", id="postcode")
    rows = gt.read_experience(real_data / "belgium" / "experience.csv", id="postcode")
    assert (
        deviance_by_hand(units, rows.drop(columns="losses"), method, rows["period"].unique())
        <= most
    )


def test_californian_rank_correlation(real_data):
    folder = real_data / "california"
    study = gt.Study(
        gt.read_units(folder / "zips.parquet", id="zip"),
        gt.read_experience(folder / "experience.csv", id="zip"),
    )
    industry = pd.read_csv(folder / "industry_loss_cost.csv", dtype={"zip": str}).set_index("zip")
    both = gt.Spatial().fit(study).units.join(industry, how="inner")
    assert spearmanr(both["index"], both["loss_cost"]).statistic >= 0.885
