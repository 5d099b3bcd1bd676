"""What a plan charges in places of each kind, such as the poorest fifth and the richest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoterr.core.arrays import REACH, ratio
from geoterr.core.ids import natural_key
from geoterr.core.series import align, unit_column, unit_numbers
from geoterr.errors import InputError, counted, listing
from geoterr.geography.blocks import compact_blocks
from geoterr.geography.sphere import unit_vectors
from geoterr.territories.factors.actuals import Actuals
from geoterr.territories.factors.tables import premium, premium_in_both
from geoterr.territories.plan import Plan

_QUANTILES = 5
# More kinds than this are names or ids, or numbers typed as text.
_MOST_CATEGORIES = 12
# Neighbors are charged alike, so the map's 32 blocks are the trials, and not its units.
_HALVINGS = 5
NOT_KNOWN = "Not known"


class Contrast(NamedTuple):
    """The highest group's actual over expected, over the lowest's, with its interval."""

    ratio: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Incidence:
    """One measure's groups, in order, and then any units for which it is `NOT_KNOWN`.

    `table` has units, share (of exposure), factor (over the book's mean), factor_error, the
    columns of `Actuals.by` and, after a revision, rate_change and rate_change_error. Where the
    groups are `ranked` by a number, it also has their lowest and highest values.
    """

    name: str
    table: pd.DataFrame
    ranked: bool

    @property
    def known(self) -> pd.DataFrame:
        return self.table.drop(NOT_KNOWN, errors="ignore")

    @property
    def contrast(self) -> Contrast | None:
        """None for categories, and where either end has had no losses."""
        ends = self.known.iloc[[0, -1]]
        if not self.ranked or not (ends["actual"] > 0).all():
            return None
        error = np.sqrt((ends["variance"] / ends["actual"] / ends["expected"]).sum())
        margin = np.exp(REACH * error)
        found = ends["ratio"].iloc[1] / ends["ratio"].iloc[0]
        return Contrast(found, found / margin, found * margin)


def who_pays(
    plan: Plan, measures: str | Sequence[str] | Mapping[str, Any], actuals: Actuals
) -> list[Incidence]:
    """`measures` are columns of the units, or a dict of a name for each column or Series."""
    study = plan.index.study
    found, blocks = [], None
    for name, values in _named(study.units, measures).items():
        if blocks is None:
            blocks = compact_blocks(unit_vectors(study.centers.to_numpy()), _HALVINGS)
        ranked = pd.api.types.is_float_dtype(values)
        groups = _quantiles(values, study.exposure) if ranked else _categories(name, values)
        if groups[study.exposure > 0].nunique() < 2:
            raise InputError(
                f"{name!r} does not take two values among the units with exposure, so who_pays "
                "has no groups to compare. Name another column."
            )
        groups = groups.cat.add_categories(NOT_KNOWN).fillna(NOT_KNOWN)
        table = _charges(plan, groups, blocks).join(actuals.by(groups))
        if ranked:
            table = table.join(values.groupby(groups).agg(lowest="min", highest="max"))
        found.append(Incidence(name, table.set_axis(table.index.astype(str)), ranked))
    return found


def _named(units: pd.DataFrame, measures: Any) -> dict[str, pd.Series]:
    """Each measure by unit, as floats if it is a number."""
    if isinstance(measures, str):
        measures = [measures]
    if isinstance(measures, list | tuple) and all(isinstance(name, str) for name in measures):
        measures = {name: name for name in measures}
    if not isinstance(measures, Mapping | pd.DataFrame):
        raise InputError(
            "who_pays takes columns of the units, such as ['income'], or a dict that gives a name "
            f"to each column or Series, not {type(measures).__name__}."
        )
    named = {}
    for name, given in measures.items():
        if isinstance(given, pd.Series | Mapping):
            values = align(given, units.index, str(name), allow_missing=True)
        elif isinstance(given, str):
            values = unit_column(units, given)
        else:
            raise InputError(f"For {name!r}, who_pays needs a column's name or a Series by id.")
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            values = pd.Series(unit_numbers(units, values), units.index)
        named[str(name)] = values
    return named


def _quantiles(values: pd.Series, exposure: pd.Series) -> pd.Series:
    """Groups 1 up, of nearly equal exposure. Equal values stay together, so there may be fewer."""
    weight = exposure[exposure > 0].groupby(values).sum()
    middle = (weight.cumsum() - weight / 2) / weight.sum()
    quantile = np.floor(_QUANTILES * middle) if len(weight) > _QUANTILES else middle
    starts = weight.index[~quantile.duplicated()]
    code = np.where(values.isna(), -1, np.searchsorted(starts[1:], values, side="right"))
    labels = pd.Index([str(number + 1) for number in range(max(len(starts), 1))])
    return pd.Series(pd.Categorical.from_codes(code, labels), values.index)


def _categories(name: str, values: pd.Series) -> pd.Series:
    text = values.astype("string").str.strip().replace(["", NOT_KNOWN], pd.NA)
    kinds = sorted(text.dropna().unique(), key=natural_key)
    if len(kinds) > _MOST_CATEGORIES:
        raise InputError(
            f"{name!r} is text with {counted(len(kinds), 'value')} ({listing(kinds, 3)}), and "
            f"who_pays can compare {_MOST_CATEGORIES}. Make it numbers, or merge its categories."
        )
    return text.astype(pd.CategoricalDtype(kinds))


def _charges(plan: Plan, groups: pd.Series, blocks: np.ndarray) -> pd.DataFrame:
    exposure = plan.index.study.exposure
    base, paid = plan.book.weights.sum(axis=1), premium(plan).sum(axis=1)
    table = exposure.groupby(groups).agg(units="size", share="sum")
    table["share"] /= exposure.sum()
    average = paid.sum() / base.sum() if base.any() else np.nan
    table["factor"], table["factor_error"] = _ratios(paid / average, base, groups, blocks)
    if plan.revision is not None:
        before, after = premium_in_both(plan, plan.revision)
        change, error = _ratios(after, before, groups, blocks)
        table["rate_change"], table["rate_change_error"] = change - 1, error
    return table


def _ratios(
    top: pd.Series, bottom: pd.Series, groups: pd.Series, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's ratio of sums, and its standard error from leaving out each block in turn."""
    tops, bottoms = (
        values.groupby([groups, blocks]).sum().unstack(fill_value=0.0).to_numpy()
        for values in (top, bottom)
    )
    whole = ratio(tops.sum(axis=1), bottoms.sum(axis=1))
    without = ratio(*(sums.sum(axis=1, keepdims=True) - sums for sums in (tops, bottoms)))
    count = (bottoms > 0).sum(axis=1)
    squares = ((without - whole[:, None]) ** 2).sum(axis=1)
    return whole, np.sqrt(squares * ratio(count - 1, count))
