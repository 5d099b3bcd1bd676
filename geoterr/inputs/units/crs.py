"""Whether a layer's coordinates can be in its coordinate reference system.

Longitude and latitude may also have changed places. Swapped, Massachusetts lies in Antarctica and
Belgium in the Indian Ocean. So a layer is suspect if it is far from inhabited land as given, and on
it the other way round. Only places within 90 degrees of Greenwich need this: any other longitude
cannot be a latitude.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from geoterr.core.notes import Notes
from geoterr.core.projection import transform
from geoterr.errors import InputError

_REMEDY = "Give the right one to read_units with crs= (--crs), such as 'EPSG:4326' for degrees."
_DEGREES_OF_GRACE = 3.0  # A state plane is often used a little beyond its stated area.
_LEAST_IN_AREA = 0.5  # Offshore units may lie outside it, but not most of them.

_NORTH, _WEST, _CELL_DEGREES = 84, -90, 2
# Made-up grids start near (0, 0), which is at sea.
_DRAWN_WITHIN_DEGREES = 10
_NEARLY_ALL = 0.9
# Cells with any land in Natural Earth's 1:10 million map (public domain), down to 60 degrees south.
_LAND = """
####################################......................................................
########################################............#######.##.#...###########......##...#
#####################################.............############......###.####......##......
#####################################..............#######................######.....##..#
######....###.#######################.................#.................#######.....######
########........###################...................................#####....###########
############....###################.....##............########........######..############
#############....#################.................#######################################
#####.#########..#############...#####.............#######################################
###############...##########....#######..........#########################################
##############.....######........#####...#.....###########################################
....#########.......#####................#.##..###########################################
....###########.......##.................####..###########################################
##..###########.......................#.#####...##########################################
#################......................#######..##########################################
##################.....................###################################################
##################.....................###################################################
###################......................#################################################
###################.......................################################################
################............................##############################################
#############.##........................####################.##.##########################
###########.............................########.#########################################
#########....................####.......########.#####################.###################
########........................#.......##############.###################################
########.................................############...####.#############################
#######.....#.......................#...#############.####....############################
#####...............................##..##################################################
#.###..............................#######################################################
...####............................#######################################################
...#####.............................#####################################################
#.########..........................#######################################...############
##########..........................#######################################....###########
##..##########......................######################################.......########.
####.##########.................##..######################################.......######...
####.........##.................##..####################################.........#####....
######..####..##....................#####################################.........####....
.###...########.....................###################################..........#####....
..##############.....................##################################..........#.###....
...###############....................#################################..........#.###....
.#..#.##############...................#######.#######################...........#...#....
....################.............................####################............#........
....#################.........#.............##..####################.............#........
#...###################.....................##.####################..............#........
....######################..#....................#################......#.................
....########################......................###############......##.......##........
....########################.........#.............###############.....#.#......##........
.....#######################.........#.............###############..#.....................
.....#######################.......................###################...#................
......#####################........................####################...................
......####################................#.......################.####.#.................
.......###################................#.......#####################...................
.........#################........................##############..####...#..#.............
.........#################....#....................############.#.####..##................
.........################..........................############..#####....................
.........##############.............................###########...###.....................
....##...############...............................##########............................
.........############...............................##########............................
.........############................................########.............................
....##..############.................................#######..............................
........###########...................................####................................
........#########.....................#............................................#......
.......##########..................................................................#......
.......########........................##.................................................
.......#######............................................................................
.......######.........................................................#...................
.......######..................................................##.....#...................
.......######..................................................................##.........
.......#####..###.........................................................................
.......#####..##.......####......................................................#........
........######...........###..................#...........................................
...........#..................##..........................................................
...............................#..........................................................
"""


def settle_crs(stated: CRS | None, given: Any, name: str, notes: Notes) -> CRS:
    """The CRS that the user gave, else the layer's own."""
    if stated is not None and stated.name.lower().startswith("undefined"):
        stated = None
    try:
        crs = stated if given is None else CRS.from_user_input(given)
    except CRSError:
        raise InputError(f"{given!r} is not a known CRS. {_REMEDY}") from None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{name} has no usable coordinate reference system (CRS); a shapefile keeps it in "
            f"its .prj file. {_REMEDY}"
        )
    if stated is not None and not crs.equals(stated, ignore_axis_order=True):
        notes.add(f"The coordinates were read as {crs.name}, in place of the stated {stated.name}.")
    return crs


def check_coordinates(shapes: gpd.GeoSeries, name: str, notes: Notes) -> None:
    """Refuse coordinates that cannot be in the CRS, and note those far from where it is used."""
    crs = shapes.crs
    west, south, east, north = shapes.total_bounds
    fault = (
        f"{name} has x from {west:,.6g} to {east:,.6g} and y from {south:,.6g} to {north:,.6g}, "
        f"which cannot be in its CRS, {crs.name}"
    )
    widest, highest = max(-west, east), max(-south, north)
    corners = shapely.bounds(shapes.to_numpy())[:, :2].T
    if crs.is_geographic:
        if widest <= 90 < highest <= 180:
            raise InputError(f"{fault}. Longitude and latitude look swapped: x is the longitude.")
        if not (widest <= 360 and highest <= 90):
            raise InputError(f"{fault}: they are not degrees. {_REMEDY}")
        if look_swapped(*corners):
            x, y = np.median(corners, axis=1)
            notes.add(
                f"The shapes lie near latitude {y:.0f}, longitude {x:.0f}, far from inhabited "
                "land. Longitude and latitude look swapped, which makes every area and distance "
                "wrong: x must be the longitude. Swap them in your GIS, or name the columns so."
            )
        return
    # A small made-up grid, which starts near the origin or surrounds it, is not in degrees.
    drawn = max(abs(west), abs(south)) <= 10 or (-100 <= west <= 0 <= east and south <= 0 <= north)
    if widest <= 180 and highest <= 90 and not drawn:
        raise InputError(f"{fault}: they look like degrees. {_REMEDY}")
    try:
        longitude, latitude = transform(corners[0], corners[1], crs, 4326)
    except ProjError:
        raise InputError(f"{name} has a CRS that is not on the Earth. {_REMEDY}") from None
    if not np.isfinite(longitude + latitude).all():
        raise InputError(f"{fault}. {_REMEDY}")
    if _share_in_area(crs, longitude, latitude) < _LEAST_IN_AREA:
        swapped = _share_in_area(crs, *transform(corners[1], corners[0], crs, 4326))
        cause = "x and y swapped" if swapped >= _LEAST_IN_AREA else "feet taken for metres"
        notes.add(
            f"The units lie near latitude {np.median(latitude):.0f}, longitude "
            f"{np.median(longitude):.0f}, outside the area for which {crs.name} is meant. If that "
            f"is the wrong place ({cause}, say), mend the layer or give crs= (--crs)."
        )


def _share_in_area(crs: CRS, longitude: np.ndarray, latitude: np.ndarray) -> float:
    area = crs.area_of_use
    if area is None:
        return 1.0
    longitude, latitude = np.nan_to_num([longitude, latitude], posinf=999, neginf=999)
    width = area.east - area.west + 360 * (area.east < area.west)
    across = (longitude - area.west + _DEGREES_OF_GRACE) % 360 <= width + 2 * _DEGREES_OF_GRACE
    beyond = np.maximum(area.south - latitude, latitude - area.north)
    return float(np.mean(across & (beyond <= _DEGREES_OF_GRACE)))


def look_swapped(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether these points, in degrees, are more likely to have their latitude in `x`.

    Examples
    --------
    >>> boston = np.array([-71.06]), np.array([42.36])
    >>> look_swapped(*boston), look_swapped(*boston[::-1])
    (False, True)
    """
    reach = np.maximum(abs(x), abs(y))
    if reach.max() > -_WEST or reach.min() <= _DRAWN_WITHIN_DEGREES:
        return False
    return _share_on_land(x, y) <= 1 - _NEARLY_ALL and _share_on_land(y, x) >= _NEARLY_ALL


def _share_on_land(longitude: np.ndarray, latitude: np.ndarray) -> float:
    land = np.pad(np.array([list(row) for row in _LAND.split()]) == "#", 1)
    row = np.clip((_NORTH - latitude) // _CELL_DEGREES + 1, 0, land.shape[0] - 1)
    column = np.clip((longitude - _WEST) // _CELL_DEGREES + 1, 0, land.shape[1] - 1)
    return float(land[row.astype(int), column.astype(int)].mean())
