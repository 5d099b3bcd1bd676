import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from builders import grid
from plan_builders import hills, index_of

import geoterr as gt

QUICK = {"effort": 0.1}


@pytest.fixture(scope="module")
def index():
    values, exposure, units = hills(10, seed=1)
    units["county"] = np.where(units["column"] < 4, "West", "East")
    units["homes"] = 10.0 + units["row"]
    units["patchy"] = units["county"].mask(units.index == "u0007")
    return index_of(values, exposure, units=units)


def in_one_piece(plan):
    return (plan.territories.geom_type == "Polygon").all()


def test_it_agrees_with_regions(index):
    plan = gt.Contiguous(5, seed=4, **QUICK).group(index)
    values, exposure = index.units["index"].round(10), index.units["exposure"]
    graph = gt.neighbors(index.units, rule="rook")
    expected = gt.regions(values, exposure, graph, 5, seed=4, **QUICK)
    pd.testing.assert_series_equal(plan.territory, expected)
    assert plan.table["index"].is_monotonic_increasing
    assert not plan.notes


def test_every_limit_holds_at_once(index):
    total = index.units["exposure"].sum()
    plan = gt.Contiguous(
        6,
        min_exposure=0.1 * total,
        max_exposure=0.22 * total,
        min_claims=70,
        min_area=18,
        floors={"homes": 170},
        within="county",
        **QUICK,
    ).group(index)
    groups = plan.units.groupby("territory")
    assert plan.table.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert in_one_piece(plan)
    assert plan.table["exposure"].between(0.1 * total, 0.22 * total).all()
    assert plan.table["claims"].min() >= 70
    assert plan.territories.area.min() / 1609.344**2 >= 18
    assert groups["homes"].sum().min() >= 170
    assert groups["county"].nunique().eq(1).all()


def test_pinned_units_count_towards_k_and_are_numbered_last(index):
    pinned = ["u0055", ["u0011", "u0012"]]
    plan = gt.Contiguous(5, pinned=pinned, min_exposure=1000, **QUICK).group(index)
    members = plan.units.groupby("territory").groups
    assert list(members) == [1, 2, 3, 4, 5]
    assert list(members[4]) == ["u0055"]
    assert list(members[5]) == ["u0011", "u0012"]
    assert plan.table["exposure"].iloc[:3].min() >= 1000
    assert in_one_piece(plan)


def test_units_cut_off_by_a_pin_are_reported():
    index = index_of([1.0, 1.1, 1.0, 1.2, 1.3])
    with pytest.warns(gt.DataWarning, match="2 separate pieces.*pinned units.*u0000"):
        plan = gt.Contiguous(3, pinned="u0001").group(index)
    assert plan.territory.tolist() == [1, 3, 2, 2, 2]
    with pytest.raises(gt.InputError, match=r"besides 1 pinned.*at least 3"):
        gt.Contiguous(2, pinned="u0001").group(index)


def test_every_unit_may_be_pinned():
    plan = gt.Contiguous(2, pinned=["u0001", "u0000"]).group(index_of([0.9, 1.1]))
    assert plan.territory.tolist() == [2, 1]


def test_a_linked_island_joins_the_shore():
    units = grid(1, 7).drop(["u0004", "u0005"])
    plan = gt.Contiguous(2, **QUICK).group(index_of([0.8, 0.8, 1.2, 1.2, 1.2], units=units))
    assert plan.territory.tolist() == [1, 1, 2, 2, 2]


def test_a_flat_index_and_empty_territories_are_noted():
    with pytest.warns(gt.DataWarning, match="same in every unit"):
        flat = gt.Contiguous(2, **QUICK).group(index_of(1 + 1e-9 * np.arange(8)))
    assert flat.table["units"].min() >= 3
    with pytest.warns(gt.DataWarning, match="no exposure in territory 2"):
        sparse = gt.Contiguous(3).group(index_of([0.9, 1.0, 1.1], [5.0, 0.0, 5.0]))
    assert sparse.table["relativity"].tolist() == pytest.approx([0.9, 1.0, 1.1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 101}, "at most 100"),
        ({"k": 1, "within": "county"}, "county borders.*at least 2"),
        ({"within": "country"}, "Did you mean 'county'"),
        ({"within": "patchy"}, "missing for 1 unit .u0007"),
        ({"within": 3}, "name of a column"),
        ({"k": 1, "pinned": ["u0000"]}, "counts pinned"),
        ({"pinned": [["u0000", "u0099"]]}, "do not adjoin"),
        ({"min_claims": 1e6}, "min_claims = 1,000,000"),
        ({"min_exposure": 9, "max_exposure": 8}, "at least min_exposure"),
        ({"k": "5"}, "whole number"),
    ],
)
def test_bad_requests_are_refused(index, settings, message):
    with pytest.raises(gt.InputError, match=message):
        gt.Contiguous(**settings).group(index)


def test_the_description_names_every_constraint():
    text = gt.Contiguous(
        7, min_claims=50, max_exposure=9000, within="county", pinned="A"
    ).describe()
    for words in ("7 territories", "at least 50", "above 9,000", "one county", "own: A"):
        assert words in text


def test_grouping_does_not_load_libpysal():
    script = (
        "import sys, geoterr as gt; index = gt.Massachusetts().fit(gt.Study(*gt.example()));"
        "gt.Contiguous(4, effort=0.1).group(index); sys.exit('libpysal' in sys.modules)"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)
