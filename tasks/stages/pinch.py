"""pinch: which unknown to measure next, from the samples that verification has already paid for."""

from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections


def stage(study: Study) -> Stage:
    return Stage("pinch", "Rank the unknowns by pinching", compute, sections(study, "pinch", "seed"), ("verify",))


def compute(context: Context) -> Artifact:
    from nprcore.analysis.pinching import rank_unknowns
    from nprcore.reliability.survey import Survey

    assert context.study.spec.pinch
    survey = Survey.from_tables(context.upstream["verify"].tables)
    return Artifact.of(rank_unknowns(survey, context.study.spec.pinch.slices, context.seed.child("pinch")))
