"""The sparse shortcuts against dense algebra."""

import numpy as np
import pytest
from builders import grid
from scipy import optimize

from geoterr.geography.contiguity import find_contiguity
from geoterr.models.field import ConditionalField
from geoterr.models.forecast.components import (
    COUNT_DISPERSION,
    Layer,
    fit_components,
    normal_belief,
    rho_of,
)
from geoterr.models.forecast.movement import fit_movement
from geoterr.models.forecast.panel import Panel
from geoterr.models.forecast.weighing import weigh

SIZE = 64


@pytest.fixture(scope="module")
def field():
    return ConditionalField(find_contiguity(grid(8)).matrix)


def covariance_of(field):
    links, rho = field.adjacency.toarray(), rho_of(field)
    return np.linalg.inv(rho * (np.diag(links.sum(axis=1)) - links) + (1 - rho) * np.eye(SIZE))


def test_components_are_the_dense_restricted_likelihoods_best(field):
    rng, shared = np.random.default_rng(0), covariance_of(field)
    design, noise = (
        np.column_stack([np.ones(SIZE), rng.normal(size=SIZE)]),
        rng.lognormal(0, 2, SIZE),
    )

    def covariance(variances):
        return variances[0] * shared + np.diag(variances[1] + variances[2] * noise)

    values = rng.multivariate_normal(design @ [1, 2], covariance([1.0, 0.1, 0.05]))
    used, usual = np.arange(SIZE) > 4, np.full(3, 0.1)
    belief = normal_belief(usual, 9 * np.eye(3))

    def deviance(point):
        inverse, x, y = np.linalg.inv(covariance(np.exp(point))[5:, 5:]), design[5:], values[5:]
        left = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        spread = np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1]
        return left @ inverse @ left + spread + belief(point)[0]

    layer = Layer(values, used, 1.0, noise, np.zeros(3), np.eye(3), design, np.zeros(2))
    ours = fit_components(field, [layer], usual, belief)
    assert ours.converged
    assert deviance(np.log(ours.variances)) < optimize.minimize(deviance, np.log(usual)).fun + 0.02


def test_drift_is_the_dense_posterior_of_a_random_walk_with_uneven_gaps(field):
    rng, times = np.random.default_rng(1), np.array([0.0, 1, 3, 4])
    base = rng.lognormal(5, 1, (SIZE, 4)) * (rng.random((SIZE, 4)) > 0.1)
    risk = np.exp(np.outer(np.linspace(-0.1, 0.1, SIZE), times) + rng.normal(0, 0.1, (SIZE, 4)))
    panel = Panel(rng.poisson(base * risk).astype(float), base, True, times)
    found = fit_movement(panel, field, COUNT_DISPERSION, np.ones((SIZE, 1)))

    center, shared = np.eye(4) - 1 / 4, covariance_of(field)
    walk = center @ np.minimum.outer(times, times) @ center
    drift = np.kron(found.drift_field * shared + found.drift_own * np.eye(SIZE), walk)
    weather = found.weather_field * shared + found.weather_own * np.eye(SIZE)
    levels = np.kron(1e5 * np.eye(SIZE), np.ones((4, 4)))
    seen, weight = base.ravel() > 0, panel.weight.ravel()
    total = (drift + np.kron(weather, np.eye(4)) + levels)[seen][:, seen]
    total += np.diag(found.dispersion / weight[seen])
    path = drift[:, seen] @ np.linalg.solve(total, panel.values.ravel()[seen] - 1)
    assert np.ptp(path) > 0.2
    np.testing.assert_allclose(found.path.ravel() - 1, path, atol=0.005)


def test_left_out_periods_find_how_much_of_each_part_comes_back():
    rng = np.random.default_rng(2)
    parts = rng.normal(0, 0.3, (400, 1, 2)).repeat(5, axis=1)
    base, regions = np.full((400, 5), 200.0), np.arange(400) // 25
    panel = Panel(rng.poisson(base * np.exp(parts @ [0.4, 1.5])).astype(float), base, True)
    np.testing.assert_allclose(weigh(panel, base**0, parts, regions), [0.4, 1], atol=0.02)
    # Parts too faint to test keep the usual weight.
    np.testing.assert_allclose(weigh(panel, base**0, 1e-9 * parts[::-1], regions), 0.9, atol=0.01)
