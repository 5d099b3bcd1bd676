"""The flags of every command. Nothing heavy is imported here, so `--help` is quick.

A flag's destination is its place in the study file, as ``section.key``, and a flag that is not
given leaves no trace, so every default is written once, in the object it configures.
"""

import os
from argparse import Action, ArgumentParser, BooleanOptionalAction
from pathlib import PurePath
from typing import Any

# Each name on the command line, and its class in `geoterr`. The first is the default.
METHODS = {"spatial": "Spatial", "massachusetts": "Massachusetts", "mixed": "Mixed"}
_MODELS = "wls (default), lag, error, car, or spreg's ML_Lag, ML_Error, GM_Lag, GM_Error"

# Each name on the command line, and its class in `geoterr`. The first is the default.
GROUPINGS = {
    "bands": "Bands",
    "ladder": "Ladder",
    "contiguous": "Contiguous",
    "assigned": "Assigned",
}

# Those of `evaluation.holdout`, which is too heavy to import for `--help`.
SCHEMES = ("each", "forward", "latest")
# Likewise those of `outputs.folder`.
KINDS = (
    "tables", "geojson", "shapefile", "geopackage", "map", "report", "manual", "workbook", "plan",
)  # fmt: skip
_UNKNOWN = ("error", "blank", "default")
SCHEME_HELP = (
    "hold out each period in turn (default), predict each later one from those before it, or "
    "predict only the latest"
)


class Assign(Action):
    """Collects repeated ``KEY=VALUE`` flags into a dict, with each value read by `const`.

    Where the metavar begins ``[KEY=]``, one bare value may stand for every key instead.
    """

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        for text in [values] if isinstance(values, str) else values:
            try:
                merged = self.merge(getattr(namespace, self.dest, None), text)
            except ValueError:
                parser.error(f"{option_string} takes {self.metavar}, not {text!r}")
            except Clash as clash:
                parser.error(f"{option_string} {clash}")
            setattr(namespace, self.dest, merged)

    def merge(self, earlier: Any, text: str) -> Any:
        key, equals, value = text.partition("=")
        if equals:
            return _with_entry(earlier, key.strip(), self.const(value))
        if not str(self.metavar).startswith("["):
            raise ValueError(text)
        return _with_entry(earlier, None, self.const(text))


class Clash(Exception):
    """Two values of a repeated flag that cannot both hold."""


def _with_entry(earlier: Any, key: str | None, value: Any) -> Any:
    if earlier is not None and isinstance(earlier, dict) == (key is None):
        raise Clash("takes one value for all coverages, or one for each, and not both")
    return value if key is None else (earlier or {}) | {key: value}


class Move(Assign):
    """Units and their territories, or one file of them."""

    def merge(self, earlier: Any, text: str) -> Any:
        is_file = "=" not in text or os.path.exists(text)
        if isinstance(earlier, str) or (is_file and earlier):
            raise Clash("takes one file, or any number of ID=TERRITORY, and not both")
        if is_file:
            return text
        merged = super().merge(earlier, text)
        if any(merged[unit] != home for unit, home in (earlier or {}).items()):
            raise Clash(f"sends {text.partition('=')[0]} to two territories")
        return merged


class Select(Assign):
    """``7:BI=1.25`` makes ``{"7": {"BI": 1.25}}``, and ``7=1.25`` makes ``{"7": 1.25}``."""

    def merge(self, earlier: Any, text: str) -> Any:
        [(key, value)] = super().merge(None, text).items()
        territory, _, coverage = key.partition(":")
        factors = dict(earlier or {})
        factors[territory] = _with_entry(factors.get(territory), coverage or None, value)
        return factors


class Layer(Assign):
    """A file with no name before it is called by its own."""

    def merge(self, earlier: Any, text: str) -> Any:
        name, equals, path = text.partition("=")
        if not equals or len(PurePath(name).parts) > 1:
            name, path = PurePath(text).stem, text
        if name in (earlier or {}):
            raise Clash(f"has two layers called {name!r}; name one as NAME=FILE")
        return (earlier or {}) | {name: {"source": path}}


class Flags:
    """A heading in the help, and the `section` that its flags fill.

    A flag's key is its own name unless `to` gives another, or a whole ``section.key``.
    """

    def __init__(self, parser: ArgumentParser, title: str, section: str) -> None:
        self._group, self._section = parser.add_argument_group(title), section
        # For messages: each destination's flag.
        self._flags = parser.get_default("flags") or {}
        parser.set_defaults(flags=self._flags)

    def add(self, flag: str, metavar: Any, text: str, to: str = "", **options: Any) -> None:
        key = to or flag.removeprefix("--").replace("-", "_")
        dest = key if "." in key else f"{self._section}.{key}"
        self._flags[dest] = flag
        shown = {"metavar": metavar} if metavar else {}
        self._group.add_argument(flag, dest=dest, help=text, **shown, **options)

    def number(self, flag: str, text: str, to: str = "", **options: Any) -> None:
        self.add(flag, options.pop("metavar", "X"), text, to, type=float, **options)

    def switch(self, flag: str, text: str, to: str = "") -> None:
        """Sets true, or false if the flag begins with ``--no-``."""
        self.add(flag, None, text, to, action="store_const", const=not flag.startswith("--no-"))

    def many(self, flag: str, metavar: Any, text: str, to: str = "", nargs: Any = None) -> None:
        """May be repeated, and makes a list."""
        self.add(flag, metavar, text, to, action="append", nargs=nargs)

    def pairs(
        self, flag: str, metavar: str, text: str, to: str = "", read: Any = str, **options: Any
    ) -> None:
        """May be repeated as ``KEY=VALUE``, and makes a table."""
        self.add(flag, metavar, text, to, const=read, **{"action": Assign} | options)


def add_inputs(parser: ArgumentParser) -> None:
    parser.add_argument("first", metavar="UNITS", help="polygons or points; or a study file")
    parser.add_argument("second", metavar="EXPERIENCE", nargs="?", help="CSV, xlsx or Parquet")
    parser.add_argument("--id", metavar="COLUMN", help="the unit id in both files")
    _add_units(parser)
    flags = Flags(parser, "reading the experience", "experience")
    flags.add("--experience-id", "COLUMN", "the experience's id, where it differs", "id")
    add_table(flags)
    _add_dates(flags)
    _add_geography(parser, flags)


def add_joint(parser: ArgumentParser) -> None:
    parser.add_argument("first", metavar="UNITS", help="polygons or points")
    parser.add_argument(
        "second", metavar="POLICIES", nargs="+", help="CSV or Parquet of any size, or xlsx"
    )
    parser.add_argument("--id", metavar="COLUMN", help="the unit id in both")
    flags = Flags(parser, "the class plan", "joint")
    flags.add("--classes", "FORMULA", "such as 'spline(age) + fuel * use'", required=True)
    flags.add("--severity-classes", "FORMULA", "by default the same; '1' for none")
    flags.number("--tolerance", "stop when no index moves more: default 0.005")
    flags.add("--max-turns", "N", "stop then in any case: default 5", type=int)
    _add_units(parser)
    flags = Flags(parser, "reading the policies", "joint")
    flags.add("--policies-id", "COLUMN", "the policies' unit id, where it differs", "id")
    flags.switch("--points", "place each policy by its coordinates")
    flags.add("--policies-crs", "CRS", "of those coordinates, if not degrees", "crs")
    _add_policies(flags)
    _add_geography(parser, flags)


def _add_units(parser: ArgumentParser) -> None:
    flags = Flags(parser, "reading the polygons", "units")
    flags.add("--units-id", "COLUMN", "the polygons' id, where it differs", "id")
    flags.add("--crs", "CRS", "for polygons that lack one, such as EPSG:4269")
    flags.add("--layer", "NAME", "in a file with several")
    flags.add("--units-encoding", "NAME", "of the polygons' text", "encoding")
    flags.many("--attributes", "FILE", "a table to join to the polygons")
    flags.add("--attributes-id", "COLUMN", "its id, where it differs")
    flags.add("--units-decimal", "MARK", "'.' or ',' in those tables", "decimal")
    flags.many("--roads", "FILE", "a layer of lines, for road_miles")

    flags = Flags(parser, "US Census files as downloaded, with ZCTA boundaries as UNITS", "census")
    flags.many("--state", "STATE", "to keep, such as CA; needs --census-counties")
    flags.add("--census-counties", "FILE", "the ZCTA to county relationship file", "counties")
    flags.many("--acs", "FILE", "table B01003, B08303 or B08013, for population and commuting")
    flags.many("--business", "FILE", "ZIP Code Business Patterns, for legal_staff")


def _add_geography(parser: ArgumentParser, claims: Flags) -> None:
    claims.add("--crosswalk", "FILE", "units or points for ids with no polygon", "study.crosswalk")

    flags = Flags(parser, "geography", "study")
    flags.add("--contiguity", "RULE", "queen (default) or rook")
    flags.switch("--no-link-islands", "leave islands with no neighbour", "link_islands")
    flags.many("--add-link", ("ID", "ID"), "a bridge or ferry", "add_links", nargs=2)
    flags.many("--remove-link", ("ID", "ID"), "part two neighbours", "remove_links", nargs=2)
    flags.many("--barriers", "FILE", "lines or polygons, such as a river, that part neighbours")
    flags.add("--centers", ("LON", "LAT"), "columns of centres", "centers.columns", nargs=2)
    flags.add("--blocks", "FILE", "a finer layer, for weighted centres", "centers.blocks")
    flags.add("--block-weight", "COLUMN", "default population", "centers.weight")

    flags = Flags(parser, "density features", "features")
    flags.switch("--features", "add traffic, lawyer and population rings, for --formula", "add")
    flags.pairs("--feature-column", "INPUT=COLUMN", "such as legal_staff=lawyers", "columns")


def add_table(flags: Flags) -> None:
    flags.pairs("--column", "ROLE=HEADER", "such as 'exposure=Car Yrs'", "columns")
    flags.add("--sheet", "NAME", "in a workbook with several")
    flags.add("--encoding", "NAME", "such as cp1252")
    flags.add("--decimal", "MARK", "'.' or ','")


def add_aggregate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("policies", nargs="+", metavar="POLICIES", help="CSV, Parquet or xlsx files")
    add("--id", metavar="COLUMN", help="the unit id; with --units, the polygons' id")
    add("--out", metavar="FILE", help=".csv or .parquet; by default CSV is printed")
    add("--units", dest="polygons", metavar="FILE", help="place each row's coordinates in these")
    flags = Flags(parser, "reading the policies", "options")
    flags.add("--crs", "CRS", "of the policies' coordinates, if not degrees")
    _add_policies(flags)
    flags.add("--seed", "N", "for the folds", type=int)


def _add_policies(flags: Flags) -> None:
    flags.pairs("--cap", "[COVERAGE=]X", "the most that one claim counts for", read=float)
    flags.switch("--no-spread", "drop the excess over the cap", "spread")
    flags.add("--folds", "K", "deal policies into folds, for held-out scores", type=int)
    add_table(flags)
    _add_dates(flags)


def _add_dates(flags: Flags) -> None:
    flags.add("--dayfirst", None, "whether 01/02/2024 is in February", action=BooleanOptionalAction)
    flags.add("--as-of", "DATE", "earn policies' exposure from their dates, through this day")
    flags.many("--claims", "FILE", "a table of claims, to join to policies by number and date")
    flags.pairs("--claim-column", "ROLE=HEADER", "as --column, for that table", "claim_columns")
    flags.add("--claim-sheet", "NAME", "as --sheet, for that table")


def add_rate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("policies", nargs="?", metavar="POLICIES", help="a table, or a layer of points")
    add("--ids", nargs="+", metavar="ID", help="rate these, in place of a file")
    add("--out", metavar="FILE", help=".csv or .parquet; by default CSV is printed")
    flags = Flags(parser, "finding each policy's unit", "options")
    flags.add("--id", "COLUMN", "the column of unit ids, if not obvious")
    flags.switch("--points", "go by longitude and latitude, as a layer of points does")
    flags.add("--coordinates", ("X", "Y"), "likewise, naming the columns", nargs=2)
    flags.add("--crs", "CRS", "of the coordinates, if not degrees")
    flags.number("--max-miles", "a point in a gap takes the nearest unit this near: default 1")
    text = "refuse an unlisted id (error, the usual), leave it blank, or use the manual's default"
    flags.add("--unknown", None, text, choices=_UNKNOWN)
    flags = Flags(parser, "reading the file", "options")
    flags.add("--sheet", "NAME", "in a workbook with several", "layer")
    flags.add("--layer", "NAME", "in a GIS file with several")
    flags.add("--encoding", "NAME", "such as cp1252")
    flags.add("--decimal", "MARK", "'.' or ',' in the --coordinates")


def add_impact(parser: ArgumentParser) -> None:
    parser.add_argument("policies", nargs="+", metavar="POLICIES", help="files, or a folder")
    text = "also write each policy with its change, as .csv or .parquet"
    parser.add_argument("--out", metavar="FILE", help=text)
    _add_impact(Flags(parser, "reading the policies", "options"), "--")


def _add_impact(flags: Flags, start: str) -> None:
    text = "each coverage's current premium, or one total"
    flags.pairs(f"{start}premium", "[COVERAGE=]COLUMN", text, "premiums")
    flags.add(f"{start}id", "COLUMN", "the column of unit ids, if not obvious", "id")
    text = "refuse an unlisted id (error, the usual), leave it out, or use the manual's default"
    flags.add(f"{start}unknown", None, text, "unknown", choices=_UNKNOWN)
    flags.add(f"{start}sheet", "NAME", "in a workbook with several", "sheet")
    flags.add(f"{start}encoding", "NAME", "such as cp1252", "encoding")
    flags.add(f"{start}decimal", "MARK", "'.' or ','", "decimal")


def add_coverages(parser: ArgumentParser) -> None:
    flags = Flags(parser, "coverages", "study")
    flags.add("--base-coverage", "NAME", "by default the largest in the latest period")
    text = "a coverage's cost per exposure, which weighs it; by default as observed"
    flags.pairs("--base-rate", "COVERAGE=X", text, "base_rates", float)
    text = "a rough cost of one claim, for losses with no claim counts"
    flags.number("--claim-size", text)


def add_method(parser: ArgumentParser, text: str, **options: Any) -> None:
    parser.add_argument("--method", choices=METHODS, type=str.lower, help=text, **options)
    flags = Flags(parser, "method", "method")
    flags.add("--formula", "TEXT", "covariates, or '1' for none")
    flags.add("--severity-formula", "TEXT", "spatial, mixed")
    flags.add("--county", "COLUMN", "massachusetts: severity's middle layer")
    text = "massachusetts: bounds on severity's credibility constants, default 100 2500"
    flags.number("--k-limits", text, nargs=2, metavar=("LOW", "HIGH"))
    flags.add("--model", "NAME", f"massachusetts, mixed: {_MODELS}, spreg_lag, spreg_error")
    flags.pairs("--complement", "[COVERAGE=]COLUMN", "outside relativities to lean on")
    flags.pairs("--severity-complement", "[COVERAGE=]COLUMN", "the same for severity alone")
    text = "your own, for every period; 0 leaves one out"
    flags.pairs("--period-weight", "PERIOD=X", text, "period_weights", float)

    flags = Flags(parser, "the spatial method", "method")
    flags.number("--class-on-size", "the class factor's share on claim size; by default learned")
    flags.switch("--no-find-events", "do not look for storms, fires or large losses", "find_events")
    place = ("ID PERIOD", "COVERAGE")
    flags.many("--event", place, "treat this as an event", "events", nargs="+")
    flags.many("--not-event", place, "treat this event as ordinary", "not_events", nargs="+")

    flags = Flags(parser, "the mixed method", "proximity")
    kinds = "radius (default), weighted, nearest, contiguous or region"
    flags.add("--proximity", "KIND", kinds, "kind")
    flags.number("--miles", "the complement's radius")
    flags.add("--region", "COLUMN", "the complement's region")
    flags.number("--standard", "claims for full credibility", "method.standard")
    to = "method.without_proximity"
    flags.add("--without-proximity", "ID", "units to use none", to, nargs="+", action="extend")


def add_grouping(parser: ArgumentParser) -> None:
    flags = Flags(parser, "territories", "grouping")
    flags.add("--grouping", None, "default bands", "name", choices=GROUPINGS, type=str.lower)
    flags.add("--territories", "K", "bands, contiguous: default 10, or auto", "k", type=_count)
    flags.number("--min-exposure", "for each territory")
    flags.number("--min-claims", "likewise")
    flags.number("--min-area", "likewise", metavar="SQMI")
    flags.add("--min-units", "N", "likewise", type=int)
    flags.pairs("--floor", "COLUMN=X", "likewise, for the sum of any column", "floors", float)
    flags.add("--within", "COLUMN", "regions, such as counties, that no territory crosses")
    flags.many("--pin", "ID", "units that make a territory of their own", "pinned", nargs="+")
    flags.number("--step", "ladder: default 1.06")
    flags.add("--reach", "N", "ladder: breakpoints on each side of 1, default 7", type=int)
    flags.number("--breakpoints", "ladder: your own", nargs="+")
    flags.add("--loss", "NAME", "bands: squared (default) or absolute")
    flags.add("--on", "NAME", "bands: index (default), frequency or severity")
    flags.add("--coverage", "NAME", "bands: of this coverage alone")
    flags.number("--max-factor-weight", "bands")
    flags.number("--max-exposure", "contiguous")
    flags.switch("--no-enclaves", "contiguous, assigned: none lies inside another", "enclaves")
    flags.number("--effort", "contiguous: how long to search, default 1")
    flags.number("--compactness", "contiguous: default 1")
    flags.add("--seed", "N", "contiguous, and the folds of a joint fit: default 0", type=int)

    flags = Flags(parser, "territories of your own", "grouping")
    flags.add("--assigned", "FILE", "a unit-to-territory table, an edited export or a map", "path")
    flags.add("--assigned-id", "COLUMN", "its unit id, if not obvious", "id")
    flags.add("--assigned-territory", "COLUMN", "its territory, likewise", "territory")
    _add_file(flags, "assigned")
    text = "refuse a unit that it leaves out (default), or put it with the nearest"
    flags.add("--unassigned", None, text, choices=("error", "nearest"))
    flags.switch("--keep-factors", "charge the file's own factors")
    flags.switch("--check-contiguous", "check that each territory is in one piece", "contiguous")


def _count(text: str) -> int | str:
    """Other text is left for the grouping to refuse, in its own words."""
    try:
        return int(text)
    except ValueError:
        return text.lower()


def _add_file(flags: Flags, prefix: str) -> None:
    flags.add(f"--{prefix}-sheet", "NAME", "in a workbook with several", "sheet")
    flags.add(f"--{prefix}-layer", "NAME", "in a GIS file with several", "layer")
    flags.add(f"--{prefix}-encoding", "NAME", "such as cp1252", "encoding")


def add_edit(parser: ArgumentParser) -> None:
    flags = Flags(parser, "editing (territories go by number or name)", "edit")
    text = "move a unit (a new number starts a territory), or as in an edited export or download"
    flags.pairs("--move", "ID=TERRITORY|FILE", text, action=Move)
    flags.add("--move-id", "COLUMN", "that file's unit id, if not obvious", "id")
    flags.add("--move-territory", "COLUMN", "its territory, likewise", "territory")
    _add_file(flags, "move")
    flags.many("--merge", ("KEPT", "OTHER"), "join territories under the first", nargs="+")
    flags.pairs("--name", "TERRITORY=NAME", "such as '7=Metro West'", "names")
    text = "select a factor, as in 7:BI=1.25; 7=indicated undoes it"
    flags.pairs("--factor", "TERRITORY[:COVERAGE]=X", text, "factors", _factor, action=Select)


def _factor(text: str) -> float | str:
    return text if text == "indicated" else float(text)


def add_revision(parser: ArgumentParser, required: bool = False) -> None:
    flags = Flags(parser, "the plan in force", "current")
    text = "a unit-to-territory table, an export or a folder of results"
    flags.add("--current", "FILE", text, "path", required=required)
    flags.add("--current-id", "COLUMN", "its unit id, if not obvious", "id")
    flags.add("--current-territory", "COLUMN", "its territory, likewise", "territory")
    flags.add("--current-relativity", "COLUMN", "its relativity; '' ignores it", "relativity")
    flags.pairs("--current-factors", "COVERAGE=COLUMN", "a coverage's own factor", "factors")
    _add_file(flags, "current")
    flags.add("--current-decimal", "MARK", "'.' or ','", "decimal")

    flags = Flags(parser, "revising it", "revision")
    flags.number("--max-increase", "0.1 caps each unit's rise at 10%%")
    flags.number("--max-decrease", "likewise for falls")
    flags.switch("--each-coverage", "cap every coverage, and not only the total premium")
    flags.number("--small-exposure", "a unit with less sets no one's rate: default 10")
    flags.switch("--one-step", "Conger's 1986 rule: no move of one step, and none longer")
    flags.switch("--renumber", "match the old numbers")
    if required:
        _add_balance(flags)


def add_limit(parser: ArgumentParser) -> None:
    flags = Flags(parser, "limits on factors", "limit")
    flags.number("--max-step", "0.25 keeps a factor within 25%% above an adjoining one")
    text = "likewise within each region, as in county=0.15"
    flags.pairs("--max-spread", "COLUMN=X", text, read=float)
    flags.number("--own-weight", "on a territory's own cost, with the rest on the average")
    flags.add("--decimals", "N", "round the factors; the rules still hold", type=int)
    _add_balance(flags)


def add_redraw(parser: ArgumentParser, alone: bool = False) -> None:
    flags = Flags(parser, "redrawing borders for the rates charged", "redraw")
    # In a run, the shorter flags are the grouping's.
    start = "--" if alone else "--redraw-"
    flags.number("--max-moved", "0.1 lets 10%% of exposure change territory")
    flags.number(f"{start}compactness", "by default shapes stay as tidy", "compactness")
    flags.number(f"{start}effort", "by default the grouping's, or 1", "effort")
    flags.add(f"{start}seed", "N", "by default the grouping's, or 0", "seed", type=int)
    if not alone:
        text = "default: after --max-step or --max-spread, on bands or contiguous with no edit"
        flags.add("--redraw", None, text, "wanted", action=BooleanOptionalAction)


def _add_balance(flags: Flags) -> None:
    text = "keep premium as it was in each region, such as a state"
    flags.add("--balance-by", "COLUMN", text, "balance.balance_by")


def add_report(parser: ArgumentParser) -> None:
    flags = Flags(parser, "files", "results")
    text = f"write only these: {', '.join(KINDS)} (needed to reopen)"
    flags.add("--outputs", "KIND", text, nargs="+", action="extend")

    flags = Flags(parser, "manual", "filing")
    text = "a detail for each page, as in company=Acme or effective=2027-07-01"
    flags.pairs("--filing", "NAME=TEXT", text, "details")

    flags = Flags(parser, "report", "report")
    flags.add("--title", "TEXT", "the heading of the map and the report")
    flags.add("--base-territory", "TERRITORY", "show factors against this one's")
    flags.many("--who-pays", "COLUMN", "show factors by this column of the units, such as income")
    flags.switch("--stability", "refit without each year, to show how far the plan moves")
    flags.switch("--compare", "refit to add held-out scores of the methods")
    flags.add("--scheme", None, f"for those scores: {SCHEME_HELP}", choices=SCHEMES)

    flags = Flags(parser, "a revision's impact on policies, for the report", "impact")
    flags.add("--impact", "FILE", "the policies in force, or a folder of them", "path")
    _add_impact(flags, "--impact-")

    flags = Flags(parser, "map", "map")
    text = "draw your own points, lines or polygons"
    flags.pairs("--overlay", "[NAME=]FILE", text, "overlays", action=Layer)
    flags.add("--tiles", "NAME_OR_URL", "a basemap, which readers' browsers will fetch")
    flags.add("--attribution", "TEXT", "the credit for a tile address")
    flags.switch("--no-backdrop", "leave out the built-in land, borders and places", "backdrop")
    flags.switch("--editor", "also write editor.html, a map on which to move units", "edit")
    flags.add("--beside", "RESULTS", "also write beside.html, with that saved plan on the right")
