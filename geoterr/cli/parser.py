"""The commands, and the flags that each takes."""

import argparse
from functools import partial
from typing import Any

from geoterr._version import __version__
from geoterr.cli import flags

_ORDER = (
    "Edits, the revision, limits and redrawing are made in the order of their first flags. A flag "
    "that takes KEY=VALUE or adds one of several things may be repeated."
)
_REOPENED = "No inputs are needed, and nothing is refitted. The study file gains the new step."


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="geoterr",
        description="Rating territories from ZIP or town polygons and insurance claims.",
        epilog="Start with: geoterr demo",
    )
    parser.add_argument("--version", action="version", version=f"geoterr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *usages: str, epilog: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=summary.capitalize() + ".",
            usage="\n       ".join(f"geoterr {name} {usage}" for usage in usages),
            epilog=epilog,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    def study_command(
        name: str, summary: str, more: str = "", epilog: str = ""
    ) -> argparse.ArgumentParser:
        usages = f"UNITS EXPERIENCE --id COLUMN {more}[options]", f"STUDY.toml {more}"
        made = command(name, summary, *usages, epilog=epilog)
        flags.add_inputs(made)
        flags.add_coverages(made)
        return made

    def plan_flags(made: argparse.ArgumentParser) -> None:
        flags.add_method(made, "default spatial", dest="method.name")
        flags.add_grouping(made)
        flags.add_edit(made)
        flags.add_revision(made)
        flags.add_limit(made)
        flags.add_redraw(made)
        flags.add_report(made)

    def reopening(name: str, summary: str, usage: str, epilog: str) -> argparse.ArgumentParser:
        made = command(name, summary, f"RESULTS {usage}", epilog=epilog)
        made.add_argument("results", metavar="RESULTS", help="a folder from a run or from gt.save")
        return made

    def step(name: str, summary: str, more: str, add_flags: Any, epilog: str = _REOPENED) -> None:
        made = reopening(name, summary, f"{more}--out DIR [options]", epilog)
        made.add_argument("--out", required=True, metavar="DIR", help="may be RESULTS itself")
        if add_flags is not None:
            add_flags(made)
        flags.add_report(made)

    demo = command("demo", "run the bundled example, with simulated claims", "[--out DIR]")
    demo.add_argument("--out", default="geoterr-demo", metavar="DIR", help="default: %(default)s")

    run = study_command("run", "make indices, territories, maps and a report", "--out DIR ", _ORDER)
    run.add_argument("--out", metavar="DIR", help="for results; by default a study file's folder")
    plan_flags(run)

    summary = "run on policy records, fitting class relativities too"
    usage = "UNITS POLICIES... --id COLUMN --classes FORMULA --out DIR [options]"
    joint = command("joint", summary, usage, epilog=_ORDER)
    joint.add_argument("--out", required=True, metavar="DIR", help="for results")
    flags.add_joint(joint)
    flags.add_coverages(joint)
    plan_flags(joint)

    afresh = "Nothing is refitted. The saved plan's later steps, such as limits, are left behind."
    step("group", "draw or assign new territories on a saved index", "", flags.add_grouping, afresh)
    step("edit", "move, merge and name territories, or select factors", "", flags.add_edit)
    revision = partial(flags.add_revision, required=True)
    step("revise", "cap a saved plan's changes from the one in force", "--current FILE ", revision)
    step("limit", "hold a saved plan's factors to rules", "", flags.add_limit)
    summary = "move a saved plan's borders to suit its coverages and rules"
    step("redraw", summary, "", partial(flags.add_redraw, alone=True))
    options = "The options given before are kept, but for --compare, --stability and --impact."
    step("report", "write a saved plan again, with other map or report options", "", None, options)

    summary = "give each policy its territory and factors from a saved plan"
    kept = "Every row is kept, in order, with its own columns first."
    flags.add_rate(reopening("rate", summary, "POLICIES [--out FILE] [options]", kept))

    summary = "rerate the policies in force under a saved revision"
    usage = "POLICIES... --premium COVERAGE=COLUMN [--out FILE] [options]"
    exhibits = "To put the figures in the report and the workbook, use geoterr report --impact."
    flags.add_impact(reopening("impact", summary, usage, exhibits))

    check = study_command("check", "account for every row and polygon")
    check.add_argument("--out", metavar="FILE", help="also write every finding to a CSV file")
    check.add_argument("--county", dest="method.county", metavar="COLUMN", help="check it is there")

    compare = study_command("compare", "score methods on held-out claims")
    flags.add_method(compare, "may be repeated; by default all", dest="methods", action="append")
    add = compare.add_argument_group("holding out").add_argument
    add("--scheme", choices=flags.SCHEMES, default="each", help=flags.SCHEME_HELP)
    add("--seed", type=int, default=0, metavar="N", help="for one period's random folds")

    usage = "POLICIES... --id COLUMN --out FILE [options]"
    flags.add_aggregate(command("aggregate", "sum policy records into experience", usage))

    text = "the most cores to use, by default up to 4; results are the same"
    for name, made in commands.choices.items():
        if name not in ("rate", "impact", "aggregate"):
            made.add_argument("--workers", type=int, metavar="N", help=text)
    return parser
