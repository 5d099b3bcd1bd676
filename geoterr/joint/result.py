"""What `fit_jointly` returns."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geoterr.core.display import Summarized, Summary
from geoterr.core.ids import find_label
from geoterr.core.notes import Note
from geoterr.core.schema import PARTS
from geoterr.core.settings import require_flag
from geoterr.errors import InputError, counted, require_choice
from geoterr.indices.index import Index
from geoterr.inputs.tables.sources import FilePath
from geoterr.joint.prediction import Asked, Predictor, predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Joint(Summarized):
    """A class plan and an index that were fitted together.

    Attributes
    ----------
    index : Index
        Net of class mix. Held-out scores of it, or of its ``study``, refit the classes too.
    classes : DataFrame
        A row for each ``coverage``, ``part``, ``variable`` and ``level`` (and ``value``, for a
        number), with its ``exposure`` and ``claims``. ``relativity`` is against the commonest
        category or the median number, and has a ``standard_error`` and a 90% interval, ``low`` to
        ``high``. An estimator gives its partial dependence, which has neither.
    turns : int
        How many times the geography was fitted.
    settled : bool
        Whether the fit stopped because the index had settled, and not at the limit of turns.
    reconciliation : DataFrame
        From the policies read to the experience, as in `aggregate`. The study's own goes on from
        there.
    notes : tuple of str
    """

    index: Index
    classes: pd.DataFrame
    turns: int
    settled: bool
    reconciliation: pd.DataFrame
    notes: tuple[Note, ...]
    _predictor: Predictor = field(repr=False)

    def predict(
        self,
        policies: Any,
        *,
        losses: bool = False,
        as_of: str | date | None = None,
        out: FilePath | None = None,
    ) -> Any:
        """Each row's expected claims: exposure × level × class relativity × its unit's index.

        Each of these rules comes with a warning. A category that was not fitted is rated as the
        commonest, a blank number as the median, and a number beyond those fitted as the nearer
        end. A unit outside the study has an index of 1. A period that was not fitted has the
        latest level, or the average one if periods are not dated.

        Parameters
        ----------
        policies : path, list of paths or frame
            With the columns that were fitted. Claims, losses and the period are not needed. Files
            are read a piece at a time, and a last row of totals is left out.
        losses : bool
            Give expected losses instead.
        as_of : str or date, optional
            Where exposure was earned from dates, predict only through this day. By default each
            term is predicted to its end.
        out : path, optional
            A CSV or Parquet file to write, with each row's own columns and then its prediction.
            Memory then does not grow with the rows.

        Returns
        -------
        Series
            On the index of a frame, by row number for one file, and numbered from 0 for several.
            A Dask frame is checked on its workers at once, and gives a lazy Dask Series. With
            `out`, the number of rows written.
        """
        require_flag("losses", losses)
        if losses and not self.index.study.has_losses:
            raise InputError("The policies had no losses, so only claims can be predicted.")
        asked = Asked(PARTS if losses else PARTS[:1], as_of)
        path = None if out is None else Path(out).expanduser()
        return predict(self._predictor, policies, asked, path)

    def chart(
        self,
        variable: str | None = None,
        *,
        part: str = "frequency",
        coverage: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes | Figure":
        """Draw a variable's relativities over its exposure, and return the axes.

        With no `variable`, return a figure with a chart for each. `coverage` is by default the
        study's base coverage.
        """
        from geoterr.outputs.drawing.classes import draw_every_variable, draw_relativities

        study, table = self.index.study, self.classes
        require_choice("part", part, PARTS)
        wanted = study.base_coverage if coverage is None else coverage
        coverage = find_label(wanted, study.coverages, "coverage")
        rows = table[(table["coverage"] == coverage) & (table["part"] == part)]
        if rows.empty:
            raise InputError(f"No classes were fitted to the {part} of coverage {coverage}.")
        if variable is None:
            if ax is not None:
                raise InputError("One axes takes one chart. Name its variable, or leave out ax.")
            return draw_every_variable(rows)
        variable = find_label(variable, rows["variable"].unique(), "variable")
        return draw_relativities(ax, rows[rows["variable"] == variable])

    def _summary(self) -> Summary:
        spans = self.classes.groupby(["coverage", "part", "variable"], sort=False)["relativity"]
        headline = (
            f"Class plan and {self.index.method.name} index of "
            f"{counted(len(self.index.units), 'unit')}, fitted together"
        )
        return Summary(headline, spans.agg(lowest="min", highest="max"), self.notes)
