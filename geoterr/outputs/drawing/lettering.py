"""Words and numbers on a static map, each put where nothing is written yet."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.style import AS_TYPED
from geoterr.outputs.drawing.topology import Floats

# A letter's width and a line's height, as shares of the font's size.
_LETTER, _LINE = 0.58, 1.2
# In points: the least distance between two named towns, and the reach of a town's suburbs.
_BETWEEN_TOWNS, _SUBURBS = 26, 8
# The largest places may be as close as this share of the frame's width.
_BETWEEN_LANDMARKS = 0.035
# A name that would hide a territory's number counts as if it hid this share of the units.
_HIDING_A_NUMBER = 0.1
_CENTER = np.zeros((1, 2))
# Where a number may stand if not on its territory, in points from it, the nearest first.
_TURNS = np.radians(45 + 137.5 * np.arange(600))
_BEARINGS = np.c_[np.cos(_TURNS), np.sin(_TURNS)]
_ASIDE = np.sqrt(190 + 24 * np.arange(600))[:, None] * _BEARINGS
# Where it may stand within its territory, nudged by a dot or a name.
_NUDGES = np.sqrt(4 * np.arange(50))[:, None] * _BEARINGS[:50]
# Where a name may stand, in half widths and heights from its dot.
_SIDES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]])
_HALO = [withStroke(linewidth=1.6, foreground="#ffffffd0")]
_PILL = {"boxstyle": "round,pad=0.17,rounding_size=0.5", "fc": "white", "ec": palette.MUTED}


class Lettering:
    """Writes inside one `frame`. `scale` is the points on paper to a unit of each axis."""

    def __init__(self, ax: Axes, frame: Floats, scale: Floats) -> None:
        self._ax, self._scale, self._frame = ax, scale, frame * scale
        self._centers, self._sizes = np.empty((0, 2)), np.empty((0, 2))
        self._leaders: list[Floats] = []
        self._towns: list[Floats] = []
        self._considered, self._passed = np.empty((0, 2)), np.empty((0, 2))

    @property
    def area(self) -> float:
        """The frame's, in square inches."""
        return float(np.ptp(self._frame, axis=0).prod() / 72**2)

    def reserve(self, spot: Floats, size: Any) -> None:
        """Keep words off a box of `size` points around a spot."""
        self._centers = np.vstack([self._centers, spot * self._scale])
        self._sizes = np.vstack([self._sizes, size])

    def number(self, text: str, spot: Floats, size: float, *, slack: float, aside: bool) -> bool:
        """A territory's number: within `slack` points of its spot, or else at the end of a line.

        A negative `slack` means that the territory is too small to hold it.
        """
        box = np.array([_LETTER * len(text) + 0.6, _LINE + 0.3]) * size
        nudges = _NUDGES[np.hypot(*_NUDGES.T) <= slack]
        offset = self._free(spot, box, nudges) if len(nudges) else None
        if offset is None and aside:
            # Most find room close by, where looking is quick.
            found = (self._free(spot, box, offsets) for offsets in np.split(_ASIDE, [20, 100]))
            offset = next((each for each in found if each is not None), None)
            if offset is not None:
                self._leaders.append(np.array([spot, spot + offset]))
        if offset is not None:
            look = {"fontweight": "bold", "bbox": {**_PILL, "lw": 0.3}, "zorder": 8}
            self.reserve(spot + offset, box)
            self._write(text, spot + offset, size, ha="center", color=palette.INK, **look)
        return offset is not None

    def name(
        self,
        text: str,
        spot: Floats,
        size: float,
        *,
        beside: bool,
        room: float = 2,
        cost: Callable[[Floats, Floats], float] | None = None,
        **look: Any,
    ) -> bool:
        """A name on its spot or `beside` it, with `room` points clear all round.

        `cost` ranks the sides, given the name's middle and size in points.
        """
        box = np.array([_LETTER * len(text), _LINE]) * size
        offsets = _SIDES * (box / 2 + room + 2) if beside else _CENTER
        if cost is not None:
            costs = [cost(spot * self._scale + offset, box) for offset in offsets]
            offsets = offsets[np.argsort(costs, kind="stable")]
        offset = self._free(spot, box + 2 * room, offsets)
        if offset is None:
            return False
        # The width is a guess, so the end nearer the spot is the one that is set.
        side = int(np.sign(offset[0]))
        self.reserve(spot + offset, box)
        start = spot + offset - [side * box[0] / 2 / self._scale[0], 0]
        align = ("center", "left", "right")[side]
        self._write(text, start, size, ha=align, path_effects=_HALO, zorder=7, **look)
        return True

    def landmarks(
        self, places: Sequence[tuple[str, Floats]], most: int, units: Floats, numbers: Floats
    ) -> None:
        """Name the largest places before all else, each on the side that hides least.

        `units` and `numbers` are the spots that a name had better leave in sight.
        """

        def cost(middle: Floats, box: Floats) -> float:
            hidden_units, hidden_numbers = (
                (np.abs(spots * self._scale - middle) < box / 2 + margin).all(axis=1).sum()
                for spots, margin in ((units, 0), (numbers, 4))
            )
            return hidden_units / max(len(units), 1) + _HIDING_A_NUMBER * hidden_numbers

        apart = max(_BETWEEN_LANDMARKS * np.ptp(self._frame[:, 0]), _SUBURBS)
        chosen = [
            (text, spot) for text, spot in places[: 2 * most]
            if len(self._considered) < most and self._consider(spot, apart)
        ]  # fmt: skip
        # Every dot comes first, so that no name covers one.
        for _, spot in chosen:
            self.reserve(spot, (3, 3))
        for text, spot in chosen:
            if self.name(text, spot, 7, beside=True, room=0.5, cost=cost, color=palette.INK):
                self._towns.append(spot)

    def _consider(self, spot: Floats, apart: float) -> bool:
        """Whether a place is so far from all the larger ones. If so, it now counts among them."""
        if (np.linalg.norm(self._considered - spot * self._scale, axis=1) <= apart).any():
            return False
        self._considered = np.vstack([self._considered, spot * self._scale])
        return True

    def place(self, text: str, spot: Floats, size: float) -> bool:
        """A town's name beside a ring. A suburb never stands in for a city that has no room."""
        is_suburb = (np.linalg.norm(self._passed - spot * self._scale, axis=1) < _SUBURBS).any()
        if is_suburb or not self._consider(spot, _BETWEEN_TOWNS):
            self._passed = np.vstack([self._passed, spot * self._scale])
            return False
        clear = self._free(spot, np.full(2, 2.0), _CENTER) is not None
        # A name that ran across much of a close-up would be read as another place's.
        clear &= _LETTER * size * len(text) < float(np.ptp(self._frame[:, 0])) / 2
        written = clear and self.name(text, spot, size, beside=True, room=0.5, color=palette.INK)
        if written:
            self._towns.append(spot)
            self.reserve(spot, (3, 3))
        return written

    def finish(self) -> None:
        lines = LineCollection(self._leaders, colors=palette.INK, linewidths=0.5, zorder=7.5)
        lines.set_path_effects([withStroke(linewidth=1.1, foreground="#ffffffc0")])
        self._ax.add_collection(lines, autolim=False)
        ends = [leader[0] for leader in self._leaders]
        for spots, inner, outer in (
            (ends, palette.INK, "white"),
            (self._towns, "white", palette.INK),
        ):
            x, y = np.reshape(spots, (-1, 2)).T
            self._ax.scatter(x, y, s=5, c=inner, ec=outer, lw=0.45, zorder=7.5)

    def _free(self, spot: Floats, box: Floats, offsets: Floats) -> Floats | None:
        """The first offset at which the box is in the frame and clear of the others."""
        centers = spot * self._scale + offsets
        reach = np.abs(offsets).max() + (self._sizes + box) / 2
        near = (np.abs(self._centers - spot * self._scale) <= reach).all(axis=1)
        gaps = np.abs(centers[:, None] - self._centers[near]) - (self._sizes[near] + box) / 2
        framed = (centers - box / 2 > self._frame[0]) & (centers + box / 2 < self._frame[1])
        free = framed.all(axis=1) & (gaps > 0).any(axis=2).all(axis=1)
        return offsets[free.argmax()] / self._scale if free.any() else None

    def _write(self, text: str, spot: Floats, size: float, **look: Any) -> None:
        look |= {"va": "center_baseline", "fontsize": size, "in_layout": False}
        self._ax.text(spot[0], spot[1], text, **look, **AS_TYPED)
