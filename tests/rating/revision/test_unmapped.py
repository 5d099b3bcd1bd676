"""Ids with no polygon change from what they paid themselves."""

import numpy as np
import pandas as pd
import pytest
from builders import grid

import geoterr as gt
from geoterr.territories.plan import quietly

pytestmark = pytest.mark.filterwarnings("ignore::geoterr.DataWarning")

UNITS = ["01010", "01011", "01020", "01021"]
BOOK = pd.DataFrame({"zip": ["01010", "01015", "01022"], "bi": 100.0})


@pytest.fixture(scope="module")
def new():
    """01015 is crosswalked to 01010, and 01022 goes by the rule for other ids."""
    rows = pd.DataFrame({"unit": [*UNITS, "01022"], "claims": [50, 60, 200, 240, 5]})
    rows = pd.concat([rows.assign(coverage="BI"), rows.assign(coverage="PD")])
    units = grid(1, 4).set_axis(pd.Index(UNITS, name="unit"))
    with quietly():
        study = gt.Study(units, rows.assign(exposure=1000.0), crosswalk={"01015": "01010"})
        index = gt.Massachusetts().fit(study)
        return gt.Assigned(dict(zip(UNITS, [1, 1, 2, 2], strict=True))).group(index)


def in_force(*more):
    rows = [*((unit, "A", 1.0, 1.0, 1.0) for unit in UNITS), *more]
    return pd.DataFrame(
        rows, columns=["zip", "territory", "factor_BI", "factor_PD", "transition_factor"]
    )


def changes(plan, premiums):
    return gt.impact(plan, BOOK, premiums=premiums, unknown="default")["change"].tolist()


def test_own_rates_are_used_noted_and_kept_through_later_steps(new, tmp_path):
    old = in_force(("01015", "B", 0.5, 1.0, 0.8), ("01022", "C", 1.1, 1.1, 1.0))
    with pytest.warns(gt.DataWarning, match=r"cap for 1 id .*\(01015\).* \+125.0%"):
        plan = gt.revise(new, old, max_increase=0.1, max_decrease=0.1, each_coverage=True)
    assert changes(plan, {"BI": "bi"}) == pytest.approx([-0.1, 0.9 / 0.4 - 1, 0], abs=1e-6)
    assert changes(plan, "bi") == pytest.approx([-0.1, 0.9 / 0.6 - 1, 0], abs=1e-6)

    later = gt.redraw(gt.limit(gt.edit(plan, move={"01010": 2}), decimals=3), effort=0.1)
    gt.save(later, tmp_path, outputs=["plan", "manual"])
    later = gt.load(tmp_path)
    change = later.manual.loc["01015", "BI"] / 0.4 - 1
    assert changes(later, {"BI": "bi"})[1] == pytest.approx(change)
    (note,) = (note for note in later.notes if "passes a cap" in note)
    assert f"{change:+.1%}, for 01015" in note
    assert note in later.revision.notes
    assert "passes a cap for 01015" in (tmp_path / "manual.html").read_text(encoding="utf-8")


def test_a_faulty_row_leaves_only_its_own_id_unknown(new):
    plan = gt.revise(new, in_force(("01015", "B", "x", 1, 1), ("01022", "C", 2.0, 2.0, 1)))
    pd.testing.assert_frame_equal(plan.unit_factors, gt.revise(new, in_force()).unit_factors)
    bi = plan.unit_factors["BI"]
    with pytest.warns(gt.DataWarning, match="no known rate .*: 1 policy"):
        found = changes(plan, {"BI": "bi"})
    assert found == pytest.approx([bi["01010"] - 1, bi["01010"] - 1, bi["01020"] / 2 - 1])


def test_a_plan_or_its_folder_rates_other_ids_by_its_own_rule(new, tmp_path):
    rows = new.index.study.experience
    study = gt.Study(new.index.study.units.drop("01020"), rows, crosswalk={"01015": "01021"})
    old = gt.Assigned({"01010": 1, "01011": 1, "01021": 2}).group(gt.Massachusetts().fit(study))
    gt.save(old, tmp_path, outputs=["tables"])
    for source in (old, tmp_path):
        plan = gt.revise(new, source)
        paid = old.unit_factors.loc[["01010", "01021", "01021"], "BI"].to_numpy()
        due = plan.unit_factors.loc[["01010", "01010", "01020"], "BI"].to_numpy()
        assert np.allclose(changes(plan, {"BI": "bi"}), due / paid - 1)
