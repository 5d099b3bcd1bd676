"""Conger's printed figures, and simulations that recover his parameters."""

import numpy as np
import pytest

from geoterr.credibility.cells import Cells, blend
from geoterr.credibility.conger import (
    blend_layers,
    fit_constants,
    frequency_credibility,
    model_variance,
    unit_credibility,
)
from geoterr.credibility.variances import frequency_variance, severity_variance
from geoterr.indices.combining import coverage_shares
from geoterr.models.regression import weighted_least_squares

WIDE = (1e-9, 1e9)


def test_holland_wilmington_and_brighton_collision():
    design = np.array([[1, 24.7, 0.9682, 0], [1, 97.5, 1.0528, 0], [1, 0, 1.0014, 1]])
    model = design @ [-0.2486, 0.002647, 0.8816, 1.3393] / 0.98704
    credibility = frequency_credibility(np.array([1629.5, 21480.6, 35513.6]), model, 13.59, 0.01816)
    frequency = blend(credibility, np.array([0.7636, 0.9671, 1.7234]), model)
    assert credibility == pytest.approx([0.7623, 0.9680, 0.9596], abs=1e-4)
    assert frequency == pytest.approx([0.7435, 0.9665, 1.7346], abs=1e-4)
    net = frequency * [1.0846, 1.0508, 0.9011] / design[:, 2] / 1.00015
    assert net == pytest.approx([0.8328, 0.9645, 1.5606], abs=1.5e-4)


def test_the_three_towns_combined_over_five_coverages():
    liability, comprehensive, collision = (
        [914.0, 10232.4, 15872.8],
        [533.7, 7176.6, 11806.0],
        [422.2, 5794.7, 9679.2],
    )
    exposure = np.array([liability, liability, liability, comprehensive, collision])
    net = [
        [0.5397, 1.0063, 1.2748],
        [0.8712, 0.9694, 1.2898],
        [0.6477, 1.0451, 1.3588],
        [0.4253, 0.9674, 2.0844],
        [0.8328, 0.9645, 1.5606],
    ]
    shares = coverage_shares(exposure, np.array([38.61, 14.92, 62.01, 57.28, 120.00]))
    assert (shares * net).sum(axis=0) / 1.0011 == pytest.approx([0.6567, 0.9938, 1.5361], abs=1e-4)


def test_brighton_severity_in_exhibit_a6():
    county = blend(
        np.array([0.9034, 0.8148, 0.9580, 0.9825, 0.9526]),
        np.array([1.0944, 1.1421, 1.0718, 1.3749, 0.9381]),
        np.array([0.9968, 0.9891, 0.9900, 0.8527, 1.0684]),
    )
    credibility = unit_credibility(
        np.array([657, 1197, 5569, 6770, 6388]),
        np.array([1004.7278, 331.8594, 1156.6019, 696.4471, 2500]),
    )
    town = blend(credibility, np.array([1.1094, 1.0858, 1.0178, 1.1788, 0.8842]), county)
    assert credibility == pytest.approx([0.3954, 0.7829, 0.8280, 0.9067, 0.7187], abs=1e-4)
    assert town == pytest.approx([1.0946, 1.0919, 1.0265, 1.1962, 0.9011], abs=1e-4)


def test_two_layers_equal_the_best_linear_unbiased_predictor():
    rng = np.random.default_rng(0)
    county, county_k, k = np.repeat([0, 1, 2], 5), np.array([150.0, 900, 400]), 600
    claims, observed = rng.uniform(20, 2000, 15), rng.normal(1, 0.1, 15)
    signal = (county[:, None] == county) / k + np.diag(1 / county_k[county])
    inverse = np.linalg.inv(signal + np.diag(1 / claims))
    mean = inverse.sum(axis=0) @ observed / inverse.sum()
    layers = blend_layers(claims, observed, county, county_k, k)
    assert layers.state_mean == pytest.approx(mean)
    assert layers.estimate == pytest.approx(mean + signal @ inverse @ (observed - mean))


def cells_of(values, weights):
    units, periods = values.shape
    unit, period = np.divmod(np.arange(values.size), periods)
    return Cells.relative(
        units, unit, period, (values * weights).ravel(), weights.ravel(), claims=weights.ravel()
    )


def test_simulation_recovers_tau_and_sigma():
    rng = np.random.default_rng(1)
    exposure = np.repeat(rng.lognormal(8, 0.7, (360, 1)), 4, axis=1)
    design = np.column_stack([np.ones(360), rng.uniform(-0.3, 0.3, 360)])
    found = []
    for _ in range(100):
        true = design.sum(axis=1) + rng.normal(0, np.sqrt(0.018), 360)
        cells = cells_of(rng.poisson(exposure * true[:, None] / 13.6) / exposure, exposure)
        tau = frequency_variance(cells).value
        precision = cells.totals / cells.means / tau
        residuals = cells.means - weighted_least_squares(design, cells.means, precision).predicted
        found.append((tau, model_variance(residuals, precision, design)))
    assert np.mean(found, axis=0) == pytest.approx([13.6, 0.018], rel=0.04)


def test_simulation_recovers_the_k_values():
    rng = np.random.default_rng(2)
    county = np.repeat(np.arange(12), 30)
    claims, true_k = (
        np.repeat(rng.lognormal(5.5, 0.6, (360, 1)), 4, axis=1),
        np.tile([200.0, 800], 6),
    )
    within, between = [], []
    for _ in range(400):
        true = (
            1
            + rng.normal(0, np.sqrt(0.004), 12)[county]
            + rng.normal(0, np.sqrt(1.6 / true_k[county]))
        )
        cells = cells_of(rng.normal(true[:, None], np.sqrt(1.6 / claims)), claims)
        constants = fit_constants(cells, county, severity_variance(cells).value, WIDE)
        within.append(constants.county_s_squared / constants.county_k)
        between.append(constants.between_counties)
    assert 1.6 / np.mean(within, axis=0) == pytest.approx(true_k, rel=0.1)
    assert 1.6 / np.mean(between) == pytest.approx(400, rel=0.07)


def test_limits_on_k_and_on_a_towns_own_variance():
    values = np.array([[0.9, 1.1]] * 17 + [[0.1, 1.9]] * 3)
    cells = cells_of(np.hstack([values, values[:, ::-1]]), np.full((20, 4), 50.0))
    pooled = severity_variance(cells).value
    constants = fit_constants(cells, np.repeat([0, 1, 2], [17, 2, 1]), pooled, (100, 2500))
    assert constants.county_s_squared / pooled == pytest.approx([1 / 5, 5, 1])
    assert constants.county_k.tolist() == [2500, 2500, 2500]
    assert fit_constants(cells, np.zeros(20, int), pooled, (100, 2500)).k == 2500


def test_one_period_severity_variance_comes_from_the_best_source():
    rng = np.random.default_rng(3)
    claims = np.ceil(rng.lognormal(3, 1.3, 3000)).astype(int)
    unit = np.repeat(np.arange(3000), claims)
    sizes = rng.gamma(1 / 1.5, 1500, len(unit)) * rng.lognormal(0, 0.1, 3000)[unit]
    given = (3000, np.arange(3000), np.zeros(3000, int), np.bincount(unit, sizes), claims)
    for squares, source in (
        (np.bincount(unit, sizes**2), "single claims"),
        (None, "claims get fewer"),
    ):
        variance = severity_variance(Cells.relative(*given, squares, claims=claims))
        assert variance.value == pytest.approx(1.5, rel=0.12)
        assert source in variance.note
