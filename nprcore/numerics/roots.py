"""Every root of many scalar equations, from sign changes on a grid."""

from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array

_TOLERANCE = 1e-10  # relative
_JUMP = 0.01  # a sign change whose residual stays above this share of its cell's rise is a pole or a jump


def crossings(function: Callable[[Array, Array], Array], grid: Array, residuals: Array) -> tuple[Array, Array]:
    """Each root's equation, and the root. `function(x, equations)` is the residual, given as `(equations, grid)`."""
    from scipy.optimize.elementwise import find_root

    below, above = residuals < 0, residuals >= 0  # neither, where it is NaN
    equations, cells = np.nonzero((below[:, :-1] & above[:, 1:]) | (above[:, :-1] & below[:, 1:]))
    if not equations.size:
        return equations, np.empty(0)
    found = find_root(
        lambda x, own: function(x, own.astype(int)),
        (grid[cells], grid[cells + 1]),
        args=(equations,),
        tolerances={"xrtol": _TOLERANCE, "xatol": _TOLERANCE * np.diff(grid).min()},
        maxiter=60,
    )
    rises = np.abs(residuals[equations, cells + 1] - residuals[equations, cells])
    true = np.abs(found.f_x) <= _JUMP * rises
    return equations[true], found.x[true]
