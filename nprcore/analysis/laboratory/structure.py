"""What `censored`, `count`, `batch`, `specimen` and `conditions` say about the rows of a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nprcore import input_limits
from nprcore.arrays import Array, Columns
from nprcore.errors import InputError, suggest
from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Observations
from nprcore.tables import Table
from nprcore.tables.formats.grid import Cell, as_text, quoted
from nprcore.tables.formats.numbers import is_missing
from nprcore.tables.labels import among, folded, listing
from nprcore.tables.status import read_status


@dataclass(frozen=True)
class Structure:
    """Every array has an entry for each row of the table. See `Dataset` for their meaning."""

    conditions: Columns = field(default_factory=dict)  # those given as labels
    censoring: Columns = field(default_factory=dict)
    batches: Array | None = None
    specimens: Array | None = None
    counts: Array | None = None

    def take(self, rows: Array) -> "Structure":
        conditions, censoring = (
            {name: own[rows] for name, own in d.items()} for d in (self.conditions, self.censoring)
        )
        codes = (None if own is None else own[rows] for own in (self.batches, self.specimens, self.counts))
        return Structure(conditions, censoring, *codes)

    def rows(self, count: int) -> Array:
        """The `count` rows of the table, each as often as it counts."""
        return np.repeat(np.arange(count), 1 if self.counts is None else self.counts)

    def applied(self, data: Dataset, spec: Observations) -> Dataset:
        """`data` has a row for each row of the table. In the result each is repeated as often as it counts.

        Specimens that are each read once, and batches that each hold one specimen, are no structure at all.
        """
        data = replace(data, censoring=self.censoring, batches=self.batches, readings_of=self.specimens)
        data = data.take(self.rows(data.rows))
        if data.specimens == data.rows:
            data = replace(data, readings_of=None)
        if data.batches is not None and not data.batches.any():
            clause = f"all the specimens of '{spec.name}' are of one batch"
            note = (
                f"{spec.name}: the column '{spec.batch}' has only one batch, so the scatter between batches cannot be "
                "seen. Test more batches, or remove `batch` if the verdict is to hold for this batch alone."
            )
            return replace(data, batches=None, doubts=(("single-batch", clause),), notes=(*data.notes, note))
        if data.batches is not None and data.batches.max() + 1 == data.specimens:
            return replace(data, batches=None)
        return data


def label_columns(spec: Observations) -> list[str]:
    """The names of the columns that are read as text."""
    named = [spec.batch, spec.specimen, *(status.column for status in spec.censored.values()), *spec.labelled]
    return list(dict.fromkeys(name for name in named if name))


def read_structure(spec: Observations, table: Table, outputs: Collection[str]) -> tuple[Table, Structure]:
    """The table without the rows that lack a label, and its structure. `outputs` are its observed columns."""
    sides, notes = dict(table.censoring), list(table.notes)
    for name, status in spec.censored.items():
        if name not in outputs:
            hint = suggest(name, outputs) or "Only a column of single values can be censored."
            raise InputError(f"'{name}' is not an observed column", place=f"observations.censored.{name}", hint=hint)
        stated, remarks = read_status(
            status.column, table.labels[status.column], table.places, status.right, status.left
        )
        notes += [f"{spec.name}: {remark}" for remark in remarks]
        sides[name] = _merged(name, sides.get(name, np.zeros(table.rows)), stated, table.places)
    gaps = {status.column: np.isnan(sides[name]) for name, status in spec.censored.items()}
    gaps |= {
        name: np.array([is_missing(as_text(c)) for c in table.labels[name]])
        for name in (spec.batch, spec.specimen)
        if name
    }
    gaps |= {name: np.array([cell == "" for cell in table.labels[name]]) for name in spec.labelled}
    table = _complete(replace(table, censoring=sides, notes=tuple(notes)), gaps, drop=spec.missing == "drop")

    batches = [folded(cell) for cell in table.labels[spec.batch]] if spec.batch else [""] * table.rows
    specimens = None
    if spec.specimen:  # a laboratory often numbers its specimens afresh in each batch
        specimens = numbered(list(zip(batches, map(folded, table.labels[spec.specimen]), strict=True)))
        remarks = [*_across_files(spec.specimen, table, specimens), *_across_batches(spec.specimen, table, batches)]
        table = replace(table, notes=(*table.notes, *remarks))
    return table, Structure(
        {name: _condition(name, values, table) for name, values in spec.labelled.items()},
        {name: own.astype(int) for name, own in table.censoring.items() if own.any()},
        numbered(batches) if spec.batch else None,
        specimens,
        _counts(spec.count, table) if spec.count else None,
    )


def numbered(labels: Sequence[object]) -> Array:
    """A number from 0 for each distinct label, in the order in which they first appear."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], int)


def _merged(name: str, signs: Array, stated: Array, places: Sequence[str]) -> Array:
    """The censoring that the signs in cells such as `>90` show, with that of the status column."""
    if (opposed := signs * stated < 0).any():
        problem = "the sign in the cell and the row's status put the true value on opposite sides"
        hint = "`right` lists the labels of values that are at least the number, and `left` at most."
        raise InputError(problem, place=f"{places[int(opposed.argmax())]}, column '{name}'", hint=hint)
    return np.where(signs != 0, signs, stated)


def _complete(table: Table, gaps: Columns, *, drop: bool) -> Table:
    kept, notes = np.ones(table.rows, bool), list(table.notes)
    for name, missing in gaps.items():
        if missing.any():
            kept &= ~missing
            first = table.places[int(missing.argmax())]
            if not drop or not kept.any():
                hint = "Fill it in, or set `missing: drop` to leave such rows out." if kept.any() else "Fill it in."
                raise InputError("the label is missing", place=f"{first}, column '{name}'", hint=hint)
            notes.append(f"{first}: {missing.sum():,} of {table.rows:,} rows dropped for a missing label in '{name}'.")
    return table if kept.all() else replace(table.take(np.flatnonzero(kept)), notes=tuple(notes))


def _across_files(column: str, table: Table, specimens: Array) -> list[str]:
    first: dict[int, str] = {}
    for row, (specimen, file) in enumerate(zip(specimens.tolist(), table.files, strict=True)):
        if first.setdefault(specimen, file) != file:
            return [
                f"{table.places[row]}: the specimen {quoted(table.labels[column][row])} is also in {first[specimen]}. "
                "Rows with one label were taken as one specimen; if they are not, give each a label of its own."
            ]
    return []


def _across_batches(column: str, table: Table, batches: Sequence[str]) -> list[str]:
    first: dict[str, str] = {}
    for row, (cell, batch) in enumerate(zip(table.labels[column], batches, strict=True)):
        if first.setdefault(folded(cell), batch) != batch:
            return [
                f"{table.places[row]}: the label {quoted(cell)} is used in more than one batch. "
                "A specimen lies in one batch, so these were taken as different specimens."
            ]
    return []


def _condition(name: str, values: dict[str, float], table: Table) -> Array:
    cells: Sequence[Cell] = table.labels[name]
    column = np.full(table.rows, np.nan)
    for label, value in values.items():
        column[among(cells, [label])] = value
    if (unknown := np.isnan(column)).any():
        row = int(unknown.argmax())
        problem = f"`conditions` gives '{name}' no value for {quoted(cells[row])}, only for {listing(values)}"
        raise InputError(problem, place=table.places[row], hint="Add it, or leave such rows out with `where`.")
    return column


def _counts(name: str, table: Table) -> Array:
    counts = table.columns[name]
    if (odd := (counts < 0) | (counts != np.round(counts))).any():
        place = f"{table.places[odd.argmax()]}, column '{name}'"
        problem = f"{counts[odd.argmax()]:g} is not a number of specimens"
        raise InputError(problem, place=place, hint="Write a whole number, or 0 to leave the row out.")
    if not 0 < counts.sum() <= input_limits.COUNTED_SPECIMENS:
        problem = f"the column '{name}' adds up to {counts.sum():,.15g} specimens"
        hint = f"Check that it holds counts. Their sum must be from 1 to {input_limits.COUNTED_SPECIMENS:,}."
        raise InputError(problem, file=table.files[0], hint=hint)
    return counts.astype(int)
