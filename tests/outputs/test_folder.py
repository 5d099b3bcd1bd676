import signal
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.core.schema import TERM_PREFIX
from geoterr.outputs import folder as folder_module
from geoterr.outputs.common.columns import COLUMNS
from geoterr.outputs.folder import check_folder, save

FILES = {
    "units.csv", "territories.csv", "coverages.csv", "units.geojson", "territories.geojson",
    "territories.shp", "territories.shx", "territories.dbf", "territories.prj", "territories.cpg",
    "territories_fields.csv", "plan.gpkg", "map.html", "report.html", "exhibits.xlsx",
    "factors.csv", "manual.csv", "manual.html", "plan.json", "plan_tables.zip",
}  # fmt: skip


@pytest.fixture(scope="module")
def study():
    units = grid(6)
    units.geometry = units.geometry.segmentize(50)
    return gt.Study(units, claims_for(units))


@pytest.fixture(scope="module")
def plan(study):
    return gt.Bands(4).group(gt.Massachusetts().fit(study))


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def disk_full_after(size):
    """The operating system refuses to let any file grow past `size` bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_every_file_is_written_and_only_ours_are_touched(plan, tmp_path):
    for name in ("notes.txt", "territories.qml", "territories.qix", "plan.gpkg-wal", "units.csv"):
        (tmp_path / name).write_text("earlier")
    paths = save(plan, tmp_path, extra_files={"study.toml": "é = 1\n"})
    found = snapshot(tmp_path)
    assert set(found) == FILES | {"study.toml", "notes.txt", "territories.qml"}
    assert all(path.is_file() for path in paths)
    assert found["notes.txt"] == b"earlier"
    assert found["study.toml"] == "é = 1\n".encode()
    assert list(pd.read_csv(tmp_path / "units.csv")["territory"]) == list(plan.territory)
    assert len(gpd.read_file(tmp_path / "territories.geojson")) == 4


def test_ctrl_c_during_the_last_file_keeps_earlier_results(plan, tmp_path, monkeypatch):
    (tmp_path / "units.csv").write_text("earlier")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(folder_module.stored, "write_plan", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(plan, tmp_path)
    assert snapshot(tmp_path) == {"units.csv": b"earlier"}


@pytest.mark.parametrize("share", [0.3, 0.999])
@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".shp", ".gpkg", ".parquet", ".xlsx"])
def test_a_full_disk_in_any_format_keeps_the_earlier_file(plan, tmp_path, suffix, share):
    path = gt.export(plan, tmp_path / f"units{suffix}")
    before = snapshot(tmp_path)
    with (
        pytest.raises(gt.InputError, match="Earlier results were kept"),
        disk_full_after(int(share * path.stat().st_size)),
    ):
        gt.export(plan, path)
    assert snapshot(tmp_path) == before


def test_a_full_disk_is_noticed_anywhere_in_a_shapefiles_table(tmp_path):
    units = grid(12)
    plan = gt.Bands(4).group(gt.Massachusetts().fit(gt.Study(units, claims_for(units))))
    path = gt.export(plan, tmp_path / "units.shp")
    size = path.with_suffix(".dbf").stat().st_size
    for room in range(0, size - 1, size // 23):
        with pytest.raises(gt.InputError, match="were kept"), disk_full_after(room):
            gt.export(plan, path)


@pytest.mark.parametrize("name", ["units.csv", "territories.dbf", "study.toml"])
def test_inputs_are_never_replaced(plan, tmp_path, name):
    (tmp_path / name).write_text("input")
    options = {"protect": [tmp_path / name], "extra_files": {"study.toml": ""}}
    with pytest.raises(gt.InputError, match=f"would replace the input .*{name}"):
        check_folder(tmp_path, **options)
    with pytest.raises(gt.InputError, match="would replace the input"):
        save(plan, tmp_path, **options)
    assert snapshot(tmp_path) == {name: b"input"}


def test_checking_allows_inputs_of_other_names_and_makes_nothing(tmp_path):
    (tmp_path / "claims.csv").write_text("input")
    check_folder(tmp_path, protect=[tmp_path / "claims.csv"])
    check_folder(tmp_path / "out", protect=[tmp_path / "claims.csv"])
    assert set(snapshot(tmp_path)) == {"claims.csv"}


@pytest.mark.parametrize("name", ["../study.toml", "Units.csv"])
def test_extra_files_need_names_of_their_own(tmp_path, name):
    with pytest.raises(gt.InputError, match="plain name"):
        check_folder(tmp_path, extra_files=[name])


@pytest.mark.parametrize("method", [gt.Massachusetts(county="row"), gt.Mixed(), gt.Spatial()])
def test_every_column_has_a_meaning_and_is_in_the_manual(study, plan, method):
    manual = (Path(__file__).parents[2] / "docs/reference/columns.md").read_text(encoding="utf-8")
    revised = gt.revise(gt.Bands(3).group(method.fit(study)), plan)
    names = {*revised.units, *revised.table, *revised.index.coverages} - set(study.units)
    for name in (name for name in names if TERM_PREFIX not in name):
        assert name in COLUMNS
        assert f"`{name}`" in manual


def test_only_the_chosen_outputs_are_written(plan, tmp_path):
    written = save(plan, tmp_path, outputs=["plan", "tables"])
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(p.name for p in written)
    assert {path.suffix for path in written} == {".csv", ".json", ".zip"}
    assert gt.load(tmp_path).manual.equals(plan.manual)
    with pytest.raises(gt.InputError, match="holds plan.json.* Add plan to outputs"):
        save(plan, tmp_path, outputs="tables")
    with pytest.raises(gt.InputError, match="Did you mean 'workbook'"):
        check_folder(tmp_path, outputs=["workbok"])
    with pytest.raises(gt.InputError, match="outputs is empty"):
        check_folder(tmp_path, outputs=[])


def test_the_files_are_the_same_on_any_number_of_workers(plan, tmp_path, monkeypatch):
    monkeypatch.setattr("geoterr.core.parallel.FEWEST_UNITS", 0)
    kinds, contents = ["tables", "geojson", "manual"], []
    for count in (1, 3):
        with gt.workers(count):
            written = save(plan, tmp_path / str(count), outputs=kinds)
        contents.append([path.read_bytes() for path in written])
    assert contents[0] == contents[1]


def test_a_full_temporary_folder_is_named(plan, tmp_path):
    path = gt.export(plan, tmp_path / "units.gpkg")
    for step in (lambda: gt.export(plan, tmp_path / "new.shp"), lambda: gt.read_units(path)):
        with pytest.raises(gt.InputError, match="temporary folder.*TMPDIR"), disk_full_after(200):
            step()
