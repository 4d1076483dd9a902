"""Simulated test series: for each value of the unknowns, `runs` specimens under each test condition.

The random variables and the measurement noise come from fixed numbers, so a likelihood is a smooth, deterministic
function of the unknowns. The numbers are scrambled Sobol' points, shifted and turned to have exactly zero mean and unit
covariance, which leaves far less error than the `1/sqrt(runs)` of plain sampling.

A run that fails is replaced by one that worked at the same unknowns and conditions: the specimens that were measured
are compared with the runs that gave a result. Where more than half fail, nothing is compared and the answer is NaN.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.features.dataset import Dataset
from nprcore.features.reduction import Reducer
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_uniforms
from nprcore.parallel import Seed

MOST_FAILED = 0.5  # the share of a series' runs that may fail
_ITEMS = 128  # for each batch, so that many workers have something to share
_SOLVED_TOGETHER = 64  # staircases, to hide what it costs to set their solver up
_MOST_CHUNKS = 8  # of the runner's, in one item of staircases


def random_inputs(problem: Problem) -> tuple[int, ...]:
    """The positions of the random variables whose scores can change the model's outputs."""
    read = {k for k, name in enumerate(problem.joint.names) if name in problem.inputs}
    tied = {k for pair in problem.joint.correlations for k in pair[:2]}
    return tuple(sorted(read) + sorted(tied - read)) if read else ()


@dataclass(frozen=True, eq=False)
class SimulatedTests:
    """Rows run over cases (values of the unknowns), then groups (test conditions), then runs, as in `shape`."""

    table: Columns  # the model's inputs and its outputs, as they came
    outputs: Columns  # the observed outputs, with noise, and with failed runs replaced
    shape: tuple[int, int, int]
    failed: Array  # (cases,), the share of runs that failed
    usable: Array  # (cases,)
    reducer: Reducer
    seed: Seed

    @cached_property
    def features(self) -> Array:
        """`(features, cases, groups, runs)`."""
        return self.reducer(self.outputs).reshape(-1, *self.shape)


Scorer = Callable[[SimulatedTests], Array]
"""A log-likelihood for each case."""


@dataclass(frozen=True, eq=False)
class Simulation:
    problem: Problem
    names: tuple[str, ...]  # of the unknowns, in the order of a case's columns
    conditions: Columns
    widths: Mapping[str, int]
    noise: Mapping[str, float]
    reducer: Reducer
    runs: int
    seed: Seed
    scores: Array | None = None  # (runs, random variables), in place of the fixed numbers

    @classmethod
    def of(cls, problem: Problem, names: tuple[str, ...], data: Dataset, runs: int, seed: Seed) -> "Simulation":
        """A single run stands for the model's own answer, so it gets no noise."""
        widths = {name: values[0].size for name, values in data.outputs.items()}
        noise = {name: data.noise[name] for name in widths if name in data.noise and runs > 1}
        return cls(problem, names, data.groups[0], widths, noise, data.reducer, runs, seed)

    @cached_property
    def groups(self) -> int:
        return max(map(len, self.conditions.values()), default=1)

    @cached_property
    def _random(self) -> tuple[int, ...]:
        return random_inputs(self.problem)

    @property
    def points(self) -> int:
        """Model runs for each case."""
        return self.groups * (self.runs if self._random else 1)

    @property
    def noise_is_matched(self) -> bool:
        return _matchable(self.runs, len(self._random) + sum(self.widths[name] for name in self.noise))

    def with_common_numbers(self, runner: Runner, cases: Array, reduce: Callable[[SimulatedTests], Array]) -> Array:
        """`reduce` of every case `(B, d)`, on the same numbers."""
        points = min(math.ceil(len(cases) * self.points / _ITEMS), runner.chunk)
        if self.problem.model.vectorized:
            points = max(points, runner.chunk // 2)
            if any(variable.kind == "staircase" for variable in self.problem.joint.variables):
                points = max(points, min(_SOLVED_TOGETHER * self.points, _MOST_CHUNKS * runner.chunk))
        size = max(1, points // self.points)
        items = [(cases[first : first + size], None) for first in range(0, len(cases), size)]
        return np.concatenate(list(self._map(runner, _Job(self, reduce), items, len(cases))))

    def with_own_numbers(self, runner: Runner, cases: Array, reduce: Callable[[SimulatedTests], Any]) -> Iterator[Any]:
        """`reduce` of one case at a time, each on numbers of its own."""
        items = [(case[None], self.seed.child(index)) for index, case in enumerate(cases)]
        return self._map(runner, _Job(self, reduce), items, len(cases))

    def _map(self, runner: Runner, job: "_Job", items: Sequence[Any], cases: int) -> Iterator[Any]:
        """Where only variables were measured, the model is not run."""
        variables = {name: variable for name in self.widths if (variable := self.problem.variable_behind(name))}
        if len(variables) < len(self.widths):
            return runner.map(job, items, cases * self.points)
        return (
            job.reduce(context, {**table, **{name: table[variable] for name, variable in variables.items()}})
            for table, context in map(job.expand, items)
        )

    def numbers(self, own: Seed | None) -> Array:
        """`(runs, random inputs + noisy values)` standard normals."""
        size = (self.runs, len(self._random), sum(self.widths[name] for name in self.noise))
        return _common_numbers(self.seed, *size) if own is None else _numbers(own, *size, even=False)

    def table(self, cases: Array, numbers: Array) -> dict[str, Array]:
        varied = {name: np.repeat(column, self.groups) for name, column in zip(self.names, cases.T, strict=True)}
        varied |= {name: np.tile(column, len(cases)) for name, column in self.conditions.items()}
        if self.scores is not None:
            return self.problem.table(varied, self.scores)
        z = np.zeros((self.points // self.groups, len(self.problem.joint.variables)))
        z[:, self._random] = numbers[: len(z), : len(self._random)]
        return self.problem.table(varied, z)

    def sample(self, table: Columns, numbers: Array, seed: Seed) -> SimulatedTests:
        outputs = {name: table[name] for name in self.widths}
        lost = np.any([np.isnan(values if values.ndim == 1 else values[:, 0]) for values in outputs.values()], axis=0)
        lost = lost.reshape(-1, self.groups, self.points // self.groups)
        shares = np.zeros(lost.shape[:2])
        if lost.any():
            shares, rows = lost.mean(axis=2), _replacements(lost.reshape(-1, lost.shape[2]))
            outputs = {name: np.nan_to_num(values[rows]) for name, values in outputs.items()}
        if lost.shape[2] < self.runs:
            outputs = {name: np.repeat(values, self.runs, axis=0) for name, values in outputs.items()}
        column = len(self._random)
        for name, deviation in self.noise.items():
            errors = deviation * numbers[:, column : (column := column + self.widths[name])]
            outputs[name] = (outputs[name].reshape(-1, *errors.shape) + errors).reshape(outputs[name].shape)
        shape, usable = (len(lost), self.groups, self.runs), shares.max(axis=1) <= MOST_FAILED
        return SimulatedTests(table, outputs, shape, shares.mean(axis=1), usable, self.reducer, seed)


@dataclass(frozen=True)
class _Job:
    simulation: Simulation
    summary: Callable[[SimulatedTests], Any]

    def expand(self, item: tuple[Array, Seed | None]) -> tuple[Columns, tuple[Array, Seed]]:
        cases, own = item
        numbers = self.simulation.numbers(own)
        return self.simulation.table(cases, numbers), (numbers, own or self.simulation.seed)

    def reduce(self, context: tuple[Array, Seed], table: Columns) -> Any:
        with np.errstate(all="ignore"):
            return self.summary(self.simulation.sample(table, *context))


def _replacements(lost: Array) -> Array:
    """The row to use for each run: itself, or for a failed one the next unused run that worked in its series."""
    order = np.argsort(lost, axis=1, kind="stable")
    worked = np.maximum((~lost).sum(axis=1, keepdims=True), 1)
    chosen = np.take_along_axis(order, (np.cumsum(lost, axis=1) - 1) % worked, axis=1)
    series, runs = lost.shape
    return (np.where(lost, chosen, np.arange(runs)) + runs * np.arange(series)[:, None]).ravel()


def _matchable(runs: int, columns: int) -> bool:
    return 2 * columns < runs


def _centred(uniforms: Array) -> Array:
    """Each value as the normal mean of its rank's slice, so that no chance outlier fattens the tails of all cases."""
    from scipy.special import ndtri

    runs = len(uniforms)
    densities = np.exp(-(ndtri(np.arange(runs + 1) / runs) ** 2) / 2) / math.sqrt(math.tau)
    return (-runs * np.diff(densities))[uniforms.argsort(axis=0).argsort(axis=0)]


def _numbers(seed: Seed, runs: int, inputs: int, noises: int, *, even: bool) -> Array:
    """Noise too wide to be given unit covariance still has zero mean, and no correlation with the inputs."""
    rng = seed.rng()
    matched = next((count for count in (inputs + noises, inputs) if _matchable(runs, count)), 0)
    numbers = rng.standard_normal((runs, inputs + noises))
    if even:
        numbers[:, : max(matched, inputs)] = _centred(even_uniforms(runs, max(matched, inputs), rng))
    if runs == 1:
        return numbers
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(runs), numbers[:, :matched]]))
    numbers -= basis @ (basis.T @ numbers)
    numbers *= math.sqrt(runs / (runs - 1 - matched))
    numbers[:, :matched] = basis[:, 1:] * np.sign(np.diag(triangle)[1:]) * math.sqrt(runs)
    return numbers


@lru_cache(maxsize=8)
def _common_numbers(seed: Seed, runs: int, inputs: int, noises: int) -> Array:
    return _numbers(seed, runs, inputs, noises, even=True)
