"""One interactive map of a study, an index or a plan."""

import re
from collections.abc import Sequence

import folium

from geoterr.errors import InputError, require_choice
from geoterr.indices.index import Index
from geoterr.outputs.drawing.overlays import OverlaySources, read_overlays
from geoterr.outputs.drawing.picture import map_picture
from geoterr.outputs.drawing.shapes import display_shapes
from geoterr.outputs.map.changes import changes
from geoterr.outputs.map.data import Side, differences, page_data
from geoterr.outputs.map.editing import as_indicated, editing_data
from geoterr.outputs.map.layers import on_one_scale
from geoterr.outputs.map.page import OfflineMap
from geoterr.outputs.map.surroundings import surroundings
from geoterr.study.study import Study
from geoterr.territories.plan import Plan, require_plan


def explore(
    result: Study | Index | Plan,
    *,
    layer: str | None = None,
    columns: str | Sequence[str] = (),
    names: str | None = None,
    title: str | Sequence[str] | None = None,
    show_links: bool = False,
    tiles: str | folium.TileLayer | None = None,
    attribution: str | None = None,
    width: int | str = "100%",
    height: int | str = "100%",
    overlays: OverlaySources = None,
    backdrop: bool = True,
    beside: Study | Index | Plan | None = None,
    edit: bool = False,
) -> folium.Map:
    """Map a study, an index or a plan, as a page that needs no network.

    Readers switch between layers, search for a unit, and click it to see how its index was made.

    Parameters
    ----------
    result : Study, Index or Plan
        What to map.
    layer : str, optional
        The layer shown first, such as ``"territory"``, ``"index"``, ``"credibility"`` or the
        name of a feature column.
    columns : str or sequence of str
        Columns of the units to add as layers. Density features are always included.
    names : str, optional
        The column of the units' names. By default one called name, town, city or the like.
    title : str or pair of str, optional
        The map's heading, or one for each side.
    show_links : bool
        Start with the island links drawn.
    tiles : str or folium.TileLayer, optional
        A basemap: a provider's name or a tile address, as in folium. Only with one does the page
        make requests.
    attribution : str, optional
        The credit for a tile address, as HTML.
    width, height : int or str
        Pixels, or a percentage such as ``"50%"``.
    overlays : path, GeoDataFrame, list or dict, optional
        Your own points, lines or polygons, by name if in a dict. In place of a source, a dict
        gives its ``source`` and any of ``label`` (a column), ``color``, ``layer`` and ``crs``.
    backdrop : bool
        Whether to draw the built-in land, borders and place names.
    beside : Study, Index or Plan, optional
        Another result, shown on the right. The two move together, share their colour scales, and
        outline what changed.
    edit : bool
        Let readers move units between a plan's territories, and download the result for
        `edit`. The map then shows indicated factors, and lists the rules that it cannot check. In
        a notebook, `Editor` shows the factors charged and checks every rule.

    Returns
    -------
    folium.Map
        Add markers and layers to it as to any other, and write it with ``.save(path)``.

    Notes
    -----
    **Layers**

    Each is offered where the result has it.

    - ``territory``: each territory, coloured by its relativity (plans).
    - ``distinct``: each territory in a colour unlike its neighbours' (plans of up to 300
      territories, unless being edited).
    - ``relativity``: the rating factor of the unit's territory (plans).
    - ``factor_<coverage>``: each territory's factor for one coverage (plans whose factors are not
      just their relativity).
    - ``rate_change``: the new rate against the one in force (revised plans).
    - ``mispricing``: the plan's hot and cold spots, from `diagnose` (plans, unless being edited).
    - ``index``, ``frequency_index``: the combined index and its frequency part (indices, plans).
    - ``severity_index``: its severity part (the same, with losses).
    - ``index_<coverage>``: one coverage's index (the same, with several coverages).
    - ``credibility``: the weight on own experience (indices, plans).
    - ``uncertainty``: half the 90% interval, as a share of the index (methods that give an
      interval).
    - ``observed_index``: own experience before smoothing (indices, plans).
    - ``hot_spot``: clusters of high or low frequency, from ``index.diagnosis`` (indices, plans).
    - ``drift``, ``event_load``: what each multiplies the index by; add ``_<coverage>`` for one
      coverage (`Spatial`, where it exceeds 0.5%).
    - ``events``: the units that an event struck (`Spatial`, where it found any).
    - ``observed_frequency``, ``observed_severity``: raw experience against the overall rates of the
      same coverages and periods (studies).
    - ``exposure``, ``claims``: base exposure; claims in all coverages and periods (all).
    - ``difference``: the right map's factor or index against the left's (with ``beside``).
    - The column's name: density features, and ``columns`` (all).

    Indices run from blue to red, in classes that mirror each other as ratios about 1. The indices
    of one map share a scale, so a colour means the same in each. Other amounts have about as many
    units in each class. The ramps suit colour-blind readers. The legend gives each line's exposure
    and units.

    A territory's colour is its price: from blue through yellow, at
    the average relativity, to red. That average is 1, unless a revision took on the scale of the
    plan in force. Territories of nearly the same price look alike, and the ``distinct`` layer
    tells them apart. With over 300 territories, as with a factor for each ZIP, the legend has
    ranges of price.

    Side by side, the units that change territory are outlined in green on every layer. Territories
    are paired by the units that they share, so new numbers alone are no change. If none moves, the
    outline is of those whose price changes by over 1%, or by 5%, 10% or 25% if that is most units.

    Units with no experience in any coverage are hatched over their colour on every layer. Grey
    hatching means that a layer has no figure for the unit.

    **Reading a map**

    - Search for a unit's id or name, a territory, a county or a place. Case, accents and leading
      zeros do not matter.
    - Click a unit for its workings in each coverage: own experience, each complement, their weights
      and the result, with any drift and events. Its territory's indicated and selected factors
      follow, and any transition factor. The adjoining units that it borrows from are outlined in
      purple, or a dashed circle shows how far its proximity complement reaches. A data note says
      what was mended or is odd in the unit's shape or experience. Escape closes the card.
    - Click a line of the legend to see only those units, and again to see all.
    - The map opens on the bulk of the units, such as the 48 states. The button under the zoom
      controls switches between that view and every unit.
    - By keyboard, Tab reaches the map and each control. Arrows move the map, + and − zoom, Enter
      picks the unit under the cross, and / searches.
    - Names appear as you zoom in. In a frame, the wheel zooms once the map has been clicked.

    **The backdrop**

    Land, large lakes, country borders, US state borders and towns of 1,000 people or more come with
    the package. A page holds them in detail near the study and roughly elsewhere, with up to 7,000
    towns inside it. Coasts and borders are good to a mile or so, and will not match your polygons
    exactly. The study's largest places are named first. Land within the study that is in no unit,
    such as desert between ZIPs, is a darker grey.

    Disputed borders are as Natural Earth draws them. County lines and names come from the units'
    own ``county`` column, so they follow the units' borders. A ``state`` column keeps counties of
    one name apart.

    **Overlays and folium**

    Without ``label``, an overlay is labelled by a column called name or the like. Each has a
    switch, its labels can be searched, and its other columns stay out of the page.

    Markers, popups, tooltips, shapes, ``GeoJson`` and ``LayerControl`` stay offline.
    ``folium.Icon`` is drawn as a pin of its colour, without the glyph. Folium's plugins and
    colour-map legends fetch their own scripts.

    Names from your data always show as typed. Text that you pass to folium's own elements follows
    folium's rules: it is read as HTML and as a template.

    A layer that crosses 180° longitude is drawn in one piece, so on a map of the United States,
    Guam lies at −215°. Subtract 360 from the longitude of a marker there.

    **The page**

    The panel collapses to a strip of colours, and starts so in a small frame. Below 640 pixels
    wide, the controls move to the top and bottom. With a basemap the units turn translucent, and
    the backdrop shows wherever a tile is missing. The same input gives the same file, byte for
    byte, until you add to the map.

    Shapes are thinned for display, with each shared border stored once so that no gaps open.
    Exports keep the original geometry. Points are drawn as dots, with territory labels but no
    outlines.

    Examples
    --------
    >>> import folium
    >>> import geoterr as gt
    >>> study = gt.Study(*gt.example())
    >>> chart = gt.explore(study, layer="exposure")
    >>> marker = folium.Marker([42.36, -71.06], popup="Head office").add_to(chart)
    >>> isinstance(chart, folium.Map)
    True
    """
    sides = [Side.of(each) for each in ([result] if beside is None else [result, beside])]
    if edit:
        plan = require_plan(result, "Editing")
        sides[0] = Side.of(as_indicated(plan))
    size = {"width": _size("width", width), "height": _size("height", height)}
    basemap, drawn_over = _basemap(tiles, attribution), read_overlays(overlays)
    titles = _titles(title, len(sides))
    asked = [columns] if isinstance(columns, str) else columns
    layers = [side.layers(asked, editing=edit and side is sides[0]) for side in sides]
    if beside is not None:
        layers = on_one_scale(*layers)
    # An edit on the page would leave them out of date.
    changed = [] if beside is None or edit else changes(*sides)
    for own_layers, (difference, _) in zip(layers, changed, strict=False):
        own_layers.append(difference)
    keys = [each.key for each in layers[0]]
    if layer is not None:
        require_choice("layer", layer, keys)

    pages, pictures = [], []
    for side, own_layers, heading in zip(sides, layers, titles, strict=True):
        data = page_data(side, own_layers, names) | surroundings(side.study, drawn_over, backdrop)
        data.update(layer=layer or keys[0], showLinks=bool(show_links))
        pages.append(data if heading is None else data | {"title": heading})
        column = side.pictured(data["layer"])
        scales = {each.key: each.scale for each in own_layers if beside is not None}
        pictures.append(
            map_picture(
                side.result,
                column,
                overlays=drawn_over,
                backdrop=backdrop,
                scale=scales.get(column),
            )
        )
    for page, (_, marked) in zip(pages, changed, strict=False):
        page["changed"] = marked
    data = pages[0]
    if beside is not None:
        data["beside"] = differences(pages[1], data)
    if edit:
        data |= editing_data(plan)
    shapes = display_shapes(sides[0].study)
    longitude, latitude = shapes.degrees(shapes.main_extent().reshape(2, 2)).mean(axis=0)
    chart = OfflineMap(data, pictures, location=[latitude, longitude], **size)
    if basemap is not None:
        chart.add_child(basemap)
    return chart


def _titles(title: str | Sequence[str] | None, sides: int) -> list[str | None]:
    if not isinstance(title, list | tuple):
        return [None if title is None else str(title)] * sides
    if len(title) != sides:
        raise InputError(f"There are {len(title)} titles. Give one, or with beside= a pair.")
    return [str(each) for each in title]


def _size(name: str, size: int | str) -> int | str:
    match = re.fullmatch(r"([1-9]\d*)(?:\.\d+)?(px|%)?", str(size))
    if match is None or (match[2] == "%" and int(match[1]) > 100):
        raise InputError(f"The map's {name} is {size!r}. Give pixels, such as 600, or '100%'.")
    return str(size) if match[2] == "%" else int(match[1])


def _basemap(
    tiles: str | folium.TileLayer | None, attribution: str | None
) -> folium.TileLayer | None:
    if tiles is None or isinstance(tiles, folium.TileLayer):
        return tiles
    # folium compiles both as templates, in which these marks would run as code.
    if isinstance(tiles, str) and re.search(r"\{[{%#]", tiles):
        raise InputError(
            f"The basemap {tiles!r} is no tile address. Braces go around one word, as in {{z}}."
        )
    attribution = attribution and attribution.replace("{", "&#123;")
    try:
        return folium.TileLayer(tiles, attr=attribution, name="Basemap", overlay=True)
    except ValueError as error:
        raise InputError(
            f"The basemap {tiles!r} cannot be used ({error}) Give a provider's name, such as "
            "'OpenStreetMap', or a tile address together with attribution='...'."
        ) from error
