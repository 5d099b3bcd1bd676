import numpy as np
import pytest
from builders import grid
from pyproj import Geod

import geoterr as gt


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(0)
    units = grid(9, size=3000)
    exposure = rng.uniform(100, 3000, 81) * (rng.random(81) > 0.15)
    return units.assign(
        exposure=exposure,
        claims=rng.poisson(exposure / 20),
        county=np.where(units["column"] < 4, "west", "east"),
        center_longitude=rng.uniform(-72, -71.5, 81),
        center_latitude=rng.uniform(42, 42.4, 81),
    )


def miles_from(units, unit):
    x, y = units["center_longitude"].to_numpy(), units["center_latitude"].to_numpy()
    sphere = Geod(a=6371008.8, b=6371008.8)
    return sphere.inv(np.full(81, x[unit]), np.full(81, y[unit]), x, y)[2] / 1609.344


def lenders_by_hand(units, unit, kind):
    """The weight of each other unit."""
    miles, others = miles_from(units, unit), (np.arange(81) != unit) & (units["exposure"] > 0)
    if kind == "radius":
        return others * (miles <= 6) * 1.0
    if kind == "weighted":
        return others * np.maximum(1 - (miles / 6) ** 2, 0) ** 2
    if kind == "region":
        return others * (units["county"] == units["county"].iloc[unit]) * 1.0
    reach = min(m for m in miles if units["claims"][others & (miles <= m)].sum() >= 3000)
    return others * (miles <= reach) * 1.0


@pytest.mark.parametrize(
    "proximity",
    [
        gt.Proximity(miles=6),
        gt.Proximity("weighted", miles=6),
        gt.Proximity("nearest", standard=3000),
        gt.Proximity("region", region="county"),
    ],
    ids=lambda proximity: proximity.kind,
)
def test_complements_equal_brute_force(units, proximity):
    found = proximity.complement(units, "claims", "exposure")
    for unit, row in enumerate(found.itertuples()):
        weight = lenders_by_hand(units, unit, proximity.kind)
        assert row.claims == pytest.approx(weight @ units["claims"])
        value = row.claims / (weight @ units["exposure"]) if weight.any() else np.nan
        assert row.value == pytest.approx(value, nan_ok=True)
        assert row.units == (weight > 0).sum()
        assert row.radius == pytest.approx(
            proximity.miles or miles_from(units, unit)[weight > 0].max()
        )


def test_adjoining_units_come_first_and_the_region_fills_up(units):
    found = gt.Proximity("contiguous", region="county", standard=500).complement(
        units, "claims", "exposure"
    )
    full = 0
    for unit, row in units.iterrows():
        steps = np.maximum(abs(units["row"] - row["row"]), abs(units["column"] - row["column"]))
        near, rest = units[steps == 1], units[(steps > 1) & (units["county"] == row["county"])]
        z = min(1, np.sqrt(near["claims"].sum() / 500))
        rates = [part["claims"].sum() / part["exposure"].sum() for part in (near, rest)]
        assert found.loc[unit, "value"] == pytest.approx(z * rates[0] + (1 - z) * rates[1])
        assert found.loc[unit, "claims"] == near["claims"].sum() + (z < 1) * rest["claims"].sum()
        full += z == 1
    assert 0 < full < 81


@pytest.mark.parametrize("kind", ["radius", "weighted", "nearest", "contiguous", "region"])
def test_a_units_own_claims_never_enter(units, kind):
    changed = units.assign(claims=units["claims"] + 5000 * (units.index == "u0040"), exposure=100)
    before, after = (
        gt.Proximity(kind).complement(layer, "claims", "exposure")
        for layer in (units.assign(exposure=100), changed)
    )
    assert after.loc["u0040"].tolist() == pytest.approx(before.loc["u0040"].tolist())
    assert (after["value"] > before["value"]).any()


def test_an_empty_complement_has_no_value(units):
    found = gt.Proximity("nearest", miles=0.001).complement(units, "claims", "exposure")
    assert found["value"].isna().all()
    assert not found[["claims", "units"]].any(axis=None)


def test_a_setting_that_would_be_ignored_is_refused():
    with pytest.raises(gt.InputError, match="does not use region"):
        gt.Proximity("radius", region="county")
