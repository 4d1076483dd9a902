"""Every method's points go through a `Runner`, which spreads, counts and stores them.

A method describes its work as a `Job` over a list of items. With a cheap model, each item is expanded, evaluated
and reduced where it runs, so only its small result travels. With a costly model, the items are expanded here, and
the points that the store does not hold go out a few at a time. Both routes give the same numbers.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.models.base import Evaluation
from nprcore.models.evaluation.costly import CostlyRuns, assemble
from nprcore.models.evaluation.evaluator import MARGINS, Evaluator, evaluate, length
from nprcore.models.evaluation.ledger import Ledger, Tally
from nprcore.models.evaluation.pace import Pace
from nprcore.models.evaluation.store import EvaluationStore
from nprcore.parallel import Executor, Serial, in_order

_WINDOW_POINTS = 100_000  # of a costly model, expanded at once; with `_WINDOW_CHUNKS` this bounds the memory
_WINDOW_CHUNKS = 16
_CHUNK_VALUES = 2_000_000  # outputs in one chunk, which is 16 MB
_LEAST_CHUNK, _LARGEST_CHUNK = 256, 8192  # points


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


def _work(evaluator: Evaluator, job: Job, item: Any) -> tuple[Any, Tally, float]:
    """The item's result, its tally, and the seconds spent in the model alone."""
    started = time.perf_counter()
    values, context = job.expand(item)
    expanded = time.perf_counter()
    evaluation = evaluate(evaluator.model, values)
    in_model = time.perf_counter() - expanded
    table, tally = evaluator.complete(values, evaluation)
    result = job.reduce(context, table)
    tally.seconds = time.perf_counter() - started
    return result, tally, in_model


@dataclass
class Runner:
    evaluator: Evaluator
    executor: Executor = field(default_factory=Serial)
    ledger: Ledger = field(default_factory=Ledger)
    store: EvaluationStore | None = None
    seconds_per_point: float = 1e-7
    always_costly: bool = False  # a command is, however fast it answers
    progress: Callable[[str, int], None] = lambda activity, calls: None
    seconds_per_call: float = 0.0  # of a vectorised model, for one point
    _activity: str = ""
    _job_pace: dict[type, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        per_call = (self.seconds_per_call or self.seconds_per_point) if self._vectorized else 0.0
        self.pace = Pace(self.seconds_per_point, per_call, self.always_costly)
        self._runs = CostlyRuns(self.evaluator, self.executor, self.ledger, self.store, self.pace, self.chunk)

    @property
    def calls(self) -> int:
        return self.ledger.total.calls

    @property
    def chunk(self) -> int:
        """Points per item: enough to hide the overhead of a call, few enough to stay in the cache and in memory."""
        width = sum(math.prod(shape) for shape in self.evaluator.shapes.values())
        largest = _LARGEST_CHUNK if self._vectorized else _LEAST_CHUNK
        return 2 ** int(math.log2(np.clip(_CHUNK_VALUES / max(width, 1), _LEAST_CHUNK, largest)))

    @property
    def _vectorized(self) -> bool:
        return self.evaluator.model.vectorized

    def doing(self, activity: str) -> None:
        """Tell whoever is watching what the coming runs are for."""
        self._activity = activity
        self.progress(activity, self.calls)

    @contextmanager
    def seeking_failure(self) -> Iterator[None]:
        """Around a search that seeks failure out; see `Ledger`."""
        before, self.ledger.seeking_failure = self.ledger.seeking_failure, True
        try:
            yield
        finally:
            self.ledger.seeking_failure = before

    def map(self, job: Job, items: Sequence[Any], points: int) -> Iterator[Any]:
        """The items' results, in order. `points` is the number of points in all of them."""
        self.ledger.reserve(points)
        for result, tally in (self._costly if self.pace.costly else self._cheap)(job, items, points):
            self.ledger.enter(tally)
            self.progress(self._activity, self.calls)
            yield result

    def evaluate(self, values: Columns, columns: Sequence[str]) -> dict[str, Array]:
        """Some columns of the table for these points."""
        n, size = length(values), self.chunk
        if not n:
            table = self.evaluator.complete(values, Evaluation({}))[0]
            return {name: table[name] for name in columns}
        items = [{name: column[i : i + size] for name, column in values.items()} for i in range(0, n, size)]
        parts = list(self.map(_Pick(tuple(columns)), items, n))
        return {name: np.concatenate([part[name] for part in parts]) for name in columns}

    def margins(self, values: Columns) -> Array:
        if length(values) == 0:
            return np.empty((0, len(self.evaluator.requirements)))
        return self.evaluate(values, [MARGINS])[MARGINS]

    def _cheap(self, job: Job, items: Sequence[Any], points: int) -> Iterator[tuple[Any, Tally]]:
        each = self._job_pace.get(type(job), self.pace.per_point + 1e-7) * points / max(len(items), 1)
        finished = self.executor.run(partial(_work, self.evaluator, job), items, seconds=max(each, self.pace.per_call))
        calls, seconds = 0, 0.0
        for result, tally, in_model in in_order(finished):
            if not (tally.failed and self._vectorized):  # a batch that raises is halved, which takes many calls
                self.pace.watch(tally.calls, in_model, self.executor.workers)
            calls, seconds = calls + tally.calls, seconds + tally.seconds
            self._job_pace[type(job)] = seconds / max(calls, 1)
            yield result, tally

    def _costly(self, job: Job, items: Sequence[Any], points: int) -> Iterator[tuple[Any, Tally]]:
        window = max(
            1,
            int(min(_WINDOW_POINTS, _WINDOW_CHUNKS * self.chunk) * len(items) / max(points, 1)),
            self.executor.workers,
        )
        for first in range(0, len(items), window):
            if not self.pace.costly:
                yield from self._cheap(job, items[first:], points * (len(items) - first) // len(items))
                return
            expanded = [job.expand(item) for item in items[first : first + window]]
            inputs = np.vstack([self._matrix(values) for values, _ in expanded])
            answers, new = self._runs.answers(inputs, lambda done: self.progress(self._activity, self.calls + done))
            start = 0
            for values, context in expanded:
                rows = slice(start, start := start + length(values))
                table, tally = self.evaluator.complete(values, assemble(answers[rows], self.evaluator.shapes))
                tally.new = int(new[rows].sum())
                yield job.reduce(context, table), tally

    def _matrix(self, values: Columns) -> Array:
        names = self.evaluator.model.inputs
        return np.array([values[name] for name in names], float).reshape(len(names), length(values)).T
