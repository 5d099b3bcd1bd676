"""The saved format: what each release wrote, classes that change, and files that were altered.

``stored/`` holds made-up plans as each release saved them, by ``tests/saved_samples.py``.
"""

import copy
import json
import random
import re
import shutil
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path

import pytest
from saved_samples import exhibits_of, joint_plan, revised_plan, small_study

import geoterr as gt
from geoterr.core.notes import Origin
from geoterr.outputs.saving import migrations, schema
from geoterr.study.study import state_of
from geoterr.territories.plan import Step

STORED = Path(__file__).with_name("stored")
SAMPLES = sorted(STORED.glob("*/*/"))
# Only a description of their method or grouping is saved, so they cannot be fitted again.
DESCRIBED = ("own", "derived")
each_sample = pytest.mark.parametrize("stored", SAMPLES, ids=lambda p: f"{p.parent.name}-{p.name}")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A plan in today's format."""
    return gt.save(revised_plan(), tmp_path_factory.mktemp("saved"), outputs="plan")[0].parent


def load_with(record, source, folder):
    shutil.copy(source / "plan_tables.zip", folder)
    (folder / "plan.json").write_text(json.dumps(record))
    return gt.load(folder)


def assert_as_expected(plan, stored):
    found = exhibits_of(plan)
    for name, table in json.loads((stored / "expected.json").read_text("utf-8")).items():
        for column, values in table.items():
            assert found[name][column] == pytest.approx(values), (name, column)


def test_the_samples_hold_every_kind_that_was_released():
    text = "".join((path / "plan.json").read_text() for path in STORED.glob("0.2.0/*/"))
    released = json.loads((STORED / "0.2.0" / "kinds.json").read_text())
    assert set(released) <= set(re.findall(r'"is": "(\w+)"', text))


@each_sample
def test_what_each_release_saved_opens_whole_and_can_be_saved_again(stored, tmp_path):
    plan = gt.load(stored)
    assert_as_expected(plan, stored)
    gt.save(plan, tmp_path, outputs="plan")
    again = gt.load(tmp_path)
    assert_as_expected(again, stored)
    assert again.describe() == plan.describe()


@each_sample
def test_what_each_release_saved_goes_on_through_every_step(stored, tmp_path):
    plan = gt.load(stored)
    first = int(plan.territory.iloc[0])
    limited = gt.limit(gt.edit(plan, names={first: "Elm Vale"}), decimals=3)
    assert limited.factors.equals(limited.factors.round(3))
    revised = gt.revise(limited, plan)
    assert revised.revision.current_factors.equals(plan.unit_factors)
    assert "Elm Vale" in gt.report(revised, tmp_path / "report.html").read_text("utf-8")
    if stored.name in DESCRIBED:
        with pytest.raises(gt.InputError, match="only a description"):
            plan.repeat(plan.index)
    else:
        assert (gt.compare_plans([plan], scheme="latest")["deviance"] > 0).all()


def test_a_plan_that_passed_through_a_corner_in_format_1_still_passes(tmp_path):
    plan = gt.load(STORED / "0.2.0" / "corner")
    assert (len(plan.table), len(plan.territories.explode())) == (2, 4)
    gt.save(plan, tmp_path, outputs="plan")
    for opened in (plan, gt.load(tmp_path)):
        assert opened.checks["holds"].tolist() == [True]
        assert "even at a corner" in opened.index.study.contiguity.notes[-1]


def test_notes_of_format_1_go_when_what_they_describe_is_replaced():
    plan = gt.load(STORED / "0.2.0" / "regional")
    said = {origin: {n for n in plan.notes if n.origin is origin} for origin in Origin}
    assert [len(notes) for notes in said.values()] == [3, 1, 4]
    mended = gt.edit(
        plan,
        move={"u0002": plan.territory["u0003"]},
    )
    assert mended.checks["holds"][0:3].all()
    assert not said[Origin.BORDERS] & set(mended.notes)
    assert {n for n in mended.notes if n.origin is Origin.FACTORS} == set(mended.pricing.notes)
    assert said[Origin.FACTORS] - set(mended.notes)
    assert any("The caps leave no unit" in note for note in mended.notes)
    assert not any("The caps leave no unit" in note for note in gt.revise(mended, plan).notes)


def test_the_format_has_a_key_for_all_that_a_class_holds():
    """Or a new field would be lost on saving, without a word."""
    unsaved = {
        "Assigned": {"id", "territory", "sheet", "layer", "encoding", "keep_factors"},
        "SumLimit": {"amounts"},
    }
    for name, kind in schema.KINDS.items():
        if is_dataclass(kind.cls):
            assert {f.name for f in fields(kind.cls)} - set(kind.keys) == unsaved.get(name, set())
    for study in (small_study(), joint_plan().index.study.for_saving()):
        assert state_of(study)["own_attributes"] == {}


def test_a_plan_opens_after_a_class_has_gained_and_lost_a_field(saved, monkeypatch):
    @dataclass(frozen=True)
    class Drawn(Step):
        """`Grouped` under another name, without `rungs`, and with a field that has no default."""

        seconds: float

        def describe(self, plan):
            return f"Drawn in {self.seconds} seconds."

        def repeat(self, plan, index):
            return plan

    def from_today(record):
        if record.kind == "Grouped":
            del record.parts["rungs"]
            record.parts["seconds"] = 0.5

    before = gt.load(saved)
    monkeypatch.setitem(schema.KINDS, "Grouped", schema.Kind(Drawn, {"seconds": float}))
    monkeypatch.setitem(migrations.MIGRATIONS, migrations.latest_format(), from_today)
    for folder in (STORED / "0.2.0" / "revised", saved):
        plan = gt.load(folder)
        assert plan.steps[0] == Drawn(0.5)
    assert exhibits_of(plan) == exhibits_of(before)


def test_a_users_own_attribute_of_a_study_is_kept(tmp_path):
    study = small_study()
    study.filed_by = "Pat"
    gt.save(gt.Bands(2).group(gt.Mixed().fit(study)), tmp_path, outputs="plan")
    assert gt.load(tmp_path).index.study.filed_by == "Pat"


def test_a_plan_that_would_not_open_is_not_saved(tmp_path):
    index = gt.Mixed().fit(small_study())
    plan = gt.Bands(2).group(replace(index, parameters=None))
    with pytest.raises(gt.InputError, match="cannot be saved.*'parameters' in its Index"):
        gt.save(plan, tmp_path, outputs="plan")
    assert not any(tmp_path.iterdir())


def study_in(record):
    return record["plan"]["index"]["fields"]["study"]["fields"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.update(format=r["format"] + 50), "from geoterr.*formats up to.*Upgrade"),
        (lambda r: r.update(format="1"), "no format number"),
        (lambda r: r.pop("kind"), "not a plan saved by geoterr"),
        (lambda r: r["plan"].pop("names"), "damaged.*lacks 'names'"),
        (lambda r: r["plan"].update(pricing=None), "no longer names.*parquet"),
        (lambda r: study_in(r).pop("period_order"), "its Study lacks 'period_order'"),
        (lambda r: study_in(r).update(dated="yes"), "'dated' in its Study is not of the right"),
        (lambda r: study_in(r).update(base_coverage="UM"), "not those of its experience"),
        (lambda r: study_in(r).update(with_experience=1), "with_experience"),
        (lambda r: r["plan"]["grouping"].update({"is": "pathlib.Path"}), "'pathlib.Path'"),
        (lambda r: r["plan"]["grouping"]["fields"].update(k=-1), "number of territories"),
        (lambda r: r["plan"]["grouping"]["fields"].update(tidy=1), "'tidy' in.*later release"),
        (lambda r: r["plan"]["values"].update(file="../units.csv"), "one that it lacks"),
        (lambda r: study_in(r)["experience"]["columns"].pop(), "columns listed.*not those in it"),
        (lambda r: r["sha256"].update({"plan_tables.zip": "0"}), "not the one that was saved"),
    ],
)
@pytest.mark.parametrize("today", [False, True])
def test_a_record_that_is_not_as_saved_is_refused(saved, tmp_path, today, change, message):
    source = saved if today else STORED / "0.2.0" / "revised"
    record = json.loads((source / "plan.json").read_text())
    change(record)
    with pytest.raises(gt.InputError, match=message):
        load_with(record, source, tmp_path)


def test_an_assignment_cannot_name_a_file(tmp_path):
    source = STORED / "0.2.0" / "assigned"
    record = json.loads((source / "plan.json").read_text())
    record["plan"]["grouping"]["fields"]["source"] = "x.csv"
    with pytest.raises(gt.InputError, match="damaged"):
        load_with(record, source, tmp_path)


def places(node, path=()):
    """The path to each value below `node`."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


def altered(record, path, how):
    """A copy with the value at `path` removed, blanked, of another type, or another of its type."""
    record = copy.deepcopy(record)
    owner = record["plan"]
    for key in path[:-1]:
        owner = owner[key]
    value = owner[path[-1]]
    if how == "removed":
        del owner[path[-1]]
    elif how == "blanked":
        owner[path[-1]] = 0 if value is None else None
    elif how == "retyped":
        owner[path[-1]] = 7 if isinstance(value, str) else "seven"
    elif isinstance(value, bool | dict | list) or value is None:
        owner[path[-1]] = not value if isinstance(value, bool) else [] if value else [1]
    else:
        owner[path[-1]] = value + ("x" if isinstance(value, str) else 1)
    return record


def some_alterations(folder, count):
    record, rng = json.loads((folder / "plan.json").read_text()), random.Random(0)
    for path in rng.sample(list(places(record["plan"])), count):
        yield altered(record, path, rng.choice(["removed", "blanked", "retyped", "changed"]))


def test_any_change_by_hand_is_refused_but_new_indents_are_none(saved, tmp_path):
    for record in some_alterations(saved, 40):
        with pytest.raises(gt.InputError, match="Restore|restore"):
            load_with(record, saved, tmp_path)
    record = json.loads((saved / "plan.json").read_text())
    assert load_with(record, saved, tmp_path).manual.equals(gt.load(saved).manual)


def test_a_changed_plan_of_format_1_is_refused_or_works(tmp_path):
    """That format has no digest of its own JSON, so a harmless change cannot be seen."""
    source, refused = STORED / "0.2.0" / "revised", 0
    for record in some_alterations(source, 60):
        try:
            plan = load_with(record, source, tmp_path)
        except gt.InputError:
            refused += 1
        else:
            assert gt.limit(plan, decimals=4).manual.index.equals(plan.manual.index)
    assert refused > 40
