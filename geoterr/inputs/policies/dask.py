"""Policy records in a Dask DataFrame: each partition is tallied where it lies."""

from copy import deepcopy
from itertools import accumulate
from typing import Any

import pandas as pd

from geoterr.inputs.policies.rows import PolicyReader
from geoterr.inputs.policies.tally import Tally
from geoterr.inputs.tables.load import frame_chunks

_MERGED_AT_ONCE = 4  # So that no worker holds more than a few tallies.


def is_dask_frame(source: object) -> bool:
    return hasattr(source, "to_delayed") and hasattr(source, "columns")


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
    shared = dask.delayed([reader], traverse=False)
    tallies = [
        dask.delayed(_tally)(part, shared, needed, number, start)
        for number, (part, start) in enumerate(zip(parts, starts, strict=True))
    ]
    while len(tallies) > 1:
        steps = range(0, len(tallies), _MERGED_AT_ONCE)
        tallies = [dask.delayed(_merge)(*tallies[n : n + _MERGED_AT_ONCE]) for n in steps]
    reader.tally.merge(tallies[0].compute())
    return reader


def _tally(
    part: pd.DataFrame, shared: list[PolicyReader], needed: list[str], number: int, start: int
) -> Tally:
    reader = deepcopy(shared[0])
    reader.position = start
    for table in frame_chunks(part, f"partition {number}", lambda *_: needed):
        reader.add(table)
    return reader.tally


def _merge(*tallies: Tally) -> Tally:
    return Tally().merge(*tallies)
