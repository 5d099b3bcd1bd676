"""Opening whatever holds a plan: a table, an export, a run's folder or a map."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.schema import factor_column
from geoterr.errors import InputError
from geoterr.inputs.formats.choice import POLYGONS
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import (
    role_columns,
)
from geoterr.inputs.tables.load import Table, drop_final_total, load_table
from geoterr.inputs.tables.sources import FilePath, local_path
from geoterr.rating.revision.factor_columns import (
    TRANSITION,
)
from geoterr.territories.plan import Plan, require_plan

Source: TypeAlias = FilePath | pd.DataFrame | pd.Series | Mapping[str, object] | Plan

_CALLED = "The current plan"


def open_plan(
    source: Source,
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    called: str = _CALLED,
) -> Table:
    """The cells of a source, with their geometry where it has any."""
    source = as_frame(source)
    if isinstance(source, Plan):
        plan = require_plan(source, "Reading a plan")
        ours = ["territory", "relativity", *map(factor_column, plan.index.study.coverages)]
        source = pd.DataFrame(plan.units[[c for c in ours if c in plan.table or c == "territory"]])
        if (plan.transition != 1).any():
            source[TRANSITION] = plan.transition
    elif isinstance(source, pd.Series | Mapping):
        source = pd.Series(source).rename_axis("unit").to_frame("territory")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, called, Notes.carried_by(source), decimal)
    path = local_path(source)
    if (path / "units.csv").is_file():
        path = path / "units.csv"
    table = _load(path, layer if sheet is None else sheet, encoding, decimal)
    if isinstance(table.cells, gpd.GeoDataFrame):
        return _from_frame(table.cells, table.name, table.notes, decimal)
    drop_final_total(table)
    return table


def _from_frame(frame: pd.DataFrame, name: str, notes: Notes, decimal: str | None) -> Table:
    if frame.index.names == [None] and not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.rename_axis(None if "unit" in frame else "unit")
    table = load_table(frame, decimal=decimal, called=name, shapes=POLYGONS)
    table.notes = notes
    return table


def _load(path: Path, part: str | int | None, encoding: str | None, decimal: str | None) -> Table:
    """Of our own exports, the sheet or layer of units is the one to read."""
    load = partial(load_table, path, encoding=encoding, decimal=decimal, shapes=POLYGONS)
    if part is None:
        with suppress(InputError):
            table = load(sheet="units")
            if role_columns(table.cells.columns, "territory"):
                return table
    return load(sheet=part, expected=["territory"])
