"""The polygons (or points) to be rated, from a file as it was saved to a clean layer."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.ids import as_ids, lookalikes
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.annotations import read_annotations
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import column_key, find_id, id_family
from geoterr.inputs.tables.load import TableSource
from geoterr.inputs.units.attributes import join_attributes
from geoterr.inputs.units.crs import check_coordinates, settle_crs
from geoterr.inputs.units.geometry_columns import split_geometry
from geoterr.inputs.units.mending import mend_shapes, merge_parts, note_overlaps, separate_namesakes
from geoterr.inputs.units.overlay import open_layer
from geoterr.inputs.units.roads import with_road_miles


def read_units(
    source: TableSource,
    id: str | None = None,
    *,
    crs: Any = None,
    layer: str | None = None,
    attributes: TableSource | Sequence[TableSource] | None = None,
    attributes_id: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    roads: TableSource | Sequence[TableSource] | None = None,
) -> gpd.GeoDataFrame:
    """Read the ZIP areas, towns or other units to be rated.

    Invalid geometry is repaired and a unit given in several rows is merged. Whatever was mended
    is given in one `DataWarning` and repeated in the notes of a `Study`.

    Parameters
    ----------
    source : path, GeoDataFrame or DataFrame
        A shapefile, GeoPackage, file geodatabase, GeoJSON, TopoJSON, Esri JSON, KML, KMZ,
        FlatGeobuf or GeoParquet file, zipped or not; or a table with longitude and latitude
        columns or a column of WKT or WKB.
    id : str, optional
        The column of unit ids. It may be left out where the index or only one column looks like
        an id.
    crs : str, int or pyproj.CRS, optional
        What the coordinates are in, where the file does not say or is wrong. Nothing is
        reprojected.
    layer : str, optional
        Which to read, of several in a file, archive or folder.
    attributes : path or DataFrame, or a list of them, optional
        Tables with one row for each unit, whose columns are joined on.
    attributes_id : str, optional
        Their id column, if it is neither `id` nor obvious.
    encoding : str, optional
        That of the text in the files, where they do not say.
    decimal : {".", ","}, optional
        The decimal mark in tables, where the numbers do not show it.
    roads : path or GeoDataFrame, or a list of them, optional
        Layers of lines, whose length within each unit becomes ``road_miles``.

    Returns
    -------
    GeoDataFrame
        One row for each id, on a text index named ``unit``, in the source's CRS.

    Notes
    -----
    **Formats**

    The format is told by content, and your files are never changed. One not listed above, such as
    MapInfo, GML, CAD or a GIS project, is refused by name. Of several layers or files the only
    one of polygons is read, and a warning names the others. A layer may have 2,000,000 features and
    4 GB, which are counted before any shape is parsed; CSV files and workbooks have the limits of
    `read_experience`.

    - GeoPackage: the id may be its primary key. Saved edits that are still in its ``-wal`` file are
      read.
    - File geodatabase: the ``.gdb`` folder, or a zip of it.
    - GeoJSON: whole, gzipped, or one feature to a line.
    - TopoJSON: each object is a layer.
    - Esri JSON: a reply that the server cut short (``exceededTransferLimit``) is refused, as are
      true curves.
    - KML, KMZ: each folder is a layer, and ``layer="*"`` reads them all. Columns come from the
      placemarks' names and data, or from a table in their descriptions.
    - A table or frame: with longitude and latitude columns, or a column of WKT, WKB or GeoJSON. The
      CRS comes from an SRID in the cells, an ``srid`` column, or ``crs=``.

    **Shapes**

    - One unit in several rows: merged; see below.
    - Bow-ties, overlapping parts: repaired, keeping the land.
    - Units that overlap by a twentieth of the smaller: kept, with a warning. A point in both
      belongs to the smaller. A narrow overlap may go unreported.
    - A ring with too few points: left out, with a warning that names its unit.
    - Geometry collections, Z values: the flat polygons are kept.
    - Empty geometry, no id, points or lines among polygons: left out with a warning.
    - A polygon across the antimeridian: cut at 180°.
    - No CRS (a missing ``.prj``): an error (``crs=``).
    - Metres labelled as degrees, degrees labelled as metres: an error (``crs=``).
    - Units far outside the CRS's area of use, as when feet are labelled as metres: a warning
      (``crs=``).
    - A missing ``.shx``: read without it, with a warning.
    - A missing ``.dbf``, a shapefile cut short: an error.
    - Several layers of polygons: an error that lists them (``layer=``).

    When a unit's rows are merged, a value repeated on them counts once. Where the rows differ,
    known counts and areas (``population``, ``land_sqmi``, ``commuters``, ``legal_staff``,
    ``road_miles``, ``vehicles`` and the like) are summed, and any other column takes the value of
    the largest part. The warning names the columns.

    ``attributes=`` joins one or more tables by id (``attributes_id=`` if their id column is not
    obvious). Their columns replace the layer's columns of the same name. A folder or zip stands for
    all of its tables. The Census Bureau's downloads and its API's JSON join as they are:
    ``GEO_ID``, the second header row, codes such as −666666666
    and marks such as ``N`` (missing), and bounds such as ``250,000+`` (the bound) are understood.
    Missing attributes are listed in ``study.findings``; a method warns if it uses one.

    **Values that mislead**

    - Census codes and marks, such as −666666666 or ``250,000+``: missing, or the bound, with a
      warning.
    - Latitude where longitude belongs: an error if impossible. A warning if the layer lies at sea
      or in Antarctica, and on land when swapped. A swap from land to land, as from Spain to Kenya,
      cannot be seen.
    - One county or town name in two states, as ids: with a column of states, those that do not
      touch become ``Washington, ME`` and ``Washington, RI``. Others are one unit, with a warning if
      their states differ or they lie 100 miles apart.
    - The same, in a column of counties given as a region: with a column of states they are separate
      regions. Without one, a warning if they lie 100 miles apart.

    **Text**

    A file's own encoding wins over ``encoding=``, which serves for those that state none. For a
    shapefile, the first of these that fits is taken:

    1. The ``.cpg`` file, in any usual spelling (``1250``, ``ANSI 1250``, ``88592``, ``SJIS``), or
       the code page in the ``.dbf``.
    2. UTF-8. It is also taken over a stated Windows-1252, with a warning, since Western text is
       next to never valid UTF-8 by chance.
    3. ``encoding=``.
    4. Windows-1252, with a warning. Text that does not look Western is refused.

    **Road miles**

    Lengths are on the WGS 84 ellipsoid. A stretch drawn twice through the same points counts once,
    and one exactly on a border is shared. A divided highway drawn as two lines counts twice. In
    TIGER/Line files, paths, railways and rivers are left out.

    **No network**

    Addresses and GDAL's virtual paths are refused, for reading and writing; a Windows share is an
    ordinary path. While geoterr works, PROJ's downloads (``PROJ_NETWORK``) and GDAL's remote files
    are switched off, and afterwards your settings are as they were. Datum grids that are already on
    your machine are used. GDAL works on a copy in the temporary folder, which needs room for it.

    Virtual (VRT) layers are refused whatever their suffix, and a GeoJSON link to a CRS is not
    followed: give ``crs=``.

    Examples
    --------
    >>> towns = pd.DataFrame({"Town": ["Acton"], "lon": [-71.44], "lat": [42.48]})
    >>> read_units(towns, id="town").geometry["Acton"]
    <POINT (-71.44 42.48)>
    """
    notes = Notes()
    frame, name = open_layer(source, notes, id, sheet=layer, encoding=encoding, decimal=decimal)
    units = tidy_units(frame, id, crs, name, notes)
    for table in sources.each_source(attributes):
        units = join_attributes(
            units, table, attributes_id, id, notes, encoding=encoding, decimal=decimal
        )
    if sources.each_source(roads):
        units = with_road_miles(units, roads, notes)
    notes.warn(name)
    Notes([*Notes.carried_by(source), *notes]).attach(units)
    return units


def tidy_units(
    frame: pd.DataFrame, id: str | None, crs: Any, name: str, notes: Notes
) -> gpd.GeoDataFrame:
    """A clean copy of `frame`. What is mended is added to `notes`."""
    sources.require_at_most(len(frame), sources.MAX_UNITS, "units", name)
    if len(frame) == 0:
        raise InputError(f"{name} has no rows. Give a layer with a polygon for each unit.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name} has two columns called {repeated!r}. Rename or remove one.")
    table, shapes = split_geometry(as_frame(frame), name, notes)
    table, header = _index_by_id(table, id, name, notes)
    table = read_annotations(table, name, notes)
    for reserved in ("unit", "geometry"):
        if reserved in table:
            table = table.rename(columns={reserved: f"source_{reserved}"})
            notes.add(f"The column {reserved!r} was renamed 'source_{reserved}'.")
    crs = settle_crs(shapes.crs, crs, name, notes)
    geometry = gpd.array.from_shapely(np.asarray(shapes), crs=crs)
    units = gpd.GeoDataFrame(table, geometry=geometry)
    units.attrs = {}
    if (unnamed := units.index == "").any():
        notes.add(f"{counted(int(unnamed.sum()), 'shape')} with no id left out.")
        units = units[~unnamed]
    if (shapely.is_missing(units.geometry.to_numpy()) | units.is_empty).all():
        raise InputError(f"{name} has no row with both an id and a geometry. Check id= (--id).")
    check_coordinates(units.geometry[shapely.get_num_coordinates(units.geometry) > 0], name, notes)
    units = merge_parts(separate_namesakes(mend_shapes(units, name, notes), header, notes), notes)
    note_overlaps(units, notes)
    if alike := lookalikes(units.index.tolist()):
        notes.add(
            "Ids that differ only in case, spacing or leading zeros were kept as separate units: "
            f"{listing(alike, 6)}."
        )
    return units


def _index_holds_ids(table: pd.DataFrame, id: str | None) -> bool:
    index = table.index
    if id is not None:
        return index.name is not None and column_key(index.name) == column_key(id)
    if index.name == "unit" or "unit" in table:
        return index.name == "unit"
    if id_family(index.name) is not None or not pd.api.types.is_numeric_dtype(index):
        return True
    # Unnamed numbers are row numbers, even after filtering has left gaps in them.
    return index.name is not None and all(id_family(column) is None for column in table)


def _index_by_id(
    table: pd.DataFrame, id: str | None, name: str, notes: Notes
) -> tuple[pd.DataFrame, object]:
    """The table on its ids, and their header. They are a column, or an index of other than rows."""
    index = table.index
    if index.nlevels > 1:
        return _index_by_id(table.reset_index(), id, name, notes)
    if _index_holds_ids(table, id):
        ids, column = as_ids(index), index.name
        if "unit" in table and as_ids(table["unit"]).equals(ids):
            table = table.drop(columns="unit")
    else:
        column = find_id(table.columns, id, name, notes, "id= (--id or --units-id)")
        ids = as_ids(table[column])
        table = table.drop(columns=column)
        if index.name == "unit" and "unit" not in table:
            table["unit"] = index
    return table.set_axis(ids.rename("unit")), column
