"""What the report says of how much of the index is lost in the factors charged."""

import pandas as pd

from geoterr.outputs.report.sections.exhibits import Exhibit, with_total
from geoterr.outputs.report.sections.words import joined
from geoterr.territories.factors.tables import UNSEEN, causes_in_words, lost_by_cause
from geoterr.territories.plan import Plan

# With more coverages than this, the words give the two ends and leave the rest to the table.
_MOST_NAMED = 5


def lost_in_words(plan: Plan, *, plain: bool = False) -> str:
    """The whole loss, its causes, and each coverage's. `plain` words assume no statistics."""
    signal = plan.book.signal
    if not signal.any():
        return "The index is the same in every insured unit, so there are no differences to lose."
    total, by_coverage = lost_by_cause(plan)
    causes = f": {causes_in_words(total)}" * bool(total.max() >= UNSEEN)
    sentences = [
        f"The factors charged lose {total['lost']:.1%} of the index's variance between "
        f"units{causes}. A price for each unit would lose none, and a flat rate all."
    ]
    if plain:
        sentences = [
            "A price for each unit would keep all the estimated differences in risk, and a flat "
            f"rate would lose them all. These prices lose {total['lost']:.1%}{causes}."
        ]
    if len(by_coverage) > 1:
        sentences.append(_by_coverage(by_coverage["lost"][signal > 0]))
    if max(total["lost"], by_coverage["lost"].max()) >= 1 + UNSEEN:
        sentences.append("Over 100% means further from the index than a flat rate.")
    return " ".join(sentences)


def _by_coverage(lost: pd.Series) -> str:
    ranked = lost.sort_values(ascending=False, kind="stable")
    each = [f"{share:.1%} in {name}" for name, share in ranked.items()]
    if len(each) > _MOST_NAMED:
        return f"By coverage they lose from {each[-1]} to {each[0]}."
    return f"By coverage they lose {joined(each)}."


def lost_exhibits(plan: Plan) -> list[Exhibit]:
    """The table, unless it would hold only the one figure that the words give."""
    signal = plan.book.signal
    total, by_coverage = lost_by_cause(plan)
    several = len(by_coverage) > 1
    if not signal.any() or not (several or abs(total["rules"]) >= UNSEEN):
        return []
    caption = (
        "Each figure is the squared gap between the factors and the units' own indices, weighted "
        "by premium, as a share of a flat rate's. Grouping is what the territories would lose at "
        "their indicated factors. Rules are the rest: selected or given factors, limits, caps, "
        "transition factors and rounding. As printed, the parts may miss their total by 0.1%."
    )
    if min(total["rules"], by_coverage["rules"].min()) <= -UNSEEN:
        caption += " A negative figure means that they bring charges nearer to the index."
    table = by_coverage.reset_index()
    if several:
        table.insert(1, "weight", (signal / signal.sum()).to_numpy())
        table = with_total(table, {"coverage": "All", "weight": 1.0, **total})
        caption += " A coverage weighs more if it has more premium, or its index varies more."
    if not signal.all():
        caption += " One whose index is flat has nothing to lose, but All counts any gap in it."
    exhibit = Exhibit.of(
        "Index lost",
        "How much of the index is lost in what is charged",
        caption,
        table,
        {
            "weight": ("Weight in All", "percent"),
            "grouping": ("Lost to grouping", "percent"),
            "rules": ("Lost to rules", "percent"),
            "lost": ("Lost in total", "percent"),
        },
        ends_in_total=several,
        rank="essential",
    )
    return [exhibit]
