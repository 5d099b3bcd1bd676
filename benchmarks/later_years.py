"""Each of the last three years of real claims, predicted from the years before it."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import xlogy
from scipy.stats import nbinom

import geoterr as gt
from benchmarks.accuracy import study_of
from benchmarks.boosting import boosted
from benchmarks.harness import Row, real_data

METHODS = (gt.Spatial(), gt.Massachusetts(), gt.Mixed())
Forecaster = Callable[[gt.Study], gt.Index | pd.DataFrame]


def poisson(rows: pd.DataFrame, relativity: object) -> float:
    expected = rows["exposure"] * relativity
    expected *= rows["claims"].sum() / expected.sum()
    return 2 * xlogy(rows["claims"], rows["claims"] / expected).sum()


def tweedie(rows: pd.DataFrame, relativity: object) -> float:
    """Power 1.5, with the actual and the predicted loss cost each on a mean of 1."""
    weight = rows["exposure"]
    actual = rows["losses"].clip(lower=0) / weight
    predicted = relativity * rows.get("symbol_factor", np.ones(len(rows)))
    actual, predicted = (x / np.average(x, weights=weight) for x in (actual, predicted))
    return 4 * weight @ ((np.sqrt(actual) - np.sqrt(predicted)) ** 2 / np.sqrt(predicted))


def inside(rows: pd.DataFrame, index: gt.Index) -> pd.Series:
    """Whether each held-out count is in the 90% interval that the index implies for it.

    That is negative binomial, with the level's error and the year's weather as the variance of
    its mean. A count is spread evenly over its step of probability, so that few claims are fair.
    """
    fitted = index.parameters.query("part == 'frequency'")
    fitted = fitted[fitted["coverage"] == rows["coverage"].iloc[0]].set_index("parameter")["value"]
    expected = rows["exposure"] * rows["frequency_index"]
    expected *= rows["claims"].sum() / expected.sum()
    shape = 1 / (rows["frequency_log_sd"] ** 2 + fitted.get("weather", 0))
    variance = fitted["dispersion"] * expected + expected**2 / shape
    law = nbinom(expected**2 / (variance - expected), expected / variance)
    below, upto = law.cdf(rows["claims"].round() - 1), law.cdf(rows["claims"].round())
    place = below + (upto - below) * np.random.default_rng(0).random(len(rows))
    return pd.Series(np.abs(place - 0.5) <= 0.45)


def forwards(study: gt.Study, forecast: Forecaster, years: int, last: int = 3) -> pd.Series:
    """Deviances as a percentage of a flat rate's, and the percentage of counts in the interval."""
    rows, periods, scores = study.experience, study.periods, []
    for year in range(len(periods) - last, len(periods)):
        earlier = rows[rows["period"].isin(periods[max(year - years, 0) : year])]
        result = forecast(study.with_experience(earlier))
        fitted = result.coverages if isinstance(result, gt.Index) else result
        names = ["unit", "coverage", "index", "frequency_index", "frequency_log_sd"]
        held = rows[rows["period"] == periods[year]].merge(fitted.filter(names))
        for _, one in held.groupby("coverage"):
            if study.has_claims:
                scores.append(("frequency", poisson(one, one["frequency_index"]), poisson(one, 1)))
            if study.has_losses and one["losses"].any():
                scores.append(("loss cost", tweedie(one, one["index"]), tweedie(one, 1)))
            if study.has_claims and "frequency_log_sd" in one:
                scores.append(("counts in the interval, %", inside(one, result).sum(), len(one)))
    totals = pd.DataFrame(scores).groupby(0, sort=False).sum()
    return 100 * totals[1] / totals[2]


def fire(method: object) -> pd.Series:
    index = method.fit(study_of("california_fire", "units.parquet", "experience.csv", "id"))
    index = index.units["index"]
    rows = pd.read_csv(real_data() / "california_fire" / "losses_by_year.csv", dtype={"id": str})
    rows = rows[(rows["period"] < 2021) & (rows["exposure"] > 0) & rows["id"].isin(index.index)]
    scores = [(tweedie(y, y["id"].map(index)), tweedie(y, 1)) for _, y in rows.groupby("period")]
    ours, flat = np.sum(scores, axis=0)
    return pd.Series({"loss cost": 100 * ours / flat, "highest index": index.max()})


def flood() -> gt.Study:
    path = real_data() / "florida_flood"
    units = gt.read_units(path / "units.parquet", "id")
    return gt.Study(units, gt.read_experience(path / "experience.csv", "id"), claim_size=30_000)


def _rows(job: str, table: pd.DataFrame) -> Iterator[Row]:
    for score, figures in table.iterrows():
        peers = figures.drop("Spatial").dropna()
        others = "; ".join(f"{name} {figure:.1f}" for name, figure in peers.items())
        yield Row(f"{job}: {score}", f"{figures['Spatial']:.1f}", others)


def measure() -> Iterator[Row]:
    homes, fund, crops, toronto = (
        study_of(folder, "units.parquet", "experience.csv", "id")
        for folder in ("us_home", "wisconsin", "us_crop", "toronto")
    )
    towns = study_of("massachusetts", "towns.gpkg", "crashes.csv", "town")
    forecasters = {"LightGBM": boosted} | {method.name: method.fit for method in METHODS}
    for job, (study, *years) in {
        "US homeowners": (homes, 99),
        "Wisconsin public buildings": (fund, 99),
        "US crops, five years fitted": (crops, 5),
        "US crops, ten years fitted": (crops, 10),
        "Toronto thefts": (toronto, 99),
        "Massachusetts town crashes": (towns, 99),
        "Florida floods, no counts, last six years": (flood(), 99, 6),
    }.items():
        scores = {name: forwards(study, each, *years) for name, each in forecasters.items()}
        yield from _rows(job, pd.DataFrame(scores, index=scores["Spatial"].index))
    scores = {method.name: fire(method) for method in METHODS}
    yield from _rows("Californian fire, 2018–2020 from 2021", pd.DataFrame(scores))
