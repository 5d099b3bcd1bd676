"""The report's record of the settings and versions. Files are named without their folders."""

import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import PurePath
from typing import Any

import pandas as pd
import pyogrio
import shapely

from geoterr._version import __version__
from geoterr.errors import counted
from geoterr.indices.index import Index
from geoterr.outputs.common.wording import for_readers, without_folders
from geoterr.outputs.report.sections.exhibits import Exhibit, Looks, Section
from geoterr.territories.plan import Plan

_LIBRARIES = (
    "numpy", "scipy", "pandas", "geopandas", "shapely", "pyproj", "libpysal", "esda", "spreg",
    "formulaic",
)  # fmt: skip


def settings_section(result: Index | Plan, given: Mapping[str, Any] | None) -> Section:
    merged = _own_settings(result)
    for name, value in (given or {}).items():
        own = merged.get(name, {})
        both = isinstance(own, Mapping) and isinstance(value, Mapping)
        merged[name] = {**own, **value} if both else value
    rows = pd.DataFrame(_flatten(merged), columns=["Setting", "Value"])
    settings = Exhibit.of(
        "Settings", "Settings", "Settings that are not set are left out.", rows, rank="essential"
    )
    versions = Exhibit.of(
        "Versions", "Software", "", pd.DataFrame(_versions(), columns=["Software", "Version"])
    )
    paragraph = "The same data, settings, steps and software give the same territories."
    exhibits = [settings, *(_steps(result) if isinstance(result, Plan) else []), versions]
    steps = []
    if isinstance(result, Plan):
        steps = [for_readers(step.describe(result)) for step in result.steps]
        paragraph += f" The plan was made in {counted(len(steps), 'step')}:"
    return Section("settings", "Settings and versions", [paragraph], exhibits, points=steps)


def _steps(plan: Plan) -> list[Exhibit]:
    """All that each step was given, of which its description may list only the first few."""
    rows = [
        (number, *setting)
        for number, step in enumerate(plan.steps, 1)
        for setting in _flatten(getattr(step, "arguments", {}))
    ]
    table = pd.DataFrame(rows, columns=["Step", "Setting", "Value"])
    looks: Looks = {"Step": ("Step", "label")}
    exhibit = Exhibit.of("Steps", "The settings of each step", "", table, looks, rank="detail")
    return [exhibit] if rows else []


def _own_settings(result: Index | Plan) -> dict[str, Any]:
    index = result.index if isinstance(result, Plan) else result
    settings: dict[str, object] = {
        "study": {"base_coverage": index.study.base_coverage, "crs": index.units.crs.name},
        "method": _fields(index.method),
    }
    if not index.study.has_claims:
        settings["losses"] = {"claim_size": index.study.claim_size}
    if len(index.study.coverages) > 1:
        settings["base_rates"] = index.study.base_rates.map("{:.6g}".format).to_dict()
    if isinstance(result, Plan):
        settings["grouping"] = _fields(result.grouping)
        if (revision := result.revision) is not None:
            caps = ("max_increase", "max_decrease", "one_step")
            settings["revision"] = {name: getattr(revision, name) for name in caps}
    return settings


def _fields(settings: Any) -> dict[str, object]:
    named = {"name": settings.name} if hasattr(settings, "name") else {}
    if not is_dataclass(settings) or isinstance(settings, type):
        return named
    for field in fields(settings):
        value = getattr(settings, field.name)
        # What a repr hides is bulky data, unless it is given as a file.
        if field.repr or isinstance(value, str | os.PathLike):
            named[field.name] = value
    return named


def _flatten(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        name = without_folders(str(name))
        if name == "path" and isinstance(value, str):
            value = PurePath(value)
        if is_dataclass(value):
            value = _fields(value)
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif value is not None and (text := _as_text(value)):
            yield f"{prefix}{name}", text


def _as_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(
            f"[{_as_text(item)}]" if isinstance(item, list | tuple) else _as_text(item)
            for item in value
        )
    if isinstance(value, pd.DataFrame | pd.Series):
        return f"a table of {counted(len(value), 'row')}"
    if isinstance(value, str | os.PathLike):
        return without_folders(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _versions() -> Iterator[tuple[str, str]]:
    yield "geoterr", __version__
    yield "Python", platform.python_version()
    for name in _LIBRARIES:
        try:
            yield name, version(name)
        except PackageNotFoundError:
            yield name, "unknown"
    yield "GEOS", shapely.geos_version_string
    yield "GDAL", pyogrio.__gdal_version_string__
