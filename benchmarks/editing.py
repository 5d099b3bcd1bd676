"""How long the live editor takes to show an edit's factors, in JupyterLab."""

import shutil
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import geoterr as gt
from benchmarks.harness import Row, real_data, timed
from benchmarks.jupyterlab import open_notebook

_EDITS, _MOST_SECONDS = 9, 0.5
_ASSIGN = """async (editor) => {
    const start = performance.now();
    const painted = (part) => new Promise((done) => {
        const stop = () => done((performance.now() - start) / 1000);
        new MutationObserver((_, observer) => {
            observer.disconnect();
            requestAnimationFrame(() => setTimeout(stop));
        }).observe(editor.parentNode.querySelector(part), { childList: true });
    });
    const times = Promise.all([painted(".gt-draft"), painted(".gt-legend")]);
    editor.querySelector(".gt-primary").click();
    return times;
}"""


def measure() -> Iterator[Row]:
    from playwright.sync_api import sync_playwright

    data = real_data() / "california"
    units = gt.read_units(data / "zips.parquet", id="zip")
    index = gt.Spatial().fit(gt.Study(units, gt.read_experience(data / "experience.csv", id="zip")))
    drawn = gt.Contiguous(20, min_exposure=5000).group(index)
    limited = gt.limit(drawn, max_step=0.25, decimals=2)
    plans = {
        "with a floor": drawn,
        "also limited and rounded": limited,
        "also capped against a plan in force": gt.revise(
            limited, data / "in_force.csv", max_increase=0.1, each_coverage=True
        ),
    }
    cells = [f"import geoterr as gt\ngt.Editor(gt.load('{at}'))" for at in range(len(plans))]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with open_notebook(browser, Path(folder), cells) as notebook:
            for at, (name, plan) in enumerate(plans.items()):
                gt.save(plan, Path(folder, str(at)), outputs="plan")
                editor, moves = notebook.run(at).locator(".gt-editor"), _border_moves(plan)
                seconds, mapped = zip(
                    *(_assign(editor, *move) for move in moves.items()), strict=True
                )
                usual, alone = statistics.median(seconds), partial(gt.edit, plan, move=moves)
                yield Row(
                    f"An edit to California, {name}",
                    f"factors in {usual:.2f} s ({max(seconds):.2f}), "
                    f"map in {statistics.median(mapped):.2f} s",
                    f"`gt.edit`: {timed(alone, 3)[1]:.2f} s",
                    f"≤ {_MOST_SECONDS} s",
                    usual <= _MOST_SECONDS,
                )


def _border_moves(plan: gt.Plan) -> dict[str, int]:
    """Units from all along the list of ids, each with a territory that it adjoins."""
    labels, ids = plan.territory.to_numpy(), plan.territory.index
    pairs = zip(*plan.index.study.contiguity.joined.nonzero(), strict=True)
    moves = {ids[own]: int(labels[other]) for own, other in pairs if labels[own] != labels[other]}
    return dict(list(moves.items())[:: len(moves) // _EDITS][:_EDITS])


def _assign(editor: Any, unit: str, territory: int) -> list[float]:
    """The seconds until the factors show, and until the map does."""
    editor.get_by_role("button", name="List").click()
    editor.get_by_label("Ids to select").fill(unit)
    editor.get_by_role("button", name="Select", exact=True).click()
    editor.get_by_label("Territory to edit").select_option(str(territory))
    # The map has just moved to the unit, and drawing that is no part of the edit.
    editor.page.wait_for_timeout(500)
    seconds = editor.evaluate(_ASSIGN)
    editor.page.locator(".gt-editor[aria-busy=true]").wait_for(state="detached")
    if editor.locator(".gt-refused:visible").count():
        raise RuntimeError(editor.locator(".gt-refused").inner_text())
    return seconds
