"""Cells that name something, such as a group, a batch or a status, and the rows that `where` selects by them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from nprcore.errors import InputError, suggest
from nprcore.tables.formats.files import shown
from nprcore.tables.formats.grid import Cell, Grid, as_text, quoted
from nprcore.tables.formats.headers import Names
from nprcore.tables.formats.numbers import number
from nprcore.tables.formats.source import Source
from nprcore.tables.status_words import says_run_out

_MOST_LISTED = 12  # labels in one message


def folded(cell: Cell) -> str:
    """A label without its letter case and its spare spaces."""
    return " ".join(unicodedata.normalize("NFKC", as_text(cell)).casefold().split())


def letters(cell: Cell) -> str:
    """A label without its punctuation either, so that `Run-out` and `runout` are alike."""
    return re.sub(r"[\W_]+", "", folded(cell))


def is_label(cell: Cell, label: str) -> bool:
    """Whether a cell says `label`. Numbers go by their value, so `20,0` says `20`."""
    if folded(cell) == folded(label):
        return True
    value, with_point = number(label, "."), number(cell, ".")
    return value is not None and value == (number(cell, ",") if with_point is None else with_point)


def among(cells: Sequence[Cell], labels: Iterable[str]) -> list[bool]:
    """Whether each cell says one of the labels."""
    fitting = {cell for label in labels for cell in set(cells) if is_label(cell, label)}
    return [cell in fitting for cell in cells]


def listing(cells: Iterable[Cell]) -> str:
    distinct = list(dict.fromkeys(cells))
    return ", ".join(map(quoted, distinct[:_MOST_LISTED])) + (", ..." if len(distinct) > _MOST_LISTED else "")


@dataclass
class Selection:
    """The `where` of a source, applied to one file after another and then checked against all that they hold."""

    source: Source
    seen: dict[str, dict[Cell, None]] = field(default_factory=dict)
    selected: int = 0

    def rows(self, grid: Grid, header: int | None, rows: list[int]) -> list[int]:
        kept, blank = set(rows), dict[int, str]()
        for name, labels in self.source.where.items():
            column = self._column(grid, header, name)
            cells = [grid.cell(row, column) for row in rows]
            self.seen.setdefault(name, {}).update(dict.fromkeys(cell for cell in cells if cell != ""))
            others = {row: cell for row, cell, fits in zip(rows, cells, among(cells, labels), strict=True) if not fits}
            kept -= {row for row, cell in others.items() if cell != ""}
            blank |= {row: name for row, cell in others.items() if cell == ""}
            words = {letters(label) for label in labels if number(label, ".") is None}
            alike = {cell for cell in set(others.values()) if cell != "" and letters(cell) in words}
            remark = f"left out by `where`, though {listing(sorted(alike, key=as_text))} is much like a label it lists"
            grid.note((row for row, cell in others.items() if cell in alike), remark)
            stopped = {cell for cell in set(others.values()) - alike if says_run_out(cell)}
            remark = "run-outs left out by `where`, which biases the rest; `censored` would use them as bounds"
            grid.note((row for row, cell in others.items() if cell in stopped), remark)
        # A label that is written only on the first row of its group must not select that row alone.
        if unlabelled := sorted(kept & blank.keys()):
            if self.source.missing != "drop":
                hint = "Fill it in, or set `missing: drop` to leave such rows out."
                problem = "the cell is empty, so `where` cannot tell whether to take the row"
                raise grid.error(unlabelled[0], problem, hint, quoted(blank[unlabelled[0]]))
            grid.note(unlabelled, "dropped for an empty cell in a column that `where` reads")
        self.selected += len(kept) - len(unlabelled)
        return [row for row in rows if row in kept and row not in blank]

    def check(self) -> None:
        file = shown(self.source.pattern)
        for name, labels in self.source.where.items():
            cells = self.seen[name]
            for label in labels:
                if not any(is_label(cell, label) for cell in cells):
                    problem = f"`where` asks for {quoted(label)}, but the column '{name}' holds only {listing(cells)}"
                    close = suggest(label, map(as_text, cells))
                    hint = close if close.startswith("Did") else "Correct it, or take it out of `where`."
                    raise InputError(problem, file=file, hint=hint)
        if self.source.where and not self.selected:
            problem = f"no row has all that `where` asks of {listing(self.source.where)}"
            raise InputError(problem, file=file, hint="Ask for a combination that was tested.")

    def _column(self, grid: Grid, header: int | None, name: str) -> int:
        title, titles = self.source.columns.get(name, name), [] if header is None else grid.rows[header]
        columns = Names({name: title}).match(titles).get(name, [])
        if len(columns) != 1:
            problem = f"there is {'more than one' if columns else 'no'} column '{title}' for `where`"
            hint = "Rename one." if columns else suggest(title, map(as_text, titles)) or "Give the table a header."
            raise grid.error(header or 0, problem, hint)
        return columns[0]
