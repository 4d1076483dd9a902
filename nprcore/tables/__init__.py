"""Tables as people save them: CSV, TSV, xlsx and Parquet."""

from nprcore.tables.columns import read_columns, read_each
from nprcore.tables.formats.files import content_hash, locate
from nprcore.tables.formats.source import Source
from nprcore.tables.matrix import Matrix, read_matrix
from nprcore.tables.table import Table

__all__ = ["Matrix", "Source", "Table", "content_hash", "locate", "read_columns", "read_each", "read_matrix"]
