"""The cells of a Parquet file."""

from typing import Any

from nprcore.errors import InputError
from nprcore.tables.formats.files import check_size
from nprcore.tables.formats.grid import Cell, Grid, Row, check_cells


def read_parquet(raw: bytes, file: str) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        stored = pq.ParquetFile(pa.BufferReader(raw))
        about = stored.metadata
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        check_cells(sum(group.column(i).num_values for group in groups for i in range(group.num_columns)), file)
        check_size(sum(group.total_byte_size for group in groups), file)
        table = stored.read(use_threads=False)
        kept = [index for index, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
        header: Row = [table.column_names[index].strip() for index in kept]
        columns = [_cells(table.column(index)) for index in kept]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError("the Parquet file is damaged", file=file, hint="Write or copy it again.") from error
    rows = [header, *map(list, zip(*columns, strict=True))] if header else []
    return Grid(file, rows, list(range(len(rows))), named=True)


def _cells(column: Any) -> list[Cell]:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return ["" if value is None else float(value) for value in column.to_pylist()]
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        moments = column.cast(pa.timestamp("s"), safe=False).cast(pa.string()).to_pylist()
        return [(moment or "").removesuffix(" 00:00:00") for moment in moments]
    if pa.types.is_temporal(kind) or pa.types.is_nested(kind):
        return [f"<{kind}>"] * len(column)
    return ["" if value is None else str(value).strip() for value in column.to_pylist()]
