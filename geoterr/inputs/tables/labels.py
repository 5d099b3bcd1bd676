"""Periods and coverages where they are written for a reader: in titles, sheet names and headers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from geoterr.core.ids import id_text
from geoterr.core.periods import MONTHS, YEAR
from geoterr.core.schema import AMOUNTS
from geoterr.inputs.tables.headers import familiar_headers, role_of
from geoterr.inputs.tables.totals import without_total

_PART = r"(?:q[1-4]|h[12])"
_PERIOD = re.compile(
    rf"(?<![^\W_])(?P<kind>(?:[acfpu]?y|(?:accident|calendar|fiscal|policy|loss)?[ _]?(?:year|yr)"
    rf"|period)[ _:=-]*)?(?P<period>{YEAR}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]{YEAR}|{YEAR}[ _-]?{_PART}"
    rf"|(?:{_PART}|[1-4]q|{'|'.join(MONTHS)})[ _-]?{YEAR}|{YEAR}[-–/](?:{YEAR}|\d\d)|{YEAR}"
    rf"|[acfpu]y ?'?\d\d|fold ?\d+)(?: 00:00:00)?(?![^\W_])",
    re.IGNORECASE,
)
_RUN_ON_YEAR = re.compile(r"(?i)(?<=[a-z]{3})(?=(?:19|20)\d\d$)|(?<=^\d{4})(?=[a-z]{4})")
_COVERAGES = (
    r"bi|pd|bipd|csl|pip|mp|med(ical)? ?(pay(ments)?)?|u[mi]m?(bi|pd)?|um uim|coll(ision)?|otc"
    r"|comp(rehensive)?|bodily injury|property damage|personal injury protection|liab(ility)?"
    r"|(un|under)insured motorists?|physical damage|m?tpl|tp(bi|pd)|third party|own damage|dcpd"
    r"|accident benefits|casco|glass|theft|towing|fire|wind|hail|water|flood|earthquake"
    r"|buildings?|contents|dwelling"
)
_COVERAGE = re.compile(rf"(?<![^\W_])({_COVERAGES.replace(' ', '[ _/-]')})(?![^\W_])", re.I)
_CALLED_COVERAGE = re.compile(r"(?<![^\W_])(?:coverage|cover|peril) ?[:=] ?([^,;|]+)", re.I)
_EDGES = " _-–:,;/|()[]."


class Labeled(NamedTuple):
    """The period and coverage that a text names, and the rest of it."""

    period: str
    coverage: str
    rest: str

    @property
    def is_label(self) -> bool:
        """Whether it names a period or a coverage and says no more."""
        return bool(self.period or self.coverage) and not self.rest


def split_labels(text: str) -> Labeled:
    """Take the period and the coverage out of a text. One that names two of either has neither.

    Examples
    --------
    >>> split_labels("BI Claim Count (AY 2022)")
    Labeled(period='2022', coverage='BI', rest='Claim Count')
    """
    period = coverage = ""
    text = _RUN_ON_YEAR.sub(" ", text)
    if len(periods := list(_PERIOD.finditer(text))) == 1:
        found = periods[0]
        period, text = found["period"], f"{text[: found.start()]} {text[found.end() :]}"
    if len(named := list(_CALLED_COVERAGE.finditer(text)) or list(_COVERAGE.finditer(text))) == 1:
        found = named[0]
        coverage, text = found[1].strip(_EDGES), f"{text[: found.start()]} {text[found.end() :]}"
    rest = " ".join(re.sub(r"\(\s*\)", "", text).split())
    return Labeled(period, coverage, rest.strip(_EDGES if "(" not in rest else " _-–:,"))


def split_total(text: str) -> tuple[bool, str]:
    """Whether a header says that it is a total, and the rest of it."""
    rest = without_total(text)
    return rest != text, rest.strip(_EDGES)


def stacked_header(rows: Sequence[Sequence[object]], position: int) -> tuple[list[str], range]:
    """The header at `position` joined with any rows of labels next to it, and the rows it takes.

    A label stands for the columns from its own up to the next label::

              2022              2023
        ZIP   Exposure  Claims  Exposure  Claims   ->   ZIP, 2022 Exposure, 2022 Claims, ...
    """
    width = max(map(len, rows[max(position - 2, 0) : position + 2]))

    def texts(number: int) -> list[str]:
        cells = rows[number] if 0 <= number < len(rows) else []
        return [*map(id_text, cells), *[""] * width][:width]

    header, first, last = texts(position), position, position
    amounts = [n for n, name in enumerate(header) if role_of(name) in AMOUNTS]
    if not amounts:
        return header, range(position, position + 1)
    start = amounts[0]
    spread = [n for n in amounts if n + 1 < width and header[n + 1] in ("", header[n])]
    while spread and _are_labels(texts(last + 1), spread, start):
        below = texts(last + 1)
        header, last = _joined(_carried(header, start), _carried(below, start), start), last + 1
        spread = [n for n in spread if header[n + 1] == header[n]]
    for number in [n for n in range(position - 1, -1, -1) if any(texts(n))][:2]:
        if not (labels := _labels_above(texts(number), header, amounts)):
            break
        header, first = _joined(labels, header, start), number
    # pandas writes the names of the key columns on a row of their own.
    names = texts(last + 1)
    if first < last and not any(names[start:]) and familiar_headers(names):
        header, last = _joined(header, names, start), last + 1
    return header, range(first, last + 1)


def _labels_above(above: list[str], header: list[str], amounts: list[int]) -> list[str]:
    """Each column's label, if the header repeats its amounts and the row above tells them apart."""
    start = amounts[0]
    repeated = {name for name in header[start:] if name and header.count(name) > 1}
    has_amounts = any(role_of(split_labels(name).rest) in AMOUNTS for name in repeated)
    if not has_amounts or sum(map(bool, above[start:])) < 2:
        return []
    return [
        label if above[n] or header[n] in repeated or n in amounts else ""
        for n, label in enumerate(_carried(above, start))
    ]


def _are_labels(row: list[str], spread: list[int], start: int) -> bool:
    """Whether a row names the columns over which each amount is spread, and holds no data."""
    named = all(split_labels(row[n]).is_label for n in spread)
    others = (split_total(row[n + 1])[1] for n in spread)
    beside = all(not text or split_labels(text).is_label for text in others)
    keys_are_blank = sum(map(bool, row[:start])) == familiar_headers(row[:start])
    return named and beside and keys_are_blank and sum(map(bool, row[start:])) > len(spread)


def _carried(cells: list[str], start: int) -> list[str]:
    carried = list(cells)
    for n in range(start + 1, len(cells)):
        carried[n] = carried[n] or carried[n - 1]
    return carried


def _joined(upper: list[str], lower: list[str], start: int) -> list[str]:
    """Two rows as one. A key column, to the left of `start`, has only its lowest name."""
    return [
        (low or high) if n < start else f"{high} {low}".strip()
        for n, (high, low) in enumerate(zip(upper, lower, strict=True))
    ]
