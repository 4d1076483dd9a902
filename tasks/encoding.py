"""Records as strict JSON, and tables as Parquet."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nprcore.arrays import Array

FORMAT = 1
"""The version of everything in a results folder; see `docs/results.md`."""


def plain(value: Any) -> Any:
    """Made of JSON's types. A key whose value is None or not finite is left out; in a list, such a value is null."""
    if isinstance(value, Mapping):
        return {str(name): entry for name, item in value.items() if (entry := plain(item)) is not None}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> bytes:
    return json.dumps(plain(value), indent=2, allow_nan=False).encode() + b"\n"


def to_parquet(columns: Mapping[str, Array]) -> bytes:
    """An `(n, k)` column becomes a list of k values in each row."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = {}
    for name, column in columns.items():
        column = np.asarray(column)
        flat = _to_arrow(column.ravel())
        if column.ndim == 2 and not column.shape[1]:  # Parquet has no list of no values
            flat, column = pa.nulls(len(column)), column.sum(axis=1)
        arrays[name] = pa.FixedSizeListArray.from_arrays(flat, column.shape[1]) if column.ndim == 2 else flat
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.Table.from_arrays(list(arrays.values()), list(arrays), metadata={"nprcore.format": str(FORMAT)}),
        sink,
        compression="zstd",
    )
    return bytes(sink.getvalue())


def _to_arrow(values: Array) -> Any:
    """From buffers, because pyarrow's own conversions import pandas wherever it is installed."""
    import pyarrow as pa

    if values.dtype.kind in "OU":
        texts = [str(value).encode(errors="replace") for value in values]
        kind, parts = pa.large_string(), [np.cumsum([0, *map(len, texts)], dtype=np.int64), b"".join(texts)]
    elif values.dtype.kind == "b":
        kind, parts = pa.bool_(), [np.packbits(values, bitorder="little")]
    else:
        kind, parts = pa.from_numpy_dtype(values.dtype), [np.ascontiguousarray(values)]
    return pa.Array.from_buffers(kind, len(values), [None, *map(pa.py_buffer, parts)])


def _from_arrow(array: Any) -> Array:
    import pyarrow as pa

    if pa.types.is_large_string(array.type) or pa.types.is_boolean(array.type):
        return np.array(array.to_pylist(), bool if pa.types.is_boolean(array.type) else object)
    kind = "f" if pa.types.is_floating(array.type) else "u" if pa.types.is_unsigned_integer(array.type) else "i"
    dtype = np.dtype(f"{kind}{array.type.byte_width}")
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array), array.offset * dtype.itemsize).copy()


def _read(content: bytes) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)


def from_parquet(content: bytes) -> dict[str, Array]:
    import pyarrow as pa

    table, columns = _read(content), {}
    for name in table.column_names:
        chunks, width = table[name].chunks, getattr(table[name].type, "list_size", None)
        column = pa.concat_arrays(chunks) if chunks else pa.nulls(0, table[name].type)
        values = (
            np.empty((len(column), 0)) if column.type == pa.null() else _from_arrow(column.values if width else column)
        )
        columns[name] = values.reshape(-1, width) if width else values
    return columns


def first_text(content: bytes) -> str:
    """The first cell of a table."""
    return str(_read(content).column(0)[0].as_py())
