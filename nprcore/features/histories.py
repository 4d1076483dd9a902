"""Observed histories, from files that hold a specimen per row, per column or per file.

The layout is the one that fits the length of the model's history. Where two fit, or where a column could be either the
axis or a specimen, a `HistoryFormat` must say which. An empty cell, or a file that ends early, leaves steps unmeasured.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError, suggest
from nprcore.features.alignment import LengthMismatch, Record, aligned, gap_notes
from nprcore.tables import Matrix, Source, locate, read_each, read_matrix
from nprcore.tables.formats.files import shown

NO_AXIS = "none"
LABEL = re.compile(r"(|(specimen|sample|test|run)[ _]?(id|no|number)?|id|no|nr|index|#|unnamed: 0)\.?", re.I)
"""The header of a column that only numbers the specimens."""

AXIS = re.compile(r"(t|x|time|step|cycles?|freq(uency)?|position|distance|length|depth)([ _\[(/].*)?", re.I)
"""The header of a column that a history runs along."""


@dataclass(frozen=True)
class HistoryFormat:
    """What is None is found from the file."""

    layout: Literal["rows", "columns", "files"] | None = None  # what holds one specimen
    axis: str | None = None  # the column of times or positions, by name or number; or `NO_AXIS`
    complete: bool = False  # whether every specimen must have been measured at every step


@dataclass(frozen=True)
class ObservedHistory:
    values: Array  # (specimens, steps); NaN where a step was not measured
    axis: tuple[str, Array] | None
    notes: tuple[str, ...]
    named: bool = False  # whether the file's headers name the output


def read_history(
    output: str, steps: int, source: Source, form: HistoryFormat, units: dict[str, str], taken: Collection[str] = ()
) -> ObservedHistory:
    """`taken` are the headers of columns that hold something else."""
    named = _named(output, steps, source, form, units) if form.layout in (None, "files") else None
    history = named or _unnamed(output, steps, source, form, taken)
    measured = ~np.isnan(history.values)
    if form.complete and not measured.all():
        raise LengthMismatch(f"'{output}' was not measured at every step", file=shown(source.pattern))
    if not (counts := measured.sum(axis=1)).all():
        problem = f"specimen {counts.argmin() + 1} has no value of '{output}'"
        raise InputError(problem, file=shown(source.pattern), hint="Remove it from the file.")
    return replace(history, notes=(*history.notes, *gap_notes(output, history.values)))


def _unnamed(output: str, steps: int, source: Source, form: HistoryFormat, taken: Collection[str]) -> ObservedHistory:
    """`missing: drop` leaves out incomplete rows where the rest still fits the model. Otherwise gaps are kept."""
    if source.missing == "drop":
        with suppress(InputError):
            history = _from_matrix(output, steps, _without(read_matrix(source), taken), source, form)
            if not np.isnan(history.values).any():
                return history
    return _from_matrix(output, steps, _without(read_matrix(source, keep_gaps=True), taken), source, form)


def _from_matrix(output: str, steps: int, matrix: Matrix, source: Source, form: HistoryFormat) -> ObservedHistory:
    files = len(matrix.lengths)
    rows, columns = matrix.values.shape
    fits = {
        "columns": rows == steps and files == 1,
        "rows": columns == steps or (columns == steps + 1 and _numbers_specimens(matrix)),
        "files": max(matrix.lengths) == steps and columns <= 2 and (files > 1 or form.layout == "files"),
    }
    fits["rows"] &= form.layout == "rows" or not _starts_with_axis(matrix.headers)
    layouts = [layout for layout, fit in fits.items() if fit and form.layout in (None, layout)]
    if not layouts:
        raise LengthMismatch(
            f"the model's '{output}' has {steps} steps, but the data have {rows} rows of {columns} numbers"
            + (f" in {files} files" if files > 1 else "")
            + (f", to be read with a specimen in each of the {form.layout}" if form.layout else ""),
            file=shown(source.pattern),
            hint="Make the model return its history at the measured points, or cut the data to the model's.",
        )
    if len(layouts) > 1:
        problem = f"a specimen of '{output}' could be each of the {layouts[0]} or each of the {layouts[1]}"
        raise InputError(problem, file=shown(source.pattern), hint=f"Give `histories: {{{output}: {{layout: ...}}}}`.")
    if layouts == ["rows"]:
        return _from_rows(output, steps, matrix, form)
    column = _axis_column(output, matrix, form, source, stacked=layouts == ["files"])
    values = matrix.values if column is None else np.delete(matrix.values, column, axis=1)
    if not values.size or (layouts == ["files"] and values.shape[1] > 1):
        problem = f"no single column holds '{output}'"
        raise InputError(problem, file=shown(source.pattern), hint=f"Name its column '{output}'.")
    label, points = "", None
    if column is not None:
        label, points = (matrix.headers[column] if matrix.headers else "") or "axis", matrix.values[:, column].copy()
        if np.isnan(points).any():
            problem = f"the column '{label}' has no value in row {np.isnan(points).argmax() + 1} of the data"
            raise InputError(problem, file=shown(source.pattern), hint="Fill it in.")
    if layouts == ["files"]:
        parts = np.split(np.arange(rows), np.cumsum(matrix.lengths)[:-1])
        records = [
            Record(shown(file), values[part, 0], None if points is None else points[part])
            for file, part in zip(locate(source.pattern), parts, strict=True)
            if part.size
        ]
        values, points = aligned(output, steps, records)
    else:
        values = np.ascontiguousarray(values.T)
    return ObservedHistory(values, None if points is None else (label, points), matrix.notes)


def _without(matrix: Matrix, taken: Collection[str]) -> Matrix:
    if not matrix.headers:
        return matrix
    kept = [column for column, header in enumerate(matrix.headers) if header not in taken]
    return replace(matrix, values=matrix.values[:, kept], headers=tuple(matrix.headers[column] for column in kept))


def _named(
    output: str, steps: int, source: Source, form: HistoryFormat, units: dict[str, str]
) -> ObservedHistory | None:
    """A specimen per file, in a column named after the output."""
    axes = [] if form.axis == NO_AXIS else [form.axis] if form.axis else ["time", "t"]
    own = replace(source, columns={name: header for name, header in source.columns.items() if name in (output, *axes)})
    try:
        tables = read_each(own, [output], optional=[axis for axis in axes if axis != output], units=units)
    except InputError as error:
        if error.problem.startswith("there is no column") and output not in source.columns:
            return None
        raise
    label = next((name for name in axes if name in tables[0].columns and name != output), None)
    if form.axis and axes and not label:
        raise InputError(f"there is no column '{form.axis}'", hint=suggest(form.axis, tables[0].headers))
    records = [Record(table.files[0], table.columns[output], table.columns.get(label or "")) for table in tables]
    try:
        values, points = aligned(output, steps, records, rows_dropped=source.missing == "drop")
    except LengthMismatch as error:  # the header leaves no other reading of the file to try
        raise InputError(error.problem, file=error.file, hint=error.hint) from None
    notes = tuple(note for table in tables for note in table.notes)
    return ObservedHistory(values, None if points is None else (label or "", points), notes, named=True)


def _stem(header: str) -> str:
    return re.sub(r"[-+.\d]+", "", header).lower()


def _starts_with_axis(headers: Sequence[str]) -> bool:
    """As in `time, a, b`, but not in `t 1, t 2, t 3`."""
    return bool(headers and AXIS.fullmatch(headers[0])) and _stem(headers[0]) not in map(_stem, headers[1:])


def _numbers_specimens(matrix: Matrix) -> bool:
    first = matrix.values[:, 0]
    if matrix.headers:
        return bool(LABEL.fullmatch(matrix.headers[0]))
    return len(first) > 2 and bool((np.diff(first) == 1).all())


def _from_rows(output: str, steps: int, matrix: Matrix, form: HistoryFormat) -> ObservedHistory:
    headers = matrix.headers[-steps:]
    try:
        axis = (form.axis or "axis", np.array([float(header) for header in headers])) if headers else None
    except ValueError:
        axis = None
    named = bool(headers) and (axis is not None or all(h.lower().startswith(output.lower()) for h in headers))
    return ObservedHistory(matrix.values[:, -steps:].copy(), axis, matrix.notes, named)


def _axis_column(output: str, matrix: Matrix, form: HistoryFormat, source: Source, *, stacked: bool) -> int | None:
    headers, columns = matrix.headers, matrix.values.shape[1]
    if form.axis == NO_AXIS or (columns == 1 and not form.axis):
        return None
    if form.axis:
        header = source.columns.get(form.axis, form.axis)
        for column, title in enumerate(headers):
            if header in (title, re.split(r" ?[\[(]", title)[0]):
                return column
        if header.isdecimal() and 1 <= int(header) <= columns:
            return int(header) - 1
        hint = suggest(header, headers) or "Give the column's number, counted from 1."
        raise InputError(f"there is no column '{header}' for the axis", file=shown(source.pattern), hint=hint)
    rises = np.diff(matrix.values, axis=0)
    monotone = np.abs(np.nansum(np.sign(rises), axis=0)) == np.isfinite(rises).sum(axis=0)
    stems = {_stem(header) for header in headers[1:]}
    if stacked or _starts_with_axis(headers):
        return 0
    if len(stems) == 1 and (_stem(headers[0]) in stems or columns > 2):
        return None if _stem(headers[0]) in stems else 0
    if not monotone[0] or np.isnan(matrix.values[:, 0]).any():
        return None
    even = np.asarray((np.isclose(rises, rises[0], rtol=1e-3, atol=0) | np.isnan(rises)).all(axis=0))
    if not monotone[1:].any() or (even[0] and not even[1:].any()):
        return 0
    raise InputError(
        "the first column could be the axis or a specimen",
        file=shown(source.pattern),
        hint=f"Give `histories: {{{output}: {{axis: 1}}}}` if it is the axis, or `axis: {NO_AXIS}` if it is not.",
    )
