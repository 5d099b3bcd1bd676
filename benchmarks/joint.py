"""The joint fit: held-out deviance on real policies, and millions of simulated ones."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

import geoterr as gt
from benchmarks.harness import Row, figures, measured_apart, real_data

NUMBERS, CATEGORIES = ["ageph", "bm", "power", "agec"], ["product", "sex", "fuel", "use", "fleet"]
FORMULA = " + ".join([*(f"spline({name})" for name in NUMBERS), *CATEGORIES])
LEVELS = {"make": 40, "body": 8, "use": 4, "fuel": 3, "marital": 3, "sex": 2}
CLASSES = ["age", "car_age", "value", "miles", *LEVELS]
ROWS_IN_A_FILE = 600_000


def belgian_deviance(**settings: Any) -> float:
    """The Poisson deviance of each policy's claims, predicted from the other three folds."""
    folder = real_data() / "belgium"
    units = gt.read_units(folder / "postcodes.parquet", "postcode")
    policies = pd.read_parquet(folder / "policies.parquet").drop(columns="losses")
    total = 0.0
    for fold, test in policies.groupby("period"):
        joint = gt.fit_jointly(policies[policies["period"] != fold], units, "postcode", **settings)
        claims, expected = test["claims"], joint.predict(test)
        total += 2 * (xlogy(claims, claims / expected) - claims + expected).sum()
    return total


def boosting() -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    return HistGradientBoostingRegressor(
        loss="poisson",
        learning_rate=0.05,
        max_leaf_nodes=8,
        min_samples_leaf=300,
        max_iter=200,
        early_stopping=False,
    )


def simulated(units: pd.DataFrame, rows: int, seed: int = 0) -> pd.DataFrame:
    """Policies with ten variables, whose true relativities are the same for every seed."""
    rng, truth = np.random.default_rng(seed), np.random.default_rng(0)
    unit = rng.integers(len(units), size=rows)
    risk = units["true_index"].to_numpy()[unit]
    policies = pd.DataFrame(
        {
            "zip": pd.Categorical.from_codes(unit, units.index),
            "year": rng.integers(2021, 2024, rows),
            "exposure": rng.uniform(0.1, 1, rows),
            "age": (18 + rng.gamma(4, 7 / risk)).clip(max=95).round(),
            "car_age": rng.poisson(7, rows),
            "value": rng.lognormal(10, 0.5, rows),
            "miles": rng.gamma(3, 4000, rows),
        }
    )
    logs = np.exp(-(policies["age"] - 18) / 8) + 0.2 * np.log(policies["miles"] / 12_000)
    for name, levels in LEVELS.items():
        codes = rng.integers(levels, size=rows)
        policies[name] = pd.Categorical.from_codes(codes, [f"{name} {n}" for n in range(levels)])
        logs += truth.normal(0, 0.1, levels)[codes]
    policies["claims"] = rng.poisson(0.08 * policies["exposure"] * risk * np.exp(logs))
    policies["losses"] = rng.gamma(policies["claims"], 20 * policies["value"] ** 0.5)
    return policies


def large_frame(size: str) -> float:
    """CPU seconds to fit frequency and severity to a frame."""
    units, _ = gt.example()
    policies = simulated(units, int(size))
    start = time.process_time()
    gt.fit_jointly(policies, units, "zip", classes=CLASSES)
    return time.process_time() - start


def write_book(folder: Path, rows: int) -> Path:
    units, _ = gt.example()
    folder.mkdir()
    for number, start in enumerate(range(0, rows, ROWS_IN_A_FILE)):
        part = simulated(units, min(ROWS_IN_A_FILE, rows - start), number)
        part.to_parquet(folder / f"part-{number:03}.parquet", index=False)
    return folder


def large_files(folder: str) -> int:
    """Fit frequency and severity to a folder of files, and give the number of turns."""
    return gt.fit_jointly(folder, gt.example()[0], "zip", classes=CLASSES).turns


def beyond_memory() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            measured_apart(large_files, write_book(Path(folder, str(rows)), rows))
            for rows in (1_200_000, 12_000_000)
        )
    yield Row("1.2 million such policies, from Parquet files", figures(small))
    times = large["seconds"] / small["seconds"]
    yield Row(
        "12 million, from Parquet files",
        f"{figures(large)}; {times:.1f}× the time of 1.2 million",
        target="≤ 2.5 GB, ≤ 12×",
        met=large["gigabytes"] <= 2.5 and times <= 12,
    )


def measure() -> Iterator[Row]:
    for name, most, settings in [
        ("formula", 86_655, {"classes": FORMULA}),
        ("Poisson boosting", 86_585, {"classes": NUMBERS + CATEGORIES, "estimator": boosting()}),
    ]:
        score = belgian_deviance(**settings)
        job = f"Belgian policies, held-out deviance, `fit_jointly` by {name}"
        yield Row(job, f"{score:,.0f}", "", f"≤ {most:,}", score <= most)
    run = measured_apart(large_frame, 2_000_000)
    yield Row(
        "Two million simulated policies with ten variables, by formula",
        f"{run['result']:.0f} s, {run['gigabytes']:.2f} GB",
        target="≤ 60 s, ≤ 2 GB",
        met=run["result"] <= 60 and run["gigabytes"] <= 2,
    )
    yield from beyond_memory()
