"""A factor for each ZIP, from the assignment to the last file."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import geoterr as gt
from benchmarks.harness import Row, real_data, simulated_claims, timed


def _rows(place: str, layer: Path, claims: Path, folder: Path) -> Iterator[Row]:
    study = gt.Study(gt.read_units(layer, id="zip"), gt.read_experience(claims, id="zip"))
    index = gt.Spatial().fit(study)
    plan = gt.Assigned(index.units.index.to_series()).group(index)
    for words, rules in {
        "15% within a county": {"max_spread": {"county": 0.15}},
        "step 10%": {"max_step": 0.1},
        "step 25%, three decimals": {"max_step": 0.25, "decimals": 3},
    }.items():
        limited, seconds = timed(partial(gt.limit, plan, **rules))
        yield Row(f"{place}: {words}", f"loses {limited.lost:.3f}, {seconds:.1f} s")
    noise = np.random.default_rng(0).lognormal(0, 0.12, plan.unit_factors.shape)
    current = (plan.unit_factors * noise).round(3)
    revised, seconds = timed(lambda: gt.revise(limited, current, max_increase=0.1))
    yield Row(f"{place}: that plan revised, with a cap of 10%", f"{seconds:.1f} s")
    seconds = timed(lambda: gt.save(revised, folder / place))[1]
    yield Row(f"{place}: every file of the revision, with its schedule", f"{seconds:.0f} s")
    times = [
        timed(partial(gt.limit, gt.Bands(k).group(index), max_step=0.1, decimals=2), 3)[1]
        for k in (100, 200)
    ]
    yield Row(f"{place}: 100 and 200 bands, step 10%, rounded", "{:.2f} s, {:.2f} s".format(*times))


def measure() -> Iterator[Row]:
    state, nation = real_data() / "california", real_data() / "us" / "zips.parquet"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        yield from _rows("California", state / "zips.parquet", state / "experience.csv", folder)
        yield from _rows("The nation", nation, simulated_claims(nation, folder), folder)
