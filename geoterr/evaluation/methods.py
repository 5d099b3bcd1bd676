"""Methods side by side, scored on claims they did not see."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from geoterr.core.display import Summarized, Summary
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.evaluation.holdout import Split, describe_splits, splits
from geoterr.evaluation.noise import LEVEL
from geoterr.evaluation.refit import refit_method
from geoterr.evaluation.scores import (
    Outcome,
    behind_best,
    frequency_deviance,
    leveled,
    pooled_predictions,
)
from geoterr.indices.coverage import coverages_of
from geoterr.indices.index import Method
from geoterr.indices.methods.baselines import FlatRate, PlainCredibility
from geoterr.indices.methods.massachusetts import Massachusetts
from geoterr.indices.methods.mixed import Mixed
from geoterr.indices.methods.spatial.method import Spatial
from geoterr.study.study import Study

# Lift is by tenths, as is usual in pricing.
_GROUPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarized):
    """Held-out scores.

    Attributes
    ----------
    table : DataFrame
        One row a method, best first:

        - ``loss_deviance``: Tweedie deviance of the loss costs against the index, where there
          are losses and several periods; lower is better.
        - ``deviance``: Poisson deviance of the claim counts; lower is better. Without counts it
          is empty, and the last scores below are of loss cost.
        - ``behind_best``, ``standard_error``, ``p_value``: the excess over the best in `score`,
          the noise in that, and the chance of so large a gap between equally good methods.
        - ``slope``: of actual on predicted relativity. Below 1 the index is spread too widely,
          and above 1 too narrowly. It is 0 for a flat rate.
        - ``severity_deviance``: gamma deviance of the average claim costs, where it can be scored.
        - ``mean_absolute_deviation``: of claim counts, as a share of the claims expected.
        - ``gini``: how well the method ranks units by frequency; 0 is no better than chance.
        - ``lift``: observed frequency in the tenth predicted worst, over the tenth predicted best.
        - ``seconds``: for one fit.
    lift : DataFrame
        Predicted and observed relative frequency in each tenth, for each method.
    verdict : str
        Who won, and whether the lead is beyond noise.
    notes : tuple of str
    """

    table: pd.DataFrame
    lift: pd.DataFrame
    verdict: str
    notes: tuple[str, ...]

    @property
    def score(self) -> str:
        """The column that sets the order and the verdict: ``loss_deviance``, or ``deviance``."""
        return _deciding_score(self.table)

    def _summary(self) -> Summary:
        return Summary(self.verdict, self.table, self.notes)


def compare(
    study: Study,
    methods: Iterable[Method] | Mapping[str, Method] | None = None,
    *,
    scheme: str = "each",
    seed: int = 0,
) -> Comparison:
    """Score methods on held-out claims, beside a flat rate and plain credibility.

    Each method is fitted again without the held-out rows, which reach neither its parameters
    nor its exposure densities nor the overall level. A covariate that you made from claims, such
    as an `injury_ratio`, is outside that guarantee.

    Parameters
    ----------
    study : Study
        With one period, claim counts are dealt at random into four folds, which can score
        frequency only. Months and quarters are held out as whole years.
    methods : list of methods, or dict of them by name
        By default `Massachusetts`, `Mixed` and `Spatial`.
    scheme : {"each", "forward", "latest"}
        Hold out each period in turn; or predict each of the later ones from those before it (the
        later half, and at least three where there are four); or only the latest.
    seed : int
        For the random folds.

    Notes
    -----
    **What is held out**

    ``"forward"`` and ``"latest"`` need dated periods.

    - Months and quarters are held out as whole years that end with the latest period, because the
      months of a year share its weather. Months left over at the start are fitted and never scored.
      With less than two years, single periods are held out.
    - With one period, `compare` deals the claims at random into four folds and scores frequency
      only. A total of losses cannot be dealt: any share of it would carry one large claim into
      every fold, and reward the method that believed it most. `compare_plans` does the same.
      Folds of whole policies from `aggregate` allow losses to be scored too.

    **The scores**

    Class and symbol factors are multiplied back. Where a method finds that part of the class factor
    acts on claim size (``class_on_size``), that part goes to severity. ``deviance`` and
    ``severity_deviance`` take their overall level from the training rows. The other scores are
    scaled to each coverage's held-out total, so that trend or an undeveloped year does not swamp
    them.

    ``loss_deviance`` is the Tweedie deviance with power 1.5: the sum of w × exposure × 4 (√y − √μ)²
    / √μ over units, coverages and periods. Actual loss cost y and predicted μ are each put on a
    mean of 1 within the coverage and period. The weight w is the coverage's base rate over the mean
    base rate by exposure, so an error counts by the premium that it misprices and towing counts for
    less than injury. Much of any deviance is chance that no method can remove, so compare
    differences.

    **Beyond noise**

    The verdict calls a winner beyond noise only if its lead over every other method has a
    ``p_value`` under 0.05.

    Neighbours share their weather, so units are not independent trials. The map is cut into 8, 16
    and 64 compact blocks (also 4, if one period is held out), and the least favourable cut counts.
    A block's lead is expected to be in proportion to how far the two predictions differ there, and
    the noise is the scatter about that: a cluster-robust error, with the degrees of freedom of Bell
    and McCaffrey (2002). Whatever the whole map shares in a period is added (Cameron, Gelbach and
    Miller, 2011), with only as many trials as there are periods. So a lead may be several standard
    errors and still within noise.

    Examples
    --------
    >>> import geoterr as gt
    >>> comparison = gt.compare(gt.Study(*gt.example()), [gt.Mixed()], scheme="latest")
    >>> comparison.table.index[-1]
    'Flat rate'
    """
    coverages_of(study)
    named = _methods_by_name([Massachusetts(), Mixed(), Spatial()] if methods is None else methods)
    held_out = splits(study, scheme=scheme, seed=seed, backdated=True)
    warnings = Notes()
    # Every method shares the geography, so none is charged for finding it.
    _ = study.contiguity, study.centers
    scored, seconds = {}, {}
    for name, method in named.items():
        start = time.perf_counter()
        fits = refit_method(method, held_out, name, warnings)
        seconds[name] = (time.perf_counter() - start) / len(held_out)
        scored[name] = pooled_predictions(fits)
    warnings.warn()

    unscored = _unscored(held_out, scored[FlatRate.name])
    notes = Notes([describe_splits(study, held_out), *warnings, *unscored])
    counts = {name: leveled(rows, "claims") for name, rows in scored.items()}
    lifts = {name: _lift(rows) for name, rows in counts.items()}
    table = _deviances(scored, study).join(_other_scores(counts, lifts))
    if not study.has_claims:
        table = table.drop(columns="severity_deviance")
    table["seconds"] = pd.Series(seconds)
    lift = pd.concat(lifts, names=["method"]).reset_index()
    return Comparison(table, lift, _verdict(table, held_out), tuple(notes))


def _methods_by_name(methods: Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
    if not isinstance(methods, Iterable):
        methods = [methods]
    given = list(methods.values() if isinstance(methods, Mapping) else methods)
    for method in given:
        if isinstance(method, type) or not hasattr(method, "fit"):
            raise InputError(f"compare takes methods such as Spatial(), not {method!r:.60}.")
    repeated = Counter(method.name for method in given)
    names = [_with_settings(m) if repeated[m.name] > 1 else m.name for m in given]
    if isinstance(methods, Mapping):
        names = [str(name) for name in methods]
    baselines: dict[str, Method] = {m.name: m for m in (FlatRate(), PlainCredibility())}
    if taken := [name for name in names if name in baselines]:
        raise InputError(f"The name {taken[0]!r} belongs to a baseline. Choose another.")
    return baselines | dict(zip(names, given, strict=True))


def _with_settings(method: Method) -> str:
    """The name, and the settings that are not the defaults."""
    changed = [
        f"{field.name}={getattr(method, field.name)!r}"
        for field in fields(method)  # type: ignore[arg-type]
        if getattr(method, field.name) != field.default
    ]
    return f"{method.name}({', '.join(changed)})" if changed else method.name


def _unscored(held_out: list[Split], rows: pd.DataFrame) -> Iterator[str]:
    cells = sum(len(split.test.drop_duplicates(["unit", "coverage"])) for split in held_out)
    if unfitted := cells - len(rows):
        yield f"{counted(unfitted, 'row')} went unscored: their coverage had no claims to fit."
    if "losses" in rows and (free := ((rows["claims"] > 0) & ~_has_cost(rows)).sum()):
        yield f"{counted(free, 'row')} with claims but no cost went unscored for severity."


def _has_cost(rows: pd.DataFrame) -> pd.Series:
    return (rows["claims"] > 0) & (rows["losses"] > 0) & (rows["expected_severity"] > 0)


def _deciding_score(table: pd.DataFrame) -> str:
    return "loss_deviance" if "loss_deviance" in table else "deviance"


def _deviances(scored: dict[str, pd.DataFrame], study: Study) -> pd.DataFrame:
    outcomes = {name: Outcome.of(rows, study.overall_rates) for name, rows in scored.items()}
    table = pd.DataFrame(index=pd.Index(list(scored), name="method"))
    if outcomes[FlatRate.name].of_losses:
        table["loss_deviance"] = [outcome.deviance for outcome in outcomes.values()]
    table["deviance"] = [frequency_deviance(rows, study) for rows in scored.values()]
    score = _deciding_score(table)
    # Rounding lets the simpler method, which is listed first, win a tie.
    table = table.round(8).sort_values(score, kind="stable")
    slopes = [outcomes[name].slope for name in table.index]
    return table.join(behind_best(table[score], outcomes, study)).assign(slope=slopes)


def _other_scores(scored: dict[str, pd.DataFrame], lifts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.DataFrame(index=list(scored))
    for name, rows in scored.items():
        if "losses" in rows:
            costed = rows[_has_cost(rows)]
            relative = costed["losses"] / costed["claims"] / costed["expected_severity"]
            table.loc[name, "severity_deviance"] = (
                2 * costed["claims"] @ (relative - 1 - np.log(relative))
            )
        missed = (rows["claims"] - rows["expected_claims"]).abs().sum()
        table.loc[name, "mean_absolute_deviation"] = missed / rows["flat_claims"].sum()
        table.loc[name, "gini"] = _gini(rows)
        best, worst = lifts[name]["observed"].iloc[[0, -1]]
        table.loc[name, "lift"] = worst / best if best > 0 else np.inf
    return table


def _ranked(rows: pd.DataFrame) -> pd.DataFrame:
    """Sums by predicted relativity, ascending; equal predictions stay together."""
    relativity = (rows["expected_claims"] / rows["flat_claims"]).round(9)
    return rows.groupby(relativity)[["flat_claims", "expected_claims", "claims"]].sum()


def _gini(rows: pd.DataFrame) -> float:
    """Twice the area between the ordered Lorenz curve and the diagonal."""
    shares = (ranked := _ranked(rows)) / ranked.sum()
    return float(1 - 2 * shares["flat_claims"] @ (shares["claims"].cumsum() - shares["claims"] / 2))


def _lift(rows: pd.DataFrame) -> pd.DataFrame:
    base = (ranked := _ranked(rows))["flat_claims"]
    tenth = ((base.cumsum() - base / 2) / base.sum() * _GROUPS).astype(int) + 1
    sums = ranked.groupby(tenth.rename("group")).sum()
    relative = sums[["expected_claims", "claims"]].div(sums["flat_claims"], axis=0)
    return relative.set_axis(["predicted", "observed"], axis=1)


def _verdict(table: pd.DataFrame, held_out: list[Split]) -> str:
    """A winner is beyond noise only if its lead over every rival is."""
    rivals = table.iloc[1:]
    close = rivals.index[rivals["p_value"] >= LEVEL]
    rival = close[0] if len(close) else rivals.index[0]
    lead, error = rivals.loc[rival, ["behind_best", "standard_error"]]
    subject, measure = "claim counts", "deviance"
    if _deciding_score(table) == "loss_deviance":
        subject, measure = "loss cost", "loss deviance"
    verdict = (
        f"{table.index[0]} predicts held-out {subject} best. Its lead over {rival} is {lead:,.1f} "
        f"in {measure} (standard error {error:,.1f}), which is "
        f"{'within' if len(close) else 'beyond'} noise."
    )
    if len(close) and len(beaten := rivals.index.difference(close, sort=False)):
        verdict += f" It is clearly ahead of {listing(beaten)}."
    if not len(close) and len(held_out) == 1:
        verdict += " That rests on one period, and another could differ."
    return verdict
