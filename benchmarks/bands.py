"""Speed of exact bands with floors, beside ckwrap, which has no floors."""

from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

import geoterr as gt
from benchmarks.harness import Row, real_data, timed
from geoterr.geography.dissolve import dissolve

_SQUARE_MILES = 20
_SHARE_OF_WEIGHT = 0.02


def measure() -> Iterator[Row]:
    folder = real_data()
    surface = pd.read_csv(folder / "california" / "surface.csv", dtype={"zip": str}, index_col=0)
    land = pd.read_parquet(folder / "california" / "zips.parquet", columns=["zip", "land_sqmi"])
    area = land.set_index("zip")["land_sqmi"]
    for loss in ("squared", "absolute"):
        yield _row("California", surface["value"], surface["exposure"], area, 10, loss, 0.5)

    nation = gpd.read_parquet(folder / "us" / "zips.parquet").set_index("zip")
    values = pd.Series(np.random.default_rng(0).lognormal(0, 0.25, len(nation)), nation.index)
    weights, area = nation["population"].fillna(0), nation["land_sqmi"]
    yield _row("simulated index", values, weights, area, 20, "squared", 1.0)
    yield _dissolve_row(nation, gt.bands(values, weights, 20))


def _row(
    name: str,
    values: pd.Series,
    weights: pd.Series,
    area: pd.Series,
    k: int,
    loss: str,
    target: float,
) -> Row:
    job = partial(
        gt.bands,
        values,
        weights,
        k,
        loss=loss,
        min_weight=_SHARE_OF_WEIGHT * weights.sum(),
        floors={"land": (area, _SQUARE_MILES)},
    )
    _, seconds = timed(job, repeats=3)
    return Row(
        f"{k} exact bands with floors, {len(values):,} ZIPs ({name}), {loss} loss",
        f"{seconds:.2f} s",
        _ckwrap(values, weights, k) if loss == "squared" else "",
        f"≤ {target:g} s",
        seconds <= target,
    )


def _ckwrap(values: pd.Series, weights: pd.Series, k: int) -> str:
    """The peer's time, and our loss over its loss when we too have no floors."""
    try:
        import ckwrap
    except ImportError:
        return "ckwrap is not installed"
    x, w = values[weights > 0].to_numpy(float), weights[weights > 0].to_numpy(float)
    theirs, seconds = timed(lambda: ckwrap.ckmeans(x.copy(), k, weights=w.copy()), repeats=3)
    ratio = _squares(x, w, gt.bands(x, w, k).to_numpy() - 1) / _squares(x, w, theirs.labels)
    return f"ckwrap, no floors: {seconds:.3f} s; without floors our loss is {ratio:.6f} of its"


def _squares(values: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> float:
    means = np.bincount(labels, values * weights) / np.bincount(labels, weights)
    return float(weights @ (values - means[labels]) ** 2)


def _dissolve_row(units: gpd.GeoDataFrame, labels: pd.Series) -> Row:
    shapes = units.geometry.make_valid(method="structure", keep_collapsed=False)
    _, ours = timed(lambda: dissolve(shapes, labels))
    _, theirs = timed(lambda: gpd.GeoDataFrame(geometry=shapes).dissolve(labels))
    return Row(
        f"Dissolving {len(units):,} ZIPs into {labels.nunique()} bands",
        f"{ours:.1f} s",
        f"GeoPandas dissolve: {theirs:.1f} s",
    )
