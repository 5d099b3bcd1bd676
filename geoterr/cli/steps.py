"""The steps after grouping as plain data: a list of tables, each with its kind as ``name``."""

from io import StringIO
from typing import Any

import pandas as pd

import geoterr as gt
from geoterr.cli.sections import STEPS, Settings, Table, checked, options, require_table, with_path
from geoterr.errors import InputError, require_choice
from geoterr.inputs.tables.sources import reading
from geoterr.rating.revision.read import Unread

_LABELS = ("unit", "territory", "territory_name")


def gather_steps(given: Settings) -> list[Table]:
    """The checked steps of ``[[steps]]`` and of sections such as ``[limit]``, as written.

    ``[current]`` is part of ``[revision]``, which stands where the first of the two does.
    """
    revision = dict(given.get("revision", {}))
    if given.get("current"):
        if "current" in revision:
            raise InputError("The plan in force is given in both [current] and [revision].")
        revision["current"] = given["current"]
    steps = []
    for section, table in given.items():
        if section == "steps":
            if not isinstance(table, list) or not all(isinstance(step, dict) for step in table):
                raise InputError("steps must be a list of tables, each written [[steps]].")
            steps += table
        elif section in ("current", "revision"):
            steps += [revision | {"name": "revision"}] if revision else []
            revision = {}
        elif section in STEPS and (table or section == "redraw"):
            if "name" in table:
                checked(section, table)
            steps.append(table | {"name": section})
    return [_checked(step) for step in steps]


def _checked(step: Table) -> Table:
    table = dict(step)
    name = table.pop("name", None)
    require_choice("name of a step", name, STEPS)
    if name != "revision":
        return {"name": name, **checked(name, table)}
    current = table.pop("current", None)
    if not current:
        raise InputError(
            "Caps and renumbering need the plan in force. Give --current, or [current]."
        )
    current = {"path": current} if isinstance(current, str) else current
    require_table("current", current)
    return {"name": name, **checked(name, table), "current": checked_plan_file(current)}


def checked_plan_file(table: Table) -> Table:
    """The keys of `read_plan`, where the rows themselves may stand as ``csv`` for the file."""
    table = with_path(table, "source")
    if "csv" not in table:
        return checked("current", table)
    if "path" in table or not isinstance(table["csv"], str):
        raise InputError("csv is the text of a plan's table, and takes the place of path.")
    rest = checked("current", {"path": "", **{k: v for k, v in table.items() if k != "csv"}})
    return {"csv": table["csv"], **options(rest)}


def source_of(table: Table) -> Any:
    """The path of a plan, or its rows."""
    if "csv" not in table:
        return table["path"]
    with reading("The csv of a plan", "a table"):
        return pd.read_csv(
            StringIO(table["csv"]),
            dtype=dict.fromkeys(_LABELS, str),
            keep_default_na=False,
            na_values=[""],
        )


def as_sections(steps: list[Table]) -> Settings:
    """The reverse of `gather_steps`: a section for each step, unless a kind is repeated."""
    # But for [redraw], an empty section is no step, so a step with no settings needs the list too.
    others = [step for step in steps if step["name"] != "redraw"]
    bare = any(sum(value is not None for value in step.values()) == 1 for step in others)
    if bare or len({step["name"] for step in steps}) < len(steps):
        return {"steps": steps}
    sections = {}
    for step in steps:
        table = dict(step)
        if "current" in table:
            sections["current"] = table.pop("current")
        sections[table.pop("name")] = table
    return sections


def take_steps(plan: "gt.Plan", steps: list[Table]) -> "gt.Plan":
    for number, step in enumerate(steps, 1):
        try:
            plan = _take(plan, dict(step))
        except InputError as error:
            if len(steps) == 1:
                raise
            raise InputError(f"In step {number}, the {step['name']}: {error}") from error
    return plan


def _take(plan: "gt.Plan", arguments: Table) -> "gt.Plan":
    name = arguments.pop("name")
    if name == "revision":
        table = arguments.pop("current")
        unread: Any = Unread(source_of(table), options(table))
        return gt.revise(plan, unread, **arguments)
    return getattr(gt, name)(plan, **arguments)
