"""The formula's fit, against known truths and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import geoterr as gt
from geoterr.indices.methods.baselines import FlatRate
from geoterr.joint import design

FORMULA = "spline(age) + fuel + car"


@pytest.fixture(scope="module")
def joint(book):
    return gt.fit_jointly(book[1], book[0], id="zip", classes=FORMULA)


def test_confounded_classes_and_geography_are_both_recovered(
    book, joint, oracle, relativities, slope, true_age_curve
):
    units, policies = book
    fuel, car = relativities(joint, "fuel"), relativities(joint, "car", "severity")
    assert fuel["diesel"] / fuel["petrol"] == pytest.approx(1.3, rel=0.03)
    assert car["luxury"] / car["plain"] == pytest.approx(1.5, rel=0.03)
    ages = relativities(joint, "age")[["19", "25", "35", "50", "65"]]
    truth = true_age_curve(ages.index.astype(float).to_numpy())
    np.testing.assert_allclose(ages / ages["35"], truth / truth[2], rtol=0.07)
    for part in ("frequency", "severity"):
        # This book's claims put the slope within about 0.06 of the truth, even for the oracle.
        assert slope(joint, part) == pytest.approx(1, abs=0.15)
        assert slope(joint, part) == pytest.approx(slope(oracle, part), abs=0.05)
    assert joint.settled
    assert joint.index.method.class_on_size == 0
    # The book is confounded enough for that to mean something.
    sums = policies.groupby("fuel")[["claims", "exposure"]].sum()
    one_way = sums["claims"] / sums["exposure"]
    assert one_way["diesel"] / one_way["petrol"] > 1.6


def test_classes_take_no_geography_even_if_the_method_shows_none(book, relativities):
    joint = gt.fit_jointly(book[1], book[0], classes=FORMULA, method=FlatRate())
    fuel = relativities(joint, "fuel")
    assert fuel["diesel"] / fuel["petrol"] == pytest.approx(1.3, rel=0.04)


def test_predictions_follow_the_truth_and_balance(book, joint):
    policies = book[1]
    claims, losses = joint.predict(policies), joint.predict(policies, losses=True)
    assert np.log(claims / policies["truth"]).std() < 0.05
    by_year = policies.assign(claims=claims, losses=losses).groupby("year")[["claims", "losses"]]
    np.testing.assert_allclose(by_year.sum(), policies.groupby("year")[["claims", "losses"]].sum())


def test_a_cells_factors_are_its_policies_mean_relativities(book, joint, relativities):
    policies = book[1]
    rated = policies["exposure"] * policies["age"].astype(int).astype(str).map(
        relativities(joint, "age")
    )
    for name in ("fuel", "car"):
        rated *= policies[name].map(relativities(joint, name))
    rated *= policies["exposure"].sum() / rated.sum()
    cells = joint.index.study.experience
    by_cell = rated.groupby([policies["zip"], policies["year"]]).sum()
    np.testing.assert_allclose(cells["class_factor"] * cells["exposure"], by_cell)


@pytest.mark.parametrize("part", ["frequency", "severity"])
def test_with_no_geography_the_fit_is_that_of_statsmodels(make_book, relativities, part):
    units, policies = make_book(8000, geography=False)
    classes = "log(age) + fuel * car"
    joint = gt.fit_jointly(policies, units, classes=classes, method=FlatRate())
    terms = "C(year) + np.log(age) + fuel * car"
    if part == "frequency":
        family, rows = sm.families.Poisson(), policies
        model = smf.glm(f"claims ~ {terms}", rows, family=family, exposure=rows["exposure"])
    else:
        family, rows = sm.families.Gamma(sm.families.links.Log()), policies.query("claims > 0")
        model = smf.glm(
            f"I(losses / claims) ~ {terms}", rows, family=family, var_weights=rows["claims"]
        )
    peer = model.fit(tol=1e-12)
    base = {name: relativities(joint, name, part).eq(1).idxmax() for name in ("age", "fuel", "car")}
    fuel = {"diesel": "petrol", "petrol": "diesel"}[base["fuel"]]
    cases = pd.DataFrame([base, base | {"age": "20"}, base | {"fuel": fuel, "car": "luxury"}])
    matrix = smf.glm(
        f"year ~ {terms}", pd.concat([cases.astype({"age": float}).assign(year=2021), rows])
    ).exog
    for row, (variable, level) in enumerate([("age", "20"), ("fuel (car = luxury)", fuel)], 1):
        test = peer.t_test(matrix[row] - matrix[0])
        found = relativities(joint, variable, part)[level]
        error = relativities(joint, variable, part, "standard_error")[level]
        assert np.log(found) == pytest.approx(test.effect.item(), abs=1e-5)
        assert error / found == pytest.approx(test.sd.item(), rel=1e-4)
    if part == "frequency":
        np.testing.assert_allclose(joint.predict(policies), peer.fittedvalues, rtol=1e-5)


def test_standard_errors_allow_for_the_geography_being_estimated(small_book, relativities):
    units, policies = small_book
    rng = np.random.default_rng(1)
    east = units["column"][policies["zip"]].to_numpy() > 2
    policies = policies.drop(columns="losses").assign(rare=east ^ (rng.random(len(east)) < 0.04))
    risk = pd.Series(rng.lognormal(0, 0.3, len(units)), units.index)[policies["zip"]]
    policies["claims"] = rng.poisson(policies["truth"] * risk.to_numpy())
    joint = gt.fit_jointly(policies, units, classes="log(age) + fuel + rare", method=gt.Mixed())
    error = relativities(joint, "rare", column="standard_error") / relativities(joint, "rare")
    naive, fixed = (
        smf.poisson(
            f"claims ~ C(year) + np.log(age) + fuel + rare{more}",
            policies,
            exposure=policies["exposure"],
        )
        .fit(disp=0)
        .bse["rare[T.True]"]
        for more in ("", " + zip")
    )
    assert 1.2 * naive < error.max() < fixed


def test_smoothness_is_learned(small_book, relativities):
    units, policies = small_book
    rng = np.random.default_rng(2)
    wave, noise = rng.integers(0, 60, (2, len(policies)))
    claims = rng.poisson(2 * policies["exposure"] * np.exp(0.5 * np.sin(wave / 4)))
    policies = policies.drop(columns="losses").assign(claims=claims, wave=wave, noise=noise)
    joint = gt.fit_jointly(policies, units, classes=["wave", "noise"], method=FlatRate())
    misses = np.log(relativities(joint, "wave")) - 0.5 * np.sin(np.arange(60) / 4)
    assert misses.std() < 0.05
    assert np.log(relativities(joint, "noise")).std() < 0.02


def test_a_spline_may_differ_by_category(small_book, relativities):
    units, policies = small_book
    bend = np.where(policies["fuel"] == "diesel", ((policies["age"] - 45) / 30) ** 2, 0)
    claims = np.random.default_rng(3).poisson(3 * policies["exposure"] * np.exp(bend))
    policies = policies.drop(columns="losses").assign(claims=claims)
    joint = gt.fit_jointly(policies, units, classes="spline(age) * fuel", method=FlatRate())
    diesel, petrol = (relativities(joint, f"age (fuel = {f})") for f in ("diesel", "petrol"))
    assert diesel["21"] / diesel["45"] == pytest.approx(np.exp(0.64), rel=0.08)
    assert petrol["21"] / petrol["45"] == pytest.approx(1, rel=0.08)


@pytest.mark.parametrize("largest_table", [1, 10**6])
def test_blocks_multiply_as_their_matrix_does(monkeypatch, largest_table):
    monkeypatch.setattr(design, "_LARGEST_TABLE", largest_table)
    rng = np.random.default_rng(0)
    blocks = [
        design.Block(
            rng.integers(n, size=500).astype(np.int8),
            rng.normal(size=(n, k)),
            np.zeros(k, bool),
            scale,
        )
        for n, k, scale in [
            (100, 3, None),
            (90, 2, rng.normal(size=500)),
            (1, 1, rng.normal(size=500)),
        ]
    ]
    parts = [b.basis[b.codes] * (1 if b.scale is None else b.scale[:, None]) for b in blocks]
    blocks.append(blocks[0].crossed(blocks[1]))
    matrix = np.hstack([*parts, np.einsum("ri,rj->rij", *parts[:2]).reshape(500, -1)])
    weights, beta = rng.random(500), rng.normal(size=12)
    np.testing.assert_allclose(design.gram(blocks, weights), matrix.T * weights @ matrix)
    np.testing.assert_allclose(design.linear_predictor(blocks, beta, 500), matrix @ beta)


def test_a_level_with_no_claims_and_a_repeated_column_are_named(small_book, relativities):
    units, policies = small_book
    policies = policies.assign(again=policies["car"])
    policies.loc[policies.index[policies["claims"] == 0][:6], "fuel"] = "steam"
    with pytest.warns(
        gt.DataWarning, match="(?s)fuel have fewer than 5 claims.*again was left out"
    ):
        joint = gt.fit_jointly(policies, units, classes="fuel + car + again", method=FlatRate())
    assert 0.2 < relativities(joint, "fuel")["steam"] < 1
    assert relativities(joint, "again").eq(1).all()


def test_the_rule_that_stopped_the_fit_is_given(small_book):
    units, policies = small_book
    settings = {"classes": "fuel", "method": gt.Massachusetts()}
    settled = gt.fit_jointly(policies, units, **settings)
    assert settled.settled
    assert f"settled after {settled.turns} turns" in " ".join(settled.index.notes)
    with pytest.warns(gt.DataWarning, match="limit of 2 turns"):
        stopped = gt.fit_jointly(policies, units, tolerance=0, max_turns=2, **settings)
    assert (stopped.turns, stopped.settled) == (2, False)


def test_one_vast_loss_does_not_set_a_relativity(small_book, relativities):
    units, policies = small_book
    vast = policies.copy()
    vast.loc[vast.query("claims == 1 and car == 'luxury'").index[0], "losses"] = 1e9
    with pytest.warns(gt.DataWarning, match="1 loss large enough"):
        found = gt.fit_jointly(vast, units, classes="car", method=gt.Mixed())
    usual = gt.fit_jointly(policies, units, classes="car", method=gt.Mixed())
    np.testing.assert_allclose(*(relativities(j, "car", "severity") for j in (found, usual)), 0.1)
    assert found.index.study.experience["losses"].sum() > 1e9
