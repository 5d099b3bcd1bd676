"""Optimal bands: the order-preserving territories of Weibel and Walsh, found exactly."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from geoterr.core.ids import find_label
from geoterr.core.notes import Notes
from geoterr.core.series import finite_amounts, finite_numbers
from geoterr.core.settings import require_amount, require_count
from geoterr.errors import InputError, counted, require_choice, warn
from geoterr.indices.index import Index
from geoterr.territories.bands.problem import UNPROVEN, BandProblem
from geoterr.territories.constraints import TOLERANCE, Check, Constraint, series_floors
from geoterr.territories.counts import AUTO, fewest_territories, require_k
from geoterr.territories.factors.premium import Book
from geoterr.territories.grouping import BaseGrouping, without_noise
from geoterr.territories.plan import Plan

_K = "The number of bands (k)"
_LOSSES = ("squared", "absolute")
_COLUMNS = {"index": "index", "frequency": "frequency_index", "severity": "severity_index"}


def bands(
    values: pd.Series,
    weights: pd.Series,
    k: int,
    *,
    loss: str = "squared",
    min_weight: float = 0,
    floors: Mapping[str, tuple[pd.Series, float]] | None = None,
    max_factor_weight: float | None = None,
) -> pd.Series:
    """Divide values into the k bands that lose least, keeping their order.

    Solves the problem of Weibel and Walsh (equations 2.5 to 2.7, 3.5 and 3.9) by dynamic
    programming. Equal values share a band, and every band has some weight. A unit with no
    weight takes the band of its value: between two bands, the one with the nearer mean.

    Parameters
    ----------
    values, weights : pandas.Series
        Matched by index.
    k : int
        The number of bands.
    loss : {"squared", "absolute"}
        The weighted sum of squared or of absolute differences from each band's weighted mean.
    min_weight : float
        The least weight in a band.
    floors : dict, optional
        Floors on other sums, as ``{"land": (square_miles, 20)}``.
    max_factor_weight : float, optional
        A cap on the weighted mean of abs(band mean ÷ overall mean − 1).

    Returns
    -------
    pandas.Series
        Bands 1 to k, ascending, on the index of `values`. They are optimal, except that the
        absolute loss on more than 8,000 distinct values gives a `DataWarning` that they are
        not proven so.

    Examples
    --------
    >>> import pandas as pd
    >>> values = pd.Series([0.8, 1.5, 0.9, 1.1], index=list("abcd"))
    >>> weights = pd.Series([10, 5, 10, 10], index=list("abcd"))
    >>> bands(values, weights, 2).to_dict()
    {'a': 1, 'b': 2, 'c': 1, 'd': 1}
    >>> bands(values, weights, 2, min_weight=10).to_dict()
    {'a': 1, 'b': 2, 'c': 1, 'd': 2}
    """
    require_count(_K, k)
    _check_settings(loss, max_factor_weight)
    require_amount("min_weight", min_weight)
    ids = values.index if isinstance(values, pd.Series) else pd.RangeIndex(np.size(values))
    numbers = finite_numbers(values, ids, "values")
    amounts = finite_amounts(weights, ids, "weights")
    if not amounts.any():
        raise InputError("No unit has any weight. Give at least one a weight above 0.")
    limits = series_floors(amounts, min_weight, floors, ids)
    band, proven = BandProblem(numbers, amounts, limits, max_factor_weight).solve(k, loss)
    if not proven:
        warn(UNPROVEN)
    return pd.Series(band, ids, name="band")


@dataclass(frozen=True)
class FactorWeightCap(Constraint[Plan]):
    """The exposure-weighted mean of abs(relativity − 1) is at most `most`."""

    most: float

    def describe(self) -> str:
        return f"The factor weight is at most {self.most:g}."

    def check(self, plan: Plan, free: np.ndarray) -> Check:
        found = float(plan.statistics["factor_weight"])
        return Check("max_factor_weight", self.most, found, found <= self.most + TOLERANCE)


@dataclass(frozen=True)
class Bands(BaseGrouping):
    """The k bands of the index that leave the least exposure-weighted loss within them.

    The method of Weibel and Walsh (equations 2.5 to 2.7, 3.5 and 3.9); see `bands`. An index
    with fewer than k distinct values gives one band for each, and a warning.

    Parameters
    ----------
    k : int or "auto"
        The number of territories, pinned ones included. See the notes for ``"auto"``.
    loss : {"squared", "absolute"}
    on : {"index", "frequency", "severity"}
        What to band. The relativities are then those of this part, averaging 1.
    coverage : str, optional
        Band this coverage alone, in place of all coverages combined.
    min_exposure, min_claims, min_area : float
        The least exposure, claims and square miles of land in a band.
    min_units : int
        The fewest units in a territory.
    floors : dict
        The least sum of any other column of the units, as ``{"population": 5000}``.
    max_factor_weight : float, optional
        A cap on the exposure-weighted mean of abs(relativity − 1).
    pinned : sequence
        Units kept in territories of their own, numbered after the bands in the order given.
        An item is an id, or a list of ids that share a territory. Floors do not apply to them.
    within : str, optional
        A column of the units, such as the county, each of whose regions is banded by itself. Each
        then has k bands, or as many as its units and the floors allow, and pinned ones are extra.

    Notes
    -----
    - The bands are the best possible, with floors and with the cap. The one exception is the
      absolute loss on more than 8,000 distinct values: a sample of breakpoints is searched and
      refined, and a warning and a note say that the result is not proven optimal.
    - ``max_factor_weight`` works by keeping breakpoints away from the mean, so a tight one gives
      one wide band in the middle.
    - Equal values share a band, and every band has some exposure. A unit with none takes the band
      of its value; between two bands, the one with the nearer mean.
    - An index with fewer than ``k`` distinct values gives one band for each, with a warning. An
      index that spans less than 0.0001 is flat, and gives one band.
    - An impossible request raises `InputError` with the setting that fails, the most bands that fit
      and the nearest value that works.

    **Choosing the number**

    The index is itself an estimate, and there is little point in following it much more closely
    than it follows the truth. So ``"auto"`` takes the fewest territories at which grouping adds at
    most a quarter to the index's own expected squared error. If that error is 20% of the index's
    variance, the plan's `lost` may be 5%. Where no number does so well, it takes the most that the
    floors allow, up to 50.

    `Spatial`'s error comes from its intervals. Another method's is each unit's credibility times
    the variance that chance gives its own experience, and what that method has fitted to chance
    alone does not count as lost. Numbers are doubled and then halved towards the answer, and the
    report shows those that were tried.
    """

    name: ClassVar[str] = "Bands"

    k: int | Literal["auto"] = 10
    _: KW_ONLY
    loss: str = "squared"
    on: str = "index"
    coverage: str | None = None
    max_factor_weight: float | None = None

    def __post_init__(self) -> None:
        require_k(_K, self.k)
        _check_settings(self.loss, self.max_factor_weight)
        require_choice("part to band (on)", self.on, _COLUMNS)
        if self.coverage is not None and not isinstance(self.coverage, str):
            raise InputError(f"coverage must be one coverage's name, not {self.coverage!r}.")
        super().__post_init__()
        if self.within is not None and self.max_factor_weight is not None:
            raise InputError(
                "max_factor_weight is for one set of bands, and within makes one for each region. "
                "Give one or the other."
            )
        if self.within is None and self.k != AUTO and int(self.k) <= len(self.pinned):
            raise InputError(
                f"k counts pinned territories too, and {len(self.pinned)} are pinned, which "
                f"leaves no band for the other units. Ask for at least {len(self.pinned) + 1}."
            )

    def own_constraints(self) -> list[Constraint]:
        return [] if self.max_factor_weight is None else [FactorWeightCap(self.max_factor_weight)]

    def group(self, index: Index) -> Plan:
        """Divide the units of a fitted index into bands."""
        return fewest_territories(self, index) if self.k == AUTO else super().group(index)

    def assign(self, index: Index, free: np.ndarray, notes: Notes) -> np.ndarray:
        problem, pins = self._problem(index, free, notes), len(self.pinned)
        asked = int(self.k) - pins
        if (k := min(asked, problem.distinct)) < asked:
            notes.add(self._fewer_note(k, asked))
        try:
            band, proven = problem.solve(k, self.loss)
        except InputError as error:
            extra = f" (k is the bands plus the {pins} pinned.)" if pins else ""
            raise InputError(f"{error}{extra}") from None
        if not proven:
            notes.add(UNPROVEN)
        return band

    def assign_within(
        self, index: Index, free: np.ndarray, regions: np.ndarray, notes: Notes
    ) -> np.ndarray:
        values = without_noise(self.grouped_values(index)).to_numpy()[free]
        exposure = index.units["exposure"].to_numpy(float)[free]
        floors, k, counts = self.constraints.limits(index, free, notes), int(self.k), []

        def divide(among: np.ndarray) -> np.ndarray:
            # A region with no exposure has nothing to band by, and is one territory.
            weights = exposure[among] if exposure[among].any() else np.ones(among.sum())
            problem = BandProblem(values[among], weights, [floor.among(among) for floor in floors])
            counts.append(max(1, min(k if exposure[among].any() else 1, problem.most_bands)))
            band, proven = problem.solve(counts[-1], self.loss)
            if not proven:
                notes.add(UNPROVEN)
            return band

        territory = self.region_by_region(index, free, regions, divide)
        if fewer := sum(count < k for count in counts):
            notes.explain(
                f"Of {len(counts):,} regions by {self.within}, {fewer:,} have room for fewer than "
                f"{self.k} bands, for want of units or because of a floor."
            )
        return territory

    def describe_method(self) -> str:
        pins, bands = len(self.pinned) * (self.within is None), "bands"
        if self.k != AUTO:
            bands = f"up to {counted(int(self.k) - pins, 'band')}"
        if self.within is not None:
            bands += f" in each {self.within}"
        return (
            f"Units are ranked by their {self._subject()} and divided into "
            f"{bands}, after Weibel and Walsh. The "
            f"breakpoints minimise the exposure-weighted {self.loss} difference between each "
            "unit and the mean of its band. Bands need not be contiguous."
        )

    def _subject(self) -> str:
        part = _COLUMNS[self.on].replace("_", " ")
        return part if self.coverage is None else f"{self.coverage} {part}"

    def grouped_values(self, index: Index) -> pd.Series:
        column, units = _COLUMNS[self.on], index.units
        if self.on != "index" and not index.study.has_claims:
            raise InputError(f"The experience has no claim counts, so it has no {self.on} to band.")
        if self.on == "severity" and not index.study.has_losses:
            raise InputError("The experience has no losses, so it has no severity to band.")
        if self.coverage is None:
            values = units[column]
        else:
            coverage = find_label(self.coverage, index.study.coverages, "coverage")
            rows = index.coverages[index.coverages["coverage"] == coverage]
            values = rows.set_index("unit")[column].reindex(units.index)
        if self.coverage is None and self.on == "index":
            return values
        return values / np.average(values, weights=units["exposure"])

    def scored_book(self, index: Index) -> Book:
        """Bands of one part or coverage are scored on that alone, as a book of one column."""
        book = Book.of(index)
        if self.coverage is not None:
            only = [find_label(self.coverage, index.study.coverages, "coverage")]
            book = Book(book.index[only], book.exposure[only], book.weights[only])
        # Without losses, frequency is the whole index.
        if self.on == "index" or not index.study.has_losses:
            return book
        parts = self.grouped_values(index), index.units["exposure"], book.weights.sum(axis=1)
        column = self.on if self.coverage is None else book.index.columns[0]
        return Book(*(part.to_frame(column) for part in parts))

    def _problem(self, index: Index, free: np.ndarray, notes: Notes) -> BandProblem:
        values = without_noise(self.grouped_values(index)).to_numpy()
        exposure = index.units["exposure"].to_numpy(float)
        if not exposure[free].any():
            raise InputError("Every unit with exposure is pinned, so none is left to band.")
        floors = self.constraints.limits(index, free, notes)
        rated = [
            group for group in self.constraints.pins(index.units.index) if exposure[group].any()
        ]
        outside = (
            np.array([np.average(values[group], weights=exposure[group]) for group in rated]),
            np.array([exposure[group].sum() for group in rated]),
        )
        return BandProblem(values[free], exposure[free], floors, self.max_factor_weight, outside)

    def _fewer_note(self, k: int, asked: int) -> str:
        if k == 1:
            return (
                f"The {self._subject()} is the same in every unit with exposure, so the data "
                f"give no ground for dividing them: there is 1 band, not the {asked} asked for."
            )
        return (
            f"The {self._subject()} takes only {k} distinct values in the units with exposure, "
            f"and equal values share a band: there are {k} bands, not the {asked} asked for."
        )


def _check_settings(loss: str, max_factor_weight: float | None) -> None:
    require_choice("loss", loss, _LOSSES)
    if max_factor_weight is not None:
        require_amount("max_factor_weight", max_factor_weight)
