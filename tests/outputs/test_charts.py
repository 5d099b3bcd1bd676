import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid
from matplotlib import colors, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from pyproj import Geod

import geoterr as gt
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.layout import close_ups, lay_out

ODD_NAME = r"_$\frac$ and $x^$"


def fitted(units):
    return gt.Massachusetts().fit(gt.Study(units, claims_for(units)))


@pytest.fixture(scope="module")
def index():
    return fitted(grid(8).assign(**{ODD_NAME: [np.nan, *range(63)], "word": "a"}))


@pytest.fixture(scope="module")
def plan(index):
    return gt.revise(gt.Bands(4).group(index), gt.Bands(2).group(index))


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure(layout="constrained")).figure.add_subplot()


def legend_of(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_map_paints_each_unit_in_its_territorys_colour(plan, ax):
    assert gt.charts.static_map(plan, ax=ax, backdrop=False) is ax
    first, exposure = plan.table.loc[1], plan.table["exposure"].sum()
    figures, _, place = legend_of(ax)[-1].partition("\n")
    assert place.split() == first.place.removesuffix(" area").split()
    assert figures.split() == [
        "1",
        f"{first.relativity:.3f}",
        f"{first.exposure / exposure:.1%}",
    ]
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    corners = plan.units.centroid.translate(700, 700).to_crs(4326).get_coordinates()
    x, y = ax.transData.transform(corners).astype(int).T
    painted = [colors.to_hex(pixel / 255) for pixel in pixels[y, x]]
    assert painted == list(plan.territory.map(palette.territory_colors(plan)))


def test_the_scale_bar_is_true(index):
    layout = lay_out(index.study)
    across = np.ptp(layout.anchors[:8, 0]) * layout.miles_across
    assert across == pytest.approx(7 * 2000 / 1609.344, rel=0.01)


def numbers_on(ax):
    return [text for text in ax.texts if text.get_text().isdigit()]


def test_many_territories_are_shaded_by_relativity_and_numbered(index, ax):
    gt.charts.static_map(gt.Contiguous(30).group(index), ax=ax)
    assert ax.get_legend().get_title().get_text().startswith("Relativity")
    shares = [float(re.search(r"\((.*)%", label)[1]) for label in legend_of(ax)]
    assert sum(shares) == pytest.approx(100, abs=0.4)
    assert {text.get_text() for text in numbers_on(ax)} == {str(n) for n in range(1, 31)}


@pytest.mark.parametrize("enlarged", [True, False])
def test_tiny_territories_are_all_numbered_and_no_number_hides_another(enlarged):
    country, city = grid(4, size=30_000).geometry, grid(4, size=600).translate(121_000, 50_000)
    units = pd.concat([country, city.rename(lambda name: f"city{name}")]).to_frame("geometry")
    plan = gt.Plan(fitted(units), gt.Bands(2), pd.Series(range(1, 33), units.index))
    ax = gt.charts.static_map(plan, close_ups=enlarged)
    pyplot.close(ax.figure)
    ax.figure.canvas.draw()
    assert {int(text.get_text()) for text in numbers_on(ax)} == set(range(1, 33))
    assert ("A" in [text.get_text() for text in ax.texts]) == enlarged
    boxes = [text.get_window_extent() for text in numbers_on(ax)]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_the_map_names_places_counties_and_the_users_layers_and_gives_credit(ax):
    units = grid(8, size=5000).assign(county=lambda f: np.where(f["row"] < 4, "South", "North"))
    experience = claims_for(units)
    index = gt.Massachusetts().fit(gt.Study(units, experience[experience["unit"] != "u0009"]))
    office = gpd.GeoDataFrame(
        {"name": [ODD_NAME]}, geometry=[units.centroid.iloc[9]], crs=units.crs
    )
    gt.charts.static_map(index, ax=ax, overlays={ODD_NAME: office})
    assert legend_of(ax)[-3:] == ["No experience", "County line", ODD_NAME]
    texts = {text.get_text() for text in ax.texts}
    assert {"Worcester", ODD_NAME} <= texts
    assert texts & {"NORTH", "SOUTH"}
    assert any("GeoNames" in text for text in texts)


def test_a_users_column_is_not_read_as_mathematics_and_gaps_are_marked(index, ax):
    gt.charts.static_map(index, ODD_NAME, ax=ax)
    assert legend_of(ax)[-1].startswith("no data")
    assert ax.get_legend().get_title().get_text().startswith(ODD_NAME)


def test_far_off_parts_go_in_insets_even_across_the_antimeridian():
    corners = [(-110 + x, 35 + y) for x in range(0, 30, 3) for y in range(0, 9, 3)]
    corners += [(178, 51), (-179, 51), (-66, 18)]
    shapes = [shapely.box(x, y, x + 1.9, y + 1.9) for x, y in corners]
    units = gpd.GeoDataFrame(geometry=shapes, index=[f"u{n:02d}" for n in range(33)], crs=4326)
    layout = lay_out(gt.Study(units, claims_for(units)))
    placed = layout.anchors
    inside = [((placed > low) & (placed < high)).all(axis=1) for low, high in layout.frames]
    assert [list(np.flatnonzero(each)) for each in inside] == [[30, 31], [32]]


def test_each_place_where_units_crowd_gets_a_close_up():
    def found(*parts):
        units = pd.concat([each.add_prefix(f"{n}") for n, each in enumerate(parts)])
        units = units.to_frame("geometry")
        layout = lay_out(gt.Study(units, claims_for(units, periods=1)))
        return close_ups(layout, np.empty((0, 2)), np.empty(0), np.ones(len(units)))

    even = grid(12).geometry
    cities = [grid(n, size=100).translate(30_000, y) for n, y in ((8, 0), (7, 20_000))]
    assert found(even) == []
    for panel, city in zip(found(even, *cities), cities, strict=True):
        assert shapely.box(*panel.window.ravel()).contains(city.to_crs(4326).union_all())


def test_distinct_colors_give_each_territory_its_own(index, ax):
    plan = gt.Contiguous(20).group(index)
    gt.charts.static_map(plan, "distinct", ax=ax, backdrop=False)
    swatches = [to_hex(patch.get_facecolor()) for patch in ax.get_legend().get_patches()]
    assert len(set(swatches)) == 20
    shades = np.array([colors.to_rgb(each) for each in swatches[::-1]])[plan.territory - 1]
    one, other = index.study.contiguity.touching.nonzero()
    gaps = np.linalg.norm(shades[one] - shades[other], axis=1)
    assert gaps[plan.territory.to_numpy()[one] != plan.territory.to_numpy()[other]].min() > 0.2


@pytest.mark.parametrize("size", [None, (6.4, 4.8), (3, 2)])
def test_no_figure_clips_the_legend(index, size):
    plan = gt.Assigned(pd.Series(np.arange(64) % 25 + 1, index.units.index)).group(index)
    given = size and FigureCanvasAgg(Figure(size)).figure.add_subplot()
    ax = gt.charts.static_map(plan, ax=given)
    pyplot.close(ax.figure)
    ax.set_title("A title of the user's")
    ax.figure.canvas.draw()
    credit = next(text for text in ax.texts if "GeoNames" in text.get_text())
    for part in (ax.get_legend(), credit, *[ax.title] * (size is None)):
        assert ax.figure.bbox.count_contains(part.get_window_extent().corners()) == 4


def test_abroad_the_bar_is_in_kilometers_and_cities_come_before_numbers(ax):
    west, south = np.meshgrid(np.arange(3.22, 4.7, 0.2), np.arange(50.55, 51.3, 0.2))
    boxes = shapely.box(west, south, west + 0.2, south + 0.2).ravel()
    units = gpd.GeoDataFrame(geometry=boxes, index=[f"u{n:02d}" for n in range(32)], crs=4326)
    plan = gt.Assigned(pd.Series(range(1, 33), units.index)).group(fitted(units))
    texts = {text.get_text() for text in gt.charts.static_map(plan, ax=ax).texts}
    assert {"Brussels", "Antwerp", "Gent", "20 km", *map(str, range(1, 33))} <= texts
    (start, _), (end, _) = ax.lines[0].get_xydata()
    assert Geod(ellps="WGS84").inv(start, 50.9, end, 50.9)[2] == pytest.approx(20_000, rel=0.01)


def test_a_gap_between_units_has_its_own_color_and_legend_entry(index, ax):
    assert "Gap between units" not in legend_of(gt.charts.static_map(index, ax=ax))
    ax.clear()
    gt.charts.static_map(fitted(grid(3, size=300).drop("u0004")), ax=ax)
    assert "Gap between units" in legend_of(ax)
    middle = grid(3, size=300).centroid.translate(60, 60).to_crs(4326).get_coordinates()
    x, y = ax.transData.transform(middle.loc["u0004"]).astype(int)
    assert to_hex(np.asarray(ax.figure.canvas.buffer_rgba())[-y, x] / 255) == palette.GAP


def test_credibility_and_moran_plot_the_results(index, ax):
    dots = gt.charts.credibility(index, ax=ax).collections[0].get_offsets()
    np.testing.assert_allclose(dots, index.units[["exposure", "credibility"]])
    ax.clear()
    gt.charts.moran_scatter(index, ax=ax)
    dots = np.concatenate([each.get_offsets() for each in ax.collections])
    np.testing.assert_allclose(np.sort(dots[:, 1]), np.sort(index.diagnosis.units["lag"]))


def test_lift_shows_each_methods_name_as_typed(index, ax):
    comparison = gt.compare(index.study, {ODD_NAME: gt.Massachusetts()}, scheme="latest")
    gt.charts.lift(comparison, ax=ax)
    assert legend_of(ax)[-1] == ODD_NAME
    observed = comparison.lift.query("method == @ODD_NAME")["observed"]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), observed)


def test_homogeneity_has_a_line_for_each_grouping(index, ax):
    curve = gt.homogeneity_curve(index, [2, 3])
    gt.charts.homogeneity(curve, ax=ax)
    assert legend_of(ax) == ["Bands", "Contiguous"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), curve["within_share"][:2])


def test_rate_changes_makes_a_figure_when_given_no_axes(plan):
    ax = gt.charts.rate_changes(plan)
    pyplot.close(ax.figure)
    rises = plan.units["exposure"][plan.units["rate_change"] > 0].sum()
    shown = sum(bar.get_height() for bar in ax.patches[5:])
    assert shown == pytest.approx(rises / plan.units["exposure"].sum())
    # The chart's labels name the same directions and sizes as the summary's own.
    for tick, bar, name in zip(
        ax.get_xticklabels(), ax.patches, plan.revision.summary.index, strict=True
    ):
        direction = name.split()[0]
        assert tick.get_text().split()[0] == direction
        assert re.findall(r"[1-9]\d*", tick.get_text()) == re.findall(r"[1-9]\d*", name)
        assert (to_hex(bar.get_facecolor()) == palette.HIGH) == (direction == "Up")
        assert (to_hex(bar.get_facecolor()) == palette.LOW) == (direction == "Down")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda index: gt.charts.static_map(index, "idnex"), "Did you mean 'index'"),
        (lambda index: gt.charts.static_map(index, "word"), "holds text"),
        (lambda index: gt.charts.credibility(index.study), "an Index or a Plan"),
        (lambda index: gt.charts.lift(index), "gt.compare"),
        (lambda index: gt.charts.homogeneity(index), "homogeneity_curve"),
        (lambda index: gt.charts.rate_changes(gt.Bands(2).group(index)), "gt.revise"),
    ],
)
def test_wrong_requests_say_why_and_leave_no_empty_figure(index, draw, message):
    before = pyplot.get_fignums()
    with pytest.raises(gt.InputError, match=message):
        draw(index)
    assert pyplot.get_fignums() == before
