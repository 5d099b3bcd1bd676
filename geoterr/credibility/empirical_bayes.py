"""Credibility of a unit's frequency against a model (Conger, Exhibit A2)."""

import numpy as np


def model_variance(residuals: np.ndarray, precision: np.ndarray, design: np.ndarray) -> float:
    """σ², the variance of true frequencies about the model, floored at 0.

    `precision` is the first fit's weight H / τ², 0 for a unit with no exposure. `design` has no
    columns when the model's values were made without the unit's own claims.
    """
    used = precision > 0
    weight, rows = precision[used], design[used] / np.abs(design[used]).max(axis=0)
    excess = weight @ residuals[used] ** 2 - (len(rows) - rows.shape[1])
    weighted = rows * weight[:, None]
    spent = np.trace(np.linalg.solve(rows.T @ weighted, weighted.T @ weighted))
    left = weight.sum() - spent
    return float(max(excess / left, 0)) if left > 1e-9 * weight.sum() else 0.0


def frequency_credibility(
    exposure: np.ndarray, model: np.ndarray, tau_squared: float, sigma_squared: float
) -> np.ndarray:
    """``Z = H / (H + τ²/σ²)`` with ``H = exposure / model``."""
    size = sigma_squared * exposure / model
    return size / (size + tau_squared)
