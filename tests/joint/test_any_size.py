"""A book gives one answer in memory, from files in chunks and on a cluster."""

import errno
import io
import os
import pickle
import signal
import tempfile
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from builders import grid
from sklearn.linear_model import PoissonRegressor

import geoterr as gt
from geoterr.evaluation.holdout import splits
from geoterr.inputs.tables import delimited, load
from geoterr.joint import book, evidence, reading, spread, store

SETTINGS = {
    "id": "zip",
    "classes": "spline(age) * fuel + log(value) + car",
    "method": gt.Massachusetts(),
    "max_turns": 2,
    "tolerance": 1,
}
SIMPLE = {"id": "zip", "classes": "fuel", "method": gt.Massachusetts(), "max_turns": 1}


@pytest.fixture(scope="module")
def awkward(small_book):
    """Sorted, so that no chunk is like the whole, and with reversals far from their rows."""
    units, policies = small_book
    rows = policies.head(2400).drop(columns="truth").sort_values(["car", "age"], ignore_index=True)
    rows["value"] = np.random.default_rng(0).lognormal(10, 0.5, len(rows)).round(2)
    rows.loc[::97, "age"], rows.loc[::89, "fuel"] = np.nan, ""
    rows.loc[:300, "car"] = "LUXURY"
    rows.loc[rows["claims"].idxmax(), "losses"] = 1e8
    undone = rows[5::12].assign(**{name: -rows[name] for name in ("exposure", "claims", "losses")})
    shortened = rows[6::12].assign(exposure=-0.1, claims=0, losses=0.0)
    strays = rows.head(5).assign(zip="nowhere", car="stray")
    return units, pd.concat([strays, rows, undone, shortened], ignore_index=True)


@pytest.fixture(scope="module")
def in_memory(awkward):
    return gt.fit_jointly(awkward[1], awkward[0], **SETTINGS)


@pytest.fixture
def spills(monkeypatch):
    """Small chunks, and the temporary files to which they go."""
    monkeypatch.setattr(load, "CHUNK_ROWS", 700)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 40_000)
    monkeypatch.setattr(store, "HELD_ROWS", 1000)
    files, make = [], tempfile.TemporaryFile

    def watched(**options):
        files.append(make(**options))
        return files[-1]

    monkeypatch.setattr(tempfile, "TemporaryFile", watched)
    return files


@contextmanager
def messages():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gt.DataWarning)
        said = []
        yield said
    said.extend(str(each.message) for each in caught if each.category is gt.DataWarning)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.classes, expected.classes, rtol=1e-8)
    pd.testing.assert_frame_equal(found.index.units, expected.index.units, rtol=1e-8)


class Meanwhile:
    """A method that lets something happen between two turns of the classes."""

    def __init__(self, event):
        self.events, self.describe = [event], gt.Massachusetts().describe

    def fit(self, study):
        index = gt.Massachusetts().fit(study)
        if self.events:
            self.events.pop()()
        return index


def test_files_in_chunks_give_the_fit_of_a_frame(awkward, in_memory, spills, tmp_path):
    units, rows = awkward
    rows[:1500].to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    rows[:0].to_parquet(tmp_path / "b.parquet")
    rows[1500:].to_parquet(tmp_path / "c.parquet", index=False)
    found = gt.fit_jointly(tmp_path, units, **SETTINGS)
    assert_same(found, in_memory)
    assert found.classes.query("part == 'severity'")["standard_error"].max() > 0
    assert spills
    assert all(file.closed for file in spills)
    # Only the numbers of the rows differ.
    assert [note.partition("(row")[0] for note in found.notes] == [
        note.partition("(row")[0] for note in in_memory.notes
    ]


def test_capped_claims_from_a_table_find_their_rows_in_any_partition(awkward, request):
    dd = pytest.importorskip("dask.dataframe")
    units, rows = awkward[0], awkward[1][5:1605]
    terms = rows[["zip", "year", "exposure", "fuel"]].assign(policy=rows.index)
    claims = terms.loc[terms.index.repeat(rows["claims"]), ["policy", "year"]]
    claims["losses"] = np.random.default_rng(0).gamma(2, 900, len(claims))
    capped = claims["losses"].clip(upper=2000).groupby(level=0).sum()
    by_hand = rows.assign(losses=capped.reindex(rows.index, fill_value=0))
    expected = gt.fit_jointly(by_hand, units, **SIMPLE)
    spills = request.getfixturevalue("spills")
    options = {"claims": claims, "cap": 2000, "spread": False}
    found = gt.fit_jointly(dd.from_pandas(terms, 3), units, **SIMPLE, **options)
    pd.testing.assert_frame_equal(found.classes, expected.classes, rtol=1e-8)
    assert spills
    assert all(file.closed for file in spills)


def test_held_out_fits_read_a_large_book_again(awkward, spills, tmp_path, monkeypatch):
    units, rows = awkward[0], awkward[1].drop(columns="year")
    rows.to_parquet(tmp_path / "book.parquet")
    monkeypatch.chdir(tmp_path)
    joint = pickle.loads(pickle.dumps(gt.fit_jointly("book.parquet", units, **SIMPLE)))
    monkeypatch.chdir(tmp_path.parent)
    found = splits(joint.index.study)[0].test
    assert all(file.closed for file in spills)
    rows.assign(fuel=rows["fuel"].mask(rows.index == 7, "steam")).to_parquet(
        tmp_path / "book.parquet"
    )
    with pytest.raises(gt.InputError, match="policies have changed"):
        splits(joint.index.study)
    (tmp_path / "book.parquet").unlink()
    with pytest.raises(gt.InputError, match="read a large book again.*no file"):
        splits(joint.index.study)
    monkeypatch.undo()
    expected = splits(gt.fit_jointly(rows, units, **SIMPLE).index.study)[0].test
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, ZeroDivisionError])
def test_a_fit_that_is_stopped_leaves_no_file(awkward, spills, tmp_path, stop):
    def event():
        assert not all(file.closed for file in spills)
        raise stop

    awkward[1].to_parquet(tmp_path / "book.parquet")
    with pytest.raises(stop):
        gt.fit_jointly(tmp_path, awkward[0], **SIMPLE | {"method": Meanwhile(event)})
    assert all(file.closed for file in spills)


def test_a_full_disk_is_explained(awkward, spills, tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    awkward[1].to_parquet(tmp_path / "book.parquet")
    with pytest.raises(gt.InputError, match="temporary folder.*No space left.*TMPDIR"):
        gt.fit_jointly(tmp_path, awkward[0], **SIMPLE)


def test_a_late_cell_decides_what_a_column_is(awkward, spills, tmp_path, monkeypatch):
    monkeypatch.setattr("geoterr.joint.variables._SPECIMENS", 20)
    units, rows = awkward[0], awkward[1][:2400].drop(columns="losses")
    # Only the last cell shows that the comma is the decimal mark.
    written = [f"1,{number % 1000:03}" for number in range(len(rows) - 1)]
    path, settings = tmp_path / "book.csv", SIMPLE | {"classes": "value"}
    rows.assign(value=[*written, "1,5"]).to_csv(path, index=False)
    assert gt.fit_jointly(path, units, **settings).classes["value"].max() == 1.999
    rows.assign(value=[*written, "ask"]).to_csv(path, index=False)
    with pytest.raises(gt.InputError, match="row 2401: 'value' is mostly numbers"):
        gt.fit_jointly(path, units, **settings)


def test_a_spread_of_many_values_is_bounded_and_alike_for_any_chunks(monkeypatch):
    monkeypatch.setattr(spread, "MOST_VALUES", 500)
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=20_000).clip(min=-1), rng.random(20_000)

    def measured(pieces):
        chunks = (spread.Columns({"x": pd.Series(values[p])}, p, weights[p]) for p in pieces)
        return spread.spreads(store.Workspace().hold(chunks))["x"]

    whole, parts = measured([np.arange(20_000)]), measured(np.array_split(values.argsort(), 7))
    for name in ("values", "counts", "weights"):
        np.testing.assert_array_equal(getattr(whole, name), getattr(parts, name))
    assert len(whole.values) <= 502
    assert whole.quantile([0, 0.1, 1]).tolist() == [-1, -1, values.max()]
    assert np.mean(values <= whole.median()) == pytest.approx(0.5, abs=0.01)


@pytest.fixture(scope="module")
def cluster():
    """The current client, of two worker processes on this machine."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
        client.as_current(),
    ):
        yield client


# Those of `aggregate` are here too, since a cluster is slow to start.
@pytest.mark.parametrize(
    "settings",
    [
        {"id": "zip", "cap": 3000},
        {"id": "zip", "folds": 3},
        {"id": "zip", "folds": 3, "columns": {"policy": None}},
        {"units": grid(3)},
    ],
)
def test_a_cluster_gives_the_same_sums(cluster, small_book, settings):
    import dask.dataframe as dd

    rng, rows = np.random.default_rng(0), small_book[1].head(3000).copy()
    rows["policy_id"], rows["class_factor"] = (
        rng.integers(1000, size=3000),
        rng.uniform(0.6, 2, 3000),
    )
    rows["coverage"] = rng.choice(["BI", "PD"], 3000)
    west, south, east, north = grid(4).to_crs(4326).total_bounds
    rows["lon"], rows["lat"] = np.linspace([west, south], [east, north], len(rows)).T
    kept = (rows.index < 500) | (rows.index > 1500)  # leaves a partition empty
    expected = gt.aggregate(rows[kept], **settings)
    for partitions in [1, 7]:
        frame = dd.from_pandas(rows.assign(kept=kept), npartitions=partitions)
        before = cluster.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        result = gt.aggregate(frame[frame["kept"]], **settings)
        assert cluster.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
        pd.testing.assert_frame_equal(result, expected, check_exact=True)
        lines = (pd.DataFrame(each.attrs["reconciliation"]) for each in (result, expected))
        pd.testing.assert_frame_equal(*lines)


def test_a_fault_on_a_worker_is_an_input_error(cluster):
    import dask.dataframe as dd

    rows = pd.DataFrame({"zip": "A", "exposure": 1.0, "claims": 1, "losses": [1, 2, 3, np.nan]})
    frame = dd.from_pandas(rows.rename_axis("policy"), npartitions=2)
    with pytest.raises(gt.InputError, match="partition 1, row 1: 'losses' is blank"):
        gt.aggregate(frame, folds=2)


def test_a_cluster_gives_the_same_fit_though_a_worker_dies(
    cluster, awkward, in_memory, tmp_path, monkeypatch
):
    import dask.dataframe as dd

    units, rows = awkward
    for number, part in enumerate([rows[:900], rows[:0], rows[900:2000], rows[2000:]]):
        part.to_parquet(tmp_path / f"{number}.parquet")
    frame, expected, killed = dd.read_parquet(tmp_path), in_memory.predict(rows, losses=True), []

    def kill():
        held = cluster.has_what()
        killed.append(max(held, key=lambda worker: len(held[worker])))
        assert held[killed[0]]
        os.kill(cluster.run(os.getpid)[killed[0]], getattr(signal, "SIGKILL", signal.SIGTERM))

    def refuse(*_):
        pytest.fail("Rows reached the client.")

    for kind in (reading._Written, book.Chunk, evidence.Evidence):
        monkeypatch.setattr(kind, "__setstate__", refuse, raising=False)
    monkeypatch.setattr(store.Local, "put", refuse)
    monkeypatch.setattr(load, "CHUNK_ROWS", 1000)
    found = gt.fit_jointly(frame, units, **SETTINGS | {"method": Meanwhile(kill)})
    assert killed[0] not in cluster.nthreads()
    assert_same(found, in_memory)
    with pytest.warns(gt.DataWarning, match=r"5 rows in no unit of the study \(nowhere\)"):
        lazy = found.predict(frame, losses=True)
    pd.testing.assert_series_equal(lazy.compute(), expected, rtol=1e-8)


def test_predictions_in_blocks_are_those_of_the_whole(awkward, in_memory, request, tmp_path):
    rows = awkward[1].assign(age=awkward[1]["age"] * 1.5).sort_values("year", kind="stable")
    with messages() as said:
        expected = in_memory.predict(rows.dropna())
    request.getfixturevalue("spills")
    for year, part in rows.dropna().groupby("year"):
        (folder := tmp_path / "book" / f"year={year}").mkdir(parents=True)
        part.drop(columns="year").to_csv(folder / "part.csv", index=False)
    with messages() as again:
        found = in_memory.predict(tmp_path / "book")
    np.testing.assert_allclose(found, expected)
    assert sorted(again[0].splitlines()) == sorted(said[0].splitlines())
    assert len(again) == 1
    assert in_memory.predict(tmp_path / "book", out=tmp_path / "out.parquet") == len(expected)
    written = pd.read_parquet(tmp_path / "out.parquet")
    np.testing.assert_allclose(written["claims"], expected)
    assert written["year"].astype(int).tolist() == rows.dropna()["year"].tolist()
    with pytest.raises(gt.InputError):
        in_memory.predict(tmp_path / "out.parquet", out=tmp_path / "out.parquet")


def test_dates_are_predicted_in_the_order_that_the_whole_table_shows(awkward, spills):
    units, rows = awkward[0], awkward[1][5:805][["zip", "fuel", "claims"]]
    terms = rows.assign(effective="01/13/2021", expiration="07/13/2021")
    joint = gt.fit_jointly(terms, units, **SIMPLE)
    new = rows.assign(effective="01/02/2021", expiration="01/08/2021")
    new.loc[804, "expiration"] = "31/07/2021"
    np.testing.assert_allclose(joint.predict(new)[:-1], joint.predict(terms)[:-1])


def test_an_estimator_has_a_limit_and_a_formula_none(awkward, monkeypatch):
    monkeypatch.setattr(reading, "MOST_ESTIMATOR_ROWS", 1000)
    units, rows = awkward
    assert gt.fit_jointly(rows, units, **SIMPLE).turns == 1
    with pytest.raises(gt.InputError, match="up to 1,000 rows. Give a formula"):
        gt.fit_jointly(rows, units, classes=["age"], estimator=PoissonRegressor())
