"""A parameter with no stated range, and its reference prior.

That prior is flat in the mean and in the logarithm of the standard deviation; for a positive family, in those of the
variable's logarithm. The posterior of a normal or lognormal sample is then the classical Student and chi-square one.
Below the `resolution` the prior is flat in the standard deviation itself: tests cannot tell such spreads apart, and a
logarithmic prior would put all its weight on a spread of nothing.
"""

from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import Joint, ReferenceUnknown
from nprcore.sets.product import UncertaintySet

_MODERATE = 10  # times the tests' scatter
_FAR, _MOST_FAR = 0.25, 0.01  # a share of the way to the prior's end, and the posterior that may lie beyond it


def _log_spread(std: Array | float, mean: Array | float) -> Array:
    return np.sqrt(np.log1p(np.square(std / mean)))


def _between(share: Array, ends: Array, scale: Callable[[Array], Array]) -> Array:
    low, high = scale(ends)
    return low + (high - low) * share


def reference_mean(mean: ReferenceUnknown, share: Array, bounds: Array) -> Array:
    """The prior's quantiles."""
    return np.exp(_between(share, bounds, np.log)) if mean.positive else _between(share, bounds, np.positive)


def reference_std(std: ReferenceUnknown, share: Array, bounds: Array) -> Array:
    return std.resolution * np.sinh(_between(share, bounds / std.resolution, np.arcsinh))


def reference_std_given(
    std: ReferenceUnknown, share: Array, bounds: Array, mean: ReferenceUnknown, means: Array, least_mean: float
) -> Array:
    """For a positive family whose mean has no range either. Some values lie above the `bounds`, and are refused."""
    resolution, ends = _log_spread(std.resolution, mean.typical), _log_spread(bounds, least_mean)
    spread = resolution * np.sinh(_between(share, ends / resolution, np.arcsinh))
    return means * np.sqrt(np.expm1(spread**2))


def reaches_prior_end(joint: Joint, space: UncertaintySet, samples: Array) -> dict[str, bool]:
    """For each parameter with no range: whether the end of its prior, which is arbitrary, cuts its posterior short.

    Such a posterior thins out like a power, so it shows no pile against the end.
    """
    found = {}
    for parameter in (own for variable in joint.variables for own in variable.parameters.values()):
        if isinstance(parameter, ReferenceUnknown):
            k = space.names.index(parameter.name)
            way = space.bounds[k, 1] - parameter.typical
            found[parameter.name] = bool(np.mean(np.abs(samples[:, k] - parameter.typical) > _FAR * way) > _MOST_FAR)
    return found


def moderated(joint: Joint, space: UncertaintySet, cases: Array) -> Array:
    """The cases with no standard deviation far beyond the tests' own, where a model is apt to overflow."""
    cases = cases.copy()
    for variable in joint.variables:
        if isinstance(std := variable.parameters.get("std"), ReferenceUnknown):
            k = space.names.index(std.name)
            cases[:, k] = np.minimum(cases[:, k], _MODERATE * std.typical)
    return cases
