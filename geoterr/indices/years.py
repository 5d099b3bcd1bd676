"""The periods as a method sees them: whole years, with the user's weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.ids import find_label
from geoterr.core.periods import closing_months
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, counted, listing
from geoterr.study.study import Study

PeriodWeights = Mapping[Any, float] | Sequence[float] | None

# Periods that close this many months apart are years, of 52 weeks perhaps.
_A_YEAR = 11


@dataclass(frozen=True, eq=False)
class Years:
    """`of_period` numbers each period's year, and `times` places the years, if they are dated.

    The latest is at 0, and `rated` is the time whose level is wanted.
    """

    of_period: pd.Series
    labels: list[str]
    times: np.ndarray | None
    rated: float = 0.0

    @classmethod
    def of(cls, study: Study) -> "Years":
        """Shorter periods are summed into years that end with the latest, so seasons cancel."""
        periods = pd.Series(study.periods)
        year, times = np.arange(len(periods)), None
        if study.dated:
            months = np.array(closing_months(study.periods))
            times = (months - months[-1]) / 12
            if (np.diff(months) < _A_YEAR).any():
                times, year = np.unique(-((months[-1] - months) // 12), return_inverse=True)
        ends = periods.groupby(year).agg(["first", "last"]).to_numpy()
        labels = [first if first == last else f"{first} to {last}" for first, last in ends]
        rated = 0.0
        if study.rated_period is not None:
            month = dict(zip(study.period_order, closing_months(study.period_order), strict=True))
            rated = (month[study.rated_period] - month[study.periods[-1]]) / 12
        return cls(pd.Series(year, periods), labels, times, rated)

    @property
    def are_summed(self) -> bool:
        return len(self.labels) < len(self.of_period)


def check_weights(weights: PeriodWeights) -> PeriodWeights:
    """The weights as a dict with text keys or a tuple, which a study file can hold."""
    if weights is None:
        return None
    kept: dict[str, float] | tuple[float, ...]
    if isinstance(weights, Mapping | pd.Series):
        kept = {str(period): weight for period, weight in weights.items()}
    elif pd.api.types.is_list_like(weights):
        kept = tuple(weights)
    else:
        raise InputError(
            "period_weights is a dict such as {2023: 0.5, 2024: 1}, or a list from the earliest "
            f"period to the latest, not {weights!r:.60}."
        )
    values = list(kept.values() if isinstance(kept, dict) else kept)
    for value in values:
        require_amount("Each of period_weights", value)
    if not any(values):
        raise InputError("Every one of period_weights is 0. Give some period a weight.")
    return kept


def weights_by_period(weights: PeriodWeights, study: Study) -> pd.Series:
    """A weight for each of the study's periods, the highest being 1."""
    # A held-out fit lacks some of the periods that the user gave weights for.
    periods = study.period_order
    if weights is None:
        return pd.Series(1.0, list(study.periods))
    if isinstance(weights, Mapping):
        given = {find_label(name, periods, "period"): value for name, value in weights.items()}
    elif len(weights) == len(periods):
        given = dict(zip(periods, weights, strict=True))
    else:
        raise InputError(
            f"period_weights has {counted(len(weights), 'value')} for "
            f"{counted(len(periods), 'period')} ({listing(periods, 12)}). Give one for each."
        )
    if missing := [period for period in study.periods if period not in given]:
        raise InputError(f"period_weights has no weight for {listing(missing)}. 0 leaves one out.")
    found = pd.Series(given, dtype=float)[list(study.periods)]
    if not found.any():
        raise InputError(f"period_weights gives no weight to any of {listing(study.periods)}.")
    return found / found.max()


def describe_weights(weights: PeriodWeights) -> str:
    """A sentence with a space before it, or nothing."""
    if weights is None:
        return ""
    if isinstance(weights, Mapping):
        shown = ", ".join(f"{period} by {weight:g}" for period, weight in weights.items())
    else:
        shown = f"{', '.join(f'{weight:g}' for weight in weights)}, from the earliest"
    return f" The periods are weighted as given: {shown}."
