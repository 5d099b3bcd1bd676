"""The grouping and steps of a plan that has no study file, read from the plan itself."""

import json
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

import geoterr as gt
from geoterr.cli.flags.plans import GROUPINGS
from geoterr.cli.pipeline import make_plan
from geoterr.cli.sections import Settings, Table
from geoterr.cli.settings import complete_kind
from geoterr.cli.steps import gather_steps
from geoterr.core.schema import factor_column
from geoterr.errors import InputError
from geoterr.rating.edit import Edited
from geoterr.rating.limit import Limited
from geoterr.rating.revision.in_force import Kept
from geoterr.rating.revision.revise import Revised
from geoterr.territories.plan import Grouped, quietly

_NAMES: dict[type, str] = {Edited: "edit", Revised: "revision", Limited: "limit"}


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
