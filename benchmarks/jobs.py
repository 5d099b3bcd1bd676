"""Jobs to run in a process of their own. They use only names that the release has too."""

import warnings
from itertools import combinations
from pathlib import Path

from benchmarks.harness import clocked, timed


def command(*words: str) -> None:
    from geoterr.cli import main

    if main(words):
        raise SystemExit(f"geoterr {' '.join(words)} failed")


def queen_and_folium(path: str, out: str) -> None:
    import folium
    import geopandas as gpd
    from libpysal.graph import Graph

    units = gpd.read_parquet(path)
    Graph.build_contiguity(units, rook=False)
    folium.GeoJson(units).add_to(folium.Map()).get_root().save(out)


def _study(units: str, claims: str) -> object:
    import geoterr as gt

    warnings.simplefilter("ignore", gt.DataWarning)
    return gt.Study(gt.read_units(units, id="zip"), gt.read_experience(claims, id="zip"))


def fit(units: str, claims: str) -> dict[str, float]:
    """The time of the default method, from polygons, with intervals."""
    import geoterr as gt

    study, method = _study(units, claims), gt.Spatial()
    return clocked(lambda: len(method.fit(study).units))


def workbook(units: str, claims: str) -> tuple[float, int, int]:
    """Seconds to export the workings of a method whose columns have not changed, and their size."""
    import geoterr as gt

    index, export = gt.Mixed("1").fit(_study(units, claims)), gt.export
    path = Path(claims).with_suffix(".xlsx")
    return timed(lambda: export(index, path, layer="coverages"))[1], *index.coverages.shape


def contiguous(folder: str) -> tuple[float, float]:
    """For 20 territories, the mean variance within and the median seconds, over five seeds."""
    import numpy as np

    import geoterr as gt

    index = gt.Spatial().fit(_study(f"{folder}/zips.parquet", f"{folder}/experience.csv"))
    groupings = [gt.Contiguous(20, min_exposure=20_000, seed=seed) for seed in range(5)]
    runs = [timed(lambda each=each: each.group(index)) for each in groupings]
    within = np.mean([plan.statistics["within_share"] for plan, _ in runs])
    return within, np.median([seconds for _, seconds in runs])


def seed_effect(folder: str, losses: str) -> tuple[float, float]:
    """Over all pairs of ten seeds, the mean and the most exposure with rates over 10% apart."""
    import numpy as np

    import geoterr as gt

    warnings.simplefilter("ignore", gt.DataWarning)
    rows = gt.read_experience(f"{folder}/experience.csv", id="postcode")
    units = gt.read_units(f"{folder}/postcodes.parquet", id="postcode")
    index = gt.Spatial().fit(gt.Study(units, rows if losses else rows.drop(columns="losses")))
    rates = [gt.Contiguous(10, seed=seed).group(index).units["relativity"] for seed in range(10)]
    shares = [
        np.average(np.maximum(a / b, b / a) > 1.1, weights=index.units["exposure"])
        for a, b in combinations(rates, 2)
    ]
    return np.mean(shares), max(shares)
