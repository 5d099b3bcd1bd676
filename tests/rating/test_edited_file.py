"""Edits read from files and tables, held to the same edits made by name."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from rating_builders import book

import geoterr as gt


@pytest.fixture(scope="module")
def plan():
    """Four strips of two columns, under every kind of rule."""
    drawn = gt.Assigned(1 + book().units["column"] // 2, min_units=10).group(book())
    chosen = gt.edit(drawn, names={1: "West", 2: "=Mid"}, factors={4: {"BI": 1.003}})
    flat = pd.DataFrame({"territory": drawn.territory, "relativity": 1.0})
    return gt.revise(gt.limit(chosen, max_step=0.08, decimals=2), flat, max_increase=0.03)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.manual, expected.manual, check_exact=True)
    assert found.checks.equals(expected.checks)
    assert found.names == expected.names


def said(plan):
    return " ".join(plan.notes)


def test_an_unchanged_source_of_any_kind_changes_nothing(plan, tmp_path):
    gt.save(plan, tmp_path, outputs=["plan", "tables", "geopackage"])
    files = [tmp_path / name for name in ("", "units.csv", "manual.csv", "plan.gpkg")]
    frames = [plan, plan.units, plan.territories.reset_index(), plan.territory]
    for source in [*files, *frames, plan.territory.replace({1: "west"}).to_dict()]:
        same = gt.edit(plan, move=source)
        assert_same(same, plan)
        assert not same.steps[-1].moves
        assert "moves no unit" in said(same)
        assert "were not used" not in said(same)


def test_a_changed_file_keeps_the_rules_lists_its_moves_and_is_no_longer_needed(plan, tmp_path):
    path = gt.export(plan, tmp_path / "units.csv")
    rows = pd.read_csv(path, index_col="unit")
    rows.loc[["u0001", "u0002"], "territory"] = [2, 7]
    rows.to_csv(path)
    with pytest.warns(gt.DataWarning, match="2 units.*u0001 from 1 to 2, u0002 from 2 to 7"):
        edited = gt.edit(plan, move=path)
    assert_same(edited, gt.edit(plan, move={"u0001": 2, "u0002": 7}))
    assert edited.factors["BI"][4] == 1.003
    assert edited.checks.query("not holds")["rule"].tolist() == ["min_units"]
    path.unlink()
    gt.save(edited, tmp_path / "results", outputs="plan")
    assert_same(gt.load(tmp_path / "results"), edited)


def test_either_layer_of_a_geopackage_counts_and_two_edits_must_be_told_apart(plan, tmp_path):
    path = gt.export(plan, tmp_path / "plan.gpkg")
    drawn, square = gpd.read_file(path, layer="territories"), plan.units.geometry["u0001"]
    west, middle = drawn.geometry[:2]
    drawn.loc[:1, "geometry"] = [shapely.difference(west, square), shapely.union(middle, square)]
    drawn.to_file(path, layer="territories")
    with pytest.warns(gt.DataWarning, match="disagree on 1 unit"):
        assert gt.edit(plan, move=path).steps[-1].moves == {"u0001": 2}
    units = gpd.read_file(path, layer="units")
    units.loc[units["unit"] == "u0007", "territory"] = 1
    units.to_file(path, layer="units")
    with pytest.raises(gt.InputError, match="both were edited"):
        gt.edit(plan, move=path)
    assert gt.edit(plan, move=path, layer="units").steps[-1].moves == {"u0007": 1}


def test_what_is_not_read_is_said(plan):
    rows = pd.DataFrame(
        {"zip": ["u0001", "u0009", "u9999"], "name": ["Ayr", "Bude", "Cork"], "territory": 3}
    )
    edited = gt.edit(plan, move=rows.assign(factor_BI=1.77))
    assert edited.steps[-1].arguments == {"move": {"u0001": 3, "u0009": 3}}
    for part in ("62 units", "stays where it is", "(u9999)", "(factor_BI) are not the plan's"):
        assert part in said(edited)
    with pytest.raises(gt.InputError, match="same area"):
        gt.edit(plan, move=rows[2:])
    with pytest.raises(gt.InputError, match="layer would say how to read a file"):
        gt.edit(plan, move={"u0001": 3}, layer="units")


def test_new_names_are_taken_and_those_left_on_moved_rows_are_not(plan):
    rows = plan.units[["territory", "territory_name"]].copy()
    rows.loc[plan.territory == 1, "territory"] = 3
    assert gt.edit(plan, move=rows).names == {2: "=Mid"}
    rows = plan.territory.to_frame()
    rows["name"] = plan.territory.map({2: "West", 4: "East"})
    assert gt.edit(plan, move=rows).names == {2: "West", 4: "East"}


def test_text_renames_the_territory_that_it_replaces_or_else_starts_one(plan):
    labels = plan.territory.map({1: "West", 2: "2", 3: "Route 1", 4: "Coast"})
    renamed = gt.edit(plan, move=labels)
    assert renamed.names == plan.names | {3: "Route 1", 4: "Coast"}
    assert renamed.unit_factors.equals(plan.unit_factors)
    started = gt.edit(plan, move=pd.DataFrame({"zip": ["u0000"], "territory": ["Route 2"]}))
    assert started.steps[-1].arguments == {"move": {"u0000": 5}, "names": {5: "Route 2"}}


def test_a_typed_factor_is_noticed_though_another_territory_has_it(plan):
    rows = pd.DataFrame(plan.units[["territory", "factor_BI"]])
    rows.loc[rows["territory"] == 1, "factor_BI"] = plan.factors["BI"][4]
    assert "(factor_BI) are not the plan's" in said(gt.edit(plan, move=rows))
