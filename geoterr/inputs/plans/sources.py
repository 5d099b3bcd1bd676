"""Opening whatever holds a plan: a table, an export, a run's folder or a map."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids
from geoterr.core.notes import Notes
from geoterr.core.schema import FACTOR_PREFIX
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.formats.choice import POLYGONS
from geoterr.inputs.plans.drawn import placed, shares_held
from geoterr.inputs.plans.factors import varies_within
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import role_columns
from geoterr.inputs.tables.load import Table, drop_final_total, load_table
from geoterr.inputs.tables.sources import FilePath, digest_of, local_path

#: The files of a run's folder in which people edit territories. A saved plan keeps their digests.
EDITABLE = (
    "units.csv", "manual.csv", "units.geojson", "territories.geojson", "territories.shp",
    "territories.dbf",
)  # fmt: skip
#: Those that give rates and no units, and so cannot be read in their place.
RATES_ONLY = ("factors.csv", "territories.csv")
# These hold the time of writing, so their digests would make each save of one plan differ.
_STAMPED = ("plan.gpkg", "exhibits.xlsx")


def open_plan(
    source: FilePath | pd.DataFrame | pd.Series | Mapping[str, object],
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    called: str = "The current plan",
) -> Table:
    """The cells of a source, with their geometry where it has any."""
    source = as_frame(source)
    if isinstance(source, pd.Series | Mapping):
        source = pd.Series(source).rename_axis("unit").to_frame("territory")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, called, Notes.carried_by(source), decimal)
    path, notes = local_path(source), Notes()
    if (path / "units.csv").is_file():
        path = path / _file_to_read(path, notes)
    load = partial(load_table, path, encoding=encoding, decimal=decimal, shapes=POLYGONS)
    part = layer if sheet is None else sheet
    table = (_own_export(load) if part is None else None) or load(
        sheet=part, expected=["territory"]
    )
    table.notes.extend(notes)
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


def _file_to_read(folder: Path, notes: Notes) -> str:
    """Of a run's files, the one that was changed since the run, or else its table of units."""
    saved = {}
    with suppress(OSError, ValueError, LookupError, TypeError):
        saved = dict(json.loads((folder / "plan.json").read_bytes())["sha256"])
    watched = (name for name in (*EDITABLE, *RATES_ONLY) if name in saved)
    changed = [n for n in watched if (folder / n).is_file() and digest_of(folder / n) != saved[n]]
    if unread := [name for name in changed if name in RATES_ONLY]:
        notes.add(f"The changes to {listing(unread)} in {folder.name} are not read.")
    changed = [name.replace(".dbf", ".shp") for name in changed if name not in unread]
    # The plan is written last, so a file that is no newer than that is as the run left it.
    written = (folder / "plan.json").stat().st_mtime if saved else 0
    for name in ("manual.csv", "units.geojson", *_STAMPED):
        path = folder / name
        if (
            name not in saved
            and path.is_file()
            and path.stat().st_mtime > written
            and _disagrees(path)
        ):
            changed += ["units.csv", name] if not saved else [name]
    if len(changed := list(dict.fromkeys(changed))) > 1:
        raise InputError(
            f"In {folder.name}, {listing(changed)} may no longer hold the same plan. Give the "
            "file that you edited, and not the folder."
        )
    if changed:
        notes.add(
            f"Of the files in {folder.name}, {changed[0]} was changed, and so is the one read."
        )
    return changed[0] if changed else "units.csv"


def _disagrees(path: Path) -> bool:
    """Whether a file gives a unit another territory or rate than the units.csv beside it does."""

    def rows(file: Path) -> pd.DataFrame:
        table = open_plan(file)
        rates = [c for c in table.cells if c == "relativity" or c.startswith(FACTOR_PREFIX)]
        found = pd.DataFrame(table.numbers(rates), table.cells.index)
        found["territory"] = as_ids(table.cells["territory"])
        return found.set_axis(as_ids(table.cells["unit"]).str.lstrip("0"))

    with suppress(InputError, KeyError, ValueError):
        first, second = rows(path.with_name("units.csv")).align(rows(path), join="inner")
        moved = first.pop("territory") != second.pop("territory")
        return bool(moved.any()) or not np.allclose(first, second, rtol=1e-6)
    return False


def _own_export(load: Callable[..., Table]) -> Table | None:
    """The sheet or layer of units, if there is one, with any edit to the layer of territories."""
    try:
        table = load(sheet="units")
    except InputError:
        return None
    if not role_columns(table.cells.columns, "territory"):
        return None
    if isinstance(table.cells, gpd.GeoDataFrame) and "territory" in table.cells:
        drawn = None
        with suppress(InputError):
            drawn = load(sheet="territories").cells
        if isinstance(drawn, gpd.GeoDataFrame) and "territory" in drawn:
            _follow_edits(table, drawn.assign(territory=as_ids(drawn["territory"])))
    return table


def _follow_edits(table: Table, drawn: gpd.GeoDataFrame) -> None:
    """Where the two layers disagree, the edited one no longer fits its own other columns."""
    units = table.cells.set_axis(as_ids(table.cells.get("unit", table.cells.index)))
    if units.index.has_duplicates:
        return
    labels = pd.Series(as_ids(units["territory"]), units.index)
    held = shares_held(drawn, units, table.name)
    stays = held["unit"][(held["territory"] == held["unit"].map(labels)) & (held["share"] >= 0.5)]
    found = placed(held[~held["unit"].isin(stays)], notes := Notes()).reindex(units.index)
    found = found.mask(found.index.isin(stays), labels).fillna("")
    start = f"The layers 'units' and 'territories' of {table.name} disagree"
    if not len(differing := found.index[found != labels]):
        rates = [
            c for c in drawn if c in units and (c == "relativity" or c.startswith(FACTOR_PREFIX))
        ]
        both = pd.concat([pd.DataFrame(layer[rates]) for layer in (units, drawn)])
        numbers = both.apply(pd.to_numeric, errors="coerce")
        if varies_within(numbers, pd.concat([labels, drawn["territory"]])).any(axis=None):
            table.notes.add(f"{start} on factors. Those of 'units' are read.")
        if strays := set(drawn["territory"]) - set(labels):
            table.notes.add(f"{start}: no unit is in {listing(sorted(strays))}. 'units' is read.")
        return
    start += f" on {counted(len(differing), 'unit')} ({listing(differing)})"
    counts = drawn["territory"].map(found.value_counts())
    if "units" not in drawn or (counts == drawn["units"]).all():
        table.notes.add(f"{start}. 'units' is read; to read the other, give layer='territories'.")
    elif varies_within(units.filter(["relativity"]), labels).any(axis=None):
        raise InputError(f"{start}, and both were edited. Say which to read with layer= (--layer).")
    else:
        table.cells["territory"] = found.to_numpy()
        table.notes.extend([f"{start}. 'territories' was edited, and so is followed.", *notes])
