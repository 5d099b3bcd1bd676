"""A run's settings as plain tables, and the objects that they stand for."""

from dataclasses import asdict, fields
from typing import Any

import geoterr
from geoterr.cli.flags import GROUPINGS, METHODS, SCHEMES
from geoterr.cli.sections import (
    FIT,
    OUTPUTS,
    SECTIONS,
    Settings,
    Table,
    checked,
    keys,
    require_known,
    require_table,
    with_path,
)
from geoterr.cli.steps import checked_plan_file, gather_steps, source_of
from geoterr.errors import InputError, require_choice
from geoterr.outputs.filing import checked_filing

_KINDS = {"method": METHODS, "grouping": GROUPINGS}
# Each of these sections is needed, unless the other stands in for it.
_STAND_INS = {"units": "census", "experience": "joint"}
_SOURCES = ("path", "csv")


def default_name(section: str) -> str:
    return next(iter(_KINDS[section]))


def class_of(section: str, name: object) -> Any:
    """The method or grouping called `name`."""
    name = name.lower() if isinstance(name, str) else name
    require_choice(section, name, _KINDS[section])
    return getattr(geoterr, _KINDS[section][str(name)])


def keys_of_kind(kind: Any) -> list[str]:
    """The keys that a method or grouping takes."""
    names = [field.name for field in fields(kind) if field.init]
    return [key for name in names for key in (_SOURCES if name == "source" else [name])]


def build(section: str, table: Table) -> Any:
    """The method or grouping that a table describes."""
    options = dict(table)
    kind = class_of(section, options.pop("name", default_name(section)))
    known = keys_of_kind(kind)
    require_known(section, options, known)
    if isinstance(options.get("proximity"), dict):
        require_known("method.proximity", options["proximity"], keys_of_kind(geoterr.Proximity))
        inherited = {"standard": options["standard"]} if "standard" in options else {}
        options["proximity"] = geoterr.Proximity(**inherited | options["proximity"])
    if "path" in known:
        if not any(key in options for key in _SOURCES):
            raise InputError('Assigned territories need their file. Give --assigned, or path = "".')
        reader = [*keys("current"), "csv"]
        file = checked_plan_file(
            {k: v for k, v in options.items() if k in reader and v is not None}
        )
        options = {key: value for key, value in options.items() if key not in _SOURCES}
        options["source"] = source_of(file)
    return kind(**options)


def complete_settings(given: Settings) -> Settings:
    """The settings checked, with every default written out."""
    for section, table in given.items():
        require_choice("section", section, SECTIONS)
        if section != "steps":
            require_table(section, table)
    return {
        **_complete_fit(given),
        "grouping": complete_kind("grouping", given.get("grouping", {})),
        "steps": gather_steps(given),
        **complete_outputs(given),
    }


def complete_kind(section: str, table: Table) -> Table:
    """The table of a method or grouping, which checks its own settings."""
    name = table.get("name", default_name(section))
    if "path" in keys_of_kind(class_of(section, name)):
        table = with_path(table, "source")
    options = asdict(build(section, table))
    options.pop("source", None)
    return {
        "name": name.lower(),
        **{key: table[key] for key in _SOURCES if key in table},
        **options,
    }


def complete_outputs(given: Settings) -> Settings:
    settings = {name: checked(name, given[name]) for name in OUTPUTS if given.get(name)}
    # Its keys are the user's own. TOML has no null, so an empty one takes a detail away.
    if details := {name: text for name, text in given.get("filing", {}).items() if text != ""}:
        settings["filing"] = checked_filing(details)
    if (scheme := settings.get("report", {}).get("scheme")) is not None:
        require_choice("hold-out scheme", scheme, SCHEMES)
        settings["report"]["compare"] = given["report"].get("compare", True)
    return settings


def _complete_fit(given: Settings) -> Settings:
    if "saved" in given:
        if others := [section for section in FIT if section in given]:
            raise InputError(
                f"[saved] gives an index that is fitted already, so [{others[0]}] would have no "
                "effect. Remove one of the two."
            )
        return {"saved": checked("saved", given["saved"])}
    needed = ["study"]
    for usual, other in _STAND_INS.items():
        if usual in given and other in given:
            raise InputError(f"[{other}] takes the place of [{usual}]. Remove one of the two.")
        needed.append(other if other in given else usual)
    settings = {}
    for section in FIT:
        table = given.get(section, {})
        if section == "method":
            settings[section] = complete_kind(section, table)
        elif table or section in needed:
            settings[section] = checked(section, table)
    return settings
