"""A folium map that carries Leaflet, its styles and its data inside the page."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import folium
from branca.element import Element
from folium.template import Template

from geoterr.outputs.drawing.picture import MapPicture

_SHARED_SCRIPTS = (
    "data", "canvas", "surroundings", "labels", "search", "panel", "card", "keyboard", "draft",
    "editor", "main",
)  # fmt: skip
_SCRIPTS = ("offline", *_SHARED_SCRIPTS, "standalone", "pair")
#: Leaflet's settings for every map.
MAP_OPTIONS: dict[str, Any] = {"zoomSnap": 0, "wheelPxPerZoomLevel": 40, "keyboardPanDelta": 30}


class _Verbatim(Element):
    """Text that reaches the page untouched. A plain element compiles its text as a template."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **kwargs: Any) -> str:
        return self.text


class _Explorer(Element):
    """The call that draws the units from their data, ahead of whatever the user adds to the map."""

    # streamlit-folium reads each element's script from this macro, and never calls `render`.
    _template = Template("{% macro script(this, kwargs) %}{{ this.script() }}{% endmacro %}")

    def __init__(self, data: str) -> None:
        super().__init__()
        self.data = data

    def script(self) -> str:
        return f"geoterr.explore({self._parent.get_name() if self._parent else ''}, {self.data});"

    def render(self, **kwargs: Any) -> str:
        figure: Any = self.get_root()
        name = self._parent.get_name() if self._parent else ""
        figure.script.add_child(_Verbatim(self.script()), name=f"{name}_explorer")
        return self.script()


class OfflineMap(folium.Map):
    """A `folium.Map` that needs no network. The same data gives the same page, byte for byte."""

    _template = Template("""
        {% macro html(this, kwargs) %}
            <div class="folium-map gt-map" id="{{ this.get_name() }}" style="
                width: {{ this.width|join }}; height: {{ this.height|join }}">{{ this.still }}</div>
        {% endmacro %}
        {% macro script(this, kwargs) %}
            var {{ this.get_name() }} = L.map(
                geoterr.container("{{ this.get_name() }}"),
                {center: {{ this.location|tojson }}, ...{{ this.options|tojavascript }}}
            );
            {%- for layer in this.objects_to_stay_in_front %}
            geoterr.keepInFront({{ this.get_name() }}, () => {{ layer.get_name() }});
            {%- endfor %}
        {% endmacro %}
    """)

    def __init__(
        self,
        data: dict[str, Any],
        pictures: Sequence[MapPicture],
        *,
        location: list[float],
        width: str | int,
        height: str | int,
    ) -> None:
        super().__init__(
            location=location,
            width=width,
            height=height,
            tiles=None,
            zoom_control=False,
            **MAP_OPTIONS,
        )
        # A host that loads a map's scripts by address, as streamlit-folium does, gets them in one.
        self.default_js = [(name, _address(name)) for name in _LIBRARIES]
        self.default_css = []
        self.still = _still(
            pictures, [data["title"], data.get("beside", {}).get("title", data["title"])]
        )
        text = json.dumps(data, separators=(",", ":"), allow_nan=False)
        # These occur only inside strings, where they could end the script or pass for a template.
        text = text.replace("<", "\\u003c").replace("{{", "{\\u007b")
        self.add_child(_Explorer(text))
        figure: Any = self.get_root()
        figure.title = html.escape(data["title"])
        if isinstance(height, int):
            figure.height = f"{height}px"
        self._rename(hashlib.sha256(text.encode()).hexdigest()[:32])
        self._named_by_content = True

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        # In someone else's figure the map may meet its own double, so it takes a random name.
        if name == "_parent" and value is not None and self.__dict__.pop("_named_by_content", None):
            self._rename(Element()._id)

    def _rename(self, identifier: str) -> None:
        siblings = self._parent._children if self._parent else {}
        siblings.pop(self.get_name(), None)
        self._id = identifier
        siblings[self.get_name()] = self

    def render(self, **kwargs: Any) -> Any:
        figure: Any = self.get_root()
        super().render(**kwargs)
        # Each takes the place of its address. Leaflet has folium's own name, so that a page shared
        # with a plain map holds it once.
        for name, script in _LIBRARIES.items():
            figure.header.add_child(_Verbatim(f"<script>{script()}</script>"), name=name)
        figure.header.add_child(_Verbatim(_styles()), name="geoterr_styles")


def _still(pictures: Sequence[MapPicture], titles: Sequence[str]) -> str:
    """What shows until the scripts run, and so wherever they are blocked."""

    def typed(text: str) -> str:
        return html.escape(text).replace("{", "&#123;")

    figures = "".join(
        f"<figure><figcaption><b>{typed(title)}</b> The interactive map needs scripts.</figcaption>"
        f'<img src="{picture.preview}" alt="{typed(picture.description)}"></figure>'
        for picture, title in zip(pictures, titles, strict=False)
    )
    return f'<div class="gt-still">{figures}</div>'


@cache
def _address(library: str) -> str:
    script = base64.b64encode(_LIBRARIES[library]().encode()).decode()
    return f"data:text/javascript;charset=utf-8;base64,{script}"


@cache
def _leaflet_script() -> str:
    return _with_leaflet("if (!window.L) {\n", "\n}")


def _with_leaflet(before: str, after: str) -> str:
    """Leaflet, under the notice that its licence requires with every copy."""
    script = re.sub(r"//# sourceMappingURL=\S+", "", _leaflet("leaflet.js").decode())
    return f"/*! Leaflet\n\n{_own_asset('leaflet-license.txt')}*/\n{before}{script}{after}"


@cache
def widget_module() -> str:
    """The live editor as an ES module. Its Leaflet is its own, whatever else a notebook loads."""
    leaflet = _with_leaflet("const L = {};\n((exports, module) => {\n", "\n})(L, {});")
    scripts = "\n".join(_own_asset(f"{name}.js") for name in (*_SHARED_SCRIPTS, "live"))
    return (
        f"{leaflet}\nL.noConflict();\nconst geoterr = {{}};\n{scripts}\n"
        "export default { render: geoterr.showLiveEditor };"
    )


@cache
def _own_script() -> str:
    marker = {
        "iconUrl": _image("marker-icon.png"),
        "iconRetinaUrl": _image("marker-icon-2x.png"),
        "shadowUrl": _image("marker-shadow.png"),
    }
    scripts = "\n".join(_own_asset(f"{name}.js") for name in _SCRIPTS)
    return f"var geoterr = {{markerImages: {json.dumps(marker)}}};\n{scripts}"


_LIBRARIES = {"leaflet": _leaflet_script, "geoterr": _own_script}


@cache
def style_sheet() -> str:
    style = re.sub(
        r"url\(images/([\w.-]+)\)",
        lambda match: f"url({_image(match[1])})",
        _leaflet("leaflet.css").decode().replace("\r", ""),
    )
    return f"{style}\n{_own_asset('map.css')}"


def _styles() -> str:
    return (
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">\n'
        f"<style>{style_sheet()}</style>"
    )


def _image(name: str) -> str:
    return f"data:image/png;base64,{base64.b64encode(_leaflet(f'images/{name}')).decode()}"


def _leaflet(name: str) -> bytes:
    return (files("xstatic.pkg.leaflet") / "data" / name).read_bytes()


def _own_asset(name: str) -> str:
    return (files("geoterr.outputs.map") / "assets" / name).read_text(encoding="utf-8")
