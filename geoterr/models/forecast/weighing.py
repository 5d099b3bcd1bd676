"""Weighing the parts of a fit by how well they predict each period when it is left out.

The model's own weights rest on its assumptions, and real perils break them. So the level is fitted
again without each period, and that period's claims are regressed on the parts of the log rate. A
slope of 0.7 says that only 70% of a part's spread comes back in another period.

A few periods give a noisy slope. Its error is taken from how the periods disagree, and how regions
do, never from the number of units, since neighbours share their weather. The slope is then blended
with the usual weight: 0.9 ± 0.3 and a slope of 0.5 ± 0.3 give 0.7. No weight is above 1.
"""

import numpy as np

from geoterr.core.arrays import group_sums, ratio
from geoterr.models.forecast.panel import Panel

# On most real books, frequency to the power 0.8 to 1 predicts later years best.
_USUAL, _SD = 0.9, 0.3
_STEPS = 4


def weigh(panel: Panel, known: np.ndarray, parts: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """A weight for each of `parts`, which are log surfaces by unit, left-out period and part.

    `known` multiplies them, by unit and period, and is not weighed.
    """
    slopes = np.full(parts.shape[2], _USUAL)
    for _ in range(_STEPS):
        # A part that is nearly 0 everywhere may have any slope, and is not followed far.
        weights = np.clip(slopes, 0, 2)
        scores, stakes = _scores(panel, known * np.exp(parts @ weights), parts)
        information = stakes.sum(axis=(0, 1))
        step = np.linalg.lstsq(information, scores.sum(axis=(0, 1)), rcond=None)[0]
        slopes = weights + step
    misses = scores - stakes @ step
    noise = np.zeros(information.shape)
    for sums in (misses.sum(axis=0), group_sums(misses.sum(axis=1), regions)):
        noise += sums.T @ sums * len(sums) / max(len(sums) - 1, 1)
    pull = _SD**2 * information
    trust = pull @ np.linalg.pinv(pull @ information + noise) @ information
    return np.clip(_USUAL + trust @ (slopes - _USUAL), 0, 1)


def _scores(panel: Panel, mean: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's term in a Poisson regression's score and information.

    A period's overall level is not what is predicted, so each counts by its exposure. One with few
    claims for the number of units is mostly chance, and counts for less.
    """
    expected, actual = (
        ratio(cells, np.broadcast_to(cells.sum(axis=0), cells.shape), 0)
        for cells in (panel.weight * mean, panel.amount)
    )
    claims = panel.amount.sum(axis=0)
    exposure = panel.base.sum(axis=0) / panel.base.sum() * claims / (claims + len(panel.base))
    centered = parts - np.einsum("it,itk->tk", expected, parts)
    scores = (exposure * (actual - expected))[:, :, None] * centered
    return scores, np.einsum("it,itk,itl->itkl", exposure * expected, centered, centered)
