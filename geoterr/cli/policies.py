"""Rating a file of policies."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import geoterr as gt
from geoterr.errors import InputError
from geoterr.inputs.policies.blocks import places_of, policy_blocks
from geoterr.inputs.tables.load import Table
from geoterr.outputs.files.beside import write_beside
from geoterr.rating.impact import Impact, Rater, Tally


def rate_file(
    plan: "gt.Plan",
    path: Path,
    out: Path | None,
    *,
    id: str | None = None,
    points: bool = False,
    coordinates: Sequence[str] | None = None,
    crs: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **rules: Any,
) -> int:
    """Write each row with its own columns, then those of `Plan.rate`, and count the rows."""

    def rates(block: Table) -> pd.DataFrame:
        places = places_of(block, id, points=points, coordinates=coordinates, crs=crs)
        rated = plan.rate(places, **rules)
        rated.insert(0, "unit", rated.pop("unit"))
        return rated

    blocks = policy_blocks(path, rates, layer=layer, encoding=encoding, decimal=decimal)
    return write_beside(blocks, out)


def impact_of_files(
    plan: "gt.Plan",
    paths: list[str],
    out: Path | None,
    *,
    premiums: str | Mapping[str, str],
    id: str | None = None,
    unknown: str = "error",
    **reading: Any,
) -> Impact:
    """The totals of `impact`. With `out`, each row is written with its own columns and ours."""
    blocks = Rater(plan, premiums, id, unknown).blocks(
        paths[0] if len(paths) == 1 else paths, **reading
    )
    if out is None:
        return Tally(rows for _, rows in blocks).result()
    tally = Tally()

    def tallied() -> Iterator[tuple[Table, pd.DataFrame]]:
        headers = None
        for block, rows in blocks:
            if (headers := headers or list(block.cells)) != list(block.cells):
                raise InputError(
                    f"{block.name} has other columns than the first file, so they cannot be "
                    "written as one table. Rerate each by itself, or leave out --out."
                )
            tally.add(rows)
            ours = rows.filter(["unit", "current", "proposed", "change", "default"])
            yield block, ours.astype({"unit": "str"})
        # A refusal must come before the file is replaced.
        tally.result()

    write_beside(tallied(), out)
    return tally.result()
