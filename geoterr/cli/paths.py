"""The files that settings name: finding them, hashing them and moving their paths."""

import os
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

from geoterr.cli.sections import FIT, Settings, keys
from geoterr.errors import InputError
from geoterr.inputs.formats.containers import JOURNALS
from geoterr.inputs.tables.sources import SHAPEFILE_PARTS, digest_of, is_remote, local_path, reading

Hashes = dict[Path, str]
Change = Callable[[str], str]


def with_paths(settings: Settings, change: Change) -> Settings:
    """A copy of checked settings, with `change` made to every path."""
    changed = deepcopy(settings)
    places = [
        (changed[section], name)
        for section in (*FIT, "saved", "map", "impact")
        if section in changed and section != "method"
        for name, key in keys(section).items()
        if key.names_files
    ]
    places.append((changed.get("grouping", {}), "path"))
    places += [(step.get("current", {}), "path") for step in changed.get("steps", ())]
    places += [(step, "move") for step in changed.get("steps", ())]
    for table, name in places:
        match table.get(name):
            case str() as text:
                table[name] = change(text)
            case list() as texts:
                table[name] = [change(text) for text in texts]
    if overlays := changed.get("map", {}).get("overlays"):
        changed["map"]["overlays"] = _overlays_with(overlays, change)
    return changed


def _overlays_with(given: Any, change: Change) -> Any:
    match given:
        case str():
            return change(given)
        case list():
            return [_overlays_with(each, change) for each in given]
        case {"source": source}:
            return given | {"source": _overlays_with(source, change)}
        case dict():
            return {name: _overlays_with(each, change) for name, each in given.items()}
    return given


def named_paths(settings: Settings) -> list[Path]:
    """The inputs, whether or not they are there. A saved index is copied, and so is not one."""
    found: list[Path] = []

    def note(text: str) -> str:
        found.append(Path(text))
        return text

    with_paths({name: table for name, table in settings.items() if name != "saved"}, note)
    return found


def absolute(settings: Settings) -> Settings:
    """With absolute paths, each of which must be there."""
    return with_paths(settings, lambda text: str(local_path(text)))


def input_files(settings: Settings) -> list[Path]:
    """Every file that a run reads, a shapefile's or a GeoPackage's companions included."""
    return [file for path in named_paths(settings) for file in _members(local_path(path))]


def _members(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for part in sorted(path.iterdir()):
            if part.is_file():
                yield part
            # Of the folders inside, the readers open geodatabases and a table's partitions.
            elif part.suffix.lower() == ".gdb" or "=" in part.name:
                yield from _members(part) if part.is_dir() and not part.is_symlink() else ()
    else:
        beside = path.parent.iterdir() if path.suffix.lower() in SHAPEFILE_PARTS else [path]
        journals = (path.with_name(path.name + ending) for ending in JOURNALS)
        # An empty journal only shows that a program has the file open.
        yield from sorted(file for file in beside if is_part_of(file, path))
        yield from (file for file in journals if file.is_file() and file.stat().st_size)


def is_part_of(file: Path, path: Path) -> bool:
    """Whether `file` is read when `path` is named, going by their names alone."""
    if file.is_relative_to(path):
        return True
    if file.parent != path.parent:
        return False
    if {file.suffix.lower(), path.suffix.lower()} <= set(SHAPEFILE_PARTS):
        return file.stem.lower() == path.stem.lower()
    return file.name in (path.name + ending for ending in JOURNALS)


def hashes_of(files: Iterable[Path]) -> Hashes:
    return {file: _digest(file) for file in files}


def _digest(file: Path) -> str:
    with reading(file.name, "an input"):
        return digest_of(file)


def resolved(text: str, folder: Path) -> str:
    """The absolute path that a study file in `folder` means. The file need not be there."""
    # Windows would open a network share without being asked.
    if _is_share(text):
        raise InputError(
            f"{text} is a network path, which a study file may not name. "
            "Map a drive or copy the file."
        )
    if is_remote(text):
        local_path(text)  # Refuses it, as every reader would.
    return os.path.abspath(folder / os.path.expanduser(text))


def _is_share(text: str) -> bool:
    return text.replace("\\", "/").startswith("//")


def real(path: Path) -> Path:
    """With links followed. A mapped drive keeps its letter, as a study file may name no share."""
    followed = path.resolve()
    return Path(os.path.abspath(path)) if _is_share(str(followed)) else followed


def relative(path: Path, folder: Path) -> str:
    """Relative where the two share a folder, so that a project can be moved or sent whole."""
    path = real(path.parent) / path.name
    shared = path.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(path, folder) if shared else path).as_posix()
