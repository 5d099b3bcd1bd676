"""Reading and checking the national layer and a large simulated experience file."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import pandas as pd

import geoterr as gt
from benchmarks.harness import Row, real_data, timed

ROWS, SHEET_ROWS = 3_000_000, 100_000


def simulated_rows(ids: pd.Index) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    claims = rng.poisson(1, ROWS)
    return pd.DataFrame(
        {
            "zip": ids.take(rng.integers(len(ids), size=ROWS)),
            "year": rng.integers(2019, 2024, ROWS),
            "coverage": rng.choice(["BI", "PD", "PIP"], ROWS),
            "exposure": rng.gamma(2, 20, ROWS).round(2),
            "claims": claims,
            "losses": rng.gamma(claims * 1.5, 2000).round(2),
        }
    )


def measure() -> Iterator[Row]:
    layer = real_data() / "us" / "zips.parquet"
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.DataWarning)
        units, reading = timed(lambda: gt.read_units(layer, id="zip"), repeats=2)
        _, layer_peer = timed(lambda: gpd.read_parquet(layer).is_valid, repeats=2)
        path = Path(folder) / "experience.csv"
        simulated_rows(units.index).to_csv(path, index=False)
        experience, summing = timed(lambda: gt.read_experience(path), repeats=3)
        _, table_peer = timed(
            lambda: (
                pd.read_csv(path, dtype={"zip": str}).groupby(["zip", "year", "coverage"]).sum()
            ),
            repeats=3,
        )
        workbook = Path(folder) / "experience.xlsx"
        pd.read_csv(path, nrows=SHEET_ROWS).to_excel(workbook, index=False)
        _, sheet = timed(lambda: gt.read_experience(workbook))
        _, sheet_peer = timed(lambda: pd.read_excel(workbook, engine="openpyxl"))
        _, matching = timed(lambda: gt.Study(units, experience))
    yield Row(
        f"Read and check {len(units):,} ZIP polygons",
        f"{reading:.1f} s",
        f"geopandas, with a validity test: {layer_peer:.1f} s",
    )
    yield Row(
        f"Read, check and sum {ROWS:,} simulated CSV rows",
        f"{summing:.1f} s",
        f"pandas, with no checks: {table_peer:.1f} s",
        target="at most twice pandas' time",
        met=summing <= 2 * table_peer,
    )
    yield Row(
        f"Read, check and sum a workbook of {SHEET_ROWS:,} simulated rows",
        f"{sheet:.1f} s",
        f"pandas with openpyxl, with no checks: {sheet_peer:.1f} s",
    )
    yield Row(f"Match {len(experience):,} rows to those polygons in a study", f"{matching:.1f} s")
