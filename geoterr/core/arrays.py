"""Array arithmetic shared by every stage."""

import numpy as np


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
