"""The share of the differences between risks that a set of relativities explains (Woll)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.display import Summarized, Summary, format_number
from geoterr.core.notes import Notes
from geoterr.core.settings import require_count
from geoterr.errors import InputError
from geoterr.evaluation.holdout import Split, splits
from geoterr.evaluation.refit import refit_method, refit_plan
from geoterr.evaluation.scores import class_on_size
from geoterr.risk.classification.heterogeneity import LOWER_BOUND, Heterogeneity
from geoterr.risk.counts.fit import ClaimCounts
from geoterr.risk.data.tables import checked_numbers, columns_by_role, positive
from geoterr.territories.plan import Plan

# Classes that explain everything give 100%, give or take the last digits.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Efficiency(Summarized):
    """How much a classification explains, as returned by `efficiency` and `partition_efficiency`.

    Attributes
    ----------
    efficiency : float
        `bk` × `variance`: the share of the variance of expected claims that lies between classes.
    bk : float
        E(M)²/Var(M) of the whole population.
    variance : float
        Variance of the classes' relativities.
    lower_bound : bool
        Whether `bk`, and so every figure here that uses it, rests on the excess variance.
    table : pandas.DataFrame
        By class: ``weight`` and ``relativity``; from `partition_efficiency` also ``frequency``
        and the ``bk`` within the class.
    notes : tuple of str
        Whatever was assumed or left out.
    held_out : float or None
        For a plan: the efficiency on claims that it was not fitted to.
    class_bk : float or None
        From `partition_efficiency`: the weighted harmonic mean of the classes' own BK.
    in_sample : bool
        Whether `efficiency` is a plan's, and may be raised by the claims the plan was drawn from.
    """

    efficiency: float
    bk: float
    variance: float
    lower_bound: bool
    table: pd.DataFrame
    notes: tuple[str, ...]
    held_out: float | None = None
    class_bk: float | None = None
    in_sample: bool = False

    def _summary(self) -> Summary:
        bound = " (lower bound)" * self.lower_bound
        headline = f"Efficiency {self.efficiency:.1%}" + (" in sample" if self.in_sample else bound)
        if self.held_out is not None:
            headline += f", {self.held_out:.1%} on held-out claims{bound}"
        headline += f"; BK {format_number(self.bk)}{bound}"
        if self.class_bk is not None:
            headline += f" overall, {format_number(self.class_bk)} within classes"
        return Summary(headline, self.table, self.notes)


def efficiency(
    relativities: Any,
    weights: Any = None,
    *,
    bk: float | Heterogeneity | ClaimCounts,
    held_out: bool = True,
    seed: int = 0,
) -> Efficiency:
    """Efficiency = BK × variance of the relativities: Woll, equations 15 and 16.

    The formula takes the relativities to be right, so it rewards noise in them. For a plan, its
    method and steps are therefore also repeated without each part of the experience in turn,
    and scored by how far they cut the squared error of the claims left out. A plan that cannot
    be made again is scored on its own borders, with a warning.

    Parameters
    ----------
    relativities : Plan, list, array, Series or DataFrame
        A plan, whose territories' frequency indices are used; or the classes' relativities or
        frequencies, at any level; or a table with ``relativity`` and ``weight`` columns.
    weights : list, array or Series, optional
        The classes' exposures or shares.
    bk : float, Heterogeneity or ClaimCounts
        BK of the whole population, for the same claims as the relativities. Pass the result of
        `heterogeneity` or `fit_claim_counts`, so that a lower bound is labelled as one.
    held_out : bool
        Whether to refit a plan for the held-out figure.
    seed : int
        Seed for dividing a single period's claims into parts.

    Notes
    -----
    Efficiency is the share of the variance of risks' expected claims that lies between classes. It
    concerns frequency, not cost. Which figure to quote:

    - ``efficiency(...).efficiency``: relativities you trust. Allowance for noise: none, as the
      relativities are taken as true.
    - ``partition_efficiency(policies, ...).efficiency``: classes chosen without these claims. It is
      too high for territories drawn from them. Allowance for noise: each class's sampling variance
      is subtracted.
    - ``efficiency(plan, ...).held_out``: a fitted plan. Allowance for noise: method and grouping
      are refitted without each period, and scored on it.

    ``held_out`` is BK × the fall in the squared error of the relative frequency. It is negative for
    a plan that does worse than a flat rate, and tends to be a little low because each refit has
    less data. A single period's claims are dealt at random into four parts. ``held_out=False``
    skips the refits.

    Examples
    --------
    >>> from geoterr.risk import efficiency
    >>> round(efficiency([0.03, 0.08], [0.5, 0.5], bk=3.67).efficiency, 2)
    0.76
    """
    require_count("seed", seed, least=0)
    notes = Notes()
    value, lower_bound = _read_bk(bk, notes)
    tested = None
    if isinstance(relativities, Plan):
        if weights is not None:
            raise InputError("A plan has its own exposures. Leave out `weights`.")
        table = class_table(relativities.table["frequency_index"], relativities.table["exposure"])
        notes.explain("BK is about numbers of claims, so the relativities are frequency indices.")
        if held_out:
            tested = _held_out(relativities, value, seed, notes)
    else:
        table = _read_relativities(relativities, weights, notes)
    if tested is None:
        notes.explain("The relativities are taken as true; any noise in them raises the figure.")
    variance = float(table["weight"] @ (table["relativity"] - 1) ** 2)
    result = efficiency_of(table, value, variance, lower_bound, notes)
    return replace(result, held_out=tested, in_sample=isinstance(relativities, Plan))


def class_table(frequencies: pd.Series, weights: pd.Series) -> pd.DataFrame:
    """Weights that add up to 1, and relativities that average 1."""
    if not weights @ frequencies > 0:
        raise InputError("At least one class must have a weight and a relativity above 0.")
    weight = weights / weights.sum()
    return pd.DataFrame({"weight": weight, "relativity": frequencies / (weight @ frequencies)})


def efficiency_of(
    table: pd.DataFrame, bk: float, variance: float, lower_bound: bool, notes: Notes
) -> Efficiency:
    """Equation 16 as a result, with a warning if it is above 100%."""
    if (share := bk * variance) > 1 + _ROUNDING:
        notes.add(
            f"An efficiency of {share:.0%} is impossible: the relativities are noisy, or BK is too "
            "high or belongs to another population."
        )
    return Efficiency(share, bk, variance, lower_bound, table, notes.deliver())


def _read_bk(bk: object, notes: Notes) -> tuple[float, bool]:
    if isinstance(bk, Heterogeneity):
        value, lower_bound = bk.bk, bk.lower_bound
    elif isinstance(bk, ClaimCounts):
        value, lower_bound = bk.k, True
    else:
        value, lower_bound = positive("bk", bk, infinite=True), False
    if np.isinf(value):
        raise InputError(
            "BK is infinite: the risks show no differences, so there is no share of them to "
            "explain. Estimate BK from more risks or from a longer history."
        )
    if lower_bound:
        notes.explain(
            f"BK is a lower bound, and so is an efficiency worked out from it. {LOWER_BOUND}"
        )
    return value, lower_bound


def _read_relativities(source: Any, weights: Any, notes: Notes) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame) and source.shape[1] > 1:
        picked = columns_by_role(source, ("relativity", "weight", "exposure"), None, ["relativity"])
        source = picked["relativity"]
        weights = picked.get("weight", picked.get("exposure")) if weights is None else weights
    values = checked_numbers(source, "relativities")
    if weights is None:
        notes.add("No weights were given, so the classes are taken as equally large.")
        weights = np.ones(len(values))
    elif isinstance(weights, pd.Series) and len(weights) > len(values):
        raise InputError(f"There are {len(weights):,} weights for {len(values):,} relativities.")
    return class_table(values, checked_numbers(weights, "weights", values.index))


def _held_out(plan: Plan, bk: float, seed: int, notes: Notes) -> float | None:
    method = plan.index.method
    try:
        parts = splits(plan.index.study, seed=seed)
        fits = refit_method(method, parts, method.name, notes)
    except InputError as error:
        notes.add(f"There is no held-out figure, as refitting failed: {error}")
        return None
    refits = refit_plan(plan, fits, "The plan", notes)
    gain, noise, claims = np.sum([_score(again, split) for split, again in refits.items()], axis=0)
    notes.explain(
        f"The held-out figure (standard error about {bk * np.sqrt(noise) / claims:.2%}) comes from "
        f"{len(parts)} refits, each on less data than the plan, which tends to lower it."
    )
    return float(bk * gain / claims)


def _score(refit: Plan, split: Split) -> np.ndarray:
    """The fall in squared error on the test rows, its variance, and their claims."""
    rows = split.test
    claims = rows["claims"].to_numpy(float)
    if not claims.any():
        return np.zeros(3)
    mix = rows.get("class_factor", 1) / class_on_size(rows, refit.index)
    sums = pd.DataFrame({"claims": claims, "rated": rows["exposure"] * mix})
    totals = sums.groupby(rows["coverage"]).transform("sum")
    expected = (sums["rated"] * totals["claims"] / totals["rated"]).to_numpy()
    relativity = rows["unit"].map(refit.territory.map(refit.table["frequency_index"])).to_numpy()
    gap = relativity / np.average(relativity, weights=expected) - 1
    # Linear in the held-out claims, so their noise adds no bias.
    gain = 2 * gap @ (claims - expected) - gap**2 @ expected
    return np.array([gain, 4 * gap**2 @ claims, claims.sum()])
