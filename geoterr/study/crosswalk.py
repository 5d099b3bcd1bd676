"""Reading a crosswalk: a table from ids to units, or a point for each id."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoterr.core.geometry import holders
from geoterr.core.ids import among, as_ids, five_digit_zip, label_key, match_ids, restore_zeros
from geoterr.core.notes import Notes
from geoterr.core.projection import transform
from geoterr.errors import InputError, counted, listing
from geoterr.geography.nearest import nearest_units
from geoterr.inputs.formats.choice import POINTS
from geoterr.inputs.tables.headers import column_key, id_family
from geoterr.inputs.tables.load import Table, TableSource, load_table
from geoterr.inputs.units.crs import check_coordinates, settle_crs
from geoterr.inputs.units.geometry_columns import has_geometry, split_geometry
from geoterr.study.prefixes import Districts

Crosswalk: TypeAlias = TableSource | Mapping[Any, Any] | pd.Series

# As far as `Plan.rate` reaches by default, from a point that lies in no unit.
_MOST_MILES = 1.0


class Links(NamedTuple):
    """A crosswalk's name, its ids as written, and by `label_key` where each is sent."""

    name: str
    origins: list[str]
    sent: dict[str, set[str]]

    def ends(self, given: str) -> set[str]:
        found = self.sent.get(label_key(given))
        return found or self.sent.get(label_key(five_digit_zip(given)), set())

    def units(self, known: list[str]) -> pd.Series:
        """The unit of every id that has no polygon and leads to exactly one unit."""
        own, polygons, found = match_ids(self.origins, known), set(known), {}
        spelled = {label_key(origin): origin for origin in self.origins if origin not in own}
        for key, origin in spelled.items():
            if len(ends := self.sent.get(key, set())) == 1 and ends <= polygons:
                found[origin] = min(ends)
        index = restore_zeros(pd.Index(list(found), dtype=str, name="id"), known)
        return pd.Series(list(found.values()), index, dtype=str, name="unit").sort_index()


def read_crosswalk(
    crosswalk: Crosswalk | None, units: gpd.GeoDataFrame, wanted: list[str], notes: Notes
) -> Links:
    """`units` are sorted by id, and `wanted` are the experience's ids that have no polygon."""
    if isinstance(crosswalk, gpd.GeoSeries):
        crosswalk = gpd.GeoDataFrame({"from": crosswalk.index}, geometry=crosswalk.array)
    elif isinstance(crosswalk, Mapping | pd.Series):
        pairs = list(crosswalk.items())
        crosswalk = pd.DataFrame(pairs, columns=["from", "to"], dtype=object) if pairs else None
        if any(isinstance(end, shapely.Geometry | tuple | list) for _, end in pairs):
            raise InputError(
                "A crosswalk in a dict sends each id to one unit's id. Give points as a "
                "GeoDataFrame, or as a table with longitude and latitude."
            )
    if crosswalk is None:
        return Links("The crosswalk", [], {})
    table = load_table(crosswalk, called="The crosswalk", shapes=POINTS)
    if ends := _ends(table):
        origins, targets = (as_ids(table.cells[column]).tolist() for column in ends)
        spelled = match_ids(targets, units.index.tolist())
        targets = [spelled.get(target, target) for target in targets]
    else:
        points = _points(table, [*wanted, *units.index])
        origins, targets = _placed(points, units, wanted, table.notes)
    notes.extend(table.notes)
    sent: dict[str, set[str]] = {}
    for origin, target in zip(origins, targets, strict=True):
        if origin and target:
            sent.setdefault(label_key(origin), set()).add(target)
    return Links(table.name, origins, sent)


def _ends(table: Table) -> tuple[str, str] | None:
    """The columns of ids and of their units, or None for a crosswalk of points."""
    cells = table.cells
    columns = [name for name, kind in cells.dtypes.items() if kind.name != "geometry"]
    keys = {column_key(column): column for column in columns}
    for origin, target in (("from", "to"), ("zipcode", "zcta"), ("zip", "zcta")):
        if origin in keys and target in keys:
            return keys[origin], keys[target]
    if isinstance(cells, gpd.GeoDataFrame):
        if len(columns) != 2 or shapely.get_dimensions(cells.geometry.to_numpy()).max() == POINTS:
            return None
    elif cells.columns.is_unique and has_geometry(cells):
        return None
    if len(set(columns)) != 2 or len(columns) != 2:
        raise InputError(
            f"{table.name} has the columns {listing(columns, 12)}. It needs just two (the id "
            "with no polygon, then the unit that takes it), or two called 'from' and 'to', or an "
            "id with its longitude and latitude."
        )
    if all(column.isdigit() for column in columns) and columns != ["0", "1"]:
        raise InputError(f"{table.name} has no header. Add the line 'from,to' at the top.")
    return columns[0], columns[1]


def _points(table: Table, ours: list[str]) -> gpd.GeoSeries:
    """By id, with the rows that lack an id or a point left out."""
    name, notes = table.name, table.notes
    columns, points = split_geometry(table.cells, name, notes)
    ids = as_ids(columns[_id_column(columns, ours, name, notes)])
    points = points.set_crs(settle_crs(points.crs, None, name, notes), allow_override=True)
    usable = (shapely.get_num_coordinates(points.to_numpy()) > 0) & (ids != "")
    if not usable.any():
        raise InputError(f"{name} has no row with both an id and a point. Check its columns.")
    if not usable.all():
        notes.add(f"{name} lacks an id or a point in row {listing(points.index[~usable])}.")
    points = points.set_axis(ids)[usable]
    if (other := shapely.get_dimensions(points.to_numpy()) > POINTS).any():
        raise InputError(
            f"{name} has lines or polygons for {listing(points.index[other])}, where it needs "
            "points. Use representative_point(), or a table of each id and its unit."
        )
    points = points.explode(index_parts=False)
    check_coordinates(points, name, notes)
    return points


def _id_column(columns: pd.DataFrame, ours: list[str], name: str, notes: Notes) -> str:
    """The one called 'from', or else the one that holds most of the study's ids."""
    if called := [column for column in columns if column_key(column) == "from"]:
        return called[0]
    obvious = [column for column in columns if id_family(column) is not None]
    held = {c: len(set(match_ids(set(as_ids(columns[c])), ours).values())) for c in columns}
    # An obvious column wins a tie, and any column of row numbers may hold a few ids by chance.
    best = max([c for c in obvious if held[c]] or columns, key=held.__getitem__, default=None)
    if best is None or not held[best]:
        if len(obvious) != 1:
            raise InputError(
                f"{name} has points, but no column that is plainly their ids, among "
                f"{listing(columns, 12) or 'none'}. Call that column 'from'."
            )
        best = obvious[0]
    if obvious != [best]:
        notes.add(f"The ids of the crosswalk's points were taken from {best!r}.")
    return best


def _placed(
    points: gpd.GeoSeries, units: gpd.GeoDataFrame, wanted: Collection[str], notes: Notes
) -> tuple[list[str], list[str]]:
    """The ids that have no polygon and lie in or beside a unit, and those units."""
    points = points[~among(points.index, list(match_ids(points.index, units.index.tolist())))]
    if points.empty:
        notes.add("Every id among the crosswalk's points has a polygon, so it changed nothing.")
        return [], []
    shapes = shapely.force_2d(units.geometry.to_numpy())  # Copies, to be prepared.
    shapely.prepare(shapes)
    x, y = transform(points.x, points.y, points.crs, units.crs)
    point, holder = holders(shapely.STRtree(shapes), x, y)
    first = np.full(len(points), len(units))
    np.minimum.at(first, point, holder)
    unit, holder_counts = np.append(units.index, "")[first], np.bincount(point, minlength=len(x))

    def say(fact: str, rows: np.ndarray) -> None:
        if pairs := sorted({f"{points.index[row]} to {unit[row]}" for row in rows}):
            notes.add(
                f"{fact}: {counted(len(pairs), 'point')} of the crosswalk ({listing(pairs)})."
            )

    say("On a border, and so given to the first of its units", np.flatnonzero(holder_counts > 1))
    # A national file has points just over the state line, which are not offshore.
    districts = Districts(units.index.tolist())
    outside = np.flatnonzero(holder_counts == 0)
    outside = outside[[not districts.is_elsewhere(text) for text in points.index[outside]]]
    if len(outside):
        nearest, miles = nearest_units(points.iloc[outside], units, _MOST_MILES)
        if (close := miles <= _MOST_MILES).any():
            unit[outside[close]] = nearest[close]
            fact = f"In no unit, and so given to the nearest, up to {miles[close].max():.2g} miles"
            say(f"{fact} away", outside[close])
    _note_far(points.index[unit == ""].difference(points.index[unit != ""]), wanted, notes)
    return points.index[unit != ""].tolist(), unit[unit != ""].tolist()


def _note_far(far: pd.Index, wanted: Collection[str], notes: Notes) -> None:
    if far.empty:
        return
    missed = sorted(match_ids(wanted, far.tolist()))
    notes.add(
        f"Not placed by the crosswalk, being over {_MOST_MILES:g} mile from every unit, or outside "
        f"them with a code of another area: {counted(len(far), 'id')}"
        + (f", {len(missed):,} with experience" if missed else ", none with experience")
        + f" ({listing(missed or far)})."
    )
