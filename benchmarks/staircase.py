"""The staircase solver against SciPy's SLSQP on the same programme (thesis eq. 3.8 and 3.9), and its quantiles."""

import statistics
from collections.abc import Iterator

import numpy as np

from benchmarks.timing import seconds
from nprcore.distributions import staircase
from testbed.staircase import moment_error, moments_at, slsqp_heights
from testbed.table import Row

SUPPORT = (0.0, 3.0)
BINS = 50
REPEATS = 7


def rows() -> Iterator[Row]:
    topic = f"Staircase, {BINS} bins"
    rng = np.random.default_rng(0)
    moments = moments_at(rng.random((4, 2_000)), SUPPORT, BINS)
    few = moments[:, :100]

    heights = staircase.solve(*moments, SUPPORT, BINS)[0]
    baseline = np.array([slsqp_heights(*row, SUPPORT, BINS) for row in few.T])
    solved = ~np.isnan(baseline[:, 0])
    few = few[:, solved]
    ours, theirs = [], []
    for _ in range(REPEATS):
        ours.append(seconds(lambda: staircase.solve(*few, SUPPORT, BINS)) / few.shape[1])
        theirs.append(seconds(lambda: [slsqp_heights(*row, SUPPORT, BINS) for row in few.T]) / few.shape[1])
    ratio = statistics.median(slow / fast for slow, fast in zip(theirs, ours, strict=True))
    times = f"{statistics.median(ours) * 1e6:.1f} µs against {statistics.median(theirs) * 1e6:,.0f} µs"
    quantity = f"speed over SLSQP, on a batch of {few.shape[1]} that both solve"
    yield Row(topic, quantity, "at least 100 times", f"{ratio:.0f} times ({times})", ratio >= 100)

    gap = float(np.abs(heights[:100][solved] - baseline[solved]).max())
    yield Row(topic, "largest difference from SLSQP's heights", "below 1e-5", f"{gap:.1e}", gap < 1e-5)
    for cost in staircase.COSTS:
        error = moment_error(staircase.solve(*moments, SUPPORT, BINS, cost)[0], moments, SUPPORT)
        yield Row(topic, f"largest moment error in 2,000, {cost}", "below 1e-9", f"{error:.1e}", error < 1e-9)

    family = staircase.Staircase(SUPPORT, BINS)
    parameters = dict(zip(family.names, moments[:, :200, None], strict=True))
    for label, z in (("shared", rng.standard_normal((1, 5_000))), ("separate", rng.standard_normal((200, 5_000)))):
        each = statistics.median(seconds(lambda z=z: family.from_normal(z, parameters)) for _ in range(REPEATS)) / 1e6
        quantity = f"one quantile of 200 × 5,000, {label} scores, solving included"
        yield Row(topic, quantity, "below 10 ns", f"{each * 1e9:.1f} ns", each < 1e-8)
