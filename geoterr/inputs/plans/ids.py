"""Which units each row of a plan means: one, a list or range of them, or all the others."""

import re

import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids, match_ids
from geoterr.core.notes import Notes
from geoterr.core.places import US_STATES, place_kind
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.plans.columns import plan_option
from geoterr.inputs.tables.load import Table

# Of a label's words alone, without their marks.
_ALL_OTHERS = re.compile(
    r"|default|others?|else(where)?|remaining|remainder|balance|rest|unlisted"
    r"|((all|any|every(thing|where)?) ?(others?|else|remaining)|(other|remaining) (zip|post)\w*"
    r"|(the )?(remainder|balance|rest) of)\b.*|.*\b(not (otherwise )?listed|unlisted)\b.*"
)
_END = r"[0-9]+(?:x+|\*+|%)?"
_ITEM = re.compile(rf"({_END})(?: ?([-–—]|\.\.|to|thru|through) ?({_END}))?")
_BETWEEN_ITEMS = re.compile(r"([\s,;&/|.]|and)*")
# With its parts, as in a tract or a postcode.
_ONE_ID = re.compile(r"[0-9]+([. ][0-9]{1,3})?|[0-9]{5} [0-9]{4}")
_ZIP_DIGITS = 5
# Units come and go between reviews, but not half of them: that is another area or column.
_LEAST_MATCHED = 0.5


def units_of(ids: pd.Index, known: pd.Index, table: Table) -> tuple[pd.Series, pd.Index]:
    """For each of the `known` units, the positions of its rows; and the `ids` that mean none.

    The more particular row wins: a unit's own over a range, a range over one that contains it,
    and any of those over a row for all others. Ranges that merely overlap both count.
    """
    rows, labels = pd.Series(np.arange(len(ids)), ids), ids[ids != ""].unique()
    # 1001-1012 could be a ZIP+4 that has lost its zero, but in a plan it is a range.
    ranges = labels[labels.str.fullmatch("[0-9]{4}-[0-9]{4}") & ~labels.isin(known)]
    ranges = ranges[ranges.str[:4] < ranges.str[5:]]
    pairs = [*match_ids(labels.difference(ranges, sort=False), known).items()]
    rest = labels.difference([label for label, _ in pairs], sort=False)
    pairs += _in_ranges(rest, known.difference([unit for _, unit in pairs]), known, table.notes)
    meant = pd.DataFrame(pairs, columns=["id", "unit"]).join(rows.rename("row"), on="id")
    rest = rest.difference(meant["id"], sort=False)
    default = _defaults(rest, rows, meant["row"].to_numpy(np.intp), table)
    gone = rest.difference(default.index, sort=False)
    found = meant.dropna().set_index("unit")["row"]
    matched = meant["id"].nunique()
    if max(found.index.nunique(), matched) < _LEAST_MATCHED * min(matched + len(gone), len(known)):
        raise InputError(
            f"Only {matched:,} of the {matched + len(gone):,} ids in {table.name} are units of the "
            f"study. It has {listing(gone, 3)}, and the study has {listing(known, 3)}. Check that "
            f"it is for the same area, or name its id column with {plan_option('id')}."
        )
    if len(default) and len(others := known.difference(found.index)):
        # Their units would otherwise be taken for some of the others.
        if unread := [x for x in gone if re.search(r"[0-9]{5}\D+[0-9]{5}", x) and not _spans(x)]:
            raise InputError(
                f"{table.name} has ids that cannot be read as lists or ranges ({listing(unread)}). "
                "Write them as 01001-01012, 01020."
            )
        found = pd.concat([found, *(pd.Series(row, others) for row in default)])
        table.notes.add(
            f"The row for {default.index[0]!r} is applied to {counted(len(others), 'unit')} that "
            f"no other row names ({listing(others)})."
        )
    return found.astype(np.intp), gone


def means_several(label: str) -> bool:
    """Whether an id is written as a range, a list or a row for all others."""
    return bool(_spans(label) or (label and _ALL_OTHERS.fullmatch(label.casefold())))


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


def _spans(label: str) -> list[tuple[int, int]]:
    """The lowest and highest id in each item of ``01001-01012, 01020-29, 01030, 011xx``."""
    text, spans = label.casefold(), []
    items = _ITEM.findall(text)
    if _ONE_ID.fullmatch(text) or not _BETWEEN_ITEMS.fullmatch(_ITEM.sub("", text)):
        return []
    for first, mark, last in items:
        low, high = _filled(first, "0"), _filled(last or first, "9")
        if len(high) == 2 < len(low):
            high = low[:-2] + high
        # The ends of a range are equally long, unless written out: 01001-1234 is a ZIP+4.
        if (mark == "-" and len(low) != len(high)) or int(low) > int(high):
            return []
        spans.append((int(low), int(high)))
    return spans


def _filled(end: str, digit: str) -> str:
    """``010xx`` or ``010*`` as an id."""
    start = end.rstrip("x*%")
    return start.ljust(_ZIP_DIGITS if end[len(start) :] in ("*", "%") else len(end), digit)


def _defaults(rest: pd.Index, rows: pd.Series, own: np.ndarray, table: Table) -> pd.Series:
    """Of the `rows`, those for all other ids in the region where the study's `own` rows are."""
    words = rest.str.casefold().str.replace(r"[\W_]+", " ", regex=True).str.strip()
    labels = rest[words.str.fullmatch(_ALL_OTHERS) & ((words != "") | (rest == "*"))]
    found = rows[rows.index.isin(labels)]
    regions = [column for column in table.cells if place_kind(column) in ("state", "county")]
    for column in regions if len(own) else ():
        region = as_ids(table.cells[column]).str.casefold()
        anywhere = region[found].str.fullmatch(r"\W*|all\b.*|any\b.*|others?|statewide")
        if region[own].nunique() > 1 and not anywhere.all():
            raise InputError(
                f"{table.name} has a row for all other ids in one {column}, and the study has "
                "several. List those ids, or give one such row with a blank there."
            )
        found = found[anywhere | region[found].isin(region[own])]
    states = "|".join(name for name in US_STATES if len(name) > 2 and not name.isdigit())
    named = found.index[found.index.str.contains(rf"(?i)\b(?:{states})\b")]
    if len(named) and not regions and len(rest) > len(own) + len(labels):
        raise InputError(
            f"{table.name} lists many ids outside the study, so its row for {named[0]!r} may be "
            "for another state. Keep only your own state's rows, or add a column named 'state'."
        )
    return found
