"""Policy records in a Dask DataFrame: each partition is tallied where it lies."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy, deepcopy
from itertools import accumulate
from typing import Any

import pandas as pd

from geoterr.core.progress import progress
from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.policies.tally import Tally
from geoterr.inputs.tables.load import frame_chunks

_MERGED_AT_ONCE = 4  # So that no worker holds more than a few results.
_POLL_SECONDS = 0.2


def is_dask_frame(source: object) -> bool:
    return hasattr(source, "to_delayed") and hasattr(source, "columns")


def cluster_client() -> Any:
    """The client that Dask would compute with, or None if it would use this machine's cores."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "persist") else None


def merged(tasks: list[Any], merge: Callable[..., Any]) -> Any:
    """One task that merges the results of these, a few at a time and in their order."""
    import dask

    while len(tasks) > 1:
        steps = range(0, len(tasks), _MERGED_AT_ONCE)
        tasks = [dask.delayed(merge)(*tasks[n : n + _MERGED_AT_ONCE]) for n in steps]
    return tasks[0]


def computed(task: Any, client: Any, tick: Callable[[], Any], *, here: bool = False) -> Any:
    """A task's result, with a `tick` now and then. With no cluster, `here` forbids processes."""
    from dask.base import get_scheduler
    from dask.callbacks import Callback
    from dask.local import get_sync

    if client is None:
        scheduler = "threads" if here and get_scheduler() is not get_sync else None
        with Callback(posttask=lambda *_: tick()):
            return task.compute(scheduler=scheduler)
    future = client.compute(task)
    try:
        while not future.done():
            with suppress(TimeoutError):
                future.result(_POLL_SECONDS)
            tick()
        return future.result()
    finally:
        future.release()


def tally_partitions(frame: Any, reader: PolicyReader) -> PolicyReader:
    """The `reader`, once the current Dask scheduler has taken each partition through a copy."""
    import dask

    columns = {str(column): column for column in frame.columns}
    index = [str(name) for name in [frame.index.name] if name is not None and name not in columns]
    needed = reader.choose([*index, *columns], "The policy table")
    parts = frame[[columns[name] for name in needed if name in columns]].to_delayed()
    starts = [0] * len(parts)
    if reader.settings.folds is not None and "policy" not in reader.headers:
        starts = [0, *accumulate(dask.compute(*map(dask.delayed(len), parts[:-1])))]
    # Wrapped, so that the polygons are in the graph once and not once for each partition.
    shared = dask.delayed([copy(reader)], traverse=False)
    tallies = [
        dask.delayed(_tally)(part, shared, needed, number, start)
        for number, (part, start) in enumerate(zip(parts, starts, strict=True))
    ]
    whole = merged(reader.set_aside(tallies), _merge)
    with progress("Summing policies") as bar:
        tally = computed(whole, cluster_client(), lambda: bar.update(0), here=reader.keeps_rows)
    reader.tally.merge(tally)
    return reader


def _tally(
    part: pd.DataFrame, shared: list[PolicyReader], needed: list[str], number: int, start: int
) -> Tally:
    reader = deepcopy(shared[0])
    reader.position, reader.partition = start, number
    for table in frame_chunks(part, f"partition {number}", lambda *_: needed):
        reader.add(table)
    return reader.tally


def _merge(*tallies: Tally) -> Tally:
    return Tally().merge(*tallies)
