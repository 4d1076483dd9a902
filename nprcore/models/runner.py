"""The one door to the model: every method's points go through a `Runner`, which spreads, counts and stores them.

A method describes its work as a `Job` over a list of items. With a cheap model, each item is expanded, evaluated
and reduced where it runs, so only its small result travels. With a costly model, the items are expanded here, and
the points that the store does not hold go out a few at a time. Both routes give the same numbers.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.models.base import Evaluation, Model
from nprcore.models.evaluator import MARGINS, Evaluator, evaluate, length
from nprcore.models.ledger import Ledger, Tally
from nprcore.models.store import Answer, EvaluationStore
from nprcore.parallel import TASK_SECONDS, Executor, Serial, in_order

COSTLY_SECONDS = 1e-3
"""From this cost per point, runs are stored and spread singly. Below it the bookkeeping would show."""

_WINDOW_POINTS = 100_000


class Job(Protocol):
    """Picklable, and free of state: an item's result depends on the item alone."""

    def expand(self, item: Any) -> tuple[Columns, Any]:
        """The item's points, and whatever `reduce` needs to know about them."""

    def reduce(self, context: Any, table: Columns) -> Any:
        """The item's result, from its points with their outputs and `MARGINS`. Failed runs hold NaN."""


@dataclass(frozen=True)
class _Pick:
    columns: tuple[str, ...]

    def expand(self, item: Columns) -> tuple[Columns, None]:
        return item, None

    def reduce(self, context: None, table: Columns) -> dict[str, Array]:
        return {name: table[name] for name in self.columns}


def _work(evaluator: Evaluator, job: Job, item: Any) -> tuple[Any, Tally]:
    started = time.perf_counter()
    values, context = job.expand(item)
    table, tally = evaluator.complete(values, evaluate(evaluator.model, values))
    result = job.reduce(context, table)
    tally.seconds = time.perf_counter() - started
    return result, tally


def _answer(model: Model, points: Array) -> tuple[list[Answer], float]:
    started = time.perf_counter()
    evaluation = model.evaluate(dict(zip(model.inputs, points.T, strict=True)), len(points))
    answers = [
        Answer({}, evaluation.errors[row] or "failed")
        if row in evaluation.errors
        else Answer({name: np.asarray(column[row]) for name, column in evaluation.outputs.items()})
        for row in range(len(points))
    ]
    return answers, time.perf_counter() - started


@dataclass
class Runner:
    evaluator: Evaluator
    executor: Executor = field(default_factory=Serial)
    ledger: Ledger = field(default_factory=Ledger)
    store: EvaluationStore | None = None
    seconds_per_point: float = 1e-7
    always_costly: bool = False  # a command is, however fast it answers
    progress: Callable[[str, int], None] = lambda activity, calls: None
    _activity: str = ""
    _pace: dict[type, float] = field(default_factory=dict)

    @property
    def calls(self) -> int:
        return self.ledger.total.calls

    @property
    def chunk(self) -> int:
        """Points per item: enough to hide the overhead of a call, few enough to stay in the cache and in memory."""
        width = sum(math.prod(shape) for shape in self.evaluator.shapes.values())
        return 2 ** int(math.log2(np.clip(2_000_000 / max(width, 1), 256, 8192 if self._vectorized else 256)))

    @property
    def _vectorized(self) -> bool:
        return self.evaluator.model.vectorized

    def doing(self, activity: str) -> None:
        """Tell whoever is watching what the coming runs are for."""
        self._activity = activity
        self.progress(activity, self.calls)

    @contextmanager
    def aimed(self) -> Iterator[None]:
        """Around a search that seeks failure out; see `Ledger`."""
        before, self.ledger.aimed = self.ledger.aimed, True
        try:
            yield
        finally:
            self.ledger.aimed = before

    def map(self, job: Job, items: Sequence[Any], points: int) -> Iterator[Any]:
        """The items' results, in order. `points` is the number of points in all of them."""
        self.ledger.reserve(points)
        costly = self.always_costly or self.seconds_per_point >= COSTLY_SECONDS
        spent = Tally()
        for result, tally in (self._costly if costly else self._cheap)(job, items, points):
            self.ledger.enter(tally)
            spent.calls, spent.seconds = spent.calls + tally.calls, spent.seconds + tally.seconds
            self.progress(self._activity, self.calls)
            yield result
        if not costly and spent.calls:
            self._pace[type(job)] = spent.seconds / spent.calls

    def evaluate(self, values: Columns, columns: Sequence[str]) -> dict[str, Array]:
        """Some columns of the table for these points."""
        n, size = length(values), self.chunk
        items = [{name: column[i : i + size] for name, column in values.items()} for i in range(0, n, size)]
        parts = list(self.map(_Pick(tuple(columns)), items, n))
        return {name: np.concatenate([part[name] for part in parts]) for name in columns}

    def margins(self, values: Columns) -> Array:
        if length(values) == 0:
            return np.empty((0, len(self.evaluator.requirements)))
        return self.evaluate(values, [MARGINS])[MARGINS]

    def _cheap(self, job: Job, items: Sequence[Any], points: int) -> Iterator[tuple[Any, Tally]]:
        seconds = self._pace.get(type(job), self.seconds_per_point + 1e-7) * points / max(len(items), 1)
        return in_order(self.executor.run(partial(_work, self.evaluator, job), items, seconds=seconds))

    def _costly(self, job: Job, items: Sequence[Any], points: int) -> Iterator[tuple[Any, Tally]]:
        window = max(1, int(min(_WINDOW_POINTS, 16 * self.chunk) * len(items) / max(points, 1)), self.executor.workers)
        for first in range(0, len(items), window):
            expanded = [job.expand(item) for item in items[first : first + window]]
            inputs = np.vstack([self._matrix(values) for values, _ in expanded])
            answers = zip(*self._answers(inputs), strict=True)
            for values, context in expanded:
                mine, new = zip(*itertools.islice(answers, length(values)), strict=True)
                table, tally = self.evaluator.complete(values, self._assemble(mine))
                tally.new = sum(new)
                yield job.reduce(context, table), tally

    def _matrix(self, values: Columns) -> Array:
        return np.array([values[name] for name in self.evaluator.model.inputs], float).reshape(-1, length(values)).T

    def _answers(self, inputs: Array) -> tuple[list[Answer], Array]:
        """An answer for each row, and whether it had to be computed. Equal rows are run once."""
        keys = [row.tobytes() for row in inputs]
        stored = self.store.find(keys) if self.store else [None] * len(keys)
        known = {key: answer for key, answer in zip(keys, stored, strict=True) if answer}
        missing = list({key: row for row, key in enumerate(keys) if key not in known}.values())
        size = self._group_size(len(missing))
        groups = [missing[i : i + size] for i in range(0, len(missing), size)]
        model, seconds, done = self.evaluator.model, 0.0, 0
        errors = [answer.error for answer in known.values() if answer.error]
        finished = self.executor.run(
            partial(_answer, model),
            [inputs[g] for g in groups],
            seconds=max(size * self.seconds_per_point, TASK_SECONDS),
            cores=model.cores,
        )
        for position, (answers, spent) in finished:
            group_keys = [keys[row] for row in groups[position]]
            if self.store:
                self.store.add(group_keys, answers)
            known.update(zip(group_keys, answers, strict=True))
            seconds, done = seconds + spent, done + len(answers)
            errors += [answer.error for answer in answers if answer.error]
            self.progress(self._activity, self.calls + done)
            if len(errors) == len(known):  # nothing works: say so now, not after hours
                self.ledger.check(len(known), len(errors), errors, doubt=8.0)
        if done >= 16:
            self.seconds_per_point = seconds / done
        new = np.zeros(len(keys), bool)
        new[missing] = True
        return [known[key] for key in keys], new

    def _group_size(self, n: int) -> int:
        if self.always_costly or (self.executor.workers == 1 and not self._vectorized):
            return 1
        return max(1, min(round(TASK_SECONDS / self.seconds_per_point), math.ceil(n / self.executor.workers)))

    def _assemble(self, answers: Sequence[Answer]) -> Evaluation:
        outputs = {name: np.full((len(answers), *shape), np.nan) for name, shape in self.evaluator.shapes.items()}
        errors = {}
        for row, answer in enumerate(answers):
            wrong = [n for n, column in outputs.items() if np.shape(answer.outputs.get(n, [])) != column.shape[1:]]
            if answer.error or wrong:
                errors[row] = answer.error or f"'{wrong[0]}' is missing, or not of the length that the trial run gave"
            else:
                for name, column in outputs.items():
                    column[row] = answer.outputs[name]
        return Evaluation(outputs, errors)
