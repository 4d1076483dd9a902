"""Compiled quantiles of a staircase density.

A probability travels as a signed tail: its distance from the nearer of 0 and 1, with the sign of the normal score.
Each half of the density is summed from its own end, so both tails keep their relative precision. Φ comes from a table
of Taylor polynomials, right to about 1e-12 of the tail, and from `erfc` beyond the table. A guide table says at which
bin to start looking, so that the search seldom takes a step.
"""

import math

import numpy as np
from numba import njit

from nprcore.arrays import Array

TABLE_END = 4
CELLS_PER_UNIT = 64
GUIDE_CELLS = 256  # for each half


def _normal_tail_table() -> Array:
    """Taylor coefficients of Φ(-t) about the middle of each cell, in units of the cell's width."""
    t = (np.arange(TABLE_END * CELLS_PER_UNIT) + 0.5) / CELLS_PER_UNIT
    density = np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    hermite = np.polynomial.hermite_e.hermevander(t, 4)
    terms = [density * hermite[:, k - 1] / (math.factorial(k) * (-CELLS_PER_UNIT) ** k) for k in range(1, 6)]
    return np.column_stack([[math.erfc(value / math.sqrt(2)) / 2 for value in t], *terms])


NORMAL_TAIL = _normal_tail_table()

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


@kernel
def _fill_tails(z: Array, table: Array, tails: Array) -> None:
    for i in range(len(z)):
        t = abs(z[i])
        if t < TABLE_END:
            start = np.floor(t * CELLS_PER_UNIT)
            cell, d = np.uint32(start), t * CELLS_PER_UNIT - start - 0.5
            tail = table[cell, 3] + d * (table[cell, 4] + d * table[cell, 5])
            tail = table[cell, 0] + d * (table[cell, 1] + d * (table[cell, 2] + d * tail))
        else:
            tail = math.erfc(t / math.sqrt(2)) / 2
        tails[i] = math.copysign(tail, z[i])


@kernel
def fill_from_tails(tails: Array, heights: Array, lower: float, upper: float, x: Array) -> None:
    """Write the quantiles of one staircase at signed tails `(N,)` to `x`, which may be the same array."""
    if math.isnan(heights[0]):
        x[:] = np.nan
        return
    bins = len(heights)
    width, total = (upper - lower) / bins, heights.sum()
    # The occupied bins of the lower half and then those of the upper, each counted from its own end.
    steps = np.empty((2 * bins, 4))  # probability before, probability after, outer edge, dx/dp
    guide = np.empty(2 * (GUIDE_CELLS + 1), np.uint32)
    count = 0
    for half in range(2):
        end, stride = (upper, -width) if half else (lower, width)
        before, cell = 0.0, 0
        for k in range(bins):
            mass = heights[bins - 1 - k if half else k] / total
            if mass > 1e-200:  # dx/dp must not overflow
                after = before + mass
                steps[count, 0], steps[count, 1] = before, after
                steps[count, 2], steps[count, 3] = end + k * stride, stride / mass
                while cell <= GUIDE_CELLS and cell < after * (2 * GUIDE_CELLS):
                    guide[half * (GUIDE_CELLS + 1) + cell] = count
                    cell += 1
                before = after
                count += 1
                if cell > GUIDE_CELLS and before > 0.501:
                    break
    for i in range(len(x)):
        tail = abs(tails[i])
        if math.isnan(tail):
            x[i] = np.nan
            continue
        offset = np.uint32((1 + math.copysign(1.0, tails[i])) * ((GUIDE_CELLS + 1) / 2))
        step = np.uint64(guide[offset + np.uint32(tail * (2 * GUIDE_CELLS))])
        while steps[step, 1] <= tail:
            step += np.uint64(1)
        x[i] = steps[step, 2] + (tail - steps[step, 0]) * steps[step, 3]


@kernel
def fill_from_normal(z: Array, table: Array, heights: Array, lower: float, upper: float, x: Array) -> None:
    """Write the quantiles at Φ(z) to `x (B, N)`. Either `z` or `heights` may have a single, shared row."""
    tails = np.empty(z.shape[1])
    for row in range(len(x)):
        if row < len(z):
            _fill_tails(z[row], table, tails)
        fill_from_tails(tails, heights[min(row, len(heights) - 1)], lower, upper, x[row])
