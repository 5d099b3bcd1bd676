"""What is asked of a file of layers: which of them to read, and how to decode its text."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO

import shapely

from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing, suggestion
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.delimited import decode, marked_encoding

NO_SHAPES, POINTS, LINES, POLYGONS = -1, 0, 1, 2
_PLURALS = ("points", "lines", "polygons")

_BLOCK_BYTES = 1 << 24
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")


@dataclass(frozen=True)
class Request:
    """What the user said of a file, and where to note what reading it assumed."""

    name: str
    layer: str | int | None = None
    encoding: str | None = None
    id: str | None = None
    decimal: str | None = None
    #: The kind of layer to take when none is named, or None where only a table is wanted.
    dimension: int | None = None
    notes: Notes = field(default_factory=Notes)

    def choose(self, dimensions: Mapping[str, int], remedy: str = "") -> str:
        """The layer that was named, or else the only one of the kind that is wanted."""
        if not dimensions:
            raise InputError(f"{self.name} has no layer with geometry. Give a file of shapes.")
        if self.layer is not None:
            for name in dimensions:
                if name.casefold() == str(self.layer).casefold():
                    return name
            raise InputError(
                f"{self.name} has no layer {self.layer!r}. {suggestion(self.layer, dimensions)}"
            )
        found = list(dimensions)
        if self.dimension is not None:
            found = [name for name in found if dimensions[name] != NO_SHAPES] or found
            found = [name for name in found if dimensions[name] == self.dimension] or found
        if len(found) > 1:
            raise self.several(self.name, dimensions, remedy)
        if others := [repr(name) for name in dimensions if name != found[0]]:
            self.notes.add(
                f"Layer {found[0]!r} was read, as the only one of "
                f"{_PLURALS[dimensions[found[0]]]}, and not {listing(others)}."
            )
        return found[0]

    def several(self, name: str, layers: Iterable[str], remedy: str = "") -> InputError:
        """The error for a file, archive or folder in which the one to read is not plain."""
        if self.dimension is None:
            return InputError(
                f"{name} has several tables: {listing(layers, 25)}. Say which to read with "
                f"sheet= (--sheet){remedy}, or save it as a file of its own."
            )
        return InputError(
            f"{name} has several layers: {listing(layers, 25)}. "
            f"Say which to read with layer= (--layer){remedy}."
        )


def dimension_named(geometry_type: str) -> int:
    """That of a type such as ``MultiLineString``. A mixed layer may hold polygons."""
    if "Point" in geometry_type:
        return POINTS
    return LINES if "Line" in geometry_type else POLYGONS


def highest_dimension(shapes: Iterable[shapely.Geometry | None]) -> int:
    return int(shapely.get_dimensions(list(shapes)).max(initial=POINTS))


def layer_text(stream: IO[bytes], feature_marks: Iterable[bytes], request: Request) -> str:
    """The text of a JSON or KML layer, with its features counted before anything is parsed.

    Both formats are UTF-8 unless they say otherwise. `encoding=` serves only if that fails.
    Each of `feature_marks` is a pattern that stands once in a feature.
    """
    counts = dict.fromkeys(feature_marks, 0)
    while block := stream.read(_BLOCK_BYTES):
        # Without its zero bytes, UTF-16 can be searched in the same way.
        block = block.replace(b"\x00", b"")
        for mark in counts:
            counts[mark] += len(re.findall(mark, block))
        most = max(counts.values())
        sources.require_at_most(most, sources.MAX_UNITS, "or more features", request.name)
        sources.require_at_most(stream.tell(), sources.MAX_BYTES, "or more bytes", request.name)
    stream.seek(0)
    data = stream.read()
    if not marked_encoding(data):
        declared = _DECLARED.match(data)
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(declared[1].decode() if declared else "utf-8").rstrip("\x1a\x00")
    return decode(data, request.encoding, request.name, request.notes)
