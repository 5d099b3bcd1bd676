"""The time and memory of a fit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import geoterr as gt
from benchmarks import jobs
from benchmarks.accuracy import belgium, california
from benchmarks.harness import (
    Row,
    figures,
    measured_apart,
    measured_as_released,
    real_data,
    simulated_claims,
    timed,
)
from geoterr.models.autoregressive import Autoregression
from geoterr.models.spreg_estimators import spreg_silenced, spreg_weights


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
    with spreg_silenced():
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

    nation = real_data() / "us" / "zips.parquet"
    with tempfile.TemporaryDirectory() as folder:
        claims = simulated_claims(nation, Path(folder), periods=1, losses=False)
        run = measured_apart(jobs.fit, nation, claims)
        released = measured_as_released(jobs.fit, nation, claims)
    job = "`Spatial` frequency, 33,144 ZIPs, one period, from polygons; memory is the process's"
    run |= run["result"]
    if released is None:
        yield Row(job, figures(run))
        return
    released |= released["result"]
    gain, peer = released["seconds"] / run["seconds"], f"0.1.0: {figures(released)}"
    yield Row(job, f"{figures(run)}; {gain:.1f}× as fast", peer, "≥ 3×", gain >= 3)
