"""A plan being edited by hand, with every version that can be gone back to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from geoterr.errors import held_warnings
from geoterr.rating.edit import edit
from geoterr.rating.redraw import redraw
from geoterr.territories.plan import Plan


class Version(NamedTuple):
    """A `plan`, and the `warnings` that making it gave.

    It is one `edit` of its `base`, which is the first plan or the latest redrawing. So a hundred
    strokes of the brush are one step in the plan's record, and a unit moved back was never moved.
    """

    plan: Plan
    base: Plan
    warnings: Sequence[str] = ()


class History:
    """A change that is refused raises, and leaves every version as it was."""

    def __init__(self, plan: Plan) -> None:
        self.now = Version(plan, plan)
        self.past: list[Version] = []
        self.future: list[Version] = []

    def move(self, units: Sequence[str], number: int) -> None:
        territory = self.now.plan.territory.copy()
        territory.loc[list(units)] = number
        self._edit(territory, self.now.plan.names)

    def rename(self, number: int, name: str) -> None:
        self._edit(self.now.plan.territory, {**self.now.plan.names, number: name})

    def redraw(self, max_moved: float | None) -> None:
        with held_warnings() as warnings:
            plan = redraw(self.now.plan, max_moved=max_moved)
        self._add(Version(plan, plan, warnings))

    def undo(self) -> None:
        if self.past:
            self.future.append(self.now)
            self.now = self.past.pop()

    def redo(self) -> None:
        if self.future:
            self.past.append(self.now)
            self.now = self.future.pop()

    def _edit(self, territory: pd.Series, names: Mapping[int, str]) -> None:
        now, base = self.now.plan, self.now.base
        if territory.equals(now.territory) and not _renamed(now, territory, names):
            return
        heirs = _heirs(base.territory, territory)
        moves = territory[territory != base.territory.replace(heirs)].to_dict()
        merges = [
            [heir, *(number for number in heirs if heirs[number] == heir)]
            for heir in dict.fromkeys(heirs.values())
        ]
        renamed, plan = _renamed(base, territory, names), base
        with held_warnings() as warnings:
            if moves or merges or renamed:
                plan = edit(base, move=moves, merge=merges, names=renamed)
        self._add(Version(plan, base, warnings))

    def _add(self, version: Version) -> None:
        self.past.append(self.now)
        self.now, self.future = version, []


def _renamed(plan: Plan, territory: pd.Series, names: Mapping[int, str]) -> dict[int, str]:
    """The names that are not the plan's, with empty text for one that is removed."""
    wanted = {number: names.get(number, "") for number in territory.unique().tolist()}
    return {number: name for number, name in wanted.items() if name != plan.names.get(number, "")}


def _heirs(before: pd.Series, after: pd.Series) -> dict[int, int]:
    """Each territory that is gone, and the one that took most of its units, unless that is new.

    That counts as a merge, since `redraw` would leave units that were moved where they are.
    """
    left, earlier = after[~before.isin(after)], set(before)
    heirs = {int(gone): int(homes.mode()[0]) for gone, homes in left.groupby(before)}
    return {gone: heir for gone, heir in heirs.items() if heir in earlier}
