"""What redrawing saves and how long it takes, the choice of k, and how much the seed matters."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import geoterr as gt
from benchmarks import jobs
from benchmarks.accuracy import belgium, california
from benchmarks.books import Book
from benchmarks.harness import (
    Row,
    measured_apart,
    measured_as_released,
    real_data,
    simulated_claims,
    timed,
)

# Each grouping and its limit, with the most that may be lost and the most pairs that may be split.
_TWENTY, _FIFTY = gt.Contiguous(20, min_exposure=20_000), gt.Contiguous(50, min_exposure=2_500)
_CALIFORNIA = {
    "20 contiguous, step 25%": (_TWENTY, {"max_step": 0.25}, 0.17, 850),
    "50 contiguous, step 25%": (_FIFTY, {"max_step": 0.25}, 0.085, 1300),
    "50 contiguous, step 10%": (_FIFTY, {"max_step": 0.1}, 0.33, 1300),
    "10 bands, step 25%": (gt.Bands(10), {"max_step": 0.25}, 0.12, np.inf),
    "20 bands, 15% within a county": (gt.Bands(20), {"max_spread": {"county": 0.15}}, 0.22, np.inf),
}


def measure() -> Iterator[Row]:
    index = gt.Spatial().fit(california())
    # So that no row includes compiling.
    gt.redraw(gt.limit(gt.Contiguous(5, effort=0.01).group(index), max_step=0.1), effort=0.01)
    for name, (grouping, rule, *targets) in _CALIFORNIA.items():
        yield _redrawn(f"California, {name}", gt.limit(grouping.group(index), **rule), *targets)
    file = real_data() / "california" / "in_force.csv"
    today = gt.Assigned(file, contiguous=True, min_exposure=20_000).group(index)
    yield _redrawn(
        "California, a made-up plan in force, 10% moved", today, 0.14, 800, max_moved=0.1
    )
    opposed = _opposed_coverages()
    for name, grouping in (("10 bands", gt.Bands(10)), ("20 contiguous", gt.Contiguous(20))):
        yield _redrawn(
            f"Two simulated coverages of unlike geography, {name}", grouping.group(opposed)
        )
    yield from _held_out()
    for grouping in (gt.Bands("auto"), gt.Contiguous("auto")):
        plan, seconds = timed(partial(grouping.group, index))
        result = f"{len(plan.table)} territories, {seconds:.1f} s"
        yield Row(f'California, `{grouping.name}("auto")`', result, "", "≤ 15 s", seconds <= 15)
    yield from _beside_the_release()
    yield from _nation()


def _redrawn(
    name: str, plan: gt.Plan, most_lost: float = 1, most_split: float = np.inf, **options: float
) -> Row:
    runs = [timed(partial(gt.redraw, plan, seed=seed, **options)) for seed in range(3)]
    lost, split = max(new.lost for new, _ in runs), max(_split(new) for new, _ in runs)
    seconds = max(seconds for _, seconds in runs)
    return Row(
        name,
        f"{_figures(runs[0][0])}; worst of 3 seeds {lost:.3f} / {split:,}, {seconds:.1f} s",
        f"Before: {_figures(plan)}",
        f"≤ {most_lost} / {most_split}, 10 s",
        lost <= most_lost and split <= most_split and seconds <= 10,
    )


def _split(plan: gt.Plan) -> int:
    one, other = plan.territory.to_numpy()[np.array(plan.index.study.contiguity.matrix.nonzero())]
    return int((one != other).sum() // 2)


def _figures(plan: gt.Plan) -> str:
    return f"{plan.lost:.3f} / {_split(plan):,}"


def _opposed_coverages() -> gt.Index:
    book = Book(0)
    rows = [
        book.year(year, frequency, cost, coverage=name)
        for name, frequency, cost in (
            ("A", 0.05 * book.hills(0.3), 5000),
            ("B", 0.1 * book.hills(0.3), 2500),
        )
        for year in range(2020, 2025)
    ]
    return gt.Spatial().fit(book.study(rows))


def _held_out() -> Iterator[Row]:
    whole = belgium()
    counts = gt.Study(whole.units, whole.experience.drop(columns="losses"))
    for study, name, score in (
        (counts, "claim counts", "deviance"),
        (whole, "losses", "loss_deviance"),
    ):
        plan = gt.limit(gt.Contiguous(10).group(gt.Spatial().fit(study)), max_step=0.15)
        table = gt.compare_plans({"limited": plan, "redrawn": gt.redraw(plan)})
        after, before, error = (
            table[score]["redrawn"],
            table[score]["limited"],
            table["standard_error"].max(),
        )
        yield Row(
            f"Belgium, 10 contiguous, step 15%: held-out deviance of {name}",
            f"{after:,.0f}",
            f"Before: {before:,.0f}; the difference has a standard error of {error:,.0f}",
            "lower",
            after < before,
        )


def _beside_the_release() -> Iterator[Row]:
    folder = real_data()
    for name, losses in (("claim counts", ""), ("losses", "losses")):
        given = folder / "belgium", losses
        ours, theirs = (
            run(jobs.seed_effect, *given) for run in (measured_apart, measured_as_released)
        )
        yield Row(
            f"Belgium, 10 contiguous on {name}: exposure whose rate the seed changes by over 10%",
            "{:.1%} (at worst {:.1%})".format(*ours["result"]),
            "Release: {:.1%} (at worst {:.1%})".format(*theirs["result"]) if theirs else "",
            "lower",
            theirs and ours["result"][0] < theirs["result"][0],
        )
    ours, theirs = (
        run(jobs.contiguous, folder / "california")
        for run in (measured_apart, measured_as_released)
    )
    yield Row(
        "California, 20 contiguous: variance within, and time",
        "{:.3f}, {:.2f} s".format(*ours["result"]),
        "Release: {:.3f}, {:.2f} s".format(*theirs["result"]) if theirs else "",
        "3 times as fast",
        theirs and 3 * ours["result"][1] <= theirs["result"][1],
    )


def _nation() -> Iterator[Row]:
    units = real_data() / "us" / "zips.parquet"
    with tempfile.TemporaryDirectory() as folder:
        claims = gt.read_experience(simulated_claims(units, Path(folder)), id="zip")
    index = gt.Spatial().fit(gt.Study(gt.read_units(units, id="zip"), claims))
    for name, grouping in (("200 contiguous", gt.Contiguous(200)), ("20 bands", gt.Bands(20))):
        plan = gt.limit(grouping.group(index), max_step=0.1)
        new, seconds = timed(partial(gt.redraw, plan))
        job = f"{len(index.units):,} ZIPs (simulated claims), {name}, step 10%"
        result = f"{_figures(new)}, {seconds:.0f} s"
        yield Row(job, result, f"Before: {_figures(plan)}", "≤ 90 s", seconds <= 90)
