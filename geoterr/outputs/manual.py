"""The rate manual: the two tables that a rating system is loaded from, and pages to print.

The pages give the factors, the territory of every id, and any transition factors.
"""

from datetime import date
from importlib.resources import files

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined

from geoterr._version import __version__
from geoterr.outputs.common.wording import for_readers
from geoterr.rating.pricing.reprice import terms_of
from geoterr.rating.pricing.solve import TRANSITION_DECIMALS
from geoterr.territories.factors.manual import coverage_headings, with_crosswalk
from geoterr.territories.plan import Plan

# Factors that were not rounded are shown to this many decimals, and the page says so.
_SHOWN_DECIMALS = 4


def factors_table(plan: Plan) -> pd.DataFrame:
    """A row for each territory: its number, its factors, and its name if any has one."""
    table = coverage_headings(plan.factors)
    if plan.names:
        table["name"] = plan.table["name"]
    return table.reset_index()


def manual_table(plan: Plan) -> pd.DataFrame:
    """A row for each id that a policy may carry."""
    return plan.manual.reset_index()


def manual_page(plan: Plan, title: str | None = None) -> str:
    """One HTML page with no script, made to be printed."""
    factors, manual = plan.factors, plan.manual
    decimals, exact = _decimals(factors.to_numpy(), terms_of(plan).decimals)
    eased = with_crosswalk(plan.transition_by_coverage, plan.index.study.crosswalk)
    eased = eased[(eased != 1).any(axis=1)]
    each = plan.revision is not None and plan.revision.each_coverage and eased.shape[1] > 1
    transitions = {
        unit: [_in_full(value) for value in (row if each else row[:1])]
        for unit, row in zip(eased.index, eased.to_numpy(), strict=True)
    }
    checks = plan.constraints.check(plan)
    rules = [
        for_readers(rule.describe() if check.holds else check.breach())
        for rule, check in zip(plan.constraints, checks, strict=True)
    ]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("geoterr.outputs").joinpath("assets", "manual.html")
    today = date.today()
    return environment.from_string(template.read_text(encoding="utf-8")).render(
        title=title,
        prepared=f"Prepared on {today.day} {today:%B %Y} with geoterr {__version__}",
        coverages=list(factors.columns),
        names=plan.names,
        factors={n: [f"{value:.{decimals}f}" for value in row] for n, row in factors.iterrows()},
        shown_decimals=None if exact else decimals,
        territories=manual["territory"].to_dict(),
        id_width=max(map(len, manual.index)),
        transitions=transitions,
        each_coverage=each,
        transition_width=max((len(row[0]) for row in transitions.values()), default=0),
        rules=rules,
    )


def _in_full(transition: float) -> str:
    """What is filed is what is charged, so no digit is left off. A rounded plan's have few."""
    return np.format_float_positional(transition, min_digits=TRANSITION_DECIMALS)


def _decimals(factors: np.ndarray, rounded_to: int | None) -> tuple[int, bool]:
    """How many decimals to show, and whether they show every factor in full."""
    least = 2 if rounded_to is None else rounded_to
    for decimals in range(least, max(least, _SHOWN_DECIMALS) + 1):
        if np.array_equal(factors, factors.round(decimals)):
            return decimals, True
    return decimals, False
