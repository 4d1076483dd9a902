"""The one-dimensional maxima and integrals from which the true answers come."""

import numpy as np

from testbed.traps.opaque import evaluate

NODES = np.linspace(-9, 9, 7201)
"""Values of a standard normal variable, for the trapezoidal rule."""
WEIGHTS = np.exp(-(NODES**2) / 2) / np.sqrt(2 * np.pi) * (NODES[1] - NODES[0])


def greatest(function, low, high, points=20_001):
    """The maximum of a vectorised function: a grid, then finer grids about each of its five highest peaks."""
    grid = np.linspace(low, high, points)
    values = function(grid)
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    best = values.max()
    for peak in peaks[np.argsort(-values[peaks])[:5]]:
        fine = grid
        for _ in range(6):
            fine = np.linspace(fine[max(peak - 1, 0)], fine[min(peak + 1, len(fine) - 1)], 21)
            heights = function(fine)
            peak, best = heights.argmax(), max(best, heights.max())
    return float(best)


def curve(term):
    """As a function of an array, a `term` that writes a formula around the text of its argument."""
    return lambda values: evaluate(term("t"), {"t": values})


def highest(term, scale):
    """The maximum of a term whose argument lies within `scale` of zero."""
    return greatest(curve(term), -scale, scale)


def any_of(probabilities):
    """The probability that one of several independent events occurs. They lie along the first axis."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-np.asarray(probabilities)).sum(axis=0))
