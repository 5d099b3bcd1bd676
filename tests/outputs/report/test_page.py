import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from matplotlib import pyplot

import geoterr as gt
from geoterr.outputs.map.data import Side
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections.order import sections
from geoterr.outputs.report.sections.words import share_in_words

MARKUP = "<b id=x>'\"&amp;{{ 1+1 }}`</iframe></script>$a^$ 東京"


@pytest.fixture(scope="module")
def index():
    units = grid(6).assign(name=MARKUP)
    experience = claims_for(units, coverages=("BI", MARKUP))
    experience.loc[experience["unit"] == "u0000", "unit"] = "nowhere"
    return gt.Massachusetts().fit(gt.Study(units, experience))


@pytest.fixture(scope="module")
def plan(index):
    return gt.revise(gt.Bands(4).group(index), gt.Bands(3).group(index))


@pytest.fixture(scope="module")
def path(plan, tmp_path_factory):
    return gt.report(
        plan,
        tmp_path_factory.mktemp("report") / "report.html",
        comparison=gt.compare(plan.index.study, {MARKUP: gt.Massachusetts()}, scheme="latest"),
        settings={"inputs": {"units": MARKUP}},
        title=MARKUP,
    )


def summary_of(plan):
    return " ".join(sections(plan)[0].paragraphs)


def test_the_page_shows_every_part_in_order_with_the_plans_figures(plan, path, open_page):
    page = open_page(path)
    assert [each.get_attribute("id") for each in page.locator("section").all()] == [
        "summary", "map", "territories", "factors", "rules", "change", "actual", "hot-spots",
        "data", "method", "diagnostics", "homogeneity", "comparison", "settings", "members",
    ]  # fmt: skip
    shown = page.locator("[data-sheet=Territories] td:last-child").all_inner_texts()
    assert shown[:-1] == [f"{value:.3f}" for value in plan.table["relativity"]]
    listed = page.locator("#members p").first.inner_text().split(", ")
    assert listed == list(plan.territory.index[plan.territory == 1])
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")

    assert page.title() == page.locator("h1").inner_text() == MARKUP
    assert page.locator("#x").count() == 0
    for sheet in ("Extreme units", "Frequency parameters", "Comparison", "Settings"):
        assert MARKUP in page.locator(f"[data-sheet='{sheet}']").inner_text()


def test_the_map_is_live_on_screen_and_static_in_print(path, open_page):
    page = open_page(path, width=380)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    live = page.frame_locator("iframe")
    live.locator("input[type=search]").fill("u0007")
    live.locator("input[type=search]").press("Enter")
    assert MARKUP in live.locator(".gt-card").inner_text()
    assert not page.locator("#map img").first.is_visible()

    page.set_viewport_size({"width": 665, "height": 900})  # the text width of A4
    page.emulate_media(media="print")
    assert page.locator("#map img").first.is_visible()
    assert not page.locator("iframe").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 665


def test_the_first_page_stands_alone_and_fits_one_sheet(plan, path, open_page):
    page = open_page(path, width=687)  # the text width of Letter, whose text height is 912
    page.emulate_media(media="print")
    first = page.locator("#summary")
    assert first.locator("h2").all_inner_texts()[:3] == [
        "Where prices are high and low", "What changes", "What the rules cost",
    ]  # fmt: skip
    last = first.locator("> p").last.bounding_box()
    assert last["y"] + last["height"] < 912
    assert first.locator("img").bounding_box()["height"] > 150
    places = first.locator("td:nth-child(2)").all_inner_texts()
    assert places == plan.table.sort_values("relativity", ascending=False)["place"].tolist()
    assert not re.search(r"seed|variance|least squares", first.inner_text())
    assert page.locator("#method h2").inner_text() == "A Method"


def test_with_a_factor_for_each_unit_nothing_lists_them_all(tmp_path):
    units = grid(18)
    index = gt.Massachusetts().fit(gt.Study(units, claims_for(units, periods=1)))
    plan = gt.Assigned(pd.Series(range(1, 325), units.index)).group(index)
    page = gt.report(plan, tmp_path / "a.html").read_text(encoding="utf-8")
    assert re.sub(r"(?s)<details>.*?</details>", "", page).count("<tr") < 200
    assert 'id="members"' not in page
    assert max(len(layer.legend) for layer in Side.of(plan).layers([])) <= 10


def test_the_summary_says_what_is_paid_while_transition_factors_last(plan):
    flat = pd.DataFrame({"territory": plan.territory, "relativity": 1.0})
    flat.iloc[::2, 0] += 100
    flat.iloc[::2, 1] = 0.7
    revised = gt.revise(plan, flat, max_increase=0.02, max_decrease=0.02)
    paid = flat["relativity"] * (1 + revised.units["rate_change"])
    assert f"units now pay from {paid.min():.3f} to {paid.max():.3f}" in summary_of(revised)


def test_the_summary_states_the_result(plan):
    said, units = summary_of(plan), plan.units
    low, high = units["relativity"].agg(["min", "max"])
    assert f"The lowest is {low:.3f}, in territory 1, which is {1 - low:.0%} below" in said
    assert f"{high / low:.2f} times" in said
    assert all(plan.table["place"][number] in said for number in (1, 4))
    assert f"to {units['rate_change'].max():+.1%}" in said
    raw = claims_for(grid(6)).groupby("unit")["exposure"].sum()
    assert f"{raw['u0000'] / raw.sum():.1%} could not be used" in said
    assert "1 has no record" in said


def test_the_summary_owns_up_to_what_the_figures_lack(index):
    current = pd.Series(np.arange(36) // 12 + 1, index.units.index)
    assert "were not supplied" in summary_of(gt.revise(gt.Bands(3).group(index), current))
    assert "and not their cost" in summary_of(gt.Bands(3, on="frequency").group(index))
    assert "No class factors" in summary_of(gt.Bands(3).group(index))


def test_given_settings_join_the_plans_own(plan):
    given = {"study": {"contiguity": "rook"}, "links": [["a", "b"]], "unset": None}
    settings = dict(sections(plan, Options(settings=given))[-1].exhibits[0].table.to_numpy())
    assert settings["study.base_coverage"] == plan.index.study.base_coverage
    assert (settings["study.contiguity"], settings["grouping.k"]) == ("rook", "4")
    assert settings["links"] == "[a, b]"
    assert "unset" not in settings


def test_shares_never_round_to_all_or_nothing():
    shares = [0, 0.0004, 0.004, 0.5, 0.996, 0.9996, 1, 1.17]
    words = ["0%", "under 0.1%", "0.4%", "50%", "99.6%", "over 99.9%", "100%", "117%"]
    assert [share_in_words(share) for share in shares] == words


def two_units():
    return grid(1, 2), claims_for(grid(1, 2), periods=1)[["unit", "exposure", "claims"]]


def points_with_equal_rates():
    units = grid(3)
    units.geometry = units.centroid
    return units, claims_for(units).assign(exposure=1000, claims=50, losses=5000)


def many_coverages_one_without_claims():
    experience = claims_for(grid(3), coverages=list("ABCDEFG"))
    experience.loc[experience["coverage"] == "A", ["claims", "losses"]] = 0
    return grid(3), experience


@pytest.mark.parametrize(
    "data", [two_units, points_with_equal_rates, many_coverages_one_without_claims]
)
def test_small_and_odd_studies_get_a_report_without_nan(data, tmp_path):
    gt.save(gt.Ladder().group(gt.Spatial().fit(gt.Study(*data()))), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    words = re.sub(r"srcdoc='[^']*'|src=\"[^\"]*\"", "", page)
    assert not re.search(r"\b(nan|inf|None|NaN)\b", words)


def test_the_report_neither_follows_nor_changes_matplotlibs_settings(index, tmp_path):
    plan = gt.Bands(2).group(index)
    plain = gt.report(plan, tmp_path / "plain.html").read_bytes()
    # Comparing the settings would itself choose a backend, if none has been chosen yet.
    matplotlib.get_backend()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = matplotlib.rcParams.copy(), pyplot.get_fignums()
        assert gt.report(plan, tmp_path / "styled.html").read_bytes() == plain
        assert (matplotlib.rcParams, pyplot.get_fignums()) == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.pdf", {}, "print it"),
        ("a.html", {"comparison": "best"}, "gt.compare"),
        ("a.html", {"settings": "k = 1"}, "dict"),
    ],
)
def test_wrong_requests_say_why(plan, tmp_path, name, options, message):
    with pytest.raises(gt.InputError, match=message):
        gt.report(plan, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_findings_are_tabled_by_kind_and_not_repeated_as_notes():
    units = grid(4)
    experience = claims_for(units, periods=1)
    experience.loc[:2, "unit"] = ["box1", "box2", "lost"]
    study = gt.Study(units, experience, crosswalk={"box1": "u0000", "box2": "u0001"})
    data = sections(gt.Massachusetts().fit(study))[0]
    assert data.exhibits[-1].table.to_numpy().tolist() == [
        ["No polygon, so left out unless a crosswalk assigned it", 3, "box1, box2, lost"],
        ["No experience, but still rated", 1, "u0002"],
    ]
    assert any("The crosswalk assigned 2 ids" in note for note in data.notes)
    assert not any("still rated" in note for note in data.notes)


def test_with_scripts_blocked_the_map_is_a_picture(path, browser):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(path.as_uri())
        assert page.locator("#map img").is_visible()
        assert not page.locator("iframe").is_visible()


def test_a_users_layer_and_basemap_reach_the_maps(index, tmp_path):
    plan, layer = gt.Bands(2).group(index), tmp_path / "flood zone.geojson"
    grid(2).to_crs(4326).to_file(layer)
    tiles = {"tiles": "https://tiles.invalid/{z}/{x}/{y}.png", "attribution": "Made up"}
    plain = gt.report(plan, tmp_path / "a.html").read_text(encoding="utf-8")
    page = gt.report(plan, tmp_path / "b.html", overlays=layer, **tiles).read_text(encoding="utf-8")
    assert "tiles.invalid" in page
    assert "flood zone" in page
    assert tmp_path.name not in page
    pictures = [re.search(r'<img src="(data:image/png[^"]*)', text)[1] for text in (plain, page)]
    assert pictures[0] != pictures[1]


def test_a_joint_fit_shows_its_class_relativities(tmp_path):
    units, rng = grid(4), np.random.default_rng(0)
    policies = pd.DataFrame({"unit": rng.choice(units.index, 4000), "exposure": 1.0})
    policies["fuel"] = rng.choice(["gas", "diesel"], len(policies))
    policies["claims"] = rng.poisson(np.where(policies["fuel"] == "gas", 0.2, 0.4))
    joint = gt.fit_jointly(policies, units, id="unit", classes="fuel", method=gt.Mixed("1"))
    page = gt.report(gt.Bands(2).group(joint.index), tmp_path / "a.html").read_text("utf-8")
    section = page.partition('<section id="classes">')[2].partition("</section>")[0]
    assert "<img" in section
    assert all(f">{value:.3f}<" in section for value in joint.classes["relativity"])


def test_a_reopened_plan_says_the_same(plan, tmp_path):
    gt.save(plan, tmp_path, who_pays="row")
    again = gt.report(gt.load(tmp_path), tmp_path / "again.html", who_pays="row")
    first, second = (
        re.sub(r"srcdoc='[^']*'|src=\"[^\"]*\"", "", path.read_text(encoding="utf-8"))
        for path in (tmp_path / "report.html", again)
    )
    assert first == second
