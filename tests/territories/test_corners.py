"""A corner does not connect a territory. Shapely's own predicates are the judge."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid
from scipy.sparse.csgraph import connected_components
from shapely import box
from shapely.affinity import translate

import geoterr as gt
from geoterr.errors import DataWarning
from geoterr.geography.contiguity import find_contiguity


def layer(**shapes):
    placed = [translate(shape, 2e5, 9e5) for shape in shapes.values()]
    return gpd.GeoDataFrame(geometry=placed, index=list(shapes), crs=26986)


def opposite_blocks(units, half):
    return (units["row"] < half) ^ (units["column"] < half)


def test_a_checkerboard_gets_territories_of_one_polygon_each():
    units = grid(6)
    rows = pd.DataFrame({"exposure": 1e5, "claims": 5000 * (1 + opposite_blocks(units, 3))})
    plan = gt.Contiguous(2, effort=0.2).group(
        gt.Massachusetts().fit(gt.Study(units, rows.reset_index()))
    )
    assert plan.territories.geom_type.tolist() == ["Polygon"] * 2


@pytest.mark.parametrize("drawing", ["clean", "shaken", "points", "degrees"])
def test_squares_borrow_at_corners_and_join_along_edges(drawing):
    units = grid(5)
    shapes = units.geometry.to_numpy()
    edges = shapely.length(shapely.intersection(shapes[:, None], shapes)) == 2000
    if drawing == "shaken":
        shifts = np.random.default_rng(0).normal(0, 0.5, (25, 2))
        fine = shapely.segmentize(shapes, 150)
        units.geometry = [
            translate(shape, *shift) for shape, shift in zip(fine, shifts, strict=True)
        ]
    elif drawing == "points":
        units.geometry = units.centroid
    elif drawing == "degrees":
        units = units.to_crs(4326)
    found = find_contiguity(units)
    # Points in a row on the hull are not quite in line, so cells may meet far outside the map.
    inner = (units["row"].between(1, 3) & units["column"].between(1, 3)) | (drawing != "points")
    np.testing.assert_array_equal(found.joined.toarray()[inner], edges[inner])
    assert found.matrix.nnz > found.joined.nnz
    assert (found.adjoining != found.matrix).nnz == 0


SQUARE = box(0, 0, 2000, 2000)
WEDGE = shapely.Polygon([(2000, 0), (2000, 2000), (2200, 2000)])
BESIDE_WEDGE = shapely.Polygon([(2000, 0), (2200, 2000), (4000, 2000), (4000, 0)])
BOW_TIE = shapely.Polygon([(2000, 0), (2000, 2000), (4000, 0), (4000, 2000)])


@pytest.mark.parametrize(
    ("others", "joined"),
    [
        pytest.param({"b": box(2000, 500, 4000, 600)}, True, id="a short T-junction"),
        pytest.param({"b": box(2001, 300, 4000, 2300)}, True, id="a hairline gap"),
        pytest.param({"b": box(1999, 300, 4000, 2300)}, True, id="a slight overlap"),
        pytest.param({"b": box(500, 500, 900, 900)}, True, id="one over the other"),
        pytest.param({"b": BOW_TIE}, True, id="an invalid polygon"),
        pytest.param({"b": box(1999, 1999, 4000, 4000)}, False, id="corners that overlap"),
        pytest.param({"b": box(2001, 2001, 4000, 4000)}, False, id="corners that just miss"),
        pytest.param({"b": box(2000, 2000, 2020, 2020)}, False, id="a tiny unit's corner"),
        pytest.param({"b": BESIDE_WEDGE}, False, id="an empty wedge"),
        pytest.param({"b": BESIDE_WEDGE, "c": WEDGE}, False, id="a wedge of a third unit"),
        pytest.param(
            {"b": box(2002, 0, 4000, 2000), "c": box(2000, 0, 2002, 2000)}, False, id="a thin third"
        ),
        pytest.param(
            {"b": shapely.Polygon([(2000, 1000), (4000, 0), (4000, 2000)])}, False, id="a tip"
        ),
        pytest.param(
            {"b": box(2000, -2000, 4000, 0) | box(2000, 2000, 4000, 4000)}, False, id="two corners"
        ),
    ],
)
def test_what_counts_as_an_edge(others, joined):
    found = find_contiguity(layer(a=SQUARE, **others), link_islands=False)
    assert found.matrix[0, 1] == 1
    assert found.joined[0, 1] == joined


def test_a_unit_with_only_corners_gets_one_listed_link():
    units = grid(4).drop(["u0001", "u0004"])
    study = gt.Study(units, claims_for(units))
    assert study.contiguity.links.to_numpy().tolist() == [["u0000", "u0005", "corner", 0]]
    assert "u0000 to u0005" in study.contiguity.notes[0]
    plan = gt.Contiguous(1).group(gt.Massachusetts().fit(study))
    assert plan.checks["holds"].all()
    assert find_contiguity(units, link_islands=False).joined[[0]].nnz == 0


def test_an_assigned_plan_joined_at_a_corner_is_warned_of_and_never_refused(tmp_path):
    units = grid(4)
    given = 1 + opposite_blocks(units, 2)
    index = gt.Massachusetts().fit(gt.Study(units, claims_for(units, cars=3000)))
    with pytest.warns(DataWarning, match="only at a corner.*u0005 and u0010"):
        plan = gt.Assigned(given, contiguous=True).group(index)
    gt.save(plan, tmp_path, outputs="plan")
    current = units[[]].assign(territory=given, relativity=1.0)
    for later in (
        plan,
        gt.load(tmp_path),
        gt.limit(gt.load(tmp_path), max_step=0.05),
        gt.revise(plan, current, max_increase=0.02),
    ):
        assert later.checks.iloc[0].tolist() == ["contiguity (pieces)", 2, 4, False]
        assert any("only at a corner" in note for note in later.notes)

    links = [("u0005", "u0010"), ("u0006", "u0009")]
    linked = gt.Massachusetts().fit(gt.Study(units, claims_for(units), add_links=links))
    assert gt.Assigned(given, contiguous=True).group(linked).checks["holds"].all()


def test_no_two_belgian_territories_cross_at_a_point(real_data):
    units = gt.read_units(real_data / "belgium" / "postcodes.parquet")
    risk = np.random.default_rng(0).lognormal(0, 0.4, len(units))
    index = gt.Massachusetts().fit(gt.Study(units, claims_for(units, risk, cars=1e5)))
    plan = gt.Contiguous(20, effort=0.1, compactness=0).group(index)
    # Some postcodes are in several parts, so it is units that must hang together by borders.
    # Shrinking by more than was added parts a corner, and leaves a hairline gap closed.
    for _, members in index.study.units.groupby(plan.territory):
        parts = shapely.get_parts(members.buffer(1).union_all().buffer(-3))
        holds = shapely.intersects(parts[:, None], members.buffer(-4).to_numpy()).astype(int)
        assert connected_components(holds.T @ holds)[0] == 1
