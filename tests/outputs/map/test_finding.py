"""Finding one's way, comparing two plans, and embedding, all in Chromium."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid
from map_reading import AWKWARD, colors_at, legend_of, pixels, search

import geoterr as gt
from geoterr.outputs.drawing import palette
from geoterr.outputs.map.changes import changes
from geoterr.outputs.map.data import Side

BARE = "u0014"


@pytest.fixture(scope="module")
def plan():
    """Central Massachusetts, with Worcester in it."""
    units = grid(6, size=6000.0)
    units["county"] = np.where(units["column"] < 2, "Westerly", "Easterly")
    experience = claims_for(units, coverages=("BI", "PD"))
    index = gt.Massachusetts().fit(gt.Study(units, experience[experience["unit"] != BARE]))
    return gt.Contiguous(4).group(index)


def view_of(page, chart):
    name = chart.get_name()
    return page.evaluate(f"[{name}.getCenter().lng, {name}.getCenter().lat, {name}.getZoom()]")


def test_the_backdrop_shows_land_and_sea_and_more_names_as_one_zooms_in(show, plan):
    chart = gt.explore(plan)
    page = show(chart)
    assert "© GeoNames" in page.inner_text(".leaflet-control-attribution")
    near = set(page.locator(".gt-place").all_inner_texts())
    page.evaluate(f"void {chart.get_name()}.setView([42.3, -71.8], 7, {{animate: false}})")
    far = set(page.locator(".gt-place").all_inner_texts())
    assert "Worcester" in near
    assert "Boston" in far
    assert len(near - far) >= 5
    page.get_by_label("Labels").uncheck()
    spots = gpd.GeoSeries.from_xy([-72.1, -69.3], [43.4, 42.6], crs=4326).to_crs(26986)
    assert colors_at(page, pixels(page, chart, spots).values()) == [palette.LAND, palette.SEA]


def test_search_finds_places_counties_and_territories(show, plan):
    chart = gt.explore(plan)
    page = show(chart)
    assert set(page.locator(".gt-county-label").all_text_contents()) == {"Westerly", "Easterly"}
    search(page, "worcester")
    city_hall = gpd.GeoSeries.from_xy([-71.802], [42.263], crs=4326).to_crs(26986)[0]
    assert page.inner_text(".gt-card h2") == plan.units.contains(city_hall).idxmax()
    assert page.inner_text(".gt-found") == "Worcester"
    for typed, members in [
        ("westerly county", plan.units["county"] == "Westerly"),
        ("territory 4", plan.territory == 4),
    ]:
        search(page, typed)
        x, y = np.transpose(list(pixels(page, chart, plan.units.geometry[members]).values()))
        assert (x.min() + x.max()) / 2 == pytest.approx(740, abs=15)
        assert (y.min() + y.max()) / 2 == pytest.approx(400, abs=15)


def test_county_lines_part_counties_and_nothing_else(show, plan):
    chart = gt.explore(plan, layer="credibility")
    page = show(chart)
    for name in ("Labels", "Territories"):
        page.get_by_label(name).uncheck()
    edges = pixels(page, chart, plan.units.geometry[:5].translate(3000)).values()
    around = [(x + step, y) for x, y in edges for step in (-1, 0, 1)]
    drawn = colors_at(page, around)
    page.get_by_label("Counties").uncheck()
    changed = np.not_equal(drawn, colors_at(page, around)).reshape(5, 3).any(axis=1)
    assert changed.tolist() == [False, True, False, False, False]


def test_a_unit_without_experience_is_marked_on_every_layer(show, plan):
    chart = gt.explore(plan)
    page = show(chart)
    page.get_by_label("Labels").uncheck()
    places = pixels(page, chart, plan.units.geometry[[BARE, "u0015"]]).values()
    runs = [(x + step, y) for x, y in places for step in range(8)]
    for key in page.locator(".gt-layers option").evaluate_all("(all) => all.map((o) => o.value)"):
        page.select_option(".gt-layers", key)
        bare, insured = np.reshape(colors_at(page, runs), (2, 8))
        assert len(set(bare)) > 1 == len(set(insured)), key


def test_each_coverages_factor_has_a_layer(show, plan):
    chart = gt.explore(plan, layer="factor_BI")
    page = show(chart)
    assert [line[2] for line in legend_of(page)] == [f"{f:.3f}" for f in plan.factors["BI"]]
    page.select_option(".gt-layers", "factor_PD")
    assert [line[2:4] for line in legend_of(page)] == [
        (f"{factor:.3f}", f"{exposure:,.0f}")
        for factor, exposure in zip(plan.factors["PD"], plan.table["exposure"], strict=True)
    ]


def test_users_layers_are_drawn_searched_and_switched_with_their_text_as_typed(show, plan):
    centers = plan.units.centroid
    shapes = [centers["u0007"], shapely.LineString(centers[["u0025", "u0029"]].tolist())]
    layer = gpd.GeoDataFrame({"site": [AWKWARD, None]}, geometry=shapes, crs=26986)
    chart = gt.explore(
        plan, overlays={AWKWARD: {"source": layer, "label": "site", "color": "#00ff00"}}
    )
    page = show(chart)
    assert page.inner_text(".gt-overlay-label") == AWKWARD
    page.get_by_label("Labels").uncheck()
    dot, road = pixels(page, chart, centers[["u0007", "u0027"]]).values()
    places = [dot, *((road[0], road[1] + step) for step in (-1, 0, 1))]
    drawn = colors_at(page, places)
    page.get_by_label(AWKWARD).uncheck()
    assert drawn[0] == "#00ff00" != colors_at(page, places)[0]
    assert drawn[1:] != colors_at(page, places)[1:]
    search(page, AWKWARD)
    assert page.inner_text(".gt-card h2") == "u0007"


def test_two_plans_move_together_on_one_colour_scale(show, plan):
    # The second plan shares one territory with the first, and has far more extreme ones.
    apart = pd.Series(np.arange(2, 38), plan.territory.index).where(plan.territory != 2, 1)
    other = gt.Plan(plan.index, gt.Bands(2), apart)
    assert palette.territory_colors(plan)[2] != palette.territory_colors(other)[1]
    chart = gt.explore(plan, beside=other, title=["Ours", "Theirs"])
    page = show(chart)
    left, right = page.locator(".gt-map").all()
    assert [side.locator("h1").inner_text() for side in (left, right)] == ["Ours", "Theirs"]
    assert legend_of(left)[1][0] == legend_of(right)[0][0]
    for side in (left, right):
        side.get_by_label("Labels").uncheck()

    def same_unit_on_both_sides():
        x, y = pixels(page, chart, plan.units.geometry)["u0021"]
        for side, shift in ((left, 0), (right, 601)):
            page.mouse.move(x + shift, y)
            assert side.locator(".gt-tip b").inner_text() == "u0021"
        return x, y

    before = same_unit_on_both_sides()
    page.mouse.move(900, 300)
    page.mouse.down()
    page.mouse.move(800, 260, steps=4)
    page.wait_for_timeout(150)  # so that the map does not glide on
    page.mouse.up()
    x, y = same_unit_on_both_sides()
    assert (x - before[0], y - before[1]) == pytest.approx((-100, -40), abs=2)
    page.evaluate(f"void {chart.get_name()}.zoomIn(0.5, {{animate: false}})")
    x, y = same_unit_on_both_sides()
    right.locator(".gt-layers").select_option("index")
    assert left.locator(".gt-layers").input_value() == "index"
    page.mouse.click(x, y)
    assert right.locator(".gt-card h2").inner_text() == "u0021"


def test_side_by_side_the_units_that_moved_are_marked_whatever_the_numbers(show, plan):
    territory = 10 - plan.territory
    territory["u0000"] = territory[territory != territory["u0000"]].iloc[0]
    other = gt.Assigned(territory).group(plan.index)
    chart = gt.explore(plan, beside=other, layer="difference")
    page = show(chart)
    left = page.locator(".gt-map").first
    assert page.get_by_label("In another territory (1)").count() == 2
    left.get_by_label("Labels").uncheck()
    places = pixels(page, chart, plan.units.geometry)
    around = [
        (places[unit][0] + x, places[unit][1]) for unit in ("u0000", "u0021") for x in range(6)
    ]
    marked = [color == "#00994d" for color in colors_at(page, around)]
    assert (any(marked[:6]), any(marked[6:])) == (True, False)
    page.mouse.move(*places["u0000"])
    before, after = (
        each.unit_factors.loc["u0000"] @ plan.book.weights.loc["u0000"] for each in (plan, other)
    )
    assert f"{after / before - 1:+.1%}".replace("-", "−") in left.locator(".gt-tip").inner_text()


def test_where_no_unit_moves_the_changes_in_price_are_marked(plan):
    raised = gt.edit(plan, factors={1: 1.04 * plan.table["relativity"][1]})
    [(_, marked), _] = changes(Side.of(plan), Side.of(raised))
    assert marked["label"].startswith("Changed by over")
    assert changes(Side.of(plan), Side.of(plan.index.study)) == []


def test_the_panel_starts_collapsed_in_a_small_frame(show, plan):
    page = show(gt.explore(plan), width=700, height=500)
    panel = page.locator(".gt-panel").bounding_box()
    assert panel["width"] * panel["height"] < 0.06 * 700 * 500
    lowest, highest = plan.table["relativity"].agg(["min", "max"])
    assert page.inner_text(".gt-strip").split() == [f"{lowest:.3f}", "Relativity", f"{highest:.3f}"]
    page.get_by_role("button", name="Panel").click()
    assert page.is_visible(".gt-legend")


def test_the_map_can_be_worked_by_keyboard(show, plan):
    chart = gt.explore(plan)
    page = show(chart)
    start = view_of(page, chart)
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowUp")
    page.wait_for_selector(".leaflet-pan-anim", state="detached")
    longitude, latitude, _ = view_of(page, chart)
    assert latitude > start[1]
    aimed = gpd.GeoSeries.from_xy([longitude], [latitude], crs=4326).to_crs(26986)[0]
    assert page.is_visible(".gt-cross")
    page.keyboard.press("Enter")
    assert page.inner_text(".gt-card h2") == plan.units.contains(aimed).idxmax()
    page.keyboard.press("Escape")
    page.keyboard.type("/u0003\n")
    assert page.inner_text(".gt-card h2") == "u0003"
    for key in ("Tab", "Tab", "Tab", "ArrowDown"):
        page.keyboard.press(key)
    assert page.inner_text(".gt-legend-heads span") == "Relativity"


@pytest.mark.parametrize("blocked", ["by the browser", "by the page's policy"])
def test_a_picture_stands_in_where_scripts_are_blocked(browser, plan, blocked):
    text = gt.explore(plan, title=AWKWARD).get_root().render()
    if blocked == "by the page's policy":
        policy = """<meta http-equiv="Content-Security-Policy" content="script-src 'none'">"""
        text = text.replace("<head>", f"<head>{policy}", 1)
    with browser.new_context(java_script_enabled=blocked != "by the browser", offline=True) as tab:
        page = tab.new_page()
        page.set_content(text)
        assert page.inner_text(".gt-still b") == AWKWARD
        x, y = np.meshgrid(range(300, 900, 20), range(100, 700, 20))
        shown = np.array(
            [list(bytes.fromhex(c[1:])) for c in colors_at(page, zip(x.flat, y.flat, strict=True))]
        )
    for color in palette.territory_colors(plan).values():
        assert (np.abs(shown - list(bytes.fromhex(color[1:]))).max(axis=1) < 8).sum() > 10


@pytest.mark.parametrize("paired", [False, True])
def test_it_draws_in_streamlit_foliums_own_front_end(open_page, monkeypatch, plan, paired):
    streamlit_folium = pytest.importorskip("streamlit_folium")
    sent = {}
    monkeypatch.setattr(streamlit_folium, "_component_func", lambda **args: sent.update(args))
    title = "{{ 'x' }} é"
    chart = gt.explore(plan, title=title, beside=plan.index if paired else None)
    streamlit_folium.st_folium(chart, width=1000, height=600)
    del sent["on_change"]
    build = Path(streamlit_folium.build_dir)
    page = open_page(build / "index.html", allow=build.as_uri())
    page.evaluate("(args) => postMessage({type: 'streamlit:render', args}, '*')", sent)
    page.wait_for_selector(".gt-territory-label")
    assert page.inner_text("h1") == title
    assert page.locator(".gt-map").count() == 1 + paired
    assert page.locator(".gt-still").count() == 0
    search(page.locator(".gt-map").first, "u0003")
    assert re.search(r"index is made", page.inner_text(".gt-card"), re.I)
