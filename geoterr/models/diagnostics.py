"""Tests for spatial pattern. Moran's statistics are esda's, and the others agree with spreg's."""

import warnings
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from geoterr.models.field import row_standardized

# Below this, the normal approximation to Moran's I means nothing.
_FEWEST_UNITS = 8
# Enough for a p of 1e-5, which false-discovery control needs on a large map.
_DRAWS = 200_000
_FEW_LIMITS = 100


class Neighborhoods:
    """Tests on one map. Each runs on the units that have a value and a neighbour with one."""

    def __init__(self, adjacency: sparse.csr_array) -> None:
        self._adjacency = adjacency
        self._graphs: dict[bytes, Any] = {}

    def _testable(self, values: np.ndarray) -> tuple[np.ndarray, sparse.csr_array | None]:
        """The units to use and their weights, or None for weights if there is nothing to test.

        Otherwise esda would call an island a cluster, and give a constant a significant p.
        """
        known = ~np.isnan(values)
        used = known & (self._adjacency @ known.astype(float) > 0)
        among = self._adjacency[used][:, used]
        all_adjoin = among.nnz == used.sum() * (used.sum() - 1)
        if used.sum() < _FEWEST_UNITS or all_adjoin or values[used].std() < 1e-9:
            return used, None
        return used, row_standardized(among)

    def _graph(self, used: np.ndarray, weights: sparse.csr_array) -> Any:
        key = used.tobytes()
        if key not in self._graphs:
            self._graphs[key] = _standardized_graph().from_sparse(weights)
        return self._graphs[key]

    def global_moran(self, values: np.ndarray) -> tuple[float, float, float, float] | None:
        """Moran's I, its expectation, z and two-sided p under randomisation. Nothing is drawn."""
        used, weights = self._testable(values)
        if weights is None:
            return None
        from esda import Moran

        with np.errstate(divide="ignore", invalid="ignore"):
            moran = Moran(values[used], self._graph(used, weights), permutations=0)
        if not moran.VI_rand > 0:
            return None
        return float(moran.I), moran.EI, float(moran.z_rand), float(moran.p_rand)

    def lagrange_tests(
        self, values: np.ndarray, design: np.ndarray
    ) -> dict[str, tuple[float, float]]:
        """Each test's statistic and p (Anselin, Bera, Florax and Yoon 1996).

        `design` has the intercept first.
        """
        used, weights = self._testable(values)
        rows = design[used] / np.maximum(np.abs(design[used]).max(axis=0, initial=0), 1e-300)
        if weights is None or np.linalg.matrix_rank(rows) < rows.shape[1]:
            return {}
        basis = np.linalg.qr(rows)[0]
        fitted = basis @ (basis.T @ values[used])
        residuals, lagged = values[used] - fitted, weights @ fitted
        variance, trace = np.mean(residuals**2), _trace(weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            error = residuals @ (weights @ residuals) / variance
            lag = error + residuals @ lagged / variance
            # What the covariates' lag adds to the information on a lag coefficient.
            added = ((lagged - basis @ (basis.T @ lagged)) ** 2).sum() / variance
            tests = {"error": error**2 / trace, "lag": lag**2 / (trace + added)}
            # With an intercept alone, lag and error cannot be told apart.
            if rows.shape[1] > 1:
                share = trace / (trace + added)
                tests["robust error"] = (error - share * lag) ** 2 / (share * added)
                tests["robust lag"] = (lag - error) ** 2 / added
        return {name: (x, chdtrc(1, x)) for name, x in tests.items() if np.isfinite(x)}

    def local_moran(self, values: np.ndarray, seed: int) -> np.ndarray:
        """Rows of standardised values, their neighbours' means, the local I and its two-sided p.

        All are NaN for a unit that is not tested.
        """
        used, weights = self._testable(values)
        result = np.full((4, len(values)), np.nan)
        if weights is None:
            return result
        from esda import Moran_Local

        # It adds a filter of its own to the user's.
        with warnings.catch_warnings():
            local = Moran_Local(values[used], self._graph(used, weights), permutations=0)
        lag = weights @ local.z
        p_value = _permutation_p(local.z, lag, np.diff(weights.indptr), seed)
        result[:, used] = local.z, lag, local.Is, p_value
        return result


@cache
def _standardized_graph() -> Any:
    """A libpysal graph for weights whose rows already sum to 1.

    For each statistic, esda would copy the graph and sum it up again: 0.15 s for the nation.
    """
    from libpysal.graph import Graph

    class Standardized(Graph):
        def transform(self, transformation: str) -> Graph:
            return self

        def summary(self, asymmetries: bool = False) -> Any:
            return self._summed_up

        @cached_property
        def _summed_up(self) -> Any:
            return super().summary()

    return Standardized


def _trace(weights: sparse.csr_array) -> float:
    """The trace of ``Wᵀ W + W W``."""
    return float(weights.multiply(weights + weights.T).sum())


def _permutation_p(
    values: np.ndarray, lag: np.ndarray, degree: np.ndarray, seed: int
) -> np.ndarray:
    """How often random neighbours would have a mean as extreme.

    esda's own draws take 22 s to compile where numba is installed, reseed NumPy's global state
    where it is not, and are too few for a p to pass a false-discovery bound. Here units with
    as many neighbours share one large set of draws, made with replacement, which errs on the
    cautious side.
    """
    rng = np.random.default_rng(seed)
    sums, p_values = np.zeros(_DRAWS), np.ones(len(values))
    for count in range(1, degree.max() + 1):
        sums += rng.choice(values, _DRAWS)
        if (group := degree == count).any():
            below, not_above = _counts_under(sums, count * (lag[group] + [[1e-9], [-1e-9]]))
            above = _DRAWS - not_above
            p_values[group] = np.minimum(2 * (np.minimum(below, above) + 1) / (_DRAWS + 1), 1)
    return p_values


def _counts_under(draws: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """How many draws are under each limit. For a few limits, sorting would take longer."""
    if limits.size > _FEW_LIMITS:
        return np.searchsorted(np.sort(draws), limits)
    return np.reshape([np.count_nonzero(draws < limit) for limit in limits.flat], limits.shape)
