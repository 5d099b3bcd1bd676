"""Edits, limits and revisions, in any order."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import tomli_w
from builders import claims_for, grid
from plan_builders import index_of
from rating_builders import book, premium_weights

import geoterr as gt


@pytest.fixture(scope="module")
def plan():
    return gt.Contiguous(6, effort=0.1, min_units=4).group(book())


def premium(plan):
    return premium_weights(book()) * plan.manual[["BI", "COMP"]]


def test_moves_merges_and_names_keep_numbers_and_recompute_factors(plan):
    edited = gt.edit(plan, move={"U0000": 6}, merge=[[4, 3]], names={"4": "Middle"})
    expected = plan.territory.replace(3, 4)
    expected["u0000"] = 6
    assert edited.territory.equals(expected)
    assert edited.factors.equals(gt.Assigned(expected).group(plan.index).factors)
    assert edited.table["name"].to_dict() == {1: "", 2: "", 4: "Middle", 5: "", 6: ""}
    assert gt.edit(edited, move={"u0001": "middle"}).territory["u0001"] == 4
    assert "1 unit moved (u0000 to 6); territory 3 merged into 4" in edited.describe()


def test_an_edit_that_breaks_a_rule_is_allowed_and_shown(plan):
    with pytest.warns(gt.DataWarning, match="does not meet min_units"):
        edited = gt.edit(plan, move={"u0000": 9, "u0063": 9})
    checks = edited.checks.set_index("rule")
    assert checks.loc["min_units"].tolist() == [4, 2, False]
    assert not checks["holds"]["contiguity (pieces)"]
    mended = gt.edit(edited, move=plan.territory[["u0000", "u0063"]])
    assert mended.checks["holds"].all()
    assert not any("does not meet" in note for note in mended.notes)


def test_selected_factors_stay_exact_and_the_others_keep_premium(plan):
    edited = gt.edit(plan, factors={2: {"bi": 1.23456}})
    for result in (edited, gt.limit(edited, decimals=2), gt.revise(edited, plan)):
        assert result.factors["BI"][2] == 1.23456
    assert premium(edited).sum().tolist() == pytest.approx(premium(plan).sum().tolist(), rel=1e-11)
    assert np.ptp((edited.factors / plan.factors)["BI"].drop(2)) < 1e-12
    totals = premium(edited).sum(axis=1).groupby(plan.territory).sum()
    weights = premium_weights(plan.index).sum(axis=1).groupby(plan.territory).sum()
    assert edited.table["relativity"].tolist() == pytest.approx((totals / weights).tolist())
    assert gt.edit(edited, factors={2: "indicated"}).table.equals(plan.table)


def test_factors_selected_on_another_scale_than_the_plan_in_force_are_pointed_out(plan):
    edited = gt.edit(plan, factors={2: plan.factors.loc[2]})
    current = plan.manual.assign(**(plan.manual[["BI", "COMP"]] * 1.3))
    with pytest.warns(gt.DataWarning, match="about 1.30 times the scale"):
        gt.revise(edited, current)
    with pytest.warns(gt.DataWarning, match="about 1.30 times the scale"):
        capped = gt.revise(edited, current, max_decrease=0.1)
    assert capped.factors.loc[2].equals(edited.factors.loc[2])
    assert capped.units["rate_change"][capped.territory == 2].min() == pytest.approx(-0.1)
    with pytest.raises(gt.InputError, match="selected factors; max_step.*1.30 times"):
        gt.revise(gt.limit(edited, max_step=0.2), current)


def test_a_selection_that_the_others_can_barely_pay_for_is_warned_of(plan):
    weights = premium(plan)["BI"].groupby(plan.territory).sum()
    dear = plan.factors["BI"][2] * (1 + 0.6 * weights.drop(2).sum() / weights[2])
    with pytest.warns(gt.DataWarning, match="territories 1, 3, 4, 5, 6 are under half"):
        edited = gt.edit(plan, factors={2: {"BI": dear}})
    assert edited.factors["BI"][1] == pytest.approx(0.4 * plan.factors["BI"][1])


def test_with_every_factor_selected_the_lost_balance_is_reported(plan):
    with pytest.warns(gt.DataWarning, match=r"none is left to balance.*\+10.00%"):
        edited = gt.edit(plan, factors=plan.factors * 1.1)
    assert edited.checks["holds"].tolist() == [True, True, True, False]


def test_steps_in_any_order_keep_every_rule_and_replay_from_plain_data(plan):
    old = gt.Contiguous(5, effort=0.1).group(book(years_ago=True))
    steps = {
        "Edited": lambda p, **given: gt.edit(
            p, **given or {"move": {"u0027": 2}, "names": {2: "B"}}
        ),
        "Revised": lambda p, **given: gt.revise(p, old, **given or {"max_increase": 0.2}),
        "Limited": lambda p, **given: gt.limit(p, **given or {"max_step": 0.3, "decimals": 3}),
    }
    for order in permutations(steps):
        result = replayed = plan
        for name in (*order, order[0]):
            result = steps[name](result)
        change = premium(result).sum(axis=1) / premium(old).sum(axis=1) - 1
        assert change.max() <= 0.2 + 1e-9
        assert result.revision.units["rate_change"].tolist() == pytest.approx(change.tolist())
        assert result.revision.units["territory"].equals(result.territory)
        assert result.checks.set_index("rule")["holds"][["max_step", "max_increase"]].all()
        for step in result.steps[1:]:
            data = {
                key: {str(k): v for k, v in value.items()} if isinstance(value, dict) else value
                for key, value in step.arguments.items()
            }
            assert tomli_w.dumps(data)
            replayed = steps[type(step).__name__](replayed, **data)
        assert replayed.manual.equals(result.manual)
    assert result.repeat(plan.index).manual.equals(result.manual)


def test_a_second_revision_starts_from_the_indicated_territories():
    new, old = (gt.Bands(6).group(book(years_ago=ago)) for ago in (False, True))
    tight = gt.revise(new, old, max_increase=0.03, one_step=True)
    assert not tight.territory.equals(new.territory)
    again, direct = (gt.revise(start, old, max_increase=0.2) for start in (tight, new))
    assert again.manual.equals(direct.manual)
    assert not any("limited to 3%" in note for note in again.notes)


def test_a_county_limit_flattens_bands_and_within_avoids_that():
    with pytest.warns(gt.DataWarning, match="within='county'"):
        statewide = gt.limit(gt.Bands(4).group(book()), max_spread={"county": 0.02})
    local = gt.limit(gt.Bands(4, within="county").group(book()), max_spread={"county": 0.02})
    assert statewide.spread["lost"]["BI"] > 0.9 > local.spread["lost"]["BI"]
    spared = (premium(gt.Bands(4).group(book())) - premium(statewide)).sum(axis=1)
    expected = spared.groupby(statewide.territory).sum()
    assert statewide.subsidies["subsidy"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("grouping", [gt.Bands(4), gt.Ladder(), gt.Contiguous(6, effort=0.1)])
def test_each_state_is_balanced_by_itself(grouping):
    state = book().units["state"]
    new, old = replace(grouping, within="state").group(book()), grouping.group(book(years_ago=True))
    limited = gt.limit(new, own_weight=0.5, max_step=0.1, balance_by="state")
    revised = gt.revise(new, old, max_increase=0.25, one_step=True, balance_by="state")
    for before, after in ((new, limited), (old, revised)):
        assert np.allclose(*(premium(p).groupby(state).sum() for p in (before, after)), rtol=1e-9)
        assert (state.groupby(after.territory).nunique() == 1).all()
    with pytest.raises(gt.InputError, match="Group with within='state'"):
        gt.limit(gt.Bands(2).group(book()), balance_by="state")


def test_a_tiny_unit_takes_a_transition_factor_and_holds_no_one_down():
    index = index_of([0.8, 1.2, 1.2], [1000, 1000, 3], units=grid(1, 3))
    current = pd.DataFrame(
        {"territory": list("abc"), "relativity": [0.85, 1.15, 0.6]}, index.units.index
    )
    plan = gt.Contiguous(2).group(index)
    revised = gt.revise(plan, current, max_increase=0.15)
    assert revised.table["relativity"][2] == pytest.approx(1.2, abs=0.002)
    assert revised.rate("u0002")["all"].item() == pytest.approx(0.6 * 1.15)
    assert revised.revision.units["over_cap"].tolist() == [False, False, True]
    following = gt.revise(plan, revised, max_increase=0.15)
    assert following.rate("u0002")["all"].item() == pytest.approx(0.6 * 1.15**2)


def test_a_manual_read_twice_keeps_a_transition_factor_that_a_whole_territory_shares():
    plan = gt.Bands(3).group(book())
    manual = plan.manual.assign(transition_factor=np.where(plan.territory == 3, 0.8, 1.0))
    manual[["BI", "COMP"]] = manual[["BI", "COMP"]].mul(manual["transition_factor"], axis=0)
    for current in (manual, gt.read_plan(manual), gt.read_plan(gt.read_plan(manual))):
        revised = gt.revise(plan, current)
        for result in (revised, revised.repeat(plan.index)):
            assert np.allclose(result.revision.current_factors, manual[["BI", "COMP"]])


def test_a_cap_on_decreases_holds_a_territory_up_and_says_why():
    index = index_of([0.6, 0.9, 1.5])
    current = pd.DataFrame(
        {"territory": list("abc"), "relativity": [0.9, 1, 1.1]}, index.units.index
    )
    revised = gt.revise(gt.Bands(3).group(index), current, max_decrease=0.2)
    # The other two owe 3 − 0.72 = 2.28, which is 0.95 times their index.
    assert revised.table["relativity"].tolist() == pytest.approx([0.72, 0.855, 1.425])
    assert revised.subsidies["cause"].tolist() == ["max_decrease=0.2", "", ""]
    said = "1 is 20.0% above its indicated premium (4.00% of all premium), held by the current"
    assert any(f"{said} rate of u0000" in note for note in revised.notes)


def test_results_changed_in_place_are_refused_and_added_columns_are_kept(tmp_path):
    plan = gt.Bands(3).group(book())
    plan.units["office"] = "North"
    assert set(pd.read_csv(gt.export(gt.edit(plan), tmp_path / "units.csv"))["office"]) == {"North"}
    plan.units.loc["u0000", "territory"] = 9
    for use in (
        lambda: gt.export(plan, tmp_path / "territories.csv"),
        lambda: gt.save(plan, tmp_path),
        lambda: gt.report(plan, tmp_path / "report.html"),
        lambda: gt.explore(plan),
        lambda: gt.charts.static_map(plan),
        lambda: plan.rate("u0000"),
    ):
        with pytest.raises(gt.InputError, match=r"units\['territory'\] was changed.*gt.edit"):
            use()


def test_replacing_the_territories_drops_a_stale_revision(plan):
    revised = gt.revise(plan, plan)
    with pytest.warns(gt.DataWarning, match="were dropped"):
        changed = replace(revised, territory=plan.territory.replace(2, 1))
    assert changed.revision is None
    assert changed.factors.equals(gt.edit(plan, merge=[1, 2]).factors)


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        (gt.edit, {"move": {"nowhere": 1}}, "not units of the plan: nowhere"),
        (gt.edit, {"move": {"u0000": "Oz"}}, "no territory 'Oz'"),
        (gt.edit, {"move": {"u0000": 1, "U0000": 2}}, "two territories"),
        (gt.edit, {"merge": [[1, 9]]}, "no territory 9"),
        (gt.edit, {"merge": [[1, 2], [2, 3]]}, "territory 2 more than once"),
        (gt.edit, {"names": {1: "A", 2: "A"}}, "given to territories 1, 2"),
        (gt.edit, {"factors": {1: {"PD": 1}}}, "no coverage 'PD'"),
        (gt.edit, {"factors": {1: 0}}, "above 0"),
        (gt.edit, {"factors": {1: 500}}, "selected factors; an unchanged premium; factors above 0"),
        (gt.limit, {"max_step": 25}, "For 25%, give 0.25"),
        (gt.limit, {"own_weight": 75}, "For 75%, give 0.75"),
        (gt.limit, {"max_spread": 0.15}, "maps a column"),
        (gt.limit, {"max_spread": {"conty": 0.15}}, "Did you mean 'county'"),
    ],
)
def test_bad_requests(plan, step, arguments, message):
    with pytest.raises(gt.InputError, match=message):
        step(plan, **arguments)


@pytest.mark.parametrize(
    ("grouping", "one_step"),
    [(gt.Bands(6), True), (gt.Ladder(), False), (gt.Contiguous(6, effort=0.1), False)],
)
def test_a_revision_takes_back_no_move_or_merge(grouping, one_step):
    old = grouping.group(book())
    order = old.table["relativity"].sort_values().index.tolist()
    cheap, other = old.territory.index[old.territory == order[0]][0], "u0030"
    edited = gt.edit(old, move={cheap: order[-1], other: 99}, merge=[order[2:4]])
    with pytest.warns(gt.DataWarning, match="a transition factor of .* applies to"):
        revised = gt.revise(edited, old, max_increase=0.1, one_step=one_step)
    assert revised.territory[cheap] == order[-1]
    assert revised.territory.index[revised.territory == 99].tolist() == [other]
    assert order[3] not in revised.factors.index
    change = premium(revised).sum(axis=1) / premium(old).sum(axis=1) - 1
    assert change.max() == pytest.approx(0.1) == change[cheap]
    assert revised.factors["BI"][order[-1]] > 0.98 * revised.indicated["BI"][order[-1]]


def test_a_refit_groups_afresh_and_repeats_an_edit_on_the_matching_territories():
    plan = gt.Bands(4).group(book())
    # The same places, with the order of the bands turned round.
    turned = replace(book(), units=book().units.assign(index=2 - book().units["index"]))
    unit = plan.territory.idxmin()
    edited = gt.edit(plan, move={unit: 4}, merge=[[2, 3]], names={4: "Top"}, factors={4: 1.3})
    again = edited.repeat(turned)
    assert again.territory.equals(edited.territory.map({1: 4, 2: 3, 4: 1}))
    assert (again.names, again.factors["BI"][1]) == ({1: "Top"}, 1.3)

    other = book(years_ago=True)
    fresh = gt.Bands(4).group(other).territory
    assert (gt.edit(plan, move={unit: 9}).repeat(other).territory != fresh).sum() == 1
    with pytest.warns(gt.DataWarning, match="edits by hand, which each refit repeats"):
        gt.compare_plans([edited])
    redrawn = gt.edit(plan, move=plan.index.units["row"] // 2 + 1)
    assert redrawn.repeat(other).territory.groupby(redrawn.territory).nunique().eq(1).all()


def test_the_limit_named_after_a_conflict_is_the_least_that_works():
    plan = gt.edit(gt.Bands(6).group(book()), factors={1: 0.8, 6: 1.2})
    with pytest.raises(gt.InputError, match="selected factors; max_spread") as caught:
        gt.limit(plan, max_spread={"county": 0.05})
    least = float(re.search(r"max_spread=\{'county': ([\d.]+)\}", str(caught.value))[1])
    assert gt.limit(plan, max_spread={"county": least}).checks["holds"].all()
    with pytest.raises(gt.InputError):
        gt.limit(plan, max_spread={"county": least - 0.01})


def test_caps_never_conflict_with_a_limit_that_the_plan_in_force_breaks():
    plan, old = (gt.Bands(6).group(book(years_ago=ago)) for ago in (False, True))
    caps, spread = {"max_increase": 0.1, "max_decrease": 0.15}, {"county": 0.15}
    met = gt.limit(gt.revise(plan, old, **caps), max_spread=spread)
    assert met.manual.equals(gt.revise(gt.limit(plan, max_spread=spread), old, **caps).manual)
    change = premium(met).sum(axis=1) / premium(old).sum(axis=1) - 1
    assert change.between(-0.15 - 1e-9, 0.1 + 1e-9).all()
    counties = met.factors.loc[met.territory].groupby(book().units["county"].to_numpy())
    assert (counties.max() / counties.min()).max(axis=None) <= 1.15 + 1e-9


def test_the_weight_on_own_cost_is_measured_even_where_other_rules_bind_everywhere():
    def row(plan):
        return plan.checks.set_index("rule").loc["own_weight"]

    plan = gt.Bands(3).group(book())
    blended = gt.limit(plan, own_weight=0.75)
    assert row(blended).tolist() == [0.75, 0.75, True]
    flattened = gt.limit(blended, max_step=0.01)
    assert 0 < row(flattened)["found"] < 0.5
    assert any("move territories 1, 2, 3 off the blend" in note for note in flattened.notes)
    with pytest.warns(gt.DataWarning, match="does not meet own_weight"):
        undone = gt.edit(blended, factors=plan.factors)
    assert row(undone).tolist() == [0.75, pytest.approx(1), False]


@pytest.mark.parametrize("part", ["table", "territories", "names"])
def test_every_result_that_can_be_changed_in_place_is_watched(part, tmp_path):
    plan = gt.Bands(3).group(book())
    getattr(plan, part)[1 if part == "names" else "relativity"] = "A" if part == "names" else 2.0
    with pytest.raises(gt.InputError, match=rf"plan\.{part}.* was changed in place"):
        gt.export(plan, tmp_path / "territories.geojson")


@pytest.mark.parametrize("coverages", [["BI"], ["BI", "PD"]])
def test_bands_of_frequency_keep_their_full_factors_through_a_revision(coverages):
    units = grid(5)
    rows = claims_for(units, coverages=coverages, cars=9000)
    rows["losses"] *= rows["unit"].map(1 + units["row"])
    plan = gt.Bands(3, on="frequency").group(gt.Massachusetts().fit(gt.Study(units, rows)))
    assert not np.allclose(plan.factors["BI"], plan.table["relativity"], rtol=0.05)
    with pytest.warns(gt.DataWarning, match="groups one part of the index.*Do not multiply"):
        gt.limit(plan, decimals=3)
    for current in (plan, plan.territory):
        revised = gt.revise(plan, current)
        assert np.allclose(revised.factors, plan.factors)
        assert np.allclose(revised.table["relativity"], plan.table["relativity"])
