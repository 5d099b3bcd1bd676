"""Barriers, held to shapely's predicates and to a river with a different risk on each bank."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid
from matplotlib.figure import Figure
from shapely import LineString, box

import geoterr as gt
from geoterr import charts
from geoterr.errors import DataWarning

WEST, SOUTH = 150_000, 880_000


def drawn(*shapes):
    """Shapes given in squares from the grid's corner."""
    placed = shapely.transform(list(shapes), lambda xy: 2000 * xy + [WEST, SOUTH])
    return gpd.GeoSeries(placed, crs=26986)


def river(column):
    return drawn(LineString([(column, -1), (column, 20)]))


def study_of(units, **options):
    return gt.Study(units, claims_for(units), **options)


def parted(study):
    return (study.contiguity.adjoining - study.contiguity.matrix).toarray() > 0


@pytest.mark.parametrize(
    "shape",
    [
        pytest.param(LineString([(-1, 0.3), (2.2, 3.1), (3.3, 1.2), (4.9, 7)]), id="a river"),
        pytest.param(LineString([(2.1, -1), (2.2, 2.7)]), id="one that ends"),
        pytest.param(box(-1, -1, 3.1, 4.2), id="a state"),
        pytest.param(box(2.9, 1.2, 3.2, 4.3), id="a lake"),
        pytest.param(box(-1, -1, 9, 9) - box(1.1, 1.2, 3.3, 3.2), id="a hole"),
    ],
)
@pytest.mark.parametrize("crs", [26986, 4326, 2249])
def test_the_parted_pairs_are_those_whose_segment_crosses(shape, crs):
    units, barrier = grid(6), drawn(shape)
    shapes, centers = units.geometry.to_numpy(), units.centroid.get_coordinates().to_numpy()
    touch = shapely.touches(shapes[:, None], shapes)
    expected = touch.copy()
    expected[touch] = shapely.crosses(shapely.linestrings(centers[np.argwhere(touch)]), barrier[0])
    study = study_of(units, barriers=barrier.segmentize(500).to_crs(crs))
    assert expected.any()
    np.testing.assert_array_equal(parted(study), expected)
    np.testing.assert_array_equal(study.contiguity.matrix.toarray(), touch & ~expected)
    assert not study.contiguity.joined.toarray()[expected].any()


def test_every_way_of_giving_a_barrier_agrees(tmp_path):
    units, line = grid(4), river(2)
    line.to_file(tmp_path / "river.gpkg")
    halves = drawn(LineString([(2, -1), (2, 2)]), LineString([(2, 2), (2, 5)]))
    mixed = shapely.GeometryCollection([line[0], shapely.Point(WEST, SOUTH)])
    for given in (line, line.to_frame(), line[0], tmp_path / "river.gpkg", list(halves), mixed):
        with pytest.warns(DataWarning, match="(?s)part 10 pairs.*in 2 pieces"):
            assert parted(study_of(units, barriers=given)).sum() == 20
    graph = gt.neighbors(units.iloc[::-1], barriers=line)
    assert (graph.n_components, (graph.links["reason"] == "barrier").sum()) == (2, 10)


def test_a_long_straight_line_keeps_its_course_in_its_own_crs():
    line = drawn(LineString([(-200, 2), (200, 2)]))
    pairs = np.argwhere(parted(study_of(grid(4), barriers=line)))
    assert set(pairs.ravel() // 4) == {1, 2}


@pytest.mark.parametrize("west", [10, 178])
def test_a_center_on_the_barrier_falls_on_one_side_even_at_the_antimeridian(west):
    row, column = np.divmod(np.arange(16), 4)
    x = (west + column + 180) % 360 - 180
    units = gpd.GeoDataFrame(geometry=box(x, row, x + 1, row + 1), index=grid(4).index, crs=4326)
    through = LineString([(x[2] + 0.5, -1), (x[2] + 0.5, 5)])
    sizes = gt.neighbors(units, barriers=through).component_labels.value_counts()
    assert sizes.tolist() == [8, 8]
    across = gpd.GeoSeries([LineString([(x[0], 1), (x[3] + 1, 1)])], crs=4326)
    assert gt.neighbors(units, barriers=across).component_labels.value_counts().tolist() == [12, 4]


def test_given_centers_decide():
    units = grid(1, 2)
    units[["center_longitude", "center_latitude"]] = gt.centers(units).to_numpy()
    assert not parted(study_of(units, barriers=river(0.3))).any()
    units.loc["u0000", "center_longitude"] -= 0.008
    assert parted(study_of(units, barriers=river(0.3))).any()


def test_an_island_is_linked_on_its_own_side_or_not_at_all():
    units = grid(3)
    units.loc["isle", "geometry"] = drawn(box(3.2, 1.2, 3.8, 1.8))[0]
    assert study_of(units).contiguity.links["neighbor"].tolist() == ["u0005"]
    for barrier, linked in [(drawn(LineString([(3.1, 0), (3.1, 1.7)])), 1), (river(3.1), 0)]:
        study = study_of(units, barriers=barrier)
        links = study.contiguity.links.set_index("reason")
        assert links.loc["barrier", "neighbor"] == "u0005"
        assert links["neighbor"].drop("barrier").tolist() == ["u0008"] * linked
        assert parted(study).sum() == 2


@pytest.fixture(scope="module")
def banks():
    """Thin experience on 8 × 8 squares, twice as risky east of the river."""
    units = grid(8)
    risk = np.where(units["column"] < 4, 2 / 3, 4 / 3)
    return units, claims_for(units, risk, cars=300), risk


@pytest.mark.parametrize(
    "method", [gt.Spatial(), gt.Mixed(proximity=gt.Proximity("contiguous", standard=100))]
)
def test_the_banks_of_a_river_keep_their_own_risk(banks, method):
    units, rows, risk = banks
    truth = risk / np.average(risk, weights=rows.groupby("unit")["exposure"].sum())
    errors = []
    for barriers in (None, river(4)):
        index = method.fit(gt.Study(units, rows.drop(columns="losses"), barriers=barriers))
        errors.append(((index.units["index"] - truth)[units["column"].isin([3, 4])] ** 2).mean())
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize(
    "method",
    [gt.Spatial(), gt.Massachusetts(model="car"), gt.Massachusetts("row", model="ML_Error")],
)
def test_a_barrier_acts_on_a_fit_as_removing_its_pairs_does(banks, method):
    units, rows, _ = banks
    west, east = (units[units["column"] == column] for column in (3, 4))
    pairs = [
        (a, b) for a in west.index for b in east.index if west.geometry[a].touches(east.geometry[b])
    ]
    barred = method.fit(gt.Study(units, rows, barriers=river(4)))
    cut = method.fit(gt.Study(units, rows, remove_links=pairs, link_islands=False))
    pd.testing.assert_series_equal(barred.units["index"], cut.units["index"])
    pd.testing.assert_frame_equal(gt.diagnose(barred).moran, gt.diagnose(cut).moran)
    assert not barred.units["index"].equals(method.fit(gt.Study(units, rows)).units["index"])


def test_territories_stay_on_one_bank_unless_there_is_a_bridge():
    units = grid(6)
    rows = claims_for(units, cars=5000)
    index = gt.Massachusetts().fit(gt.Study(units, rows, barriers=river(3)))
    plan = gt.Contiguous(4, effort=0.1).group(index)
    assert not plan.territories.crosses(river(3)[0]).any()
    with pytest.raises(gt.InputError, match="add_links"):
        gt.Contiguous(1).group(index)
    with pytest.warns(DataWarning, match="across a barrier"):
        across = gt.Assigned(1 + units["row"] // 3, contiguous=True).group(index)
    assert not across.checks["holds"].any()
    bridged = gt.Study(units, rows, barriers=river(3), add_links=[("u0003", "u0002")])
    assert bridged.contiguity.matrix[2, 3] == 1
    assert gt.Contiguous(1).group(gt.Massachusetts().fit(bridged)).checks["holds"].all()


def test_a_step_limit_binds_across_a_barrier_before_and_after_saving(banks, tmp_path):
    units, rows, _ = banks
    study = gt.Study(units, rows, barriers=river(4))
    plan = gt.Assigned(1 + units["column"] // 4).group(gt.Spatial().fit(study))
    assert plan.factors["PD"][2] / plan.factors["PD"][1] > 1.5
    gt.save(plan, tmp_path, outputs="plan")
    loaded = gt.load(tmp_path)
    for each in (plan, loaded):
        factors = gt.limit(each, max_step=0.1).factors["PD"]
        assert factors[2] / factors[1] == pytest.approx(1.1)
    again = loaded.index.study
    np.testing.assert_array_equal(parted(again), parted(study))
    assert again.contiguity.barriers.equals(study.contiguity.barriers)
    assert again.with_experience(again.experience[:50]).contiguity is again.contiguity


def test_a_joint_fit_takes_barriers():
    units, rng = grid(4), np.random.default_rng(0)
    policies = pd.DataFrame({"unit": rng.choice(units.index, 2000), "exposure": 1.0})
    policies["use"], policies["claims"] = rng.choice(["a", "b"], 2000), rng.poisson(0.2, 2000)
    joint = gt.fit_jointly(
        policies, units, id="unit", classes="use", method=gt.Mixed(), barriers=river(2)
    )
    assert parted(joint.index.study).sum() == 20


def test_the_static_map_has_a_legend_entry():
    for barriers in (None, river(2)):
        study = study_of(grid(4), barriers=barriers)
        ax = charts.static_map(study, "exposure", ax=Figure().subplots())
        labels = [text.get_text() for text in ax.get_legend().get_texts()]
        assert ("Barrier" in labels) == (barriers is not None)


def test_a_barrier_that_parts_nothing_is_warned_of_at_once():
    with pytest.warns(DataWarning, match="part no neighbours.*CRS"):
        study_of(grid(3), barriers=river(9))
    with warnings.catch_warnings(action="error"):
        assert study_of(grid(3), barriers=[]).contiguity.barriers is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (drawn(shapely.Point(1, 1)), "are points.*lines or polygons"),
        (gpd.GeoSeries([river(1)[0]]), "barriers.*CRS"),
        (river(1).to_crs(4326)[0], "bare shape.*GeoSeries"),
        (river(1).set_crs(4326, allow_override=True), "barriers cannot be read"),
        (river(1)[:0], "barriers cannot be read"),
        (LineString(), "bare shape"),
        ("no such river.gpkg", "barriers cannot be read.*no such river"),
        ([("u0000", "u0001")], "remove_links"),
        (True, "barriers cannot be True"),
    ],
)
def test_bad_barriers_are_refused_with_a_remedy(given, message):
    with pytest.raises(gt.InputError, match=message):
        study_of(grid(3), barriers=given)
