"""Numbers that stand for a policy, or for what a row says, alike in any chunk and any format."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geoterr.core.ids import encode, label_key
from geoterr.inputs.tables.numbers import TEXT

_NOTHING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "."]


def coverage_key(label: str) -> str:
    """The same for every spelling that `usual_spellings` will merge, once all rows are read."""
    return label_key(label.rstrip("."))


def policy_keys(ids: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A 64-bit key for each policy id, and a mask of the blank ones.

    ``123``, ``123.0`` and ``"00123"`` share a key, so that the file's format does not matter.
    """
    if pd.api.types.is_integer_dtype(ids) and not ids.hasnans and ids.between(0, 10**18 - 1).all():
        return ids.to_numpy(dtype=np.uint64), np.zeros(len(ids), dtype=bool)
    text = ids.astype(TEXT).fillna("").str.strip().str.removesuffix(".0")
    array = pa.array(text)
    short = pc.less_equal(pc.binary_length(array), 18)
    numeric = np.asarray(pc.and_(pc.ascii_is_decimal(array), short), dtype=bool)
    keys = np.empty(len(ids), dtype=np.uint64)
    keys[numeric] = np.asarray(pc.cast(array.filter(numeric), pa.uint64()))
    keys[~numeric] = pd.util.hash_array(text[~numeric].to_numpy(dtype=object), categorize=False)
    return keys, text.eq("").to_numpy(dtype=bool)


def says_nothing(cells: pd.Series) -> np.ndarray:
    """The cells that are blank, or hold a database's word for that."""
    if cells.dtype.kind in "iufMb":
        return cells.isna().to_numpy()
    return cells.astype(TEXT).fillna("").str.lower().isin(_NOTHING).to_numpy(dtype=bool)


def id_keys(ids: pd.Series) -> np.ndarray:
    """As `policy_keys`, with 0 where there is no id."""
    keys, filled = np.zeros(len(ids), dtype=np.uint64), ~says_nothing(ids)
    keys[filled] = policy_keys(ids[filled])[0] + np.uint64(1)  # A policy may be number 0.
    return keys


def claim_keys(numbers: pd.Series) -> np.ndarray:
    """As `id_keys`, but a claim number of 0 stands for no claim."""
    keys = id_keys(numbers)
    return np.where(keys == 1, np.uint64(0), keys)


def cell_keys(cells: pd.Series) -> np.ndarray:
    """A key for each cell's text, with 0 where it says nothing."""
    codes, labels = encode(cells.map(str, na_action="ignore") if cells.dtype == object else cells)
    keys = pd.util.hash_array(labels.to_numpy(dtype=object), categorize=False)
    return np.where(says_nothing(labels.to_series()), np.uint64(0), keys)[codes]


def combined(*keys: np.ndarray | pd.Series) -> np.ndarray:
    """One key for each row of several."""
    columns = pd.DataFrame(dict(enumerate(map(np.asarray, keys))))
    return pd.util.hash_pandas_object(columns, index=False).to_numpy()


def deal(keys: np.ndarray, folds: int, seed: int) -> pd.Categorical:
    """The fold of each key, from ``fold1`` up, by a seeded hash that needs no other row."""
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    mixed = pd.util.hash_array(pd.util.hash_array(keys) ^ salt)
    names = [f"fold{number}" for number in range(1, folds + 1)]
    return pd.Categorical.from_codes((mixed % np.uint64(folds)).astype(np.int64), names)
