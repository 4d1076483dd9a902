"""Columns of cells into arrays: settling the decimal mark, and reporting what is missing or not a number."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, filterfalse

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.tables.formats.grid import UNCACHED, Cell, Grid, Row, as_text, quoted
from nprcore.tables.formats.numbers import flag, is_missing, is_number, number, split_bound
from nprcore.tables.formats.source import Source
from nprcore.tables.status_words import stands_for_bound

_PLAIN = {mark: re.compile(rf"[0-9eE+{mark}-]*") for mark in ".,"}
_BOTH_WAYS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARK_NAMES = {".": "point", ",": "comma"}


def read_values(
    grid: Grid,
    rows: list[int],
    labels: Mapping[int, str],
    source: Source,
    flags: Collection[int] = (),
    *,
    censorable: Collection[int] = (),
    unselected: Collection[int] = (),
    keep_gaps: bool = False,
) -> tuple[Array, list[int], str]:
    """The finite values `(kept rows, columns)`, the rows kept and the decimal mark. `labels` names the columns.

    In a `censorable` column, `>90` is read as 90. The `unselected` rows only help to settle the decimal mark.
    With `keep_gaps`, every row is kept and a missing value is NaN.
    """
    if not rows:
        hint = "Put a row of numbers under the header for each specimen."
        raise InputError("the table has no rows of data", file=grid.file, hint=hint)
    body = [grid.rows[row] for row in rows]
    cells = {column: [row[column] if column < len(row) else "" for row in body] for column in labels}
    cells |= {column: [split_bound(cell)[1] for cell in cells[column]] for column in censorable}
    numeric = {column: cells[column] for column in labels if column not in flags}
    decimal = source.decimal or _decimal_mark(grid, rows, numeric, labels, unselected)
    values = np.empty((len(rows), len(labels)))
    for index, (column, label) in enumerate(labels.items()):
        plain = None if column in flags else _plain(cells[column], decimal)
        if plain is None:
            mark = None if column in flags else decimal
            plain = [_value(grid, row, cell, label, mark) for row, cell in zip(rows, cells[column], strict=True)]
        values[:, index] = plain
    gaps = ~np.isfinite(values)
    if keep_gaps or not gaps.any():
        values[gaps] = np.nan
        return values, rows, decimal
    incomplete, affected = np.asarray(gaps.any(axis=1)), np.asarray(gaps.any(axis=0))
    lacking = [row for row, bad in zip(rows, incomplete, strict=True) if bad]
    if source.missing == "drop" and not incomplete.all():
        names = ", ".join(label for label, bad in zip(labels.values(), affected, strict=True) if bad)
        grid.note(lacking, f"{len(lacking):,} of {len(rows):,} rows dropped for a missing value in {names}")
        return values[~incomplete], [row for row, bad in zip(rows, incomplete, strict=True) if not bad], decimal
    column = list(labels)[gaps[incomplete.argmax()].argmax()]
    cell = grid.cell(lacking[0], column)
    problem = "the value is missing" + (f" or not finite ({quoted(cell)})" if cell != "" else "")
    if len(lacking) > 1:
        problem += f"; values are also missing in {grid.place(*lacking[1:])}"
    hint = "No row is complete." if incomplete.all() else "Fill it in, or set `missing: drop` to leave such rows out."
    raise grid.error(lacking[0], problem, hint, labels[column])


def _plain(cells: Row, decimal: str) -> list[float] | None:
    """The whole column at once, if it holds nothing but plain numbers."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if _PLAIN[decimal].fullmatch("".join(texts)):
        with suppress(ValueError):
            return [float(cell.replace(",", ".")) if isinstance(cell, str) else cell for cell in cells]
    return None


def _value(grid: Grid, row: int, cell: Cell, label: str, decimal: str | None) -> float:
    """One cell, NaN if it is missing. With no decimal mark it is a pass/fail flag."""
    value = number(cell, decimal) if decimal else flag(cell)
    if value is not None:
        return value
    if cell == UNCACHED:
        hint = "Open the workbook in a spreadsheet program and save it, so that it holds the results."
        raise grid.error(row, "the formula was saved without its result", hint, label)
    if is_missing(as_text(cell)):
        return np.nan
    if decimal is None:
        hint = "Use pass/fail, ok, yes/no, true/false or 1/0."
        raise grid.error(row, f"{quoted(cell)} is neither a pass nor a failure", hint, label)
    if split_bound(cell)[0]:
        problem = f"{quoted(cell)} is not a number but a bound, and an exact value is needed here"
        hint = "Only a single measured value under `observations` may be censored, and not for `plausibility`."
        raise grid.error(row, problem, hint, label)
    if is_number(cell):
        problem = f"{quoted(cell)} is not a number with a decimal {_MARK_NAMES[decimal]}"
        raise grid.error(row, problem, "Use one decimal mark throughout, and check the `decimal` option.", label)
    hint = "Write only the number, with any unit in the header; start the line with # to leave it out."
    if stands_for_bound(cell):
        hint = (
            "Write the limit, as `<0.1` for a value below detection or `>90` for a run-out; `observations` reads such "
            "bounds. Leaving the row out would bias the sample."
        )
    raise grid.error(row, f"{quoted(cell)} is not a number", hint, label)


def _decimal_mark(
    grid: Grid, rows: list[int], columns: Mapping[int, Row], labels: Mapping[int, str], unselected: Collection[int]
) -> str:
    """Decided by a cell that reads only one way, such as `1,5`: in the columns read, or else in the others.

    With no such cell, `1,234` is refused. So is `1.234` where a decimal comma is likely: between semicolons, or in a
    column with whole numbers of three digits, which it would continue as 1234.
    """

    def holding(mark: str) -> Iterator[tuple[int, int, str]]:
        for column, cells in columns.items():
            yield from ((r, column, c) for r, c in zip(rows, cells, strict=True) if isinstance(c, str) and mark in c)

    def others(mark: str) -> Iterator[str]:
        rest = (cell for row in rows for column, cell in enumerate(grid.rows[row]) if column not in columns)
        beside = (grid.cell(row, column) for row in unselected for column in columns)
        return (cell for cell in chain(rest, beside) if isinstance(cell, str) and mark in cell)

    if grid.separator == "," and not any(holding(",")):
        return "."
    marks = _proven(cell for *_, cell in holding(",")) or _proven(cell for *_, cell in holding("."))
    either = (entry for mark in ",." if mark != marks for entry in holding(mark) if _reads_both_ways(entry[2]))
    doubtful = next(either, None)
    if doubtful is None:
        return marks or "."
    row, column, cell = doubtful
    if not marks:
        proofs = {_proven(others(mark)) for mark in ".,"} - {""}
        marks = proofs.pop() if len(proofs) == 1 else ""
    if not marks and "." in cell and grid.separator != ";":
        beside_hundreds = (
            any(isinstance(c, str) and len(c) < 5 and re.fullmatch(r"-?\d{3}", c) for c in cells)
            and any(isinstance(c, str) and re.fullmatch(r"-?\d\.\d{3}", c) for c in cells)
            for cells in columns.values()
        )
        marks = "" if any(beside_hundreds) else "."
    if not marks:
        readings = [f'`decimal: "{mark}"` for {number(cell, mark):g}' for mark in ".,"]
        problem = f"{quoted(cell)} may have a decimal mark or a thousands separator"
        raise grid.error(row, problem, f"Give {' or '.join(readings)}.", labels[column])
    if marks not in cell:
        reading = f"{quoted(cell)} was read as {number(cell, marks):g}"
        grid.note([row], f"{reading}, since other cells have a decimal {_MARK_NAMES[marks]}")
    return marks


def _proven(cells: Iterable[str]) -> str:
    """The decimal mark of the first cell that reads only one way."""
    for cell in filterfalse(_BOTH_WAYS.fullmatch, cells):
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
    return ""


def _reads_both_ways(cell: str) -> bool:
    return number(cell, ".") is not None and number(cell, ",") is not None
