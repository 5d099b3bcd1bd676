"""Tests for spatial pattern, through esda and spreg, with their traps closed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geoterr.models.field import row_standardized
from geoterr.models.spreg_estimators import quietly, spreg_weights

_FEWEST_UNITS = 8
_MOST_DRAWS = 200_000
_DRAWS_PER_UNIT = 200
LAGRANGE_TESTS = {"error": "lme", "lag": "lml", "robust error": "rlme", "robust lag": "rlml"}


@dataclass(frozen=True, eq=False)
class Neighborhood:
    """The units that can be tested: those with a value and a neighbour that has one."""

    used: np.ndarray
    adjacency: sparse.csr_array

    @classmethod
    def among(cls, adjacency: sparse.csr_array, known: np.ndarray) -> "Neighborhood":
        used = known & (adjacency @ known.astype(float) > 0)
        return cls(used, adjacency[used][:, used])

    def testable(self, values: np.ndarray) -> bool:
        """esda answers a constant input with I = NaN and a significant p."""
        return self.used.sum() >= _FEWEST_UNITS and bool(np.std(values[self.used]) > 1e-9)


def global_moran(values: np.ndarray, weights: object) -> tuple[float, float, float, float]:
    """Moran's I, its expectation, z and two-sided p under randomisation. Nothing is drawn."""
    with quietly():
        from esda import Moran

        moran = Moran(values, weights, permutations=0)
    return float(moran.I), float(moran.EI), float(moran.z_rand), float(2 * ndtr(-abs(moran.z_rand)))


def lagrange_tests(
    values: np.ndarray, design: np.ndarray, weights: object
) -> dict[str, tuple[float, float]]:
    """Each test's statistic and p; `design` has the intercept first."""
    with quietly():
        from spreg import LMtests
        from spreg.ols import BaseOLS

        fitted = BaseOLS(values[:, None], design / np.abs(design).max(axis=0))
        # With an intercept alone, lag and error cannot be told apart.
        wanted = dict(list(LAGRANGE_TESTS.items())[: 4 if design.shape[1] > 1 else 2])
        tests = LMtests(fitted, weights, tests=list(wanted.values()))
        results = {name: getattr(tests, key) for name, key in wanted.items()}
    return {name: (float(r[0]), float(r[1])) for name, r in results.items() if np.isfinite(r).all()}


def local_moran(
    values: np.ndarray, adjacency: sparse.csr_array, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standardised values, their neighbours' means, and each unit's two-sided p.

    This is Anselin's conditional permutation test. esda's takes 22 s to compile where numba is
    installed, reseeds NumPy's global state where it is not, and makes too few draws for a p to
    pass a false-discovery bound. Here units with as many neighbours share one large set of
    draws, made with replacement, which errs on the cautious side.
    """
    standardized = (values - values.mean()) / values.std()
    lag = row_standardized(adjacency) @ standardized
    degree = np.diff(adjacency.indptr)
    rng = np.random.default_rng(seed)
    draws = min(_MOST_DRAWS, max(_DRAWS_PER_UNIT * len(values), 10_000))
    sums, p_values = np.zeros(draws), np.ones(len(values))
    for count in range(1, degree.max() + 1):
        sums += rng.choice(standardized, draws)
        if (group := degree == count).any():
            ordered = np.sort(sums / count)
            below = np.searchsorted(ordered, lag[group] + 1e-9)
            above = draws - np.searchsorted(ordered, lag[group] - 1e-9)
            p_values[group] = np.minimum(2 * (np.minimum(below, above) + 1) / (draws + 1), 1)
    return standardized, lag, p_values


def weights_of(neighborhood: Neighborhood) -> object:
    with quietly():
        return spreg_weights(neighborhood.adjacency)
