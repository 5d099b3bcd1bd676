"""The names of columns that more than one stage must know."""

import re
from typing import NamedTuple

KEYS = ["unit", "period", "coverage"]
AMOUNTS = ["exposure", "claims", "losses"]
#: No row of a single policy has more exposure than this, in years.
ONE_POLICY = 1.1
FACTORS = ["class_factor", "symbol_factor"]
# Those of an index. A user's column of such a name is renamed, so it is never taken for ours.
RESULT_COLUMNS = (
    "index",
    "frequency_index",
    "severity_index",
    "credibility",
    "exposure",
    "claims",
    "losses",
    "observed_index",
    "index_low",
    "index_high",
    "rank",
)

# The sizes of rate change, up or down, at which the rows of `Revision.summary` divide.
CHANGE_EDGES = (0.0, 0.05, 0.10, 0.20)

PARTS = ("frequency", "severity")
TERM_PREFIX = "term:"
FACTOR_PREFIX = "factor_"
TRANSITION = "transition_factor"


def working_column(part: str, name: str) -> str:
    """The column of `Index.coverages` that holds one of a part's workings."""
    return f"{part}_{name}"


def factor_column(coverage: str) -> str:
    """The column of a plan's units and territories that holds a coverage's factor."""
    return f"{FACTOR_PREFIX}{coverage}"


def transition_column(coverage: str) -> str:
    """The column that holds a coverage's own transition factor, where each coverage is capped."""
    return f"{TRANSITION}_{coverage}"


def weight_of(complement: str) -> str:
    """The working that holds a complement's weight."""
    return f"{complement}_weight"


class Complement(NamedTuple):
    """Something that a unit's own experience is weighed against."""

    short_name: str
    label: str
    source: str


COMPLEMENTS = {
    "spatial": Complement("spat", "Adjoining units", "the adjoining units"),
    "proximity": Complement("prox", "Nearby units", "the units nearby"),
    "model": Complement("mod", "Model", "the regression model"),
    "outside": Complement("out", "Outside", "the outside relativities given"),
    "county": Complement("cnty", "County", "the unit's county"),
    "state": Complement("stat", "All units", "the whole study"),
}


class Feature(NamedTuple):
    """A ratio of sums over a ring. `short_name` leaves room for the ring in a shapefile."""

    short_name: str
    label: str
    meaning: str


DENSITIES = {
    "traffic_per_road_mile": Feature("road", "Road traffic", "Vehicles for each mile of road."),
    "traffic": Feature("traf", "Traffic density", "Commuting minutes for each square mile."),
    "populated_density": Feature(
        "ppl", "Populated density", "Residents for each populated square mile."
    ),
    "lawyers": Feature("law", "Lawyer density", "Legal staff for each resident."),
    "population_density": Feature("pop", "Population density", "Residents for each square mile."),
}
FEATURES = DENSITIES | {
    "injury_ratio": Feature(
        "injury_rat", "Injury ratio", "Injury claims against property damage claims."
    )
}
# Weibel and Walsh's rings, as (inner, outer) in miles. Only lawyers have the wide one.
RINGS, WIDE_RING = [(0, 0), (0, 10), (10, 25), (25, 50)], (0, 25)
# The groups are the density and its ring.
DENSITY_COLUMN = re.compile(rf"\b({'|'.join(DENSITIES)})_(own|\d+_\d+)\b")


def density_column(density: str, inner: int, outer: int) -> str:
    """``traffic_10_25``; an outer radius of 0 is the unit alone, ``traffic_own``."""
    return f"{density}_{inner}_{outer}" if outer else f"{density}_own"
