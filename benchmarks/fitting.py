"""The time and memory of a fit."""

from collections.abc import Iterator

import numpy as np

import geoterr as gt
from benchmarks.accuracy import belgium, california
from benchmarks.harness import Row, measured_apart, real_data, timed
from geoterr.models.autoregressive import Autoregression
from geoterr.models.spreg_estimators import quietly, spreg_weights


def national_fit() -> float:
    """Seconds for one coverage's frequency, from polygons, with intervals."""
    units = gt.read_units(real_data() / "us" / "zips.parquet", id="zip")
    rows = gt.simulate(units, periods=3, coverages="PD", exposure=300).experience
    study = gt.Study(units, rows.drop(columns="losses"))
    return timed(lambda: gt.Spatial().fit(study))[1]


def measure() -> Iterator[Row]:
    import spreg

    study = belgium()
    _, seconds = timed(lambda: gt.Spatial().fit(gt.Study(study.units, study.experience)), 3)
    yield Row(
        "`Spatial` on Belgium, frequency and severity, from polygons",
        f"{seconds:.2f} s",
        "",
        "≤ 1 s",
        seconds <= 1,
    )

    state = california()
    adjacency = state.contiguity.matrix
    values = gt.Mixed().fit(state).units["index"].to_numpy()
    design = np.column_stack([np.ones(len(values)), np.log1p(state.exposure)])
    weights = spreg_weights(adjacency)
    _, seconds = timed(
        lambda: Autoregression.on("error", adjacency).fit(
            design, values, np.full(len(values), 1e9)
        ),
        3,
    )
    with quietly():
        _, peer = timed(
            lambda: spreg.ML_Error(values[:, None], design[:, 1:], weights, method="LU"), 3
        )
    yield Row(
        f"Spatial error model, {len(values):,} ZIPs",
        f"{seconds:.2f} s",
        f"spreg `ML_Error` with LU {peer:.2f} s",
        "no slower",
        seconds <= peer,
    )

    run = measured_apart(national_fit)
    yield Row(
        "`Spatial` frequency, 33,144 ZIPs, from polygons; memory is the whole process's",
        f"{run['result']:.1f} s, {run['gigabytes']:.2f} GB",
        "spreg's ML would need about 55 GB",
        "≤ 15 s and 1 GB",
        run["result"] <= 15 and run["gigabytes"] <= 1,
    )
