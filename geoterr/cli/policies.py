"""Rating a file of policies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import geoterr as gt
from geoterr.inputs.policies.blocks import places_of, policy_blocks
from geoterr.inputs.tables.load import Table
from geoterr.outputs.files.beside import write_beside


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
