"""Phrases and table columns that several sections use."""

from collections.abc import Sequence

import pandas as pd

from geoterr.core.places import name_column
from geoterr.errors import listing
from geoterr.outputs.report.sections.exhibits import ROUNDING, Looks
from geoterr.study.study import Study
from geoterr.territories.plan import Plan

LOOKS: Looks = {
    "territory": ("Territory", "label"),
    "name": ("Name", "text"),
    "share": ("Share of exposure", "percent"),
    "low": ("Low", "index"),
    "high": ("High", "index"),
}


def scope(study: Study) -> str:
    """``5 coverages (...) over 2021 to 2024``, or as much of that as the data states."""
    coverages, periods = study.coverages, study.periods
    words = []
    if coverages != ("all",):
        many = f"{len(coverages)} coverages ({listing(coverages, 8)})"
        words.append(f"in {many}" if len(coverages) > 1 else f"in {coverages[0]} coverage")
    if study.dated:
        span = f"from {periods[0]} to {periods[-1]}" if len(periods) > 1 else f"in {periods[0]}"
        words.append(span)
    return "".join(f" {part}" for part in words)


def share_in_words(share: float) -> str:
    """A percentage that never rounds to all or nothing unless it is."""
    if 0.999 < share < 1 - ROUNDING:
        return "over 99.9%"
    if ROUNDING < share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if ROUNDING < min(share, 1 - share) < 0.1 else f"{share:.0%}"


def joined(phrases: Sequence[str]) -> str:
    """``a, b and c``."""
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def against(ratio: float, other: str = "the average") -> str:
    """``12% above the average``."""
    gap = abs(ratio - 1)
    if gap < ROUNDING:
        return f"the same as {other}"
    size = f"{gap:.0%}" if gap > 0.1 else share_in_words(gap)
    return f"{size} {'above' if ratio > 1 else 'below'} {other}"


def territory_called(plan: Plan, number: int) -> str:
    """``territory 7``, or ``territory 7 (Metro West)``."""
    name = plan.names.get(number)
    return f"territory {number} ({name})" if name else f"territory {number}"


def with_territory_names(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its index as columns, and any names after the territories' numbers."""
    table = table.drop(columns="name", errors="ignore").reset_index()
    if plan.names:
        names = [plan.names.get(number, "") for number in table["territory"]]
        table.insert(list(table).index("territory") + 1, "name", names)
    return table


def with_unit_names(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """A table by unit, with its ids and any names as the first columns."""
    named = pd.DataFrame(table).rename_axis("unit").reset_index()
    if name := name_column(study.units):
        names = study.units[name].reindex(table.index).astype("string").fillna("")
        if not (names == table.index).all():
            named.insert(1, "name", names.tolist())
    return named


def titled(title: str, coverage: str) -> str:
    """A title, with the coverage if the data names one."""
    return title if coverage == "all" else f"{title}: {coverage}"
