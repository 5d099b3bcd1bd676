"""The exhibits of a plan's factors: against the indicated ones, and who pays for whom."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoterr.core.arrays import REACH
from geoterr.core.ids import find_label, id_text
from geoterr.core.schema import PARTS, transition_column, working_column
from geoterr.territories.changes import Revision
from geoterr.territories.factors.actuals import Actuals
from geoterr.territories.factors.premium import Rated, by_coverage
from geoterr.territories.measures import territory_means

# Several steps of a usual ladder: a gap that a policyholder or a regulator would ask about.
FAR = 0.25
# A share smaller than this prints as 0.0%.
UNSEEN = 0.0005


def find_territory(wanted: object, numbers: Iterable[int], names: Mapping[int, str]) -> int:
    """The number of the territory that the user means, by its number or its name."""
    known = {str(number): int(number) for number in sorted(numbers)}
    named = {name: number for number, name in names.items() if name and str(number) in known}
    known |= {name: number for name, number in named.items() if name not in known}
    text = id_text(wanted)
    return known[text if text in known else find_label(wanted, known, "territory")]


def premium(plan: Rated) -> pd.DataFrame:
    """What each unit pays, by coverage."""
    return plan.book.weights * plan.unit_factors


def premium_in_both(plan: Rated, revision: Revision) -> tuple[pd.Series, pd.Series]:
    """Each unit's total premium in the plan in force and in this one; 0 for a new unit."""
    after = premium(plan).sum(axis=1)
    before = after / (1 + revision.units["rate_change"])
    return before.fillna(0.0), after.where(before.notna(), 0.0)


def transition_columns(plan: Rated) -> pd.DataFrame:
    """By unit: ``transition_factor``, and then each coverage's if each is capped."""
    table = plan.transition.to_frame()
    if plan.revision is None or not plan.revision.each_coverage:
        return table
    return table.join(plan.transition_by_coverage.rename(columns=transition_column))


def in_transition(plan: Rated) -> pd.Series:
    """A mask of the units that have a transition factor in any coverage."""
    return (plan.transition_by_coverage != 1).any(axis=1)


def factor_table(plan: Rated, base: object = None) -> pd.DataFrame:
    book, factors, indicated = plan.book, plan.factors, plan.indicated
    variance = _variances(plan)
    charged = premium(plan).groupby(plan.territory).sum()
    if base is not None:
        number = find_territory(base, factors.index, plan.names)
        factors, indicated = factors / factors.loc[number], indicated / indicated.loc[number]
        # The base is exactly 1 against itself, and its error becomes the others'.
        variance = variance + variance.loc[number]
        variance.loc[number] = 0.0
    with np.errstate(over="ignore"):
        margin = np.exp(REACH * np.sqrt(variance))
    margin = margin.where(np.isfinite(margin))
    columns = {
        "exposure": book.exposure.groupby(plan.territory).sum(),
        "premium": charged,
        "indicated": indicated,
        "indicated_low": indicated / margin,
        "indicated_high": indicated * margin,
        "factor": factors,
    }
    rows = pd.MultiIndex.from_product(
        [factors.index, factors.columns], names=["territory", "coverage"]
    )
    table = pd.DataFrame({name: part.to_numpy().ravel() for name, part in columns.items()}, rows)
    if plan.names:
        table.insert(0, "name", plan.table["name"].to_numpy().repeat(factors.shape[1]))
    return table


def _variances(plan: Rated) -> pd.DataFrame:
    """Of the log of each indicated factor, as an estimate of next year's.

    For the lasting level, two variances are at hand, and each errs on the wide side. One is that of
    the territory's own losses, which ignores what its neighbors tell us. The other takes the
    method's errors for its units to be perfectly correlated. The smaller is used: the first in a
    large territory, and the second in one of a few small units. With neither, there is no interval.

    No amount of past claims shows next year's drift, so that is added, as if a territory's units
    all drifted together.
    """
    index, book, territory = plan.index, plan.book, plan.territory

    def squared(*columns: str) -> pd.DataFrame:
        found = (by_coverage(index, column) for column in columns)
        return sum((each.fillna(0) ** 2 for each in found if each is not None), 0 * book.index)

    def together(variance: pd.Series, weight: pd.Series) -> pd.Series:
        return territory_means(variance**0.5, weight, territory) ** 2

    own = Actuals.against(index, book.index).by(territory, coverage=True)
    variance = (own["variance"] / own["expected"] ** 2).unstack()[book.index.columns]
    # An index that was saved by an earlier release has only its parts' errors.
    errors = squared(*(working_column(part, "log_sd") for part in PARTS))
    if "index_log_sd" in index.coverages:
        errors = squared("index_log_sd")
    drifting = squared("drift_log_sd")
    for coverage in variance:
        weight = book.exposure[coverage] * book.index[coverage]
        if errors[coverage].any():
            level = together((errors - drifting)[coverage].clip(lower=0), weight)
            variance[coverage] = np.fmin(variance[coverage], level)
        variance[coverage] += together(drifting[coverage], weight)
    return variance


def subsidies(plan: Rated, causes: pd.Series | str) -> pd.DataFrame:
    weights, territory = plan.book.weights, plan.territory
    indicated = (weights.groupby(territory).sum() * plan.indicated).sum(axis=1)
    charged = premium(plan).sum(axis=1).groupby(territory).sum()
    table = pd.DataFrame({"indicated_premium": indicated, "premium": charged})
    # Rounded, so that a territory charged what is indicated shows exactly 0.
    change = (charged / indicated.where(indicated > 0) - 1).round(12) + 0.0
    table["subsidy"] = 0.0 - (indicated * change).fillna(0.0)
    table["change"] = change
    table["cause"] = causes
    if plan.names:
        table.insert(0, "name", plan.table["name"])
    return table.rename_axis("territory")


class LostByCause(NamedTuple):
    """``grouping``, ``rules`` and their sum ``lost``: for the whole plan, and a row a coverage."""

    total: pd.Series
    by_coverage: pd.DataFrame


def lost_by_cause(plan: Rated) -> LostByCause:
    """`Plan.lost`, split into what the borders lose at indicated factors, and the rest.

    The rest is put down to rules. It is negative where they bring charges nearer to the index, as
    a unit's own transition factor can.
    """
    grouping, lost = plan.book.lost_by_grouping(plan.territory), plan.book.lost(plan.unit_factors)
    # Rounded, so that a plan charged what is indicated shows exactly 0.
    rules = round(lost.total - grouping.total, 12) + 0.0
    rules_by_coverage = (lost.by_coverage - grouping.by_coverage).round(12) + 0.0
    return LostByCause(
        pd.Series({"grouping": grouping.total, "rules": rules, "lost": lost.total}),
        pd.DataFrame(
            {"grouping": grouping.by_coverage, "rules": rules_by_coverage, "lost": lost.by_coverage}
        ),
    )


def causes_in_words(shares: pd.Series) -> str:
    """``9.0% to grouping and 18.0% to rules``, for a row of `lost_by_cause`."""
    grouping, rules = shares["grouping"], shares["rules"]
    if abs(rules) < UNSEEN:
        return "all to grouping"
    if rules < 0:
        return f"{grouping:.1%} to grouping, less {-rules:.1%} that rules win back"
    return f"{grouping:.1%} to grouping and {rules:.1%} to rules"


def gaps_from_index(plan: Rated) -> pd.DataFrame:
    """By unit and coverage, the factor charged over the index, less 1, with both on one scale.

    A coverage with no premium anywhere has no such scale, and is left out.
    """
    book = plan.book
    gaps = (book.relative(plan.unit_factors) / book.relative(book.index) - 1).fillna(0.0)
    sold = book.weights.sum() > 0
    return gaps.loc[:, sold] if sold.any() else gaps


def far_from_index(plan: Rated) -> pd.DataFrame:
    gaps = gaps_from_index(plan)
    worst = gaps.abs().to_numpy().argmax(axis=1)
    table = pd.DataFrame({"territory": plan.territory, "exposure": plan.index.units["exposure"]})
    table["difference"] = gaps.to_numpy()[np.arange(len(gaps)), worst]
    table["coverage"] = gaps.columns[worst]
    far = table[table["difference"].abs() > FAR]
    return far.sort_values("difference", key=abs, ascending=False, kind="stable")


def spread(plan: Rated) -> pd.DataFrame:
    weights = plan.book.weights.groupby(plan.territory).sum()
    weights = weights / weights.sum()

    def deviation(factors: pd.DataFrame) -> pd.Series:
        relative = factors / (weights * factors).sum() - 1
        return np.sqrt((weights * relative**2).sum()).round(12)

    before, after = deviation(plan.indicated), deviation(plan.factors)
    lost = (1 - after / before.where(before > 0)).fillna(0.0)
    table = pd.DataFrame({"indicated_spread": before, "spread": after, "lost": lost})
    return table.rename_axis("coverage")
