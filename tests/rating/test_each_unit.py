"""A factor for each unit, on a map large enough for the searches that many factors use."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyogrio
import pytest
from builders import claims_for, grid
from plan_builders import hills
from rating_builders import adjoining

import geoterr as gt

SIDE = 21


@pytest.fixture(scope="module")
def plan():
    units = grid(SIDE)
    units["name"] = "Town " + (units["row"] // 2).astype(str)
    rows = claims_for(units, hills(SIDE, 0)[0] ** 2, coverages=["BI"], cars=4000)
    index = gt.Massachusetts().fit(gt.Study(units, rows))
    table = pd.DataFrame({"zip": units.index})
    return gt.Assigned(table, id="zip", territory="zip").group(index)


def largest_step(plan):
    one, other = (plan.factors["BI"][side].to_numpy() for side in np.transpose(adjoining(plan)))
    return (one / other).max() - 1


def mean_factor(plan):
    return np.average(plan.manual["BI"], weights=plan.index.units["exposure"])


def test_limits_hold_before_and_after_rounding(plan, monkeypatch):
    exact, rounded = (gt.limit(plan, max_step=0.1, decimals=places) for places in (None, 3))
    assert len(plan.factors) == SIDE**2
    assert largest_step(plan) > 0.2
    assert largest_step(exact) == pytest.approx(0.1, abs=1e-9)
    assert mean_factor(exact) == pytest.approx(mean_factor(plan), abs=1e-9)
    assert largest_step(rounded) <= 0.1 + 1e-9
    assert rounded.factors.equals(rounded.factors.round(3))
    assert mean_factor(rounded) == pytest.approx(mean_factor(plan), abs=5e-4)
    assert not any("redraw" in note for note in exact.notes)
    monkeypatch.setattr("geoterr.rating.pricing.rounding._FEW", np.inf)
    searched = gt.limit(plan, max_step=0.1, decimals=3)
    assert rounded.lost - exact.lost <= 1.25 * (searched.lost - exact.lost)


def test_selected_factors_that_break_a_step_are_named(plan):
    one, other = adjoining(plan)[0]
    edited = gt.edit(plan, factors={one: {"BI": 1.0}, other: {"BI": 1.2}})
    with pytest.raises(gt.InputError, match="the selected factors; max_step=0.1. They meet in"):
        gt.limit(edited, max_step=0.1)


def test_a_revision_from_a_table_of_factors_keeps_its_caps_and_premium(plan):
    now = plan.manual["BI"] * np.random.default_rng(0).lognormal(0, 0.15, SIDE**2)
    revised = gt.revise(plan, now.rename_axis("zip").reset_index(), max_increase=0.1)
    assert (plan.manual["BI"] / now).max() > 1.3
    assert (revised.manual["BI"] / now).max() == pytest.approx(1.1, abs=1e-9)
    before = np.average(now, weights=plan.index.units["exposure"])
    assert mean_factor(revised) == pytest.approx(before, abs=1e-9)


def test_its_gis_style_has_classes_of_price_and_not_a_symbol_for_each_territory(plan, tmp_path):
    gt.export(plan, tmp_path / "territories.shp")
    renderer = ElementTree.parse(tmp_path / "territories.qml").find("renderer-v2")
    prices = pyogrio.read_dataframe(tmp_path / "territories.shp")[renderer.get("attr")]
    ranges = [(float(r.get("lower")), float(r.get("upper"))) for r in renderer.iter("range")]
    assert prices.tolist() == pytest.approx(plan.table["relativity"].tolist())
    assert len(ranges) < 15
    assert (sum(prices.between(*ends) for ends in ranges) == 1).all()


def test_the_names_of_its_units_are_not_taken_for_those_of_territories(plan, tmp_path):
    plan = gt.Assigned(plan.territory).group(plan.index)
    path = gt.export(plan, tmp_path / "units.csv")
    assert not gt.edit(plan, move=path).names
    assert not gt.Assigned(path).group(plan.index).names
