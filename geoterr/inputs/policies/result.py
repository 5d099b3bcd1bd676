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
from geoterr.inputs.policies.losses import settle_squares, spread_excess
from geoterr.inputs.policies.rows import PolicyReader, coverage_key
from geoterr.inputs.tables.headers import column_option

_MOSTLY_OUTSIDE = 0.5  # of exposure: too much to be stray addresses
_NO_EXPOSURE = 1e-9  # what floats leave where cancellations undo a cell's exposure
_SWAPPED = (
    "Check that longitude and latitude are not swapped, and give crs= (--crs) if not in degrees."
)


def finish(reader: PolicyReader, spread: bool) -> pd.DataFrame:
    """The experience. Faults in the data are warned of; what was asked for is only noted."""
    settings, headers, log = reader.settings, reader.headers, reader.tally.log
    cells, faults, method = _checked_cells(reader), log.notes, Notes()
    unused = [column for column in reader.roles.unused if column not in headers.values()]
    roles, read = (
        Roles(headers, unused=unused),
        counted(int(log.lines["read"]["rows"]), "policy row"),
    )
    method.add(f"The experience was summed from {read}, taking {roles}")
    lines = {fate: log.lines[fate] for fate in ["read", *rules.LEFT_OUT] if fate in log.lines}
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
    experience.attrs["reconciliation"] = table.astype({"rows": "int64"}).to_dict()
    return experience


def _checked_cells(reader: PolicyReader) -> pd.DataFrame:
    """The sorted sums, after the rules that need sight of the whole table."""
    log, settings = reader.tally.log, reader.settings
    rows = rules.Rows(reader.tally.cells(), "The policy table", reader.headers, log)
    if "read" not in log.lines:
        raise InputError("The policies have no rows. They need a header and rows below it.")
    if rows.values.empty and settings.polygons is not None:
        raise InputError(f"No policy lies in any of the polygons. {_SWAPPED}")
    if rows.values.empty:
        raise InputError("No policy has a unit id. Check that id= (--id) names the right column.")
    # A chunk that holds nothing but totals cannot tell that they are.
    rows.leave_out(labeled_totals(rows.values), "totals rows")
    drop_repeats(rows, settings.named, by_period=settings.folds is None)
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
        f"{counted(int(cells['capped_rows'].sum()), 'row')}, {excess:,.0f} or "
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
