"""Array arithmetic shared by every stage, and the level of every interval."""

import numpy as np
from scipy.special import ndtri

#: The chance that an interval holds the truth, for indices, class relativities and factors alike.
CONFIDENCE = 0.9
#: The standard errors on each side of such an interval.
REACH = float(ndtri((1 + CONFIDENCE) / 2))


def ratio(top: np.ndarray, bottom: np.ndarray, empty: float = np.nan) -> np.ndarray:
    """``top / bottom``, and `empty` where there is nothing to divide by."""
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, float(empty)), where=bottom > 0
    )


def group_sums(values: np.ndarray, code: np.ndarray) -> np.ndarray:
    """The sums of the rows of `values` that share a `code`, for each code from 0 up."""
    columns = values.reshape(len(code), -1).T
    sums = np.column_stack([np.bincount(code, column) for column in columns])
    return sums.reshape(-1, *values.shape[1:])
