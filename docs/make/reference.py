"""The reference, from the docstrings, the column definitions and the command line's help."""

import argparse
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import geoterr as gt
from docs.make import DOCS
from geoterr.cli.parser import build_parser
from geoterr.core import schema
from geoterr.outputs.common.columns import COLUMNS, PARAMETERS

FOLDER = DOCS / "reference"
NOTICE = "<!-- Made by `python -m docs.make reference`. Edit the source, not this page. -->"
# Ruff formats the code in Markdown too, and would make the pages differ from their source.
NOTICE += "\n<!-- fmt:off -->"

# Each page's title, and the folders of the package whose public names it holds.
PAGES = {
    "inputs": ("Inputs and the study", ["inputs", "study", "examples", "simulation"]),
    "geography": ("Geography", ["geography"]),
    "methods": ("Methods", ["indices", "credibility", "joint"]),
    "territories": ("Territories", ["territories"]),
    "rating": ("Edits, limits and revisions", ["rating"]),
    "scoring": ("Scoring", ["evaluation"]),
    "outputs": ("Maps, files and the report", ["outputs"]),
    "risk": ("Efficiency, merit rating and base premium", ["risk"]),
    "general": ("Errors and cores", ["errors", "core"]),
}
# Members that the package's own modules call, and users do not.
INTERNAL = {
    "assign", "assign_within", "describe_method", "grouped_values", "own_constraints",
    "region_by_region", "rungs", "added_columns", "book", "border_constraints",
    "groups_whole_index", "made_by", "repeat", "require_intact", "gather", "regions",
    "result_columns", "scheduled_by", "overall_rates",
}  # fmt: skip
LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def public() -> Iterator[tuple[str, Any]]:
    """Each public function and class, followed by any class of result that only it names."""
    seen = {getattr(gt, name) for name in gt.__all__}
    for name in sorted(set(gt.__all__) - {"__version__"}, key=lambda name: (name.lower(), name)):
        found = getattr(gt, name)
        members = {name: found}
        if inspect.ismodule(found):
            members = {f"{name}.{each}": getattr(found, each) for each in found.__all__}
        for label, member in members.items():
            yield label, member
            result = inspect.get_annotations(member).get("return")
            if inspect.isclass(result) and folder_of(result) and result not in seen:
                seen.add(result)
                yield f"{result.__name__} (a result)", result


def folder_of(member: Any) -> str:
    package, *rest = member.__module__.split(".")
    return rest[0] if package == "geoterr" else ""


def call(name: str, member: Any) -> str:
    """The signature without its types, which the docstring gives in words."""
    factories = {}
    if dataclasses.is_dataclass(member):
        fields = dataclasses.fields(member)
        factories = {f.name: f.default_factory() for f in fields if callable(f.default_factory)}
    parameters = [
        each.replace(annotation=each.empty, default=factories.get(each.name, each.default))
        for each in inspect.signature(member).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    lines = textwrap.wrap(f"{name}{inspect.Signature(parameters)}", 96, subsequent_indent="    ")
    return fenced("\n".join(lines), "py")


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text}\n```"


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [list(headings), ["---" for _ in headings], *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def ruled_table(found: re.Match[str]) -> str:
    rows = [re.split(" {2,}", line) for line in found[0].splitlines() if line[0] != "="]
    return table(rows[0], rows[1:])


def entries(text: str) -> str:
    """A numpydoc list of ``name : type`` and indented descriptions, as bullets."""
    bullets = []
    for entry in re.split(r"\n(?=\S)", text):
        head, _, description = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        bullet = f"- `{name}`" + (f" ({kind})" if kind else "")
        description = textwrap.indent(textwrap.dedent(description), "  ")
        bullets.append(f"{bullet}:\n{description}" if description else bullet)
    return "\n".join(bullets)


def markdown(member: Any) -> str:
    text = inspect.getdoc(member) or ""
    text = re.sub(r"^=[= ]+\n.*^=[= ]+$", ruled_table, text, flags=re.S | re.M)
    opening, *sections = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.M)
    parts = [opening.strip()]
    for title, body in zip(sections[::2], map(str.strip, sections[1::2]), strict=True):
        if title in LISTS:
            body = entries(body)
        elif body.startswith(">>>"):
            body = fenced(body, "pycon")
        parts += [body] if body.startswith("**") else [f"**{title}**", body]
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(parts))


def describe(name: str, member: Any) -> Iterator[str]:
    yield f"## {name}"
    is_class = inspect.isclass(member)
    if not is_class or re.search(r"^Parameters$", inspect.getdoc(member), re.M):
        yield call(f"gt.{name}", member)
    yield markdown(member)
    if not is_class or issubclass(member, BaseException):
        return
    ours = {key for base in member.__mro__ if folder_of(base) for key in vars(base)}
    for key in sorted(ours):
        part = getattr(member, key, None)
        is_method = inspect.isfunction(part)
        is_property = "property" in type(part).__name__
        if (is_method or is_property) and key[0] != "_" and key not in INTERNAL and markdown(part):
            yield f"### {member.__name__}.{key}"
            if is_method:
                yield call(f".{key}", part)
            yield markdown(part)


def columns() -> Iterator[str]:
    yield (
        "The columns of the results in Python and in every file. One appears only where it "
        "applies. The tables of units begin with `unit`, `territory`, `index`, `frequency_index`, "
        "`severity_index`, `credibility` and `exposure`; those of territories with `territory`, "
        "`units`, `exposure`, `claims` and `index`. A territory's indices are means by exposure."
    )
    workings = tuple(f"{part}_" for part in schema.PARTS)
    rows = {True: [], False: []}
    for name, column in COLUMNS.items():
        is_working = name.startswith(workings) and not name.endswith("_index")
        rows[is_working].append([f"`{name}`", f"`{column.short}`", column.meaning])
    factor = "With several coverages, the territory's factor, before any transition factor."
    rows[False].append([f"`{schema.FACTOR_PREFIX}<coverage>`", "`fac_<coverage>`", factor])
    headings = ["Column", "In a shapefile", "Meaning"]
    yield from ("## Results", table(headings, rows[False]), "## Workings")
    yield (
        "`index.coverages` and `coverages.csv` have a row for each unit and coverage, with values "
        "relative to an overall rate of 1. A unit's index is the sum of its coverages' `index` × "
        "`weight`, over the parameter `combined_balance`. For `Spatial` the blend by weights is "
        f"approximate. Columns with `{schema.TERM_PREFIX}` hold each term of the formula."
    )
    yield from (table(headings, rows[True]), "## Parameters")
    yield "`index.parameters` holds these, beside the coefficients and the balancing factors."
    yield table(["Parameter", "Meaning"], ([f"`{k}`", text] for k, text in PARAMETERS.items()))


def flag(action: argparse.Action) -> list[str]:
    """Laid out here, since argparse's own layout changes with the version of Python."""
    value = action.metavar or action.dest.upper()
    if action.choices and not action.metavar:
        value = "{" + ",".join(action.choices) + "}"
    value = " ".join(value) if isinstance(value, tuple) else value
    value = {0: "", "+": f"{value} ...", "*": f"{value} ..."}.get(action.nargs, value)
    usage = f"{', '.join(action.option_strings)} {value}".strip()
    return [f"`{usage}`", (action.help or "") % vars(action)]


def commands() -> Iterator[str]:
    yield "[The command line and the study file](../study-file.md) shows these in use."
    [choices] = (a.choices for a in build_parser()._actions if isinstance(a.choices, dict))
    first_shown: dict[str, str] = {}
    for name, command in choices.items():
        yield f"## geoterr {name}"
        yield fenced("\n".join(line.strip() for line in command.usage.splitlines()), "text")
        yield f"{command.description} {command.epilog or ''}".strip()
        shared: dict[str, list[str]] = {}
        for group in command._action_groups:
            actions = [a for a in group._group_actions if a.dest != "help"]
            rows = [flag(action) for action in actions if action.help != argparse.SUPPRESS]
            text = table([group.title[0].upper() + group.title[1:], "Meaning"], rows)
            if rows and first_shown.setdefault(text, name) == name:
                yield text
            elif rows:
                shared.setdefault(first_shown[text], []).append(group.title)
        for other, titles in shared.items():
            yield f"As for [{other}](#geoterr-{other}): {'; '.join(titles)}."


def pages() -> dict[str, str]:
    """The text of each page, by the name of its file."""
    page_of = {folder: page for page, (_, folders) in PAGES.items() for folder in folders}
    bodies: dict[str, list[str]] = {page: [] for page in PAGES}
    listed: dict[str, list[list[str]]] = {page: [] for page in PAGES}
    for name, member in public():
        page = page_of[folder_of(member)]
        bodies[page] += describe(name, member)
        anchor = re.sub(r"[^\w -]", "", name).lower().replace(" ", "-")
        # `Bands` and `bands` share an anchor, and the second to come gets a suffix.
        if any(f"#{anchor})" in link for link, _ in listed[page]):
            anchor += "-1"
        listed[page].append([f"[{name}]({page}.md#{anchor})", markdown(member).partition("\n")[0]])
    index = [
        "Everything public is reached from `import geoterr as gt`; the modules beneath may change. "
        "`help(gt.Spatial)` gives the same text as these pages, and `gt.__version__` the version. "
        "Methods and groupings are frozen dataclasses, so `dataclasses.replace` makes a variant.",
        "See also the [columns](columns.md) of the results and the [commands](commands.md).",
    ]
    for page, (title, _) in PAGES.items():
        index += [f"## {title}", table(["Name", "What it is"], listed[page])]
    contents = {page: (PAGES[page][0], body) for page, body in bodies.items()} | {
        "README": ("Reference", index),
        "columns": ("Columns", columns()),
        "commands": ("Commands", commands()),
    }
    return {
        f"{page}.md": "\n\n".join([NOTICE, f"# {title}", *body]) + "\n"
        for page, (title, body) in contents.items()
    }


def write() -> None:
    made = pages()
    for path in FOLDER.glob("*.md"):
        path.unlink()
    for name, text in made.items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
