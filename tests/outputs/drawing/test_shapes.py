import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid

import geoterr as gt
from geoterr.outputs.drawing import shapes as simplify
from geoterr.outputs.drawing.topology import build_topology


def study_of(geometry, crs=26986):
    ids = pd.Index([f"u{i:04d}" for i in range(len(geometry))], name="unit")
    units = gpd.GeoDataFrame(geometry=list(geometry), index=ids, crs=crs)
    return gt.Study(units, claims_for(units))


def wavy_grid(rows):
    """Squares whose shared borders wander, with 2,000 points to a side."""
    fine = shapely.segmentize(grid(rows).geometry.to_numpy(), 1.0001)
    return shapely.transform(fine, lambda xy: np.round(xy + 40 * np.sin(xy[:, ::-1] / 90), 3))


def polygons_of(topology, units):
    """Each unit's MultiPolygon, made of the borders; None where it has no ring."""
    corners, ring = topology.walk()
    rings = shapely.linearrings(shapely.get_coordinates(topology.borders)[corners], indices=ring)
    _, outer, part = np.unique(topology.ring_parts, return_index=True, return_inverse=True)
    parts, result = shapely.polygons(rings, indices=part), np.full(units, None, dtype=object)
    return shapely.multipolygons(parts, indices=topology.ring_units[outer], out=result)


def display_geometry(study):
    """What a map draws, in longitude and latitude."""
    shapes = simplify.display_shapes(study)
    if len(shapes.topology.borders):
        drawn = polygons_of(shapes.topology, len(shapes.ids))
    else:
        drawn = shapely.points(shapes.anchors)
    return gpd.GeoSeries(shapely.transform(drawn, shapes.degrees), index=shapes.ids, crs=4326)


def outlines(study, territory):
    shapes = simplify.display_shapes(study)
    lines = shapes.topology.borders[shapes.divides(np.asarray(territory))]
    return gpd.GeoSeries(shapely.transform(lines, shapes.degrees), crs=4326).to_crs(26986)


def outline_length(study, territory):
    return outlines(study, territory).length.sum()


def test_thinning_keeps_borders_shared_and_the_original_untouched():
    study = study_of(wavy_grid(4))
    before = study.units.geometry.to_wkb()
    shown = display_geometry(study)
    assert shown.count_coordinates().sum() < study.units.count_coordinates().sum() / 10
    assert shown.is_valid_coverage()
    assert shapely.get_num_interior_rings(shown.union_all()) == 0
    lost = shown.to_crs(26986).symmetric_difference(study.units.geometry).area
    assert (lost / study.units.area).max() < 0.01
    assert study.units.geometry.to_wkb().equals(before)
    assert simplify.display_shapes(study) is simplify.display_shapes(study)


@pytest.mark.parametrize("seed", range(5))
def test_holes_enclaves_and_corner_contacts_survive(seed):
    cells = grid(9)
    merged = cells.dissolve(np.random.default_rng(seed).integers(0, 4, len(cells)))
    study = study_of(merged.geometry[:3])
    shown = display_geometry(study).to_crs(26986).make_valid()
    assert (shown.symmetric_difference(study.units.geometry).area / study.units.area).max() < 0.01


def test_each_border_is_stored_once():
    shapes = simplify.simplify(grid(5).geometry)
    lines = gpd.GeoSeries(shapely.transform(shapes.topology.borders, shapes.degrees), crs=4326)
    assert lines.to_crs(26986).length.sum() == pytest.approx(60 * 2000, rel=1e-3)


@pytest.mark.parametrize("flaw", [0, 6, -6], ids=["exact", "overlaps", "gaps"])
def test_outlines_follow_territories_on_flawed_layers(flaw):
    units = grid(4)
    study = study_of(units.buffer(flaw, join_style="mitre"))
    sides = 2 if flaw else 1  # borders that do not coincide are both drawn
    assert outline_length(study, units["row"] // 2) == pytest.approx(sides * 8000, rel=0.02)
    assert outline_length(study, units["row"] * 0) == 0


def test_outline_stops_at_a_t_junction():
    x, y = 150_000, 880_000
    boxes = [(0, 0, 4000, 2000), (0, 2000, 1000, 4000), (1000, 2000, 4000, 4000)]
    study = study_of([shapely.box(*np.add(box, [x, y, x, y])) for box in boxes])
    assert outlines(study, [1, 2, 1]).total_bounds - [x, y, x, y] == pytest.approx(
        [0, 2000, 1000, 4000], abs=100
    )


@pytest.mark.parametrize("crs", [4326, 3338])
def test_alaska_stays_in_one_piece(crs):
    boxes = [shapely.box(west, 51, west + 1, 52) for west in (178, 179, -180, -179, -178)]
    study = study_of(gpd.GeoSeries(boxes, crs=4326).to_crs(crs), crs)
    bounds = display_geometry(study).total_bounds
    assert bounds == pytest.approx([-182, 51, -177, 52], abs=0.01)


def test_the_first_view_leaves_out_a_far_island_but_not_a_second_city():
    mainland = grid(10).geometry
    with_island = simplify.simplify(pd.concat([mainland, mainland[:1].translate(900_000)]))
    assert np.ptp(with_island.main_extent()[::2]) < np.ptp(with_island.extent()[::2]) / 20
    two_cities = simplify.simplify(pd.concat([mainland, mainland[:20].translate(900_000)]))
    assert two_cities.main_extent() == pytest.approx(two_cities.extent())


def test_points_stay_where_they_are():
    study = study_of(grid(3).centroid)
    moved = display_geometry(study).to_crs(26986).distance(study.units.geometry)
    assert moved.max() < 3


def test_every_piece_of_a_territory_is_labelled_from_inside():
    units = grid(5, 11)
    study = study_of(units.geometry)
    territory = pd.Series(np.where(units["column"].between(5, 8), 2, 1), units.index)
    labels = simplify.territory_labels(study, territory)
    assert labels[["territory", "main"]].to_numpy().tolist() == [[1, True], [2, True], [1, False]]
    assert territory.iloc[labels["position"]].tolist() == [1, 2, 1]
    assert units.index[labels["position"][0]] == "u0024"


def test_two_squares_make_four_borders_of_which_one_is_walked_twice():
    left = shapely.Polygon([(0, 0), (900, 0), (900, 900), (0, 900)])
    squares = np.array([left, shapely.affinity.translate(left, 900)])
    topology = build_topology(squares, np.array([900.0, 900.0]))
    assert topology.path.tolist() == [0, 1, 2, 3, ~1]
    assert topology.right.tolist() == [-1, 1, -1, -1]
    assert shapely.area(polygons_of(topology, 2)).tolist() == [900**2, 900**2]
