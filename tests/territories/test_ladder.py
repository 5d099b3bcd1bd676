import numpy as np
import pytest
from builders import grid
from plan_builders import index_of

import geoterr as gt

# Conger (1987), Exhibit 5: the combined index of every town listed, by territory.
EXHIBIT_5 = {
    1: [.5034, .5786, .6024, .6292, .6503, .6509, .6548, .6565, .6567, .6618, .6646],
    2: [.6651, .6680, .6968, .7041],
    3: [.7068, .7071, .7091, .7298, .7299, .7325, .7339, .7366, .7438, .7467],
    4: [.7518, .7548, .7571, .7612, .7694, .7708, .7763, .7879],
    5: [.7923, .7923, .8072, .8393],
    6: [.8405, .8772, .8897],
    7: [.8903, .8935, .9076, .9330, .9359, .9433],
    8: [.9473, .9526, .9938, .9973],
    9: [1.0006, 1.0045, 1.0369, 1.0412, 1.0597],
    10: [1.0679, 1.0819, 1.1113],
    11: [1.1276, 1.1488, 1.1907],
    12: [1.2463, 1.2576, 1.2832],
    13: [1.3130, 1.3440, 1.3690],
    14: [1.4421, 1.4757],
    15: [1.5588],
    16: [1.7956, 1.9318],
    17: [1.2311], 18: [1.6536], 19: [1.8918], 20: [1.6534], 21: [2.4664],
    22: [2.7791], 23: [2.0513], 24: [1.5361], 25: [1.9269], 26: [2.2038],
}  # fmt: skip
PRINTED = np.array([number for number, towns in EXHIBIT_5.items() for _ in towns])
INDEX = np.concatenate(list(EXHIBIT_5.values()))


def test_exhibit_5_up_to_where_the_paper_uses_judgment():
    index = index_of(INDEX)
    plan = gt.Ladder(1.06, pinned=index.units.index[-10:]).group(index)
    by_rule = (INDEX < 1.2625) | (PRINTED > 16)
    assert plan.territory[by_rule].tolist() == PRINTED[by_rule].tolist()


def test_all_of_exhibit_5_with_breakpoints_of_our_own_at_the_top():
    index = index_of(INDEX)
    breakpoints = [*1.06 ** np.arange(-7, 4), 1.3, 1.4, 1.5, 1.7]
    plan = gt.Ladder(breakpoints=breakpoints, pinned=index.units.index[-10:]).group(index)
    assert plan.territory.tolist() == PRINTED.tolist()


def test_empty_rungs_leave_gaps_and_a_breakpoint_belongs_to_the_rung_above():
    plan = gt.Ladder().group(index_of([0.95, 1 - 1e-15, 1.06**2, 7.0]))
    assert plan.territory.tolist() == [8, 9, 11, 16]
    assert plan.table.index.tolist() == [8, 9, 11, 16]
    assert "skips 12 empty rungs" in plan.notes[0]


def test_a_fine_step_still_spans_the_range_of_the_paper():
    assert gt.Ladder(1.02).cuts()[[0, -1]] == pytest.approx([0.665, 1.504], rel=0.01)
    assert gt.Ladder(1.25, reach=1).cuts().tolist() == [0.8, 1, 1.25]


def test_a_flat_index_is_one_territory_though_noise_straddles_a_breakpoint():
    with pytest.warns(gt.DataWarning, match="one territory"):
        plan = gt.Ladder().group(index_of([1 - 1e-6, 1.0, 1 + 1e-6]))
    assert plan.territory.tolist() == [9, 9, 9]


def test_thin_rungs_join_the_nearer_neighbour():
    index = index_of([0.80, 0.90, 0.96, 1.3], [100, 10, 100, 0])
    with pytest.warns(gt.DataWarning, match="no exposure in territory 13"):
        gt.Ladder().group(index)
    plan = gt.Ladder(min_exposure=50).group(index)
    assert plan.territory.tolist() == [5, 8, 8, 8]
    assert "7 joined 8, 13 joined 8" in plan.notes[0]
    with pytest.raises(gt.InputError, match="only 210 in all"):
        gt.Ladder(min_exposure=500).group(index)


def test_pins_match_ids_as_other_inputs_do_and_may_share_a_territory():
    units = grid(1, 4).set_axis(["01001", "01002", "01003", "01004"]).rename_axis("unit")
    index = index_of([0.5, 0.5, 0.5, 1.0], units=units)
    plan = gt.Ladder(pinned=[1004, ["1001", "01003"]], min_exposure=100).group(index)
    assert plan.territory.tolist() == [18, 1, 18, 17]
    with pytest.raises(gt.InputError, match="not in the study: 01009"):
        gt.Ladder(pinned="01009").group(index)
    with pytest.raises(gt.InputError, match="01001 more than once"):
        gt.Ladder(pinned=["01001", 1001]).group(index)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": 0.06}, "above 1"),
        ({"step": "1.06"}, "must be a number"),
        ({"step": 1.0000001}, "more than a ladder can hold"),
        ({"step": [0.9, 1.1]}, "breakpoints="),
        ({"breakpoints": [1.1, 0.9]}, "must ascend"),
        ({"breakpoints": []}, "must be a list"),
        ({"breakpoints": [1.0], "step": 1.1}, "one or the other"),
        ({"pinned": [[]]}, "pinned takes unit ids"),
        ({"min_exposure": -1}, "0 or more"),
        ({"floors": ["population"]}, "must map columns"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(gt.InputError, match=message):
        gt.Ladder(**settings)
