"""report: the plots, drawn once for each set of upstream artifacts."""

import numpy as np

from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections


def stage(study: Study, after: tuple[str, ...]) -> Stage:
    reads = {"units": study.units, **sections(study, "variables", "correlations")}
    return Stage("report", "Draw the report's plots", compute, reads, after)


def compute(context: Context) -> Artifact:
    """The record repeats the table, so that a cached run renders its page without decoding one."""
    from nprpipe.tasks.report import failures, search_plots, set_plots, update_plots, verify_plots
    from nprpipe.tasks.report.results import Results
    from nprpipe.tasks.report.sheet import Sheet

    results, sheet = Results(context.upstream, context.study.units), Sheet()
    failed: list[failures.FailedRuns] = []
    for module in (verify_plots, search_plots, update_plots, set_plots):
        for plot in module.PLOTS:
            with sheet.drawing():
                plot(results, sheet)
    with sheet.drawing():
        failed = failures.locate(results, context.study.problem)
        failures.plot(failed, results, sheet)
    record = {
        "topics": {topic.name: vars(topic) for topic in sheet.topics},
        "failures": [group.record() for group in failed],
        "prior": results.prior_ranges,
    }
    rows = [row for topic in sheet.topics for row in topic.rows()]
    columns = ("name", "title", "caption", "svg", "topic")
    return Artifact(record, {"figures": {key: np.array([row[key] for row in rows], object) for key in columns}})
