"""Objects as JSON, with their tables and arrays as Parquet files beside it.

Numbers, text, true, false, null and lists stand for themselves. Anything else is a JSON object
whose ``is`` says what it is. An object that is held in several places is written in the first,
with a number in ``id``, and the others say ``{"is": "same", "as": number}``.
"""

import datetime
import math
import os
from collections.abc import Callable, Container, Mapping
from io import BytesIO
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pandas.api.types import infer_dtype
from scipy import sparse

from geoterr.core.notes import Note
from geoterr.outputs.common.wording import without_folders
from geoterr.outputs.saving.schema import Malformed, Record, Unsavable, record_of

_COLLECTIONS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}


class Packer:
    """`files` gathers the Parquet files, and `as_text` the columns that could only be text."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self.as_text: list[str] = []
        self._seen: dict[object, tuple[int, object]] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, Note):
            return {"is": "note", **value.record()}
        if isinstance(value, float) and not math.isfinite(value):
            return {"is": "float", "value": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.pack(item) for item in value]
        for name, kind in _COLLECTIONS.items():
            if isinstance(value, kind):
                return {"is": name, "items": self.pack(list(value))}  # type: ignore[call-overload]
        if isinstance(value, Mapping):
            return {"is": "dict", "items": [self.pack(list(pair)) for pair in value.items()]}
        if isinstance(value, os.PathLike):
            return without_folders(value)
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, datetime.date):
            kind_of_day = "time" if isinstance(value, datetime.datetime) else "date"
            return {"is": kind_of_day, "value": value.isoformat()}
        return self._once(id(value), value, self._object)

    def _once(self, key: object, value: Any, write: Callable[[Any], dict]) -> dict:
        if key in self._seen:
            return {"is": "same", "as": self._seen[key][0]}
        record = write(value)
        # The value is kept too, or another could later be given its id.
        self._seen[key] = len(self._seen), value
        return {"is": record.pop("is"), "id": self._seen[key][0], **record}

    def _object(self, value: Any) -> dict:
        # A study that holds policy records gives a plain one without them.
        if hasattr(type(value), "for_saving"):
            value = value.for_saving()
        if isinstance(value, pd.DataFrame):
            return {"is": "table", **self._table(value)}
        if isinstance(value, pd.Series):
            return {"is": "series", "name": self.pack(value.name), **self._table(value.to_frame(0))}
        if isinstance(value, pd.Index):
            return {"is": "labels", **self._table(pd.DataFrame(index=value))}
        if isinstance(value, np.ndarray):
            column = pd.DataFrame({0: pd.Series(value.ravel(), dtype=value.dtype)})
            return {"is": "array", "shape": list(value.shape), **self._table(column)}
        if sparse.issparse(value):
            cells = sparse.coo_array(value)
            entries = pd.DataFrame({"row": cells.row, "column": cells.col, "value": cells.data})
            return {"is": "matrix", "shape": [int(n) for n in value.shape], **self._table(entries)}
        record = record_of(value)
        return {"is": record.kind, "fields": {k: self.pack(v) for k, v in record.parts.items()}}

    def _table(self, frame: pd.DataFrame) -> dict:
        """Each level of the index and each column, with those that Parquet can hold in a file."""
        plain: dict[str, pd.Series] = {}
        numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        levels = [] if numbered else range(frame.index.nlevels)
        index = [self._column(frame.index.get_level_values(n).to_series(), plain) for n in levels]
        columns = [self._column(frame.iloc[:, n], plain) for n in range(frame.shape[1])]
        record = {"rows": len(frame), "index": index, "columns": columns}
        if frame.columns.name is not None:
            record["heading"] = self.pack(frame.columns.name)
        if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
            record["geometry"] = frame.active_geometry_name
        return record | ({"file": self._file(pd.DataFrame(plain))} if plain else {})

    def _column(self, column: pd.Series, plain: dict[str, pd.Series]) -> dict:
        record = {"name": self.pack(column.name)}
        if isinstance(column.dtype, gpd.array.GeometryDtype):
            shapes = column.array
            # Every table of the units holds the same shapes, which are most of a plan's size.
            key = shapes.crs, np.fromiter(map(id, shapes.to_numpy()), np.int64).tobytes()
            return record | {"shapes": self._once(key, shapes, self._shapes)}
        if column.dtype == object:
            record["object"] = True
        if column.dtype == object and infer_dtype(column, skipna=False) != "string":
            return record | {"cells": [self._cell(cell, column.name) for cell in column]}
        if column.dtype != object and not _fits_parquet(column):
            return self._column(column.astype(object), plain)
        field = _field_name(column.name, plain)
        plain[field] = column.reset_index(drop=True)
        return record | {"field": field}

    def _cell(self, cell: object, column: object) -> Any:
        try:
            return self.pack(cell.tolist() if isinstance(cell, np.ndarray) else cell)
        except Unsavable:
            if str(column) not in self.as_text:
                self.as_text.append(str(column))
            return str(cell)

    def _shapes(self, shapes: gpd.array.GeometryArray) -> dict:
        file = self._file(pd.DataFrame({"wkb": shapely.to_wkb(shapes.to_numpy())}))
        return {"is": "shapes", "file": file, "crs": shapes.crs and shapes.crs.to_wkt()}

    def _file(self, frame: pd.DataFrame) -> str:
        name = f"{len(self.files):03d}.parquet"
        self.files[name] = frame.to_parquet(index=False, compression="zstd")
        return name


def _field_name(column: object, taken: Container[str]) -> str:
    field = str(column)
    while field in taken:
        field += "_"
    return field


def _fits_parquet(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return infer_dtype(column.cat.categories) == "string"
    try:
        pa.array(column.iloc[:1])
    except (pa.ArrowException, TypeError):
        return False
    return True


class Unpacker:
    """The reverse of `Packer`, but that objects are left as `records`, each after its parts.

    Every file is taken from `files` as it is read, since the packer names each once.
    """

    def __init__(self, files: dict[str, bytes]) -> None:
        self.records: list[Record] = []
        self._files = files
        self._seen: dict[int, Any] = {}

    def unpack(self, record: Any) -> Any:
        if isinstance(record, list):
            return [self.unpack(item) for item in record]
        if not isinstance(record, dict):
            return record
        value = self._value(record["is"], record)
        if "id" in record:
            self._seen[record["id"]] = value
        return value

    def _value(self, kind: str, record: dict) -> Any:
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](self.unpack(record["items"]))
        match kind:
            case "same":
                return self._seen[record["as"]]
            case "note":
                return Note.from_record(record)
            case "float":
                return float(record["value"])
            case "date":
                return datetime.date.fromisoformat(record["value"])
            case "time":
                return pd.Timestamp(record["value"])
            case "dict":
                return dict(self.unpack(record["items"]))
            case "table":
                return self._table(record)
            case "series":
                return self._table(record).iloc[:, 0].rename(self.unpack(record["name"]))
            case "labels":
                return self._table(record).index
            case "array":
                return self._table(record).iloc[:, 0].to_numpy(copy=True).reshape(record["shape"])
            case "matrix":
                row, column, value = (cells.to_numpy() for _, cells in self._table(record).items())
                return sparse.coo_array((value, (row, column)), tuple(record["shape"])).tocsr()
            case "shapes":
                return gpd.array.from_wkb(self._file(record)["wkb"].to_numpy(), crs=record["crs"])
        self.records.append(Record(kind, {k: self.unpack(v) for k, v in record["fields"].items()}))
        return self.records[-1]

    def _file(self, record: dict) -> pd.DataFrame:
        if record["file"] not in self._files:
            raise Malformed(
                f"it names the table {record['file']!r:.40} twice, or one that it lacks"
            )
        file = pq.ParquetFile(BytesIO(self._files.pop(record["file"])))
        return file.read(use_threads=False).to_pandas(use_threads=False)

    def _table(self, record: dict) -> pd.DataFrame:
        plain = self._file(record) if "file" in record else pd.DataFrame()
        fields: list[str] = []
        for entry in (*record["index"], *record["columns"]):
            if "field" in entry:
                fields.append(_field_name(self.unpack(entry["name"]), fields))
        if fields != list(plain):
            raise Malformed(f"the columns listed for {record.get('file')} are not those in it")

        def column(entry: dict) -> pd.Series:
            if "shapes" in entry:
                return gpd.GeoSeries(self.unpack(entry["shapes"]))
            if "cells" in entry:
                return pd.Series(self.unpack(entry["cells"]), dtype=object)
            return (
                plain[entry["field"]].astype(object) if "object" in entry else plain[entry["field"]]
            )

        levels = [pd.Index(column(e), name=self.unpack(e["name"])) for e in record["index"]]
        columns = dict(enumerate(map(column, record["columns"])))
        if any(len(part) != record["rows"] for part in [*levels, *columns.values()]):
            raise Malformed("a table has lost rows")
        frame = pd.DataFrame(columns, pd.RangeIndex(record["rows"]))
        names = [self.unpack(entry["name"]) for entry in record["columns"]]
        frame.columns = pd.Index(
            names, name=self.unpack(record.get("heading")), tupleize_cols=False
        )
        if levels:
            frame.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        return (
            gpd.GeoDataFrame(frame, geometry=record["geometry"]) if "geometry" in record else frame
        )
