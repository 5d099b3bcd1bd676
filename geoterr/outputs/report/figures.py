"""The report's charts, drawn without pyplot and embedded as pictures."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoterr.evaluation.hot_spots import clusters
from geoterr.evaluation.methods import Comparison
from geoterr.outputs import charts
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.classes import draw_relativities
from geoterr.outputs.drawing.picture import map_picture
from geoterr.outputs.drawing.shading import MOST_IN_LEGEND, MOST_TERRITORIES
from geoterr.outputs.drawing.style import SMALL, label_chart, legend
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections.classes import fitted_classes
from geoterr.outputs.report.sections.exhibits import Chart, Section
from geoterr.territories.counts import Chosen
from geoterr.territories.plan import Plan

# The printed page's width in inches.
_WIDTH = 7.2
# On paper, a few units among more than these are specks. The table names the hot spots instead.
_MOST_SEEN_UNITS = 10_000
# Panels of one picture. More would not fit a printed page beside any text.
_MOST_PANELS = 3
# Charts of class relativities across a picture, and in all. The table has every one.
_CLASSES_ACROSS, _MOST_CLASS_CHARTS = 3, 24
_STYLE = {
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "geoterr",
}

#: More places than this leave no room to label each.
MOST_LABELS = 25
# An interval may run off the chart, where it would flatten the figures themselves.
_HEADROOM = 1.5
_MARKS = {
    "value": {"marker": "o", "color": palette.ACCENT, "zorder": 3},
    "factor": {"marker": "D", "color": palette.HIGH, "zorder": 4},
    "current": {"marker": "s", "color": palette.MUTED, "markerfacecolor": "white", "zorder": 2},
}
_SHIFTS = {"value": 0, "factor": 0.22, "current": -0.22}


@dataclass(frozen=True)
class Picture:
    """`width` is a share of the page's, so that lettering has one size in every picture."""

    source: str
    caption: str
    width: float


def pictures(plan: Plan, parts: list[Section], options: Options) -> dict[str, list[Picture]]:
    """The pictures of each section, by its key."""
    # The report looks the same whatever style the notebook uses, and leaves that style as it was.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the letters, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        found: dict[str, list[Picture]] = defaultdict(list, _maps(plan, options))
        for key, draw, caption in _charts(plan, options.comparison, parts):
            figure = Figure((_WIDTH, 2.9), layout="constrained")
            draw(figure.add_subplot())
            found[key].append(_picture(figure, caption))
        if (classes := fitted_classes(plan)) is not None:
            found["classes"] += _class_charts(classes)
        for part in parts:
            if 1 < len(plan.table) <= MOST_TERRITORIES:
                found[part.key] += [each for chart in part.charts for each in _intervals(chart)]
    return found


def _class_charts(classes: pd.DataFrame) -> Iterator[Picture]:
    every = [rows for _, rows in classes.groupby(["coverage", "part", "variable"], sort=False)]
    shown, at_once = every[:_MOST_CLASS_CHARTS], 2 * _CLASSES_ACROSS
    caption = (
        "Class relativities, fitted together with the geography. Grey bars show exposure, and any "
        "range is a 90% interval."
    )
    if len(shown) < len(every):
        caption += f" The first {len(shown)} of {len(every)} are drawn; the table has them all."
    for start in range(0, len(shown), at_once):
        panels = shown[start : start + at_once]
        down = ceil(len(panels) / _CLASSES_ACROSS)
        across = ceil(len(panels) / down)
        figure = Figure((_WIDTH, 2.3 * down), layout="constrained")
        for number, rows in enumerate(panels, 1):
            draw_relativities(ax := figure.add_subplot(down, across, number), rows)
            # It would not fit under so narrow a panel, so the caption says it.
            ax.set_xlabel("")
        yield _picture(figure, caption)


def _intervals(chart: Chart) -> Iterator[Picture]:
    panels = list(chart.panels.items())
    for start in range(0, len(panels), _MOST_PANELS):
        shown = dict(panels[start : start + _MOST_PANELS])
        figure = Figure((_WIDTH, 0.6 + 1.55 * len(shown)), layout="constrained")
        draw_panels(figure, replace(chart, panels=shown))
        yield _picture(figure, chart.caption)


def _charts(
    plan: Plan, comparison: Comparison | None, parts: list[Section]
) -> Iterator[tuple[str, Callable[[Axes], Axes], str]]:
    """Each chart's section, the function that draws it, and its caption."""
    caption = "Each dot is a unit. The more it insures, the more its own claims count."
    yield "method", lambda ax: charts.credibility(plan, ax=ax), caption
    if len(plan.table) > 1:
        caption = "A relativity of 1.10 means a rate 10% above the base rate."
        if (average := palette.average_relativity(plan)) != 1:
            caption = f"The bars start from the average relativity, {average:.3f}."
        draw = _relativities
        if len(plan.table) > MOST_TERRITORIES:
            draw, caption = _spread, "There are too many territories to draw one by one."
        yield "territories", lambda ax: draw(plan, ax), caption
    if isinstance(step := plan.steps[0], Chosen) and len(step.curve) > 1:
        caption = "The dashed line is a quarter of the index's own expected squared error."
        yield "territories", lambda ax: _curve(step, ax), caption
    if any(part.key == "diagnostics" and part.exhibits for part in parts):
        caption = "Each dot is a unit. A rising line means that neighbours have similar rates."
        yield "diagnostics", lambda ax: charts.moran_scatter(plan, ax=ax), caption
    if plan.revision is not None:
        caption = "How the change from the plan in force falls on the insured."
        yield "change", lambda ax: charts.rate_changes(plan, ax=ax), caption
    if comparison is not None:
        caption = "The steeper a method's line, the better it tells low risks from high ones."
        yield "comparison", lambda ax: charts.lift(comparison, ax=ax), caption


def _relativities(plan: Plan, ax: Axes) -> Axes:
    relativity, average = plan.table["relativity"], palette.average_relativity(plan)
    places = range(len(relativity))
    colors = [palette.HIGH if value > average else palette.LOW for value in relativity]
    few = len(relativity) <= MOST_LABELS
    bars = ax.bar(places, relativity - average, 0.7 if few else 1, bottom=average, color=colors)
    if few:
        figures = [f"{value:.2f}" for value in relativity]
        ax.bar_label(bars, figures, fontsize=SMALL, color=palette.INK, padding=2)
    label_places(ax, relativity.index)
    ax.axhline(average, color=palette.INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.01, y=0.22)
    return label_chart(ax, "Relativity by territory", "Territory", "", grid=not few)


def _spread(plan: Plan, ax: Axes) -> Axes:
    relativity, exposure = plan.table["relativity"], plan.table["exposure"]
    ax.hist(relativity, 40, weights=exposure / exposure.sum(), color=palette.LOW, rwidth=0.9)
    ax.axvline(palette.average_relativity(plan), color=palette.INK, linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    return label_chart(ax, "Exposure by relativity", "Relativity", "Share of exposure")


def _curve(step: Chosen, ax: Axes) -> Axes:
    # One territory loses everything, and would flatten the part that decides.
    curve = step.curve.drop(1, errors="ignore") if step.k > 2 else step.curve
    ax.plot(curve.index, curve, color=palette.LOW, marker="o", markersize=3)
    ax.axhline(step.allowed, color=palette.INK, linewidth=0.8, linestyle="--")
    chosen = step.k, curve[step.k]
    ax.plot(*chosen, color=palette.HIGH, marker="D")
    ax.annotate(
        f"{step.k} chosen", chosen, (0, 8), textcoords="offset points", ha="center", size=SMALL
    )
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    return label_chart(ax, "Index lost against the number of territories", "Territories", "")


def is_told_apart(plan: Plan) -> bool:
    """Whether the large map has distinct colours. Prices are on the first page's."""
    return len(plan.table) <= MOST_IN_LEGEND


def _maps(plan: Plan, options: Options) -> dict[str, list[Picture]]:
    def drawn(column: str, close_ups: bool, brief: bool = False) -> list[Picture]:
        given = {"overlays": options.overlays, "backdrop": options.backdrop}
        picture = map_picture(plan, column, close_ups=close_ups, brief=brief, **given)
        return [Picture(picture.source, picture.description, picture.inches / _WIDTH)]

    maps = {
        "summary": drawn("territory", False, brief=True),
        "map": drawn("distinct" if is_told_apart(plan) else "territory", True),
    }
    if len(plan.moves):
        maps["moves"] = drawn("moves", True)
    if len(clusters(plan)) and len(plan.territory) <= _MOST_SEEN_UNITS:
        maps["hot-spots"] = drawn("mispricing", True)
    if plan.revision is not None:
        maps["change"] = drawn("rate_change", False)
    return maps


def _picture(figure: Figure, caption: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", dpi=200, transparent=True, metadata={"Date": None, "Creator": None}
    )
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Picture(source, caption, 1)


def draw_panels(figure: Figure, chart: Chart) -> None:
    for number, (title, rows) in enumerate(chart.panels.items(), 1):
        ax = figure.add_subplot(len(chart.panels), 1, number)
        entries = _draw_marks(ax, rows, chart)
        label_chart(ax, title, chart.axis * (number == len(chart.panels)), "")
        if number == 1:
            place: dict[str, Any] = {
                "loc": "lower right",
                "bbox_to_anchor": (1, 1),
                "borderaxespad": 0,
            }
            legend(ax, entries, ncols=len(entries), handletextpad=0, columnspacing=0.8, **place)


def label_places(ax: Axes, places: pd.Index) -> None:
    """Label positions 0 up, or every so many of them."""
    every = 1 if len(places) <= MOST_LABELS else 5 * (len(places) // 60 + 1)
    ticks = slice(every - 1, None, every)
    ax.set_xticks(range(len(places))[ticks], [str(place) for place in places[ticks]])


def _draw_marks(ax: Axes, rows: pd.DataFrame, chart: Chart) -> list[tuple[str, Artist]]:
    x, few = np.arange(len(rows)), len(rows) <= 2 * MOST_LABELS
    ax.axhline(1, color=palette.INK, linewidth=0.8)
    # One broken line is far smaller in the file than a line for each interval.
    ends = rows[["low", "high"]].assign(gap=np.nan).to_numpy().ravel()
    ax.plot(x.repeat(3), ends, color=palette.LOW, linewidth=1.3 if few else 0.6)
    entries: list[tuple[str, Artist]] = []
    for name, label in chart.marks.items():
        look: dict[str, Any] = {"linestyle": "", "markersize": 4 if few else 1.8, **_MARKS[name]}
        entries.append((label, ax.plot(x + _SHIFTS[name], rows[name], **look)[0]))
    values = np.append(rows[list(chart.marks)].to_numpy(), [0.95, 1.05])
    least, most = np.nanmin(values), np.nanmax(values)
    room, (bottom, top) = _HEADROOM * (most - least), ax.get_ylim()
    ax.set(ylim=(max(bottom, least - room), min(top, most + room)), xlim=(-0.7, len(rows) - 0.3))
    ax.locator_params(axis="y", nbins=4)
    label_places(ax, rows.index)
    return entries
