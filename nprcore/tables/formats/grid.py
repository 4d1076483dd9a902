"""The cells of one file or sheet, before anything is known about their meaning."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from nprcore import input_limits
from nprcore.errors import InputError

Cell = str | float
"""Text with no space round it, or a number that the file stores as a number."""
Row = list[Cell]

HEADER_ROWS = 500
"""How far down a header is looked for."""
UNCACHED = "#UNCALCULATED!"
"""Stands for a spreadsheet formula saved without its result."""


@dataclass
class Grid:
    """Rows that are not blank, each with its line in the file. `notes` gathers what the user must be told."""

    file: str
    rows: list[Row]
    lines: list[int]
    separator: str | None = None  # None where the format itself has cells; "" for text with one column
    sheet: str = ""
    named: bool = False  # the format says that the first row is the header
    notes: list[str] = field(default_factory=list)

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def follows_gap(self, row: int) -> bool:
        return self.lines[row] > self.lines[row - 1] + 1

    def place(self, *rows: int) -> str:
        """Such as `line 4` or `sheet 'Tests', rows 4, 7`."""
        word = ("row" if self.separator is None else "line") + ("s" if len(rows) > 1 else "")
        numbers = ", ".join(str(self.lines[row]) for row in rows[:10])
        more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
        return (f"sheet {self.sheet!r}, " if self.sheet else "") + f"{word} {numbers}{more}"

    def error(self, row: int, problem: str, hint: str, column: str = "") -> InputError:
        place = self.place(row) + (f", column {column}" if column else "")
        return InputError(problem, file=self.file, place=place, hint=hint)

    def note(self, rows: Iterable[int], text: str) -> None:
        if rows := sorted(rows):
            self.notes.append(f"{self.file}, {self.place(*rows)}: {text}.")


def quoted(cell: Cell) -> str:
    """A cell for a message: short, and with control characters escaped."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def check_cells(count: int, file: str) -> None:
    if count > input_limits.TABLE_CELLS:
        problem = f"the table has more than the limit of {input_limits.TABLE_CELLS:,} cells"
        raise InputError(problem, file=file, hint="Keep only the rows and columns that the study needs.")
