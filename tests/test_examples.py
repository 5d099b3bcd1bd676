import warnings

import numpy as np
import pandas as pd
import pytest
import shapely

import geoterr as gt
from geoterr.examples import example_files


@pytest.fixture(scope="module")
def example():
    with warnings.catch_warnings(action="error", category=gt.DataWarning):
        return gt.example()


def test_the_files_are_under_a_megabyte():
    assert sum(path.stat().st_size for path in example_files()) < 1_000_000


def test_the_polygons_tile_massachusetts(example):
    units, _ = example
    assert len(units) == 539
    assert units.notna().all(axis=None)
    assert units.is_valid.all()
    assert shapely.coverage_is_valid(units.geometry.to_numpy())
    assert units["county"].nunique() == 14
    assert units["population"].sum() == pytest.approx(7.0e6, rel=0.01)
    assert units["land_sqmi"].sum() == pytest.approx(7800, rel=0.01)
    assert units.loc[["02135", "02150", "02139"], "boston"].tolist() == [1, 0, 0]


def test_the_claims_are_what_the_simulator_gives_for_the_stated_seed(example):
    units, experience = example
    again = gt.simulate(units, seed=1987)
    np.testing.assert_allclose(again.units["true_index"], units["true_index"], atol=1e-4)
    # Only what is not drawn claim by claim: NumPy may change its samplers between versions.
    keys = ["unit", "period", "coverage"]
    columns = ["exposure", "class_factor", "symbol_factor"]
    stored, fresh = (
        t.set_index(keys).sort_index()[columns] for t in [experience, again.experience]
    )
    pd.testing.assert_frame_equal(stored, fresh, check_index_type=False, atol=0.0011)


def test_large_zips_show_their_true_index_in_their_own_losses(example):
    units, experience = example
    totals = experience.groupby("coverage")[["losses", "exposure"]].transform("sum")
    expected = experience[["exposure", "class_factor", "symbol_factor"]].prod(axis=1)
    expected *= totals["losses"] / totals["exposure"]
    sums = experience.assign(expected=expected).groupby("unit")[["losses", "expected"]].sum()
    ratio = (sums["losses"] / sums["expected"] / units["true_index"])[units["population"] > 20_000]
    assert ratio.mean() == pytest.approx(1, abs=0.02)
    assert ratio.std() < 0.03
