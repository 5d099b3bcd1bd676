"""Whole columns as text. Arrow prints numbers several times as fast as Python, on any thread."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Between these, Arrow and Python both write a float's shortest digits, with no exponent.
_PLAIN_RANGE = (1e-4, 1e9)


def number_texts(column: pd.Series) -> pa.Array:
    """What ``str`` gives for each number or flag, and null for a blank."""
    blank = column.isna().to_numpy()
    if column.dtype.kind in "iu":
        return pc.cast(pa.array(column), pa.string())
    if column.dtype != np.float64:
        return texts(column.astype(str).tolist(), blank)
    values = column.to_numpy()
    text = pc.cast(pa.array(values, mask=blank), pa.string())
    size = np.abs(values)
    unusual = ~blank & (size != 0) & ((size < _PLAIN_RANGE[0]) | (size >= _PLAIN_RANGE[1]))
    if (whole := values == np.rint(values)).any():
        text = pc.if_else(whole, joined([text, ".0"]), text)
    if unusual.any():
        text = pc.replace_with_mask(text, unusual, texts(list(map(str, values[unusual].tolist()))))
    return text


def texts(values: Sequence[object], blank: np.ndarray | None = None) -> pa.Array:
    return pa.array(values, pa.string(), mask=blank, from_pandas=True)


def joined(columns: Sequence[pa.Array | str], between: str = "") -> pa.Array:
    """Each row's texts as one. A plain string stands in every row."""
    return pc.binary_join_element_wise(*columns, between)


def quoted(text: pa.Array) -> pa.Array:
    """In double quotes where a CSV file needs them."""
    inside = joined(['"', pc.replace_substring(text, '"', '""'), '"'])
    return pc.if_else(pc.match_substring_regex(text, r'[,"\r\n]'), inside, text)
