"""design: the values of the design variables that are cheapest, or safest, over the whole set."""

from nprcore.analysis.effort import design_calls
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections, simulation


def stage(study: Study, after: tuple[str, ...]) -> Stage:
    reads = {**simulation(study), **sections(study, "requirements", "target", "design", "surrogate")}
    return Stage("design", "Search for the best design", compute, reads, after, design_calls(study))


def compute(context: Context) -> Artifact:
    from nprcore.analysis.design import design

    study, seed = context.study, context.seed.child("design")
    return Artifact.of(design(study, context.space, context.runner(study.problem), seed), "design")
