"""The default method's figures on the simulated books move only on purpose.

``pytest tests/indices/methods/spatial/test_pinned_results.py --update-pins`` stores them again.
"""

from pathlib import Path

import pandas as pd
import pytest

import geoterr as gt
from benchmarks.books import BOOKS, Book

STORED = Path(__file__).parent / "stored"
COLUMNS = ["index", "frequency_index", "severity_index", "index_low", "index_high"]
# Five decimals are stored, and another BLAS may stop a search a step sooner or later.
TOLERANCE = 1e-4


def describe_moves(found, pinned):
    """A line for each column in which some unit has moved."""
    for column in COLUMNS:
        change = found[column] / pinned[column] - 1
        moved = (change.abs() > TOLERANCE) | (found[column].isna() != pinned[column].isna())
        if moved.any():
            unit = change[moved].abs().fillna(float("inf")).idxmax()
            yield (
                f"{column}: {moved.sum()} of {len(moved)} units, most of all {unit}, from "
                f"{pinned[column][unit]:.5f} to {found[column][unit]:.5f} ({change[unit]:+.2%})"
            )


@pytest.mark.parametrize("make", BOOKS.values(), ids=lambda make: make.__name__)
def test_the_figures_are_as_pinned(make, pytestconfig):
    study, _ = make(Book(seed=0))
    found = gt.Spatial().fit(study).units[["claims", *COLUMNS]].astype({"claims": int})
    path = STORED / f"{make.__name__}.csv"
    if pytestconfig.getoption("update_pins"):
        found.to_csv(path, float_format="%.5f", lineterminator="\n")
    pinned = pd.read_csv(path, index_col="unit")
    assert found["claims"].to_dict() == pinned["claims"].to_dict(), (
        "The book itself has changed, in benchmarks/books.py or in NumPy's random draws."
    )
    if moves := list(describe_moves(found, pinned)):
        lines = [f"Spatial has moved on the book {make.__name__}.", *moves]
        pytest.fail("\n".join([*lines, "If that is meant, pass --update-pins."]), pytrace=False)
