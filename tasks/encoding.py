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
        flat = pa.array(column.ravel().tolist(), pa.string()) if column.dtype.kind in "OU" else pa.array(column.ravel())
        arrays[name] = pa.FixedSizeListArray.from_arrays(flat, column.shape[1]) if column.ndim == 2 else flat
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(arrays, metadata={"nprcore.format": str(FORMAT)}), sink, compression="zstd")
    return bytes(sink.getvalue())


def _read(content: bytes) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)


def from_parquet(content: bytes) -> dict[str, Array]:
    table, columns = _read(content), {}
    for name in table.column_names:
        column = table[name].combine_chunks()
        width = getattr(column.type, "list_size", None)
        values = np.array((column.flatten() if width else column).to_numpy(zero_copy_only=False))
        columns[name] = values.reshape(-1, width) if width else values
    return columns


def first_text(content: bytes) -> str:
    """The first cell of a table."""
    return str(_read(content).column(0)[0].as_py())
