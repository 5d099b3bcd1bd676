"""The scale that each column is coloured on, and a static map's colours and legend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from textwrap import wrap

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

#: Beyond this many territories, a printed legend gives ranges of price.
MOST_IN_LEGEND = 25
#: With more territories than this, as with a factor for each ZIP, no map, legend, chart or printed
#: table takes them one by one.
MOST_TERRITORIES = 300
# A territory's name or place takes at most two lines of so many letters.
_LETTERS_ACROSS = 32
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
    #: Whether the entries are territories.
    lists: bool = False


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


def shade(
    result: Study | Index | Plan,
    column: str,
    scale: palette.Scale | None = None,
    *,
    brief: bool = False,
) -> Shading:
    """On the `scale` given, if it is of the kind that the column needs, or else on its own.

    A `brief` legend is for a small map. It lists only a few territories, and without words.
    """
    units, exposure = result.units, study_of(result).exposure
    if isinstance(result, Study):
        units = units.assign(exposure=exposure)
    share = (exposure / exposure.sum()).to_numpy()
    prices = {}
    if isinstance(result, Plan):
        prices = {"territory": result.table["relativity"], **factor_columns(result)}
        if column in prices:
            return _by_territory(result, prices[column], share, scale, brief)
        if column == "distinct" and column not in units:
            return _told_apart(result, share)
        if column == "moves" and len(result.moves) and column not in units:
            subject = "whether and why they move"
            return _by_kind("Moves", subject, MOVE_KINDS, move_kinds(result), share)
        if column == "mispricing" and column not in units:
            spots = plan_spots(result)["hot_spot"].replace("no data", "none")
            kinds, key = pd.Index(list(MISPRICING)).get_indexer(spots), list(MISPRICING.values())
            return _by_kind("Hot spots", "the plan's hot and cold spots", key, kinds, share)
    own = [*prices, "distinct", "mispricing"] if prices else []
    require_choice("column", column, [*own, *units.columns.drop(units.geometry.name)])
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


def _told_apart(plan: Plan, share: Floats) -> Shading:
    colors = np.array(list(palette.distinct_colors(plan).values()))
    subject = "contrast with their neighbours, and not by price"
    if len(colors) <= MOST_IN_LEGEND:
        listed = _listed(plan, plan.table["relativity"], colors, share, "relativity", worded=True)
        return replace(listed, subject=subject)
    codes = plan.table.index.get_indexer(plan.territory)
    return Shading(colors[codes], "Colours only tell\nterritories apart", subject, [])


def _listed(
    plan: Plan, prices: pd.Series, colors: NDArray, share: Floats, what: str, *, worded: bool
) -> Shading:
    """With a line for each territory, and under it its name or else its place."""
    codes, digits = prices.index.get_indexer(plan.territory), len(str(prices.index.max()))
    labels = []
    for (number, price), part in zip(prices.items(), np.bincount(codes, share), strict=True):
        words = plan.names.get(number) or plan.table["place"][number].removesuffix(" area")
        lines = wrap(words, _LETTERS_ACROSS, max_lines=2, placeholder="…") if worded else []
        figures = f"{number:{_BLANK}>{digits}}   {price:.3f}  {part:{_BLANK}>5.1%}"
        labels.append("\n".join([figures, *lines]))
    entries = list(zip(labels, colors, strict=True))[::-1]
    return Shading(colors[codes], f"Territory, {what},\nshare of exposure", what, entries, True)


def _by_territory(
    plan: Plan, prices: pd.Series, share: Floats, scale: palette.Scale | None, brief: bool
) -> Shading:
    if not isinstance(scale, palette.PriceScale):
        scale = palette.plan_scale(plan, prices)
    colors, codes = np.array(scale.paint(prices)), prices.index.get_indexer(plan.territory)
    what = "relativity" if prices.equals(plan.table["relativity"]) else f"{prices.name} factor"
    if len(prices) <= (len(scale.stops) - 1 if brief else MOST_IN_LEGEND):
        return _listed(plan, prices, colors, share, what, worded=not brief)
    # Too many to list, so the legend gives stretches of the ramp, each in its middle colour.
    stretch = np.searchsorted(scale.stops[1:-1], prices, "right")
    shares = np.bincount(stretch[codes], share, len(scale.stops) - 1)
    least, most = prices.min(), prices.max()
    digits = max(2, int(np.ceil(-np.log10(np.diff(scale.stops).min()))))
    entries = [
        (
            _with_share(f"{max(low, least):.{digits}f} to {min(high, most):.{digits}f}", shares[n]),
            scale.paint([np.sqrt(low * high)])[0],
        )
        for n, (low, high) in enumerate(pairwise(scale.stops))
        if stretch.min() <= n <= stretch.max()
    ]
    return Shading(colors[codes], what[0].upper() + what[1:] + _SHARES, what, entries[::-1])


def _with_share(label: str, share: float) -> str:
    return f"{label}  ({share:.1%})"
