import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from builders import claims_for, grid
from scipy.ndimage import gaussian_filter

import geoterr as gt

UNIT = "02135"
SIGNS = "implausibly|join had failed|the usual one"


@pytest.fixture(scope="module")
def book():
    units, experience = gt.example()
    return units, experience[experience["coverage"] == "PD"]


def named(study):
    return study.findings[study.findings["finding"].str.contains(SIGNS)]


@pytest.mark.parametrize("period", [None, "2022"])
@pytest.mark.parametrize(
    ("column", "times", "finding"),
    [
        ("exposure", 0.001, "PD claim frequency implausibly far above"),
        ("exposure", 1e6, "PD claim frequency implausibly far below"),
        ("losses", 0.01, "PD average cost implausibly far below"),
        ("losses", 100, "PD average cost implausibly far above"),
        ("class_factor", 100, "a class_factor in PD"),
        ("symbol_factor", 0.01, "a symbol_factor in PD"),
    ],
)
def test_a_slip_of_scale_is_named_and_left_as_it_is(book, column, times, finding, period):
    units, rows = book
    wrong = (rows["unit"] == UNIT) & ((rows["period"] == period) | (period is None))
    rows = rows.assign(**{column: rows[column] * np.where(wrong, times, 1)})
    with pytest.warns(gt.DataWarning, match=UNIT):
        study = gt.Study(units, rows)
    [(unit, found)] = named(study).to_numpy()
    assert unit == UNIT
    assert found.startswith(finding)
    assert study.experience[column].sum() == pytest.approx(rows[column].sum())


def test_losses_that_failed_to_join_are_named(book):
    units, rows = book
    lost = (rows["period"] == "2024") & (rows["unit"] < "01800")
    found = named(gt.Study(units, rows.assign(losses=rows["losses"].mask(lost, 0))))
    assert set(found["unit"]) == set(rows["unit"][lost & (rows["claims"] >= 10)])
    assert set(found["finding"]) == {
        "many PD claims but no losses, as if a join had failed (period 2024)"
    }


def test_a_period_without_losses_is_named_in_a_thin_book():
    units = grid(12)
    rows = claims_for(units, cars=15)
    lost = (rows["period"] == "2022") & (rows["claims"] > 0)
    found = named(gt.Study(units, rows.assign(losses=rows["losses"].mask(lost, 0))))
    assert set(found["unit"]) == set(rows["unit"][lost])


def test_a_recovery_is_not_taken_for_a_failed_join(book):
    units, rows = book
    recovery = (rows["unit"] == UNIT) & (rows["period"] == "2024")
    assert named(gt.Study(units, rows.assign(losses=rows["losses"].mask(recovery, -1e5)))).empty


@pytest.mark.parametrize("cars", [0.5, 20, 5000])
def test_chance_and_large_claims_are_not_named(cars):
    units, rng = grid(30), np.random.default_rng(0)
    rows = claims_for(units, rng.lognormal(0, 0.4, len(units)), cars=cars)
    sizes = [rng.lognormal(7, 1.5, n) * (rng.random(n) > 0.2) for n in rows["claims"]]
    assert named(gt.Study(units, rows.assign(losses=[size.sum() for size in sizes]))).empty


def test_the_example_has_nothing_implausible():
    assert named(gt.Study(*gt.example())).empty


@pytest.mark.parametrize(
    ("layer", "id", "table"),
    [
        ("belgium/postcodes.parquet", "postcode", "belgium/experience.csv"),
        ("california/zips.parquet", "zip", "california/experience.csv"),
        ("massachusetts/towns.gpkg", "town", "massachusetts/crashes.csv"),
    ],
)
def test_real_books_have_nothing_implausible(real_data, layer, id, table):
    rows = pd.read_csv(real_data / table).rename(columns={id: "unit"})
    assert named(gt.Study(gt.read_units(real_data / layer, id), rows)).empty


def rough(side, rng, scale):
    values = gaussian_filter(rng.normal(size=(side, side)), scale).ravel()
    return (values - values.mean()) / values.std()


def peril(shape, seed=0):
    """Units, and a book whose true frequency varies at least thirtyfold by place."""
    units, rng = grid(20), np.random.default_rng(seed)
    surface = rough(20, rng, 2.5)
    risk = {
        "smooth": 30 ** ((surface - surface.min()) / np.ptp(surface)),
        "half": np.where(units["column"] >= 10, 30, 1),
        "corner": np.where((units["column"] < 4) & (units["row"] < 4), 30, 1),
        "sheltered": np.where(units["column"] < 4, 1, 30) * rng.lognormal(0, 0.3, 400),
        "patchy": rng.lognormal(0, 1.2, 400),
    }[shape]
    return units, claims_for(units, risk / risk.mean(), cars=5000, seed=seed)


@pytest.mark.parametrize("shape", ["smooth", "half", "corner", "sheltered", "patchy"])
def test_a_peril_that_truly_varies_by_place_is_not_named(shape):
    assert named(gt.Study(*peril(shape))).empty


@pytest.mark.parametrize("strength", [30, 150])
def test_a_hailstorm_is_not_named(strength):
    units = grid(20)
    path = np.exp(-(((units["row"] - 9.3) / 1.5) ** 2) - ((units["column"] - 8) / 4) ** 2)
    storm = claims_for(units, 0.2 + 0.2 * strength * path, periods=1).assign(period="2020")
    assert named(gt.Study(units, pd.concat([storm, claims_for(units, [0.2] * 400)]))).empty


@pytest.mark.parametrize("shape", ["smooth", "half"])
@pytest.mark.parametrize("unit", ["u0203", "u0216"])
@pytest.mark.parametrize("times", [0.01, 1000])
def test_a_slip_is_still_named_where_the_peril_varies(shape, unit, times):
    units, rows = peril(shape)
    rows.loc[rows["unit"] == unit, "exposure"] *= times
    assert set(named(gt.Study(units, rows))["unit"]) == {unit}


@pytest.mark.parametrize("which", ["block", "period"])
@pytest.mark.parametrize(
    ("column", "times"), [("exposure", 0.001), ("exposure", 100), ("losses", 100), ("losses", 0.01)]
)
def test_rows_that_slipped_together_are_named_and_no_others(book, which, column, times):
    units, rows = book
    wrong = rows["unit"].between("01500", "01800") if which == "block" else rows["period"] == "2023"
    found = named(
        gt.Study(units, rows.assign(**{column: rows[column] * np.where(wrong, times, 1)}))
    )
    assert set(rows["unit"][wrong & (rows["claims"] >= 50)]) <= set(found["unit"])
    assert set(found["unit"]) <= set(rows["unit"][wrong])
    assert found["finding"].str.contains("in period 2023").all() == (which == "period")


def undeveloped(units, rows, **options):
    return [note for note in gt.Study(units, rows, **options).notes if "undeveloped" in note]


@pytest.mark.parametrize(
    "columns", [["losses"], ["claims", "losses"]], ids=["unpaid", "unreported"]
)
@pytest.mark.parametrize("paid", [(0.85, 0.65, 0.4, 0.15), (1, 1, 0.9, 0.65), (1, 1, 0.5, 0.5)])
def test_undeveloped_losses_are_noted_unless_base_rates_are_given(paid, columns):
    units = grid(12)
    rows = claims_for(units, periods=4, coverages=("BI", "PD"))
    share = np.where(rows["coverage"] == "BI", np.take(paid, rows["period"].astype(int) - 2021), 1)
    rows[columns] = rows[columns].mul(share, axis=0).round()
    [note] = undeveloped(units, rows)
    assert note.startswith("BI losses look undeveloped: in 2024")
    assert "settle more slowly, as cities may, are underpriced" in note
    assert "base_rates=" in note
    assert not undeveloped(units, rows, base_rates={"BI": 200, "PD": 150})
    assert not undeveloped(units, rows.assign(period="fold" + rows["period"].str[-1]))


@pytest.mark.parametrize(("cars", "weather"), [(10, 0), (800, 0.5)])
def test_chance_and_weather_are_not_taken_for_development(cars, weather):
    units, rng = grid(12), np.random.default_rng(0)
    for seed in range(15):
        rows = claims_for(units, cars=cars, seed=seed)
        years = np.concatenate([rough(24, rng, 4).reshape(24, 24)[:12, :12] for _ in range(3)])
        losses = [rng.lognormal(7, 1.5, count).sum() for count in rows["claims"]]
        assert not undeveloped(units, rows.assign(losses=losses * np.exp(weather * years.ravel())))


def test_a_cheap_season_is_not_taken_for_development():
    units = grid(8)
    rows = claims_for(units, periods=10)
    labels = pd.period_range(end="2024Q4", periods=10, freq="Q").astype(str)
    rows["period"] = labels[rows["period"].astype(int) - 2021]
    rows["losses"] *= np.where(rows["period"].str.endswith("Q3"), 8, 1)
    assert not undeveloped(units, rows)
    rows["losses"] *= np.where(rows["period"] > "2024", 0.5, 1)
    assert "in 2024Q1 to 2024Q4" in undeveloped(units, rows)[0]


def test_a_study_takes_an_arrow_table(book):
    units, rows = book
    study = gt.Study(units, pa.Table.from_pandas(rows, preserve_index=False))
    pd.testing.assert_frame_equal(study.experience, gt.Study(units, rows).experience)


@pytest.mark.parametrize("which", ["block", "period"])
def test_rows_that_slipped_together_are_named_where_the_peril_is_patchy(which):
    units, rows = peril("patchy")
    wrong = rows["unit"].between("u0100", "u0159") if which == "block" else rows["period"] == "2022"
    rows.loc[wrong, "exposure"] /= 100
    found, slipped = set(named(gt.Study(units, rows))["unit"]), set(rows["unit"][wrong])
    assert found <= slipped
    assert len(found) > len(slipped) / 2


@pytest.mark.parametrize("name", ["us_crop", "california_fire"])
def test_real_perils_are_neither_implausible_nor_undeveloped(real_data, name):
    units = gt.read_units(real_data / name / "units.parquet", "id")
    rows = gt.read_experience(real_data / name / "experience.csv", id="id")
    assert named(gt.Study(units, rows)).empty
    if name == "us_crop":
        # Good harvests followed the droughts of 2011 and 2012.
        assert not undeveloped(units, rows[rows["period"] <= "2016"])
