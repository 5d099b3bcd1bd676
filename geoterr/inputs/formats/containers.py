"""Finding the one file to read, alone or in a folder or archive, and copying it to a safe place.

GDAL only ever sees such a copy. So no path of the user's is taken for a URL, SQLite needs no
locks on a network share, and nothing is left beside the user's files or mended in them.
"""

import gzip
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from geoterr.errors import InputError, listing, suggestion
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.identify import LAYERS, SAVE, Format, by_suffix, identify
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.sources import SHAPEFILE_PARTS

# Saved edits wait in the first of these, and the second undoes an edit that was cut short.
JOURNALS = ("-wal", "-journal")
_GEODATABASE_CATALOG = "a00000001.gdbtable"
_GEODATABASE_FILE = re.compile(
    r"a[0-9a-f]{8}(\..+)?\.(gdb\w+|atx|spx|freelist|horizon|cdf|sdc)|gdb|timestamps", re.IGNORECASE
)
# What is packed beside the data to describe it, as by data.census.gov.
_ABOUT_DATA = re.compile(
    r"(?i)(metadata([-_]\d[^/]*)?|table.(notes|title)[^/]*|read.?me[^/]*|\blicen[cs]e)(\.\w+)?$"
)
_SIDECAR = re.compile(r"(?i)(.*?)(\.(shx|dbf|prj|cpg|sb[nx]|qix|qmd|shp\.xml)|-(wal|shm|journal))")
_WITH_PARTS = (Format.GEOPACKAGE, Format.GEODATABASE, Format.KML, Format.JSON, Format.WORKBOOK)
_DEEPEST = 4  # A workbook in a zip in a gzip in a folder.


@dataclass(frozen=True)
class _Container:
    """A folder or an archive. Its files' names have forward slashes."""

    names: Callable[[], list[str]]
    open: Callable[[str], IO[bytes]]

    def beside(self, name: str, suffix: str) -> str | None:
        """The file with this stem and another suffix, in any case."""
        wanted = str(PurePosixPath(name).with_suffix(suffix))
        found = [each for each in self.names() if each.lower() == wanted.lower()]
        return wanted if wanted in found else next(iter(found), None)


@dataclass(frozen=True)
class Found:
    """A file's format and bytes, its name for messages, and the layer to be chosen within it."""

    format: Format
    stream: IO[bytes]
    name: str
    layer: str | int | None
    _container: _Container
    _member: str

    def beside(self, suffix: str) -> bytes:
        """What the file with this one's stem and another suffix holds, if there is one."""
        if (name := self._container.beside(self._member, suffix)) is None:
            return b""
        with self._container.open(name) as stream:
            return stream.read()

    def copy_to(self, scratch: Path) -> Path:
        """A copy for GDAL, with the other files that belong to it and no more."""
        copy = scratch / f"layer{_COPY_SUFFIXES[self.format]}"
        size = 0
        for name, path in self._copies(copy).items():
            path.parent.mkdir(exist_ok=True)
            with self._container.open(name) as source:
                while block := source.read(1 << 24):
                    size += len(block)
                    sources.require_at_most(size, sources.MAX_BYTES, "or more bytes", self.name)
                    with sources.writing_draft(path), path.open("ab") as target:
                        target.write(block)
            path.touch()
        return copy

    def _copies(self, copy: Path) -> dict[str, Path]:
        container, member = self._container, self._member
        if self.format is Format.GEODATABASE:
            parts = {name: PurePosixPath(name) for name in container.names()}
            return {
                name: copy / part.name.lower()
                for name, part in parts.items()
                if part.parent == PurePosixPath(member).parent
                and _GEODATABASE_FILE.fullmatch(part.name)
            }
        if self.format is Format.SHAPEFILE:
            _require_part(container, member, ".dbf")
            found = {suffix: container.beside(member, suffix) for suffix in SHAPEFILE_PARTS[1:]}
            return {member: copy} | {n: copy.with_suffix(s) for s, n in found.items() if n}
        endings = ["", *(each for each in JOURNALS if member + each in container.names())]
        return {member + ending: Path(f"{copy}{ending}") for ending in endings}


_COPY_SUFFIXES = {
    Format.SHAPEFILE: ".shp",
    Format.GEOPACKAGE: ".gpkg",
    Format.GEODATABASE: ".gdb",
    Format.FLATGEOBUF: ".fgb",
}


@contextmanager
def find_file(path: Path, request: Request) -> Iterator[Found]:
    """The file that `path` stands for, open and unpacked as it is read."""
    if path.parent.suffix.lower() == ".gdb" and _GEODATABASE_FILE.fullmatch(path.name):
        path = path.parent
    name, layer = request.name, request.layer
    if path.is_dir():
        container = _folder(path, geodatabases=True)
        member, layer = _chosen_file(container.names(), name, layer, request)
        name = _called(member, name)
    else:
        # SQLite keeps its journals beside the real file, and not beside a link.
        path = path.resolve() if by_suffix(path.name) is Format.GEOPACKAGE else path
        container = _folder(path.parent)
        member = _main_part(container, path.name, request)
        name = name if member == path.name else member
    with ExitStack() as stack:
        for _ in range(_DEEPEST):
            stream = stack.enter_context(container.open(member))
            is_catalog = PurePosixPath(member).name.lower() == _GEODATABASE_CATALOG
            format = Format.GEODATABASE if is_catalog else identify(stream, name)
            if format is Format.GZIP:
                container = _gzipped(container, member)
            elif format is Format.ZIP:
                container = _archive(stack.enter_context(sources.open_archive(stream, name)))
                member, layer = _chosen_file(container.names(), name, layer, request)
                if len(container.names()) > 1 and by_suffix(name) is not Format.KML:
                    name = _called(member, name)
            else:
                yield Found(format, stream, name, layer, container, member)
                return
    raise InputError(f"{request.name} is an archive within archives. Unpack it.")


def tables_in(path: Path) -> list[tuple[Path, str | None]]:
    """Each file that a path, folder or zip stands for: its path, and its name within any zip."""
    if path.is_dir() and not is_geodatabase(path):
        names = sorted(data_files(_folder(path, geodatabases=True).names()))
        names += sorted(each.name for each in path.glob("[!._]*") if each.is_dir())
        names = [name for name in names if not name.lower().endswith(".gdb")]
        return [each for name in names for each in tables_in(path / name)] or [(path, None)]
    if by_suffix(path.name) is Format.ZIP and zipfile.is_zipfile(path):
        with sources.open_archive(path, path.name) as archive:
            names = sorted(data_files(list(sources.archived_files(archive))))
        if len(names := [name for name in names if isinstance(_format_of(name), Format)]) > 1:
            return [(path, str(_whole(name))) for name in names]
    return [(path, None)]


def whole_files(names: list[str]) -> list[str]:
    """Without the files that are only part of another, as a .shx is of a shapefile."""
    present = {name.lower() for name in names}

    def is_part(name: str) -> bool:
        if _GEODATABASE_FILE.fullmatch(own := PurePosixPath(name).name):
            return own.lower() != _GEODATABASE_CATALOG
        part = _SIDECAR.fullmatch(name.lower())
        owners = {f"{part[1]}{end}" for end in ("", ".shp", ".dbf")} if part else set()
        if name.lower().endswith(".dbf"):
            owners.discard(name.lower())
        return bool(owners & present)

    return [name for name in names if not is_part(name)]


def data_files(names: list[str]) -> list[str]:
    """The whole files, without those that only describe the data."""
    whole = whole_files(names)
    return [name for name in whole if not _ABOUT_DATA.search(name)] or whole


def is_sqlite(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(16) == b"SQLite format 3\x00"


def is_geodatabase(path: Path) -> bool:
    return (path / _GEODATABASE_CATALOG).is_file()


def copy_geodatabase_files(source: Path, target: Path, *, own: bool) -> None:
    """Copy either a geodatabase's own files, which GDAL may see, or all else in its folder."""
    target.mkdir(exist_ok=True)
    for file in source.iterdir():
        if bool(_GEODATABASE_FILE.fullmatch(file.name)) == own:
            (shutil.copytree if file.is_dir() else shutil.copyfile)(file, target / file.name)


def copy_geopackage(path: Path, scratch: Path) -> Path:
    """A copy with its journals."""
    with find_file(path, Request(path.name)) as found:
        return found.copy_to(scratch)


def _folder(path: Path, *, geodatabases: bool = False) -> _Container:
    def names() -> list[str]:
        files = list(path.iterdir())
        if geodatabases:
            inner = [file for file in files if file.suffix.lower() == ".gdb" and file.is_dir()]
            files += [file for folder in inner for file in folder.iterdir()]
        found = [file.relative_to(path).as_posix() for file in files if file.is_file()]
        return [name for name in found if not (geodatabases and name.startswith((".", "~$")))]

    return _Container(names, lambda name: (path / name).open("rb"))


def _archive(archive: Any) -> _Container:
    stored = sources.archived_files(archive)
    return _Container(lambda: list(stored), lambda name: archive.open(stored[name]))


def _gzipped(container: _Container, member: str) -> _Container:
    @contextmanager
    def unpacked(_: str) -> Iterator[Any]:
        with container.open(member) as packed, gzip.open(packed) as stream:
            yield stream

    return _Container(lambda: [member], unpacked)  # type: ignore[arg-type]


def _main_part(container: _Container, name: str, request: Request) -> str:
    """Any part of a shapefile stands for the whole. A .dbf alone is a table."""
    suffix = PurePosixPath(name).suffix.lower()
    if suffix == ".dbf" and request.dimension is not None:
        return container.beside(name, ".shp") or name
    return _require_part(container, name, ".shp") if suffix in (".shx", ".prj", ".cpg") else name


def _require_part(container: _Container, name: str, suffix: str) -> str:
    if found := container.beside(name, suffix):
        return found
    raise InputError(
        f"{PurePosixPath(name).stem}{suffix} is missing. A shapefile is several files, with the "
        "shapes in the .shp and the ids in the .dbf: ask for them all and keep them in one folder."
    )


def _whole(member: str) -> PurePosixPath:
    """A geodatabase is opened by its catalog, and called by its folder."""
    path = PurePosixPath(member)
    return path.parent if path.name.lower() == _GEODATABASE_CATALOG else path


def _called(member: str, container: str) -> str:
    return _whole(member).name or container


def _format_of(member: str) -> Format | str | None:
    return by_suffix(member) if _whole(member) == PurePosixPath(member) else Format.GEODATABASE


def _rank(member: str, request: Request) -> int:
    """0 for a file of the kind that is wanted, be that a layer or a table, and more for others."""
    format = _format_of(member)
    if format is Format.ZIP or member.lower().endswith(".dat"):
        return 3
    if member.lower().endswith(".json"):  # Settings, as often as not
        return 1
    if format is Format.PARQUET or (format in LAYERS) == (request.dimension is not None):
        return 0
    return 2


def _readable(names: list[str], container: str) -> list[str]:
    files = sorted(data_files(names))
    readable = [name for name in files if isinstance(_format_of(name), Format)]
    if readable or (len(files) == 1 and by_suffix(files[0]) is None):
        return readable or files
    held = [f"{name} ({kind})" if (kind := by_suffix(name)) else name for name in files]
    why = f"only: {listing(held)}" if held else "and folders within it are not searched"
    raise InputError(f"{container} holds nothing that can be read, {why}. {SAVE}")


def _best(names: list[str], request: Request) -> list[str]:
    least = min((_rank(name, request) for name in names), default=0)
    return [name for name in names if _rank(name, request) == least]


def _chosen_file(
    names: list[str], container: str, layer: str | int | None, request: Request
) -> tuple[str, str | int | None]:
    """The file that `layer` means, and `layer` again if it names something inside that file."""
    readable, wanted = _readable(names, container), str(layer).casefold()
    found, whole = _best(readable, request), {name: _whole(name) for name in readable}
    named = [name for name in readable if str(whole[name]).casefold() == wanted]
    by_stem = _best([name for name in readable if whole[name].stem.casefold() == wanted], request)
    has_parts = len(found) == 1 and _format_of(found[0]) in _WITH_PARTS
    if layer is not None and (named or not has_parts or by_stem not in ([], found)):
        if not (found := named or by_stem):
            stems = [path.stem for path in whole.values()]
            raise InputError(f"{container} has no layer {layer!r}. {suggestion(layer, stems)}")
        layer, readable = None, found
    if len(found) > 1:
        raise request.several(container, (str(whole[name]) for name in found))
    if others := [whole[name] for name in readable if name != found[0]]:
        request.notes.add(
            f"Of the files in {container}, only {whole[found[0]]} was read, and not "
            f"{listing(others)}. If one of those is needed, give it by its own name."
        )
    return found[0], layer
