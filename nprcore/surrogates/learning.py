"""Learning functions: where a Kriging needs its next run. The limit state is at zero, and the highest score is best.

    u                       minus |mean| / std (thesis eq. 2.14); above -2, the sign is in doubt
    expected-feasibility    the expected depth of the value within two standard deviations of zero (Bichon et al., 2008)
    variance                std² (He and Luo, eq. 13)

The papers add one point at a time. A batch keeps a cluster busy, but its points must not repeat each other.
"""

import math
from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array
from nprcore.surrogates.gaussian_process import GaussianProcess

_FEASIBILITY_BAND = 2  # standard deviations on each side of zero, as Bichon et al. have it
_MIN_U = -50  # the expected feasibility is zero long before this, and the square of a lower U could overflow
# Chosen by trial:
_SHORTLIST = 200  # candidates considered for each point of a batch
_INFORMATIVE_SHARE = 0.5  # of a candidate's variance, that the points already chosen must leave
_REDUNDANT_SHARE = 1e-6  # with less than this left, a candidate only repeats them


@np.errstate(over="ignore")
def u(mean: Array, std: Array) -> Array:
    return -np.abs(mean) / np.maximum(std, 1e-300)


def expected_feasibility(mean: Array, std: Array) -> Array:
    from scipy.special import ndtr

    def excess(t: Array) -> Array:
        """The mean of `max(t - Z, 0)` for a standard normal Z."""
        return t * ndtr(t) + np.exp(-t * t / 2) / math.sqrt(2 * math.pi)

    t = np.maximum(u(mean, std), _MIN_U)
    return std * np.maximum(excess(t + _FEASIBILITY_BAND) - 2 * excess(t) + excess(t - _FEASIBILITY_BAND), 0)


def variance(mean: Array, std: Array) -> Array:
    return std * std


LEARNING: dict[str, Callable[[Array, Array], Array]] = {
    "u": u,
    "expected-feasibility": expected_feasibility,
    "variance": variance,
}


def choose_batch(kriging: GaussianProcess, candidates: Array, scores: Array, size: int) -> Array:
    """The rows of `size` candidates, or of fewer if the rest repeat them. A score of NaN or -inf is never chosen.

    A Kriging's variance does not depend on the values, so it can be updated for points that are not yet evaluated.
    Each choice is the best-scored candidate that keeps half its variance, or failing that the one that keeps most.
    """
    rows = np.flatnonzero(scores > -np.inf)
    if len(rows) > (count := max(_SHORTLIST * size, 1)):
        rows = np.sort(rows[np.argpartition(-scores[rows], count)[:count]])
    rows = rows[np.argsort(-scores[rows], kind="stable")]
    if size <= 1 or len(rows) <= 1:
        return rows[:size]
    points = candidates[rows]
    covariance_with = kriging.covariances(points)
    before = kriging.predict(points)[1] ** 2
    remaining, columns, chosen = before.copy(), np.zeros((size, len(rows))), list[int]()
    while len(chosen) < size and (shares := remaining / before).max() > _REDUNDANT_SHARE:
        pick = int(np.minimum(shares, _INFORMATIVE_SHARE).argmax())
        column = (covariance_with(pick) - columns[:, pick] @ columns) / math.sqrt(remaining[pick])
        columns[len(chosen)] = np.clip(column, -np.sqrt(remaining), np.sqrt(remaining))
        remaining = np.maximum(remaining - columns[len(chosen)] ** 2, 0)
        remaining[(points == points[pick]).all(axis=1)] = 0
        chosen.append(pick)
    return rows[chosen]
