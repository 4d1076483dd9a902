"""update: a stage for each step of the chain, then one that turns the posterior into a smaller set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from nprcore.analysis.updating.observations import Dataset
from nprcore.models.problem import Problem
from nprcore.study.study import Study
from nprcore.study.update_schema import Step, Update
from nprcore.updating.plan import plan_steps, planned_calls
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.reduce import datasets_of
from nprpipe.tasks.stage import Context, Stage, simulation

_INPUTS = ("reduce", "construct")


def stages(study: Study, datasets: Sequence[Dataset]) -> list[Stage]:
    update, problem = study.spec.update or Update.model_validate({}), _without_requirements(study)
    with study.blaming():
        steps = plan_steps(study.spec.update, problem, datasets)
    by_name, chain = {dataset.name: dataset for dataset in datasets}, list[Stage]()
    for k, step in enumerate(steps, start=1):
        reads = {**simulation(study), "steps": [earlier.model_dump() for earlier in steps[:k]]}
        calls = planned_calls(step, problem, by_name.get(step.data or "", datasets[0]))
        after = (*_INPUTS, chain[-1].name) if chain else _INPUTS
        title = f"Update, step {k}: {step.distance or step.method}"
        chain.append(Stage(f"update-{k}", title, partial(_step, steps[:k]), reads, after, calls))
    reads = {**chain[-1].reads, "update": update.model_dump()}
    calls = sum(stage.calls for stage in chain) * sum(map(len, update.families.values())) + chain[-1].calls // 50
    last = Stage(
        "update", "Update the set", partial(_conclude, update, steps), reads, (*_INPUTS, chain[-1].name), calls
    )
    return [*chain, last]


def _without_requirements(study: Study) -> Problem:
    return replace(study.problem, requirements={})


def _step(steps: Sequence[Step], context: Context) -> Artifact:
    from nprcore.updating.steps import StepResult, run_step

    problem, before = _without_requirements(context.study), context.upstream.get(f"update-{len(steps) - 1}")
    earlier = StepResult.from_artifact(before.record, before.tables) if before else None
    datasets, seed = datasets_of(context.upstream["reduce"]), context.seed.child("update")
    result = run_step(steps, problem, context.space, datasets, earlier, context.runner(problem), seed)
    return Artifact(*result.to_artifact(), tuple(result.warnings))


def _conclude(update: Update, steps: Sequence[Step], context: Context) -> Artifact:
    from nprcore.analysis.updating.conclusion import conclude, rank_families
    from nprcore.updating.steps import StepResult

    problem, before = _without_requirements(context.study), context.upstream[f"update-{len(steps)}"]
    last = StepResult.from_artifact(before.record, dict(before.tables))
    given = (update, steps, problem, context.space, datasets_of(context.upstream["reduce"]))
    runner, seed = context.runner(problem), context.seed.child("update")
    conclusion = conclude(*given, last, runner, seed)
    families = rank_families(*given, runner, seed) if update.families else None
    record = {"space": conclusion.space.to_record(), "summary": {"update": {**conclusion.record, "families": families}}}
    return Artifact(record, conclusion.tables, tuple(conclusion.warnings))
