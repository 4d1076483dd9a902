"""Tables as people save them: CSV, TSV, xlsx and Parquet."""

from nprcore.tables.columns import Table, read_columns, read_each
from nprcore.tables.files import content_hash, locate
from nprcore.tables.matrix import Matrix, read_matrix
from nprcore.tables.source import Source

__all__ = ["Matrix", "Source", "Table", "content_hash", "locate", "read_columns", "read_each", "read_matrix"]
