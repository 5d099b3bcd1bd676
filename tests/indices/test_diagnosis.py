import warnings

import numpy as np
import pandas as pd
import pytest
import spreg
from builders import claims_for, grid
from esda import Moran
from libpysal.graph import Graph

import geoterr as gt
from geoterr.geography.contiguity import find_contiguity
from geoterr.models.diagnostics import Neighborhoods
from geoterr.models.field import row_standardized
from geoterr.models.spreg_estimators import spreg_silenced, spreg_weights


def test_statistics_agree_with_the_textbook_esda_and_spreg():
    adjacency, rng = find_contiguity(grid(10)).matrix, np.random.default_rng(0)
    x = rng.normal(size=100)
    values = x + rng.normal(size=100) + np.linspace(0, 2, 100)
    tests, centered = Neighborhoods(adjacency), values - values.mean()
    assert tests.global_moran(values)[0] == pytest.approx(
        centered @ row_standardized(adjacency) @ centered / (centered @ centered)
    )
    # On a graph that libpysal has standardized itself.
    moran = Moran(values, Graph.from_sparse(adjacency), permutations=0)
    assert tests.global_moran(values) == pytest.approx(
        (moran.I, moran.EI, moran.z_rand, moran.p_rand)
    )
    with spreg_silenced():
        ols = spreg.OLS(values[:, None], x[:, None], w=spreg_weights(adjacency), spat_diag=True)
    standardized, lag, local_i, p_value = tests.local_moran(values, 0)
    np.testing.assert_allclose(standardized, centered / centered.std())
    np.testing.assert_allclose(standardized * lag * 0.99, local_i)
    # Each unit's neighbors, drawn afresh from all the others. esda would compile for half a minute.
    drawn = rng.random((5000, 99)).argsort(axis=1)
    for unit, count in enumerate(np.diff(adjacency.indptr)):
        above = np.mean(np.delete(standardized, unit)[drawn[:, :count]].mean(axis=1) >= lag[unit])
        assert p_value[unit] == pytest.approx(2 * min(above, 1 - above), abs=0.07)
    found = tests.lagrange_tests(values, np.column_stack([np.ones(100), x]))
    assert found["robust lag"] == pytest.approx(ols.rlm_lag)
    assert found["robust error"] == pytest.approx(ols.rlm_error)
    assert found["lag"] == pytest.approx(ols.lm_lag)
    assert found["error"] == pytest.approx(ols.lm_error)


def test_a_planted_cluster_is_found_and_islands_and_empty_units_are_not():
    units = grid(15).drop(["u0208", "u0209", "u0223"])
    hot = (units["row"] < 4) & (units["column"] < 4)
    rows = claims_for(units, np.where(hot | (units.index == "u0224"), 2, 1)).query(
        "unit != 'u0100'"
    )
    diagnosis = gt.diagnose(gt.Study(units, rows, link_islands=False))
    spot = diagnosis.units["hot_spot"]
    assert (spot[hot] == "hot").mean() > 0.8
    assert (spot[~hot] == "hot").sum() <= 3
    assert spot[["u0224", "u0100"]].tolist() == ["none", "no data"]
    assert diagnosis.hot_spots["kind"].equals(spot.replace("no data", "none"))
    assert "are alike in frequency." in diagnosis.reading[0]


def test_noise_is_seldom_called_a_pattern_however_uneven_the_exposure():
    units = grid(14)
    study, findings = gt.Study(units, claims_for(units)), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        exposure = np.where(study.experience["unit"] < "u0070", 15.0, 3000.0)
        rows = study.experience.assign(exposure=exposure, claims=rng.poisson(exposure / 20)).drop(
            columns="losses"
        )
        found = gt.diagnose(study.with_experience(rows))
        findings.append(
            [
                found.moran["p_value"].item() < 0.05,
                found.lagrange["p_value"].min() < 0.05,
                (found.units["hot_spot"] != "none").any(),
            ]
        )
    assert (np.sum(findings, axis=0) <= 3).all()


@pytest.mark.parametrize("truth", ["lag", "error", "neither"])
def test_lagrange_tests_name_the_process(truth):
    rng = np.random.default_rng(1)
    units = grid(20).assign(x=rng.normal(size=400))
    lag = row_standardized(find_contiguity(units).matrix).toarray()
    spread, trend, noise = (
        np.linalg.inv(np.eye(400) - 0.7 * lag),
        0.08 * units["x"].to_numpy(),
        rng.normal(0, 0.05, 400),
    )
    risk = (
        1
        + {
            "lag": spread @ (trend + noise),
            "error": trend + spread @ noise,
            "neither": trend + noise,
        }[truth]
    )
    index = gt.Massachusetts("x").fit(gt.Study(units, claims_for(units, risk, cars=40_000)))
    reading = " ".join(index.diagnosis.reading)
    assert {"lag": "a spatial lag model:", "error": "a spatial error model:", "neither": "no need"}[
        truth
    ] in reading
    assert ("frequency model's residuals still cluster" in reading) == (truth != "neither")


def test_it_is_seeded_quiet_and_leaves_global_random_state_alone(capsys):
    units = grid(8)
    study, state = gt.Study(units, claims_for(units)), np.random.get_state()
    filters = list(warnings.filters)
    pd.testing.assert_frame_equal(
        gt.diagnose(study, seed=3).units, gt.diagnose(study, seed=3).units
    )
    assert warnings.filters == filters
    np.testing.assert_equal(np.random.get_state(), state)
    assert capsys.readouterr().out == ""


def test_a_small_p_value_from_unlike_neighbors_is_explained():
    units = grid(10)
    checkered = np.where((units["row"] + units["column"]) % 2, 1.3, 0.7)
    study = gt.Study(units, claims_for(units, checkered, cars=5000), contiguity="rook")
    diagnosis = gt.Mixed("1").fit(study).diagnosis
    assert diagnosis.moran.set_index("variable")["p_value"]["frequency residual"] < 0.001
    [sentence] = [each for each in diagnosis.reading if "frequency model's" in each]
    assert "negative I: neighbours' residuals are less alike" in sentence
