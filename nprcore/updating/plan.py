"""Which steps suit a set of observations, and what a step will cost. Nothing here runs the model."""

from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.updating.distances.table import DEFAULT_CHAIN
from nprcore.updating.likelihood.base import Obstacle, SettingError, structure_keys
from nprcore.updating.likelihood.exact.dependence import declared_dependence
from nprcore.updating.likelihood.exact.likelihood import evident_obstacle, has_one_mode, planned_model_calls
from nprcore.updating.likelihood.exact.obstacles import refusal
from nprcore.updating.likelihood.kernels import DEFAULT_KERNEL
from nprcore.updating.likelihood.simulation import random_inputs
from nprcore.updating.likelihood.table import (
    DEFAULT_METHOD,
    EXACT_METHOD,
    FALLBACK_METHOD,
    likelihood_method,
    simulated_runs,
)
from nprcore.updating.samplers.population import FEWEST_PER_UNKNOWN
from nprcore.updating.samplers.table import DEFAULT_SAMPLER, ONE_MODE_SAMPLER, SAMPLERS
from nprcore.updating.settings import UpdateStep

_FEWEST_RUNS_PER_INPUT = 4  # that a step may ask for, counting one input more than there are
_MOST_FOR_IMPORTANCE = 8  # unknowns; with more, one Student t seldom fits the posterior
_MOST_VALUES = 100_000_000  # simulated for one value of the unknowns, and so held in memory at once


def default_steps(problem: Problem, data: Dataset) -> list[UpdateStep]:
    """The exact likelihood wherever there may be one. With no random input, the Gaussian likelihood is that."""
    if structure_keys(data) or (random_inputs(problem) and not evident_obstacle(problem, data, approximate=False)):
        return [exact_step(problem, data)]
    return simulated_steps(problem, data)


def exact_step(problem: Problem, data: Dataset) -> UpdateStep:
    few = has_one_mode(problem, data) and len(problem.unknowns) <= _MOST_FOR_IMPORTANCE
    sampler = ONE_MODE_SAMPLER if few else DEFAULT_SAMPLER
    return UpdateStep(method=EXACT_METHOD, data=data.name, sampler=sampler, tentative=not structure_keys(data))


def simulated_steps(problem: Problem, data: Dataset) -> list[UpdateStep]:
    steps = [
        UpdateStep(method=DEFAULT_METHOD, data=data.name, sampler=DEFAULT_SAMPLER, distance=name, kernel=DEFAULT_KERNEL)
        for name in DEFAULT_CHAIN
    ]
    fallback, obstacle = applicable_step(steps[-1], problem, data)
    return [fallback] if obstacle else steps


def applicable_step(step: UpdateStep, problem: Problem, data: Dataset) -> tuple[UpdateStep, Obstacle | None]:
    """The step that is carried out, and the reason if that is not the one asked for."""
    if step.method != EXACT_METHOD and (obstacle := likelihood_method(step).obstacle(step, problem, data)):
        fallback = UpdateStep(method=FALLBACK_METHOD, data=step.data, sampler=step.sampler, particles=step.particles)
        return fallback, obstacle
    return step, None


def planned_calls(step: UpdateStep, problem: Problem, data: Dataset) -> int:
    """Model calls, to within a factor of a few: the samplers choose their own numbers of stages and moves."""
    if all(map(problem.variable_behind, data.outputs)):
        return 0
    problem = problem.observing(data.outputs)
    if step.tentative and not declared_dependence(problem, list(data.outputs)):
        return sum(planned_calls(other, problem, data) for other in simulated_steps(problem, data))
    step = applicable_step(step, problem, data)[0]
    likelihoods = SAMPLERS[step.sampler].planned_evaluations(len(problem.unknowns), step.particles)
    if step.method == EXACT_METHOD:
        return planned_model_calls(problem, data, likelihoods)
    return likelihoods * simulated_runs(step, problem, data) * data.group_count


def check_step(step: UpdateStep, problem: Problem, data: Dataset) -> None:
    """Raises `SettingError` where one setting is at fault, and otherwise `InputError`."""
    step, random = applicable_step(step, problem, data)[0], len(random_inputs(problem))
    if step.particles and step.particles < (fewest := FEWEST_PER_UNKNOWN * len(problem.unknowns)):
        raise SettingError(f"{step.particles} are too few", place="particles", hint=f"Use at least {fewest}.")
    if step.method == EXACT_METHOD:
        for name in data.reductions:
            fault = f"the exact likelihood takes every reading of '{name}', so it cannot use `features`"
            raise InputError(fault, place="observations", hint="Remove `features`.")
        if obstacle := evident_obstacle(problem, data, approximate=not step.tentative):
            raise refusal(obstacle, data)
        return
    likelihood_method(step).check(step, problem, data)
    fewest = _FEWEST_RUNS_PER_INPUT * (random + 1)
    if step.simulations and random and step.epsilon is None and step.simulations < fewest:
        raise SettingError(f"{step.simulations} are too few", place="simulations", hint=f"Use at least {fewest}.")
    width = sum(column[0].size for column in data.outputs.values())
    if (values := simulated_runs(step, problem, data) * data.group_count * width) > _MOST_VALUES:
        raise SettingError(
            f"one likelihood would hold {values:,} simulated values, past the limit of {_MOST_VALUES:,}",
            place="simulations",
            hint="Give the step fewer `simulations`, or return shorter histories.",
        )
