"""A crosswalk of points."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import geoterr as gt

pytestmark = pytest.mark.filterwarnings("ignore::geoterr.DataWarning")

UNITS = gpd.GeoDataFrame(
    geometry=[shapely.box(-72.0, 42.0, -71.9, 42.1), shapely.box(-71.9, 42.0, -71.8, 42.1)],
    index=pd.Index(["01001", "01002"], name="unit"),
    crs=4326,
)
# A hundredth of a degree of latitude is 0.69 miles.
SPOTS = {
    "01001": (-71.85, 42.05),  # It has a polygon, which it keeps.
    "01003": (-71.85, 42.05),
    "01004": (-71.9, 42.05),
    "01005": (-71.85, 42.11),
    "01006": (-71.85, 42.12),
    "01007": (-71.95, 42.05),  # It has no experience.
    "03001": (-71.95, 42.101),  # It is over the state line.
}
TABLE = pd.DataFrame([(k, *xy) for k, xy in SPOTS.items()], columns=["zip", "lon", "lat"])
POINTS = gpd.GeoDataFrame(TABLE[["zip"]], geometry=shapely.points([*SPOTS.values()]), crs=4326)


def study(crosswalk):
    ids = [1001, 1002, 1003, 1004, 1005, 1006, 1008]
    rows = pd.DataFrame({"unit": ids, "exposure": [900, 800, 1, 2, 4, 8, 0], "claims": 0})
    return gt.Study(UNITS, rows, crosswalk=crosswalk)


@pytest.mark.parametrize("form", ["frame", "index", "series", "table", "layer", "gazetteer"])
def test_points_place_ids_inside_on_a_border_and_just_offshore(tmp_path, form):
    given = {
        "frame": POINTS.assign(county="Ash", city="Elm"),
        "index": POINTS.set_index("zip"),
        "series": POINTS.set_index("zip").geometry,
        "table": TABLE.assign(zip=TABLE["zip"].astype(int)),
    }.get(form)
    if form == "layer":
        POINTS.to_file(given := tmp_path / "points.gpkg")
    if form == "gazetteer":
        lines = [f"{text}\t5000\t0\t{y}\t{x}    " for text, (x, y) in SPOTS.items()]
        header = "GEOID\tALAND\tAWATER\tINTPTLAT\tINTPTLONG      "
        (given := tmp_path / "2020_Gaz_zcta_national.txt").write_text("\n".join([header, *lines]))
    made = study(given)
    placed = {"01003": "01002", "01004": "01001", "01005": "01002", "01007": "01001"}
    assert made.crosswalk.to_dict() == placed
    assert made.exposure.tolist() == [902, 805]
    assert made.unplaced == ("1006",)
    said = " ".join(made.notes).replace("(1", "(01")
    assert "first of its units: 1 point of the crosswalk (01004 to 01001)" in said
    assert "up to 0.69 miles away: 1 point of the crosswalk (01005 to 01002)" in said
    assert "2 ids, 1 with experience (01006)" in said


def test_points_may_be_in_another_crs():
    assert study(POINTS.iloc[[1, 3]].to_crs(26986)).exposure.tolist() == [900, 805]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (POINTS.set_crs(None, allow_override=True), "no usable coordinate reference system"),
        (POINTS.set_geometry([shapely.box(0, 0, 1, 1)] * 7, crs=4326), "lines or polygons"),
        (POINTS.drop(columns="zip"), "no column that is plainly their ids"),
        (POINTS.assign(zip="01003"), "sends 1003 to several units"),
        (TABLE.assign(lon=500_000), "not degrees"),
        ({"01003": shapely.Point(0, 0)}, "Give points as a GeoDataFrame"),
    ],
)
def test_points_that_cannot_be_used_are_refused(given, message):
    with pytest.raises(gt.InputError, match=message):
        study(given)
