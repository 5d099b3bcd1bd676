"""A book's rows in chunks: in memory, in a temporary file, or on the workers of a Dask cluster.

The fit never sees a whole book. It gives a function of one chunk to `Store.total`, which adds up
the results, so the same code runs wherever the chunks are. On a cluster, such a function and its
arguments are sent to the workers, and must not hold a store.
"""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import IO, Any

from geoterr.core.parallel import stop_if_interrupted
from geoterr.core.progress import progress
from geoterr.errors import InputError
from geoterr.inputs.policies.dask import cluster_client, computed, merged
from geoterr.inputs.tables import load
from geoterr.inputs.tables.sources import NoRoom

#: A book of more rows than this goes to a temporary file, unless it came as a frame.
HELD_ROWS = 1_000_000

Step = tuple[Callable[..., Any], tuple[Any, ...]]


def add(first: Any, second: Any) -> Any:
    """Two chunks' results as one. Tuples and dicts add part by part, and None is nothing."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        return tuple(add(*pair) for pair in zip(first, second, strict=True))
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in first | second}
    return first + second


def add_all(*results: Any) -> Any:
    return reduce(add, results, None)


def _through(chunk: Any, steps: Iterable[Step]) -> Any:
    for function, arguments in steps:
        chunk = function(chunk, *arguments)
    return chunk


def _listed(chunk: Any) -> list[Any]:
    return [chunk]


@dataclass(frozen=True, eq=False)
class Store:
    """Chunks, and the steps that each goes through whenever it is read."""

    _place: "Local | _Cluster"
    _steps: tuple[Step, ...] = ()

    def map(self, function: Callable[..., Any], *arguments: Any) -> "Store":
        """With each chunk replaced by ``function(chunk, *arguments)``. Nothing is done yet."""
        return Store(self._place, (*self._steps, (function, arguments)))

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Go through the chunks, and `add` what ``function(chunk, *arguments)`` gives."""
        return self._place.total((*self._steps, (function, arguments)))

    def kept(self, join: Callable[[list[Any]], Any] | None = None) -> "Store":
        """With the steps taken once and for all. Given a way to `join` them, small chunks merge."""
        return Store(self._place.kept(self._steps, join))

    def dealt(self, split: Callable[..., list], hands: int, join: Callable[..., Any]) -> "Store":
        """As `hands` new chunks, which `join` makes of pieces from ``split(chunk, hands)``."""
        return Store(self._place.dealt((*self._steps, (split, (hands,))), hands, join))

    def gathered(self) -> list[Any]:
        """All the chunks, in this process's memory."""
        return self.total(_listed) or []


class Workspace:
    """The stores of one fit, which are all emptied at the end of a ``with`` block."""

    def __init__(self, *, may_spill: bool = False) -> None:
        self.may_spill = may_spill
        #: Whether any rows have been outside this process's memory.
        self.overflowed = False
        self._places: weakref.WeakSet[Local | _Cluster] = weakref.WeakSet()
        self._bar: Any = None

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        for place in list(self._places):
            place.close()

    @contextmanager
    def stage(self, description: str, total: int | None = None) -> Iterator[Any]:
        """A progress bar, whose clock goes on during a pass over any store."""
        with progress(description, total) as self._bar:
            yield self._bar

    def tick(self) -> None:
        stop_if_interrupted()
        if self._bar is not None:
            self._bar.update(0)

    def hold(self, chunks: Iterable[Any]) -> Store:
        """Chunks that are in memory, and stay there."""
        return Store(Local(self, chunks))

    def receive(self, parts: list[Any], split: Callable[[Any], tuple]) -> tuple[Store, list[Any]]:
        """Keep the chunks that Dask's `parts` make, and give the rest of each, still delayed.

        `split` takes what a part gives, and returns its list of chunks and the rest.
        """
        import dask

        pairs = [dask.delayed(split)(part) for part in parts]
        if (client := cluster_client()) is not None:
            self.overflowed, pairs = True, client.persist(pairs)
            return Store(_Cluster(self, client, [p[0] for p in pairs])), [p[1] for p in pairs]
        place = Local(self)

        def put(number: int, pair: tuple) -> Any:
            for chunk in pair[0]:
                place.put(chunk, number)
            return pair[1]

        return Store(place), [dask.delayed(put)(n, pair) for n, pair in enumerate(pairs)]


class Local:
    """Chunks in memory, or beyond `HELD_ROWS` in a temporary file.

    The file has no name, so no other program can change it, and not even a kill leaves it behind.
    """

    def __init__(self, workspace: Workspace, held: Iterable[Any] = ()) -> None:
        self._workspace, self._lock = workspace, threading.Lock()
        # Each chunk's part, and then the chunk itself or where it starts in the file.
        self._entries: list[tuple[int, Any]] = [(0, chunk) for chunk in held]
        self._file: IO[bytes] | None = None
        self._rows, self._closed = 0, False
        workspace._places.add(self)

    def put(self, chunk: Any, part: int = 0) -> None:
        """Add a chunk. Parts may arrive in any order, and from any thread."""
        workspace = self._workspace
        with self._lock:
            if self._closed:
                return
            self._rows += len(chunk)
            workspace.overflowed |= workspace.may_spill and self._rows > HELD_ROWS
            spill = workspace.may_spill and workspace.overflowed
            self._entries.append((part, self._write(chunk) if spill else chunk))

    def _write(self, chunk: Any) -> int:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="geoterr-")  # noqa: SIM115
                weakref.finalize(self, _discard, self._file)
            start = self._file.seek(0, 2)
            pickle.dump(chunk, self._file, protocol=5)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Could not keep the policies in the temporary folder {tempfile.tempdir} while "
                f"they are fitted: {error.strerror or error}. With ten variables they need about "
                f"0.2 GB for each million. {NoRoom.remedy}"
            ) from error
        return start

    def _read(self, entry: Any) -> Any:
        self._workspace.tick()
        if not isinstance(entry, int):
            return entry
        assert self._file is not None
        self._file.seek(entry)
        return pickle.load(self._file)

    def _each(self, steps: Iterable[Step]) -> Iterator[Any]:
        assert not self._closed
        for _, entry in sorted(self._entries, key=lambda pair: pair[0]):
            yield _through(self._read(entry), steps)

    def total(self, steps: Iterable[Step]) -> Any:
        return reduce(add, self._each(steps), None)

    def kept(self, steps: Iterable[Step], join: Callable[[list[Any]], Any] | None) -> "Local":
        place, chunks = Local(self._workspace), self._each(steps)
        for chunk in chunks if join is None else map(join, _runs(chunks)):
            place.put(chunk)
        return place

    def dealt(self, steps: Iterable[Step], hands: int, join: Callable[..., Any]) -> "Local":
        pieces, place = Local(self._workspace), Local(self._workspace)
        for split in self._each(steps):
            for piece in split:
                pieces.put(piece)
        for hand in range(hands):
            place.put(join([pieces._read(entry) for _, entry in pieces._entries[hand::hands]]))
        return place

    def close(self) -> None:
        with self._lock:
            self._entries, self._closed = [], True
            if self._file is not None:
                _discard(self._file)


def _discard(file: IO[bytes]) -> None:
    # On a full disk, closing tries once more to write.
    with suppress(OSError):
        file.close()


def _runs(chunks: Iterable[Any]) -> Iterator[list[Any]]:
    """Neighbors that together are no longer than a usual chunk."""
    run: list[Any] = []
    for chunk in chunks:
        if run and sum(map(len, run)) + len(chunk) > load.CHUNK_ROWS:
            yield run
            run = []
        run.append(chunk)
    if run:
        yield run


class _Cluster:
    """A list of chunks for each partition. Dask makes again any that a lost worker held."""

    def __init__(self, workspace: Workspace, client: Any, parts: list[Any]) -> None:
        self._workspace, self._client, self._parts = workspace, client, parts
        workspace._places.add(self)

    def _tasks(self, function: Callable[..., Any], steps: Iterable[Step]) -> list[Any]:
        import dask

        # Wrapped, so that the arguments are in the graph once and not once for each partition.
        shared = dask.delayed([steps], traverse=False)
        return [dask.delayed(function)(part, shared) for part in self._parts]

    def total(self, steps: Iterable[Step]) -> Any:
        task = merged(self._tasks(_part_total, steps), add_all)
        return computed(task, self._client, self._workspace.tick)

    def kept(self, steps: Iterable[Step], join: Callable[[list[Any]], Any] | None) -> "_Cluster":
        return self._persisted(self._tasks(_part_through, steps))

    def dealt(self, steps: Iterable[Step], hands: int, join: Callable[..., Any]) -> "_Cluster":
        import dask

        splits = self._tasks(_part_split, steps)
        pieces = [[dask.delayed(getitem)(s, hand) for s in splits] for hand in range(hands)]
        return self._persisted([dask.delayed(_joined)(join, *each) for each in pieces])

    def _persisted(self, tasks: list[Any]) -> "_Cluster":
        return _Cluster(self._workspace, self._client, self._client.persist(tasks))

    def close(self) -> None:
        from distributed import futures_of

        # A notebook keeps the last traceback, and so would keep the rows on the workers.
        for future in futures_of(self._parts):
            future.release()
        self._parts = []


def _part_through(part: list[Any], shared: list[Any]) -> list[Any]:
    return [_through(chunk, shared[0]) for chunk in part]


def _part_total(part: list[Any], shared: list[Any]) -> Any:
    return add_all(*_part_through(part, shared))


def _part_split(part: list[Any], shared: list[Any]) -> list[list[Any]]:
    """For each hand, its pieces of the part's chunks."""
    (hands,), splits = shared[0][-1][1], _part_through(part, shared)
    return [[split[hand] for split in splits] for hand in range(hands)]


def _joined(join: Callable[..., Any], *parts: list[Any]) -> list[Any]:
    return [join([piece for part in parts for piece in part])]
