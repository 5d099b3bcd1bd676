"""Rings as real exports write them."""

import json
import struct

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import pytest
import shapely

import geoterr as gt
from geoterr.inputs.units import mending

SHELL = [[-72, 42], [-72, 44], [-70, 44], [-70, 42], [-72, 42]]
NEIGHBOR = [[-75, 42], [-75, 43], [-74, 43], [-74, 42], [-75, 42]]


def geojson(units):
    shapes = {id: {"type": "Polygon", "coordinates": rings} for id, rings in units.items()}
    features = [{"type": "Feature", "id": id, "geometry": shape} for id, shape in shapes.items()]
    return json.dumps({"type": "FeatureCollection", "features": features})


def esri(units):
    features = [{"attributes": {"id": id}, "geometry": {"rings": r}} for id, r in units.items()]
    return json.dumps({"spatialReference": {"wkid": 4326}, "features": features})


def topojson(units):
    arcs = [ring for rings in units.values() for ring in rings]
    members = [
        {"type": "Polygon", "id": id, "arcs": [[arcs.index(ring)] for ring in rings]}
        for id, rings in units.items()
    ]
    layer = {"type": "GeometryCollection", "geometries": members}
    return json.dumps({"type": "Topology", "arcs": arcs, "objects": {"layer": layer}})


def kml(units):
    def boundary(side, ring):
        points = " ".join(" , ".join(map(str, point)) for point in ring)
        inner = f"<LinearRing><coordinates>{points}</coordinates></LinearRing>"
        return f"<{side}BoundaryIs>{inner}</{side}BoundaryIs>"

    marks = "".join(
        f"<Placemark><ExtendedData><Data name='id'><value>{id}</value></Data></ExtendedData>"
        f"<gx:drawOrder>1</gx:drawOrder><Polygon>{boundary('outer', rings[0])}"
        f"{''.join(boundary('inner', ring) for ring in rings[1:])}</Polygon></Placemark>"
        for id, rings in units.items()
    )
    return f"<kml><Document xsi:type='never declared'>{marks}</Document></kml>"


def wkt(units):
    def text(ring):
        return f"({', '.join(' '.join(map(str, point)) for point in ring)})"

    shapes = [f"POLYGON ({', '.join(map(text, rings))})" for rings in units.values()]
    return pd.DataFrame({"id": list(units), "wkt": shapes, "srid": 4326}).to_csv(index=False)


@pytest.mark.parametrize("write", [geojson, esri, topojson, kml, wkt])
@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([SHELL, [[-71, 43], [-71, 43]]], 4),
        ([SHELL, [[-71, 43]]], 4),
        ([SHELL[:-1]], 4),
        ([[[*SHELL[0], 12.5], *SHELL[1:]]], 4),
        ([SHELL, [[-71, 42.5], [-69.999999, 43], [-71, 43.5], [-71, 42.5]]], 3.5),
    ],
    ids=["two points", "one point", "not closed", "one height", "hole over the edge"],
)
def test_an_odd_ring_is_read(tmp_path, write, rings, area):
    (tmp_path / "layer").write_text(write({"north": rings, "west": [NEIGHBOR]}))
    units = gt.read_units(tmp_path / "layer", "id")
    assert shapely.area(units.geometry.to_numpy()) == pytest.approx([area, 1], abs=1e-4)


@pytest.mark.parametrize("write", [geojson, esri, kml])
def test_a_ring_that_cannot_be_read_names_its_unit(tmp_path, write):
    broken = [[-72, 42], [-72, "north"], [-70, 44], [-72, 42]]
    (tmp_path / "layer").write_text(write({"Ayer": [NEIGHBOR], "Lee": [broken]}))
    with pytest.raises(gt.InputError, match="shape with id 'Lee'"):
        gt.read_units(tmp_path / "layer", "id")


@pytest.mark.parametrize("names", ["abc", "cba"])
def test_a_point_in_overlapping_polygons_belongs_to_the_smallest(names):
    boxes = shapely.box([0, 4, 1], [0, 0, 1], [4, 7, 2], [4, 4, 2])
    district, beside, tower = names
    layer = gpd.GeoDataFrame({"id": list(names)}, geometry=boxes, crs=4326)
    with pytest.warns(gt.DataWarning, match=rf"Overlaps a larger unit.*\({tower}\)"):
        units = gt.read_units(layer)
    places = {(1.5, 1.5): tower, (1, 1.5): tower, (3, 3): district, (4, 2): min(district, beside)}
    for (x, y), unit in places.items():
        policy = pd.DataFrame({"lon": [x], "lat": y, "exposure": 1.0, "claims": 0})
        assert gt.aggregate(policy, units=units)["unit"].tolist() == [unit]
    blocks = gpd.GeoDataFrame({"n": [1, 9, 1]}, geometry=shapely.points([3, 1.5, 5], 1.5), crs=4326)
    assert gt.centers(units, blocks=blocks, weight="n").loc[district].iloc[0] == pytest.approx(3)


def wkb(parts, order="<", code=3, height=()):
    data = struct.pack(f"{order}BII", order == "<", code + 3, len(parts))
    for rings in parts:
        data += struct.pack(f"{order}BII", order == "<", code, len(rings))
        for ring in rings:
            points = np.array([[*point, *height] for point in ring], f"{order}f8")
            data += struct.pack(f"{order}I", len(ring)) + points.tobytes()
    return data


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb", "parquet", "csv"])
def test_a_collapsed_ring_in_a_binary_format_does_not_cost_its_unit(tmp_path, suffix):
    speck, path, ids = [[-60, 40]] * 2, tmp_path / f"layer.{suffix}", ["Ayer", "Lee"]
    shapes = [wkb([[SHELL], [speck]]), wkb([[NEIGHBOR, [[-74.5, 42.5]]]], ">", 1003, [9])]
    if suffix == "csv":
        pd.DataFrame({"id": ids, "wkb": [s.hex() for s in shapes], "srid": 4326}).to_csv(path)
    elif suffix == "parquet":
        geo = {"version": "1.0.0", "primary_column": "g", "columns": {"g": {"encoding": "WKB"}}}
        table = pa.table({"id": ids, "g": shapes}, metadata={"geo": json.dumps(geo)})
        pyarrow.parquet.write_table(table, path)
    else:
        cells = np.array([shapes, ids], object)
        pyogrio.raw.write(
            path, cells[0], cells[1:], ["id"], geometry_type="Unknown", crs="EPSG:4326"
        )
    with pytest.warns(gt.DataWarning, match=r"repaired: 2 units \(Ayer, Lee\)"):
        units = gt.read_units(path, "id")
    assert units.geometry.map(shapely.area).to_dict() == {"Ayer": 4, "Lee": 1}


def test_overlaps_are_sought_again_only_if_the_shapes_have_changed(monkeypatch):
    calls, seek = [], mending.overlapping
    monkeypatch.setattr(mending, "overlapping", lambda shapes: calls.append(1) or seek(shapes))
    boxes = shapely.box([0, 3.21], 0, [3.21, 5], 2)
    units = gt.read_units(gpd.GeoDataFrame({"id": ["a", "b"]}, geometry=boxes, crs=4326))
    experience = pd.DataFrame({"unit": ["a", "b"], "exposure": 900.0, "claims": [40, 55]})
    gt.Study(units, experience)
    assert len(calls) == 1
    units.loc["b", "geometry"] = shapely.box(1, 1, 2, 2)
    assert any("Overlaps a larger" in note for note in gt.Study(units, experience).notes)
