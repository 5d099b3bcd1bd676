"""One function for each command. Results go to stdout."""

import shutil
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

import geoterr as gt
from geoterr.cli.arguments import (
    applicable,
    chosen,
    tables_of,
    warn_of_idle_features,
    with_files,
    with_redrawing,
)
from geoterr.cli.flags import METHODS
from geoterr.cli.paths import absolute, hashes_of, input_files
from geoterr.cli.pipeline import fit_index, load_study, make_plan
from geoterr.cli.sections import Settings, options
from geoterr.cli.settings import build, complete_settings
from geoterr.cli.study_file import RECORD_FILE, STUDY_FILE, read_study_file
from geoterr.core.display import Summary, without_notes
from geoterr.core.series import unit_column
from geoterr.errors import InputError, counted, listing
from geoterr.examples import ID_COLUMN, example_files
from geoterr.inputs.tables.sources import local_path
from geoterr.outputs.common.result_tables import print_csv, write_csv
from geoterr.outputs.common.staging import check_destination, staged, staged_file
from geoterr.rating.redraw import Redrawn
from geoterr.study.study import missing_attributes
from geoterr.territories.counts import Chosen
from geoterr.territories.grouping import room_to_redraw

_POINTERS = {
    "report.html": "Start with the report: {}",
    "class_relativities.csv": "The class relativities are in {}",
    "editor.html": "Edit the territories in {}, and give its download to geoterr edit --move.",
    "beside.html": "The two plans are side by side in {}",
    RECORD_FILE: "Your study file was kept as it is. These results are repeated by {}",
}


def demo(arguments: Namespace) -> None:
    folder = Path(arguments.out).expanduser()
    with staged(folder / "inputs") as stage:
        for file in example_files():
            shutil.copyfile(file, stage / file.name)
    units, experience = (str(folder / "inputs" / file.name) for file in example_files())
    settings = {
        "units": {"path": units, "id": ID_COLUMN},
        "experience": {"path": experience, "id": ID_COLUMN},
        "features": {"add": True},
        "report": {"title": "Massachusetts territories from simulated claims"},
    }
    print(
        "The example is Massachusetts' ZIP areas, with approximate shapes and simulated claims.\n"
    )
    _run(absolute(complete_settings(settings)), folder)


def run(arguments: Namespace) -> None:
    tables, source = tables_of(arguments), None
    if "second" in arguments:
        if "out" not in arguments:
            raise InputError("Say where the results go, with --out DIR.")
        for section in ("method", "grouping"):
            tables[section] = chosen(arguments, section, tables.get(section, {}))
        tables = with_redrawing(tables)
    else:
        source = local_path(arguments.first)
    settings = _settings(arguments, tables)
    warn_of_idle_features(settings, [settings.get("method", {})])
    folder = (
        source.parent if source and "out" not in arguments else Path(arguments.out).expanduser()
    )
    _run(settings, folder, source)


def joint(arguments: Namespace) -> None:
    if "grouping.seed" in arguments:
        vars(arguments)["joint.seed"] = vars(arguments)["grouping.seed"]
    run(arguments)


def _run(settings: Settings, folder: Path, source: Path | None = None) -> None:
    """Make the plan and write every file. `source` is the study file, if the run came from one."""
    from geoterr.cli.results import Results

    own = [path for path in (folder / STUDY_FILE, folder / RECORD_FILE) if path.is_file()]
    kept = source if source is not None and any(map(source.samefile, own)) else None
    results = Results(folder, settings, hashes_of(input_files(settings)), kept)
    plan = make_plan(settings, fit_index(settings, results.prepare))
    _show_run(plan, results.write(plan))


def _reopen(arguments: Namespace) -> None:
    from geoterr.cli.reopen import reopen

    tables, command = tables_of(arguments), arguments.command
    if command == "group":
        tables["grouping"] = chosen(arguments, "grouping", tables.get("grouping", {}))
    elif command in ("edit", "limit") and command not in tables:
        raise InputError(f"Say what to {command}. geoterr {command} --help lists the flags.")
    elif command == "redraw":
        tables.setdefault("redraw", {})
    plan, results = reopen(arguments.results, tables, Path(arguments.out).expanduser())
    _show_run(plan, results.write(plan))


group = edit = revise = limit = redraw = report = _reopen


def rate(arguments: Namespace) -> None:
    from geoterr.cli.policies import rate_file

    keywords = tables_of(arguments).get("options", {})
    if ("policies" in arguments) == ("ids" in arguments):
        raise InputError("Give either a file of policies, or --ids and some ids.")
    saved = local_path(arguments.results)
    inputs = [local_path(arguments.policies)] if "policies" in arguments else []
    out = Path(arguments.out) if "out" in arguments else None
    if out is not None:
        _check_table(out, inputs)
    plan = gt.load(saved)
    if inputs:
        rows = rate_file(plan, inputs[0], out, **keywords)
        if out is not None:
            print(f"Wrote {counted(rows, 'row')} to {out}.")
        return
    rated = plan.rate(arguments.ids, unknown=keywords.get("unknown", "error")).reset_index()
    if out is not None:
        _write_table(rated, out, inputs)
    else:
        print_csv(rated)


def impact(arguments: Namespace) -> None:
    from geoterr.cli.policies import impact_of_files

    keywords = tables_of(arguments).get("options", {})
    if "premiums" not in keywords:
        raise InputError("Name each coverage's current premium, as in --premium BI=bi_premium.")
    out = Path(arguments.out) if "out" in arguments else None
    if out is not None:
        _check_table(out, [local_path(path) for path in arguments.policies])
    plan = gt.load(local_path(arguments.results))
    print(impact_of_files(plan, arguments.policies, out, **keywords).text())
    if out is not None:
        print(f"Wrote each policy with its change to {out}.")


def check(arguments: Namespace) -> None:
    tables = tables_of(arguments)
    county = tables.pop("method", {}).get("county")
    settings = _settings(arguments, tables)
    study = load_study(settings)
    if county is not None:
        unit_column(study.units, county)
    print(study)
    for name, units in missing_attributes(study.units).items():
        print(f"- No {name}: {counted(len(units), 'unit')} ({listing(units)}).")
    contiguity = study.contiguity
    print(f"\n{counted(contiguity.touching.nnz // 2, 'pair')} of units adjoin.")
    parted = contiguity.links["reason"] == "barrier"
    if contiguity.barriers is not None:
        print(f"The barriers part {counted(int(parted.sum()), 'pair')}.")
    if not parted.all():
        print(contiguity.links[~parted].round(2).to_string(index=False))
    if "out" in arguments:
        _write_table(study.findings, Path(arguments.out), input_files(settings))


def compare(arguments: Namespace) -> None:
    tables = tables_of(arguments)
    flags = tables.pop("method", {})
    names = dict.fromkeys(getattr(arguments, "methods", METHODS))
    methods = {
        table["name"]: build("method", table)
        for table in applicable(arguments, "method", names, flags)
    }
    settings = _settings(arguments, tables)
    own = settings.get("method", {})
    if "second" not in arguments and not flags and own.get("name") in methods:
        methods[own["name"]] = build("method", own)
    warn_of_idle_features(settings, map(vars, methods.values()))
    print(
        gt.compare(
            load_study(settings), methods.values(), scheme=arguments.scheme, seed=arguments.seed
        )
    )


def aggregate(arguments: Namespace) -> None:
    keywords = options(tables_of(arguments).get("options", {}))
    inputs = [local_path(path) for path in arguments.policies]
    inputs += [Path(path) for path in keywords.get("claims", ())]
    if "polygons" in arguments:
        inputs.append(local_path(arguments.polygons))
        keywords["units"] = gt.read_units(arguments.polygons, getattr(arguments, "id", None))
    elif "id" in arguments:
        keywords["id"] = arguments.id
    if "out" in arguments:
        _check_table(Path(arguments.out), inputs)
    experience = gt.aggregate(arguments.policies, **keywords)
    totals = Summary("Reconciliation", pd.DataFrame(experience.attrs["reconciliation"])).text()
    if "out" in arguments:
        _write_table(experience, Path(arguments.out), inputs)
        print(totals)
    else:
        print(totals, file=sys.stderr)
        print_csv(experience)


def _settings(arguments: Namespace, tables: Settings) -> Settings:
    if "second" in arguments:
        return absolute(complete_settings(with_files(arguments, tables)))
    if not arguments.first.lower().endswith(".toml"):
        raise InputError(
            "Give two files, the polygons and the experience, or one study file (.toml). A folder "
            "of results is reopened by group, edit, revise, limit, redraw, report, rate and impact."
        )
    if tables or "id" in arguments:
        raise InputError("A study file holds all its settings. Change them there, not with flags.")
    return read_study_file(arguments.first)


def _check_table(path: Path, inputs: list[Path]) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out must end in .csv or .parquet, and {path.name} does not.")
    check_destination(path.parent, [path.name], inputs)


def _write_table(table: pd.DataFrame, path: Path, inputs: list[Path]) -> None:
    _check_table(path, inputs)
    with staged_file(path) as stage:
        if path.suffix.lower() == ".csv":
            write_csv(table, stage)
        else:
            table.to_parquet(stage, index=False)
    print(f"Wrote {counted(len(table), 'row')} to {path}.")


def _show_run(plan: "gt.Plan", written: list[Path]) -> None:
    # The notes have been given already, as warnings.
    print(without_notes(plan.index.study).headline, without_notes(plan.index).headline, sep="\n")
    print(without_notes(plan).text())
    if len(checks := plan.checks):
        print(Summary("Rules", checks.set_index("rule").rename_axis(None)).text())
    if plan.revision is not None:
        print(without_notes(plan.revision).text())
    for step in plan.steps:
        if isinstance(step, Chosen):
            print(f"\n{step.rule()}")
        elif isinstance(step, Redrawn):
            print(f"\nStep redraw: {step.describe(plan)}")
    for note in room_to_redraw(plan, plan.steps):
        print(f"\n{note}")
    print(f"\nThe results are in {written[0].parent}." if written else "")
    for path in written:
        if path.name in _POINTERS:
            print(_POINTERS[path.name].format(path))
