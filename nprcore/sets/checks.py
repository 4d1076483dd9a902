"""The reasons why samples, intervals or a matrix cannot give a set. Every check is cheap and free of units."""

from collections.abc import Sequence

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError, suggest
from nprcore.sets.correlation import DEFAULT_ESTIMATOR, ESTIMATORS
from nprcore.sets.data import SetData
from nprcore.sets.shapes import AUTO, SHAPE_NAMES, SHAPES, has_clusters

_COLLINEAR = 1e-6  # standardised samples with less spread than this in some direction lie in a plane
_IN_RELATION = 10 * _COLLINEAR  # a column with a greater part in such a direction is named as one of its causes

# Relative allowances for rounding.
_MATRIX_ROUNDING = 1e-8  # in a given matrix's symmetry and unit diagonal
_LEAST_EIGENVALUE = 1e-12  # of a given matrix that is positive definite
_INTERVAL_ROUNDING = 1e-10  # in a sample at the end of its interval
_CONSTANT = 1e-14  # in a column that does not vary

_MOST_LISTED = 8  # names in one message


def check_samples(
    names: Sequence[str],
    intervals: Array,
    samples: Array | None,
    shape: str,
    correlation: str | Array | None,
    places: Sequence[str] | None = None,
    *,
    clusters: int | None = None,
) -> None:
    """Raise an `InputError` unless `fit_block` can use these arguments. `places` says where each sample was read."""
    if shape not in SHAPE_NAMES:
        raise InputError(f"there is no shape '{shape}'", hint=suggest(shape, SHAPE_NAMES))
    data = checked_data(names, intervals, samples, correlation, clusters, places)
    n, d = data.samples.shape
    dependent = shape == AUTO or SHAPES[shape].learns_dependence(data)
    if dependent and not n:
        raise InputError(
            f"the shape {shape} needs samples, and there are none",
            hint="Give `samples`, or use a shape that the intervals alone define, such as box or ellipsoid.",
        )
    _check_intervals(data, places)
    needed = d + 1 if dependent else 0 if data.stated.all() else 2
    if n < needed:
        other = "use the shape box" if n > 1 else "state every interval and use the shape box"
        raise InputError(
            f"too few samples: the shape {shape} needs at least {needed} for {listed(names)}, and has {n}",
            hint=f"Add samples, or {other}.",
        )
    _check_clusters(clusters, shape, n, d)
    for i in np.flatnonzero(dependent | ~data.stated).tolist():
        column = data.samples[:, i]
        if _is_constant(column):
            raise InputError(
                f"the column {names[i]} is constant: every sample is {column[0]:.10g}",
                hint=f"Take {names[i]} out of the set, and declare it as a constant or as an interval.",
            )
    if dependent and (tied := collinear(data)):
        raise InputError(
            f"the columns {listed(tied)} are collinear (one is a linear function of the rest), "
            "so the set has no volume",
            hint="Take one of them out of the set and compute it from the others in the model, or use the shape box.",
        )


def checked_data(
    names: Sequence[str],
    intervals: Array,
    samples: Array | None,
    correlation: str | Array | None = None,
    clusters: int | None = None,
    places: Sequence[str] | None = None,
) -> SetData:
    """The arguments as arrays, each checked on its own."""
    d = len(names)
    table = np.empty((0, d)) if samples is None else np.asarray(samples, float)
    if table.ndim != 2 or table.shape[1] != d:
        raise InputError(f"the samples need {d} columns", hint=f"Give one for each of {listed(names)}.")
    for row, i in np.argwhere(~np.isfinite(table))[:1]:
        raise InputError(
            f"{names[i]} is {table[row, i]} ({_place(row, places)})", hint="Give a number, or remove that sample."
        )
    if correlation is None:
        correlation = DEFAULT_ESTIMATOR
    elif not isinstance(correlation, str):
        matrix = definite_matrix(correlation, names, "the correlation matrix")
        for i in np.flatnonzero(np.abs(np.diag(matrix) - 1) > _MATRIX_ROUNDING)[:1]:
            raise InputError(
                f"the correlation matrix has {matrix[i, i]:.10g} on its diagonal, for {names[i]}",
                hint="Put 1 all along the diagonal: these are correlations, not covariances.",
            )
        correlation = matrix
    elif correlation not in ESTIMATORS:
        raise InputError(f"there is no correlation '{correlation}'", hint=f"Use {', '.join(ESTIMATORS)} or a matrix.")
    return SetData(tuple(names), np.asarray(intervals, float).reshape(d, 2), table, correlation, clusters)


def definite_matrix(given: Array, names: Sequence[str], what: str) -> Array:
    """`given` as a symmetric positive definite matrix, judged with its diagonal scaled to 1."""
    d = len(names)
    if len(given) != d or any(np.shape(row) != (d,) for row in given):
        raise InputError(f"{what} is not {d} by {d}", hint=f"Give a row and a column for each of {listed(names)}.")
    matrix = np.asarray(given, float)
    if not np.isfinite(matrix).all():
        raise InputError(f"{what} has an entry that is not a finite number", hint="Give a number in every place.")
    for i in np.flatnonzero(np.diag(matrix) <= 0)[:1]:
        raise InputError(
            f"{what} is not positive definite: its diagonal has {matrix[i, i]:.10g} for {names[i]}",
            hint="Make every diagonal entry positive.",
        )
    scale = np.sqrt(np.diag(matrix))
    balanced = matrix / scale / scale[:, None]
    for i, j in np.argwhere(np.abs(balanced - balanced.T) > _MATRIX_ROUNDING)[:1]:
        raise InputError(
            f"{what} is not symmetric: it has {matrix[i, j]:.10g} and {matrix[j, i]:.10g} for {names[i]}, {names[j]}",
            hint="Make the two entries equal.",
        )
    if (least := np.linalg.eigvalsh(balanced)[0]) < _LEAST_EIGENVALUE:
        raise InputError(
            f"{what} is not positive definite (least eigenvalue {least:.2g}), so it describes no bounded set",
            hint="Check the signs of the entries off the diagonal, or make them smaller.",
        )
    return (matrix + matrix.T) / 2


def collinear(data: SetData) -> tuple[str, ...]:
    """The varying columns that take part in a linear relation."""
    varying = [i for i, column in enumerate(data.samples.T) if len(column) and not _is_constant(column)]
    if not varying or len(data.samples) <= len(varying):
        return ()
    centred = data.samples[:, varying] - data.samples[:, varying].mean(axis=0)
    _, spreads, directions = np.linalg.svd(centred / np.linalg.norm(centred, axis=0), full_matrices=False)
    shares = np.linalg.norm(directions[spreads < _COLLINEAR], axis=0)
    return tuple(data.names[varying[i]] for i in np.flatnonzero(shares > _IN_RELATION))


def _check_intervals(data: SetData, places: Sequence[str] | None) -> None:
    for name, stated, (lower, upper), column in zip(
        data.names, data.stated, data.intervals, data.samples.T, strict=True
    ):
        if not stated:
            if not len(column):
                raise InputError(f"{name} has neither an interval nor samples", hint="Give it one or the other.")
            continue
        interval = f"[{lower:.10g}, {upper:.10g}]"
        if not 0 < upper - lower < np.inf:
            raise InputError(
                f"the interval {interval} of {name} has no finite, positive width",
                hint="Give a lower end and then a greater upper end.",
            )
        rows = np.flatnonzero(np.maximum(lower - column, column - upper) > _INTERVAL_ROUNDING * (upper - lower))
        if len(rows):
            others = f", as are {len(rows) - 1} more" * (len(rows) > 2) + ", as is 1 more" * (len(rows) == 2)
            raise InputError(
                f"{name} = {column[rows[0]]:.10g} ({_place(rows[0], places)}) is outside its stated interval "
                f"{interval}{others}",
                hint=f"Check the value and its unit, or widen the interval: the samples span "
                f"[{column.min():.10g}, {column.max():.10g}].",
            )


def _check_clusters(clusters: int | None, shape: str, n: int, d: int) -> None:
    if clusters is None:
        return
    if shape != AUTO and not has_clusters(shape):
        raise InputError(f"the shape {shape} has no clusters", hint="Leave `clusters` out, or use the shape clusters.")
    if clusters < 1:
        raise InputError(f"there cannot be {clusters} clusters", hint="Ask for 1 or more.")
    if clusters > 1 and n < clusters * (d + 2):
        raise InputError(
            f"too few samples: {clusters} clusters need at least {clusters * (d + 2)}, and there are {n}",
            hint="Add samples, or ask for fewer clusters.",
        )


def _is_constant(column: Array) -> bool:
    return bool(np.ptp(column) <= _CONSTANT * np.abs(column).max())


def _place(row: int, places: Sequence[str] | None) -> str:
    return f"sample {row + 1}" if places is None else places[row]


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_LISTED:
        shown = names[: _MOST_LISTED - 1]
        return f"{', '.join(shown)} and {len(names) - len(shown)} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
