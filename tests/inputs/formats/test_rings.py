"""Rings as real exports write them, in each format that is read without GDAL."""

import json

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import geoterr as gt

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
