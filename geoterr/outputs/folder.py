"""Every file of a run, written into one folder all together or not at all."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from pandas.api.types import is_list_like

from geoterr.core.parallel import stop_if_interrupted, together
from geoterr.core.progress import progress
from geoterr.errors import InputError, listing, require_choice
from geoterr.outputs.common.result_tables import write_csv
from geoterr.outputs.common.staging import PathLike, check_destination, staged
from geoterr.outputs.drawing.backdrop import backdrop_of
from geoterr.outputs.drawing.shapes import display_shapes
from geoterr.outputs.files.export import Writer, file_names
from geoterr.outputs.filing import checked_filing
from geoterr.outputs.manual import factors_table, manual_page, manual_table
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.page import Report
from geoterr.outputs.saving import stored
from geoterr.study.study import Study
from geoterr.territories.plan import Plan, require_plan

#: The kinds of output that can be chosen, and their files.
OUTPUTS = {
    "tables": ("units.csv", "territories.csv", "coverages.csv", "factors.csv", "manual.csv"),
    "geojson": ("units.geojson", "territories.geojson"),
    "shapefile": ("territories.shp",),
    "geopackage": ("plan.gpkg",),
    "map": ("map.html",),
    "report": ("report.html",),
    "manual": ("manual.html",),
    "workbook": ("exhibits.xlsx",),
    "plan": stored.FILES,
}
_RATES = {"factors.csv": factors_table, "manual.csv": manual_table}
_DRAWN = {"map.html", "report.html", "manual.html"}
_PAPERS = {"map.html", "report.html", "exhibits.xlsx"}
_OURS = tuple(part for names in OUTPUTS.values() for name in names for part in file_names(name))


def check_folder(
    folder: PathLike,
    *,
    protect: Iterable[PathLike] = (),
    extra_files: Iterable[str] = (),
    outputs: str | Iterable[str] | None = None,
) -> None:
    """Raise `InputError` now if `save` would refuse this folder later.

    Nothing is made or changed. `extra_files` needs only the names.
    """
    extras, target, chosen = list(extra_files), Path(folder).expanduser(), _chosen(outputs)
    for name in extras:
        if Path(name).name != name or name.casefold() in _OURS:
            raise InputError(f"An extra file needs a plain name of its own, not {name!r}.")
    check_destination(target, [*_replaced(chosen), *extras], protect)
    others = {name: kind for kind in OUTPUTS if kind not in chosen for name in OUTPUTS[kind]}
    if earlier := [name for name in others if (target / name).exists()]:
        kinds = dict.fromkeys(others[name] for name in earlier)
        raise InputError(
            f"{target} holds {listing(earlier)}, which would be left beside the new files and may "
            f"describe another plan. Add {listing(kinds, len(kinds))} to outputs (--outputs), move "
            "those files, or choose another folder."
        )


def thin_shapes(study: Study, outputs: str | Iterable[str] | None, backdrop: bool = False) -> None:
    """Get the study's shapes ready for those `outputs` that draw them. It needs no plan."""
    if _DRAWN.intersection(_files(_chosen(outputs))):
        display_shapes(study)
        stop_if_interrupted()
        if backdrop:
            backdrop_of(study)


def _chosen(outputs: str | Iterable[str] | None) -> list[str]:
    if outputs is None:
        return list(OUTPUTS)
    given = list(outputs) if is_list_like(outputs) else [outputs]
    for kind in given:
        require_choice("output", kind, OUTPUTS)
    if not given:
        raise InputError(f"outputs is empty. Choose from {', '.join(OUTPUTS)}, or leave it out.")
    return [kind for kind in OUTPUTS if kind in given]


def _files(kinds: Iterable[str]) -> list[str]:
    return [name for kind in kinds for name in OUTPUTS[kind]]


def _replaced(kinds: Iterable[str]) -> list[str]:
    return [part for name in _files(kinds) for part in file_names(name)]


def save(
    plan: Plan,
    folder: PathLike,
    *,
    outputs: str | Iterable[str] | None = None,
    extra_files: Mapping[str, str] | None = None,
    protect: Iterable[PathLike] = (),
    filing: Mapping[str, object] | None = None,
    **report_options: Any,
) -> list[Path]:
    """Write every file of a run: tables, GIS files, manual, map, report, workbook and the plan.

    `load` opens the plan again. A failure leaves the folder as it was, and files of other names
    are never touched. The saved plan holds the study's experience by unit, so share it as you
    would that.

    Parameters
    ----------
    plan : Plan
    folder : path
    outputs : list of str, optional
        Write only these: ``"tables"`` (the CSV files), ``"geojson"``, ``"shapefile"``,
        ``"geopackage"``, ``"map"``, ``"report"``, ``"manual"``, ``"workbook"`` and ``"plan"``
        (what `load` opens). A folder that holds earlier files of the other kinds is refused, so
        that it never describes two plans.
    extra_files : dict, optional
        The text of further files, by name.
    protect : paths, optional
        Inputs that must not be replaced.
    filing : dict, optional
        Details for the top of each page of the manual: ``company``, ``effective`` (a date, such as
        ``"2027-07-01"``) and any others, such as ``state`` or ``serff_number``, in 500 characters
        or fewer. They are saved with the plan, and used again unless you give others, or ``{}``.
    **report_options
        Those of `report`, such as ``title``.

    Returns
    -------
    list of pathlib.Path

    Notes
    -----
    **The files**

    - ``units.csv``: one row for every unit, with or without experience.
    - ``territories.csv``: one row a territory.
    - ``coverages.csv``: the workings, with one row for every unit and coverage.
    - ``units.geojson``, ``territories.geojson``: the first two tables with their shapes, in WGS 84.
    - ``territories.shp`` (with ``.shx``, ``.dbf``, ``.prj``, ``.cpg``, ``.qml``): the territories,
      in the CRS of the input.
    - ``territories_fields.csv``: the key to the shapefile: ``field``, ``column``, ``meaning``.
    - ``plan.gpkg``: layers ``units``, ``territories`` and ``coverages`` (no shapes), in the CRS of
      the input.
    - ``factors.csv``: one row a territory: ``territory``, a factor for each coverage, and any
      ``name``.
    - ``manual.csv``: one row for every id that a policy may carry: ``unit``, then ``Plan.manual``.
    - ``manual.html``: both as pages to print, with a map, the rules, the rule for all other ids and
      any transition factors. Factors have every digit, so round them first with `limit`.
    - ``plan.json``, ``plan_tables.zip``: the plan itself, for `load`.
    - ``map.html``: the interactive map.
    - ``report.html``: the report.
    - ``exhibits.xlsx``: the report's tables.
    - ``study.toml``: every setting and the inputs' hashes, to repeat the run. Only the command line
      writes it.

    **Failures**

    Files are written all together or not at all. They are made in a hidden folder inside the output
    folder and then renamed into place, so the disk needs room for both sets for a moment.

    - After an error or a full disk, the earlier results are as they were. So they are after
      Ctrl-C, unless it came when all the new files were already in place.
    - A second save or export into the same folder waits for the first to finish.
    - A run that would replace one of its inputs is refused before any work is done.
    - Files of other names are left alone. The exceptions would describe the old results: the
      shapefile's ``.qix``, ``.sbn``, ``.sbx`` and ``.qpj``, and the GeoPackage's journals.
    - A process killed outright leaves a hidden ``.geoterr-writing-*`` folder. If that was during
      the renames, it holds the rest of one whole set of files. `load` reads the plan from there,
      with a warning, and the next save or export moves them into place.

    Examples
    --------
    >>> import tempfile
    >>> import geoterr as gt
    >>> plan = gt.Bands(4).group(gt.Massachusetts().fit(gt.Study(*gt.example())))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = gt.save(plan, folder)
    ...     gt.load(folder).manual.equals(plan.manual)
    True
    """
    require_plan(plan, "Writing results")
    extras, target, chosen = dict(extra_files or {}), Path(folder).expanduser(), _chosen(outputs)
    options = vars(Options.of(report_options))
    details = checked_filing(plan.filing if filing is None else filing)
    with staged(target, stale=_replaced(chosen)) as stage:
        # Only now, when no other writer can add to the folder.
        check_folder(target, protect=protect, extra_files=extras, outputs=chosen)
        _write(plan, stage, chosen, options, details)
        for name, text in extras.items():
            _write_text(text, stage / name)
        if "plan" in chosen:
            stored.write_plan(plan, stage, details)
    return [target / name for name in (*_files(chosen), *extras)]


def _write(
    plan: Plan, stage: Path, chosen: list[str], options: dict[str, Any], filing: dict[str, str]
) -> None:
    """The papers, one after another, and beside them the files that need only their own tables.

    The papers share the plan's workings, and they and the shapefile filter libraries' warnings,
    which only one thread can do at a time.
    """
    writer, papers = Writer(plan), cache(lambda: Report(plan, **options))
    around = {name: options[name] for name in ("overlays", "backdrop")}
    manual = partial(manual_page, plan, options["title"], filing, **around)
    makers: dict[str, Callable[[Path], None]] = {
        "territories.shp": lambda path: writer.job(path)(),
        "map.html": lambda path: _write_text(papers().map_page, path),
        "report.html": lambda path: _write_text(papers().page(), path),
        "manual.html": lambda path: _write_text(manual(), path),
        "exhibits.xlsx": lambda path: papers().write_workbook(path),
    }
    names = [name for name in _files(chosen) if name not in stored.FILES]
    with progress("Writing results", len(names)) as bar:

        def in_turn(*jobs: Callable[[], None]) -> None:
            for job in jobs:
                stop_if_interrupted()
                job()
                bar.update(1)

        def prepare() -> list[Callable[[], None]]:
            if _PAPERS.intersection(names):
                papers()
            return [
                partial(write_csv, _RATES[name](plan), stage / name)
                if name in _RATES
                else writer.job(stage / name)
                for name in names
                if name not in makers
            ]

        size = len(plan.territory)
        apart, _ = together(prepare, partial(thin_shapes, plan.index.study, chosen), units=size)
        in_order = [partial(makers[name], stage / name) for name in names if name in makers]
        together(partial(in_turn, *in_order), *(partial(in_turn, job) for job in apart), units=size)


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")
