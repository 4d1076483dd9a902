"""update: a stage for each step of the chain, then one that turns the posterior into a smaller set."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

from nprcore.analysis.updating.plan import plan_steps
from nprcore.analysis.updating.steps import step_warnings
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.study.study import Study
from nprcore.study.update_schema import Update
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.plan import planned_calls
from nprcore.updating.settings import UpdateStep
from nprcore.updating.steps import StepResult, run_step
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, simulation
from nprpipe.tasks.stages.reduce import datasets_of

_INPUTS = ("reduce", "construct")
_CHECKS_PER_STEP = 50  # a step costs about as many model calls as this many checks of its result


def stages(study: Study, datasets: Sequence[Dataset]) -> list[Stage]:
    update, problem = study.spec.update or Update.model_validate({}), _without_requirements(study)
    with study.blaming():
        steps = plan_steps(study.spec.update, problem, datasets)
    by_name, chain = {dataset.name: dataset for dataset in datasets}, list[Stage]()
    for k, step in enumerate(steps, start=1):
        reads = {**simulation(study), "steps": [asdict(earlier) for earlier in steps[:k]]}
        calls = planned_calls(step, problem, by_name[step.data])
        after = (*_INPUTS, chain[-1].name) if chain else _INPUTS
        title = f"Update, step {k}: {step.distance or step.method}"
        chain.append(Stage(f"update-{k}", title, partial(_step, step, k), reads, after, calls))
    reads, after = {**chain[-1].reads, "update": update.model_dump()}, (*_INPUTS, chain[-1].name)
    ranking = sum(stage.calls for stage in chain) * sum(map(len, update.families.values()))
    calls = ranking + chain[-1].calls // _CHECKS_PER_STEP
    return [*chain, Stage("update", "Update the set", partial(_conclude, update, len(steps)), reads, after, calls)]


def _without_requirements(study: Study) -> Problem:
    return replace(study.problem, requirements={})


def _experiment(context: Context) -> Experiment:
    problem, datasets = _without_requirements(context.study), datasets_of(context.upstream["reduce"])
    return Experiment.of(problem, context.space, datasets, context.runner(problem), context.seed.child("update"))


def _result_of(number: int, context: Context) -> StepResult:
    artifact = context.upstream[f"update-{number}"]
    return StepResult.from_artifact(artifact.record, artifact.tables)


def _step(step: UpdateStep, number: int, context: Context) -> Artifact:
    result = run_step(_experiment(context), step, _result_of(number - 1, context) if number > 1 else None)
    return Artifact(*result.to_artifact(), tuple(step_warnings(result)))


def _conclude(update: Update, step_count: int, context: Context) -> Artifact:
    from nprcore.analysis.updating.conclusion import conclude
    from nprcore.analysis.updating.rivals import rival_record

    conclusion = conclude(update, _experiment(context), _result_of(step_count, context))
    rivals = [rival_record(rival) for rival in conclusion.rivals]
    return Artifact.of(conclusion.finding, "update", space=conclusion.space.to_record(), rivals=rivals)
