"""Updating against a plain loop of SLSQP and `histogramdd`, and against pyABC, in processor time on one core."""

import logging
import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.staircase import slsqp_heights
from benchmarks.timing import seconds
from nprcore.arrays import Array
from nprcore.models.evaluator import evaluate
from nprcore.parallel import Seed
from nprcore.study.update_schema import Step
from nprcore.updating.likelihoods import Experiment, Term
from validation.table import Row
from validation.updating_cases import BEAM, Case, exact_normal
from validation.updating_data import CONFIGS

REPEATS = 5
SAMPLES, BINS, EPSILON = 1_000, 5, 0.02
SPECIMENS, DATA_SETS, PATIENCE = 100, 3, 20


def rows() -> Iterator[Row]:
    yield from against_a_plain_loop()
    if find_spec("pyabc"):
        yield from against_pyabc()


def against_a_plain_loop() -> Iterator[Row]:
    """The thesis's likelihood for the correlated building, at points of its posterior, on the same random numbers."""
    case = Case(CONFIGS / "building-correlated")
    data, problem = case.observed(), case.loaded.problem
    cases = case.update([data], 0).result.posterior.values
    experiment = Experiment.of(problem, case.space, [data], case.runner(data), Seed(0))
    step = Step(method="abc", data=data.name, distance="bhattacharyya", bins=BINS, epsilon=EPSILON, simulations=SAMPLES)
    batched, simulation = experiment.log_likelihoods([Term(data.name, step)]), experiment.simulation(data, SAMPLES)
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


def _error(samples: Mapping[str, Array], exact: Mapping[str, Array], weights: Array | None = None) -> float:
    """The root mean square error of the 2.5, 50 and 97.5 % points, in exact posterior deviations."""
    errors = [
        (np.quantile(samples[name], [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf") - points)
        / (np.ptp(points) / 3.92)
        for name, points in exact.items()
    ]
    return float(np.sqrt(np.mean(np.square(errors))))


def against_pyabc() -> Iterator[Row]:
    """pyABC runs until it is as accurate as the default steps, or has had `PATIENCE` times their time."""
    ranges, ours, theirs, errors, reached = BEAM.loaded.variables.ranges, [], [], [], []
    for seed in range(DATA_SETS):
        rng = np.random.default_rng(seed)
        data, inputs = BEAM.specimens(SPECIMENS, BEAM.truth(rng), rng)
        exact = {
            f"{name}.{key}": points
            for name, values in inputs.items()
            for key, points in exact_normal(values, ranges[f"{name}.mean"], ranges[f"{name}.std"]).items()
        }
        errors.append(_error(BEAM.update([data], seed).samples, exact))  # which also loads the compiled code
        ours.append(seconds(lambda data=data, seed=seed: BEAM.update([data], seed)))
        taken, error = _pyabc(data.features, exact, errors[-1], PATIENCE * ours[-1], rng)
        theirs.append(taken)
        reached.append(error)
    ratio = statistics.median(slow / fast for slow, fast in zip(theirs, ours, strict=True))
    unfinished = sum(other > own for other, own in zip(reached, errors, strict=True))
    computed = (
        f"{'over ' * bool(unfinished)}{ratio:.0f} times ({np.median(ours):.1f} s against {np.median(theirs):.0f} s)"
    )
    topic = f"Beam, 4 unknowns, {SPECIMENS} specimens"
    yield Row(topic, "speed over pyABC to a posterior of equal accuracy", "at least 10 times", computed, ratio >= 10)
    computed = f"{np.median(errors):.2f}; pyABC {np.median(reached):.2f}, stopped short in {unfinished} of {DATA_SETS}"
    yield Row(
        topic, "error of the posterior's quantiles, in its deviations", "below 0.5", computed, np.median(errors) < 0.5
    )


def _pyabc(
    observed: Array, exact: Mapping[str, Array], goal: float, allowed: float, rng: np.random.Generator
) -> tuple[float, float]:
    """ABC-SMC with an adaptive distance, the median threshold and a normal transition: its time and its last error.

    It is given the sufficient statistics, the means and deviations of the inputs that the outputs imply, which the
    default steps have to find for themselves.
    """
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(int(rng.integers(2**32)))

    def summaries(deflection: Array, strain: Array) -> dict[str, Array]:
        h = 20 * strain / deflection
        inputs = np.array([1e5 / (strain * h * h), h])
        return {"statistics": np.concatenate([inputs.mean(axis=1), np.log(inputs.std(axis=1))])}

    def simulate(parameters: Any) -> dict[str, Array]:
        E, h = (rng.normal(parameters[f"{name}.mean"], parameters[f"{name}.std"], SPECIMENS) for name in "Eh")
        return summaries(2e6 / (E * h * h * h), 1e5 / (E * h * h))

    ranges = BEAM.loaded.variables.ranges
    prior = pyabc.Distribution(**{name: pyabc.RV("uniform", low, high - low) for name, (low, high) in ranges.items()})
    distance, sampler = pyabc.AdaptivePNormDistance(p=2), pyabc.SingleCoreSampler()
    spent, error = 0.0, np.inf

    class Watched(pyabc.ABCSMC):
        def check_terminate(self, t: int, acceptance_rate: float) -> bool:
            nonlocal spent, error, started
            spent += time.process_time() - started
            samples, weights = self.history.get_distribution(t=t)
            error = _error({name: samples[name].to_numpy() for name in exact}, exact, weights)
            started = time.process_time()
            return error <= goal or spent >= allowed

    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        smc = Watched(simulate, prior, distance, population_size=600, sampler=sampler)
        smc.new(f"sqlite:///{folder}/abc.db", summaries(*observed))
        smc.run()
    return spent, error
