"""The runs of a costly model: looked up in the store, else sent out a few at a time and stored as they finish."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.models.base import Evaluation, Model
from nprcore.models.evaluation.evaluator import Evaluator, Shapes, not_finite, odd_shape
from nprcore.models.evaluation.ledger import Ledger
from nprcore.models.evaluation.pace import Pace
from nprcore.models.evaluation.store import Answer, EvaluationStore
from nprcore.parallel import TASK_SECONDS, Executor

_SCHEDULING = 0.04  # seconds of work in a task, for each worker
_ROUNDS = 40  # a long batch is cut into about this many tasks for each worker


def _answer(model: Model, shapes: Shapes, points: Array) -> tuple[list[Answer], float]:
    started = time.perf_counter()
    evaluation = model.evaluate(dict(zip(model.inputs, points.T, strict=True)), len(points))
    seconds, answers = time.perf_counter() - started, []
    for row in range(len(points)):
        outputs = {name: np.asarray(column[row]) for name, column in evaluation.outputs.items()}
        broken = [not_finite(f"'{name}'") for name in shapes if not np.isfinite(outputs.get(name, 0.0)).all()]
        error = evaluation.errors.get(row, broken[0] if broken else None)
        answers.append(Answer(outputs) if error is None else Answer({}, error or "The run failed."))
    return answers, seconds


def assemble(answers: Sequence[Answer], shapes: Shapes) -> Evaluation:
    outputs = {name: np.full((len(answers), *shape), np.nan) for name, shape in shapes.items()}
    errors = {}
    for row, answer in enumerate(answers):
        wrong = [name for name, shape in shapes.items() if np.shape(answer.outputs.get(name, [])) != shape]
        if answer.error or wrong:
            errors[row] = answer.error or odd_shape(wrong[0])
        else:
            for name, column in outputs.items():
                column[row] = answer.outputs[name]
    return Evaluation(outputs, errors)


@dataclass
class CostlyRuns:
    evaluator: Evaluator
    executor: Executor
    ledger: Ledger
    store: EvaluationStore | None
    pace: Pace
    largest_group: int
    _unsaved: dict[bytes, Answer] = field(default_factory=dict)

    def answers(self, inputs: Array, progress: Callable[[int], None]) -> tuple[list[Answer], Array]:
        """An answer for each row, and whether it had to be computed. Equal rows are run once.

        Rows are run in a shuffled order, so that those done so far are a fair sample by which to judge the rest.
        """
        keys = [row.tobytes() for row in inputs]
        stored = self.store.find(keys) if self.store else [None] * len(keys)
        known = {key: answer for key, answer in zip(keys, stored, strict=True) if answer}
        rows = list({key: row for row, key in enumerate(keys)}.values())
        missing = [rows[k] for k in np.random.default_rng(0).permutation(len(rows)) if keys[rows[k]] not in known]
        known_failures = sum(bool(answer and answer.error) for answer in stored)
        done = failed = 0
        for group, answers in self._run(inputs, missing):
            found = {keys[row]: answer for row, answer in zip(group, answers, strict=True)}
            known |= found
            self._keep(found)
            errors = [answer.error for answer in answers if answer.error]
            done, failed = done + len(answers), failed + len(errors)
            progress(done)
            if errors:
                self.ledger.check_unfinished(len(keys), known_failures, len(missing), (done, failed), errors[-1])
        new = np.zeros(len(keys), bool)
        new[missing] = True
        return [known[key] for key in keys], new

    def _keep(self, found: dict[bytes, Answer]) -> None:
        if self.store and self.pace.costly:
            self._unsaved |= found
            if self.pace.worth_storing:
                self.store.add(list(self._unsaved), list(self._unsaved.values()))
                self._unsaved.clear()

    def _run(self, inputs: Array, rows: list[int]) -> Iterator[tuple[list[int], list[Answer]]]:
        """A vectorised model gets one group for each worker until the size of a group has stopped growing."""
        model, workers, tried = self.evaluator.model, self.executor.workers, 0
        while rows:
            # One scheduler serves all workers, so the more there are, the longer each task must keep one busy.
            # A long batch can afford longer tasks too, as losing one then costs little of the whole.
            each = max(self.pace.per_point, 1e-9)
            busy = int(max((workers - 2) * _SCHEDULING, min(len(rows) * each / workers / _ROUNDS, 1.0)) / each)
            size = min(max(self.pace.group, busy), self.largest_group)
            size = math.ceil(len(rows) / (workers * math.ceil(len(rows) / (workers * size))))  # in even rounds
            if workers == 1 and not model.vectorized:
                size = 1
            count = size * workers if model.vectorized and size >= 2 * tried else len(rows)
            now, rows, tried = rows[:count], rows[count:], size
            groups = [now[i : i + size] for i in range(0, len(now), size)]
            finished = self.executor.run(
                partial(_answer, model, self.evaluator.shapes),
                [inputs[group] for group in groups],
                seconds=max(size * self.pace.per_point, TASK_SECONDS),
                cores=model.cores,
            )
            for position, (answers, seconds) in finished:
                self.pace.timed(sum(not answer.error for answer in answers), seconds)
                yield groups[position], answers
