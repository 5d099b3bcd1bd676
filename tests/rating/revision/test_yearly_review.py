"""Revisions one after another: caps, transition factors and the path to the indicated plan."""

import re

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid
from plan_builders import hills, index_of
from rating_builders import adjoining, book, premium_weights
from scipy import ndimage

import geoterr as gt
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections.order import sections

COVERAGES = ["BI", "COMP"]
CAPS = {"max_increase": 0.06, "max_decrease": 0.08}


@pytest.fixture(scope="module")
def plans():
    return gt.Bands(6).group(book()), gt.Bands(4).group(book(years_ago=True))


@pytest.fixture(scope="module")
def by_coverage(plans):
    return gt.revise(gt.limit(plans[0], decimals=2), plans[1], **CAPS, each_coverage=True)


def test_six_yearly_reviews_from_saved_files_keep_every_rule_and_close_on_the_truth(tmp_path):
    units, floor = grid(8), 20_000
    risk = {"BI": hills(8, 1)[0], "COMP": hills(8, 1)[0] ** 0.3 * hills(8, 2)[0] ** 0.3}
    # The first plan in force has ruled borders, and factors that lean the wrong way.
    blocks = 1 + units["row"] // 3 * 2 + units["column"] // 4
    first = {
        c: pd.Series(v, units.index).groupby(blocks).transform("mean") ** -0.2
        for c, v in risk.items()
    }
    charged, folder = pd.DataFrame(first).round(3), tmp_path / "2020"
    folder.mkdir()
    charged.assign(territory=blocks).rename_axis("zip").to_csv(source := folder / "in_force.csv")
    truth = pd.DataFrame(risk, units.index)

    def error(rates):
        return np.log(rates / rates.mean() / (truth / truth.mean())).pow(2).mean(axis=None)

    history, errors, territory = [], [error(charged)], blocks
    for year in range(2021, 2027):
        for number, (coverage, level) in enumerate(risk.items()):
            rows = claims_for(
                units, level, periods=1, coverages=[coverage], cars=4000, seed=year + 50 * number
            )
            history.append(
                rows.assign(
                    period=year,
                    exposure=4000.0,
                    claims=rows["claims"] * 4000 / rows["exposure"],
                    losses=rows["losses"] * 4000 / rows["exposure"],
                )
            )
        experience = pd.concat(history)
        index = gt.Massachusetts().fit(gt.Study(units, experience))
        today = gt.Assigned(source, contiguous=True, min_exposure=floor).group(index)
        plan = gt.redraw(gt.limit(today, max_step=0.4, decimals=3), max_moved=0.1, effort=0.1)
        plan = gt.revise(plan, source, max_increase=0.1, max_decrease=0.1, each_coverage=True)
        gt.save(plan, source := tmp_path / str(year), outputs=["tables", "plan"])

        filed = pd.read_csv(source / "manual.csv", index_col="unit")
        before, charged = charged, filed[COVERAGES]
        assert (charged / before - 1).abs().max(axis=None) <= 0.1 + 1e-9
        assert (charged - before).mean().abs().max() <= 0.0005 + 1e-9
        assert (filed["territory"] != territory).mean() <= 0.1
        territory, factors = filed["territory"], gt.load(source).factors
        assert factors.equals(factors.round(3))
        assert all(
            (factors.loc[a] / factors.loc[b]).max() <= 1.4 + 1e-9 for a, b in adjoining(plan)
        )
        for number in factors.index:
            assert ndimage.label((territory == number).to_numpy().reshape(8, 8))[1] == 1
            assert 4000 * (territory == number).sum() >= floor
        errors.append(error(charged))
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < errors[0] / 3


@pytest.mark.parametrize("each_coverage", [False, True])
@pytest.mark.parametrize("same_borders", [False, True])
def test_the_schedule_is_what_revising_again_gives_and_it_arrives(
    plans, each_coverage, same_borders
):
    new, plan = plans
    wanted, plan = new, gt.limit(new, own_weight=0.4) if same_borders else plan
    weights, exposure = premium_weights(book()), book().units["exposure"]
    paid = (weights * plan.manual[COVERAGES]).sum()
    goal = weights * wanted.manual[COVERAGES]
    goal = (goal * paid / goal.sum()).sum(axis=1)
    schedule = gt.revise(wanted, plan, **CAPS, each_coverage=each_coverage).revision.schedule
    for _, row in schedule.iterrows():
        plan = gt.revise(wanted, plan.manual, **CAPS, each_coverage=each_coverage)
        premium = weights * plan.manual[COVERAGES]
        gap = (premium.sum(axis=1) / goal - 1).abs()
        found = [np.average(gap <= 0.01, weights=exposure), gap.max(), plan.lost]
        assert row.tolist() == pytest.approx(found, abs=1e-9)
        assert premium.sum().tolist() == pytest.approx(paid.tolist(), rel=1e-10)
        # With the same borders, the territories' own factors carry the whole change.
        assert not same_borders or "transition_factor" not in plan.manual
    assert len(schedule) > 1
    assert (schedule["largest_gap"].diff().dropna() < 0).all()
    assert gap.max() < 1e-9
    assert "transition_factor" not in plan.manual


def test_under_one_step_the_schedule_ends_where_nothing_more_moves(plans):
    revised = gt.revise(plans[0], gt.Bands(6).group(book(years_ago=True)), one_step=True)
    for _ in revised.revision.schedule.index[1:]:
        last, revised = revised, gt.revise(plans[0], revised, one_step=True)
        assert not revised.territory.equals(last.territory)
    assert gt.revise(plans[0], revised, one_step=True).territory.equals(revised.territory)
    assert (revised.territory - plans[0].territory).abs().max() == 1


def test_each_coverage_is_capped_where_the_total_would_let_one_run(plans, by_coverage):
    old = plans[1].manual[COVERAGES]
    assert (gt.revise(*plans, **CAPS).manual[COVERAGES] / old).max(axis=None) > 1.1
    manual, factors = by_coverage.manual, by_coverage.factors.loc[by_coverage.territory].to_numpy()
    assert (manual[COVERAGES] / old).stack().between(0.92 - 1e-9, 1.06 + 1e-9).all()
    own = manual[["transition_factor_BI", "transition_factor_COMP"]].to_numpy()
    assert np.allclose(factors * own, manual[COVERAGES], rtol=1e-15)
    premium = premium_weights(book()) * factors
    assert np.allclose(
        manual["transition_factor"], (premium * own).sum(axis=1) / premium.sum(axis=1)
    )


@pytest.mark.parametrize(
    "name", ["units.csv", "units.shp", "units.geojson", "plan.gpkg", "a.xlsx", ""]
)
def test_transition_factors_by_coverage_are_read_back(plans, by_coverage, tmp_path, name):
    if name:
        path = gt.export(by_coverage, tmp_path / name)
    else:
        gt.save(by_coverage, tmp_path, outputs=["tables", "plan"])
        assert gt.load(tmp_path).revision.schedule.equals(by_coverage.revision.schedule)
        path = tmp_path / "manual.csv"
    for source in (path, gt.read_plan(path)):
        read = gt.revise(plans[0], source).revision.current_factors
        assert np.allclose(read, by_coverage.manual[COVERAGES], rtol=1e-12)


@pytest.mark.parametrize("decimals", [None, 2])
@pytest.mark.parametrize("each_coverage", [False, True])
def test_the_printed_transition_factors_are_those_charged(plans, tmp_path, decimals, each_coverage):
    plan = gt.revise(
        gt.limit(plans[0], decimals=decimals), plans[1], **CAPS, each_coverage=each_coverage
    )
    gt.save(plan, tmp_path, outputs=["manual"])
    page = (tmp_path / "manual.html").read_text(encoding="utf-8").partition('id="transitions"')[2]
    printed = re.findall(r"(u\d+)((?:\s+\d\.\d+)+)", re.sub("<[^>]+>", " ", page))
    columns = (
        [f"transition_factor_{c}" for c in COVERAGES] if each_coverage else ["transition_factor"]
    )
    rated = plan.rate(plan.territory.index)[columns]
    assert {unit: [*map(float, figures.split())] for unit, figures in printed} == {
        unit: row.tolist() for unit, row in rated.iterrows() if (row != 1).any()
    }
    assert decimals is None or {len(f) for _, figures in printed for f in figures.split()} == {8}


def test_a_capped_plan_is_never_scored_on_claims_that_set_the_plan_in_force(tmp_path):
    units = grid(7)
    rows = claims_for(units, cars=300, periods=4)
    early = (
        rows[rows["period"] < rows["period"].max()].groupby("unit")[["losses", "exposure"]].sum()
    )
    # A rate for each unit from its own few claims, on a map with no geography at all.
    overfitted = (
        (early["losses"] / early["exposure"]).clip(lower=1).to_frame("factor").reset_index()
    )
    new = gt.Bands(3).group(gt.Massachusetts().fit(gt.Study(units, rows)))
    plans = {"new": new, "capped": gt.revise(new, overfitted, max_increase=0.02, max_decrease=0.02)}
    with pytest.warns(gt.DataWarning, match="'capped' is scored without its caps"):
        scores = gt.compare_plans(plans)["loss_deviance"]
    assert scores["capped"] == pytest.approx(scores["new"])
    through = sorted(rows["period"].unique())[-2]
    honest = gt.compare_plans(plans, in_force_through=through)["loss_deviance"]
    assert honest["capped"] > 1.1 * honest["new"]
    with pytest.raises(gt.InputError, match="No period after in_force_through=2999"):
        gt.compare_plans(plans, in_force_through=2999)
    summary = sections(plans["capped"], Options(stability=True))[0]
    assert "revised rates cannot be tested" in " ".join(summary.paragraphs)
    assert not any("held-out" in label for _, label in summary.figures)


def test_regional_levels_from_the_plan_in_force_do_not_flatter_a_revision():
    units = grid(6).assign(county=lambda units: units["row"])
    rows = claims_for(units, cars=200, periods=3)
    costs = rows.groupby(rows["unit"].map(units["county"]))[["losses", "exposure"]].sum()
    seen = units["county"].map(costs["losses"] / costs["exposure"]).to_frame("factor")
    new = gt.Bands(6, within="county").group(gt.Massachusetts().fit(gt.Study(units, rows)))
    plans = {"new": new, "revised": gt.revise(new, seen, balance_by="county")}
    with pytest.warns(gt.DataWarning, match="indicated level in each region"):
        scores = gt.compare_plans(plans)["loss_deviance"]
    assert scores["revised"] == pytest.approx(scores["new"])


def test_the_plan_in_force_is_measured_with_its_transition_factors(by_coverage):
    lost = gt.compare_plans({"same": by_coverage}, current=by_coverage.manual, holdout=False)[
        "lost"
    ]
    assert lost["Current"] == pytest.approx(lost["same"])


def test_a_factor_selected_on_the_scale_in_force_keeps_its_meaning(plans):
    current = plans[1].manual.assign(**(100 * plans[1].manual[COVERAGES]))
    plan = gt.edit(gt.revise(plans[0], current, **CAPS), factors={3: {"BI": 97}})
    assert plan.revision.schedule["arrived"].iloc[-1] == 1
    redrawn = gt.redraw(plan, max_moved=0.1, effort=0.1)
    assert redrawn.steps[-1].before == pytest.approx(plan.revision.schedule["lost"].iloc[-1])
    assert redrawn.factors["BI"][3] == 97


def test_redrawing_a_revision_keeps_the_homes_from_which_one_step_is_counted(plans):
    stripes = book().units["row"] // 2
    plan = gt.revise(plans[0], stripes, one_step=True)
    redrawn = gt.redraw(plan, max_moved=0.04, effort=0.1)
    assert np.average(redrawn.territory != plan.territory, weights=book().units["exposure"]) <= 0.04


def test_new_units_do_not_tilt_the_weight_on_own_cost(plans):
    blended, current = gt.limit(plans[0], own_weight=0.5), plans[1].manual.iloc[3:]
    assert gt.revise(blended, current, **CAPS, small_exposure=1e9).checks["holds"].all()


def test_rounding_is_no_subsidy_and_a_limit_still_is(plans):
    def said(plan):
        return " ".join([*plan.notes, *(p for part in sections(plan) for p in part.paragraphs)])

    words = "held down|spared|moved between|premium between"
    assert not re.search(words, said(gt.limit(plans[0], decimals=1)))
    assert re.search(words, said(gt.limit(plans[0], decimals=2, max_step=0.2)))


def test_each_move_of_a_review_has_its_worth_and_a_true_reason():
    blocks = 1 + book().units["row"] // 4 * 2 + book().units["column"] // 4
    today = gt.Assigned(blocks, contiguous=True).group(book())
    plan = gt.redraw(today, max_moved=0.2, effort=0.1)
    moves = plan.moves
    assert set(moves.index) == set(blocks.index[blocks != plan.territory])
    weights, own = (
        premium_weights(book()),
        book().coverages.pivot(index="unit", columns="coverage", values="index"),
    )
    own, factors = (
        t / ((weights * u).sum() / weights.sum())
        for t, u in ((own, own), (plan.factors, plan.unit_factors))
    )

    def lost(territory):
        return (weights * (factors.loc[territory].to_numpy() - own) ** 2).sum(axis=None) / (
            weights * (1 - own) ** 2
        ).sum(axis=None)

    for unit, move in moves.iterrows():
        back = plan.territory.mask(plan.territory.index == unit, move["from"])
        assert move["worth"] == pytest.approx(lost(back) - plan.lost)
        assert ("is nearer its new" in move["reason"]) == (move["worth"] > 0)
    renumbered = gt.revise(plan, 10 * blocks, renumber=True).moves
    assert renumbered[["from", "to"]].equals(10 * moves[["from", "to"]])
    assert (
        moves.index[0]
        not in gt.edit(plan, move={moves.index[0]: moves["from"].iloc[0]}).moves.index
    )
    (section,) = (part for part in sections(plan) if part.key == "moves")
    assert section.exhibits[-1].table["Reason"].tolist() == moves["reason"].tolist()
    assert moves["reason"].iloc[0].partition("'")[0] in gt.explore(plan).get_root().render()


def test_a_move_that_loses_is_put_down_to_the_rule_that_needs_it():
    index = index_of([0.8, 0.8, 0.8, 0.8, 1.2, 1.2], units=grid(1, 6))
    today = gt.Assigned(index.units["index"].rank(method="dense"), min_exposure=300).group(index)
    move = gt.redraw(today, max_moved=0.2, effort=0.1).moves.squeeze()
    assert move["worth"] < 0
    assert move["reason"] == "Its new territory needs it to meet min_exposure = 300."
