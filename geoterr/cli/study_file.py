"""``study.toml``: every setting of a run, and the hashes of its inputs."""

import hashlib
import json
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

import geoterr as gt
from geoterr._version import __version__
from geoterr.cli.paths import (
    Hashes,
    absolute,
    hashes_of,
    input_files,
    real,
    relative,
    resolved,
    with_paths,
)
from geoterr.cli.sections import FIT, STEPS, Settings, Table, require_table
from geoterr.cli.settings import complete_settings
from geoterr.cli.steps import as_sections
from geoterr.errors import InputError, warn
from geoterr.inputs.tables.sources import local_path, reading, require_at_most

FORMAT = 3
# Each format only added sections and keys, so an earlier file is read as it stands.
_READABLE = (1, 2, 3)
STUDY_FILE = "study.toml"
# A study file that someone wrote is never replaced; its run is recorded under this name.
RECORD_FILE = "study.run.toml"
# Room for the plan in force of 300,000 units, written out.
_MOST_BYTES = 50_000_000
_HEADER = (
    "# Repeat this run with: geoterr run study.toml\n"
    "# Paths are relative to this file. Settings that are not set are left out.\n"
    "# Edits, revisions and limits are made in the order written.\n\n"
)
_SEALED = {"index": (*FIT, "saved"), "plan": ("grouping", "current", *STEPS, "steps")}


@dataclass(frozen=True)
class StudyFile:
    """`settings` are checked and have absolute paths, and `written` is the TOML as it stands."""

    settings: Settings
    hashes: Hashes
    written: Table
    text: str

    def made(self, plan: "gt.Plan") -> list[str]:
        """Which of the plan's "index" and the "plan" itself these settings are on record for."""
        sealed = self.written.get("seal", {})
        return [
            part for part, seal in _seals(self.written, plan).items() if sealed.get(part) == seal
        ]

    @property
    def as_recorded(self) -> bool:
        """Whether the text is laid out as a run writes it, with no one's comments."""
        return self.text == _text(self.written)


def open_study_file(path: Path) -> StudyFile:
    """Read and check the file, without touching any that it names."""
    require_at_most(path.stat().st_size, _MOST_BYTES, "bytes", path.name)
    with reading(path.name, "a study file"):
        text = path.read_text(encoding="utf-8-sig")
        written = tomllib.loads(text)
    given = dict(written)
    version, recorded = given.pop("format", FORMAT), given.pop("sha256", {})
    given.pop("geoterr", None)
    if version not in _READABLE or isinstance(version, bool):
        raise InputError(
            f"{path.name} has format {version!r}, and this geoterr reads up to format {FORMAT}. "
            "Upgrade geoterr."
        )
    folder = real(path).parent
    try:
        require_table("sha256", recorded)
        require_table("seal", given.pop("seal", {}))
        settings = with_paths(complete_settings(given), lambda text: resolved(text, folder))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    hashes = {Path(os.path.normpath(folder / name)): digest for name, digest in recorded.items()}
    return StudyFile(settings, hashes, written, text)


def read_study_file(source: str) -> Settings:
    """The checked settings, with absolute paths. Warns of inputs that have changed."""
    path = local_path(source)
    file = open_study_file(path)
    if (written_by := file.written.get("geoterr", __version__)) != __version__:
        warn(f"{path.name} was written by geoterr {written_by}; this is {__version__}.")
    try:
        settings = absolute(file.settings)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    files = input_files(settings)
    for part, digest in hashes_of(part for part in files if part in file.hashes).items():
        if file.hashes[part] != digest:
            warn(f"{part} has changed since {path.name} was written, so results may differ.")
    for part in _new_parts(files, file.hashes):
        warn(f"{part} is new since {path.name} was written, so results may differ.")
    return settings


def _new_parts(files: list[Path], recorded: Hashes) -> list[Path]:
    """Journals beside a recorded file, which hold changes that the file itself does not show."""
    return [
        file
        for file in files
        if file not in recorded and file.parent / file.name.rpartition("-")[0] in recorded
    ]


def record_of(folder: Path, plan: "gt.Plan") -> StudyFile | None:
    """The folder's study file that best accounts for `plan`, if either does."""
    found = []
    for name in (RECORD_FILE, STUDY_FILE):
        with suppress(InputError, OSError):
            found.append(open_study_file(folder / name))
    fitted = [file for file in found if "index" in file.made(plan)]
    return max(fitted, key=lambda file: len(file.made(plan)), default=None)


def _keeps_plan(settings: Settings) -> bool:
    """Whether the results will hold the saved plan."""
    outputs = settings.get("results", {}).get("outputs")
    return outputs is None or "plan" in outputs


def study_text(settings: Settings, hashes: Hashes, plan: "gt.Plan", folder: Path) -> str:
    """The record of `plan`, for keeping in `folder`."""
    folder = real(folder)
    written: Table = {"format": FORMAT, "geoterr": __version__}
    for name, table in with_paths(settings, lambda text: relative(Path(text), folder)).items():
        written |= as_sections(table) if name == "steps" else {name: table}
    if "saved" in written and _keeps_plan(settings):
        written["saved"] = {"path": "."}  # The results hold the same index.
    written["sha256"] = {relative(file, folder): digest for file, digest in hashes.items()}
    written = tomllib.loads(_text(_without_nulls(written)))
    return _text(written | {"seal": _seals(written, plan)})


def _text(written: Table) -> str:
    """Each step under a heading of its own, where a TOML writer would put them all on top."""
    parts = [tomli_w.dumps({k: v for k, v in written.items() if not isinstance(v, dict | list)})]
    for name, table in written.items():
        if name == "steps":
            texts = (tomli_w.dumps({name: step}, multiline_strings=True) for step in table)
            parts += [text.replace("[steps]", "[[steps]]", 1) for text in texts]
        elif isinstance(table, dict):
            parts.append(tomli_w.dumps({name: table}, multiline_strings="csv" in table))
    return _HEADER + "\n".join(parts)


def _seals(written: Table, plan: "gt.Plan") -> dict[str, str]:
    """Hashes that tie settings to their results.

    Either can change without the other: by hand, or when a notebook saves over the folder.
    """
    results = {
        "index": plan.index.coverages["index"].to_numpy().tobytes(),
        "plan": plan.territory.to_numpy().tobytes()
        + f"{plan.factors.to_numpy().tolist()}{plan.names}{len(plan.steps)}".encode(),
    }
    seals = {}
    for part, sections in _SEALED.items():
        tables = [(name, table) for name, table in written.items() if name in sections]
        text = json.dumps(tables, sort_keys=True, default=str)
        seals[part] = hashlib.sha256(text.encode() + results[part]).hexdigest()
    return seals


def _without_nulls(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value
