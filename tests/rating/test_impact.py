"""Rerating the policies in force."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from rating_builders import book

import geoterr as gt
from geoterr.cli import main
from geoterr.inputs.tables import delimited
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections.order import sections

PREMIUMS = {"BI": "bi", "comp": "Comp premium"}


@pytest.fixture(scope="module")
def old():
    return gt.Bands(3).group(book(years_ago=True))


@pytest.fixture(scope="module")
def plan(old):
    return gt.revise(gt.Bands(6).group(book()), old, max_increase=0.1, each_coverage=True)


@pytest.fixture(scope="module")
def policies():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"zip": rng.choice(book().units.index, 500)}, rng.permutation(500))
    theft = np.where(rng.random(500) < 0.4, np.nan, rng.integers(50, 400, 500))
    return rows.assign(bi=rng.integers(200, 900, 500).astype(float), **{"Comp premium": theft})


@pytest.fixture(scope="module")
def by_hand(plan, old, policies):
    ratio = (plan.manual[["BI", "COMP"]] / old.manual[["BI", "COMP"]]).loc[policies["zip"]]
    paid = policies[["bi", "Comp premium"]].fillna(0)
    rows = pd.DataFrame(
        {"current": paid.sum(axis=1), "proposed": (paid * ratio.values).sum(axis=1)}
    )
    return rows.assign(change=rows["proposed"] / rows["current"] - 1)


def test_frames_files_folders_and_dask_give_the_rows_worked_by_hand(
    plan, policies, by_hand, tmp_path, monkeypatch
):
    found = gt.impact(plan, policies, id="zip", premiums=PREMIUMS)
    pd.testing.assert_frame_equal(found[list(by_hand)], by_hand)
    assert found["change"].max() == pytest.approx(0.1)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 2000)
    policies.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "parts").mkdir()
    for number, part in enumerate((policies[:200], policies[200:])):
        part.to_parquet(tmp_path / "parts" / f"{number}.parquet", index=False)
    lazy = dd.from_pandas(policies.reset_index(drop=True), 3)
    for source in (tmp_path / "book.csv", tmp_path / "parts", lazy):
        assert np.allclose(gt.impact(plan, source, premiums=PREMIUMS)[list(by_hand)], by_hand)


def test_the_report_counts_policies_in_bands_of_five_percent(
    plan, policies, by_hand, tmp_path, monkeypatch
):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 2000)
    policies.to_csv(path := tmp_path / "book.csv", index=False)
    change = by_hand["change"].round(8)
    for given in (
        gt.impact(plan, policies, premiums=PREMIUMS),
        {"policies": path, "premiums": PREMIUMS},
    ):
        (section,) = (
            part for part in sections(plan, Options(impact=given)) if part.key == "impact"
        )
        bands, largest, territories, _ = (exhibit.table for exhibit in section.exhibits)
        bands = bands.set_index("Change")
        assert bands.index[-2:].tolist() == ["Up 5% to 10%", "All"]
        assert bands["Policies"]["Up 5% to 10%"] == (change > 0.05).sum()
        falls = change.between(-0.15, -0.1, "left")
        assert bands["Current premium"]["Down 10% to 15%"] == by_hand["current"][falls].sum()
        assert bands["Policies"]["All"] == territories["Policies"].iloc[-1] == 500
        assert largest["Change"].iloc[[0, -1]].tolist() == [change.max(), change.min()]
        assert (
            f"fall is {-change.min():.1%}, in {policies['zip'][change.idxmin()]}"
            in section.paragraphs[0]
        )


def test_the_command_prints_the_bands_writes_the_rows_and_fills_the_workbook(
    plan, policies, by_hand, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    gt.save(plan, "saved", outputs=["plan"])
    policies.rename(columns={"Comp premium": "comp"}).to_csv("book.csv", index=False)
    flags = "--premium BI=bi --premium COMP=comp --out new.csv"
    assert main(f"impact saved book.csv {flags}".split()) == 0
    assert (
        f"For 500 policies, premium goes from {by_hand['current'].sum():,.0f}"
        in capsys.readouterr().out
    )
    assert np.allclose(pd.read_csv("new.csv")[list(by_hand)], by_hand)
    flags = "--impact book.csv --impact-premium BI=bi --impact-premium COMP=comp --outputs workbook"
    assert main(f"report saved --out filed {flags}".split()) == 0
    sheet = pd.read_excel("filed/exhibits.xlsx", "Impact", header=2, engine="calamine")
    assert sheet.set_index("Change")["Proposed premium"]["All"] == pytest.approx(
        by_hand["proposed"].sum()
    )


def test_policies_that_cannot_be_measured_are_counted_and_never_given_a_figure(old):
    plan = gt.revise(gt.Bands(6).group(book()), old.manual.drop("u0000"))
    rows = pd.DataFrame({"zip": ["u0000", "nowhere", "u0001", "u0002"], "bi": [5, 5, 0, 5]})
    with pytest.raises(gt.InputError, match="no row for 1 policy"):
        gt.impact(plan, rows, premiums={"BI": "bi"})
    with pytest.warns(gt.DataWarning, match="plan in force lacks.*1 policy"):
        found = gt.impact(plan, rows, premiums={"BI": "bi"}, unknown="blank")
    assert found["change"].notna().tolist() == [False, False, False, True]
    assert "current factor: 3 policies" in " ".join(
        sections(plan, Options(impact=found))[0].paragraphs
    )


def test_one_total_premium_changes_as_its_unit_does(plan, policies):
    with pytest.warns(gt.DataWarning, match="taken as a total"):
        found = gt.impact(plan, policies, premiums="bi")
    assert np.allclose(found["change"], plan.units["rate_change"][policies["zip"]])


def test_subtotals_that_carry_a_unit_are_pointed_out(plan):
    rows = pd.DataFrame({"policy": ["A", "B", "Subtotal"], "zip": "u0001", "bi": [2, 3, 5]})
    with pytest.warns(gt.DataWarning, match=r"'Subtotal'.* counted as policies \(row 2\)"):
        gt.impact(plan, rows, premiums={"BI": "bi"})


def test_bad_requests(plan, old, policies):
    for premiums, message in [
        ({"PD": "bi"}, "no coverage 'PD'"),
        ({"BI": "bi", "COMP": "bi"}, "twice"),
        ({"BI": "liability"}, "no column 'liability'"),
        ({"BI": "zip"}, "zip"),
    ]:
        with pytest.raises(gt.InputError, match=message):
            gt.impact(plan, policies, premiums=premiums)
    with pytest.raises(gt.InputError, match="Revise it first"):
        gt.impact(old, policies, premiums=PREMIUMS)
    other = gt.impact(gt.revise(plan, old), policies, premiums=PREMIUMS)
    with pytest.raises(gt.InputError, match="another plan's"):
        sections(plan, Options(impact=other))
