"""Telling apart places that share a name, such as the Washington Counties of 30 states."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import one_spelling
from geoterr.core.projection import transform

# Kinds of place, the widest first, as their columns are called.
_KINDS = {
    "country": r"country|nation|admin0|iso[23]",
    "state": r"state|st|stusps|stabbr|usps|province|prov|pr",
    "county": r"county|cnty|cty|parish|borough",
    "town": r"town|township|city|municipality|place",
}
_ENDINGS = r"(name|nm|code|cd|abbr|abbrev|abv|fp|fips|id|uid)?(\d\d)?"
_NAME_COLUMNS = (r"name\d*", r"(town|city|place|po)(_?name)?\d*", "municipality")
# Outside Alaska, no county or town has so wide a gap between its parts.
FAR_APART_MILES = 100
_MILES_PER_DEGREE = 69
_STATES = (
    "01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California, 08 CO Colorado, "
    "09 CT Connecticut, 10 DE Delaware, 11 DC District of Columbia, 12 FL Florida, 13 GA Georgia, "
    "15 HI Hawaii, 16 ID Idaho, 17 IL Illinois, 18 IN Indiana, 19 IA Iowa, 20 KS Kansas, "
    "21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, 24 MD Maryland, 25 MA Massachusetts, "
    "26 MI Michigan, 27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, 30 MT Montana, "
    "31 NE Nebraska, 32 NV Nevada, 33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico, "
    "36 NY New York, 37 NC North Carolina, 38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, "
    "41 OR Oregon, 42 PA Pennsylvania, 44 RI Rhode Island, 45 SC South Carolina, "
    "46 SD South Dakota, 47 TN Tennessee, 48 TX Texas, 49 UT Utah, 50 VT Vermont, 51 VA Virginia, "
    "53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin, 56 WY Wyoming, 60 AS American Samoa, "
    "66 GU Guam, 69 MP Northern Mariana Islands, 72 PR Puerto Rico, 78 VI Virgin Islands"
)
_SPELLINGS = [state.split(" ", 2) for state in _STATES.split(", ")]
#: Each state's postal code, by that code, its name or its FIPS code, in lower case.
US_STATES = {spelling.casefold(): state[1] for state in _SPELLINGS for spelling in state}


def place_kind(column: object) -> str | None:
    """``"county"`` for ``COUNTYFP20`` or ``County Name``, and None for most headers."""
    key = re.sub(r"[\W_]", "", str(column).casefold())
    kinds = (kind for kind, names in _KINDS.items() if re.fullmatch(f"({names}){_ENDINGS}", key))
    return next(kinds, None)


def name_column(units: pd.DataFrame) -> str | None:
    """The column most likely to hold the units' names."""
    likely = (c for p in _NAME_COLUMNS for c in units if re.fullmatch(p, str(c), re.I))
    return next(likely, None)


def wider_places(table: pd.DataFrame, than: str) -> list[pd.Series]:
    """The table's country, state and so on, down to the kind above `than`. NaN is blank.

    Of several columns for one kind, names are preferred to numbers.
    """
    kinds, found = list(_KINDS), []
    for kind in kinds[: kinds.index(than)]:
        columns = [column for column in table if place_kind(column) == kind]
        labels = [pd.Series(one_spelling(table[c]), table.index, name=c) for c in columns]
        if labels:
            best = min(labels, key=lambda label: (label.eq("").sum(), label.str.isdigit().any()))
            found.append(best.where(best != ""))
    return found


def shared_names(names: pd.Series, wider: pd.Series) -> np.ndarray:
    """Which rows have a name that stands in more than one of the `wider` places."""
    return (wider.groupby(names.to_numpy()).transform("nunique") > 1).to_numpy()


def qualified(names: pd.Series, wider: pd.Series, rows: np.ndarray) -> pd.Series:
    """``Washington, RI`` in the chosen rows, where the wider place is known."""
    rows = rows & wider.notna().to_numpy()
    return names.mask(rows, (names.fillna("") + ", ").to_numpy() + wider.fillna("").to_numpy())


def scattered(names: pd.Series, shapes: gpd.GeoSeries) -> list[str]:
    """The names whose shapes leave a gap of `FAR_APART_MILES`, north to south or east to west."""
    west, south, east, north = shapes.bounds.to_numpy().T
    west, south = transform(west, south, shapes.crs, 4326)
    east, north = transform(east, north, shapes.crs, 4326)
    groups, found = names.to_numpy(), set()
    for low, high, miles in (
        (south, north, _MILES_PER_DEGREE),
        (west, east, _MILES_PER_DEGREE * np.cos(np.radians(south))),
    ):
        spans = pd.DataFrame({"name": groups, "low": low, "high": high, "miles": miles})
        spans = spans.sort_values("low")
        reached = spans.groupby("name")["high"].cummax().groupby(spans["name"]).shift()
        gap = spans["low"] - reached
        # A gap of half the globe is the long way round a place on the antimeridian.
        found |= set(spans["name"][(gap * spans["miles"] > FAR_APART_MILES) & (gap < 180)])
    return sorted(found)
