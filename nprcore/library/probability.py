"""`failure_probability` and `probability_bounds`, from SciPy's distributions and a function."""

import inspect
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nprcore.distributions.joint import Joint, RandomVariable, Unknown
from nprcore.distributions.scipy_family import SciPyFamily
from nprcore.errors import suggest
from nprcore.library.limit_state import LimitStateFunction, pose, space_of
from nprcore.library.sets import FittedSet
from nprcore.numerics.estimate import Estimate
from nprcore.reliability.bounds import probability_bounds as bounds
from nprcore.reliability.probability.estimators import ESTIMATORS
from nprcore.sets.product import UncertaintySet


@dataclass(frozen=True)
class FailureProbability:
    """The result of `failure_probability`.

    Attributes:
        value: The estimate, with failed calls counted as failures. If no failure was seen, it is an upper limit.
        interval: Its 95 % interval, widened to allow for failed calls.
        failures_seen: Whether any sample failed.
        converged: If False, the interval itself cannot be relied on. Raise `budget`.
        method: The estimator that gave it.
        calls: The points at which the limit state was evaluated.
        failed_calls: Those at which it raised or was not finite.
    """

    value: float
    interval: tuple[float, float]
    failures_seen: bool
    converged: bool
    method: str
    calls: int
    failed_calls: int


@dataclass(frozen=True)
class ProbabilityBounds:
    """The result of `probability_bounds`.

    Attributes:
        lower: The least failure probability over the set, with failed calls counted as safe.
        upper: The greatest, with them counted as failures. If no failure was seen, it is an upper limit.
        lower_interval: The 95 % interval of the sampling error in `lower`.
        upper_interval: The same for `upper`.
        best_case: The unknowns' values at `lower`.
        worst_case: Their values at `upper`.
        failures_seen: Whether any sample failed at the worst case.
        converged: If False, the bounds may be too narrow. Raise `budget`.
        calls: The points at which the limit state was evaluated.
        failed_calls: Those at which it raised or was not finite.
    """

    lower: float
    upper: float
    lower_interval: tuple[float, float]
    upper_interval: tuple[float, float]
    best_case: dict[str, float]
    worst_case: dict[str, float]
    failures_seen: bool
    converged: bool
    calls: int
    failed_calls: int


def failure_probability(
    limit_state: LimitStateFunction,
    variables: Mapping[str, Any],
    *,
    method: str = "auto",
    precision: float = 0.02,
    vectorized: bool = True,
    budget: int | None = None,
    seed: int = 1,
) -> FailureProbability:
    """The probability that a limit state is negative, for independent random variables.

    Args:
        limit_state: A function of the variables, by name, that is negative where the structure fails.
        variables: A frozen SciPy distribution for each name, such as `scipy.stats.norm(10, 1)`.
        method: "monte-carlo", "importance" or "subset". "auto" counts where failure is likely enough, and otherwise
            uses importance sampling.
        precision: The relative standard error at which sampling stops.
        vectorized: Whether the function takes arrays of points. Otherwise it is given one point, as floats.
        budget: About the most calls to make. By default 195,000, or 20,000 if the function takes one point.
        seed: The same seed gives the same result.

    Raises:
        ValueError: The function has an argument that is not a variable, or does not return a number for each point;
            or a distribution's parameters are not valid.
        TypeError: An argument is of the wrong kind.
        RuntimeError: More than a quarter of the calls at plain samples failed.

    Example:
        >>> from scipy import stats
        >>> variables = {"strength": stats.norm(10, 0.8), "load": stats.norm(6, 0.6)}
        >>> f"{failure_probability(lambda strength, load: strength - load, variables).value:.0e}"
        '3e-05'
    """
    found, calls, failed = _solve(
        limit_state, variables, UncertaintySet(()), method, precision, vectorized=vectorized, budget=budget, seed=seed
    )
    upper, interval = found.upper, (found.upper_if_crashes_safe.low, found.upper.high)
    return FailureProbability(
        upper.value_or_limit, interval, bool(upper.seen), found.converged, found.method, calls, failed
    )


def probability_bounds(
    limit_state: LimitStateFunction,
    variables: Mapping[str, Any],
    unknowns: FittedSet,
    *,
    method: str = "auto",
    precision: float = 0.02,
    vectorized: bool = True,
    budget: int | None = None,
    seed: int = 1,
) -> ProbabilityBounds:
    """The least and greatest failure probability over a set of unknowns.

    The other arguments and the errors are those of `failure_probability`. The default budget is six times as large.

    Args:
        limit_state: A function of random variables and unknowns, by name, that is negative at failure.
        variables: For each random variable, a frozen SciPy distribution; or a function that makes one from some of
            the unknowns, by name. That function is given arrays, as SciPy's distributions allow.
        unknowns: The set, from `fit_set`.

    Example:
        >>> from scipy import stats
        >>> from nprcore import fit_set
        >>> variables = {"load": lambda mean: stats.norm(mean, 1)}
        >>> found = probability_bounds(lambda load: 8 - load, variables, fit_set(intervals={"mean": (4, 5)}))
        >>> f"{found.lower:.0e} to {found.upper:.0e}, at {found.worst_case}"
        "3e-05 to 1e-03, at {'mean': 5.0}"
    """
    found, calls, failed = _solve(
        limit_state, variables, space_of(unknowns), method, precision, vectorized=vectorized, budget=budget, seed=seed
    )
    return ProbabilityBounds(
        found.lower.value,
        found.upper.value_or_limit,
        _ends(found.lower),
        _ends(found.upper),
        found.best_case,
        found.worst_case,
        bool(found.upper.seen),
        found.converged,
        calls,
        failed,
    )


def _ends(estimate: Estimate) -> tuple[float, float]:
    return estimate.low, estimate.high


def _solve(
    limit_state: LimitStateFunction,
    variables: Mapping[str, Any],
    space: UncertaintySet,
    method: str,
    precision: float,
    **common: Any,
) -> tuple[bounds.ProbabilityBounds, int, int]:
    if not isinstance(method, str) or method not in ESTIMATORS:
        raise ValueError(f"`method` must be one of {', '.join(map(repr, ESTIMATORS))}, not {method!r:.60}")
    if not isinstance(precision, numbers.Real) or not 0 < float(precision) < 1:
        raise ValueError(f"`precision` must be a number between 0 and 1, not {precision!r:.60}")
    if not isinstance(variables, Mapping) or not all(isinstance(name, str) for name in variables):
        raise TypeError(f"`variables` must map names to distributions, and is {variables!r:.60}")
    if not variables:
        raise ValueError("there are no random variables. For a set alone, use reliability_index or safe_fraction.")
    joint = Joint(tuple(_random_variable(name, given, space) for name, given in variables.items()))
    task, runner, seed = pose(limit_state, space, joint, estimator=method, precision=float(precision), **common)
    found = bounds.probability_bounds(task, runner, seed).bounds[0]
    return found, runner.calls, runner.ledger.total.failed


def _random_variable(name: str, given: Any, space: UncertaintySet) -> RandomVariable:
    if name in space.names:
        raise ValueError(f"'{name}' is both a random variable and an unknown")
    if hasattr(given, "freeze"):
        raise TypeError(f"the distribution of '{name}' is not frozen. Give its parameters, as in stats.norm(10, 1).")
    reads = _unknowns_read(name, given, space) if callable(given) else []
    family = SciPyFamily(given if callable(given) else lambda: given)
    frozen = family.freeze(**{own: space.bounds[space.names.index(own)].mean().reshape(1, 1) for own in reads})
    if not all(hasattr(frozen, method) for method in ("ppf", "isf", "cdf", "sf")):
        raise TypeError(f"'{name}' must be a frozen SciPy distribution, such as stats.norm(10, 1), not {frozen!r:.60}")
    median = np.ravel(frozen.ppf(0.5))
    if len(median) != 1:
        raise ValueError(f"'{name}' is {len(median)} distributions. Give each its own name.")
    if not reads and not np.isfinite(median[0]):
        raise ValueError(f"the distribution of '{name}' has parameters that SciPy does not accept")
    return RandomVariable(name, "scipy", family, {own: Unknown(own) for own in reads})


def _unknowns_read(name: str, function: Any, space: UncertaintySet) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    if any(own.kind is own.VAR_KEYWORD for own in parameters):
        return list(space.names)
    for own in parameters:
        if own.name not in space.names and own.default is own.empty:
            hint = suggest(own.name, space.names) or "For unknown parameters, use probability_bounds."
            raise ValueError(f"the distribution of '{name}' takes '{own.name}', which is not an unknown. {hint}")
    return [own.name for own in parameters if own.name in space.names]
