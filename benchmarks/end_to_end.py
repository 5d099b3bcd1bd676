"""Whole commands, each in a new process, from reading the files to the last output."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, measured_apart, real_data, timed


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


def simulated_run(units: Path, folder: Path, *flags: str) -> dict:
    """`geoterr run` on three simulated years of one coverage."""
    import geoterr as gt

    made = gt.simulate(gt.read_units(units, id="zip"), periods=3, coverages="PD", exposure=300)
    made.experience.rename(columns={"unit": "zip"}).to_csv(folder / "claims.csv", index=False)
    return measured_apart(
        command, "run", units, folder / "claims.csv", "--id", "zip", "--out", folder / "out", *flags
    )


def figures(run: dict) -> str:
    return f"{run['seconds']:.1f} s, {run['gigabytes']:.2f} GB"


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
        yield Row("`geoterr demo`", figures(run), "", "≤ 30 s", run["seconds"] <= 30)

        run = measured_apart(
            command,
            "run",
            state / "zips.parquet",
            state / "experience.csv",
            "--id",
            "zip",
            "--out",
            folder / "ca",
        )
        yield Row(
            "California, two coverages, every output",
            figures(run),
            "",
            "≤ 20 s",
            run["seconds"] <= 20,
        )

        nation = real_data() / "us" / "zips.parquet"
        run = simulated_run(nation, folder, "--grouping", "contiguous", "--territories", "200")
        peer = measured_apart(queen_and_folium, nation, folder / "peer.html")
        yield Row(
            "The nation, one coverage, three years, 200 contiguous territories, every output",
            f"{figures(run)}; {run['seconds'] / peer['seconds']:.1f}× the peer",
            f"libpysal queen and `folium.GeoJson`, with no analysis: {figures(peer)}",
            "≤ 3× and 3 GB",
            run["seconds"] <= 3 * peer["seconds"] and run["gigabytes"] <= 3,
        )
