"""Reading a file's cells, in whichever format its first bytes show."""

from nprcore.errors import InputError
from nprcore.tables.formats.delimited import read_delimited
from nprcore.tables.formats.files import read_bytes, shown
from nprcore.tables.formats.grid import Grid
from nprcore.tables.formats.headers import Names
from nprcore.tables.formats.parquet import read_parquet
from nprcore.tables.formats.peer import is_peer_record, read_peer_record
from nprcore.tables.formats.source import Source
from nprcore.tables.formats.text import decode
from nprcore.tables.formats.workbook import read_workbook

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}


def read_grid(location: str, source: Source, names: Names | None = None) -> Grid:
    """At least one row. `names` helps to choose the separator or the sheet."""
    raw, file = read_bytes(location), shown(location)
    if kind := next((kind for start, kind in _REFUSED.items() if raw.startswith(start)), None):
        raise InputError(f"the file is {kind}", file=file, hint="Save the table as CSV, xlsx or Parquet.")
    if raw.startswith(b"PK\x03\x04"):
        grid = read_workbook(raw, file, source.sheet, names)
    elif raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\x00" in raw[:100]):
        grid = read_parquet(raw, file)
    else:
        text = decode(raw, file, source.encoding)
        grid = read_peer_record(text, file) if is_peer_record(text) else read_delimited(text, file, source, names)
    if not grid.rows:
        problem = f"the sheet {grid.sheet!r} is empty" if grid.sheet else "the file is empty"
        raise InputError(problem, file=file, hint="A table has a header row, then rows of numbers.")
    return grid
