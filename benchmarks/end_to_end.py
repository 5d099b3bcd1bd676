"""Whole commands, each in a new process, from reading the files to the last output."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import (
    Row,
    figures,
    measured_apart,
    measured_as_released,
    real_data,
    simulated_claims,
    timed,
)
from benchmarks.jobs import command, queen_and_folium


def run_words(units: Path, claims: Path, out: Path) -> tuple[object, ...]:
    return "run", units, claims, "--id", "zip", "--out", out


def as_released(*words: object) -> str:
    """The release's figures for a command, if there is a checkout of it."""
    run = measured_as_released(command, *words)
    return f"0.1.0: {figures(run)}" if run else ""


def measure() -> Iterator[Row]:
    _, seconds = timed(
        lambda: subprocess.run(
            [sys.executable, "-m", "geoterr", "--help"], capture_output=True, check=True
        ),
        3,
    )
    yield Row("`geoterr --help`", f"{seconds:.2f} s", "", "≤ 0.5 s", seconds <= 0.5)
    with tempfile.TemporaryDirectory() as scratch:
        folder, state = Path(scratch), real_data() / "california"
        run = measured_apart(command, "demo", "--out", folder / "demo")
        yield Row("`geoterr demo`", figures(run), "", "≤ 20 s", run["seconds"] <= 20)

        files = state / "zips.parquet", state / "experience.csv"
        run = measured_apart(command, *run_words(*files, folder / "ca"))
        yield Row(
            "California, two coverages, every output",
            figures(run),
            as_released(*run_words(*files, folder / "ca_released")),
            "≤ 20 s",
            run["seconds"] <= 20,
        )

        nation = real_data() / "us" / "zips.parquet"
        files = nation, simulated_claims(nation, folder)
        flags = "--grouping", "contiguous", "--territories", "200"
        run = measured_apart(command, *run_words(*files, folder / "us"), *flags)
        peer = measured_apart(queen_and_folium, nation, folder / "peer.html")
        peers = [
            f"libpysal queen and `folium.GeoJson`, with no analysis: {figures(peer)}",
            as_released(*run_words(*files, folder / "us_released"), *flags),
        ]
        yield Row(
            "The nation, one coverage, three years, 200 contiguous territories, every output",
            f"{figures(run)}; {run['seconds'] / peer['seconds']:.2f}× the peer",
            "; ".join(filter(None, peers)),
            "≤ 0.75× and 2.5 GB",
            run["seconds"] <= 0.75 * peer["seconds"] and run["gigabytes"] <= 2.5,
        )
