"""Ring sums and contiguity on the national layer."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
from libpysal.graph import Graph
from sklearn.neighbors import BallTree

import geoterr as gt
from benchmarks.harness import Row, real_data, timed


def measure() -> Iterator[Row]:
    units = gt.read_units(real_data() / "us" / "zips.parquet", id="zip")
    centers, people = gt.centers(units), units["population"].fillna(0)
    points = gpd.GeoDataFrame(
        geometry=gpd.points_from_xy(*centers.to_numpy().T), index=units.index, crs=4326
    )

    def ball_tree() -> list[float]:
        radians, values = (
            np.radians(centers[["latitude", "longitude"]].to_numpy()),
            people.to_numpy(),
        )
        found = BallTree(radians, metric="haversine").query_radius(
            radians, 50 * 1.609344 / 6371.0088
        )
        return [values[near].sum() for near in found]

    (ours, seconds), (theirs, peer) = (
        timed(lambda: gt.radius_sum(points, people, 50), 5),
        timed(ball_tree, 5),
    )
    yield Row(
        f"50-mile sums, {len(units):,} ZIP centres",
        f"{seconds:.2f} s, {peer / seconds:.1f}× as fast",
        f"scikit-learn `BallTree` {peer:.2f} s",
        "≥ 4×, with the same sums",
        np.allclose(ours, theirs) and peer >= 4 * seconds,
    )
    _, seconds = timed(lambda: gt.neighbors(units), 2)
    _, peer = timed(lambda: Graph.build_contiguity(units, rook=False), 2)
    yield Row(
        "National contiguity, with gaps bridged and islands linked",
        f"{seconds:.1f} s, {peer / seconds:.1f}× as fast",
        f"libpysal queen {peer:.1f} s",
        "≥ 3×",
        peer >= 3 * seconds,
    )
