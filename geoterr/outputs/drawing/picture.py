"""The static map as a picture for a page: the report's, and the one shown when scripts are off."""

import base64
import io
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoterr.errors import counted
from geoterr.indices.index import Index
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.overlays import Overlay, OverlaySources, read_overlays
from geoterr.outputs.drawing.shapes import once_for_each
from geoterr.study.study import Study
from geoterr.territories.plan import Plan

if TYPE_CHECKING:
    from PIL.Image import Image

    from geoterr.outputs.drawing.static_map import Sheet

# A printed page's width and the map's share of it, in inches, and the dots to an inch.
_PAGE, _MAP, _DOTS = 7.2, 5.5, 220
# The most inches that a brief map takes, across or down.
_BRIEF = 3.3
_STYLE = {
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "hatch.linewidth": 0.3,
}


@dataclass(frozen=True, eq=False)
class MapPicture:
    """`source` is a data address, `inches` the printed width, and `description` a caption."""

    source: str
    inches: float
    description: str
    #: A smaller copy, for the screen.
    preview: str


def map_picture(
    result: Study | Index | Plan,
    column: str = "territory",
    *,
    overlays: OverlaySources = None,
    backdrop: bool = True,
    close_ups: bool = True,
    scale: palette.Scale | None = None,
    brief: bool = False,
) -> MapPicture:
    """`charts.static_map` at the width of a page, or if `brief` half. Each is drawn only once."""
    request = (column, read_overlays(overlays), bool(backdrop), bool(close_ups), scale, brief)
    drawn = _pictures(result)
    if request not in drawn:
        drawn[request] = _draw(result, *request)
    return drawn[request]


@once_for_each
def _pictures(result: Study | Index | Plan) -> dict[tuple, MapPicture]:
    return {}


def _draw(
    result: Study | Index | Plan,
    column: str,
    overlays: tuple[Overlay, ...],
    backdrop: bool,
    close_ups: bool,
    scale: palette.Scale | None,
    brief: bool,
) -> MapPicture:
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image, ImageOps

    from geoterr.outputs.drawing.static_map import Sheet

    sheet = Sheet(
        result, column, overlays, backdrop=backdrop, close_ups=close_ups, scale=scale, brief=brief
    )
    # The picture looks the same whatever style the notebook uses.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        canvas = FigureCanvasAgg(Figure(dpi=_DOTS))
        inches = _BRIEF / max(sheet.height, 1) if brief else _MAP
        sheet.draw(canvas.figure.add_axes((0.01, 0.01, 0.98, 0.98)), inches)
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 4, "white")
    return MapPicture(
        _address(_in_few_colors(image, sheet), "png"),
        min(image.width / _DOTS, _PAGE),
        _describe(sheet),
        _address(image.resize((image.width * 2 // 3, image.height * 2 // 3)), "jpeg", quality=65),
    )


def _in_few_colors(image: "Image", sheet: "Sheet") -> "Image":
    """A third of the size as a file. The fills keep their colours, and the edges share the rest."""
    from PIL import Image

    fills = sorted(set(sheet.shading.colors))
    exact = ["#ffffff", palette.SEA, palette.LAND, palette.GAP, *fills[:: len(fills) // 128 + 1]]
    exact = list(dict.fromkeys([*exact, *(color for _, color in sheet.shading.entries)]))
    rough = image.quantize(256 - len(exact), Image.Quantize.FASTOCTREE)
    # A table of every colour, read as a number, gives 1 for the first exact one and 0 for others.
    place = np.zeros(2**24, dtype=np.uint8)
    channels = [bytes.fromhex(color[1:]) for color in exact]
    place[[int.from_bytes(each, "little") for each in channels]] = np.arange(1, len(exact) + 1)
    found = place[np.asarray(image.convert("RGBA")).view("<u4")[..., 0] & 0xFFFFFF]
    few = Image.fromarray(np.where(found > 0, found - 1, np.asarray(rough) + np.uint8(len(exact))))
    few.putpalette((b"".join(channels) + bytes(rough.getpalette() or []))[:768])
    return few


def _address(image: "Image", kind: str, **options: int) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _describe(sheet: "Sheet") -> str:
    sentences = [f"The units, shaded by {sheet.shading.subject}."]
    if sheet.territory is not None:
        numbered = "numbered and " * sheet.has_numbers
        sentences = [f"The territories, {numbered}coloured by {sheet.shading.subject}."]
        if sheet.has_numbers and (missing := len(set(sheet.territory) - sheet.numbered)):
            sentences.append(f"There is no room for {counted(missing, 'number')}.")
    if any(panel.letter for panel in sheet.panels):
        sentences.append("Lettered frames are enlarged below.")
    return " ".join(sentences)
