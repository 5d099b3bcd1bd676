"""The number of territories that "auto" chooses."""

from dataclasses import replace

import numpy as np
import pytest
from builders import claims_for, grid

import geoterr as gt

UNITS = grid(12)
AREAS = gt.Contiguous("auto", effort=0.05)


def fitted(seed, signal=1.0, method=gt.Spatial, cars=2000, periods=3):
    wave = np.sin(UNITS["row"] / 3 + seed) + np.cos(UNITS["column"] / 3 + 2 * seed)
    risk = np.exp(0.25 * signal * wave / wave.std())
    return method().fit(
        gt.Study(UNITS, claims_for(UNITS, risk, cars=cars, periods=periods, seed=seed))
    )


@pytest.fixture(scope="module")
def index():
    return fitted(0)


@pytest.mark.parametrize("grouping", [gt.Bands("auto"), AREAS], ids=["bands", "areas"])
def test_it_is_the_fewest_that_add_at_most_a_quarter_to_the_indexs_error(index, grouping):
    units = index.units
    error = units["index"] * np.log(units["index_high"] / units["index_low"]) / (2 * 1.6449)
    allowed = np.average(error**2, weights=units["exposure"]) / 4

    def added(plan):
        gap = plan.units["relativity"] - units["index"]
        return np.average(gap**2, weights=units["exposure"])

    plan = grouping.group(index)
    k = len(plan.table)
    assert added(plan) <= allowed < added(replace(grouping, k=k - 1).group(index))
    assert plan.territory.equals(replace(grouping, k=k).group(index).territory)


@pytest.mark.parametrize("method", [gt.Spatial, gt.Massachusetts, gt.Mixed])
def test_noise_gets_one_or_two_and_like_books_get_like_numbers(method):
    for seed in range(6):
        noise = fitted(seed, 0, method, periods=1 + seed % 3)
        assert max(len(g.group(noise).table) for g in (gt.Bands("auto"), AREAS)) <= 2
    counts = [len(gt.Bands("auto").group(fitted(seed, 1, method)).table) for seed in range(4)]
    assert 3 <= min(counts) >= max(counts) - 2
    assert len(gt.Bands("auto").group(fitted(0, 1, method, cars=50_000)).table) > max(counts)


def test_floors_ceilings_and_pins_bound_the_choice(index):
    total = index.units["exposure"].sum()
    with pytest.warns(gt.DataWarning, match="the most possible, 3"):
        assert len(replace(AREAS, min_exposure=0.26 * total).group(index).table) == 3
    noise = fitted(0, 0)
    assert len(replace(AREAS, max_exposure=0.22 * total).group(noise).table) == 5
    assert len(replace(AREAS, min_units=22, max_exposure=0.22 * total).group(noise).table) == 5
    assert len(gt.Bands("auto", pinned=["u0000", "u0005"]).group(noise).table) == 3
    with pytest.raises(gt.InputError, match="No number of territories.*min_units"):
        replace(AREAS, min_units=500).group(index)
    with pytest.raises(gt.InputError, match='whole number or "auto"'):
        gt.Bands("ten")


def test_the_choice_is_saved_reported_and_made_again_in_a_refit(index, tmp_path):
    plan = gt.Bands("auto").group(index)
    gt.save(plan, tmp_path, outputs=["plan", "report"])
    loaded, page = gt.load(tmp_path), (tmp_path / "report.html").read_text("utf-8")
    assert (loaded.grouping.k, loaded.describe()) == ("auto", plan.describe())
    assert "adds at most a quarter" in page
    assert "Yes (chosen)" in page
    assert len(loaded.repeat(fitted(0, cars=50_000)).table) > len(plan.table)
