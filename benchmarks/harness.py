"""What every benchmark shares: the result row, a timer and the data folder."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One line of the table in docs/benchmarks.md. `met` is None where there is no target."""

    job: str
    result: str
    peer: str = ""
    target: str = ""
    met: bool | None = None


def real_data() -> Path:
    folder = os.environ.get("GEOTERR_TEST_DATA")
    if not folder:
        raise SystemExit("Set GEOTERR_TEST_DATA to the folder of real claims and polygons.")
    return Path(folder)


def timed(job: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The job's result and its best wall-clock time in seconds."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return result, best
