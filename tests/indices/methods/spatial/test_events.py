"""Storms, fires and the user's say in them, on simulated books."""

import numpy as np
import pytest

import geoterr as gt
from benchmarks import books
from benchmarks.books import YEARS, Book

CENTER = "u136"


def stormy(years):
    book = Book(0)
    path = book.storm(8, 8)
    rows = [book.year(y, 0.01 + 0.3 * path * (y in years), 9000) for y in YEARS]
    return book, book.study(rows), path > 0.5


@pytest.mark.parametrize("year", [2022, 2024])
def test_one_storm_is_named_and_spread_over_everyone(year):
    book, study, under = stormy([year])
    with pytest.warns(gt.DataWarning, match=f"many claims in u1.. and .* near it in {year}"):
        index = gt.Spatial().fit(study)
    assert book.mean(index.units["index"], under) == pytest.approx(1, abs=0.1)
    event = index.events.iloc[0]
    assert (event["period"], event["treatment"]) == (str(year), "spread over all units")
    assert set(book.units.index[under]) <= set(event["units"])
    storm_claims = 0.3 * book.cars @ book.storm(8, 8)
    assert event["claims"] - event["usual_claims"] == pytest.approx(storm_claims, rel=0.08)
    assert event["excess_losses"] == pytest.approx(9000 * storm_claims, rel=0.12)


def test_a_second_year_confirms_a_jump():
    book, study, under = stormy([2023, 2024])
    index = gt.Spatial().fit(study)
    assert book.mean(index.units["index"], under) > 6
    assert "many claims" not in set(index.events["kind"])


def test_the_user_can_overrule_either_way():
    book, study, under = stormy([2024])
    for method in (gt.Spatial(not_events=[(CENTER, 2024)]), gt.Spatial(find_events=False)):
        index = method.fit(study)
        assert "many claims" not in set(index.events["kind"])
        assert book.mean(index.units["index"], under) > 2
    declared = gt.Spatial(find_events=False, events=[(CENTER, "2024", "ALL")]).fit(study).events
    assert declared[["period", "units"]].to_numpy().tolist() == [["2024", (CENTER,)]]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([("nowhere", 2024)], "no unit 'nowhere'"),
        ([(CENTER, 1999)], "no period"),
        (CENTER, "list of"),
    ],
)
def test_a_verdict_on_nothing_is_refused(events, message):
    with pytest.raises(gt.InputError, match=message):
        gt.Spatial(events=events).fit(stormy([])[1])


def test_a_hail_belt_keeps_most_of_its_load():
    kept = []
    for book in map(Book, range(6)):
        study, truth = books.hail_belt(book)
        index = gt.Spatial().fit(study).units["index"]
        ours, true = (book.mean(v, book.east) / book.mean(v, ~book.east) for v in (index, truth))
        kept.append(ours / true)
    assert 0.7 < np.mean(kept) < 1.2


def test_a_unit_that_is_dear_every_year_keeps_its_rate():
    book = Book(1)
    dear = book.units.index == CENTER
    book.cars[dear] = 3000
    index = gt.Spatial().fit(book.study([book.year(y, 0.05 * (1 + 2 * dear)) for y in YEARS]))
    assert index.units["index"][CENTER] / index.units["index"].median() == pytest.approx(3, rel=0.1)
    assert index.events.empty


def test_with_one_period_a_cluster_of_claims_is_an_event_with_a_caveat():
    book = Book(2)
    rows = book.year(2024, 0.002, 90_000)
    rows.loc[136, ["exposure", "claims", "losses"]] = 90, 18, 8e6
    with pytest.warns(gt.DataWarning, match=f"{CENTER} .*in 2024.* cannot be told from a lasting"):
        index = gt.Spatial().fit(book.study([rows]))
    assert index.units["index"].max() < 1.5
    assert index.units.loc[CENTER, "index_high"] > 3


def test_a_regions_suddenly_dear_claims_are_an_event_and_not_drift():
    book = Book(0, side=12)
    dearer = 1 + 4 * book.storm(6, 6)
    index = gt.Spatial().fit(
        book.study([book.year(y, 0.05, 5000 * dearer ** (y == 2024)) for y in YEARS])
    )
    assert index.events.iloc[0][["period", "kind"]].tolist() == ["2024", "large losses"]
    assert book.error(index, 1) < 0.05
