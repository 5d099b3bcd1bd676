"""Checks on the settings of a grouping, and on the Series given to its plain function."""

import math
from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoterr.errors import InputError, counted, listing


def require_count(name: str, value: object, *, least: int = 1) -> None:
    """Refuse a setting that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def require_amount(name: str, value: object, *, above: float | None = None) -> None:
    """Refuse a setting that is not a finite number: 0 or more, or more than `above`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or (number < 0 if above is None else number <= above):
        bound = ", 0 or more" if above is None else f" above {above:g}"
        raise InputError(f"{name} must be a number{bound}, not {value!r}.")


def require_flag(name: str, value: object) -> None:
    """Refuse a setting that is not true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def aligned(data: pd.Series | ArrayLike, ids: pd.Index, name: str) -> np.ndarray:
    """The finite numbers of `data` in the order of `ids`.

    A Series is matched by its index. Anything else has no labels, and is taken in order.
    """
    if not isinstance(data, pd.Series):
        if np.shape(data) != (len(ids),):
            raise InputError(f"{name} must be a Series, or one number for each of {len(ids):,}.")
        data = pd.Series(np.asarray(data), index=ids)
    if not data.index.equals(ids):
        if data.index.has_duplicates:
            repeated = listing(data.index[data.index.duplicated()].unique())
            raise InputError(f"The index of {name} repeats {repeated}. Give each unit one row.")
        data = data.reindex(ids)
    numbers = pd.to_numeric(data, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ids[~np.isfinite(numbers)]
    if len(bad):
        raise InputError(
            f"There is no finite number in {name} for {counted(len(bad), 'unit')} "
            f"({listing(bad)}). Series are matched by index: fill these in or leave them out."
        )
    return numbers


def aligned_amounts(data: pd.Series | ArrayLike, ids: pd.Index, name: str) -> np.ndarray:
    """As `aligned`, for weights and other sums that cannot be negative."""
    numbers = aligned(data, ids, name)
    if (numbers < 0).any():
        raise InputError(
            f"There are negative numbers in {name} ({listing(ids[numbers < 0])}). "
            "Correct them or set them to 0."
        )
    return numbers
