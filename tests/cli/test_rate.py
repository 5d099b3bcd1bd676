import csv
import shutil
from datetime import date, datetime
from decimal import Decimal
from io import StringIO
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import geoterr as gt

IDS = ["u0035", "u0000", "u0035", "u0014"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return tmp_path_factory.mktemp("rated") / "out"


@pytest.fixture
def plan(geoterr, tables_only, results):
    if not results.exists():
        line = f"run zips.shp claims.csv --id zip --method massachusetts --out '{results}'"
        assert geoterr(line)[0] == 0
    return gt.load(shutil.copytree(results, "out"))


def read(text):
    return pd.read_csv(StringIO(text), dtype={"policy": str})


def assert_rated(table, plan):
    assert table["unit"].tolist() == IDS
    columns = ["territory", "BI", "PD"]
    assert table[columns].to_numpy().tolist() == plan.manual.loc[IDS, columns].to_numpy().tolist()


def test_ids_are_rated_in_order_beside_the_files_own_cells(geoterr, plan):
    own = {"policy": ["007", "008", "=1+1", "010"], "zip": IDS, "territory": list("abcd")}
    pd.DataFrame(own).assign(credit=[-5, 0, 1, 2]).to_csv("policies.csv", index=False)
    status, out, _ = geoterr("rate out policies.csv --id zip")
    table = read(out)
    assert_rated(table, plan)
    assert table["policy"].tolist() == ["007", "008", "'=1+1", "010"]
    assert (table["input_territory"].tolist(), table["credit"][0]) == (list("abcd"), -5)
    assert geoterr("rate out policies.csv --id zip --out rated.csv")[0] == status == 0
    assert Path("rated.csv").read_bytes() == out.encode()
    assert_rated(read(geoterr(f"rate out --ids {' '.join(IDS)}")[1]), plan)


def test_points_are_rated_from_a_layer_or_from_columns(geoterr, plan):
    points = plan.units.geometry[IDS].representative_point().reset_index(drop=True)
    gpd.GeoDataFrame({"policy": list("abcd")}, geometry=points).to_file("points.gpkg")
    degrees, meters = points.to_crs(4326), points.to_crs(3857)
    table = {"lon": degrees.x, "lat": degrees.y, "east": meters.x, "north": meters.y}
    pd.DataFrame(table).to_csv("points.csv", index=False)
    for source in (
        "points.gpkg",
        "points.csv --points",
        "points.csv --coordinates east north --crs EPSG:3857",
    ):
        status, out, errors = geoterr(f"rate out {source}")
        assert status == 0, errors
        assert_rated(read(out), plan)


def test_an_unknown_id_is_refused_or_left_blank(geoterr, plan):
    Path("policies.csv").write_text("zip\nu0001\nelsewhere\n")
    status, out, errors = geoterr("rate out policies.csv --out rated.csv")
    assert (status, out, "elsewhere" in errors, Path("rated.csv").exists()) == (2, "", True, False)
    table = read(geoterr("rate out policies.csv --unknown blank")[1])
    assert table["BI"].isna().tolist() == [False, True]
    assert "would replace the input" in geoterr("rate out policies.csv --out policies.csv")[2]


KEPT = [
    "+12.50",
    "-3.250",
    "-1,200.00",
    "-$5",
    "-4%",
    "-1E5",
    "-",
    "007",
    " a ",
    "",
    "NA",
    "1/2/23",
]
RISKY = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "-1+cmd|' /C calc'!A0", "+1-800-1"]


def cells_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("awkward", ["plain", 'two\r\n"lines"'])
def test_text_comes_back_as_written_and_cannot_be_a_formula(geoterr, plan, monkeypatch, awkward):
    monkeypatch.setattr("geoterr.inputs.tables.delimited.BLOCK_CHARACTERS", 150)
    header = ["", "zip", " Net  change ", "2021.0", "-5", "=A1"]
    cells = [*KEPT, awkward, *RISKY]
    rows = [[str(n), "u0001", cell, "", "x", "'=1"] for n, cell in enumerate(cells)]
    with open("book.csv", "w", newline="") as file:
        csv.writer(file).writerows([header, *rows, ["Total", *[""] * 5]])
    for out in ("rated.csv", "rated.parquet"):
        status, _, errors = geoterr(f"rate out book.csv --id zip --out {out}")
        assert (status, errors.count("totals row")) == (0, 1), errors
    stored = pd.read_parquet("rated.parquet").iloc[:, :6]
    assert (list(stored), stored.to_numpy().tolist()) == (["column 1", *header[1:]], rows)
    guarded = [["'" * (cell in RISKY) + cell for cell in row] for row in rows]
    assert [row[:6] for row in cells_of("rated.csv")] == [[*header[:5], "'=A1"], *guarded]


def test_parquet_keeps_its_types_through_every_block(geoterr, plan, monkeypatch):
    monkeypatch.setattr("geoterr.inputs.tables.load.CHUNK_ROWS", 2)
    book = pd.DataFrame(
        {
            "zip": ["u0001", "u0002", "elsewhere"],
            "policy": pd.array([2**60 + 1, 7, None], "Int64"),
            "code": ["1.50", "2", None],
            "premium": [Decimal("-12.50"), Decimal("3.00"), None],
            "from": [date(2023, 7, 1), None, date(9999, 12, 31)],
            "young": pd.array([True, None, False]),
            "use": pd.Categorical(["=a", None, "b"]),
        }
    )
    book.to_parquet("book.parquet")
    assert geoterr("rate out book.parquet --id zip")[:2] == (2, "")
    for out in ("rated.csv", "rated.parquet"):
        errors = geoterr(f"rate out book.parquet --id zip --unknown blank --out {out}")[2]
        assert "In rows 3 to 3 of book.parquet: The manual has no row for 1 policy" in errors
    pd.testing.assert_frame_equal(pd.read_parquet("rated.parquet")[list(book)], book)
    assert [row[1:7] for row in cells_of("rated.csv")[1:]] == [
        [str(2**60 + 1), "1.50", "-12.50", "2023-07-01", "True", "'=a"],
        ["7", "2", "3.00", "", "", ""],
        ["", "", "", "9999-12-31", "False", "b"],
    ]


def test_a_sheets_dates_blanks_and_mixed_cells_come_back(geoterr, plan):
    day = datetime(2023, 7, 1)
    own = {"zip": IDS[:3], "age": [30, None, -2], "from": [day, None, day], "any": [5, "07", day]}
    pd.DataFrame(own).to_excel("book.xlsx", index=False)
    for out in ("rated.csv", "rated.parquet"):
        assert geoterr(f"rate out book.xlsx --id zip --out {out}")[0] == 0
    assert [row[1:4] for row in cells_of("rated.csv")[1:]] == [
        ["30", "2023-07-01", "5"],
        ["", "", "07"],
        ["-2", "2023-07-01", "2023-07-01"],
    ]
    assert pd.read_parquet("rated.parquet").loc[2, ["age", "from"]].tolist() == [-2, day]


def test_a_plan_rates_a_path_as_it_does_the_frame(plan):
    book = pd.DataFrame({"policy": list("abcd"), "zip": IDS})
    book.to_csv("book.csv", index=False)
    for path in ("book.csv", Path("book.csv")):
        pd.testing.assert_frame_equal(plan.rate(path, id="zip"), plan.rate(book, id="zip"))
    plan.units.geometry[IDS].representative_point().reset_index(drop=True).to_file("points.gpkg")
    assert_rated(plan.rate("points.gpkg"), plan)
    assert plan.rate("u0035").index.tolist() == ["u0035"]
    with pytest.raises(gt.InputError, match="There is no file"):
        plan.rate("bok.csv")


def test_a_parquet_table_in_parts_is_rated_with_the_columns_of_its_folders(geoterr, plan):
    book = pd.DataFrame({"policy": ["01", "02", "03", "04"], "zip": IDS, "year": [1, 1, 2, 2]})
    book.to_parquet("book", partition_cols=["year"], index=False)
    table = read(geoterr("rate out book --id zip")[1])
    assert_rated(table, plan)
    assert table[list(book)].to_numpy().tolist() == book.to_numpy().tolist()
