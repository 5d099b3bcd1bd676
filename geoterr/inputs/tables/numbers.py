"""Numbers as people write them: ``$1,234.50``, ``(250)``, ``1.234,5``."""

from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geoterr.errors import InputError

TEXT = pd.StringDtype("pyarrow")

#: With its address, this stands in a cell whose formula has no value.
UNCOMPUTED = "#UNCOMPUTED "

_HUGE = 1e100  # Sums and squares of anything smaller stay finite.
CELL_ERROR = r"#(N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|FIELD!|BLOCKED!|UNKNOWN!)"
_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "(x)"]
_REWRITES = (
    (r"(?i)US\$|USD|EUR|GBP|CHF|\p{Sc}", ""),
    (r"[\s\p{Zs}]+", " "),
    (r"[−–—‐]", "-"),
    (r"^ | $|^'", ""),
    (r"^\( ?([\d.,][^-]*?) ?\)$", r"-\1"),
    (r"^([\d.,].*?) ?-$", r"-\1"),
    (r"^([-+]) ", r"\1"),
)


def _grammar(decimal: str) -> str:
    group = ",' ’" if decimal == "." else ".' ’"
    whole = rf"\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(,\d\d)+,\d{3}"  # lakhs and crores
    return rf"^[-+]?(({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


def require_computed(cells: Iterable[object], column: object, name: str) -> None:
    """Refuse cells of the input `name` that hold a formula with no value."""
    for cell in cells:
        if isinstance(cell, str) and cell.startswith(UNCOMPUTED):
            raise InputError(
                f"{name}, cell {cell.removeprefix(UNCOMPUTED)}: the formula in column {column!r} "
                "has never been computed. Open the workbook in Excel, recalculate it and save it."
            )


def _is_number(value: object) -> bool:
    if type(value) in (float, int, str):
        return type(value) is not str
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _matches(text: pd.Series, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(pa.array(text), pattern), dtype=bool)


def _written(cells: pd.Series) -> pd.Series:
    """The cells as text, blank where a cell is missing or already a number."""
    if cells.dtype == object:
        cells = cells.mask(cells.map(_is_number).astype(bool))
    return cells.astype(TEXT).fillna("")


def _bare(text: pd.Series) -> pd.Series:
    """Without currency signs, and with any minus sign in front."""
    if _matches(text, r"^-?[\d.,]*$").all():
        return text
    array = pa.array(text)
    for pattern, replacement in _REWRITES:
        array = pc.replace_substring_regex(array, pattern, replacement)
    return pd.Series(pd.array(array, dtype=TEXT), index=text.index, name=text.name)


def _cast(text: pd.Series) -> np.ndarray:
    """The quick way, for cells that are blank or as a program would write them."""
    array = pa.array(text)
    blank = pc.equal(array, "")
    if pc.any(blank).as_py():
        array = pc.if_else(blank, None, array)
    return np.asarray(pc.cast(array, pa.float64())).copy()


def may_hold(text: pd.Series, characters: bytes) -> bool:
    """False if no cell has any of these. A slice shares its bytes with cells that are not in it.

    The cells' bytes lie end to end, and searching them at once is many times quicker.
    """
    buffers = (part.buffers()[2] for part in pa.chunked_array(pa.array(text)).chunks)
    return any(byte in data for data in map(bytes, filter(None, buffers)) for byte in characters)


def holds(text: pd.Series, sign: str) -> bool:
    """Whether any cell has this character. If one does, the first few usually show it."""
    parts = (text.iloc[:100], text) if may_hold(text, sign.encode()) else ()
    return any(part.str.contains(sign, regex=False).any() for part in parts)


def detect_decimal(columns: Iterable[pd.Series], name: str, separator: str | None = None) -> str:
    """The decimal mark that the numbers in `columns` show themselves to use.

    Where every number could be read either way, a comma-separated file has a decimal point,
    and so has any file without semicolons or commas. Anything else is an error.
    """
    texts = [_written(c) for c in columns if not pd.api.types.is_numeric_dtype(c)]
    if separator != ";" and not any(holds(text, ",") for text in texts):
        return "."
    examples: dict[str, str] = {}
    for text in texts:
        bare = _bare(text)
        point, comma = _matches(bare, _grammar(".")), _matches(bare, _grammar(","))
        comma &= ~(point & _matches(text, "[$£]"))
        either = point & comma & _matches(bare, "[.,]")
        for mark, rows in ((".", point & ~comma), (",", comma & ~point), ("either", either)):
            if rows.any():
                first = rows.argmax()
                example = f"{text.iloc[first]!r} (row {text.index[first]}, column {text.name!r})"
                examples.setdefault(mark, example)
    if "." in examples and "," in examples:
        raise InputError(
            f"{name} mixes decimal marks: {examples['.']} and {examples[',']}. "
            "Write every number the same way."
        )
    if "," in examples:
        return ","
    if "." in examples or "either" not in examples or separator == ",":
        return "."
    raise InputError(
        f"{name}: {examples['either']} could have a decimal mark or a thousands separator. "
        "Say which mark is the decimal with decimal='.' or decimal=',' (--decimal)."
    )


def parse_numbers(
    cells: pd.Series, decimal: str = ".", *, dash: float = np.nan
) -> tuple[pd.Series, np.ndarray]:
    """Floats, NaN where blank, and a mask of the cells that are not finite numbers.

    `dash` is the value of a lone ``-``: zero in accounts, unknown in census tables.
    """
    unreadable = np.zeros(len(cells), dtype=bool)
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        text = _written(cells)
        values, unreadable = _parse_text(text, decimal, dash)
        if cells.dtype == object:
            stored = cells.map(_is_number).to_numpy(dtype=bool)
            values[stored] = cells[stored].astype(float)
    return pd.Series(values, index=cells.index, name=cells.name), unreadable | (abs(values) > _HUGE)


def _parse_text(text: pd.Series, decimal: str, dash: float) -> tuple[np.ndarray, np.ndarray]:
    unreadable = np.zeros(len(text), dtype=bool)
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return _cast(text), unreadable
    plain = _matches(text, rf"^-?\d+([{decimal}]\d+)?$")
    values = _cast(text.where(plain).str.replace(",", ".", regex=False))
    values[~plain], unreadable[~plain] = _parse_styled(text[~plain], decimal, dash)
    return values, unreadable


def _parse_styled(text: pd.Series, decimal: str, dash: float) -> tuple[np.ndarray, np.ndarray]:
    bare = _bare(text)
    valid = _matches(bare, _grammar(decimal))
    digits = bare.where(valid).str.replace(rf"[^-\deE{decimal}]", "", regex=True)
    values = _cast(digits.str.replace(",", ".", regex=False))
    dashes = _matches(bare, "^--?$")
    values[dashes] = dash
    return values, ~(
        valid | dashes | text.str.strip().str.lower().isin(_MISSING).to_numpy(dtype=bool)
    )


def to_numbers(
    cells: pd.Series,
    name: str,
    decimal: str = ".",
    *,
    dash: float = np.nan,
    excused: np.ndarray | bool = False,
) -> pd.Series:
    """Floats, NaN where blank. Anything else is an error that names its row in the input `name`.

    In the `excused` rows, it is read as blank.
    """
    values, unreadable = parse_numbers(cells, decimal, dash=dash)
    if unreadable.any():
        values, unreadable = values.mask(unreadable), unreadable & np.logical_not(excused)
    if unreadable.any():
        require_computed(cells[unreadable], cells.name, name)
        first, others = unreadable.argmax(), int(unreadable.sum()) - 1
        raise InputError(
            f"{name}, row {cells.index[first]}: {str(cells.iloc[first])[:60]!r} in column "
            f"{cells.name!r} is not a finite number with {decimal!r} as its decimal mark"
            + (f" (nor are {others:,} more)" if others else "")
            + ". Correct it, or remove the row."
        )
    return values
