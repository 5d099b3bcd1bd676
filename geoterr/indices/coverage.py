"""One coverage of a study as arrays in unit order, and what a method estimates from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.core.notes import Notes
from geoterr.core.schema import TERM_PREFIX, weight_of
from geoterr.credibility.cells import Cells, blend
from geoterr.errors import InputError, listing
from geoterr.indices.years import PeriodWeights, Years, weights_by_period
from geoterr.models.formula import Design
from geoterr.study.study import Study, with_counts

# Linear models can predict 0 or less. No real place costs under a tenth of the average.
LOWEST_INDEX = 0.1
# A few claims may close at no cost. This many at none means that the losses are missing.
_CLAIMS_THAT_MUST_COST = 10
# As shares of the usual frequency: a year weighs by its claims below the first, and by its
# exposure, as in the papers, above the second.
_NEARLY_EMPTY, _LIKE_YEARS = 0.25, 0.5
# A covariate with one of these names is shown as I(name).
_OWN_PARAMETERS = {
    "balance", "capped_share", "dispersion", "field_variance", "model_balance", "r_squared", "rho",
    "sigma_squared", "tau_squared", "signal", "own_variance", "drift_field", "drift_own",
    "weather_field", "weather_own", "likeness", "class_on_size", "complement_on_size",
    "size_against_frequency", "local_event_share", "weather", "shared_weight", "own_weight",
}  # fmt: skip


class Coverage:
    """The experience of one coverage.

    `exposure`, `claims` and `losses` are each unit's plain totals. What a method estimates from
    is summed into `years`, and weighted by `period_weights`. In a study with no counts, `claims`
    are losses over the claim size, so frequency stands for loss cost.
    """

    def __init__(self, study: Study, name: str, years: Years, period_weights: pd.Series) -> None:
        self.study, self.name, self.size, self.years = study, name, len(study.units), years
        self.remarks = Notes()
        self._rows = with_counts(study.experience[study.experience["coverage"] == name], study)
        self._unit = study.units.index.get_indexer(self._rows["unit"])
        period = years.of_period.index.get_indexer(self._rows["period"])
        self._year = years.of_period.to_numpy()[period]
        self._weight = period_weights.to_numpy()[period]
        self.exposure = self._by_unit(self._column("exposure"))
        self.claims = self._by_unit(self._column("claims"))
        self.losses = self._by_unit(self._column("losses")) if study.has_losses else None

    def _column(self, name: str) -> np.ndarray:
        """A column of the rows, or one made from them. An absent factor is 1."""
        if name == "costed_claims":
            return self._column("claims") * ~self._uncosted
        if name == "net_losses":
            return self._column("losses") * self.study.has_severity / self._column("symbol_factor")
        if name == "net_squares":
            return self._column("losses_squared") / self._column("symbol_factor") ** 2
        present = name in self._rows.columns
        return self._rows[name].to_numpy(dtype=float) if present else np.ones(len(self._rows))

    def _by_unit(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self._unit, amounts, self.size).astype(float)

    def by_year(self, *columns: str, weighted: bool = False) -> np.ndarray:
        """The product of `columns`, summed by unit and year. Periods of no weight are left out."""
        amounts = np.prod([self._column(name) for name in columns], axis=0)
        amounts = amounts * (self._weight if weighted else self._weight > 0)
        count = len(self.years.labels)
        sums = np.bincount(self._unit * count + self._year, amounts, self.size * count)
        return sums.reshape(self.size, count)

    @property
    def year_weights(self) -> np.ndarray:
        weighted = self.by_year("exposure", weighted=True)
        return ratio(weighted.sum(axis=0), self.by_year("exposure").sum(axis=0), 0)

    def factor(self, name: str) -> np.ndarray:
        """A class or symbol factor over the periods; a unit with no exposure has the average."""
        exposure = self._column("exposure") * self._weight
        weighted = self._by_unit(exposure * self._column(name))
        return ratio(
            weighted, self._by_unit(exposure), float(ratio(weighted.sum(), exposure.sum(), 1))
        )

    @cached_property
    def current_exposure(self) -> np.ndarray:
        """Each car counted once, as in the study's base exposure."""
        return self.study.coverage_exposure(self.name).to_numpy(dtype=float)

    @cached_property
    def weighted_claims(self) -> np.ndarray:
        return self._by_unit(self._column("claims") * self._weight)

    @cached_property
    def gross_frequency(self) -> Cells:
        return self._frequency("exposure")

    @cached_property
    def frequency(self) -> Cells:
        """Net of class mix."""
        return self._frequency("exposure", "class_factor")

    def _frequency(self, *base: str) -> Cells:
        claims, exposure = self.by_year("claims", weighted=True), self.by_year(*base, weighted=True)
        return self._cells(claims * self._fullness, exposure * self._fullness)

    @cached_property
    def _fullness(self) -> np.ndarray:
        """1 for each year, but less for one whose frequency is far below the others'.

        Its few claims would otherwise count for as much as a full year's.
        """
        exposure = self.by_year("exposure").sum(axis=0)
        frequency = ratio(self.by_year("claims").sum(axis=0), exposure, 0)
        if not frequency.any():
            return np.ones(len(frequency))
        # The usual frequency is that of the years with much of the book, not of a few stray rows.
        seen = exposure * (frequency > 0)
        share = frequency / np.median(frequency[seen >= _NEARLY_EMPTY * seen.max()])
        return np.interp(share, [0, _NEARLY_EMPTY, _LIKE_YEARS], [0, _NEARLY_EMPTY, 1])

    @cached_property
    def severity(self) -> Cells:
        """Net of the age and symbol mix. Empty without losses."""
        losses, claims = (self.by_year(n, weighted=True) for n in ("net_losses", "costed_claims"))
        has_squares = "losses_squared" in self._rows.columns
        squares = self.by_year("net_squares", weighted=True) if has_squares else None
        return self._cells(losses, claims, squares)

    @cached_property
    def _uncosted(self) -> np.ndarray:
        """Rows with too many claims for a cost of 0 to be real."""
        return (self._column("losses") == 0) & (self._column("claims") >= _CLAIMS_THAT_MUST_COST)

    def notes(self, part: str) -> Notes:
        """What was done to the cells before any method saw them."""
        notes = Notes(self.remarks)
        if self.years.are_summed:
            notes.add(f"The periods were summed into years: {listing(self.years.labels)}.")
        if (self.cells(part).mix != 1).any():
            notes.add(
                "The mix of units changes between periods, so each period's level is measured on "
                "the units it shares with the others."
            )
        thin = np.flatnonzero((self._fullness > 0) & (self._fullness < 1))
        if part == "frequency" and len(thin):
            rate = "frequency" if self.study.has_claims else "loss cost"
            notes.add(
                f"{listing(self.years.labels[year] for year in thin)}: the {rate} is under "
                f"{_LIKE_YEARS:.0%} of the usual one, so it counts for less than its exposure."
            )
        if part == "severity" and self._uncosted.any():
            units = self.study.units.index[np.unique(self._unit[self._uncosted])]
            notes.add(
                f"Rows with {_CLAIMS_THAT_MUST_COST} or more claims and no losses are left out "
                f"({listing(units)})."
            )
        return notes

    @cached_property
    def expected_claims(self) -> np.ndarray:
        """Each unit's claims at the overall frequency of each period, given its class mix."""
        level = np.zeros(len(self.years.labels))
        level[self.frequency.period] = self.frequency.level
        return self.by_year("exposure", "class_factor") @ level

    def amounts(self, part: str) -> np.ndarray:
        """Each unit's claims for frequency, and its losses for severity."""
        return self.claims if part == "frequency" or self.losses is None else self.losses

    def cells(self, part: str) -> Cells:
        return self.frequency if part == "frequency" else self.severity

    def _cells(
        self, amount: np.ndarray, weight: np.ndarray, squares: np.ndarray | None = None
    ) -> Cells:
        held = np.nonzero(self.by_year("exposure"))
        return Cells.relative(
            self.size,
            held[0],
            held[1],
            amount[held],
            weight[held],
            None if squares is None else squares[held],
            claims=self.by_year("claims")[held],
        )


def coverages_of(study: Study, period_weights: PeriodWeights = None) -> list[Coverage]:
    if not isinstance(study, Study):
        raise InputError(
            f"A method is fitted to a Study, not {type(study).__name__}. "
            "Make one with Study(units, experience)."
        )
    years, weights = Years.of(study), weights_by_period(period_weights, study)
    return [Coverage(study, name, years, weights) for name in study.coverages]


@dataclass(eq=False)
class Estimate:
    """A method's frequency or severity for one coverage.

    `workings` become columns with the part's name in front, and `shared` ones as they are.
    `net` is the estimate net of class mix.
    """

    net: np.ndarray
    workings: dict[str, np.ndarray]
    shared: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    def __post_init__(self) -> None:
        self.workings.setdefault("estimate", self.net)

    @classmethod
    def flat(cls, cells: Cells, *notes: str) -> "Estimate":
        """Every unit takes the overall rate."""
        estimate = cls.blended(cells.means, np.zeros(cells.size), "state", np.ones(cells.size))
        estimate.notes.extend(notes)
        return estimate

    @classmethod
    def blended(
        cls, observed: np.ndarray, credibility: np.ndarray, name: str, complement: np.ndarray
    ) -> "Estimate":
        """Own experience against one complement, whose `name` is among `schema.COMPLEMENTS`."""
        workings = {"observed": observed, "credibility": credibility, name: complement}
        workings[weight_of(name)] = 1 - credibility
        return cls(blend(credibility, observed, complement), workings)

    def record(self, design: Design, coefficients: np.ndarray, errors: np.ndarray) -> None:
        """Show a model's terms, coefficients and notes, so that it can be recomputed by hand."""
        names = [f"I({name})" if name in _OWN_PARAMETERS else name for name in design.names]
        terms = zip(names[1:], design.matrix.T[1:], strict=True)
        self.workings |= {TERM_PREFIX + name: values for name, values in terms}
        self.parameters = dict(zip(names, coefficients, strict=True)) | self.parameters
        self.standard_errors |= dict(zip(names, errors, strict=True))
        self.notes.extend(design.notes)
