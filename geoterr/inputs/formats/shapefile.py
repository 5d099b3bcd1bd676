"""Shapefiles: their parts checked against each other, and their text in the right encoding."""

import codecs
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoterr.errors import InputError
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.gdal import gdal_options, read_features
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.code_pages import codec_named, stated_encoding
from geoterr.inputs.tables.delimited import decode

# Every byte is a character in Latin-1, so text read this way can be decoded again afterwards.
_AS_BYTES = "ISO-8859-1"


def read_shapefile(file: Path, request: Request) -> gpd.GeoDataFrame:
    """Read the copy at `file`, which may be mended."""
    with file.with_suffix(".dbf").open("rb") as stream:
        header = stream.read(32)
    described = int.from_bytes(header[4:8], "little")
    sources.require_at_most(described, sources.MAX_UNITS, "features", request.name)
    unindexed = not file.with_suffix(".shx").exists()
    if unindexed:
        stem = Path(request.name).stem
        request.notes.add(f"{stem}.shx is missing; the shapes were read from the .shp alone.")
    cpg = file.with_suffix(".cpg")
    stated = stated_encoding(cpg.read_bytes() if cpg.exists() else b"", header)
    cpg.unlink(missing_ok=True)
    with gdal_options(SHAPE_RESTORE_SHX="YES" if unindexed else "NO"):
        frame = read_features(file, request, encoding=_AS_BYTES)
    shapes = (file.with_suffix(".shx").stat().st_size - 100) // 8
    with file.open("rb") as stream:
        whole = 2 * int.from_bytes(stream.read(28)[24:], "big") <= file.stat().st_size
    if described != shapes or not whole:
        raise InputError(
            f"{request.name} is cut short, or its .dbf belongs to another shapefile ({shapes:,} "
            f"shapes, {described:,} records). Ask for the files again."
        )
    return _with_text_decoded(frame, stated, request)


def _with_text_decoded(
    frame: gpd.GeoDataFrame, stated: str | None, request: Request
) -> gpd.GeoDataFrame:
    written = [c for c in frame if pd.api.types.infer_dtype(frame[c]) == "string"]
    cells = [*frame.columns, *(cell for c in written for cell in frame[c].dropna().unique())]
    raw = [cell for cell in dict.fromkeys(cells) if not cell.isascii()]
    if not raw:
        return frame
    texts = _decoded([cell.encode(_AS_BYTES) for cell in raw], stated, request)
    decoded = dict(zip(raw, texts, strict=True))
    for column in written:
        frame[column] = frame[column].map(lambda cell: decoded.get(cell, cell))
    return frame.rename(columns=decoded)


def _decoded(cells: list[bytes], stated: str | None, request: Request) -> list[str]:
    """In the file's own encoding, else UTF-8, else the user's, else Windows-1252 with a note."""
    name, notes = request.name, request.notes
    given = request.encoding and (codec_named(request.encoding) or request.encoding)
    # Western text is next to never valid UTF-8 by chance, and that label is many programs' default.
    if stated in (None, "cp1252") and (texts := _try_decoding(cells, "utf-8", request)):
        if stated or given not in (None, "utf-8"):
            notes.add(f"The text of {name} is UTF-8, and was not read as {stated or given}.")
        return texts
    if stated and (texts := _try_decoding(cells, stated, request)):
        if given not in (None, stated) and stated != "utf-8":
            notes.add(
                f"{name} says that its text is {stated}, so it was not read as {given}. If the "
                "file is wrong, put the right encoding in its .cpg file."
            )
        return texts
    if stated:
        notes.add(f"{name} says that its text is {stated}, but it is not.")
    return decode(b"\n".join(c.replace(b"\n", b"\r") for c in cells), given, name, notes).split(
        "\n"
    )


def _try_decoding(cells: list[bytes], codec: str, request: Request) -> list[str] | None:
    """None if the text is not in this encoding. A full field may end part-way through a letter."""
    try:
        texts = [codecs.getincrementaldecoder(codec)().decode(cell) for cell in cells]
    except UnicodeDecodeError:
        return None
    if all(text.isascii() for text in texts):
        return None
    if any(len(text.encode(codec)) < len(cell) for text, cell in zip(texts, cells, strict=True)):
        request.notes.add(f"Some text in {request.name} ends in half a letter, which was left out.")
    return texts
