"""Dates as policy systems write them, as days since 1970.

The days are floats: NaN for a blank, infinity for "no end", and `UNREADABLE` for anything else.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from geoterr.core.ids import encode
from geoterr.core.periods import named_day
from geoterr.errors import InputError

UNREADABLE = -np.inf
DAYFIRST = "dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)"

_EPOCH = date(1970, 1, 1)
_TIME_OF_DAY = r"[ Tt:]+\d\d?:\d\d.*$"
# Databases and spreadsheets fill an empty date with zeros, or with the first day that they know.
_BLANK = re.compile(
    r"[\W0]*|#?n/?a|na[nt]|null|none|\\n|(.*\D)?(0001|1753|1899|1900)(\D.*)?|(0001|1900)0101"
)
# 2958465 is Excel's number for the last day of 9999.
_NO_END = re.compile(r"(.*\D)?([29]\d99|3000)(\D.*)?|[29]\d99(1231|0101|9999)|2958465")


def days_of(cells: pd.Series, dayfirst: bool) -> np.ndarray:
    """Each cell's day. The time of day is ignored."""
    codes, labels = _labels(cells)
    return np.array([_day(label, dayfirst) for label in labels], dtype=float)[codes]


def _labels(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A book has few distinct days, so each is read once."""
    if pd.api.types.is_datetime64_any_dtype(cells):
        codes, days = pd.factorize(cells.dt.tz_localize(None).to_numpy("M8[D]").view(np.int64))
        return codes, np.datetime_as_string(days.view("M8[D]")).tolist()
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = pd.Series(distinct).astype("string").str.replace(_TIME_OF_DAY, "", regex=True)
    # Excel's day numbers give the time as a fraction.
    merged, labels = encode(text.str.replace(r"^(\d{5})[.,]\d+$", r"\1", regex=True))
    return merged[codes], labels.tolist()


@lru_cache(maxsize=100_000)
def _day(label: str, dayfirst: bool) -> float:
    text = label.lower()
    if _BLANK.fullmatch(text):
        return np.nan
    if _NO_END.fullmatch(text):
        return np.inf
    day = named_day(text, dayfirst)
    return UNREADABLE if day is None else (day - _EPOCH).days


def order_shown(columns: Iterable[pd.Series]) -> dict[str, str]:
    """An example of each kind of date that is ``month`` first, ``day`` first or ``either``."""
    examples: dict[str, str] = {}
    for cells in columns:
        for label in _labels(cells)[1]:
            usual, other = _day(label, False), _day(label, True)
            if usual < other or other < usual:
                kind = (
                    "day" if usual == UNREADABLE else "month" if other == UNREADABLE else "either"
                )
                examples.setdefault(kind, f"{label!r} in {cells.name!r}")
    return examples


def is_dayfirst(shown: Mapping[str, str], name: str, otherwise: bool | None = None) -> bool | None:
    """Whether a whole table has the day first, or None if none of its dates raises the question."""
    if "day" in shown and "month" in shown:
        raise InputError(
            f"{name} has dates with the day first ({shown['day']}) and with the month first "
            f"({shown['month']}). Write them all the same way, best as 2026-06-30."
        )
    if "day" in shown or "month" in shown:
        return "day" in shown
    if "either" in shown and otherwise is None:
        raise InputError(
            f"{name}: {shown['either']} could have the day or the month first, and no date shows "
            f"which. Give {DAYFIRST}."
        )
    return otherwise


def day_of_setting(as_of: object, dayfirst: bool | None) -> float:
    """The day that ``as_of`` names."""
    cell = pd.Series([as_of], dtype=object)
    days = {days_of(cell, way)[0] for way in ((False, True) if dayfirst is None else (dayfirst,))}
    days = set(filter(np.isfinite, days))
    if len(days) != 1:
        raise InputError(f"as_of (--as-of) must be a date such as '2026-06-30', not {as_of!r}.")
    return days.pop()


def written(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def year_of(days: np.ndarray) -> np.ndarray:
    return days.astype(np.int64).astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970


def new_year(years: np.ndarray) -> np.ndarray:
    """The first day of each year."""
    return (years - 1970).astype("M8[Y]").astype("M8[D]").astype(float)


def months_later(days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """The same day of a later month, or that month's last if it is too short."""
    day = days.astype(np.int64).astype("M8[D]")
    month = day.astype("M8[M]")
    later = month + months.astype(np.int64)
    last = (later + 1).astype("M8[D]") - 1
    return np.minimum(later + (day - month), last).astype(float)


def years_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Whole anniversaries, and then the days since the last as a share of those to the next.

    So a year from any day is exactly 1, whether it has 365 days or 366.

    Examples
    --------
    >>> days = days_of(pd.Series(["2023-07-01", "2024-01-01", "2024-07-01"]), False)
    >>> (366 * years_between(days[:1], days)).round(9).tolist()
    [0.0, 184.0, 366.0]
    """
    # Calendar arithmetic is slow, and a book has few distinct pairs of days.
    codes, pairs = pd.factorize(start + 1j * end)
    start, end = pairs.real, pairs.imag
    whole = year_of(end) - year_of(start)
    whole -= months_later(start, 12 * whole) > end
    last, following = months_later(start, 12 * whole), months_later(start, 12 * whole + 12)
    return (whole + (end - last) / (following - last))[codes]
