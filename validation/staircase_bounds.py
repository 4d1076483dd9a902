"""An updated staircase's bounds against the true probability, and against counting the specimens that fail."""

from collections.abc import Iterator

import numpy as np

from testbed.staircase_bounds import SHAPES, staircase_bounds
from testbed.table import Row

SIZES = (200, 1000)
LEVELS = (0.055, 0.2, 0.5, 0.92)  # of the limits, so failure has a probability of 5.5 to 50 %


def rows() -> Iterator[Row]:
    for n in SIZES:
        found = [(shape, own) for shape in SHAPES for own in staircase_bounds(shape, n, LEVELS, seed=0)]
        topic, count = f"Staircase, {n} specimens of {len(SHAPES)} shapes", len(found)
        ratios = np.array([own.width_ratio for _, own in found])
        within = int(np.sum(ratios <= 2))
        widths = f"median {np.median(ratios):.2f} times, greatest {ratios.max():.2f}, for {found[ratios.argmax()][0]}"
        quantity = "bounds at most twice as wide as the binomial interval"
        yield Row(topic, quantity, "all", f"{within} of {count} ({widths})", within == count)
        held, counted = (
            sum(own.holds for _, own in found),
            sum(o.counted[0] <= o.true <= o.counted[1] for _, o in found),
        )
        computed = f"{held} of {count} (the binomial interval: {counted})"
        yield Row(topic, "bounds that hold the true probability", "at least 95 %", computed, held >= 0.95 * count)
        least = min(own.lower for _, own in found)
        yield Row(topic, "least lower bound", "above 0", f"{least:.2g}", least > 0)
