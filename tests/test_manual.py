"""The README, the docs and the notebooks work as written, and what is generated is current."""

import re
import shlex
import shutil
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import geoterr as gt
from docs.make import DOCS, ROOT, notebooks, reference, tutorial
from geoterr.cli import main

PAGES = [*ROOT.glob("*.md"), ROOT / "data" / "README.md", *sorted(DOCS.rglob("*.md"))]
DECIMAL = re.compile(r"\d+\.\d+")
LARGEST_NOTEBOOK = 300_000
# Drawing the map and report is most of a small run, and tests/cli covers it.
FEW_FILES = ["--outputs", "plan", "tables"]


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def pages_with(language):
    pages = sorted(page for page in PAGES if blocks(page, language) and page != tutorial.PAGE)
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """The files that the pages name, for one county of the example, so that they run quickly."""
    folder = tmp_path_factory.mktemp("files")
    units, experience = gt.example()
    units = units[units["county"].str.startswith("Essex")]
    rows = experience[
        experience["unit"].isin(units.index) & experience["coverage"].isin(["BI", "PD"])
    ]
    units.rename_axis("zip").rename(columns=lambda name: name[:10]).to_file(folder / "zips.shp")
    rows.rename(columns={"unit": "zip"}).to_csv(folder / "claims.csv", index=False)
    plan = gt.Bands(6).group(gt.Spatial().fit(gt.Study(units, rows)))
    gt.save(plan, folder / "results", outputs="plan")

    rng, size = np.random.default_rng(0), 5_000
    policies = pd.DataFrame({"zip": rng.choice(units.index, size), "exposure": 1.0})
    policies["age"] = rng.integers(18, 80, size)
    policies["fuel"] = rng.choice(["gas", "diesel"], size)
    policies["claims"] = rng.poisson(8 / policies["age"])
    policies["losses"] = rng.gamma(policies["claims"], 2500)
    policies.to_csv(folder / "policies.csv", index=False)
    return folder


@pytest.fixture
def among_the_files(readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "files"))


@pages_with("python")
@pytest.mark.usefixtures("among_the_files")
def test_python_examples_run(page):
    plt.switch_backend("agg")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert names["gt"] is gt


@pages_with("console")
@pytest.mark.usefixtures("among_the_files")
def test_commands_and_study_files_run(page):
    for line in "".join(blocks(page, "console")).splitlines():
        command, *rest = shlex.split(line)[1:]
        if command not in ("check", "rate") and not rest[0].endswith(".toml"):
            rest += FEW_FILES
        assert main([command, *rest]) == 0, line
    for text in blocks(page, "toml"):
        Path("written.toml").write_text(text)
        assert main(["run", "written.toml", "--out", "written"]) == 0


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = list(tutorial.run(tutorial.PAGE.read_text(encoding="utf-8")))
    assert len(steps) == len(blocks(tutorial.PAGE, "python"))
    for step, printed in steps:
        shown = step["output"]
        assert DECIMAL.sub("#", printed).split() == DECIMAL.sub("#", shown).split()
        # Figures have two decimals, and another platform may round the last the other way.
        found, expected = ([float(x) for x in DECIMAL.findall(text)] for text in (printed, shown))
        assert found == pytest.approx(expected, abs=0.0101), step["code"]


def test_the_reference_is_current():
    stored = {path.name: path.read_text(encoding="utf-8") for path in reference.FOLDER.glob("*.md")}
    assert stored == reference.pages(), "run python -m docs.make reference"


def test_every_public_name_is_in_the_reference():
    listed = (reference.FOLDER / "README.md").read_text(encoding="utf-8")
    assert [name for name in gt.__all__ if not re.search(rf"[\[.]{name}[\].`]", listed)] == []


def test_notebooks_give_the_kinds_of_output_that_they_store(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")

    def kinds(notebook):
        return [
            {out.output_type for out in cell.get("outputs", ()) if out.get("name") != "stderr"}
            for cell in notebook.cells
        ]

    # One kernel serves them all, since a kernel's imports take as long as a notebook's work.
    joined = nbformat.v4.new_notebook()
    for path in notebooks.NOTEBOOKS:
        joined.cells += [*nbformat.read(path, 4).cells, nbformat.v4.new_code_cell("%reset -f")]
    stored = kinds(joined)
    notebooks.run(joined, tmp_path)
    assert kinds(joined) == stored


@pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_tidy(path):
    stored = nbformat.read(path, 4)
    streams = [out.get("text", "") for cell in stored.cells for out in cell.get("outputs", ())]
    assert not re.search(r"\r|ipykernel|\.py:\d", "".join(streams))
    warned = re.findall(r"DataWarning: .*", "".join(streams))
    assert len(warned) == len(set(warned))
    assert path.stat().st_size < LARGEST_NOTEBOOK


def anchors(path):
    """As GitHub makes them, with a number on each repeat."""
    seen = Counter()
    text = re.sub(r"^```.*?^```", "", path.read_text(encoding="utf-8"), flags=re.S | re.M)
    for heading in re.findall(r"^#+ (.*)", text, re.M):
        slug = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
        yield f"{slug}-{seen[slug]}" if seen[slug] else slug
        seen[slug] += 1


def test_links_lead_somewhere():
    for page in [*PAGES, *notebooks.NOTEBOOKS]:
        text = page.read_text(encoding="utf-8")
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            assert not anchor or anchor in anchors(path), (page.name, target, anchor)
