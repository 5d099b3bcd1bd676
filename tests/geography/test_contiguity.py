import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import grid
from libpysal.graph import Graph
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

import geoterr as gt
from geoterr.geography.contiguity import find_contiguity


def boxes(**corners):
    shapes = [shapely.box(*(np.array(box) + [2e5, 9e5, 2e5, 9e5])) for box in corners.values()]
    return gpd.GeoDataFrame(geometry=shapes, index=list(corners), crs=26986)


def pairs(units, **options):
    rows, columns = find_contiguity(units, **options).matrix.nonzero()
    return {
        tuple(sorted(pair)) for pair in zip(units.index[rows], units.index[columns], strict=True)
    }


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_a_clean_grid_matches_libpysal_in_any_row_order_and_crs(rule):
    units = grid(5, 6)
    expected = Graph.build_contiguity(units, rook=rule == "rook").neighbors
    for layer in (units, units.sample(frac=1, random_state=0).to_crs(4326), units.to_crs(2249)):
        graph = gt.neighbors(layer, rule=rule)
        assert list(graph.unique_ids) == list(layer.index)
        assert {k: set(v) for k, v in graph.neighbors.items()} == {
            k: set(v) for k, v in expected.items()
        }


@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize("left_edge", [1000, 999, 1000.5], ids=["t-junction", "overlap", "gap"])
def test_flawed_borders_still_touch(rule, left_edge):
    units = boxes(a=(0, 0, 1000, 1000), b=(left_edge, 300, 2000, 700), far=(2050, 0, 3000, 1000))
    assert pairs(units, rule=rule, link_islands=False) == {("a", "b")}


@pytest.mark.parametrize("margin", [-0.4, 3])
def test_rook_ignores_corners_that_overlap_or_just_miss(margin):
    units = grid(3)
    blurred = units.set_geometry(units.buffer(margin, join_style="mitre"))
    assert pairs(blurred, rule="rook") == pairs(units, rule="rook")
    assert pairs(blurred) == pairs(units)


def test_island_links_are_the_minimum_spanning_tree_of_the_gaps():
    rng = np.random.default_rng(1)
    cells = rng.choice(144, 30, replace=False)
    units = grid(12).iloc[np.sort(cells)]
    units = units.set_geometry(units.buffer(-rng.uniform(100, 700, 30)))
    with pytest.warns(gt.DataWarning, match="29 islands"):
        graph = gt.neighbors(units)
    shapes = units.geometry.to_numpy()
    gaps = shapely.distance(shapes[:, None].copy(), shapes)
    shortest = minimum_spanning_tree(gaps).sum() / 1609.344
    assert graph.n_components == 1
    assert set(graph.links["reason"]) == {"island"}
    assert graph.links["miles"].sum() == pytest.approx(shortest, rel=0.01)


ISLAND = boxes(a=(0, 0, 1000, 1000), b=(1000, 0, 2000, 1000), isle=(3000, 0, 4000, 1000))


def test_linking_can_be_turned_off():
    graph = gt.neighbors(ISLAND, link_islands=False)
    assert list(graph.isolates) == ["isle"]
    assert graph.lag(np.array([1.0, 2.0, 5.0])).tolist() == [2, 1, 0]


def test_links_can_be_added_and_removed():
    assert pairs(ISLAND) == {("a", "b"), ("b", "isle")}
    assert pairs(ISLAND, add_links=[("isle", "a")]) == {("a", "b"), ("a", "isle")}
    assert pairs(ISLAND, remove_links=[("isle", "b")]) == {("a", "b"), ("a", "isle")}
    assert pairs(ISLAND, remove_links=[("b", "a")], link_islands=False) == set()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"add_links": [("a", "nowhere")]}, "nowhere"),
        ({"add_links": ("a", "b")}, "pair of ids"),
        ({"add_links": [("a", "a")]}, "itself"),
        ({"add_links": [("a", "b")], "remove_links": [("b", "a")]}, "both added and removed"),
        ({"rule": "bishop"}, "queen"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(gt.InputError, match=message):
        gt.neighbors(ISLAND, **options)


def test_units_touch_across_the_antimeridian():
    shapes = [shapely.box(179, 52, 180, 53), shapely.box(-180, 52, -179, 53)]
    units = gpd.GeoDataFrame(geometry=shapes, index=["west", "east"], crs=4326)
    assert pairs(units, link_islands=False) == {("east", "west")}


@pytest.mark.parametrize("y", [[0, 0, 1, 1, 1], [0, 0, 0, 0, 0]], ids=["plane", "line"])
def test_points_are_connected_even_when_coincident(y):
    units = gpd.GeoDataFrame(
        geometry=gpd.points_from_xy([0, 1, 2, 3, 3], y), index=list("abcde"), crs=4326
    )
    found = find_contiguity(units, link_islands=False)
    assert connected_components(found.matrix)[0] == 1
    assert ("d", "e") in pairs(units)


def test_california_keeps_every_libpysal_pair_in_any_crs(real_data):
    units = gt.read_units(real_data / "california" / "zips.parquet", id="zip")
    ours = pairs(units)
    theirs = Graph.build_contiguity(units, rook=False).adjacency
    assert {tuple(sorted(pair)) for pair in theirs.index[theirs > 0]} <= ours
    assert pairs(units.to_crs(4269)) == ours
    assert isinstance(gt.neighbors(units).links, pd.DataFrame)
