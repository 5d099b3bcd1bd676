"""From parsed flags to the tables of a study file."""

from argparse import Namespace
from collections.abc import Iterable

from geoterr.cli.settings import Settings, Table, class_of, defaults_of
from geoterr.errors import warn

_FLAGS = {"k": "territories", "pinned": "pin"}


def tables_of(arguments: Namespace) -> Settings:
    """The flags that were given, by section."""
    tables: Settings = {}
    for dest, value in vars(arguments).items():
        section, dot, key = dest.partition(".")
        if dot:
            tables.setdefault(section, {})[key] = value
    if "proximity" in tables:
        tables.setdefault("method", {})["proximity"] = tables.pop("proximity")
    return tables


def with_files(arguments: Namespace, tables: Settings) -> Settings:
    shared = {"id": arguments.id} if "id" in arguments else {}
    files = {"units": arguments.first, "experience": arguments.second}
    return tables | {
        name: {"path": path, **shared, **tables.get(name, {})} for name, path in files.items()
    }


def applicable(section: str, names: Iterable[str], table: Table) -> list[Table]:
    """For each named method or grouping, the flags it takes. One that none takes is reported."""
    tables = [
        {"name": name}
        | {key: table[key] for key in defaults_of(class_of(section, name)) if key in table}
        for name in names
    ]
    # A seed is always in order, even where nothing is random.
    for key in sorted(table.keys() - {"name", "seed"}.union(*tables)):
        flag = _FLAGS.get(key, key).replace("_", "-")
        chosen = " or ".join(table["name"] for table in tables)
        warn(f"--{flag} does not apply to the {chosen} {section}, so it has no effect.")
    return tables
