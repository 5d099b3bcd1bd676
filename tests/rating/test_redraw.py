"""Redrawing, with every rule and the loss worked out here from the polygons and the rows."""

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid
from rating_builders import adjoining, book, premium_weights
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import geoterr as gt
from geoterr.territories.constraints import Check, Constraint

QUICK = {"effort": 0.15}


def lost(plan):
    weights, own = premium_weights(plan.index), plan.index.coverages
    own = own.pivot(index="unit", columns="coverage", values="index")
    charged = plan.manual[list(own)]
    own, charged = (x * weights.sum() / (weights * x).sum() for x in (own, charged))
    return (weights * (charged - own) ** 2).sum().sum() / (weights * (1 - own) ** 2).sum().sum()


def shapes(plan):
    return plan.index.units.geometry.groupby(plan.territory).agg(shapely.union_all)


def in_one_piece(plan):
    return all(shape.geom_type == "Polygon" for shape in shapes(plan))


def largest_step(plan):
    return max((plan.factors.loc[a] / plan.factors.loc[b]).max() for a, b in adjoining(plan)) - 1


def border(plan):
    return sum(shape.length for shape in shapes(plan))


def moved(plan, other):
    return np.average(plan.territory != other.territory, weights=plan.index.units["exposure"])


@cache
def tiny(seed):
    """Two coverages of unrelated risk on 2 × 4 squares."""
    rng, units = np.random.default_rng(seed), grid(2, 4)
    risks = {name: rng.lognormal(0, 0.3, 8) for name in ("A", "B")}
    rows = [
        claims_for(units, risk, coverages=[c], cars=9000, seed=seed) for c, risk in risks.items()
    ]
    return gt.Massachusetts().fit(gt.Study(units, pd.concat(rows).assign(class_factor=1.0)))


def divisions(k, connected):
    """Every division of the 2 × 4 squares into k territories."""
    row, column = np.divmod(np.arange(8), 4)
    touch = abs(row - row[:, None]) + abs(column - column[:, None]) <= 1
    for labels in itertools.product(range(k), repeat=8):
        if list(dict.fromkeys(labels)) == list(range(k)):
            together = np.equal.outer(labels, labels)
            if not connected or (np.linalg.matrix_power(together & touch, 8) == together).all():
                yield np.array(labels) + 1


@pytest.mark.parametrize(
    ("seed", "k", "connected", "rules"),
    [
        (0, 3, True, {}),
        (1, 2, False, {}),
        (2, 3, True, {"max_step": 0.15}),
        (4, 2, True, {"max_spread": {"column": 0.05}}),
    ],
)
def test_with_no_charge_for_shape_it_equals_brute_force(seed, k, connected, rules):
    index = tiny(seed)
    grouping = gt.Contiguous(k, compactness=0) if connected else gt.Bands(k)
    plan = gt.limit(grouping.group(index), **rules)
    every = (
        gt.Plan(index, grouping, pd.Series(d, index.units.index)) for d in divisions(k, connected)
    )
    best = np.inf
    # A limit only adds to the loss, so most divisions need no pricing.
    for each in sorted(every, key=lambda each: each.lost):
        if each.lost < best + 0.01:
            best = min(best, gt.limit(each, **rules).lost)
    assert lost(gt.redraw(plan)) == pytest.approx(best)


def test_the_best_move_within_a_budget_equals_brute_force():
    index = tiny(5)
    plan = gt.Assigned(index.units["column"] // 2 + 1, contiguous=True).group(index)
    labels = (d if flip else 3 - d for d in divisions(2, True) for flip in (0, 1))
    every = [replace(plan, territory=pd.Series(d, index.units.index)) for d in labels]
    best = min(each.lost for each in every if moved(plan, each) <= 0.3)
    assert min(each.lost for each in every) < best < plan.lost
    assert lost(gt.redraw(plan, max_moved=0.3, compactness=0)) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(3))
def test_every_rule_holds_together_and_less_is_lost(seed):
    index, pins = book(seed), ["u0027", ["u0062", "u0063"]]
    exposure = index.units["exposure"]
    floor, ceiling = 0.05 * exposure.sum(), 0.3 * exposure.sum()
    grouping = gt.Contiguous(
        9, min_exposure=floor, max_exposure=ceiling, within="state", pinned=pins, seed=seed, **QUICK
    )
    plan = gt.limit(grouping.group(index), max_step=0.15, max_spread={"county": 0.3}, decimals=3)
    chosen = float(plan.factors["BI"][3])
    plan = gt.edit(plan, factors={3: {"BI": chosen}}, names={3: "Three"})
    before = plan.manual

    new = gt.redraw(plan)

    assert plan.manual.equals(before)
    assert lost(new) < lost(plan)
    assert list(new.table.index) == list(plan.table.index)
    assert in_one_piece(new)
    assert exposure.groupby(new.territory).sum()[:7].between(floor, ceiling).all()
    assert (index.units["state"].groupby(new.territory).nunique() == 1).all()
    assert new.territory[new.territory > 7].to_dict() == {"u0027": 8, "u0062": 9, "u0063": 9}
    assert largest_step(new) <= 0.15 + 1e-9
    by_county = new.manual[["BI", "COMP"]].groupby(index.units["county"])
    assert (by_county.max() / by_county.min() <= 1.3 + 1e-9).all(axis=None)
    assert (new.factors["BI"][3], new.names) == (chosen, {3: "Three"})
    assert new.factors.equals(new.factors.round(3))
    weights = premium_weights(index)
    unlimited = gt.Assigned(new).group(index)
    means = [(weights * p.manual[["BI", "COMP"]]).sum() / weights.sum() for p in (unlimited, new)]
    np.testing.assert_allclose(*means, atol=5e-4)


def test_each_number_goes_to_the_territory_that_shares_most():
    plan = gt.limit(gt.Bands(5).group(book()), max_step=0.1)
    new = gt.redraw(plan, **QUICK)
    shared = pd.crosstab(plan.territory, new.territory, book().units["exposure"], aggfunc="sum")
    shared = shared.fillna(0).to_numpy()
    best = max(shared[range(5), order].sum() for order in itertools.permutations(range(5)))
    assert moved(plan, new) > 0.1
    assert np.trace(shared) == pytest.approx(best)


def test_shapes_stay_as_tidy_unless_the_charge_is_lifted():
    plan = gt.limit(gt.Contiguous(6, **QUICK).group(book()), max_step=0.1)
    tidy, free = gt.redraw(plan), gt.redraw(plan, compactness=0, effort=0.5)
    assert border(tidy) <= 1.03 * border(plan) + 2 * 4000 < border(free)
    assert lost(free) < lost(tidy) < lost(plan)


def test_it_never_loses_more_and_a_seed_gives_one_plan_with_any_workers():
    units = grid(23)
    index = gt.Mixed().fit(gt.Study(units, claims_for(units, cars=3000)))
    plan = gt.limit(gt.Bands(4).group(index), max_step=0.05)
    with gt.workers(1):
        one = gt.redraw(plan, effort=0.1)
    with gt.workers(3):
        assert gt.redraw(plan, effort=0.1).territory.equals(one.territory)
    assert gt.redraw(one, effort=0.02, seed=1).lost <= one.lost < plan.lost


@pytest.mark.parametrize(
    "grouping", [gt.Bands(5), gt.Contiguous(5, **QUICK)], ids=["bands", "areas"]
)
def test_units_moved_by_hand_stay(grouping):
    plan = gt.limit(grouping.group(book()), max_step=0.15)
    move = {"u0000": plan.territory["u0063"], "u0036": plan.territory["u0007"]}
    new = gt.redraw(gt.edit(plan, move=move), **QUICK)
    assert new.territory[list(move)].to_dict() == move
    assert moved(plan, new) > 0.1
    assert in_one_piece(new) or grouping.name == "Bands"
    assert not any("does not meet" in note for note in new.notes)


def test_no_enclave_is_made_where_rings_would_suit_the_step():
    units = grid(9)
    risk = 1 + 2 * np.exp(-((units["row"] - 4) ** 2 + (units["column"] - 4) ** 2) / 6)
    rows = claims_for(units, risk, cars=20_000).assign(class_factor=1.0)
    index, enclosed = gt.Massachusetts().fit(gt.Study(units, rows)), {}
    for allowed in (True, False):
        plan = gt.limit(gt.Contiguous(4, enclaves=allowed, **QUICK).group(index), max_step=0.2)
        new = gt.redraw(plan, effort=0.3)
        assert in_one_piece(new)
        assert lost(new) <= lost(plan)
        enclosed[allowed] = any(shape.interiors for shape in shapes(new))
    assert enclosed == {True: True, False: False}


def test_a_barrier_is_not_crossed_but_its_step_binds():
    units = grid(6)
    river = shapely.LineString([(156_000, 870_000), (156_000, 900_000)])
    rows = claims_for(units, np.where(units["column"] < 3, 1, 2), cars=9000)
    index = gt.Massachusetts().fit(gt.Study(units, rows, barriers=river))
    plan = gt.limit(gt.Contiguous(4, **QUICK).group(index), max_step=0.3)
    new = gt.redraw(plan, effort=0.3)
    assert new.lost < plan.lost
    assert ((units["column"] < 3).groupby(new.territory).nunique() == 1).all()
    assert largest_step(new) <= 0.3 + 1e-9


@pytest.mark.parametrize(
    "rules",
    [{"contiguous": True}, {"min_units": 12}, {"within": "state"}, {"pinned": ["u0009"]}],
    ids=lambda rules: next(iter(rules)),
)
def test_an_assigned_plan_that_breaks_a_rule_is_mended(rules):
    index = book()
    plan = gt.Assigned(gt.Bands(5).group(index), **rules).group(index)
    new = gt.redraw(plan, **QUICK)
    assert not plan.checks["holds"].any()
    assert {
        "contiguous": in_one_piece(new),
        "min_units": new.territory.value_counts().min() >= 12,
        "within": (index.units["state"].groupby(new.territory).nunique() == 1).all(),
        "pinned": (new.territory == new.territory["u0009"]).sum() == 1,
    }[next(iter(rules))]
    assert list(new.table.index) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        ({"contiguous": True}, {"max_moved": 0.001}, r"contiguity.*max_moved=0\.001"),
        ({"min_units": 13}, {}, "5 territories.*min_units"),
        ({"min_units": 13, "contiguous": True}, {}, "cannot each meet min_units = 13"),
        ({"within": "row"}, {}, "within row.*number of territories"),
        ({}, {"max_moved": 10}, "is a fraction"),
        ({}, {"effort": 0}, "effort"),
    ],
)
def test_what_cannot_be_met_is_refused_by_name(rules, options, message):
    plan = gt.Assigned(gt.Bands(5).group(book()), **rules).group(book())
    with pytest.raises(gt.InputError, match=message):
        gt.redraw(plan, **QUICK | options)


@pytest.mark.parametrize("within", [None, "state"])
def test_a_ladder_is_refused(within):
    with pytest.raises(gt.InputError, match="ladder cannot be redrawn"):
        gt.redraw(gt.Ladder(within=within).group(book()))


def test_a_rule_that_the_search_cannot_see_is_still_kept():
    start = gt.limit(gt.Bands(5).group(book()), max_step=0.1)

    class Familiar(Constraint):
        def describe(self):
            return "Few units move."

        def check(self, plan, free):
            found = int((plan.territory != start.territory).sum())
            return Check("units moved", 12, found, found <= 12)

    @dataclass(frozen=True)
    class Careful(gt.Bands):
        def own_constraints(self):
            return [Familiar()]

    new = gt.redraw(gt.limit(Careful(5).group(book()), max_step=0.1), **QUICK)
    assert 0 < (new.territory != start.territory).sum() <= 12
    assert (gt.redraw(start, **QUICK).territory != start.territory).sum() > 12


def test_given_factors_keep_their_ratios_and_the_premium():
    index = book()
    given = index.units[[]].assign(territory=index.units["row"] // 3 + 1)
    given["relativity"] = 0.6 + 0.2 * given["territory"]
    plan = gt.Assigned(given, keep_factors=True).group(index)
    new = gt.redraw(plan, **QUICK)
    np.testing.assert_allclose(new.factors / new.factors.loc[2], plan.factors)
    paid = [(premium_weights(index) * p.manual[["BI", "COMP"]]).sum() for p in (plan, new)]
    np.testing.assert_allclose(*paid)
    assert lost(new) < 0.8 * lost(plan)


@pytest.mark.parametrize("on", ["index", "frequency"])
def test_bands_of_one_coverage_are_redrawn_for_that_alone(on):
    plan = gt.Bands(4, coverage="COMP", on=on).group(book())
    limited = gt.limit(plan, max_step=0.05)
    new = gt.redraw(limited, **QUICK)
    assert new.lost_by_coverage["COMP"] < 0.8 * limited.lost_by_coverage["COMP"]
    for_all = gt.redraw(gt.limit(gt.Bands(4).group(book()), max_step=0.05), **QUICK)
    assert for_all.lost_by_coverage["BI"] < new.lost_by_coverage["BI"]


def test_a_revised_plan_is_redrawn_as_indicated_and_capped_again(tmp_path):
    current = gt.Bands(5).group(book(years_ago=True)).manual
    current = pd.concat([current, current.iloc[:1].set_axis(["gone"])]).rename_axis("unit")
    plan = gt.limit(gt.Bands(5).group(book()), max_step=0.6)
    expected = gt.revise(gt.redraw(plan, **QUICK), current, max_increase=0.1)
    new = gt.redraw(gt.revise(plan, current, max_increase=0.1), **QUICK)
    pd.testing.assert_frame_equal(new.manual, expected.manual)
    weights = premium_weights(book())
    after, before = ((weights * x[["BI", "COMP"]]).sum(axis=1) for x in (new.manual, current))
    assert (after / before).max() <= 1.1 + 1e-9
    assert new.revision.gone_units == ("gone",)

    gt.save(new, tmp_path, outputs="plan")
    loaded = gt.load(tmp_path)
    assert [type(step).__name__ for step in loaded.steps[2:]] == ["Revised", "Redrawn"]
    pd.testing.assert_frame_equal(loaded.repeat(book()).manual, new.manual)


def test_a_revised_plan_keeps_its_numbers_and_is_left_alone_if_nothing_moves():
    current = gt.Contiguous(5, **QUICK).group(book(years_ago=True)).manual
    current["territory"] *= 10
    plan = gt.revise(
        gt.Contiguous(6, **QUICK).group(book()), current, max_increase=0.4, renumber=True
    )
    plan = gt.limit(gt.edit(plan, names={10: "Ten"}), max_step=0.3)
    new = gt.redraw(plan)
    assert (list(new.table.index), new.names) == (list(plan.table.index), {10: "Ten"})
    assert "of the indicated territories" in new.describe()
    assert not any("gt.redraw" in note for note in new.notes)
    assert gt.redraw(plan, max_moved=0).manual.equals(plan.manual)


@pytest.mark.parametrize(("cause", "raised"), [(KeyboardInterrupt,) * 2, (KeyError, SystemError)])
def test_ctrl_c_inside_compiled_code_is_ctrl_c(monkeypatch, cause, raised):
    def as_numba_does(*_):
        raise SystemError("returned a result with an exception set") from cause()

    monkeypatch.setattr("geoterr.territories.contiguous.annealing._sweeps", as_numba_does)
    with pytest.raises(raised):
        gt.redraw(gt.Bands(3).group(book()))
    with pytest.raises(raised):
        gt.Contiguous(3).group(book())


def test_a_flat_index_and_a_price_for_each_unit_are_left_alone():
    units = grid(3)
    rows = pd.DataFrame({"unit": units.index, "exposure": 1000.0, "claims": 50})
    flat = gt.Assigned(units["row"]).group(gt.Massachusetts().fit(gt.Study(units, rows)))
    each = gt.Assigned(pd.Series(range(64), book().units.index)).group(book())
    for plan in (flat, gt.limit(each, max_step=0.1)):
        new = gt.redraw(plan)
        assert new.manual.equals(plan.manual)
        assert "changed none" in new.describe()


def test_a_note_leads_to_it_and_the_report_says_what_redrawn_bands_are(tmp_path):
    def hinted(plan):
        return any("gt.redraw" in note for note in plan.notes)

    plan = gt.Bands(6).group(book())
    limited = gt.limit(plan, max_step=0.05)
    new = gt.redraw(limited, **QUICK)
    assert [hinted(p) for p in (plan, limited, new)] == [False, True, False]
    assert not hinted(gt.limit(plan, own_weight=0.5))
    assert not hinted(gt.limit(new, decimals=3))
    assert hinted(gt.Bands(3).group(tiny(1)))
    page = gt.report(new, tmp_path / "report.html").read_text("utf-8")
    assert "no longer ranges of one index" in page


@cache
def california(folder):
    units = gt.read_units(folder / "zips.parquet", id="zip")
    return gt.Spatial().fit(
        gt.Study(units, gt.read_experience(folder / "experience.csv", id="zip"))
    )


@pytest.mark.parametrize(
    ("grouping", "rules", "most_lost", "most_split"),
    [
        (gt.Contiguous(20, min_exposure=20_000), {"max_step": 0.25}, 0.17, 850),
        (gt.Contiguous(50, min_exposure=2_500), {"max_step": 0.25}, 0.085, 1300),
        (gt.Contiguous(50, min_exposure=2_500), {"max_step": 0.10}, 0.33, 1300),
        (gt.Bands(10), {"max_step": 0.25}, 0.12, None),
        (gt.Bands(20), {"max_spread": {"county": 0.15}}, 0.22, None),
    ],
)
def test_california(real_data, grouping, rules, most_lost, most_split):
    index = california(real_data / "california")
    new = gt.redraw(gt.limit(grouping.group(index), **rules))
    own = index.coverages.pivot(index="unit", columns="coverage", values="index")
    rows = index.study.experience
    cars = rows.pivot(index="unit", columns="coverage", values="exposure").reindex(own.index)
    weights = cars.fillna(0) * rows.groupby("coverage")["losses"].sum() / cars.sum()
    charged = new.manual[list(own)]
    x, y = (each * weights.sum() / (weights * each).sum() for each in (own, charged))
    assert (weights * (y - x) ** 2).sum().sum() / (weights * (1 - x) ** 2).sum().sum() <= most_lost

    one, other = index.study.contiguity.matrix.nonzero()
    if "max_step" in rules:
        assert (charged.values[one] / charged.values[other]).max() <= 1 + rules["max_step"] + 1e-9
    else:
        by_county = charged.groupby(index.units["county"])
        assert (by_county.max() / by_county.min()).max(axis=None) <= 1.15 + 1e-9
    if most_split:
        labels = new.territory.to_numpy()
        assert (labels[one] != labels[other]).sum() / 2 <= most_split
        assert index.units["exposure"].groupby(labels).sum().min() >= grouping.min_exposure
        one, other = index.study.contiguity.joined.nonzero()
        same = labels[one] == labels[other]
        inside = sparse.coo_array((np.ones(same.sum()), (one[same], other[same])), (len(own),) * 2)
        assert connected_components(inside)[0] == grouping.k


def test_it_predicts_belgian_claims_better_under_a_step_limit(real_data):
    """On claim counts. Its uncapped losses are too noisy to tell two good plans apart."""
    folder = real_data / "belgium"
    counts = gt.read_experience(folder / "experience.csv", id="postcode").drop(columns="losses")
    index = gt.Spatial().fit(
        gt.Study(gt.read_units(folder / "postcodes.parquet", "postcode"), counts)
    )
    plan = gt.limit(gt.Contiguous(10, effort=0.25).group(index), max_step=0.15)
    scores = gt.compare_plans({"limited": plan, "redrawn": gt.redraw(plan)})
    assert scores["behind_best"]["limited"] > scores["standard_error"]["limited"] > 0
