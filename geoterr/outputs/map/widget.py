"""The live editor: a notebook's map that asks Python about each edit. See ``assets/live.js``."""

from collections.abc import Mapping, Sequence
from threading import RLock
from typing import Any

import anywidget
import pandas as pd
import traitlets

from geoterr.core.display import format_number
from geoterr.core.settings import require_count
from geoterr.errors import InputError, counted, require_choice
from geoterr.outputs.drawing.overlays import OverlaySources, read_overlays
from geoterr.outputs.map.data import Side, differences, page_data
from geoterr.outputs.map.editing import editing_data
from geoterr.outputs.map.history import History
from geoterr.outputs.map.packing import pack
from geoterr.outputs.map.page import MAP_OPTIONS, style_sheet, widget_module
from geoterr.outputs.map.surroundings import surroundings
from geoterr.territories.display import decimals_of
from geoterr.territories.factors.tables import in_transition
from geoterr.territories.plan import Plan, quietly, require_plan

_LEAST_HEIGHT = 300


class Editor(anywidget.AnyWidget):
    """A map in a notebook on which to edit a plan. It needs no network.

    Select units by click, lasso, search or a pasted list of ids and assign them, or paint them with
    the brush. Each edit is made in Python by `edit`, under all of the plan's rules. The page then
    shows the factors charged, every rule and ``lost``, each with its change from the start.

    Parameters
    ----------
    plan : Plan
        It is never changed. Read the result from ``editor.plan``.
    height : int
        In pixels.
    layer, columns, names, overlays, backdrop
        As for `explore`.

    Notes
    -----
    - **Redraw** runs `redraw`, which leaves the units that you moved where they are. The box beside
      it is ``max_moved``, in percent. Like any edit, it can be undone.
    - An edit that breaks a floor or contiguity is made, and the rule is shown as broken. One whose
      factors cannot be set under the rules is refused: the page gives the reason, and the plan
      stays as it was.
    - The edits between two redrawings are one step of the plan. A territory that loses all its
      units counts as merged into the one that took most of them.
    - Edits live in the kernel, and are lost when it stops or the cell that made the editor is run
      again. Keep them with ``gt.save(editor.plan, folder)``.
    - It is an anywidget, and is tested in JupyterLab. For someone with no Python, save
      ``gt.explore(plan, edit=True)`` as a page.

    Examples
    --------
    >>> import geoterr as gt
    >>> plan = gt.Bands(5).group(gt.Massachusetts().fit(gt.Study(*gt.example())))
    >>> editor = gt.Editor(plan)
    >>> editor.plan is plan
    True
    """

    _esm = widget_module()
    _css = style_sheet()
    # What a view needs to draw itself: the first plan's map and figures, and what differs now.
    _options = traitlets.Dict().tag(sync=True)
    _height = traitlets.Int().tag(sync=True)
    _page = traitlets.Dict().tag(sync=True)
    _start = traitlets.Dict().tag(sync=True)
    _now = traitlets.Dict().tag(sync=True)
    _map = traitlets.Dict().tag(sync=True)

    def __init__(
        self,
        plan: Plan,
        *,
        height: int = 720,
        layer: str | None = None,
        columns: str | Sequence[str] = (),
        names: str | None = None,
        overlays: OverlaySources = None,
        backdrop: bool = True,
    ) -> None:
        self._first, self._history = require_plan(plan, "Editor"), History(plan)
        require_count("height", height, least=_LEAST_HEIGHT)
        self._columns, self._names = [columns] if isinstance(columns, str) else columns, names
        # JupyterLab may deliver edits on a thread of their own, while a cell reads the plan.
        self._lock = RLock()
        self._first_map = self._map_of(plan)
        keys = [each["key"] for each in self._first_map["layers"]]
        require_choice("layer", layer or keys[0], keys)
        page = self._first_map | surroundings(plan.index.study, read_overlays(overlays), backdrop)
        page |= editing_data(plan, live=True) | {"layer": layer or keys[0], "showLinks": False}
        center = plan.index.study.centers[["latitude", "longitude"]].iloc[0].tolist()
        answer = {"text": ""}
        start = self._state(answer)
        super().__init__(
            _options=MAP_OPTIONS | {"zoomControl": False, "center": center, "zoom": 6},
            _height=int(height),
            _page=page,
            _start=start,
            _now=start,
            _map={"changes": {}, "answer": answer},
        )
        self.on_msg(lambda _, request, buffers: self._answer(request))

    @property
    def plan(self) -> Plan:
        """The plan as edited so far. It is an ordinary plan, which later edits leave alone."""
        with self._lock:
            return self._history.now.plan

    def __repr__(self) -> str:
        return "Editor: a live map, which shows in a running notebook. Its plan is editor.plan."

    def _answer(self, request: Mapping[str, Any]) -> None:
        answer = {"id": request.get("id"), "refused": True, "text": "It was interrupted."}
        with self._lock:
            try:
                answer |= {"text": self._do(request), "refused": False}
            except InputError as error:
                answer["text"] = f"The plan was not changed. {error}"
            except Exception as error:
                answer["text"] = f"The plan was not changed, as Python failed: {error!r}"
                raise
            finally:
                self._now = self._state(answer)
                changes = differences(self._map_of(self.plan), self._first_map)
                self._map = {"changes": changes, "answer": answer}

    def _do(self, request: Mapping[str, Any]) -> str:
        """Make a change, and return anything that there is to say of it."""
        history, action = self._history, request.get("action")
        require_choice("action", action, ("move", "rename", "redraw", "undo", "redo"))
        if action == "move":
            history.move(request["units"], request["number"])
        elif action == "rename":
            history.rename(request["number"], request["name"])
        elif action == "undo":
            history.undo()
        elif action == "redo":
            history.redo()
        else:
            history.redraw(request.get("max_moved"))
            return _redrawn(history.past[-1].plan, history.now.plan)
        return ""

    def _map_of(self, plan: Plan) -> dict[str, Any]:
        side = Side.of(plan)
        with quietly():
            return page_data(side, side.layers(self._columns, editing=True), self._names)

    def _state(self, answer: Mapping[str, Any]) -> dict[str, Any]:
        history, first = self._history, self._first
        plan = history.now.plan
        codes, numbers = pd.factorize(plan.territory, sort=True)
        moved, exposure = plan.territory != first.territory, plan.index.units["exposure"]
        lost = plan.book.lost(plan.unit_factors)
        return {
            "territories": {
                "codes": pack(codes),
                "numbers": numbers.tolist(),
                "names": [plan.names.get(number, "") for number in numbers],
            },
            "factors": plan.factors.to_numpy().tolist(),
            "decimals": decimals_of(plan.factors),
            "lost": float(lost.total),
            "lostByCoverage": lost.by_coverage.tolist(),
            "moved": int(moved.sum()),
            "movedShare": float(exposure[moved].sum() / exposure.sum()),
            "rules": _rules(plan),
            "notes": list(history.now.warnings),
            "remark": _on_transition(plan, first),
            "canUndo": bool(history.past),
            "canRedo": bool(history.future),
            "answer": dict(answer),
        }


def _rules(plan: Plan) -> list[dict[str, Any]]:
    return [
        {
            "name": check.rule,
            "meaning": rule.describe(),
            "limit": format_number(round(check.limit, 6)),
            "found": format_number(round(check.found, 6)),
            "holds": bool(check.holds),
        }
        for rule, check in zip(plan.constraints, plan.constraints.check(plan), strict=True)
    ]


def _on_transition(plan: Plan, first: Plan) -> str:
    now, before = in_transition(plan).sum(), in_transition(first).sum()
    if not now and not before:
        return ""
    was = f" (it was {before:,})" if now != before else ""
    return f"Transition factors also apply to {counted(now, 'unit')}{was}. Inspect shows each."


def _redrawn(before: Plan, after: Plan) -> str:
    moved = (after.territory != before.territory).sum()
    if not moved:
        return "The search found no better borders."
    return (
        f"Redrawing moved {counted(moved, 'unit')}, and took lost from {before.lost:.2%} to "
        f"{after.lost:.2%}."
    )
