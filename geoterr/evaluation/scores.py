"""What an index or a plan expects of held-out rows, and the deviances and slope that score it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import xlogy

from geoterr.core.schema import KEYS
from geoterr.errors import InputError
from geoterr.evaluation.holdout import Split
from geoterr.evaluation.noise import Noise, noise_in_lead
from geoterr.indices.index import Index
from geoterr.study.study import Study, with_counts
from geoterr.territories.plan import Plan

# Exposure given to every unit, so that a territory with none takes the plain mean.
_TRACE = 1e-9
_PLACE = ["unit", "coverage"]

# Relativities that differ by less than this are one rate, and have no slope.
_ONE_RATE = 1e-9
# A rate of 0 has no finite deviance, so it is scored as this share of the mean.
_LEAST_RATE = 1e-6


def predictions(split: Split, fitted: Index | Plan) -> pd.DataFrame:
    """One row for each held-out unit and coverage, with what happened and what was expected.

    Class and symbol factors are multiplied back. ``expected_claims`` and ``expected_severity``
    are at the level that balances the training rows, so nothing held out is used.
    ``expected_losses`` is what the factors would charge at a base rate of 1. ``flat_claims`` and
    ``flat_losses`` are the same with no geography. A coverage with no training claims has no
    level, and is left out.
    """
    index = fitted.index if isinstance(fitted, Plan) else fitted
    relativities = _of_plan(fitted) if isinstance(fitted, Plan) else _of_index(index)
    train = _with_relativities(split.train.experience, relativities, index)
    test = _with_relativities(split.test, relativities, index)
    test = test[test["coverage"].isin(train.loc[train["claims"] > 0, "coverage"].unique())]

    def rate(relativity: str, amount: str, base: str) -> pd.Series:
        actual = train[amount].groupby(train["coverage"]).sum()
        relative = (train[relativity] * train[base]).groupby(train["coverage"]).sum()
        return test[relativity] * test["coverage"].map(actual / relative)

    rows = test[[*KEYS, "exposure", "claims"]].assign(
        flat_claims=rate("class_factor", "claims", "exposure") * test["exposure"],
        expected_claims=rate("frequency", "claims", "exposure") * test["exposure"],
    )
    if "losses" in test:
        rows["losses"] = test["losses"]
        rows["flat_losses"] = test["exposure"] * test["class_factor"] * test["symbol_factor"]
        rows["expected_losses"] = rows["flat_losses"] * test["charged"]
        rows["cost_of_claims"] = rate("severity", "losses", "claims") * test["claims"]
    if split.periods:
        rows["period"] = split.name
    rows = rows.groupby(KEYS, as_index=False, sort=False).sum().assign(split=split.name)
    if "losses" in rows:
        rows["expected_severity"] = rows.pop("cost_of_claims") / rows["claims"]
    return rows


def class_on_size(rows: pd.DataFrame, index: Index) -> pd.Series:
    """The part of each row's class factor that the method found to act on the size of claims.

    Frequency has the rest, so their product, which is what is charged, stays as it was.
    """
    powers = index.parameters[index.parameters["parameter"] == "class_on_size"]
    power = rows["coverage"].map(powers.set_index("coverage")["value"]).astype(float).fillna(0.0)
    return rows.get("class_factor", 1.0) ** power


def _of_index(index: Index) -> pd.DataFrame:
    names = {"frequency_index": "frequency", "severity_index": "severity", "index": "charged"}
    return index.coverages.set_index(_PLACE)[list(names)].rename(columns=names)


def _of_plan(plan: Plan) -> pd.DataFrame:
    """The manual's factors, and each territory's mean frequency."""
    table = _of_index(plan.index)
    table["charged"] = plan.unit_factors.stack().reindex(table.index)
    if not plan.index.study.has_losses:
        # The factors are then themselves relative frequencies.
        return table.assign(frequency=table["charged"])
    groups = [plan.territory.reindex(table.index.get_level_values("unit")).to_numpy(), "coverage"]
    weight = plan.index.coverages.set_index(_PLACE)["exposure"] + _TRACE
    share = weight / weight.groupby(groups).transform("sum")
    return table.assign(frequency=(table["frequency"] * share).groupby(groups).transform("sum"))


def _with_relativities(
    rows: pd.DataFrame, relativities: pd.DataFrame, index: Index
) -> pd.DataFrame:
    """`rows` with their relativities, of which frequency and severity are gross of the mix."""
    rows = with_counts(rows, index.study)
    rows = rows.assign(**{name: rows.get(name, 1.0) for name in ("class_factor", "symbol_factor")})
    found = relativities.reindex(pd.MultiIndex.from_frame(rows[_PLACE])).set_axis(rows.index)
    on_size = class_on_size(rows, index)
    return rows.assign(
        frequency=found["frequency"] * rows["class_factor"] / on_size,
        severity=found["severity"] * rows["symbol_factor"] * on_size,
        charged=found["charged"],
    )


def pooled_predictions(fits: Mapping[Split, Index] | Mapping[Split, Plan]) -> pd.DataFrame:
    """The `predictions` of every split, one after another."""
    rows = pd.concat([predictions(*fit) for fit in fits.items()], ignore_index=True)
    if not rows["claims"].any():
        raise InputError("There are too few claims to hold any out. Compare on more experience.")
    return rows


def poisson_deviance(actual: pd.Series, expected: pd.Series) -> pd.Series:
    return 2 * (xlogy(actual, actual / expected) - (actual - expected))


def tweedie_deviance(actual: pd.Series, expected: pd.Series) -> pd.Series:
    """With power 1.5, halfway between claim counts and claim sizes."""
    return 4 * (np.sqrt(actual) - np.sqrt(expected)) ** 2 / np.sqrt(expected)


def frequency_deviance(rows: pd.DataFrame, study: Study) -> float:
    """Of claim counts, at the level of the training rows; NaN if the study has none."""
    if not study.has_claims:
        return np.nan
    return float(poisson_deviance(rows["claims"], rows["expected_claims"]).sum())


def leveled(rows: pd.DataFrame, amount: str) -> pd.DataFrame:
    """Scaled to each held-out total: trend or development moves every method alike."""
    columns = [f"expected_{amount}", f"flat_{amount}"]
    totals = rows.groupby(["period", "coverage"])[[amount, *columns]].transform("sum")
    scale = totals[columns].rdiv(totals[amount], axis=0).replace(0, 1)
    return rows.assign(**rows[columns] * scale)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Held-out loss costs, or else claim counts, beside what was expected at the held-out level.

    `cells` has ``unit``, ``split``, ``actual``, ``expected``, ``flat`` and ``weight``.
    """

    cells: pd.DataFrame
    of_losses: bool

    @classmethod
    def of(cls, rows: pd.DataFrame, base_rates: pd.Series) -> "Outcome":
        """From `predictions`. Each coverage and period's loss cost is put on a mean of 1.

        That leaves towing as weighty as injury, so each coverage then counts by its base rate,
        as it does in the index and in the premium. The weights average 1 by exposure.
        """
        of_losses = "losses" in rows and bool(rows["losses"].any())
        amount = "losses" if of_losses else "claims"
        rows = leveled(rows, amount)
        totals = rows.groupby(["period", "coverage"])[[amount, "exposure"]].transform("sum")
        names = {amount: "actual", f"expected_{amount}": "expected", f"flat_{amount}": "flat"}
        values, weight = rows[list(names)].rename(columns=names), 1.0
        if of_losses:
            at_mean = rows["exposure"] * totals["losses"] / totals["exposure"]
            values = values.div(at_mean.where(at_mean > 0), axis=0)
            values["expected"] = values["expected"].clip(lower=_LEAST_RATE)
            rate = rows["coverage"].map(base_rates)
            weight = rows["exposure"] * rate / np.average(rate, weights=rows["exposure"])
        cells = rows[["unit", "split"]].join(values).assign(weight=weight)
        # Where nothing happened the level is 0, and every prediction is exactly right.
        return cls(cells[totals[amount] > 0], of_losses)

    @property
    def deviance(self) -> float:
        return float(self._deviances(self.cells["actual"]).sum())

    @property
    def slope(self) -> float:
        """Of actual on predicted relativity, weighted by what a flat rate expects."""
        cells = self.cells
        weight = cells["weight"] * cells["flat"]
        actual, predicted = (cells[name] / cells["flat"] - 1 for name in ("actual", "expected"))
        if predicted.abs().max() < _ONE_RATE:
            return 0.0
        return float(weight @ (actual * predicted) / (weight @ predicted**2))

    def flat(self) -> "Outcome":
        """The same outcome, as a flat rate would have predicted it."""
        return replace(self, cells=self.cells.assign(expected=self.cells["flat"]))

    def has_rows_of(self, other: "Outcome") -> bool:
        """Whether both were scored on the same held-out figures, with the same weights."""
        keys, figures = ["unit", "split"], ["actual", "weight"]
        same_rows = self.cells[keys].equals(other.cells[keys])
        return same_rows and np.allclose(self.cells[figures], other.cells[figures], equal_nan=True)

    def noise_against(self, rival: "Outcome", study: Study) -> Noise:
        """The noise in this prediction's lead over another of the same rows."""
        actual = self.cells["actual"]
        lead = rival._deviances(actual) - self._deviances(actual)
        stake = rival._deviances(self.cells["expected"]) + self._deviances(rival.cells["expected"])
        cells = self.cells[["unit", "split"]].assign(lead=lead, stake=stake)
        return noise_in_lead(cells, study.centers)

    def _deviances(self, actual: pd.Series) -> pd.Series:
        deviance = tweedie_deviance if self.of_losses else poisson_deviance
        return self.cells["weight"] * deviance(actual, self.cells["expected"])


def behind_best(scores: pd.Series, outcomes: Mapping[str, Outcome], study: Study) -> pd.DataFrame:
    """By name: the excess over the lowest of `scores`, its standard error and its p-value."""
    # Rounding lets the one that is listed first win a tie.
    scores = scores.round(8)
    best = outcomes[scores.idxmin()]
    noises = [best.noise_against(outcomes[name], study) for name in scores.index]
    columns = {
        "behind_best": scores - scores.min(),
        "standard_error": [noise.standard_error for noise in noises],
        "p_value": [noise.p_value for noise in noises],
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class PlanScore:
    """A plan's held-out scores. `loss_deviance` is None where only claim counts can be scored.

    `gain` is the share of a flat rate's deviance that the plan removes, in loss cost if it was
    scored. `gain_error` is its standard error, and `beyond_noise` whether it is clearly not 0.
    """

    deviance: float
    loss_deviance: float | None
    slope: float
    gain: float
    gain_error: float
    beyond_noise: bool
    outcome: Outcome


def score_plan(refits: Mapping[Split, Plan], study: Study) -> PlanScore:
    """Score the result of `refit_plan`. `study` is the one that was split."""
    rows = pooled_predictions(refits)
    outcome = Outcome.of(rows, study.overall_rates)
    flat = outcome.flat()
    noise, whole = outcome.noise_against(flat, study), flat.deviance or np.inf
    return PlanScore(
        deviance=frequency_deviance(rows, study),
        loss_deviance=outcome.deviance if outcome.of_losses else None,
        slope=outcome.slope,
        gain=(flat.deviance - outcome.deviance) / whole,
        gain_error=noise.standard_error / whole,
        beyond_noise=noise.is_exceeded,
        outcome=outcome,
    )
