"""From the running totals to an experience frame, its notes and its reconciliation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.schema import AMOUNTS, FACTORS, KEYS
from geoterr.errors import InputError, counted, suggestion
from geoterr.inputs.experience import rules
from geoterr.inputs.experience.repeats import drop_repeats
from geoterr.inputs.experience.roles import Roles
from geoterr.inputs.experience.sums import key_codes, present
from geoterr.inputs.experience.totals import labeled_totals
from geoterr.inputs.policies import claims, dates, earning, joined
from geoterr.inputs.policies.columns import DERIVED
from geoterr.inputs.policies.keys import coverage_key
from geoterr.inputs.policies.losses import settle_squares, spread_excess
from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.tables.headers import column_option

_MOSTLY_OUTSIDE = 0.5  # of exposure: too much to be stray addresses
_NO_EXPOSURE = 1e-9  # what floats leave where cancellations undo a cell's exposure
_FATES = [
    "read",
    *rules.LEFT_OUT,
    joined.REPEATED,
    earning.CANCELED,
    earning.AFTER_AS_OF,
    earning.NOT_IN_FORCE,
    claims.NO_POLICY,
    claims.NO_COVERAGE,
]
_SWAPPED = (
    "Check that longitude and latitude are not swapped, and give crs= (--crs) if not in degrees."
)


def finish(reader: PolicyReader, spread: bool) -> pd.DataFrame:
    """The experience. Faults in the data are warned of; what was asked for is only noted."""
    settings, headers, log = reader.settings, reader.headers, reader.tally.log
    cells, faults, method = _checked_cells(reader), log.notes, Notes()
    own = {role: name for role, name in reader.roles.headers.items() if name != DERIVED.get(role)}
    roles = Roles(own, unused=reader.roles.unused)
    read = counted(int(log.lines["read"]["rows"]), "policy row")
    method.add(f"The experience was summed from {read}, taking {roles}")
    if reader.earning:
        _describe_earning(reader, cells, method)
    if settings.placed is not None:
        faults.extend(settings.placed.notes)
        for line, amounts in settings.placed.lines.items():
            log.record(line, amounts.reindex(log.lines["read"].index, fill_value=0.0))
    lines = {fate: log.lines[fate] for fate in _FATES if fate in log.lines}
    if settings.cap is not None:
        _check_cap(cells, settings.cap)
        cells["losses"] = cells["kept"]
    cells = settle_squares(cells, method)
    if settings.cap is not None:
        excess = pd.Series({"losses": cells["excess"].sum()})
        method.add(_cap_sentence(cells, settings.cap, spread))
        lines["over the cap"] = 0.0 - excess
        if spread:
            cells, lines["spread back"] = spread_excess(cells), excess
    if settings.folds is not None:
        method.add(
            f"Policies were dealt at random into {settings.folds} folds (seed {settings.seed}), "
            "which replace any periods."
        )
        if "policy" not in headers:
            (method if "policy" in settings.named else faults).add(
                "With no policy id, each row was dealt to a fold by its position. To keep a "
                f"policy's rows together, name its id with {column_option('policy')}."
            )
    lines["used"] = rules.amounts_of(cells)

    experience = _standard_columns(cells)
    faults.warn("The policies")
    method.extend(faults)
    method.attach(experience)
    # Once summed, policies would look like rows that can be totals.
    experience.attrs[rules.NO_TOTALS] = True
    table = pd.DataFrame(list(lines.values()), index=list(lines))[lines["used"].index].fillna(0.0)
    # Plain dicts, because pandas copies and compares attrs and writes them to Parquet.
    experience.attrs["reconciliation"] = (
        table.round({"rows": 0}).astype({"rows": "int64"}).to_dict()
    )
    return experience


def _describe_earning(reader: PolicyReader, cells: pd.DataFrame, method: Notes) -> None:
    settings, faults = reader.settings, reader.tally.log.notes
    assert settings.calendar is not None
    is_derived = reader.headers["exposure"] == DERIVED["exposure"]
    basis = "with each row as one car" if is_derived else "as a share of the whole term's"
    until = "" if settings.as_of is None else f" through {dates.written(settings.as_of)}"
    last_day = "is" if settings.calendar.last_day_counts else "is not"
    method.add(
        f"Exposure was earned by the day{until}, {basis}. The expiration date {last_day} covered."
        + " Dates were read with the day first." * bool(settings.calendar.dayfirst)
    )
    latest = cells["period"].astype(str).max()
    if settings.as_of is None:
        faults.add(
            "Every term was earned to its end. If the claims are known only up to some day, give "
            "it as as_of= (--as-of), or the latest exposure will seem free of claims."
        )
    elif latest == dates.written(settings.as_of)[:4] == dates.written(settings.as_of + 1)[:4]:
        days = settings.as_of + 1 - dates.new_year(np.array(int(latest)))
        faults.add(
            f"{latest} is only part of a year, {counted(int(days), 'day')}. Claim rates allow for "
            "that, but a study takes each unit's exposure from the latest year, so the exposure "
            f"and premium in its tables are about {days / 365:.0%} of a year's. Set floors such "
            f"as min_exposure on that scale, or give as_of='{int(latest) - 1}-12-31' (--as-of) "
            "for whole years."
        )


def _whole_again(cells: pd.DataFrame) -> pd.DataFrame:
    """Three thirds of a claim or of a row make 1, and not 0.999..."""
    sums = cells.select_dtypes("number")
    return cells.assign(**sums.mask((sums - sums.round()).abs() < _NO_EXPOSURE, sums.round()))


def _checked_cells(reader: PolicyReader) -> pd.DataFrame:
    """The sorted sums, after the rules that need sight of the whole table."""
    log, settings = reader.tally.log, reader.settings
    is_shared = settings.calendar is not None or settings.repeats is not None
    sums = _whole_again(reader.tally.cells()) if is_shared else reader.tally.cells()
    rows = rules.Rows(sums, "The policy table", reader.headers, log)
    if "read" not in log.lines:
        raise InputError("The policies have no rows. They need a header and rows below it.")
    if rows.values.empty and log.lines.keys() & {earning.AFTER_AS_OF, earning.CANCELED}:
        raise InputError(
            "No policy has earned any exposure. Check the dates, and as_of= (--as-of)."
        )
    if rows.values.empty and settings.polygons is not None:
        raise InputError(f"No policy lies in any of the polygons. {_SWAPPED}")
    if rows.values.empty:
        raise InputError("No policy has a unit id. Check that id= (--id) names the right column.")
    # A chunk that holds nothing but totals cannot tell that they are.
    rows.leave_out(labeled_totals(rows.values), "totals rows")
    # Rows with dates or policy numbers are never sums.
    named = settings.named if settings.calendar is None else {**settings.named, "total": None}
    drop_repeats(rows, named, by_period=settings.folds is None)
    rules.settle(rows, settings.named)
    if log.exposure_share("outside the polygons") > _MOSTLY_OUTSIDE:
        log.notes.add(_SWAPPED)
    cells = rows.values.assign(unit=rules.relabeled(rows.values["unit"], str))
    reader.labels = cells[KEYS]
    codes = key_codes(cells)
    if pd.Index(codes).is_unique:
        return cells.take(np.argsort(codes)).reset_index(drop=True)
    return cells.groupby(KEYS, observed=True, as_index=False).sum()


def _check_cap(cells: pd.DataFrame, cap: float | Mapping[str, float]) -> None:
    if "losses" not in cells:
        raise InputError(f"There are no losses to cap. Name them with {column_option('losses')}.")
    coverages = sorted(cells["coverage"].unique())
    for name in cap if isinstance(cap, Mapping) else ():
        if coverage_key(name) not in map(coverage_key, coverages):
            raise InputError(f"There is no coverage {name!r} to cap. {suggestion(name, coverages)}")


def _cap_sentence(cells: pd.DataFrame, cap: float | Mapping[str, float], spread: bool) -> str:
    if isinstance(cap, Mapping):
        limit = ", ".join(f"{amount:,.10g} for {name}" for name, amount in cap.items())
    else:
        limit = f"{cap:,.10g}"
    excess = cells["excess"].sum()
    total = cells["losses"].sum() + excess
    fate = "spread back within each coverage and period" if spread else "left out"
    return (
        f"Claims were capped at {limit}. The excess in "
        f"{counted(round(cells['capped_rows'].sum()), 'row')}, {excess:,.0f} or "
        f"{excess / total if total else 0:.1%} of losses, was {fate}."
    )


def _standard_columns(cells: pd.DataFrame) -> pd.DataFrame:
    experience = cells[KEYS].astype(str)
    for name in present([*AMOUNTS, *FACTORS, "losses_squared"], cells):
        experience[name] = cells[name]
        if name in FACTORS:
            weight = cells[f"{name}_weight"]
            mean = cells[name] / weight.where(weight.abs() > _NO_EXPOSURE)
            experience[name] = mean.where(mean > 0)
    return experience
