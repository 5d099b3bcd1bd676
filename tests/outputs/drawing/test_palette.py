from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from plan_builders import index_of
from scipy import sparse

import geoterr as gt
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.shading import shade
from geoterr.outputs.map.layers import plan_layers

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}


@pytest.mark.parametrize("spread", [0, 0.003, 0.03, 0.2, 2])
def test_index_classes_mirror_each_other_about_one(spread):
    values = np.random.default_rng(0).lognormal(0, spread, 500)
    scale = palette.index_scale(values)
    assert np.multiply(scale.breaks, scale.breaks[::-1]) == pytest.approx(1, abs=0.011)
    assert np.all(np.diff(scale.breaks) > 0)
    assert scale.classes([1.0]) == [len(scale.colors) // 2]
    assert len(set(scale.classes(values))) >= (7 if spread >= 0.03 else 1)


def test_a_value_on_a_break_belongs_to_the_class_that_the_label_says():
    scale = palette.share_scale()
    assert [scale.labels[i] for i in scale.classes([0, 0.1, 0.9])] == [
        "under 10%",
        "10% to 25%",
        "90% or more",
    ]
    assert scale.paint([np.nan, np.inf]) == [palette.NO_DATA] * 2


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(1).lognormal(0, 4, 300),
        1e6 + np.arange(50) / 100,
        np.arange(50) * 1e-9,
        np.r_[np.zeros(95), np.arange(1, 6)],
        np.arange(-20, 20),
    ],
)
def test_amount_classes_have_distinct_labels_and_use_both_ends(values):
    scale = palette.amount_scale(values)
    assert len(set(scale.labels)) == len(scale.colors) == len(scale.breaks) + 1 >= 2
    assert {0, len(scale.breaks)} <= set(scale.classes(values))


def test_constant_and_empty_amounts_have_one_class():
    assert palette.amount_scale([2500, 2500]).labels == ("2,500",)
    assert palette.amount_scale([np.nan]).paint([np.nan]) == [palette.NO_DATA]


@pytest.mark.parametrize("vision", VISIONS)
@pytest.mark.parametrize("colors", [palette.BLUE_RED, palette.GREEN_BLUE])
def test_every_class_differs_for_colour_blind_readers(colors, vision):
    linear = np.array([to_rgb(color) for color in colors]) ** 2.2
    seen = np.clip(linear @ np.transpose(VISIONS[vision]), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(one - other) for one, other in combinations(seen, 2)) > 0.1


@pytest.mark.parametrize("territories", [5, 40, 400])
def test_adjoining_territories_never_share_a_colour(territories):
    rng = np.random.default_rng(territories)
    territory = pd.Series(rng.integers(1, territories + 1, 900))
    one, other = rng.integers(0, 900, (2, 2500))
    links = sparse.csr_array((np.ones(2500), (one, other)), shape=(900, 900))
    colors = territory.map(palette.contrasting_colors(territory, links + links.T)).to_numpy()
    apart = territory.to_numpy()[one] != territory.to_numpy()[other]
    assert np.all(colors[one][apart] != colors[other][apart])


def test_a_change_at_a_cap_is_shown_with_the_smaller_ones():
    changes = [1.1 - 1, 0.9 - 1, 0.11, 0.2]
    scale = palette.change_scale(changes)
    labels = [scale.labels[each] for each in scale.classes(changes)]
    assert labels[:3] == ["+5% to +10%", "−10% to −5%", "+10% to +20%"]


@pytest.mark.parametrize("scale", [0.01, 2, 450])
def test_a_plan_on_another_scale_keeps_its_colours(scale):
    plan = gt.Bands(10).group(index_of(np.linspace(0.6, 1.4, 10)))
    current = plan.units[["territory", "relativity"]]
    revised = gt.revise(plan, current.assign(relativity=current["relativity"] * scale))
    assert palette.average_relativity(revised) == pytest.approx(scale)
    assert palette.territory_colors(revised) == palette.territory_colors(plan)
    assert len(set(palette.territory_colors(revised).values())) == 10
    before, after = (list(plan_layers(each))[1] for each in (plan, revised))
    assert after.key == "relativity"
    assert list(after.classes) == list(before.classes)
    painted = [shade(each, "relativity").colors.tolist() for each in (plan, revised)]
    assert painted[0] == painted[1]


@pytest.mark.parametrize("territories", [2, 20, 200])
def test_colour_means_price_at_any_number_of_territories(territories):
    plan = gt.Bands(territories).group(index_of(np.geomspace(0.6, 1.7, 200)))
    colors = pd.Series(palette.territory_colors(plan))[plan.table["relativity"].sort_values().index]
    red, green, blue = np.transpose([to_rgb(color) for color in colors])
    cheap = plan.table["relativity"][colors.index].to_numpy() < palette.average_relativity(plan)
    lightness = 0.3 * red + 0.59 * green + 0.11 * blue
    assert np.all(np.diff(lightness[cheap]) >= 0)
    assert np.all(np.diff(lightness[~cheap]) <= 0)
    assert blue[0] > red[0]
    assert red[-1] > blue[-1]
    assert colors.nunique() >= 0.9 * territories


def test_one_extreme_price_leaves_the_others_apart():
    prices = [0.8, 0.9, 1.0, 1.1, 1.25, 9.0]
    colors = np.array([to_rgb(color) for color in palette.price_scale(prices).paint(prices)])
    assert np.linalg.norm(np.diff(colors, axis=0), axis=1).min() > 0.15
