"""Constrained optimisation in epigraph form, by sequential quadratic programming (SciPy's SLSQP).

The greatest or least of several smooth functions has kinks, which SLSQP handles badly. So it is replaced by one more
variable, the level, with a smooth constraint between the level and each function.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from nprcore.arrays import Array


def optimize_level(
    start: Array,
    bounds: Sequence[tuple[float | None, float | None]],
    constraints: Callable[[Array], Array],
    jacobian: Callable[[Array], Array] | None = None,
    *,
    maximize: bool = False,
    iterations: int,
    tolerance: float,
) -> Array:
    """Minimise, or maximise, the last variable subject to `constraints(x) >= 0`.

    Without a `jacobian`, that of the constraints is taken by differences. The last iterate is returned whether or not
    SLSQP converged. It may be infeasible or not finite, so the caller must check it.
    """
    sign = -1.0 if maximize else 1.0
    return scipy.optimize.minimize(
        lambda x: (sign * x[-1], sign * np.eye(len(x))[-1]),
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
        options={"maxiter": iterations, "ftol": tolerance},
    ).x
