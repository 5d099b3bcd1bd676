"""Edits, revisions and limits: as flags, in the study file, and on a reopened folder."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import grid

import geoterr as gt

pytestmark = pytest.mark.usefixtures("tables_only")
RUN = "run zips.shp claims.csv --id zip --method massachusetts --territories 5"


@pytest.fixture
def draft(geoterr):
    """The plan that `RUN` makes, made in Python. A plan in force is put in old.csv."""
    old = pd.DataFrame({"zip": grid(6).index, "territory": np.repeat(["A", "B", "C"], 12)})
    old.assign(relativity=np.repeat([0.9, 1.0, 1.1], 12)).to_csv("old.csv", index=False)
    study = gt.Study(gt.read_units("zips.shp", "zip"), gt.read_experience("claims.csv", "zip"))
    return gt.Bands(5).group(gt.Massachusetts().fit(study))


def succeed(geoterr, *lines):
    for line in lines:
        status, _, errors = geoterr(line)
        assert status == 0, errors
    return errors


def assert_is(folder, plan):
    pd.testing.assert_frame_equal(gt.load(folder).manual, plan.manual, rtol=1e-9)


def assert_repeats(geoterr, folder, name="study.toml"):
    succeed(geoterr, f"run {folder}/{name} --out again")
    assert Path("again/manual.csv").read_bytes() == Path(folder, "manual.csv").read_bytes()


def recorded(folder, name="study.toml"):
    return tomllib.loads(Path(folder, name).read_text(encoding="utf-8"))


def test_flags_take_each_step_as_python_does(geoterr, draft):
    flags = (
        "--move u0000=3 --merge 4 5 --name '4=Métro West' --factor 'Métro West:BI=1.1' "
        "--current old.csv --max-increase 0.3 --max-decrease 0.4 --small-exposure 5 "
        "--max-step 0.3 --max-spread county=0.5 --own-weight 0.9 --decimals 3"
    )
    succeed(geoterr, f"{RUN} --out out {flags}")
    plan = gt.edit(
        draft, move={"u0000": 3}, merge=[[4, 5]], names={4: "Métro West"}, factors={4: {"BI": 1.1}}
    )
    plan = gt.revise(plan, "old.csv", max_increase=0.3, max_decrease=0.4, small_exposure=5)
    plan = gt.limit(plan, max_step=0.3, max_spread={"county": 0.5}, own_weight=0.9, decimals=3)
    assert_is("out", plan)
    assert recorded("out")["limit"]["max_spread"] == {"county": 0.5}
    assert_repeats(geoterr, "out")
    assert recorded("again") == recorded("out")


def test_an_edited_file_is_an_input_whose_moves_keep_the_rules(geoterr, draft):
    limited = gt.limit(draft, max_step=0.1, decimals=2)
    gt.save(limited, "draft", outputs="plan")
    home = int(draft.territory["u0000"] % 5 + 1)
    Path("moves.csv").write_text(f"zip,territory,mine\nu0000,1,{home}\n")
    errors = succeed(geoterr, "edit draft --move moves.csv --move-territory mine --out out")
    assert "moves.csv moves 1 unit" in errors
    assert_is("out", gt.edit(limited, move={"u0000": home}))
    assert recorded("out")["edit"]["move"] == "../moves.csv"
    assert "../moves.csv" in recorded("out")["sha256"]
    assert_repeats(geoterr, "out")


def test_steps_are_taken_in_the_order_given(geoterr, draft):
    edit, revision = "--move u0000=5", "--current old.csv --max-increase 0.05 --one-step --renumber"
    succeed(geoterr, f"{RUN} --out a {edit} {revision}", f"{RUN} --out b {revision} {edit}")
    move, caps = {"u0000": 5}, {"max_increase": 0.05, "one_step": True, "renumber": True}
    assert_is("a", gt.revise(gt.edit(draft, move=move), "old.csv", **caps))
    assert_is("b", gt.edit(gt.revise(draft, "old.csv", **caps), move=move))
    assert not gt.load("a").manual.equals(gt.load("b").manual)
    assert_repeats(geoterr, "b")


def test_a_reopened_folder_needs_no_inputs_and_repeats_the_whole_chain(geoterr, draft, monkeypatch):
    succeed(geoterr, f"{RUN} --out out")
    hashes = recorded("out")["sha256"]
    Path("claims.csv").rename("away.csv")
    with monkeypatch.context() as patch:
        patch.delattr(gt.Massachusetts, "fit")
        succeed(
            geoterr,
            "limit out --max-step 0.2 --out out",
            "edit out --merge 1 2 --out out",
            "revise out --current old.csv --max-increase 0.3 --out next",
            "edit next --name 1=Low --out next",
        )
    plan = gt.edit(gt.limit(draft, max_step=0.2), merge=[[1, 2]])
    assert_is("next", gt.edit(gt.revise(plan, "old.csv", max_increase=0.3), names={1: "Low"}))
    record = recorded("next")
    assert [step["name"] for step in record["steps"]] == ["limit", "edit", "revision", "edit"]
    assert record["sha256"].keys() - hashes.keys() == {"../old.csv"}
    assert hashes.items() <= record["sha256"].items()
    Path("away.csv").rename("claims.csv")
    assert_repeats(geoterr, "next")


def test_an_edited_export_is_assigned_with_or_without_a_refit(geoterr, draft):
    succeed(geoterr, f"{RUN} --decimals 2 --out out")
    units = pd.read_csv("out/units.csv")
    units.loc[:5, "territory"] = 9
    units.to_csv("edited.csv", index=False)
    errors = succeed(geoterr, "group out --assigned edited.csv --min-units 7 --out grouped")
    assert "without the saved plan's 1 later step" in errors
    assert_is("grouped", gt.Assigned("edited.csv").group(draft.index))
    assert not gt.load("grouped").checks["holds"].all()
    assert_repeats(geoterr, "grouped")


@pytest.mark.parametrize("start", ["bands", "assigned", "kept"])
def test_a_plan_saved_from_python_is_given_a_study_file(geoterr, draft, start):
    plan = draft
    if start != "bands":
        plan = gt.Assigned("old.csv", keep_factors=start == "kept").group(draft.index)
    plan = gt.edit(plan, move={"u0001": 3}, names={3: 'Say "x", twice'})
    plan = gt.limit(gt.revise(plan, draft, max_increase=0.6), max_step=0.5)
    gt.save(plan, "notebook")
    succeed(geoterr, "limit notebook --decimals 2 --out out")
    assert_is("out", gt.limit(plan, decimals=2))
    assert len(recorded("out")["steps"]) == 4
    shutil.rmtree("notebook")
    assert_repeats(geoterr, "out")
    succeed(geoterr, "run out/study.toml")
    assert_is("out", gt.limit(plan, decimals=2))


def test_a_notebooks_steps_on_a_runs_folder_keep_its_inputs(geoterr, draft):
    succeed(geoterr, f"{RUN} --out out")
    gt.save(gt.edit(gt.load("out"), merge=[[1, 2]]), "out")
    succeed(geoterr, "limit out --decimals 2 --out next")
    record = recorded("next")
    assert (record["experience"]["path"], record["edit"]) == ("../claims.csv", {"merge": [[1, 2]]})
    assert_repeats(geoterr, "next")


def test_a_study_file_changed_since_its_run_is_neither_trusted_nor_replaced(geoterr, draft):
    succeed(geoterr, f"{RUN} --out out")
    path = Path("out/study.toml")
    path.write_text(text := path.read_text().replace("[method]", '[method]\nformula = "row"'))
    succeed(geoterr, "limit out --decimals 2 --out out")
    assert path.read_text() == text
    assert recorded("out", "study.run.toml")["saved"] == {"path": "."}
    assert_repeats(geoterr, "out", "study.run.toml")
    succeed(geoterr, "run out/study.run.toml")
    assert path.read_text() == text


def test_a_plan_that_cannot_be_repeated_gets_no_study_file(geoterr, draft):
    gt.save(replace(draft, relativities=draft.table["relativity"] ** 2), "notebook")
    assert "cannot repeat" in succeed(geoterr, "report notebook --out out")
    assert not Path("out/study.toml").exists()


def test_reopening_keeps_the_options_that_need_no_refit(geoterr, tables_only):
    grid(2).to_file("offices.gpkg")
    options = "--title Draft --who-pays population --stability --overlay offices.gpkg --no-backdrop"
    succeed(geoterr, f"{RUN} --out out {options}")
    assert "--stability" in succeed(geoterr, "report out --base-territory 2 --out out")
    last = tables_only[-1]
    assert [last[key] for key in ("title", "who_pays", "stability", "backdrop")] == [
        "Draft", ["population"], False, False,
    ]  # fmt: skip
    assert (last["base_territory"], last["overlays"][0].name) == ("2", "offices")
    Path("offices.gpkg").unlink()
    assert "no longer there" in succeed(geoterr, "report out --out out")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("edit out --out out", "Say what to edit"),
        ("edit out --move nowhere=1 --out out", "nowhere"),
        ("limit . --decimals 2 --out out", "no saved plan"),
        ("revise out --current out/units.csv --out out", "would replace the input"),
        ("run out", "reopened by"),
    ],
)
def test_a_refused_step_leaves_the_folder_whole(geoterr, line, message):
    succeed(geoterr, f"{RUN} --out out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    status, _, errors = geoterr(line)
    assert (status, message in errors) == (2, True), errors
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_run_that_limits_steps_is_redrawn_unless_told_not_to_be(geoterr, draft):
    limited = gt.limit(draft, max_step=0.05)
    status, said, _ = geoterr(f"{RUN} --out out --max-step 0.05")
    assert (status, "Step redraw" in said, "Try gt.redraw" in said) == (0, True, False)
    assert_is("out", gt.redraw(limited))
    assert list(recorded("out"))[-4:-2] == ["limit", "redraw"]
    assert_repeats(geoterr, "out")

    for flag in ("--no-redraw", "--name 1=Low"):
        assert "geoterr redraw" in geoterr(f"{RUN} --out plain --max-step 0.05 {flag}")[1]
        assert gt.load("plain").territory.equals(limited.territory)
    succeed(geoterr, "redraw plain --max-moved 0.2 --effort 0.2 --out plain")
    assert_is("plain", gt.redraw(gt.edit(limited, names={1: "Low"}), max_moved=0.2, effort=0.2))
    assert_repeats(geoterr, "plain")


@pytest.mark.parametrize("version", ["format = 2", ""])
def test_a_study_file_without_the_step_does_not_gain_it(geoterr, draft, version):
    Path("old.toml").write_text(
        f'{version}\n[units]\npath = "zips.shp"\nid = "zip"\n'
        '[experience]\npath = "claims.csv"\nid = "zip"\n[method]\nname = "massachusetts"\n'
        "[grouping]\nk = 5\n[limit]\nmax_step = 0.05\n"
    )
    succeed(geoterr, "run old.toml --out out")
    assert_is("out", gt.limit(draft, max_step=0.05))
    assert "redraw" not in recorded("out")


def test_the_number_of_territories_can_be_left_to_the_run(geoterr, draft):
    assert "at most a quarter" in geoterr(f"{RUN} --territories auto --out out")[1]
    assert_is("out", gt.Bands("auto").group(draft.index))
    assert recorded("out")["grouping"]["k"] == "auto"
    assert_repeats(geoterr, "out")


def test_a_filing_and_a_crosswalk_of_points_are_recorded_and_carried_on(geoterr, draft):
    longitude, latitude = draft.index.study.centers.iloc[7]
    Path("points.csv").write_text(f"zip,lon,lat\nu0040,{longitude},{latitude}\n")
    details = "--filing 'company=A = B' --filing effective=2027-07-01 --filing state=MA"
    succeed(geoterr, f"{RUN} --crosswalk points.csv {details} --out out")
    succeed(geoterr, "limit out --decimals 2 --filing effective=2028-01-01 --filing state= --out b")
    succeed(geoterr, "run b/study.toml --out c")
    assert gt.load("c").filing == {"company": "A = B", "effective": "2028-01-01"}
    rated = geoterr("rate c --ids u0040 u0041 --unknown default")[1].splitlines()
    assert [line.split(",")[-2:] for line in rated[1:]] == [["False", "u0040"], ["True", "u0040"]]
    assert "must be a date" in geoterr(f"{RUN} --filing effective=soon --out d")[2]
