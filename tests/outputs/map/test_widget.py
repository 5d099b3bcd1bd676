"""The live editor: its Python side by the page's own requests, and then all of it in JupyterLab."""

import json
from itertools import count

import numpy as np
import pandas as pd
import pytest
from rating_builders import book

import geoterr as gt
from benchmarks.jupyterlab import open_notebook

REQUESTS = count()


@pytest.fixture(scope="module")
def plan():
    """Four strips of two columns."""
    drawn = gt.Assigned(1 + book().units["column"] // 2, min_units=10, contiguous=True)
    chosen = gt.edit(drawn.group(book()), names={1: "West"}, factors={4: {"BI": 1.003}})
    return gt.limit(chosen, max_step=0.08, decimals=2)


def editor_of(plan):
    return gt.Editor(plan, backdrop=False)


def ask(editor, action, **request):
    """What the page is sent in answer, as it would arrive."""
    editor._handle_custom_msg({"action": action, "id": next(REQUESTS), **request}, [])
    return json.loads(json.dumps(editor.get_state(["_now", "_map"]), allow_nan=False))["_now"]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.manual, expected.manual, check_exact=True)


def test_edits_are_one_step_under_the_plans_rules_and_can_be_undone(plan, tmp_path):
    editor, other = editor_of(plan), editor_of(plan)
    ask(editor, "move", units=["u0001", "u0009"], number=2)
    ask(editor, "move", units=["u0009"], number=1)
    ask(editor, "move", units=["u0063"], number=5)
    shown = ask(editor, "rename", number=5, name="Corner")
    expected = gt.edit(plan, move={"u0001": 2, "u0063": 5}, names={5: "Corner"})
    assert_same(editor.plan, expected)
    assert editor.plan.describe() == expected.describe()
    assert other.plan is plan
    assert shown["factors"] == expected.factors.to_numpy().tolist()
    assert (shown["lost"], shown["moved"]) == (expected.lost, 2)
    verdicts = [(rule["name"], rule["holds"]) for rule in shown["rules"]]
    assert verdicts == list(zip(expected.checks["rule"], expected.checks["holds"], strict=True))
    assert ("min_units", False) in verdicts

    gt.save(editor.plan, tmp_path, outputs="plan")
    assert_same(gt.load(tmp_path), expected)
    assert_same(editor.plan.repeat(plan.index), expected)
    for _ in range(4):
        shown = ask(editor, "undo")
    assert editor.plan is plan
    assert (shown["canUndo"], shown["canRedo"]) == (False, True)
    ask(editor, "redo")
    assert not ask(editor, "move", units=["u0001", "u0009"], number=1)["canRedo"]
    assert editor.plan is plan


def test_an_emptied_territory_is_merged_and_a_redraw_is_edited_on_or_undone():
    plan = gt.limit(gt.Contiguous(4, effort=0.05).group(book()), max_step=0.05)
    editor = editor_of(plan)
    ask(editor, "move", units=plan.territory.index[plan.territory == 3].tolist(), number=2)
    merged = editor.plan
    assert merged.steps[-1].arguments == {"merge": [[2, 3]]}
    assert "Redrawing moved" in ask(editor, "redraw", max_moved=0.3)["answer"]["text"]
    redrawn = gt.redraw(merged, max_moved=0.3)
    assert_same(editor.plan, redrawn)
    ask(editor, "move", units=["u0000"], number=9)
    assert_same(editor.plan, gt.edit(redrawn, move={"u0000": 9}))
    ask(editor, "undo")
    ask(editor, "undo")
    assert editor.plan is merged


def test_a_refusal_gives_its_reason_and_changes_nothing(plan):
    apart = gt.edit(plan, factors={1: {"BI": 0.95}, 4: {"BI": 1.05}})
    ladder = gt.Ladder().group(book())
    for start, request, reason in [
        (apart, {"action": "move", "units": ["u0005"], "number": 1}, "max_step"),
        (ladder, {"action": "redraw"}, "A ladder cannot be redrawn"),
    ]:
        editor = editor_of(start)
        shown = ask(editor, **request)
        assert shown["answer"]["refused"]
        assert reason in shown["answer"]["text"]
        assert editor.plan is start
        assert not shown["canUndo"]


@pytest.mark.parametrize("grouping", [gt.Bands(4, on="frequency"), gt.Bands(4, coverage="COMP")])
def test_a_revised_plan_of_one_part_or_coverage_shows_what_it_charges(grouping):
    current = gt.Bands(3).group(book(years_ago=True))
    plan = gt.revise(grouping.group(book()), current, max_increase=0.05, each_coverage=True)
    editor, home = editor_of(plan), int(plan.territory["u0000"] % 4 + 1)
    shown = ask(editor, "move", units=["u0000"], number=home)
    expected = gt.edit(plan, move={"u0000": home})
    assert_same(editor.plan, expected)
    assert shown["lostByCoverage"] == expected.lost_by_coverage.tolist()
    eased = (expected.transition_by_coverage != 1).any(axis=1).sum()
    assert f"Transition factors also apply to {eased} units" in shown["remark"]


def test_an_edit_in_jupyterlab_is_found_in_the_editors_plan(plan, browser, tmp_path):
    gt.save(plan, tmp_path / "plan", outputs="plan")
    cells = [
        "import geoterr as gt\n"
        "editor, other = (gt.Editor(gt.load('plan'), backdrop=False) for _ in range(2))\n"
        "display(editor, editor, other)",
        "print(editor.plan.territory.to_json())",
    ]
    expected = gt.edit(plan, move={"u0001": 2, "u0009": 2})

    def press(view, name):
        view.get_by_role("button", name=name, exact=True).click()

    def factors_on(view):
        titles = "(cells) => cells.map((cell) => +cell.title)"
        return np.reshape(view.locator(".gt-draft td[title]").evaluate_all(titles), (4, 3))[:, 1:]

    with open_notebook(browser, tmp_path, cells) as notebook:
        views = notebook.run(0).locator(".gt-editor")
        first, twin, other = (views.nth(position) for position in range(3))
        press(first, "List")
        first.get_by_label("Ids to select").fill("u0001, u0009")
        press(first, "Select")
        first.get_by_label("Territory to edit").select_option("2")
        press(first, "Assign")
        for view, shown in [(first, expected), (twin, expected), (other, plan)]:
            view.locator(".gt-lost", has_text=f"{shown.lost:.2%}").wait_for()
            np.testing.assert_array_equal(factors_on(view), shown.factors)
            legend = view.locator("..").locator(".gt-legend")
            legend.locator("button", has_text=f"{shown.table['exposure'][2]:,.0f}").first.wait_for()
        # To JupyterLab, these keys mean "delete this cell".
        notebook.page.keyboard.type("dd")
        printed = notebook.run(1).locator("pre").inner_text()
        assert json.loads(printed) == expected.territory.to_dict()
        assert notebook.faults == []
