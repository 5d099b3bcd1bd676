import shlex
from pathlib import Path

import numpy as np
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.cli import main
from geoterr.outputs.common.staging import staged
from geoterr.outputs.saving.stored import write_plan


@pytest.fixture
def geoterr(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds made-up inputs; gives status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    units = grid(6, size=6000).assign(population=np.linspace(500, 9000, 36), lawyers=3)
    units["county"] = np.where(units["row"] < 3, "South", "North")
    units.rename_axis("zip").to_file("zips.shp")
    rows = claims_for(units, coverages=("BI", "PD"), cars=3000)
    rows.rename(columns={"unit": "zip"}).to_csv("claims.csv", index=False)

    def run(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def tables_only(monkeypatch):
    """Saves the plan and its tables without the slow pages, and lists each save's options."""
    calls = []

    def save(plan, folder, *, extra_files=None, **options):
        calls.append(options)
        with staged(Path(folder)) as stage:
            gt.export(plan, stage / "units.csv")
            plan.manual.to_csv(stage / "manual.csv")
            write_plan(plan, stage, options.get("filing"))
            for name, text in (extra_files or {}).items():
                (stage / name).write_text(text, encoding="utf-8", newline="\n")
        return [Path(folder) / name for name in extra_files or {}]

    monkeypatch.setattr(gt, "save", save)
    return calls
