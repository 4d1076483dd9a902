"""Plain Monte Carlo on RP14 against OpenTURNS, on one core."""

from collections.abc import Iterator

import openturns as ot

from benchmarks.timing import medians
from testbed.peers import failure_event
from testbed.problems import published
from testbed.support import verified
from testbed.table import Row

POINTS = 4_000_000


def _openturns(block: int) -> float:
    algorithm = ot.ProbabilitySimulationAlgorithm(failure_event("RP14")[0], ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(POINTS // block)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return float(algorithm.getResult().getProbabilityEstimate())


def rows() -> Iterator[Row]:
    ot.TBB.SetThreadsNumber(1)
    study, reference = published("RP14", verify={"method": "monte-carlo", "samples": POINTS})
    errors = [
        abs(p / reference - 1) for p in (verified(study)["system"]["failure_probability"]["upper"], _openturns(10_000))
    ]
    ours, *theirs = medians(lambda: verified(study), lambda: _openturns(1_000), lambda: _openturns(10_000))
    computed = (
        f"{min(theirs) / ours:.1f} times ({POINTS / ours / 1e6:.0f} against {POINTS / min(theirs) / 1e6:.1f} million)"
    )
    ok = min(theirs) >= 3 * ours and max(errors) < 0.08
    yield Row(
        "Monte Carlo, RP14", "points per second against OpenTURNS at its better block size", "3 times", computed, ok
    )
