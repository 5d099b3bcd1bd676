"""Small made-up polygons and claims shared by the tests."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely


def grid(rows, columns=None, size=2000.0):
    """Square units in Massachusetts State Plane metres, with ids u0000, u0001, ... by row."""
    columns = columns or rows
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = 150_000 + column * size, 880_000 + row * size
    return gpd.GeoDataFrame(
        {"row": row, "column": column},
        geometry=shapely.box(x, y, x + size, y + size),
        index=pd.Index([f"u{i:04d}" for i in range(rows * columns)], name="unit"),
        crs=26986,
    )


def claims_for(units, risk=None, *, periods=3, coverages=("PD",), cars=800, seed=0):
    """Poisson claims and gamma losses; by default the risk rises along the rows of `units`."""
    rng = np.random.default_rng(seed)
    risk = np.linspace(0.7, 1.4, len(units)) if risk is None else np.asarray(risk)
    exposure = np.round(cars * rng.lognormal(-0.3, 0.8, len(units)), 1)
    frames = []
    for coverage in coverages:
        for period in range(2021, 2021 + periods):
            claims = rng.poisson(0.06 * risk * exposure)
            frames.append(
                pd.DataFrame(
                    {
                        "unit": units.index,
                        "period": str(period),
                        "coverage": coverage,
                        "exposure": exposure,
                        "claims": claims,
                        "losses": np.round(rng.gamma(claims * 1.5, 2000.0), 2),
                    }
                )
            )
    return pd.concat(frames, ignore_index=True)
