import tomllib
from pathlib import Path

import geopandas as gpd
import shapely

import geoterr as gt


def write_river(column):
    x = 150_000 + 6000 * column
    gpd.GeoSeries([shapely.LineString([(x, 870_000), (x, 930_000)])], crs=26986).to_file(
        "river.shp"
    )


def test_barriers_are_an_input_of_the_study_file(geoterr, tables_only):
    write_river(3)
    given = "zips.shp claims.csv --id zip --barriers river.shp"
    assert "The barriers part 16 pairs." in geoterr(f"check {given}")[1]
    assert geoterr(f"run {given} --method massachusetts --out first")[0] == 0
    written = tomllib.loads(Path("first/study.toml").read_text("utf-8"))
    assert written["study"]["barriers"] == ["../river.shp"]
    assert {"../river.shp", "../river.prj"} <= set(written["sha256"])

    assert geoterr("run first/study.toml --out second")[0] == 0
    assert (gt.load("second").index.study.contiguity.links["reason"] == "barrier").sum() == 16
    write_river(2)
    assert "river.shp" in geoterr("run first/study.toml --out third")[2]
