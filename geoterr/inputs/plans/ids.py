"""Which units each row of a plan means: one, a list or range of them, or all the others."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from geoterr.core.ids import match_ids
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.plans.columns import plan_option

_ALL_OTHERS = re.compile(
    r"\*|default|((all|any|every(thing|where)?) ?)?(others?|else(where)?|remaining)"
    r"( (zips?|zip ?codes?|(post(al)? ?)?codes?|towns?|counties|areas?|locations?|ids?|units?))?"
    r"( (not listed|in (the )?state))?|(the )?(remainder|balance|rest)( of (the )?[\w ]+)?"
    r"|(all )?([\w ]+ )?(not (otherwise )?listed|unlisted)( above)?"
)
_RANGE = re.compile(r"([0-9]+) ?(?:[-–—]|\.\.|to|thru|through) ?([0-9]+)")
_PREFIX = re.compile(r"([0-9]+)(x+|\*+|%)")
_ZIP_DIGITS = 5
# Units come and go between reviews, but not half of them: that is another area or column.
_LEAST_MATCHED = 0.5


def units_of(ids: pd.Index, known: pd.Index, name: str, notes: Notes) -> tuple[pd.Series, pd.Index]:
    """For each of the `known` units, the positions of its rows; and the ids that mean none.

    The more particular row wins: a unit's own over a range, a range over one that contains it,
    and any of those over a row for all others. Ranges that merely overlap both count.
    """
    rows, labels = pd.Series(np.arange(len(ids)), ids), ids[ids != ""].unique()
    # 1001-1012 could be a ZIP+4 that has lost its zero, but in a plan it is a range.
    ranges = labels[labels.str.fullmatch("[0-9]{4}-[0-9]{4}") & ~labels.isin(known)]
    ranges = ranges[ranges.str[:4] < ranges.str[5:]]
    pairs = [*match_ids(labels.difference(ranges, sort=False), known).items()]
    rest = labels.difference([label for label, _ in pairs], sort=False)
    default = [label for label in rest if _ALL_OTHERS.fullmatch(label.casefold().strip("(). "))]
    pairs += _in_ranges(rest, known.difference([unit for _, unit in pairs]), known, notes)
    gone = rest.difference([*default, *(label for label, _ in pairs)], sort=False)
    pairs = [(label, unit) for label, unit in pairs if unit is not None]
    found, listed = {unit for _, unit in pairs}, len(labels) - len(default)
    if max(len(found), listed - len(gone)) < _LEAST_MATCHED * min(listed, len(known)):
        raise InputError(
            f"Only {listed - len(gone):,} of the {listed:,} ids in {name} are units of the study. "
            f"It has {listing(gone, 3)}, and the study has {listing(known, 3)}. Check that it is "
            f"for the same area, or name its id column with {plan_option('id')}."
        )
    if default and len(others := known.difference(list(found))):
        pairs += [(label, unit) for label in default for unit in others]
        notes.add(
            f"The row for {default[0]!r} is applied to {counted(len(others), 'unit')} that no "
            f"other row names ({listing(others)})."
        )
    meant = pd.DataFrame(pairs, columns=["id", "unit"]).join(rows.rename("row"), on="id")
    return meant.set_index("unit")["row"].astype(np.intp), gone


def _in_ranges(
    labels: pd.Index, free: pd.Index, known: pd.Index, notes: Notes
) -> list[tuple[str, str | None]]:
    """Each label with each `free` unit that it takes. None stands for a unit that it yields."""
    digits = known[known.str.fullmatch(r"[0-9]{1,18}")]
    spans = [(label, *span) for label in labels for span in _spans(label)]
    if not spans or not len(digits):
        return []
    units = pd.Series(digits, digits.astype(np.int64)).sort_index()
    held = pd.DataFrame(
        [(*span, unit) for span in spans for unit in units.loc[span[1] : span[2]]],
        columns=["label", "low", "high", "unit"],
    )
    narrowest = held.loc[(held["high"] - held["low"]).groupby(held["unit"]).transform("idxmin")]
    below, above = (held[end].to_numpy() - narrowest[end].to_numpy() for end in ("low", "high"))
    yields = ((below <= 0) & (above >= 0) & (below != above)) | ~held["unit"].isin(free)
    notes.flag("named again within a range, and placed by the narrower row", held["unit"][yields])
    return list(zip(held["label"], held["unit"].astype(object).mask(yields, None), strict=True))


def _spans(label: str) -> Iterator[tuple[int, int]]:
    """The lowest and highest id in each item of ``01001-01012, 01020, 011xx``."""
    items = re.split(r" ?(?:[,;&]|and) ?", label.casefold())
    for item in items:
        # The ends of a range are equally long, unless written out: 01001-1234 is a ZIP+4.
        if (ends := _RANGE.fullmatch(item)) and (len(ends[1]) == len(ends[2]) or "-" not in item):
            yield int(ends[1]), int(ends[2])
        elif prefix := _PREFIX.fullmatch(item):
            free = len(prefix[2]) if prefix[2] not in "*%" else _ZIP_DIGITS - len(prefix[1])
            yield int(prefix[1] + "0" * free), int(prefix[1] + "9" * free)
        elif len(items) > 1 and item.isascii() and item.isdigit():
            yield int(item), int(item)
