"""What a plan shows of itself in a terminal or a notebook."""

import pandas as pd

from geoterr.core.display import Summary
from geoterr.errors import counted
from geoterr.territories.factors import tables
from geoterr.territories.factors.premium import Rated

_DECIMALS = 3


def plan_summary(plan: Rated, kind: str, notes: tuple[str, ...]) -> Summary:
    total, by_coverage = tables.lost_by_cause(plan)
    causes = f": {tables.causes_in_words(total)}" * bool(total.max() >= tables.UNSEEN)
    lines = [
        f"{kind} plan: {counted(len(plan.territory), 'unit')} in "
        f"{counted(len(plan.table), 'territory', 'territories')}.",
        f"It loses {total['lost']:.1%} of the index's variance{causes}.",
    ]
    if len(by_coverage) > 1:
        each = (f"{coverage} {lost:.1%}" for coverage, lost in by_coverage["lost"].items())
        lines.append(f"Lost by coverage: {', '.join(each)}.")

    factors = plan.factors
    prices = plan.table[["index", "relativity"]].map(f"{{:.{_DECIMALS}f}}".format)
    charged = factors.map(f"{{:.{decimals_of(factors)}f}}".format)
    charged.columns = ["factor" if name == "all" else f"{name} factor" for name in factors]
    volumes = plan.table.filter(["name", "units", "exposure", "claims"]).dropna(axis=1, how="all")
    key = (
        "A territory's index is its expected cost, where 1 is the average. Its factor is what it "
        "is charged in a coverage, and its relativity sums up the plan's price in one number."
    )
    if eased := tables.in_transition(plan).sum():
        key += f" Transition factors also apply to {counted(eased, 'unit')}: see plan.manual."
    shown = pd.concat([volumes, prices, charged, plan.table["place"]], axis=1)
    return Summary("\n".join(lines), shown, notes, key)


def decimals_of(factors: pd.DataFrame) -> int:
    """Rounded factors show the digits that are charged, and no others."""
    exact = (digits for digits in range(2, 7) if factors.round(digits).equals(factors))
    return next(exact, _DECIMALS)
