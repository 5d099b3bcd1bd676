"""The rate manual: the two tables that a rating system is loaded from, and pages to print.

The pages give the factors, a map, the territory of every id, the rule for all other ids, and any
transition factors. A reader who follows them gets exactly what `Plan.rate` gives.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from importlib.resources import files
from math import ceil
from typing import Any, Literal

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from geoterr._version import __version__
from geoterr.errors import warn
from geoterr.geography.gazetteer import CREDIT
from geoterr.outputs.common.wording import for_readers
from geoterr.outputs.drawing.overlays import OverlaySources
from geoterr.outputs.drawing.picture import map_picture
from geoterr.outputs.filing import filing_label
from geoterr.rating.pricing.reprice import terms_of
from geoterr.rating.pricing.solve import TRANSITION_DECIMALS
from geoterr.rating.revision.unmapped import past_caps
from geoterr.study.study import places_in
from geoterr.territories.factors.manual import coverage_headings, with_crosswalk
from geoterr.territories.factors.other_ids import OtherIds
from geoterr.territories.plan import Plan

# The width of a printed page in digits of the lists' type, and the rows that leave room for a
# section's opening words and the longest filing details, on letter paper or A4.
_DIGITS_ACROSS, _ROWS_DOWN = 124, 54
# Longer text wraps.
_WIDEST_TEXT = 45
# Beyond this many territories, if most are a single unit, the factors stand beside the ids.
_FEW_TERRITORIES = 50
# Factors that need no more decimals than this are all printed with the same number.
_FEW_DECIMALS = 6


def factors_table(plan: Plan) -> pd.DataFrame:
    """A row for each territory: its number, its factors, and its name if any has one."""
    table = coverage_headings(plan.factors)
    if plan.names:
        table["name"] = plan.table["name"]
    return table.reset_index()


def manual_table(plan: Plan) -> pd.DataFrame:
    """A row for each id that a policy may carry."""
    return plan.manual.reset_index()


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: Sequence[str]
    kind: Literal["id", "text", "number", "factor"] = "text"

    @property
    def width(self) -> float:
        """In digits, with its margins. Letters are narrower, and a heading may take two lines."""
        longest = max(map(len, self.cells), default=0)
        words = max(map(len, self.heading.split()), default=0)
        if self.kind == "text":
            # The few longest may take two lines.
            usual = np.quantile([0, *map(len, self.cells)], 0.99, method="higher")
            longest = ceil(0.85 * min(usual, _WIDEST_TEXT))
        return max(longest, 0.9 * words) + 1.5

    def html(self) -> list[str]:
        if self.kind == "id":
            return [f'<th scope="row">{escape(cell)}</th>' for cell in self.cells]
        if self.kind == "factor":
            return [f"<td>{cell}</td>" for cell in self.cells]
        start = '<td class="number">' if self.kind == "number" else '<td class="text">'
        return [f"{start}{escape(cell)}</td>" for cell in self.cells]


@dataclass(frozen=True)
class _Sheet:
    """Tables that stand side by side on one page, each with the same `columns`."""

    columns: Sequence[_Column]
    tables: Sequence[Markup]
    across: int


def manual_page(
    plan: Plan,
    title: str | None = None,
    filing: Mapping[str, str] | None = None,
    *,
    overlays: OverlaySources = None,
    backdrop: bool = True,
) -> str:
    """One HTML page with no script, made to be printed."""
    from geoterr.outputs.report.figures import is_told_apart  # It imports matplotlib.

    listed, count = plan.manual["territory"], len(plan.table)
    by_location = count > _FEW_TERRITORIES and 2 * count > len(plan.territory)
    eased = with_crosswalk(plan.transition_by_coverage, plan.index.study.crosswalk)
    eased = eased[(eased != 1).any(axis=1)]
    each = plan.revision is not None and plan.revision.each_coverage and eased.shape[1] > 1
    page = _Listing(plan, listed, frozenset(eased.index), by_location)
    checks = plan.constraints.check(plan)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("geoterr.outputs").joinpath("assets", "manual.html")
    today, details = date.today(), dict(filing or {})
    if details and _decimals(plan) is None:
        warn(
            "The factors have not been rounded, so the manual prints every digit. Before filing, "
            "round them with gt.limit(plan, decimals=3) (--decimals), which keeps every rule."
        )
    # The report's own picture, so that it is drawn once.
    shaded = "distinct" if is_told_apart(plan) else "territory"
    return environment.from_string(template.read_text(encoding="utf-8")).render(
        title=title,
        company=details.pop("company", None),
        details=[(filing_label(name), text) for name, text in details.items()],
        prepared=f"Prepared on {today.day} {today:%B %Y} with geoterr {__version__}",
        by_location=by_location,
        factors=[] if by_location else page.territories(),
        unrounded=_decimals(plan) is None,
        rules=[
            for_readers(rule.describe() if check.holds else check.breach())
            for rule, check in zip(plan.constraints, checks, strict=True)
        ],
        map=map_picture(plan, shaded, overlays=overlays, backdrop=backdrop),
        definitions=page.locations(),
        credit=CREDIT if len(places_in(plan.index.study).cities.unit) else None,
        has_crosswalk=len(plan.index.study.crosswalk) > 0,
        other=page.other_ids(),
        transitions=_transitions(eased, each),
        each_coverage=each,
        past_caps=[] if plan.revision is None else sorted(past_caps(plan, plan.revision).index),
    )


@dataclass(frozen=True, eq=False)
class _Listing:
    """`listed` is each id's territory, and `eased` are the ids with a transition factor."""

    plan: Plan
    listed: pd.Series
    eased: frozenset[str]
    by_location: bool

    def territories(self) -> list[_Sheet]:
        table = self.plan.table
        about = [_Column("Name", table["name"].astype(str).tolist())] if self.plan.names else []
        about.append(_Column("Place", table["place"].tolist()))
        number = _Column("Territory", list(map(str, table.index)), "id")
        return _sheets(number, [*about, *self._factors(table.index)], one_table=True)

    def locations(self) -> list[_Sheet]:
        study, ids = self.plan.index.study, self.listed.index
        places = places_in(study)
        names = pd.Series(places.unit_names(), study.units.index).reindex(ids)
        names = names.fillna("with " + study.crosswalk).where(names != ids, "")
        counties = pd.Series(places.counties.by_unit(), study.units.index)
        counties = with_crosswalk(counties.to_frame("county"), study.crosswalk)["county"]
        about = [
            _Column("Place", names.tolist()),
            _Column("County", counties.str.replace(r" County\b", "", regex=True).tolist()),
        ]
        if self.by_location and self.plan.names:
            given = self.listed.map(self.plan.table["name"]).astype(str)
            about.append(_Column("Name", given.where(given != ids, "").tolist()))
        columns = [self._territory(ids), *(column for column in about if any(column.cells))]
        if self.by_location:
            columns += self._factors(self.listed)
        return _sheets(_Column("Location", self._marked(ids), "id"), columns)

    def other_ids(self) -> dict[str, Any]:
        rule, unplaced = OtherIds(self.plan, self.listed), self.plan.index.study.unplaced
        found = rule.stand_ins(list(unplaced))
        districts = rule.by_district()
        return {
            "are_codes": rule.are_codes,
            "districts": self._rated_as("Pattern", districts),
            "has_letters": any("?" in pattern for pattern in districts),
            "average": None if rule.are_codes else rule.average_unit,
            "known": self._rated_as("Location", dict(sorted(found.values()))),
            "count": len(set(found.values())),
            "beyond": [text for text in unplaced if text not in found],
        }

    def _rated_as(self, heading: str, stand_ins: Mapping[str, str]) -> list[_Sheet]:
        ids = list(stand_ins.values())
        columns = [_Column("Rate as", self._marked(ids), "number"), self._territory(ids)]
        return _sheets(_Column(heading, list(stand_ins), "id"), columns)

    def _marked(self, ids: Iterable[str]) -> list[str]:
        return [f"{text}*" if text in self.eased else text for text in ids]

    def _territory(self, ids: Sequence[str]) -> _Column:
        return _Column("Territory", self.listed.loc[ids].astype(str).tolist(), "number")

    def _factors(self, numbers: Sequence[int]) -> list[_Column]:
        factors, decimals = self.plan.factors.loc[numbers], _decimals(self.plan)
        if list(factors) == ["all"]:
            factors = factors.set_axis(["Factor"], axis=1)
        return [
            _in_full(name, column, 2 if decimals is None else decimals)
            for name, column in factors.items()
        ]


def _transitions(eased: pd.DataFrame, each: bool) -> list[_Sheet]:
    if not each:
        eased = eased.iloc[:, :1].set_axis(["Factor"], axis=1)
    columns = [_in_full(name, column, TRANSITION_DECIMALS) for name, column in eased.items()]
    return _sheets(_Column("Location", eased.index.tolist(), "id"), columns)


def _in_full(heading: str, factors: pd.Series, decimals: int) -> _Column:
    """What is filed is what is charged, so no digit is left off. A rounded plan's have few."""
    texts = {
        value: np.format_float_positional(value, min_digits=decimals).rstrip(".")
        for value in set(factors)
    }
    return _Column(heading, [texts[value] for value in factors], "factor")


def _decimals(plan: Plan) -> int | None:
    """The decimals that show every factor in full, or None if they were never rounded."""
    factors, rounded_to = plan.factors.to_numpy(), terms_of(plan).decimals
    least = 2 if rounded_to is None else rounded_to
    for decimals in range(least, max(least, _FEW_DECIMALS) + 1):
        if np.array_equal(factors, factors.round(decimals)):
            return decimals
    return None


def _sheets(key: _Column, columns: list[_Column], one_table: bool = False) -> list[_Sheet]:
    """A list cut into pages, since browsers repeat no headings in text that flows in columns.

    Columns too many for the paper's width follow in a list of their own, with the `key` again.
    """
    parts = [[key]]
    for column in columns:
        if len(parts[-1]) > 1 and sum(c.width for c in [*parts[-1], column]) > _DIGITS_ACROSS:
            parts.append([key])
        parts[-1].append(column)
    sheets = []
    for part in parts:
        rows = [
            f"<tr>{''.join(cells)}</tr>" for cells in zip(*map(_Column.html, part), strict=True)
        ]
        across = max(1, int(_DIGITS_ACROSS // (sum(column.width for column in part) + 2)))
        across, down = (1, len(rows)) if one_table else (across, _ROWS_DOWN)
        for start in range(0, len(rows), across * down):
            page = rows[start : start + across * down]
            depth = ceil(len(page) / across)
            tables = ["\n".join(page[top : top + depth]) for top in range(0, len(page), depth)]
            sheets.append(_Sheet(part, list(map(Markup, tables)), across))
    return sheets
