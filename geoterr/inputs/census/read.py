"""One layer of ZIP areas, with the inputs of the density features."""

import re
from collections.abc import Sequence

import geopandas as gpd
import pandas as pd

from geoterr.core.ids import as_ids, five_digit_zip
from geoterr.core.notes import Kind, Notes
from geoterr.errors import InputError, listing
from geoterr.inputs.census.business import read_legal_staff
from geoterr.inputs.census.counties import main_counties, postal_codes, read_parts
from geoterr.inputs.census.survey import read_survey
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.headers import find_id
from geoterr.inputs.tables.load import TableSource
from geoterr.inputs.tables.numbers import to_numbers
from geoterr.inputs.units.attributes import join_attributes
from geoterr.inputs.units.overlay import open_layer
from geoterr.inputs.units.read import tidy_units
from geoterr.inputs.units.roads import with_road_miles

Files = TableSource | Sequence[TableSource] | None

_SQUARE_METERS_PER_SQMI = 1609.344**2
_ZCTA = re.compile(r"zcta5(?:ce)?(\d\d)?", re.IGNORECASE)
_LAND = re.compile(r"aland(\d\d)?", re.IGNORECASE)


def read_census(
    boundaries: TableSource,
    state: str | int | Sequence[str | int] | None = None,
    *,
    counties: TableSource | None = None,
    acs: Files = None,
    business: Files = None,
    roads: Files = None,
    attributes: Files = None,
    id: str | None = None,
) -> gpd.GeoDataFrame:
    """Read ZIP areas and their attributes from the US Census Bureau's files, as downloaded.

    Nothing is fetched. Each file adds its columns, and only `boundaries` is needed.

    Parameters
    ----------
    boundaries : path or GeoDataFrame
        ZIP Code Tabulation Areas of 2010 or 2020, in any format that `read_units` takes. Their
        land area gives ``land_sqmi``.
    state : str or int, or a list of them, optional
        The states to keep, by postal code, name or FIPS code. It needs `counties`. An area belongs
        to the state with most of its land.
    counties : path, optional
        The ZCTA to county relationship file, for ``state``, ``county`` and ``county_fips``.
    acs : path or list of paths, optional
        Five-year tables of the American Community Survey: B01003 for ``population``, B08303 for
        ``commuters``, and with it B08013 for ``commute_minutes``. They may be zips from
        data.census.gov, summary files, the API's JSON, tables saved from tidycensus, or a folder of
        any of these.
    business : path or list of paths, optional
        The ZIP Code Business Patterns' industry detail, from which ``legal_staff`` is estimated.
    roads, attributes : path or frame, or a list of them, optional
        As in `read_units`: lines for ``road_miles``, and tables of other columns.
    id : str, optional
        The column of ZIP codes, if the boundaries do not have the Bureau's own header.

    Returns
    -------
    GeoDataFrame
        As from `read_units`.

    Notes
    -----
    B01001, DP05 or S0101 may stand for B01003; B08012 for B08303, which counts workers who did not
    work from home; and the mean in DP03 or S0801 for B08013. The business patterns' JSON needs
    ``ESTAB`` and ``EMPSZES``. American FactFinder's downloads and the older sequence-based summary
    files are not read.

    - A ZCTA belongs to the county of its state that has most of its land. Those left out for lying
      mostly in another state are listed. The file of 2010 has no names, so ``county`` is then the
      FIPS code.
    - Survey tables ending in 2021 or later are on the areas of 2020, and earlier ones on those of
      2010.
    - Where the survey has no estimate, the value is missing and the unit is listed.

    **Legal staff**

    For legal services (NAICS 5411) in a ZIP code, the Bureau gives only the number of
    establishments in each class of size. Each counts as the middle of its class (2.5, 7, 14.5,
    34.5, 74.5, 174.5, 374.5 or 749.5 employees), and one of 1,000 or more as 1,000.

    Since 2017, a figure under three is withheld. Establishments that are in the total but in no
    class go into the classes without a figure, two to a class from the smallest up, which is the
    least that they can be. A ZIP code with one or two offices is not listed at all, and gets 0. So
    recent years run low in the country, and where a few firms are very large; 2016 is the last
    complete year. Offices in ZIP codes with no area, such as PO boxes, are left out, and the
    warning says how many employees that is.

    Examples
    --------
    >>> areas = pd.DataFrame({"ZCTA5CE20": ["01001"], "lon": [-72.6], "lat": [42.1]})
    >>> survey = pd.DataFrame({"GEO_ID": ["860Z200US01001"], "B01003_001E": ["16000"]})
    >>> read_census(areas, acs=survey)["population"].to_dict()
    {'01001': 16000.0}
    """
    notes = Notes()
    states = postal_codes(sources.each_source(state))
    if states and counties is None:
        raise InputError(
            "The boundaries do not say which state a ZIP area is in. To keep a state, give "
            "counties= the ZCTA to county relationship file."
        )
    layer, name, vintage = _read_boundaries(boundaries, id, notes)
    added = pd.DataFrame()
    if counties is not None:
        parts, year = read_parts(counties)
        if vintage not in (None, year):
            notes.add(f"The boundaries are of {vintage}, but the relationship file is of {year}.")
        added = main_counties(parts)
        if states:
            layer = _in_states(layer, parts, added["state"], states, notes)
    units = tidy_units(layer, None, None, name, notes)
    added = added.reindex(units.index)
    if counties is not None:
        notes.flag(
            "not in the relationship file, so no county", added.index[added["county"].isna()]
        )
    if land := next(filter(_LAND.fullmatch, map(str, units.columns)), None):
        added["land"] = to_numbers(units[land], name)
    if "land" in added:
        added["land_sqmi"] = added.pop("land") / _SQUARE_METERS_PER_SQMI
    # The cartographic files of 2010 give the land in square miles.
    if land := next((c for c in units if str(c).upper() == "CENSUSAREA"), None):
        added["land_sqmi"] = to_numbers(units[land], name)
    if surveys := sources.each_source(acs):
        added = added.join(read_survey(surveys, units.index, notes))
    if patterns := sources.each_source(business):
        added["legal_staff"] = read_legal_staff(patterns, units.index, notes)
    if replaced := [column for column in added if column in units]:
        notes.add(f"The layer's {listing(replaced)} gave way to the values in the Census files.")
    units = units.assign(**added)
    units = units[[*added, *units.columns.drop(added.columns)]]
    for table in sources.each_source(attributes):
        units = join_attributes(units, table, None, None, notes)
    if sources.each_source(roads):
        units = with_road_miles(units, roads, notes)
    notes.warn(name)
    notes.attach(units)
    return units


def _read_boundaries(
    source: TableSource, id: str | None, notes: Notes
) -> tuple[pd.DataFrame, str, int | None]:
    """The layer on five-digit ids, its name, and the vintage that the ids' header shows."""
    layer, name = open_layer(source, notes, id)
    layer = layer.reset_index() if layer.index.name else layer
    own = next(filter(None, map(_ZCTA.fullmatch, map(str, layer.columns))), None)
    column = own[0] if own and id is None else find_id(layer.columns, id, name, notes, "id=")
    ids = as_ids(layer[column]).map(five_digit_zip)
    if not ids.str.fullmatch(r"\d{3,5}|").all():
        raise InputError(
            f"Column {column!r} of {name} does not hold ZIP codes ({listing(ids, 3)}). Give the "
            "boundaries of ZIP Code Tabulation Areas, or name the column with id=."
        )
    ids = ids.where(ids == "", ids.str.zfill(5)).rename("unit")
    vintage = 2000 + int(own[1]) if own and own[1] else None
    return layer.drop(columns=column).set_axis(ids), name, vintage


def _in_states(
    layer: pd.DataFrame, parts: pd.DataFrame, main_state: pd.Series, states: list[str], notes: Notes
) -> pd.DataFrame:
    kept = layer.index.isin(main_state.index[main_state.isin(states)])
    if absent := set(states) - set(main_state.reindex(layer.index[kept])):
        raise InputError(
            f"No ZIP area of the boundaries is in {listing(sorted(absent))}, by the relationship "
            "file. Check state= and both files."
        )
    partly = layer.index[~kept].intersection(parts["zip"][parts["state"].isin(states)])
    notes.flag("left out, being mostly in another state", partly, Kind.LEFT_OUT)
    # A ZIP code's first three digits seldom cross a state line.
    unknown = layer.index.difference(main_state.index)
    near = unknown[unknown.str[:3].isin(layer.index[kept].str[:3])]
    notes.flag("left out, not being in the relationship file", near, Kind.LEFT_OUT)
    return layer[kept]
