import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from builders import grid

from geoterr import DataWarning, InputError, Study, aggregate, read_experience
from geoterr.inputs.tables import delimited, load

AMOUNTS = ["exposure", "claims", "losses"]
KEYS = ["zip", "year", "coverage"]


def book(seed=0, zips=4, scale=400, **more):
    rng = np.random.default_rng(seed)
    keys = {"zip": [f"0{2101 + n}" for n in range(zips)], "year": ["2021", "2022", "2023"]}
    keys |= {"coverage": ["BI", "PD"]} | more
    rows = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    rows["exposure"] = np.ceil(rng.uniform(0.1, 1, len(rows)) * scale)
    rows["claims"] = rng.poisson(0.06 * rows["exposure"])
    rows["losses"] = np.round(rng.gamma(rows["claims"] + 1e-9, 2000))
    return rows


def summed(rows, over, label, keys=KEYS):
    by = [key for key in keys if key not in over]
    sums = (
        rows.groupby(by, as_index=False)[AMOUNTS].sum() if by else rows[AMOUNTS].sum().to_frame().T
    )
    return sums.assign(**dict.fromkeys(over, label))


def assert_counts_once(result, rows):
    assert result[AMOUNTS].sum().tolist() == pytest.approx(rows[AMOUNTS].sum().tolist())


@pytest.mark.parametrize(
    ("label", "kind"),
    [
        *zip(
            ["NULL", "", "(blank)", "9999", "ZZ", "Insgesamt", "*", "0"] * 2,
            ["rollup", "reversed", "cube", "grand", *KEYS] * 2,
            strict=False,
        )
    ],
)
def test_subtotals_under_any_label(either, label, kind):
    rows = book()
    sets = {
        "rollup": [KEYS[n:] for n in range(3)],
        "reversed": [KEYS[: n + 1] for n in range(3)],
        "cube": [over for n in (1, 2, 3) for over in combinations(KEYS, n)],
        "grand": [KEYS],
    }.get(kind, [[kind]])
    given = pd.concat([rows, *(summed(rows, over, label) for over in sets)], ignore_index=True)
    with pytest.warns(DataWarning, match="totals row|no id"):
        assert_counts_once(either(given.sample(frac=1, random_state=0)), rows)


@pytest.mark.parametrize("label", ["All", "Total", None, "Both"])
@pytest.mark.parametrize("streamed", [False, True])
def test_subtotals_in_a_column_with_no_role(either, monkeypatch, label, streamed):
    rows = book(use=["Pleasure", "Commute"])
    given = pd.concat([rows, summed(rows, ["use"], label, [*KEYS, "use"])], ignore_index=True)
    if streamed:
        monkeypatch.setattr(load, "CHUNK_ROWS", 30)
    assert_counts_once(either(given.sort_values(KEYS, kind="stable") if label else given), rows)


@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize(
    ("names", "blanked"),
    [
        (["Suffolk County", "Essex County"], []),
        (["North", "South"], ["year", "coverage"]),
        (["Region 1 Total", "Region 2 Total"], ["year"]),
        (["", ""], ["year", "coverage"]),
        (["021xx", "022xx"], []),
    ],
)
def test_subtotals_of_regions(either, names, blanked, above):
    rows, parts = book(zips=6), []
    for name, part in zip(names, [rows[:12], rows[12:]], strict=True):
        total = summed(part, ["zip", *blanked], "").assign(zip=name)
        parts += [total, part] if above else [part, total]
    parts.append(summed(rows, KEYS, "").assign(zip="State"))
    assert_counts_once(either(pd.concat(parts, ignore_index=True)), rows)


def test_a_state_among_its_towns_and_a_group_among_its_coverages(either):
    rows = book(coverage=["BI", "PD", "COLL"])
    rows["zip"] = rows["zip"].map(
        dict(zip(rows["zip"].unique(), ["Ayer", "Avon", "Lee", "Rowe"], strict=True))
    )
    group = summed(rows[rows["coverage"] != "COLL"], ["coverage"], "Liability")
    given = pd.concat([rows[rows["coverage"] != "COLL"], group, rows[rows["coverage"] == "COLL"]])
    assert_counts_once(either(given.reset_index(drop=True)), rows)
    given = pd.concat([summed(rows, ["zip"], "Massachusetts"), rows], ignore_index=True)
    assert_counts_once(either(given), rows)


def test_a_subtotal_with_no_label_at_all(either):
    rows = book(use=["a", "b", "c"])
    given = pd.concat([rows, summed(rows, [], "")]).sort_values(KEYS, kind="stable")
    assert_counts_once(either(given.drop(columns="use").reset_index(drop=True)), rows)


@pytest.mark.parametrize(
    ("text", "claims"),
    [
        ("1,2020,60,2|1,2021,70,3|1,NULL,130,5|2,2020,45,1|2,NULL,45,1|NULL,NULL,175,6", 6),
        ("1,2020,60,2|1,NULL,60,2|2,2020,45,1|2,NULL,45,1|NULL,NULL,105,3", 3),
        ("1,2020,60.4,2|2,2020,70.4,3|99999,2020,130.8,5", 5),
        (
            "Ayer,2020,60,2|Lee,2020,71,9|Iowa,2020,131,11"
            "|Ayer,2021,45,1|Lee,2021,52,6|Iowa,2021,97,7",
            18,
        ),
        ("02108,2020,60,2|02109,2020,70,3|021,2020,130,5", 5),
        ("1,2020,600,20|2,2020,701,31|MA,2020,1302,51", 51),
    ],
)
def test_small_books_with_subtotals(either, text, claims):
    assert either("zip,year,exposure,claims|" + text)["claims"].sum() == claims


@pytest.mark.parametrize(
    "text",
    [
        "01001,2021,100,5|01002,2021,110,7|01003,2021,210,12",
        "01001,2021,100,5|01001,2022,110,7|01001,2023,210,12|01002,2021,83,3|01002,2022,94,4"
        "|01002,2023,177,7",
        "Ayer,2021,100,5|Avon,2021,200,10|Lee,2021,300,15",
        "NA,2021,10,1|Avon,2021,10,1",
        "01001,2021,1,0|01002,2021,1,0|UNKNOWN,2021,2,0",
        "01001,2021,100,5|01001,2021,100,5|01001,2021,200,10",
    ],
)
def test_a_coincidence_is_no_subtotal(either, text):
    claims = sum(int(row.split(",")[-1]) for row in text.split("|"))
    assert either("zip,year,exposure,claims|" + text)["claims"].sum() == claims


@pytest.mark.parametrize("seed", range(12))
def test_honest_books_lose_nothing(either, seed):
    more = {"use": ["a", "b", None]} if seed % 2 else {}
    rows = book(seed, zips=[3, 60][seed % 3 > 0], scale=[3, 30, 900][seed // 4], **more)
    if seed % 3 == 2:
        rows["zip"] = ["Town " + "".join(chr(97 + int(d)) for d in z) for z in rows["zip"]]
    rows.loc[rows["zip"] == rows["zip"].iloc[-1], "zip"] = "UNKNOWN"
    for columns in [rows, rows.drop(columns=["losses", "coverage"])]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = either(columns)
        assert result["exposure"].sum() == rows["exposure"].sum()
        assert not any("sum of other rows" in str(warning.message) for warning in caught)


def triangle(header, label):
    rows, parts = book(), []
    for valued in (2021, 2022, 2023):
        part = rows[rows["year"].astype(int) <= valued].copy()
        part[["claims", "losses"]] = np.floor(part[["claims", "losses"]] * 0.9 ** (2023 - valued))
        parts.append(part.assign(**{header: [label(int(y), valued) for y in part["year"]]}))
    return rows, pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("valuation_date", lambda year, valued: f"{valued}-12-31"),
        ("As Of", lambda year, valued: f"12/31/{valued}"),
        ("EVAL_DT", lambda year, valued: pd.Timestamp(valued, 12, 31)),
        ("Development Age", lambda year, valued: 12 * (valued - year + 1)),
        ("DevelopmentLag", lambda year, valued: valued - year),
        ("Maturity", lambda year, valued: f"{12 * (valued - year) + 96} months"),
    ],
)
def test_only_the_latest_valuation_counts(either, header, label):
    rows, given = triangle(header, label)
    with pytest.warns(DataWarning, match="latest valuation"):
        assert_counts_once(either(given), rows)
    assert_counts_once(either(given, columns={"valuation": None}), given)


def test_valuations_in_a_stream_and_in_folders(tmp_path, monkeypatch):
    rows, given = triangle("as_of", lambda year, valued: f"{valued}-12-31")
    given.to_csv(tmp_path / "book.csv", index=False)
    given.to_parquet(tmp_path / "folder", partition_cols=["as_of"])
    monkeypatch.setattr(load, "CHUNK_ROWS", 5)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 200)
    for source in tmp_path.iterdir():
        result = aggregate(source)
        assert_counts_once(result, rows)
        assert result.attrs["reconciliation"]["rows"]["earlier valuations"] == -24
    with pytest.raises(InputError, match="For folds"):
        aggregate(given, folds=2)


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("Age", lambda year, valued: 12 * (valued - year + 1)),
        ("Stichtag", lambda _, v: f"31.12.{v}"),
    ],
)
def test_valuations_under_another_header_are_refused(either, header, label):
    rows, given = triangle(header, label)
    with pytest.raises(InputError, match=f"same exposure again for each '{header}'"):
        either(given)
    assert_counts_once(either(given, columns={"valuation": header}), rows)


@pytest.mark.parametrize(
    ("text", "claims"),
    [
        ("1,2022,12,100,6|1,2022,24,102,7|1,2023,12,90,3", 10),
        ("1,2022,12,100,6|1,2022,24,,1|2,2022,12,90,3|2,2022,24,0,1".replace(",,", ",0,"), 11),
        ("1,2022,12,100,6|2,2022,24,90,3", 9),
        ("1,2022,12,100,6|1,2022,24,100,1", None),
        ("1,2022,12,100,6|1,2022,24,0,7", None),
        ("1,2022,12,100,6|1,2022,24,40,7", None),
    ],
)
def test_valuations_are_judged_by_their_amounts(either, text, claims):
    text = "zip,year,dev,exposure,claims|" + text
    if claims is None:
        with pytest.raises(InputError, match="several valuations in 'dev'.*'valuation'"):
            either(text)
    else:
        assert either(text)["claims"].sum() == claims


@pytest.mark.parametrize("kind", ["dates", "values"])
def test_valuations_of_the_property_insured_drop_no_policy(either, kind):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"zip": rng.integers(1001, 1060, 300), "exposure": 1.0})
    days = rng.integers(0, 200, 300)
    values = (
        pd.Timestamp(2020, 1, 1) + pd.to_timedelta(days, "D") if kind == "dates" else days * 1500
    )
    assert either(rows.assign(claims=days % 2, valuation=values))["exposure"].sum() == 300


def test_a_total_that_is_labeled_in_a_column_with_no_role(either):
    text = "county,zip,exposure,claims|Essex,01901,70,3|Essex Total,,70,3|Grand Total,,70,3"
    assert either(text)["claims"].sum() == 3


@pytest.mark.parametrize("seed", range(4))
def test_round_numbers_that_often_add_up_are_no_subtotals(either, seed):
    rows = book(seed, zips=8, coverage=["BI", "PD", "Liability"], use=["a", "b", None])
    rows["claims"] = np.random.default_rng(seed).integers(1, 8, len(rows))
    rows = rows.assign(exposure=50.0 * rows["claims"], losses=1000.0 * rows["claims"])
    assert_counts_once(either(rows), rows)


@pytest.mark.parametrize("names", [[1, 2, 3], ["first", "second", "third"]])
def test_a_triangle_is_known_by_its_shape(either, names):
    given = triangle("Report", lambda year, valued: names[valued - year])[1].sort_index()
    with pytest.raises(InputError, match="same exposure again for each 'Report'"):
        either(given)
    with pytest.warns(DataWarning, match="same exposure again"):
        either(given.drop(columns="Report"))


def test_rows_on_two_bases_are_refused(either):
    rows = book(basis=["Earned", "Written"])
    with pytest.raises(InputError, match="several bases in 'basis'"):
        either(rows)
    assert_counts_once(either(rows, columns={"valuation": None}), rows)


def test_subtotals_among_policies_and_rows_of_averages(either):
    rows = book(policy=range(6), scale=1).assign(claims=1, policy=lambda rows: rows.index + 100)
    assert_counts_once(either(pd.concat([rows, summed(rows, [], "")], ignore_index=True)), rows)
    rows = book()
    means = rows.groupby(["zip", "coverage"], as_index=False)[AMOUNTS].mean().assign(year="Average")
    totals = summed(rows, KEYS[1:], "All").assign(zip=lambda sums: "Total for " + sums["zip"])
    assert_counts_once(either(pd.concat([rows, means, totals], ignore_index=True)), rows)


def test_a_lone_undated_period_is_pointed_out(either):
    with pytest.warns(DataWarning, match="period 'Prior' is not the sum"):
        either(book().replace({"year": {"2021": "Prior"}}))


def test_rows_taken_for_totals_can_be_kept_all_the_way_to_a_study(either):
    text = "zip,exposure,claims|Ayer,6130.4,31|Avon,7281.3,42|Lee,13411.7,73"
    with pytest.warns(DataWarning, match="'total': None"):
        assert either(text)["claims"].sum() == 73
    units = grid(2).set_axis(["Ayer", "Avon", "Lee", "Rowe"])
    assert Study(units, either(text, columns={"total": None})).claims.sum() == 146
    with pytest.raises(InputError, match="No column marks totals"):
        either(text, columns={"total": "zip"})


def test_files_that_repeat_one_another_are_pointed_out(either, tmp_path):
    book().to_csv(tmp_path / "old.csv", index=False)
    book().assign(claims=9).to_csv(tmp_path / "revised.csv", index=False)
    with pytest.warns(DataWarning, match="revised.csv gives the same exposure .* as old.csv"):
        either(tmp_path)


def test_files_named_for_their_years(tmp_path):
    for year, rows in book().groupby("year"):
        rows.drop(columns="year").to_csv(tmp_path / f"claims_{year}.csv", index=False)
    with pytest.warns(DataWarning, match="taken from its name"):
        assert aggregate(read_experience(tmp_path)).equals(aggregate(book()))
    with pytest.warns(DataWarning, match="named for periods"):
        assert_counts_once(aggregate(tmp_path), book())


def test_a_pivot_table_with_margins_saved_as_csv(either, tmp_path):
    pivot = book().pivot_table(AMOUNTS, ["zip", "coverage"], "year", "sum", margins=True)
    pivot.to_csv(tmp_path / "pivot.csv")
    assert_counts_once(either(tmp_path / "pivot.csv"), book())


def test_a_year_whose_sheet_has_other_headers_is_not_left_out(either, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        for year, rows in book().groupby("year"):
            rows = rows.rename(columns={"exposure": "Volume"} if year == "2023" else {})
            rows.to_excel(writer, sheet_name=year, index=False)
    with pytest.raises(InputError, match="several sheets.*2023"):
        either(tmp_path / "book.xlsx")


def book_with_no_total(rng):
    """Policies or sums, in which small numbers, zeros and odd labels often seem to add up."""
    units = [[f"0{2101 + n}" for n in range(9)], ["Ayer", "Avon", "Lee", "Rowe", "Gill", "Peru"]]
    units = [*units[rng.integers(2)][: rng.integers(3, 10)], rng.choice(["NULL", "Iowa", "99999"])]
    keys = {"zip": units, "year": ["2022", "2023"], "coverage": ["BI", "PD", "Liability"]}
    keys = dict(list(keys.items())[: rng.integers(1, 4)])
    rows = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    if rng.random() < 0.6:
        sizes = rng.integers(1, 30, len(rows))
        # Every third group of policies is as large as the two before it.
        sizes[2::3] = (np.roll(sizes, 1) + np.roll(sizes, 2))[2::3]
        rows = rows.loc[rows.index.repeat(sizes)].reset_index(drop=True)
        rows["exposure"] = rng.choice([0.5, 1.0, 12.0])
        if rng.random() < 0.5:
            rows["policy"] = rows.index + 5000
    else:
        rows["exposure"] = rng.integers(1, 9, len(rows)) * rng.choice([1.0, 50.0])
    rows["claims"] = rng.poisson(rng.choice([0, 0.01, 0.3]), len(rows))
    return rows.assign(losses=1000.0 * rows["claims"])


def test_for_any_book_with_no_total_the_sums_read_are_the_sums_written(either):
    for seed in range(40):
        rows = book_with_no_total(np.random.default_rng(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read = either(rows, id="zip")
            again = read_experience(read) if seed % 4 == 0 else read
        for result in (read, again):
            assert result[AMOUNTS].sum().tolist() == rows[AMOUNTS].sum().tolist(), seed


def test_a_row_with_a_policy_number_is_no_total(either):
    text = "zip,policy,exposure,claims|01001,A7,130.5,9|01002,B2,211.25,14|UNKNOWN,{},341.75,23"
    assert either(text.format("C4"), id="zip")["claims"].sum() == 46
    assert either(text.format(""), id="zip")["claims"].sum() == 23


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("01001,13,1|01002,14,2|NULL,27,3", "NULL"),
        ("Ayer,411,12|Avon,523,15|Lee,934,27", "Lee"),
        ("01001,411.5,12|01002,523.2,15|01003,934.7,27", "01003"),
    ],
)
def test_a_doubtful_row_is_kept_and_named(either, text, named):
    with pytest.warns(DataWarning, match=f"{named}.*too few digits.*'total': None"):
        assert len(either("zip,exposure,claims|" + text)) == 3


def test_a_group_of_coverages_is_found_wherever_it_stands(either):
    rows = book(coverage=["BI", "COLL", "COMP", "PD"])
    groups = {"Liability": ["BI", "PD"], "Physical Damage": ["COLL", "COMP"]}
    sums = [summed(rows[rows["coverage"].isin(of)], ["coverage"], n) for n, of in groups.items()]
    assert_counts_once(either(pd.concat([rows, *sums]).sort_values(KEYS, ignore_index=True)), rows)
