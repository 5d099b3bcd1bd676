"""The words that mark a total, and the one test of whether amounts add up to it."""

import re
from enum import IntEnum

import numpy as np

CENT = 0.01
_FIVE_FIGURES = 1e-4
_MOST_ROUNDING = 0.02


class Says(IntEnum):
    """How plainly a label calls its row a total."""

    NOTHING = 0
    MAYBE = 1  # blank, NULL, Both, All Perils
    ALL = 2  # All, Statewide, All years
    STARTS_WITH_TOTAL = 3  # Total for 02108, but also Total Wreck
    SUBTOTAL = 4  # Suffolk Total
    TOTAL = 5


_TOTAL = r"(grand |sub.?)?totals?"
_ALL = (
    r"all( (years|periods|zips|zip codes|units|towns|counties|territories|coverages|classes))?"
    r"|sum|summary|combined|overall|statewide|totaal|totale|gesamt|summe"
)
_MAYBE = (
    r"all\b.*|null|n/?a|nan|none|blank|missing|any|both|(country|nation)wide|insgesamt|zusammen"
    r"|ensemble|todos|totalt|suma|somme|\\N|"
)
_WORDS = {
    Says.TOTAL: _TOTAL,
    Says.SUBTOTAL: rf".*\W{_TOTAL}",
    Says.STARTS_WITH_TOTAL: rf"{_TOTAL}\b.*",
    Says.ALL: _ALL,
    Says.MAYBE: _MAYBE,
}
_LABEL = re.compile(
    "|".join(rf"(?P<{said.name}>\W*({words})\W*)" for said, words in _WORDS.items()), re.IGNORECASE
)
_IN_HEADER = re.compile(rf"(?<![^\W_])({_TOTAL}|all( years)?|overall)(?![^\W_])", re.IGNORECASE)


def says(label: object) -> Says:
    """What a label says of its row.

    Examples
    --------
    >>> [says(label).name for label in ("Grand Total:", "Essex Total", "(blank)", "Essex")]
    ['TOTAL', 'SUBTOTAL', 'MAYBE', 'NOTHING']
    """
    found = isinstance(label, str) and not label.isdigit() and _LABEL.fullmatch(label)
    return Says[str(found.lastgroup)] if found else Says.NOTHING


def without_total(header: str) -> str:
    """``Claims`` for ``Total Claims`` or ``Claims, all years``, but for the marks at its edges."""
    return _IN_HEADER.sub("", header)


def adds_up(
    total: np.ndarray,
    parts_sum: np.ndarray,
    parts: np.ndarray | int,
    rounded_to: np.ndarray | float,
) -> np.ndarray:
    """Whether each row of `total` is the sum of so many `parts`. A blank on either side agrees.

    The total may be given to five figures, or as a whole number. It and its parts may each have
    been rounded, by column, to a step of `rounded_to`, and those errors grow with the root of their
    number. But rounding explains no more than 2% of a total: 1 + 2 is not 4.
    """
    rounding = (0.5 + np.sqrt(np.reshape(parts, (-1, 1)) / 2)) * rounded_to
    rounding = np.maximum(rounding, 0.5 * ((total % 1 == 0) & (rounded_to > 0)))
    rounding = np.minimum(rounding, _MOST_ROUNDING * abs(total))
    return ~(abs(total - parts_sum) > CENT + _FIVE_FIGURES * abs(total) + rounding).any(axis=1)
