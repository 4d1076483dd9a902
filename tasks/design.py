"""design: the values of the design variables that are cheapest, or safest, over the whole set."""

from nprcore.reliability.budgets import Effort
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections, simulation


def stage(study: Study, after: tuple[str, ...]) -> Stage:
    reads = {**simulation(study), **sections(study, "requirements", "target", "design", "surrogate")}
    return Stage("design", "Search for the best design", compute, reads, after, Effort.of(study).design)


def compute(context: Context) -> Artifact:
    from nprcore.design.search import DesignProblem, search

    study = context.study
    assert study.spec.design
    brief = DesignProblem(
        study.problem, context.space, study.variables.designs, study.spec.design, study.target, study.spec.surrogate
    )
    result = search(brief, context.runner(study.problem), context.seed.child("design"))
    return Artifact({"summary": {"design": result.record}}, result.tables, tuple(result.warnings))
