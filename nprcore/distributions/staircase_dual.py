"""The compiled solver of the staircase programme (thesis eq. 3.8): Newton's method on its dual.

The masses `p` sit on standardised bin centres `y` and must have five given moments. At the optimum they are a function
of a quartic `s(y)`, whose coefficients are the multipliers: `p = max(s, 0)` for least squares and `p = exp(s)` for
maximum entropy. A Newton step is the quartic `d` for which `Σ w d yᵏ` makes up the error in each moment, with
`w = dp/ds`. Two choices keep it accurate when a far bin holds a tiny mass, or only four or five bins hold any:

- `d` is expanded in the polynomials that are orthogonal under `w`, so no ill-conditioned Hessian is ever formed.
- The state is the values of `s`, not its coefficients, so each step also corrects the rounding of the earlier ones.
"""

import math

import numpy as np
from numba import njit

from nprcore.arrays import Array

GOAL = 1e-12
"""The error in the standardised moments at which to stop; relative, for a moment above 1."""

ACCEPTED = 1e-10
"""The error that still counts as a solution, where rounding keeps `GOAL` out of reach."""

NUDGE = 1e-10
"""How far moments on the very edge of the feasible set are moved into it, if rounding has put them outside."""

STEPS_PER_BIN = 20
"""Most solutions take about ten steps in all, but an isolated spike may have to cross the support bin by bin."""

MOST_TRIALS = 100
EMPTY_WEIGHTS = (1e-12, 1e-8, 1e-14, 1e-10, 1e-6)
"""The weight of an empty bin at the mean, which gives Newton's method a direction when under five bins are occupied.

Too little amplifies rounding and too much is slow. The first serves except on the edge, where each is tried in turn.
"""

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


@kernel
def _mass(s: float, entropy: bool) -> tuple[float, float]:
    """`p` and `dp/ds`."""
    if entropy:
        p = math.exp(min(s, 50.0)) if s > -200 else 0.0
        return p, p
    return max(s, 0.0), 1.0 if s > 0 else 0.0


@kernel
def _shortfall(y: Array, p: Array, target: Array, residual: Array) -> float:
    """Write what each moment lacks to `residual`, and return the largest error."""
    m0 = m1 = m2 = m3 = m4 = 0.0
    for j in range(len(y)):
        square = y[j] * y[j]
        m0 += p[j]
        m1 += p[j] * y[j]
        m2 += p[j] * square
        m3 += p[j] * square * y[j]
        m4 += p[j] * square * square
    error = 0.0
    for k, moment in enumerate((m0, m1, m2, m3, m4)):
        residual[k] = target[k] - moment
        error = max(error, abs(residual[k]) / max(1.0, abs(target[k])))
    return error if math.isfinite(m4) else math.inf


@kernel
def _direction(y: Array, w: Array, residual: Array, d: Array, work: Array) -> float:
    """Write the Newton step to `d`, by Stieltjes's recurrence, and return the dual's rate of descent along it.

    `residual` is used up: at degree k its entry m is the shortfall of `yᵐ` times the k-th orthogonal polynomial.
    """
    current, previous, earlier = work[0], work[1], work[2]
    norm = moment = 0.0
    for j in range(len(y)):
        current[j], previous[j], d[j] = 1.0, 0.0, 0.0
        norm += w[j]
        moment += w[j] * y[j]
    earlier[:5] = 0.0
    descent, last_norm = 0.0, 1.0
    for degree in range(5):
        coefficient, centre, ratio = residual[0] / norm, moment / norm, norm / last_norm
        descent += coefficient * residual[0]
        for m in range(4 - degree):
            residual[m], earlier[m] = residual[m + 1] - centre * residual[m] - ratio * earlier[m], residual[m]
        last_norm, norm, moment = norm, 0.0, 0.0
        for j in range(len(y)):
            d[j] += coefficient * current[j]
            following = (y[j] - centre) * current[j] - ratio * previous[j]
            previous[j], current[j] = current[j], following
            norm += w[j] * following * following
            moment += w[j] * following * following * y[j]
    return descent


@kernel
def _step_length(s: Array, p: Array, d: Array, descent: float, entropy: bool) -> float:
    """Roughly the least of the dual along `d`: Newton's method on its slope, kept inside a bracket."""
    low, high, length = 0.0, math.inf, 1.0
    if entropy:  # no mass can exceed 1
        for j in range(len(s)):
            if d[j] > 0:
                high = min(high, max(1 - s[j], 1.0) / d[j])
        length = min(length, high)
    for _ in range(MOST_TRIALS):
        gain = curvature = 0.0
        for j in range(len(s)):
            mass, weight = _mass(s[j] + length * d[j], entropy)
            gain += (mass - p[j]) * d[j]
            curvature += weight * d[j] * d[j]
        if 0.5 * descent <= gain <= 1.05 * descent:
            return length
        if gain < descent:
            low = length
        else:
            high = length
        if entropy and gain > descent:
            length -= math.log(gain / descent) * gain / curvature
        else:
            length -= (gain - descent) / curvature
        if not low < length < high:
            length = (low + high) / 2 if high < math.inf else 4 * low
        if not low < length < high:
            break
    return low if low > 0 else length


@kernel
def _solve(first: float, step: float, target: Array, entropy: bool, empty: float, best: Array, work: Array) -> bool:
    y, s, p, w, d, floor, residual = work[3], work[4], work[5], work[6], work[7], work[8], work[9]
    for j in range(len(y)):
        y[j] = first + j * step
        square = y[j] * y[j]
        floor[j] = empty / (1 + square * square) ** 2
        # Start from each cost's optimum for a mean and a variance alone: the normal and Epanechnikov densities.
        s[j] = math.log(0.4 * abs(step)) - square / 2 if entropy else 0.335 * abs(step) * (1 - square / 5)
    least = math.inf
    for _ in range(200 + STEPS_PER_BIN * len(y)):
        for j in range(len(y)):
            p[j], weight = _mass(s[j], entropy)
            w[j] = weight + floor[j]
        error = _shortfall(y, p, target, residual)
        if error < least:
            least = error
            for j in range(len(y)):
                best[j] = p[j]
        if not GOAL < error < math.inf:
            break
        length = _step_length(s, p, d, _direction(y, w, residual, d, work), entropy)
        for j in range(len(y)):
            s[j] += length * d[j]
    return least < ACCEPTED


@kernel
def _nudged(first: float, step: float, bins: int, target: Array) -> Array:
    """The moments once a trace of mass is added to every bin, less of it the further out the bin lies."""
    added = np.zeros(5)
    for j in range(bins):
        y = first + j * step
        term = 1 / (1 + y**4)
        for k in range(5):
            added[k] += term
            term *= y
    scale = NUDGE / max(added[0], added[4])
    for k in range(5):
        added[k] = target[k] + scale * (added[k] - added[0] * target[k])
    return added


@kernel
def fill_masses(first: Array, step: Array, targets: Array, entropy: bool, found: Array, masses: Array) -> None:
    """Solve the rows marked in `found (B,)`, for moments `targets (B, 5)` on the centres `first + j * step`.

    Rows that are not marked, or that lose their mark because the iteration failed, are NaN in `masses (B, bins)`.
    """
    work = np.empty((10, masses.shape[1]))
    for row in range(len(masses)):
        if found[row]:
            target = targets[row]
            for empty in EMPTY_WEIGHTS:
                found[row] = _solve(first[row], step[row], target, entropy, empty, masses[row], work)
                if found[row]:
                    break
                target = _nudged(first[row], step[row], masses.shape[1], targets[row])
        if not found[row]:
            masses[row] = np.nan
