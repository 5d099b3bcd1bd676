"""Each ZIP area's state and county, from a ZCTA to county relationship file."""

from collections.abc import Sequence

import pandas as pd

from geoterr.core.ids import id_text
from geoterr.core.places import US_STATES
from geoterr.errors import InputError, suggestion
from geoterr.inputs.census.files import census_tables, figures
from geoterr.inputs.tables.load import TableSource
from geoterr.inputs.tables.sources import each_source

# Each vintage's headers for the ZIP area, the county, and the land that they have in common.
_LAYOUTS = {
    2020: ("geoid_zcta5_20", "geoid_county_20", "arealand_part"),
    2010: ("zcta5", "geoid", "arealandpt"),
}
_COUNTY_NAME = "namelsad_county_20"


def postal_codes(states: str | int | Sequence[str | int]) -> list[str]:
    """``["MA"]`` for ``"ma"``, ``"Massachusetts"`` or the FIPS code 25."""
    codes = []
    for state in each_source(states):
        if (key := id_text(state).casefold().zfill(2)) not in US_STATES:
            names = [name.title() for name in US_STATES if len(name) > 2]
            raise InputError(f"There is no state {state!r}. {suggestion(state, names)}")
        codes.append(US_STATES[key])
    return codes


def read_parts(source: TableSource) -> tuple[pd.DataFrame, int]:
    """The land of each ZIP area in each county, and the file's vintage.

    The columns are zip, state, county, county_fips and land. The file of 2010 names no county,
    so its FIPS code serves.
    """
    wanted = "|".join([_COUNTY_NAME, *(header for each in _LAYOUTS.values() for header in each)])
    (name, table), *others = census_tables(source, wanted)
    vintage = next((year for year, each in _LAYOUTS.items() if set(each) <= set(table)), None)
    if vintage is None or others:
        raise InputError(
            f"{name} is not one ZCTA to county relationship file. Give counties= the Bureau's "
            "tab20_zcta520_county20_natl.txt, or for 2010 its zcta_county_rel_10.txt."
        )
    area, county, land = _LAYOUTS[vintage]
    # The file of 2020 also lists the land that is in no ZIP area.
    table = table[(table[area] != "") & (table[county] != "")]
    fips = table[county].str.zfill(5)
    parts = {
        "zip": table[area].str.zfill(5),
        "state": fips.str[:2].map(US_STATES),
        "county": table.get(_COUNTY_NAME, fips),
        "county_fips": fips,
        "land": figures(table[land], name).fillna(0),
    }
    return pd.DataFrame(parts), vintage


def main_counties(parts: pd.DataFrame) -> pd.DataFrame:
    """By ZIP area: the state with most of its land, that state's county with most, and its land."""
    ranked = parts.assign(
        in_state=parts.groupby(["zip", "state"])["land"].transform("sum"),
        whole=parts.groupby("zip")["land"].transform("sum"),
    ).sort_values(["in_state", "land", "county_fips"], ascending=[False, False, True])
    main = ranked.drop_duplicates("zip").set_index("zip")
    return main[["state", "county", "county_fips"]].assign(land=main["whole"])
