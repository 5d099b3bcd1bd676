"""Choosing the number of territories: the fewest that add little to the index's own error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.core.notes import Notes
from geoterr.core.progress import progress
from geoterr.core.schema import PARTS, working_column
from geoterr.core.settings import require_count
from geoterr.errors import InputError
from geoterr.indices.index import Index
from geoterr.territories.factors.actuals import Actuals
from geoterr.territories.factors.premium import Book, by_coverage
from geoterr.territories.plan import Grouped, Plan, quietly, require_index

AUTO = "auto"
#: What grouping may add to the index's own expected squared error, as a share of it.
ADDED_ERROR = 0.25
_MOST = 50
_FIRST_TRIED = (1, 2, 4, 8, 16, 32, _MOST)


def require_k(name: str, k: object) -> None:
    if not isinstance(k, str):
        require_count(name, k)
    elif k != AUTO:
        raise InputError(f'{name} must be a whole number or "{AUTO}", not {k!r}.')


@dataclass(frozen=True, eq=False, kw_only=True)
class Chosen(Grouped):
    """The grouping chose `k`. `curve` is what each k that was tried loses, against `allowed`."""

    k: int
    curve: pd.Series
    allowed: float

    def describe(self, plan: Plan) -> str:
        return f"{super().describe(plan)} {self.rule()}"

    def rule(self) -> str:
        """The rule and its outcome, in words."""
        lost, limit = self.curve[self.k], self.allowed
        outcome = f"That lets {limit:.1%} of the index be lost, and with {self.k} it is {lost:.1%}."
        if self.k == 1:
            outcome = "The index shows too little beyond that error to divide the units at all."
        if lost > self.allowed:
            most = "that are ever chosen" if self.k == _MOST else "that the units and limits allow"
            outcome = (
                f"That would allow {limit:.1%} of the index to be lost. No number tried does so "
                f"well, so {self.k} was taken, the most {most}, which loses {lost:.1%}."
            )
        return (
            "Their number is the fewest at which grouping adds at most a quarter to the index's "
            f"own expected squared error. {outcome}"
        )


def fewest_territories(grouping: Any, index: Index) -> Plan:
    """The plan of a `Bands` or `Contiguous` at the k that "auto" stands for."""
    require_index(index, f"{grouping.name}.group")
    book = grouping.scored_book(index)
    allowed = _allowed_loss(index, book, getattr(grouping, "on", "index"))
    plans: dict[int, Plan] = {}
    lost: dict[int, float] = {}
    refusals: dict[int, InputError] = {}

    def enough(k: int) -> bool:
        """Whether k meets the rule, or else is more than can be had."""
        try:
            with quietly():
                plan = replace(grouping, k=k).group(index)
        except InputError as error:
            refusals[k] = error
            return any(fewer < k for fewer in plans)
        finally:
            bar.update()
        if len(plan.table) < k:
            return True
        plans[k], lost[k] = plan, round(book.lost_by_grouping(plan.territory).total, 12)
        return lost[k] <= allowed

    with progress("Choosing the number of territories") as bar:
        high = next(filter(enough, _FIRST_TRIED), _MOST)
        if not plans:
            # Limits on both sides may leave only a few numbers that work.
            high = next(filter(enough, range(1, _MOST + 1)), _MOST)
        low = max((k for k in (*plans, *refusals) if k < high), default=0)
        if lost.get(high, 0) > allowed:
            low = high
        while plans and high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if enough(middle) else (middle, high)
    if not plans:
        causes = dict.fromkeys(str(refusals[k]) for k in (min(refusals), max(refusals)))
        raise InputError(f"No number of territories up to {_MOST} works. {' '.join(causes)}")
    k = min((k for k in plans if lost[k] <= allowed), default=max(plans))
    curve = pd.Series(lost, name="lost").sort_index().rename_axis("territories")
    Notes(plans[k].notes).warn()
    step, notes = Chosen(k=k, curve=curve, allowed=allowed), Notes()
    if lost[k] > allowed:
        notes.add(
            f"No number of territories that was tried keeps the index as well as {AUTO!r} asks, so "
            f"the most possible, {k}, was taken. Fewer may do nearly as well."
        )
    return replace(plans[k], grouping=grouping).made_by(step, notes=notes.deliver())


def _allowed_loss(index: Index, book: Book, on: str) -> float:
    """The most that a plan may lose on `book`, which is of the whole index or the part `on`."""
    parts = [part for part in PARTS if on in ("index", part)]
    whole = Book.of(index)
    errors = [by_coverage(index, working_column(part, "log_sd")) for part in parts]
    if on == "index" and "index_log_sd" in index.coverages:
        errors = [by_coverage(index, "index_log_sd")]
    if any(error is not None for error in errors):
        variance, real = sum(error.fillna(0) ** 2 for error in errors if error is not None), 1.0
    else:
        variance, real = _by_credibility(index, whole, parts)
    variance = whole.with_mean(variance, book.index.columns)
    error = (book.weights * book.relative(book.index) ** 2 * variance).sum()
    signal = real**2 * book.signal.sum()
    # With nothing real to lose, one territory will do.
    return min(float(ADDED_ERROR * error.sum() / signal), 1.0) if signal else 1.0


def _by_credibility(index: Index, book: Book, parts: list[str]) -> tuple[pd.DataFrame, float]:
    """The variance of each estimate's logarithm, and the share of the index that is not chance.

    A credibility estimate's squared error is Z times the variance of the unit's own mean, so with
    100 claims expected and Z = 0.4, it is 0.004. The share is the slope of the losses on the
    index, once each unit's pull on its own index is taken out. It is near 0 on pure noise.
    """
    flat = Actuals.against(index, book.index**0)
    claims, actual, expected, chance = (
        part.sum(axis=2) for part in (flat.claims, flat.actual, flat.expected, flat.chance)
    )
    own = book.relative(book.index).to_numpy()
    due = expected * ratio(claims.sum(axis=0), expected.sum(axis=0), 0.0) * own
    counts = ratio(np.ones(due.shape), due, 0.0)
    noise = {
        "frequency": counts,
        "severity": (ratio(chance, own * expected**2, 0.0) - counts).clip(0),
    }
    # A credibility of 0 is itself an estimate, good to about this.
    least = np.sqrt(2 / len(own))
    pulls, variance = np.zeros(own.shape), np.zeros(own.shape)
    for part in PARTS:
        if (z := by_coverage(index, working_column(part, "credibility"))) is not None:
            pulls += z.fillna(0).to_numpy() * noise[part]
            variance += (part in parts) * z.fillna(0).clip(lower=least).to_numpy() * noise[part]
    spread = (expected * (own - 1) ** 2).sum()
    agreement = ((own - 1) * (actual - expected) - expected * own**2 * pulls).sum()
    # Less two standard errors. The index holds the same noise as the losses, which doubles it.
    agreement -= 2 * np.sqrt(2 * ((own - 1) ** 2 * own * chance).sum())
    real = float(np.clip(agreement / spread, 0, 1)) if spread else 0.0
    return pd.DataFrame(variance, book.index.index, book.index.columns), real
