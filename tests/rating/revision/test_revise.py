from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from builders import grid
from plan_builders import hills, index_of
from scipy import ndimage

import geoterr as gt


def current_of(labels, relativities=None):
    frame = pd.DataFrame({"unit": grid(1, len(labels)).index, "territory": list(labels)})
    return frame.assign(relativity=frame["territory"].map(relativities)) if relativities else frame


def assert_level_unchanged(plan):
    units = plan.units.dropna(subset="current_relativity")
    before = units["exposure"] @ units["current_relativity"]
    charged = units["relativity"] * units["transition_factor"]
    assert units["exposure"] @ charged == pytest.approx(before, rel=1e-9)
    ratio = charged / units["current_relativity"]
    assert units["rate_change"].tolist() == pytest.approx((ratio - 1).tolist(), abs=1e-9)


def drifted(seed, size=10):
    """An index, and the same units some years before."""
    values, exposure, units = hills(size, seed)
    before = values * hills(size, seed + 100)[0] ** 0.6
    before /= np.average(before, weights=exposure)
    return (index_of(v, exposure, units=units) for v in (values, before))


def test_rate_changes_by_hand_on_the_scale_of_the_current_relativities():
    plan = gt.Bands(2).group(index_of([0.8, 0.8, 1.2, 1.2]))
    revised = gt.revise(plan, current_of("ZZZA", {"Z": 1.8, "A": 2.6}))
    units = revised.revision.units
    assert units["relativity"].tolist() == pytest.approx([1.6, 1.6, 2.4, 2.4])
    assert units["rate_change"].tolist() == pytest.approx([-1 / 9, -1 / 9, 1 / 3, -1 / 13])
    assert units["steps"].tolist() == [0, 0, 1, 0]
    assert units["moved"].tolist() == [False, False, True, False]
    exposure = revised.revision.summary["exposure"]
    assert exposure[exposure > 0].to_dict() == {
        "Down 10% to 20%": 200,
        "Down 5% to 10%": 100,
        "Up over 20%": 100,
    }
    assert revised.table["current_territory"].tolist() == ["Z", "A"]
    assert revised.statistics["factor_weight"] == pytest.approx(0.2)
    assert "1 of 4 units move" in repr(revised.revision)


def test_relativities_are_derived_when_not_given():
    plan = gt.Bands(2).group(index_of([0.8, 0.8, 1.1, 1.3]))
    with pytest.warns(gt.DataWarning, match="derived from the new index"):
        revised = gt.revise(plan, current_of("ZZZA"))
    assert revised.units["current_relativity"].tolist() == pytest.approx([0.9, 0.9, 0.9, 1.3])
    assert any("derived" in note for note in revised.notes)


@pytest.mark.parametrize("grouping", [gt.Ladder(), gt.Bands(6), gt.Contiguous(6, effort=0.1)])
def test_a_plan_revised_against_itself_changes_nothing(grouping):
    plan = grouping.group(next(drifted(0)))
    revised = gt.revise(plan, plan, max_increase=0, one_step=True, renumber=True)
    assert revised.territory.equals(plan.territory)
    assert not revised.revision.units["moved"].any()
    assert revised.revision.summary["share"]["No change"] == 1


def test_the_rule_of_1986():
    values = np.repeat([0.7, 0.9, 1.1, 1.3], 4)
    current = current_of("aabdbbcaccabdddc", {"a": 0.8, "b": 0.9, "c": 1.1, "d": 1.2})
    revised = gt.revise(gt.Bands(4).group(index_of(values)), current, one_step=True)
    assert revised.territory.tolist() == [1, 1, 2, 3, 2, 2, 3, 1, 3, 3, 2, 2, 4, 4, 4, 3]
    assert revised.revision.units["steps"].tolist() == [0, 0, 0, -1, *[0] * 6, 1, *[0] * 5]
    assert revised.table["relativity"][1] / revised.table["relativity"][4] == pytest.approx(
        np.mean([0.7, 0.7, 0.9]) / 1.3
    )
    assert_level_unchanged(revised)


def test_on_a_ladder_empty_rungs_count_as_steps_and_can_be_filled():
    before, after = [0.96, 0.96, 1.03, 1.03], [0.96, 0.96, 1.03, 1.25]
    exposure = [100, 100, 100, 10]
    old, new = (gt.Ladder().group(index_of(values, exposure)) for values in (before, after))
    assert new.territory.tolist() == [8, 8, 9, 12]
    assert gt.revise(new, old).revision.units["steps"].tolist() == [0, 0, 0, 3]
    assert gt.revise(new, old, one_step=True).territory.tolist() == [8, 8, 9, 10]


def test_a_unit_moves_at_once_and_its_transition_factor_runs_off():
    values, exposure = [1.0, 1.25, 1.25], [1e12, 1e12, 100]
    plan = gt.Bands(2).group(index_of(values, exposure))
    current = current_of("aba", {"a": 1.0, "b": 1.25})
    with pytest.warns(
        gt.DataWarning, match=r"transition factor of 0.880 applies to 1 unit \(u0002"
    ):
        first = gt.revise(plan, current, max_increase=0.1)
    second = gt.revise(plan, first, max_increase=0.1)
    third = gt.revise(plan, second, max_increase=0.1)
    assert first.territory.equals(plan.territory)
    assert [p.transition["u0002"] for p in (first, second)] == pytest.approx([0.88, 0.968])
    assert "transition_factor" not in third.manual
    assert first.revision.schedule["largest_gap"].tolist() == pytest.approx([0.12, 0.032, 0])


def test_a_territory_that_would_itself_rise_too_far_is_held_down():
    plan = gt.Bands(3).group(index_of([0.6, 0.9, 1.5]))
    revised = gt.revise(plan, current_of("abc", {"a": 0.9, "b": 1, "c": 1.1}), max_increase=0.1)
    assert revised.table["relativity"].tolist() == pytest.approx([0.716, 1.074, 1.21])
    assert any("holds down the relativity of territory 3," in note for note in revised.notes)


def test_a_newcomer_takes_a_transition_factor_and_holds_no_one_down():
    plan = gt.Bands(3).group(
        index_of([0.7, 0.8, 1.0, 1.0, 1.2, 1.3, 1.4], [1, 1, 1, 2, 1, 1, 1] * np.array(100))
    )
    current = current_of("abacccc", {"a": 0.9, "b": 1.0, "c": 1.1})
    revised = gt.revise(plan, current, max_increase=0.1)
    assert revised.territory.tolist() == [1, 1, 2, 2, 3, 3, 3]
    # Of 8.3, three units pay 1.21 and the third 0.99. The rest owe 3.68, on an index of 3.5.
    level = 3.68 / 3.5
    expected = [0.75 * level, 0.75 * level, 0.99, level, 1.21, 1.21, 1.21]
    assert revised.manual["all"].tolist() == pytest.approx(expected)
    assert revised.revision.units["over_cap"].tolist() == [False, False, True, *[False] * 4]


def test_a_territory_is_not_held_where_that_would_pull_a_unit_from_its_indicated_rate():
    plan = gt.Bands(2).group(index_of([0.5, 0.5, 0.5, 1.5, 1.5, 1.5]))
    current = current_of("aaabbc", {"a": 0.85, "b": 1.0, "c": 1.45})
    revised = gt.revise(plan, current, max_increase=0.1)
    assert revised.manual["all"].tolist()[3:] == pytest.approx([1.1, 1.1, 1.45 * 1.1])


@pytest.mark.parametrize("caps", [{"max_increase": 0}, {"max_increase": 0, "max_decrease": 0}])
def test_any_cap_can_be_met_and_one_of_zero_goes_nowhere(caps):
    plan = gt.Bands(1).group(index_of([0.9, 1.1]))
    revised = gt.revise(plan, current_of("ab", {"a": 0.8, "b": 1.2}), **caps)
    assert revised.manual["all"].tolist() == pytest.approx([0.8, 1.2], abs=1e-9)
    assert revised.revision.schedule["largest_gap"].tolist() == pytest.approx([0.2])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("grouping", [gt.Bands(7), gt.Ladder()])
def test_caps_hold_and_moves_are_only_ever_shortened(seed, grouping):
    index, before = drifted(seed)
    plan, old = grouping.group(index), grouping.group(before)
    free = gt.revise(plan, old).revision.units
    assert free["rate_change"].max() > 0.1
    for cap in (0.0, 0.03, 0.1):
        revised = gt.revise(plan, old, max_increase=cap, one_step=seed % 2 == 0)
        units = revised.revision.units
        assert units["rate_change"].max() <= cap + 1e-9
        assert (units["steps"] * (free["steps"] - units["steps"]) >= 0).all()
        assert (units["territory"] - old.territory).tolist() == units["steps"].tolist()
        assert seed % 2 or units["steps"].abs().max() <= 1
        assert_level_unchanged(revised)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("caps", [{"max_increase": 0.15}, {"one_step": True}])
def test_caps_keep_contiguity_floors_and_pins_and_flag_what_they_cannot_cap(seed, caps):
    index, before = drifted(seed)
    total = index.units["exposure"].sum()
    limits = {"min_exposure": total / 12, "max_exposure": total / 3, "pinned": ["u0044"]}
    old = (gt.Bands(9) if seed % 2 else gt.Contiguous(8, effort=0.1)).group(before)
    plan = gt.Contiguous(8, effort=0.1, **limits).group(index)
    revised = gt.revise(plan, old, **caps)
    units = revised.revision.units
    for number in revised.table.index:
        cells = (revised.territory == number).to_numpy().reshape(10, 10)
        assert ndimage.label(cells, np.ones((3, 3)))[1] == 1
    assert revised.table["exposure"].drop(8).between(total / 12, total / 3).all()
    assert units.index[units["territory"] == 8].tolist() == ["u0044"]
    over = units["relativity"] / units["current_relativity"] > 1.15 + 1e-9
    if "one_step" in caps:
        over = units["steps"].abs() > 1
    else:
        assert units["rate_change"].max() <= 0.15 + 1e-9
    assert units["over_cap"].tolist() == over.tolist()
    said = "one step is not met" if "one_step" in caps else "a transition factor of"
    assert over.any() == any(said in note for note in revised.notes)
    assert_level_unchanged(revised)


@pytest.mark.parametrize("seed", range(5))
def test_caps_are_met_in_full_when_the_current_plan_keeps_the_same_rules(seed):
    index, before = drifted(seed)
    grouping = gt.Contiguous(5, effort=0.1, min_exposure=index.units["exposure"].sum() / 9)
    plan, old = grouping.group(index), gt.read_plan(grouping.group(before)).drop("u0055")
    assert gt.revise(plan, old).units["rate_change"].max() > 0.12
    assert gt.revise(plan, old, max_increase=0.12).units["rate_change"].max() <= 0.12 + 1e-9
    assert gt.revise(plan, old, one_step=True).revision.units["steps"].abs().max() <= 1


def test_a_stray_piece_of_a_current_territory_does_not_undo_the_whole_cap():
    plan = gt.Contiguous(3).group(index_of(np.repeat([0.7, 1.0, 1.3], 4)))
    current = current_of("aaaaaabbaccc", {"a": 0.8, "b": 1.0, "c": 1.2})
    units = gt.revise(plan, current, one_step=True).revision.units
    assert units["territory"].tolist() == [1] * 6 + [2] * 3 + [3] * 3
    assert not units["over_cap"].any()


def test_territories_stay_within_their_county():
    units = grid(1, 6).assign(county=list("xxxyyy"))
    index = index_of([0.7, 0.7, 0.7, 1.3, 1.3, 1.3], units=units)
    plan = gt.Contiguous(2, within="county").group(index)
    revised = gt.revise(plan, current_of("aaaabb"), one_step=True)
    assert revised.territory.equals(plan.territory)


def test_a_floor_that_stops_the_rule_of_one_step_is_reported():
    plan = gt.Bands(3, min_exposure=200).group(index_of([0.7, 0.7, 1.0, 1.0, 1.45, 1.45]))
    current = current_of("aabbac", {"a": 0.9, "b": 1.0, "c": 1.4})
    with pytest.warns(gt.DataWarning, match=r"not met for 1 unit \(u0004\).*break a floor"):
        revised = gt.revise(plan, current, one_step=True)
    assert revised.territory.equals(plan.territory)


@pytest.mark.parametrize("seed", range(4))
def test_renumbering_keeps_the_most_exposure_in_place(seed):
    index, before = drifted(seed)
    plan, old = (gt.Contiguous(5, effort=0.1).group(i) for i in (index, before))
    revised = gt.revise(plan, "T" + (old.territory * 10).astype(str), renumber=True)
    exposure = index.units["exposure"]
    best = max(
        exposure[np.array(order)[plan.territory - 1] == old.territory].sum()
        for order in permutations(range(1, 6))
    )
    stayed = revised.territory == old.territory * 10
    assert exposure[stayed].sum() == best
    assert revised.revision.units["moved"].equals(~stayed)
    assert revised.units["relativity"].tolist() == pytest.approx(plan.units["relativity"].tolist())


def test_renumbering_text_labels_and_extra_territories():
    plan = gt.Bands(3).group(index_of([0.8, 0.8, 1.0, 1.2, 1.2]))
    revised = gt.revise(plan, current_of(["West", "West", "West", "East", "East"]), renumber=True)
    assert revised.territory.tolist() == [2, 2, 3, 1, 1]
    assert revised.revision.predecessors.to_dict() == {1: "East", 2: "West"}


def test_a_pinned_unit_moves_only_if_it_was_not_on_its_own_before():
    plan = gt.Bands(3, pinned=["u0001", "u0003"]).group(
        index_of([0.8, 1.5, 0.8, 0.9], [1, 9, 1, 9])
    )
    revision = gt.revise(plan, current_of("aaab"), one_step=True).revision
    assert revision.units["territory"].tolist() == [1, 2, 1, 3]
    assert revision.units["moved"].tolist() == [False, True, False, False]
    assert revision.predecessors.to_dict() == {1: "a", 3: "b"}


def test_new_and_gone_units():
    plan = gt.Bands(2).group(index_of([0.8, 0.8, 1.2, 1.2]))
    current = current_of("aabb", {"a": 0.9, "b": 1.1}).replace("u0003", "u0099")
    with pytest.warns(gt.DataWarning, match="(?s)New since.*u0003.*not in the study.*u0099"):
        revised = gt.revise(plan, current, one_step=True)
    assert (revised.revision.new_units, revised.revision.gone_units) == (("u0003",), ("u0099",))
    assert revised.units["rate_change"].isna().tolist() == [False, False, False, True]
    assert revised.revision.summary["exposure"]["New units"] == 100
    assert_level_unchanged(revised)


def test_row_order_of_the_current_plan_changes_nothing():
    index, before = drifted(1)
    plan, old = gt.Bands(7).group(index), gt.read_plan(gt.Bands(9).group(before))
    first, second = (
        gt.revise(plan, rows, max_increase=0.12, renumber=True).revision.units
        for rows in (old, old.sample(frac=1, random_state=0))
    )
    assert first.equals(second)


def test_bad_requests():
    plan = gt.Bands(2).group(index_of([0.8, 1.2]))
    with pytest.raises(gt.InputError, match="For 10%, give 0.1"):
        gt.revise(plan, plan, max_increase=10)
    with pytest.raises(gt.InputError, match="needs a Plan"):
        gt.revise(plan.index, plan)
    with pytest.raises(gt.InputError, match="For 15%, give 0.15"):
        gt.revise(plan, plan, max_decrease=15)
    with pytest.raises(gt.InputError, match="Only 0 of the 2 ids"):
        gt.revise(plan, {"x": 1, "y": 2})


def test_caps_that_invert_relativities_are_reported():
    index = index_of([0.5, 0.8, 1.2, 1.5])
    current = pd.DataFrame(
        {"territory": [4, 3, 2, 1], "relativity": [1.5, 1.2, 0.8, 0.5]}, index.units.index
    )
    # The two ends each take one step, and join the middle units, which stay where they were.
    with pytest.warns(gt.DataWarning, match="out of order: 3 at 0.650 under 2 at 1.350"):
        revised = gt.revise(gt.Bands(4).group(index), current, one_step=True)
    assert any("out of order" in note for note in revised.notes)


def test_caps_that_tie_relativities_are_reported():
    index = index_of([0.5, 1.2, 1.3])
    current = pd.DataFrame({"territory": [1, 2, 3], "relativity": 1.0}, index.units.index)
    with pytest.warns(gt.DataWarning, match="tied: 2 and 3 at 1.050"):
        revised = gt.revise(gt.Bands(3).group(index), current, max_increase=0.05)
    assert revised.table["relativity"].tolist() == pytest.approx([0.9, 1.05, 1.05])
