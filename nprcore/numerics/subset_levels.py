"""Subset simulation (Au and Beck, 2001): a rare event as a chain of likelier ones.

At each level the lowest tenth of the population's values sets a threshold, and Markov chains refill the population
below it. How the chains move is passed in, so that failure probabilities and BUS share this loop.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array

Refill = Callable[[Array, Array, float], tuple[Array, Array]]
"""From seeds, their values and a threshold, to a whole population and its values, none above the threshold."""


@dataclass(frozen=True)
class Level:
    """A population drawn given `value <= threshold`, an event of probability `exp(log_probability)`."""

    points: Array
    values: Array
    threshold: float
    log_probability: float


def subset_levels(
    points: Array, values: Array, refill: Refill, goal: Callable[[], float] = lambda: 0.0, share: float = 0.1
) -> Iterator[Level]:
    """Yield levels until `share` of a population is at or below `goal()`, or the values stop falling.

    The caller ends it sooner by not asking for more. Each level's probability is the share actually kept, so ties,
    from chains that did not move or from a flat limit state, do not bias it.
    """
    level = Level(points, values, math.inf, 0.0)
    while True:
        yield level
        threshold = float(np.sort(level.values)[max(int(share * len(level.values)) - 1, 0)])
        if threshold <= goal():
            return
        if threshold >= level.values.max():  # a plateau: step below it, if anything lies there
            lower = level.values[level.values < threshold]
            if not len(lower):
                return
            threshold = max(float(lower.max()), goal())
        kept = level.values <= threshold
        points, values = refill(level.points[kept], level.values[kept], threshold)
        level = Level(points, values, threshold, level.log_probability + math.log(kept.mean()))
