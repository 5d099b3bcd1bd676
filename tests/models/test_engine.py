import numpy as np
import pytest
import spreg
import statsmodels.api as sm
from builders import grid
from scipy import optimize, sparse

from geoterr.geography.contiguity import find_contiguity
from geoterr.models.autoregressive import Autoregression
from geoterr.models.factorization import Factor, Pattern
from geoterr.models.field import ConditionalField, Posterior, Prior, leave_out, row_standardized
from geoterr.models.forecast.level import fit_level
from geoterr.models.forecast.movement import Rates
from geoterr.models.regression import weighted_least_squares
from geoterr.models.spreg_estimators import spreg_silenced, spreg_weights

SIZE = 144


@pytest.fixture(scope="module")
def adjacency():
    return find_contiguity(grid(12)).matrix


def simulated(adjacency, kind, rho, seed=0):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(SIZE), rng.normal(50, 20, SIZE), rng.normal(size=SIZE)])
    spread = np.linalg.inv(np.eye(SIZE) - rho * row_standardized(adjacency).toarray())
    trend, noise = design @ [1, 0.01, -0.2], rng.normal(0, 0.2, SIZE)
    return design, spread @ (trend + noise) if kind == "lag" else trend + spread @ noise


@pytest.mark.parametrize("rho", [1e-200, 0.5, 0.999])
@pytest.mark.parametrize("seed", range(3))
def test_sparse_factors_equal_dense_algebra(rho, seed):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((90, 90)) < 0.03, 1) * 1.0
    links += links.T
    matrix = np.diag(links.sum(axis=1) + rng.uniform(0.01, 5, 90)) - rho * links
    pattern = Pattern(sparse.csr_array(links + np.eye(90)))
    factor = Factor(pattern, pattern.entries(sparse.csr_array(matrix)))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert factor.inverse_diagonal() == pytest.approx(np.diag(np.linalg.inv(matrix)))
    assert matrix @ factor.solve(np.arange(90.0)) == pytest.approx(np.arange(90.0), abs=1e-8)


def test_the_inverse_diagonal_is_exact_where_columns_come_in_long_runs(adjacency):
    field, precision = ConditionalField(adjacency), np.linspace(0, 2, SIZE)
    matrix = field.multiply(0.99, np.eye(SIZE)) + np.diag(precision)
    found = field.factor(0.99, 1.0, precision).inverse_diagonal()
    np.testing.assert_allclose(found, np.diag(np.linalg.inv(matrix)), rtol=1e-10)


def test_weighted_least_squares_matches_statsmodels(adjacency):
    design, values = simulated(adjacency, "error", 0)
    design[:, 1] *= 1e7
    weight = np.random.default_rng(1).lognormal(size=SIZE) * (np.arange(SIZE) > 9)
    ours, theirs = (
        weighted_least_squares(design, values, weight),
        sm.WLS(values[10:], design[10:], weight[10:]).fit(),
    )
    np.testing.assert_allclose(ours.coefficients, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.standard_errors, theirs.bse, rtol=1e-6)
    assert ours.r_squared == pytest.approx(theirs.rsquared)


@pytest.mark.parametrize("rho", [-0.4, 0.3, 0.85])
@pytest.mark.parametrize(("kind", "estimator"), [("lag", spreg.ML_Lag), ("error", spreg.ML_Error)])
def test_exact_observations_give_spregs_estimates(adjacency, kind, estimator, rho):
    design, values = simulated(adjacency, kind, rho)
    with spreg_silenced():
        theirs = estimator(values[:, None], design[:, 1:], w=spreg_weights(adjacency))
    ours = Autoregression.on(kind, adjacency).fit(design, values, np.full(SIZE, 1e9))
    assert [*ours.coefficients, ours.parameters["rho"]] == pytest.approx(
        theirs.betas.ravel(), abs=1e-3
    )
    assert ours.parameters["field_variance"] == pytest.approx(np.ravel(theirs.sig2)[0], rel=1e-3)
    assert not ours.notes


@pytest.mark.parametrize("kind", ["lag", "error", "car"])
def test_unequal_and_absent_observations_give_the_dense_maximum_likelihood(adjacency, kind):
    design, values = simulated(adjacency, kind, 0.7, seed=4)
    rng = np.random.default_rng(5)
    precision, used = rng.lognormal(4, 1.5, SIZE), rng.random(SIZE) > 0.2
    values = values + rng.normal(0, precision**-0.5)

    def deviance(point):
        rho, variance, identity = point[0], np.exp(point[1]), np.eye(SIZE)
        spread = np.linalg.inv(identity - rho * row_standardized(adjacency).toarray())
        laplacian = np.diag(adjacency.sum(axis=1)) - adjacency.toarray()
        shape = (
            np.linalg.inv(rho * laplacian + (1 - rho) * identity)
            if kind == "car"
            else spread @ spread.T
        )
        covariance = (variance * shape + np.diag(1 / precision))[used][:, used]
        trend = spread @ design if kind == "lag" else design
        fitted = sm.GLS(values[used], trend[used], sigma=covariance).fit()
        return fitted.ssr + np.linalg.slogdet(covariance)[1]

    best = optimize.minimize(deviance, [0.5, -3], bounds=[(0, 0.999), (-9, 2)])
    ours = Autoregression.on(kind, adjacency).fit(design, values, precision * used)
    assert ours.parameters["rho"] == pytest.approx(best.x[0], abs=2e-3)
    assert np.log(ours.parameters["field_variance"]) == pytest.approx(best.x[1], abs=5e-3)


def test_leaving_out_equals_fitting_again_without_the_unit(adjacency):
    design, values = simulated(adjacency, "error", 0.6)
    precision = np.random.default_rng(2).lognormal(3, 1, SIZE)
    prior = Prior(ConditionalField(adjacency), design, 0.9, 0.1)
    whole = Posterior(prior, precision)
    mean, variance = leave_out(
        whole.mean(precision * values)[2], whole.variance(), values, precision
    )
    for unit in (0, 77):
        without = Posterior(prior, precision * (np.arange(SIZE) != unit))
        assert mean[unit] == pytest.approx(without.mean(without.precision * values)[2][unit])
        assert variance[unit] == pytest.approx(without.variance()[unit])


@pytest.mark.parametrize("power", [1, 2])
def test_with_no_field_in_the_truth_smoothing_gives_the_generalized_linear_model(adjacency, power):
    rng = np.random.default_rng(3)
    design = np.column_stack([np.ones(SIZE), rng.normal(size=SIZE)])
    weight, mean = rng.uniform(50, 500, SIZE), np.exp(design @ [0.1, 0.3])
    values = rng.poisson(weight * mean) / weight if power == 1 else rng.gamma(weight, mean / weight)
    family = sm.families.Poisson() if power == 1 else sm.families.Gamma(sm.families.links.Log())
    theirs = sm.GLM(values, design, family, var_weights=weight).fit(scale=1.0)
    rates = Rates(values, weight, counts=power == 1, dispersion=1.0)
    ours = fit_level(ConditionalField(adjacency), rates, design, shrink=False, exposure=weight)
    assert ours.coefficients == pytest.approx(theirs.params, abs=2e-3)
    # The field is never estimated as exactly nothing, and it can only add uncertainty.
    assert 1 < np.sqrt(ours.covariance[1, 1]) / theirs.bse[1] < 1.25
    assert ours.converged
