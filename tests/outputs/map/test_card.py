"""The card and layers of a forecast with drift and an event, and of selected and capped factors."""

import numpy as np
import pytest
from builders import claims_for, grid
from map_reading import colors_at, legend_of, pixels, rows_of, search, within

import geoterr as gt

STRUCK = ["u0008", "u0009"]


@pytest.fixture(scope="module")
def index():
    """The north's claims grow by 15% a year, and a storm strikes two units in 2022."""
    units = grid(6, size=6000.0)
    rows = claims_for(units, periods=5, coverages=("COMP", "PD"), cars=5000)
    north = rows["unit"].map(units["row"]) >= 3
    storm = rows["unit"].isin(STRUCK) & (rows["period"] == "2022") & (rows["coverage"] == "COMP")
    growth = 1.15 ** (north * (rows["period"].astype(int) - 2021)) * np.where(storm, 12, 1)
    rows = rows.assign(claims=(rows["claims"] * growth).round(), losses=rows["losses"] * growth)
    return gt.Spatial().fit(gt.Study(units, rows))


def test_the_cards_lines_multiply_to_the_estimate_and_name_the_event(show, index):
    page = show(gt.explore(index))
    search(page, STRUCK[0])
    row = index.coverages.set_index(["unit", "coverage"]).loc[STRUCK[0], "COMP"]
    lines = rows_of(page, ".gt-coverage:has(b:text-is('COMP')) .gt-blend tr")
    for part, column in (("frequency", 0), ("severity", 2)):
        lasting, drift, load, estimate = (
            float(lines[label][column])
            for label in ("Lasting level", "× Drift", "× Event load", "Estimate")
        )
        assert lasting * drift * load == pytest.approx(estimate, abs=0.003)
        assert estimate == pytest.approx(row[f"{part}_estimate"], abs=0.0005)
        assert lines["Less events, drift"][column] == f"{row[f'{part}_adjusted']:.3f}"
    assert float(lines["Less events, drift"][0]) < 0.5 * float(lines["Own experience"][0])
    event = index.events.iloc[0]
    assert page.inner_text(".gt-event").startswith(
        f"2022, COMP: many claims. Over 2 units, {event.claims:,.0f} claims"
    )
    assert f"{event.excess_losses:,.0f}" in page.inner_text(".gt-event")
    search(page, "u0030")
    assert page.locator(".gt-event").count() == 0


def test_drift_and_events_are_mapped_where_they_were_put(show, index):
    chart = gt.explore(index, layer="events")
    page = show(chart)
    page.get_by_label("Labels").uncheck()
    places = pixels(page, chart, index.units.geometry).values()

    def painted():
        labels = {color: label for color, label, *_ in legend_of(page)}
        return np.array([labels[color] for color in colors_at(page, places)])

    assert index.units.index[painted() == "Many claims"].tolist() == STRUCK
    page.select_option(".gt-layers", "drift_PD")
    rows = index.coverages.query("coverage == 'PD'")
    drift = (rows["frequency_drift"] * rows["severity_drift"]).to_numpy()
    assert all(map(within, painted(), drift))
    assert drift[18:].min() > drift[:18].max()


def test_a_method_without_drift_or_events_has_no_such_layers(index):
    for layer in ("drift", "events"):
        with pytest.raises(gt.InputError, match="Unknown layer"):
            gt.explore(gt.Massachusetts().fit(index.study), layer=layer)


@pytest.mark.parametrize("each_coverage", [False, True])
def test_the_card_goes_from_indicated_to_selected_to_charged(show, index, each_coverage):
    proposed = gt.Assigned(1 + index.units["row"] // 2, contiguous=True).group(index)
    # One unit pays half as much today, and adjoins no cheaper territory that could take it.
    current = proposed.units[["territory", "relativity"]].copy()
    current.loc["u0032"] = [4, current["relativity"]["u0032"] / 2]
    proposed = gt.edit(proposed, factors={3: {"PD": round(proposed.factors["PD"][3] + 0.03, 2)}})
    plan = gt.revise(
        proposed, current, max_increase=0.1, small_exposure=1e9, each_coverage=each_coverage
    )
    eased = (plan.transition - 1).abs().idxmax()
    page = show(gt.explore(plan))
    search(page, eased)
    territory = plan.territory[eased]
    figures = [
        plan.indicated["PD"][territory],
        plan.factors["PD"][territory],
        plan.manual["PD"][eased],
    ]
    assert rows_of(page, ".gt-rate tr")["PD"] == [f"{figure:.3f}" for figure in figures]
    assert (
        f"transition factor of {plan.transition_by_coverage.loc[eased].iloc[0]:.3f}"
        in page.inner_text(".gt-card")
    )
