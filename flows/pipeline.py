"""One run of a study. The direct walk and the Prefect flow differ only in who calls `execute` on each stage."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nprcore.errors import InputError
from nprcore.models.evaluation.trial import Trial
from nprcore.parallel import Executor, Serial, keep_freed_memory, single_threaded
from nprcore.study.study import Study
from nprpipe.flows import graph
from nprpipe.flows.result import Result
from nprpipe.tasks.cluster import ClusterFile
from nprpipe.tasks.encoding import to_json
from nprpipe.tasks.executor import DaskExecutor
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.history import PastRun, past_runs
from nprpipe.tasks.session import Observer, Session, run_trial
from nprpipe.tasks.stage import Stage
from nprpipe.tasks.summary import summarise

StudySource = str | os.PathLike[str] | Mapping[str, Any]

_RUNS_IN_REPORT = 200


@dataclass(frozen=True)
class Options:
    out: str | os.PathLike[str] | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    seed: int | None = None
    fresh: bool = False
    data: Mapping[str, str] = field(default_factory=dict)  # files that replace the study's own

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.cluster)) > 1:
            raise InputError("the work can run in one place only", hint="Give one of workers, scheduler and cluster.")
        if self.workers is not None and not 1 <= self.workers <= 1024:
            raise InputError(f"cannot start {self.workers} workers", hint="Give a number from 1 to 1024.")
        if self.seed is not None and self.seed < 0:
            raise InputError(f"the seed {self.seed} is negative", hint="Give a whole number from 0 up.")

    def executor(self, stack: ExitStack, observer: Observer) -> DaskExecutor:
        cluster = ClusterFile.read(Path(self.cluster)) if self.cluster else None
        if self.scheduler:
            cluster = ClusterFile.model_validate({"scheduler": self.scheduler})
        return DaskExecutor(stack, self.workers, cluster, observer.note)


def folder_name(study_name: str) -> str:
    """A study's name as one harmless part of a path."""
    return re.sub(r"[^\w.-]+", "-", study_name).strip(".-")[:100] or "study"


@dataclass(frozen=True)
class Run:
    session: Session
    stages: list[Stage]
    hashes: dict[str, str]

    def walk(self) -> Result:
        for stage in self.stages:
            self.session.execute(stage)
        return self.finish()

    def finish(self) -> Result:
        """Write the summary, the report and this run's entry in the history."""
        from nprpipe.tasks.report.page import render

        session, folder = self.session, self.session.folder
        this = PastRun.of(session, summarise(session), self.hashes)
        page = render([*past_runs(folder, _RUNS_IN_REPORT), this], session.outcomes["report"].stored.artifact)
        summary = to_json(this.summary)
        history = {f"runs/{this.id}/summary.json": summary, f"runs/{this.id}/provenance.json": to_json(this.provenance)}
        folder.write({**history, "report.html": page.encode(errors="replace"), "summary.json": summary})
        artifacts = {name: outcome.stored.artifact for name, outcome in session.outcomes.items()}
        return Result(this.summary, folder.address("report.html"), page, artifacts)


@contextmanager
def open_run(source: StudySource, options: Options, observer: Observer) -> Iterator[Run]:
    """Check all input, take the folder's lock and try the model. No server or local cluster has started yet."""
    results = [Path(options.out or "results").absolute()]
    study = Study.load(source, seed=options.seed, data=options.data, results=results)
    hashes = graph.data_hashes(study)
    folder = Folder(options.out or Path("results") / folder_name(study.name))
    with ExitStack() as stack:
        stack.enter_context(folder.locked(observer.note))
        stack.enter_context(single_threaded())
        keep_freed_memory()
        if study.spec.model and study.spec.model.command:
            study.problem.model.keep = str(folder.local / "failed")  # type: ignore[attr-defined]
        session = Session(study, folder, options.executor(stack, observer), observer, fresh=options.fresh)
        yield Run(session, graph.build(study, session.trial.shapes, hashes), hashes)


def plan(source: StudySource, options: Options, observer: Observer) -> tuple[Study, Trial, list[Stage]]:
    """All that `open_run` checks, with nothing written."""
    study = Study.load(source, results=[Path("results").absolute()])
    hashes = graph.data_hashes(study)
    with ExitStack() as stack:
        executor: Executor = options.executor(stack, observer) if study.problem.model.portable else Serial()
        trial = run_trial(study, executor)
    return study, trial, graph.build(study, trial.shapes, hashes)
