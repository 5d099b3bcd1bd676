"""What the report says is measured from the plan."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections.order import sections


@pytest.fixture(scope="module")
def index():
    units = grid(6).assign(income=np.arange(36.0))
    rows = claims_for(units, np.linspace(0.5, 2, 36), coverages=("BI", "PD"), cars=5000)
    rows["class_factor"] = rows["unit"].map(0.8 + units["row"] / 10)
    rows.loc[0, "unit"] = "nowhere"
    return gt.Massachusetts().fit(gt.Study(units, rows))


@pytest.fixture(scope="module")
def plan(index):
    """Four rows of the grid become three territories, one of them in pieces, and are limited."""
    rows = index.units["row"].clip(1, 4)
    drawn = gt.Assigned(rows, contiguous=True).group(index)
    edited = gt.edit(drawn, merge=[[1, 3]], names={4: "North"})
    return gt.limit(gt.revise(edited, drawn, max_increase=0.5), max_step=0.3)


@pytest.fixture(scope="module")
def parts(plan):
    return by_key(plan, who_pays="income")


def by_key(plan, **options):
    return {part.key: part for part in sections(plan, Options(**options))}


def table(parts, sheet):
    [found] = [each for part in parts.values() for each in part.exhibits if each.sheet == sheet]
    return found.table


def words(part):
    return " ".join([*part.paragraphs, *part.points, *part.notes])


def test_the_plan_is_described_as_it_stands_after_every_step(plan, parts):
    assert "has 3 territories, which lie in 4 separate pieces" in words(parts["territories"])
    assert len(parts["settings"].points) == 4
    assert [4, "max_step", "0.3"] in table(parts, "Steps").to_numpy().tolist()
    assert "into 3 rating territories" in words(parts["summary"])
    assert "territory 4 (North)" in words(parts["summary"])
    assert (f"1 of {len(plan.checks)}", "rules not met") in parts["summary"].figures
    rules = table(parts, "Rules")
    assert rules.loc[rules["Holds"] == "No", ["Limit", "Found"]].to_numpy().tolist() == [[3, 4]]


def test_factors_are_indicated_selected_and_current(plan, index, parts):
    shown = table(parts, "Factor detail").set_index(["Territory", "Coverage"])
    pd.testing.assert_frame_equal(shown["Selected"].unstack(), plan.factors, check_names=False)
    assert (shown["Low"] < shown["Indicated"]).all()
    assert shown["Selected"][4, "BI"] < shown["Indicated"][4, "BI"]
    before = gt.Assigned(index.units["row"].clip(1, 4)).group(index).factors
    assert plan.revision.units["current_territory"][plan.territory == 4].nunique() == 1
    np.testing.assert_allclose(shown["Current"][4], before.loc[4])


def test_a_base_territory_has_factors_of_one(plan):
    shown = table(by_key(plan, base_territory="North"), "Factor detail").set_index("Territory")
    np.testing.assert_allclose(shown.loc[4, ["Indicated", "Selected", "Current"]], 1)
    np.testing.assert_allclose(shown["Selected"][2], plan.factors.loc[2] / plan.factors.loc[4])


def test_the_territory_that_a_limit_spares_has_more_losses_than_it_pays_for(parts):
    assert "spared the largest sum is territory 4 (North)" in words(parts["rules"])
    assert table(parts, "Subsidies")["Subsidy"].sum() == pytest.approx(0, abs=1)
    assert table(parts, "Actual").set_index("Territory")["Low"][4] > 1
    assert list(table(parts, "Actual by year"))[-3:] == ["2021", "2022", "2023"]
    assert len(table(parts, "Actual in detail")) == 3 * 2 * 3


def test_who_pays_states_the_gap(parts):
    groups = table(parts, "Who pays 1")
    gap = groups["Mean factor"].iloc[-1] / groups["Mean factor"].iloc[0] - 1
    assert f"the highest group is {gap:.0%} above" in words(parts["who-pays"])
    assert "pays less than that group" in words(parts["who-pays"])
    assert groups["Rate change"].iloc[-1] < 0 < groups["Rate change"].iloc[0]


def test_class_mix_lowers_the_territory_with_the_worst_classes(parts):
    moved = table(parts, "Class mix").set_index("Territory")["Moved by"]
    assert moved[4] < 0 < moved[1]


def test_a_held_out_figure_leads_only_when_asked_for(index):
    plan = gt.Bands(3).group(index)
    assert not any("held-out" in label for _, label in by_key(plan)["summary"].figures)
    parts = by_key(plan, stability=True)
    assert "held-out cost" in parts["summary"].figures[0][1]
    assert "better than a flat rate" in words(parts["summary"])
    assert table(parts, "Stability")["Left out"].tolist() == ["2021", "2022", "2023", "Mean"]


def test_luck_on_held_out_years_makes_no_headline():
    units = grid(5)
    index = gt.Mixed("1").fit(gt.Study(units, claims_for(units, np.ones(25), cars=50)))
    assert by_key(gt.Bands(3).group(index), stability=True)["summary"].figures[0][0] == "Unproven"


def test_no_hint_or_folder_is_sent_out(index, tmp_path):
    assert any("--crosswalk" in note for note in index.study.notes)
    source = tmp_path / "secret folder" / "drawn.csv"
    source.parent.mkdir()
    index.units[["row"]].rename(columns={"row": "territory"}).add(1).to_csv(source)
    plan = gt.Assigned(source).group(index)
    plan = replace(plan, notes=[f"{source} was read. Give sheet= to choose."])
    settings = {"units": {"path": "secret/layer"}, "sha256": {str(source): "0a"}}
    parts = by_key(plan, settings=settings).values()
    tables = [each.table.to_csv() + each.caption for part in parts for each in part.exhibits]
    said = " ".join([*map(words, parts), *tables])
    assert "drawn.csv was read." in said
    assert not re.search(r"secret|--[a-z]|[a-z]=", said)


def test_a_long_table_is_folded_and_the_factors_are_still_printed(index):
    plan = gt.Assigned(pd.Series(np.arange(36) + 1, index.units.index)).group(index)
    selected, detail = by_key(plan)["factors"].exhibits
    assert (selected.is_printed, detail.is_printed, detail.is_folded) == (True, False, True)
    np.testing.assert_allclose(selected.table[["BI", "PD"]], plan.factors)


@pytest.fixture(scope="module")
def storm():
    units = grid(8).assign(name=[f"Town {number}" for number in range(64)])
    rows = claims_for(units, periods=4, cars=2000)
    struck = (rows["unit"] == "u0027") & (rows["period"] == "2022")
    rows.loc[struck, ["claims", "losses"]] *= 20
    return gt.Bands(3).group(gt.Spatial().fit(gt.Study(units, rows))), rows[struck].iloc[0]


def test_an_event_is_named_by_place_and_period_with_its_size(storm):
    plan, cell = storm
    parts = by_key(plan)
    event = table(parts, "Events").iloc[0]
    assert (event["Worst-hit unit"], event["Name"], event["Period"]) == ("u0027", "Town 27", "2022")
    assert event["Excess losses"] == pytest.approx(0.95 * cell["losses"], rel=0.05)
    assert "spread" in event["The excess was"]
    assert "exceptional event" in words(parts["summary"])


def test_the_worked_example_can_be_followed_by_hand(storm):
    rows = table(by_key(storm[0]), "Worked example")
    own = rows.get("Adjusted", rows["Own"])
    weights = rows["Weight"].to_numpy().T
    blend = own * weights[0] + rows["Adjoining units"] * weights[1]
    by_hand = blend * rows.get("Drift", 1) * rows.get("Event load", 1)
    np.testing.assert_allclose(by_hand, rows["Estimate"], rtol=0.02)
