"""Which codes belong to a study's area, going by how they begin.

Postcodes and Census codes run from the wide to the narrow, and their last two characters tell
apart places in one district: 940 is south of San Francisco, and Belgium's 10 is Brussels. So a code
belongs if a unit's has the same form and differs only in those two. There are two exceptions, both
found from the run of the numbers:

- A district with no polygon, such as 942 for state offices in Sacramento, belongs if the two on
  each side of it do. One on each side is too few: Virginia's 201 lies between Washington's.
- A lone unit in a district that adjoins no other is a stray, such as New York's 06390 among
  Connecticut's ZIPs. It vouches only for codes that differ in the last character.
"""

import re
from collections import Counter
from collections.abc import Iterable
from statistics import median

from geoterr.core.ids import five_digit_zip

_LOCAL_CHARACTERS = 2
# Where districts usually have fewer units than this, one with a single unit is nothing odd.
_USUAL_UNITS = 5
_FORMS = str.maketrans("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", "#" * 10 + "?" * 26)
_LEADING_LETTERS = re.compile("[A-Z]*")


def code_of(text: str) -> str:
    """In capitals, with no spaces or hyphens."""
    return text.upper().replace(" ", "").replace("-", "")


def form_of(code: str) -> str:
    """``?#?`` for ``M5V``: # stands for a digit, and ? for a letter."""
    return code.translate(_FORMS)


def _district(code: str) -> tuple[str, str]:
    """A code's beginning and its form. Opening letters all count, as in ``WA1`` and ``WC1``."""
    letters = _LEADING_LETTERS.match(code)
    length = max(len(code) - _LOCAL_CHARACTERS, letters.end() if letters else 0, 1)
    return code[:length], form_of(code)


def _districts(codes: list[str]) -> set[tuple[str, str]]:
    sizes = Counter(map(_district, codes))
    known, can_stray = set(sizes), median(sizes.values()) >= _USUAL_UNITS
    for (start, form), code in {_district(code): code for code in codes}.items():
        if not (start.isascii() and start.isdigit() and len(start) > 1):
            continue
        run = {step: (str(int(start) + step).zfill(len(start)), form) for step in range(-1, 4)}
        if all(run[step] in sizes for step in (-1, 2, 3)):
            known.add(run[1])
        if can_stray and sizes[run[0]] == 1 and run[-1] not in sizes and run[1] not in sizes:
            known.remove(run[0])
            known.add((code[:-1], form))
    return known


class Districts:
    """The beginnings and forms of the units' ids, in `known`. Ids that are names have none."""

    def __init__(self, ids: Iterable[str]) -> None:
        every = [code_of(text) for text in ids]
        codes = [code for code in every if "#" in form_of(code)]
        self.known = _districts(codes) if 2 * len(codes) > len(every) else set()
        self._forms = {form for _, form in self.known}
        self._widths = sorted({len(form) for form in self._forms if set(form) == {"#"}})

    def code(self, text: str) -> str | None:
        """An id as the units' would be written, if it belongs. It may be a ZIP+4, or lack zeros."""
        for code in self._spellings(text):
            if _district(code) in self.known or (code[:-1], form_of(code)) in self.known:
                return code
        return None

    def is_elsewhere(self, text: str) -> bool:
        """Whether an id is a code like the units', but of another area."""
        alike = any(form_of(code) in self._forms for code in self._spellings(text))
        return alike and self.code(text) is None

    def _spellings(self, text: str) -> list[str]:
        spellings = [code_of(text)]
        if form_of(spellings[0]) not in self._forms:
            digits = five_digit_zip(text)
            if digits.isdigit():
                spellings += [digits.lstrip("0").zfill(width) for width in self._widths]
        return spellings
