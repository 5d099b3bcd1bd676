"""The files that a path, a folder or a list stands for, and the columns that their folders give.

Table formats such as Delta Lake keep superseded files beside the current ones, and only their logs
tell which are which.
"""

import filecmp
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow.parquet

from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.formats.choice import Request
from geoterr.inputs.formats.containers import is_geodatabase, whole_files
from geoterr.inputs.formats.identify import by_suffix
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.headers import column_key
from geoterr.inputs.tables.load import Chooser, file_chunks, whole_file, with_rows
from geoterr.inputs.tables.table import Table

_EXPORT = "Read the table with its own library, and give the frame or a plain Parquet export."
# What the folder of a table holds, in formats whose logs we do not read.
_VERSIONED = {
    ".hoodie": "an Apache Hudi table",
    "snapshot/LATEST": "an Apache Paimon table",
    "_versions": "a Lance table",
    "_spark_metadata": "the output of a Spark stream",
}
_HIVE_TRANSACTION = re.compile(r"base_\d{7}.*|(delete_)?delta_\d{7}_\d{7}.*")
_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class TableFile:
    """One file, with the columns that its folders give it, as in ``year=2024/part-0.parquet``."""

    path: Path
    name: str
    constants: dict[str, str]

    def load(
        self,
        sheet: str | int | None,
        encoding: str | None,
        decimal: str | None,
        expected: Collection[str],
    ) -> list[Table]:
        """The whole table, or one for each sheet with the `expected` columns."""
        tables = whole_file(self.path, Request(self.name, sheet, encoding), expected, several=True)
        return list(map(self.completed, with_rows(tables, decimal)))

    def preview(
        self, sheet: str | int | None, encoding: str | None, expected: Collection[str]
    ) -> list[Table]:
        """Every column of the first rows."""
        request = Request(self.name, sheet, encoding)
        tables = file_chunks(self.path, request, None, expected, several=True, preview=True)
        return list(map(self.completed, tables))

    def chunks(
        self,
        choose: Chooser,
        sheet: str | int | None,
        encoding: str | None,
        expected: Collection[str],
    ) -> Iterator[Table]:
        """The chosen columns, a chunk of rows at a time."""
        extra: dict[str, str] = {}

        def stored(columns: list[str], name: str) -> list[str]:
            wanted = choose([*columns, *self._lacking(columns)], name)
            extra.update({c: self.constants[c] for c in wanted if c not in columns})
            return [column for column in wanted if column in columns]

        for table in file_chunks(self.path, Request(self.name, sheet, encoding), stored, expected):
            table.cells = table.cells.assign(**extra)
            yield table

    def _lacking(self, columns: Collection[str]) -> dict[str, str]:
        own = set(map(column_key, columns))
        return {key: value for key, value in self.constants.items() if column_key(key) not in own}

    def completed(self, table: Table) -> Table:
        table.cells = table.cells.assign(**self._lacking(table.cells.columns))
        return table


def list_files(source: Any, notes: Notes) -> list[TableFile]:
    """The current files that a path, a folder or a list of them stands for."""
    listed = isinstance(source, list | tuple)
    given = [sources.local_path(each) for each in (source if listed else [source])]
    names: list[tuple[Path, str]] = []
    for path in given:
        if path.is_file() or is_geodatabase(path):
            names.append((path, "/".join([*_partitions(path), path.name])))
            continue
        inside = [each.relative_to(path) for each in sorted(path.rglob("*")) if each.is_file()]
        shown = [each.as_posix() for each in inside if not any(map(_is_hidden, each.parts))]
        names += [(path / name, name) for name in whole_files(shown)]
        if skipped := sorted(file.name for file in path.glob("_*.*") if by_suffix(file.name)):
            notes.add(
                f"In {path.name}, files whose names begin with _ were not read "
                f"({listing(skipped)}). Rename any that hold data."
            )
    paths = pd.Index([path.resolve() for path, _ in names])
    if paths.has_duplicates:
        raise InputError(f"{paths[paths.duplicated()][0]} is given twice. Give each file once.")
    files = [TableFile(path, name, _constants(path, name)) for path, name in names]
    if listed or given[0].is_dir():
        files = _current(files, notes)
    if not files:
        raise InputError(f"There are no files in {source!r}. Give CSV or Parquet files.")
    _check_copies(files, notes)
    return files


def _is_hidden(part: str) -> bool:
    return part.startswith((".", "~$")) or (part.startswith("_") and "=" not in part)


def _partitions(path: Path) -> list[str]:
    """The folders such as ``year=2024`` that lie directly above a path."""
    return list(takewhile(lambda part: "=" in part, reversed(path.parent.parts)))[::-1]


def _constants(path: Path, name: str) -> dict[str, str]:
    inner = name.split("/")
    folders = [*_partitions(path.parents[len(inner) - 2] if inner[1:] else path), *inner[:-1]]
    pairs = (map(unquote, part.split("=", 1)) for part in folders if "=" in part)
    return {key: value.replace(_BLANK_PARTITION, "") for key, value in pairs}


def _check_copies(files: list[TableFile], notes: Notes) -> None:
    """Point out a file that was saved twice, under two names or in two formats."""
    alike: dict[object, list[TableFile]] = defaultdict(list)
    for file in files:
        stem = file.path.name.rpartition(".")[0].removesuffix(".csv")
        same_name = alike[file.path.parent, re.sub(r"(?i) ?\(\d\)| - copy| copy", "", stem)]
        same_size = alike[file.path.stat().st_size, *file.constants.items()]
        twins = same_name + [f for f in same_size[-3:] if filecmp.cmp(f.path, file.path, False)]
        if twins:
            notes.add(
                f"{file.name} looks like a copy of {twins[0].name}, and both were counted. "
                "Remove one if it is."
            )
        same_name.append(file)
        same_size.append(file)


def _current(files: list[TableFile], notes: Notes) -> list[TableFile]:
    """Without the files that a table's log has superseded, and without the log itself."""
    folders = {folder for file in files for folder in file.path.parents}
    for folder in sorted(folders):
        kinds = [kind for mark, kind in _VERSIONED.items() if _exists(folder / mark)]
        if _HIVE_TRANSACTION.fullmatch(folder.name):
            kinds.append("part of a transactional Hive table")
        if kinds:
            raise InputError(
                f"{folder.name} is {kinds[0]}, which may keep superseded files. {_EXPORT}"
            )
        with sources.reading(folder.name, "a table folder"):
            if _exists(folder / "_delta_log"):
                live = _delta_files(folder)
            elif _exists(folder / "metadata") and any(folder.glob("metadata/*.metadata.json")):
                live = _iceberg_files(folder)
            else:
                continue
        inside = [file for file in files if folder in file.path.parents]
        stale = [f.name for f in inside if f.path not in live and f.path.parent.name != "metadata"]
        if stale:
            notes.add(
                f"{counted(len(stale), 'file')} in {folder.name} left out, as no longer part of "
                f"the table ({listing(stale, 2)})."
            )
        files = [file for file in files if folder not in file.path.parents] + [
            TableFile(file.path, file.name, file.constants | live[file.path])
            for file in inside
            if file.path in live
        ]
    return files


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # A folder above the user's own may be closed to them.
        return False


def _delta_files(folder: Path) -> dict[Path, dict[str, str]]:
    """The current files of a Delta Lake table, with their partitions' values.

    The log is replayed from its last checkpoint, as the Delta Transaction Log Protocol lays down.
    """
    actions = _delta_actions(folder)
    live, settings = {}, {}
    for action in actions:
        if added := action.get("add"):
            live[folder / unquote(added["path"])] = added
        elif removed := action.get("remove"):
            live.pop(folder / unquote(removed["path"]), None)
        elif action.get("metaData"):
            settings = dict(action["metaData"].get("configuration") or {})
    obstacles = {
        "marks deleted rows apart from its files": any(
            added.get("deletionVector") for added in live.values()
        ),
        "renames its columns": settings.get("delta.columnMapping.mode", "none") != "none",
        "keeps its log in sidecar files": any(action.get("sidecar") for action in actions),
        "lacks files that its log lists": not all(
            ".." not in path.parts and folder in path.parents and path.is_file() for path in live
        ),
    }
    for obstacle, found in obstacles.items():
        if found:
            raise InputError(f"The Delta Lake table {folder.name} {obstacle}. {_EXPORT}")
    return {
        path: {key: value or "" for key, value in dict(added.get("partitionValues") or {}).items()}
        for path, added in live.items()
    }


def _delta_actions(folder: Path) -> list[dict[str, Any]]:
    log = folder / "_delta_log"
    checkpoints = sorted(log.glob("[0-9]*.checkpoint*.parquet"))
    start = int(checkpoints[-1].name[:20]) if checkpoints else -1
    actions: list[dict[str, Any]] = []
    for part in checkpoints:
        if int(part.name[:20]) == start:
            with part.open("rb") as stream:
                actions += pyarrow.parquet.ParquetFile(stream).read().to_pylist()
    commits = sorted(p for p in log.glob("*.json") if p.stem.isdigit() and int(p.stem) > start)
    if [int(commit.stem) for commit in commits] != [*range(start + 1, start + 1 + len(commits))]:
        raise InputError(f"The log of the Delta Lake table {folder.name} has gaps. {_EXPORT}")
    for commit in commits:
        lines = [json.loads(line) for line in commit.read_bytes().splitlines() if line.strip()]
        actions += sorted(lines, key=lambda action: "add" in action)
    return actions


def _iceberg_files(folder: Path) -> dict[Path, dict[str, str]]:
    """The data files of an Apache Iceberg table, if its metadata shows that all are current."""
    versions = [json.loads(path.read_bytes()) for path in folder.glob("metadata/*.metadata.json")]
    latest = max(versions, key=lambda version: version.get("last-updated-ms", 0))
    summaries = {s.get("snapshot-id"): s.get("summary", {}) for s in latest.get("snapshots", [])}
    summary = summaries.get(latest.get("current-snapshot-id"), {})
    data = [path for path in folder.glob("data/**/*.parquet") if not _is_hidden(path.name)]
    if int(summary.get("total-data-files", -1)) != len(data) or int(
        summary.get("total-delete-files", 0)
    ):
        raise InputError(
            f"{folder.name} is an Apache Iceberg table, and may hold superseded files. {_EXPORT}"
        )
    return {path: {} for path in data}
