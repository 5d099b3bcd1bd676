"""Saving a plan and opening it again."""

import shutil
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from rating_builders import book
from saved_samples import Halves, revised_plan

import geoterr as gt
from geoterr.outputs.saving.stored import write_plan


@pytest.fixture(scope="module")
def plan():
    return revised_plan()


@pytest.fixture(scope="module")
def folder(plan, tmp_path_factory):
    return gt.save(plan, tmp_path_factory.mktemp("run"), title="A & B")[0].parent


def reopened(plan, folder):
    write_plan(plan, folder)
    return gt.load(folder)


def assert_same(one, other):
    for name in ("units", "table", "manual", "factors", "checks", "subsidies"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert (one.describe(), one.notes, repr(one)) == (other.describe(), other.notes, repr(other))


def test_the_same_plan_comes_back_with_no_fit_and_no_search_for_neighbors(
    plan, folder, monkeypatch
):
    for name in ("Massachusetts.fit", "Contiguous.group"):
        monkeypatch.delattr(getattr(gt, name.split(".")[0]), name.split(".")[1])
    monkeypatch.delattr("geoterr.geography.contiguity.find_contiguity")
    monkeypatch.delattr("geoterr.territories.enclaves._find_borders")
    loaded = gt.load(folder)
    assert_same(loaded, plan)
    assert (loaded.grouping, loaded.index.method) == (plan.grouping, plan.index.method)
    pd.testing.assert_frame_equal(loaded.revision.units, plan.revision.units)
    for name, part in vars(plan.index.study).items():
        if isinstance(part, pd.DataFrame | pd.Series):
            assert part.equals(vars(loaded.index.study)[name]), name
    for name in ("coverages", "parameters", "events"):
        pd.testing.assert_frame_equal(getattr(loaded.index, name), getattr(plan.index, name))
    for step in (
        lambda p: gt.edit(p, move={"u0009": 2}),
        lambda p: gt.limit(p, decimals=2),
        lambda p: gt.revise(p, plan.manual, max_decrease=0.3),
    ):
        assert_same(step(loaded), step(plan))


def test_the_rates_files_hold_the_manual_and_read_back_as_the_plan_in_force(plan, folder):
    factors = pd.read_csv(folder / "factors.csv", index_col="territory")
    assert factors[["BI", "COMP"]].equals(plan.factors)
    assert factors["name"][1] == "'=West <b>"
    assert (plan.transition != 1).any()
    sources = ["manual.csv", "units.csv", "plan.gpkg", "exhibits.xlsx", ""]
    for source in [*(folder / name for name in sources), gt.read_plan(folder / "manual.csv")]:
        read = gt.revise(plan, source).revision.current_factors
        assert np.allclose(read, plan.unit_factors, rtol=1e-12, atol=0)
    assert gt.Assigned(folder).group(plan.index).names == plan.names


def test_the_manual_page_has_every_factor_and_keeps_text_as_text(plan, folder):
    page = (folder / "manual.html").read_text(encoding="utf-8")
    assert all(f"<td>{value:.3f}</td>" in page for value in plan.factors.values.ravel())
    for unit, number in plan.territory.items():
        assert (
            f'{unit}{"*" * bool(plan.transition[unit] != 1)}</th><td class="number">{number}<'
            in page
        )
    assert "=West &lt;b&gt;" in page
    assert "A &amp; B" in page


def test_columns_of_any_kind_come_back(tmp_path):
    units = grid(2).assign(
        when=pd.to_datetime(["2020-01-01", None, "2021-06-01", "2022-01-01"]),
        kind=pd.Categorical(list("abab")),
        mixed=[1, "two", None, [3.0]],
        money=[Fraction(3, 2)] * 4,
        whole=pd.array([1, None, 3, 4], dtype="Int64"),
    )
    index = gt.Spatial().fit(gt.Study(units, claims_for(units), crosswalk={"box": "u0001"}))
    plan = gt.Assigned({"u0000": "A", "u0001": "A", "u0002": "B", "u0003": "B"}).group(index)
    plan.units["remark"] = list("wxyz")
    with pytest.warns(gt.DataWarning, match="money as text"):
        loaded = reopened(plan, tmp_path)
    pd.testing.assert_frame_equal(*(p.units.drop(columns="money") for p in (loaded, plan)))
    assert loaded.rate("BOX").equals(plan.rate("box"))
    assert loaded.index.method.fit(loaded.index.study).units["index"].equals(index.units["index"])


class Mine:
    name = "Mine"

    def __init__(self):
        self.strength, self.rule, self.data = 3, len, pd.DataFrame({"secret": [1]})

    def describe(self):
        return "By my own method."


def test_a_users_own_method_and_grouping_come_back_described(tmp_path):
    plan = Halves(min_exposure=100).group(replace(book(), method=Mine()))
    loaded = reopened(plan, tmp_path)
    assert_same(loaded, plan)
    assert loaded.index.method.settings == {"strength": 3, "rule": "len", "data": "DataFrame"}
    assert gt.limit(loaded, max_step=0.1).checks["holds"].all()
    with pytest.raises(gt.InputError, match="only a description of Mine"):
        loaded.index.method.fit(loaded.index.study)


def test_edited_tables_and_older_folders_are_pointed_elsewhere(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "units.csv").write_text("unit,territory\n")
    with pytest.warns(gt.DataWarning, match="units.csv since.*gt.edit"):
        gt.load(copy / "plan.json")
    with pytest.raises(gt.InputError, match="no plan.json.*read_plan, revise and Assigned"):
        gt.load(tmp_path)
