import numpy as np
import pandas as pd
import pytest
from rating_builders import book

import geoterr as gt
from geoterr.rating.revision.in_force import plan_in_force


@pytest.fixture(scope="module")
def plan():
    return gt.edit(gt.Bands(3).group(book()), names={1: "-Low", 3: "High"})


@pytest.mark.parametrize("name", ["units.csv", "units.shp", "plan.gpkg", "units.xlsx"])
def test_our_own_exports_come_back_with_their_names(plan, tmp_path, name):
    with pytest.warns(gt.DataWarning, match="recomputed"):
        again = gt.Assigned(gt.export(plan, tmp_path / name)).group(plan.index)
    assert again.manual.equals(plan.manual)


def test_an_export_edited_in_a_spreadsheet_gets_fresh_factors(plan, tmp_path):
    sheet = pd.read_csv(gt.export(plan, tmp_path / "units.csv"))
    rows = sheet.index[sheet["territory"] == 3][:2]
    sheet.loc[rows, "territory"] = [2, 7]
    sheet.sample(frac=1, random_state=0).to_excel(tmp_path / "edited.xlsx", index=False)
    assigned = gt.Assigned(tmp_path / "edited.xlsx").group(plan.index)
    expected = gt.edit(plan, move=dict(zip(sheet["unit"][rows], [2, 7], strict=True)))
    assert assigned.manual.equals(expected.manual)


@pytest.mark.parametrize(
    ("labels", "numbers", "names"),
    [
        (["West", "East"], [2, 1], {1: "East", 2: "West"}),
        (["T07", "T3"], [7, 3], {3: "T3", 7: "T07"}),
        (["12", "Metro"], [12, 13], {13: "Metro"}),
        ([4.0, 9.0], [4, 9], {}),
    ],
)
def test_labels_become_numbers_and_names(plan, labels, numbers, names):
    given = pd.Series(labels * 32, plan.territory.index)
    assigned = gt.Assigned(given).group(plan.index)
    assert (assigned.territory.tolist(), assigned.names) == (numbers * 32, names)


def test_a_column_of_place_names_does_not_name_the_territories(plan):
    rows = plan.territory.reset_index()
    assert gt.Assigned(rows.assign(name="Town " + rows["unit"])).group(plan.index).names == {}
    named = rows.assign(name=rows["territory"].map({2: "Mid"}))
    assert gt.Assigned(named).group(plan.index).names == {2: "Mid"}


def test_a_unit_left_out_is_refused_unless_it_may_join_the_nearest(plan):
    given = (plan.units["row"] // 4 + 1).drop("u0000")
    with pytest.raises(gt.InputError, match=r"no territory to 1 unit \(u0000\)"):
        gt.Assigned(given).group(plan.index)
    assigned = gt.Assigned(given, unassigned="nearest", min_units=40, contiguous=True).group(book())
    assert assigned.territory["u0000"] == 1
    assert assigned.checks["holds"].tolist() == [False, True]


def test_a_plan_in_force_keeps_its_own_factors_when_asked_and_through_a_refit(plan):
    filed = plan.manual.assign(BI=plan.territory * 0.5, COMP=2 / plan.territory)
    other = book(years_ago=True)
    for kept in (gt.Assigned(filed, keep_factors=True).group(book()), plan_in_force(filed, plan)):
        for result in (kept, kept.repeat(other)):
            assert np.allclose(result.manual[["BI", "COMP"]], filed[["BI", "COMP"]], rtol=1e-12)
    derived = plan_in_force(plan.territory, plan).repeat(other)
    assert derived.factors.equals(gt.Assigned(plan).group(other).factors)
    with pytest.raises(gt.InputError, match="but none for COMP"):
        gt.revise(plan, filed.drop(columns="COMP"))


def test_a_move_under_given_factors_says_what_it_does_to_the_premium(plan):
    kept = gt.Assigned(plan.manual, keep_factors=True).group(book())
    with pytest.warns(gt.DataWarning, match=r"moves change total premium by \+"):
        moved = gt.edit(kept, move=dict.fromkeys(plan.territory.index[plan.territory == 2], 3))
    assert np.allclose(moved.factors, kept.factors.drop(2))
