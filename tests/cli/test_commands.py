import hashlib
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from builders import grid

import geoterr as gt
from geoterr.cli import main

WRITTEN = {
    "units.csv", "territories.csv", "coverages.csv", "units.geojson", "territories.geojson",
    "territories.shp", "plan.gpkg", "map.html", "report.html", "exhibits.xlsx", "study.toml",
}  # fmt: skip
FILES = "[units]\npath = 'zips.shp'\n[experience]\npath = 'claims.csv'\n"
INPUTS = "zips.shp claims.csv --id zip"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_demo_writes_every_file_and_finds_the_true_risk(geoterr):
    status, out, err = geoterr("demo")
    assert "--features" not in err
    assert status == 0
    assert "simulated" in out
    assert contents("geoterr-demo").keys() >= WRITTEN
    units = pd.read_csv("geoterr-demo/units.csv")
    assert units["territory"].nunique() == 10
    assert units["index"].corr(units["true_index"]) > 0.95


def test_flags_build_the_same_objects_as_python(geoterr):
    flags = f"{CONGER} --formula row --county county --step 1.1 --pin u0000 u0001"
    assert geoterr(f"run {INPUTS} --out out {flags}")[0] == 0
    study = gt.Study(gt.read_units("zips.shp", "zip"), gt.read_experience("claims.csv", "zip"))
    plan = gt.Ladder(1.1, pinned=[["u0000", "u0001"]]).group(
        gt.Massachusetts("row", county="county").fit(study)
    )
    written = pd.read_csv("out/units.csv")
    assert list(written)[:7] == [
        "unit",
        "territory",
        "index",
        "frequency_index",
        "severity_index",
        "credibility",
        "exposure",
    ]
    np.testing.assert_allclose(written[["territory", "index"]], plan.units[["territory", "index"]])


def test_a_study_file_repeats_its_run_after_the_project_has_moved(geoterr, tmp_path_factory):
    ids = grid(6).index
    pd.DataFrame({"zip": ids, "zone": np.repeat(["A", "B", "C"], 12)}).to_csv(
        "old.csv", index=False
    )
    grid(12, size=3000).assign(people=np.arange(144) + 1).reset_index(drop=True).to_parquet(
        "blocks.parquet"
    )
    flags = (
        "--method mixed --formula sqrt(lawyers_0_25) --proximity nearest --standard 500 "
        "--model lag --feature-column legal_staff=lawyers "
        "--blocks blocks.parquet --block-weight people "
        "--add-link u0000 u0035 --column losses= --grouping contiguous --territories 3 --seed 4 "
        "--min-exposure 9000 --current old.csv --renumber --compare --outputs tables workbook"
    )
    assert geoterr(f"run {INPUTS} --out out {flags}")[0] == 0
    recorded = tomllib.loads(Path("out/study.toml").read_text())
    assert recorded["method"]["proximity"] == {"kind": "nearest", "standard": 500}
    assert (
        recorded["sha256"]["../zips.dbf"]
        == hashlib.sha256(Path("zips.dbf").read_bytes()).hexdigest()
    )

    moved = shutil.copytree(".", tmp_path_factory.mktemp("elsewhere") / "project")
    Path("claims.csv").unlink()
    status, _, errors = geoterr(f"run '{moved}/out/study.toml' --out '{moved}/again'")
    assert (status, "has changed" in errors) == (0, False)
    for name in ("units.csv", "study.toml"):
        assert contents(moved / "again")[name] == contents("out")[name]


def test_the_current_plans_id_column_is_found_by_its_ids(geoterr, tables_only):
    zones = np.repeat(["A", "B", "C"], 12)
    old = pd.DataFrame({"note": "x", "garaging": grid(6).index, "territory": zones})
    old.to_csv("old.csv", index=False)
    assert geoterr(f"run {INPUTS} --out out --current old.csv")[0] == 0
    assert pd.read_csv("out/units.csv")["current_territory"].tolist() == zones.tolist()


def test_a_hand_written_study_file_is_kept_and_changed_inputs_are_reported(geoterr, tables_only):
    text = f"# Mine\n{FILES}[sha256]\n'claims.csv' = '0'\n"
    Path("study.toml").write_text(text)
    status, _, errors = geoterr("run study.toml")
    assert status == 0
    assert "claims.csv has changed" in errors
    assert Path("study.toml").read_text() == text
    assert tomllib.loads(Path("study.run.toml").read_text())["method"] == {
        "name": "spatial", "find_events": True, "events": [], "not_events": []
    }  # fmt: skip


@pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parent / "stored").glob("*.toml")), ids=lambda p: p.stem
)
def test_study_files_of_every_release_still_run(geoterr, tables_only, stored):
    pd.DataFrame({"zip": grid(6).index, "zone": np.repeat(["A", "B", "C"], 12)}).to_csv(
        "old.csv", index=False
    )
    shutil.copy(stored, "stored.toml")
    assert geoterr("run stored.toml --out out")[0] == 0
    before, after = (tomllib.loads(Path(path).read_text()) for path in (stored, "out/study.toml"))
    for section in before.keys() - {"format", "geoterr", "sha256"}:
        if section != "seal":
            assert holds(after[section], before[section]), section


def holds(after, before):
    """Whether every stored setting but a path is still there, with its value."""
    if isinstance(before, dict):
        paths = ("path", "source")
        return all(key in paths or holds(after[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(after) == len(before) and all(map(holds, after, before))
    return after == before


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("format = 4", "Upgrade geoterr"),
        ("[methd]", "Did you mean 'method'"),
        ("[method]\nformla = 'row'", "Did you mean 'formula'"),
        ("[method]\nname = ['mixed']", "Unknown method"),
        ("[method]\nformula = 3", "A formula is text"),
        ("[method]\nformula = 'I(__import__(\"os\").getcwd())'", "not allowed"),
        ("[grouping]\nk = 'ten'", "whole number"),
        ("[study]\nlink_islands = 'no'", "true or false"),
        ("[study]\ncrosswalk = 'http://127.0.0.1:9/zips.csv'", "never uses the network"),
        ("[study]\ncrosswalk = '//127.0.0.1/share/zips.csv'", "network path"),
        ("[revision]\none_step = true", "plan in force"),
        ("[current]\nid = 'zip'", "needs the file"),
        ("[study]\nbase_rates = {BI = 'high'}", "a table (of a number)"),
        ("[limit]\ndecimals = true", "a whole number"),
        ("[limit]\nname = 'edit'", "no setting 'name'"),
        ("[edit]\nmerge = [3, 4]", "a list (of a list"),
        ("[[steps]]\nname = 'save'", "Unknown name of a step"),
        ("steps = 3", "[[steps]]"),
        ("[[steps]]\nname = 'revision'\ncurrent = '//127.0.0.1/share/a.csv'", "network path"),
        ("[grouping]\nname = 'assigned'", "need their file"),
        ("[grouping]\nname = 'assigned'\nsource = '//127.0.0.1/share/a.csv'", "network path"),
        ("[map]\noverlays = {a = {source = '//127.0.0.1/share/a.shp'}}", "network path"),
        ("[map]\ntiles = 'http://127.0.0.1:9/{{ 6 * 7 }}'", "neither a provider's name"),
        ("[census]\npath = 'zips.shp'", "takes the place of [units]"),
        ("[saved]\npath = '.'", "fitted already"),
        ("[report]\nscheme = 'forwards'", "Did you mean 'forward'"),
        ("not toml", "could not be read"),
    ],
)
def test_a_bad_study_file_is_explained(geoterr, addition, message):
    Path("my.toml").write_text(f"{addition}\n{FILES}")
    status, out, errors = geoterr("run my.toml --out out")
    assert (status, out) == (2, "")
    assert message in errors
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"run {INPUTS}", "--out"),
        ("run zips.shp --out out", "two files"),
        ("run zips.shp nothing.csv --id zip --out out", "no file"),
        ("run zips.shp claims.csv --id postcode --out out", "postcode"),
        (f"run {INPUTS} --out out --min-exposure 1e9", "exposure"),
        (f"run {INPUTS} --out out --formula trafic", "not a column"),
        (f"check {INPUTS} --county parish", "parish"),
        (f"check {INPUTS} --out claims.csv", "would replace the input"),
        ("aggregate claims.csv --id zip --out claims.csv", "would replace the input"),
    ],
)
def test_bad_input_exits_2_with_a_message(geoterr, line, message):
    before = contents(".")
    status, _, errors = geoterr(line)
    assert status == 2
    assert message in errors
    assert contents(".") == before
    assert not Path("out").exists()


def test_a_failed_or_interrupted_run_leaves_earlier_results_whole(geoterr, monkeypatch):
    status, _, errors = geoterr(f"run {INPUTS} --out out --county county")
    assert status == 0
    assert "--county does not apply to the spatial method" in errors
    earlier = contents("out")
    assert geoterr(f"run {INPUTS} --out out --current out/units.csv")[0] == 2
    assert geoterr("run out/study.toml --territories 3")[0] == 2

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("geoterr.outputs.report.page.write_exhibits", interrupt)
    assert geoterr(f"run {INPUTS} --out out --territories 3")[0] == 130
    assert contents("out") == earlier


def test_check_accounts_for_strays_gaps_and_islands(geoterr):
    units = gpd.read_file("zips.shp")
    units.loc[3, "county"] = None
    units[~units["zip"].isin(["u0028", "u0029", "u0034"])].to_file("zips.shp")
    status, out, _ = geoterr(f"check {INPUTS} --out findings.csv")
    assert status == 0
    assert "No county: 1 unit (u0003)" in out
    assert "u0035" in out.partition("adjoin")[2]
    assert set(pd.read_csv("findings.csv")["unit"]) == {"u0003", "u0028", "u0029", "u0034"}


def test_compare_prints_the_table(geoterr):
    status, out, _ = geoterr(f"compare {INPUTS} --method mixed --scheme latest")
    assert status == 0
    assert all(word in out for word in ("Mixed", "Flat rate", "Plain credibility", "gini", "noise"))
    assert "Spatial" not in out


def test_aggregate_writes_experience_that_reads_back(geoterr):
    assert geoterr("aggregate claims.csv --id zip --column period= --out summed.csv")[0] == 0
    summed = gt.read_experience("summed.csv")
    assert len(summed) == 72
    assert summed["losses"].sum() == pytest.approx(pd.read_csv("claims.csv")["losses"].sum())
    assert geoterr("aggregate claims.csv --id zip")[1].startswith("unit,period,coverage,exposure")


def test_help_loads_no_heavy_library():
    script = (
        "import sys, geoterr.cli\n"
        "try: geoterr.cli.main(['run', '--help'])\n"
        "except SystemExit: print(sorted({'numpy', 'libpysal', 'matplotlib'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--territories" in out
    assert out.endswith("[]\n")


CONGER = "--method massachusetts --grouping ladder"
CALIFORNIA = "california/zips.parquet california/experience.csv --id zip"
REAL_RUNS = {
    "belgium": f"belgium/postcodes.parquet belgium/experience.csv --id postcode {CONGER}",
    "towns": f"massachusetts/towns.gpkg massachusetts/crashes.csv --id town {CONGER}",
    "california": f"{CALIFORNIA} {CONGER} --county county",
    "california-mixed": (
        f"{CALIFORNIA} --method mixed --feature-column legal_staff=law_offices "
        "--feature-column commuters=population "
        "--formula sqrt(traffic_0_10)+lawyers_0_25+sqrt(population_density_10_25) "
        "--outputs tables shapefile"
    ),
}


@pytest.mark.parametrize("line", REAL_RUNS.values(), ids=REAL_RUNS)
def test_real_files_run_as_they_are(real_data, tmp_path, monkeypatch, line):
    monkeypatch.chdir(real_data)
    assert main(["run", *line.split(), "--out", str(tmp_path)]) == 0
    units = pd.read_csv(tmp_path / "units.csv")
    assert len(units) == len(gt.read_units(line.split()[0], line.split()[3]))
    assert units[["territory", "index"]].notna().all(axis=None)
    assert np.average(units["index"], weights=units["exposure"]) == pytest.approx(1)
    assert gpd.read_file(tmp_path / "territories.shp").is_valid.all()


def test_aggregated_experience_is_checked_with_the_same_id(geoterr):
    assert geoterr("aggregate claims.csv --id zip --out summed.csv")[0] == 0
    status, out, err = geoterr("check zips.shp summed.csv --id zip")
    assert status == 0
    assert "the ids were taken from 'unit'" in err
    assert out.splitlines()[0] == geoterr(f"check {INPUTS}")[1].splitlines()[0]


@pytest.mark.parametrize(
    ("header", "remedy", "flag"),
    [
        ("zip", "--experience-id", "--experience-id X"),
        ("claims", "--column claims=", "--column claims=X"),
    ],
)
def test_an_error_names_the_flag_that_mends_it(geoterr, header, remedy, flag):
    pd.read_csv("claims.csv").rename(columns={header: "X"}).to_csv("claims.csv", index=False)
    status, _, err = geoterr(f"check {INPUTS}")
    assert status == 2
    assert remedy in err
    assert geoterr(f"check {INPUTS} {flag}")[0] == 0


@pytest.mark.parametrize(
    ("flags", "idle"),
    [
        ("--features", True),
        ("--features --formula log(population)", True),
        ("--features --formula log(population_density_0_10)", False),
        ("--features --severity-formula population_density_own", False),
        ("", False),
    ],
)
def test_features_that_no_formula_names_are_reported(geoterr, flags, idle):
    status, _, err = geoterr(f"compare {INPUTS} --method mixed --scheme latest {flags}")
    assert status == 0
    assert ("--features changes no index" in err) == idle
