"""The Python API: the same checks, stages and cache as the command line, with no server."""

import os
from typing import Any

from nprpipe.flows.pipeline import Options, StudySource, open_run, plan
from nprpipe.flows.result import Result
from nprpipe.tasks.session import Observer


def run(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    fresh: bool = False,
    progress: bool = False,
) -> Result:
    """Run a study, given as a file or as a mapping with a file's keys. The other arguments are `npr run`'s flags.

    In a mapping, `model.python` may be a function. Raises `InputError` for bad input, and `RunError` for a run that
    cannot go on.
    """
    options = Options(out, workers, scheduler, cluster, seed, fresh)
    if not progress:
        with open_run(study, options, Observer()) as started:
            return started.walk()
    from nprpipe.flows.terminal import Bars

    with Bars() as bars, open_run(study, options, bars) as started:
        return started.walk()


def check(study: StudySource) -> dict[str, Any]:
    """Validate a study and try its model. Returns each stage's estimated `model_calls` and `seconds` on one core."""
    _, trial, stages = plan(study, Options(), Observer())
    return {stage.name: {"model_calls": stage.calls, "seconds": trial.seconds(stage.calls)} for stage in stages}
