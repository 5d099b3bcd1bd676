"""Periods or coverages across the columns: ``2022 Exposure``, ``2022 Claims`` and so on."""

import re
from collections import defaultdict
from dataclasses import replace

import pandas as pd

from geoterr.errors import InputError, listing
from geoterr.inputs.layouts.columns import LABELS, ONE_ROW_EACH, Columns, placed
from geoterr.inputs.tables.delimited import header_position
from geoterr.inputs.tables.headers import column_key
from geoterr.inputs.tables.labels import split_labels, split_total, stacked_header
from geoterr.inputs.tables.table import Table
from geoterr.inputs.tables.wording import measure_of, words_of

_NEEDED = {"exposure", "claims"}
#: By period and coverage, the header of each thing that is measured.
_Groups = dict[tuple[str, str], dict[str, str]]


def rejoin_header(table: Table) -> Table:
    """A frame with the rest of its header taken back out of its first rows.

    pandas reads one row as the header, and calls its blank cells ``Unnamed: 2``.
    """
    cells = table.cells
    headers = ["" if c.startswith("Unnamed: ") else re.sub(r"\.\d+$", "", c) for c in cells]
    if headers == list(cells):
        return table
    rows = [headers, *cells.head(3).to_numpy(object).tolist()]
    header, taken = stacked_header(rows, header_position(rows))
    if len(taken) == 1:
        return table
    names = [new or old for new, old in zip(header, cells, strict=True)]
    return replace(table, cells=cells.iloc[taken.stop - 1 :].set_axis(names, axis=1))


def unstack(table: Table, columns: Columns) -> Table:
    """The table with a row for each period and coverage in its headers, if it has such headers."""
    cells = table.cells
    groups, plain, totals = _sorted_headers(list(cells.columns), columns)
    given = set(map(columns.amount, plain))
    spread = {columns.amount(name) for group in groups.values() for name in group} - {None}
    if given >= _NEEDED or (not spread >= _NEEDED and set(map(columns.amount, cells)) >= _NEEDED):
        return table
    if not spread & _NEEDED:
        _refuse_other_layouts(table, columns)
        return table
    # A label with no amount, as in "Building Age", is an ordinary column.
    for label in [label for label in groups if not any(map(columns.amount, groups[label]))]:
        plain += groups.pop(label).values()
    _share_exposure(groups, columns)
    keys = [key for n, key in enumerate(LABELS) if any(label[n] for label in groups)]
    if "period" not in keys and "exposure" not in spread:
        plain += [header for header in totals if columns.amount(header) == "exposure"]
        given |= {columns.amount(header) for header in plain}
    _require_plain(table, columns, groups, keys, given - {None})
    return _stacked(table, groups, plain, keys)


def _sorted_headers(headers: list[str], columns: Columns) -> tuple[_Groups, list[str], list[str]]:
    """Those that name a period or coverage, those that are plain, and those of totals."""
    groups: _Groups = defaultdict(dict)
    names: dict[str, str] = {}
    plain, totals = [], []
    for header in headers:
        period, coverage, rest = split_labels(header)
        is_total, rest = split_total(rest)
        if not is_total and (columns.amount(header) or not (period or coverage)):
            plain.append(header)
        elif (
            not (period or coverage)
            or (name := names.setdefault(column_key(rest), rest)) in groups[period, coverage]
            and is_total
        ):
            totals.append(header)
        else:
            groups[period, coverage][name] = header
    return groups, plain, totals


def _share_exposure(groups: _Groups, columns: Columns) -> None:
    """What has a period alone, beside what has a coverage too, is a total or is shared by them."""
    most = max(sum(map(bool, label)) for label in groups)
    shared = {label: groups.pop(label) for label in list(groups) if sum(map(bool, label)) < most}
    for (period, _), group in groups.items():
        for name, header in shared.get((period, ""), {}).items():
            if columns.amount(name) == "exposure":
                group.setdefault(name, header)


def _stacked(table: Table, groups: _Groups, plain: list[str], keys: list[str]) -> Table:
    cells, parts = table.cells, []
    for label, group in groups.items():
        part = cells[[*plain, *group.values()]].set_axis([*plain, *group], axis=1)
        part = part.assign(**{key: label[LABELS.index(key)] for key in keys})
        parts.append(placed(part, f"({' '.join(filter(None, label))})"))
    read = {*plain, *(header for group in groups.values() for header in group.values())}
    left = [header for header in cells if header not in read]
    labels = listing((" ".join(filter(None, label)) for label in groups), 12)
    table.notes.add(
        f"The {' and '.join(keys)} of each amount was taken from its header: {labels}."
        + (f" Columns not used: {listing(left)}." if left else "")
    )
    return replace(table, cells=pd.concat(parts))


def _require_plain(
    table: Table, columns: Columns, groups: _Groups, keys: list[str], given: set[str | None]
) -> None:
    """Refuse columns that do not give each label its own amounts. Coverages may share exposure."""
    roles = [set(map(columns.amount, group)) - {None} for group in groups.values()]
    taken = [header for key in keys if (header := columns.key(table, key))]
    may_share = set() if "period" in keys else {"exposure"} - set().union(*roles)
    measures = filter(None, (measure_of(split_labels(header).rest) for header in table.cells))
    unlabeled = [
        header
        for header in table.cells
        if (measure := measure_of(header))
        and measure.role in _NEEDED
        and not any(split_labels(header)[:2])
        and not (measure.usable or split_total(header)[0])
    ]
    if taken:
        fault = f"there is also a column {taken[0]!r}, so they may be valuations"
    elif unlabeled and any(measures):
        fault = f"{unlabeled[0]!r} names no period or coverage that is known"
    elif given - may_share:
        fault = f"the {min(map(str, given - may_share))} is given once for them all"
    elif any(each != roles[0] or not each | given >= _NEEDED for each in roles):
        fault = "they do not all have the same amounts, with exposure and claims among them"
    else:
        return
    raise InputError(
        f"{table.name} has {' and '.join(f'{key}s' for key in keys)} across its columns, but "
        f"{fault}. {ONE_ROW_EACH}"
    )


def _refuse_other_layouts(table: Table, columns: Columns) -> None:
    """Name the layout of a table that lacks exposure or claims, if it has one that we know."""
    cells, name = table.cells, table.name
    if any(columns.named.get(role) for role in _NEEDED):
        return
    for header, values in cells.head(50).items():
        said = {columns.amount(value) for value in values if isinstance(value, str)}
        if said >= _NEEDED:
            raise InputError(
                f"{name} lists exposure and claims down column {header!r}, as a pivot table does. "
                + ONE_ROW_EACH
            )
    labels = [header for header in cells if split_labels(header).is_label]
    if len(labels) > 1:
        raise InputError(
            f"{name} has periods or coverages across its columns ({listing(labels)}), and no "
            f"header that says which are exposure and which are claims. {ONE_ROW_EACH} If a row "
            "of headers was lost in making a frame, give the file itself."
        )
    kinds: dict[str, list[set[str]]] = defaultdict(list)
    for header in cells:
        if measure := measure_of(header):
            kinds[measure.role].append(set(words_of(header)))
    own = [[each - set.intersection(*kinds[role]) for each in kinds[role]] for role in _NEEDED]
    if len(own[0]) > 1 and own[0] == own[1]:
        raise InputError(
            f"{name} has groups across its columns ({listing(' '.join(sorted(w)) for w in own[0])})"
            f" that are not plainly periods or coverages. {ONE_ROW_EACH}"
        )
