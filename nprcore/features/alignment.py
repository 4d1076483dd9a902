"""Records of unequal length on the steps of the model's history. A step that was not measured is NaN.

Nothing is interpolated, and the model does not say at which points it returns its history. So the records together
must hold every one of its steps: otherwise there is no telling which step a reading belongs to.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError

_SAME_POINT = 0.1  # of a step: a logger's clock, or the rounding of a time, may be out by this much


class LengthMismatch(InputError):
    """The data do not have the length of the model's history."""


@dataclass(frozen=True)
class Record:
    """One specimen's readings. Without `points`, they are the first steps of the history."""

    place: str  # for a message
    values: Array
    points: Array | None = None


def aligned(
    output: str, steps: int, records: Sequence[Record], *, rows_dropped: bool = False
) -> tuple[Array, Array | None]:
    """The values `(specimens, steps)`, and the points `(steps,)` if the records have them.

    `rows_dropped` says that a record may be short of rows from its middle, and not only from its end.
    """
    longest = max(records, key=lambda record: len(record.values))
    points = [record.points for record in records if record.points is not None]
    axis = longest.points
    if axis is not None and len(axis) < steps and len(records) > 1:
        axis = np.unique(np.concatenate(points))[:: -1 if axis[0] > axis[-1] else 1]
    if (found := len(longest.values if axis is None else axis)) != steps:
        raise LengthMismatch(
            f"the model's '{output}' has {steps} steps, but the data have {found}",
            file=longest.place,
            hint="Make the model return its history at the measured points. With several specimens in one column, "
            "name the column of their labels with `specimen`.",
        )
    if rows_dropped and axis is None and (short := [record for record in records if len(record.values) < steps]):
        problem = f"with rows dropped, there is no telling at which steps '{output}' was measured"
        raise InputError(problem, file=short[0].place, hint="Add a column of times, or remove `missing: drop`.")
    values = np.full((len(records), steps), np.nan)
    for row, record in zip(values, records, strict=True):
        row[np.arange(len(record.values)) if axis is None else _steps(record, axis)] = record.values
    return values, None if axis is None else axis.copy()


def gap_notes(output: str, values: Array) -> tuple[str, ...]:
    gaps = np.isnan(values)
    if not gaps.any():
        return ()
    return (
        f"'{output}' was not measured at every step in {gaps.any(axis=1).sum():,} of {len(values):,} specimens "
        f"({gaps.sum():,} of {gaps.size:,} values are missing). Only the measured steps are compared.",
    )


def _steps(record: Record, axis: Array) -> Array:
    """The step of each reading."""
    points = record.points
    assert points is not None
    rises = np.diff(axis)
    if not ((rises > 0).all() or (rises < 0).all()):  # such as the displacement in a cyclic test
        steps, reach = np.arange(len(points)), np.abs(rises).mean()
    else:
        order = np.argsort(axis)
        steps = order[np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, points)]
        reach = np.maximum(np.abs(np.gradient(axis))[steps], np.abs(rises).mean()) if len(axis) > 1 else 0.0
    if (stray := np.abs(points - axis[steps]) > _SAME_POINT * reach).any():
        problem = f"the histories are not sampled at the same points: only some have {points[stray.argmax()]:g}"
        raise InputError(problem, file=record.place, hint="Resample them at the points that the model returns.")
    if (counts := np.bincount(steps)).max() > 1:
        problem = f"there are two readings at {axis[counts.argmax()]:g}"
        raise InputError(problem, file=record.place, hint="Keep one, or give each specimen a label of its own.")
    return steps
