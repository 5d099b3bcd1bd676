"""Reading policies, predicting new ones, and using the result with the rest of the package."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import geoterr as gt
from geoterr.evaluation.holdout import splits
from geoterr.inputs.tables import load

QUICK = {"classes": "log(age) + fuel + car", "method": gt.Massachusetts(), "max_turns": 2}
FACTORS = ["class_factor", "symbol_factor"]


@pytest.fixture(scope="module")
def joint(small_book):
    return gt.fit_jointly(small_book[1], small_book[0], id="zip", **QUICK)


def assert_same_fit(found, expected):
    np.testing.assert_allclose(found.classes["relativity"], expected.classes["relativity"], 1e-6)
    np.testing.assert_allclose(found.index.units["index"], expected.index.units["index"], 1e-6)


def test_the_experience_is_that_of_aggregate(small_book):
    units, policies = small_book
    options = {"cap": 2000, "folds": 3, "seed": 4}
    joint = gt.fit_jointly(policies, units, "zip", **QUICK, **options)
    experience = gt.aggregate(policies, "zip", **options)
    study = gt.Study(units, experience)
    pd.testing.assert_frame_equal(
        joint.index.study.experience.drop(columns=FACTORS), study.experience
    )
    pd.testing.assert_frame_equal(joint.index.study.reconciliation, study.reconciliation)
    assert joint.reconciliation.to_dict() == experience.attrs["reconciliation"]


def test_the_class_model_sees_capped_losses(small_book):
    units, policies = small_book
    capped = policies.assign(losses=np.minimum(policies["losses"], 1500 * policies["claims"]))
    found = gt.fit_jointly(policies, units, cap=1500, spread=False, **QUICK)
    assert_same_fit(found, gt.fit_jointly(capped, units, **QUICK))


def test_a_messy_file_in_pieces_gives_the_same_fit(small_book, joint, tmp_path, monkeypatch):
    units, policies = small_book
    monkeypatch.setattr(load, "CHUNK_ROWS", 1000)
    amounts = policies[["exposure", "claims", "losses"]]
    total = amounts.groupby(policies["year"]).sum().reset_index().assign(zip="All", fuel="sum")
    stray = policies.head(20).assign(zip="nowhere", claims=9, fuel="stray")
    messy = policies.assign(year=policies["year"].astype(str) + "-03-15")
    messy.loc[::7, "fuel"] = messy["fuel"].str.upper()
    messy.loc[::9, "zip"] = messy["zip"].replace({"u0003": "box"}).str.upper()
    messy = pd.concat([messy.sample(frac=1, random_state=0), stray, total])
    for number, rows in enumerate([messy[:2000], messy[2000:]]):
        rows.rename(columns={"age": "Age"}).to_csv(
            tmp_path / f"{number}.csv", sep=";", decimal=",", index=False
        )
    found = gt.fit_jointly(
        tmp_path, units, "zip", crosswalk={"box": "u0003", "new": "u0004"}, **QUICK
    )
    assert_same_fit(found, joint)
    new, home = (found.predict(policies.head(1).assign(zip=id)).item() for id in ("new", "u0004"))
    assert new == home
    np.testing.assert_allclose(
        found.predict(messy[:5000]).sort_index(), joint.predict(policies), 1e-6
    )


@pytest.mark.parametrize("as_layer", [False, True])
def test_points_are_placed(small_book, joint, as_layer):
    units, policies = small_book
    spots = units.centroid[policies["zip"]].set_axis(policies.index)
    points = gpd.GeoDataFrame(policies.drop(columns="zip"), geometry=spots)
    if not as_layer:
        degrees = spots.to_crs(4326)
        points = policies.drop(columns="zip").assign(lon=degrees.x, lat=degrees.y)
    found = gt.fit_jointly(points, units, **QUICK)
    assert_same_fit(found, joint)
    np.testing.assert_allclose(found.predict(points), joint.predict(policies))


def test_each_coverage_has_its_own_classes(small_book, make_book, joint):
    units, policies = small_book
    other = make_book(3000, seed=1)[1].replace({"fuel": {"diesel": "petrol", "petrol": "diesel"}})
    empty = other.head(500).assign(claims=0, losses=0.0)
    rows = pd.concat(
        {"BI": policies, "PD": other, "UM": empty}, names=["coverage", None]
    ).reset_index(0)
    both = gt.fit_jointly(rows, units, **QUICK)
    fuel = both.classes.query("variable == 'fuel' and part == 'frequency'")
    fuel = fuel.pivot(index="coverage", columns="level", values="relativity")
    assert (fuel["diesel"] > fuel["petrol"]).to_dict() == {"BI": True, "PD": False}
    predicted = both.predict(rows)
    assert predicted.index.equals(rows.index)
    np.testing.assert_allclose(predicted[: len(policies)], joint.predict(policies), rtol=0.01)
    assert predicted[-500:].eq(0).all()
    with pytest.raises(gt.InputError, match="needs the column 'coverage'"):
        both.predict(policies)


def test_severity_may_have_other_classes_or_none(small_book):
    units, policies = small_book
    found = gt.fit_jointly(policies, units, severity_classes="car", **QUICK)
    assert set(found.classes.query("part == 'severity'")["variable"]) == {"car"}
    none = gt.fit_jointly(policies, units, severity_classes="1", **QUICK)
    assert none.index.study.experience["symbol_factor"].eq(1).all()


@pytest.mark.parametrize(
    ("change", "same_as", "message"),
    [
        ({"car": "tank"}, {"car": "plain"}, r"not fitted \(tank\) in 1 row.*'plain'"),
        ({"age": 120}, {"age": 85}, "outside the range fitted, 18 to 85"),
        ({"year": 2030}, {"year": 2023}, "2030 was not fitted.*latest"),
    ],
)
def test_new_values_get_a_stated_rule(small_book, joint, change, same_as, message):
    row = small_book[1].drop(columns=["claims", "losses"]).iloc[[7]]
    with pytest.warns(gt.DataWarning, match=message):
        found = joint.predict(row.assign(**change))
    pd.testing.assert_series_equal(found, joint.predict(row.assign(**same_as)))


def test_a_new_unit_has_the_average_index_and_a_blank_number_the_median(small_book, joint):
    row = small_book[1].iloc[[7]]
    with pytest.warns(gt.DataWarning, match=r"no unit of the study \(99999\)"):
        found = joint.predict(row.assign(zip="99999")).item()
    index = joint.index.units["frequency_index"][row["zip"].item()]
    assert found * index == pytest.approx(joint.predict(row).item())
    with pytest.warns(gt.DataWarning, match="'age' is blank in 1 row"):
        found = joint.predict(row.assign(age=np.nan)).item()
    ages, weights = small_book[1]["age"], small_book[1]["exposure"]
    median = np.quantile(ages, 0.5, weights=weights, method="inverted_cdf")
    assert found == joint.predict(row.assign(age=median)).item()


def test_held_out_claims_do_not_reach_the_class_mix(small_book, joint):
    units, policies = small_book
    spoiled = policies.copy()
    spoiled.loc[(policies["year"] == 2023) & (policies["fuel"] == "petrol"), "claims"] *= 4
    other = gt.fit_jointly(spoiled, units, **QUICK)
    assert not np.allclose(
        *(j.index.study.experience["class_factor"] for j in (joint, other)), 0.01
    )
    first, second = (splits(j.index.study, scheme="latest")[0] for j in (joint, other))
    np.testing.assert_allclose(first.test[FACTORS], second.test[FACTORS])
    earlier = gt.fit_jointly(
        policies[policies["year"] < 2023], units, **QUICK
    ).index.study.experience
    np.testing.assert_allclose(first.train.experience[FACTORS], earlier[FACTORS], rtol=1e-4)


def test_claims_dealt_at_random_do_not_reach_the_class_mix(small_book):
    """Classes of pure noise predict the claims they were fitted to, and must predict no others."""
    units, policies = small_book
    rng = np.random.default_rng(0)
    rows = policies[["zip", "exposure"]].assign(claims=rng.poisson(policies["exposure"]))
    rows["noise"] = rows["zip"] + np.where(rng.random(len(rows)) < 0.5, "a", "b")
    study = gt.fit_jointly(rows, units, classes="noise", method=gt.Massachusetts()).index.study

    def likeness(cells):
        return (cells["claims"] / cells["exposure"]).corr(cells["class_factor"])

    parts = splits(study)
    assert likeness(pd.concat(part.train.experience for part in parts)) > 0.8
    assert abs(likeness(pd.concat(part.test for part in parts))) < 0.25


def test_the_index_goes_with_the_rest_of_the_package(joint, tmp_path):
    joint = pickle.loads(pickle.dumps(joint))
    assert type(joint.index) is gt.Index
    plan = gt.Bands(3).group(joint.index)
    assert np.isfinite(gt.compare_plans([plan])["deviance"]).all()
    gt.report(plan, tmp_path / "report.html")
    assert "fitted in turn" in (tmp_path / "report.html").read_text(encoding="utf-8")
    gt.save(plan, tmp_path / "saved")
    loaded = gt.load(tmp_path / "saved")
    pd.testing.assert_frame_equal(loaded.factors, plan.factors)
    pd.testing.assert_frame_equal(loaded.index.study.classes, joint.classes)


def test_charts_draw_the_table(joint, relativities):
    ax = joint.chart("age", part="severity")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), relativities(joint, "age", "severity"))
    assert [ax.get_title("left") for ax in joint.chart().axes] == ["age", "fuel", "car"]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"classes": "spline(agee)"}, "no column 'agee'. Did you mean 'age'"),
        ({"classes": "eval('1') + age"}, "is not allowed"),
        ({"classes": "spline(age.real)"}, "is not allowed"),
        ({"classes": "spline(age, df=4)"}, "is not allowed"),
        ({"classes": "spline(fuel)"}, "needs numbers in 'fuel', but row 0"),
        ({"classes": "log(age - 18)"}, r"log\(age - 18\) is undefined in"),
        ({"classes": "spline(age):spline(truth)"}, "crosses two splines"),
        ({"classes": "C(truth)"}, "the limit is 500"),
        ({"classes": "claims + age"}, "looks like the claims"),
        ({"classes": "C(year)"}, "looks like the period"),
        ({"classes": "zip", "id": "zip"}, "is the unit"),
        ({"classes": 3}, "a formula such as"),
        ({"classes": "age", "caps": 5}, "Did you mean 'cap'"),
        ({"classes": "age", "method": gt.Mixed}, "such as Spatial"),
        ({"classes": "age", "max_turns": 0}, "max_turns must be"),
    ],
)
def test_bad_requests_are_refused(small_book, settings, message):
    with pytest.raises(gt.InputError, match=message):
        gt.fit_jointly(small_book[1], small_book[0], **settings)


def test_a_word_among_numbers_is_refused(small_book):
    policies = small_book[1].astype({"age": str})
    policies.loc[12, "age"] = "ask agent"
    with pytest.raises(gt.InputError, match="row 12: 'age' is mostly numbers"):
        gt.fit_jointly(policies, small_book[0], **QUICK)
