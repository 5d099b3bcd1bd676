import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr import DataWarning, InputError, Massachusetts, Study, read_experience, read_units

COLUMNS = ["unit", "period", "exposure", "claims", "losses"]


def layer(*ids):
    return grid(1, len(ids)).set_axis(pd.Index(ids, name="unit"))


def flat(ids):
    return pd.DataFrame({"unit": ids, "exposure": 10.0, "claims": 1})


def history(*rows):
    """A study in which unit a has the (exposure, claims, losses) given, a year for each."""
    given = [("a", 2020 + n, *row) for n, row in enumerate(rows)]
    given += [("b", 2020 + n, 10, 1, 100) for n in range(len(rows))]
    study = Study(layer("a", "b"), pd.DataFrame(given, columns=COLUMNS))
    assert_reconciles(study)
    return study, study.experience.query("unit == 'a'")[COLUMNS[2:]].to_numpy().tolist()


def assert_reconciles(study):
    lines = study.reconciliation
    np.testing.assert_allclose(lines.drop("used").sum(), lines.loc["used"], rtol=1e-9)
    used = study.experience[lines.columns[1:]]
    np.testing.assert_allclose([len(used), *used.sum()], lines.loc["used"], rtol=1e-9)
    assert (used >= 0).all(axis=None)
    assert (used["exposure"] > 0).all()


def findings(study, unit):
    return study.findings.loc[study.findings["unit"] == unit, "finding"].tolist()


def test_clean_data_passes_unchanged_and_in_silence():
    units = grid(3)
    rows = claims_for(units, coverages=("BI", "PD"))
    before = units.copy(), rows.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = Study(units[::-1], rows)
    assert study.units.index.equals(units.index)
    assert study.experience.to_numpy().tolist() == sorted(rows.to_numpy().tolist())
    assert (study.coverages, study.periods) == (("BI", "PD"), ("2021", "2022", "2023"))
    assert study.notes == ()
    assert pickle.loads(pickle.dumps(study)).exposure.equals(study.exposure)
    pd.testing.assert_frame_equal(units, before[0])
    pd.testing.assert_frame_equal(rows, before[1])


@pytest.mark.parametrize(
    ("periods", "dated", "exposure"),
    [(["2021", "2020"], True, 10), (["Q1 2021", "Q4 2020"], True, 10), (["f1", "f2"], False, 30)],
)
def test_exposure_counts_each_car_once(periods, dated, exposure):
    rows = pd.DataFrame(
        {
            "unit": "a",
            "period": periods * 2,
            "coverage": ["PD", "PD", "Coll", "Coll"],
            "exposure": [10, 20, 5, 10],
            "claims": 1,
        }
    )
    study = Study(layer("a", "b"), rows)
    assert (study.dated, study.base_coverage, study.has_losses) == (dated, "PD", False)
    assert study.exposure.to_dict() == {"a": exposure, "b": 0}
    assert study.claims.to_dict() == {"a": 4, "b": 0}
    assert study.coverage_exposure("Coll")["a"] == exposure / 2
    assert Study(layer("a", "b"), rows, base_coverage="coll").exposure["a"] == exposure / 2
    assert findings(study, "b") == ["no experience, but still rated"]
    with pytest.raises(InputError, match="no coverage 'BI'"):
        Study(layer("a", "b"), rows, base_coverage="BI")


@pytest.mark.parametrize("polygons", [("01001", "01002"), (1001, 1002), (1001.0, 1002.0)])
def test_spellings_of_a_zip_are_one_unit_that_keeps_its_zero(polygons):
    study = Study(layer(*polygons), flat(["1001", "1001.0", "01001", "01001-1234"]))
    assert study.exposure.to_dict() == {"01001": 40, "01002": 0}
    assert_reconciles(study)


def test_four_digit_postcodes_stay_as_they_are():
    assert Study(layer("1000", "1020"), flat([1000, 1020])).units.index.tolist() == ["1000", "1020"]


def test_near_misses_are_suggested_and_not_used():
    with pytest.warns(DataWarning, match="33.33% of exposure.*Did you mean 'Boston' for 'Bostn'"):
        study = Study(layer("Boston", "NA", "New Bedford"), flat(["Bostn", "NA", "new  bedford"]))
    assert study.exposure.to_dict() == {"Boston": 0, "NA": 10, "New Bedford": 10}
    assert study.reconciliation.loc["no polygon"].tolist() == [-1, -10, -1]
    assert findings(study, "Bostn") == ["no polygon (near Boston)"]


def test_ids_that_mostly_fail_to_match_are_an_error():
    with pytest.raises(InputError, match="mostly fail to match: 2 of 3.*id="):
        Study(layer("a", "b"), flat(["a", "01001", "01002"]))


@pytest.mark.parametrize("form", ["dict", "series", "file"])
def test_a_crosswalk_places_ids_with_no_polygon(tmp_path, form):
    crosswalk = {1004: 1002, "01001": "01002", "01009": "09999"}
    if form == "series":
        crosswalk = pd.Series(crosswalk)
    elif form == "file":
        crosswalk = tmp_path / "walk.csv"
        crosswalk.write_text("name,zcta,ZIP_CODE\nx,1002,1004\ny,01002,01001\nz,09999,01009\n")
    rows = flat(["01001", "01002", "01004-0001", "01009"])
    study = Study(layer("01001", "01002"), rows, crosswalk=crosswalk)
    assert study.exposure.to_dict() == {"01001": 10, "01002": 20}
    assert findings(study, "01004-0001") == ["assigned to 01002 by the crosswalk"]
    assert "01009 to 09999" in repr(study)
    assert "not applied to 1 id with a polygon (01001)" in repr(study)


def test_a_crosswalk_may_not_split_an_id():
    crosswalk = pd.DataFrame({"box": ["c", "c"], "home": ["a", "b"]})
    with pytest.raises(InputError, match="sends c to several units: a, b"):
        Study(layer("a", "b"), flat(["a", "c"]), crosswalk=crosswalk)


def test_a_recovery_comes_off_earlier_periods_and_then_later_ones():
    study, rows = history((10, 2, 500), (10, 1, 300), (10, -2, -900), (10, 4, 700))
    assert rows == [[10, 1, 0], [10, 0, 0], [10, 0, 0], [10, 4, 600]]
    assert list(study.reconciliation.index) == ["read", "used"]


def test_a_negative_total_is_raised_to_zero_and_accounted_for():
    study, rows = history((10, 1, 200), (10, -2, -900))
    assert rows == [[10, 0, 0], [10, 0, 0]]
    assert study.reconciliation.loc["negative totals raised to zero"].tolist() == [0, 0, 1, 700]


def test_a_recovery_stays_within_its_coverage():
    rows = flat(["a", "a"]).assign(coverage=["BI", "PD"], losses=[-50, 80])
    assert Study(layer("a", "b"), rows).experience["losses"].tolist() == [0, 80]


def test_claims_on_zero_exposure_move_to_the_nearest_period_with_some():
    _, rows = history((0, 1, 5), (10, 1, 100), (20, 1, 100), (0, 2, 50), (0, 0, 0))
    assert rows == [[10, 2, 105], [20, 3, 150]]


def test_claims_with_no_exposure_at_all_are_left_out_and_accounted_for():
    study, rows = history((0, 1, 5), (0, 2, 50))
    assert rows == []
    assert study.reconciliation.loc["zero exposure"].tolist() == [-2, 0, -3, -55]
    assert "claims on zero exposure left out" in findings(study, "a")


def test_claims_of_a_period_with_no_exposure_anywhere_do_not_inflate_the_others():
    rows = pd.DataFrame([("a", 2020, 10, 1, 5), ("a", 2021, 0, 3, 9)], columns=COLUMNS)
    study = Study(layer("a", "b"), rows)
    assert (study.periods, study.claims["a"]) == (("2020",), 1)


def test_negative_exposure_is_netted_too():
    assert history((10, 1, 100), (-4, 1, 50))[1] == [[6, 2, 150]]


def test_losses_that_are_all_zero_leave_frequency_alone():
    with pytest.warns(DataWarning, match="Every loss is zero"):
        assert not Study(layer("a", "b"), flat(["a", "b"]).assign(losses=0)).has_losses


def test_missing_factors_are_neutral():
    rows = flat(["a", "b", "c", "a"]).assign(
        coverage=["Coll"] * 3 + ["PD"],
        exposure=[10, 30, 5, 5],
        symbol_factor=[1.0, 2.0, np.nan, np.nan],
    )
    study = Study(layer("a", "b", "c"), rows)
    assert study.experience["symbol_factor"].tolist() == [1, 1, 2, 1.75]


def messy_rows(seed):
    rng = np.random.default_rng(seed)
    n = 120
    return pd.DataFrame(
        {
            "unit": rng.choice(["01001", "1001", "01002", "01003-1111", "01004", "99999"], n),
            "period": rng.choice([2020, 2021, 2022, 2023], n),
            "coverage": rng.choice(["BI", "bi", "PD"], n),
            "exposure": rng.normal(5, 5, n) * rng.integers(0, 2, n),
            "claims": rng.integers(-2, 4, n),
            "losses": rng.normal(100, 400, n),
            "class_factor": rng.choice([0.8, 1.3, np.nan], n),
            "losses_squared": rng.gamma(2, 1e5, n),
        }
    )


@pytest.mark.parametrize("seed", range(6))
def test_messy_rows_reconcile_and_their_order_changes_nothing(seed):
    units, rows = layer("01001", "01002", "01003", "01004"), messy_rows(seed)
    study = Study(units, rows)
    assert_reconciles(study)
    assert study.reconciliation.loc["read", "losses"] == pytest.approx(rows["losses"].sum())
    assert (study.experience["class_factor"] > 0).all()
    assert study.experience.notna().all(axis=None)
    shuffled = Study(units[::-1], rows.sample(frac=1, random_state=seed))
    pd.testing.assert_frame_equal(shuffled.experience, study.experience, check_exact=True)
    assert shuffled.findings.equals(study.findings)
    in_cents = Study(units, rows.assign(losses=rows["losses"] * 100))
    np.testing.assert_allclose(in_cents.experience["losses"], study.experience["losses"] * 100)


def test_what_the_readers_mended_is_shown_but_not_warned_again():
    units = read_units(pd.concat([layer("a", "b", "<c>"), layer("b", "<c>")]))
    rows = read_experience(flat(["a", "b", "<c>", "Total"]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = Study(units.assign(more=1), rows)
    assert "1 totals row not counted" in repr(study)
    assert "once: 2 units (&lt;c&gt;, b)" in study._repr_html_()
    assert "once: 1 unit (b)" in repr(Study(units.drop("<c>"), rows))


def test_missing_attributes_are_findings_and_not_warnings():
    units = layer("a", "b").assign(county=["x", None], commute_minutes=[np.nan, 2])
    study = Study(units, flat(["a", "b"]))
    assert study.notes == ()
    assert study.findings.to_numpy().tolist() == [
        ["a", "missing commute_minutes"],
        ["b", "missing county"],
    ]


def test_an_unfinished_latest_period_is_pointed_out():
    with pytest.warns(DataWarning, match="latest period, 2021, has 20% of"):
        history((90, 1, 1), (10, 1, 1))


def test_a_held_out_study_shares_geography_and_sees_only_its_rows():
    units = grid(2)
    rows = claims_for(units)
    study = Study(units, rows.assign(exposure=rows["exposure"] + rows["period"].astype(int)))
    early = study.with_experience(study.experience.query("period < '2023'"))
    assert early.periods == ("2021", "2022")
    np.testing.assert_allclose(early.exposure, study.exposure - 1)
    assert early.claims.sum() == rows.query("period < '2023'")["claims"].sum()
    assert early.contiguity is study.contiguity
    assert early.centers is study.centers


def test_neighbour_options_are_passed_on():
    units = grid(2)
    study = Study(units, claims_for(units), contiguity="rook", add_links=[("u0000", "u0003")])
    assert study.contiguity.matrix.sum() == 2 * 5


@pytest.mark.parametrize(
    ("units", "rows", "message"),
    [
        (layer("a"), flat(["a"]), "at least two units"),
        (layer("a", "b"), flat(["a"]).assign(exposure=0), "zero in every row"),
        (layer("a", "b"), flat(["a"]).assign(exposure=-1), "has any exposure"),
        (layer("a", "b"), flat(["a"])[:0], "no rows"),
        ("zips.shp", flat(["a"]), "read_units"),
        (layer("a", "b").set_crs(None, allow_override=True), flat(["a"]), "crs="),
    ],
)
def test_impossible_studies_are_refused(units, rows, message):
    with pytest.raises(InputError, match=message):
        Study(units, rows)


def test_california_is_accounted_for(real_data):
    folder = real_data / "california"
    study = Study(read_units(folder / "zips.parquet"), read_experience(folder / "experience.csv"))
    raw = pd.read_csv(folder / "experience.csv", dtype={"zip": str})
    mapped = raw[raw["zip"].isin(study.units.index)]
    assert_reconciles(study)
    assert study.experience["losses"].sum() == mapped["losses"].clip(lower=0).sum()
    assert study.claims.sum() == mapped["claims"].clip(lower=0).sum()
    counts = study.findings["finding"].value_counts()
    assert (counts["missing county"], counts["missing commute_minutes"]) == (8, 186)


def test_the_default_base_is_the_largest_coverage_still_sold():
    rows = [("2021", "OLD", 900), *((year, "PD", 50) for year in ("2021", "2022", "2023"))]
    rows = pd.DataFrame([*rows, ("2023", "BI", 40)], columns=["period", "coverage", "exposure"])
    study = Study(layer("a", "b"), rows.merge(flat(["a", "b"])[["unit", "claims"]], how="cross"))
    assert (study.base_coverage, study.base_period) == ("PD", "2023")
    assert study.exposure.tolist() == [50, 50]
    assert study.coverage_exposure("OLD").tolist() == [900, 900]
    assert study.notes == ("Coverage OLD has no exposure in the latest period, 2023.",)


def test_what_a_reader_has_warned_of_is_noted_but_not_warned_again():
    far = layer("a", "b")
    far = far.set_geometry(far.translate(2e6, 0))
    with pytest.warns(DataWarning, match="outside the area") as caught:
        study = Study(read_units(far), flat(["a", "b"]))
    assert len(caught) == len(study.notes) == 1
    with pytest.warns(DataWarning, match="outside the area"):
        Study(far, flat(["a", "b"]))


def test_default_premium_is_the_losses_whatever_the_scale_of_the_class_factors():
    units = grid(4)
    mix = 1 + units["row"] / 2
    rows = claims_for(units, mix.to_numpy() ** 2, coverages=("BI", "PD"), cars=50_000)
    rows["class_factor"] = rows["unit"].map(mix)
    rescaled = rows.assign(symbol_factor=rows["coverage"].map({"BI": 1, "PD": 2.5}))
    plain, scaled = (gt.Spatial().fit(Study(units, each)) for each in (rows, rescaled))
    assert scaled.units["index"].tolist() == pytest.approx(plain.units["index"].tolist())
    yearly = rows.groupby("coverage")["losses"].sum() / rows["period"].nunique()
    for index in (plain, scaled):
        premium = gt.Bands(4).group(index).factor_table().groupby("coverage")["premium"].sum()
        assert premium.tolist() == pytest.approx(yearly.tolist(), rel=0.01)


def test_base_rates_weight_the_coverages():
    units = grid(6)
    rows = claims_for(units, coverages=("BI", "PD"))
    observed = rows.groupby("coverage")[["losses", "exposure"]].sum()
    assert Study(units, rows).base_rates.tolist() == pytest.approx(
        (observed["losses"] / observed["exposure"]).tolist()
    )
    study = Study(units, rows, base_rates={"pd": 100, "bi": 300})
    assert study.base_rates.to_dict() == {"BI": 300, "PD": 100}
    weights = Massachusetts().fit(study).coverages.groupby("coverage")["weight"].mean()
    assert weights.tolist() == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"BI": 1}, "no rate for PD"),
        ({"BI": 1, "PD": 1, "PIP": 1}, "no coverage 'PIP'"),
        ({"BI": 1, "PD": 0}, "base rate of PD must be a number above 0"),
        ({"BI": 1, "bi": 2, "PD": 1}, "twice"),
        (200, "is a dict"),
    ],
)
def test_bad_base_rates_are_refused(rates, message):
    units = grid(2)
    with pytest.raises(InputError, match=message):
        Study(units, claims_for(units, coverages=("BI", "PD")), base_rates=rates)
