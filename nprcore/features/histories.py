"""Observed histories, from files that hold a specimen per row, per column or per file.

The layout is the one that fits the length of the model's history. Where two fit, or where a column could be either the
axis or a specimen, a `HistoryFormat` must say which.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError, suggest
from nprcore.tables import Matrix, Source, locate, read_each, read_matrix
from nprcore.tables.formats.files import shown

NO_AXIS = "none"
LABEL = re.compile(r"(|(specimen|sample|test|run)[ _]?(id|no|number)?|id|no|nr|index|#|unnamed: 0)\.?", re.I)
"""The header of a column that only numbers the specimens."""

_AXIS = re.compile(r"(t|x|time|step|cycles?|freq(uency)?|position|distance|length|depth)([ _\[(/].*)?", re.I)


@dataclass(frozen=True)
class HistoryFormat:
    """What is None is found from the file."""

    layout: Literal["rows", "columns", "files"] | None = None  # what holds one specimen
    axis: str | None = None  # the column of times or positions, by name or number; or `NO_AXIS`


@dataclass(frozen=True)
class ObservedHistory:
    values: Array  # (specimens, steps)
    axis: tuple[str, Array] | None
    notes: tuple[str, ...]
    named: bool = False  # whether the file's headers name the output


class LengthMismatch(InputError):
    """The table does not have the history's length in any direction."""


def read_history(
    output: str, steps: int, source: Source, form: HistoryFormat, units: dict[str, str], taken: Collection[str] = ()
) -> ObservedHistory:
    """`taken` are the headers of columns that hold something else."""
    files = len(locate(source.pattern))
    if form.layout in (None, "files") and (named := _named(output, steps, source, form, units)):
        return named
    matrix = _without(read_matrix(source), taken)
    rows, columns = matrix.values.shape
    fits = {
        "columns": rows == steps and files == 1,
        "rows": columns == steps or (columns == steps + 1 and _numbers_specimens(matrix)),
        "files": rows == files * steps and columns <= 2 and (files > 1 or form.layout == "files"),
    }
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
    axis = None
    if column is not None:
        label = matrix.headers[column] if matrix.headers else ""
        axis = (label or "axis", _common_axis(matrix.values[:, column].reshape(files, steps), source))
    if not values.size or (layouts == ["files"] and values.shape[1] > 1):
        problem = f"no single column holds '{output}'"
        raise InputError(problem, file=shown(source.pattern), hint=f"Name its column '{output}'.")
    return ObservedHistory(np.ascontiguousarray(values.T).reshape(-1, steps), axis, matrix.notes)


def _without(matrix: Matrix, taken: Collection[str]) -> Matrix:
    if not matrix.headers:
        return matrix
    kept = [column for column, header in enumerate(matrix.headers) if header not in taken]
    return Matrix(matrix.values[:, kept], tuple(matrix.headers[column] for column in kept), matrix.notes)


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
    for table in tables:
        if table.rows != steps:
            raise InputError(
                f"the column '{output}' has {table.rows} values, but the model's history has {steps} steps",
                file=table.places[0].rpartition(", ")[0],
                hint="Give each specimen its own file or column, and make the model return the measured points.",
            )
    label = next((name for name in axes if name in tables[0].columns and name != output), None)
    if form.axis and axes and not label:
        raise InputError(f"there is no column '{form.axis}'", hint=suggest(form.axis, tables[0].headers))
    axis = (label, _common_axis(np.array([table.columns[label] for table in tables]), source)) if label else None
    notes = tuple(note for table in tables for note in table.notes)
    return ObservedHistory(np.array([table.columns[output] for table in tables]), axis, notes, named=True)


def _common_axis(axes: Array, source: Source) -> Array:
    """The axis of the first file, which the others must share to within a tenth of a step."""
    if np.abs(axes - axes[0]).max() > 0.1 * np.ptp(axes[0]) / axes.shape[1]:
        hint = "Resample the histories at the points that the model returns."
        raise InputError("the files are not sampled at the same points", file=shown(source.pattern), hint=hint)
    return axes[0].copy()


def _stem(header: str) -> str:
    return re.sub(r"[-+.\d]+", "", header).lower()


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
    monotone = np.abs(np.sign(rises).sum(axis=0)) == len(rises)
    stems = {_stem(header) for header in headers[1:]}
    if stacked or (headers and _AXIS.fullmatch(headers[0]) and _stem(headers[0]) not in stems):
        return 0
    if len(stems) == 1 and (_stem(headers[0]) in stems or columns > 2):
        return None if _stem(headers[0]) in stems else 0
    if not monotone[0]:
        return None
    even = np.asarray(np.isclose(rises, rises[0], rtol=1e-3, atol=0).all(axis=0))
    if not monotone[1:].any() or (even[0] and not even[1:].any()):
        return 0
    raise InputError(
        "the first column could be the axis or a specimen",
        file=shown(source.pattern),
        hint=f"Give `histories: {{{output}: {{axis: 1}}}}` if it is the axis, or `axis: {NO_AXIS}` if it is not.",
    )
