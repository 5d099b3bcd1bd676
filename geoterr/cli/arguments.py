"""From parsed flags to the tables of a study file."""

from argparse import Namespace
from collections.abc import Iterable, Mapping

from geoterr.cli.sections import Settings, Table
from geoterr.cli.settings import class_of, default_name, keys_of_kind
from geoterr.core.schema import DENSITY_COLUMN
from geoterr.errors import InputError, listing, warn
from geoterr.indices.presets import expand_preset


def tables_of(arguments: Namespace) -> Settings:
    """The flags that were given, by section, in the order given."""
    tables: Settings = {}
    for dest, value in vars(arguments).items():
        section, dot, key = dest.partition(".")
        if dot:
            tables.setdefault(section, {})[key] = value
    if "filing" in tables:
        tables["filing"] = tables["filing"]["details"]
    if "proximity" in tables:
        tables.setdefault("method", {})["proximity"] = tables.pop("proximity")
    # One flag serves both steps, and a revision hands its balance on.
    if "balance" in tables:
        steps = [name for name in ("limit", "revision") if name in tables]
        if "current" in tables and "revision" not in steps:
            steps.append("revision")
        for name in steps or ["limit"]:
            tables.setdefault(name, {}).update(tables["balance"])
        del tables["balance"]
    return tables


def with_redrawing(tables: Settings) -> Settings:
    """A run's tables. Borders that we draw are redrawn after a step or a spread is limited."""
    asked = dict(tables.get("redraw", {}))
    wanted = asked.pop("wanted", None)
    if wanted is False:
        if asked:
            raise InputError(f"--no-redraw leaves no use for {listing(asked)}. Drop one of them.")
        return {name: table for name, table in tables.items() if name != "redraw"}
    if "redraw" in tables:
        return tables | {"redraw": asked}
    tied = {"max_step", "max_spread"} & set(tables.get("limit", {}))
    # Edits go by the territories' numbers, which would come to mean other places.
    if not tied or "edit" in tables or tables["grouping"]["name"] not in ("bands", "contiguous"):
        return tables
    sections = list(tables.items())
    sections.insert(list(tables).index("limit") + 1, ("redraw", {}))
    return dict(sections)


def with_files(arguments: Namespace, tables: Settings) -> Settings:
    """The tables with the two files of a run, each in the section that reads it."""
    tables, shared = dict(tables), {"id": arguments.id} if "id" in arguments else {}
    if "census" in tables:
        units = tables.pop("units", {})
        if others := [key for key in units if key not in ("id", "attributes", "roads")]:
            flag = arguments.flags[f"units.{others[0]}"]
            raise InputError(f"{flag} does not apply to the Census Bureau's files. Leave it out.")
        tables["census"] = {"path": arguments.first, **units, **tables["census"]}
    else:
        tables["units"] = {"path": arguments.first, **shared, **tables.get("units", {})}
    section = "joint" if "joint" in tables else "experience"
    table = tables.get(section, {})
    own_id = {} if table.get("points") else shared
    return tables | {section: {"path": arguments.second, **own_id, **table}}


def chosen(arguments: Namespace, section: str, table: Table) -> Table:
    """The method or grouping that the flags ask for, with those that it takes."""
    name = table.get("name", "assigned" if "path" in table else default_name(section))
    return applicable(arguments, section, [name], table)[0]


def applicable(
    arguments: Namespace, section: str, names: Iterable[str], table: Table
) -> list[Table]:
    """For each named method or grouping, the flags it takes. One that none takes is reported."""
    tables = [
        {"name": name}
        | {key: table[key] for key in keys_of_kind(class_of(section, name)) if key in table}
        for name in names
    ]
    # A seed is always in order, even where nothing is random.
    for key in sorted(table.keys() - {"name", "seed"}.union(*tables)):
        flag = arguments.flags.get(f"{section}.{key}", f"--{key}")
        kinds = " or ".join(table["name"] for table in tables)
        warn(f"{flag} does not apply to the {kinds} {section}, so it has no effect.")
    return tables


def warn_of_idle_features(settings: Settings, methods: Iterable[Table]) -> None:
    """Features are only columns of the units until a formula names one."""
    given = (method.get(key) for method in methods for key in ("formula", "severity_formula"))
    texts = (
        text for each in given for text in (each.values() if isinstance(each, Mapping) else [each])
    )
    used = any(DENSITY_COLUMN.search(expand_preset(text)) for text in texts if text)
    if settings.get("features", {}).get("add") and not used:
        warn(
            "No formula names a feature, so --features changes no index. Name those to use, as in "
            "--formula 'log(population_density_0_10)'."
        )
