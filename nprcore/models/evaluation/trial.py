"""A trial of the model before any real work: does it run, what does it return, and what does a point cost?"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import ReferenceUnknown
from nprcore.errors import InputError, RunError
from nprcore.models.base import Evaluation, Model
from nprcore.models.evaluation.evaluator import not_finite
from nprcore.models.evaluation.ledger import Tally
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem

if TYPE_CHECKING:
    from nprcore.models.python import PythonModel

Spans = Mapping[str, tuple[float, float]]

_PAIR = 2  # the fewest points that show whether a function takes arrays
_BATCH = 4  # points in the call that times a vectorised model
_ATTEMPTS = 12  # points tried before the model is taken not to work
_USUAL_BATCH = 2_000  # points that share the overhead of a call, in the estimate of a stage's time
_OVERHEAD_PER_POINT = 1e-6  # seconds spent outside the model
_SECONDS_PER_FORMULA = 2e-8  # at one point
_HINT = "Add `vectorized: false` under `model`, or work point by point with NumPy's functions, such as np.maximum."


@dataclass(frozen=True)
class Trial:
    shapes: dict[str, tuple[int, ...]]
    seconds_per_point: float
    calls: int = 0
    failed: int = 0
    seconds_per_call: float = 0.0  # of a vectorised model, for one point
    tally: Tally = field(default_factory=Tally)  # with the points that failed

    def seconds(self, calls: int) -> float:
        """A guess at a stage's time on one core: the model's, and a little for the work around each point."""
        return calls * (self.seconds_per_point + self.seconds_per_call / _USUAL_BATCH + _OVERHEAD_PER_POINT)


def central_point(problem: Problem, spans: Spans) -> dict[str, float]:
    point = {**problem.fixed, **{name: float(sum(span) / 2) for name, span in spans.items()}}
    parameters = (parameter for variable in problem.joint.variables for parameter in variable.parameters.values())
    point |= {p.name: p.typical for p in parameters if isinstance(p, ReferenceUnknown)}
    return point | {v.name: float(v.family.typical(v.at(point))[0]) for v in problem.joint.variables}


def try_model(problem: Problem, spans: Spans) -> Trial:
    """One run at the centre, or at other points until one works. A Python function is then timed once more.

    The number of runs never depends on a clock, since it is part of the summary.
    """
    model = problem.model
    if isinstance(model, ExpressionModel):
        return Trial(dict.fromkeys(model.formulas, ()), _SECONDS_PER_FORMULA * (1 + len(model.formulas)))
    tally = Tally()
    point, first, seconds = _working_point(problem, spans, tally)
    shapes, per_call = {name: output.shape[1:] for name, output in first.outputs.items()}, 0.0
    tally.calls = tally.failed + 1
    if model.vectorized:
        _require_arrays(problem, point)
        values = _near(problem, point, _BATCH)
        last, again = _timed(problem, {name: column[-1:] for name, column in values.items()}, 1)
        batch, together = _timed(problem, values, _BATCH)
        _require_own_answers(first, last, batch)
        per_call = min(seconds, again, together)  # the first call also paid for imports and compiling
        seconds = (together - per_call) / (_BATCH - 1) if together > 1.5 * per_call else min(per_call / 100, 1e-4)
        tally.calls += 1 + _BATCH + _PAIR * _is_python(model)
    elif _is_python(model):
        seconds = min(seconds, _timed(problem, _near(problem, point, 1), 1)[1])
        tally.calls += 1
    tally.new = tally.calls
    return Trial(shapes, seconds, tally.calls, tally.failed, per_call, tally)


def _working_point(problem: Problem, spans: Spans, tally: Tally) -> tuple[dict[str, float], Evaluation, float]:
    rng, point = np.random.default_rng(0), central_point(problem, spans)
    while True:
        evaluation, seconds = _timed(problem, _near(problem, point, 1), 1)
        if not (message := _failure_message(evaluation)):
            return point, evaluation, seconds
        _require_arrays(problem, point)
        tally.add(Tally(failed=1, inputs=[{name: point[name] for name in problem.model.inputs}], messages=[message]))
        if tally.failed == _ATTEMPTS:
            raise RunError(f"The model failed at all {tally.failed} points that were tried. It said: {message}")
        point |= {name: rng.uniform(*span) for name, span in spans.items()}
        drawn = problem.joint.draw(rng, 1, point)
        point |= {name: float(value[0]) for name, value in drawn.items() if np.isfinite(value[0])}


def _near(problem: Problem, point: Mapping[str, float], n: int) -> dict[str, Array]:
    """`n` points that differ in the sixth digit of whatever is uncertain."""
    steps = 1e-6 * np.arange(n)
    moved = {name: steps * (abs(value) or 1e-6) * (name not in problem.fixed) for name, value in point.items()}
    return {name: point[name] + moved[name] for name in problem.model.inputs}


def _timed(problem: Problem, values: Mapping[str, Array], n: int) -> tuple[Evaluation, float]:
    started = time.perf_counter()
    return problem.model.evaluate(values, n), time.perf_counter() - started


def _failure_message(evaluation: Evaluation) -> str:
    infinite = [name for name, output in evaluation.outputs.items() if not np.isfinite(output).all()]
    return evaluation.errors.get(0) or (not_finite(f"'{infinite[0]}'") if infinite else "")


def _require_arrays(problem: Problem, point: Mapping[str, float]) -> None:
    if _is_python(problem.model) and problem.model.needs_scalars(_near(problem, point, _PAIR)):
        raise InputError("the function works on single numbers but not on arrays", place="model.python", hint=_HINT)


def _require_own_answers(first: Evaluation, last: Evaluation, batch: Evaluation) -> None:
    """The ends of the batch were also run singly. `np.max` or `np.sum` over a batch gives all its points one answer."""
    if batch.errors or _failure_message(last):
        return
    for name, alone in first.outputs.items():
        column = batch.outputs.get(name, np.empty(0))
        if column.shape[1:] != alone.shape[1:] or len(column) != _BATCH:
            fault = f"the output '{name}' changes its shape with the number of points"
            raise InputError(fault, place="model.python", hint=_HINT)
        if (column == column[0]).all() and not np.array_equal(alone, last.outputs.get(name, alone)):
            fault = f"the output '{name}' is one number for a whole batch, though it differs between single points"
            raise InputError(fault, place="model.python", hint=_HINT)


def _is_python(model: Model) -> "TypeGuard[PythonModel]":
    from nprcore.models.python import PythonModel

    return isinstance(model, PythonModel)
