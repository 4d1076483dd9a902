"""Compiled counting of simulated values `(axes, cases, runs)` into cells."""

import math

import numpy as np
from numba import njit

from nprcore.arrays import Array

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, for Fibonacci hashing


@njit(cache=True, nogil=True, error_model="numpy")
def tree_shares(values: Array, edges: Array) -> Array:
    """The share of each case's runs in each leaf, `(cases, bins**axes)`. `edges` lists the nodes level by level."""
    axes, cases, runs = values.shape
    bins = edges.shape[1] + 1
    shares, cells = np.zeros((cases, bins**axes)), np.empty(runs, np.int64)
    for case in range(cases):
        cells[:] = 0
        row = values[0, case]
        for edge in edges[0]:
            for run in range(runs):
                cells[run] += row[run] > edge
        first = 1
        for axis in range(1, axes):
            row = values[axis, case]
            for run in range(runs):
                node, above = first + cells[run], 0
                for k in range(bins - 1):
                    above += row[run] > edges[node, k]
                cells[run] = cells[run] * bins + above
            first += bins**axis
        for run in range(runs):
            shares[case, cells[run]] += 1
    return shares / runs


@njit(cache=True, nogil=True, error_model="numpy")
def _extend_keys(keys: Array, values: Array, lower: float, density: float, bins: int) -> None:
    for i in range(len(keys)):
        keys[i] = (keys[i] + np.uint64(np.int32(min((values[i] - lower) * density, bins - 1.0)))) * _MULTIPLIER


@njit(cache=True, nogil=True, error_model="numpy")
def equal_bin_distances(observed: Array, simulated: Array, bins: int) -> Array:
    """Bhattacharyya distances on equal bins over the common range. A cell is known by a 64-bit hash of its indices."""
    (axes, cases, runs), n = simulated.shape, observed.shape[1]
    bits = int(math.log2(n)) + 4
    shift, mask = np.uint64(64 - bits), np.uint64(2**bits - 1)
    keys, slots, counts = np.empty(n + runs, np.uint64), np.zeros(2**bits, np.uint64), np.zeros((2**bits, 2), np.int64)
    distances, used = np.empty(cases), np.empty(n, np.uint64)
    for case in range(cases):
        keys[:], gap = 1, 0.0
        for axis in range(axes):
            seen, row = observed[axis], simulated[axis, case]
            low = high = row[0]
            for value in row:
                low, high = min(low, value), max(high, value)
            least, greatest = seen.min(), seen.max()
            span = max(high, greatest) - min(low, least)
            if 0 < span < math.inf:
                _extend_keys(keys[:n], seen, min(low, least), bins / span, bins)
                _extend_keys(keys[n:], row, min(low, least), bins / span, bins)
                gap += math.log1p(abs(high + low - greatest - least) / (greatest - least + 1e-6 * span))
        occupied = 0
        for i in range(n + runs):
            slot = keys[i] >> shift
            while counts[slot, 0] and slots[slot] != keys[i]:
                slot = (slot + np.uint64(1)) & mask
            if i < n:
                if not counts[slot, 0]:
                    slots[slot], used[occupied] = keys[i], slot
                    occupied += 1
                counts[slot, 0] += 1
            elif counts[slot, 0]:
                counts[slot, 1] += 1
        overlap = 0.0
        for slot in used[:occupied]:
            overlap += math.sqrt(counts[slot, 0] * counts[slot, 1])
            counts[slot, 0] = counts[slot, 1] = 0
        distances[case] = math.log(n * runs) / 2 + (-math.log(overlap) if overlap else gap)
    return distances
