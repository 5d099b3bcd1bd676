"""The backdrop, against well-known facts of geography."""

from importlib.resources import files

import geopandas as gpd
import numpy as np
import pytest
import shapely
from builders import claims_for, grid

import geoterr as gt
from geoterr.outputs.drawing.backdrop import backdrop_of, uses_miles
from geoterr.outputs.drawing.counties import counties_of
from geoterr.outputs.drawing.overlays import read_overlays
from geoterr.outputs.drawing.picture import map_picture
from geoterr.outputs.drawing.shapes import Lines, display_shapes


def study_at(longitude, latitude):
    """Four squares, a degree across in all."""
    corners = [(longitude + x, latitude + y) for x in (-0.5, 0) for y in (-0.5, 0)]
    boxes = [
        shapely.box((x + 180) % 360 - 180, y, (x + 180) % 360 - 179.5, y + 0.5) for x, y in corners
    ]
    units = gpd.GeoDataFrame(geometry=boxes, index=list("abcd"), crs=4326)
    return gt.Study(units, claims_for(units))


def each_line(lines):
    return np.split(lines.points, np.flatnonzero(lines.starts)[1:])


def is_land(backdrop, spot):
    land, water = (
        any(
            shapely.contains_xy(shapely.Polygon(ring), *spot)
            for ring in each_line(backdrop.lines[kind])
        )
        for kind in ("land", "water")
    )
    return land and not water


@pytest.mark.parametrize(
    ("city", "center", "land", "water", "most_points"),
    [
        ("Toronto", (-79.4, 43.7), (-79.6, 43.9), (-78.8, 43.6), 23_000),
        ("Sydney", (151.2, -33.9), (150.8, -33.8), (151.6, -34.0), 12_000),
        ("Baku", (49.9, 40.4), (49.0, 40.4), (51.0, 40.0), 20_000),
        ("Reykjavík", (-21.9, 64.1), (-21.0, 64.3), (-22.8, 64.4), 29_000),
    ],
)
def test_land_water_and_the_largest_city_are_where_they_belong(
    city, center, land, water, most_points
):
    backdrop = backdrop_of(study_at(*center))
    assert backdrop.places["name"][0] == city
    assert is_land(backdrop, land)
    assert not is_land(backdrop, water)
    # About 5% over what each takes of the file's 376,000 points. A ragged coast nearby takes most.
    assert sum(len(lines.points) for lines in backdrop.lines.values()) < most_points


def test_the_backdrop_and_overlays_follow_a_study_across_the_antimeridian():
    study = study_at(180, -16.5)
    backdrop, shapes = backdrop_of(study), display_shapes(study)
    center = shapes.degrees(shapes.anchors)[:, 0].mean()
    labasa = backdrop.places.set_index("name").loc["Labasa"]
    assert labasa["longitude"] - center == pytest.approx(-0.62, abs=0.05)
    assert is_land(backdrop, (center - 0.7, -16.6))
    (own,) = read_overlays(gpd.GeoSeries.from_xy([179.8, -179.8], [-16.5, -16.5], crs=4326))
    assert own.beside(shapes).dots[:, 0] - center == pytest.approx([-0.2, 0.2], abs=0.01)


@pytest.mark.parametrize(
    ("kind", "spot"), [("states", (-109.045, 36.999)), ("countries", (6.021, 50.754))]
)
def test_borders_meet_at_four_corners_and_at_the_vaalserberg(kind, spot):
    lines = each_line(backdrop_of(study_at(*spot)).lines[kind])
    assert sum(shapely.LineString(line).distance(shapely.Point(spot)) < 0.04 for line in lines) >= 3


def boxes_study(*boxes):
    shapes = [shapely.box(*box) for box in boxes]
    units = gpd.GeoDataFrame(geometry=shapes, index=list("abcd"[: len(shapes)]), crs=4326)
    return gt.Study(units, claims_for(units))


def test_a_larger_city_just_over_the_border_comes_after_the_studys_own():
    study = boxes_study((-117.2, 32.55, -116.9, 32.9), (-116.9, 32.75, -114, 33))
    names = backdrop_of(study).places["name"].tolist()
    assert names[0] == "San Diego"
    assert names.index("Tijuana") > names.index("Chula Vista")
    assert uses_miles(study)
    assert uses_miles(study_at(-66.4, 18.2))
    assert not uses_miles(study_at(-79.4, 44.2))


def test_the_bare_part_of_a_state_that_the_units_mostly_cover_is_a_gap_and_the_next_state_is_not():
    colorado = boxes_study((-109, 37, -106.5, 41), (-106.5, 37, -104, 41))
    [gap] = map(shapely.Polygon, each_line(backdrop_of(colorado).lines["gaps"]))
    assert shapely.contains_xy(gap, [-103, -101.5], [39, 39]).tolist() == [True, False]


def test_the_file_is_small_and_has_its_notice():
    assets = files("geoterr.geography") / "assets"
    assert len((assets / "backdrop.npz").read_bytes()) < 3e6
    notice = (assets / "backdrop-notice.txt").read_text(encoding="utf-8")
    assert all(name in notice for name in ("Natural Earth", "GeoNames", "Census", "Bostock"))


def test_long_segments_are_divided_within_each_line():
    lines = Lines(np.array([[0, 0], [3, 0], [9, 9], [9, 10.0]]), np.array([0, 0, 4, 4])).divided(
        1.1
    )
    assert lines.points.tolist() == [[0, 0], [1, 0], [2, 0], [3, 0], [9, 9], [9, 10]]
    assert lines.line.tolist() == [0, 0, 0, 0, 4, 4]


def test_counties_of_one_name_are_kept_apart_by_state_and_a_blank_is_no_county():
    units = grid(1, 4).assign(
        County=["Essex", "Essex", "Essex", None], state=["MA", "MA", "VT", "VT"]
    )
    study = gt.Study(units, claims_for(units))
    counties = counties_of(study)
    assert counties.codes.tolist() == [0, 0, 1, -1]
    assert counties.table["state"].tolist() == ["MA", "VT"]
    assert display_shapes(study).divides(counties.codes).sum() == 1


def test_a_regrouped_plan_reuses_the_backdrop_and_a_picture_is_drawn_once():
    index = gt.Massachusetts().fit(study_at(4.4, 50.8))
    first, second = gt.Bands(2).group(index), gt.Bands(3).group(index)
    picture, backdrop = map_picture(first), backdrop_of(index.study)
    assert picture.preview in gt.explore(first).get_root().render()
    assert map_picture(first) is picture
    assert map_picture(second).source != picture.source
    assert backdrop_of(second.index.study) is backdrop
