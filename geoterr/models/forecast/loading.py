"""Putting the cost of events back, over the places that are prone to them.

The cost is shared between several surfaces: the whole book, the events' own places smoothed to
various widths, and what the covariates say of them. The shares are those with which the other
periods' events best predict where each period's fell. One storm predicts nothing, so it is spread
over everyone; a storm in the east every year stays in the east, and fires that all fall in thinly
settled places stay in such places.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from geoterr.models.field import ConditionalField

# The weight on neighbours against a unit of average size. They reach about 1, 2, 5 and 11 units.
_SMOOTHING = (0.3, 1.5, 8.0, 40.0)
# The log likelihood that the events must gain for all of their cost to stay local.
_BURDEN_OF_PROOF = 1.0
# No place is known to be safe, so some cost always goes to everyone. With none, and only two
# widths, intervals on a simulated hail belt hold 79% of the truth in place of 85%.
_MOST_LOCAL = 0.95
# The regression on covariates improves Californian fire's score by 4 points.
_REGRESSION_STEPS = 12


def spread_excess(
    excess: np.ndarray,
    ordinary: np.ndarray,
    sizes: np.ndarray,
    field: ConditionalField,
    design: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Each unit's load as a multiple of its `ordinary` amount, and the share that stays local.

    `excess` has a column for each period or other independent set of events, and `sizes` holds
    that of each separate event. `design` is the standardised covariates, without an intercept.
    """
    overall = excess.sum() / ordinary.sum()
    excess = excess[:, excess.any(axis=0)]
    if excess.shape[1] < 2:
        return np.full(len(ordinary), overall), 0.0
    # Many small events are more evidence than one large one, whatever their claims add up to.
    evidence = sizes.sum() ** 2 / (sizes @ sizes) * excess / excess.sum()
    hit, weight = excess > 0, ordinary / ordinary.mean()
    surfaces = np.array(list(_surfaces(evidence, weight, field, design)))
    surfaces = surfaces / np.average(surfaces, axis=1, weights=weight)[:, None] - 1
    gains = surfaces[:, :, 1:][:, hit]

    def cost(shares: np.ndarray) -> tuple[float, np.ndarray]:
        predicted = np.maximum(1 + shares @ gains, 1e-9)
        value = _BURDEN_OF_PROOF * shares.sum() - evidence[hit] @ np.log(predicted)
        return value, _BURDEN_OF_PROOF - gains @ (evidence[hit] / predicted)

    shares = minimize(
        cost,
        np.full(len(surfaces), 0.1),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(surfaces),
        constraints={"type": "ineq", "fun": lambda shares: _MOST_LOCAL - shares.sum()},
        options={"ftol": 1e-12},
    ).x
    return overall * (1 + shares @ surfaces[:, :, 0]), round(float(shares.sum()), 6)


def _surfaces(
    events: np.ndarray, weight: np.ndarray, field: ConditionalField, design: np.ndarray
) -> Iterator[np.ndarray]:
    """Proneness by unit: a column from all the events, and then one without each column of them."""
    everything = events.sum(axis=1, keepdims=True)
    known = np.column_stack([everything, np.maximum(everything - events, 0)])
    for smoothing in _SMOOTHING:
        yield field.factor(1.0, 1 / smoothing, weight + 1e-9).solve(known)
    if design.shape[1]:
        yield np.column_stack([_regression(each, weight, design) for each in known.T])


def _regression(events: np.ndarray, weight: np.ndarray, design: np.ndarray) -> np.ndarray:
    """A log-linear fit of where the events fell, with a standard normal prior on each slope."""
    slopes = np.zeros(design.shape[1])
    for _ in range(_REGRESSION_STEPS):
        expected = weight * np.exp(design @ slopes)
        expected /= expected.sum()
        centered = design - expected @ design
        information = events.sum() * (centered.T * expected) @ centered + np.eye(len(slopes))
        step = np.linalg.solve(information, events @ centered - slopes)
        slopes += step / max(np.abs(step).max() * 2, 1)
    # A place more extreme than the typical one that was hit is not taken to be worse still.
    return np.exp(np.minimum(design @ slopes, events @ design @ slopes / events.sum()))
