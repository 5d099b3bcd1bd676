"""Drawing the static map: each panel's backdrop, units, lines and words, and then the legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.offsetbox import HPacker
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import NDArray

from geoterr.geography.sphere import METERS_PER_MILE
from geoterr.indices.index import Index
from geoterr.outputs.drawing import layout as layouts
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.backdrop import CREDIT, backdrop_of, uses_miles
from geoterr.outputs.drawing.counties import counties_of
from geoterr.outputs.drawing.layout import Panel, box_around, lay_out
from geoterr.outputs.drawing.lettering import Lettering
from geoterr.outputs.drawing.overlays import Overlay, with_barriers
from geoterr.outputs.drawing.shading import MOST_TERRITORIES, shade, study_of, without_experience
from geoterr.outputs.drawing.shapes import Lines, plan_labels
from geoterr.outputs.drawing.style import SMALL, legend
from geoterr.outputs.drawing.topology import Floats
from geoterr.study.study import Study
from geoterr.territories.plan import Plan

# Widths in points: of a unit worth outlining, of a county worth outlining, of a territory that
# can hold its number, and of a further piece that is worth a number of its own.
_OUTLINED_UNIT, _OUTLINED_COUNTY, _HOLDS_NUMBER, _FURTHER_PIECE = 2.5, 14, 12, 24
# More territories than this get smaller numbers and finer outlines.
_FEW_TERRITORIES = 60
# Territories are compact if their largest pieces hold this share of the area.
_COMPACT_SHARE = 0.8
# The backdrop's borders are good to about a mile, so they cross the units only on a map with
# more miles than this to a point.
_MILES_A_POINT = 2.5
_PLACES_A_SQUARE_INCH, _MOST_PLACES_TRIED, _MOST_OVERLAY_LABELS = 0.7, 150, 60
# One of the largest places for each so many square inches, and no more than so many, are named
# before any number can take their room.
_INCHES_A_LANDMARK, _MOST_LANDMARKS = 2.5, 8
# Points between the map and its legend, and under the map for the credit.
_GUTTER, _FOOT = 5, 11
# A legend that would take more than this share of the axes' width drops its places, and shrinks.
_WIDEST_LEGEND = 0.4
# The size of a legend that has words for each territory, or is beside a brief map.
_FINE_PRINT = 7
_NO_EXPERIENCE: dict[str, Any] = {
    "fc": "none",
    "ec": f"{palette.INK}80",
    "hatch": "\\" * 7,
}
_LETTER: dict[str, Any] = {"color": palette.INK, "fontweight": "bold", "room": 0}
_COUNTY_LINE: dict[str, Any] = {"color": "#55585e", "lw": 0.4, "ls": (0, (4, 2))}


class Sheet:
    """What one static map shows. Making it checks the request, and `draw` draws it.

    A `brief` one is a small overview, with a short legend and no close-ups, counties or hatching.
    """

    def __init__(
        self,
        result: Study | Index | Plan,
        column: str,
        overlays: Sequence[Overlay],
        *,
        backdrop: bool,
        close_ups: bool,
        scale: palette.Scale | None = None,
        brief: bool = False,
    ) -> None:
        study = study_of(result)
        self.shading, self.layout = shade(result, column, scale, brief=brief), lay_out(study)
        self.brief, self.in_miles = brief, uses_miles(study)
        self.backdrop = backdrop_of(study) if backdrop else None
        self.counties = None if brief else counties_of(study)
        self.bare = without_experience(study) & (not brief)
        overlays = with_barriers(study, overlays)
        self.overlays = [(overlay, overlay.beside(self.layout.shapes)) for overlay in overlays]
        self.territory: NDArray | None = None
        self.pieces = pd.DataFrame({"position": [], "width": [], "main": []}).astype(
            {"position": int, "main": bool}
        )
        outlined = str(column).startswith(("territory", "distinct", "relativity", "factor_"))
        if isinstance(result, Plan) and outlined and len(result.table) <= MOST_TERRITORIES:
            self.territory, self.pieces = result.territory.to_numpy(), plan_labels(result)
        self.has_numbers = self.territory is not None and (self.shading.lists or not brief)
        self.panels = self.layout.panels
        if close_ups and not brief:
            spots, widths = self.spots(self.pieces.query("main"))
            self.panels += layouts.close_ups(self.layout, spots, widths, study.exposure.to_numpy())
        self.view = box_around(np.concatenate([panel.frame for panel in self.panels]))
        self.placed_backdrops: dict[int, dict[str, Lines]] = {}
        #: The territories whose numbers `draw` found room for.
        self.numbered: set[int] = set()

    @property
    def height(self) -> float:
        """As a multiple of the width."""
        width, height = np.ptp(self.view, axis=0)
        return float(height * self.layout.aspect / width)

    def spots(self, pieces: pd.DataFrame) -> tuple[Floats, Floats]:
        """Where on the page to label these pieces of territories or counties, and their widths."""
        unit, layout = pieces["position"].to_numpy(), self.layout
        across = layout.widths[unit] / layout.shapes.widths[unit]
        return layout.anchors[unit], pieces["width"].to_numpy() * across

    @rc_context({"hatch.linewidth": 0.3})
    def draw(self, ax: Axes, inches: float | None = None) -> Axes:
        """Given the map's width in `inches`, the figure is sized to suit. Else the map is.

        The legend and the credit are within the axes' limits, so that no figure can clip them.
        """
        ax.set_axis_off()
        figure: Any = ax.figure
        share, across = ax.get_position(original=True).size, np.ptp(self.view[:, 0])
        room = share * figure.bbox.size / figure.dpi * 72
        width = min(room[0], room[1] / self.height) if inches is None else 72 * inches
        letters, worded = _FINE_PRINT if self.brief or self.shading.lists else SMALL, True
        key, size = self._draw_legend(ax, width / across, letters, worded)
        if inches is None:
            if size[0] > _WIDEST_LEGEND * room[0] or size[1] > room[1]:
                worded = False
                size = self._draw_legend(ax, width / across, letters, worded)[1]
            if (fit := min(_WIDEST_LEGEND * room[0] / size[0], room[1] / size[1])) < 1:
                letters *= fit
                size = size * fit
            width = min(room[0] - size[0], (room[1] - _FOOT) / self.height)
            key, size = self._draw_legend(ax, width / across, letters, worded)
        whole = np.array([width + size[0], max(width * self.height + _FOOT, size[1])])
        if inches is not None:
            figure.set_size_inches(whole / share / 72)
        scale, (west, _), (east, north) = width / across, *self.view
        south = north - whole[1] / scale / self.layout.aspect
        ax.set(xlim=(west, west + whole[0] / scale), ylim=(south, north), aspect=self.layout.aspect)
        key.set_bbox_to_anchor((east + _GUTTER / scale, north), ax.transData)
        # Close-ups go first, so that the main map need not squeeze in the numbers that they show.
        for panel in reversed(self.panels):
            _Painter(self, ax, panel, scale).paint()
        if self.backdrop is not None:
            credit = f"Backdrop: {CREDIT}"
            ax.annotate(
                credit, self.view[0], (0, -3), textcoords="offset points", va="top",
                fontsize=min(5.5, 1.8 * whole[0] / len(credit)), color=palette.MUTED,
                annotation_clip=False,
            )  # fmt: skip
        return ax

    def _draw_legend(
        self, ax: Axes, scale: float, letters: float, worded: bool
    ) -> tuple[Legend, Floats]:
        """The legend, with the territories' places if `worded`, and the points that it needs."""
        entries: list[tuple[str, Artist]] = []
        for label, color in self.shading.entries:
            hatch = "////" if color == palette.NO_DATA else None
            swatch = Patch(facecolor=color, edgecolor=palette.MUTED, linewidth=0.3, hatch=hatch)
            entries.append((label if worded else label.partition("\n")[0], swatch))
        if self.backdrop is not None and len(self.backdrop.lines["gaps"].line):
            entries.append(("Gap between units", Patch(fc=palette.GAP, ec=palette.MUTED, lw=0.3)))
        if self.bare.any():
            entries.append(("No experience", Patch(lw=0.3, **_NO_EXPERIENCE)))
        if self.counties_fit(self.panels, scale) and len(self.layout.borders.line):
            entries.append(("County line", Line2D([], [], **_COUNTY_LINE)))
        for overlay, drawing in self.overlays:
            look: Any = {"ls": "", "marker": "D", "ms": 3.5} if len(drawing.dots) else {"lw": 1}
            entries.append((overlay.name, Line2D([], [], color=overlay.color, **look)))
        key = legend(
            ax, entries, self.shading.title, loc="upper left", borderaxespad=0, borderpad=0.1,
            labelspacing=0.4, handlelength=1.3, handletextpad=0.5, fontsize=letters,
        )  # fmt: skip
        for row in key.findobj(HPacker):
            row.align = "top"
        figure: Any = ax.figure
        # Letters are a little wider in some formats than in others.
        return key, 1.04 * np.array(key.get_window_extent().size) / figure.dpi * 72 + [_GUTTER, 0]

    def counties_fit(self, panels: Sequence[Panel], scale: float) -> bool:
        """Whether the usual county is large enough to outline in any of the panels."""
        if self.counties is None:
            return False
        zoom = max(panel.zoom for panel in panels)
        return bool(np.median(self.spots(self.counties.table)[1]) * scale * zoom > _OUTLINED_COUNTY)


class _Painter:
    """Draws one panel. `scale` is the points on paper to a unit of the horizontal axis."""

    def __init__(self, sheet: Sheet, ax: Axes, panel: Panel, scale: float) -> None:
        self.sheet, self.ax, self.panel, self.layout = sheet, ax, panel, sheet.layout
        self.scale, self.enlarged = scale, scale * panel.zoom
        self.clip = TransformedBbox(Bbox(panel.frame), ax.transData)
        self.words = Lettering(ax, panel.frame, scale * np.array([1, self.layout.aspect]))
        self.miles_across = self.layout.miles_across / self.layout.scales[panel.region] / panel.zoom
        self.shown = self.layout.region == panel.region
        places = [] if sheet.backdrop is None else self._in_view(sheet.backdrop.places, "name")
        self.places = places[:_MOST_PLACES_TRIED]
        if panel.letter:
            rings, seen = self.layout.rings, panel.holds(self.layout.anchors)
            seen[self.layout.shapes.topology.ring_units[rings.line[panel.holds(rings.points)]]] = (
                True
            )
            self.shown &= seen

    def paint(self) -> None:
        self._frame(self.panel.frame, palette.MUTED, 0.5)
        self._backdrop()
        self._units()
        self._outlines()
        self._scale_bar()
        self._corner_letter()
        self._landmarks()
        self._mark_close_ups()
        self._numbers()
        self._overlays()
        self._places()
        self._counties()
        self.words.finish()

    def _add(self, lines: Lines, wanted: NDArray[np.bool_] | None = None, **look: Any) -> Any:
        """Draw lines of the page, or the `wanted` ones among them, as one path."""
        if wanted is not None:
            lines = lines.among(wanted)
        if len(lines.line):
            codes = np.where(lines.starts, Path.MOVETO, Path.LINETO).astype(Path.code_type)
            look = {"lw": 0, "fill": "fc" in look, "joinstyle": "round", "snap": False} | look
            # add_patch would measure the path one segment at a time, in Python.
            patch = self.ax.add_artist(
                PathPatch(Path(self.panel.move(lines.points), codes), **look)
            )
            patch.set(in_layout=False, clip_box=self.clip)
            return patch
        return None

    def _placed(self, lines: Lines) -> Lines:
        """From degrees to the page. The far side of the globe is drawn in, out of sight."""
        if not self.layout.projections:
            return lines
        units = self.layout.shapes.degrees(self.layout.shapes.anchors)
        box = box_around(units[self.layout.region == self.panel.region])
        reach = 10 + np.ptp(box, axis=0).max() / 2
        points = lines.points.clip(box[0] - reach, box[1] + reach)
        kept = np.isin(lines.line, lines.line[(points == lines.points).all(axis=1)])
        near = Lines(points[kept], lines.line[kept]).divided(0.5)
        return Lines(self.layout.place(near.points, self.panel.region), near.line)

    def _in_view(self, table: pd.DataFrame, text: str) -> list[tuple[str, Floats]]:
        spots = self.layout.place(table[["longitude", "latitude"]].to_numpy(), self.panel.region)
        held = self.panel.holds(spots)
        return list(zip(table[text][held], self.panel.move(spots[held]), strict=True))

    def _frame(self, box: Floats, color: str, width: float, **look: Any) -> None:
        look = {"fill": False, "zorder": 5} | look
        frame = Rectangle(tuple(box[0]), *np.ptp(box, axis=0), ec=color, lw=width, **look)
        self.ax.add_artist(frame).set(clip_on="clip_box" in look, clip_box=self.clip)

    def _backdrop(self) -> None:
        if self.sheet.backdrop is None:
            return
        placed, region = self.sheet.placed_backdrops, self.panel.region
        if region not in placed:
            placed[region] = {
                k: self._placed(each) for k, each in self.sheet.backdrop.lines.items()
            }
        lines = placed[region]
        self._frame(self.panel.frame, "none", 0, fc=palette.SEA, fill=True, zorder=0)
        land = self._add(lines["land"], fc=palette.LAND, zorder=0.1)
        if land and (gaps := self._add(lines["gaps"], fc=palette.GAP, zorder=0.15)):
            gaps.set_clip_path(land)
        self._add(lines["water"], fc=palette.SEA, zorder=0.2)
        level = 2.5 if self.miles_across / self.scale > _MILES_A_POINT else 0.3
        self._add(lines["states"], ec=palette.BORDER, lw=0.4, zorder=level)
        self._add(lines["countries"], ec=palette.BORDER, lw=0.7, zorder=0.3)

    def _units(self) -> None:
        colors, rings, shown = self.sheet.shading.colors, self.layout.rings, self.shown
        owner = self.layout.shapes.topology.ring_units
        names, code = np.unique(colors, return_inverse=True)
        rings = rings.among(shown[owner])
        of_point = code.astype(np.int16)[owner][rings.line]
        order = np.argsort(of_point, kind="stable")
        groups = np.split(order, np.searchsorted(of_point[order], np.arange(len(names))))[1:]
        # One path to a colour leaves no seam between its units.
        for color, group in zip(names, groups, strict=True):
            hatch: Any = (
                {"hatch": "////", "ec": f"{palette.INK}38"} if color == palette.NO_DATA else {}
            )
            if len(group):
                self._add(Lines(rings.points[group], rings.line[group]), fc=color, **hatch)
        self._add(rings, self.sheet.bare[owner], **_NO_EXPERIENCE)

        is_point = np.bincount(owner, minlength=len(shown)) == 0
        for bare in (False, True):
            dots = is_point & shown & (self.sheet.bare == bare)
            if dots.any():
                size = np.clip((0.8 * self.layout.widths[dots] * self.enlarged) ** 2, 2, 60)
                x, y = self.panel.move(self.layout.anchors[dots]).T
                look: Any = {"ec": palette.MUTED, "lw": 0.2, "hatch": "\\" * 10 * bare}
                self.ax.scatter(x, y, s=size, c=list(colors[dots]), **look).set_clip_box(self.clip)

    def _outlines(self) -> None:
        sheet, shapes, borders = self.sheet, self.layout.shapes, self.layout.borders
        left, right = shapes.topology.left, shapes.topology.right
        shown = self.shown[left] | (self.shown[right] & (right >= 0))
        roomy = shown & (self.layout.widths[left] * self.enlarged > _OUTLINED_UNIT)
        self._add(borders, roomy & (right >= 0), ec=f"{palette.INK}28", lw=0.15, zorder=2)
        self._add(borders, roomy & (right < 0), ec=f"{palette.INK}70", lw=0.2, zorder=2)
        if sheet.counties is not None and sheet.counties_fit([self.panel], self.scale):
            lines = shown & shapes.divides(sheet.counties.codes)
            self._add(borders, lines, ec="#ffffff70", lw=0.9, zorder=2.3)
            self._add(borders, lines, fill=False, zorder=2.4, **_COUNTY_LINE)
        if sheet.territory is not None:
            area, main = sheet.pieces["width"] ** 2, sheet.pieces["main"]
            compact = area[main].sum() > _COMPACT_SHARE * area.sum()
            heavy = compact and (main.sum() <= _FEW_TERRITORIES or self.panel.letter)
            lines = (shown if compact else roomy) & shapes.divides(sheet.territory)
            self._add(borders, lines, ec=palette.INK, lw=0.65 if heavy else 0.3, zorder=3)

    def _scale_bar(self) -> None:
        """A round number of miles or kilometres, up to a fifth of the panel's width."""
        frame, in_miles = self.panel.frame, self.sheet.in_miles
        across = self.miles_across * (1 if in_miles else METERS_PER_MILE / 1000)
        whole = np.ptp(frame[:, 0]) * across
        power = 10 ** np.floor(np.log10(whole / 5))
        length = max(step * power for step in (1, 2, 5) if step * power <= whole / 4.999)
        measure = ("mile" if length == 1 else "miles") if in_miles else "km"
        point = np.array([1, 1 / self.layout.aspect]) / self.scale
        (x, y), label = frame[0] + 5 * point, f"{length:,.10g} {measure}"
        bar = Line2D([x, x + length / across], [y, y], color=palette.INK, lw=0.9)
        self.ax.add_artist(bar).set(zorder=7, solid_capstyle="butt")
        spot = np.array([x, y]) + point * [1.6 * len(label), 5]
        self.words.name(label, spot, 6, beside=False, room=0, color=palette.INK)
        self.words.reserve(spot, (50, 16))

    def _corner_letter(self) -> None:
        if self.panel.letter:
            corner = np.array([self.panel.frame[0, 0], self.panel.frame[1, 1]])
            spot = corner + 8 * np.array([1, -1 / self.layout.aspect]) / self.scale
            self.words.name(self.panel.letter, spot, 10, beside=False, **_LETTER)

    def _landmarks(self) -> None:
        sheet, panel = self.sheet, self.panel
        numbers = sheet.spots(sheet.pieces.query("main"))[0][: None if sheet.has_numbers else 0]
        most = min(int(self.words.area / _INCHES_A_LANDMARK) + 2, _MOST_LANDMARKS)
        units = panel.move(self.layout.anchors[self.shown])
        self.words.landmarks(self.places, most, units, panel.move(numbers))

    def _mark_close_ups(self) -> None:
        """Each close-up's window and letter go on the main map."""
        point = np.array([1, -1 / self.layout.aspect]) / self.scale
        if self.panel.region == 0 and not self.panel.letter:
            for other in (panel for panel in self.sheet.panels if panel.letter):
                self._frame(other.window, palette.INK, 0.7, clip_box=self.clip)
                (west, south), (east, north) = other.window
                corners = np.array([[west, north], [west, south], [east, north], [east, south]])
                corners += point * [[-4, -4], [-4, 4], [4, -4], [4, 4]]
                any(self.words.name(other.letter, c, 9, beside=False, **_LETTER) for c in corners)

    def _numbers(self) -> None:
        """Every territory's number once, and again wherever a piece of it has room."""
        sheet, panel = self.sheet, self.panel
        if not sheet.has_numbers:
            return
        spots, widths = sheet.spots(sheet.pieces)
        pieces = sheet.pieces.assign(room=widths * self.enlarged)
        held = panel.holds(spots) & self.shown[pieces["position"]]
        size = 7 if pieces["main"].sum() <= _FEW_TERRITORIES else 5.5
        pieces = pd.concat([pieces[held], self._passing_through(set(pieces["territory"][held]))])
        spots = panel.move(self.layout.anchors[pieces["position"]])
        owed = (pieces["main"] & ~pieces["territory"].isin(sheet.numbered)).to_numpy()
        roomy = pieces["room"].to_numpy() >= _HOLDS_NUMBER * size / 7
        slack = np.where(roomy, pieces["room"] / 5, -1)
        for spot in spots[owed & ~roomy]:
            self.words.reserve(spot, (2, 2))
        again = pieces["room"] >= np.where(pieces["territory"].duplicated(), _FURTHER_PIECE, 14)
        for rows in (owed & roomy, owed & ~roomy, ~owed & again):
            for row in np.flatnonzero(rows):
                number = pieces["territory"].iloc[row]
                if self.words.number(
                    str(number), spots[row], size, slack=slack[row], aside=owed[row]
                ):
                    sheet.numbered.add(number)

    def _passing_through(self, labeled: set[int]) -> pd.DataFrame:
        """As pieces, the parts in view of the territories whose own spots lie outside it."""
        territory, layout, rows = self.sheet.territory, self.layout, []
        assert territory is not None
        seen = self.shown & self.panel.holds(layout.anchors)
        for number in sorted(set(territory[seen]) - labeled):
            units = np.flatnonzero(seen & (territory == number))
            gaps = layout.anchors[units] - np.median(layout.anchors[units], axis=0)
            room = np.linalg.norm(layout.widths[units]) * self.enlarged
            rows.append((number, units[np.hypot(*gaps.T).argmin()], False, room))
        kinds = {"territory": int, "position": int, "main": bool, "room": float}
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)

    def _overlays(self) -> None:
        for overlay, drawing in self.sheet.overlays:
            color = overlay.color
            self._add(self._placed(drawing.rings), fc=f"{color}20", ec=color, lw=0.8, zorder=4)
            self._add(self._placed(drawing.lines), ec=color, lw=0.9, zorder=4)
            dots = self.layout.place(drawing.dots, self.panel.region)
            x, y = self.panel.move(dots[self.panel.holds(dots)]).T
            self.ax.scatter(x, y, s=12, c=color, marker="D", ec="white", lw=0.5, zorder=9)
            for text, spot in self._in_view(drawing.labels, "text")[:_MOST_OVERLAY_LABELS]:
                self.words.name(text, spot, 6.5, beside=True, room=0, color=color, weight="bold")

    def _places(self) -> None:
        """Name more, where the landmarks and the numbers have left room."""
        wanted = _PLACES_A_SQUARE_INCH * self.words.area
        for text, spot in self.places:
            wanted -= self.words.place(text, spot, 6.5)
            if wanted <= 0:
                break

    def _counties(self) -> None:
        sheet = self.sheet
        if sheet.counties is not None and sheet.counties_fit([self.panel], self.scale):
            table = sheet.counties.table.sort_values("width", ascending=False)
            spots, widths = sheet.spots(table)
            texts = table["name"].str.removesuffix(" County").str.upper()
            fits = self.panel.holds(spots) & (widths * self.enlarged > 3.2 * texts.str.len())
            for text, spot in zip(texts[fits], self.panel.move(spots[fits]), strict=True):
                self.words.name(
                    text, spot, 5, beside=False, room=3, color="#55585e", style="italic"
                )
