"""How far a plan moves, and how well it predicts, when it is made again without each year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.schema import CHANGE_EDGES
from geoterr.evaluation.holdout import Split, describe_splits, splits
from geoterr.evaluation.refit import refit_method, refit_plan
from geoterr.evaluation.scores import PlanScore, score_plan
from geoterr.rating.revision.revise import without_caps
from geoterr.rating.revision.succession import successors
from geoterr.territories.plan import Plan

#: The sizes of rate change that are counted.
SMALL, LARGE = CHANGE_EDGES[1:3]
# The ends of the book that are compared: a fifth each.
_END = 0.2
_NAME = "The plan"


@dataclass(frozen=True, eq=False)
class Stability:
    """The refits of a plan.

    Attributes
    ----------
    table : DataFrame
        By what was left out: territories; the shares of exposure that are ``moved`` to another
        territory, and whose rate changes by ``over_small`` and ``over_large``; and
        ``mean_change``, the mean size of a change.
    score : PlanScore
    lift, charged_lift : float
        On the rows left out, the cost in the highest-rated fifth of the book over the lowest,
        and the same for what was charged. `lift` is NaN if the lowest cost nothing.
    by_period : bool
        Whether periods were left out, and not random shares of the claims.
    kept_borders : bool
        Whether the borders were copied, because they were given or the steps failed.
    uncapped : bool
        Whether the figures are those of a revision without its caps.
    description : str
    notes : tuple of str
    """

    table: pd.DataFrame
    score: PlanScore
    lift: float
    charged_lift: float
    by_period: bool
    kept_borders: bool
    uncapped: bool
    description: str
    notes: tuple[str, ...]


def stability(plan: Plan) -> Stability:
    """Refit the method and repeat the plan's steps without each year, or share of the claims."""
    study, notes = plan.index.study, Notes()
    parts = splits(study)
    if study.classes is not None and not hasattr(study, "restate"):
        notes.add(
            "The class relativities could not be fitted again without the policies, so they have "
            "seen the claims that are left out, which flatters the plan a little."
        )
    by_period, whole = bool(parts[0].periods), []
    if study.has_losses and not by_period:
        # Random shares have no losses, and that must not be mistaken for instability.
        counts = study.experience.drop(columns=["losses", "losses_squared"], errors="ignore")
        whole = [Split("losses", study.with_experience(counts), counts[:0])]
    fits = refit_method(plan.index.method, [*parts, *whole], plan.index.method.name, notes)
    refits = refit_plan(plan, fits, _NAME, notes)
    capped, plan = plan, without_caps(plan)
    uncapped = plan is not capped
    if any(len(other.steps) < len(plan.steps) for other in refits.values()):
        # A step failed. Factors kept from the whole data would look both stable and accurate.
        notes.add("The figures are for its indicated factors, without its selections and rules.")
        refits = {split: Plan(fit, plan.grouping, plan.territory) for split, fit in fits.items()}
        plan = Plan(plan.index, plan.grouping, plan.territory)
    reference = refits.pop(whole[0]) if whole else plan
    table = pd.DataFrame([movement(reference, other) for other in refits.values()])
    table.index = pd.Index([split.name for split in refits], name="left_out")
    score, said = score_plan(refits, study), describe_splits(study, parts)
    lift, charged = _lifts(score.outcome.cells)
    kept = any(step.keeps_borders for other in refits.values() for step in other.steps)
    return Stability(table, score, lift, charged, by_period, kept, uncapped, said, notes.deliver())


def movement(plan: Plan, other: Plan) -> dict[str, float]:
    """A row of `Stability.table`.

    Territories are paired so that the most exposure stays, whatever their numbers. Rates are
    compared on the book of `plan`, with each coverage's total premium held level.
    """
    exposure = plan.index.study.exposure
    share = exposure / exposure.sum()
    heirs = successors(plan, plan.territory, other.territory)
    stays = share[plan.territory.map(heirs) == other.territory].sum()
    factors = other.unit_factors
    weights = plan.book.weights[factors.columns]
    before, after = weights * plan.unit_factors[factors.columns], weights * factors
    after *= before.sum() / after.sum()
    change = (after.sum(axis=1) / before.sum(axis=1) - 1).abs().fillna(0.0)
    return {
        "territories": other.territory.nunique(),
        "moved": round(1 - stays, 12) + 0.0,
        "over_small": share[change > SMALL].sum(),
        "over_large": share[change > LARGE].sum(),
        "mean_change": share @ change,
    }


def _lifts(cells: pd.DataFrame) -> tuple[float, float]:
    """Cells with one rate share alike in a fifth, so their order cannot matter."""
    amounts = cells[["actual", "expected", "flat"]].mul(cells["weight"], axis=0)
    steps = amounts.groupby((cells["expected"] / cells["flat"]).round(9)).sum().cumsum()
    flat = np.r_[0, steps["flat"]] / steps["flat"].iloc[-1]
    lifts = []
    for name in ("actual", "expected"):
        cheapest, rest, whole = np.interp([_END, 1 - _END, 1], flat, np.r_[0, steps[name]])
        lifts.append(float((whole - rest) / cheapest) if cheapest > 0 else np.nan)
    return lifts[0], lifts[1]
