"""The result that every method returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Protocol

import geopandas as gpd
import pandas as pd

from geoterr.core.display import Summarized, Summary
from geoterr.core.mapped import Mapped
from geoterr.core.notes import Note
from geoterr.core.schema import RESULT_COLUMNS
from geoterr.errors import counted
from geoterr.indices.diagnosis import Diagnosis, diagnosis_of
from geoterr.study.study import Study

EVENT_COLUMNS = [
    "coverage",
    "period",
    "kind",
    "unit",
    "units",
    "claims",
    "usual_claims",
    "excess_losses",
    "share",
    "treatment",
]


def set_aside(units: gpd.GeoDataFrame, names: Iterable[str]) -> gpd.GeoDataFrame:
    """`units` with any column of these names renamed ``input_<name>``, to make room for ours."""
    for name in sorted(set(names) & set(units.columns)):
        spare = f"input_{name}"
        while spare in units:
            spare = f"input_{spare}"
        units = units.rename(columns={name: spare})
    return units


class Method(Protocol):
    """Settings that turn a study into an index."""

    name: ClassVar[str]

    def describe(self) -> str: ...

    def fit(self, study: Study) -> "Index": ...


@dataclass(frozen=True, eq=False, repr=False)
class Index(Summarized, Mapped):
    """Each unit's relative loss potential, net of class mix, with all its workings.

    Attributes
    ----------
    units : GeoDataFrame
        One row for every unit. ``index``, ``frequency_index`` and ``severity_index`` each
        average 1 by ``exposure``.
    coverages : DataFrame
        The workings by unit and coverage: observed value, each complement, each weight, result.
    parameters : DataFrame
        Every fitted parameter and balancing factor, by coverage and part.
    notes : tuple of str
        What the fit assumed or limited.
    events : DataFrame
        The storms, fires and very large losses that `Spatial` found or was told of: the
        ``coverage``, ``period`` and ``kind``; the worst-hit ``unit`` and all the ``units``; their
        ``claims`` and ``usual_claims``; the ``excess_losses``; the excess as a ``share`` of the
        coverage's losses, or claims where there are none; and its ``treatment``.
    study, method
        What the index was made from.
    """

    study: Study
    method: Method
    units: gpd.GeoDataFrame
    coverages: pd.DataFrame
    parameters: pd.DataFrame
    notes: tuple[Note, ...] = ()
    events: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=EVENT_COLUMNS))

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(Note, self.notes)))

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """`diagnose` with its default seed, worked out on first use."""
        return diagnosis_of(self.study, self.coverages, 0)

    @property
    def result_columns(self) -> list[str]:
        """The columns of `units` that the method made. The others are the user's own."""
        return [name for name in RESULT_COLUMNS if name in self.units]

    def _summary(self) -> Summary:
        shown = ["index", "frequency_index", "severity_index", "credibility"]
        table = self.units[shown].quantile([0, 0.5, 1]).set_axis(["lowest", "median", "highest"])
        coverages = counted(len(self.study.coverages), "coverage")
        headline = f"{self.method.name} index of {counted(len(self.units), 'unit')} and {coverages}"
        return Summary(headline, table, self.notes)
