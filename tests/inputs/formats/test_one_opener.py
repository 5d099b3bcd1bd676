"""Whatever one reader or command opens, all open."""

import gzip
import json
import zipfile

import builders
import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely

import geoterr as gt
from geoterr.cli.policies import rate_file

BOOK = pd.DataFrame(
    {
        "zip": ["01001", "01002", "01003"],
        "territory": [1, 1, 2],
        "exposure": [400.0, 250.5, 90.0],
        "claims": [21, 9, 7],
        "lon": [-72.5, -72.25, -72.0],
        "lat": 42.25,
    }
)
POINTS = gpd.GeoDataFrame(BOOK, geometry=shapely.points(BOOK[["lon", "lat"]]), crs=4326)


def grid():
    return builders.grid(2).set_axis(pd.Index([*BOOK["zip"], "01004"], name="unit"))


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def workbook(path, slash="/"):
    BOOK.to_excel(plain := path.with_name("plain.xlsx"), index=False)
    with zipfile.ZipFile(plain) as book:
        zipped(path, {name.replace("/", slash): book.read(name) for name in book.namelist()})
    return plain.read_bytes()


def in_folder(path):
    path.mkdir()
    POINTS.to_file(path / "book.shp")


CSV = BOOK.to_csv(index=False)
GEOJSON = POINTS.to_json(drop_id=True)
WRITERS = {
    "alone.dbf": lambda path: pyogrio.write_dataframe(BOOK, path),
    "text.dat": lambda path: path.write_text(CSV),
    "text.tab": lambda path: BOOK.to_csv(path, sep="\t", index=False),
    "text.json": lambda path: path.write_text(CSV),
    "commas.geojson": lambda path: path.write_text(GEOJSON.replace("}]", "},]")),
    "no_suffix": lambda path: path.write_text(CSV),
    "layer.geojson.gz": lambda path: path.write_bytes(gzip.compress(GEOJSON.encode())),
    "windows.xlsx": lambda path: workbook(path, "\\"),
    "workbook.zip": lambda path: zipped(path, {"sent/book.xlsx": workbook(path)}),
    "described.zip": lambda path: zipped(path, {"book.csv": CSV, "README.txt": "About it"}),
    "records.json": lambda path: BOOK.to_json(path, orient="records"),
    "rows.json": lambda path: path.write_text(json.dumps([[*BOOK], *BOOK.to_numpy().tolist()])),
    "layer.gpkg": POINTS.to_file,
    "table.gpkg": lambda path: pyogrio.write_dataframe(BOOK, path),
    "layer.shp": POINTS.to_file,
    "folder": in_folder,
}


@pytest.fixture(scope="module")
def plan():
    claims = BOOK.rename(columns={"zip": "unit"})[["unit", "exposure", "claims"]]
    return gt.Bands(2).group(gt.Massachusetts().fit(gt.Study(grid(), claims)))


@pytest.mark.filterwarnings("ignore::geoterr.DataWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_every_reader_opens_it(tmp_path, plan, name):
    WRITERS[name](path := tmp_path / name)
    ids = BOOK["zip"].tolist()
    assert gt.read_units(path, "zip").geometry.x.to_dict() == dict(BOOK[["zip", "lon"]].to_numpy())
    for read in (gt.read_experience, gt.aggregate):
        assert read(path, id="zip")["exposure"].tolist() == BOOK["exposure"].tolist()
    assert gt.read_units(grid(), attributes=path).loc[ids, "claims"].tolist() == [21, 9, 7]
    assert gt.read_plan(path).loc[ids, "territory"].astype(int).tolist() == [1, 1, 2]
    rate_file(plan, path, tmp_path / "rated.csv", id="zip")
    assert pd.read_csv(tmp_path / "rated.csv", dtype=str)["unit"].tolist() == ids


def test_a_last_row_of_totals_is_not_rated(tmp_path, plan):
    (tmp_path / "book.csv").write_text("zip,premium\n01001,5\n01002,6\nStatewide Total,11\n")
    with pytest.warns(gt.DataWarning, match="totals row"):
        assert rate_file(plan, tmp_path / "book.csv", tmp_path / "rated.csv", id="zip") == 2


def test_a_file_beside_the_one_read_is_named(tmp_path):
    in_folder(tmp_path / "sent")
    (tmp_path / "sent/population.csv").write_text("zip,population\n01001,5\n")
    with pytest.warns(gt.DataWarning, match="only book.shp was read, and not population.csv"):
        gt.read_units(tmp_path / "sent", "zip")
    zipped(tmp_path / "two.zip", {"2021.csv": CSV, "2022.csv": CSV.replace("400", "401")})
    with pytest.raises(gt.InputError, match="several tables: 2021.csv, 2022.csv.*sheet="):
        gt.read_experience(tmp_path / "two.zip")
    assert gt.read_experience(tmp_path / "two.zip", sheet="2022")["exposure"][0] == 401


def test_policies_are_placed_by_the_points_of_a_layer(tmp_path):
    units = grid()
    policies = gpd.GeoDataFrame(
        {"exposure": [1.0, 2, 3, 4], "claims": 0}, geometry=[*units.centroid]
    )
    policies.set_crs(units.crs).to_file(tmp_path / "policies.gpkg")
    summed = gt.aggregate(tmp_path / "policies.gpkg", units=units)
    assert summed.set_index("unit")["exposure"][units.index].tolist() == [1, 2, 3, 4]


def test_a_folder_of_attributes_may_hold_a_table_in_parts(tmp_path):
    BOOK[:1].to_csv(tmp_path / "part 1.csv", index=False)
    BOOK[1:].to_csv(tmp_path / "part 2.csv", index=False)
    (tmp_path / "licensed drivers.csv").write_text("zip,drivers\n01002,80\n")
    units = gt.read_units(grid(), attributes=tmp_path).fillna({"claims": 0, "drivers": 0})
    assert units[["claims", "drivers"]].T.to_numpy().tolist() == [[21, 9, 7, 0], [0, 80, 0, 0]]
