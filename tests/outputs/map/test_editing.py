"""Editing in Chromium, held to what Python makes of the file that is downloaded."""

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from map_reading import AWKWARD, colors_at, legend_of, pixels, rows_of, search

import geoterr as gt
from geoterr.outputs.drawing import palette

WIDE = {"width": 1500, "height": 800}
FLOOR = 2500


def unit(position):
    return f"{position:05d}"


@pytest.fixture(scope="module")
def plan():
    """Three bands of two rows. The coverages have unlike exposure, and one unit has none."""
    units = grid(6, size=6000.0).rename(lambda name: unit(int(name[1:])))
    experience = pd.concat(
        [claims_for(units, coverages=[name], seed=seed) for seed, name in enumerate(["BI", "PD"])]
    )
    experience["exposure"] *= np.random.default_rng(0).uniform(0.7, 1.3, len(experience))
    study = gt.Study(units, experience[experience["unit"] != unit(35)])
    index = gt.Massachusetts().fit(study)
    return gt.Assigned(1 + units["row"] // 2, min_exposure=FLOOR, contiguous=True).group(index)


def press(page, name):
    page.locator(".gt-editor").get_by_role("button", name=name, exact=True).click()


def assign(page, territory):
    page.get_by_label("Territory to edit").select_option(str(territory))
    press(page, "Assign")


def rename(page, name):
    page.get_by_label("Territory's name").fill(name)
    press(page, "Rename")


def figures_on(page):
    """Each territory's exposure and factors, unrounded."""
    rows = page.locator(".gt-draft tr:has(td)").evaluate_all(
        "(rows) => rows.map((row) => [...row.querySelectorAll('td')].map((cell) => +cell.title))"
    )
    return np.array(rows)


def figures_of(plan):
    return np.column_stack([plan.table["exposure"], plan.factors])


def faults_on(page):
    return page.locator(".gt-faults button").all_inner_texts()


def downloaded(page, folder, plan):
    with page.expect_download() as waiting:
        press(page, "Download")
    path = folder / waiting.value.suggested_filename
    waiting.value.save_as(path)
    return gt.edit(plan, move=path)


def editor_of(plan):
    return gt.explore(plan, edit=True, backdrop=False)


def test_maps_are_read_only_unless_asked(plan):
    assert '"editing":' in editor_of(plan).get_root().render()
    assert '"editing":' not in gt.explore(plan, backdrop=False).get_root().render()


def test_an_edited_plan_has_pythons_factors(show, plan, tmp_path):
    chart = editor_of(plan)
    page = show(chart, **WIDE)
    at = pixels(page, chart, plan.units.geometry)
    np.testing.assert_allclose(figures_on(page), figures_of(plan), rtol=1e-12)

    for position in (12, 13, 14, 14):
        page.mouse.click(*at[unit(position)])
    assign(page, 1)
    page.mouse.click(*at[unit(35)])
    assign(page, "new")
    rename(page, "=1+1")
    press(page, "Lasso")
    (left, bottom), (right, top) = at[unit(16)], at[unit(29)]
    page.mouse.move(left - 30, bottom + 30)
    page.mouse.down()
    for corner in [(right + 30, bottom + 30), (right + 30, top - 30), (left - 30, top - 30)]:
        page.mouse.move(*corner)
    page.mouse.up()
    assert page.inner_text(".gt-selection").startswith("6 units selected")
    assign(page, "new")
    rename(page, AWKWARD)

    edited = downloaded(page, tmp_path, plan)
    moves = {12: 1, 13: 1, 35: 4} | dict.fromkeys([16, 17, 22, 23, 28, 29], 5)
    assert edited.territory.to_dict() == plan.territory.to_dict() | {
        unit(p): t for p, t in moves.items()
    }
    assert edited.names == {4: "=1+1", 5: AWKWARD}
    np.testing.assert_allclose(figures_on(page), figures_of(edited), rtol=1e-12)

    # The map, its legend and the card follow, on the colour scale that the page opened with.
    relativity = edited.table["relativity"]
    colors = palette.price_scale(plan.table["relativity"]).paint(relativity)
    assert [line[:3:2] for line in legend_of(page)] == list(
        zip(colors, relativity.map("{:.3f}".format), strict=True)
    )
    assert "in 5 territories" in page.inner_text(".gt-subtitle")
    assert {text[0] for text in page.locator(".gt-territory-label").all_inner_texts()} == set(
        "12345"
    )
    page.get_by_label("Labels").uncheck()
    page.get_by_label("No experience").uncheck()
    assert colors_at(page, at.values()) == [colors[t - 1] for t in edited.territory]
    page.select_option(".gt-layers", "factor_BI")
    assert [line[2] for line in legend_of(page)] == [f"{f:.3f}" for f in edited.factors["BI"]]
    page.select_option(".gt-layers", "relativity")
    scale = palette.index_scale(plan.units["index"])
    assert colors_at(page, at.values()) == scale.paint(edited.units["relativity"])
    press(page, "Inspect")
    page.mouse.click(*at[unit(22)])
    assert rows_of(page, ".gt-headlines div")["Relativity"] == [f"{relativity[5]:.3f}"]
    assert rows_of(page, ".gt-rate tr")["PD"] == [f"{edited.factors['PD'][5]:.3f}"]


def test_floors_and_contiguity_are_checked_at_once_and_edits_can_be_undone(show, plan, tmp_path):
    chart = editor_of(plan)
    page = show(chart, **WIDE)
    at = pixels(page, chart, plan.units.geometry)
    assert faults_on(page) == []
    assert page.inner_text(".gt-holding") == "These rules hold: contiguity, min_exposure."
    for position in (14, 20):
        page.mouse.click(*at[unit(position)])
    assign(page, "new")
    edited = downloaded(page, tmp_path, plan)
    assert not edited.checks["holds"].any()
    assert faults_on(page) == [
        "Territory 2 is in 2 pieces.",
        f"Territory 4 has {edited.table['exposure'][4]:,.0f}, under min_exposure of 2,500.",
    ]
    press(page, "Undo")
    assert faults_on(page) == []
    np.testing.assert_allclose(figures_on(page), figures_of(plan), rtol=1e-12)
    page.keyboard.press("Control+y")
    np.testing.assert_allclose(figures_on(page), figures_of(edited), rtol=1e-12)

    # A corner does not connect a territory.
    for position in (6, 13):
        page.mouse.click(*at[unit(position)])
    assign(page, "new")
    assert "Territory 5 is in 2 pieces." in faults_on(page)


def test_a_merge_keeps_the_other_numbers_and_two_territories_cannot_share_a_name(
    show, plan, tmp_path
):
    plan = gt.edit(plan, names={3: "North"})
    page = show(editor_of(plan), **WIDE)
    press(page, "2")
    assign(page, 1)
    rename(page, "north")
    edited = downloaded(page, tmp_path, plan)
    assert edited.territory.equals(gt.edit(plan, merge=[[1, 2]]).territory)
    assert edited.names == {3: "North"}


def test_pins_and_regions_are_checked_and_a_search_selects(show, plan):
    grouping = gt.Contiguous(7, within="row", pinned=[unit(0)])
    regional = grouping.group(plan.index)
    page = show(editor_of(regional), **WIDE)
    for position in (0, 6):
        search(page, unit(position))
    assign(page, target := regional.territory[unit(1)])
    assert faults_on(page) == [
        f"Territory {target} is in more than one row.",
        f"Territory {target} changes a pinned territory.",
    ]


def test_the_page_has_indicated_factors_and_names_all_that_it_leaves_out(show, plan):
    chosen = gt.limit(gt.edit(plan, factors={1: {"BI": 0.9}}), max_step=0.3)
    current = pd.DataFrame({"territory": 1 + plan.units["column"] // 3})
    current["relativity"] = current["territory"].map({1: 0.9, 2: 1.1})
    page = show(editor_of(gt.revise(chosen, current, max_increase=0.05)), **WIDE)
    np.testing.assert_allclose(figures_on(page), figures_of(plan), rtol=1e-12)
    assert [line[2] for line in legend_of(page)] == [f"{r:.3f}" for r in plan.table["relativity"]]
    assert page.locator(".gt-holding").count() == 0
    for part in (
        "as selected",
        "max_step: No factor is more than 30%",
        "rises by more than 5%",
        "Transition factors",
    ):
        assert part in page.inner_text(".gt-unchecked")


def test_a_stroke_or_a_list_is_one_edit_and_the_download_opens_again(show, plan, tmp_path):
    chart = editor_of(plan)
    page = show(chart, **WIDE)
    at = pixels(page, chart, plan.units.geometry)
    press(page, "Brush")
    page.mouse.move(*at[unit(12)])
    page.mouse.down()
    page.mouse.move(*at[unit(15)])
    page.mouse.up()
    rename(page, '=A, "b"')
    press(page, "List")
    page.get_by_label("Ids to select").fill("['00030', 31]\n32 77\nNew Bedford")
    press(page, "Select")
    assert page.inner_text(".gt-refused").endswith("not selected: 77, New Bedford.")
    assign(page, 1)
    edited = downloaded(page, tmp_path, plan)
    moves = dict.fromkeys([12, 13, 14, 15], 4) | dict.fromkeys([30, 31, 32], 1)
    assert edited.steps[-1].moves == {unit(position): to for position, to in moves.items()}
    for _ in range(3):
        press(page, "Undo")
    np.testing.assert_allclose(figures_on(page), figures_of(plan), rtol=1e-12)

    path, other = tmp_path / "edited-territories.csv", tmp_path / "other.csv"
    rows = pd.read_csv(path)
    for faulty, fault in [
        (rows[1:], "leaves out 00000"),
        (rows.replace({"unit": {5: 99}}), "row 7 has the id “99”"),
        (rows.assign(territory="x"), "not a whole number"),
    ]:
        faulty.to_csv(other, index=False, sep=";")
        page.set_input_files(".gt-editor [type=file]", other)
        page.locator(".gt-refused", has_text=fault).wait_for()
    np.testing.assert_allclose(figures_on(page), figures_of(plan), rtol=1e-12)
    page.set_input_files(".gt-editor [type=file]", path)
    page.locator(".gt-message", has_text="moves 7 units").wait_for()
    np.testing.assert_allclose(figures_on(page), figures_of(edited), rtol=1e-12)
    assert downloaded(page, tmp_path, plan).names == {4: '=A, "b"'}


def test_the_table_fits_five_coverages_and_a_long_name(show):
    units = grid(4, size=6000.0)
    rows = claims_for(units, coverages=["BI", "PD", "PIP", "COLL", "COMP"], cars=400_000)
    plan = gt.Bands(2).group(gt.Massachusetts().fit(gt.Study(units, rows)))
    named = gt.edit(plan, names={1: "The valley and all of the northern shore"})
    page = show(editor_of(named), width=900)
    assert page.locator(".gt-wide").evaluate("(box) => box.scrollWidth - box.clientWidth") == 0
    assert "northern shore" in page.inner_text(".gt-draft")
