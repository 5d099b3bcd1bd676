"""The manual's rule for all other ids."""

import numpy as np
import pandas as pd
import pytest
from builders import grid
from plan_builders import index_of

import geoterr as gt

pytestmark = pytest.mark.filterwarnings("ignore::geoterr.DataWarning")


def plan_of(territories, unplaced=()):
    ids = list(territories)
    units = grid(1, len(ids)).set_axis(pd.Index(ids, name="unit"))
    rows = pd.DataFrame({"unit": [*ids, *unplaced], "exposure": 100.0, "claims": 5})
    index = index_of(np.array([*territories.values()], float), units=units, experience=rows)
    return gt.Assigned(territories).group(index)


def test_a_code_takes_the_commonest_territory_of_the_longest_prefix():
    plan = plan_of({"01010": 1, "01014": 2, "01015": 2, "01021": 3, "01022": 1})
    given = ["01010", 1018, "01029-1234", 1099.0]
    rated = plan.rate(given, unknown="default")
    assert rated.index.tolist() == ["01010", "01018", "01029", "01099"]
    assert rated["rated_as"].tolist() == ["01010", "01014", "01021", "01010"]
    assert rated["default"].tolist() == [False, True, True, True]
    assert (rated[list(plan.manual)] == plan.manual.loc[rated["rated_as"]].to_numpy()).all(
        axis=None
    )
    table = plan.rate(pd.DataFrame({"zip": given}, index=[5] * 4), id="zip", unknown="default")
    assert table.set_index("unit").equals(rated)
    assert plan.rate([], unknown="default").empty
    with pytest.raises(gt.InputError, match="unknown='default'"):
        plan.rate(given)


@pytest.mark.parametrize(
    ("listed", "inside", "outside"),
    [
        (["96001", "96150"], ["96099", "96162"], ["96701", "95999", "9600", "960AB", "", None]),
        (["94001", "94101", "94301", "94401"], ["94250"], ["94501"]),
        (["20001", "20201", "20301"], ["20099"], ["20101"]),
        (["06390", *map(str, range(10001, 10011))], ["06391", "10099"], ["06320"]),
        (["1000", "9000"], ["1049", 9075], ["59000", "1149", "1012 AB", "10490"]),
        (["1001", "2108"], ["01099", "2199"], ["02801", "21080"]),
        (["WC1", "W10", "M5V"], ["wc2", "W14", "m4b"], ["WA1", "K1A", "WC"]),
    ],
)
def test_a_code_from_another_area_is_refused(listed, inside, outside):
    plan = plan_of({text: 1 + at for at, text in enumerate(listed)}, unplaced=outside[:1])
    assert plan.rate(inside, unknown="default")["default"].all()
    for text in outside:
        with pytest.raises(gt.InputError, match="no row for 1 policy .* only codes that begin"):
            plan.rate([*inside, text], unknown="default")


def test_a_name_is_rated_at_the_average_only_if_the_experience_has_it():
    plan = plan_of({"Ash": 1, "Elm": 3, "Oak": 6}, unplaced=["Oak Hill"])
    rated = plan.rate(["oak  hill"], unknown="default")
    assert rated["rated_as"].to_dict() == {"Oak Hill": "Elm"}
    with pytest.raises(gt.InputError, match="only the names in the study's experience"):
        plan.rate(["Oakland"], unknown="default")


def test_a_policy_rated_by_the_rule_is_marked_and_keeps_to_the_cap():
    new = plan_of({"01001": 1, "01011": 4, "01021": 4})
    old = gt.Assigned({"01001": 1, "01011": 1, "01021": 2}).group(new.index)
    plan = gt.revise(new, old, max_increase=0.1)
    book = pd.DataFrame({"zip": ["01011", "01012"], "premium": 100.0})
    with pytest.warns(gt.DataWarning, match="rule for other ids: 1 policy"):
        rows = gt.impact(plan, book, premiums="premium", unknown="default")
    assert rows["default"].tolist() == [False, True]
    assert rows["change"].tolist() == pytest.approx([0.1, 0.1])
