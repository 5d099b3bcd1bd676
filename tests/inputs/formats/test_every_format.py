"""One layer gives one result in every format, and what is refused is named."""

import gzip
import json
import shutil
import sqlite3
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from builders import claims_for, grid

import geoterr as gt
from geoterr.inputs.formats import geojson
from geoterr.inputs.tables import sources
from geoterr.inputs.units.overlay import read_overlay

STEP = 1e-6
NAMES = ["Liège", "Łódź", "東京", "O'Neil & <Sons>", "NA", "Doña Ana"]


def random_layer(seed):
    """Thiessen cells, one with a hole that holds an island and one in two parts."""
    rng = np.random.default_rng(seed)
    west, south = rng.uniform(-110, -85), rng.uniform(33, 45)
    frame = shapely.box(west, south, west + 0.5, south + 0.5)
    points = shapely.multipoints(rng.uniform(0, 0.5, (14, 2)) + [west, south])
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=frame))
    cells = shapely.intersection(cells, frame)
    middle = cells[0].centroid
    cells[0] = cells[0] - (middle.buffer(0.004, quad_segs=2) - middle.buffer(0.002, quad_segs=2))
    cells[1] |= shapely.box(west - 0.1, south, west - 0.05, south + 0.05)
    columns = {
        "zip": [f"{code:05d}" for code in rng.choice(3000, 14, replace=False) + 500],
        "label": rng.choice(NAMES, 14),
        "population": rng.integers(100, 90_000, 14),
        "minutes": np.where(np.arange(14) == 3, np.nan, rng.uniform(5, 50, 14).round(3)),
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.set_precision(cells, STEP), crs=4326)


def records(layer):
    return json.loads(pd.DataFrame(layer.drop(columns="geometry")).to_json(orient="records"))


def rings_of(polygon):
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]


def topology(layer):
    """Quantized, with each ring as two arcs of which the second is stored backwards."""
    arcs = []

    def ring_arcs(ring):
        steps = np.round((ring - [-120, 30]) / STEP).astype(int)
        for arc in (steps[:2], steps[1:][::-1]):
            arcs.append(np.diff(arc, axis=0, prepend=[[0, 0]]).tolist())
        return [len(arcs) - 2, ~(len(arcs) - 1)]

    members = [
        {
            "type": "MultiPolygon",
            "properties": record,
            "arcs": [[*map(ring_arcs, rings_of(part))] for part in shapely.get_parts(shape)],
        }
        for record, shape in zip(records(layer), layer.geometry, strict=True)
    ]
    return {
        "type": "Topology",
        "transform": {"scale": [STEP, STEP], "translate": [-120, 30]},
        "objects": {"zips": {"type": "GeometryCollection", "geometries": members}},
        "arcs": arcs,
    }


def esri(layer):
    shapes = shapely.orient_polygons(layer.geometry.to_numpy(), exterior_cw=True)
    rings = [[r.tolist() for p in shapely.get_parts(s) for r in rings_of(p)][::-1] for s in shapes]
    features = [
        {"attributes": record, "geometry": {"rings": each}}
        for record, each in zip(records(layer), rings, strict=True)
    ]
    return {
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": 4326},
        "features": features,
    }


def text(make, encoding="utf-8"):
    return lambda layer, path: path.write_text(make(layer), encoding=encoding)


def by_gdal(driver):
    return lambda layer, path: layer.to_file(path, driver=driver, promote_to_multi=True)


def zipped(inner, driver):
    def write(layer, path):
        folder = path.parent / "loose"
        folder.mkdir()
        layer.to_file(folder / inner, driver=driver, promote_to_multi=True)
        Path(shutil.make_archive(path, "zip", folder)).rename(path)

    return write


def with_cells(layer, form, column="boundary"):
    shapes = layer.geometry.to_numpy()
    tagged = shapely.set_srid(shapes, 4326)
    cells = {
        "wkt": shapely.to_wkt(shapes, -1),
        "ewkt": "SRID=4326;" + shapely.to_wkt(shapes, -1),
        "wkb": shapely.to_wkb(shapes),
        "ewkb": shapely.to_wkb(tagged, include_srid=True),
        "hex": "\\x" + shapely.to_wkb(tagged, hex=True, include_srid=True),
    }[form]
    table = pd.DataFrame(layer.drop(columns="geometry")).assign(**{column: cells})
    return table.assign(srid=4326) if form in ("wkt", "wkb") else table


WRITERS = {
    "a.shp": by_gdal("ESRI Shapefile"),
    "a.gpkg": by_gdal("GPKG"),
    "a.gdb": by_gdal("OpenFileGDB"),
    "a.fgb": by_gdal("FlatGeobuf"),
    "a.kml": by_gdal("KML"),
    "a.geojson": by_gdal("GeoJSON"),
    "a.geojsonl": by_gdal("GeoJSONSeq"),
    "a.kmz": zipped("doc.kml", "KML"),
    "gdb.zip": zipped("a.gdb", "OpenFileGDB"),
    "gpkg.zip": zipped("a.gpkg", "GPKG"),
    "fgb.zip": zipped("a.fgb", "FlatGeobuf"),
    "shp.zip": zipped("a.shp", "ESRI Shapefile"),
    "a.parquet": lambda layer, path: layer.to_parquet(path),
    "a.geojson.gz": lambda layer, p: p.write_bytes(
        gzip.compress(layer.to_json(drop_id=True).encode())
    ),
    "wide.json": text(lambda layer: layer.to_json(drop_id=True, ensure_ascii=False), "utf-16"),
    "a.topojson": text(lambda layer: json.dumps(topology(layer))),
    "esri.json": text(lambda layer: json.dumps(esri(layer))),
    "wkt.csv": lambda layer, path: with_cells(layer, "wkt").to_csv(path, index=False),
    "ewkt.csv": lambda layer, path: with_cells(layer, "ewkt", "geom").to_csv(path, index=False),
    "hex.csv": lambda layer, path: with_cells(layer, "hex").to_csv(path, index=False),
    "ewkt.xlsx": lambda layer, path: with_cells(layer, "ewkt").to_excel(path, index=False),
    "wkb.parquet": lambda layer, path: with_cells(layer, "wkb").to_parquet(path),
    "ewkb.parquet": lambda layer, path: with_cells(layer, "ewkb").to_parquet(path),
}


def assert_same(units, layer):
    expected = layer.set_index("zip").sort_index()
    units = units.sort_index()
    assert units.index.tolist() == expected.index.tolist()
    assert units["label"].tolist() == expected["label"].tolist()
    for column in ("population", "minutes"):
        np.testing.assert_allclose(units[column], expected[column], rtol=1e-12)
    assert units.crs.equals(4326, ignore_axis_order=True)
    apart = shapely.symmetric_difference(units.geometry.to_numpy(), expected.geometry.to_numpy())
    assert shapely.area(apart).max() < 1e-9


@pytest.mark.filterwarnings("ignore:Field population of type Integer64")
@pytest.mark.parametrize("seed", range(2))
def test_one_layer_in_each_format_gives_one_result(tmp_path, seed):
    layer = random_layer(seed)
    claims = claims_for(layer.set_index("zip"), seed=seed)
    expected = gt.Massachusetts().fit(gt.Study(gt.read_units(layer), claims)).units["index"]
    given = [with_cells(layer, "ewkb"), pa.table(with_cells(layer, "ewkt"))]
    for number, (name, write) in enumerate(WRITERS.items()):
        (folder := tmp_path / str(number)).mkdir()
        write(layer, folder / name)
        given.append(folder.rename(tmp_path / f"{number} new! #2;a?b%20[é]") / name)
    fitted = set()
    for source in given:
        with warnings.catch_warnings():
            warnings.simplefilter("error", gt.DataWarning)
            units = gt.read_units(source)
        assert_same(units, layer)
        # Formats that give the very same frame need only one fit.
        if (exact := (units.to_wkb(hex=True).to_csv(), str(units.dtypes))) in fitted:
            continue
        fitted.add(exact)
        index = gt.Massachusetts().fit(gt.Study(units, claims)).units["index"]
        np.testing.assert_allclose(index, expected, rtol=1e-6, err_msg=str(source))


@pytest.mark.parametrize("name", ["a.topojson", "esri.json"])
def test_the_json_made_here_means_the_same_to_gdal(tmp_path, name):
    layer = random_layer(0)
    WRITERS[name](layer, tmp_path / name)
    theirs = gpd.read_file(tmp_path / name).geometry.to_numpy()
    assert (
        shapely.area(shapely.symmetric_difference(theirs, layer.geometry.to_numpy())).max() < 1e-9
    )


@pytest.fixture
def layer():
    return grid(2).reset_index(drop=True).assign(zip=["01001", "01002", "01003", "01004"])


@pytest.mark.parametrize("given", ["file", "folder", "link", "zip", "share"])
def test_saved_edits_in_a_write_ahead_log_are_read(tmp_path, layer, given):
    (tmp_path / "plain").mkdir()
    layer.to_file(tmp_path / "plain" / "zips.gpkg", SPATIAL_INDEX="NO")
    folder = (tmp_path / "plain").rename(tmp_path / "draft #2")
    with closing(sqlite3.connect(folder / "zips.gpkg")) as gis:
        gis.execute("PRAGMA journal_mode = WAL")
        with gis:
            gis.execute("UPDATE zips SET row = 7")
        (tmp_path / "link.gpkg").symlink_to(folder / "zips.gpkg")
        before = {file.name: file.stat().st_size for file in folder.iterdir()}
        source = {
            "file": folder / "zips.gpkg",
            "folder": folder,
            "link": tmp_path / "link.gpkg",
            "zip": shutil.make_archive(tmp_path / "sent", "zip", folder),
            # As a URI, a path with two slashes names a host, just as one on a share does.
            "share": f"/{folder}/zips.gpkg",
        }[given]
        assert gt.read_units(source)["row"].tolist() == [7] * 4
        assert {file.name: file.stat().st_size for file in folder.iterdir()} == before


def test_a_windows_share_is_not_taken_for_an_address():
    shares = [r"\\server\share\zips.gpkg", r"\\vsifiles\gis\zips.gpkg", r"\\?\C:\a.shp", "C:/a.shp"]
    assert not any(map(sources.is_remote, shares))
    assert sources.is_remote(r"\vsizip\a.zip")


def test_an_id_that_is_the_primary_key(tmp_path, layer):
    keyed = layer.assign(zip=[90210, 90001, 94110, 93001])
    keyed.to_file(tmp_path / "keyed.gpkg", FID="zip")
    for id in ("ZIP", None):
        units = gt.read_units(tmp_path / "keyed.gpkg", id)
        assert units["column"].to_dict() == {"90001": 1, "90210": 0, "93001": 1, "94110": 0}
    layer.to_file(tmp_path / "numbered.gpkg", FID="id")
    assert gt.read_units(tmp_path / "numbered.gpkg").index[0] == "01001"
    assert gt.read_units(tmp_path / "numbered.gpkg", "id").index[0] == "1"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "driver"), [("a.gdb", "OpenFileGDB"), ("a.gpkg", "GPKG")])
def test_the_layer_of_polygons_is_found_among_others(tmp_path, layer, name, driver):
    layer.set_geometry(layer.centroid).to_file(tmp_path / name, driver=driver, layer="offices")
    layer.to_file(tmp_path / name, driver=driver, layer="zips")
    with pytest.warns(gt.DataWarning, match="'zips' was read"):
        assert gt.read_units(tmp_path).area.sum() == pytest.approx(16e6)
    assert set(read_overlay(tmp_path, layer="Offices").geom_type) == {"Point"}


def placemark(name, inside="", west=-72):
    ring = f"{west},42 {west + 1}, 42,0\n{west + 1},43 {west},42"
    return (
        f"<Placemark><name>{name}</name>{inside}<Polygon><outerBoundaryIs><LinearRing>"
        f"<coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
    )


def test_kml_attributes_in_a_description_and_folders_as_layers(tmp_path):
    table = (
        "<description><![CDATA[<table><tr><td>Title</td></tr><tr><td><table>"
        "<tr bgcolor='#D4E4F3'>\n<td>ZIP</td>\n<td>{}</td></tr><tr><td>cars</td><td>{}</td></tr>"
        "</table></td></tr></table>]]></description>"
    )
    east = placemark("Liège", table.format("01001", "1,250"))
    west = placemark("b", table.format("01002", "&lt;Null&gt;"), -74)
    (tmp_path / "a.kml").write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?><kml xmlns="http://earth.google.com/kml/2.1">'
        f"<Folder><name>East</name>{east}</Folder><Folder><name>West</name>{west}</Folder></kml>",
        encoding="latin-1",
    )
    with pytest.raises(gt.InputError, match="several layers: East, West"):
        gt.read_units(tmp_path / "a.kml")
    assert gt.read_units(tmp_path / "a.kml", "name", layer="east").index.tolist() == ["Liège"]
    units = gt.read_units(tmp_path / "a.kml", layer="*")
    assert units["cars"].fillna(-1).to_dict() == {"01001": 1250, "01002": -1}


def test_a_cell_of_wkt_may_be_of_any_length(tmp_path):
    shape = shapely.Point(-72, 42).buffer(0.1, quad_segs=2000)
    (tmp_path / "a.csv").write_text(f'zip,wkt,note\n01001,"{shape.wkt}",a\n01002,POINT EMPTY\n')
    assert len(shape.wkt) > 131_072
    assert gt.read_units(tmp_path / "a.csv", crs=4326).geometry["01001"].equals(shape)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["SRID=4326;POINT (-72 42)", "SRID=3857;POINT (1e6 1e6)"], "SRID 3857, 4326"),
        (["POINT (-72 42)", "POINT (-71 42)"], "no usable coordinate reference system"),
        (["POINT (-72 42)", ("POLYGON ((" + "1 1, " * 7000)[:32_767]], "row 1.*Excel cut it off"),
    ],
)
def test_doubtful_cells_of_geometry_are_refused(cells, message):
    with pytest.raises(gt.InputError, match=message):
        gt.read_units(pd.DataFrame({"zip": ["a", "b"], "outline": cells}))


def test_polygons_are_preferred_to_their_centres(layer):
    table = pd.DataFrame({"zip": layer["zip"], "geom": layer.centroid.to_wkt()})
    with pytest.warns(gt.DataWarning, match="those of 'outline', and not of 'geom'"):
        units = gt.read_units(table.assign(outline=layer.geometry.to_wkb()), crs=26986)
    assert units.area.sum() == 16e6


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.tab", "!table\n!version 300", "a MapInfo layer"),
        ("a.qgz", "PK\x03\x04", "a GIS project"),
        ("a.geojson", "<!DOCTYPE html><html>", "a web page"),
        ("a.gpkg", "version https://git-lfs", "Git LFS pointer"),
        ("a.gpkg", "", "is empty"),
        ("a.kml", '<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "XML entities"),
        ("a.json", '{"error": {"code": 499}}', "error from a server"),
        ("a.json", '{"features": [], "exceededTransferLimit": true}', "only the first"),
        ("a.json", '{"features": [{"geometry": {"curveRings": []}}]}', "true curves"),
    ],
)
def test_what_is_refused_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(gt.InputError, match=message):
        gt.read_units(tmp_path / name)


def test_an_archive_of_other_things_says_what_they_are(tmp_path):
    with zipfile.ZipFile(tmp_path / "sent.zip", "w") as archive:
        archive.writestr("zips.mdb", "")
    with pytest.raises(gt.InputError, match="zips.mdb .an Access database"):
        gt.read_units(tmp_path / "sent.zip")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["a.geojson", "wide.json", "a.topojson", "esri.json", "a.kmz", "a.gdb", "a.fgb"]
)
def test_features_are_counted_before_any_is_parsed(tmp_path, monkeypatch, name):
    WRITERS[name](random_layer(0), tmp_path / name)
    monkeypatch.setattr(sources, "MAX_UNITS", 14)
    assert len(gt.read_units(tmp_path / name)) == 14
    monkeypatch.setattr(sources, "MAX_UNITS", 13)
    monkeypatch.setattr(geojson, "_documents", None)
    monkeypatch.setattr("geoterr.inputs.formats.kml.fromstring", None)
    monkeypatch.setattr("pyogrio.read_dataframe", None)
    with pytest.raises(gt.InputError, match="holds 14 (or more )?features, beyond the limit"):
        gt.read_units(tmp_path / name)


def test_an_overlay_keeps_points_and_lines_as_they_are(tmp_path):
    shapes = [shapely.Point(-72, 42, 9), shapely.LineString([(-72, 42), (-71, 43)]), None]
    gpd.GeoDataFrame({"kind": list("abc")}, geometry=shapes, crs=4326).to_file(tmp_path / "a.json")
    with pytest.warns(gt.DataWarning, match="1 row of a.json with no shape"):
        overlay = read_overlay(tmp_path / "a.json")
    assert overlay.geometry.tolist() == [shapely.Point(-72, 42), shapes[1]]
    assert overlay["kind"].tolist() == ["a", "b"]
    assert read_overlay(overlay.geometry).geometry.tolist() == overlay.geometry.tolist()
