"""Which rows under a header are data: not units, comments, repeated headers, summaries or closing remarks."""

import re
from collections.abc import Collection, Sequence

from nprcore.tables.formats.grid import Grid, Row, as_text
from nprcore.tables.formats.numbers import is_missing, is_number, is_text, is_value
from nprcore.tables.formats.units import bare, is_bracketed, is_unit
from nprcore.tables.status_words import stands_for_bound

_SUMMARY = (
    r"(?:grand |sub-?|sample |overall )?(?:totals?|sum|means?|averages?|avg|st\.? ?dev|std\.?(?: ?dev)?"
    r"|standard (?:deviation|error)|variance|coefficient of variation|mittelwert|summe|gesamt|durchschnitt"
    r"|standardabweichung|moyenne|[ée]cart[- ]type|promedio|totale|合计|平均值?|合計)"
)
_CERTAIN = re.compile(rf"(?:{_SUMMARY})(?: values?)?[.:= ]*", re.IGNORECASE)
_LIKELY = re.compile(rf"(?:{_SUMMARY}|min|max|minimum|maximum|median|count|sd|cov)(?![^\W\d]|[ _-]?\d).*", re.I)
_POSSIBLE = re.compile(r"(?:n|s|cv|var|range|[σμµΣ])(?: ?[(\[].*)?[.:= ]*", re.IGNORECASE)
_MOST_BOUND_WORDS = 3  # as in `did not fail`; a longer line about run-outs is a remark


def units_row(grid: Grid, row: int, columns: Collection[int]) -> dict[int, str] | None:
    """The unit of each numeric column, if this row gives units."""
    cells = [as_text(cell) for cell in grid.rows[row]] if row < len(grid.rows) - 1 else []
    if not cells or any(is_number(cell) and cell != "1" for cell in cells):
        return None
    cells[0] = cells[0].lstrip("# ")
    if set(cells) - {""} == {"-"}:
        grid.note([row], "taken as a row of units with none stated")
        return {}
    numeric = [cell for index, cell in enumerate(cells) if index in columns or is_number(grid.cell(row + 1, index))]
    if cells[0].lower().rstrip("s:") == "unit" or any(is_bracketed(cell) or is_unit(cell) for cell in numeric):
        return {column: bare(cells[column]) for column in columns if column < len(cells)}
    return None


def data_rows(grid: Grid, start: int, heading: Sequence[int], columns: Sequence[int]) -> list[int]:
    """The rows from `start` that hold data in `columns`. `heading` lists the header row and any units row."""
    repeats = [_filled(grid.rows[row]) for row in heading if not all(map(is_number, grid.rows[row]))]
    repeats += [_filled(row) for row in grid.rows[: min(heading, default=0)] if not any(map(is_number, row))]
    openings = {cells[0] for cells in repeats if cells}
    rows = [
        index
        for index, row in enumerate(grid.rows[start:], start)
        if not (_first(row) in openings and _filled(row) in repeats) and not _is_rule(row)
    ]
    rows = _without_comments(grid, rows, columns)
    rows = _without_footer(grid, rows, columns)
    subtotals = {row for row in rows if _CERTAIN.fullmatch(_first(grid.rows[row]))}
    if len(subtotals) < len(rows) and all(_has_value(grid, row, columns) for row in subtotals):
        grid.note(subtotals, "left out as a summary of other rows")
        rows = [row for row in rows if row not in subtotals]
    if heading:
        _check_widths(grid, rows, heading[0], columns)
    return rows


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell != ""]


def _first(row: Row) -> str:
    return next((as_text(cell) for cell in row if cell != ""), "")


def _is_rule(row: Row) -> bool:
    starts = _first(row).lstrip(":").startswith(("----", "====", "```"))
    return starts and not any(str(cell).strip("-=:+` ") for cell in row)


def _has_value(grid: Grid, row: int, columns: Sequence[int]) -> bool:
    return any(is_value(grid.cell(row, column)) for column in columns)


def _without_comments(grid: Grid, rows: list[int], columns: Sequence[int]) -> list[int]:
    """A leading `#` makes a comment, unless it is a spreadsheet's error or the rows are labelled `#1`, `#2`, ..."""
    firsts = {row: cell for row in rows if isinstance(cell := grid.rows[row][0], str) and cell.startswith(("#", "//"))}
    comments = {row for row, cell in firsts.items() if not is_missing(cell)}
    labelled = {row for row in comments if re.fullmatch(r"# ?\w+", firsts[row]) and _has_value(grid, row, columns)}
    if 0 not in columns and 2 * len(labelled) > len(rows) - len(comments - labelled):
        comments -= labelled
    with_data = (row for row in comments if _has_value(grid, row, columns) or is_number(firsts[row].lstrip("#/ ")))
    grid.note(with_data, "left out as a comment")
    return [row for row in rows if row not in comments]


def _without_footer(grid: Grid, rows: list[int], columns: Sequence[int]) -> list[int]:
    """Drop the closing run of summaries and remarks."""
    end = len(rows)
    while end and (_label(grid.rows[rows[end - 1]]) is not None or _is_remark(grid, rows[end - 1])):
        end -= 1
    # A label may stand on a line of its own, above its values.
    while end > 2 and len(cells := _filled(grid.rows[rows[end - 2]])) == 1 and _LIKELY.fullmatch(as_text(cells[0])):
        end -= 2
    labels = {row: column for row in rows[end:] if (column := _label(grid.rows[row])) is not None}
    texts = [as_text(grid.cell(row, column)) for row, column in labels.items()]
    # Words such as `max` also name load cases, and then they occur among the data too.
    above = {as_text(grid.cell(row, column)) for column in set(labels.values()) for row in rows[:end]}
    is_category = any(map(_LIKELY.fullmatch, above)) and not any(map(_CERTAIN.fullmatch, texts))
    if labels and (not end or is_category or not any(map(_LIKELY.fullmatch, texts))):
        end = rows.index(max(labels)) + 1
    grid.note(rows[end:], "left out as a summary or a closing remark")
    rows = rows[:end]
    if len(rows) > 3 and _sums_up(grid, rows, columns):
        grid.note(rows[-1:], "read as data, but it equals the sum or mean of the rows above; remove it if it is one")
    return rows


def _label(row: Row) -> int | None:
    """The column of a word that may mark the row as a summary: its first cell, or its only text."""
    texts = [(column, cell) for column, cell in enumerate(row) if isinstance(cell, str) and is_text(cell)]
    for column, text in texts:
        if text == _first(row) and (_LIKELY.fullmatch(text) or _POSSIBLE.fullmatch(text)):
            return column
        if _CERTAIN.fullmatch(text) and (len(texts) == 1 or column == texts[0][0]):
            return column
    return None


def _is_remark(grid: Grid, row: int) -> bool:
    """A line of prose, as opposed to a specimen whose cells are missing or mistyped."""
    cells = grid.rows[row]
    text = " ".join(map(as_text, _filled(cells)))
    if not is_text(_first(cells)) or not re.match(r"[^\d+.,<>~-]", text):
        return False
    if grid.separator != " " and any(map(is_value, cells)):
        return False
    if grid.separator == " " and len(cells) == len(grid.rows[row - 1]) and any(map(is_value, cells)):
        return False
    words = len(re.findall(r"[^\W\d]{2,}", _first(cells) if grid.separator != " " else text))
    if words <= _MOST_BOUND_WORDS and ":" not in text and not grid.follows_gap(row) and stands_for_bound(text):
        return False
    alone = len(_filled(cells)) == 1
    return words > 2 or (alone and (grid.follows_gap(row) or text.lower() in ("end", "eof") or ":" in text))


def _sums_up(grid: Grid, rows: list[int], columns: Sequence[int]) -> bool:
    for column in columns[:5]:
        try:
            *values, last = (float(as_text(grid.cell(row, column)).replace(",", ".")) for row in rows)
        except ValueError:
            return False
        near = (abs(last - total) <= 1e-6 * abs(last) for total in (sum(values), sum(values) / len(values)))
        if len(set(values)) < 3 or not any(near):
            return False
    return True


def _check_widths(grid: Grid, rows: list[int], header: int, columns: Sequence[int]) -> None:
    """In text, a row that is longer than the header has its cells under the wrong names."""
    if not grid.separator:
        return
    titles = grid.rows[header]
    width = max(column for column, cell in enumerate(titles) if cell != "") + 1
    lengths = {len(grid.rows[row]) for row in rows}
    # With an empty last column, a decimal comma pushes only a blank off the end.
    may_hide = grid.separator == "," and len(titles) in lengths and width - 1 not in columns
    for row in rows:
        cells = grid.rows[row]
        extra = _first(cells[width:])
        if len(cells) > len(titles) and extra[:1] != "#" and (extra or may_hide):
            hint = "Name every column, and put quotes round a cell that holds the separator, such as a decimal comma."
        elif extra and grid.separator == "," and is_number(extra) and width - 1 in columns and extra.isdigit():
            hint = "Name every column, and put quotes round a number that holds a comma."
        elif len(cells) < width and grid.separator == " ":
            hint = "Where spaces part the cells, write NaN for a missing one and put quotes round a name with a space."
        else:
            continue
        raise grid.error(row, f"the row has {len(cells)} cells, but the header has {width}", hint)
    short = (row for row in rows if max(columns) < len(grid.rows[row]) < width)
    grid.note(short, "fewer cells than the header; the last columns were taken to be the empty ones")
