"""NISS against a double loop, and designs against recomputed optima."""

import itertools
from collections.abc import Iterator

import numpy as np

from nprcore.numerics.qmc import even_normals
from testbed.problems import DESIGNS, STAIRCASE_P_BOX
from testbed.support import designed, prepared, verified
from testbed.table import Row

_INNER = 2**17


def double_loop(source):
    """Bounds from every corner of a box of unknowns and 200 points inside it, by counting; and the calls made."""
    study, space, runner = prepared(source)
    rng = np.random.default_rng(0)
    points = np.vstack([list(itertools.product(*space.bounds)), rng.uniform(*space.bounds.T, (200, len(space.names)))])
    z = even_normals(_INNER, len(study.problem.joint.names), rng)
    shares = [np.mean(runner.margins(study.problem.table(space.columns(point[None]), z)) < 0) for point in points]
    return min(shares), max(shares), runner.calls


def rows() -> Iterator[Row]:
    *references, loop_calls = double_loop(STAIRCASE_P_BOX)
    results = [verified(STAIRCASE_P_BOX | {"verify": {"method": "niss"}}, seed) for seed in range(10)]
    for side, reference in zip(("lower", "upper"), references, strict=True):
        worst = max(abs(result["system"]["failure_probability"][side] / reference - 1) for result in results)
        yield Row(
            "hybrid NISS, staircases",
            f"{side} bound, worst error over 10 seeds",
            f"double loop {reference:.4g}: 10 %",
            f"{worst:.1%}",
            worst <= 0.1,
        )
    calls = max(result["calls"] for result in results)
    yield Row(
        "hybrid NISS, staircases", "model calls", f"a tenth of {loop_calls:,}", f"{calls:,}", 10 * calls <= loop_calls
    )

    for name, (study, least, count) in DESIGNS.items():
        designs, target = [designed(study, seed) for seed in range(5)], study["target"]["failure_probability"]
        worst = max(abs(design["objective"] / least - 1) for design in designs)
        yield Row(name, "cost, worst error over 5 seeds", f"{least:.5g}: 0.5 %", f"{worst:.2%}", worst <= 0.005)
        rng = np.random.default_rng(1)
        most = max(np.mean([count(design["values"], 4_000_000, rng) for _ in range(10)]) for design in designs)
        yield Row(
            name,
            "greatest failure probability, by counting 4e7 points",
            f"at most {target:.4g}",
            f"{most:.4g}",
            most <= target,
        )
