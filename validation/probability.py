"""Failure probabilities and their bounds against published values, closed forms and OpenTURNS."""

from collections.abc import Iterator

import numpy as np

from testbed.problems import P_BOXES, PUBLISHED, published
from testbed.support import verified
from testbed.table import Row

SEEDS = range(40)


def _runs(study, seeds):
    results = [verified(study, seed) for seed in seeds]
    return [result["system"]["failure_probability"] for result in results], max(result["calls"] for result in results)


def _relative(bounds, side, reference):
    return np.array([entry[side] / reference - 1 for entry in bounds])


def _held(bounds, side, reference):
    return sum(entry[f"{side}_ci"][0] <= reference <= entry[f"{side}_ci"][1] for entry in bounds)


def _openturns_subset(name, seed):
    """Its estimate and model calls, with 10,000 points a level."""
    import openturns as ot

    from testbed.peers import failure_event

    ot.RandomGenerator.SetSeed(seed)
    event, function = failure_event(name)
    algorithm = ot.SubsetSampling(event)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(1000)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), function.getEvaluationCallsNumber()


def rows() -> Iterator[Row]:
    held = 0
    for name in PUBLISHED:
        study, reference = published(name)
        bounds, calls = _runs(study, SEEDS)
        worst, own = np.abs(_relative(bounds, "upper", reference)).max(), _held(bounds, "upper", reference)
        held += own
        computed = f"{worst:.1%}; {calls:,} calls; interval held {own} of {len(SEEDS)}"
        yield Row(
            name,
            f"worst error over {len(SEEDS)} seeds",
            f"{reference:.4g}: 10 %, 200,000 calls",
            computed,
            worst <= 0.1 and calls <= 200_000,
        )
    total = len(SEEDS) * len(PUBLISHED)
    yield Row("all ten", "95 % intervals that hold the reference", "90 %", f"{held} of {total}", held >= 0.9 * total)

    for name in ("RP28", "RP107", "four_branch"):
        reference = published(name)[1]
        theirs, their_calls = np.array([_openturns_subset(name, seed) for seed in range(20)]).T
        bounds, calls = _runs(published(name, verify={"budget": int(their_calls.mean())})[0], range(20))
        errors = [np.sqrt(np.mean(e**2)) for e in (_relative(bounds, "upper", reference), theirs / reference - 1)]
        peer = f"half of OpenTURNS's subset simulation: {errors[1]:.1%} at {their_calls.mean():,.0f} calls"
        ok = errors[0] <= errors[1] / 2 and calls <= their_calls.mean()
        yield Row(name, "RMS error, 20 seeds", peer, f"{errors[0]:.1%} at {calls:,} calls", ok)

    for name, (study, *references) in P_BOXES.items():
        bounds, calls = _runs(study, range(10))
        for side, reference in zip(("lower", "upper"), references, strict=True):
            worst = np.abs(_relative(bounds, side, reference)).max()
            computed = f"{worst:.1%}; interval held {_held(bounds, side, reference)} of 10; {calls:,} calls for both"
            yield Row(
                name, f"{side} bound, worst error over 10 seeds", f"{reference:.4g}: 10 %", computed, worst <= 0.1
            )

    study, reference = published("four_branch", surrogate="kriging")
    bounds, calls = _runs(study, range(20))
    worst = np.abs(_relative(bounds, "upper", reference)).max()
    computed = f"{worst:.1%}; {calls} calls; interval held {_held(bounds, 'upper', reference)} of 20"
    yield Row(
        "four_branch, Kriging", "worst error over 20 seeds", "5 %, 200 calls", computed, worst <= 0.05 and calls <= 200
    )
