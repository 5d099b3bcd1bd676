"""Checks on settings, which may come from a study file as well as from code."""

import math
from numbers import Integral, Real

import numpy as np

from geoterr.errors import InputError

# A limit above 200% is taken for a percentage typed where a fraction belongs.
LARGEST_FRACTION = 2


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


def require_fraction(name: str, value: float | None, most: float = LARGEST_FRACTION) -> None:
    """Refuse a setting, if it is given, that is not a share from 0 to `most`."""
    if value is None:
        return
    require_amount(name, value)
    if value > most:
        raise InputError(
            f"{name} is a fraction, so {value:g} would mean {value:.0%}. For {value:g}%, give "
            f"{value / 100:g}."
        )


def require_flag(name: str, value: object) -> None:
    """Refuse a setting that is not true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
