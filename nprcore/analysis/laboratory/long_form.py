"""Histories with a row for each reading: a column of specimens, one of times or positions, and one of values."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nprcore.analysis.laboratory.column_kinds import numbers_of
from nprcore.analysis.laboratory.measured_variables import columns_of
from nprcore.analysis.laboratory.structure import Structure
from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.features.alignment import Record, aligned, gap_notes
from nprcore.features.histories import AXIS, NO_AXIS, ObservedHistory
from nprcore.study.update_schema import Observations
from nprcore.tables import Source, Table
from nprcore.tables.columns import read_tables
from nprcore.tables.formats.grid import quoted
from nprcore.tables.formats.headers import Names, split_header
from nprcore.tables.labels import folded
from nprcore.tables.table import Request, stacked

_VALUE = "value"  # a header that stands for the history, if only one can be meant
_MOSTLY = 0.5  # a mistyped cell must not hide the axis, but be reported
_TIME = re.compile(r"(?:t|time|step|cycles?)(?:[ _\[(/].*)?", re.I)  # an axis that only runs forwards


@dataclass(frozen=True)
class LongForm:
    """Which columns of a table hold histories."""

    steps: Mapping[str, int]  # by output
    axes: Mapping[str, str | None]  # by output: the name of its axis
    source: Source  # with the headers of those columns

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.steps, *filter(None, self.axes.values())]))


def find_long_form(spec: Observations, source: Source, steps: Mapping[str, int]) -> LongForm | None:
    """The histories among `steps` that have a column in a table which also has the column `spec.specimen`."""
    if not spec.specimen or not steps:
        return None
    try:
        table = stacked(read_tables(source, Request([], labels=[spec.specimen], others=True)))
    except InputError as error:
        if error.problem.startswith("there is no column"):
            return None
        raise
    headers = {name: source.columns.get(name, name) for name in steps}
    found = Names(headers).match(list(table.others))
    if not found and len(steps) == 1 and not headers.keys() & source.columns.keys():
        headers = dict.fromkeys(steps, _VALUE)
        found = Names(headers).match(list(table.others))
    if not found:
        return None
    used = {list(table.others)[column] for columns in found.values() for column in columns}
    axes = {name: _axis(spec, name, steps[name], table, used) for name in found}
    columns = {**source.columns, **{name: headers[name] for name in found}}
    return LongForm({name: steps[name] for name in found}, axes, replace(source, columns=columns))


def histories_of(form: LongForm, table: Table, specimens: Array, column: str) -> dict[str, ObservedHistory]:
    """`specimens` numbers each row's specimen from 0, and `column` has its label."""
    members = np.split(np.argsort(specimens, kind="stable"), np.cumsum(np.bincount(specimens))[:-1])
    histories = {}
    for output, axis in form.axes.items():
        records = []
        for rows in members:
            place = f"{table.files[rows[0]]}, specimen {quoted(table.labels[column][rows[0]])}"
            if axis and _TIME.fullmatch(axis):
                rows = _in_time_order(rows, table, axis)
            records.append(Record(place, table.columns[output][rows], table.columns[axis][rows] if axis else None))
        values, points = aligned(output, form.steps[output], records, rows_dropped=form.source.missing == "drop")
        along = (axis, points) if axis and points is not None else None
        histories[output] = ObservedHistory(values, along, gap_notes(output, values), named=True)
    return histories


def per_specimen(form: LongForm, table: Table, structure: Structure, specimens: Array) -> tuple[Table, Structure]:
    """A row for each specimen, without the histories. The undeclared columns that describe a specimen stay."""
    first = np.unique(specimens, return_index=True)[1]
    columns = {name: values for name, values in table.columns.items() if name not in form.columns}
    for name, values in [*columns.items(), *structure.conditions.items(), *structure.censoring.items()]:
        if (differs := values != values[first][specimens]).any():
            problem = "the value changes within one specimen, whose rows are the steps of a history"
            hint = "Give each specimen one value, name the column as the history's `axis`, or list it under `ignore`."
            raise InputError(problem, place=f"{table.places[differs.argmax()]}, column '{name}'", hint=hint)
    own = first[specimens].tolist()
    others = {
        header: cells
        for header, cells in table.others.items()
        if all(cell in (cells[row], "") for cell, row in zip(cells, own, strict=True))
    }
    return replace(table, columns=columns, others=others).take(first), structure.take(first)


def read_joined(form: LongForm, column: str, main: Table, units: Mapping[str, str]) -> dict[str, ObservedHistory]:
    """From a file of their own, in the order of the specimens of the `main` table, with which it shares `column`."""
    table = stacked(read_tables(form.source, Request(form.columns, units=units, labels=[column])))
    rows: dict[str, int] = {}
    for row, cell in enumerate(main.labels[column]):
        if rows.setdefault(folded(cell), row) != row:
            problem = f"the specimen {quoted(cell)} is listed twice, so its history cannot be told"
            raise InputError(problem, place=main.places[row], hint="Give each specimen one row and its own label.")
    specimens = np.array([rows.get(folded(cell), -1) for cell in table.labels[column]])
    if unmeasured := set(range(main.rows)) - set(specimens.tolist()):
        problem = f"the specimen {quoted(main.labels[column][min(unmeasured)])} has no rows in {table.files[0]}"
        raise InputError(problem, place=main.places[min(unmeasured)], hint="Add them, or leave the specimen out.")
    notes, listed = table.notes, specimens >= 0
    if not listed.all():
        notes += (f"{table.places[int(listed.argmin())]}: {(~listed).sum():,} rows of other specimens were left out.",)
    histories = histories_of(form, table.take(np.flatnonzero(listed)), specimens[listed], column)
    return {name: replace(history, notes=(*notes, *history.notes)) for name, history in histories.items()}


def _axis(spec: Observations, output: str, steps: int, table: Table, used: Collection[str]) -> str | None:
    """The column that the study names; or else the one of numbers that runs through each specimen's rows."""
    given = spec.histories[output].axis if output in spec.histories else None
    if given:
        return None if given == NO_AXIS else _numbered_column(given, table)
    assert spec.specimen
    batch = columns_of([spec.columns.get(spec.batch, spec.batch)] if spec.batch else [], table.others)
    labels = list(zip(table.labels[spec.specimen], *(table.others[h] for h in batch.values()), strict=True))
    running = [
        header
        for header, cells in table.others.items()
        if header not in used
        and header not in spec.ignore
        and (AXIS.fullmatch(header) or numbers_of(cells, _MOSTLY) is not None)
        and len(set(zip(labels, cells, strict=True))) > len(set(labels))
    ]
    named = [header for header in running if AXIS.fullmatch(header)]
    fitting = [header for header in named or running if len(set(table.others[header])) == steps]
    if len(chosen := fitting or named) == 1:
        return split_header(chosen[0])[0]
    if running:
        problem = f"it is not clear whether '{output}' runs along {' or '.join(map(quoted, chosen or running))}"
        hint = f"Give `histories: {{{output}: {{axis: COLUMN}}}}`, or `axis: {NO_AXIS}` to take the rows in order."
        raise InputError(problem, file=table.files[0], hint=hint)
    return None


def _numbered_column(axis: str, table: Table) -> str:
    numbered = axis.isdecimal() and axis not in table.headers and 1 <= int(axis) <= len(table.headers)
    return table.headers[int(axis) - 1] if numbered else axis


def _in_time_order(rows: Array, table: Table, axis: str) -> Array:
    rows = rows[np.argsort(table.columns[axis][rows], kind="stable")]
    if (repeated := np.diff(table.columns[axis][rows]) == 0).any():
        row = rows[repeated.argmax() + 1]
        problem = f"the specimen already has a reading at {table.columns[axis][row]:g}"
        hint = "Keep one, or give each specimen a label of its own."
        raise InputError(problem, place=f"{table.places[row]}, column '{axis}'", hint=hint)
    return rows
