"""Quality and speed of contiguous territories, beside scikit-learn's Ward and pygeoda."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import ndimage, sparse

import geoterr as gt
from benchmarks.harness import Row, real_data, timed

_K, _SECONDS, _SEEDS = 20, 5, range(3)
_LAYERS = {"Belgium": ("postcodes.parquet", "postcode"), "California": ("zips.parquet", "zip")}
# (place, least share of exposure): (share of variance within, split pairs)
_TARGETS = {
    ("Belgium", 0.0): (0.055, 800),
    ("Belgium", 0.02): (0.085, 900),
    ("California", 0.0): (0.082, 800),
    ("California", 0.02): (0.092, 900),
}


@dataclass(frozen=True)
class Surface:
    """Values and weights in the order of the graph's ids."""

    values: pd.Series
    weights: pd.Series
    graph: Graph
    shapes: gpd.GeoDataFrame | None = None

    def regions(self, k: int, **options: float) -> pd.Series:
        return gt.regions(self.values, self.weights, self.graph, k, **options)

    def judge(self, job: Callable[[], object]) -> tuple[float, int, float]:
        """The share of variance within territories, the split pairs and the seconds taken."""
        result, seconds = timed(job)
        labels = np.unique(np.asarray(result), return_inverse=True)[1]
        x, w = self.values.to_numpy(float), self.weights.to_numpy(float)
        means = np.bincount(labels, x * w) / np.maximum(np.bincount(labels, w), 1e-300)
        within = w @ (x - means[labels]) ** 2 / (w @ (x - np.average(x, weights=w)) ** 2)
        tail, head = self.graph.sparse.nonzero()
        return float(within), int((labels[tail] != labels[head]).sum() // 2), seconds


def measure() -> Iterator[Row]:
    for (place, share), target in _TARGETS.items():
        yield _quality_row(place, share, *target)
    nation = _nation()
    ours = nation.judge(partial(nation.regions, 200))
    job = f"200 contiguous territories, {len(nation.values):,} ZIPs (simulated index)"
    yield Row(job, _figures(*ours), _ward(nation, 200), "≤ 30 s", ours[2] <= 30)
    for side in (173, 548):
        cells = _grid(side)
        job = f"{_K} contiguous territories, {side**2:,} grid cells (simulated index)"
        yield Row(job, _figures(*cells.judge(partial(cells.regions, _K))))


def _quality_row(place: str, share: float, most_within: float, most_split: int) -> Row:
    surface = _real(place)
    floor = share * surface.weights.sum()
    runs = [surface.judge(partial(surface.regions, _K, min_weight=floor, seed=s)) for s in _SEEDS]
    within, split, seconds = (max(column) for column in zip(*runs, strict=True))
    peers = [_geoda(surface, floor)] if share else [_ward(surface, _K), _geoda(surface, floor)]
    return Row(
        f"{_K} contiguous territories, {place}{f', each ≥ {share:.0%} of exposure' * (share > 0)}: "
        "variance within / split pairs",
        f"{_figures(*runs[0])}; worst of {len(runs)} seeds {_figures(within, split, seconds)}",
        "; ".join(peers),
        f"≤ {most_within} / {most_split}, {_SECONDS} s",
        within <= most_within and split <= most_split and seconds <= _SECONDS,
    )


def _figures(within: float, split: int, seconds: float) -> str:
    return f"{within:.3f} / {split:,}, {seconds:.1f} s"


def _ward(surface: Surface, k: int) -> str:
    try:
        from sklearn.cluster import AgglomerativeClustering
    except ImportError:
        return "scikit-learn is not installed"
    ward = AgglomerativeClustering(k, connectivity=sparse.csr_matrix(surface.graph.sparse))
    figures = surface.judge(lambda: ward.fit_predict(surface.values.to_numpy()[:, None]))
    return f"scikit-learn Ward {_figures(*figures)}"


def _geoda(surface: Surface, floor: float) -> str:
    try:
        import pygeoda
    except ImportError:
        return "pygeoda is not installed"
    queen = pygeoda.queen_weights(pygeoda.open(surface.shapes))
    given = _K, queen, [surface.values.tolist()]
    bound = {"bound_variable": surface.weights.tolist(), "min_bound": floor} if floor else {}
    skater = surface.judge(lambda: pygeoda.skater(*given, **bound)["Clusters"])
    redcap = surface.judge(
        lambda: pygeoda.redcap(*given, "fullorder-wardlinkage", **bound)["Clusters"]
    )
    return f"pygeoda SKATER {_figures(*skater)}; REDCAP {_figures(*redcap)}"


def _real(place: str) -> Surface:
    folder, (layer, key) = real_data() / place.lower(), _LAYERS[place]
    table = pd.read_csv(folder / "surface.csv", dtype={key: str}).set_index(key).sort_index()
    shapes = gpd.read_parquet(folder / layer).astype({key: str}).set_index(key).loc[table.index]
    bare = shapes[["geometry"]].reset_index(drop=True)
    return Surface(table["value"], table["exposure"], gt.neighbors(shapes), bare)


def _nation() -> Surface:
    """An index that rises with population density, with regional swells and a little noise."""
    units = gt.read_units(real_data() / "us" / "zips.parquet", id="zip").sort_index()
    rng, people = np.random.default_rng(0), units["population"].fillna(0)
    density = gt.radius_sum(units, people, 15) / gt.radius_sum(units, units["land_sqmi"], 15)
    phases = gt.centers(units).to_numpy() @ rng.normal(0, 0.4, (2, 50)) + rng.uniform(0, 7, 50)
    risk = 0.08 * np.log1p(density) + 0.03 * np.cos(phases).sum(axis=1)
    return Surface(np.exp(risk + rng.normal(0, 0.03, len(units))), people, gt.neighbors(units))


def _grid(side: int) -> Surface:
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), side / 12).ravel()
    values = field / field.std() + rng.normal(0, 0.2, side**2)
    path = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=-1)
    graph = Graph.from_sparse(sparse.kronsum(path, path).tocsr())
    return Surface(pd.Series(values), pd.Series(rng.lognormal(size=side**2)), graph)
