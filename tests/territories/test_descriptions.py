"""Where each territory is, in words."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import grid
from plan_builders import index_of

import geoterr as gt


def squares(west, south, rows, columns, size):
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = west + size * column, south + size * row
    ids = pd.Index([f"s{i:03d}" for i in range(rows * columns)], name="unit")
    return gpd.GeoDataFrame(geometry=shapely.box(x, y, x + size, y + size), index=ids, crs=4326)


def places(units, territory, exposure=100.0):
    index = index_of(np.ones(len(units)), exposure, units=units)
    return gt.Plan(index, gt.Bands(2), pd.Series(territory, units.index)).table["place"].tolist()


def test_the_layers_own_names_are_used_and_a_part_is_called_one():
    units = grid(1, 9).assign(
        town=["Ash", "Ash", "Ash", "Birch", "Cedar", "Elm", "Fir", "Gum", "Haw"],
        county=["West"] * 8 + ["East"],
    )
    assert places(units, [1, 2, 3, 3, 4, 4, 4, 4, 5], [1, 1, 1, 2, 9, 3, 1, 2, 1]) == [
        "Ash (part): u0000",
        "Ash (part): u0001",
        "Birch and Ash (part)",
        "Cedar and Gum area in West County",
        "East County",
    ]


def test_ids_that_are_names_serve_and_namesakes_get_their_state():
    units = grid(1, 2).set_axis(pd.Index(["Ash", "Birch"], name="unit"))
    assert places(units.assign(NAME20=["ZCTA5 01", "ZCTA5 02"]), [1, 2]) == ["Ash", "Birch"]
    units = grid(1, 4, size=20_000).assign(name=["Ash", "Elm"] * 2, STATEFP=[25, 25, 9, 9])
    assert places(units, [1, 2, 3, 3]) == ["Ash MA", "Elm MA", "CT"]


# Longitude and latitude, from an atlas.
SPAIN = {
    "Madrid": (-3.70, 40.42),
    "Valladolid": (-4.72, 41.65),
    "Zaragoza": (-0.88, 41.66),
    "Valencia": (-0.38, 39.47),
    "Sevilla": (-5.98, 37.39),
    "Murcia": (-1.13, 37.99),
}


@pytest.mark.parametrize("seed", range(3))
def test_a_city_abroad_names_only_the_territory_that_holds_it(seed):
    units = squares(-6.5, 37.2, 8, 11, 0.6)
    territory = np.random.default_rng(seed).integers(1, 13, len(units))
    found = dict(zip(np.unique(territory), places(units, territory), strict=True))
    for city, spot in SPAIN.items():
        named = [n for n, text in found.items() if re.search(rf"(^|: |, ){city}(,| and)", text)]
        assert named in ([], territory[units.contains(shapely.Point(spot))].tolist())
    assert "Madrid" in " ".join(found.values())
    assert all(text.endswith(("elsewhere", "areas")) for text in found.values())


def test_a_band_with_one_city_is_not_called_by_it_alone():
    units = grid(1, 9).assign(name=["Ash", "Elm", *[None] * 7]).set_crs(32631, allow_override=True)
    units.geometry = units.translate(0, -800_000)  # At sea.
    assert places(units, [1, 2, 2, 1, 2, 2, 1, 2, 1])[0] == "Scattered: Ash and elsewhere"


def test_the_middle_of_a_city_is_not_the_city():
    units = squares(2.24, 48.78, 7, 10, 0.02)
    holds_paris = units.contains(shapely.Point(2.349, 48.853)).to_numpy()
    rest, middle = places(units, 1 + holds_paris)
    assert middle.startswith("Central Paris")
    assert not re.search(r"Paris(,| and| area)", rest)


@pytest.mark.parametrize("points", [False, True])
def test_with_no_places_the_side_of_the_map_is_given(points):
    units = squares(179, -50, 4, 4, 0.5)
    if points:
        units.geometry = shapely.centroid(units.geometry.to_numpy())
    territory = [1, 1, 2, 2] * 2 + [3, 3, 3, 3] + [3, 3, 3, 4]
    assert places(units, territory) == [
        "Southwest, including s000",
        "Southeast, including s002",
        "North, including s008",
        "Northeast: s015",
    ]


def test_places_are_exported_beside_the_users_names_and_columns(tmp_path):
    units = grid(1, 3).assign(place=["Ash", "Elm", "Fir"])
    sides = pd.Series(["Left", "Left", "Right"], units.index)
    plan = gt.Assigned(sides).group(index_of([1, 1, 2], units=units))
    assert "Ash and Elm" in repr(plan)
    gt.save(plan, tmp_path, outputs="tables")
    written = pd.read_csv(tmp_path / "territories.csv")[["name", "place"]]
    assert written.to_numpy().tolist() == [["Left", "Ash and Elm"], ["Right", "Fir"]]
    assert pd.read_csv(tmp_path / "units.csv")["place"].tolist() == ["Ash", "Elm", "Fir"]
