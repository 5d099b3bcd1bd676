"""Claims by region and period, from a plain table or a plan, laid out as period × region."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoterr.core.ids import find_label
from geoterr.core.notes import Notes
from geoterr.core.schema import AMOUNTS, FACTORS
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.experience.sums import present, squares_from_sd
from geoterr.risk.data.tables import (
    Data,
    as_frame,
    check_one_coverage,
    checked_numbers,
    columns_by_role,
    period_positions,
    refuse_rows,
)
from geoterr.territories.plan import Plan

_NEEDED = ("region", "period", "claims", "exposure", "losses")
_ROUNDING = 1e-9  # A variance this small beside the squares is what floats leave of 0.


@dataclass(frozen=True)
class Panel:
    """Tables with a row for each period, in time order, and a column for each region.

    A cell with no experience has 0 exposure. `severity_variance` is missing where it is unknown.
    """

    claims: pd.DataFrame
    exposure: pd.DataFrame
    losses: pd.DataFrame
    severity_variance: pd.DataFrame
    coverage: str | None = None

    @property
    def pure_premiums(self) -> pd.DataFrame:
        return self.losses / self.exposure.where(self.exposure > 0)

    def cells(self, marked: pd.DataFrame) -> str:
        """The marked cells in words."""
        rows, columns = np.nonzero(marked.to_numpy())
        places = zip(marked.columns[columns], marked.index[rows], strict=True)
        return listing(f"{marked.columns.name} {region} in {period}" for region, period in places)

    def by_period(self, values: Data, name: str) -> pd.Series:
        """A user's value for each period; 2021 and "2021" are the same label."""
        if isinstance(values, pd.Series | Mapping):
            values = pd.Series(values).rename(index=str)
        periods = self.claims.index
        return checked_numbers(values, name, periods.astype(str)).set_axis(periods)

    def at_cost(self, factors: pd.Series) -> "Panel":
        """The same claims, with each period's costs multiplied by its factor."""
        variance = self.severity_variance.mul(factors**2, axis=0)
        return replace(self, losses=self.losses.mul(factors, axis=0), severity_variance=variance)


def table_panel(source: Data, columns: Mapping[str, str] | None, notes: Notes) -> Panel:
    """Check a table of region, period, claims, exposure, losses and any severity_sd."""
    frame = as_frame(source, "The experience")
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    rows = columns_by_role(frame, (*_NEEDED, "severity_sd"), columns, _NEEDED)
    check_one_coverage(frame, (), notes)
    for name in ("region", "period"):
        refuse_rows(rows[name], rows[name].isna(), f"Every row needs a {name}.")
        rows[name] = np.asarray(rows[name])
    for name in AMOUNTS:
        rows[name] = checked_numbers(rows[name], name)
    active = (rows["claims"] > 0) | (rows["losses"] > 0)
    refuse_rows(rows["exposure"], active & (rows["exposure"] == 0), "Claims need exposure.")
    refuse_rows(rows["losses"], active & (rows["claims"] == 0), "Losses need claims.")
    rows["losses_squared"] = np.nan
    if "severity_sd" in rows:
        spread = checked_numbers(rows["severity_sd"].fillna(0), "severity_sd")
        # A blank, or a 0 that stands for one, must not pass as a cell known without error.
        spread = spread.mask((rows["claims"] > 1) & (spread == 0))
        rows["losses_squared"] = squares_from_sd(rows["claims"], rows["losses"], spread)
    if not rows["exposure"].all():
        number = int((rows["exposure"] == 0).sum())
        notes.add(f"Left out {counted(number, 'row')} with no exposure.")
        rows = rows[rows["exposure"] > 0]
    if repeats := int(rows.duplicated(["region", "period"]).sum()):
        notes.add(f"Added {counted(repeats, 'row')} to others of the same region and period.")
    return _panel(rows, "region")


def plan_panel(plan: Plan, coverage: str | None, notes: Notes) -> Panel:
    """A coverage's experience by territory, restated at a territory and class factor of 1."""
    study = plan.index.study
    if not study.has_losses:
        raise InputError("A base premium needs losses, and this plan's experience has none.")
    if not study.has_claims:
        raise InputError("A base premium needs claim counts, and this plan's experience has none.")
    if coverage is None:
        coverage = study.base_coverage
        if len(study.coverages) > 1:
            notes.add(f"The premium is for {coverage} alone. Choose another with coverage=.")
    coverage = find_label(coverage, study.coverages, "coverage")
    rows = study.experience[study.experience["coverage"] == coverage]
    territory = rows["unit"].map(plan.territory)
    factors = present(FACTORS, rows)
    rated = rows["unit"].map(plan.unit_factors[coverage]) * rows[factors].prod(axis=1)
    notes.explain(
        f"Exposure is multiplied by {listing(['the territory factor', *factors])}, so that every "
        "territory estimates the premium at a factor of 1."
    )
    squares = rows.get("losses_squared", np.nan)
    restated = rows.assign(region=territory, exposure=rows["exposure"] * rated)
    return replace(_panel(restated.assign(losses_squared=squares), "territory"), coverage=coverage)


def _panel(rows: pd.DataFrame, name: str) -> Panel:
    if not rows["losses"].any():
        raise InputError("There are no losses from which to work out a premium.")
    position, periods = period_positions(rows["period"])
    rows = rows.assign(position=position, unknown=rows["losses_squared"].isna())
    measures = ["claims", "exposure", "losses", "losses_squared", "unknown"]
    sums = rows.groupby(["position", "region"])[measures].sum().astype(float)
    claims, exposure, losses, squares, unknown = (
        sums[measure].unstack(fill_value=0.0).set_axis(periods).rename_axis(columns=name)
        for measure in measures
    )
    several = claims.where((claims > 1) & (unknown == 0))
    within = squares - losses**2 / several
    variance = within.where(within > _ROUNDING * squares) / (several - 1)
    return Panel(claims, exposure, losses, variance)
