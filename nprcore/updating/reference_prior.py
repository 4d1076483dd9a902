"""A parameter with no stated range, and its reference prior.

That prior is flat in the mean and in the logarithm of the standard deviation; for a positive family, in those of the
variable's logarithm. The posterior of a normal or lognormal sample is then the classical Student and chi-square one.
Below the `resolution` the prior is flat in the standard deviation itself: tests cannot tell such spreads apart, and a
logarithmic prior would put all its weight on a spread of nothing.
"""

from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import ReferenceUnknown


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
