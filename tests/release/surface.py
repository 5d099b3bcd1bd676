"""What a program can rely on, as plain data.

Run with a release installed to record it: ``python tests/release/surface.py``.
"""

import dataclasses
import inspect
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pyogrio

import geoterr as gt
from geoterr.cli import main
from geoterr.cli.parser import build_parser

STORED = Path(__file__).with_name("stored")


def arguments(function):
    """Each argument's name, how it may be passed, and its default."""
    return [
        [
            name,
            given.kind.name,
            "required" if given.default is given.empty else _text(given.default),
        ]
        for name, given in inspect.signature(function).parameters.items()
    ]


def _text(default):
    return type(default).__name__ if dataclasses.is_dataclass(default) else repr(default)


def calls():
    """The arguments of every public function, class and method."""
    found = {}
    for prefix, module in (("", gt), ("risk.", gt.risk), ("charts.", gt.charts)):
        for name in module.__all__:
            value = getattr(module, name)
            found[prefix + name] = []
            if inspect.isclass(value) and issubclass(value, BaseException):
                continue
            if callable(value):
                found[prefix + name] = arguments(value)
            if inspect.isclass(value):
                # What a class inherits from another library is no promise of ours.
                ours = [base for base in value.__mro__ if base.__module__.startswith("geoterr")]
                for member in sorted({member for base in ours for member in vars(base)}):
                    method = getattr(value, member, None)
                    if inspect.isfunction(method) and not member.startswith("_"):
                        found[f"{prefix}{name}.{member}"] = arguments(method)
    return found


def flags():
    """Every flag of every command."""
    (commands,) = build_parser()._subparsers._group_actions
    return {
        name: sorted(flag for action in command._actions for flag in action.option_strings)
        for name, command in commands.choices.items()
    }


def small_study():
    units, experience = gt.example()
    units = units[units["county"].str.startswith(("Essex", "Suffolk"))]
    kept = experience["unit"].isin(units.index) & experience["coverage"].isin(["BI", "PD"])
    return gt.density_features(units), experience[kept]


def results():
    """The attributes of each kind of result, and the columns of those that are tables."""
    study = gt.Study(*small_study())
    index = gt.Spatial().fit(study)
    plan = gt.Bands(5).group(index)
    revised = gt.revise(plan, gt.Bands(4).group(gt.Mixed().fit(study)), max_increase=0.1)
    counts = gt.risk.fit_claim_counts({0: 9000, 1: 900, 2: 90, 3: 10})
    base = gt.risk.base_premium(plan, coverage="PD", severity_cv=1.3)
    made = {
        "study": study,
        "contiguity": study.contiguity,
        "spatial": index,
        "massachusetts": gt.Massachusetts(county="county").fit(study),
        "mixed": gt.Mixed().fit(study),
        "diagnosis": gt.diagnose(index),
        "comparison": gt.compare(study, [gt.Mixed()], scheme="latest"),
        "plan": plan,
        "revised": revised,
        "revision": revised.revision,
        "compare_plans": gt.compare_plans([plan]),
        "homogeneity_curve": gt.homogeneity_curve(index),
        "read_plan": gt.read_plan(plan.units.drop(columns="geometry").reset_index()),
        "efficiency": gt.risk.efficiency(plan, bk=2.0),
        "claim_counts": counts,
        "merit_schedule": gt.risk.merit_schedule(counts),
        "base_premium": base,
        "rate_table": gt.risk.rate_table(plan, base),
    }
    return {name: sorted(_members(result)) for name, result in made.items()}


def _members(result):
    if isinstance(result, pd.DataFrame):
        yield from map(str, result.columns)
        return
    for name in (name for name in dir(result) if not name.startswith("_")):
        yield name
        value = getattr(result, name)
        if isinstance(value, pd.DataFrame):
            yield from (f"{name}.{column}" for column in value.columns)
        elif name == "statistics":
            yield from (f"{name}.{label}" for label in value.index)


def files(folder):
    """The files of a revised run, and the columns or sheets of each."""
    units, experience = small_study()
    units.to_file(folder / "units.gpkg")
    experience.to_csv(folder / "claims.csv", index=False)
    run = ["run", str(folder / "units.gpkg"), str(folder / "claims.csv"), "--id", "unit"]
    assert main([*run, "--method", "mixed", "--out", str(folder / "old")]) == 0
    revision = ["--current", str(folder / "old" / "units.csv"), "--max-increase", "0.1"]
    assert main([*run, *revision, "--out", str(folder / "new")]) == 0
    return {
        f"{path.parent.name}/{path.name}": sorted(_contents(path))
        for name in ("old", "new")
        for path in sorted((folder / name).iterdir())
    }


def _contents(path):
    if path.suffix == ".csv":
        return pd.read_csv(path, nrows=1).columns
    if path.suffix == ".xlsx":
        with pd.ExcelFile(path) as book:
            return book.sheet_names
    if path.suffix in (".geojson", ".shp", ".gpkg"):
        return [
            f"{layer}.{field}"
            for layer, _ in pyogrio.list_layers(path)
            for field in pyogrio.read_info(path, layer=layer)["fields"]
        ]
    return []


def figures():
    """The papers' two methods on the example, whose claims are simulated."""
    study = gt.Study(*gt.example())
    methods = {
        "massachusetts": gt.Massachusetts(),
        "massachusetts_by_county": gt.Massachusetts(
            "I(exposure_per_road_mile * (1 - boston)) + boston", county="county"
        ),
        "mixed": gt.Mixed(),
    }
    columns = ["index", "frequency_index", "severity_index", "credibility"]
    table = pd.concat({name: m.fit(study).units[columns] for name, m in methods.items()}, axis=1)
    return table.set_axis([" ".join(pair) for pair in table.columns], axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        written = files(Path(scratch))
    surface = {"calls": calls(), "flags": flags(), "results": results(), "files": written}
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(held)}" for name, held in entries.items())
        + "\n }"
        for part, entries in surface.items()
    )
    (STORED / f"{gt.__version__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if not any(STORED.glob("*.csv")):
        figures().to_csv(STORED / f"{gt.__version__}.csv", float_format="%.8f")
