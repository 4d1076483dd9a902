"""Runs one stage at a time against one results folder: from the cache if it can, else by computing."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from nprcore.models.evaluator import Evaluator
from nprcore.models.expressions import ExpressionModel
from nprcore.models.ledger import Ledger, Tally
from nprcore.models.runner import Runner
from nprcore.models.store import EvaluationStore
from nprcore.models.trial import Trial, try_model
from nprcore.parallel import Executor, Serial
from nprcore.problem import Problem
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.cache import Cache, Stored, cache_key
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.stage import Context, Stage

MESSAGE = "<message>"
"""The column of a stage's `failed` table that holds what the model said. The others hold its inputs."""


@dataclass(frozen=True)
class Outcome:
    stage: str
    key: str
    stored: Stored
    cached: bool
    seconds: float
    new_calls: int


class Observer:
    """Hears how a run is going. This one ignores it."""

    def note(self, message: str) -> None:
        pass

    def started(self, stage: Stage) -> None:
        pass

    def progressed(self, stage: Stage, activity: str, calls: int) -> None:
        pass

    def finished(self, stage: Stage, outcome: Outcome) -> None:
        pass


def run_trial(study: Study, executor: Executor) -> Trial:
    with study.blaming():
        return next(executor.run(partial(try_model, study.problem), [study.spans], seconds=math.inf))[1]


class Session:
    def __init__(self, study: Study, folder: Folder, executor: Executor, observer: Observer, *, fresh: bool) -> None:
        self.study, self.folder, self.observer, self.fresh = study, folder, observer, fresh
        self.cache = Cache(folder)
        self.executor = executor if study.problem.model.portable else Serial()
        self.evaluations = folder.local / "evaluations" / f"{study.problem.model.fingerprint[:24]}.sqlite"
        if fresh:
            EvaluationStore(self.evaluations).clear()
        self.outcomes: dict[str, Outcome] = {}
        self.trial, self.trial_outcome = self._trial()

    def _trial(self) -> tuple[Trial, Outcome | None]:
        study = self.study
        if isinstance(study.problem.model, ExpressionModel):
            return run_trial(study, Serial()), None
        key = cache_key(study.problem.model.fingerprint)
        stored, new = None if self.fresh else self.cache.load("trial", key), 0
        if stored is None:
            trial = run_trial(study, self.executor)
            stored, new = (
                self.cache.save("trial", key, Artifact(asdict(trial)), calls=trial.calls, failed=trial.failed),
                trial.calls,
            )
        record = stored.artifact.record
        shapes = {name: tuple(shape) for name, shape in record["shapes"].items()}
        return Trial(**record | {"shapes": shapes}), Outcome("trial", key, stored, not new, 0.0, new)

    def execute(self, stage: Stage) -> Outcome:
        started = time.perf_counter()
        upstream = {name: self.outcomes[name].stored for name in stage.after}
        key = cache_key([stage.reads, {name: stored.digest for name, stored in upstream.items()}])
        self.observer.started(stage)
        stored, new = None if self.fresh else self.cache.load(stage.name, key), 0
        cached = stored is not None
        if stored is None:
            artifact, tally = self._compute(stage, {name: stored.artifact for name, stored in upstream.items()})
            stored, new = self.cache.save(stage.name, key, artifact, calls=tally.calls, failed=tally.failed), tally.new
        outcome = self.outcomes[stage.name] = Outcome(
            stage.name, key, stored, cached, time.perf_counter() - started, new
        )
        self.observer.finished(stage, outcome)
        return outcome

    @property
    def counted(self) -> list[Outcome]:
        """Everything that may have run the model."""
        return [*filter(None, [self.trial_outcome]), *self.outcomes.values()]

    def _compute(self, stage: Stage, upstream: Mapping[str, Artifact]) -> tuple[Artifact, Tally]:
        spec = self.study.spec
        spent = sum(outcome.stored.calls for outcome in self.counted)
        ledger = Ledger(spec.limits.failed_share, (spec.limits.model_calls or math.inf) - spent)
        with closing(EvaluationStore(self.evaluations)) as store, self.study.blaming():

            def runner(problem: Problem) -> Runner:
                return Runner(
                    Evaluator(problem.model, self.trial.shapes, problem.requirements),
                    self.executor,
                    ledger,
                    store,
                    self.trial.seconds_per_point,
                    always_costly=bool(spec.model and spec.model.command),
                    progress=partial(self.observer.progressed, stage),
                )

            with ledger.judging(store.forget_failures):
                artifact = stage.compute(Context(self.study, upstream, runner))
        return _with_failures(stage, artifact, ledger.total), ledger.total


def _with_failures(stage: Stage, artifact: Artifact, tally: Tally) -> Artifact:
    if not tally.failed:
        return artifact
    names = dict.fromkeys(name for point in tally.inputs for name in point)
    table = {name: np.array([point.get(name, np.nan) for point in tally.inputs]) for name in names}
    cause = Counter(message.partition("\n")[0] for message in tally.messages).most_common(1)[0][0]
    warning = f"{tally.failed:,} of {tally.calls:,} model runs failed in {stage.name}, and none counts as safe. Most often: {cause}"
    tables = {**artifact.tables, "failed": {**table, MESSAGE: np.array(tally.messages, object)}}
    return replace(artifact, tables=tables, warnings=(*artifact.warnings, warning))
