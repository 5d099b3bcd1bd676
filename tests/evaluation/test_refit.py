from dataclasses import dataclass, replace

import numpy as np
import pytest
from builders import claims_for, grid
from plan_builders import hills

import geoterr as gt
from geoterr.core.notes import Kind, Note
from geoterr.evaluation.holdout import splits
from geoterr.evaluation.scores import frequency_deviance, predictions

pytestmark = pytest.mark.filterwarnings("error:.*own borders")


@pytest.fixture(scope="module")
def index():
    units = grid(6)
    rows = claims_for(units, hills(6, 0)[0], periods=2, cars=3000)
    return gt.Mixed().fit(gt.Study(units, rows))


def on_its_own_borders(plan):
    return sum(
        frequency_deviance(
            predictions(
                split, gt.Plan(plan.index.method.fit(split.train), Label(), plan.territory)
            ),
            plan.index.study,
        )
        for split in splits(plan.index.study)
    )


class Label:
    """All that release 0.1.0 asked of a grouping."""

    name = "Mine"

    def describe(self):
        return "My own territories."


class MyBands(Label):
    def group(self, index):
        return gt.Plan(index, self, gt.Bands(8).group(index).territory)


def test_a_users_own_grouping_is_regrouped(index):
    mine, ours = MyBands().group(index), gt.Bands(8).group(index)
    deviance = gt.compare_plans([mine, ours])["deviance"]
    assert deviance["Mine 8"] == deviance["Bands 8"] > on_its_own_borders(ours)
    assert gt.risk.efficiency(mine, bk=2).held_out == gt.risk.efficiency(ours, bk=2).held_out
    assert mine.describe() == "My own territories."


def test_a_shuffled_plan_is_scored_on_its_own_borders(index):
    plan = gt.Bands(4).group(index)
    shuffled = np.random.default_rng(0).permutation(plan.territory)
    plans = {
        "replaced": replace(plan, territory=shuffled),
        "built": gt.Plan(index, plan.grouping, shuffled),
        "labeled": gt.Plan(index, Label(), shuffled),
    }
    with pytest.warns(gt.DataWarning, match="own borders") as said:
        deviance = gt.compare_plans({"bands": plan, **plans})["deviance"]
    assert [str(warning.message).split("'")[1] for warning in said] == list(plans)
    assert deviance[list(plans)].tolist() == pytest.approx([on_its_own_borders(plans["built"])] * 3)
    assert deviance["built"] > deviance["bands"]


def test_a_grouping_that_fails_on_part_of_the_data_keeps_its_borders(index):
    class Fussy(MyBands):
        def group(self, index):
            if len(index.study.periods) < 2:
                raise gt.InputError("Two periods are needed.")
            return super().group(index)

    plan = Fussy().group(index)
    with pytest.warns(gt.DataWarning, match="own borders.*Two periods"):
        deviance = gt.compare_plans([plan])["deviance"].item()
    assert deviance == pytest.approx(on_its_own_borders(plan))


@pytest.mark.parametrize(
    ("note", "told"),
    [(Note("No luck.", Kind.NOT_CONVERGED), True), (Note("Others did not converge."), False)],
)
def test_a_fit_that_did_not_converge_is_known_by_the_kind_of_its_note(index, note, told):
    @dataclass(frozen=True)
    class Noted(gt.Mixed):
        def fit(self, study):
            return replace(super().fit(study), notes=(note,))

    notes = gt.compare(index.study, [Noted()]).notes
    assert any("did not converge without" in said for said in notes) == told
