"""A book with losses and no claim counts."""

import re

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt

UNITS = grid(8)
RISK = np.linspace(0.6, 1.6, 64)


@pytest.fixture(scope="module")
def rows():
    rows = claims_for(UNITS, RISK, periods=4)
    rows.loc[20, "losses"] *= 60
    return rows.drop(columns="claims")


@pytest.fixture(scope="module")
def study(rows):
    return gt.Study(UNITS, rows, claim_size=3000)


@pytest.fixture(scope="module")
def plan(study):
    return gt.Bands(3).group(gt.Spatial().fit(study))


def test_a_guess_ten_times_out_matters_little(rows, plan):
    index = plan.index.units["index"]
    assert np.log(index / RISK).std() < 0.08
    for size in (300, 30_000):
        other = gt.Spatial().fit(gt.Study(UNITS, rows, claim_size=size)).units["index"]
        assert np.log(other / index).std() < 0.015


def test_no_count_is_shown_and_the_size_is_kept(plan, tmp_path):
    gt.save(plan, tmp_path)
    tables = [pd.read_csv(path) for path in tmp_path.glob("*.csv")]
    tables += [plan.index.events, gt.Mixed().fit(plan.index.study).coverages]
    assert len(plan.index.events)
    for table in tables:
        assert table.filter(regex="claims$").isna().all(axis=None)
    for name in ("report.html", "map.html"):
        page = (tmp_path / name).read_text("utf-8")
        assert not re.search(r"(\d|nan) claims?\b|>(Usual c|C)laims<|\"Claims\"", page)
    assert gt.load(tmp_path).index.study.claim_size == 3000


def test_methods_are_compared_on_loss_cost_alone(study):
    table = gt.compare(study, [gt.Spatial()], scheme="latest").table
    assert table["deviance"].isna().all()
    assert table["loss_deviance"].idxmin() == "Spatial"


def test_what_needs_counts_is_refused(rows, plan):
    one_period = gt.Study(UNITS, rows[rows["period"] == rows["period"].max()], claim_size=1)
    for attempt, message in (
        (lambda: gt.Study(UNITS, rows), "no claims column.*claim_size="),
        (lambda: gt.Study(UNITS, rows, claim_size=0), "claim_size"),
        (lambda: gt.Study(UNITS, rows.assign(claims=1), claim_size=1), "has counts"),
        (lambda: gt.Study(UNITS, rows.assign(losses=0), claim_size=1), "needs losses"),
        (lambda: gt.Bands(3, min_claims=5).group(plan.index), "min_claims needs claim counts"),
        (lambda: gt.Bands(3, on="frequency").group(plan.index), "no frequency to band"),
        (lambda: gt.risk.base_premium(plan), "needs claim counts"),
        (lambda: gt.compare(one_period), "nothing to hold out"),
    ):
        with pytest.raises(gt.InputError, match=message):
            attempt()
