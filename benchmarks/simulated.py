"""Error against a known truth, and how often the 90% intervals hold it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import geoterr as gt
from benchmarks.harness import Row

SEEDS = range(5)
METHODS = (gt.Spatial(), gt.Mixed(), gt.Massachusetts(county="county"))
SHAPES = {"smooth": "a smooth surface", "edges": "sharp edges", "peak": "one city on a plain"}


def covered(index: gt.Index, truth: pd.Series) -> float:
    return truth.between(index.units["index_low"], index.units["index_high"]).mean()


def from_the_model(study: gt.Study, seed: int) -> float:
    """Coverage when frequency and severity really are conditional autoregressive fields."""
    rng, adjacency = np.random.default_rng(seed), study.contiguity.matrix.toarray()
    precision = 0.95 * (np.diag(adjacency.sum(axis=1)) - adjacency) + 0.05 * np.eye(len(adjacency))
    fields = rng.normal(size=(2, len(adjacency))) @ np.linalg.cholesky(np.linalg.inv(precision)).T
    frequency, severity = (
        pd.Series(np.exp(f), study.units.index) for f in fields * [[0.3], [0.15]]
    )
    rows = study.experience.query("coverage == 'PD'")[["unit", "period", "exposure"]]
    rows = rows.assign(exposure=rows["exposure"] / 10)
    rows["claims"] = rng.poisson(0.07 * rows["exposure"] * rows["unit"].map(frequency))
    rows["losses"] = rng.gamma(rows["claims"] / 1.2, 1000 * rows["unit"].map(severity))
    index, truth = gt.Spatial().fit(gt.Study(study.units, rows)), frequency * severity
    return covered(index, truth / np.average(truth, weights=index.units["exposure"]))


def measure() -> Iterator[Row]:
    example = gt.Study(*gt.example())
    share = np.mean([from_the_model(example, seed) for seed in SEEDS])
    yield Row(
        "Interval coverage, the model's own process",
        f"{share:.0%}",
        "",
        "85–95%",
        0.85 <= share <= 0.95,
    )
    for shape, words in SHAPES.items():
        errors, shares = [], []
        for seed in SEEDS:
            made = gt.simulate(
                example.units, seed=seed, shape=shape, coverages=("BI", "PD", "COMP"), exposure=600
            )
            study, truth = (
                gt.Study(made.units, made.experience),
                made.truth.set_index(["unit", "coverage"]),
            )
            for method in METHODS:
                index = method.fit(study)
                fitted = index.coverages.set_index(["unit", "coverage"])
                squares = np.log(fitted[truth.columns] / truth.loc[fitted.index]) ** 2
                errors.append(
                    (fitted["exposure"] @ squares / fitted["exposure"].sum()).rename(method.name)
                )
                if method.name == "Spatial":
                    shares.append(covered(index, made.units["true_index"]))
        yield Row(f"Interval coverage, {words}", f"{np.mean(shares):.0%}")
        table = np.sqrt(pd.DataFrame(errors).groupby(level=0).mean())
        for part in ("frequency", "severity"):
            error = table[f"{part}_index"]
            others = "; ".join(
                f"{name} {value:.3f}" for name, value in error.drop("Spatial").items()
            )
            yield Row(
                f"Error in {part}, {words}",
                f"{error['Spatial']:.3f}",
                others,
                "lowest",
                error.idxmin() == "Spatial",
            )
