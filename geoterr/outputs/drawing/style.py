"""The look that the charts share, set on each axes so that no global setting changes."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from geoterr.outputs.drawing.palette import INK, MUTED, RULE

# Names come from users' files, where "$" and "_" are not mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
SMALL = 8.5
# A dot's size and opacity, for fewer than so many dots.
_DOT_LOOKS = {150: (22, 0.75), 3000: (10, 0.55), float("inf"): (3, 0.35)}
# More dots than this take less room as a picture than as shapes.
_MOST_VECTOR_DOTS = 600


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def label_chart(ax: Axes, title: str, x: str, y: str, *, grid: bool = True) -> Axes:
    """Title and label a chart, with a quiet frame and grid."""
    ax.set_title(title, loc="left", fontsize=10.5, fontweight="bold", color=INK, **AS_TYPED)
    ax.set_xlabel(x, fontsize=9, color=MUTED, **AS_TYPED)
    ax.set_ylabel(y, fontsize=9, color=MUTED, **AS_TYPED)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=MUTED, labelsize=SMALL, left=False)
    if grid:
        ax.grid(axis="y", color=RULE, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(
    ax: Axes, entries: Sequence[tuple[str, Artist]], title: str = "", **options: Any
) -> Legend:
    # Matplotlib hides a label that starts with an underscore, so the words go in afterwards.
    handles = [handle for _, handle in entries]
    key = ax.legend(handles, ["-"] * len(entries), frameon=False, alignment="left", **options)
    size = options.get("fontsize", SMALL)
    for text, (label, _) in zip(key.get_texts(), entries, strict=True):
        text.set(text=label, color=INK, fontsize=size, **AS_TYPED)
    key.set_title(title)
    key.get_title().set(color=MUTED, fontsize=size, **AS_TYPED)
    return key


def dots(count: int) -> Mapping[str, Any]:
    """Scatter settings that stay legible, and small on disk, for any number of units."""
    size, alpha = next(look for most, look in _DOT_LOOKS.items() if count < most)
    return {"s": size, "alpha": alpha, "linewidths": 0, "rasterized": count > _MOST_VECTOR_DOTS}
