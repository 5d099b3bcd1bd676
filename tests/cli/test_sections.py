"""The flags and sections for inputs, methods, the joint fit and the outputs."""

import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from builders import grid

import geoterr as gt
from geoterr.cli import sections
from geoterr.cli.arguments import tables_of
from geoterr.cli.flags import GROUPINGS, KINDS, METHODS, SCHEMES
from geoterr.cli.parser import build_parser
from geoterr.cli.paths import input_files
from geoterr.cli.sections import in_words
from geoterr.cli.settings import class_of, keys_of_kind
from geoterr.evaluation import holdout
from geoterr.outputs.folder import OUTPUTS

RUN = "run zips.shp claims.csv --id zip"


def test_every_key_has_a_flag_and_every_flag_a_key():
    parser = build_parser()
    lines = ("run a b", "joint a b --classes c --out d")
    flags = {dest for line in lines for dest in parser.parse_args(line.split()).flags}
    keys = {f"proximity.{key}" for key in keys_of_kind(gt.Proximity)}
    keys.add("filing.details")  # That section's keys are the user's own.
    for section in set(sections.SECTIONS) - {"method", "grouping", "steps", "saved", "filing"}:
        assert all(in_words(key.annotation) for key in sections.keys(section).values()), section
        keys |= {f"{section}.{key}" for key in sections.keys(section)}
    for section, names in (("method", METHODS), ("grouping", GROUPINGS)):
        keys |= {f"{section}.{k}" for name in names for k in keys_of_kind(class_of(section, name))}
    assert flags - keys == {"grouping.name", "balance.balance_by", "redraw.wanted"}
    # These come from the arguments with no flag, or from a flag that fills another key too.
    assert keys - flags == {
        "units.path", "experience.path", "joint.path", "census.path", "census.id", "census.roads",
        "census.attributes", "joint.seed", "method.proximity", "proximity.standard",
        "grouping.csv", "limit.balance_by", "revision.balance_by",
    }  # fmt: skip
    assert (SCHEMES, set(KINDS)) == (holdout.SCHEMES, set(OUTPUTS))


@pytest.mark.parametrize(
    ("flags", "tables"),
    [
        ("--complement a", {"method": {"complement": "a"}}),
        ("--complement BI=a --complement PD=b", {"method": {"complement": {"BI": "a", "PD": "b"}}}),
        ("--factor 1=indicated --factor 2:BI=1 --factor 2:PD=2",
         {"edit": {"factors": {"1": "indicated", "2": {"BI": 1, "PD": 2}}}}),
        ("--overlay a/b=c.shp --overlay R=d.shp",
         {"map": {"overlays": {"b=c": {"source": "a/b=c.shp"}, "R": {"source": "d.shp"}}}}),
        ("--balance-by s", {"limit": {"balance_by": "s"}}),
        ("--balance-by s --current c", {"current": {"path": "c"}, "revision": {"balance_by": "s"}}),
    ],
)  # fmt: skip
def test_flags_make_plain_tables(flags, tables):
    assert tables_of(build_parser().parse_args(f"run a b {flags}".split())) == tables


@pytest.mark.parametrize(
    "flags",
    [
        "--base-rate BI=x",
        "--base-rate 3",
        "--factor 1=2 --factor 1:BI=3",
        "--move a=1 --move a=2",
        "--move a=1 --move moves.csv",
    ],
)
def test_a_malformed_or_contradictory_flag_is_refused(flags, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(f"run a b {flags}".split())
    assert f"error: {flags.split()[0]}" in capsys.readouterr().err


def test_the_models_flags_build_the_same_index_as_python(geoterr, tables_only):
    experience = gt.read_experience("claims.csv", "zip")
    weights = {period: n + 1.0 for n, period in enumerate(sorted(set(experience["period"])))}
    last = max(weights)
    flags = " ".join(f"--period-weight {period}={weight}" for period, weight in weights.items())
    flags += " --base-rate BI=200 --base-rate PD=50 --complement population --class-on-size 0.2"
    flags += f" --no-find-events --event u0003 {last} BI"
    assert geoterr(f"{RUN} --out out {flags}")[0] == 0
    study = gt.Study(gt.read_units("zips.shp", "zip"), experience, base_rates={"BI": 200, "PD": 50})
    method = gt.Spatial(
        complement="population",
        period_weights=weights,
        class_on_size=0.2,
        find_events=False,
        events=[("u0003", last, "BI")],
    )
    saved = gt.load("out").index
    assert saved.method == method
    np.testing.assert_allclose(saved.units["index"], method.fit(study).units["index"])
    assert geoterr("run out/study.toml --out again")[0] == 0
    assert Path("again/units.csv").read_bytes() == Path("out/units.csv").read_bytes()


def test_a_joint_fit_gives_a_plan_and_the_class_relativities(geoterr, tables_only):
    rng, rows = np.random.default_rng(0), 6000
    policies = pd.DataFrame({"zip": rng.choice(grid(6).index, rows), "exposure": 1.0})
    policies["use"] = rng.choice(["private", "work"], rows, p=[0.7, 0.3])
    policies["claims"] = rng.poisson(np.where(policies["use"] == "work", 0.8, 0.4))
    policies.to_csv("policies.csv", index=False)
    line = "joint zips.shp policies.csv --id zip --classes use --method mixed --territories 3"
    status, out, errors = geoterr(f"{line} --out out")
    assert status == 0, errors
    assert "class_relativities.csv" in out
    classes = pd.read_csv("out/class_relativities.csv", index_col="level")
    assert classes["relativity"].to_dict() == pytest.approx({"private": 1, "work": 2}, rel=0.1)
    assert geoterr("run out/study.toml --out again")[0] == 0
    assert geoterr("report out --out reopened")[0] == 0
    for folder in ("again", "reopened"):
        for name in ("class_relativities.csv", "manual.csv"):
            assert Path(folder, name).read_bytes() == Path("out", name).read_bytes()


def test_census_files_stand_in_for_the_units(geoterr, tables_only):
    units = gpd.read_file("zips.shp")
    codes = dict(zip(units["zip"], (f"{n:05d}" for n in range(1001, 1037)), strict=True))
    units.assign(ZCTA5CE20=units["zip"].map(codes))[["ZCTA5CE20", "geometry"]].to_file("zcta.shp")
    claims = pd.read_csv("claims.csv")
    claims.assign(zip=claims["zip"].map(codes)).to_csv("claims.csv", index=False)
    survey = {"GEO_ID": [f"860Z200US{code}" for code in codes.values()], "B01003_001E": range(36)}
    pd.DataFrame(survey).to_csv("acs.csv", index=False)
    line = "run zcta.shp claims.csv --id zip --acs acs.csv --method massachusetts --out out"
    status, _, errors = geoterr(line)
    assert status == 0, errors
    assert gt.load("out").units["population"].tolist() == list(range(36))
    record = tomllib.loads(Path("out/study.toml").read_text())
    assert record["census"] == {"path": "../zcta.shp", "acs": ["../acs.csv"]}
    assert "../acs.csv" in record["sha256"]
    assert "--crs does not apply" in geoterr(f"{line} --crs EPSG:4326")[2]


def test_hashes_take_in_journals_geodatabases_and_partitions(tmp_path):
    read = ["a.gpkg", "a.gpkg-wal", "in/b.gdb/a01.gdbtable", "in/year=2024/part.parquet"]
    for name in [*read, "a.gpkg-shm", "in/other/c.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")
    settings = {"units": {"path": str(tmp_path / "a.gpkg"), "roads": [str(tmp_path / "in")]}}
    assert input_files(settings) == [tmp_path / name for name in read]


def test_a_change_still_in_a_geopackages_journal_is_reported(geoterr, tables_only):
    gpd.read_file("zips.shp").to_file("zips.gpkg")
    with closing(sqlite3.connect("zips.gpkg")) as database:
        database.execute("pragma journal_mode=wal")
        assert geoterr("run zips.gpkg claims.csv --id zip --method massachusetts --out out")[0] == 0
        database.execute("update gpkg_contents set description = 'edited'")
        database.commit()
        assert "zips.gpkg-wal is new" in geoterr("check out/study.toml")[2]


def test_pages_get_their_options_and_no_local_path(geoterr, tmp_path):
    Path("private").mkdir()
    grid(2).to_file("private/offices.gpkg")
    grid(6).rename_axis("zip")[["row"]].to_csv("private/old.csv", header=["territory"])
    options = (
        "--assigned private/old.csv --current private/old.csv "
        "--overlay Branches=private/offices.gpkg "
        "--tiles http://127.0.0.1:9/{z}/{x}/{y}.png --attribution '<i>{{ 1111 * 1111 }}' --editor "
        "--who-pays population --base-territory 2"
    )
    status, _, errors = geoterr(f"{RUN} --method massachusetts --out out {options}")
    assert status == 0, errors
    assert "will ask http://127.0.0.1:9" in errors
    for name in ("map.html", "editor.html", "report.html"):
        page = Path("out", name).read_text(encoding="utf-8")
        assert all(text in page for text in ("Branches", "127.0.0.1:9", "1111 * 1111")), name
        assert not any(text in page for text in ("private/", tmp_path.name, "1234321", "u003ci\\u"))
    assert all(text in page for text in ("Who pays", "old.csv", "zips.dbf"))


def test_another_folders_plan_is_mapped_beside_this_one(geoterr, tables_only):
    assert geoterr(f"{RUN} --method massachusetts --out filed_2025")[0] == 0
    status, _, errors = geoterr("group filed_2025 --territories 3 --beside filed_2025 --out out")
    assert status == 0, errors
    assert "filed_2025" in Path("out/beside.html").read_text(encoding="utf-8")
    record = tomllib.loads(Path("out/study.toml").read_text())
    assert record["map"]["beside"] == "../filed_2025"
    assert "beside.html is not from this plan" in geoterr("report filed_2025 --out out")[2]


def test_a_runs_comparison_takes_the_scheme(geoterr, tables_only, monkeypatch):
    monkeypatch.setattr(gt, "compare", lambda study, methods, scheme: (methods, scheme))
    assert geoterr(f"{RUN} --method massachusetts --formula row --scheme forward --out out")[0] == 0
    methods = [gt.Massachusetts("row"), gt.Spatial(), gt.Mixed()]
    assert tables_only[0]["comparison"] == (methods, "forward")


def test_workers_change_neither_the_results_nor_the_study_file(geoterr, tables_only):
    for count in (1, 2):
        assert geoterr(f"{RUN} --workers {count} --out out{count}")[0] == 0
    for name in ("units.csv", "study.toml"):
        assert Path("out1", name).read_bytes() == Path("out2", name).read_bytes()
    status, _, errors = geoterr(f"{RUN} --workers 0 --out out")
    assert (status, "workers" in errors) == (2, True)


def test_only_the_chosen_outputs_are_written(geoterr):
    def suffixes(folder):
        return {path.suffix for path in Path(folder).iterdir()}

    assert geoterr(f"{RUN} --method massachusetts --outputs tables plan --out out")[0] == 0
    assert geoterr("limit out --decimals 2 --out out")[0] == 0
    assert suffixes("out") == {".csv", ".json", ".zip", ".toml"}
    assert "Did you mean 'tables'" in geoterr("report out --outputs table --out out")[2]

    Path("out/study.toml").unlink()
    assert "Add plan to outputs" in geoterr("report out --outputs tables --out out")[2]
    assert geoterr("report out --outputs tables --out few")[0] == 0
    assert geoterr("run few/study.toml --out again")[0] == 0
    assert suffixes("again") == {".csv", ".toml"}
    assert Path("again/manual.csv").read_bytes() == Path("out/manual.csv").read_bytes()
