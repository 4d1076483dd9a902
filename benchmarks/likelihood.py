"""A batch of staircase and copula likelihoods against a plain loop."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from benchmarks.timing import seconds
from nprcore.arrays import Array
from nprcore.models.evaluation.evaluator import evaluate
from nprcore.parallel import Seed
from nprcore.updating.likelihood.experiment import Experiment, LikelihoodTerm
from nprcore.updating.settings import UpdateStep
from testbed.paths import CONFIGS
from testbed.staircase import slsqp_heights
from testbed.table import Row
from testbed.updating_cases import Case

REPEATS = 5
SAMPLES, BINS, EPSILON = 1_000, 5, 0.02


def rows() -> Iterator[Row]:
    """The thesis's likelihood for the correlated building, at points of its posterior, on the same random numbers."""
    case = Case(CONFIGS / "building-correlated")
    data, problem = case.observed(), case.loaded.problem
    cases = case.update([data], 0).result.posterior.values
    experiment = Experiment.of(problem, case.space, [data], case.runner(data), Seed(0))
    step = UpdateStep(
        method="abc",
        data=data.name,
        sampler="tmcmc",
        distance="bhattacharyya",
        bins=BINS,
        epsilon=EPSILON,
        simulations=SAMPLES,
    )
    batched, simulation = (
        experiment.log_likelihoods([LikelihoodTerm(data.name, step)]),
        experiment.simulation(data, SAMPLES),
    )
    z, few = simulation.numbers(None), cases[:30]

    def plain(values: Array) -> float:
        named, inputs = dict(zip(case.space.names, values, strict=True)), {}
        rho = named["rho.x1.x2"]
        for variable, scores in zip(
            problem.joint.variables, np.linalg.cholesky([[1, rho], [rho, 1]]) @ z.T, strict=True
        ):
            mean, variance, skewness, kurtosis = (named[f"{variable.name}.{key}"] for key in variable.parameters)
            support = variable.family.support
            masses = np.cumsum(np.append(0, np.maximum(slsqp_heights(mean, variance, skewness, kurtosis, support), 0)))
            inputs[variable.name] = np.interp(ndtr(scores), masses / masses[-1], np.linspace(*support, len(masses)))
        both = data.features.T, np.column_stack([*evaluate(problem.model, inputs).outputs.values()])
        if not np.isfinite(both[1]).all():
            return np.nan
        ranges = np.column_stack([np.vstack(both).min(axis=0), np.vstack(both).max(axis=0)])
        observed, simulated = (np.histogramdd(sample, BINS, ranges)[0] / len(sample) for sample in both)
        return -((np.log(np.sqrt(observed * simulated).sum()) / EPSILON) ** 2)

    tables = [simulation.table(cases[first : first + 8], z) for first in range(0, len(cases), 8)]
    gap = float(np.nanmedian(np.abs(batched(few)[:, 0] / [plain(values) for values in few] - 1)))
    ours, theirs, bare = [], [], []
    for _ in range(REPEATS):
        ours.append(seconds(lambda: batched(cases)) / len(cases))
        theirs.append(seconds(lambda: [plain(values) for values in few]) / len(few))
        bare.append(seconds(lambda: [bool(evaluate(problem.model, table)) for table in tables]) / len(cases))
    topic = f"Staircase and copula likelihood, building, {SAMPLES:,} samples"
    ratio, overhead = (float(np.median(np.divide(*pair))) for pair in ((theirs, ours), (ours, bare)))
    computed = f"{ratio:.0f} times ({np.median(ours) * 1e6:.0f} µs against {np.median(theirs) * 1e6:,.0f} µs)"
    yield Row(topic, "speed over a loop of SLSQP and histogramdd", "at least 50 times", computed, ratio >= 50)
    yield Row(topic, "median relative difference from that loop", "below 1e-6", f"{gap:.0e}", gap < 1e-6)
    computed = f"{overhead:.1f} times (the model takes {np.median(bare) * 1e6:.0f} µs)"
    yield Row(topic, "time over the bare model's", "none", computed, True)
