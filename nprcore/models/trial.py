"""A trial of the model before any real work: does it run, what does it return, and what does a point cost?"""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError, RunError
from nprcore.models.base import Evaluation
from nprcore.models.expressions import ExpressionModel
from nprcore.models.python import PythonModel
from nprcore.problem import Problem

Spans = Mapping[str, tuple[float, float]]

_BATCH = 4
_ATTEMPTS = 12


@dataclass(frozen=True)
class Trial:
    shapes: dict[str, tuple[int, ...]]
    seconds_per_point: float
    calls: int = 0
    failed: int = 0

    def seconds(self, calls: int) -> float:
        """A guess at a stage's time on one core: the model's, and a little for the work around each point."""
        return calls * (self.seconds_per_point + 2e-7)


def central_point(problem: Problem, spans: Spans) -> dict[str, float]:
    point = {**problem.fixed, **{name: float(sum(span) / 2) for name, span in spans.items()}}
    return point | {v.name: float(v.family.typical(v.at(point))[0]) for v in problem.joint.variables}


def try_model(problem: Problem, spans: Spans) -> Trial:
    """One run at the centre, or at other points until one works. A vectorised function then gets a small batch."""
    model = problem.model
    if isinstance(model, ExpressionModel):
        return Trial(dict.fromkeys(model.formulas, ()), 2e-8 * (1 + len(model.formulas)))
    rng, point, failed = np.random.default_rng(0), central_point(problem, spans), 0
    while True:
        evaluation, seconds = _timed(problem, point, 1)
        if not (complaint := _complaint(evaluation)):
            break
        _require_arrays(problem, point)
        if (failed := failed + 1) == _ATTEMPTS:
            raise RunError(f"The model failed at all {failed} points that were tried. It said: {complaint}")
        point |= {name: rng.uniform(*span) for name, span in spans.items()}
        drawn = problem.joint.draw(rng, 1, point)
        point |= {name: float(value[0]) for name, value in drawn.items() if np.isfinite(value[0])}
    shapes, calls = {name: output.shape[1:] for name, output in evaluation.outputs.items()}, failed + 1
    if model.vectorized:
        single = _timed(problem, point, 1)[1]  # the first call also paid for imports and compiling
        batch, seconds = _timed(problem, point, _BATCH)
        if batch.errors or all(np.array_equal(out[0], out[-1]) for out in batch.outputs.values()):
            _require_arrays(problem, point)
        seconds = (seconds - single) / (_BATCH - 1) if seconds > 2.5 * single else min(single / 100, 1e-4)
        calls += 1 + _BATCH
    elif isinstance(model, PythonModel):
        seconds, calls = _timed(problem, point, 1)[1], calls + 1
    return Trial(shapes, seconds, calls, failed)


def _near(problem: Problem, point: Mapping[str, float], n: int) -> dict[str, Array]:
    """`n` points that differ in the sixth digit of whatever is uncertain."""
    steps = 1e-6 * np.arange(n)
    moved = {name: steps * (abs(value) or 1e-6) * (name not in problem.fixed) for name, value in point.items()}
    return {name: point[name] + moved[name] for name in problem.model.inputs}


def _timed(problem: Problem, point: Mapping[str, float], n: int) -> tuple[Evaluation, float]:
    values = _near(problem, point, n)
    started = time.perf_counter()
    return problem.model.evaluate(values, n), time.perf_counter() - started


def _complaint(evaluation: Evaluation) -> str:
    infinite = [name for name, output in evaluation.outputs.items() if not np.isfinite(output).all()]
    return evaluation.errors.get(0) or (f"'{infinite[0]}' is not a finite number" if infinite else "")


def _require_arrays(problem: Problem, point: Mapping[str, float]) -> None:
    if isinstance(problem.model, PythonModel) and problem.model.needs_scalars(_near(problem, point, _BATCH)):
        raise InputError(
            "the function works on single numbers but not on arrays",
            place="model.python",
            mend="Add `vectorized: false` under `model`, or write it with NumPy's functions.",
        )
