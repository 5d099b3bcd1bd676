"""What each column of the results means, and how it is named and shown in each kind of file."""

import re
from typing import Literal, NamedTuple

import pandas as pd

from geoterr.core import schema

Style = Literal[
    "text",
    "label",
    "whole",
    "tenths",
    "hundredths",
    "fine",
    "index",
    "percent",
    "change",
    "p",
    "general",
    "error",
]


class ResultColumn(NamedTuple):
    """`short` is the column's fixed shapefile name, of ten characters at most."""

    short: str
    heading: str
    style: Style
    meaning: str


_RESULTS: dict[str, tuple[str, str, Style, str]] = {
    "unit": ("unit", "Unit", "text", "The unit's id, as text."),
    "territory": ("territory", "Territory", "label", "The territory's number."),
    "territory_name": ("terr_name", "Territory name", "text", "The territory's name, if any."),
    "place": ("place", "Place", "text", "Where it is, in words."),
    "units": ("units", "Units", "whole", "How many units the territory holds."),
    "coverage": ("coverage", "Coverage", "text", "The coverage."),
    "index": ("index", "Index", "index",
              "Expected loss cost against the average of 1, net of class mix."),
    "frequency_index": ("freq_index", "Frequency index", "index",
                        "Expected claim frequency against the average of 1, net of class mix."),
    "severity_index": ("sev_index", "Severity index", "index",
                       "Expected cost of a claim against the average of 1."),
    "credibility": ("cred", "Credibility", "index",
                    "The weight on the unit's own experience, from 0 to 1."),
    "exposure": ("exposure", "Exposure", "whole",
                 "Base exposure, counting each car once. In the workings: the coverage's exposure "
                 "over all periods."),
    "current_exposure": ("cur_expo", "Current exposure", "whole",
                         "The coverage's exposure, counting each car once."),
    "claims": ("claims", "Claims", "whole", "Claims over all periods."),
    "losses": ("losses", "Losses", "whole", "Losses over all periods."),
    "rank": ("rank", "Rank", "label", "The unit's place when ordered by index."),
    "observed_index": ("obs_index", "Observed index", "index",
                       "The index on own experience alone; empty with no exposure."),
    "index_log_sd": ("log_sd", "Index log sd", "index", "The standard deviation of the log index."),
    "drift_log_sd": ("dr_log_sd", "Drift log sd", "index", "The part of that which is from drift."),
    "index_low": ("index_low", "Index, low", "index", "Lower end of the index's 90% interval."),
    "index_high": ("index_high", "Index, high", "index", "Upper end of the index's 90% interval."),
    "grouped_index": ("grp_index", "Grouped index", "index",
                      "The part of the index on which the territories were made."),
    "lowest_index": ("min_index", "Lowest index", "index",
                     "The lowest index of a unit in the territory."),
    "highest_index": ("max_index", "Highest index", "index",
                      "The highest index of a unit in the territory."),
    "relativity": ("relativity", "Relativity", "index", "The rating factor of the territory."),
    "current_territory": ("cur_terr", "Current territory", "text",
                          "The territory in the plan in force; empty for a new one."),
    "current_relativity": ("cur_rel", "Current relativity", "index",
                           "The relativity in the plan in force."),
    "rate_change": ("rate_chg", "Rate change", "change",
                    "The change in the unit's total premium, with its transition factor."),
    "transition_factor": ("transition", "Transition factor", "index",
                          "The unit's own multiplier, which keeps its change within the caps; "
                          "where each coverage has one, their mean by premium."),
    "class_factor": ("class_fac", "Class factor", "index", "Average class rating factor."),
    "symbol_factor": ("symbol_fac", "Symbol factor", "index", "Average age and symbol factor."),
    "weight": ("weight", "Weight", "index", "The coverage's share in the unit's index."),
    "proximity_claims": ("prox_clms", "Proximity claims", "whole",
                         "Claims in the proximity complement."),
    "proximity_units": ("prox_units", "Proximity units", "whole",
                        "Units in the proximity complement."),
    "proximity_radius": ("prox_miles", "Proximity radius", "general",
                         "How far the proximity complement reaches, in miles."),
}  # fmt: skip

# Workings that end so are amounts, and the rest ratios.
_AMOUNTS = ("claims", "units", "radius", "precision", "k")

PARAMETERS = {
    "rho": "ρ, likeness between neighbours (fixed in Spatial)",
    "field_variance": "Variance of the spatial field",
    "dispersion": "Dispersion",
    "capped_share": "Share of claims or losses in events",
    "local_event_share": "Share of events' cost kept where they recur",
    "signal": "Weight on geography, from 0 for pure noise to 1",
    "shared_weight": "Share of the pattern that left-out periods bear out",
    "own_weight": "Share of units' own terms that left-out periods bear out",
    "weather": "Whole variance of a period's weather in one unit",
    "own_variance": "Variance of a unit's own lasting term",
    "drift_field": "Variance of a year's drift, shared by neighbours",
    "drift_own": "Variance of a year's drift, a unit's own",
    "weather_field": "Variance of a period's weather, shared by neighbours",
    "weather_own": "Variance of a period's weather, a unit's own",
    "likeness": "How far it follows the other coverages",
    "class_on_size": "Share of the class factor that acts on claim size",
    "complement_on_size": "Share of the complement that acts on claim size",
    "size_against_frequency": "How far claim size follows frequency",
    "r_squared": "R² of the regression",
    "model_balance": "Balancing factor of the model",
    "tau_squared": "τ², variance of frequency from chance",
    "sigma_squared": "σ², variance of units about the model",
    "s_squared": "s², variance of one claim's cost",
    "state_mean": "Overall mean",
    "between_counties": "Variance between counties",
    "k": "k, credibility constant",
}

# Inputs that the methods look for by name, and the features built from them.
_INPUT_SHORT_NAMES = {
    "commute_minutes": "commute",
    "legal_staff": "legal_emp",
    "injury_ratio": schema.FEATURES["injury_ratio"].short_name,
} | {
    schema.density_column(name, *ring): schema.density_column(density.short_name, *ring)
    for name, density in schema.DENSITIES.items()
    for ring in (*schema.RINGS, schema.WIDE_RING)
}


def _workings() -> dict[str, ResultColumn]:
    columns = {}
    for part in schema.PARTS:
        entries = {
            "observed": ("obs", f"The unit's own relative {part}; empty if it has none."),
            "credibility": ("cred", f"The weight on the unit's own {part}."),
            "estimate": (
                "est",
                f"Own {part} blended with its complements, times any drift and load.",
            ),
            "field": ("field", f"The spatial field's part of log {part}, beyond the covariates."),
            "log_sd": ("log_sd", f"The standard deviation of log {part}."),
            "regression_precision": ("reg_prec", "The unit's weight in the regression."),
            "expected_claims": ("exp_clms", "Claims expected at the overall frequency."),
            "capped_share": ("capped", "The share of the unit's claims or losses in events."),
            "adjusted": (
                "adj",
                f"The unit's own {part} without events, drift or regional weather.",
            ),
            "lasting": (
                "lasting",
                f"Adjusted {part} and its complement, blended by their weights.",
            ),
            "drift": ("drift", f"The latest year's level of {part} over the mean of the years."),
            "event_load": ("ev_load", "The unit's load for events, over the average load."),
            "k": ("k", "The credibility constant of the unit's county."),
            "county_credibility": ("cnty_z", "The weight on the county against the whole study."),
            "county_estimate": ("cnty_est", f"The county's {part}, blended with the study's."),
            "proximity_claims": ("prox_clm", "Claims in the proximity complement."),
            "proximity_units": ("prox_n", "Units in the proximity complement."),
            "proximity_radius": ("prox_mi", "How far the proximity complement reaches, in miles."),
        }
        for name, (short, _, source) in schema.COMPLEMENTS.items():
            entries[name] = (short, f"Relative {part} according to {source}.")
            column = schema.working_column(part, name)
            entries[schema.weight_of(name)] = (f"{short}_wt", f"The weight on {column}.")
        for name, (short, meaning) in entries.items():
            heading = f"{part.capitalize()} {name.replace('_', ' ')}"
            style: Style = "tenths" if name.endswith(_AMOUNTS) else "index"
            entry = ResultColumn(f"{part[0]}_{short}", heading, style, meaning)
            columns[schema.working_column(part, name)] = entry
    return columns


COLUMNS = {**{name: ResultColumn(*entry) for name, entry in _RESULTS.items()}, **_workings()}


def _entry(name: object) -> ResultColumn | None:
    """Ours by name, or a coverage's factor or transition factor."""
    if isinstance(name, str) and name.startswith(schema.FACTOR_PREFIX):
        coverage = name.removeprefix(schema.FACTOR_PREFIX)
        meaning = f"The territory's factor for {coverage}, before any transition factor."
        return ResultColumn(f"fac_{coverage}", f"{coverage} factor", "index", meaning)
    if isinstance(name, str) and name.startswith(start := schema.transition_column("")):
        coverage = name.removeprefix(start)
        meaning = f"The unit's own multiplier for {coverage}, which keeps it within the caps."
        return ResultColumn(name, f"{coverage} transition factor", "index", meaning)
    return COLUMNS.get(str(name))


def meaning(name: str) -> str:
    return entry.meaning if (entry := _entry(name)) else "Carried over from the units given."


def fixed_short_name(name: str) -> str | None:
    """A shapefile's name for one of our columns, a feature, or an input that features use."""
    entry = _entry(name)
    if entry is not None and re.fullmatch(r"\w{1,10}", entry.short, re.ASCII):
        return entry.short
    return _INPUT_SHORT_NAMES.get(name)


def heading(name: str) -> str:
    return entry.heading if (entry := _entry(name)) else str(name)


def style_of(column: pd.Series) -> Style:
    if not pd.api.types.is_numeric_dtype(column):
        return "text"
    style = entry.style if (entry := _entry(column.name)) else "general"
    # Shares of a car, or exposure in thousands, would round to nothing.
    if style == "whole" and column.abs().max() < 1000 and (column % 1).any():
        return "tenths"
    return style
