"""Which steps update a study, what each does with its data, and what it will cost. Nothing here runs the model."""

import math
from collections.abc import Sequence

from nprcore.errors import InputError, suggest
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.study.update_schema import Step, Update
from nprcore.updating.likelihood.projection import MOST_AXES
from nprcore.updating.likelihood.simulation import random_inputs

FEWEST_COMPARED = 10
"""With fewer specimens, a sample's own covariance and bins say too little to be compared with the simulations'."""

_MEAN_DISTANCES = ("euclidean", "mahalanobis")
_MOST_RUNS = 16_384
_MOST_VALUES = 100_000_000  # simulated for one value of the unknowns, and so held in memory at once
_RANKED = ("normal", "lognormal", "gumbel", "weibull", "gamma")


def plan_steps(update: Update | None, problem: Problem, datasets: Sequence[Dataset]) -> list[Step]:
    """Every step, with its `data` and `distance` filled in. Steps that name no data are repeated for each set."""
    data = {dataset.name: dataset for dataset in datasets}
    _check_study(problem, datasets)
    _check_families(update, problem)
    given = update.steps if update and update.steps else []
    if len({step.method == "plausibility" for step in given}) > 1:
        hint = "Use one kind or the other."
        raise InputError("plausibility steps cannot be chained with sampled ones", place="update", hint=hint)
    if not given:
        placed = [("observations", step) for dataset in datasets for step in default_steps(problem, dataset)]
    elif all(step.data is None for step in given):
        placed = [(f"update.{k}", s.model_copy(update={"data": name})) for name in data for k, s in enumerate(given)]
    else:
        placed = [(f"update.{k}", step) for k, step in enumerate(given)]
    steps = []
    for place, step in placed:
        name = step.data or (datasets[0].name if len(datasets) == 1 else None)
        if name is None:
            hint = f"Give `data` in every step or in none. {suggest('', data)}"
            raise InputError("the step does not say which observations it uses", place=place, hint=hint)
        if name not in data:
            raise InputError(f"there are no observations '{name}'", place=f"{place}.data", hint=suggest(name, data))
        distance = (step.distance or "moments") if step.method == "abc" else None
        steps.append(step.model_copy(update={"data": name, "distance": distance}))
        if step.method != "plausibility":
            _check_step(steps[-1], problem, data[name], place)
    if unused := [name for name in data if all(step.data != name for step in steps)]:
        hint = f"Add a step with `data: {unused[0]}`, or remove them."
        raise InputError(f"no step uses the observations '{unused[0]}'", place="update", hint=hint)
    return steps


def default_steps(problem: Problem, data: Dataset) -> list[Step]:
    if _obstacle(problem, data):
        return [Step(method="gaussian", data=data.name)]
    return [Step(method="abc", distance=distance, data=data.name) for distance in ("euclidean", "moments")]


def effective(step: Step, problem: Problem, data: Dataset) -> tuple[Step, list[str]]:
    """The step that is carried out, and a warning if that is not the one asked for."""
    if step.method != "abc" or step.epsilon is not None or not (obstacle := _obstacle(problem, data)):
        return step, []
    warning = (
        f"The distances of `method: abc` do not apply to '{data.name}', because {obstacle}, so the Gaussian "
        "likelihood was used. Leave the steps out, or write `method: gaussian`."
    )
    return Step(method="gaussian", data=step.data, sampler=step.sampler, particles=step.particles), [warning]


def needs_view(step: Step, problem: Problem, data: Dataset) -> bool:
    if step.method == "abc":
        return step.epsilon is None and step.distance != "euclidean"
    if random_inputs(problem):
        return True
    bare = [values for name, values in data.outputs.items() if name not in data.noise]
    return any(values.ndim == 2 for values in bare) or len(bare) > max(data.specimens - 2, 1)


def runs(step: Step, problem: Problem, data: Dataset) -> int:
    """The simulated specimens behind one likelihood, under each test condition."""
    random = len(random_inputs(problem))
    if not random:
        return 1
    if step.simulations:
        return step.simulations
    wanted = max(256, 2 * data.specimens)
    if step.distance == "euclidean":
        wanted //= 8
    elif step.distance == "bhattacharyya":
        wanted = max(512, 8 * data.specimens)
    elif data.group_count > 1:
        wanted = max(32, min(wanted, 512 // data.group_count))
    return 2 ** math.ceil(math.log2(max(min(wanted, _MOST_RUNS), 8 * random)))


def planned_calls(step: Step, problem: Problem, dataset: Dataset) -> int:
    """Model calls, to within a factor of a few: the samplers choose their own numbers of stages and moves."""
    unknowns = len(problem.unknowns)
    if step.method == "plausibility":
        return step.subintervals**unknowns * dataset.group_count
    step = effective(step, problem, dataset)[0]
    particles = step.particles or (100 if step.sampler == "bus" else 60) * max(unknowns, 10)
    likelihoods = 100 * unknowns if step.sampler == "bus-kriging" else particles * (10 + 5 * unknowns)
    return likelihoods * runs(step, problem, dataset) * dataset.group_count


def needs_noise(data: Dataset, place: str = "observations") -> InputError:
    bare = ", ".join(name for name in data.outputs if name not in data.noise)
    return InputError(
        f"no random variable scatters {bare}, and {data.specimens} specimen{'s are' if data.specimens > 1 else ' is'} "
        "too few to show the size of the measurement error",
        place=place,
        hint="Give its standard deviation as `noise` under `observations`.",
    )


def _obstacle(problem: Problem, data: Dataset) -> str:
    """Why the data cannot be compared with simulations as one sample with another, if they cannot."""
    if not random_inputs(problem):
        return "the model reads no random variable"
    if data.group_count > 1:
        return "the specimens were tested under different conditions"
    return f"there are fewer than {FEWEST_COMPARED} specimens" if data.specimens < FEWEST_COMPARED else ""


def _check_study(problem: Problem, datasets: Sequence[Dataset]) -> None:
    names = [dataset.name for dataset in datasets]
    if not names:
        raise InputError("there are no observations to update with", place="update", hint="Add `observations`.")
    if len(set(names)) < len(names):
        raise InputError("two sets of observations have one name", place="observations", hint="Give each a `name`.")
    reached = {*problem.model.inputs, *(problem.joint.reads if random_inputs(problem) else ())}
    if reached.isdisjoint(problem.unknowns):
        hint = "Give a variable that the model reads, or a parameter of its distribution, as a range."
        raise InputError(
            "the model depends on no unknown, so there is nothing to update", place="observations", hint=hint
        )


def _check_families(update: Update | None, problem: Problem) -> None:
    kinds = {variable.name: variable.kind for variable in problem.joint.variables}
    for name in update.families if update else ():
        place = f"update.families.{name}"
        if name not in kinds:
            raise InputError(f"'{name}' is not a random variable", place=place, hint=suggest(name, kinds))
        if kinds[name] not in _RANKED:
            hint = f"Declare it as one of {', '.join(_RANKED)}."
            raise InputError(f"'{name}' has no `mean` and `std` for other families to share", place=place, hint=hint)


def _check_step(step: Step, problem: Problem, data: Dataset, place: str) -> None:
    def refuse(key: str, problem: str, hint: str) -> InputError:
        return InputError(problem, place=f"{place}.{key}" if place.startswith("update") else place, hint=hint)

    random, n = len(random_inputs(problem)), data.specimens
    step = effective(step, problem, data)[0]
    if step.epsilon is not None:
        if data.group_count > 1:
            reason = f"a distance cannot compare specimens tested at different {', '.join(data.conditions)}"
            raise refuse("epsilon", reason, "Use `method: gaussian`.")
        if step.distance not in _MEAN_DISTANCES and not random:
            reason = f"the {step.distance} distance compares distributions, but the model reads no random variable"
            raise refuse("distance", reason, "Use `distance: euclidean`, or `method: gaussian`.")
        if step.distance == "mahalanobis" and n < 2:
            raise refuse("distance", "one specimen has no covariance", "Use `distance: euclidean`.")
        if step.distance == "moments" and len(data.reducer.outputs) > min(MOST_AXES, n - 2):
            raise refuse("epsilon", "there are too many features for their covariance to be compared", "Leave it out.")
    if step.method == "gaussian" and not random and data.outputs.keys() - data.noise.keys():
        fitted = len(set(problem.unknowns) & set(problem.model.inputs))
        if n <= min(fitted, data.group_count):
            raise needs_noise(data)
    if step.simulations and random and step.epsilon is None and step.simulations < 4 * (random + 1):
        raise refuse("simulations", f"{step.simulations} are too few", f"Use at least {4 * (random + 1)}.")
    if step.particles and step.particles < (fewest := 4 * len(problem.unknowns)):
        raise refuse("particles", f"{step.particles} are too few", f"Use at least {fewest}.")
    values = runs(step, problem, data) * data.group_count * sum(column[0].size for column in data.outputs.values())
    if values > _MOST_VALUES:
        reason = f"one likelihood would hold {values:,} simulated values, past the limit of {_MOST_VALUES:,}"
        raise refuse("simulations", reason, "Give the step fewer `simulations`, or return shorter histories.")
