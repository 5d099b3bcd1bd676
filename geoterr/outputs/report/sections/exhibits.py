"""The tables and sections that the report and the workbook share, and how numbers are shown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import isfinite
from typing import Any, Literal

import pandas as pd

from geoterr.core.display import format_number
from geoterr.outputs.common.columns import Style, heading, style_of
from geoterr.outputs.common.wording import notes_for_readers
from geoterr.outputs.drawing.shading import MOST_TERRITORIES

Looks = Mapping[str, tuple[str, Style]]

# A table with more rows than a page holds is folded away on screen and not printed.
_MOST_PRINTED_ROWS = 45
# Beyond this it is only in the workbook.
_MOST_FOLDED_ROWS = 500
#: More columns of figures than this do not fit across a printed page.
MOST_ACROSS = 10
#: Figures closer than this differ only by floating-point error.
ROUNDING = 1e-9

# Each style as Python formats it (blank where `format_cell` has a rule for it) and as Excel does.
PATTERNS: dict[Style, tuple[str, str]] = {
    "text": ("", "@"),
    "label": (".0f", "0"),
    "whole": (",.0f", "#,##0"),
    "tenths": (",.1f", "#,##0.0"),
    "hundredths": (",.2f", "#,##0.00"),
    "fine": (",.4f", "0.0000"),
    "index": (",.3f", "0.000"),
    "percent": (".1%", "0.0%"),
    "change": (".1%", "+0.0%;-0.0%;0.0%"),
    "p": (".3f", '[<0.001]"< 0.001";0.000'),
    "general": ("", "General"),
    "error": ("", "General"),
}


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A titled table. `row_styles` replace those of its numeric columns, row by row.

    The workbook has every one. The report prints an ``essential`` one unless it runs to hundreds
    of rows, and a ``usual`` one if it fits a page. It folds ``detail`` away, and omits one for the
    ``workbook``.
    """

    sheet: str
    title: str
    caption: str
    table: pd.DataFrame
    styles: Sequence[Style]
    _: KW_ONLY
    row_styles: Sequence[Style] = ()
    ends_in_total: bool = False
    rank: Literal["essential", "usual", "detail", "workbook"] = "usual"

    @classmethod
    def of(
        cls,
        sheet: str,
        title: str,
        caption: str,
        table: pd.DataFrame,
        columns: Looks | None = None,
        **options: Any,
    ) -> "Exhibit":
        """`columns` gives the heading and style of any column that is not a standard one."""
        given = columns or {}
        if "coverage" in table and (table["coverage"] == "all").all():
            table = table.drop(columns="coverage")  # the data names none
        looks = [given.get(name) or (heading(name), style_of(table[name])) for name in table]
        headed = table.set_axis([words for words, _ in looks], axis="columns")
        return cls(sheet, title, caption, headed, [style for _, style in looks], **options)

    @property
    def is_printed(self) -> bool:
        if self.rank == "essential":
            return len(self.table) - self.ends_in_total <= MOST_TERRITORIES
        return self.rank == "usual" and len(self.table) <= _MOST_PRINTED_ROWS

    @property
    def is_folded(self) -> bool:
        return not self.is_printed and len(self.table) <= _MOST_FOLDED_ROWS

    def rows(self) -> Iterator[tuple[list[tuple[Any, Style]], bool]]:
        """Each row's cells with their styles, and whether it is the total."""
        for number, cells in enumerate(self.table.itertuples(index=False, name=None)):
            styles = self.styles
            if self.row_styles:
                styles = [s if s == "text" else self.row_styles[number] for s in styles]
            is_total = self.ends_in_total and number == len(self.table) - 1
            yield list(zip(cells, styles, strict=True)), is_total


@dataclass(frozen=True, eq=False)
class Chart:
    """Figures with intervals, in a panel for each title.

    A panel has a row for each place on the axis, and columns ``value``, ``low`` and ``high``.
    `marks` names those of its columns that are drawn, in the legend's words.
    """

    panels: Mapping[str, pd.DataFrame]
    marks: Mapping[str, str]
    axis: str
    caption: str


@dataclass(frozen=True, eq=False)
class Section:
    """One part of the report: what it says, its tables, and the notes of the step behind it.

    `points` are listed after the paragraphs. The first page has `figures` with their labels, and
    one of its `headings` for each paragraph.
    """

    key: str
    title: str
    paragraphs: Sequence[str] = ()
    exhibits: Sequence[Exhibit] = ()
    notes: Sequence[str] = ()
    points: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    figures: Sequence[tuple[str, str]] = ()
    headings: Sequence[str] = ()
    in_appendix: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "paragraphs", [text for text in self.paragraphs if text])
        object.__setattr__(self, "notes", notes_for_readers(self.notes))


def format_cell(cell: Any, style: Style) -> str:
    """A cell as printed. A missing value is blank."""
    if isinstance(cell, str):
        return cell
    if pd.isna(cell):
        return ""
    if not isfinite(cell):
        return "∞" if cell > 0 else "−∞"
    if style == "p" and cell < 0.001:
        text = "< 0.001"
    elif pattern := PATTERNS[style][0]:
        sign = "+" if style == "change" and round(cell, 3) else ""
        text = format(cell, f"{sign}z{pattern}")
    elif style == "error":
        text = f"({format_number(cell, keep_zeros=True)})"
    else:
        text = format_number(cell, keep_zeros=True)
    return text.replace("-", "−")


def with_total(table: pd.DataFrame, totals: Mapping[str, object]) -> pd.DataFrame:
    """The table with one more row, which is blank where `totals` has nothing."""
    return pd.DataFrame({name: [*table[name], totals.get(name)] for name in table})
