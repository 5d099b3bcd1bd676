"""The solver of factors, against SciPy's on problems written out from the definitions."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from rating_builders import adjoining, book, premium_weights
from scipy import sparse
from scipy.optimize import linprog, minimize

import geoterr as gt
from geoterr.rating.pricing.least_squares import Nearest, _Part
from geoterr.rating.pricing.penalties import Impossible, LargePart


def nearest_by_slsqp(target, weights, matrix, least, equal=None):
    """Solved for z = √weights × (x − target), on which SLSQP converges to many digits."""
    stretch = np.sqrt(weights.mean() / weights)

    def rule(kind, rows, bound):
        return {
            "type": kind,
            "fun": lambda z: rows @ (target + stretch * z) - bound,
            "jac": lambda z: rows * stretch,
        }

    rules = [rule("ineq", matrix, least), *([rule("eq", *equal)] if equal else [])]
    found = minimize(
        lambda z: z @ z / 2,
        np.zeros(len(target)),
        jac=lambda z: z,
        constraints=rules,
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 500},
    )
    return target + stretch * found.x


def is_feasible(matrix, least, equal=(None, None)):
    cost = np.zeros(matrix.shape[1])
    return linprog(cost, -matrix, -least, *equal, bounds=(None, None)).status == 0


def test_random_problems_are_solved_or_shown_to_be_impossible():
    impossible = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        size, rows = rng.integers(2, 9), rng.integers(1, 20)
        matrix = rng.integers(-2, 3, (rows, size)) * (rng.random((rows, size)) < 0.6)
        matrix = matrix[matrix.any(axis=1)].astype(float)
        # Repeated and opposed rows make the degenerate corners on which such methods stall.
        matrix = np.vstack([np.ones(size), matrix, matrix[:2], -matrix[:1]])
        target, weights = rng.normal(size=size), rng.lognormal(0, 2, size)
        solver = Nearest(target, weights, sparse.csr_array(matrix))
        for _ in range(2):
            least = rng.integers(-4, 2, len(matrix)).astype(float)
            if not is_feasible(matrix, least):
                with pytest.raises(Impossible) as caught:
                    solver.solve(least)
                impossible, blamed = impossible + 1, caught.value.rows
                assert not is_feasible(matrix[blamed], least[blamed])
                assert is_feasible(matrix[blamed[1:]], least[blamed[1:]])
                break
            answer = solver.solve(least)
            assert (matrix @ answer >= least - 1e-9).all()
            assert answer == pytest.approx(
                nearest_by_slsqp(target, weights, matrix, least), abs=1e-5
            )
    assert 20 < impossible < 130


def steps_and_caps(seed, size=60):
    """Ratios between near neighbors, some caps and a balance. Some factors weigh almost nothing."""
    rng = np.random.default_rng(seed)
    target, eye = rng.lognormal(0, 0.3, size), np.eye(size)
    weights = np.where(rng.random(size) < 0.2, 1e-9, rng.lognormal(-3, 2, size).clip(0, 1))
    one = rng.integers(size, size=2 * size)
    other = (one + rng.integers(1, 6, len(one))) % size
    step, share = 1 + rng.choice([0, 0.03, 0.2]), weights * target / (weights @ target)
    capped = rng.choice(size, rng.integers(5), replace=False)
    ways = rng.choice([-1, 1], len(capped))
    ratios = [step * eye[one] - eye[other], step * eye[other] - eye[one]]
    matrix = np.vstack([share, -share, ways[:, None] * eye[capped], *ratios])
    bounds = [share @ target, -share @ target, *(ways * target[capped] * (1 + 0.05 * ways))]
    return target, weights, sparse.csr_array(matrix), np.append(bounds, np.zeros(4 * size))


def test_the_search_among_many_factors_finds_the_same_answers_and_conflicts():
    impossible = 0
    for seed in range(12):
        *problem, least = steps_and_caps(seed)
        few, many, matrix = _Part(*problem), LargePart(*problem), problem[2]
        if not is_feasible(matrix, least):
            with pytest.raises(Impossible) as caught:
                many.solve(least)
            impossible, blamed = impossible + 1, caught.value.rows
            assert not is_feasible(matrix[blamed], least[blamed])
            continue
        for scale in (1, 1.02):
            answer = many.solve(scale * least)
            assert (matrix @ answer >= scale * least - 1e-9).all()
            assert answer == pytest.approx(few.solve(scale * least), abs=1e-6)
    assert 2 < impossible < 10


def written_out(plan, max_step=None, max_spread=None, selected=None, own_weight=1.0):
    """The target, weights, inequalities and equations, with factors flattened row by row."""
    premium = premium_weights(plan.index).groupby(plan.territory).sum()
    cell = {key: n for n, key in enumerate(product(premium.index, premium.columns))}
    rows, equations, values = [np.eye(len(cell))[0]], [], []
    limits = [(pair, max_step) for pair in adjoining(plan) if max_step is not None]
    for _, members in plan.territory.groupby(plan.index.units["county"]):
        if max_spread is not None:
            limits += [(pair, max_spread) for pair in permutations(set(members), 2)]
    for ((one, other), most), coverage in product(limits, premium.columns):
        rows.append(np.zeros(len(cell)))
        rows[-1][[cell[one, coverage], cell[other, coverage]]] = 1 + most, -1
    mean = (premium * plan.factors).sum() / premium.sum()
    for coverage in premium:
        equations.append((premium / premium.sum() * (premium.columns == coverage)).values.ravel())
        values.append(mean[coverage])
    for number, chosen in (selected or {}).items():
        for coverage, value in chosen.items():
            equations.append(np.eye(len(cell))[cell[number, coverage]])
            values.append(value)
    target = (own_weight * plan.factors + (1 - own_weight) * mean).values.ravel()
    weights = premium.values.ravel() / target
    return target, weights, np.array(rows), np.zeros(len(rows)), (np.array(equations), values)


def random_request(seed):
    rng = np.random.default_rng(seed)
    index = book(seed % 4)
    blocks = index.units["row"] // rng.integers(2, 5) * 9 + index.units["column"] // 3
    plan = (gt.Assigned(blocks) if seed % 3 else gt.Bands(int(rng.integers(3, 8)))).group(index)
    rules = {
        "max_step": round(rng.uniform(0, 0.3), 3),
        "max_spread": round(rng.uniform(0.02, 0.4), 3),
        "own_weight": round(rng.uniform(0.5, 1), 2),
    }
    rules = {name: value for name, value in rules.items() if rng.random() < 0.7}
    chosen = rng.choice(plan.factors.index, rng.integers(3), replace=False)
    selected = {int(number): {"BI": round(rng.uniform(0.8, 1.3), 2)} for number in chosen}
    arguments = (
        rules | {"max_spread": {"county": rules["max_spread"]}} if "max_spread" in rules else rules
    )
    return (
        plan,
        gt.edit(plan, factors=selected),
        arguments,
        written_out(plan, selected=selected, **rules),
    )


@pytest.mark.parametrize("seed", range(24))
def test_limits_agree_with_an_independent_solver_and_hold_after_rounding(seed):
    plan, edited, arguments, (target, weights, rows, least, equal) = random_request(seed)
    if not is_feasible(rows, least, equal):
        with pytest.raises(gt.InputError, match="together: the selected factors; max_s"):
            gt.limit(edited, **arguments)
        return
    limited = gt.limit(edited, **arguments)
    found = limited.factors.values.ravel()
    assert found == pytest.approx(nearest_by_slsqp(target, weights, rows, least, equal), abs=1e-6)
    assert (rows @ found >= -1e-9).all()
    assert equal[0] @ found == pytest.approx(equal[1], abs=1e-9)
    assert limited.checks["holds"].all()

    decimals = 2 + seed % 2
    rounded = gt.limit(limited, decimals=decimals)
    digits, coverages = rounded.factors.values.ravel(), plan.factors.shape[1]
    assert (digits == digits.round(decimals)).all()
    assert (rows @ digits >= -1e-9).all()
    errors = np.abs(equal[0] @ digits - equal[1])
    assert errors[:coverages].max() <= 10.0**-decimals / 2 + 1e-9
    assert not errors[coverages:].any()
    assert np.abs(digits - found).max() < 4 * 10.0**-decimals
    assert rounded.checks["holds"].all()


@pytest.mark.parametrize("seed", range(8))
def test_caps_and_steps_together_agree_with_an_independent_solver(seed):
    rng, index = np.random.default_rng(seed), book(seed % 4)
    plan = gt.Assigned(index.units["row"] // 3 * 9 + index.units["column"] // 3).group(index)
    before = plan.factors**0.3 * rng.lognormal(0, 0.02, plan.factors.shape)
    current = before.loc[plan.territory].set_axis(plan.territory.index)
    caps = {"max_increase": 0.04, "max_decrease": 0.06, "small_exposure": 0}
    revised = gt.revise(plan, current.assign(territory=plan.territory), **caps)
    found = gt.limit(revised, max_step=0.25).factors.values.ravel()

    premium = premium_weights(index)
    totals, paid = premium.groupby(plan.territory).sum(), (premium * current).sum(axis=1)
    _, _, steps, zeros, (averaging, _) = written_out(plan, max_step=0.25)
    target = (plan.factors * (totals * before).sum() / (totals * plan.factors).sum()).values.ravel()
    member = pd.get_dummies(plan.territory).to_numpy(float)
    rises = (member[:, :, None] * premium.div(paid, axis=0).values[:, None]).reshape(len(paid), -1)
    rows = np.vstack([steps, -rises, rises])
    least = np.concatenate([zeros, np.full(len(paid), -1.04), np.full(len(paid), 0.94)])
    equal = averaging, averaging @ before.values.ravel()
    expected = nearest_by_slsqp(target, totals.values.ravel() / target, rows, least, equal)
    assert (rises @ target).max() > 1.04
    assert found == pytest.approx(expected, abs=1e-6)
    assert (rows @ found >= least - 1e-9).all()


@pytest.mark.parametrize("seed", range(10))
def test_every_rule_at_once_holds_for_every_unit(seed):
    old = gt.Contiguous(7, effort=0.05).group(book(seed % 4, small=True, years_ago=True))
    grouping = gt.Contiguous(6, effort=0.05) if seed % 2 else gt.Bands(8)
    plan = grouping.group(book(seed % 4, small=True))
    revised = gt.revise(plan, old, max_increase=0.12, max_decrease=0.1 + seed / 50)
    premium = premium_weights(plan.index)
    paid = premium * old.manual[premium.columns]
    for decimals, result in ((None, revised), (3, gt.limit(revised, max_step=0.9, decimals=3))):
        charged = premium * result.manual[premium.columns]
        change = (charged.sum(axis=1) / paid.sum(axis=1) - 1).dropna()
        assert change.between(-0.1 - seed / 50 - 1e-9, 0.12 + 1e-9).all()
        assert result.units["rate_change"][change.index].tolist() == pytest.approx(
            change.tolist(), abs=1e-9
        )
        imbalance = ((charged.sum() - paid.sum()) / premium.sum()).abs().max()
        assert imbalance <= (5e-4 if decimals else 0) + 1e-9
        assert result.checks["holds"].all()
