"""One result to one file, in the format that the file's suffix names."""

import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

from geoterr.errors import InputError, require_choice, suggestion
from geoterr.indices.index import Index
from geoterr.outputs.common import result_tables
from geoterr.outputs.common.staging import PathLike, staged_file
from geoterr.outputs.drawing.shading import MOST_TERRITORIES
from geoterr.outputs.files.geodatabase import write_geodatabase
from geoterr.outputs.files.geojson import write_geojson
from geoterr.outputs.files.geopackage import geopackage_names, write_geopackage
from geoterr.outputs.files.shapefile import field_names, shapefile_names, write_shapefile
from geoterr.outputs.files.styles import (
    assignment_style,
    graded_style,
    territory_style,
    write_style,
)
from geoterr.outputs.report.sections.order import sections
from geoterr.outputs.report.workbook import open_workbook, write_exhibits
from geoterr.territories.plan import Plan, require_plan

_PURPOSE = "Exporting territories"
_FORMATS = (".geojson", ".shp", ".gpkg", ".gdb", ".parquet", ".csv", ".xlsx")
# Each layer, and the word in a file's name that asks for it.
_LAYERS = {"units": "(?<![a-z])unit", "territories": "territor", "coverages": "coverages"}


def export(result: Index | Plan, path: PathLike, *, layer: str | None = None) -> Path:
    """Write an index or a plan to a GIS file, a table or a workbook.

    Geometry is never simplified. If writing fails, an earlier file of the same name is kept.
    A GeoPackage or geodatabase keeps its other layers.

    Parameters
    ----------
    result : Index or Plan
    path : path
        The suffix sets the format: ``.geojson`` (RFC 7946, so in WGS 84), ``.shp`` (with a key
        to its field names in ``<name>_fields.csv``), ``.gpkg``, ``.gdb``, ``.parquet``, ``.csv``
        or ``.xlsx``. Shapefiles and GeoPackages are styled for QGIS. Missing folders are made.
    layer : {"units", "territories", "coverages"}, optional
        The table to write. By default a GeoPackage or geodatabase holds all three, and a
        workbook every exhibit. Other files hold the territories or the coverages if their name
        has that word in it, and otherwise the units.

    Returns
    -------
    pathlib.Path
        The file written.

    Notes
    -----
    - ``.csv``: UTF-8, at full precision. Text that starts with ``=``, ``+``, ``-``, ``@``, a tab or
      a carriage return gets an apostrophe in front, so that no spreadsheet runs it; geoterr removes
      it when reading. Excel drops the leading zeros of ids in a CSV, so use the workbook there.
    - ``.geojson``: RFC 7946, so WGS 84, outer rings anticlockwise, shapes cut at the antimeridian.
      Coordinates are not rounded. Missing and infinite values are ``null``.
    - ``.shp``: field names are fixed, and listed in ``<name>_fields.csv``. Your own long names are
      abbreviated and text over 254 bytes is cut, each with a warning. Numbers keep 15 decimals.
      More than 255 fields, or points mixed with polygons, are refused.
    - ``.gpkg``: GeoPackage 1.2, with full names and styles for QGIS. Other layers are kept. A layer
      of your own with one of our names is replaced only if ``layer`` names it.
    - ``.gdb``: an Esri file geodatabase, which keeps its other layers likewise. It rounds
      coordinates to about 0.1 mm, and changes reserved field names, with a warning.
    - ``.parquet``: GeoParquet.
    - ``.xlsx``: the workbook, or with ``layer`` that one table.

    Geometry is that of the study, never simplified. Territories are their units dissolved into
    valid shapes. Your own columns follow the results: numbers stay numbers and everything else,
    dates included, becomes text. One that has the name of a result column is written as
    ``input_<name>``. So is one whose name differs from another only in case, with a warning.

    **Styles for QGIS**

    An exported GeoPackage has its styles in a ``layer_styles`` table, and a shapefile in a ``.qml``
    file beside it. Territories have the map's price colours and their numbers. A plan's units are
    colored by territory, so that an edit shows, and a number that the plan does not have is
    magenta. An index's units have the classes of the index, and a plan of over 300 territories
    those of its relativity. The styles follow the format of QGIS 3.22 and later, but the tests do
    not open them in QGIS.

    A style that you saved or edited is never replaced. It stays in use, with a warning that its
    classes may not fit the new results.

    Examples
    --------
    >>> import tempfile
    >>> import geoterr as gt
    >>> plan = gt.Ladder().group(gt.Massachusetts().fit(gt.Study(*gt.example())))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gt.export(plan, f"{folder}/territories.shp").name
    'territories.shp'
    """
    result_tables.index_of(result)
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(
            f"Cannot tell what format {target.name!r} should have. {suggestion(suffix, _FORMATS)} "
            "For a web page, use gt.report(plan, path) or gt.explore(plan).save(path)."
        )
    if layer is not None:
        require_choice("layer", layer, _LAYERS)
    if suffix == ".shp":
        # GDAL writes the parts of a shapefile with lower-case suffixes, whatever it is asked for.
        target = target.with_suffix(suffix)
    with staged_file(target, stale=file_names(target.name)) as draft:
        Writer(result).job(draft, layer)()
    return target


class Writer:
    """A result's files, which share the work of making its tables."""

    def __init__(self, result: Index | Plan) -> None:
        self._result = result
        self._layer = cache(partial(_layer, result))

    def job(self, path: Path, layer: str | None = None) -> Callable[[], None]:
        """What writes straight to `path`, which should be a staged one.

        The tables are made now. So the job of a CSV, GeoJSON or GeoPackage file reads nothing
        else of the result, and can run beside others.
        """
        result, suffix, name = self._result, path.suffix.lower(), layer or _layer_named_by(path)
        if suffix in (".gpkg", ".gdb"):
            return self._layers_job(path, layer)
        if suffix == ".xlsx" and layer is None:
            return partial(write_exhibits, result, sections(result), path)
        if suffix == ".xlsx":
            return partial(_write_sheet, self._table(name), name.capitalize(), path)
        if suffix == ".csv":
            return partial(result_tables.write_csv, self._table(name), path)
        table = self._layer(name)
        if suffix == ".parquet":
            return partial(_write_parquet, table, path)
        if name == "coverages":
            raise InputError(
                f"The workings by coverage have no geometry, so {path.name} cannot hold them. "
                'Export them to .csv, .xlsx, .parquet or .gpkg, or ask for layer="units".'
            )
        if suffix == ".shp":
            return partial(_write_styled_shapefile, result, name, table, path)
        return partial(write_geojson, table, path)

    def _table(self, name: str) -> pd.DataFrame:
        if name == "territories":
            return require_plan(self._result, _PURPOSE).table.reset_index()
        layer = self._layer(name)
        return pd.DataFrame(layer.drop(columns="geometry")) if name == "units" else layer

    def _layers_job(self, path: Path, layer: str | None) -> Callable[[], None]:
        every = _LAYERS if isinstance(self._result, Plan) else ("units", "coverages")
        tables = {name: self._layer(name) for name in ([layer] if layer else every)}
        if path.suffix.lower() == ".gdb":
            return partial(write_geodatabase, tables, path, named=layer is not None)
        styles = {
            name: _style(self._result, name, table, {})
            for name, table in tables.items()
            if name != "coverages"
        }
        return partial(write_geopackage, tables, styles, path, named=layer is not None)


def file_names(name: str) -> list[str]:
    """The files that an export of this name makes, replaces or removes."""
    path = Path(name)
    if path.suffix.lower() == ".shp":
        return shapefile_names(path.stem)
    return geopackage_names(name) if path.suffix.lower() == ".gpkg" else [name]


def _write_sheet(table: pd.DataFrame, name: str, path: Path) -> None:
    with open_workbook(path) as book:
        book.add_data(name, table)


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        table.to_parquet(file, index=False)


def _write_styled_shapefile(
    result: Index | Plan, name: str, table: pd.DataFrame, path: Path
) -> None:
    write_shapefile(table, path)
    fields = field_names(list(table.columns.drop("geometry")))
    write_style(_style(result, name, table, fields), path.with_suffix(".qml"))


def _style(result: Index | Plan, layer: str, table: pd.DataFrame, fields: dict[str, str]) -> str:
    """`fields` gives the names of the columns in the file, where they differ."""
    if not isinstance(result, Plan):
        return graded_style(table, fields, "index")
    if len(result.factors) > MOST_TERRITORIES:
        return graded_style(table, fields, "relativity")
    if layer == "territories":
        return territory_style(result, table, fields)
    return assignment_style(result, table, fields)


def _layer_named_by(path: Path) -> str:
    stem = path.stem.casefold()
    return next((layer for layer, word in _LAYERS.items() if re.search(word, stem)), "units")


def _layer(result: Index | Plan, name: str) -> pd.DataFrame:
    if name == "coverages":
        return result_tables.coverage_table(result)
    if name == "units":
        return result_tables.unit_layer(result)
    return require_plan(result, _PURPOSE).territories.reset_index()
