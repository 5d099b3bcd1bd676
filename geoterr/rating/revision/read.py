"""Reading a plan in force or an assignment, which may be a `Plan` of our own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

from geoterr.core.ids import as_ids
from geoterr.core.notes import Notes
from geoterr.core.schema import factor_column
from geoterr.errors import counted, listing
from geoterr.inputs.plans.sources import open_plan
from geoterr.inputs.plans.tidy import Listed, tidy_plan
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.sources import FilePath
from geoterr.territories.factors.tables import in_transition, transition_columns
from geoterr.territories.plan import Plan, require_plan

Source: TypeAlias = FilePath | pd.DataFrame | pd.Series | Mapping[str, object] | Plan

_OF_THE_FILE = ("sheet", "layer", "encoding", "decimal", "called")


@dataclass(frozen=True, eq=False)
class Unread:
    """A source and the `options` of `read_plan`, to be read once the study's units are known."""

    source: Source
    options: Mapping[str, Any] = field(default_factory=dict)

    def read(self, known: pd.Index | None, coverages: Sequence[str] | None = None) -> Listed:
        return self.tidy(self.open(), known, coverages)

    def open(self) -> Table:
        source = _as_table(self.source) if isinstance(self.source, Plan) else self.source
        return open_plan(source, **{k: v for k, v in self.options.items() if k in _OF_THE_FILE})

    def tidy(self, table: Table, known: pd.Index | None, coverages: Sequence[str] | None) -> Listed:
        columns = {k: v for k, v in self.options.items() if k not in _OF_THE_FILE}
        return tidy_plan(table, known=known, coverages=coverages, **columns)


def _as_table(plan: Plan) -> pd.DataFrame:
    require_plan(plan, "Reading a plan")
    rates = plan.table.filter(["relativity", *map(factor_column, plan.index.study.coverages)])
    table = plan.territory.to_frame().join(rates, on="territory")
    return table.join(transition_columns(plan)) if in_transition(plan).any() else table


def read_plan(
    source: Source,
    id: str | None = None,
    *,
    territory: str | None = None,
    relativity: str | Literal[False] | None = None,
    factors: Mapping[str, str] | None = None,
    units: pd.DataFrame | Sequence[str] | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a plan in force, for `revise` or `compare_plans`.

    Those two read a source themselves; call this when columns have to be named.

    Parameters
    ----------
    source : path, DataFrame, Series, dict or Plan
        A table from unit to territory, with labels of any text; a table of factors by unit, with no
        territories; any export of a plan's units, or the folder of an earlier run; or a map of the
        territories alone.
    id, territory, relativity : str, optional
        The columns, where their names are not the usual ones. ``relativity=False`` ignores the
        file's relativities and factors.
    factors : dict, optional
        Each coverage's column, as ``{"BI": "Liability"}``. Columns named like ``BI``,
        ``factor_BI`` or ``BI relativity`` need no naming, and ``BIPD`` serves both BI and PD.
    units : GeoDataFrame or list of ids, optional
        Read only the rows for these units, as `revise` does for its study's. A fault in another
        row of a national table then does no harm.
    sheet, layer, encoding, decimal : optional
        As for `read_experience` and `read_units`.

    Returns
    -------
    pandas.DataFrame
        ``territory`` as text, and ``relativity`` where the source has it, indexed by unit. Any
        factors by coverage and transition factors follow. A map of territories
        gives a GeoDataFrame with no units, which are later placed by location.

    Notes
    -----
    Usual headers, such as ``Zip Code``, ``Terr`` and ``Factor``, are recognised. The exports of
    release 0.1.0 are read too.

    - With no column of territories, units with the same factors are one territory.
    - An id may be a range (``01001-01012``, or columns ``zip_from`` and ``zip_to``), a prefix
      (``010xx``) or a list of those. A row such as ``All other`` takes every unit that no other row
      names. A unit's own row wins over a range, and a range over a wider one that contains it.
      In a table with a ``state`` or ``county`` column, only your own region's such row counts.
    - A territory such as ``#N/A``, ``NULL``, ``Unassigned`` or ``-1`` means none, and is noted.
      So does ``NA``, unless it stands among other codes of two letters. A label that is given a
      relativity is always a territory, except a spreadsheet's error.
    - On a map of territories, a unit takes the one that holds most of its area, and is named if
      another holds 1% or more. Such a map has no transition factors.
    - In a run's folder, the file that was changed since the run is read, and in ``plan.gpkg`` the
      layer whose territories were changed. If several were, name the one that you mean.

    Examples
    --------
    >>> read_plan({"01001": "West", "02108": "Boston"})["territory"].to_dict()
    {'01001': 'West', '02108': 'Boston'}
    >>> read_plan({"01001-01012": "West"}, units=["01002", "01011"])["territory"].to_dict()
    {'01002': 'West', '01011': 'West'}
    """
    options: dict[str, Any] = {
        "id": id,
        "territory": territory,
        "relativity": relativity,
        "factors": factors,
    }
    options |= {"sheet": sheet, "layer": layer, "encoding": encoding, "decimal": decimal}
    known = None
    if units is not None:
        known = as_ids(units.index if isinstance(units, pd.DataFrame) else pd.Index(units)).unique()
    listed = Unread(source, options).read(known)
    notes: Notes = listed.table.notes
    if listed.gone:
        gone = f"{counted(len(listed.gone), 'id')} ({listing(listed.gone)})"
        notes.add(f"Left out, as they are not among the units: {gone}.")
    notes.warn(listed.table.name)
    notes.attach(listed.rows)
    return listed.rows
