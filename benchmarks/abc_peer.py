"""The default steps against pyABC, to a posterior of equal accuracy."""

import logging
import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from benchmarks.timing import seconds
from nprcore.arrays import Array
from testbed.table import Row
from testbed.updating_cases import BEAM, exact_normal

SPECIMENS, DATA_SETS, PATIENCE = 100, 3, 20


def _error(samples: Mapping[str, Array], exact: Mapping[str, Array], weights: Array | None = None) -> float:
    """The root mean square error of the 2.5, 50 and 97.5 % points, in exact posterior deviations."""
    errors = [
        (np.quantile(samples[name], [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf") - points)
        / (np.ptp(points) / 3.92)
        for name, points in exact.items()
    ]
    return float(np.sqrt(np.mean(np.square(errors))))


def rows() -> Iterator[Row]:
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
