"""Text into cells: finding the separator, and splitting at it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from nprcore.errors import InputError
from nprcore.tables.formats.grid import HEADER_ROWS, Grid, Row, as_text, check_cells, quoted
from nprcore.tables.formats.headers import Names, split_header
from nprcore.tables.formats.numbers import is_number, is_value
from nprcore.tables.formats.source import Source

_DECLARED = re.compile(r'"?sep=([^\w\n".+-])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S++(?: ?(?:\[[^\[\]]*\]|\([^()]*\)))?)')
_BRACKETED = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")
_RUN_TOGETHER = re.compile(r"[-+\d.eE]*+[,;|\s][-+\d.eE,;|\s]*+")
_SAMPLE_BYTES = 200_000


def read_delimited(text: str, file: str, source: Source, names: Names | None) -> Grid:
    separator = source.separator
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() :], separator or declared[1]
    check_cells(text.count("\n") + max(text.count(mark) for mark in separator or "\t;|,"), file)
    if separator is None:
        separator = _separator(text, file, source, names)
    grid = Grid(file, [], [], separator)
    cells = 0
    for line, row in _split(text, separator, file):
        grid.lines.append(line)
        grid.rows.append(row)
        check_cells(cells := cells + len(row), file)
    return grid


def _split(text: str, separator: str, file: str) -> Iterator[tuple[int, Row]]:
    """The rows that are not blank, with their lines. A space stands for any run of white space."""
    lines = text.split("\n")
    if separator == " ":
        rows = _words(lines)
    elif separator:
        rows = _records(lines, separator, file)
    else:
        rows = ((number, [line.strip().strip('"').strip()]) for number, line in enumerate(lines, 1))
    return ((number, row) for number, row in rows if any(row))


def _words(lines: list[str]) -> Iterator[tuple[int, Row]]:
    width = next((len(line.split()) for line in reversed(lines) if any(map(is_number, line.split()))), 0)
    for number, line in enumerate(lines, 1):
        words = line.split()
        if words and all(_BRACKETED.fullmatch(word) for word in words):
            pass
        elif any(mark in line for mark in '"[('):
            words = [inside.strip() or word for inside, word in _WORD.findall(line)]
        if len(words) > 1 and words[0] in ("#", "%") and (len(words) != width or is_number(words[1])):
            words[:2] = [f"#{words[1]}"]
        yield number, list(words)


def _records(lines: list[str], separator: str, file: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and _swallows_rows(cells, separator):
                raise csv.Error
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num + 1
    except csv.Error:
        problem = "a cell is far too long, or a quote is not closed"
        hint = "Close or remove the quote, or give `separator`."
        raise InputError(problem, file=file, place=f"line {start}", hint=hint) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a quoted cell that spans lines has rows of the table inside it."""
    inside = (line.split(separator) for cell in cells if "\n" in cell for line in cell.split("\n"))
    return any(len(row) >= len(cells) and any(is_number(cell.strip()) for cell in row) for row in inside)


def _separator(text: str, file: str, source: Source, names: Names | None) -> str:
    """The separator that frees most numbers; among those that work, the one that shows most of the names."""
    opening = re.match(r"(?:.*\n){0,10}", text)
    end = text.find("\n", max(_SAMPLE_BYTES, opening.end() if opening else 0))
    sample = text[:end] if end > 0 else text
    splits = {mark: _sample(sample, mark) for mark in ("\t", ";", "|", ",", " ") if mark in sample or mark == " "}
    single = _sample(sample, "")
    tail = [row for row in single if any(letter.isdigit() for letter in as_text(row[0]))][-20:]
    whole_lines = 2 * sum(is_number(row[0]) for row in tail) > len(tail)
    fits = {mark: fit for mark, rows in splits.items() if (fit := _fit(rows)) is not None}
    order = sorted(fits, key=lambda mark: (mark == source.decimal, fits[mark]))
    if whole_lines and order and _is_one_column(single, order[0], file, source, names):
        return ""
    if names is not None:
        splits[""] = single
        for marks in ([*order, ""], list(splits)):
            counts = {mark: len(names.find(splits[mark])[1]) for mark in marks}
            best = max(counts, key=lambda mark: counts[mark])
            if counts[best] and (best in order[:1] or best != " " or not order):
                return best
    return next(iter(order), "")


def _sample(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for _, row in islice(_split(text, separator, ""), HEADER_ROWS + 20):
            rows.append(row)
    except InputError:
        rows = [[cell.strip('" ') for cell in line.split(separator)] for line in text.split("\n")[:HEADER_ROWS]]
    return rows


def _fit(rows: list[Row]) -> float | None:
    """The share of cells in which numbers are still run together, or None if the rows were not split into values."""
    rows = [row[:100] for row in rows if any(map(is_value, row[:100]))][-20:]
    if not rows or Counter(len(row) > 1 for row in rows).most_common(1)[0][0] is False:
        return None
    cells = [as_text(cell) for row in rows for cell in row]
    return sum(bool(_RUN_TOGETHER.fullmatch(cell)) and not is_number(cell) for cell in cells) / len(cells)


def _is_one_column(lines: list[Row], mark: str, file: str, source: Source, names: Names | None) -> bool:
    """Whether lines such as `1,5` hold one number and not two. The header settles it: `b` or `b, mm`, not `b,h`."""
    numbers = [index for index, row in enumerate(lines) if is_number(row[0])]
    example = next((lines[index][0] for index in numbers if mark in as_text(lines[index][0])), None)
    if mark == source.decimal or example is None:
        return True
    if numbers[0]:
        header = as_text(lines[numbers[0] - 1][0])
        name, unit = split_header(header)
        if mark in name or (mark == "," and header == f"{name},{unit}"):
            return False
        if len(unit) != 1 or header != f"{name}, {unit}":
            return True
        if names and len(names.match([name, unit])) == 2:
            return False
    elif names or mark == " ":
        return False
    if source.decimal:
        return False
    problem = f"lines such as {quoted(example)} may hold one number or two"
    raise InputError(problem, file=file, hint='Give `decimal: ","` for one or `separator: ","` for two.')
