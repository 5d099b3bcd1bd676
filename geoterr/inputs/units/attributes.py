"""Joining a separate table of attributes to the units."""

from typing import Any

import geopandas as gpd
import pandas as pd

from geoterr.core.ids import among, as_ids, match_ids, restore_zeros
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.formats.containers import tables_in
from geoterr.inputs.tables.frames import is_frame
from geoterr.inputs.tables.headers import column_key, find_id
from geoterr.inputs.tables.load import Table, TableSource, drop_final_total, load_table
from geoterr.inputs.tables.sources import local_path

_OPTION = "attributes_id= (--attributes-id)"


def join_attributes(
    units: gpd.GeoDataFrame,
    source: TableSource,
    id: str | None,
    layer_id: str | None,
    notes: Notes,
    **options: Any,
) -> gpd.GeoDataFrame:
    """`units` with the columns of a table, or of all in a folder or zip.

    They replace any of the same name. `options` are those of `load_table`.
    """
    tables: dict[tuple[str, ...], Table] = {}
    for each, member in [(source, None)] if is_frame(source) else tables_in(local_path(source)):
        table = load_table(each, sheet=member, called="The attribute table", **options)
        drop_final_total(table)
        # Files with the same columns are parts of one table.
        if (first := tables.setdefault(tuple(table.cells), table)) is not table:
            first.cells = pd.concat([first.cells, table.cells], ignore_index=True)
            first.notes.extend(table.notes)
    for table in tables.values():
        units = _join(units, table, id, layer_id, notes)
    return units


def _join(
    units: gpd.GeoDataFrame, table: Table, id: str | None, layer_id: str | None, notes: Notes
) -> gpd.GeoDataFrame:
    name, cells = table.name, table.cells
    if id is None and layer_id is not None and column_key(layer_id) in map(column_key, cells):
        id = layer_id
    column = find_id(cells.columns, id, name, table.notes, _OPTION)
    notes.extend(table.notes)
    given = as_ids(cells[column])
    matched = match_ids(given.tolist(), units.index.tolist())
    if not matched:
        raise InputError(
            f"No id in column {column!r} of {name} ({listing(given, 3)}) matches a unit "
            f"({listing(units.index, 3)}). Name the right column with {_OPTION}."
        )
    known = among(given, list(matched))
    # Rows for other places go first, so that a second header row cannot turn numbers into text.
    table.cells = cells[known].drop(columns=[column, "geometry", "unit"], errors="ignore")
    values = table.typed().set_axis(given[known].map(matched))
    notes.extend(table.notes)
    values = values[~values.reset_index(names="unit").duplicated().to_numpy()]
    if values.index.has_duplicates:
        raise InputError(
            f"{name} has different rows for the same unit: "
            f"{listing(values.index[values.index.duplicated()].unique())}. Keep one for each."
        )
    if len(strangers := given[~known]):
        notes.add(
            f"{counted(len(strangers), 'row')} of {name} matched no unit ({listing(strangers)})."
        )
    notes.flag(f"no row in {name}", units.index.difference(values.index))
    if replaced := [column for column in values if column in units]:
        notes.add(f"The layer's {listing(replaced)} gave way to the values in {name}.")
    joined = pd.concat([units.drop(columns=replaced), values.reindex(units.index)], axis=1)
    joined = joined[[*joined.columns.drop("geometry"), "geometry"]]
    return joined.set_axis(restore_zeros(units.index, matched))
