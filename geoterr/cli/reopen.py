"""Taking a saved plan further, with no inputs and no refit.

Where it has no study file, its grouping and steps are read from the plan itself.
"""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import geoterr as gt
from geoterr.cli.flags import GROUPINGS
from geoterr.cli.paths import absolute, hashes_of, input_files, is_part_of, named_paths
from geoterr.cli.pipeline import make_plan
from geoterr.cli.results import Results
from geoterr.cli.sections import FIT, OUTPUTS, Settings, Table
from geoterr.cli.settings import complete_kind, complete_outputs
from geoterr.cli.steps import gather_steps, take_steps
from geoterr.cli.study_file import STUDY_FILE, StudyFile, open_study_file, record_of
from geoterr.core.schema import factor_column
from geoterr.errors import InputError, counted, warn
from geoterr.inputs.tables.sources import local_path
from geoterr.rating.edit import Edited
from geoterr.rating.limit import Limited
from geoterr.rating.redraw import Redrawn
from geoterr.rating.revision.in_force import Kept
from geoterr.rating.revision.revise import Revised
from geoterr.territories.plan import Grouped, quietly

_REFITS = ("compare", "stability")

_NAMES: dict[type, str] = {Edited: "edit", Revised: "revision", Limited: "limit", Redrawn: "redraw"}


def reopen(source: str, tables: Settings, folder: Path) -> tuple["gt.Plan", Results]:
    """The plan in `source` after the grouping or steps in `tables`, and its folder to be written.

    The study file that made the plan is carried on, so that one file repeats the whole chain.
    """
    saved = local_path(source)
    plan = gt.load(saved)
    saved = saved if saved.is_dir() else saved.parent
    record = record_of(saved, plan)
    earlier = record.settings if record else {"saved": {"path": str(saved)}}

    asked: Settings = {"steps": gather_steps(tables), **complete_outputs(tables)}
    if "grouping" in tables:
        asked["grouping"] = complete_kind("grouping", tables["grouping"])
    asked = absolute(asked)
    settings = {name: earlier[name] for name in (*FIT, "saved") if name in earlier}
    if "grouping" in asked:
        settings |= {name: asked[name] for name in ("grouping", "steps")}
    elif recipe := _recipe(plan, record):
        settings |= {"grouping": recipe["grouping"], "steps": recipe["steps"] + asked["steps"]}
    settings |= _outputs(earlier, asked, tables)
    settings |= complete_outputs({"filing": {**plan.filing, **tables.get("filing", {})}})

    # The earlier inputs keep the hashes that they had when the plan was made from them.
    paths, before = named_paths(settings), record.hashes if record else {}
    hashes = {file: digest for file, digest in before.items() if _is_among(file, paths)}
    hashes |= hashes_of(input_files(asked | {"map": settings.get("map", {})}))
    results = Results(folder, settings, hashes, _kept(folder, saved, plan))
    if "grouping" not in asked:
        return take_steps(plan, asked["steps"]), results
    if len(plan.steps) > 1:
        warn(
            "The new territories start afresh from the index, without the saved plan's "
            f"{counted(len(plan.steps) - 1, 'later step')} (such as edits and limits)."
        )
    return make_plan(settings, plan.index), results


def _is_among(file: Path, paths: list[Path]) -> bool:
    return any(is_part_of(file, path) for path in paths)


def _recipe(plan: "gt.Plan", record: StudyFile | None) -> Settings | None:
    if record is not None and "plan" in record.made(plan):
        return record.settings
    if (recipe := recipe_of(plan)) is None:
        warn(
            "The saved plan was made by code that a study file cannot repeat, so none is written. "
            "The results can still be reopened."
        )
    return recipe


def _outputs(earlier: Settings, asked: Settings, tables: Settings) -> Settings:
    """The map and report as they were, but for what the flags change and what needs a refit."""
    outputs = {name: dict(earlier[name]) for name in OUTPUTS if name in earlier}
    given = tables.get("report", {})
    given = given | ({"compare": True} if "scheme" in given else {})
    for name in _REFITS:
        if outputs.get("report", {}).get(name) and name not in given:
            outputs["report"][name] = False
            warn(f"The report no longer has what --{name} added, which refits. Give it again.")
    if outputs.pop("impact", None) and "impact" not in tables:
        warn(
            "The report no longer has what --impact added, which reads the policies. Give it again."
        )
    for key, flag in (("overlays", "--overlay"), ("beside", "--beside")):
        paths = named_paths({"map": {key: outputs.get("map", {}).get(key)}})
        lost = [path for path in paths if not path.exists()]
        if lost and key not in tables.get("map", {}):
            outputs["map"][key] = None
            warn(f"{lost[0]} is no longer there, so all that {flag} added is left out.")
    for name, keys in (tables | {"report": given}).items():
        if name in OUTPUTS and keys:
            outputs[name] = asked[name] | outputs.get(name, {}) | {k: asked[name][k] for k in keys}
    return {name: outputs[name] for name in OUTPUTS if name in outputs}


def _kept(folder: Path, saved: Path, plan: "gt.Plan") -> Path | None:
    """The study file of a folder that is written again, if anyone may have written in it."""
    path = folder / STUDY_FILE
    if not path.is_file() or not folder.samefile(saved):
        return None
    try:
        file = open_study_file(path)
    except InputError:
        return path
    return None if file.made(plan) == ["index", "plan"] and file.as_recorded else path


def recipe_of(plan: "gt.Plan") -> Settings | None:
    """Settings that are found, by trying them, to make `plan` again from its index."""
    steps = [_step(step) for step in plan.steps if type(step) in _NAMES]
    try:
        recipe = {
            "grouping": complete_kind("grouping", _plain(_grouping(plan))),
            "steps": gather_steps({"steps": _plain(steps)}),
        }
        with quietly():
            again = make_plan(recipe, plan.index)
    except InputError:
        return None
    same = again.territory.equals(plan.territory) and again.names == plan.names
    return recipe if same and np.allclose(again.unit_factors, plan.unit_factors, 1e-9, 0) else None


def _step(step: Any) -> Table:
    table = {"name": _NAMES[type(step)], **step.arguments}
    if isinstance(step, Revised):
        table["current"] = {"csv": _csv(step.current)}
    return table


def _grouping(plan: "gt.Plan") -> Table:
    """Borders that no grouping of ours drew are written out, unit by unit."""
    first, grouping = plan.steps[0], plan.grouping
    ours: dict[type, str] = {getattr(gt, kind): name for name, kind in GROUPINGS.items()}
    name = ours.get(type(grouping))
    table: Table = {"name": "assigned"}
    if name is not None and (name == "assigned" or isinstance(first, Grouped)):
        given: Any = grouping
        table = {f.name: getattr(given, f.name) for f in fields(given) if f.name != "source"}
        table["name"] = name
    if table["name"] != "assigned":
        return table
    territory = getattr(first, "territory", plan.territory)
    rows = pd.DataFrame({"territory": territory})
    if names := getattr(first, "names", None):
        rows["territory_name"] = territory.map(names)
    for step in plan.steps:
        if isinstance(step, Kept):
            rows = rows.join(step.factors.rename(columns=factor_column), on="territory")
            table["keep_factors"] = True
    return table | {"csv": _csv(rows)}


def _csv(rows: pd.DataFrame) -> str:
    return rows.rename_axis("unit").to_csv(lineterminator="\n")


def _plain(value: Any) -> Any:
    """As TOML would give it back: lists, text keys, Python's own numbers, and no nulls."""

    def without_nulls(table: Table) -> Table:
        return {key: item for key, item in table.items() if item is not None}

    text = json.dumps(value, default=lambda item: np.asarray(item).tolist())
    return json.loads(text, object_hook=without_nulls)
