"""The scale that each column is coloured on, and a static map's colours and legend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from geoterr.errors import InputError, require_choice
from geoterr.evaluation.hot_spots import plan_spots
from geoterr.indices.index import Index
from geoterr.outputs.common.columns import heading
from geoterr.outputs.common.result_tables import index_of
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.topology import Floats
from geoterr.study.study import Study
from geoterr.territories.plan import Plan

# Beyond these, a legend outgrows the map.
_MOST_IN_LEGEND, _LONGEST_NAME = 25, 16
_SHARES = "\n(share of exposure)"
# A space as wide as a digit, which lines figures up.
_BLANK = "\u2007"
MOVE_KINDS = (
    ("For a nearer price", "#542788"),
    ("For a rule or shape", "#f1a340"),
    ("Not moved", palette.BLUE_RED[4]),
)
#: The lines of a map of hot spots against a plan, by kind.
MISPRICING = {
    "hot": ("Hot: charged too little", palette.BLUE_RED[-1]),
    "cold": ("Cold: charged too much", palette.BLUE_RED[0]),
    "none": ("Neither", palette.BLUE_RED[4]),
}


@dataclass(frozen=True, eq=False)
class Shading:
    """Each of the `entries` is a label and a colour, from high to low."""

    colors: NDArray[np.str_]
    title: str
    subject: str
    entries: list[tuple[str, str]]


def without_experience(study: Study) -> NDArray[np.bool_]:
    """The units that have no rows of their own, and so are rated wholly from others."""
    rows = study.units.index.get_indexer(study.experience["unit"].unique())
    return np.bincount(rows, minlength=len(study.units)) == 0


def factor_columns(plan: Plan) -> dict[str, pd.Series]:
    """Each coverage's factors by territory, as ``factor_BI``, unless they repeat relativity."""
    factors = plan.factors
    if factors.shape[1] == 1 and np.allclose(factors.iloc[:, 0], plan.table["relativity"]):
        return {}
    return {f"factor_{coverage}": factors[coverage] for coverage in factors}


def move_kinds(plan: Plan) -> NDArray[np.intp]:
    """Each unit's place in `MOVE_KINDS`."""
    worth = plan.moves["worth"].reindex(plan.territory.index)
    return np.select([worth > 0, worth <= 0], [0, 1], 2)


def scale_for(
    result: Study | Index | Plan, column: str
) -> Callable[[ArrayLike], palette.ColorScale]:
    """What fits classes to a column's values, on the static map and the interactive one alike."""
    if column == "rate_change":
        return palette.change_scale
    if column == "credibility":
        return lambda _: palette.share_scale()
    if isinstance(result, Plan) and column in ("relativity", "current_relativity"):
        return partial(palette.index_scale, center=palette.average_relativity(result))
    if {"index", "relativity"} & set(str(column).split("_")):
        return palette.index_scale
    return palette.amount_scale


def study_of(result: Study | Index | Plan) -> Study:
    return result if isinstance(result, Study) else index_of(result).study


def shade(result: Study | Index | Plan, column: str, scale: palette.Scale | None = None) -> Shading:
    """On the `scale` given, if it is of the kind that the column needs, or else on its own."""
    units, exposure = result.units, study_of(result).exposure
    if isinstance(result, Study):
        units = units.assign(exposure=exposure)
    share = (exposure / exposure.sum()).to_numpy()
    prices = {}
    if isinstance(result, Plan):
        prices = {"territory": result.table["relativity"], **factor_columns(result)}
        if column in prices:
            return _by_territory(result, prices[column], share, scale)
        if column == "moves" and len(result.moves) and column not in units:
            subject = "whether and why they move"
            return _by_kind("Moves", subject, MOVE_KINDS, move_kinds(result), share)
        if column == "mispricing" and column not in units:
            spots = plan_spots(result)["hot_spot"].replace("no data", "none")
            kinds, key = pd.Index(list(MISPRICING)).get_indexer(spots), list(MISPRICING.values())
            return _by_kind("Hot spots", "the plan's hot and cold spots", key, kinds, share)
    require_choice("column", column, [*prices, *units.columns.drop(units.geometry.name)])
    if not pd.api.types.is_numeric_dtype(units[column]):
        raise InputError(f"The map shades numbers, and {column!r} holds text. Choose another.")
    values = units[column].to_numpy(dtype=float, na_value=np.nan)
    if not isinstance(scale, palette.ColorScale):
        scale = scale_for(result, column)(values)
    lines, legend = scale.legend(values)
    missing, *shares = np.bincount(lines + 1, share, len(legend) + 1)
    entries = [
        (_with_share(label, part), color)
        for (label, color), part in zip(legend, shares, strict=True)
    ]
    if not np.isfinite(values).all():
        entries.append((_with_share("no data", missing), palette.NO_DATA))
    title = heading(column)
    return Shading(np.array(scale.paint(values)), title + _SHARES, title.lower(), entries)


def _by_kind(
    title: str, subject: str, lines: Sequence[tuple[str, str]], kinds: NDArray, share: Floats
) -> Shading:
    """`lines` are labels and colours, and `kinds` each unit's place among them."""
    shares = np.bincount(kinds, share, len(lines))
    entries = [(_with_share(a, part), b) for (a, b), part in zip(lines, shares, strict=True)]
    colors = np.array([color for _, color in lines])[kinds]
    return Shading(colors, title + _SHARES, subject, entries)


def _by_territory(
    plan: Plan, prices: pd.Series, share: Floats, scale: palette.Scale | None
) -> Shading:
    if not isinstance(scale, palette.PriceScale):
        scale = palette.plan_scale(plan, prices)
    colors, codes = np.array(scale.paint(prices)), prices.index.get_indexer(plan.territory)
    what = "relativity" if prices.equals(plan.table["relativity"]) else f"{prices.name} factor"
    if len(prices) <= _MOST_IN_LEGEND:
        digits, shares = len(str(prices.index.max())), np.bincount(codes, share)
        labels = [
            f"{number:{_BLANK}>{digits}}   {price:.3f}  {part:{_BLANK}>5.1%}"
            + _short_name(plan, number)
            for (number, price), part in zip(prices.items(), shares, strict=True)
        ]
        entries = list(zip(labels, colors, strict=True))[::-1]
        return Shading(colors[codes], f"Territory, {what},\nshare of exposure", what, entries)
    # Too many to list, so the legend gives stretches of the ramp, each in its middle colour.
    stretch = np.searchsorted(scale.stops[1:-1], prices, "right")
    shares = np.bincount(stretch[codes], share, len(scale.stops) - 1)
    digits = max(2, int(np.ceil(-np.log10(np.diff(scale.stops).min()))))
    entries = [
        (
            _with_share(f"{low:.{digits}f} to {high:.{digits}f}", shares[n]),
            scale.paint([np.sqrt(low * high)])[0],
        )
        for n, (low, high) in enumerate(pairwise(scale.stops))
        if stretch.min() <= n <= stretch.max()
    ]
    return Shading(colors[codes], what[0].upper() + what[1:] + _SHARES, what, entries[::-1])


def _with_share(label: str, share: float) -> str:
    return f"{label}  ({share:.1%})"


def _short_name(plan: Plan, number: int) -> str:
    name = plan.names.get(number, "")
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 1]}…"
    return f"  {name}".rstrip()
