"""A strong-motion record in the format of the PEER database (`.AT2`), as a table of times and values.

Three lines of text are followed by the number of points and the time step, and then by the values, several to a line.
"""

import re

from nprcore.errors import InputError
from nprcore.tables.formats.grid import Grid, check_cells, quoted

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[ED][-+]?\d++)?"
_SIZES = (
    re.compile(rf"\s*NPTS\s*=\s*(?P<points>\d{{1,12}})[\s,]*DT\s*=\s*(?P<step>{_NUMBER})", re.I),
    re.compile(rf"\s*(?P<points>\d{{1,12}})[\s,]+(?P<step>{_NUMBER})[\s,]+NPTS[\s,]+DT\b", re.I),
)
_VALUE = re.compile(_NUMBER, re.I)
_FIELD_END = re.compile(r"\s+|(?<=\d)(?=-)")  # a minus sign may take the place of the space between two fields
_QUANTITY = re.compile(r"acceleration|velocity|displacement", re.I)
_UNIT = re.compile(r"units of ([a-z/\d^*]+)", re.I)
_HEADER_LINES = 4


def is_peer_record(text: str) -> bool:
    lines = text[:2000].split("\n")
    return len(lines) >= _HEADER_LINES and any(size.match(lines[_HEADER_LINES - 1]) for size in _SIZES)


def read_peer_record(text: str, file: str) -> Grid:
    """The first value is at time zero."""
    lines = text.split("\n")
    size = next(match for pattern in _SIZES if (match := pattern.match(lines[_HEADER_LINES - 1])))
    points, step, place = int(size["points"]), _float(size["step"]), f"line {_HEADER_LINES}"
    check_cells(2 * points, file)
    if step <= 0:
        raise InputError(f"the time step is {step:g}", file=file, place=place, hint="Give DT a positive value.")
    values: list[tuple[int, float]] = []
    for line, content in enumerate(lines[_HEADER_LINES:], _HEADER_LINES + 1):
        for word in filter(None, _FIELD_END.split(content)):
            if not _VALUE.fullmatch(word):
                hint = "A PEER record holds only numbers below its four lines of header."
                raise InputError(f"{quoted(word)} is not a number", file=file, place=f"line {line}", hint=hint)
            values.append((line, _float(word)))
    # Older records fill their last line with zeros.
    if len(values) < points or any(value for _, value in values[points:]):
        problem = f"NPTS is {points:,}, but the record has {len(values):,} values"
        raise InputError(problem, file=file, place=place, hint="Fetch the record again, or correct NPTS.")
    quantity, unit = _QUANTITY.search(lines[2]), _UNIT.search(lines[2])
    name = quantity[0].lower() if quantity else "acceleration"
    grid = Grid(file, [["time", name]], [_HEADER_LINES], named=True)
    grid.rows += [[index * step, value] for index, (_, value) in enumerate(values[:points])]
    grid.lines += [line for line, _ in values[:points]]
    if unit:
        grid.notes.append(f"{file}: the {name} is in {unit[1].lower()}, and is compared as it is with the model's.")
    return grid


def _float(word: str) -> float:
    return float(word.upper().replace("D", "E"))
