"""Fifty million simulated policy rows, summed within a gigabyte, beside plain pandas.

The files take about 3.5 GB of temporary disk space, and pandas takes several gigabytes of memory.
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness import Row, measured_apart

ROWS = 50_000_000
ZIPS = 33_000
YEARS = 5
COVERAGES = ["BI", "PIP", "PD", "COMP", "COLL"]
MOST_BYTES = 1e9
AMOUNTS = ["exposure", "claims", "losses"]


def policies(start: int, size: int) -> pa.Table:
    rng = np.random.default_rng(start)
    exposure = rng.integers(1, 101, size) / 100
    claims = rng.poisson(0.07 * exposure)
    zips = pa.array([f"{3 * number:05d}" for number in range(ZIPS)])
    return pa.table(
        {
            "policy_id": np.arange(start, start + size) // 3,
            "zip": zips.take(rng.integers(0, ZIPS, size)),
            "year": rng.integers(2020, 2020 + YEARS, size),
            "coverage": pa.array(COVERAGES).take(rng.integers(0, len(COVERAGES), size)),
            "exposure": exposure,
            "claims": claims,
            "losses": np.round(claims * rng.lognormal(7.5, 1.3, size), 2),
            "class_factor": np.round(rng.lognormal(0, 0.2, size), 2),
        }
    )


def write_files(folder: Path, rows: int) -> dict[str, Path]:
    paths = {"Parquet": folder / "policies.parquet", "CSV": folder / "policies.csv"}
    schema = policies(0, 1).schema
    with (
        pyarrow.parquet.ParquetWriter(paths["Parquet"], schema) as parquet,
        pyarrow.csv.CSVWriter(paths["CSV"], schema) as csv,
    ):
        for start in range(0, rows, 1_000_000):
            table = policies(start, min(1_000_000, rows - start))
            parquet.write_table(table)
            csv.write_table(table)
    return paths


def with_geoterr(path: str) -> pd.DataFrame:
    import geoterr as gt

    with warnings.catch_warnings(action="ignore", category=gt.DataWarning):
        return gt.aggregate(path, id="zip", cap=100_000)


def with_pandas(path: str) -> pd.DataFrame:
    """Sums alone: no cap, class factor, spread of sizes or checks."""
    keys = ["zip", "year", "coverage"]
    if path.endswith(".csv"):
        frame = pd.read_csv(path, usecols=keys + AMOUNTS, dtype={"zip": str})
    else:
        frame = pd.read_parquet(path, columns=keys + AMOUNTS)
    return frame.groupby(keys)[AMOUNTS].sum()


def totals(tool: str, path: str) -> list[float]:
    cells = {"geoterr": with_geoterr, "pandas": with_pandas}[tool](path)
    return [len(cells), *cells[AMOUNTS].sum()]


def measure(rows: int = ROWS) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for kind, path in write_files(Path(folder), rows).items():
            ours, peer = (measured_apart(totals, tool, path) for tool in ("geoterr", "pandas"))
            agree = np.allclose(ours["result"], peer["result"], rtol=1e-9)
            yield Row(
                f"Summing {rows:,} policy rows from {kind} into {ours['result'][0]:,} cells",
                f"{ours['seconds']:.0f} s, {ours['gigabytes']:.2f} GB",
                f"pandas, sums alone: {peer['seconds']:.0f} s, {peer['gigabytes']:.2f} GB",
                "≤ 1 GB, with the same totals",
                bool(agree and ours["gigabytes"] * 1e9 <= MOST_BYTES),
            )
