"""Regressors as the class model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

import geoterr as gt


def boosting():
    return HistGradientBoostingRegressor(
        loss="poisson", max_iter=20, learning_rate=0.3, max_leaf_nodes=8, min_samples_leaf=100
    )


def test_boosting_leaves_the_geography_and_the_trend_alone(book, oracle, slope, relativities):
    units, policies = book
    rng = np.random.default_rng(0)
    # One column gives away the place, and another the year. Neither has an effect of its own.
    policies = policies.assign(
        place=units["column"][policies["zip"]].to_numpy() + rng.normal(0, 0.2, len(policies)),
        fashion=policies["year"] + rng.normal(0, 0.6, len(policies)),
    )
    estimator = boosting()
    before = pickle.dumps(estimator)
    with pytest.warns(gt.DataWarning, match="hardly differ in 'place'"):
        joint = gt.fit_jointly(
            policies,
            units,
            classes=["age", "fuel", "car", "place", "fashion"],
            estimator=estimator,
            max_turns=2,
        )
    assert pickle.dumps(estimator) == before
    for part in ("frequency", "severity"):
        assert slope(joint, part) == pytest.approx(slope(oracle, part), abs=0.1)
    rows = joint.classes.query("variable == 'fashion' and part == 'frequency'")
    # Taking the trend would give it a slope of 0.14; chance gives it one of about 0.015.
    taken = np.polyfit(rows["value"], np.log(rows["relativity"]), 1, w=rows["exposure"] ** 0.5)[0]
    assert abs(taken) < 0.045
    fuel, car = relativities(joint, "fuel"), relativities(joint, "car", "severity")
    assert fuel["diesel"] / fuel["petrol"] == pytest.approx(1.3, rel=0.05)
    assert car["luxury"] / car["plain"] == pytest.approx(1.5, rel=0.05)
    assert np.log(joint.predict(policies) / policies["truth"]).std() < 0.13


def test_a_tree_that_learns_claims_by_heart_is_not_trusted(small_book, slope):
    units, policies = small_book
    noise = np.random.default_rng(0).random(len(policies))
    policies = policies.drop(columns="losses").assign(noise=noise)
    with pytest.warns(gt.DataWarning, match="worse than no classes"):
        joint = gt.fit_jointly(
            policies, units, classes=["noise"], estimator=DecisionTreeRegressor()
        )
    alone = gt.fit_jointly(policies, units, classes="1")
    assert slope(joint) == pytest.approx(slope(alone), rel=0.05)


@pytest.mark.parametrize("piped", [False, True])
def test_a_linear_regressor_agrees_with_the_formula(small_book, piped):
    units, policies = small_book
    policies = policies.drop(columns="losses")
    policies.loc[policies["claims"].idxmax(), "fuel"] = "steam"
    estimator = PoissonRegressor(alpha=1e-4)
    if piped:
        encoder = make_column_transformer((OneHotEncoder(), ["fuel", "car"]))
        estimator = make_pipeline(encoder, estimator)
    settings = {"classes": ["fuel", "car"], "method": gt.Mixed()}
    joint = gt.fit_jointly(policies, units, estimator=estimator, **settings)
    usual = policies[policies["fuel"] != "steam"]
    expected = gt.fit_jointly(policies, units, **settings).predict(usual)
    np.testing.assert_allclose(joint.predict(usual), expected, rtol=0.03)
    assert joint.classes["standard_error"].isna().all()


class Means:
    """A regressor that owes nothing to scikit-learn."""

    def fit(self, features, rates, sample_weight):
        assert (sample_weight > 0).all()
        assert (rates >= 0).all()
        sums = features.assign(top=rates * sample_weight, bottom=sample_weight).groupby("fuel")
        self.means = sums["top"].sum() / sums["bottom"].sum()

    def predict(self, features):
        return self.means[features["fuel"]].to_numpy()


def with_reversals(policies):
    extra = policies[policies["fuel"] == "diesel"].head(300).assign(claims=3, losses=9000.0)
    reversed_ = extra.assign(exposure=-extra["exposure"], claims=-3, losses=-9000.0)
    return pd.concat([policies, extra, reversed_], ignore_index=True)


def test_reversals_cancel_exactly_where_only_amounts_matter(small_book):
    units, policies = small_book
    sums = policies.groupby(["zip", "year", "fuel"])[["exposure", "claims", "losses"]].sum()
    books = sums.reset_index(), with_reversals(sums.reset_index())
    plain, netted = (
        gt.fit_jointly(rows, units, classes="fuel", method=gt.Mixed()) for rows in books
    )
    np.testing.assert_allclose(netted.classes["relativity"], plain.classes["relativity"], rtol=1e-6)


@pytest.mark.parametrize("estimator", [None, Means()])
def test_reversals_cancel_their_policies(small_book, estimator):
    units, policies = small_book
    padded = with_reversals(policies)
    settings = {"classes": ["fuel", "age"], "estimator": estimator, "method": gt.Mixed()}
    plain, netted = (gt.fit_jointly(rows, units, **settings) for rows in (policies, padded))
    np.testing.assert_allclose(netted.classes["relativity"], plain.classes["relativity"], rtol=1e-6)
    assert not hasattr(estimator, "means")


def test_partial_reversals_leave_the_noise_as_it_was(small_book):
    units, policies = small_book
    # Each row is written for a year, with one claim too many, and then put right in two steps.
    written = policies.assign(exposure=1.0, claims=policies["claims"] + 1)
    written["losses"] += 700
    returned = policies.assign(exposure=policies["exposure"] - 1, claims=0, losses=0.0)
    extra = written.loc[policies["claims"] == 0].head(200)
    written.loc[written.index.difference(extra.index), ["claims", "losses"]] -= [1, 700]
    padded = pd.concat([written, returned, extra.assign(exposure=0.0, claims=-1, losses=-700.0)])
    plain, netted = (
        gt.fit_jointly(rows, units, classes="fuel + car", method=gt.Mixed()).classes
        for rows in (policies, padded)
    )
    for column in ("relativity", "standard_error"):
        np.testing.assert_allclose(netted[column], plain[column], rtol=0.001)


@pytest.mark.parametrize(
    ("estimator", "classes", "message"),
    [
        (KNeighborsRegressor(), ["age"], "KNeighborsRegressor could not.*sample_weight"),
        (PoissonRegressor, ["age"], "An estimator is a regressor"),
        (PoissonRegressor(), "spline(age)", "list of columns"),
    ],
)
def test_an_unusable_estimator_is_refused(small_book, estimator, classes, message):
    with pytest.raises(gt.InputError, match=message):
        gt.fit_jointly(small_book[1], small_book[0], classes=classes, estimator=estimator)
