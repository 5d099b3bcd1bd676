"""Periods: years, dates or plain labels, their order in time, and which lie inside others.

For its length, each label becomes a range of months, counted from January of year 0: ``2021`` is
the twelve from 12 × 2021, ``2021Q2`` the fourth to sixth of those, and ``2021-2023`` thirty-six.
One period is inside another if its range is. A label whose length cannot be told has no range, and
overlaps nothing.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

from geoterr.core.ids import natural_key
from geoterr.errors import InputError

YEAR = r"((?:19|20)\d\d)"
_TIME = re.compile(r"[ t:]\d\d?:\d\d(?!.*\b(to|thru|through)\b| - ).*")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = re.compile(rf"(?<![a-z])({'|'.join(MONTHS)})[a-z]*")
_EITHER_WAY = re.compile(rf"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(?:{YEAR}|(\d\d))")
_FAR_YEAR = r"(9999|2999|3000|4712|2262|0000|0001|1753|1800|1899|1900)"
_NO_DATE = re.compile(
    rf"{_FAR_YEAR}(\W?\d\d\W?\d\d)?|(\d\d?|[a-z]+)\W*(\d\d?|[a-z]+)\W+{_FAR_YEAR}"
    rf"|\d\d[a-z]{{3}}{_FAR_YEAR}|1-01-01|2958465"
)
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAY = re.compile(r"[3-5]\d{4}")  # Excel's day numbers from 1982 to 2064
_FIRST_OF_1900S = 69  # Two-digit years are read as POSIX reads them: 68 is 2068, and 69 is 1969.

_RANGE = re.compile(rf"\D*{YEAR}\s*(?:[-–—/_]|to|thru|through)\s*[a-z ]*((?:19|20)?\d\d)\D*")
_PART = re.compile(r"(?<![a-z])(q|h|m)[a-z]*\.? ?(\d\d?)(?!\d)|(?<!\d)(\d)(q|h)")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
# Yearly labels may drift by some weeks, so a gap is short of a year only if it is under these.
_NEARLY_A_YEAR_DAYS, _NEARLY_A_YEAR_MONTHS = 300, 11
_MOST_YEARS = 30  # No experience period is longer, so the second number is something else.
_MOST_RANGES_FROM_A_YEAR = 3  # More labels such as 2021-13, 2021-14, ... are weeks.


def is_no_date(label: str) -> bool:
    """Whether a label is what a database writes for "no end" or "not known", as 9999-12-31 is."""
    return bool(_NO_DATE.fullmatch(_TIME.sub("", label.lower())))


def _full_year(text: str) -> int:
    year = int(text)
    return year if len(text) == 4 else year + (2000 if year < _FIRST_OF_1900S else 1900)


def named_day(text: str, dayfirst: bool) -> date | None:
    """The date, where the text names one day."""
    numbers = re.findall(r"\d+", text)
    with suppress(ValueError):
        if found := re.fullmatch(rf"{YEAR}[-/. ](\d\d?)[-/. ](\d\d?)|{YEAR}(\d\d)(\d\d)", text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _EITHER_WAY.fullmatch(text):
            month, day = (found[2], found[1]) if dayfirst else (found[1], found[2])
            return date(_full_year(found[3] or found[4]), int(month), int(day))
        if (found := MONTH.search(text)) and len(numbers) == 2:
            day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
            return date(_full_year(year), MONTHS.index(found[1]) + 1, int(day))
        if _EXCEL_DAY.fullmatch(text):
            return _EXCEL_EPOCH + timedelta(days=int(text))
    return None


@lru_cache(maxsize=50_000)
def year_or_label(label: str) -> str:
    """The year of a label that names a day, whichever way round its day and month are."""
    text = _TIME.sub("", label.lower())
    day = named_day(text, dayfirst=False) or named_day(text, dayfirst=True)
    return str(day.year) if day else label


def _span(text: str) -> date | None:
    """A date that places a year, half, quarter or month, such as ``AY 2021`` or ``2021Q3``."""
    numbers = re.findall(r"\d+", text)
    if found := MONTH.search(text):
        if len(numbers) == 1 and len(numbers[0]) in (2, 4) and int(numbers[0]) < 2100:
            return date(max(_full_year(numbers[0]), 1), MONTHS.index(found[1]) + 1, 1)
    elif found := re.fullmatch(r"[acfpu]y ?'?(\d\d)", text):
        return date(_full_year(found[1]), 1, 1)
    elif found := re.fullmatch(rf"{YEAR}(\d\d?)", text):
        numbers = list(found.groups())
    years = [number for number in numbers if re.fullmatch(YEAR, number)]
    if not years or len(numbers) > 2 or text.startswith("fold"):
        return None
    year = int(years[0])
    numbers.remove(years[0])
    part = int(numbers[0]) if numbers else 0
    if 366 < part < year:  # Neither a part of the year nor a closing year.
        return None
    # The second number (a half, quarter, month, week or closing year) only orders the year's parts.
    return date(year, 1, 1) + timedelta(days=min(part, 364))


def moments(labels: Sequence[str], dayfirst: bool) -> list[tuple[date, str]] | None:
    """Each label's place in time and its name, or None unless every label has one."""
    read = []
    for label in labels:
        text = _TIME.sub("", label.lower())
        if day := named_day(text, dayfirst):
            read.append((day, day.isoformat()))
        elif span := _span(text):
            read.append((span, label))
        else:
            return None
    return read


def _ranks(read: list[tuple[date, str]]) -> list[int]:
    rank = {moment: position for position, moment in enumerate(sorted(set(read)))}
    return [rank[moment] for moment in read]


def name_periods(
    labels: Sequence[str], dayfirst: bool | None = None
) -> tuple[list[str], list[str], bool]:
    """A name for each label, the distinct names in order, and whether that order is in time.

    Days are named as ``2021-12-31``. Labels such as ``01/07/2021`` stay as they are if
    `dayfirst` is not given and both readings put them in the same order.
    """
    ways = (False, True) if dayfirst is None else (dayfirst,)
    readings = [read for way in ways if (read := moments(labels, way))]
    if not readings:
        if dayfirst is not None and moments(labels, not dayfirst):
            flag = "--dayfirst" if dayfirst else "--no-dayfirst"
            raise InputError(
                f"The periods are not all dates with dayfirst={dayfirst} ({flag}). Omit it."
            )
        return list(labels), sorted(labels, key=natural_key), False
    first, last = readings[0], readings[-1]
    names = [name for _, name in first]
    if first != last:
        if _ranks(first) != _ranks(last):
            unclear = next(text for text, a, b in zip(labels, first, last, strict=True) if a != b)
            raise InputError(
                f"The period {unclear!r} could have the day or the month first, and that changes "
                "the order of the periods. Give dayfirst=True or dayfirst=False to "
                "read_experience (--dayfirst or --no-dayfirst), or write dates as 2021-12-31."
            )
        spelling = dict(zip(names, labels, strict=True))
        names = [spelling[name] for name in names]
    order = dict.fromkeys(name for _, name in sorted(zip(first, names, strict=True)))
    return names, list(order), True


def inner_periods(labels: Sequence[str]) -> dict[str, list[str]]:
    """For each label that spans others, as ``2021-2023`` does ``2022``, those others.

    The shortest come first. Fiscal years such as ``2021-22`` do not span one another.
    """
    months = _extents(labels)
    inner = {
        label: [
            other
            for other, part in months.items()
            if part != whole and part[0] in whole and part[-1] in whole
        ]
        for label, whole in sorted(months.items(), key=lambda item: len(item[1]))
        if len(whole) > 1
    }
    return {label: others for label, others in inner.items() if others}


def ends_in_part_year(periods: Sequence[str]) -> bool:
    """Whether the last of these dated periods is shorter than a year."""
    months = _extents(periods)
    latest = months.get(periods[-1], range(0))
    if len(latest) > 1:
        return len(latest) < 12
    # A day or month may be the end of a year. The gap from the one before tells.
    if latest and len(periods) > 1 and (before := months.get(periods[-2])):
        return latest[0] - before[0] < _NEARLY_A_YEAR_MONTHS
    readings = filter(None, (moments(periods[-3:], dayfirst) for dayfirst in (False, True)))
    return any(
        (end - start).days < _NEARLY_A_YEAR_DAYS
        for read in readings
        for (start, _), (end, _) in pairwise(read)
    )


def closing_months(periods: Sequence[str]) -> list[int]:
    """The month in which each of these dated periods ends, counted from year 0."""
    months = _extents(periods)
    if len(months) == len(periods) and all(a[-1] <= b[-1] for a, b in pairwise(months.values())):
        return [extent[-1] for extent in months.values()]
    # Weeks and the like are placed by their year alone.
    read = moments(periods, dayfirst=False) or moments(periods, dayfirst=True) or []
    return [12 * moment.year for moment, _ in read]


def _extents(labels: Sequence[str]) -> dict[str, range]:
    """The months that each label covers, where it can be told.

    ``2021-12`` could be a month, a week or a closing year, so the labels are read together. Two
    digits close a range if every such label ends in the next year (``2010-11``, ``2011-12``), or
    if they are too high for a month and the labels are not weeks.
    """
    texts = {label: label.lower() for label in labels}
    pairs = {label: found for label, text in texts.items() if (found := _RANGE.fullmatch(text))}
    short = [(int(found[1]), int(found[2])) for found in pairs.values() if len(found[2]) == 2]
    fiscal = all(end == (year + 1) % 100 for year, end in short)
    beyond_months = Counter(year for year, end in short if end > 12)
    weeks = max(beyond_months.values(), default=0) > _MOST_RANGES_FROM_A_YEAR
    extents = {}
    for label, text in texts.items():
        extent = _within_a_year(text)
        if label in pairs and not _PART.search(text) and "w" not in text:
            first, end = map(int, pairs[label].groups())
            in_full = end > 99
            last = end if in_full else first + (end - first) % 100
            closes_a_range = in_full or fiscal or (end > 12 and not weeks)
            if closes_a_range and first <= last < first + _MOST_YEARS:
                extent = range(12 * first, 12 * last + 12)
        if extent is not None:
            extents[label] = extent
    return extents


def _within_a_year(text: str) -> range | None:
    """The months of a day, month, run of months, quarter, half or single year."""
    read = moments([text], False) or moments([text], True)
    if read is None:
        return None
    moment, numbers = read[0][0], re.findall(r"\d+", text)
    named = MONTH.findall(text)
    if len(named) > 1:
        first, last = (12 * moment.year + MONTHS.index(named[end]) for end in (0, -1))
        return range(first, last + 1) or None
    # The period is the `number`th of its year's parts, each `length` months long.
    if named or read[0][1] != text or named_day(text, False):
        number, length = moment.month, 1
    elif found := _PART.search(text):
        number, length = int(found[2] or found[3]), _MONTHS_IN[found[1] or found[4]]
    elif found := re.fullmatch(rf"{YEAR}\W?(\d\d)|(\d\d)\W{YEAR}", text):
        number, length = int(found[2] or found[3]), 1
    elif len(numbers) == 1 and len(numbers[0]) in (2, 4):
        number, length = 1, 12
    else:
        return None
    start = 12 * moment.year + (number - 1) * length
    return range(start, start + length) if 1 <= number * length <= 12 else None
