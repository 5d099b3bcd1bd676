"""One offline page that explains a plan, on screen and in print."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from geoterr._version import __version__
from geoterr.errors import InputError, counted
from geoterr.evaluation.methods import Comparison
from geoterr.outputs.common.staging import PathLike, staged_file
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.overlays import OverlaySources
from geoterr.outputs.drawing.shading import MOST_TERRITORIES
from geoterr.outputs.map.explore import explore
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections.exhibits import Section, format_cell
from geoterr.outputs.report.sections.order import DEFAULT_TITLE, sections
from geoterr.outputs.report.sections.words import scope
from geoterr.outputs.report.workbook import write_exhibits
from geoterr.territories.plan import Plan, require_plan

# Enough for the ZIP codes of any one state.
_MOST_LISTED_UNITS = 4_000


def report(
    plan: Plan,
    path: PathLike,
    *,
    comparison: Comparison | None = None,
    settings: Mapping[str, object] | None = None,
    title: str | None = None,
    base_territory: int | str | None = None,
    who_pays: str | Sequence[str] | Mapping[str, Any] | None = None,
    stability: bool = False,
    impact: pd.DataFrame | Mapping[str, Any] | None = None,
    overlays: OverlaySources = None,
    tiles: str | None = None,
    attribution: str | None = None,
    backdrop: bool = True,
) -> Path:
    """Write a plan's report as one HTML file, which needs no network and prints well.

    Its first page can be read alone: where prices are high and low, what changes, what the rules
    cost, and how far to rely on it. Then come the map, the territories and their factors, the
    rules, any change from the plan in force, actual against expected, hot spots and the data. The
    method, diagnostics and settings are in an appendix.

    Parameters
    ----------
    plan : Plan
    path : path
        Ending in ``.html``. If writing fails, an earlier file of this name is kept.
    comparison : Comparison, optional
        The result of `compare`.
    settings : dict, optional
        Anything to record beside the method's and the grouping's settings, such as the names of
        the input files. It may be nested. Paths are shown without their folders.
    title : str, optional
    base_territory : int or str, optional
        A territory, by number or name, whose factors are shown as 1.
    who_pays : list of str or dict, optional
        Columns of the units, such as income, by whose quantiles to show the mean factor, rate
        change and actual over expected. A dict gives a name to each column, or Series by id.
    stability : bool
        Whether to make the plan again without each year, to show how far it moves and how well it
        predicts. This takes a fit and a grouping for each year.
    impact : DataFrame or dict, optional
        For a revised plan, the result of `impact`. A dict of that function's arguments, such as
        ``{"policies": "book.csv", "premiums": {"BI": "bi"}}``, does the same in little memory.
    overlays, tiles, attribution, backdrop : optional
        For the map, as in `explore`. With `tiles` the live map makes requests; the printed one
        never shows them.

    Returns
    -------
    pathlib.Path
        The file written.

    Notes
    -----
    For a PDF, print it from a browser, on A4 or Letter.

    **Sections**

    - Summary: one printed page in plain words, with a map of prices and any rule that is not met.
    - Map: live on screen; a picture in print, and where scripts are blocked. There, up to 25
      territories each have their own colour.
    - Territories: their pieces as they stand, the relativities, what is lost of the index, and for
      ``"auto"`` the curve that chose their number.
    - Factors: indicated (with intervals), selected and current factors by coverage; units charged
      far from their index.
    - Rules: whether each holds; who subsidises whom and why; the spread lost; transition factors.
    - Moves between territories: after a review, each move with its reason and worth.
    - Change from the plan in force: a map, exposure by size of change, each territory, the largest
      changes by unit and by coverage, and the path of later revisions.
    - Impact on policies: with ``impact``, policies and premium in 5% bands of change, and the
      largest rises and falls with their places.
    - Actual against expected: by territory, coverage and year.
    - Hot spots: the clusters where the plan is wrong, as in `diagnose`, with a map of them for up
      to 10,000 units.
    - Stability, Who pays: on request.
    - Class mix: how far it moved each territory, and the class relativities of a joint fit.
    - Data: the reconciliation, totals by coverage and what the checks found.

    The appendix has:

    - Method, Events: one unit's workings and the fitted parameters; each event's place, period,
      size and treatment.
    - Diagnostics: Moran's I, Lagrange-multiplier tests, and hot and cold spots.
    - Homogeneity: the plan's statistics and Conger's nine measures.
    - Comparison of methods: with ``comparison``, held-out scores and lift.
    - Settings and versions: each step that made the plan; the settings of the study, method,
      grouping and steps; and the software.
    - Units in each territory: the ids, for up to 4,000 units.

    A section that does not apply is left out. Tables of detail, and those longer than a page, are
    named and not printed: they are in the workbook, and up to 500 rows also unfold on screen. The
    territories and, for up to ten coverages, the selected factors are printed at any length up to
    300 territories. With more, as with a factor for each ZIP, no table or chart takes them one by
    one.

    The first page leads with a held-out figure when there is one: the plan's with ``stability``, or
    its method's with ``comparison``. A plan not clearly better than a flat rate is headed
    "Unproven". The share of the index that the plan loses is not a headline, because it
    measures the fit to an estimate and not to the truth.

    Notes are shown without folders, flags, or any sentence after the first that names an argument.
    Paths among the settings are cut to the file's name. The notes on the results themselves keep
    all of these.

    **Actual against expected**

    This follows Weibel and Walsh, section 3.5.1. Expected losses are exposure × class mix × the
    factor charged, scaled to the total of each coverage and year, so trend and development cancel.
    Without losses, claim counts are used. Months and quarters are summed into years. Events stay in
    the actual figures. The plan was fitted to the same claims, so this shows fit and not
    prediction.

    The 90% intervals allow for the number of claims, their sizes, and year-to-year swings such as
    weather. The spread of sizes is measured on the whole coverage, so a territory that has had no
    large claim does not look certain. With one period, weather cannot be measured and is not
    allowed for.

    **Who pays**

    A column of numbers is cut into fifths of exposure. Equal values stay together, so there may be
    fewer groups. A column of text gives a group for each of up to 12 categories. Units with no
    value form a group of their own. Each group has:

    - its mean factor: premium over premium at a factor of 1, against the whole book's;
    - its rate change, after a revision;
    - actual over expected, with its interval.

    The first two are exact for the book. Their standard errors, from leaving out each of 32 blocks
    of the map, show how far they rest on a few places. The measures describe places and not the
    people insured there, and the report draws no legal conclusion.

    **Stability**

    The method is refitted and the plan's steps are repeated without each year, as in
    `compare_plans`. The report gives the share of exposure that changes territory, with territories
    paired by overlap, and how far rates move, with each coverage's premium held level. On the year
    left out, it compares the cost of the fifth of the book rated highest with that of the lowest.

    With one period, random quarters of the claim counts are left out, so only frequency is tested.
    Assigned borders are kept in every refit. An edit is repeated on the territories that overlap
    most, unless it moved over a tenth of the units, when its borders are kept. The report says so.
    A capped revision is remade without its caps, since the plan in force may have seen the year
    that is left out. The figures are then the indicated plan's, and the first page has none.
    A plan reopened by ``gt.load`` can be refitted only if its method is one of the package's.

    **The workbook**

    The ``Summary`` sheet has the report's words and a link to every other sheet. Each of the
    report's tables has a sheet, with its headings in row 3. Figures are numbers at full precision;
    ids and all other text are stored as text, never as formulas.
    ``gt.export(plan, "exhibits.xlsx")`` writes it with the default options.

    Four more sheets have their column names in row 1: ``Units``, ``Workings`` (as
    ``coverages.csv``), ``Parameters`` and ``Unit findings``. One of over 100,000 rows, or
    ``Workings`` of over 25,000, is left out, and the summary says so.

    Examples
    --------
    >>> import tempfile
    >>> import geoterr as gt
    >>> plan = gt.Bands(8).group(gt.Massachusetts().fit(gt.Study(*gt.example())))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gt.report(plan, f"{folder}/report.html", title="Simulated claims").name
    'report.html'
    """
    require_plan(plan, "report")
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is a web page, so {target.name!r} should end in .html. For a PDF, open "
            "the page in a browser and print it."
        )
    with staged_file(target) as draft:
        papers = Report(
            plan,
            comparison=comparison,
            settings=settings,
            title=title,
            base_territory=base_territory,
            who_pays=who_pays,
            stability=stability,
            impact=impact,
            overlays=overlays,
            tiles=tiles,
            attribution=attribution,
            backdrop=backdrop,
        )
        draft.write_text(papers.page(), encoding="utf-8", newline="\n")
    return target


class Report:
    """A plan's report, map and workbook, which share their work. Options are as in `report`."""

    def __init__(self, plan: Plan, **options: Any) -> None:
        self._plan, self._options = plan, Options.of(options)
        self._parts = sections(plan, self._options)
        self.title = self._options.title or DEFAULT_TITLE

    @cached_property
    def map_page(self) -> str:
        names = ("title", "overlays", "tiles", "attribution", "backdrop")
        given = {name: getattr(self._options, name) for name in names}
        return explore(self._plan, **given).get_root().render()

    def page(self) -> str:
        from geoterr.outputs.report.figures import is_told_apart, pictures

        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters["cell"] = format_cell
        plan, study, today = self._plan, self._plan.index.study, date.today()
        summary, *rest = self._parts
        colors, members = palette.territory_colors(plan), _members(plan)
        return environment.from_string(_template("report.html")).render(
            title=self.title,
            subtitle=f"{counted(len(study.units), 'unit')}, rated on claims{scope(study)}",
            prepared=f"Prepared on {today.day} {today:%B %Y} with geoterr {__version__}",
            stylesheet=Markup(_template("report.css")),
            summary=summary,
            sections=_numbered([Section("map", "Map"), *rest], members),
            pictures=pictures(plan, self._parts, self._options),
            live_map=_as_attribute(self.map_page),
            colors=colors,
            printed_colors=palette.distinct_colors(plan) if is_told_apart(plan) else colors,
            names=plan.names,
            places=plan.table["place"],
            members=members,
        )

    def write_workbook(self, path: Path) -> None:
        write_exhibits(self._plan, self._parts, path, self.title)


def _numbered(parts: list[Section], members: dict[int, list[str]]) -> list[tuple[str, Section]]:
    """Each section with its number, or in the appendix its letter."""
    body = [part for part in parts if not part.in_appendix]
    appendix = [part for part in parts if part.in_appendix]
    if members:
        appendix.append(Section("members", "Units in each territory", in_appendix=True))
    numbers = map(str, range(1, len(body) + 1))
    return [*zip(numbers, body, strict=True), *zip(ascii_uppercase, appendix, strict=False)]


def _members(plan: Plan) -> dict[int, list[str]]:
    """Each territory's units, unless they would fill too many pages."""
    if len(plan.territory) > _MOST_LISTED_UNITS or len(plan.table) > MOST_TERRITORIES:
        return {}
    return {number: list(units.index) for number, units in plan.territory.groupby(plan.territory)}


def _as_attribute(page: str) -> Markup:
    # Between single quotes, which spares the many double quotes of the map's data.
    return Markup(page.replace("&", "&amp;").replace("'", "&#39;"))


def _template(name: str) -> str:
    return files("geoterr.outputs.report").joinpath("assets", name).read_text(encoding="utf-8")
