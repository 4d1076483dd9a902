"""report: the plots, drawn once for each set of upstream artifacts."""

from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage


def stage(study: Study, after: tuple[str, ...]) -> Stage:
    return Stage("report", "Draw the report's plots", compute, {"units": study.units}, after)


def compute(context: Context) -> Artifact:
    return Artifact({})
