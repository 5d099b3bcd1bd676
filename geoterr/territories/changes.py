"""What a revision changes: who moves, and by how much each rate rises or falls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoterr.core.display import Summarized, Summary
from geoterr.core.schema import CHANGE_EDGES
from geoterr.errors import InputError, counted

_SIZES = ("up to 5%", "5% to 10%", "10% to 20%", "over 20%")
_NEW = "New units"


@dataclass(frozen=True, eq=False, repr=False)
class Revision(Summarized):
    """The changes from the plan in force, found as ``plan.revision`` after `revise`.

    Attributes
    ----------
    units : pandas.DataFrame
        By unit: current_territory, current_relativity, indicated_territory (before any cap),
        territory, relativity, rate_change, steps, moved, over_cap, exposure and
        transition_factor. The rate change is that of the unit's total premium, with its
        transition factor. A new unit has no current territory or relativity, rate change or steps.
        Where each coverage is capped, each has a ``transition_factor_<coverage>`` too.
    predecessors : pandas.Series
        For each new territory that succeeds a current one, that territory's label.
    gone_units : tuple of str
        Units of the plan in force that are not in the study.
    derived : bool
        Whether the current relativities come from the new index, for want of any given.
    max_increase, max_decrease, each_coverage, one_step
        The caps applied.
    current_factors : pandas.DataFrame
        What each unit is charged now, by coverage; missing for a new unit.
    other_factors : pandas.DataFrame or None
        The same for ids with no polygon, where the plan in force says.
    notes : tuple of str
        Also found at the end of the plan's notes.
    """

    units: pd.DataFrame
    predecessors: pd.Series
    gone_units: Sequence[str]
    derived: bool
    max_increase: float | None
    one_step: bool
    notes: Sequence[str]
    max_decrease: float | None = None
    current_factors: pd.DataFrame | None = None
    each_coverage: bool = False
    other_factors: pd.DataFrame | None = None

    def scheduled_by(self, work_out: Callable[[], pd.DataFrame | None]) -> "Revision":
        """A copy whose `schedule` is found by its plan, and only when asked for."""
        own = replace(self)
        vars(own)["_work_out"] = work_out
        return own

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row for this revision and each that would follow, if the indicated plan stood still.

        Each has the same caps and starts from what the one before it charges. The last is the one
        that reaches the indicated plan, or after which nothing changes, as under ``one_step``.

        - ``arrived``: the share of exposure within 1% of its indicated premium, which is what a
          revision with no caps would charge.
        - ``largest_gap``: the furthest that a unit is from it. One that pays 1.10 where 1.25 is
          indicated has a gap of 0.12.
        - ``lost``: the plan's `lost` after that revision.
        """
        table = vars(self)["_work_out"]() if "_work_out" in vars(self) else None
        if table is None:
            raise InputError("This revision was not made by revise, so it has no schedule.")
        return table

    @property
    def new_units(self) -> tuple[str, ...]:
        """Units of the study that are not in the plan in force."""
        return tuple(self.units.index[self.units["current_territory"].isna()])

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Units, exposure and share of exposure by size of rate change."""
        names = [f"Down {size}" for size in _SIZES[::-1]] + ["No change"]
        names += [f"Up {size}" for size in _SIZES] + [_NEW]
        # Rounded, so that a rise held at exactly 10% is not counted as more than 10%.
        change = self.units["rate_change"].round(8).to_numpy()
        size = np.sign(change) * np.searchsorted(CHANGE_EDGES, np.abs(change)) + len(_SIZES)
        row = np.nan_to_num(size, nan=len(names) - 1).astype(int)
        exposure = np.bincount(row, self.units["exposure"], len(names))
        table = pd.DataFrame(
            {
                "units": np.bincount(row, minlength=len(names)),
                "exposure": exposure,
                "share": exposure / exposure.sum(),
            },
            index=pd.Index(names, name="change"),
        )
        return table if self.new_units else table.drop(_NEW)

    def _summary(self) -> Summary:
        units = self.units
        moved, change = units["moved"], units["rate_change"]
        headline = (
            f"Revision: {moved.sum():,} of {counted(len(units), 'unit')} move, with "
            f"{units['exposure'][moved].sum() / units['exposure'].sum():.1%} of exposure; rates "
            f"change by {change.min():+.1%} to {change.max():+.1%}"
        )
        return Summary(headline, self.summary, self.notes)
