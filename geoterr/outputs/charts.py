"""Charts for print, in matplotlib.

Each function draws on `ax`, or on a new figure if none is given, and returns the axes.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from geoterr.core.schema import CHANGE_EDGES
from geoterr.errors import InputError, counted, require_choice
from geoterr.evaluation.methods import Comparison
from geoterr.indices.diagnosis import Diagnosis
from geoterr.indices.index import Index
from geoterr.outputs.common.result_tables import change_table, index_of
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.overlays import OverlaySources, read_overlays
from geoterr.outputs.drawing.static_map import Sheet
from geoterr.outputs.drawing.style import SMALL, axes, dots, label_chart, legend
from geoterr.territories.plan import Plan, require_plan

__all__ = ["credibility", "homogeneity", "lift", "moran_scatter", "rate_changes", "static_map"]

_SERIES = (palette.ACCENT, "#ee7733", "#009988", "#aa3377", "#999933", "#33bbee", palette.MUTED)
_MAP_INCHES = 6.3
_GRAY = "#9aa5b1"
_MARKERS = "osD^vPX"


def static_map(
    result: Index | Plan,
    column: str | None = None,
    *,
    ax: Axes | None = None,
    overlays: OverlaySources = None,
    backdrop: bool = True,
    close_ups: bool = True,
) -> Axes:
    """Map a plan's territories, or shade the units by any numeric column.

    Territories are coloured by relativity, outlined and numbered.

    Parameters
    ----------
    result : Index or Plan
    column : str, optional
        A column of ``result.units``. By default ``"territory"``, or ``"index"`` for an index. A
        plan also has ``"distinct"``, which colours territories to tell them apart, and
        ``"mispricing"``, for its hot and cold spots.
    ax : matplotlib.axes.Axes, optional
    overlays, backdrop
        Your own layers, and whether to draw land, borders and places, as in `explore`.
    close_ups : bool
        Whether to enlarge crowded places under the map.

    Returns
    -------
    matplotlib.axes.Axes
        In longitude and latitude. A study as wide as a continent is projected instead, with its
        far-off parts in insets.

    Notes
    -----
    The study's largest places are named first. Numbers that do not fit go at the end of a line, and
    each crowded region gets a close-up, up to six, or four under a tall map. The legend lists up to
    25 territories with their places, and otherwise ranges of price. Over 300 are not numbered or
    outlined. The scale bar is in miles in the United States and kilometres elsewhere. The legend
    lies within the axes' limits, so ``savefig`` keeps it whole. A basemap is never drawn.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> print(gt.charts.static_map(index, "credibility").get_legend().get_title().get_text())
    Credibility
    (share of exposure)
    """
    if column is None:
        column = "index" if result is index_of(result) else "territory"
    sheet = Sheet(result, column, read_overlays(overlays), backdrop=backdrop, close_ups=close_ups)
    if ax is not None:
        return sheet.draw(ax)
    from matplotlib import pyplot

    # The margin at the top is for a title.
    ax = pyplot.figure(layout="none").add_axes((0.01, 0.01, 0.98, 0.92))
    return sheet.draw(ax, _MAP_INCHES)


def credibility(result: Index | Plan, *, ax: Axes | None = None) -> Axes:
    """Each unit's credibility against its exposure, on a logarithmic scale."""
    units = index_of(result).units
    shown = units[units["exposure"] > 0]
    ax = axes(ax)
    ax.scatter(shown["exposure"], shown["credibility"], color=palette.ACCENT, **dots(len(shown)))
    ax.set(xscale="log", ylim=(-0.03, 1.03))
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    # Within one power of ten there may be no major tick to label.
    narrow = shown["exposure"].max() < 10 * shown["exposure"].min()
    ax.xaxis.set_major_formatter(plain)
    ax.xaxis.set_minor_formatter(plain if narrow else NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    hidden = len(units) - len(shown)
    aside = f" ({counted(hidden, 'unit')} with none not shown)" if hidden else ""
    return label_chart(
        ax, "Credibility against exposure", f"Exposure{aside}", "Weight on own experience"
    )


def moran_scatter(result: Diagnosis | Index | Plan, *, ax: Axes | None = None) -> Axes:
    """Each unit's standardised claim rate against its neighbours' mean (Anselin 1996).

    The line is the least-squares fit, which rises where neighbours are alike. Given
    ``gt.diagnose(plan)``, it shows actual over expected.
    """
    diagnosis = result if isinstance(result, Diagnosis) else index_of(result).diagnosis
    units = diagnosis.units.dropna(subset=["value", "lag"])
    ax = axes(ax)
    kinds = {
        "none": ("Other units", _GRAY),
        "hot": ("Hot spots", palette.BLUE_RED[-1]),
        "cold": ("Cold spots", palette.BLUE_RED[0]),
    }
    entries = []
    for kind, (label, color) in kinds.items():
        if len(here := units[units["hot_spot"] == kind]):
            marks = ax.scatter(here["value"], here["lag"], color=color, **dots(len(units)))
            entries.append((f"{label} ({len(here):,})", marks))
    ax.axhline(0, color=palette.MUTED, linewidth=0.6)
    ax.axvline(0, color=palette.MUTED, linewidth=0.6)
    if units["value"].nunique() > 1:
        slope, intercept = np.polyfit(units["value"], units["lag"], 1)
        ends = units["value"].agg(["min", "max"]).to_numpy()
        ax.plot(ends, intercept + slope * ends, color=palette.INK, linewidth=1.2)
    if entries:
        legend(ax, entries[::-1], loc="lower right", markerscale=1.5, handletextpad=0.2)
    what = "Actual over expected" if "expected" in units else "Claim rate"
    return label_chart(ax, "Moran scatter", f"{what}, standardised", "Mean of the neighbours")


def lift(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Held-out claim frequency in groups ordered by each method's prediction.

    The steeper a method's line, the better it tells low risks from high ones.
    """
    groups = getattr(comparison, "lift", None)
    if not isinstance(groups, pd.DataFrame):
        raise InputError(f"lift draws the result of gt.compare, not {type(comparison).__name__}.")
    counted = comparison.table["deviance"].notna().any()
    ax = axes(ax)
    ax.axhline(1, color=palette.MUTED, linewidth=0.8, linestyle="--")
    # A flat rate puts everything in one group, and is that dashed line.
    groups = groups[groups.duplicated("method", keep=False)]
    _draw_lines(ax, groups, "method", "group", "observed", "upper left")
    return label_chart(
        ax,
        "Lift on held-out claims",
        "Tenth of exposure, from the lowest prediction to the highest",
        f"Observed relative {'frequency' if counted else 'loss cost'}",
    )


def homogeneity(
    curve: pd.DataFrame, measure: str = "within_share", *, ax: Axes | None = None
) -> Axes:
    """One column of `homogeneity_curve` against the number of territories, a line a grouping."""
    if not isinstance(curve, pd.DataFrame) or not {"grouping", "territories"} <= set(curve):
        raise InputError("homogeneity draws the table that gt.homogeneity_curve(index) returns.")
    require_choice("measure", measure, curve.columns.drop(["grouping", "territories"]))
    ax = axes(ax)
    _draw_lines(ax, curve, "grouping", "territories", measure, "best")
    ax.set_ylim(bottom=0)
    shares = {"within_share": "Variance left within territories", "lost": "Share of the index lost"}
    if measure in shares:
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    label = shares.get(measure, measure.replace("_", " ").capitalize())
    return label_chart(ax, "Homogeneity against the number of territories", "Territories", label)


def rate_changes(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The share of exposure at each size of rate change, for a plan made by `revise`."""
    revision = require_plan(plan, "rate_changes").revision
    if revision is None:
        raise InputError("This plan has no rate changes. Use gt.revise(plan, current) first.")
    share, sizes = change_table(revision)["share"], len(CHANGE_EDGES)
    # Falls, no change, rises, and any new units.
    colors = [*[palette.LOW] * sizes, _GRAY, *[palette.HIGH] * sizes, _GRAY]
    ax = axes(ax)
    bars = ax.bar(range(len(share)), share, color=colors)
    figures = [f"{value:.1%}" if value else "" for value in share]
    ax.bar_label(bars, figures, fontsize=SMALL, color=palette.INK, padding=2)
    ax.set_xticks(range(len(share)), [name.replace(" ", "\n", 1) for name in share.index])
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.margins(x=0.02, y=0.12)
    return label_chart(ax, "Exposure by size of rate change", "", "Share of exposure", grid=False)


def _draw_lines(ax: Axes, table: pd.DataFrame, by: str, x: str, y: str, corner: str) -> None:
    entries = []
    for number, (name, rows) in enumerate(table.groupby(by, sort=False)):
        rows, look = rows.sort_values(x), number % len(_SERIES)
        (line,) = ax.plot(
            rows[x], rows[y], color=_SERIES[look], marker=_MARKERS[look], markersize=3.5, lw=1.4
        )
        entries.append((str(name), line))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=12, steps=[1, 2, 5, 10]))
    if entries:
        legend(ax, entries, loc=corner, fontsize=SMALL)
