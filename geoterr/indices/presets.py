"""The four regressions that Weibel and Walsh fitted (Appendix B), in our column names."""

from geoterr.errors import require_choice

_PREFIX = "preset:"
_CITIES = "los_angeles + los_angeles_county + san_francisco"

PRESETS = {
    "bi_frequency": (
        "commute_minutes + traffic_0_10 + traffic_10_25 + traffic_25_50"
        f" + lawyers_0_25 + lawyers_25_50 + {_CITIES}"
        " + commute_minutes:traffic_10_25 + commute_minutes:los_angeles"
        " + lawyers_0_25:los_angeles_county + lawyers_25_50:los_angeles_county"
        " + commute_minutes:lawyers_0_25"
    ),
    "pd_frequency": (
        "sqrt(commute_minutes) + sqrt(traffic_0_10) + sqrt(traffic_10_25) + los_angeles"
        " + sqrt(commute_minutes * traffic_0_10) + sqrt(commute_minutes * traffic_10_25)"
        " + populated_density_own + populated_density_0_10 + sqrt(populated_density_10_25)"
        " + sqrt(commute_minutes * populated_density_0_10)"
        " + sqrt(commute_minutes * populated_density_10_25)"
        " + sqrt(commute_minutes * los_angeles)"
    ),
    "bi_severity": (
        "commute_minutes + lawyers_0_25 + lawyers_25_50 + traffic_0_10 + traffic_25_50"
        " + los_angeles + los_angeles_county + commute_minutes:lawyers_0_25"
        " + commute_minutes:lawyers_25_50 + lawyers_25_50:los_angeles"
    ),
    "pd_severity": (
        "sqrt(lawyers_0_25) + sqrt(commute_minutes * lawyers_0_25)"
        " + sqrt(population_density_own) + sqrt(population_density_0_10)"
        f" + sqrt(population_density_10_25) + sqrt(population_density_25_50) + {_CITIES}"
    ),
}


def expand_preset(formula: str) -> str:
    """The text of ``preset:NAME``; any other formula as it is."""
    if not (isinstance(formula, str) and formula.startswith(_PREFIX)):
        return formula
    name = formula.removeprefix(_PREFIX).strip()
    require_choice("preset", name, PRESETS)
    return PRESETS[name]
