"""Drift, weather, loss cost and thin books, on simulated books with a known truth."""

import numpy as np
import pandas as pd
import pytest

import geoterr as gt
from benchmarks import books
from benchmarks.books import YEARS, Book


def fit(book, rows, **settings):
    return gt.Spatial(**settings).fit(book.study(rows))


def east_over_west(book, values):
    return book.mean(values, book.east) / book.mean(values, ~book.east)


def parameter(index, name):
    return index.parameters.query("parameter == @name")["value"]


def test_the_latest_level_is_rated_and_no_trend_is_projected():
    book = Book(0, cars=400_000)
    index = fit(book, [book.year(2020 + k, 0.05 * 1.1 ** (k * book.east)) for k in range(5)])
    assert 1.36 < east_over_west(book, index.units["index"]) < 1.1**4 + 0.02
    table = index.coverages
    product = table["frequency_lasting"] * table["frequency_drift"] * table["frequency_event_load"]
    np.testing.assert_allclose(product, table["frequency_estimate"])


def test_undated_periods_weigh_alike():
    book = Book(0, cars=400_000)
    rows = [book.year(f"fold{k}", 0.05 * 1.1 ** (k * book.east)) for k in range(5)]
    forwards = fit(book, rows)
    backwards = fit(book, [r.assign(period=f"fold{9 - k}") for k, r in enumerate(rows)])
    np.testing.assert_allclose(forwards.units["index"], backwards.units["index"], rtol=1e-3)
    assert (forwards.coverages["frequency_drift"] == 1).all()


def test_regional_weather_is_not_taken_for_geography():
    errors = []
    for book in map(Book, range(3)):
        study = book.study([book.year(y, 0.05 * book.hills(0.25)) for y in YEARS])
        index = gt.Spatial().fit(study)
        errors.append([book.error(index, 1), index.units["observed_index"].std()])
    fitted, observed = np.mean(errors, axis=0)
    assert fitted < 0.05 < 0.1 < observed


def test_tiny_claims_invent_no_territories():
    book = Book(1)
    study, truth = books.tiny_claims(book)
    index = gt.Spatial().fit(study)
    assert index.units["frequency_index"].std() > 0.2
    assert book.error(index, truth) < 0.07


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_it_learns_how_the_class_factor_divides(share):
    book = Book(2)
    mix = book.hills(0.1) * book.rng.lognormal(0, 0.2, len(book.cars))
    rows = [
        book.year(y, 0.05 * mix ** (1 - share), 900 * mix**share, class_factor=mix) for y in YEARS
    ]
    index = fit(book, rows)
    assert parameter(index, "class_on_size").item() == pytest.approx(share, abs=0.07)
    assert book.error(index, 1) < 0.02
    assert parameter(fit(book, rows, class_on_size=0.25), "class_on_size").item() == pytest.approx(
        0.25
    )


def test_weight_grows_with_the_evidence_and_never_jumps():
    book = Book(4, side=10, cars=4000)
    chances = book.cars * book.hills(0.3)
    arrivals = book.rng.choice(100, 400, p=chances / chances.sum())
    empty = book.year(2024, 0)
    spreads = [
        book.error(fit(book, [empty.assign(claims=np.bincount(arrivals[:n], minlength=100))]), 1)
        for n in range(40, 401, 15)
    ]
    assert spreads[0] < 0.05 < 0.1 < spreads[-1]
    assert np.abs(np.diff(spreads)).max() < 0.08


@pytest.mark.parametrize(("years", "cars"), [(1, 150_000), (1, 8000), (2, 150_000)])
def test_heavy_tailed_noise_gives_nearly_1(years, cars):
    for seed in range(4):
        book = Book(seed, cars=cars)
        index = fit(book, [book.year(y, 0.05, 5000, sigma=1.6) for y in YEARS[:years]])
        assert book.error(index, 1) < 0.04


def test_coverages_borrow_only_as_far_as_they_prove_alike():
    book = Book(4)
    risk, other = book.hills(0.3), book.hills(0.3)
    rates = {"BIG": 0.05 * risk, "ALIKE": 0.0008 * risk, "UNLIKE": 0.01 * other / risk}
    rows = {c: [book.year(y, rate, coverage=c) for y in YEARS] for c, rate in rates.items()}
    together = fit(book, [year for years in rows.values() for year in years]).coverages

    def errors(name):
        truth = rates[name] / book.mean(rates[name])
        found = together.query("coverage == @name")["index"], fit(book, rows[name]).units["index"]
        return [book.mean((index.to_numpy() - truth) ** 2) ** 0.5 for index in found]

    borrowing, alone = errors("ALIKE")
    assert borrowing < 0.75 * alone
    borrowing, alone = errors("UNLIKE")
    assert borrowing < 1.05 * alone


def test_uneven_take_up_does_not_compress_the_index():
    book = Book(5, cars=1_500_000)
    risk, bought = 1.0 + book.east, np.where(book.east, 0.9, 0.05)
    rows = [book.year(y, 0.04 * risk, coverage="LIAB") for y in YEARS]
    index = fit(
        book, rows + [book.year(y, 0.1 * risk, coverage="OPT", bought=bought) for y in YEARS]
    )
    assert east_over_west(book, index.units["index"]) == pytest.approx(2, abs=0.05)
    for _, table in index.coverages.groupby("coverage"):
        assert np.average(table["index"], weights=table["current_exposure"]) == pytest.approx(1)


@pytest.mark.parametrize("make", [books.rough, books.drifting, books.weather])
def test_intervals_hold_next_years_level(make):
    shares = []
    for book in map(Book, range(3)):
        study, truth = make(book)
        shares.append(book.covered(gt.Spatial().fit(study), truth))
    assert 0.85 <= np.mean(shares) <= 0.96


def test_a_large_claim_in_the_last_year_is_not_drift():
    book = Book(3, side=10, cars=40_000)
    rows = [book.year(y, 0.05, 4000, sigma=1.6) for y in YEARS]
    rows[-1].loc[book.cars.argmax(), "losses"] += 150 * 4000
    index = fit(book, rows, find_events=False)
    assert index.coverages["severity_drift"].max() < 1.05


def test_factor_intervals_allow_for_drift_and_for_the_bases_error():
    held = []
    for book in map(Book, range(3)):
        study, truth = books.drifting(book)
        blocks = pd.Series(1 + book.row // 4 * 4 + book.column // 4, book.units.index)
        plan = gt.Assigned(blocks).group(gt.Spatial().fit(study))
        true = np.array([book.mean(truth, blocks.to_numpy() == t) for t in range(1, 17)])
        for base, scale in ((None, book.mean(truth)), (1, true[0])):
            low, high = plan.factor_table(base)[["indicated_low", "indicated_high"]].to_numpy().T
            held.append(np.mean((low <= true / scale) & (true / scale <= high)))
        assert low[0] == high[0] == 1
    assert (np.reshape(held, (3, 2)).mean(axis=0) > 0.8).all()


def test_compare_does_not_count_drift_against_the_method_that_finds_it():
    book = Book(0, side=8, cars=400_000)
    study = book.study([book.year(2020 + k, 0.05 * 1.1 ** (k * book.east)) for k in range(5)])
    deviance = gt.compare(study, [gt.Spatial()]).table["deviance"]
    assert deviance["Spatial"] < 0.9 * deviance["Plain credibility"]
