"""The cells of an xlsx workbook, and which of its sheets to take."""

import io
import warnings
import zipfile
from datetime import datetime
from typing import Any

from nprcore.errors import InputError, suggest
from nprcore.tables.formats.files import check_size
from nprcore.tables.formats.grid import HEADER_ROWS, UNCACHED, Cell, Grid, check_cells
from nprcore.tables.formats.headers import Names
from nprcore.tables.formats.numbers import is_number

_LAST_ROW = 1_048_576


def read_workbook(raw: bytes, file: str, sheet: str | int | None, names: Names | None) -> Grid:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                check_size(sum(entry.file_size for entry in archive.infolist()), file)
            book = load_workbook(io.BytesIO(raw), read_only=True, keep_links=False)
            title = _named(book, sheet, file) if sheet is not None else _only(book, names, file)
            results = load_workbook(io.BytesIO(raw), read_only=True, keep_links=False, data_only=True)
            grid = _grid(results[title], file, formulas=book[title])
            if sheet is None and len(book.worksheets) > 1:
                grid.notes.append(f"{file}: the sheet {title!r} was read; `sheet` chooses another.")
            return grid
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the zip and XML readers
        problem = "the file is damaged, or is an archive other than an xlsx workbook"
        raise InputError(problem, file=file, hint="Save it as xlsx or CSV.") from error


def _named(book: Any, sheet: str | int, file: str) -> str:
    titles: list[str] = [page.title for page in book.worksheets]
    for title in (str(sheet), *titles):
        if title in titles and title.strip().casefold() == str(sheet).strip().casefold():
            return title
    if isinstance(sheet, int) and 1 <= sheet <= len(titles):
        return titles[sheet - 1]
    hint = f"Sheets are counted from 1. {suggest('', titles)}" if isinstance(sheet, int) else suggest(sheet, titles)
    raise InputError(f"there is no sheet {sheet!r}", file=file, hint=hint)


def _only(book: Any, names: Names | None, file: str) -> str:
    """The one visible sheet that has the names, or else the one that has numbers."""
    pages = [page for page in book.worksheets if page.sheet_state == "visible"] or book.worksheets
    if len(pages) == 1:
        return pages[0].title
    ranks = {}
    for page in pages:
        rows = _grid(page, file, stop=HEADER_ROWS).rows
        has_numbers = any(is_number(cell) or str(cell).startswith("=") for row in rows for cell in row)
        ranks[page.title] = (len(names.find(rows)[1]) if names else 0, has_numbers, bool(rows))
    best = [title for title, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and any(ranks[best[0]]):
        problem = f"the table could be on any of the sheets {', '.join(map(repr, best))}"
        raise InputError(problem, file=file, hint=f"Choose one, as in `sheet: {best[0]}`.")
    return best[0]


def _grid(page: Any, file: str, formulas: Any = None, stop: int = _LAST_ROW) -> Grid:
    """`formulas` is the same sheet with its formulas; it is read only if some stored cell has no value."""
    from openpyxl.cell.read_only import EMPTY_CELL

    grid = Grid(file, [], [], sheet=page.title)
    page.reset_dimensions()  # the size that a file declares is often wrong
    rows: dict[int, list[Cell]] = {}
    valueless: dict[int, list[int]] = {}
    count = 0
    for line, cells in zip(range(1, stop + 1), page.iter_rows(), strict=False):
        check_cells(count := count + len(cells), file)
        if cells:
            rows[line] = [_cell(cell.value) for cell in cells]
            empty = (i for i, cell in enumerate(cells) if cell.value is None and cell is not EMPTY_CELL)
            if columns := [column for column in empty if cells[column].data_type == "n"]:
                valueless[line] = columns
    if formulas is not None and valueless:
        formulas.reset_dimensions()
        for line, cells in zip(range(1, max(valueless) + 1), formulas.iter_rows(), strict=False):
            for column in valueless.get(line, ()):
                if cells[column].data_type == "f":
                    rows[line][column] = UNCACHED
    grid.lines = [line for line, row in rows.items() if any(cell != "" for cell in row)]
    grid.rows = [rows[line] for line in grid.lines]
    return grid


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
