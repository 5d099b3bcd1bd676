import geopandas as gpd
import pandas as pd
import pytest
import shapely
from builders import grid
from shapely import Point, Polygon, box

from geoterr.geography.dissolve import dissolve


def test_each_label_becomes_one_shape_whatever_the_order_of_labels():
    units = grid(4)
    labels = (7 - 5 * (units["column"] % 3 == 0)).rename("territory")
    shapes = dissolve(units.geometry, labels.sample(frac=1, random_state=0))
    assert shapes.index.tolist() == [2, 7]
    assert shapes.index.name == "territory"
    assert shapes.crs == units.crs
    assert shapes.geom_type.tolist() == ["MultiPolygon", "Polygon"]
    assert shapes[7].equals(box(152_000, 880_000, 156_000, 888_000))


@pytest.mark.parametrize(
    ("parts", "area", "pieces"),
    [
        ([box(0, 0, 2, 1), box(0, 1, 1, 2), box(1, 1, 2, 2)], 4, 1),  # a T-junction
        ([box(0, 0, 2, 2), box(1, 1, 3, 3)], 7, 1),  # an overlap
        ([box(0, 0, 4, 4), box(1, 1, 2, 2)], 16, 1),  # one inside another
        ([box(0, 0, 1, 1), box(0, 0, 1, 1), box(5, 5, 6, 6)], 2, 2),  # a copy
        ([box(0, 0, 1, 1), box(1, 1, 2, 2)], 2, 2),  # meeting at a corner
        ([Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), box(5, 5, 6, 6)], 3, 3),  # a bow-tie
        ([box(x, y, x + 1, y + 1) for x in range(3) for y in range(3) if x != y or x == 2], 7, 1),
    ],
)
def test_untidy_borders_still_give_valid_polygons(parts, area, pieces):
    (shape,) = dissolve(gpd.GeoSeries(parts), pd.Series([1] * len(parts)))
    assert shape.is_valid
    assert shape.geom_type in ("Polygon", "MultiPolygon")
    assert shape.area == pytest.approx(area)
    assert shapely.get_num_geometries(shape) == pieces


def test_points_become_multipoints():
    shapes = dissolve(gpd.GeoSeries([Point(0, 0), Point(1, 1), Point(2, 2)]), pd.Series([1, 2, 1]))
    assert shapes[1].equals(shapely.MultiPoint([(0, 0), (2, 2)]))


def test_real_postcodes_match_an_overlay(real_data):
    units = gpd.read_parquet(real_data / "belgium" / "postcodes.parquet")
    labels = pd.qcut(units.bounds["minx"], 8, labels=False)
    shapes = dissolve(units.geometry, labels)
    assert shapes.is_valid.all()
    for label, shape in shapes.items():
        mended = units.geometry[labels == label].make_valid(method="structure")
        assert shape.symmetric_difference(mended.union_all()).area < 1e-9 * shape.area
