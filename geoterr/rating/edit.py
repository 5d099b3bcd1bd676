"""Changes made by hand: moving units, merging and naming territories, and selecting factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from geoterr.core.ids import find_label, id_text, match_ids, near_misses
from geoterr.core.notes import Notes
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, counted, listing
from geoterr.indices.index import Index
from geoterr.inputs.plans.ids import means_several
from geoterr.inputs.tables.sources import FilePath
from geoterr.rating.assigned import is_number
from geoterr.rating.edited_file import MOST_LISTED, changes_in
from geoterr.rating.pricing.remarks import territory_list
from geoterr.rating.pricing.reprice import reprice_or_advise, terms_of, unpriced
from geoterr.rating.revision.succession import counterparts
from geoterr.rating.stepping import conclude
from geoterr.territories.changes import Revision
from geoterr.territories.factors.tables import UNSEEN, find_territory, premium
from geoterr.territories.plan import Plan, Step, require_plan

_UNSELECT = "indicated"
# To move more than this share of the units is to draw the borders, and not to touch them up.
_REDRAWN = 0.1


@dataclass(frozen=True, eq=False)
class Edited(Step):
    """The plan was edited. `arguments` are those given to `edit`, as plain data.

    Its numbers are those of the territories `before` it. They mean other places in a plan grouped
    afresh, so a refit makes the same edit to the territories that overlap them most. An edit that
    redrew the map is instead copied whole.
    """

    arguments: Mapping[str, Any]
    before: pd.Series

    @property
    def moves(self) -> Mapping[str, int]:
        return dict(self.arguments.get("move", {}))

    @property
    def keeps_borders(self) -> bool:  # type: ignore[override]
        return len(self.moves) > _REDRAWN * len(self.before)

    @property
    def by_hand(self) -> bool:  # type: ignore[override]
        return bool(set(self.arguments) - {"names"})

    def describe(self, plan: Plan) -> str:
        given, done = self.arguments, []
        if moves := self.moves:
            pairs = listing((f"{unit} to {to}" for unit, to in moves.items()), MOST_LISTED)
            done.append(f"{counted(len(moves), 'unit')} moved ({pairs})")
        for first, *others in given.get("merge", ()):
            done.append(f"{territory_list(others)} merged into {first}")
        if names := given.get("names"):
            done.append(f"{territory_list(names)} named")
        if factors := given.get("factors"):
            chosen = (
                f"{value} for {coverage} in {number}"
                for number, values in factors.items()
                for coverage, value in values.items()
            )
            done.append(f"factors selected ({listing(chosen, MOST_LISTED)})")
        return f"The plan was then edited by hand: {'; '.join(done) or 'nothing changed'}."

    def repeat(self, plan: Plan, index: Index) -> Plan:
        given, to = self.arguments, counterparts(plan, self.before)
        if self.keeps_borders:
            # Each must then keep a number of its own.
            to = {old: new for new, old in {new: old for old, new in to.items()}.items()}
        unmatched = sorted({*self.before, *self.moves.values()} - set(to))
        taken = set(plan.territory)
        for spare, number in enumerate(unmatched, max([*taken, *unmatched]) + 1):
            to[number] = spare if number in taken else number
        again = {
            "move": {unit: to[number] for unit, number in self.moves.items()},
            "merge": [[to[number] for number in group] for group in given.get("merge", ())],
            "names": {to[number]: name for number, name in given.get("names", {}).items()},
            "factors": {to[number]: values for number, values in given.get("factors", {}).items()},
        }
        before = self.before.map(to) if self.keeps_borders else plan.territory
        return _apply(plan, Edited({name: again[name] for name in given}, before), Notes())

    def merged(self, territory: pd.Series) -> pd.Series:
        for first, *others in self.arguments.get("merge", ()):
            territory = territory.mask(territory.isin(others), first)
        return territory

    def outcome(self) -> pd.Series:
        """Each unit's territory afterwards."""
        territory, moves = self.before.copy(), self.moves
        territory.loc[list(moves)] = pd.Series(moves, dtype="int64")
        return self.merged(territory)


def edit(
    plan: Plan,
    *,
    move: Mapping[Any, int | str] | FilePath | pd.DataFrame | pd.Series | Plan | None = None,
    merge: Sequence[Sequence[int | str]] | None = None,
    names: Mapping[Any, str] | None = None,
    factors: Mapping[Any, Mapping[str, float | str] | float | str] | pd.DataFrame | None = None,
    id: str | None = None,
    territory: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
) -> Plan:
    """Change a plan by hand, in the order of the arguments. No territory is renumbered.

    Factors are worked out again, under any selections, limits, caps and rounding that the plan
    has. An edit may break a floor or contiguity: it then warns, and ``plan.checks`` shows the
    rule. A later `revise` takes back no move or merge.

    Parameters
    ----------
    plan : Plan
    move : dict, path, DataFrame, Series or Plan, optional
        From a unit's id to its new territory, by number or name. A number not in use starts a
        new territory. Or anything that `Assigned` reads, such as an export that you have edited.
    merge : list of lists, optional
        Territories to join. Each group keeps the number, name and selected factors of its first.
    names : dict, optional
        From a territory to its name. Empty text removes a name.
    factors : dict or DataFrame, optional
        From a territory to its selected factors, as ``{7: {"BI": 1.25}}``, or to one number for
        every coverage. They stay exact, and the other territories keep premium as it was.
        ``"indicated"`` undoes a selection.
    id, territory, sheet, layer, encoding : optional
        How to read a file or table in `move`, as for `read_plan`.

    Returns
    -------
    Plan

    Notes
    -----
    **Moves from a file or table**

    Only what differs from the plan counts, so an unchanged file changes no factor. A warning and
    a note list the units that moved. The plan keeps the moves themselves, and no longer needs the
    file. A dict or Series that holds every unit, or a range of ids, is read in the same way.

    - A unit that the file leaves out, or gives no territory, stays where it is.
    - A territory is given by its number or name. Other text starts a territory of that name, or
      renames the one whose place it takes.
    - A new name in ``territory_name`` is taken. The old name on a row that was moved is ignored.
    - Factors in the file are never used. If they are not the plan's, a warning says so.
    - In a GeoPackage, the borders of whichever layer was edited are followed, ``units`` or
      ``territories``. If both were edited, say which with `layer`.

    Examples
    --------
    >>> import geoterr as gt
    >>> plan = gt.Bands(5).group(gt.Massachusetts().fit(gt.Study(*gt.example())))
    >>> edited = gt.edit(plan, merge=[[4, 5]], names={4: "Metro"}, factors={4: {"BI": 1.25}})
    >>> edited.factors["BI"].to_dict()[4], edited.names
    (1.25, {4: 'Metro'})
    """
    require_plan(plan, "edit")
    notes = Notes()
    options = {
        "id": id, "territory": territory, "sheet": sheet, "layer": layer, "encoding": encoding,
    }  # fmt: skip
    reading = {name: value for name, value in options.items() if value is not None}
    new_names = _mapping("names", names, "{7: 'Metro West'}")
    called = {**plan.names, **{int(id_text(n)): t for n, t in new_names if is_number(n)}}
    read_names: dict[int, str] = {}
    if move is None or _is_list_of_moves(move, plan):
        if reading:
            raise InputError(
                f"{listing(reading)} would say how to read a file or table in move, and there is "
                "none. To move a unit, give move={'02135': 7}."
            )
        moves = _moves(plan, move, called)
    else:
        moves, read_names = changes_in(move, plan, called, reading, notes)
    moved = set(Edited({"move": moves}, plan.territory).outcome())
    if started := moved - set(plan.territory):
        notes.add(f"The moves start {territory_list(started)}, which the plan did not have.")
    if emptied := set(plan.territory) - moved:
        notes.add(f"The moves leave no unit in {territory_list(emptied)}.")

    known = {**plan.names, **read_names}
    given: dict[str, Any] = {"move": moves, "merge": _merges(moved | emptied, known, merge)}
    numbers = set(Edited(given, plan.territory).outcome())
    given["names"] = {n: name for n, name in read_names.items() if n in numbers}
    given["names"] |= _names(numbers, known, names)
    all_names = {n: name for n, name in {**plan.names, **given["names"]}.items() if n in numbers}
    _refuse_repeats(all_names)
    given["factors"] = _factors(numbers, all_names, factors, plan.index.study.coverages)
    step = Edited({name: value for name, value in given.items() if value}, plan.territory.copy())
    return _apply(plan, step, notes)


def _apply(plan: Plan, step: Edited, notes: Notes) -> Plan:
    territory, terms = step.outcome(), terms_of(plan)
    selected = dict(terms.selected)
    for number, values in step.arguments.get("factors", {}).items():
        chosen = {**selected.get(number, {}), **values}
        selected[number] = {name: value for name, value in chosen.items() if value != _UNSELECT}
    terms = terms.with_selected(selected, territory, notes)
    revision = plan.revision
    if terms.against is not None and revision is not None:
        against = replace(terms.against, successors=step.merged(terms.against.successors))
        if against.holders is not None:
            # A unit put in a territory by hand must not set that territory's rate.
            stayed = territory == plan.territory
            against = replace(against, holders=tuple(held & stayed for held in against.holders))
        terms = replace(terms, against=against)
    names = {**plan.names, **step.arguments.get("names", {})}
    named = {number: name for number, name in names.items() if name}
    if set(step.arguments) <= {"names"}:
        # Factors that were saved under an earlier release's rules must not change with a name.
        priced = replace(plan, names=named)
    else:
        priced = reprice_or_advise(replace(unpriced(plan, territory), names=named), terms)
    if terms.given is not None and terms.against is None:
        change = premium(priced).sum(axis=None) / premium(plan).sum(axis=None) - 1
        if abs(change) >= UNSEEN:
            notes.add(
                f"The given factors stay as they are, so the moves change total premium by "
                f"{change:+.1%}. The check of balance measures only what the rules change."
            )
    if revision is not None:
        revision = _after_moves(revision, plan, priced, step)
    return conclude(plan, priced, step, "edit", notes, revision)


def _after_moves(revision: Revision, before: Plan, after: Plan, step: Edited) -> Revision:
    """What was moved by hand counts as indicated, and its steps follow the relativities."""
    indicated = step.merged(revision.units["indicated_territory"])
    start = step.merged(before.territory)
    moved = after.territory != start
    if not moved.any():
        return replace(revision, units=revision.units.assign(indicated_territory=indicated))
    left = before.table["relativity"].reindex(start.unique())
    place = after.table["relativity"].combine_first(left).rank(method="first")
    further = (after.territory.map(place) - start.map(place)).where(moved, 0).fillna(0)
    units = revision.units.assign(
        indicated_territory=indicated.mask(moved, after.territory),
        steps=revision.units["steps"] + further.astype("Int64"),
    )
    return replace(revision, units=units)


def _mapping(name: str, given: object, example: str) -> list[tuple[Any, Any]]:
    if given is None:
        return []
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{name} is a dict such as {example}, not {given!r:.60}.")
    return list(given.items())


def _is_list_of_moves(move: Any, plan: Plan) -> bool:
    """Whether it gives only some units, each by its id. All else is compared with the plan."""
    if isinstance(move, list | tuple | set | int | float):
        raise InputError(
            f"move is a dict such as {{'02135': 7}}, a file or a table, not {move!r:.60}."
        )
    if not isinstance(move, Mapping | pd.Series):
        return False
    given, ids = list(move.keys()), plan.territory.index
    matched = match_ids(given, ids)
    if len(set(matched.values())) == len(ids):
        return False
    return not any(means_several(id_text(unit)) for unit in given if unit not in matched)


def _moves(plan: Plan, move: object, names: Mapping[int, str]) -> dict[str, int]:
    pairs, ids = _mapping("move", move, "{'02135': 7}"), plan.territory.index
    matched = match_ids([unit for unit, _ in pairs], ids.tolist()) if pairs else {}
    if unknown := [id_text(unit) for unit, _ in pairs if unit not in matched]:
        near = listing(map(repr, near_misses(unknown, ids).values()))
        raise InputError(
            f"move names ids that are not units of the plan: {listing(unknown)}. "
            + (f"Did you mean {near}?" if near else "A crosswalked id moves with its unit.")
        )
    numbers = {*plan.territory, *names}
    homes = {
        text: int(text) if is_number(text) else find_territory(text, numbers, names)
        for text in {id_text(to) for _, to in pairs}
    }
    moves: dict[str, int] = {}
    for unit, to in pairs:
        if moves.setdefault(matched[unit], homes[id_text(to)]) != homes[id_text(to)]:
            raise InputError(f"move sends {matched[unit]} to two territories. Keep one.")
    return moves


def _merges(numbers: set[int], names: Mapping[int, str], merge: Any) -> list[list[int]]:
    if merge is None:
        return []

    def is_group(item: object) -> bool:
        return isinstance(item, list | tuple)

    groups = [merge] if is_group(merge) and merge and not any(map(is_group, merge)) else merge
    if not is_group(groups) or not all(is_group(group) and len(group) > 1 for group in groups):
        raise InputError(
            f"merge takes lists of two or more territories, as in [[3, 4]], not {merge!r:.60}."
        )
    found = [[find_territory(item, numbers, names) for item in group] for group in groups]
    named = pd.Index([number for group in found for number in group])
    if named.has_duplicates:
        raise InputError(
            f"merge names {territory_list(set(named[named.duplicated()]))} more than once. Put "
            "all that are to be joined in one list."
        )
    return found


def _names(numbers: set[int], known: Mapping[int, str], names: object) -> dict[int, str]:
    found = {}
    for territory, name in _mapping("names", names, "{7: 'Metro West'}"):
        if not isinstance(name, str):
            raise InputError(f"The name of territory {territory} must be text, not {name!r}.")
        found[find_territory(territory, numbers, known)] = name.strip()
    return found


def _refuse_repeats(names: Mapping[int, str]) -> None:
    given = pd.Series({number: name for number, name in names.items() if name}, dtype=object)
    if len(twice := given[given.duplicated(keep=False)]):
        raise InputError(
            f"The name {twice.iloc[0]!r} is given to {territory_list(twice.index)}. Merge them, "
            "or give each its own."
        )


def _factors(
    numbers: set[int], names: Mapping[int, str], factors: object, coverages: Sequence[str]
) -> dict[int, dict[str, Any]]:
    if isinstance(factors, pd.DataFrame):
        factors = {territory: row.dropna() for territory, row in factors.iterrows()}
    found: dict[int, dict[str, Any]] = {}
    for territory, given in _mapping("factors", factors, "{7: {'BI': 1.25}}"):
        number = find_territory(territory, numbers, names)
        values = (
            given if isinstance(given, Mapping | pd.Series) else dict.fromkeys(coverages, given)
        )
        for coverage, value in values.items():
            name = find_label(coverage, coverages, "coverage")
            if value != _UNSELECT:
                require_amount(f"The {name} factor of territory {number}", value, above=0)
                value = float(value)
            found.setdefault(number, {})[name] = value
    return found
