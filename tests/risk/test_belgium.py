"""Real policies, from aggregation to a merit schedule by territory."""

import numpy as np
import pandas as pd
import pytest

import geoterr as gt


@pytest.fixture(scope="module")
def policies(real_data):
    return pd.read_parquet(real_data / "belgium" / "policies.parquet")


@pytest.fixture(scope="module")
def plan(real_data, policies):
    units = gt.read_units(real_data / "belgium" / "postcodes.parquet", id="postcode")
    study = gt.Study(units, gt.aggregate(policies, id="postcode"))
    return gt.Bands(6).group(gt.Spatial().fit(study))


def test_territories_explain_less_than_their_own_claims_suggest(plan, policies):
    population = gt.risk.heterogeneity(policies)
    result = gt.risk.efficiency(plan, bk=population)
    in_sample = gt.risk.partition_efficiency(policies, plan=plan, id="postcode")
    # No plan can explain more than the true differences between postcodes.
    ceiling = gt.risk.partition_efficiency(policies, "postcode").efficiency
    assert ceiling / 2 < result.held_out < ceiling
    assert result.held_out < in_sample.efficiency
    assert result.lower_bound
    assert in_sample.class_bk > in_sample.bk == pytest.approx(population.bk)


def test_a_merit_schedule_by_territory_pays_for_the_claims(plan, policies):
    fit = gt.risk.fit_claim_counts(policies, plan=plan, id="postcode")
    assert fit.classes["claims"].tolist() == plan.table["claims"].tolist()
    assert fit.classes["weight"].tolist() == pytest.approx(plan.table["exposure"].tolist())
    schedule = gt.risk.merit_schedule(fit)
    assert schedule.premiums.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert (np.diff(schedule.premiums) > 0).all()
    collected = (schedule.premiums * schedule.shares).sum(axis=1) @ fit.rating["weight"]
    assert collected == pytest.approx(policies["losses"].sum(), rel=0.01)
    base = gt.risk.base_premium(plan)
    rates = gt.risk.rate_table(plan, base.exposure_weighted)["premium"]
    assert schedule.classes["average_premium"].tolist() == pytest.approx(rates.tolist(), rel=0.01)
    audit = gt.risk.audit_surcharges(schedule, "iso")
    assert (audit.table.xs(0, level="claims")["overcharge"] > 0).all()
