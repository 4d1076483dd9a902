"""Correlations that the specimens show between variables that are declared independent.

The variables' normal scores are compared within batches, in the specimens where none is censored.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.numerics.groups import linked
from nprcore.updating.likelihood.exact.likelihood import ExactLikelihood
from nprcore.updating.likelihood.exact.specimens import Rig

_SIGNIFICANCE = 0.01  # two-sided, over all pairs; so a correlation on the unsafe side is seen by chance in 0.5 %
_GREATEST = 0.999


def undeclared_correlations(
    likelihoods: Iterable[ExactLikelihood], rig: Rig, case: Array
) -> list[tuple[str, str, float]]:
    """Every pair within each group that is tied by significant ones, so that their matrix is a valid one."""
    joint, found = rig.problem.joint, list[tuple[str, str, float]]()
    taken = {joint.names[k] for pair in joint.correlations for k in pair[:2]}
    for likelihood in likelihoods:
        own = {name: scores for name, scores in likelihood.variable_scores(rig, case).items() if name not in taken}
        if len(own) < 2:
            continue
        specimens, names = likelihood.specimens, list(own)
        weights = specimens.weights * np.all([scores.sides == 0 for scores in own.values()], axis=0)
        rows = np.repeat(np.arange(len(weights)), weights.astype(int))
        batches = np.zeros(len(rows), int) if specimens.batches is None else specimens.batches[rows]
        counts, values = np.bincount(batches), [scores.values[0, rows] for scores in own.values()]
        if (degrees_of_freedom := len(rows) - np.count_nonzero(counts) - 1) < 1:
            continue
        with np.errstate(all="ignore"):
            matrix = _GREATEST * np.nan_to_num(
                np.corrcoef([x - (np.bincount(batches, x) / counts)[batches] for x in values])
            )
        p_values, pairs = (
            special.betainc(degrees_of_freedom / 2, 0.5, 1 - matrix**2),
            list(combinations(range(len(own)), 2)),
        )
        for group in linked(pair for pair in pairs if p_values[pair] * len(pairs) < _SIGNIFICANCE):
            found += [(names[i], names[j], float(matrix[i, j])) for i, j in combinations(sorted(group), 2)]
            taken |= {names[k] for k in group}
    return found
