"""The report's section on the rules: whether each holds, and who pays for meeting them."""

import pandas as pd

from geoterr.errors import counted, listing
from geoterr.outputs.common.columns import style_of
from geoterr.outputs.common.wording import for_readers
from geoterr.outputs.report.sections.exhibits import (
    Exhibit,
    Section,
    format_cell,
)
from geoterr.outputs.report.sections.words import (
    LOOKS,
    against,
    share_in_words,
    territory_called,
    with_territory_names,
    with_unit_names,
)
from geoterr.rating.pricing.remarks import true_subsidies
from geoterr.territories.factors.tables import in_transition, transition_columns
from geoterr.territories.plan import Plan

# A territory charged this close to its indicated premium prints as 0.0%.
_UNMOVED = 0.0005
_LISTED_UNITS = 10


def _spoken(rule: str) -> str:
    """``max_step=0.25`` as ``max step 0.25``."""
    return for_readers(rule).replace("_", " ").replace("=", " ")


def rules_in_words(checks: pd.DataFrame) -> str:
    broken = checks["rule"][~checks["holds"]]
    if checks.empty:
        return ""
    if broken.empty:
        every = {1: "the one rule", 2: "both rules"}.get(len(checks), f"all {len(checks)} rules")
        return f"The plan meets {every} set for it."
    return (
        f"The plan does not meet {len(broken)} of the {counted(len(checks), 'rule')} set for it: "
        f"{listing(map(_spoken, broken))}."
    )


def shift_in_words(plan: Plan) -> str:
    """How far selections and rules took the premiums from those indicated."""
    if plan.pricing is None:
        return ""
    table = true_subsidies(plan)
    change = table["change"]
    if not (change.abs() >= _UNMOVED).any():
        return ""
    moved = table["subsidy"].clip(lower=0).sum() / table["premium"].sum()
    return (
        f"Rules and selections move {share_in_words(moved)} of the premium between territories, "
        f"which pay from {format_cell(change.min(), 'change')} to "
        f"{format_cell(change.max(), 'change')} against what is indicated."
    )


def rules_section(plan: Plan, checks: pd.DataFrame) -> Section | None:
    paragraphs, exhibits = [], []
    if len(checks):
        paragraphs.append(f"{rules_in_words(checks)} Each is measured on the plan as it stands.")
        exhibits.append(_rules(plan, checks))
    if shift := shift_in_words(plan):
        paragraphs.append(f"{shift} {_ends_in_words(plan)}")
        exhibits += [_subsidies(plan), _spread(plan)]
    if len(transition := transition_columns(plan)[in_transition(plan)]):
        own = plan.transition_by_coverage.stack()
        own = own[own != 1]
        exposure = plan.index.study.exposure
        share = share_in_words(exposure[transition.index].sum() / exposure.sum())
        paragraphs.append(
            "A unit whose territory's factors would break a cap on rate changes has a transition "
            f"factor of its own. That applies to {counted(len(transition), 'unit')}, with {share} "
            f"of the exposure; the factors run from {own.min():.3f} to "
            f"{own.max():.3f}. Rules on the gaps between territories do not count them."
        )
        exhibits.append(_transitions(plan, transition))
    return Section("rules", "Rules", paragraphs, exhibits) if exhibits else None


def _rules(plan: Plan, checks: pd.DataFrame) -> Exhibit:
    table = checks.assign(
        required=[for_readers(rule.describe()) for rule in plan.constraints],
        rule=checks["rule"].map(_spoken),
        holds=checks["holds"].map({True: "Yes", False: "No"}),
    )
    figures = checks[["limit", "found"]].fillna(0)
    whole = ((figures % 1 == 0) | (figures.abs() >= 1000)).all(axis=1)
    return Exhibit.of(
        "Rules",
        "The rules, and whether each holds",
        "Found is the plan's worst figure for the rule."
        + " A blank means that the other rules leave none." * bool(checks["found"].isna().any()),
        table[["required", "holds", "rule", "limit", "found"]],
        {
            "required": ("What is required", "text"),
            "rule": ("Measure", "text"),
            "limit": ("Limit", "general"),
            "found": ("Found", "general"),
            "holds": ("Holds", "text"),
        },
        row_styles=["whole" if each else "general" for each in whole],
        rank="essential",
    )


def _ends_in_words(plan: Plan) -> str:
    table, sentences = true_subsidies(plan), []
    for sign, kind in ((1, "spared"), (-1, "that pays")):
        rows = table[-sign * table["change"] >= _UNMOVED]
        if len(rows):
            number = int((sign * rows["subsidy"]).idxmax())
            sentences.append(
                f"Of the {counted(len(rows), 'territory', 'territories')} held "
                f"{'down' if sign > 0 else 'up'}, the one {kind} the largest sum is "
                f"{territory_called(plan, number)}, at "
                f"{against(1 + table['change'][number], 'its indicated premium')}."
            )
    return " ".join(sentences)


def _subsidies(plan: Plan) -> Exhibit:
    table = true_subsidies(plan)
    table = table[table["change"].abs() >= _UNMOVED].sort_values("change", kind="stable")
    eased = in_transition(plan).groupby(plan.territory).any()[table.index]
    cause = table["cause"].map(_spoken)
    cause = cause.mask(eased, (cause + "; transition factors").str.removeprefix("; "))
    table = table.assign(cause=cause.replace("", "balance"))
    amount = style_of(table["premium"].rename("losses"))
    unit = "expected losses" if plan.index.study.has_losses else "expected claims"
    return Exhibit.of(
        "Subsidies",
        "Who subsidises whom",
        "A positive subsidy is premium that the territory is spared, and a negative one is what it "
        "pays for others. Balance means that no rule binds it, and it moves to keep the total. "
        f"Premium is at the base rates, which are {unit} unless others were given.",
        with_territory_names(plan, table),
        {
            **LOOKS,
            "indicated_premium": ("Indicated premium", amount),
            "premium": ("Premium charged", amount),
            "subsidy": ("Subsidy", amount),
            "change": ("Charged over indicated", "change"),
            "cause": ("Cause", "text"),
        },
    )


def _spread(plan: Plan) -> Exhibit:
    return Exhibit.of(
        "Spread",
        "How far rules narrow the differences between territories",
        "A spread is the standard deviation of the factors over their mean, weighted by premium. "
        "A negative figure means that the selected factors spread more widely than the indicated. "
        "This compares territories' factors only, and is not the share of the index that is lost.",
        plan.spread.reset_index(),
        {
            "indicated_spread": ("Indicated spread", "percent"),
            "spread": ("Selected spread", "percent"),
            "lost": ("Narrowed by", "percent"),
        },
    )


def _transitions(plan: Plan, transition: pd.DataFrame) -> Exhibit:
    units = plan.units.loc[transition.index].filter(["territory", "exposure", "rate_change"])
    table = with_unit_names(plan.index.study, units.join(transition))
    return Exhibit.of(
        "Transitions",
        "Units with a transition factor",
        "It multiplies the territory's factors. The rate change includes it.",
        table.sort_values("exposure", ascending=False, kind="stable"),
        LOOKS,
        rank="usual" if len(table) <= _LISTED_UNITS else "detail",
    )
