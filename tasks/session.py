"""Runs one stage at a time against one results folder: from the cache if it can, else by computing."""

import math
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from nprcore.models.evaluation.evaluator import Evaluator
from nprcore.models.evaluation.ledger import Ledger, Tally
from nprcore.models.evaluation.runner import Runner
from nprcore.models.evaluation.store import EvaluationStore
from nprcore.models.evaluation.trial import Trial, try_model
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem
from nprcore.parallel import Executor, Serial
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.cache import Cache, Stored, cache_key
from nprpipe.tasks.failed import MESSAGE, with_failures
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.stage import Context, Stage, simulation

__all__ = ["MESSAGE", "Observer", "Outcome", "Session", "run_trial"]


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
        reads = simulation(study)
        key = cache_key([reads["model"], reads["variables"], reads["correlations"], study.spans])
        stored, new = self._load("trial", key), 0
        if stored is None:
            trial = run_trial(study, self.executor)
            record = {name: getattr(trial, name) for name in ("shapes", "seconds_per_point", "seconds_per_call")}
            stored, new = self._save("trial", key, Artifact(record), trial.tally), trial.calls
        record = stored.artifact.record
        shapes = {name: tuple(shape) for name, shape in record["shapes"].items()}
        trial = Trial(shapes, record["seconds_per_point"], stored.calls, stored.failed, record["seconds_per_call"])
        return trial, Outcome("trial", key, stored, not new, 0.0, new)

    def execute(self, stage: Stage) -> Outcome:
        """A stage that fits its effort to the cap on calls is cached under what the cap left it. Any other holds for
        every cap that it stays within."""
        started = time.perf_counter()
        upstream = {name: self.outcomes[name].stored for name in stage.after}
        reads = [stage.reads, {name: stored.digest for name, stored in upstream.items()}]
        spent = sum(outcome.stored.calls for outcome in self.counted if outcome.stage != stage.name)
        allowance = (self.study.spec.limits.model_calls or math.inf) - spent
        any_cap, this_cap = cache_key(reads), cache_key([reads, allowance])
        self.observer.started(stage)
        for key in (any_cap, this_cap):
            if (stored := self._load(stage.name, key)) and stored.calls <= max(allowance, 0):
                cached, new = True, 0
                break
        else:
            ledger = Ledger(self.study.spec.limits.failed_share, allowance)
            artifact = self._compute(stage, {name: stored.artifact for name, stored in upstream.items()}, ledger)
            key = this_cap if ledger.planned_by_cap else any_cap
            stored, cached, new = self._save(stage.name, key, artifact, ledger.total), False, ledger.total.new
        self.outcomes[stage.name] = Outcome(stage.name, key, stored, cached, time.perf_counter() - started, new)
        self.observer.finished(stage, self.outcomes[stage.name])
        return self.outcomes[stage.name]

    @property
    def counted(self) -> list[Outcome]:
        """Everything that may have run the model."""
        return [*filter(None, [self.trial_outcome]), *self.outcomes.values()]

    def _load(self, name: str, key: str) -> Stored | None:
        return None if self.fresh else self.cache.load(name, key)

    def _save(self, name: str, key: str, artifact: Artifact, tally: Tally) -> Stored:
        artifact = with_failures(name, artifact, tally)
        artifact = replace(artifact, warnings=tuple(map(self.study.relative, artifact.warnings)))
        return self.cache.save(name, key, artifact, calls=tally.calls, failed=tally.failed)

    def _compute(self, stage: Stage, upstream: Mapping[str, Artifact], ledger: Ledger) -> Artifact:
        model = self.study.spec.model
        with closing(EvaluationStore(self.evaluations)) as store, self.study.blaming():

            def runner(problem: Problem) -> Runner:
                return Runner(
                    Evaluator(problem.model, self.trial.shapes, problem.requirements),
                    self.executor,
                    ledger,
                    store,
                    self.trial.seconds_per_point,
                    always_costly=bool(model and model.command),
                    progress=partial(self.observer.progressed, stage),
                    seconds_per_call=self.trial.seconds_per_call,
                )

            with ledger.judging(store.forget_failures):
                return stage.compute(Context(self.study, upstream, runner))
