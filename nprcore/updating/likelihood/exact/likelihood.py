"""The likelihood of a test series, as a product over the groups of outputs that share no random variable."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import Known, Unknown
from nprcore.distributions.staircase import Staircase
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.numerics.groups import linked
from nprcore.updating.likelihood.base import Obstacle, structure_keys
from nprcore.updating.likelihood.exact import batches
from nprcore.updating.likelihood.exact.dependence import (
    Dependence,
    declared_dependence,
    is_monotone,
    probed_dependence,
)
from nprcore.updating.likelihood.exact.measured import MeasuredVariables, invert
from nprcore.updating.likelihood.exact.repeated_readings import RepeatedReadings
from nprcore.updating.likelihood.exact.single_reading import SingleReading
from nprcore.updating.likelihood.exact.specimens import Factor, Rig, Scores, Specimens

PROBES = 16  # cases from the prior at which the model's form is examined
_USUAL_STEPS = 5  # of a search for a specimen's inputs
_MOST_VALUES = 100_000  # cases times readings, at once


@dataclass(frozen=True, eq=False)
class ExactLikelihood:
    """It holds no distribution, so one serves every family of a variable."""

    specimens: Specimens
    factors: tuple[Factor, ...]

    @property
    def approximate(self) -> bool:
        return any(factor.approximate for factor in self.factors)

    def runs_model(self, problem: Problem) -> bool:
        searched = (factor for factor in self.factors if not isinstance(factor, MeasuredVariables))
        return not all(problem.variable_behind(name) for factor in searched for name in factor.outputs)

    def scores(self, rig: Rig, cases: Array) -> list[Scores]:
        return [scores for factor in self.factors for scores in factor.scores(rig, self.specimens, cases)]

    def variable_scores(self, rig: Rig, case: Array) -> dict[str, Scores]:
        """At one case, for each variable whose own value in every specimen the readings tell."""
        found: dict[str, Scores] = {}
        for factor in self.factors:
            if not isinstance(factor, SingleReading) or rig.problem.variable_behind(factor.output):
                found.update(zip(factor.variables, factor.scores(rig, self.specimens, case[None]), strict=False))
        return found

    def __call__(self, rig: Rig, cases: Array) -> Array:
        """The logarithms `(B,)`."""
        own, parts = self.specimens, self._in_parts(rig, cases)
        return np.concatenate(
            [sum(batches.log_likelihood(s, own.weights, own.batches) for s in part) for part in parts]
        )

    def unsettled_share(self, rig: Rig, cases: Array) -> float:
        """Of the cases: those at which the search for some specimen's inputs does not converge."""
        failed = (
            sum(np.broadcast_to(s.unsettled, s.values.shape) for s in part) for part in self._in_parts(rig, cases)
        )
        return float(np.concatenate([np.any(own, axis=1) for own in failed]).mean())

    def _in_parts(self, rig: Rig, cases: Array) -> Iterator[list[Scores]]:
        size = max(_MOST_VALUES // sum(values.size for values in self.specimens.data.outputs.values()), 1)
        return (self.scores(rig, cases[first : first + size]) for first in range(0, len(cases), size))


@dataclass(frozen=True)
class _Measured:
    """Stands for `MeasuredVariables` until the model has been inverted."""

    outputs: tuple[str, ...]
    variables: tuple[str, ...]


def evident_obstacle(problem: Problem, data: Dataset, *, approximate: bool) -> Obstacle | None:
    """One that shows without running the model. `approximate` allows first-order integrals through the model."""
    if dependence := declared_dependence(problem, list(data.outputs)):
        return next((f for f in _factors(problem, data, dependence, approximate) if isinstance(f, Obstacle)), None)
    if approximate:
        return None
    if any(isinstance(v.family, Staircase) and v.name in problem.inputs for v in problem.joint.variables):
        return Obstacle.STAIRCASE
    computed = [name for name in data.outputs if not problem.variable_behind(name)]
    return Obstacle.NO_CLOSED_FORM if data.histories or not data.noise.keys().isdisjoint(computed) else None


def has_one_mode(problem: Problem, data: Dataset) -> bool:
    """As the likelihood of a measured variable has, where its parameters are themselves the unknowns."""
    dependence = declared_dependence(problem, list(data.outputs)) or {}
    variables = [v for v in problem.joint.variables if any(v.name in read for read in dependence.values())]
    plain = all(isinstance(parameter, Known | Unknown) for v in variables for parameter in v.parameters.values())
    return (
        bool(variables)
        and plain
        and all(len(read) == 1 and read <= {*problem.joint.names} for read in dependence.values())
    )


def planned_model_calls(problem: Problem, data: Dataset, likelihoods: int) -> int:
    """A guess. Inverting the model once costs about as much as a few likelihoods that search."""
    dependence = declared_dependence(problem, list(data.outputs))
    factors = list(_factors(problem, data, dependence, True)) if dependence else []
    inverted = factors and all(isinstance(factor, _Measured) for factor in factors)
    variables = len(set(problem.joint.names) & set(problem.model.inputs))
    return data.rows * _USUAL_STEPS * (2 * variables + 1) * (len(data.outputs) if inverted else likelihoods)


def exact_likelihood(rig: Rig, data: Dataset, cases: Array, *, approximate: bool) -> ExactLikelihood | Obstacle:
    """`cases` are `PROBES` values of the unknowns, spread over their prior."""
    if obstacle := evident_obstacle(rig.problem, data, approximate=approximate):
        return obstacle
    specimens, factors = Specimens.of(data), list[Factor]()
    with rig.runner.seeking_failure():
        dependence = declared_dependence(rig.problem, list(data.outputs))
        dependence = dependence or probed_dependence(rig, data, cases, np.random.default_rng(0))
        for factor in _factors(rig.problem, data, dependence, approximate):
            if isinstance(factor, Obstacle):
                return factor
            if isinstance(factor, _Measured):
                pairs = zip(factor.variables, factor.outputs, strict=True)
                implied = [found for pair in pairs if (found := invert(rig, specimens, cases, *pair))]
                if len(implied) < len(factor.outputs):
                    return Obstacle.NOT_INVERTIBLE
                factor = MeasuredVariables(tuple(implied))
            elif isinstance(factor, SingleReading) and not is_monotone(
                rig, data, cases, factor.variables, factor.output
            ):
                return Obstacle.NOT_INVERTIBLE
            factors.append(factor)
    return ExactLikelihood(specimens, tuple(factors))


def _factors(
    problem: Problem, data: Dataset, dependence: Dependence, approximate: bool
) -> Iterator[Factor | _Measured | Obstacle]:
    joint = problem.joint
    joint = joint.marginal([name for name in joint.names if any(name in read for read in dependence.values())])
    if any(isinstance(variable.family, Staircase) for variable in joint.variables):
        yield Obstacle.STAIRCASE
    ties = [{joint.names[i], joint.names[j]} for i, j, _ in joint.correlations]
    groups = linked([*({name, *(read & set(joint.names))} for name, read in dependence.items()), *ties])
    for group in sorted(groups, key=min):
        outputs = tuple(sorted(group & dependence.keys(), key=lambda name: (name in data.censoring, name)))
        factor = _factor(data, outputs, tuple(name for name in joint.names if name in group), dependence)
        through_model = not all(map(problem.variable_behind, outputs))
        inexact = isinstance(factor, RepeatedReadings) or (isinstance(factor, SingleReading) and factor.approximate)
        yield Obstacle.NO_CLOSED_FORM if inexact and through_model and not approximate else factor


def _factor(
    data: Dataset, outputs: tuple[str, ...], variables: tuple[str, ...], dependence: Dependence
) -> Factor | _Measured | Obstacle:
    repeated, noisy = data.readings_of is not None, [name in data.noise for name in outputs]
    censored = [name for name in outputs if name in data.censoring]
    if not variables and (not all(noisy) or {"batch", "specimen"} & set(structure_keys(data))):
        return Obstacle.NO_RANDOM_INPUT
    if repeated or any(name in data.histories for name in outputs) or (len(outputs) > 1 and all(noisy)):
        if censored:
            return Obstacle.CENSORED_TOGETHER
        readings = min(np.isfinite(data.outputs[name]).sum() for name in outputs)
        spare = all(noisy) or readings > data.specimens * len(variables) + 1
        return RepeatedReadings(outputs, variables) if spare else Obstacle.NO_NOISE
    alike = any(np.ptp(data.outputs[name]) == 0 for name in outputs if name not in censored)
    if alike and data.specimens > 1 and not any(noisy):  # only rounding does that
        return Obstacle.NO_NOISE
    reads = [dependence[name] for name in outputs]
    if not any(noisy) and all(len(read) == 1 for read in reads) and len(variables) == len(set(reads)) == len(outputs):
        return Obstacle.CENSORED_TOGETHER if len(censored) > 1 else _Measured(outputs, tuple(map(min, reads)))
    if len(outputs) > 1:
        return Obstacle.NO_CLOSED_FORM
    return SingleReading(outputs[0], variables, data.noise.get(outputs[0], 0.0))
