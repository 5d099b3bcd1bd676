"""Writing a plan as ``plan.json`` and ``plan_tables.zip``, and opening it again."""

import hashlib
import json
import zipfile
from dataclasses import fields, is_dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

from geoterr._version import __version__
from geoterr.errors import InputError, listing, warn
from geoterr.inputs.plans.sources import EDITABLE, RATES_ONLY
from geoterr.inputs.tables.sources import FilePath, digest_of, local_path
from geoterr.outputs.common.staging import finished_files
from geoterr.outputs.saving.migrations import latest_format, upgrade
from geoterr.outputs.saving.packing import Packer, Unpacker
from geoterr.outputs.saving.schema import (
    Described,
    DescribedStep,
    Malformed,
    Record,
    Unknown,
    Unsavable,
    build,
)
from geoterr.rating.assigned import Assigned
from geoterr.territories.enclaves import KNOWN_BORDERS
from geoterr.territories.plan import Plan, quietly

RECORD, TABLES = "plan.json", "plan_tables.zip"
FILES: tuple[str, str] = (RECORD, TABLES)
_KIND = "geoterr plan"
# The files that people change by hand, expecting the plan to follow.
_WATCHED = (*EDITABLE, *RATES_ONLY)
_PLAN_FIELDS = ("territory", "notes", "values", "relativities", "revision", "names", "pricing")
_LONGEST_SETTING = 200


def write_plan(plan: Plan, folder: Path, filing: dict[str, str] | None = None) -> None:
    """Write both files into `folder`, after any of the run's tables."""
    with quietly():
        contiguity = plan.index.study.contiguity
    steps = [s if _savable(s) else DescribedStep(s.describe(plan)) for s in plan.steps]
    method: Any = plan.index.method
    if not _savable(method):
        method = _described(method)
    parts = {
        "index": replace(plan.index, method=method),
        "grouping": _grouping(plan),
        **{name: getattr(plan, name) for name in _PLAN_FIELDS},
        "steps": steps,
        "added_columns": plan.added_columns(),
        "diagnosis": vars(plan.index).get("diagnosis"),
        "borders": KNOWN_BORDERS.get(contiguity),
        "filing": filing or {},
    }
    packer = Packer()
    try:
        packed = {name: packer.pack(part) for name, part in parts.items()}
    except Unsavable as error:
        raise InputError(
            f"The plan cannot be saved, because it holds a {error}. Only tables, arrays and plain "
            "data can be kept with its study and its index."
        ) from None
    if packer.as_text:
        warn(f"The saved plan holds the values of {listing(packer.as_text)} as text.")
    with zipfile.ZipFile(folder / TABLES, "w") as archive:
        for name, content in packer.files.items():
            # With no date, the same plan gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content)
    names = [name for name in (TABLES, *_WATCHED) if (folder / name).exists()]
    digests = {name: digest_of(folder / name) for name in names}
    record = {
        "kind": _KIND,
        "format": latest_format(),
        "version": __version__,
        "sha256": digests | {RECORD: _seal(packed)},
        "plan": packed,
    }
    text = json.dumps(record, indent=1, allow_nan=False)
    try:
        # Better refused now than when it is next needed.
        _open(json.loads(text), folder / TABLES)
    except Malformed as error:
        raise InputError(
            f"The plan cannot be saved so that it opens again: {error}. If it or its study was "
            "changed in place, make it again."
        ) from error
    (folder / RECORD).write_text(text + "\n", encoding="utf-8", newline="\n")


def load(folder: FilePath) -> Plan:
    """Open the plan that `save` or ``geoterr run`` wrote, with no inputs and no refit.

    The files are JSON and Parquet, and no code in them is run. A method or grouping that is not
    geoterr's own comes back as its description, so the plan can be edited, revised, limited,
    mapped and reported, but not refitted.

    Parameters
    ----------
    folder : path
        The folder, or its ``plan.json``. Only that and ``plan_tables.zip`` are needed.

    Returns
    -------
    Plan

    Notes
    -----
    ``plan.json`` has a ``format`` number, now 2, and names Parquet files in the zip. A plan in an
    earlier format opens as it was saved. One that is damaged or was changed by hand is refused.

    Changes to the folder's other files are not read, and a warning says so; `edit` reads them.
    A folder from release 0.1.0 has no saved plan, but `read_plan`, `revise` and `Assigned` open it.

    Examples
    --------
    See `save`.
    """
    path = local_path(folder)
    path = path.parent if path.name in FILES else path
    with finished_files(path) as (find, unfinished):
        try:
            record = _record(find(RECORD), path)
            plan = _open_or_explain(record, find(TABLES), path)
        except InputError as error:
            if not unfinished:
                raise
            raise InputError(f"{unfinished} No whole plan is there. Save it again.") from error
        if unfinished:
            warn(f"{unfinished} The plan was read whole. Save it again to mend the folder.")
        else:
            _note_changes(path, record["sha256"])
    return plan


def _record(file: Path, folder: Path) -> dict[str, Any]:
    if not file.is_file():
        found = "It is not a folder"
        if folder.is_dir():
            found = f"It has no {RECORD}, like results saved by 0.1.0 or without the output 'plan'"
        raise InputError(
            f"There is no saved plan in {folder}. {found}. A plan's exports can still be read by "
            "read_plan, revise and Assigned."
        )
    try:
        record = json.loads(file.read_bytes())
    except (ValueError, RecursionError, OSError) as error:
        raise InputError(f"{file} cannot be read ({error}). Restore it.") from None
    if not isinstance(record, dict) or record.get("kind") != _KIND:
        raise InputError(f"{file} is not a plan saved by geoterr. Check the folder.")
    number = record.get("format")
    if type(number) is not int or number < 1:
        raise InputError(f"{file} is damaged: {number!r:.20} is no format number. Restore it.")
    if number > latest_format():
        raise InputError(
            f"{file} is in format {number}, from geoterr {record.get('version')!s:.20}, and this "
            f"one reads formats up to {latest_format()}. Upgrade it."
        )
    return record


def _open_or_explain(record: dict[str, Any], tables: Path, folder: Path) -> Plan:
    try:
        return _open(record, tables)
    except Unknown as error:
        raise InputError(
            f"The plan in {folder} has {error}, which geoterr {__version__} does not know. If a "
            f"later release saved it, upgrade geoterr. If {RECORD} was edited, restore it."
        ) from None
    except Malformed as error:
        raise InputError(
            f"The plan in {folder} is damaged or was changed by hand ({error!s:.200}). Restore "
            f"{RECORD} and {TABLES} together, or save it again. To change a plan, use edit."
        ) from error


def _open(record: dict[str, Any], tables: Path) -> Plan:
    try:
        with quietly():
            plan = _plan(build(_unpacked(record, tables)))
            _try_out(plan)
        # Last, since the other checks can say what was changed. Format 1 had no such digest.
        if record["format"] > 1 and record["sha256"][RECORD] != _seal(record["plan"]):
            raise Malformed(f"{RECORD} has been changed since it was saved")
    except (Malformed, MemoryError):
        raise
    # A damaged file can fail in any of the libraries that read it, each with its own errors.
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise Malformed(f"{kind}{error}") from error
    return plan


def _unpacked(record: dict[str, Any], tables: Path) -> Record:
    """The plan's records, in the latest format."""
    if not tables.is_file():
        raise Malformed(f"{TABLES} is missing")
    content = tables.read_bytes()
    if _digest(content) != record["sha256"][TABLES]:
        raise Malformed(f"{TABLES} is not the one that was saved with {RECORD}")
    with zipfile.ZipFile(BytesIO(content)) as archive:
        # Nothing is compressed a second time, so nothing can unpack beyond its size on disk.
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
            raise Malformed(f"{TABLES} has been packed again")
        files = {name: archive.read(name) for name in archive.namelist()}
    unpacker = Unpacker(files)
    plan = unpacker.unpack({"is": "Plan", "fields": record["plan"]})
    if files:
        raise Malformed(f"it no longer names {listing(files)} in {TABLES}")
    upgrade(unpacker.records, record["format"])
    return plan


def _plan(parts: dict[str, Any]) -> Plan:
    index = parts["index"]
    if parts["diagnosis"] is not None:
        vars(index)["diagnosis"] = parts["diagnosis"]
    if parts["borders"] is not None:
        KNOWN_BORDERS[index.study.contiguity] = parts["borders"]
    plan = Plan(index, parts["grouping"], **{n: parts[n] for n in (*_PLAN_FIELDS, "filing")})
    if plan.pricing is not parts["pricing"]:
        raise Malformed("its factors are for other territories")
    plan = plan.made_by(*parts["steps"])
    for name, column in parts["added_columns"].items():
        plan.units[name] = column
    return plan


def _try_out(plan: Plan) -> None:
    """Parts that are each well formed may not fit together. That must show now, and not later."""
    study, ids = plan.index.study, plan.territory.index
    rows, contiguity = study.experience, study.contiguity
    labels = [study.units.index, study.exposure.index, study.centers.index, contiguity.ids]
    matrices = (contiguity.matrix, contiguity.joined, contiguity.adjoining, contiguity.touching)
    shapes = {matrix.shape for matrix in matrices}
    if not all(map(ids.equals, labels)) or shapes != {(len(ids), len(ids))}:
        raise Malformed("its study and its index have different units")
    if study.units.crs is None:
        raise Malformed("its units have no coordinate reference system")
    if not (
        sorted(study.coverages) == sorted(rows["coverage"].unique())
        and sorted(study.periods) == sorted(rows["period"].unique())
        and set(study.periods) <= set(study.period_order)
        and study.has_losses == ("losses" in rows)
        and study.has_claims == ("claims" in rows)
        and study.base_coverage in study.coverages
        and (study.base_period in study.periods if study.dated else study.base_period is None)
    ):
        raise Malformed("its study's coverages and periods are not those of its experience")
    # Between them, these read every step, rule and table of factors.
    _ = plan.describe(), plan.manual, plan.subsidies


def _note_changes(folder: Path, digests: dict[str, str]) -> None:
    present = [name for name in _WATCHED if name in digests and (folder / name).is_file()]
    if changed := [n for n in present if digest_of(folder / n) != digests[n]]:
        warn(
            f"Changes made to {listing(changed)} since the plan was saved are not in it. To take "
            "territories from such a file, use gt.edit(plan, move=path), or geoterr edit --move."
        )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _seal(packed: object) -> str:
    """A digest of what the JSON says, which new line endings or indents leave as it is."""
    return _digest(json.dumps(packed, sort_keys=True).encode())


def _savable(value: object) -> bool:
    try:
        Packer().pack(value)
    except Unsavable:
        return False
    return True


def _grouping(plan: Plan) -> object:
    grouping = plan.grouping
    if type(grouping) is Assigned:
        return replace(grouping, source=getattr(plan.steps[0], "territory", plan.territory))
    if _savable(grouping):
        return grouping
    rules = plan.border_constraints
    if lost := [rule.describe() for rule in rules if not _savable(rule)]:
        warn(
            f"Rules of your own are not saved, and will not be checked on loading: {listing(lost)}"
        )
    return replace(_described(grouping), constraints=tuple(filter(_savable, rules)))


def _described(thing: Any) -> Described:
    if is_dataclass(thing):
        given = {field.name: getattr(thing, field.name) for field in fields(thing) if field.repr}
    else:
        given = {k: v for k, v in getattr(thing, "__dict__", {}).items() if not k.startswith("_")}
    settings = {name: _setting(value) for name, value in given.items()}
    return Described(str(thing.name), str(thing.describe()), settings)


def _setting(value: object) -> object:
    """Plain data as it is. Anything else, which may be a table of policies, only by its name."""
    packer = Packer()
    try:
        packer.pack(value)
    except Unsavable:
        plain = type(value).__repr__ is object.__repr__ or callable(value)
        return (
            getattr(value, "__name__", type(value).__name__)
            if plain
            else repr(value)[:_LONGEST_SETTING]
        )
    return type(value).__name__ if packer.files else value
