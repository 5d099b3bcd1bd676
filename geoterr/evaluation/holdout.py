"""Splitting a study's experience into rows to fit and rows to score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoterr.core.settings import require_count
from geoterr.errors import InputError, require_choice
from geoterr.indices.years import Years
from geoterr.study.study import Study

SCHEMES = ("each", "forward", "latest")
# Each refit then sees three quarters of the claims, and there are only four to wait for.
_RANDOM_FOLDS = 4
# Fewer years than this say little about how a lead varies from one to the next.
_LEAST_ORIGINS = 3
# An earliest year with fewer periods than the next, and this share of its exposure, is a remnant.
_REMNANT = 0.9
_AMOUNTS = ["losses", "losses_squared"]


@dataclass(frozen=True, eq=False)
class Split:
    """A study to fit, and the rows of experience held out from it.

    `periods` are those held out, and there are none where claims were dealt at random.
    """

    name: str
    train: Study
    test: pd.DataFrame
    periods: tuple[str, ...] = ()


def splits(
    study: Study, *, scheme: str = "each", seed: int = 0, backdated: bool = False
) -> list[Split]:
    """Hold out each year, each later year or the latest; with one period, shares of the claims.

    If `backdated`, a method that follows drift rates each held-out year at that year's level, and
    not at the latest, which would count drift that it rightly found against it.

    A study whose class factors were fitted to its own claims has a method ``restate(train,
    test)``, which gives both parts the factors that the training rows alone would have given.
    """
    require_choice("hold-out scheme", scheme, SCHEMES)
    require_count("seed", seed, least=0)
    if scheme != "each" and not (study.dated and len(study.periods) > 1):
        raise InputError(
            "Predicting later periods needs at least two periods that are years or dates. "
            "Use scheme='each' (--scheme each)."
        )
    parts = _by_time(study, scheme) if len(study.periods) > 1 else _at_random(study, seed)
    if backdated and study.dated:
        for part in (part for part in parts if part.periods):
            part.train.rated_period = part.periods[-1]
    if restate := getattr(study, "restate", None):
        for number, part in enumerate(parts):
            train, test = restate(part.train, part.test)
            parts[number] = replace(part, train=train, test=test)
    return parts


def describe_splits(study: Study, parts: Sequence[Split]) -> str:
    """What was held out, and what it was predicted from."""
    first, last = parts[0], parts[-1]
    if not first.periods:
        return (
            f"With one period, claim counts were dealt at random into {len(parts)} folds. That "
            "scores frequency only, since a total of losses cannot be dealt, and flatters methods "
            "that trust a unit's own claims if claims come in clusters."
        )
    summed = any(len(part.periods) > 1 for part in parts)
    spans = "years" if summed else "periods"
    if len(parts) == 1:
        said = f"{first.name} was held out and predicted from the earlier periods."
    elif study.periods[-1] in first.train.periods:
        said = f"Each of the {len(parts)} {spans} was held out in turn and predicted from the rest."
    else:
        said = (
            f"Each of the last {len(parts)} {spans} ({first.name} through {last.name}) was "
            "predicted from those before it."
        )
    if not summed and Years.of(study).are_summed:
        said += " There are not two whole years, so seasons and one year's weather count as risk."
    return said


def _by_time(study: Study, scheme: str) -> list[Split]:
    spans = _spans(study)
    count = {
        "each": len(spans),
        "forward": min(max(_LEAST_ORIGINS, len(spans) // 2), len(spans) - 1),
        "latest": 1,
    }[scheme]
    rows, parts = study.experience, []
    for name, held in list(spans.items())[-count:]:
        out = rows["period"].isin(held)
        earlier = study.periods[: study.periods.index(held[0])]
        fitted = ~out if scheme == "each" else rows["period"].isin(earlier)
        parts.append(Split(name, study.with_experience(rows[fitted]), rows[out], held))
    return parts


def _spans(study: Study) -> dict[str, tuple[str, ...]]:
    """The periods of each whole year, by its name, or single periods if there are not two years.

    The months of one year share its weather, so one of them is too easily told from the others.
    Months left over before the first whole year are always fitted, and never scored.
    """
    years = Years.of(study)
    spans = {
        label: tuple(years.of_period.index[years.of_period == number])
        for number, label in enumerate(years.labels)
    }
    if years.are_summed and len(spans) > 1:
        exposure = study.experience.groupby("period")["exposure"].sum()
        first, second = (exposure[list(spans[label])] for label in years.labels[:2])
        if len(first) < len(second) and first.sum() < _REMNANT * second.sum():
            del spans[years.labels[0]]
    return spans if len(spans) > 1 else {period: (period,) for period in study.periods}


def _at_random(study: Study, seed: int) -> list[Split]:
    """Dealing Poisson claims at random gives independent folds.

    Losses are left out. Any share of a total would carry one large claim into every fold, and so
    reward the method that believed it most.
    """
    if not study.has_claims:
        raise InputError(
            "With one period and no claim counts there is nothing to hold out, since a total of "
            "losses cannot be dealt into folds. Give the losses of at least two periods."
        )
    rows = study.experience.drop(columns=_AMOUNTS, errors="ignore")
    rng = np.random.default_rng(seed)
    whole, fraction = np.divmod(rows["claims"].to_numpy(dtype=float), 1)
    chances = np.full(_RANDOM_FOLDS, 1 / _RANDOM_FOLDS)
    dealt = rng.multinomial(whole.astype(int), chances).T
    dealt = dealt + fraction * rng.multinomial(1, chances, len(rows)).T
    exposure = rows["exposure"] / _RANDOM_FOLDS
    return [
        Split(
            f"random {number}",
            study.with_experience(
                rows.assign(exposure=rows["exposure"] - exposure, claims=rows["claims"] - claims)
            ),
            rows.assign(exposure=exposure, claims=claims),
        )
        for number, claims in enumerate(dealt, start=1)
    ]
