"""spreg's own estimators, for analysts who must cite them."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import numpy as np
from scipy import sparse

from geoterr.errors import InputError
from geoterr.models.autoregressive import Autoregression
from geoterr.models.field import row_standardized
from geoterr.models.regression import Regression, r_squared

ESTIMATORS = ("spreg_lag", "spreg_error", "ML_Lag", "ML_Error", "GM_Lag", "GM_Error")

# Maximum likelihood takes about 50 n² bytes, so this many units need 1.8 GB.
MOST_UNITS_FOR_ML = 6000
# Beyond this, spreg's estimate sits on its bound and its predictions explode.
_RHO_LIMIT = 0.99


@contextmanager
def spreg_silenced() -> Iterator[None]:
    """spreg prints as it fits, and its own use of pandas and SciPy gives warnings."""
    with redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def spreg_weights(adjacency: sparse.csr_array) -> object:
    """Row-standardised weights in row order; spreg would not standardise them itself."""
    with spreg_silenced():
        from libpysal.weights import WSP

        return WSP(sparse.csr_matrix(row_standardized(adjacency))).to_W(silence_warnings=True)


def fit_spreg(
    name: str,
    engine: Autoregression,
    adjacency: sparse.csr_array,
    design: np.ndarray,
    values: np.ndarray,
    used: np.ndarray,
) -> Regression:
    """Fit on the `used` units, then predict every unit from the others."""
    count = int(used.sum())
    name = _estimator(name, count)
    among_used = adjacency[used][:, used]
    if design.shape[1] < 2 or count < design.shape[1] + 3 or not among_used.nnz:
        raise InputError(
            f"spreg's {name} needs a covariate that varies and several adjoining units with "
            f"experience. Give a formula, or use model={engine.kind!r}."
        )
    scale = np.abs(design).max(axis=0)
    with spreg_silenced():
        import spreg

        options = {"method": "LU"} if name.startswith("ML") else {}
        try:
            fitted = getattr(spreg, name)(
                values[used, None],
                (design / scale)[used, 1:],
                w=spreg_weights(among_used),
                **options,
            )
        except (np.linalg.LinAlgError, RuntimeError, ValueError) as error:
            raise InputError(
                f"spreg's {name} failed on this data ({error}). Use model={engine.kind!r}."
            ) from error
    estimates, errors = np.ravel(fitted.betas), np.ravel(fitted.std_err)
    rho, coefficients = float(estimates[-1]), estimates[:-1] / scale
    if not (abs(rho) < _RHO_LIMIT and np.isfinite(coefficients).all()):
        raise InputError(
            f"spreg's {name} gave a spatial coefficient of {rho:.3g}, which is unusable: it must "
            f"lie well inside -1 to 1. Use stronger covariates, or model={engine.kind!r}."
        )
    predicted = engine.predict(design @ coefficients, values, used, rho)
    notes = [
        f"spreg's {name} takes no weights, so a unit with few claims counts as much as one with "
        f"many, and it is fitted only where there is experience. model={engine.kind!r} has "
        "neither limit."
    ]
    if name.startswith("GM") and count > MOST_UNITS_FOR_ML:
        notes.append(f"Above {MOST_UNITS_FOR_ML:,} units, GMM is used: ML would not fit in memory.")
    return Regression(
        coefficients,
        errors[: len(scale)] / scale,
        predicted,
        r_squared(values, predicted, used.astype(float)),
        {"rho": rho},
        tuple(notes),
    )


def _estimator(name: str, count: int) -> str:
    kind = name.partition("_")[2].capitalize()
    if name.startswith("spreg"):
        return f"{'ML' if count <= MOST_UNITS_FOR_ML else 'GM'}_{kind}"
    if name.startswith("ML") and count > MOST_UNITS_FOR_ML:
        raise InputError(
            f"spreg's {name} would need about {50 * count**2 / 1e9:,.0f} GB for {count:,} units; "
            f"the limit is {MOST_UNITS_FOR_ML:,} units. Use model={kind.lower()!r} or 'GM_{kind}'."
        )
    return name
