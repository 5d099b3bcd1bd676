"""An export goes where it was asked to, replaces nothing else, and is styled for QGIS."""

import sqlite3
import tempfile
from contextlib import closing
from xml.etree.ElementTree import fromstring

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.outputs.drawing import palette

DRIVERS = {".gpkg": "GPKG", ".gdb": "OpenFileGDB"}


@pytest.fixture(scope="module")
def plan():
    units = grid(4)
    return gt.Bands(3).group(gt.Massachusetts().fit(gt.Study(units, claims_for(units, cars=1e5))))


def project(path, *layers):
    for name in layers:
        grid(1, 2)[["geometry"]].assign(note="mine").to_file(
            path, layer=name, driver=DRIVERS[path.suffix]
        )
    return path


def layers_of(path):
    return set(pyogrio.list_layers(path)[:, 0]) - {"layer_styles"}


def query(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("suffix", DRIVERS)
def test_other_layers_are_kept(plan, tmp_path, suffix):
    path = project(tmp_path / f"project{suffix}", "roads", "Territories")
    with pytest.raises(gt.InputError, match="layer of your own called 'Territories'"):
        gt.export(plan, path)
    assert layers_of(path) == {"roads", "Territories"}
    gt.export(plan, path, layer="territories")
    gt.export(plan, path)
    found = sorted(name.lower() for name in layers_of(path))
    assert found == ["coverages", "roads", "territories", "units"]
    assert gpd.read_file(path, layer="roads")["note"].tolist() == ["mine"] * 2
    assert len(gt.read_units(path, "territory", layer="territories")) == 3
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def test_a_geodatabase_holds_the_plan(plan, tmp_path):
    with pytest.warns(gt.DataWarning, match="column as column_"):
        path = gt.export(plan, tmp_path / "plan.gdb")
    (path / "readme.txt").write_text("mine")
    units = gt.read_units(gt.export(plan, path), layer="units")
    assert (path / "readme.txt").read_text() == "mine"
    assert units["territory"].to_dict() == plan.territory.to_dict()
    assert units["index"].tolist() == plan.units["index"].tolist()
    assert units.crs.to_epsg() == 26986
    np.testing.assert_allclose(units.area, 4e6)
    (path / "_gdb.pc.1.sr.lock").touch()
    with pytest.raises(gt.InputError, match="locked by ArcGIS"):
        gt.export(plan, path)
    (tmp_path / "other.gdb").mkdir()
    with pytest.raises(gt.InputError, match="a folder has that name"):
        gt.export(plan, tmp_path / "other.gdb")


def test_edits_still_in_the_log_are_kept(plan, tmp_path):
    path = project(tmp_path / "project.gpkg", "roads")
    with closing(sqlite3.connect(path)) as gis:
        gis.executescript("PRAGMA journal_mode = WAL; CREATE TABLE saved AS SELECT 7")
        with pytest.warns(gt.DataWarning, match="open in a GIS"):
            gt.export(plan, path, layer="units")
    assert query(path, "SELECT * FROM saved") == [(7,)]
    assert query(path, "PRAGMA integrity_check") == [("ok",)]


def test_a_damaged_geopackage_is_left_alone(plan, tmp_path):
    path = project(tmp_path / "project.gpkg", "roads")
    path.write_bytes(damaged := path.read_bytes()[:5000])
    with pytest.raises(gt.InputError, match="could not be read"):
        gt.export(plan, path)
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("suffix", [".gpkg", ".gdb", ".shp", ".geojson", ".parquet", ".csv"])
def test_punctuation_in_a_path(plan, tmp_path, monkeypatch, suffix):
    (work := tmp_path / "work").mkdir()
    (tmp_path / "temp!").mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp!"))
    name = f"out! #1/final!v2;a?b{suffix}"
    for _ in range(2):
        assert gt.export(plan, name, layer="units").samefile(name)
    assert [file.name for file in work.iterdir()] == ["out! #1"]
    assert all(file.name.startswith("final!v2;a?b") for file in (work / "out! #1").iterdir())
    if suffix != ".csv":
        assert gt.read_units(name)["territory"].to_dict() == plan.territory.to_dict()


@pytest.mark.parametrize("theirs", ["zips.dbf", "zips_fields.csv"])
def test_a_table_with_the_name_of_a_shapefiles_part_is_kept(plan, tmp_path, theirs):
    (tmp_path / theirs).write_text("mine")
    with pytest.raises(gt.InputError, match=f"would replace {theirs}"):
        gt.export(plan, tmp_path / "zips.shp")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {theirs: "mine"}


def painted(style, layer):
    """The colour that QGIS would give each row: that of the first class that holds it."""
    renderer = fromstring(style).find("renderer-v2")
    colors = {
        symbol.get("name"): symbol.find(".//Option[@name='color']").get("value").split(",")
        for symbol in renderer.iter("symbol")
    }

    def holds(entry, value):
        if entry.tag == "category":
            return entry.get("value") in (str(value), "")
        return float(entry.get("lower")) <= value <= float(entry.get("upper"))

    classes = [*renderer.iter("category"), *renderer.iter("range")]
    found = [next(c for c in classes if holds(c, value)) for value in layer[renderer.get("attr")]]
    return ["#" + bytes(map(int, colors[c.get("symbol")][:3])).hex() for c in found]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_styles_have_the_maps_colours_and_label_a_field_that_exists(plan, tmp_path, suffix):
    index = plan.units["index"]
    expected = [
        (plan, "territories", list(palette.territory_colors(plan).values())),
        (plan.index, "units", palette.index_scale(index).paint(index)),
    ]
    for result, name, colors in expected:
        path = gt.export(result, tmp_path / f"{name}{suffix}", layer=name)
        if suffix == ".shp":
            style = path.with_suffix(".qml").read_text()
        else:
            (row,) = pyogrio.read_dataframe(path, layer="layer_styles").to_dict("records")
            assert (row["f_table_name"], row["f_geometry_column"]) == (name, "geom")
            assert row["useAsDefault"]
            style = row["styleQML"]
        layer = gpd.read_file(path, layer=0)
        assert painted(style, layer) == colors
        assert fromstring(style).find("labeling//text-style").get("fieldName") == layer.columns[0]


def test_a_plans_units_are_styled_so_that_an_edit_shows(plan, tmp_path):
    path = gt.export(plan, tmp_path / "units.shp")
    style, layer = path.with_suffix(".qml").read_text(), gpd.read_file(path)
    before = painted(style, layer)
    assert len(set(before)) == len(set(zip(before, layer["territory"], strict=True))) > 1
    layer.loc[:1, "territory"] = [layer["territory"].iloc[0] % len(plan.table) + 1, 99]
    after = painted(style, layer)
    assert after[0] in set(before) - {before[0]}
    assert after[1] not in before


def test_our_style_is_replaced_and_the_users_is_kept(plan, tmp_path):
    style = gt.export(plan, tmp_path / "territories.shp").with_suffix(".qml")
    gt.export(gt.Bands(2).group(plan.index), tmp_path / "territories.shp")
    assert style.read_text().count("<category ") == 2 + 1
    style.write_text(edited := style.read_text().replace('"0.4"', '"1.0"'))
    with pytest.warns(gt.DataWarning, match="territories.qml is your own style"):
        gt.export(plan, tmp_path / "territories.shp")
    assert style.read_text() == edited

    path = gt.export(plan, tmp_path / "plan.gpkg")
    query(path, "UPDATE layer_styles SET styleQML = '<qgis/>' WHERE f_table_name = 'units'")
    with pytest.warns(gt.DataWarning, match="Your own style for 'units'"):
        gt.export(plan, path)
    rows = query(path, "SELECT f_table_name, styleQML = '<qgis/>', useAsDefault FROM layer_styles")
    assert sorted(rows) == [("territories", 0, 1), ("units", 0, 0), ("units", 1, 1)]
