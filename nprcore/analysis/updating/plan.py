"""From a study's `update` section to the steps that are run, checked against the observations."""

from collections.abc import Sequence
from typing import Any, get_args

from nprcore.errors import InputError, suggest
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.study.update_schema import FamilyName, Step, Update
from nprcore.updating.distances.table import DEFAULT_DISTANCE
from nprcore.updating.likelihood.base import SettingError
from nprcore.updating.likelihood.simulation import random_inputs
from nprcore.updating.likelihood.table import METHODS
from nprcore.updating.plan import check_step, default_steps
from nprcore.updating.settings import UpdateStep


def samples_posterior(update: Update | None) -> bool:
    """Whether every step has a likelihood to sample, as the default steps do."""
    return all(METHODS[step.method].sampled for step in (update and update.steps) or ())


def plan_steps(update: Update | None, problem: Problem, datasets: Sequence[Dataset]) -> list[UpdateStep]:
    """Every step, in order. Steps that name no observations are repeated for each set of them."""
    data = {dataset.name: dataset for dataset in datasets}
    problem = problem.observing(name for dataset in datasets for name in dataset.outputs)
    _check_study(problem, datasets)
    _check_families(update, problem)
    given = list(enumerate(update.steps if update and update.steps else ()))
    if not given:
        steps = [_checked(step, problem, own, None) for own in datasets for step in default_steps(problem, own)]
    else:
        if all(step.data is None for _, step in given):
            given = [(k, step.model_copy(update={"data": name})) for name in data for k, step in given]
        steps = []
        for k, step in given:
            name = _data_name(step, list(data), f"update.{k}")
            steps.append(_checked(_settings(step, name), problem, data[name], f"update.{k}"))
    if unused := [name for name in data if all(step.data != name for step in steps)]:
        hint = f"Add a step with `data: {unused[0]}`, or remove them."
        raise InputError(f"no step uses the observations '{unused[0]}'", place="update", hint=hint)
    return steps


def _settings(step: Step, data: str) -> UpdateStep:
    values: dict[str, Any] = step.model_dump() | {"distance": step.distance or DEFAULT_DISTANCE}
    return UpdateStep(method=step.method, data=data, **{name: values[name] for name in METHODS[step.method].settings})


def _data_name(step: Step, names: list[str], place: str) -> str:
    name = step.data or (names[0] if len(names) == 1 else None)
    if name is None:
        hint = f"Give `data` in every step or in none. {suggest('', names)}"
        raise InputError("the step does not say which observations it uses", place=place, hint=hint)
    if name not in names:
        raise InputError(f"there are no observations '{name}'", place=f"{place}.data", hint=suggest(name, names))
    return name


def _checked(step: UpdateStep, problem: Problem, data: Dataset, place: str | None) -> UpdateStep:
    """A default step has no `place` in the study, so its faults are put down to the observations."""
    try:
        check_step(step, problem, data)
    except SettingError as error:
        where = f"{place}.{error.place}" if place else "observations"
        raise InputError(error.problem, place=where, hint=error.hint) from None
    return step


def _check_study(problem: Problem, datasets: Sequence[Dataset]) -> None:
    names = [dataset.name for dataset in datasets]
    if not names:
        raise InputError("there are no observations to update with", place="update", hint="Add `observations`.")
    if len(set(names)) < len(names):
        raise InputError("two sets of observations have one name", place="observations", hint="Give each a `name`.")
    reached = {*problem.inputs, *(problem.joint.reads if random_inputs(problem) else ())}
    if reached.isdisjoint(problem.unknowns):
        hint = "Give a variable that the model reads, or a parameter of its distribution, as a range."
        reason = "the model depends on no unknown, so there is nothing to update"
        raise InputError(reason, place="observations", hint=hint)


def _check_families(update: Update | None, problem: Problem) -> None:
    kinds, ranked = {variable.name: variable.kind for variable in problem.joint.variables}, get_args(FamilyName)
    for name in update.families if update else ():
        place = f"update.families.{name}"
        if name not in kinds:
            raise InputError(f"'{name}' is not a random variable", place=place, hint=suggest(name, kinds))
        if kinds[name] not in ranked:
            hint = f"Declare it as one of {', '.join(ranked)}."
            raise InputError(f"'{name}' has no `mean` and `std` for other families to share", place=place, hint=hint)
