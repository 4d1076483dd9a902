"""Synthetic updating problems whose truth is known, and a way to run one without files."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from nprcore.analysis.updating.conclusion import Conclusion, conclude
from nprcore.analysis.updating.observations import read_dataset
from nprcore.analysis.updating.plan import plan_steps
from nprcore.analysis.updating.steps import step_warnings
from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.evaluator import Evaluator, evaluate
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.sets.block import Block
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprcore.study.update_schema import Observations, Update
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.posterior.fit import check_fit
from nprcore.updating.posterior.prediction import predict
from nprcore.updating.posterior.predictive_check import PredictiveCheck
from nprcore.updating.settings import UpdateStep
from nprcore.updating.steps import StepResult, run_step

TWO_STEPS = [{"method": "abc", "distance": "euclidean"}, {"method": "abc", "distance": "bhattacharyya"}]


@dataclass(frozen=True)
class Case:
    """`study` is a folder, or has `variables` and a `model`. `truth` draws the unknowns behind a data set."""

    study: Mapping[str, Any] | Path
    truth: Callable[[np.random.Generator], dict[str, float]] = lambda rng: {}
    noise: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def loaded(self) -> Study:
        if isinstance(self.study, Path):
            return Study.load(self.study)
        return Study.load({"observations": {"file": "synthetic.csv"}, **self.study})

    @cached_property
    def space(self) -> UncertaintySet:
        return UncertaintySet(tuple(Block.interval(name, *ends) for name, ends in self.loaded.variables.ranges.items()))

    def observed(self, spec: Observations | None = None) -> Dataset:
        """The study's own observations, or others."""
        problem = self.loaded.problem
        typical = {
            **problem.fixed,
            **dict.fromkeys(problem.joint.names, 1.0),
            **self.space.columns(self.space.bounds.mean(1)),
        }
        outputs = evaluate(problem.model, {name: np.array([value]) for name, value in typical.items()}).outputs
        shapes = {name: values.shape[1:] for name, values in outputs.items()}
        spec = spec or self.loaded.spec.observations[0]
        return read_dataset(spec, self.loaded.resolve, shapes=shapes, settable=list(problem.fixed))

    def runner(self, data: Dataset) -> Runner:
        shapes = {name: values.shape[1:] for name, values in data.outputs.items()}
        shapes = {name: shape for name, shape in shapes.items() if name not in self.loaded.problem.joint.names}
        return Runner(Evaluator(self.loaded.problem.model, shapes, {}))

    def specimens(
        self, n: int, truth: Mapping[str, float], rng: np.random.Generator, conditions: Mapping[str, Array] = {}
    ) -> tuple[Dataset, dict[str, Array]]:
        """The data, and each specimen's own random inputs."""
        problem = self.loaded.problem
        fixed = {**problem.fixed, **truth}
        inputs = problem.joint.draw(rng, n, fixed)
        table = {name: np.full(n, value) for name, value in fixed.items()} | inputs | dict(conditions)
        outputs = {
            name: values + self.noise.get(name, 0) * rng.standard_normal(values.shape)
            for name, values in evaluate(problem.model, table).outputs.items()
        }
        return Dataset("observations", outputs, conditions, self.noise), inputs

    def update(self, datasets: Sequence[Dataset], seed: int, update: Any = None) -> "Run":
        problem, runner, result = self.loaded.problem, self.runner(datasets[0]), None
        spec = Update.model_validate(update or self.loaded.spec.update or {})
        steps, warnings = plan_steps(spec, problem, datasets), list[str]()
        experiment = Experiment.of(problem, self.space, datasets, runner, Seed(seed))
        for step in steps:
            result = run_step(experiment, step, result)
            warnings += step_warnings(result)
        assert result is not None
        return Run(self, spec, steps, experiment, result, warnings)


@dataclass(frozen=True)
class Run:
    case: Case
    spec: Update
    steps: Sequence[UpdateStep]
    experiment: Experiment
    result: StepResult
    warnings: list[str]

    @property
    def samples(self) -> dict[str, Array]:
        return self.case.space.columns(self.result.posterior.values)

    @cached_property
    def intervals(self) -> dict[str, Array]:
        return {name: np.quantile(values, [0.025, 0.975]) for name, values in self.samples.items()}

    def fit(self) -> PredictiveCheck:
        """The test of the first data set, without the rest of a conclusion."""
        data, values = next(iter(self.experiment.datasets.values())), self.result.posterior.values
        prediction = predict(self.experiment, data, values)
        return check_fit(self.experiment, self.result, data, prediction, self.experiment.seed.rng())

    def conclude(self) -> Conclusion:
        return conclude(self.spec, self.experiment, self.result)


def exact_normal(values: Array, means: Sequence[float], deviations: Sequence[float]) -> dict[str, Array]:
    """The 2.5, 50 and 97.5 % points of a normal sample's mean and std, under uniform priors on the given ranges."""
    n, centre, variance = len(values), values.mean(), values.var()
    reach = 12 * math.sqrt(variance / n)
    mean = np.linspace(max(means[0], centre - reach), min(means[1], centre + reach), 801)[:, None]
    std = np.linspace(deviations[0], min(deviations[1], 5 * math.sqrt(variance)), 801)
    logs = -n * np.log(std) - n * (variance + (mean - centre) ** 2) / (2 * std**2)
    density = np.exp(logs - logs.max())
    points = {}
    for name, grid, masses in (("mean", mean[:, 0], density.sum(axis=1)), ("std", std, density.sum(axis=0))):
        points[name] = np.interp([0.025, 0.5, 0.975], (np.cumsum(masses) - masses / 2) / masses.sum(), grid)
    return points


def _between(ranges: Mapping[str, tuple[float, float]]) -> Callable[[np.random.Generator], dict[str, float]]:
    return lambda rng: {name: rng.uniform(*ends) for name, ends in ranges.items()}


BEAM = Case(
    {
        "variables": {
            "E": {"normal": {"mean": [150, 250], "std": [1, 25]}},
            "h": {"normal": {"mean": [8, 12], "std": [0.02, 0.8]}},
        },
        "model": {"expressions": {"deflection": "2e6/(E*h*h*h)", "strain": "1e5/(E*h*h)"}},
    },
    _between({"E.mean": (180, 220), "E.std": (5, 15), "h.mean": (9, 11), "h.std": (0.15, 0.5)}),
)
"""Two skewed outputs that are strongly correlated. They determine the inputs, so the posterior is known."""

SPRINGS = Case(
    {
        "variables": {
            "k": {"staircase": {"support": [1, 3]}},
            "m": {"normal": {"mean": [0.5, 1.5], "std": [0.01, 0.1]}},
        },
        "model": {"expressions": {"frequency": "sqrt(k/m)", "sag": "(1 + m)/k"}},
    },
    _between(
        {
            "k.mean": (1.8, 2.2),
            "k.variance": (0.03, 0.09),
            "k.skewness": (-0.6, 0.6),
            "k.kurtosis": (2.2, 3.6),
            "m.mean": (0.8, 1.2),
            "m.std": (0.03, 0.07),
        }
    ),
)


@njit(cache=True)
def _ring(cosines: Array, decays: Array) -> Array:
    histories = np.empty((len(cosines), 48))
    for i in range(len(cosines)):
        gain, loss, before, now = 2 * decays[i] * cosines[i], decays[i] ** 2, 1.0, decays[i] * cosines[i]
        for step in range(48):
            histories[i, step], before, now = before, now, gain * now - loss * before
    return histories


def free_vibration(omega: Array, zeta: Array) -> dict[str, Array]:
    return {"motion": _ring(np.cos(0.25 * omega), np.exp(-0.25 * zeta * omega))}


VIBRATION = Case(
    {
        "variables": {
            "omega": {"normal": {"mean": [0.7, 1.3], "std": [0.005, 0.1]}},
            "zeta": {"normal": {"mean": [0.05, 0.2], "std": [0.002, 0.03]}},
        },
        "model": {"python": free_vibration},
    },
    _between(
        {"omega.mean": (0.9, 1.1), "omega.std": (0.02, 0.06), "zeta.mean": (0.08, 0.15), "zeta.std": (0.008, 0.02)}
    ),
    noise={"motion": 0.01},
)


def paris_cycles(log_rate: Array, m: Array, lengths: Array, nodes: int) -> Array:
    """The cycles `(n, lengths)` in which Paris's law grows a crack from 9 mm, by Gauss's rule between the lengths."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    halves = np.diff(lengths, prepend=9.0)[:, None] / 2
    a = lengths[:, None] + halves * (x - 1)
    logs = np.log(48.28 * np.sqrt(np.pi * a * 1e-3 / np.cos(np.pi * a / 152.4)) / 12)
    terms = np.exp(np.column_stack([log_rate, m]) @ -np.vstack([np.ones(logs.size), logs.ravel()]))
    if nodes == 1:
        return np.cumsum(terms * (halves * weights).ravel(), axis=1)
    return terms @ (np.kron(np.tri(len(lengths)), np.ones(nodes)) * (halves * weights).ravel()).T


CRACK_VARIABLES = {
    "log_rate": {"normal": {"mean": [-10, -8], "std": [0.01, 0.3]}},
    "m": {"normal": {"mean": [2, 4], "std": [0.02, 0.6]}},
}


def crack_growth(log_rate: Array, m: Array) -> dict[str, Array]:
    cycles = paris_cycles(log_rate, m, np.array([26, 49.8]), 5)
    return {"cycles_26": cycles[:, 0], "cycles_final": cycles[:, 1]}


CRACK = Case({"variables": CRACK_VARIABLES, "model": {"python": crack_growth}})


def crack_curves(lengths: Array) -> Case:
    def simulate(log_rate: Array, m: Array) -> dict[str, Array]:
        return {"cycles": paris_cycles(log_rate, m, lengths, 1)}

    return Case({"variables": CRACK_VARIABLES, "model": {"python": simulate}})
