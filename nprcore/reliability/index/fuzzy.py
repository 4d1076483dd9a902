"""Sun's reliability index of a fuzzy set: the comprehensive index of each cut, integrated over membership."""

from collections.abc import Sequence

import numpy as np

from nprcore.reliability.index.safe_fraction import SetReliability

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)  # as many as the paper takes
MEMBERSHIPS = (1 + _NODES) / 2
"""The levels at which a fuzzy set is cut, from the widest cut to the narrowest."""


def fuzzy_index(cuts: Sequence[SetReliability]) -> tuple[float, float]:
    """The index and its error, from the results at `MEMBERSHIPS`."""
    widths = [cut.crashes_fail.high - cut.crashes_safe.low for cut in cuts]
    return float(_WEIGHTS @ [cut.comprehensive_index for cut in cuts]) / 2, float(_WEIGHTS @ widths) / 4
