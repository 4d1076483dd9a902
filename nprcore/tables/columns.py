"""Named columns from a table with a row per specimen."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from nprcore.errors import InputError, suggest
from nprcore.tables.body import data_rows, units_row
from nprcore.tables.formats.detection import read_grid
from nprcore.tables.formats.files import locate, shown
from nprcore.tables.formats.grid import HEADER_ROWS, Cell, Grid, as_text, check_cells, quoted
from nprcore.tables.formats.headers import Names, split_header
from nprcore.tables.formats.numbers import is_number, is_text, split_bound
from nprcore.tables.formats.source import Source
from nprcore.tables.formats.units import bare, same_unit
from nprcore.tables.labels import Selection
from nprcore.tables.table import Request, Table, stacked
from nprcore.tables.values import read_values


def read_each(
    source: Source,
    wanted: Sequence[str],
    *,
    optional: Sequence[str] = (),
    units: Mapping[str, str] = {},
    flags: Collection[str] = (),
) -> list[Table]:
    """A table per file, all with the same columns and units.

    Every `wanted` column must be there; an `optional` one is returned if it is. A unit in the file must agree with
    `units`. Columns named in `flags` hold passes and failures, returned as 1 and 0.
    """
    return [table for table in read_tables(source, Request(wanted, optional, units, flags)) if table.rows]


def read_tables(source: Source, request: Request) -> list[Table]:
    """A table per file. It has no rows if `where` selects none of that file's."""
    asked = (*request.wanted, *request.optional, *request.labels, *source.where)
    names = Names({name: source.columns.get(name, name) for name in asked}, request.units)
    selection = Selection(source)
    expected = {name: (unit, "the study") for name, unit in request.units.items() if bare(unit)}
    files = locate(source.pattern)
    tables: list[Table] = []
    cells = 0
    for file in files:
        table = _table(read_grid(file, source, names), source, names, request, selection)
        check_cells(cells := cells + table.rows * len(table.columns), shown(source.pattern))
        for name, unit in table.units.items():
            other, origin = expected.setdefault(name, (unit, shown(file)))
            if not same_unit(unit, other):
                problem = f"'{name}' is in {quoted(unit)} here, but in {quoted(other)} in {origin}"
                raise InputError(problem, file=shown(file), hint="Nothing is converted: use one unit in both.")
        if tables and (odd := table.columns.keys() ^ tables[0].columns.keys()):
            problem = f"the column '{min(odd)}' is in only one of this file and {shown(files[0])}"
            raise InputError(problem, file=shown(file), hint="Give every file the same columns.")
        tables.append(table)
    selection.check()
    return tables


def read_columns(
    source: Source,
    wanted: Sequence[str],
    *,
    optional: Sequence[str] = (),
    units: Mapping[str, str] = {},
    flags: Collection[str] = (),
) -> Table:
    """The tables of `read_each`, one under another."""
    return stacked(read_tables(source, Request(wanted, optional, units, flags)))


def _table(grid: Grid, source: Source, names: Names, request: Request, selection: Selection) -> Table:
    header, found = _header(grid, source, names, request)
    columns = {name: found[name] for name in (*request.wanted, *request.optional) if name in found}
    numeric = [column for name, column in columns.items() if name not in request.flags]
    censorable = {name: column for name, column in columns.items() if name in request.censorable}
    stated = units_row(grid, header + 1, numeric)
    heading = [header] if stated is None else [header, header + 1]
    titles = {column: quoted(grid.cell(header, column)) for column in columns.values()}
    body = data_rows(grid, heading[-1] + 1, heading, list(titles) or list(found.values()))
    rows = selection.rows(grid, header, body)
    values = np.empty((0, len(titles)))
    if rows or not body:
        flags, unselected = titles.keys() - numeric, set(body) - set(rows)
        values, rows, _ = read_values(
            grid, rows, titles, source, flags, censorable=censorable.values(), unselected=unselected
        )
    if len(grid.rows[header]) == 1:
        gaps = (row for row in rows[1:] if grid.follows_gap(row))
        grid.note(gaps, "there is no value on the line above")
    units = {}
    for name, column in columns.items():
        above, below = split_header(grid.cell(header, column))[1], (stated or {}).get(column, "")
        if above and below and not same_unit(above, below):
            problem = f"the unit {quoted(below)} differs from the one in the header"
            raise grid.error(header + 1, problem, "State one unit.", titles[column])
        if column in numeric and (above or below):
            units[name] = above or below

    def cells(column: int) -> list[Cell]:
        return [grid.cell(row, column) for row in rows]

    headers = {column: as_text(cell) for column, cell in enumerate(grid.rows[header]) if cell != ""}
    # A column that `where` reads may still hold several groups, so it stays among the others.
    used = {*titles, *(found[name] for name in request.labels)}
    return Table(
        columns={name: values[:, list(titles).index(column)].copy() for name, column in columns.items()},
        units=units,
        notes=tuple(grid.notes),
        headers=tuple(headers.values()),
        places=tuple(f"{grid.file}, {grid.place(row)}" for row in rows),
        files=(grid.file,) * len(rows),
        censoring={name: np.array([split_bound(c)[0] for c in cells(k)], int) for name, k in censorable.items()},
        labels={name: cells(found[name]) for name in request.labels},
        others={title: cells(column) for column, title in headers.items() if request.others and column not in used},
    )


def _header(grid: Grid, source: Source, names: Names, request: Request) -> tuple[int, dict[str, int]]:
    """The header's row, and the column of each name that is there."""
    header, found = names.find(grid.rows[:1] if grid.named else grid.rows)
    certain = {*request.wanted, *request.labels, *source.columns, *source.where}
    required = [name for name in names.headers if name in certain]
    if any(name not in found for name in required):
        raise _absent(grid, header if found else _likely_header(grid), names, required, found)
    if found.keys().isdisjoint((*request.wanted, *request.optional, *request.labels)):
        raise _absent(grid, header if found else _likely_header(grid), names, [], found)
    return header, _one_each(grid, header, found, names)


def _one_each(grid: Grid, header: int, found: dict[str, list[int]], names: Names) -> dict[str, int]:
    owners: dict[int, str] = {}
    for name, (column, *rivals) in found.items():
        title = grid.cell(header, column)
        if rivals:
            both = f"{column + 1} ({quoted(title)}) and {rivals[0] + 1} ({quoted(grid.cell(header, rivals[0]))})"
            hint = "Rename one, or give the exact header under `columns`."
            raise grid.error(header, f"'{name}' could be either of the columns {both}", hint)
        owner = owners.setdefault(column, name)
        if names.headers[owner] != names.headers[name]:
            problem = f"the column {quoted(title)} could be '{owner}' or '{name}'"
            raise grid.error(header, problem, "Spell the header exactly as in the study.")
        if len(names.headers[name]) == 1 and split_header(title)[0] == names.headers[name].swapcase() != name:
            grid.note([header], f"the column {quoted(title)} was read as '{name}'")
    return {name: columns[0] for name, columns in found.items()}


def _likely_header(grid: Grid) -> int:
    """The fullest row of text above the numbers."""
    rows = grid.rows[:HEADER_ROWS]
    first = next((index for index, row in enumerate(rows) if 2 * sum(map(is_number, row)) >= len(row)), len(rows))
    return max(range(max(first, 1)), key=lambda index: sum(map(is_text, rows[index])))


def _absent(grid: Grid, header: int, names: Names, required: list[str], found: Collection[str]) -> InputError:
    titles = [cell for cell in grid.rows[header] if cell != ""]
    absent = [name for name in required or names.headers if name not in found]
    listed = ", ".join(repr(names.headers[name]) for name in absent[:30])
    problem = f"there is no column {listed}" if required else f"none of the columns {listed} is there"
    if all(map(is_number, titles)):
        return grid.error(header, f"{problem}, and the table has no header", "Add a first row that names the columns.")
    problem += f"; the headers are {', '.join(map(quoted, titles[:30]))}{', ...' if len(titles) > 30 else ''}"
    name = absent[0] if absent else "NAME"
    close = suggest(names.headers.get(name, name), (split_header(title)[0][:60] for title in titles[:1000]))
    hint = f"Rename a column, or map it with `columns: {{{name}: HEADER}}`."
    if not all(as_text(title).isascii() for title in titles):
        hint += " If the headers look garbled, give `encoding`."
    return grid.error(header, problem, f"{close} {hint}" if close.startswith("Did") else hint)
