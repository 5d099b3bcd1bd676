"""Choosing a plan: plans side by side, and homogeneity against the number of territories."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.core.ids import id_text
from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods
from geoterr.core.progress import progress
from geoterr.core.settings import require_count, require_flag
from geoterr.errors import InputError, listing, require_choice, warn
from geoterr.evaluation.holdout import SCHEMES, Split, describe_splits, splits
from geoterr.evaluation.refit import refit_method, refit_plan
from geoterr.evaluation.scores import PlanScore, behind_best, score_plan
from geoterr.indices.index import Index
from geoterr.rating.revision.in_force import plan_in_force
from geoterr.rating.revision.read import Source
from geoterr.study.study import Study
from geoterr.territories.bands.grouping import Bands
from geoterr.territories.contiguous.grouping import Contiguous
from geoterr.territories.factors.tables import lost_by_cause
from geoterr.territories.measures import count_pieces
from geoterr.territories.plan import Plan, quietly, require_index, require_plan

_CURRENT = "Current"
_CURVE = (*range(2, 11), 12, 15, 20, 25, 30)


def compare_plans(
    plans: Mapping[str, Plan] | Sequence[Plan],
    current: Source | None = None,
    *,
    coverages: str | Sequence[str] | None = None,
    holdout: bool = True,
    scheme: str = "each",
    seed: int = 0,
    in_force_through: str | int | None = None,
) -> pd.DataFrame:
    """Plans side by side, one to a row, in the order given.

    Parameters
    ----------
    plans : dict or list of Plan
        Plans on the same units, by name. In a list they are named after their groupings.
    current : path, DataFrame, Series or Plan, optional
        The plan in force (see `read_plan`), measured on the first plan's index.
    coverages : str or list of str, optional
        The coverages whose pure premium Conger's measures use. By default all.
    holdout : bool
        Leave each period out in turn, fit and group again without it, and score it. This is the
        slow part. A plan that cannot be made again, such as the one in force, is scored on its own
        borders, with a warning.
    scheme : {"each", "forward", "latest"}
        Which periods are left out, as in `compare`. With one period, ``"each"`` deals the claim
        counts at random into four folds, with a warning.
    seed : int
        For the random folds.
    in_force_through : str or int, optional
        The last period whose claims had a part in the plan in force. Only later periods are then
        held out, and revisions are scored with their caps.

    Returns
    -------
    pandas.DataFrame
        - The plan's `statistics`.
        - ``lost``: the share of its own index that the plan loses in what it charges (see `Plan`),
          which is ``lost_to_grouping`` plus ``lost_to_rules``. With several coverages, each has a
          ``lost_in_<coverage>``.
        - ``compactness``: the share of pairs of neighbours that share a territory.
        - ``pieces``, and ``largest_step`` between the relativities of touching territories, 0.25
          for 25%.
        - ``HM1`` to ``HM7``: Conger's (1987, Appendix B) measures.
        - Held out: the Poisson ``deviance`` of claim counts; the ``loss_deviance`` of loss costs
          against the factors that would be charged, where there are losses and several periods;
          and the ``slope`` of actual on charged.
        - ``behind_best``, ``standard_error``, ``p_value``: the excess over the best plan in
          ``loss_deviance``, or in ``deviance`` where there is none; the noise in that; and the
          chance of so large a gap between equally good plans.

    Notes
    -----
    For each held-out period the index is fitted again and the plan's steps are repeated, with
    floors and ceilings scaled to the experience that remains.

    ``loss_deviance`` and ``slope`` are against what the remade plan would charge in each coverage,
    so they see given relativities, selected factors, limits and transition factors. Choose by
    ``loss_deviance``. ``deviance`` takes each territory's mean frequency, and so tests the borders
    alone; in a study without losses it too is against the factors charged.

    Where there are losses, ``deviance`` gives each territory its mean frequency, whatever the rules
    on factors. It then judges the borders alone, and may mark down a plan that was redrawn to suit
    a limit. ``loss_deviance`` judges what is charged.

    The standard error is that of the difference from the best plan on the same claims, and is found
    as in `compare`. A plan that is 12 behind with a standard error of 10 may well be as good as the
    best. The error is on the wide side where one plan is better in some regions and worse in
    others. It is itself uncertain when a few years have regional weather, so judge by ``p_value``,
    which allows for that. For the difference between two other plans, compare those two alone. A
    plan on other experience than the first has no such figures.

    Random folds have no losses, so each plan is made again from claim counts alone and scored on
    them. Factors that were given or selected for the cost of claims get no credit for it. Folds of
    whole policies from ``aggregate(folds=)`` count as periods, and keep the losses.

    A capped revision stays near the plan in force, which may have been fitted to the very periods
    that are held out. So it is scored without its caps, with a warning, unless
    ``in_force_through`` says which periods that plan never saw. The same goes for the level that
    ``balance_by`` keeps in each region.

    Some plans keep their own borders: the plan in force, one assigned or edited by hand, and one
    whose steps fail on part of the data, which keeps any limited factors too. A warning names each,
    since its scores are flattered if the borders or factors were chosen with the same periods in
    view. ``risk.efficiency`` refits a plan in the same way.

    Units that are new since the plan in force take the territory of the nearest unit.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> plans = {"five": gt.Bands(5).group(index), "ten": gt.Bands(10).group(index)}
    >>> gt.compare_plans(plans, holdout=False)["lost"].idxmin()
    'ten'
    """
    require_flag("holdout", holdout)
    require_choice("hold-out scheme", scheme, SCHEMES)
    require_count("seed", seed, least=0)
    named = _plans_by_name(plans)
    first = next(iter(named.values()))
    if current is not None:
        if _CURRENT in named:
            raise InputError(f"{_CURRENT!r} names the plan in force. Give your plan another name.")
        named[_CURRENT] = plan_in_force(current, first)
    rows = {
        name: {
            **plan.statistics,
            **_lost(plan),
            **_shape(plan),
            **plan.homogeneity_for(coverages)["value"].add_prefix("HM"),
        }
        for name, plan in named.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
    if holdout:
        table = table.join(_held_out_scores(named, scheme, seed, in_force_through))
    return table.astype({"territories": int})


def homogeneity_curve(
    index: Index,
    ks: Iterable[int] | None = None,
    *,
    groupings: Sequence[Bands | Contiguous] | Mapping[str, Bands | Contiguous] | None = None,
) -> pd.DataFrame:
    """Homogeneity against the number of territories, which shows the price of contiguity.

    Parameters
    ----------
    index : Index
    ks : iterable of int, optional
        The numbers of territories to try. By default 2 to 10, 12, 15, 20, 25 and 30.
    groupings : list or dict of Bands or Contiguous, optional
        Settings to use at every k, such as ``Contiguous(min_exposure=5000)``; their own k is
        ignored. By default plain `Bands` and `Contiguous`.

    Returns
    -------
    pandas.DataFrame
        One row for each grouping and k, with the plan's `statistics`, ``lost``, ``compactness``,
        ``pieces`` and ``largest_step``. A k that cannot be met is left out, with a warning.
    """
    require_index(index, "homogeneity_curve")
    counts = _counts(ks, len(index.units))
    named = _groupings_by_name(groupings)
    rows, failures = [], {}
    with progress("Trying each number of territories", len(named) * len(counts)) as bar:
        for name, grouping in named.items():
            for k in counts:
                try:
                    plan = _exactly(k, grouping, index)
                    figures = {**plan.statistics, "lost": plan.lost, **_shape(plan)}
                    rows.append({"grouping": name, **figures})
                except InputError as error:
                    failures[f"{name} {k}"] = str(error)
                bar.update()
    if failures:
        message = f"The curve has no point for {listing(failures)}. {next(iter(failures.values()))}"
        if not rows:
            raise InputError(message)
        warn(message)
    return pd.DataFrame(rows).astype({"territories": int})


def _plans_by_name(plans: Mapping[str, Plan] | Sequence[Plan]) -> dict[str, Plan]:
    if isinstance(plans, Mapping):
        named = {name: require_plan(plan, "compare_plans") for name, plan in plans.items()}
    else:
        given = plans if isinstance(plans, list | tuple) else [plans]
        listed = [require_plan(plan, "compare_plans") for plan in given]
        names = _distinct([f"{plan.grouping.name} {len(plan.table)}" for plan in listed])
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise InputError("There are no plans to compare. Give at least one.")
    ids = next(iter(named.values())).territory.index
    if others := [name for name, plan in named.items() if not plan.territory.index.equals(ids)]:
        raise InputError(
            f"{listing(others)} covers other units than the first plan, so their measures cannot "
            "be compared. To compare with an earlier plan, give it as current=."
        )
    return named


def _groupings_by_name(groupings: object) -> dict[str, Bands | Contiguous]:
    if groupings is None:
        groupings = [Bands(), Contiguous()]
    if isinstance(groupings, Mapping):
        named = dict(groupings)
    else:
        given = groupings if isinstance(groupings, list | tuple) else [groupings]
        named = dict(zip(_distinct([type(item).__name__ for item in given]), given, strict=True))
    try:
        # Any grouping will do whose k can be set.
        named = {name: replace(item, k=item.k) for name, item in named.items()}
    except (AttributeError, TypeError):
        named = {}
    if not named:
        raise InputError("groupings takes Bands and Contiguous settings, such as [gt.Bands()].")
    return named


def _distinct(names: list[str]) -> list[str]:
    repeats = [names[:i].count(name) for i, name in enumerate(names)]
    return [f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True)]


def _counts(ks: Iterable[int] | None, units: int) -> list[int]:
    if ks is None:
        return [k for k in _CURVE if k <= units] or [1]
    counts = list(ks) if isinstance(ks, Iterable) else []
    if not counts:
        raise InputError(f"ks must list numbers of territories, such as range(2, 21), not {ks!r}.")
    for k in counts:
        require_count("Each of ks", k)
    return sorted({int(k) for k in counts})


def _exactly(k: int, grouping: Bands | Contiguous, index: Index) -> Plan:
    with quietly():
        plan = replace(grouping, k=k).group(index)
    if len(plan.table) != k:
        raise InputError(" ".join(plan.notes))
    return plan


def _lost(plan: Plan) -> dict[str, float]:
    total, by_coverage = lost_by_cause(plan)
    causes = total.drop("lost").add_prefix("lost_to_")
    each = by_coverage["lost"].add_prefix("lost_in_") if len(by_coverage) > 1 else {}
    return {"lost": total["lost"], **causes, **each}


def _shape(plan: Plan) -> dict[str, float]:
    labels = plan.territory.to_numpy()
    tail, head = plan.index.study.contiguity.touching.nonzero()
    relativity = plan.territory.map(plan.table["relativity"]).to_numpy()
    return {
        "compactness": float(np.mean(labels[tail] == labels[head])) if len(tail) else 1.0,
        "pieces": count_pieces(plan.index, plan.territory),
        "largest_step": float(np.max(relativity[tail] / relativity[head], initial=1.0) - 1),
    }


def _after(parts: list[Split], study: Study, last: str | int | None) -> list[Split]:
    """The splits that hold out only periods after `last`, which may be before the study's first."""
    if last is None:
        return parts
    names, order, dated = name_periods([id_text(last), *study.periods])
    later = order[order.index(names[0]) + 1 :] if dated else ()
    if not (kept := [part for part in parts if part.periods and set(part.periods) <= set(later)]):
        raise InputError(
            f"No period after in_force_through={last!r} can be held out: the study has "
            f"{listing(study.periods)}. Give an earlier one, written as those are, or leave it out."
        )
    return kept


def _held_out_scores(
    plans: Mapping[str, Plan], scheme: str, seed: int, through: str | int | None
) -> pd.DataFrame:
    """Each plan's scores on claims that had no part in its index, borders or factors."""
    studies = list(dict.fromkeys(plan.index.study for plan in plans.values()))
    held_out = {
        study: _after(splits(study, scheme=scheme, seed=seed), study, through) for study in studies
    }
    notes, scores = Notes(), {}
    for study, parts in held_out.items():
        if not parts[0].periods:
            notes.add(describe_splits(study, parts))
    # Plans on one index share its refits.
    for index in dict.fromkeys(plan.index for plan in plans.values()):
        names = [name for name, plan in plans.items() if plan.index is index]
        try:
            fits = refit_method(index.method, held_out[index.study], index.method.name, notes)
            for name in names:
                refits = refit_plan(
                    plans[name], fits, f"Plan {name!r}", notes, with_caps=through is not None
                )
                scores[name] = score_plan(refits, index.study)
        except InputError as error:
            notes.add(
                f"No held-out deviance for {listing(names)}, whose index could not be fitted and "
                f"scored with claims left out: {error}"
            )
    scores = {name: scores[name] for name in plans if name in scores}
    of_losses = "losses" in held_out[studies[0]][0].test
    columns = ["deviance", *["loss_deviance"] * of_losses, "slope"]
    rows = [[getattr(score, column) for column in columns] for score in scores.values()]
    table = pd.DataFrame(rows, list(scores), columns, dtype=float)
    table = table.join(_differences(plans, scores, notes))
    notes.warn()
    return table


def _differences(
    plans: Mapping[str, Plan], scores: Mapping[str, PlanScore], notes: Notes
) -> pd.DataFrame:
    """How far each plan is behind the best, among those scored on the same claims as the first."""
    if not scores:
        return pd.DataFrame(columns=["behind_best", "standard_error", "p_value"], dtype=float)
    first = next(iter(scores))
    alike = {n: s for n, s in scores.items() if s.outcome.has_rows_of(scores[first].outcome)}
    if others := [name for name in scores if name not in alike]:
        notes.add(
            f"{listing(others)} has other experience or base rates than {first}. Each is scored "
            "on its own, so their deviances cannot be compared."
        )
    deciding = {
        name: score.deviance if score.loss_deviance is None else score.loss_deviance
        for name, score in alike.items()
    }
    outcomes = {name: score.outcome for name, score in alike.items()}
    return behind_best(pd.Series(deciding), outcomes, plans[first].index.study)
