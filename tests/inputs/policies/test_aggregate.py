import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import grid
from scipy import stats

import geoterr as gt
from geoterr.inputs.tables import delimited, load

KEYS = ["unit", "period", "coverage"]
AMOUNTS = ["exposure", "claims", "losses"]


def book(size=3000, seed=0, frequency=0.3):
    """Policy rows, and the single claims behind them."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "policy_id": rng.integers(0, size // 3, size),
            "zip": rng.choice([f"0{1001 + n}" for n in range(9)], size),
            "year": rng.choice([2022, 2023], size),
            "coverage": rng.choice(["BI", "PD"], size),
            "exposure": rng.integers(1, 366, size) / 365,
            "claims": rng.poisson(frequency, size),
            "class_factor": rng.uniform(0.6, 2, size),
        }
    )
    claims = rows.loc[rows.index.repeat(rows["claims"])]
    claims = claims.assign(size=rng.lognormal(7, 0.8, len(claims)))
    rows["losses"] = claims.groupby(level=0)["size"].sum().reindex(rows.index, fill_value=0.0)
    return rows, claims


def few(**columns):
    return pd.DataFrame({"zip": "A", "exposure": 1.0, "claims": 1, **columns})


def reconciliation(experience):
    """The lines, checked to lead from what was read to what is in the frame."""
    lines = pd.DataFrame(experience.attrs["reconciliation"])
    np.testing.assert_allclose(lines.iloc[:-1].sum(), lines.loc["used"])
    amounts = list(lines.columns[1:])
    np.testing.assert_allclose(experience[amounts].sum(), lines.loc["used", amounts])
    return lines


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.fixture
def small_chunks(monkeypatch):
    def shrink(rows=700, characters=9000):
        monkeypatch.setattr(load, "CHUNK_ROWS", rows)
        monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", characters)

    return shrink


def test_sums_and_class_factor_agree_with_a_plain_groupby():
    rows, _ = book()
    before = rows.copy()
    result = gt.aggregate(rows, id="zip")
    weighted = rows.assign(class_factor=rows["class_factor"] * rows["exposure"])
    sums = weighted.groupby(["zip", "year", "coverage"])[[*AMOUNTS, "class_factor"]].sum()
    sums["class_factor"] /= sums["exposure"]
    np.testing.assert_allclose(result[sums.columns], sums, rtol=1e-12)
    assert result[KEYS].to_numpy().tolist() == [[z, str(y), c] for z, y, c in sums.index]
    assert reconciliation(result).loc["read", "rows"] == len(rows)
    assert_same(rows, before)


def test_the_result_is_in_the_form_of_read_experience_and_goes_into_a_study(tmp_path):
    result = gt.aggregate(book()[0], id="zip", cap=4000)
    assert_same(result, gt.read_experience(result))
    result.to_parquet(tmp_path / "saved.parquet")
    study = gt.Study(grid(3).set_axis(pd.Index(result["unit"].unique(), name="unit")), result)
    assert study.experience["losses"].sum() == pytest.approx(result["losses"].sum())
    assert any("capped at 4,000" in note for note in study.notes)


@pytest.mark.parametrize("settings", [{"cap": 3000}, {"folds": 3, "seed": 4}])
def test_format_chunking_and_row_order_change_not_one_bit(tmp_path, small_chunks, settings):
    rows, _ = book(1200)
    expected = gt.aggregate(rows, id="zip", **settings)
    rows = rows.sample(frac=1, random_state=0)
    small_chunks(500)
    for name in ["p.csv", "p.csv.gz", "p.zip"]:
        rows.to_csv(tmp_path / name, index=False)
    rows.to_csv(tmp_path / "euro.csv", sep=";", decimal=",", encoding="utf-16")
    rows.to_parquet(tmp_path / "p.parquet")
    rows.to_parquet(tmp_path / "folder", partition_cols=["year", "coverage"])
    rows[:600].to_csv(tmp_path / "part1.txt", sep="\t", lineterminator="\r\n")
    rows[600:].to_parquet(tmp_path / "part2.pq")
    sources = [rows, rows.set_index("policy_id"), sorted(tmp_path.glob("part*"))]
    for source in sources + [path for path in tmp_path.iterdir() if "part" not in path.name]:
        assert_same(gt.aggregate(source, id="zip", **settings), expected)


def test_a_workbook(tmp_path):
    few(losses=[5, 7]).to_excel(tmp_path / "p.xlsx", sheet_name="Book", startrow=2)
    assert gt.aggregate(tmp_path / "p.xlsx", sheet="Book")["losses"].tolist() == [12]


@pytest.mark.parametrize("characters", [130, 150, 170, 10_000])
def test_a_file_as_people_save_it(tmp_path, small_chunks, characters):
    header = "Town,Remark,Cover,Earned Exposure,Claim Count,Incurred\n"
    body = (
        'Acton,"one\ntwo, three",BI,1,1,"$1,200.50"\n\n'
        'Acton,5" nail,bi ,0.5,0,-\nActon,,BI,1\n,,,,,\n'
        + header
        + "Liège,,BI,1,1,(200)\n" * 3
        + ",,BI,2,0,0\nTotal,,,7.5,4,600.5\n"
    )
    (tmp_path / "p.csv").write_bytes(f"Motor book\n\n{header}{body}".encode("cp1252"))
    small_chunks(2, characters)
    with pytest.warns(gt.DataWarning) as caught:
        result = gt.aggregate(tmp_path / "p.csv")
    assert result[["unit", "coverage", *AMOUNTS]].to_numpy().tolist() == [
        ["Acton", "BI", 2.5, 1, 1200.5],
        ["Liège", "BI", 3, 3, -600],
    ]
    assert reconciliation(result)["rows"].to_dict() == {
        "read": 8,
        "totals rows": -1,
        "no id": -1,
        "used": 6,
    }
    (warning,) = caught
    for words in ["Windows-1252", "header row", "blank claims, read as 0 (row 8)", "(row 14)"]:
        assert words in str(warning.message)


def test_a_fault_deep_in_a_file_is_cited_by_its_line(tmp_path, small_chunks):
    lines = ["zip,exposure,claims", *["1,1,0"] * 5000]
    lines[4320] = "1,one,0"
    (tmp_path / "p.csv").write_text("\n".join(lines))
    small_chunks()
    with pytest.raises(gt.InputError, match="p.csv, row 4321: 'one'"):
        gt.aggregate(tmp_path / "p.csv")


def test_the_decimal_mark_may_not_change_between_chunks(tmp_path, small_chunks):
    text = "zip\texposure\tclaims\n" + "1\t1.500\t0\n" * 50 + "1\t1\t0\n" * 50 + "1\t0,5\t0\n"
    (tmp_path / "p.csv").write_text(text)
    small_chunks(1, 100)
    with pytest.raises(gt.InputError, match="decimal"):
        gt.aggregate(tmp_path / "p.csv")
    assert gt.aggregate(tmp_path / "p.csv", decimal=",")["exposure"].tolist() == [75_050.5]


@pytest.mark.parametrize(
    "dates",
    [
        ["01/07/2021", "31/12/2021", "02/03/2022"],
        ["2021-07-01 09:30", "2021-12-31", "2022-03-02T10:00:00"],
        pd.to_datetime(["2021-07-01 09:30", "2021-12-31 23:59", "2022-03-02 00:00"]),
    ],
)
def test_dates_become_years(dates):
    with pytest.warns(gt.DataWarning, match="calendar year"):
        result = gt.aggregate(few(start=dates), columns={"period": "start"})
    assert result.set_index("period")["exposure"].to_dict() == {"2021": 2, "2022": 1}


def test_a_likely_column_that_was_not_used_is_pointed_out():
    with pytest.warns(gt.DataWarning, match="No column was taken as the losses.*'Gross Paid'"):
        gt.aggregate(few(**{"Gross Paid": [5]}))


def test_a_missing_relativity_takes_the_mean_of_its_cell():
    rows = few(exposure=[1, 3, 5], rel=[2, 1, np.nan])
    with pytest.warns(gt.DataWarning, match="1 row with no class_factor"):
        result = gt.aggregate(rows, columns={"class_factor": "rel"})
    assert result["class_factor"].tolist() == [1.25]


def test_the_excess_is_spread_within_its_coverage_in_step_with_capped_losses():
    rows = few(zip=list("ABAB"), coverage=["BI", "BI", "PD", "PD"], losses=[1000, 50, 900, 10])
    spread = gt.aggregate(rows, cap={"bi": 100})
    assert spread["losses"].tolist() == pytest.approx([700, 900, 350, 10])
    assert spread["losses_squared"].tolist() == pytest.approx((spread["losses"] ** 2).tolist())
    assert reconciliation(spread).loc["spread back", "losses"] == 900
    capped = gt.aggregate(rows, cap=100, spread=False)
    assert capped["losses"].tolist() == [100, 100, 50, 10]
    assert reconciliation(capped).loc["over the cap", "losses"] == -1700


def test_the_cap_is_for_each_claim_and_a_reversal_cancels_its_claim():
    rows = few(zip=list("ABCC"), claims=[2, 2, 1, -1], losses=[150, 900, 900, -900])
    with pytest.warns(gt.DataWarning, match="2 rows with several claims"):
        result = gt.aggregate(rows, cap=100, spread=False)
    assert result["losses"].tolist() == [150, 200, 0]


def test_squares_are_exact_with_one_claim_in_a_row():
    _, claims = book()
    rows = claims.assign(claims=1, losses=claims["size"])
    true = (rows["size"] ** 2).groupby([rows[k].to_numpy() for k in ["zip", "year", "coverage"]])
    np.testing.assert_allclose(gt.aggregate(rows)["losses_squared"], true.sum())


def test_rows_with_several_claims_do_not_shrink_the_variance_of_sizes():
    rows, claims = book(200_000, frequency=1.0)
    total = gt.aggregate(rows)[["claims", "losses", "losses_squared"]].sum()
    variance = total["losses_squared"] / total["claims"] - (total["losses"] / total["claims"]) ** 2
    assert variance == pytest.approx(claims["size"].var(), rel=0.02)


@pytest.mark.parametrize(
    "rows", [few(claims=[40, 70], losses=[4e4, 9e4]), few(claims=[1, 0, 0], losses=[0, 70, 30])]
)
def test_grouped_rows_and_payments_give_no_squares(rows):
    assert "losses_squared" not in gt.aggregate(rows)


def test_given_squares_are_summed():
    rows = few(claims=[40, 70], losses=[400, 900], losses_squared=[5000, 20_000])
    assert gt.aggregate(rows)["losses_squared"].tolist() == [25_000]


@pytest.mark.parametrize("spell", [int, "P-{:05d}".format])
def test_folds_keep_a_policy_together_and_are_even_and_seeded(spell):
    numbers = np.tile(np.arange(0, 16_000, 4), 2)
    rows = few(zip=numbers, **{"Policy No": [spell(n) for n in numbers]})
    first, second = (gt.aggregate(rows, folds=4, seed=seed) for seed in [0, 1])
    assert (first["exposure"] == 2).all()
    assert sorted(set(first["period"])) == ["fold1", "fold2", "fold3", "fold4"]
    assert stats.chisquare(pd.crosstab(first["period"], second["period"]), axis=None).pvalue > 0.001


def test_without_a_policy_id_identical_rows_are_still_dealt_apart(small_chunks):
    rows = few(claims=[0] * 4000)
    with pytest.warns(gt.DataWarning, match="by its position"):
        whole = gt.aggregate(rows, folds=4)
    assert whole["exposure"].between(900, 1100).tolist() == [True] * 4
    small_chunks()
    assert_same(gt.aggregate(rows, folds=4), whole)


def test_points_are_placed_as_a_spatial_join_places_them():
    units = grid(5).iloc[1:]
    rng = np.random.default_rng(0)
    x, y = rng.uniform([[149_000], [879_000]], [[161_000], [891_000]], (2, 2000))
    points = type(units)(few(claims=[1] * 2000), geometry=shapely.points(x, y), crs=units.crs)
    expected = points.sjoin(units).groupby("unit").size()
    degrees = points.to_crs(4326).geometry
    for result in [
        gt.aggregate(points, units=units),
        gt.aggregate(few(lon=degrees.x, lat=degrees.y), units=units),
    ]:
        assert result.set_index("unit")["claims"].to_dict() == expected.to_dict()
        assert reconciliation(result).loc["outside the polygons", "rows"] == expected.sum() - 2000


@pytest.mark.parametrize("step", [1, -1])
def test_a_point_on_a_border_counts_once(step):
    rows = few(x=[152_000, 152_000, 154_000, 0, np.nan], y=[882_000, 883_000, 884_000, 0, 1])
    columns = {"longitude": "x", "latitude": "y"}
    with pytest.warns(gt.DataWarning, match=r"1 row outside the polygons.*20.00%.*\(row 3\)"):
        result = gt.aggregate(rows, units=grid(2)[::step], crs=26986, columns=columns)
    assert result["unit"].tolist() == ["u0000", "u0002", "u0003"]
    assert reconciliation(result)["claims"].tolist() == [5, -1, -1, 3]


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (few(losses=[1]), {"cap": 0}, "above 0"),
        (few(losses=[1]), {"cap": {"BI": 5}}, "no coverage 'BI'"),
        (few(claims=[1]), {"cap": 5}, "no losses to cap"),
        (few(claims=[1]), {"folds": 1}, "folds must be"),
        (few(claims=[1]), {"seed": -1}, "seed must be"),
        (few(claims=[1]), {"columns": {"loses": "x"}}, "Did you mean 'losses'"),
        (few(claims=[1]), {"columns": {"exposure": "claims", "claims": "claims"}}, "two roles"),
        (few(claims=[1]).drop(columns="exposure"), {}, "no exposure column"),
        (few(claims=[1]).rename(columns={"zip": "id"}), {}, "id="),
        (few(claims=[1]).iloc[:0], {}, "no rows"),
        (few(zip=[None]), {}, "No policy has a unit id"),
        (few(losses=[1, np.nan]), {}, "row 1: 'losses' is blank"),
        (few(losses=[1, np.inf]), {}, "row 1: 'inf'"),
        (few(year=[2020, np.nan]), {}, "row 1: 'year' is blank"),
        (few(class_factor=[1, 0]), {}, "row 1: 'class_factor' is not above 0"),
        (few(policy=["a", " "]), {"folds": 2}, "row 1: 'policy' is blank"),
        (few(lon=[42.2], lat=[-72.1]), {"units": grid(2)}, "swapped"),
        (few(lon=[1], lat=[1]), {"units": grid(2), "id": "zip"}, "not both"),
        (few(lon=[1], lat=[1]), {"units": grid(2).set_geometry(grid(2).centroid)}, "are points"),
        (few(claims=[1]), {"units": grid(2)}, "no longitude column"),
    ],
)
def test_bad_input_is_refused(rows, settings, message):
    with pytest.raises(gt.InputError, match=message):
        gt.aggregate(rows, **settings)


def test_bad_files_are_refused(tmp_path):
    first, second = tmp_path / "a.csv", tmp_path / "b.csv"
    with pytest.raises(gt.InputError, match="no files"):
        gt.aggregate(tmp_path)
    few(losses=[1]).to_csv(first)
    with pytest.raises(gt.InputError, match="given twice"):
        gt.aggregate([first, tmp_path])
    for content, message in [
        (b"zip,exposure,claims\n1,1,0\n", "do not all have a losses column"),
        (b"", "is empty"),
        (b"PAR1 cut short", "could not be read"),
        (b"zip,exposure,claims,losses\n1,1,0,0\n1,1,1,1,200\n", "row 3: 5 cells"),
        (b'zip,exposure,claims,losses,note\n1,1,0,0,"a\n1,1,0,0,b\n', "row 2: a double quote"),
    ]:
        second.write_bytes(content)
        with pytest.raises(gt.InputError, match=message):
            gt.aggregate([first, second])


def test_belgian_policies_reconcile_with_their_experience(real_data):
    folder = real_data / "belgium"
    result = gt.aggregate(folder / "policies.parquet", id="postcode")
    given = pd.read_csv(folder / "experience.csv", dtype={"postcode": str})
    given = given.sort_values(["postcode", "period"])
    assert result["unit"].tolist() == given["postcode"].tolist()
    assert result["period"].tolist() == given["period"].tolist()
    np.testing.assert_allclose(result[AMOUNTS], given[AMOUNTS], atol=0.006)
    assert reconciliation(result).loc["used", ["rows", "claims"]].tolist() == [163_212, 20_215]


def test_columns_that_could_be_the_period_or_coverage_are_named():
    rows = pd.DataFrame({"zip": "01001", "Acc Yr": [2021, 2022], "Line": ["BI", "PD"]})
    rows = rows.assign(exposure=1.0, claims=1, policy_id=[7, 8])
    with pytest.warns(gt.DataWarning, match=r"period or coverage .* not used: Acc Yr, Line\. "):
        assert len(gt.aggregate(rows, "zip")) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(gt.aggregate(rows, "zip", columns={"period": None, "coverage": "Line"})) == 2
