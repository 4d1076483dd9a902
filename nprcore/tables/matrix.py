"""All the numbers of a table, for histories with a specimen per row or per column."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.tables.body import data_rows, units_row
from nprcore.tables.formats.detection import read_grid
from nprcore.tables.formats.files import locate, shown
from nprcore.tables.formats.grid import HEADER_ROWS, UNCACHED, Cell, Grid, as_text, check_cells, quoted
from nprcore.tables.formats.numbers import is_missing, is_number, is_text, number
from nprcore.tables.formats.source import Source
from nprcore.tables.labels import Selection
from nprcore.tables.values import read_values

_CORNER = re.compile(r"(?:specimen|sample|test|run|id|name|label|no|time|t|step|cycle)s?\.?(?: ?[\[(/\\].*)?", re.I)


@dataclass(frozen=True)
class Matrix:
    """Finite `values` `(rows, columns)`, without the columns of text.

    `headers` has an entry per column, or none at all. One that is a number is spelled so that `float` reads it.
    """

    values: Array
    headers: tuple[str, ...]
    notes: tuple[str, ...]
    lengths: tuple[int, ...] = ()  # the number of rows from each file

    @property
    def has_header(self) -> bool:
        return bool(self.headers)


def read_matrix(source: Source, *, header: bool | None = None, keep_gaps: bool = False) -> Matrix:
    """The files of a glob go one under another. `header` says whether a first row of numbers is a header.

    With `keep_gaps`, a missing value is returned as NaN.
    """
    parts: list[Matrix] = []
    cells, selection = 0, Selection(source)
    for file in locate(source.pattern):
        part = _matrix(read_grid(file, source), source, header, selection, keep_gaps)
        check_cells(cells := cells + part.values.size, shown(source.pattern))
        if parts and (part.headers, part.values.shape[1]) != (parts[0].headers, parts[0].values.shape[1]):
            hint = "Give every file the same columns."
            raise InputError("the columns differ from those of the first file", file=shown(file), hint=hint)
        parts.append(part)
    selection.check()
    notes = tuple(note for part in parts for note in part.notes)
    lengths = tuple(len(part.values) for part in parts)
    return Matrix(np.concatenate([part.values for part in parts]), parts[0].headers, notes, lengths)


def _matrix(grid: Grid, source: Source, has_header: bool | None, selection: Selection, keep_gaps: bool) -> Matrix:
    columns = _numeric_columns(grid)
    heading, start = _heading(grid, columns, has_header)
    titles = [grid.cell(heading[0], column) if heading else "" for column in columns]
    labels = {c: quoted(title) if is_text(title) else str(c + 1) for c, title in zip(columns, titles, strict=True)}
    body = data_rows(grid, start, heading, columns)
    rows = selection.rows(grid, heading[0] if heading else None, body)
    strays = {c: row for row in rows for c, cell in enumerate(grid.rows[row]) if c not in labels and is_number(cell)}
    for column, row in strays.items():
        grid.note([row], f"column {column + 1} was left out as text, though it holds a number here")
    for column, title in enumerate(grid.rows[heading[0]] if heading else ()):
        if title != "" and column not in labels and all(is_missing(grid.cell(row, column)) for row in body):
            grid.note(heading[:1], f"the column {quoted(title)} has no values, and was left out")
    values, decimal = np.empty((0, len(labels))), source.decimal or "."
    if keep_gaps and grid.separator == " " and (short := [r for r in rows if len(grid.rows[r]) <= columns[-1]]):
        hint = "Where spaces part the cells, write NaN for a missing one."
        raise grid.error(short[0], "the row has fewer cells than the others", hint)
    if keep_gaps and all(len(grid.rows[row]) == 1 for row in rows):
        grid.note((row for row in rows[1:] if grid.follows_gap(row)), "there is no value on the line above")
    if rows or not body:
        unselected = set(body) - set(rows)
        values, _, decimal = read_values(grid, rows, labels, source, unselected=unselected, keep_gaps=keep_gaps)
    headers = tuple(_title(title, decimal) for title in titles) if heading else ()
    return Matrix(values, headers, tuple(grid.notes))


def _title(cell: Cell, decimal: str) -> str:
    value = next((value for mark in (decimal, ".", ",") if (value := number(cell, mark)) is not None), None)
    return as_text(cell).lstrip("# ") if value is None else as_text(value)


def _numeric_columns(grid: Grid) -> list[int]:
    """Those with at least as many numbers as texts, judged on rows from all over the table that hold numbers."""
    spread = grid.rows[:: max(1, len(grid.rows) // 200)] + grid.rows[-1:]
    rows = [row for row in spread if any(is_number(cell) or cell == UNCACHED for cell in row)]
    usual = Counter(map(len, rows)).most_common(1)
    rows = [row for row in rows if grid.separator != " " or len(row) == usual[0][0] or all(map(is_number, row))]
    numbers = Counter(c for row in rows for c, cell in enumerate(row) if is_number(cell) or cell == UNCACHED)
    texts = Counter(c for row in rows for c, cell in enumerate(row) if is_text(cell))
    if columns := sorted(column for column, count in numbers.items() if count >= texts[column]):
        return columns
    hint = "Write only numbers in the cells, or give `separator`."
    raise InputError("the table has no column of numbers", file=grid.file, hint=hint)


def _heading(grid: Grid, columns: list[int], has_header: bool | None) -> tuple[list[int], int]:
    """The header row and any units row, and the row at which the data starts."""
    if grid.named:
        return [0], 1
    top = range(min(len(grid.rows), HEADER_ROWS))
    first = next((row for row in top if _is_data(grid, row, columns)), 0)
    # Lines of `name, value` above a header look like data where there is one column of numbers.
    if len(columns) == 1 and columns[0]:
        below = (row + 1 for row in top[first : first + 30] if _is_header(grid, row, columns))
        first = next((row for row in below if 2 * row < len(grid.rows) + first), first)
    if first > 1 and units_row(grid, first - 1, columns) is not None and _is_header(grid, first - 2, columns):
        return [first - 2, first - 1], first
    while first and _is_damaged_data(grid, first - 1, columns):
        first -= 1
    if first > 1 and _is_header(grid, first - 1, columns) and _is_spoilt(grid, first - 1, columns):
        first -= 1
    if first and _is_header(grid, first - 1, columns):
        return [first - 1], first
    grid.note((row for row in range(first) if any(map(is_number, grid.rows[row]))), "left out as a title")
    if has_header is None and (has_header := _has_stamps(grid, first, columns)):
        grid.note([first], "taken as a header of times or positions, not as data")
    return ([first], first + 1) if has_header else ([], first)


def _is_data(grid: Grid, row: int, columns: list[int]) -> bool:
    cells = [grid.cell(row, column) for column in columns]
    return not any(map(is_text, cells)) and 2 * sum(map(is_number, cells)) >= len(cells)


def _is_header(grid: Grid, row: int, columns: list[int]) -> bool:
    """Names over most columns, or one name followed by numbers such as `time, 1, 2, 3`."""
    cells = [grid.cell(row, column) for column in columns]
    if grid.separator == " " and len(grid.rows[row]) > columns[-1] + 1 and is_text(grid.rows[row][-1]):
        return row + 1 < len(grid.rows) and len(grid.rows[row]) == len(grid.rows[row + 1])
    names = [is_text(cell) and not re.fullmatch(r"[-+.,\d]+\w?[.,\d]*", as_text(cell)) for cell in cells]
    if 2 * sum(names) > len(cells) or (cells[0] == "" and names[1:] == [True]):
        return True
    # A first cell such as `about 1.5` or `#1.5` is spoilt data.
    return len(cells) > 1 and names[0] and all(map(is_number, cells[1:])) and not re.search(r"\d", str(cells[0]))


def _is_spoilt(grid: Grid, row: int, columns: list[int]) -> bool:
    """Whether a row such as `broken, 2, 3` is data, because the names are right above it."""
    return is_number(grid.cell(row, columns[-1])) and all(is_text(grid.cell(row - 1, column)) for column in columns)


def _is_damaged_data(grid: Grid, row: int, columns: list[int]) -> bool:
    cells = [grid.cell(row, column) for column in columns]
    if _is_header(grid, row, columns) or str(grid.rows[row][0]).startswith("#"):
        return False
    return is_number(cells[0]) or 2 * sum(map(is_number, cells)) >= len(cells) or not any(map(is_text, grid.rows[row]))


def _has_stamps(grid: Grid, row: int, columns: list[int]) -> bool:
    """Whether a first row of numbers is a header: it rises, and its corner cell or its even steps set it apart."""
    if row + 1 == len(grid.rows):
        return False
    corner, under = as_text(grid.cell(row, 0)), grid.cell(row + 1, 0)
    steps = _steps(grid, row, columns[1:] if corner == "" and columns[0] == 0 else columns)
    if not steps.size or not (steps > 0).all():
        return False
    if (corner == "" and under != "") or (0 not in columns and _CORNER.fullmatch(corner) and corner != under):
        return True
    even = [_is_even(_steps(grid, other, columns)) for other in range(row, min(row + 20, len(grid.rows)))]
    return even[0] and not any(even[1:])


def _steps(grid: Grid, row: int, columns: list[int]) -> Array:
    cells = [grid.cell(row, column) for column in columns]
    readings = (np.array([number(cell, mark) for cell in cells], dtype=float) for mark in ".,")
    return np.diff(next((values for values in readings if np.isfinite(values).all()), np.zeros(0)))


def _is_even(steps: Array) -> bool:
    return steps.size > 1 and bool(steps[0] > 0) and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
