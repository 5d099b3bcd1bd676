"""Colours and class breaks, shared by the maps and the charts.

The ramps are from Cynthia Brewer's ColorBrewer and the first colours of categories from Paul Tol's
light scheme. Both were designed to stay readable with the common kinds of colour blindness.
"""

import colorsys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from geoterr.territories.plan import Plan

INK = "#1f2933"
MUTED = "#616e7c"
RULE = "#d9dee4"
ACCENT = "#2166ac"
LOW = "#4393c3"
HIGH = "#d6604d"
NO_DATA = "#d5d8dc"
# The sea is nearly white and the land grey, so that neither looks like a class of any ramp.
SEA, LAND, BORDER = "#f4f8fb", "#e2e1dd", "#9a9ca0"
#: Land within a study that is in none of its units.
GAP = "#b9b6ae"
# For users' own layers: hues that no ramp has.
OVERLAYS = ("#117733", "#aa3377", "#5b3a1a", "#00807f", "#111111")
#: Unlike any overlay, and any fill of the units.
BARRIER = "#d400c8"

BLUE_RED = (
    "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f5f3ec", "#fddbc7", "#f4a582", "#d6604d",
    "#b2182b",
)  # fmt: skip
GREEN_BLUE = ("#ffffd9", "#d6efb3", "#97d6b9", "#41b6c4", "#1d91c0", "#225ea8", "#253494")
PRICES = (
    "#3a55a4", "#4f83bd", "#74add1", "#b4dde9", "#fffbd0", "#fed287", "#f98e52", "#de4230",
    "#a50026",
)  # fmt: skip
_UNORDERED = (
    "#77aadd", "#ee8866", "#eedd88", "#44bb99", "#ffaabb", "#99ddff", "#bbcc33", "#cc6677",
    "#b39ddb", "#f2b134", "#a8e0b0", "#c49a6c", "#e07bc4", "#5aa850", "#ffd3a8", "#2fb4d0",
    "#e3cdf2", "#999933", "#d9534f", "#7a6fcf", "#f7f04a", "#aa4499", "#1f8a80", "#a8683a",
    "#3f72b5",
)  # fmt: skip

# Prices closer to the average than this ratio never get the strongest colours.
_LEAST_REACH = 1.05
# An average this close to 1 prints as 1.00.
_NEARLY_ONE = 0.005
# More than the error with which a cap is met.
_HAIR = 1e-8
# Distances in RGB from which two colours are different, and then ever more distinct.
_CONTRASTS = (1e-9, 0.15, 0.22, 0.3)
# Lower edges of the four classes above 1, from tight to wide. Those below 1 mirror them.
_INDEX_STEPS = (
    (1.005, 1.01, 1.02, 1.04),
    (1.01, 1.03, 1.06, 1.10),
    (1.02, 1.05, 1.10, 1.20),
    (1.03, 1.10, 1.20, 1.35),
    (1.05, 1.15, 1.30, 1.50),
    (1.05, 1.20, 1.50, 2.00),
    (1.10, 1.50, 2.00, 3.00),
)
_CHANGE_STEPS = (
    (0.005, 0.01, 0.025, 0.05),
    (0.005, 0.025, 0.05, 0.10),
    (0.01, 0.05, 0.10, 0.20),
    (0.02, 0.10, 0.25, 0.50),
)


@dataclass(frozen=True)
class ColorScale:
    """Ascending classes: class i holds ``breaks[i - 1] <= value < breaks[i]``."""

    breaks: tuple[float, ...]
    colors: tuple[str, ...]
    labels: tuple[str, ...]

    def classes(self, values: ArrayLike) -> NDArray[np.int64]:
        """Each value's class, or -1 where it is missing."""
        numbers = np.asarray(values, dtype=float)
        return np.where(np.isfinite(numbers), np.searchsorted(self.breaks, numbers, "right"), -1)

    def paint(self, values: ArrayLike) -> list[str]:
        """Each value's colour, or `NO_DATA` where it is missing."""
        colors = (*self.colors, NO_DATA)
        return [colors[position] for position in self.classes(values)]

    def legend(self, values: ArrayLike) -> tuple[NDArray[np.int64], list[tuple[str, str]]]:
        """Each value's line, or -1; and the lines' labels and colours, from high to low."""
        classes, lines = self.classes(values), list(zip(self.labels, self.colors, strict=True))
        return np.where(classes < 0, -1, len(lines) - 1 - classes), lines[::-1]


@dataclass(frozen=True)
class PriceScale:
    """Colours that blend, by ratio, between those of `PRICES` at the ascending `stops`."""

    stops: tuple[float, ...]

    def paint(self, values: ArrayLike) -> list[str]:
        """Each price's colour. One beyond the stops takes that of the nearer end."""
        logs = np.log(np.maximum(np.asarray(values, dtype=float), self.stops[0]))
        return _blend(PRICES, np.log(self.stops), logs)


Scale = ColorScale | PriceScale


def price_scale(values: ArrayLike, center: float = 1.0) -> PriceScale:
    """Blue through yellow at `center` to red, so that equal ratios either way are equally strong.

    The ends reach the furthest price. Half of the ramp goes to the nearer half of the prices, if
    that is more than their share, so one extreme territory does not wash out the others.
    """
    prices = _finite(values)
    sizes = np.abs(np.log(prices[prices > 0] / center))
    reach = max(sizes.max(initial=0), np.log(_LEAST_REACH))
    half = np.clip(np.median(sizes) if len(sizes) else reach, reach / 8, reach / 2)
    steps = np.array([half / 2, half, np.sqrt(half * reach), reach])
    return PriceScale(tuple(center * np.exp([*-steps[::-1], 0, *steps])))


def index_scale(values: ArrayLike, center: float = 1.0) -> ColorScale:
    """Blue below `center` and red above it, in classes that are symmetric as ratios."""
    numbers = _finite(values) / center
    reach = np.exp(_nearly_largest(np.abs(np.log(numbers[numbers > 0]))))
    steps = min(_INDEX_STEPS, key=lambda steps: abs(np.log(steps[-1] / reach)))
    digits = 3 if steps[0] < 1.01 else 2
    # A scale around 0.05 needs one more decimal than one around 1.
    digits += max(0, int(np.ceil(np.log10(0.5 / center))))
    ratios = [*(1 / step for step in reversed(steps)), *steps]
    breaks = [round(center * ratio, digits) for ratio in ratios]
    return _make_scale(breaks, BLUE_RED, lambda value: f"{value:.{digits}f}")


def change_scale(values: ArrayLike) -> ColorScale:
    """Blue for falls and red for rises, where 0.05 is a rise of 5%."""
    reach = _nearly_largest(np.abs(_finite(values)))
    steps = min(_CHANGE_STEPS, key=lambda steps: abs(steps[-1] - reach))
    # A change held to a cap of 10% belongs with the smaller ones, as in the report's table.
    breaks = [*(-step - _HAIR for step in reversed(steps)), *(step + _HAIR for step in steps)]
    return _make_scale(
        breaks, BLUE_RED, lambda value: f"{round(100 * value, 4):+g}%".replace("-", "−")
    )


def share_scale() -> ColorScale:
    """Light to dark for a share between 0 and 1, such as credibility."""
    return _make_scale([0.1, 0.25, 0.4, 0.6, 0.75, 0.9], GREEN_BLUE, lambda value: f"{value:.0%}")


def amount_scale(values: ArrayLike, *, percent: bool = False) -> ColorScale:
    """Light to dark, with round breaks that put about as many units in each class."""
    numbers = _finite(values)
    shown = (lambda value: f"{_plain_number(100 * value)}%") if percent else _plain_number
    if len(np.unique(numbers)) < 2:
        return ColorScale((), (GREEN_BLUE[3],), (shown(numbers[0]) if len(numbers) else "",))
    cuts = np.quantile(numbers, np.linspace(0, 1, len(GREEN_BLUE) + 1)[1:-1], method="higher")
    cuts = np.unique(np.maximum(cuts, numbers[numbers > numbers.min()].min()))
    # The fewest significant digits that keep the breaks apart and within the values.
    for digits in range(2, 18):
        breaks = sorted({float(f"{cut:.{digits}g}") for cut in cuts})
        if len(breaks) == len(cuts) and numbers.min() < breaks[0] <= breaks[-1] <= numbers.max():
            break
    return _make_scale(breaks, ramp(GREEN_BLUE, len(breaks) + 1), shown)


def ramp(colors: Sequence[str], steps: int) -> list[str]:
    """`steps` evenly spaced colours from the first of `colors` to the last."""
    return _blend(colors, np.linspace(0, 1, len(colors)), np.linspace(0, 1, steps))


def average_relativity(plan: Plan) -> float:
    """The middle of a plan's colours: 1, unless a revision took on another plan's scale."""
    average = float(np.average(plan.table["relativity"], weights=plan.table["exposure"]))
    return 1.0 if abs(average - 1) < _NEARLY_ONE else average


def plan_scale(plan: Plan, prices: ArrayLike) -> PriceScale:
    """The colours of a plan's relativities or factors."""
    return price_scale(prices, average_relativity(plan))


def territory_colors(plan: Plan) -> dict[int, str]:
    """Each territory's colour, which depends on its relativity alone."""
    relativity = plan.table["relativity"]
    colors = plan_scale(plan, relativity).paint(relativity)
    return dict(zip(map(int, relativity.index), colors, strict=True))


def distinct_colors(plan: Plan) -> dict[int, str]:
    """Each territory's colour on a map that tells them apart, and says nothing of price."""
    contiguity = plan.index.study.contiguity
    return contrasting_colors(plan.territory, contiguity.touching + contiguity.adjoining)


def contrasting_colors(territory: pd.Series, links: sparse.csr_array) -> dict[int, str]:
    """Colour categories so that each differs most from those it adjoins, the most hemmed in first.

    Up to 25 have a colour each. Among more, colours are used again, but never by neighbours.
    """
    codes, names = pd.factorize(territory, sort=True)
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    adjoining = sparse.csr_array(members @ links @ members.T)
    pool, spares = list(_UNORDERED), _spare_colors()
    contrast, uses, chosen = _contrasts(pool), np.zeros(len(pool)), np.full(len(names), -1)
    for position in np.argsort(-np.diff(adjoining.indptr), kind="stable"):
        beside = adjoining.indices[adjoining.indptr[position] : adjoining.indptr[position + 1]]
        taken = chosen[beside][chosen[beside] >= 0]
        if not contrast[taken].all(axis=0).any():
            pool.append(next(color for color in spares if color not in pool))
            contrast, uses = _contrasts(pool), np.append(uses, 0)
        likeness = -contrast[taken].min(axis=0, initial=len(_CONTRASTS))
        # The last key decides first.
        keys = (likeness, uses) if len(names) <= len(_UNORDERED) else (uses, likeness)
        chosen[position] = np.lexsort(keys)[0]
        uses[chosen[position]] += 1
    return {int(name): pool[color] for name, color in zip(names, chosen, strict=True)}


def _blend(colors: Sequence[str], known: NDArray, wanted: NDArray) -> list[str]:
    stops = np.array([_channels(color) for color in colors])
    mixed = np.column_stack([np.interp(wanted, known, channel) for channel in stops.T])
    return [_hex(channels) for channels in mixed]


def _contrasts(colors: list[str]) -> NDArray[np.intp]:
    """For each pair of colours, how many of `_CONTRASTS` it reaches."""
    channels = np.array([_channels(color) for color in colors])
    return np.digitize(np.linalg.norm(channels[:, None] - channels, axis=2), _CONTRASTS)


def _spare_colors() -> Iterator[str]:
    """Endless colours. Irrational steps of hue and lightness spread them evenly."""
    for step in count():
        hue, lightness = step * 0.618034 % 1, 0.4 + 0.45 * (step * 0.414214 % 1)
        yield _hex(colorsys.hls_to_rgb(hue, lightness, 0.55))


def _make_scale(
    breaks: Sequence[float], colors: Sequence[str], shown: Callable[[float], str]
) -> ColorScale:
    edges = [shown(value) for value in breaks]
    between = [f"{low} to {high}" for low, high in pairwise(edges)]
    labels = (f"under {edges[0]}", *between, f"{edges[-1]} or more")
    return ColorScale(tuple(breaks), tuple(colors), labels)


def _plain_number(value: float) -> str:
    digits = np.format_float_positional(float(f"{value:.10g}"), trim="-")
    return f"{value:,.{len(digits.partition('.')[2])}f}"


def _finite(values: ArrayLike) -> NDArray[np.float64]:
    numbers = np.asarray(values, dtype=float)
    return numbers[np.isfinite(numbers)]


def _nearly_largest(sizes: NDArray[np.float64]) -> float:
    """The ninth decile, so that a few outliers do not wash out the other colours."""
    return float(np.quantile(sizes, 0.9)) if len(sizes) else 0.0


def _channels(color: str) -> list[float]:
    return [channel / 255 for channel in bytes.fromhex(color[1:])]


def _hex(channels: Sequence[float]) -> str:
    return "#" + bytes(round(255 * channel) for channel in channels).hex()
