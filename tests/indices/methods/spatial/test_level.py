import numpy as np
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.geography.contiguity import find_contiguity


def value(index, part, name):
    return index.parameters.query("part == @part and parameter == @name")["value"].item()


@pytest.fixture(scope="module")
def example_units():
    return gt.example()[0]


def test_intervals_cover_nine_in_ten_where_the_model_holds():
    units = grid(18)
    adjacency = find_contiguity(units).matrix.toarray()
    precision = 0.95 * (np.diag(adjacency.sum(axis=1)) - adjacency) + 0.05 * np.eye(324)
    root, covered = np.linalg.cholesky(np.linalg.inv(precision)), []
    for seed in range(6):
        frequency, severity = np.exp(
            [[0.35], [0.2]] * (np.random.default_rng(seed).normal(size=(2, 324)) @ root.T)
        )
        rows = claims_for(units, frequency, seed=seed)
        rows["losses"] *= np.tile(severity, 3)
        fitted = gt.Spatial().fit(gt.Study(units, rows)).units
        truth = frequency * severity / np.average(frequency * severity, weights=fitted["exposure"])
        covered.append(((fitted["index_low"] < truth) & (truth < fitted["index_high"])).mean())
    assert 0.85 <= np.mean(covered) <= 0.95


@pytest.mark.parametrize("shape", ["smooth", "edges", "peak"])
def test_it_beats_both_papers_for_frequency_and_severity(example_units, shape):
    simulation = gt.simulate(example_units, seed=7, shape=shape, coverages="COMP", exposure=800)
    study = gt.Study(simulation.units, simulation.experience)
    truth = simulation.truth.set_index("unit")[["frequency_index", "severity_index"]]
    ours, *theirs = (
        study.exposure @ np.log(method.fit(study).units[truth.columns] / truth) ** 2
        for method in (gt.Spatial(), gt.Massachusetts(county="county"), gt.Mixed())
    )
    assert all((ours < other).all() for other in theirs)


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_no_signal_gives_a_nearly_flat_index_and_says_so(periods, seed):
    units = grid(12)
    study = gt.Study(units, claims_for(units, np.ones(144), periods=periods, seed=seed))
    with pytest.warns(gt.DataWarning, match="no geographic signal"):
        fitted = gt.Spatial().fit(study).units
    np.testing.assert_allclose(fitted["index"], 1, atol=0.02)
    assert (fitted["credibility"] < 0.05).all()
    assert ((fitted["index_low"] < 1) & (fitted["index_high"] > 1)).all()


@pytest.mark.parametrize("periods", [1, 4])
def test_claims_that_come_in_threes_are_not_taken_for_more_evidence(periods):
    units = grid(20)
    rows = claims_for(units, periods=periods, cars=300).drop(columns="losses")
    plain, tripled = (
        gt.Spatial().fit(gt.Study(units, r)) for r in (rows, rows.assign(claims=3 * rows["claims"]))
    )
    assert value(tripled, "frequency", "dispersion") == pytest.approx(3, rel=0.25)
    np.testing.assert_allclose(tripled.units["index"], plain.units["index"], rtol=0.04)


@pytest.mark.parametrize("periods", [1, 4])
@pytest.mark.parametrize("size", [0, -1], ids=["smallest", "largest"])
def test_severity_is_steady_under_one_huge_loss(periods, size):
    units = grid(14)
    rows = claims_for(units, periods=periods)
    rows["losses"] *= np.tile(np.linspace(0.8, 1.25, 196), periods)
    hit = rows.query("claims > 0").sort_values("claims").index[size]
    shocked = rows.assign(losses=rows["losses"] + 1e9 * (rows.index == hit))
    before, after = (gt.Spatial().fit(gt.Study(units, r)) for r in (rows, shocked))
    change = (after.units["severity_index"] / before.units["severity_index"] - 1).abs()
    assert change.max() < 0.1
    assert change.median() < 0.01
    assert f"large losses in {rows.loc[hit, 'unit']}" in " ".join(after.notes)
    assert (
        after.coverages.set_index("unit")["severity_capped_share"].idxmax() == rows.loc[hit, "unit"]
    )


@pytest.mark.parametrize(
    ("periods", "dear"), [(4, "row == 5 and column == 5"), (1, "row < 5 and column < 5")]
)
def test_a_place_that_is_really_dear_is_not_capped_away(periods, dear):
    units = grid(14)
    rows, dear = claims_for(units, periods=periods, cars=20_000), units.query(dear).index
    rows["losses"] *= np.where(rows["unit"].isin(dear), 3, 1)
    table = gt.Spatial().fit(gt.Study(units, rows)).coverages.set_index("unit")
    assert table["severity_capped_share"].max() < 0.03
    assert (
        2.5
        < table["severity_index"][dear].mean() / table["severity_index"].drop(dear).median()
        < 3.1
    )


@pytest.mark.parametrize("seed", range(4))
def test_large_units_keep_their_real_differences_with_one_period(seed):
    units = grid(7, size=60_000)
    frequency, severity = np.random.default_rng(seed).lognormal(0, 0.25, (2, 49))
    rows = claims_for(units, frequency, periods=1, cars=200_000, seed=seed + 9)
    fitted = gt.Spatial().fit(gt.Study(units, rows.assign(losses=rows["losses"] * severity))).units
    assert np.log(fitted["frequency_index"] / frequency).std() < 0.03
    assert (
        np.median(
            np.abs(
                np.log(
                    fitted["severity_index"]
                    / severity
                    * np.average(severity, weights=fitted["exposure"])
                )
            )
        )
        < 0.04
    )


def test_a_heavy_tail_does_not_make_thin_regions_look_cheap():
    units, ratios = grid(16), []
    city = (units["column"] >= 8).to_numpy()
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows = claims_for(units, periods=4).assign(exposure=np.tile(np.where(city, 4000, 60), 4))
        rows["claims"] = rng.poisson(rows["exposure"] / 20)
        rows["losses"] = [rng.lognormal(7, 2, count).sum() for count in rows["claims"]]
        severity = gt.Spatial().fit(gt.Study(units, rows)).units["severity_index"]
        ratios.append(severity[~city].mean() / severity[city].mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_most_polygons_may_be_empty():
    units = grid(20)
    risk = np.linspace(0.5, 2, 400)
    rows = claims_for(units, risk, periods=1, cars=3000).sample(40, random_state=0)
    fitted = gt.Spatial().fit(gt.Study(units, rows)).units
    empty, width = fitted["exposure"] == 0, fitted["index_high"] / fitted["index_low"]
    assert np.corrcoef(fitted["index"][empty], risk[empty])[0, 1] > 0.9
    assert (fitted["credibility"][empty] == 0).all()
    assert width[empty].median() > width[~empty].median()


def test_a_covariates_effect_is_recovered_and_not_extrapolated():
    units = grid(15).assign(lawyers=np.random.default_rng(0).uniform(0, 0.01, 225))
    rows = claims_for(units, np.exp(60 * units["lawyers"]), cars=3000).query("unit != 'u0000'")
    units.loc["u0000", "lawyers"] = 50
    index = gt.Spatial("lawyers").fit(gt.Study(units, rows))
    row = index.parameters.query("part == 'frequency' and parameter == 'lawyers'").iloc[0]
    assert abs(row["value"] - 60) < 3 * row["standard_error"] < 6
    assert index.units.loc["u0000", "index"] < 1.5
    assert "(u0000) were held to the range" in " ".join(index.notes)
    table = index.coverages
    trend = value(index, "frequency", "Intercept") + row["value"] * table["frequency_term:lawyers"]
    np.testing.assert_allclose(
        np.exp(trend + table["frequency_field"]), table["frequency_estimate"]
    )


def test_a_fit_that_does_not_converge_warns(monkeypatch):
    monkeypatch.setattr("geoterr.models.forecast.components._MOST_MOVES", 0)
    units = grid(6)
    study = gt.Study(units, claims_for(units).drop(columns="losses"))
    with pytest.warns(gt.DataWarning, match="did not converge"):
        gt.Spatial().fit(study)


def test_intervals_allow_for_errors_that_coverages_share():
    units, covered = grid(14), []
    for seed in range(4):
        risk = np.random.default_rng(seed).lognormal(0, 0.3, 196)
        rows = claims_for(units, risk, coverages=tuple("ABCDEF"), periods=2, cars=60, seed=seed + 9)
        fitted = gt.Spatial().fit(gt.Study(units, rows.drop(columns="losses"))).units
        truth = risk / np.average(risk, weights=fitted["exposure"])
        covered.append(((fitted["index_low"] < truth) & (truth < fitted["index_high"])).mean())
    assert np.mean(covered) > 0.8


def test_default_covariates_are_shrunk_where_they_explain_nothing():
    units = grid(12)
    terms = "log(exposure_density) + log(exposure_density_3) + log(exposure_density_10)"
    sizes = []
    for seed in range(4):
        risk = np.random.default_rng(seed).lognormal(0, 0.3, 144)
        study = gt.Study(units, claims_for(units, risk, seed=seed + 9).drop(columns="losses"))
        tables = (method.fit(study).parameters for method in (gt.Spatial(), gt.Spatial(terms)))
        sizes.append(
            [t["value"][t["parameter"].str.startswith("log(")].abs().sum() for t in tables]
        )
    by_default, when_named = np.sum(sizes, axis=0)
    assert by_default < when_named / 2


def test_a_city_being_entered_is_rated_by_its_people_and_the_note_says_so():
    units = grid(16, size=6000)
    row, column = units["row"].to_numpy(), units["column"].to_numpy()
    old, new = (np.exp(-((row - at) ** 2 + (column - at) ** 2) / 10) for at in (4, 11))
    rng = np.random.default_rng(0)
    people = 2000 * np.exp(3 * (old + new) + rng.normal(0, 0.2, 256))
    risk, entered = np.exp(0.6 * (old + new)), new > 0.15
    rows = claims_for(units, periods=3).drop(columns="losses")
    rows["exposure"] = np.tile(people * np.where(entered, 0.001, 0.1), 3)
    rows["claims"] = rng.poisson(rows["exposure"] * 0.05 * np.tile(risk, 3))
    index = gt.Spatial().fit(gt.Study(units.assign(population=people), rows))
    found, city = index.units, new > 0.5
    truth = risk / np.average(risk, weights=found["exposure"])
    assert found["index"][city].mean() / truth[city].mean() == pytest.approx(1, abs=0.1)
    width = np.log(found["index_high"] / found["index_low"])
    assert width[city].mean() > 1.5 * width[old > 0.5].mean()
    assert "only entering" in " ".join(index.notes)
