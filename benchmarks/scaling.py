"""How the default run grows with the number of units."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from benchmarks.end_to_end import figures, simulated_run
from benchmarks.harness import Row, real_data


def square_grid(side: int) -> gpd.GeoDataFrame:
    row, column = np.divmod(np.arange(side**2), side)
    x, y = column * 2000.0, 1.3e6 + row * 2000.0
    ids = [f"g{number:06d}" for number in range(side**2)]
    return gpd.GeoDataFrame({"zip": ids}, geometry=shapely.box(x, y, x + 2000, y + 2000), crs=5070)


def measure() -> Iterator[Row]:
    nation = gpd.read_parquet(real_data() / "us" / "zips.parquet").sort_values("zip")
    layers = {f"{size:,} ZIPs": nation.iloc[:size] for size in (3000, 10_000, 20_000, len(nation))}
    for name, layer in {**layers, "A grid of 300,304 cells": square_grid(548)}.items():
        with tempfile.TemporaryDirectory() as scratch:
            layer.to_parquet(Path(scratch) / "units.parquet")
            run = simulated_run(Path(scratch) / "units.parquet", Path(scratch))
        yield Row(
            name, f"{figures(run)}; {1000 * run['seconds'] / len(layer):.1f} s for each 1,000 units"
        )
