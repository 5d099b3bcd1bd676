"""What a file is. Every reader and command asks here.

Its first bytes decide, since suffixes mislead: many an ``.xls`` is tab-separated text, or a web
page. A suffix serves to pick among the files of a folder, and to name what has no signature.
"""

import re
import zipfile
from enum import Enum, auto
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from geoterr.errors import InputError


class Format(Enum):
    """The formats that are read."""

    TEXT = auto()
    WORKBOOK = auto()
    PARQUET = auto()
    ARROW = auto()
    DBASE = auto()
    SAS = auto()
    STATA = auto()
    SHAPEFILE = auto()
    GEOPACKAGE = auto()
    GEODATABASE = auto()
    FLATGEOBUF = auto()
    JSON = auto()
    KML = auto()
    ZIP = auto()
    GZIP = auto()


LAYERS = (
    Format.SHAPEFILE, Format.GEOPACKAGE, Format.GEODATABASE, Format.FLATGEOBUF, Format.JSON,
    Format.KML,
)  # fmt: skip
SAVE = (
    "Save a table as CSV, xlsx or Parquet, and a layer as a shapefile, GeoPackage, file "
    "geodatabase, GeoJSON, TopoJSON, Esri JSON, KML, FlatGeobuf or GeoParquet file."
)


class _Known(NamedTuple):
    #: A format that is read, or else what to call one that is refused.
    what: Format | str
    signature: bytes = b""
    suffixes: str = ""
    remedy: str = SAVE


_XML = rb"(<\?.*?\?>|<!--.*?-->|<![^<]*|\s)*+"
# The first signature that fits is taken.
_KNOWN = (
    _Known(Format.GZIP, rb"\x1f\x8b", ".gz"),
    _Known(Format.ZIP, rb"PK\x03\x04|PK\x05\x06", ".zip"),
    _Known(Format.WORKBOOK, rb"\xd0\xcf\x11\xe0", ".xlsx .xlsm .xls .xlsb .ods"),
    _Known(Format.PARQUET, rb"PAR1", ".parquet .geoparquet"),
    _Known(Format.ARROW, rb"ARROW1|\xff\xff\xff\xff", ".arrow .feather"),
    _Known(Format.SAS, rb"HEADER RECORD\*+LIBRARY|\x00{12}\xc2\xea\x81\x60", ".sas7bdat .xpt"),
    _Known(Format.STATA, rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00", ".dta"),
    _Known(
        Format.DBASE,
        rb"(?=.{4,11}\x00)[\x03\x30-\x32\x83\x8b\xf5].[\x00-\x0c][\x00-\x1f].{39}[A-Z0]",
        ".dbf",
    ),
    _Known(Format.SHAPEFILE, rb"\x00\x00\x27\x0a", ".shp .shz"),
    _Known(Format.GEOPACKAGE, rb"SQLite format 3\x00", ".gpkg"),
    _Known(Format.GEODATABASE, suffixes=".gdb"),
    # The zero is the top byte of the header's length. GDAL looks no further for a format of text.
    _Known(Format.FLATGEOBUF, rb"fgb\x03fgb.{4}\x00", ".fgb"),
    _Known(Format.JSON, rb'{\s*["}]|\[\s*(\[\s*"|{)', ".geojson .geojsonl .topojson .json"),
    _Known(Format.KML, _XML + rb"<(\w+:)?(kml|Document)\b", ".kml .kmz"),
    _Known(Format.TEXT, suffixes=".csv .tsv .txt .dat"),
    _Known(
        "a GDAL virtual layer, which only points at other data", _XML + b"<OGRVRT", ".vrt .gdalg"
    ),
    _Known("an Excel 2003 XML spreadsheet", rb"<\?xml.*office:spreadsheet"),
    _Known(
        "a web page (HTML)",
        rb"(?i)(<\?xml[^>]*>\s*)?<(!doctype|html|table|head|meta|body)|MIME-Version",
        ".html .htm",
        "If it is a download, a server may have sent it in place of the data. " + SAVE,
    ),
    _Known("GML or other XML", rb"<\?xml|<[\w:]+(\s+xmlns|>\s*<)", ".gml .xml .gpx .osm"),
    _Known("a PDF document", rb"%PDF", ".pdf", "Ask for the data that it was made from."),
    _Known(
        "a Git LFS pointer, not the file itself",
        rb"version https://git-lfs",
        "",
        "Run git lfs pull.",
    ),
    _Known("an SPSS file", rb"\$FL[23]@"),
    _Known("an R data file", rb"RD[ABX][23]\n|[ABX]\n\x00\x00\x00"),
    _Known("an Access database", rb"\x00\x01\x00\x00Standard (Jet|ACE)", ".mdb .accdb"),
    _Known("a SAS transport file not of version 5", rb"HEADER RECORD\*+LIBV8|\*\*COMPRESSED\*\*"),
    _Known("an HDF5 file", rb"\x89HDF"),
    _Known("an ORC file", rb"ORC[\x00-\x08\x0e-\x1f]"),
    _Known("an Avro file", rb"Obj\x01"),
    _Known("a DuckDB database", rb".{8}DUCK.\x00"),
    _Known("a Python pickle, which could run code if it were opened", rb"\x80[\x02-\x05]"),
    _Known(
        "an archive (7z, rar, bzip2, xz, zstd or tar)",
        rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]",
        ".7z .rar .tar .tgz",
        "Unpack it, or use zip or gzip.",
    ),
    # Tab-separated text may be called .tab too.
    _Known("a MapInfo layer", rb"(?i)!table\s|version \d+\s+charset", ".mif"),
    _Known(
        "a GIS project or style, which only points at the data",
        suffixes=".qgs .qgz .qlr .qml .mxd .aprx .lyr .lyrx .mapx",
    ),
    _Known("an ArcGIS package", suffixes=".lpk .lpkx .mpk .mpkx .ppkx"),
    _Known("a CAD drawing", suffixes=".dxf .dwg .dgn"),
    _Known("an ArcInfo coverage", suffixes=".e00 .adf"),
    _Known("a picture or raster, with no shapes", suffixes=".tif .tiff .png .jpg .jpeg .img .svg"),
    _Known("a set of map tiles", suffixes=".mbtiles .pmtiles .mvt .pbf"),
)
_BY_SUFFIX = {suffix: known for known in _KNOWN for suffix in known.suffixes.split()}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FIRST_BYTES = 8000


def identify(stream: IO[bytes], name: str) -> Format:
    """The format of a file's content. One that is not read is refused, and named."""
    start = stream.read(_FIRST_BYTES)
    stream.seek(0)
    if not start:
        raise InputError(f"{name} is empty: it has no rows. Copy or export it again.")
    # Without its zero bytes, UTF-16 can be matched in the same way.
    text = start.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")
    signed = (
        known
        for known in _KNOWN
        if known.signature and any(re.match(known.signature, s, re.DOTALL) for s in (start, text))
    )
    known, called = next(signed, None), _BY_SUFFIX.get(PurePosixPath(name.lower()).suffix)
    # A project or a package is a zip, JSON or XML inside, and only its suffix tells it apart.
    if called and isinstance(called.what, str) and not called.signature:
        known = called
    if known is None:
        if called and called.what in LAYERS and not re.match(rb'[\w"\[]', text):
            raise InputError(f"{name} is damaged, or is not what its suffix says. {SAVE}")
        return Format.TEXT
    if isinstance(known.what, str):
        raise InputError(f"{name} is {known.what}. {known.remedy}")
    if known.what is Format.ZIP:
        with zipfile.ZipFile(stream) as archive:
            parts = {part.replace("\\", "/").lower() for part in archive.namelist()}
        stream.seek(0)
        return Format.WORKBOOK if parts & _WORKBOOK_PARTS else Format.ZIP
    return known.what


def by_suffix(name: str) -> Format | str | None:
    """What a file's name suggests: a format, a description of one that is refused, or nothing.

    Examples
    --------
    >>> by_suffix("zips.GeoJSON.gz"), by_suffix("zips.dxf")
    (<Format.JSON: 12>, 'a CAD drawing')
    """
    name = name.lower()
    for spelling in (name.removesuffix(".gz"), name):
        if known := _BY_SUFFIX.get(PurePosixPath(spelling).suffix):
            return known.what
    return None
