"""`reliability_index` and `safe_fraction`: how safe a limit state is over a set, with no distribution."""

from dataclasses import dataclass

import numpy as np

from nprcore.distributions.joint import Joint
from nprcore.library.limit_state import LimitStateFunction, pose, space_of
from nprcore.library.sets import FittedSet
from nprcore.reliability.index.nearest_failure import NOT_CONVERGED
from nprcore.reliability.index.set_reliability import set_indices, set_reliability


@dataclass(frozen=True)
class ReliabilityIndex:
    """The result of `reliability_index`.

    Attributes:
        value: The scale at which the set, grown about its centre, reaches failure. At 1 or more the whole set is
            safe. If the centre fails, it is minus the scale at which the set reaches a safe point.
        interval: The index with every failed call taken as a failure, which is `value`, and with all taken as safe.
        worst_case: The point at which it does so. None if there is none within 100 times the set's size, and then
            `value` is that limit; or if the search did not get so far.
        converged: If False, a nearer failure may exist. Raise `budget`.
        calls: The points at which the limit state was evaluated.
        failed_calls: Those at which it raised or was not finite.
    """

    value: float
    interval: tuple[float, float]
    worst_case: dict[str, float] | None
    converged: bool
    calls: int
    failed_calls: int


@dataclass(frozen=True)
class SafeFraction:
    """The result of `safe_fraction`.

    Attributes:
        value: The safe share of the set's volume, with failed calls counted as failures. It is not a probability.
        interval: Its 95 % interval, widened to allow for failed calls.
        converged: If False, the search for failure did not converge, and a small failing region may be missed.
        calls: The points at which the limit state was evaluated.
        failed_calls: Those at which it raised or was not finite.
    """

    value: float
    interval: tuple[float, float]
    converged: bool
    calls: int
    failed_calls: int


def reliability_index(
    limit_state: LimitStateFunction,
    unknowns: FittedSet,
    *,
    vectorized: bool = True,
    budget: int | None = None,
    seed: int = 1,
) -> ReliabilityIndex:
    """The non-probabilistic reliability index: the distance from a set's centre to failure, in units of the set.

    It is found by a global search (Sun and Yang, eq. 18), which calls the limit state outside the set as well.

    Args:
        limit_state: A function of the set's variables, by name, that is negative where the structure fails.
        unknowns: The set, from `fit_set`.
        vectorized: Whether the function takes arrays of points. Otherwise it is given one point, as floats.
        budget: About the most calls to make. By default 195,000, or 20,000 if the function takes one point.
        seed: The same seed gives the same result.

    Raises:
        ValueError: The function has an argument that is not a variable, or does not return a number for each point.
        TypeError: An argument is of the wrong kind.
        RuntimeError: More than a quarter of the calls inside the set failed.

    Example:
        >>> from nprcore import fit_set
        >>> bar = fit_set(intervals={"strength": (9, 11), "load": (4, 8)})
        >>> round(reliability_index(lambda strength, load: strength - load, bar).value, 4)
        1.3333
    """
    task, runner, stream = pose(
        limit_state, space_of(unknowns), Joint(), vectorized=vectorized, budget=budget, seed=seed
    )
    names, (index, _) = set_indices(task, runner, stream)
    point = None if index.point is None else dict(zip(names, np.asarray(index.point).tolist(), strict=True))
    value, total = float(index.value), runner.ledger.total
    interval = (value, float(index.if_crashes_safe))
    return ReliabilityIndex(value, interval, point, index.status != NOT_CONVERGED, total.calls, total.failed)


def safe_fraction(
    limit_state: LimitStateFunction,
    unknowns: FittedSet,
    *,
    vectorized: bool = True,
    budget: int | None = None,
    seed: int = 1,
) -> SafeFraction:
    """The share of a set's volume in which the limit state is not negative.

    The arguments and errors are those of `reliability_index`. An index of 1 or more settles it as exactly 1.

    Example:
        >>> from nprcore import fit_set
        >>> bar = fit_set(intervals={"strength": (0, 2), "load": (0, 1)})
        >>> round(safe_fraction(lambda strength, load: strength - load, bar).value, 2)
        0.75
    """
    task, runner, stream = pose(
        limit_state, space_of(unknowns), Joint(), vectorized=vectorized, budget=budget, seed=seed
    )
    found, total = set_reliability(task, runner, stream).core[0], runner.ledger.total
    interval = (1 - found.crashes_fail.high, 1 - found.crashes_safe.low)
    converged = found.index.status != NOT_CONVERGED
    return SafeFraction(1 - found.failed_fraction, interval, converged, total.calls, total.failed)
