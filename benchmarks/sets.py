"""How the time and memory of fitting a 50-variable set grow with the samples."""

import statistics
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.timing import seconds
from nprcore.analysis.sets import fit_record
from nprcore.arrays import Array
from nprcore.sets.fit import fit_block
from testbed.table import Row

VARIABLES = 50
FEW, MANY = 2_500, 10_000
REPEATS = 3
NOISE = 1.25  # allowance on a ratio of times


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    mixing = np.eye(VARIABLES) + 0.1 * rng.normal(size=(VARIABLES, VARIABLES))
    samples = rng.normal(size=(MANY, VARIABLES)) @ mixing
    _fit(samples[:40, :2], "auto")  # imports are not measured
    linear, sizes = MANY / FEW, f"{MANY:,} samples over {FEW:,}"
    for shape in ("ellipsoid", "min-volume-ellipsoid", "auto"):
        topic = f"{shape}, {VARIABLES} variables"
        times = [[seconds(partial(_fit, part, shape)) for part in (samples[:FEW], samples)] for _ in range(REPEATS)]
        ratio = statistics.median(many / few for few, many in times)
        computed = f"{ratio:.1f} ({statistics.median(many for _, many in times):.2g} s)"
        yield Row(topic, f"CPU time, {sizes}", f"{linear:g} is linear", computed, ratio <= NOISE * linear)
        few, many = _peak_bytes(samples[:FEW], shape), _peak_bytes(samples, shape)
        computed = f"{many / few:.1f} ({many / 1e6:.0f} MB)"
        yield Row(topic, f"peak memory, {sizes}", f"{linear:g} is linear", computed, many / few <= linear)


def _fit(samples: Array, shape: str) -> None:
    d = samples.shape[1]
    fit_record(fit_block([f"x{i}" for i in range(d)], np.full((d, 2), np.nan), samples, shape=shape))


def _peak_bytes(samples: Array, shape: str) -> int:
    tracemalloc.start()
    try:
        _fit(samples, shape)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
