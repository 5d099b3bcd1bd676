"""The places that a study's units hold or lie in: by the layer's names, or the bundled ones.

The bundled file has the world's places of 1,000 people or more, from GeoNames: their `names`,
`spots`, `population` and `region`, which is a US state or else a country. It also has the maps'
coasts and borders. ``data/build_backdrop.py`` writes it.
"""

import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoterr.core.geometry import holders, wrap_longitude
from geoterr.core.graphs import Pairs, each_once
from geoterr.core.ids import one_spelling
from geoterr.core.places import US_STATES, name_column, place_kind, wider_places
from geoterr.geography.sphere import EARTH_RADIUS, in_degrees, unit_vectors

STEPS_A_DEGREE = 1000
CREDIT = "Place names © GeoNames (CC BY 4.0)"
# The file gives a city as a point. Its extent is taken to be a disc as dense as an inner city, so
# that 400,000 people reach 5 km. This only decides between "Oakland" and "central Oakland".
_PEOPLE_A_SQUARE_KM = 5000
# A coarse border takes in a few foreign villages, which do not make a study international.
_ONE_REGION = 0.95
# As many neighbors as a polygon has on average.
_NEIGHBORS = 6


@dataclass(frozen=True, eq=False)
class Areas:
    """Places of one kind that the layer names. `codes` has each unit's, or -1."""

    names: NDArray[np.object_]
    codes: NDArray[np.intp]

    def by_unit(self) -> NDArray[np.object_]:
        return np.append(self.names, "")[self.codes]


@dataclass(frozen=True, eq=False)
class Cities:
    """The bundled places that lie in units with no name of their own, the largest first.

    `share` is of the people in all the study's places, and `reach` pairs each city with the units
    that it probably spreads over.
    """

    names: NDArray[np.object_]
    unit: NDArray[np.intp]
    share: NDArray[np.float64]
    reach: Pairs


@dataclass(frozen=True, eq=False)
class Places:
    """`degrees` are the units' middles, and `near` the pairs that touch or nearly do.

    `inside` has the rows of `world_places` that lie in a unit.
    """

    degrees: NDArray[np.float64]
    near: Pairs
    states: Areas
    counties: Areas
    towns: Areas
    cities: Cities
    inside: NDArray[np.intp]

    def unit_names(self) -> NDArray[np.object_]:
        """Each unit's own name, or else the largest place in it, or else a blank."""
        names = self.towns.by_unit()
        units, largest = np.unique(self.cities.unit, return_index=True)
        names[units] = self.cities.names[largest]
        return names


def bundled(*arrays: str) -> dict[str, NDArray]:
    """Some of the arrays in the file that comes with the package."""
    with (files("geoterr.geography") / "assets" / "backdrop.npz").open("rb") as file:
        stored = np.load(file)
        return {name: stored[name] for name in arrays}


@cache
def world_places() -> dict[str, NDArray]:
    world = bundled("names", "spots", "population", "region", "region_names")
    world["names"] = np.array(world["names"].tobytes().decode().split("\n"), dtype=object)
    return world


def find_places(units: gpd.GeoDataFrame) -> Places:
    """Where a study spans states or countries, each name is followed by its own."""
    shapes = in_degrees(units)
    degrees = shapely.get_coordinates(shapely.centroid(shapes))
    boxes, middles = shapely.STRtree(shapes), KDTree(unit_vectors(degrees))
    world = world_places()
    city, unit = _cities_inside(boxes, middles)
    regions = world["region_names"][world["region"][city]].astype(object)
    states, counties, towns = _own_names(units, in_us=2 * _in_us(regions) > len(regions))
    if len(set(states) - {""}) < 2:
        states = np.full(len(units), "", dtype=object)
    if not len(city) or pd.Series(regions).value_counts(normalize=True).max() >= _ONE_REGION:
        regions = states[unit]
    people = world["population"][city].astype(float)
    unnamed = towns[unit] == ""
    cities = Cities(
        _followed_by(world["names"][city], regions)[unnamed],
        unit[unnamed],
        people[unnamed] / people.sum(),
        _reach(city[unnamed], unit[unnamed], middles),
    )
    named = (states, _followed_by(counties, states), _followed_by(towns, states))
    state_areas, county_areas, town_areas = map(_areas, named)
    near = _near(boxes, middles)
    return Places(degrees, near, state_areas, county_areas, town_areas, cities, city)


def _cities_inside(boxes: shapely.STRtree, middles: KDTree) -> Pairs:
    """The bundled places that lie in one unit, the largest first, and those units."""
    world, shapes = world_places(), boxes.geometries
    west, south, east, north = shapely.total_bounds(shapes)
    x, y = world["spots"]
    city = np.flatnonzero((y >= south * STEPS_A_DEGREE) & (y <= north * STEPS_A_DEGREE))
    x, y = wrap_longitude(x[city] / STEPS_A_DEGREE, (west + east) / 2), y[city] / STEPS_A_DEGREE
    within = (x >= west) & (x <= east)
    city, x, y = city[within], x[within], y[within]
    if (shapely.get_dimensions(shapes) == 2).all():
        found, unit = holders(boxes, x, y)
        sure = np.bincount(found)[found] == 1
    else:
        # A point's own ground reaches at least half way to the next point.
        distance, unit = middles.query(unit_vectors(np.column_stack([x, y])))
        found = np.arange(len(city))
        sure = 2 * distance < middles.query(middles.data[unit], [2])[0][:, 0]
    city, unit = city[found[sure]], unit[sure]
    order = np.lexsort((city, -world["population"][city]))
    return city[order], unit[order]


def _reach(city: NDArray, unit: NDArray, middles: KDTree) -> Pairs:
    world = world_places()
    km = np.sqrt(world["population"][city] / (np.pi * _PEOPLE_A_SQUARE_KM))
    spots = unit_vectors(world["spots"].T[city] / STEPS_A_DEGREE)
    around = middles.query_ball_point(spots, km / EARTH_RADIUS["km"])
    pairs = [(at, other) for at, own in enumerate(unit.tolist()) for other in {own, *around[at]}]
    cities, units = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return cities, units


def _near(boxes: shapely.STRtree, middles: KDTree) -> Pairs:
    """Units whose boxes meet, which is far quicker than contiguity and misses none of it.

    A point or an island, whose box meets no other, is joined to its nearest units.
    """
    tail, head = boxes.query(boxes.geometries)
    alone = np.flatnonzero(np.bincount(tail, minlength=middles.n) <= 1)
    count = min(_NEIGHBORS + 1, middles.n)
    nearest = middles.query(middles.data[alone], list(range(1, count + 1)))[1]
    return each_once(np.append(tail, alone.repeat(count)), np.append(head, nearest))


def _in_us(regions: NDArray) -> int:
    return sum(len(region) == 2 for region in regions)


def _own_names(units: gpd.GeoDataFrame, in_us: bool) -> tuple[NDArray, NDArray, NDArray]:
    """Each unit's state, county and town as the layer has them, with blanks where it does not."""
    table = units.drop(columns=units.geometry.name)
    blank = pd.Series("", table.index, dtype=str)
    wider = {place_kind(each.name): each.fillna("") for each in wider_places(table, than="town")}
    states, counties = wider.get("state", blank), wider.get("county", blank)
    if in_us:
        codes = {state: US_STATES.get(state.casefold().zfill(2), state) for state in set(states)}
        states = states.map(codes)
    # "Hampden" alone would be taken for the town.
    headed_county = re.match("county|cnty", str(counties.name), re.IGNORECASE)
    if headed_county and not counties.str.contains("county|parish|borough", case=False).any():
        counties = counties.where(counties == "", counties + " County")
    column = name_column(table)
    choices = [table.index] if column is None else [table[column], table.index]
    spelled = (pd.Series(one_spelling(choice), dtype=str) for choice in choices)
    towns = next((names for names in spelled if _are_words(names) and names.nunique() > 1), blank)
    found = [names if _are_words(names) else blank for names in (states, counties, towns)]
    return found[0].to_numpy(object), found[1].to_numpy(object), found[2].to_numpy(object)


def _are_words(names: pd.Series) -> bool:
    """Codes, and names such as "ZCTA5 01001" or "Tract 101", tell a reader nothing."""
    given = names[names != ""]
    return len(given) > 2 * given.str.contains(r"\d").sum()


def _followed_by(names: NDArray, regions: NDArray) -> NDArray[np.object_]:
    """``Portland OR`` and ``Lille (France)``. Commas are kept for lists."""
    followed = np.array(names, dtype=object)
    for at in np.flatnonzero((names != "") & (regions != "")):
        region = regions[at]
        followed[at] += f" {region}" if len(region) <= 3 else f" ({region})"
    return followed


def _areas(names: NDArray) -> Areas:
    codes, distinct = pd.factorize(np.where(names == "", None, names), sort=True)  # type: ignore[call-overload]
    return Areas(distinct, codes)
