"""The details of a filing, which head each page of the manual."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from difflib import get_close_matches
from numbers import Integral

from geoterr.errors import InputError

_USUAL = ("company", "effective")
_CAPITALS = re.compile(r"\b(naic|serff|id)\b", re.IGNORECASE)
# In none of these can the day be taken for the month.
_DATE_FORMATS = ("%Y-%m-%d", "%B %d, %Y", "%b %d, %Y", "%d %B %Y", "%d %b %Y")
# About five printed lines. Browsers do not repeat a heading that takes a quarter of the page.
_MOST_CHARACTERS = 500
_EXAMPLE = "as in filing={'company': 'Acme Mutual', 'effective': '2027-07-01'} (--filing)"


def checked_filing(given: object) -> dict[str, str]:
    """The details as text, with the company and the effective date first."""
    if not isinstance(given, Mapping):
        raise InputError(f"filing takes a dict of details, {_EXAMPLE}, not {given!r:.60}.")
    details: dict[str, str] = {}
    for key, value in given.items():
        name = _name(key)
        if name.casefold() in map(str.casefold, details):
            raise InputError(f"filing gives {name!r} twice, in two spellings. Keep one.")
        details[name] = _text(name, value)
    if (length := sum(len(name) + len(text) for name, text in details.items())) > _MOST_CHARACTERS:
        raise InputError(
            f"The filing's details take {length:,} characters, and the top of a page holds "
            f"{_MOST_CHARACTERS}. Shorten {max(details, key=lambda n: len(n + details[n]))!r:.40}."
        )
    return {name: details[name] for name in _USUAL if name in details} | details


def filing_label(name: str) -> str:
    """``SERFF number`` for ``serff_number``."""
    words = _CAPITALS.sub(lambda found: found[0].upper(), name.replace("_", " "))
    return words[:1].upper() + words[1:]


def _name(key: object) -> str:
    if not isinstance(key, str) or not key.strip() or not key.isprintable():
        raise InputError(f"Each detail of a filing needs a name, {_EXAMPLE}, not {key!r:.60}.")
    name = key.strip()
    if name.casefold() in _USUAL:
        return name.casefold()
    # The slip would be printed on every page.
    for usual in get_close_matches(name.casefold(), _USUAL, cutoff=0.8):
        if abs(len(usual) - len(name)) <= 1:
            raise InputError(f"filing has a detail called {name!r}. Did you mean {usual!r}?")
    return name


def _text(name: str, value: object) -> str:
    if isinstance(value, date) and value == value:  # pandas' missing date does not equal itself.
        return f"{value:%Y-%m-%d}"
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    text = " ".join(str(value).split()) if isinstance(value, str) or is_whole else ""
    if not text or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", text):
        raise InputError(
            f"The filing's {name!r} cannot be {value!r:.60}. Give text, a whole number or a date, "
            "or leave it out."
        )
    if name.casefold().replace("_", " ") in ("effective", "effective date") and not _is_date(text):
        raise InputError(
            f"The filing's {name!r} must be a date such as '2027-07-01' or 'July 1, 2027', not "
            f"{text!r:.60}."
        )
    return text


def _is_date(text: str) -> bool:
    for layout in _DATE_FORMATS:
        try:
            datetime.strptime(text, layout)
        except ValueError:
            continue
        return True
    return False
