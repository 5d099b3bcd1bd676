"""The folders are as docs/architecture.md describes them."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parent.parent
MOST_MODULES_IN_A_FOLDER = 16


def imports():
    """Each source file's path, with the path of each module that it imports from the package."""
    for path in sorted((ROOT / "geoterr").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("geoterr."):
                parts = tuple(node.module.split("."))
                for alias in node.names:
                    named = ROOT.joinpath(*parts, alias.name)
                    is_module = named.is_dir() or named.with_suffix(".py").exists()
                    yield path.relative_to(ROOT).parts, (*parts, alias.name) if is_module else parts


def test_imports_follow_the_architecture_page():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").partition("\n## ")[0]
    rows = [
        re.findall(r"`(\w+)/?`", line.split("|")[1])
        for line in table.splitlines()
        if line.startswith("| `")
    ]
    level = {name: number for number, row in enumerate(rows) for name in row} | {"_version": 0}
    upward = [
        (importer, imported)
        for importer, imported in imports()
        if "__" not in importer[1] and level[imported[1]] > level[importer[1].removesuffix(".py")]
    ]
    assert upward == []


def test_only_the_command_line_and_the_map_methods_call_on_the_whole_package():
    callers = {
        path.relative_to(ROOT / "geoterr").as_posix()
        for path in (ROOT / "geoterr").rglob("*.py")
        if re.search(r"^ *(import geoterr|from geoterr import)", path.read_text("utf-8"), re.M)
    }
    assert {name for name in callers if not name.startswith("cli/")} == {"core/mapped.py"}


def test_no_files_import_one_another_even_for_types():
    needs = defaultdict(set)
    for importer, imported in imports():
        needs[".".join(importer).removesuffix(".py")].add(".".join(imported))
    # A circle raises CycleError, which lists its files.
    assert len(list(TopologicalSorter(needs).static_order())) >= len(needs)


def test_other_folders_import_only_what_a_folder_lists():
    unlisted = {
        f"{'/'.join(importer)} imports {'.'.join(imported)}"
        for importer, imported in imports()
        for depth in range(2, len(imported))
        if importer[:depth] != imported[:depth]
        and importer != ("geoterr", "__init__.py")
        and imported[depth] not in import_module(".".join(imported[:depth])).__all__
    }
    assert unlisted == set()


def test_no_folder_is_crowded():
    for marker in (ROOT / "geoterr").rglob("__init__.py"):
        modules = [path for path in marker.parent.glob("*.py") if path != marker]
        assert len(modules) <= MOST_MODULES_IN_A_FOLDER, marker.parent
