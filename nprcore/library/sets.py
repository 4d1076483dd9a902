"""`fit_set`: an uncertainty set from arrays of samples, from intervals, or from both."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nprcore.arrays import Array
from nprcore.errors import InputError, suggest
from nprcore.sets.fit import fit_block
from nprcore.sets.product import UncertaintySet
from nprcore.sets.shapes import AUTO, default_shape

Points = ArrayLike | Mapping[str, ArrayLike]
"""A row for each point, or named columns. A data frame counts as named columns."""


@dataclass(frozen=True, eq=False, repr=False)
class FittedSet:
    """The values that some variables can take together. It claims no distribution. `fit_set` makes one.

    Attributes:
        names: The d variables, in the order of the columns of every array here.
        shape: The name of the shape; with `shape="auto"`, the one that was chosen.
        bounds: The least and greatest value of each variable in the set, `(d, 2)`.
        enclosed: How many of the samples are in the set.
        volume_ratio: The set's share of the smallest box that holds both it and the intervals.
        next_outside_upper: The 95 % upper limit on the chance that the next specimen falls outside the set, for
            independent specimens of one population. None if there were no samples.
        flags: What to know before relying on the set; empty if there is nothing. Each is one of:

            - "samples-outside": the set leaves out some of the samples.
            - "few-samples": `next_outside_upper` is above 0.25.
            - "beyond-intervals": the set passes a stated interval by more than 5 % of its width.
            - "beyond-zero": the set reaches past zero in a variable whose samples all have one sign.
            - "outlier": a sample lies far from all the others. It is kept.
            - "collinear": some columns obey a linear relation, which this shape ignores.
            - "no-convex-correlation": some pair has no "ccc" coefficient, so the closest one was used.
            - "correlation-repaired": the "ccc" matrix was not positive definite, so the nearest valid one was used.
            - "correlation-unused": the shape takes no matrix, or there were no samples to estimate one from.
            - "arbitrary-axes": the axes of "mp-rect" are not unique, and may change with the order of the variables.
            - "not-converged": the set holds every sample, but may be larger than it need be.
    """

    names: tuple[str, ...]
    shape: str
    bounds: Array
    enclosed: int
    volume_ratio: float
    next_outside_upper: float | None
    flags: tuple[str, ...]
    _space: UncertaintySet

    def contains(self, points: Points) -> Array | bool:
        """Whether each point is in the set. The boundary counts as inside.

        Args:
            points: An `(n, d)` array, a mapping of names to columns, or a data frame; other columns are ignored.
                Or a single point, as d numbers or a mapping of names to numbers. With one variable, a flat array
                is n points.

        Returns:
            `(n,)` booleans, or one for a single point.
        """
        d = len(self.names)
        if _labels(points) is None:
            x = _numbers(points, "the points")
            x = x[..., None] if d == 1 and x.ndim < 2 else x
        else:
            x = _stacked(points, self.names, "the points")
        if x.ndim not in (1, 2) or x.shape[-1] != d:
            raise InputError(f"the points have shape {x.shape}, not (n, {d})", hint="Give a column for each variable.")
        if not np.isfinite(x).all():
            raise InputError("the points hold a value that is not a finite number")
        inside = self._space.contains(np.atleast_2d(x))
        return inside if x.ndim == 2 else bool(inside[0])

    def sample(self, n: int, seed: int = 1) -> Array:
        """`n` independent points spread uniformly over the set, `(n, d)`. The same seed gives the same points."""
        n, rng, space = _whole(n, "n"), np.random.default_rng(_whole(seed, "seed")), self._space
        points = np.empty((0, len(self.names)))
        while len(points) < n:
            x = space.from_normal(rng.standard_normal((n, space.normal_dimension)))
            # Where k ellipsoids overlap, points come k times too often, so one in k is kept.
            points = np.vstack([points, x[rng.random(n) < space.weights(x)]])
        return points[:n]

    def __repr__(self) -> str:
        return (
            f"FittedSet(names={self.names}, shape={self.shape!r}, enclosed={self.enclosed}, "
            f"volume_ratio={self.volume_ratio:.4g}, flags={self.flags})"
        )


def fit_set(
    samples: Points | None = None,
    *,
    intervals: ArrayLike | Mapping[str, Sequence[float]] | None = None,
    names: Sequence[str] | None = None,
    shape: str = "auto",
    correlation: str | ArrayLike | None = None,
    clusters: int | None = None,
) -> FittedSet:
    """Fit an uncertainty set to measured samples, to intervals, or to both.

    The ellipsoid and the parallelepipeds are those of Ni, Jiang and Huang (section 2). The union of ellipsoids is the
    multi-cluster ellipsoidal model. Nothing here is random: the same arguments give the same set.

    Args:
        samples: A row for each specimen: an `(n, d)` array, a mapping of names to columns, or a data frame.
            A flat array is n values of one variable.
        intervals: Limits known beforehand: a mapping of names to `(low, high)`, or a `(d, 2)` array. A variable
            that the mapping leaves out takes the span of its samples. Do not draw intervals round the samples,
            for that makes `next_outside_upper` too low.
        names: The variables' names. With named columns, the ones to use, in this order. By default they are the
            columns' own names, or else the keys of `intervals` in their order, or else x1, x2, ...
        shape: "box", "ellipsoid", "circumscribed-ellipsoid", "min-volume-ellipsoid", "clusters", or one of the
            parallelepipeds "mp1", "mp2", "mp-rect", "mp-lower" and "mp-upper". "auto" takes the smallest that holds
            every sample, after allowing for how it misses samples held out of its fit. With no samples "auto" is
            the box, or the ellipsoid if `correlation` is given.
        correlation: For the ellipsoid and the parallelepipeds: "scc" (the sample correlation coefficient), "ccc"
            (the convex one) or a `(d, d)` matrix. By default "scc" with samples, and the identity without.
        clusters: The number of ellipsoids in the shape "clusters". By default the least BIC decides.

    Returns:
        The set, with how well it holds the samples. Look at its `flags` before relying on it.

    Raises:
        ValueError: The arguments give no set: a value is not finite, the samples are ragged, too few, constant or
            outside their intervals, or a name is not known.
        TypeError: An argument is of the wrong kind, such as text in place of numbers.

    Example:
        >>> plate = fit_set(intervals={"width": (9, 11), "depth": (18, 22)}, shape="ellipsoid")
        >>> plate.contains([[10, 21], [11, 22]]).tolist()
        [True, False]
    """
    if samples is None and intervals is None:
        raise InputError("there is nothing to fit a set to", hint="Give `samples`, `intervals` or both.")
    if not isinstance(shape, str):
        raise TypeError(f"`shape` must be a name such as 'ellipsoid', not {shape!r:.60}")
    variables, table = _named_samples(samples, intervals, None if names is None else _checked_names(names))
    if shape == AUTO:
        shape = default_shape(has_samples=table is not None, has_correlation=correlation is not None)
    if correlation is not None and not isinstance(correlation, str):
        correlation = np.atleast_2d(_numbers(correlation, "the correlations"))
    fit = fit_block(
        variables,
        _interval_rows(intervals, variables),
        table,
        shape=shape,
        correlation=correlation,
        clusters=None if clusters is None else _whole(clusters, "clusters"),
    )
    bounds = fit.block.bounds
    bounds.flags.writeable = False
    return FittedSet(
        names=variables,
        shape=fit.shape,
        bounds=bounds,
        enclosed=fit.enclosed,
        volume_ratio=fit.volume_ratio,
        next_outside_upper=None if fit.next_outside is None else fit.next_outside.upper,
        flags=tuple(flag.code for flag in fit.flags),
        _space=UncertaintySet((fit.block,)),
    )


def _named_samples(samples: Any, intervals: Any, names: tuple[str, ...] | None) -> tuple[tuple[str, ...], Array | None]:
    """The variables' names, and the samples as an `(n, d)` array."""
    keys = _labels(intervals)
    if samples is None:
        if keys is None:
            keys = _default_names(len(np.atleast_2d(_numbers(intervals, "the intervals"))))
        return names or _checked_names(keys), None
    if (labels := _labels(samples)) is not None:
        names = names or _checked_names(labels)
        return names, np.atleast_2d(_stacked(samples, names, "the samples"))
    table = _numbers(samples, "the samples")
    if table.ndim not in (1, 2):
        raise InputError(f"the samples have shape {table.shape}, not (n, d)", hint="Give a row for each specimen.")
    table = table[:, None] if table.ndim == 1 else table
    default = _default_names(table.shape[1])
    named_by_intervals = keys is not None and len(keys) == len(default) and not set(keys) <= set(default)
    return names or _checked_names(keys if named_by_intervals else default), table


def _interval_rows(intervals: Any, names: tuple[str, ...]) -> Array:
    """`(d, 2)`, with NaN for a variable that has no stated interval."""
    rows = np.full((len(names), 2), np.nan)
    if intervals is None:
        return rows
    if (keys := _labels(intervals)) is None:
        given = np.atleast_2d(_numbers(intervals, "the intervals"))
        if given.shape != rows.shape:
            problem = f"the intervals have shape {given.shape}, not {rows.shape}"
            raise InputError(problem, hint="Give (low, high) for each variable.")
        keys, intervals = names, dict(zip(names, given, strict=True))
    for name in keys:
        if name not in names:
            raise InputError(f"{name!r} has an interval but is not a variable", hint=suggest(str(name), names))
        ends = _numbers(intervals[name], f"the ends of the interval of {name}")
        if ends.shape != (2,) or not np.isfinite(ends).all():
            raise InputError(f"the interval of {name} is not two finite numbers", hint="Give it as (low, high).")
        rows[names.index(name)] = ends
    return rows


def _labels(table: Any) -> tuple[Any, ...] | None:
    """The keys of a mapping, or the column names of a data frame or an Arrow table; None for anything else."""
    if isinstance(table, Mapping):
        return tuple(table)
    labels = getattr(table, "column_names", getattr(table, "columns", None))
    return None if labels is None else tuple(labels)


def _stacked(table: Any, names: Sequence[str], what: str) -> Array:
    """The named columns as `(n, d)`, or as `(d,)` if each is one number."""
    labels = _labels(table) or ()
    for name in names:
        if name not in labels:
            raise InputError(f"{what} have no column '{name}'", hint=suggest(name, map(str, labels)))
    columns = [_numbers(table[name], f"the values of {name}") for name in names]
    for name, column in zip(names, columns, strict=True):
        if column.ndim > 1:
            raise InputError(f"the column {name} has shape {column.shape}", hint="Give one number for each row.")
        if column.shape != columns[0].shape:
            raise InputError(
                f"the columns differ in length: {names[0]} has {columns[0].size} and {name} has {column.size}"
            )
    return np.stack(columns, axis=-1)


def _numbers(values: Any, what: str) -> Array:
    """A copy as floats, with NaN for a masked value."""
    try:
        array = np.ma.asarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError:
        raise InputError(f"{what} have rows of different lengths", hint="Give a number in every place.") from None
    if array.dtype.kind in "fiubO":
        with suppress(TypeError, ValueError):
            return np.ma.filled(array.astype(float), np.nan)
    raise TypeError(f"{what} must be real numbers, not {values!r:.60}")


def _default_names(d: int) -> tuple[str, ...]:
    return tuple(f"x{i + 1}" for i in range(d))


def _checked_names(names: Any) -> tuple[str, ...]:
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str | Set) else None
    if listed is None or not all(isinstance(name, str) for name in listed):
        raise TypeError(f"the variables' names must be a list of strings, not {names!r:.60}")
    if not listed:
        raise InputError("there are no variables", hint="Give at least one.")
    for name, count in Counter(listed).items():
        if count > 1:
            raise InputError(f"{count} variables are called '{name}'", hint="Give each its own name.")
    return tuple(map(str, listed))


def _whole(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"`{name}` must be a whole number, not {value!r:.60}")
    if int(value) < 0:
        raise InputError(f"`{name}` cannot be negative, and is {value}")
    return int(value)
