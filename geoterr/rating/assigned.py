"""Territories that were drawn elsewhere: by hand, in a spreadsheet or GIS, or years ago."""

import re
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import as_ids, id_text, match_ids, natural_key
from geoterr.core.notes import Notes
from geoterr.core.settings import require_flag
from geoterr.errors import InputError, counted, listing, require_choice
from geoterr.indices.index import Index
from geoterr.inputs.plans.factors import factor_like
from geoterr.inputs.tables.headers import column_key
from geoterr.inputs.tables.load import Table
from geoterr.rating.revision.in_force import Kept, fill_from_nearest, in_force, lay_over
from geoterr.rating.revision.read import Source, Unread
from geoterr.rating.revision.succession import label_numbers
from geoterr.territories.constraints import Connected, Constraint
from geoterr.territories.enclaves import NoEnclaves
from geoterr.territories.grouping import BaseGrouping, room_to_redraw
from geoterr.territories.plan import Given, Plan, quietly, require_index

# The second is what a shapefile leaves of the first.
_NAME_HEADERS = ("territory_name", "terr_name", "name")
_DISARMED = re.compile(r"^'(?=[=+\-@])")


@dataclass(frozen=True, eq=False)
class Assigned(BaseGrouping):
    """The territories that you give, with factors worked out from the index.

    Whole numbers are kept as the territories' numbers. Other labels become their names, and are
    numbered by the number in each ("T07"), or else in alphabetical order. This starts a new plan.
    To change one and keep its limits and selected factors, give the source to `edit`.

    Parameters
    ----------
    source : path, DataFrame, Series, dict or Plan
        Anything that `read_plan` takes. Names are read from ``territory_name`` or ``name``.
    id, territory : str, optional
        The columns, where their names are not the usual ones.
    sheet, layer, encoding : optional
        As for `read_plan`.
    unassigned : {"error", "nearest"}
        Whether a unit that the source leaves out is refused, or joins the nearest unit.
    keep_factors : bool
        Charge the source's own factors, as for a plan in force. By default they are recomputed.
    contiguous, enclaves : bool
        Whether ``plan.checks`` should ask that each territory be in one piece, and allow one to
        lie inside another. Floors, `pinned` and `within` are likewise checked, and never enforced.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> sides = (index.units["index"] > 1).map({True: "Expensive", False: "Cheap"})
    >>> gt.Assigned(sides).group(index).table["name"].to_dict()
    {1: 'Cheap', 2: 'Expensive'}
    """

    name: ClassVar[str] = "Assigned"

    source: Source = field(repr=False)
    _: KW_ONLY
    id: str | None = None
    territory: str | None = None
    sheet: str | int | None = None
    layer: str | None = None
    encoding: str | None = None
    unassigned: str = "error"
    keep_factors: bool = False
    contiguous: bool = False
    enclaves: bool = True

    # A frame has no plain equality, so two of these are alike only if they are the same one.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        require_choice("choice for unassigned", self.unassigned, ("error", "nearest"))
        for flag in ("keep_factors", "contiguous", "enclaves"):
            require_flag(flag, getattr(self, flag))
        super().__post_init__()

    def own_constraints(self) -> list[Constraint]:
        rules: list[Constraint] = [Connected()] if self.contiguous else []
        return rules if self.enclaves else [*rules, NoEnclaves()]

    def describe_method(self) -> str:
        if isinstance(self.source, str | PathLike):
            return f"The territories were assigned as in {Path(self.source).name}."
        return "The territories were assigned by hand."

    def assign(self, index: Index, free: np.ndarray, notes: Notes) -> np.ndarray:
        return self._read(index, notes)[0].to_numpy()[free]

    def group(self, index: Index) -> Plan:
        """Lay the assignment over the units of a fitted index."""
        require_index(index, "Assigned.group")
        notes = Notes()
        territory, names = self._read(index, notes)
        plan = Plan(index, self, territory, names=names)
        notes.extend(self.constraints.breaches(plan))
        notes.extend(room_to_redraw(plan, []))
        notes.warn()
        plan = plan.made_by(
            Given(plan.territory, None, self.describe_method(), plan.names), notes=notes
        )
        return self._with_own_factors(plan) if self.keep_factors else plan

    @property
    def _options(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("id", "territory", "sheet", "layer", "encoding")
        }

    def _with_own_factors(self, plan: Plan) -> Plan:
        with quietly():
            old = in_force(Unread(self.source, self._options), plan)
        if old.derived:
            raise InputError(
                "keep_factors needs a column named 'relativity', or one for each coverage, and "
                "the assignment has neither. Add them, or leave keep_factors out."
            )
        notes = Notes(note for note in old.notes if note not in plan.notes and not note.finding)
        eased = old.transition.index[(old.transition != 1).any(axis=1)]
        notes.flag("charged their territory's factors, without their transition factor", eased)
        notes.warn()
        kept = Kept(old.factors.groupby(plan.territory).first()).repeat(plan, plan.index)
        return kept.made_by(*kept.steps, notes=notes)

    def _read(self, index: Index, notes: Notes) -> tuple[pd.Series, dict[int, str]]:
        if isinstance(self.source, Plan):
            source: Source = pd.DataFrame({"territory": self.source.territory})
        else:
            source = self.source
        options = self._options | {"relativity": False, "called": "The assignment"}
        listed = Unread(source, options).read(index.units.index, index.study.coverages)
        rows, table, gone = lay_over(listed, index.units), listed.table, listed.gone
        notes.extend(table.notes)
        if gone:
            notes.add(
                f"In {table.name} but not in the study: {counted(len(gone), 'id')} "
                f"({listing(gone)})."
            )
        stale = factor_like(table.cells.columns, index.study.coverages, table.name)
        if stale and not self.keep_factors:
            notes.add(
                f"The factors in {table.name} ({listing(stale)}) were not used: they are "
                "recomputed from the index for the territories as assigned."
            )
        labels = self._complete(rows, index, table.name, notes)["territory"]
        numbers, names = _numbered(pd.Index(labels.unique()))
        if isinstance(self.source, Plan):
            return labels.map(numbers), dict(self.source.names)
        written = _names(table, listed.column, index.study.units, notes) if listed.column else {}
        names |= {numbers[label]: name for label, name in written.items() if label in numbers}
        return labels.map(numbers), names

    def _complete(self, rows: pd.DataFrame, index: Index, name: str, notes: Notes) -> pd.DataFrame:
        missing = rows.index[rows["territory"].isna()]
        if not len(missing):
            return rows
        fault = f"{name} gives no territory to {counted(len(missing), 'unit')} ({listing(missing)})"
        if self.unassigned == "error" or len(missing) == len(rows):
            raise InputError(
                f"{fault}. Add them, or pass unassigned='nearest' to put each with the nearest "
                "unit that has one."
            )
        notes.add(f"{fault}, so each takes that of the nearest unit.")
        return fill_from_nearest(rows, index)


def _numbered(labels: pd.Index) -> tuple[dict[str, int], dict[int, str]]:
    """A number for each label, and the labels that are more than their number."""
    found = label_numbers(labels)
    if found is None:
        plain = pd.Index([label for label in labels if is_number(label)])
        found = label_numbers(plain)
    numbers = {} if found is None else {label: int(number) for label, number in found.items()}
    rest = sorted(set(labels) - set(numbers), key=natural_key)
    first = max(numbers.values(), default=0) + 1
    numbers |= {label: number for number, label in enumerate(rest, first)}
    named = [label for label in labels if label in rest or not label.isdigit()]
    return numbers, {numbers[label]: label for label in named}


def is_number(label: object) -> bool:
    """Whether a territory's label is a whole number, and so no name."""
    return re.fullmatch(r"[0-9]{1,9}", id_text(label)) is not None


def written_names(
    table: Table, labels: str, units: gpd.GeoDataFrame, *, plain: bool = True
) -> pd.DataFrame:
    """Each row's ``label`` and ``name``, or no rows if the table does not name territories.

    `plain` allows a column that is called just ``name``.
    """
    headers = {column_key(column): column for column in table.cells if column != labels}
    wanted = [key for key in map(column_key, _NAME_HEADERS) if plain or key != "name"]
    found = [headers[key] for key in wanted if key in headers]
    if not found:
        return pd.DataFrame(columns=["label", "name"])
    written = table.cells[found[0]].fillna("").astype(str).str.strip()
    written = written.str.replace(_DISARMED, "", regex=True)
    rows = pd.DataFrame({"label": as_ids(table.cells[labels]), "name": written.to_numpy()})
    rows = rows[rows["label"] != ""]
    named = rows[rows["name"] != ""]
    if column_key(found[0]) == "name" and _names_units(named, rows["label"].nunique(), units):
        return rows.iloc[:0]
    return rows


def _names(table: Table, labels: str, units: gpd.GeoDataFrame, notes: Notes) -> dict[str, str]:
    """Each label's name. A row moved in a spreadsheet keeps its old one, so the commonest wins."""
    rows = written_names(table, labels, units)
    named = rows[rows["name"] != ""]
    names: dict[str, str] = {}
    counts = rows.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    blank = set()
    for label, name in counts.index:
        if not name:
            blank.add(label)
        elif label not in names and name not in names.values():
            # A name on one row of a territory counts, unless it came with a row moved in.
            holders = counts.xs(name, level="name")
            if label not in blank or len(holders) == 1:
                names[label] = name
    if len(stray := named[named["name"] != named["label"].map(names)]):
        notes.add(
            f"{counted(len(stray), 'row')} of {table.name} with the name of another territory "
            f"({listing(stray['name'].unique())}): the territory was followed, and not the name."
        )
    return names


def _names_units(named: pd.DataFrame, territories: int, units: gpd.GeoDataFrame) -> bool:
    """Whether a column called ``name`` holds the names of places, and not of territories."""
    names = named["name"].unique()
    if len(names) > territories:
        return True
    own = [column for column in units if column_key(str(column)) == "name"]
    if not own or 2 * len(named) <= len(units):
        return False
    # Each is the name of a unit, and is on no more rows than there are units of that name.
    theirs = units[own[0]].dropna().astype(str).str.strip()
    spelled = named["name"].map(match_ids(names, theirs.unique())).fillna(named["name"])
    return bool(spelled.value_counts().sub(theirs.value_counts(), fill_value=0).max() <= 0)
