"""The sections of a study file. Each one's keys are the arguments of a public function.

What a key may hold is read from the annotation of its argument.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import cache
from types import UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

import geoterr
from geoterr.errors import InputError, suggestion
from geoterr.inputs.tables.sources import FilePath

_SCALARS: dict[Any, tuple[str, tuple[type, ...]]] = {
    str: ("text", (str,)),
    int: ("a whole number", (int,)),
    float: ("a number", (int, float)),
    bool: ("true or false", (bool,)),
    Any: ("text or a number", (str, int, float)),
}

Table = dict[str, Any]
#: Tables by section, and under "steps" a list of tables.
Settings = dict[str, Any]

FIT = ("units", "census", "experience", "joint", "centers", "features", "study", "method")
STEPS = ("edit", "revision", "limit", "redraw")
OUTPUTS = ("map", "report", "impact", "results")
SECTIONS = (*FIT, "saved", "grouping", "current", *STEPS, "steps", *OUTPUTS, "filing")


class Key(NamedTuple):
    annotation: Any
    default: Any = None

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def names_files(self) -> bool:
        return any(get_origin(choice) is os.PathLike for choice in _choices(self.annotation))


def keys_of(target: Callable[..., Any]) -> dict[str, Key]:
    """The named, public arguments of a function or class."""
    return {
        name: Key(given.annotation, given.default)
        for name, given in inspect.signature(target, eval_str=True).parameters.items()
        if not name.startswith("_") and given.kind is not given.VAR_KEYWORD
    }


def fits(value: object, annotation: Any) -> bool:
    """Whether a value from TOML is of a kind that the annotation allows."""
    return any(_fits_one(value, choice) for choice in _choices(annotation))


def in_words(annotation: Any) -> str:
    """The kinds of TOML value that `fits` accepts."""
    return " or ".join(dict.fromkeys(filter(None, map(_word, _choices(annotation)))))


def _choices(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _is(choice: Any, kind: type) -> bool:
    origin = get_origin(choice)
    return isinstance(origin, type) and issubclass(origin, kind)


def _fits_one(value: object, choice: Any) -> bool:
    parts = get_args(choice)
    if get_origin(choice) is Literal:
        return any(type(value) is type(part) and value == part for part in parts)
    if _is(choice, Mapping):
        return isinstance(value, dict) and all(fits(item, parts[1]) for item in value.values())
    if _is(choice, Iterable):
        return isinstance(value, list) and all(fits(item, parts[0]) for item in value)
    # By exact type, since Python counts true as a number.
    return choice in _SCALARS and type(value) in _SCALARS[choice][1]


def _word(choice: Any) -> str:
    parts = get_args(choice)
    if get_origin(choice) is Literal:
        return " or ".join(str(part).lower() for part in parts)
    if _is(choice, Mapping):
        return f"a table (of {in_words(parts[1])})"
    if _is(choice, Iterable):
        return f"a list (of {in_words(parts[0])})"
    return _SCALARS[choice][0] if choice in _SCALARS else ""


class Section(NamedTuple):
    """The arguments of `takers`, less those `left_out`, and with `own` keys added or in place.

    The argument called `source` is the section's file, and is written ``path``.
    """

    takers: tuple[str, ...]
    source: str = ""
    left_out: tuple[str, ...] = ()
    own: Mapping[str, Key] = {}


_FILE = Key(FilePath, inspect.Parameter.empty)
_FILES = Key(FilePath | Sequence[FilePath], inspect.Parameter.empty)
#: With any of these, the experience is a table of policies, and is read by `aggregate`.
OF_POLICIES = ("as_of", "claims", "claim_columns", "claim_sheet")
_CRS = Key(str | int)
_Overlay = str | Mapping[str, str | int]
_SURROUNDINGS = ("overlays", "tiles", "attribution", "backdrop")

_SECTIONS = {
    "units": Section(("read_units",), "source", own={"crs": _CRS}),
    "census": Section(("read_census",), "boundaries"),
    "experience": Section(
        ("read_experience",),
        "source",
        own={"path": _FILES, **{key: keys_of(geoterr.aggregate)[key] for key in OF_POLICIES}},
    ),
    "joint": Section(
        ("fit_jointly", "aggregate"),
        "policies",
        ("units", "method", "estimator", "severity_estimator"),
        {"path": _FILES, "crs": _CRS},
    ),
    "centers": Section(("centers",), "", ("units",), {"blocks": Key(FilePath)}),
    "features": Section(("density_features",), "", ("units",), {"add": Key(bool, True)}),
    "study": Section(("Study",), "", ("units", "experience")),
    "saved": Section(("load",), "folder"),
    "current": Section(("read_plan",), "source", ("units",)),
    "edit": Section(("edit",), "", ("plan",)),
    "revision": Section(("revise",), "", ("plan", "current")),
    "limit": Section(("limit",), "", ("plan",)),
    "redraw": Section(("redraw",), "", ("plan",)),
    "map": Section(
        (),
        own={
            "overlays": Key(str | Sequence[_Overlay] | Mapping[str, _Overlay | int]),
            "tiles": Key(str),
            "attribution": Key(str),
            "backdrop": Key(bool, True),
            "edit": Key(bool, False),
            "beside": Key(FilePath),
        },
    ),
    "impact": Section(("impact",), "policies", ("plan",), {"path": _FILES}),
    "results": Section((), own={"outputs": Key(Sequence[str])}),
    "report": Section(
        ("report",),
        left_out=("plan", "path", "comparison", "settings", "impact", *_SURROUNDINGS),
        own={"compare": Key(bool, False), "scheme": Key(str)},
    ),
}


@cache
def keys(section: str) -> dict[str, Key]:
    takers, source, left_out, own = _SECTIONS[section]
    found = {"path": _FILE} if source else {}
    for taker in takers:
        given = keys_of(getattr(geoterr, taker))
        found |= {name: key for name, key in given.items() if name not in (source, *left_out)}
    return found | dict(own)


def checked(section: str, table: Table) -> Table:
    """A section's table, with every default written out."""
    known, table = keys(section), with_path(table, _SECTIONS[section].source)
    require_known(section, table, known)
    # TOML reads 2026-06-30, with no quotes, as a date.
    table = {key: str(value) if isinstance(value, date) else value for key, value in table.items()}
    for name, key in known.items():
        if name in table and not fits(table[name], key.annotation):
            raise InputError(
                f"{name} in [{section}] cannot be {table[name]!r:.60}. It takes "
                f"{in_words(key.annotation)}."
            )
        if name not in table and key.required:
            needed = "the file" if name == "path" else f"its {name}"
            raise InputError(f'[{section}] needs {needed}, as {name} = "...".')
    return {name: table.get(name, key.default) for name, key in known.items()}


def with_path(table: Table, argument: str) -> Table:
    """A section's file may go by its argument's own name too."""
    if not argument or "path" in table:
        return table
    return {"path" if name == argument else name: value for name, value in table.items()}


def require_table(section: str, table: object) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{section} must be a table, written [{section}].")


def require_known(section: str, table: Table, known: Iterable[str]) -> None:
    names = list(known)
    for key in table:
        if key not in names:
            raise InputError(f"[{section}] has no setting {key!r}. {suggestion(key, names)}")


def options(table: Table) -> Table:
    """A reader's keyword arguments. TOML has no null, so an empty header ignores a column."""
    keywords = {key: value for key, value in table.items() if key not in ("path", "csv")}
    for key in ("columns", "claim_columns"):
        if isinstance(keywords.get(key), dict):
            keywords[key] = {role: header or None for role, header in table[key].items()}
    return keywords
