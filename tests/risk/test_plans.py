from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt

RISK = np.linspace(0.6, 1.4, 100)


def plan_for(experience, units=None, k=4):
    study = gt.Study(grid(10) if units is None else units, experience)
    return gt.Bands(k).group(gt.Massachusetts().fit(study))


@pytest.fixture(scope="module")
def plan():
    return plan_for(claims_for(grid(10), RISK, periods=4, cars=3000))


@pytest.fixture(scope="module")
def policies(plan):
    rng = np.random.default_rng(0)
    size = 120_000
    unit, young = rng.integers(100, size=size), rng.random(size) < 0.2
    exposure = rng.choice([0.3, 1], size)
    claims = rng.poisson(0.2 * RISK[unit] * (1 + young) * rng.gamma(2, 0.5, size) * exposure)
    return pd.DataFrame(
        {
            "zip": plan.territory.index[unit],
            "driver": np.where(young, "young", "adult"),
            "exposure": exposure,
            "claims": claims,
            "losses": rng.gamma(claims, 3000),
        }
    )


def true_efficiency(plan, risk, bk):
    weights = plan.units["exposure"]
    truth = risk / np.average(risk, weights=weights)
    rated = plan.territory.map(plan.table["frequency_index"])
    return bk * np.average((truth - 1) ** 2 - (truth - rated) ** 2, weights=weights)


def test_a_plans_efficiency_is_near_the_truth(plan):
    result = gt.risk.efficiency(plan, bk=2)
    truth = true_efficiency(plan, RISK, 2)
    assert result.efficiency == pytest.approx(truth, rel=0.1)
    assert result.held_out == pytest.approx(truth, rel=0.1)
    assert "held-out" in repr(result)
    assert gt.risk.efficiency(plan, bk=2, held_out=False).held_out is None


@pytest.mark.parametrize("periods", [1, 3])
def test_territories_fitted_to_noise_earn_nothing_on_held_out_claims(periods):
    experience = claims_for(grid(20), np.ones(400), periods=periods, cars=300)
    method = gt.Mixed(standard=1)
    plan = gt.Bands(8).group(method.fit(gt.Study(grid(20), experience)))
    result = gt.risk.efficiency(plan, bk=2)
    assert result.efficiency > 0.02
    assert result.held_out < 0


def test_floors_shrink_with_the_claims_that_a_refit_sees(plan):
    tight = gt.Bands(2, min_claims=0.45 * plan.table["claims"].sum()).group(plan.index)
    result = gt.risk.efficiency(tight, bk=2)
    assert result.held_out == pytest.approx(true_efficiency(tight, RISK, 2), rel=0.1)
    assert not any("own borders" in note for note in result.notes)


def test_the_held_out_figure_of_a_capped_plan_is_the_indicated_one_and_says_so(plan):
    # Stripes across the trend in risk, from which one step does not go far.
    capped = gt.revise(plan, plan.units["column"] % 4, one_step=True)
    truth = true_efficiency(plan, RISK, 2)
    assert true_efficiency(capped, RISK, 2) < truth - 0.02
    with pytest.warns(gt.DataWarning, match="scored without its caps"):
        assert gt.risk.efficiency(capped, bk=2).held_out == pytest.approx(truth, abs=0.01)


def test_a_plan_that_cannot_be_refitted_says_so(plan):
    shuffled = replace(plan, territory=np.random.default_rng(0).permutation(plan.territory))
    with pytest.warns(gt.DataWarning, match="own borders"):
        result = gt.risk.efficiency(shuffled, bk=2)
    assert result.held_out == pytest.approx(true_efficiency(shuffled, RISK, 2), abs=0.002)
    assert any("own borders" in note for note in result.notes)


def test_policies_are_placed_as_their_territory_labels_would_place_them(plan, policies):
    with pytest.warns(gt.DataWarning, match="same claims"):
        placed = gt.risk.partition_efficiency(policies, plan=plan, id="zip")
    labelled = gt.risk.partition_efficiency(policies, policies["zip"].map(plan.territory))
    pd.testing.assert_frame_equal(placed.table, labelled.table, check_names=False)


def test_policies_outside_the_plan_are_reported(plan, policies):
    rows = policies.head(3000).assign(zip=lambda rows: rows["zip"].str.upper())
    rows.loc[:1, "zip"] = ["elsewhere", None]
    with pytest.warns(gt.DataWarning, match="2 rows .* elsewhere, blank"):
        fit = gt.risk.fit_claim_counts(rows, plan=plan, id="zip")
    assert fit.classes["risks"].sum() == 2998
    with pytest.raises(gt.InputError, match="No id in 'driver'"):
        gt.risk.fit_claim_counts(rows, plan=plan, id="driver")


def test_a_schedule_by_class_and_territory(plan, policies):
    fit = gt.risk.fit_claim_counts(policies, by="driver", plan=plan, id="zip")
    schedule = gt.risk.merit_schedule(fit)
    average = schedule.classes["average_premium"].unstack("driver")
    assert (average["young"] / average["adult"]).tolist() == pytest.approx([2] * 4, rel=0.04)
    assert (average["adult"] / plan.table["relativity"]).std() == pytest.approx(0, abs=1e-9)
    collected = schedule.classes["average_premium"] @ fit.rating["weight"]
    assert collected == pytest.approx(policies["losses"].sum(), rel=0.01)
    assert fit.rating["k"].tolist() == pytest.approx([2] * 8, rel=0.2)
    assert fit.k < 1.5
    assert gt.risk.claim_history(fit).frequencies.shape == (9, 6)


def test_a_territory_with_no_policies_still_gets_premiums_and_an_audit(plan, policies):
    rows = policies[policies["zip"].map(plan.territory) != 2]
    fit = gt.risk.fit_claim_counts(rows, by="driver", plan=plan, id="zip")
    audit = gt.risk.audit_surcharges(gt.risk.merit_schedule(fit))
    assert audit.bases["base_premium"].is_monotonic_increasing
    assert audit.bases.index.tolist() == [1, 2, 3, 4]
    assert audit.table.notna().all(axis=None)


def test_a_plans_rate_table_pays_for_its_claims(plan):
    base = gt.risk.base_premium(plan, severity_cv=0.8)
    rates = gt.risk.rate_table(plan, base)
    losses = plan.index.study.experience["losses"].sum() / 4
    assert rates["premium"] @ rates["exposure"] == pytest.approx(losses, rel=0.01)
    assert base.exposure_weighted * rates["relativity"] @ rates["exposure"] == pytest.approx(losses)


def test_a_plan_gives_the_same_premium_as_its_restated_table():
    rows = claims_for(grid(10), RISK, coverages=("BI", "PD"), cars=2000)
    rows = rows.assign(severity_sd=2400.0, class_factor=1.25)
    plan = plan_for(rows)
    table = rows[rows["coverage"] == "BI"].assign(region=rows["unit"].map(plan.territory))
    table["exposure"] *= 1.25 * table["region"].map(plan.factors["BI"])
    result = gt.risk.base_premium(plan, coverage="BI", method="independent")
    expected = gt.risk.base_premium(table)
    assert (result.premium, result.variance) == pytest.approx((expected.premium, expected.variance))
    with pytest.warns(gt.DataWarning, match="alone"):
        gt.risk.base_premium(plan)


def test_a_base_premium_needs_losses():
    plan = plan_for(claims_for(grid(10)).drop(columns="losses"))
    with pytest.raises(gt.InputError, match="needs losses"):
        gt.risk.base_premium(plan)


def test_each_coverage_is_charged_its_own_factors():
    rows = [claims_for(grid(10), RISK, coverages=["BI"], cars=9000)]
    rows.append(claims_for(grid(10), RISK[::-1], coverages=["COMP"], cars=3000, seed=1))
    plan = plan_for(pd.concat(rows))
    base = gt.risk.base_premium(plan, coverage="COMP", severity_cv=0.8)
    exposure = plan.index.study.coverage_exposure("COMP")
    truth = (exposure * RISK[::-1]).groupby(plan.territory).sum()
    truth *= 0.06 * 3000 / exposure.groupby(plan.territory).sum()
    charged = gt.risk.rate_table(plan, base)
    assert charged["premium"].tolist() == pytest.approx(truth.tolist(), rel=0.05)
    assert charged.equals(gt.risk.rate_table(plan, base.premium, coverage="comp"))
    with pytest.raises(gt.InputError, match="is for COMP, not BI"):
        gt.risk.rate_table(plan, base, coverage="BI")


def test_the_default_premium_is_unbiased_on_heavy_tails_and_its_variance_is_right():
    rng, errors, papers = np.random.default_rng(0), [], []
    for seed in range(12):
        rows = claims_for(grid(10), RISK, periods=4, cars=150, seed=seed)
        sizes = [rng.lognormal(-1.125, 1.5, count) for count in rows["claims"]]
        rows["losses"], rows["losses_squared"] = ([(s**p).sum() for s in sizes] for p in (1, 2))
        plan = plan_for(rows, k=10)
        truth = 0.06 * np.average(RISK, weights=plan.units["exposure"])
        base = gt.risk.base_premium(plan)
        errors.append((base.premium - truth) / base.variance**0.5)
        papers.append(gt.risk.base_premium(plan, method="independent").premium / truth)
    assert abs(np.mean(errors)) < 0.8
    assert 0.5 < np.std(errors) < 1.6
    assert np.mean(papers) < 0.85
