"""What a plan loses of its index, and who is charged far from it, worked out from the rows."""

import re

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from plan_builders import index_of
from rating_builders import book

import geoterr as gt
from geoterr.outputs.report.sections.order import sections

pytestmark = pytest.mark.filterwarnings("ignore::geoterr.DataWarning")


def cells(plan):
    """By unit and coverage: exposure, premium at a factor of 1, index and the manual's factor."""
    rows, found = plan.index.study.experience, {}
    for coverage, part in rows.groupby("coverage"):
        latest = part[part["period"] == part["period"].max()].set_index("unit")
        latest = latest.reindex(plan.units.index)
        rate = plan.index.study.base_rates[coverage]
        own = plan.index.coverages.query("coverage == @coverage").set_index("unit")["index"]
        table = pd.DataFrame({"index": own, "charged": plan.manual[coverage]})
        table["exposure"] = latest["exposure"].fillna(0)
        table["premium"] = (latest["exposure"] * latest["class_factor"] * rate).fillna(0)
        for name in ("index", "charged"):
            table[name] /= np.average(table[name], weights=table["premium"])
        found[coverage] = table
    return pd.concat(found, names=["coverage", "unit"])


def by_hand(plan):
    """The share lost in all, and by coverage."""
    table = cells(plan)
    error = (table["premium"] * (table["charged"] - table["index"]) ** 2).groupby("coverage").sum()
    flat = (table["premium"] * (1 - table["index"]) ** 2).groupby("coverage").sum()
    return error.sum() / flat.sum(), error / flat


def bands():
    return gt.Bands(4).group(book(small=True))


def limited():
    return gt.limit(bands(), max_step=0.1)


def capped():
    before = gt.Bands(12).group(book(small=True))
    plan = gt.revise(bands(), before, max_increase=0.05, max_decrease=0.05)
    assert (plan.transition != 1).any()
    return plan


def selected():
    return gt.edit(bands(), factors={1: {"COMP": 3.0}})


def one_coverage():
    return gt.Bands(4, coverage="COMP").group(book(small=True))


def one_part():
    return gt.Bands(4, on="severity").group(book(small=True))


PLANS = [bands, limited, capped, selected, one_coverage, one_part]


def said(plan, key):
    [part] = [part for part in sections(plan) if part.key == key]
    return " ".join(part.paragraphs), {each.sheet: each.table for each in part.exhibits}


@pytest.mark.parametrize("make", PLANS)
def test_lost_is_the_squared_gap_over_a_flat_rates(make):
    plan = make()
    total, by_coverage = by_hand(plan)
    assert plan.lost == pytest.approx(total)
    assert plan.lost_by_coverage.to_dict() == pytest.approx(by_coverage.to_dict())


def test_a_price_for_each_unit_loses_nothing_and_a_flat_rate_everything():
    index = book(small=True)
    apart = gt.Assigned(pd.Series(np.arange(64) + 1, index.units.index)).group(index)
    assert [apart.lost, *apart.lost_by_coverage] == pytest.approx([0, 0, 0])
    flat = gt.Bands(1).group(index)
    assert [flat.lost, *flat.lost_by_coverage] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("scale", [1, 250])
def test_the_worked_number_holds_on_any_scale(scale):
    index = index_of([0.8, 1.2])
    rates = scale * pd.Series([0.9, 1.1], [1, 2])
    plan = gt.Plan(index, gt.Bands(2), pd.Series([1, 2], index.units.index), relativities=rates)
    assert plan.lost == pytest.approx(0.25)
    assert "25.0% of the index's variance: 0.0% to grouping and 25.0% to rules." in repr(plan)
    assert plan.far_from_index.empty


def test_a_flat_index_has_nothing_to_lose():
    units = grid(3)
    rows = claims_for(units).assign(exposure=1000.0, claims=60, losses=120_000.0)
    plan = gt.Assigned(units["row"]).group(gt.Mixed("1").fit(gt.Study(units, rows)))
    assert [plan.lost, *plan.lost_by_coverage] == [0, 0]
    assert gt.edit(plan, factors={1: 1.2}).lost == 0
    assert "no differences to lose" in said(plan, "summary")[0]


@pytest.mark.parametrize("make", [limited, capped, selected])
def test_every_display_splits_it_between_grouping_and_rules(make):
    plan = make()
    grouping, grouping_each = by_hand(gt.Assigned(plan.territory).group(plan.index))
    total, each = by_hand(plan)
    split = f"{grouping:.1%} to grouping and {total - grouping:.1%} to rules"
    if make is capped:
        split = f"{grouping:.1%} to grouping, less {grouping - total:.1%} that rules win back"
    words, tables = said(plan, "territories")
    for text in (repr(plan), plan._repr_html_(), said(plan, "summary")[0], words):
        assert split in text
        assert all(f"{share:.1%}" in text for share in (total, *each))
    shown = tables["Index lost"].set_index("Coverage")
    np.testing.assert_allclose(shown["Lost to grouping"], [*grouping_each, grouping])
    np.testing.assert_allclose(shown["Lost in total"], [*each, total])
    np.testing.assert_allclose(shown["Lost to rules"][:2], each - grouping_each, atol=1e-9)
    assert shown["Weight in All"][:2] @ each == pytest.approx(total)
    row = gt.compare_plans([plan], holdout=False).filter(like="lost").iloc[0]
    expected = {"lost": total, "lost_to_grouping": grouping, "lost_to_rules": total - grouping}
    assert row.to_dict() == pytest.approx(expected | each.add_prefix("lost_in_").to_dict())


def test_the_rules_section_does_not_call_a_narrower_spread_lost():
    plan = limited()
    shown = said(plan, "rules")[1]["Spread"]
    assert not any("lost" in heading.lower() for heading in shown)
    np.testing.assert_allclose(shown["Narrowed by"], plan.spread["lost"])


def test_rules_that_come_nearer_to_the_index_win_some_back():
    index = index_of([0.7, 0.9, 1.1, 1.3])
    today = gt.Bands(4).group(index)
    flat = gt.Bands(1).group(index)
    plan = gt.revise(flat, today, max_increase=0, max_decrease=0, small_exposure=1000)
    assert "loses 0.0% of the index's variance: 100.0% to grouping, less 100.0% that" in repr(plan)


def test_factors_worse_than_a_flat_rate_are_called_so():
    plan = selected()
    assert plan.lost_by_coverage["COMP"] > 1
    assert "further from the index than a flat rate" in said(plan, "summary")[0]


@pytest.mark.parametrize("make", PLANS)
def test_a_unit_is_far_from_its_index_if_it_is_in_any_coverage(make):
    plan = make()
    table = cells(plan)
    gaps = (table["charged"] / table["index"] - 1).unstack("coverage")
    far = plan.far_from_index
    assert list(far) == ["territory", "exposure", "difference", "coverage"]
    assert sorted(far.index) == list(gaps.index[(gaps.abs() > 0.25).any(axis=1)])
    assert far["difference"].abs().is_monotonic_decreasing
    for unit, row in far.iterrows():
        assert row["coverage"] == gaps.loc[unit].abs().idxmax()
        assert row["difference"] == pytest.approx(gaps.loc[unit, row["coverage"]])


@pytest.fixture(scope="module")
def opposed():
    """Two coverages that cancel in the combined index. One unit has bought no COMP."""
    units = grid(6)
    tilt = np.where(units["column"] < 3, 0.35, -0.35)
    rise = np.linspace(0.8, 1.2, 36)
    parts = (("BI", rise + tilt), ("COMP", rise - tilt))
    rows = pd.concat(claims_for(units, risk, coverages=[c], cars=90_000) for c, risk in parts)
    rows = rows.query("unit != 'u0000' or coverage == 'BI'").assign(class_factor=1.0)
    index = gt.Massachusetts("I(column < 3) + row").fit(gt.Study(units, rows))
    return gt.Assigned(units["row"]).group(index)


def test_gaps_that_cancel_between_coverages_are_reported(opposed):
    assert opposed.statistics["within_share"] < 0.5 < opposed.lost
    words, tables = said(opposed, "factors")
    table = cells(opposed)
    beyond = (table["charged"] / table["index"] - 1).abs() > 0.25
    for coverage in ("BI", "COMP"):
        share = np.average(beyond[coverage], weights=table["exposure"][coverage])
        assert f"{share:.0%} of the exposure in {coverage}" in words
    listed = tables["Far from index"].set_index(["Unit", "Coverage"])
    own = opposed.index.coverages.set_index(["unit", "coverage"])
    np.testing.assert_allclose(listed["Index"], own["index"][listed.index])
    assert not re.search("No unit is|Grouping keeps", words + said(opposed, "summary")[0])
    assert "variance of the combined index" in said(opposed, "homogeneity")[0]


def test_a_coverage_counts_where_the_unit_has_not_bought_it(opposed):
    row = opposed.far_from_index.loc["u0000"]
    assert opposed.book.exposure.loc["u0000", "COMP"] == 0
    assert row["coverage"] == "COMP"
    assert row["difference"] > 0.25


def test_ranges_are_said_to_overlap_only_where_they_do():
    def caption(plan):
        return (
            next(part for part in sections(plan) if part.key == "territories").exhibits[0].caption
        )

    plan = bands()
    assert "overlap" not in caption(plan)
    assert "overlap" not in caption(gt.Assigned(5 - plan.territory).group(plan.index))
    assert "overlap" in caption(gt.edit(plan, move={plan.units["index"].idxmax(): 1}))
